"""Naming samples after their files, and warnings about suspect names."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

import pandas as pd

from discfdr._errors import listed
from discfdr._io.vocabulary import ANY_SAMPLE, is_a
from discfdr._warnings import FileWarning, warn

_ALIGNMENT = re.compile(r"([._]?Aligned(\.\w+)?\.out)?\.(bam|sam|cram)$", re.IGNORECASE)
_ENDINGS = re.compile(
    r"([._]?ReadsPerGene\.out\.tab|(^|[._])quant(\.genes)?\.sf|\.(genes|isoforms)\.results|^abundance\.tsv"
    r"|(\.(counts?|htseq|bracken))?(\.(txt|tsv|csv|tab|out|sf|xlsx))?)(\.gz)?$",
    re.IGNORECASE,
)
_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sept?|o[ck]t|nov|de[cz])"
_DATE = re.compile(
    rf"\d\d?[-/. ]+{_MONTH}\.?([-/. ]+\d\d(\d\d)?)?|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[- ]\d\d"
    r"|\d{4}-\d\d-\d\d( 00:00:00)?|\d\d?/\d\d?/\d\d(\d\d)?|\d\d?\.\d\d?\.\d{4}",
    re.IGNORECASE,
)
_DAY_NUMBER = re.compile(r"(3[6-9]|4\d)\d{3}")  # how a spreadsheet stores the dates from 1998 to 2036
# Where this share of the names or more are numbers, they are identifiers.
_NUMBERS_IF_IDENTIFIERS = 0.5


def name_choices(heading: str, path: Path, is_only_sample: bool) -> list[str]:
    """The names that a sample could have, best first. A heading that someone chose is the only choice."""
    of_file = [_ENDINGS.sub("", path.name, count=1), *reversed(path.absolute().parent.parts)] if is_only_sample else []
    if _ALIGNMENT.search(heading):
        *folders, file = PureWindowsPath(heading).parts  # splits at both kinds of slash
        choices = [_ALIGNMENT.sub("", file), *reversed(folders), *of_file]
    elif is_only_sample and (not heading or is_a(ANY_SAMPLE, heading)):
        choices = of_file
    else:
        choices = [heading]
    return [choice for choice in choices if choice] or [heading]


def choose_names(choices: list[list[str]]) -> list[str]:
    """Samples whose best names clash all move on to the first of their choices that tells them apart."""
    names = [choice[0] for choice in choices]
    groups = defaultdict(list)
    for sample, name in enumerate(names):
        groups[name].append(sample)
    for group in groups.values():
        levels = zip(*(choices[sample] for sample in group), strict=False)
        distinct = next((level for level in levels if len(set(level)) == len(group)), ())
        for sample, name in zip(group, distinct, strict=False):
            names[sample] = name
    return names


def warn_about_features(features: pd.Index, at: Callable[[int], str]) -> None:
    """`at` gives the place of a row in its file."""
    repeated = features.duplicated()
    if repeated.any():
        warn(
            f"{at(int(repeated.argmax()))}: duplicate feature names, kept as separate rows: "
            f"{listed(features[repeated].unique())}. Use unique identifiers if you need to look rows up.",
            FileWarning,
        )
    names = features.tolist()
    dates = [row for row, name in enumerate(names) if _DATE.fullmatch(name)]
    numbers = [row for row, name in enumerate(names) if name.isdecimal()]
    if len(numbers) < _NUMBERS_IF_IDENTIFIERS * len(names) and all(
        _DAY_NUMBER.fullmatch(names[row]) for row in numbers
    ):
        dates = sorted(dates + numbers)
    if dates:
        warn(
            f"{at(dates[0])}: feature names that a spreadsheet may have turned into dates (MARCH1 into 1-Mar), "
            f"kept as they are: {listed(features[dates])}. Restore them from the original file.",
            FileWarning,
        )


def warn_about_samples(samples: pd.Index, files: str) -> None:
    if samples.has_duplicates:
        warn(
            f"{files}: duplicate sample names, kept as separate columns: "
            f"{listed(samples[samples.duplicated()].unique())}. Rename them before you test.",
            FileWarning,
        )
