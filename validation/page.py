"""The parts of the page: sections, tables, and sentences that are checked against the results."""

import textwrap
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd


class Score(NamedTuple):
    """One pair of bars in the picture."""

    method: str
    fdr: float
    power: float | None
    """None where nothing differs."""
    ours: bool


@dataclass(frozen=True)
class Section:
    title: str
    findings: list[str]
    """For the list that opens the page."""
    blocks: list[str]
    """Paragraphs and tables."""
    scores: dict[str, list[Score]] = field(default_factory=dict)
    """For the picture, under the name of the data."""


class Chapter(NamedTuple):
    """A page behind the first one."""

    file: str
    title: str
    sections: list[Section]


@dataclass
class Claims:
    """``claim(holds, words)`` returns the words, and notes them if the results no longer bear them out."""

    failed: list[str] = field(default_factory=list)

    def __call__(self, holds: object, words: str) -> str:
        if not holds:
            self.failed.append(words)
        return words


def estimate(mean: float, sem: float, digits: int = 3) -> str:
    return f"{mean:z.{digits}f} ± {sem:.{digits}f}".replace("-", "−")


def estimates(summary: pd.DataFrame, digits: int = 3) -> pd.Series:
    return summary.apply(lambda row: estimate(row["mean"], row["sem"], digits), axis=1)


def bold(texts: pd.Series, marked: pd.Series) -> pd.Series:
    return texts.mask(marked, "**" + texts + "**")


def span(values: pd.Series, spec: str = ".3f") -> str:
    return " to ".join(dict.fromkeys(f"{end:{spec}}" for end in (values.min(), values.max()))).replace("-", "−")


def wide(texts: pd.Series, level: str) -> pd.DataFrame:
    """`unstack`, with rows and columns in their order of appearance."""
    rows, columns = texts.index.droplevel(level).unique(), texts.index.unique(level)
    return texts.unstack(level).reindex(index=rows, columns=columns)


def rates_and_power(fdr: pd.DataFrame, power: pd.DataFrame) -> pd.DataFrame:
    """From `measure.means` by method and one more level: a column for each method's FDR, then for its power."""
    rates, powers = (wide(summary["mean"].map("{:.3f}".format), "method") for summary in (fdr, power))
    return rates.add_prefix("FDR, ").join(powers.add_prefix("Power, "))


def table(frame: pd.DataFrame, *index_names: str) -> str:
    cells = frame.rename_axis(index=list(index_names)).reset_index().fillna("")
    rows = [list(cells.columns), ["---"] * cells.shape[1], *cells.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def _wrap(text: str, indent: str = "") -> str:
    if text.startswith(("|", "![")):
        return text
    return textwrap.fill(text, 120, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)


def _findings(sections: list[Section]) -> str:
    return "\n".join(_wrap(f"- {finding}", "  ") for section in sections for finding in section.findings)


def _described(sections: list[Section]) -> list[str]:
    return [block for section in sections for block in (f"## {section.title}", *map(_wrap, section.blocks))]


def _page(title: str, introduction: list[str], blocks: list[str]) -> str:
    notice = "<!-- Written by `make validate`. Edit validation/, not this page. -->"
    return "\n\n".join([notice, f"# {title}", *map(_wrap, introduction), *blocks]) + "\n"


def render(title: str, introduction: list[str], sections: list[Section]) -> str:
    """Findings and studies on one page."""
    return _page(title, introduction, ["## Findings", _findings(sections), *_described(sections)])


def render_front(title: str, introduction: list[str], chapters: list[Chapter], closing: Section) -> str:
    """Only the findings, each under a link to its chapter."""
    blocks = ["## Findings"]
    for chapter in chapters:
        blocks += [f"### [{chapter.title}]({chapter.file})", _findings(chapter.sections)]
    return _page(title, introduction, [*blocks, *_described([closing])])


def render_chapter(chapter: Chapter, introduction: list[str]) -> str:
    return _page(chapter.title, introduction, _described(chapter.sections))
