"""Every example of the README, the docs and the tutorials runs; what is generated is up to date."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

import discfdr
from docs import generate
from tutorials import execute

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.fixture
def sandbox(request, tmp_path, monkeypatch):
    """Call it with the code that is to run: an empty folder, and local copies of the downloads if it needs them."""

    def prepare(code):
        if re.search(r"discfdr\.datasets\.(?!studies)", code):
            request.getfixturevalue("downloads")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for name in ("n_threads", "progress"):
        monkeypatch.setattr(discfdr.settings, name, getattr(discfdr.settings, name))
    yield prepare
    plt.close("all")


# Warnings about what scanpy and its data do to other libraries are not ours to fix.
@pytest.mark.filterwarnings("default", "error::discfdr.DiscfdrWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, sandbox):
    code = "\n".join(examples(page))
    sandbox(code)
    exec(compile(code, page.name, "exec"), {})


@pytest.mark.parametrize("path", execute.NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebooks_run_and_give_their_stored_outputs(path, sandbox):
    def outputs(notebook):
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    def n_figures(notebook):
        return sum("image/png" in output.get("data", {}) for output in outputs(notebook))

    def texts(notebook):
        """Without the layout and the types, which differ between versions of pandas."""
        shown = "".join(x.get("text") or x.get("data", {}).get("text/plain", "") for x in outputs(notebook))
        return re.sub(r"dtype: \w+|<Figure.*>", "", shown).split()

    stored = nbformat.read(path, as_version=4)
    sandbox("\n".join(cell.source for cell in stored.cells if cell.cell_type == "code"))
    fresh = execute.execute(path)
    assert n_figures(fresh) == n_figures(stored) > 0
    assert texts(fresh) == texts(stored), "Run `make tutorials`, and check the numbers in the text."
    assert not [output for output in outputs(stored) if output.get("name") == "stderr"]


@pytest.mark.parametrize("name", generate.PAGES)
def test_generated_pages_are_current(name):
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == generate.PAGES[name](), "Run `make docs`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_site_builds_without_a_warning(tmp_path):
    subprocess.run([sys.executable, "-m", "docs.build_site", tmp_path], cwd=ROOT, check=True)
    assert "failures" in (tmp_path / "docs/api/df.discfdr.fisher.html").read_text(encoding="utf-8")
    assert "compare_conditions" in (tmp_path / "searchindex.js").read_text(encoding="utf-8")
    assert "<img" in (tmp_path / "tutorials/6_conditions.html").read_text(encoding="utf-8")


def test_the_citation_names_this_version():
    assert f"\nversion: {discfdr.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
