import gzip
import hashlib
import re
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pooch
import pytest
import rdata
from pandas.testing import assert_frame_equal

from discfdr import _download, datasets

DOWNLOADED = [name for name in datasets.__all__ if name not in ("studies", "reactome")]
FRAMES = [name for name in DOWNLOADED if name not in ("fission", "pig_airway")]  # the last is in test_conditions.py


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """No test reaches the user's cache or the public host: the address is a loopback port that nobody listens on."""
    monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / "cache" / project)
    monkeypatch.delenv("DISCFDR_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(_download, "HOST", f"http://127.0.0.1:{closed.getsockname()[1]}/")
        yield tmp_path / "cache" / "discfdr"


@pytest.fixture
def folder(shared, tmp_path, monkeypatch):
    """A writable DISCFDR_DATA, so that a stray write would show."""
    folder = tmp_path / "data"
    folder.mkdir()
    for path in (shared / "data" / "original").iterdir():
        (folder / path.name).write_bytes(path.read_bytes())
    monkeypatch.setenv("DISCFDR_DATA", str(folder))
    return folder


@pytest.fixture
def server(shared, monkeypatch):
    """Answers every request with `body`, at first the HIV file."""
    state = SimpleNamespace(body=(shared / "data" / "original" / "hiv.rda").read_bytes(), status=200, requests=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            self.send_response(state.status)
            self.end_headers()
            self.wfile.write(state.body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        thread = threading.Thread(target=running.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setattr(_download, "HOST", f"http://127.0.0.1:{running.server_port}/")
        yield state
        running.shutdown()
        thread.join()


def assert_is_csv(shared, name):
    expected = pd.read_csv(next((shared / "data").glob(f"{name}.csv*")))
    assert_frame_equal(getattr(datasets, name)(), expected, check_index_type=True, check_column_type=True)


def files_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def test_studies_needs_no_extra(shared, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    monkeypatch.setitem(sys.modules, "rdata", None)
    studies = datasets.studies()
    assert_frame_equal(studies, pd.read_csv(shared / "reference" / "studies.csv").iloc[:, :5])


@pytest.mark.parametrize("module", ["pooch", "rdata"])
def test_a_missing_extra_is_named(folder, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"{module}.*\[datasets\]"):
        datasets.hiv()


@pytest.mark.parametrize("name", FRAMES)
@pytest.mark.slow
def test_equals_the_csv_when_converted_and_when_cached(shared, folder, monkeypatch, name):
    before = files_in(folder)
    assert_is_csv(shared, name)
    monkeypatch.delattr(rdata, "read_rda")
    assert_is_csv(shared, name)
    assert files_in(folder) == before


def test_fission_equals_the_csv_files(shared, folder):
    for frame, name in zip(datasets.fission(), ("fission_counts.csv.gz", "fission_samples.csv"), strict=True):
        expected = pd.read_csv(shared / "data" / name, index_col=0)
        assert_frame_equal(frame, expected, check_index_type=True, check_column_type=True)


@pytest.mark.parametrize("name", DOWNLOADED)
def test_address_and_credit_are_those_of_the_source_list(shared, name):
    function, sources = getattr(datasets, name), (shared / "README.md").read_text(encoding="utf-8")
    with pytest.raises(OSError, match="Could not download") as caught:
        function()
    path, file = re.search(r"Get http://[^/]+/(\S+/)(\S+) ", str(caught.value)).groups()
    assert any(f"`{file}`" in line and f"`{path}`" in line for line in sources.splitlines())
    assert re.search(r"(Study: .+\(\d{4}|Data and labels: ).+licence (GPL-[23]|LGPL)", function.__doc__, re.DOTALL)


def test_downloads_once_and_again_if_damaged(shared, server, cache):
    assert_is_csv(shared, "hiv")
    assert_is_csv(shared, "hiv")
    assert len(server.requests) == 1
    (cache / "original" / "hiv.rda").write_bytes(b"damaged")
    assert_is_csv(shared, "hiv")
    assert len(server.requests) == 2


@pytest.mark.parametrize(("status", "cause"), [(200, "SHA256"), (404, "404")])
def test_a_wrong_download_is_refused_and_not_kept(server, cache, status, cause):
    server.status, server.body = status, b"<html>Please log in</html>"
    with pytest.raises(OSError, match=f"Could not download hiv.rda.*{cause}"):
        datasets.hiv()
    assert files_in(cache) == []


def test_offline_the_error_gives_a_remedy_that_works(shared):
    with pytest.raises(OSError, match="DISCFDR_DATA") as caught:
        datasets.lister()
    place = Path(re.search("save it as (.+?), or", str(caught.value))[1])
    place.write_bytes((shared / "data" / "original" / place.name).read_bytes())
    assert_is_csv(shared, "lister")


def test_the_folder_is_checked_and_never_replaced_by_a_download(folder, server):
    datasets.hiv()
    (folder / "hiv.rda").write_bytes(b"edited")
    with pytest.raises(OSError, match=r"hiv\.rda is not the published file"):
        datasets.hiv()
    assert (folder / "hiv.rda").read_bytes() == b"edited"
    (folder / "hiv.rda").unlink()
    with pytest.raises(FileNotFoundError, match=f"Save http.*hiv.rda as {re.escape(str(folder / 'hiv.rda'))}"):
        datasets.hiv()
    assert server.requests == []


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-4],
        lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:],
        lambda data: data[:10] + b"\xff" * 50,
        lambda data: gzip.compress(gzip.decompress(data).replace(b",9,", b",8,"))[:-8] + data[-8:],
        lambda data: gzip.compress(b"other,columns\n1,2\n"),
    ],
    ids=["empty", "half", "no end", "one bit", "noise", "changed counts", "another table"],
)
def test_a_damaged_cache_is_rebuilt(shared, folder, cache, damage):
    datasets.lister()
    (path,) = (cache / "converted").iterdir()
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert_is_csv(shared, "lister")
    assert gzip.decompress(path.read_bytes()) == gzip.decompress(whole)


def test_an_unwritable_cache_is_skipped(shared, folder, cache):
    cache.parent.write_text("a file in place of the folder, which stops root too")
    assert_is_csv(shared, "hiv")


def test_a_full_disk_leaves_no_partial_file(shared, folder, cache, monkeypatch):
    def write_half(path, data, write=Path.write_bytes):
        write(path, data[: len(data) // 2])
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert_is_csv(shared, "hiv")
    assert files_in(cache) == []


def test_text_stays_text_in_the_cache(tmp_path, monkeypatch):
    expected = pd.DataFrame({"gene": ["NA", "NaN", "", ' é,"x"'], "code": ["0012", "1e5", "1", "2"], "n": range(4)})
    rdata.write_rda(tmp_path / "own.rda", {"own": expected.astype({"gene": object, "code": object})})
    sha256 = hashlib.sha256((tmp_path / "own.rda").read_bytes()).hexdigest()
    original = _download.Original("", "own.rda", sha256, {name: name for name in expected}, ("gene", "code"))
    monkeypatch.setenv("DISCFDR_DATA", str(tmp_path))
    assert_frame_equal(_download.load(original), expected)
    monkeypatch.delattr(rdata, "read_rda")
    assert_frame_equal(_download.load(original), expected)
