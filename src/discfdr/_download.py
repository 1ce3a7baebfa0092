"""Published R data files as frames: found or downloaded, checked by SHA-256, converted once."""

import gzip
import os
import tempfile
import warnings
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from discfdr import __version__
from discfdr._errors import import_extra

HOST = "https://raw.githubusercontent.com/"
ROW_NAMES = "(row names)"
_FOLDER_VARIABLE = "DISCFDR_DATA"


@dataclass(frozen=True)
class Original:
    """A published file; for `load`, one that holds one R table."""

    folder: str
    """Its address under `HOST`, pinned to a commit."""
    name: str
    sha256: str
    columns: dict[str, str]
    """Each column of the frame, and the column of the table that it comes from, or `ROW_NAMES`."""
    text_columns: tuple[str, ...] = ()
    """All others hold whole numbers."""

    @property
    def url(self) -> str:
        return f"{HOST}{self.folder}/{self.name}"

    @property
    def dtypes(self) -> dict[str, type | str]:
        return {name: str if name in self.text_columns else "int64" for name in self.columns}


def _cache() -> Path:
    return Path(import_extra("pooch", "datasets").os_cache("discfdr"))


def locate(original: Original) -> Path:
    folder = os.environ.get(_FOLDER_VARIABLE)
    return _find(original, Path(folder).expanduser()) if folder else _download(original, _cache() / "original")


def load(original: Original) -> pd.DataFrame:
    cache, path = _cache(), locate(original)
    # Another release may convert differently, so each has its own copy.
    converted = cache / "converted" / f"{path.stem}-{original.sha256[:12]}-{__version__}.csv.gz"
    frame = _read_converted(original, converted)
    if frame is None:
        frame = _convert(original, path)
        with suppress(OSError):  # an unwritable cache only costs time
            _write_converted(frame, converted)
    return frame


def _find(original: Original, folder: Path) -> Path:
    path = folder / original.name
    remedy = f"Save {original.url} as {path}, or unset {_FOLDER_VARIABLE} to have it downloaded."
    if not path.is_file():
        raise FileNotFoundError(f"{_FOLDER_VARIABLE} names {folder}, which has no file {original.name}. {remedy}")
    found = import_extra("pooch", "datasets").file_hash(str(path), "sha256")
    if found != original.sha256:
        raise OSError(f"{path} is not the published file: its SHA-256 is {found}, not {original.sha256}. {remedy}")
    return path


def _download(original: Original, folder: Path) -> Path:
    pooch = import_extra("pooch", "datasets")
    try:
        return Path(pooch.retrieve(original.url, f"sha256:{original.sha256}", original.name, folder))
    except (OSError, ValueError) as error:  # pooch reports a wrong hash as a ValueError
        raise OSError(
            f"Could not download {original.name}. Get {original.url} another way and save it as "
            f"{folder / original.name}, or in any folder that you then name in the environment variable "
            f"{_FOLDER_VARIABLE}. The cause: {error}"
        ) from error


def read_r(path: Path) -> Any:
    """The one object of an R data file."""
    rdata = import_extra("rdata", "datasets")
    classes = rdata.conversion.DEFAULT_CLASS_MAP
    classes = {**classes, "spec_tbl_df": classes["data.frame"], "MSnSet": lambda value, _: value.assayData["exprs"]}
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Missing constructor"
        )  # for the parts of Bioconductor's classes that are not used
        (table,) = rdata.read_rda(path, constructor_dict=classes).values()
    return table


def _convert(original: Original, path: Path) -> pd.DataFrame:
    table = read_r(path)
    if not isinstance(table, pd.DataFrame):  # an R matrix
        table = table.to_pandas()
    table = table.rename_axis(ROW_NAMES).reset_index()
    frame = pd.DataFrame({name: table[source].tolist() for name, source in original.columns.items()})
    return frame.astype(original.dtypes)


def _read_converted(original: Original, path: Path) -> pd.DataFrame | None:
    """None if the file is absent or damaged, which gzip's checksum shows."""
    try:
        frame = pd.read_csv(path, dtype=original.dtypes, na_filter=False)
    except (OSError, EOFError, ValueError, zlib.error):
        return None
    return frame if list(frame.columns) == list(original.columns) else None


def _write_converted(frame: pd.DataFrame, path: Path) -> None:
    """Another process sees the whole file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(gzip.compress(frame.to_csv(index=False).encode(), compresslevel=1))
        draft.replace(path)
