"""Any file, gzipped, in any encoding or a workbook, as UTF-8 text with plain line ends."""

import codecs
import csv
import datetime
import gzip
import io
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from discfdr._errors import import_extra, listed, shown
from discfdr._io.vocabulary import looks_numeric
from discfdr._warnings import FileWarning, warn

FilePath = str | os.PathLike[str]

# UTF-32 comes first, since its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Byte by byte, so that one stray byte does not spoil the rest of a UTF-8 file.
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


@dataclass(frozen=True)
class InputFile:
    path: Path
    text: bytes

    def at(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def warn_if_cut(self) -> None:
        """For the output of tools, which end every line. A number cut short is still a number."""
        if not self.text.endswith(b"\n"):
            last = self.text.count(b"\n") + 1
            warn(
                f"{self.at(last)} has no line end, so the file may be cut short. "
                "Copy it again, or add the line end if it is complete.",
                FileWarning,
            )


def as_path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"Expected the path of a file, not {shown(value)}.")
    return Path(value).expanduser()


def load(path: Path, encoding: str | None = None, sheet: str | None = None) -> InputFile:
    """The kind of file is told by its content, whatever its extension."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name the files in it.")
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"{path} is a gzip file that is cut short or damaged ({error}). Copy it again.") from None
    if data.startswith(b"PK\x03\x04"):
        return InputFile(path, _sheet_as_text(path, data, sheet))
    if sheet is not None:
        raise ValueError(f"{path} is not an .xlsx workbook. Leave out sheet=.")
    text = _as_utf8(path, data, encoding)
    return InputFile(path, text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text)


def _as_utf8(path: Path, data: bytes, encoding: str | None) -> bytes:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise ValueError(f"Unknown encoding {shown(encoding)}. Give one of Python's, such as 'cp1251'.") from None
        except UnicodeError as error:
            raise ValueError(f"{path} is not {encoding} text ({error}). Save it again as UTF-8.") from None
    if b"\0" in data:
        raise ValueError(
            f"{path} holds zero bytes, so it is damaged, binary (such as .xls) or UTF-16 without a byte-order mark. "
            "Save it as UTF-8 text or as .xlsx."
        )
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeDecodeError as error:
        # No file says which code page it is in. Counts read alike in all of them, but names may not.
        line = len(data[: error.start + 1].splitlines())
        data = data.decode(errors="surrogateescape").translate(_AS_WINDOWS_1252).encode()
        excerpt = data[: error.start + 20].splitlines()[line - 1].decode(errors="ignore")[-60:]
        warn(
            f"{path}, line {line} is not UTF-8, and was read as Windows-1252: {shown(excerpt)}. "
            "If that looks wrong, save the file as UTF-8 or give the reader its encoding=.",
            FileWarning,
        )
    return data


def _sheet_as_text(path: Path, data: bytes, sheet: str | None) -> bytes:
    """One line per row, so that line numbers are the sheet's row numbers."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError):
        raise ValueError(f"{path} is a zip archive or a damaged workbook. Unpack it, or save it as .xlsx.") from None
    filled = {}
    for page in book.worksheets:
        page.reset_dimensions()  # some programs record a wrong size, which would hide rows
        if any(looks_numeric(str(cell)) for row in page.values for cell in row[1:]):
            filled[page.title] = page
    if not filled:
        raise ValueError(f"{path} has no sheet with rows of numbers. Check that it is the right workbook.")
    if sheet is None and len(filled) == 1:
        (sheet,) = filled
    if sheet not in filled:
        problem = "several sheets with numbers" if sheet is None else f"no numbers in a sheet {shown(sheet)}"
        raise ValueError(
            f"{path} has {problem}. Save one of these as a file of its own, or give it to read_counts as sheet=: "
            f"{listed(filled)}."
        )
    rows = [[_cell_as_text(cell) for cell in row] for row in filled[sheet].values]
    width = max(map(len, rows))
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


def _cell_as_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, float) and len(str(cell).partition(".")[2]) == 3:
        return f"{cell:.4f}"  # as text, 1.234 could be a thousand
    return "" if cell is None else " ".join(str(cell).splitlines())
