"""Numbers that look like labels, and labels that look like numbers."""

import re
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from discfdr._design.spelling import distinct_labels
from discfdr._design.subjects import ORGANISMS, identifies, words
from discfdr._errors import listed, shown
from discfdr._warnings import ArgumentWarning, warn

# With two values, a slope and two levels are the same model.
_FEWEST_VALUES = 3
_MOST_VALUES_OF_LABEL = 6
_MOST_VALUES_NAMED = 8
_PAIRS = f"{ORGANISMS}|pair"
# Numbers may name pairs if this share of the samples is in complete ones; or, if they count up, has any partner.
_SHARE_IN_COMPLETE_SETS, _SHARE_WITH_PARTNER = 0.75, 0.5


def _is_in_steps_of_one(values: pd.Index) -> bool:
    return set(np.diff(sorted(values))) == {1}


def _counts_up(values: pd.Index) -> bool:
    return values.min() in (0, 1) and _is_in_steps_of_one(values)


def _is_like_labels(column: pd.Series) -> bool:
    """Batches have few values. The numbers of pairs recur equally often, but for a few that lost a sample."""
    repeats = column.value_counts()
    if len(repeats) < _FEWEST_VALUES or repeats.max() == 1:
        return False
    if len(repeats) <= len(column) / 2 and (len(repeats) <= _MOST_VALUES_OF_LABEL or repeats.nunique() == 1):
        return True
    is_in_sets = repeats[repeats == repeats.max()].sum() >= _SHARE_IN_COMPLETE_SETS * len(column)
    is_numbering = _counts_up(repeats.index) and repeats[repeats > 1].sum() >= _SHARE_WITH_PARTNER * len(column)
    return bool((column % 1 == 0).all() and (is_in_sets or is_numbering or identifies(column.name, _PAIRS)))


def check_is_number(column: pd.Series, as_label: str, as_number: str) -> None:
    if _is_like_labels(column):
        values = [int(value) if value % 1 == 0 else value for value in sorted(column.unique())]
        warn(
            f"{shown(column.name)} has only the values {_some(values)}, and is fitted as a number, with one slope. If "
            f"they are labels, such as batches or pairs, {as_label}. If a slope is meant, {as_number}.",
            ArgumentWarning,
        )


def _some(values: list[str] | list[float]) -> str:
    return listed(values[:_MOST_VALUES_NAMED]) + ", ..." * (len(values) > _MOST_VALUES_NAMED)


_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?)\s*((?:[^\W\d]|[%°])\D*)?")
_MISSING_OR_BOUND = re.compile(
    r"\W*(n\W?[ad]|nan|none|null|unknown|missing|not \w+|value|div/0)?\W*|[<>≤≥~]=?\s*-?\d.*|\d+\s*\+", re.IGNORECASE
)
_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?)([ T]\d\d?:.*)?")
_TIME_SPAN = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?")
_QUANTITIES = re.compile(r"\b(dose|dosage|conc|concentration|amount|age|weight|height|bmi)\b(?! (group|bin|class))")


def _conversion_of_dates(texts: list[str], place: str) -> str:
    starts = [int(re.split(r"\D", text)[0]) for text in texts]
    is_day_first = max(starts) <= 31 and (max(starts) > 12 or "." in texts[0])
    dates = f"pd.to_datetime({place}.astype(str), format='mixed', dayfirst={is_day_first})"
    return (
        f"dates ({_some(texts)}). For a slope per day, check dayfirst= and run: "
        f"{place} = ({dates} - pd.Timestamp('2000')) / pd.Timedelta(days=1)"
    )


def _conversion_of_numbers(texts: list[str], key: Hashable, place: str, n_samples: int) -> str:
    parsed = {text: match for text in texts if (match := _NUMBER_AND_UNIT.fullmatch(text))}
    units = Counter(match[2] for match in parsed.values())
    unit = max(units, key=units.__getitem__, default=None)
    numbers = {text: float(match[1].replace(",", ".")) for text, match in parsed.items() if match[2] in (unit, None)}
    strays, values = [text for text in texts if text not in numbers], pd.Index(numbers.values())
    if len(numbers) <= len(strays):
        return ""

    is_quantity = bool(_QUANTITIES.search(words(key)))
    is_numbering = len(texts) < n_samples and not is_quantity and (_counts_up(values) or identifies(key, _PAIRS))
    is_measured = bool((values % 1 != 0).any()) or (is_quantity and not _is_in_steps_of_one(values))
    if unit and len(numbers) <= _MOST_VALUES_OF_LABEL:  # as "0.5h", "2h" and "6h" are typed to be labels
        is_measured = False
    has_gap = any(map(_MISSING_OR_BOUND.fullmatch, strays))
    if not (has_gap or (not is_numbering and (is_measured or len(texts) > n_samples / 2))):
        return ""

    steps = f".str.strip().str.removesuffix({unit!r})" if unit else ""
    first = f"put numbers in place of {_some(strays)}, or leave out those samples; then " if strays else ""
    if any("," in text for text in numbers):
        steps, first = steps + ".str.replace(',', '.')", first + "if the commas are decimal marks, "
    return (
        f"numbers as text or categories ({_some(list(numbers))}). For one slope, {first}run: "
        f"{place} = {place}{'.astype(str)' * bool(steps)}{steps}.astype(float)"
    )


def conversion(column: pd.Series, n_samples: int, where: str) -> str:
    """What labels hold that look like measurements, and how to convert them; "" for other labels.

    Measurements have nearly a value for each sample, where batches and pairs have at most half as many.
    """
    texts = [str(label).strip() for label in distinct_labels(column, where)]
    place = f"{where}[{shown(column.name)}]"
    if len(texts) < _FEWEST_VALUES:
        return ""
    if all(map(_TIME_SPAN.fullmatch, texts)):
        return (
            f"time spans ({_some(texts)}). For a slope per day, run: "
            f"{place} = pd.to_timedelta({place}.astype(str)) / pd.Timedelta(days=1)"
        )
    if all(map(_DATE.fullmatch, texts)):
        return _conversion_of_dates(texts, place) if len(texts) > n_samples / 2 else ""
    return _conversion_of_numbers(texts, column.name, place, n_samples)


def check_is_label(column: pd.Series, n_samples: int, where: str, as_label: str) -> None:
    if advice := conversion(column, n_samples, where):
        warn(
            f"Each value of {shown(column.name)} is fitted as a label of its own. If they are labels, {as_label}. But "
            f"{shown(column.name)} holds {advice}",
            ArgumentWarning,
        )
