"""Turns public names, and mentions of the docs' pages, into links in Markdown."""

import re

from docs import generate

NAMES = list(generate.documented_by_name())

# What is to stay as it is comes first, so that no code or page within it is found.
_PIECES = re.compile(
    r"""
      ^[ ]*```(?s:.*?)^[ ]*```                   # a code block
    | ^\#+[ ].*                                  # a heading
    | \[(?:`[^`]*`|[^][`])*\]\([^)]*\)           # a link
    | (?P<ticks>``?)(?P<code>[^`]+)(?P=ticks)
    | \bdocs/(?P<page>[\w-]+\.md)
    """,
    re.MULTILINE | re.VERBOSE,
)


def _qualified(code):
    """The public name that `code` spells out or calls, as in `tl.markers(adata)` and `DepthWarning`; or None."""
    name = re.sub(r"(?s)\(.*\)$", "", code)
    if "." not in name and not name.endswith("Warning"):
        return None
    return next((full for full in (name, f"discfdr.{name}") if full in NAMES), None)


def _by_last_word(word, own_name):
    """The public name that ends in `word`: a neighbour of `own_name`, or else the only one; or None."""
    neighbour = f"{own_name.rpartition('.')[0]}.{word}"
    found = [neighbour] if neighbour in NAMES else [name for name in NAMES if name.endswith(f".{word}")]
    return found[0] if len(found) == 1 else None


def _title(page):
    return re.search(r"(?m)^# (.*)", (generate.DOCS / page).read_text(encoding="utf-8"))[1]


def in_guide(text, api_folder):
    """A bare word may be a column or an option here, so only qualified names are linked."""

    def linked(piece):
        name = piece["code"] and _qualified(piece["code"])
        return f"[{piece[0]}]({api_folder}/{name}.md)" if name else piece[0]

    return _PIECES.sub(linked, text)


def in_docstring(text, own_name):
    """A bare word is a public name in single backticks, and a column, parameter or value in double ones."""

    def linked(piece):
        if piece["page"]:
            return f"[{_title(piece['page'])}](../{piece['page']})"
        if not piece["code"]:
            return piece[0]
        name = _qualified(piece["code"])
        if name is None and piece["ticks"] == "`":
            name = _by_last_word(piece["code"], own_name)
        return piece[0] if name in (None, own_name) else f"[{piece[0]}]({name}.md)"

    return _PIECES.sub(linked, text)
