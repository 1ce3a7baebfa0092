"""The accessor's tests on replicate samples: the design is checked here."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from discfdr._errors import check_choice, check_flag, check_number, check_whole, listed, shown
from discfdr._frame.columns import Reader, as_labels, check_disjoint, get_column
from discfdr._frame.count_tests import run, two_groups
from discfdr._frame.results import Output
from discfdr._nulls.arrangements import MAX_ARRANGEMENTS, MAX_GROUPS, Design
from discfdr._nulls.permutation import MAX_SAMPLES, STATISTICS
from discfdr._tests import dispersion as dispersions
from discfdr._tests import samples, size_factors
from discfdr._tests.negbinom import negbinom as negbinom_test
from discfdr._types import MAX_PERMUTATIONS, Floats, Ints


def _given_factors(given: Any, labels: list[Any]) -> Floats:
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(f"size_factors must map each column to its factor, such as {{{shown(labels[0])}: 1.2, ...}}.")
    lacking = [label for label in labels if label not in given]
    if lacking:
        raise ValueError(f"size_factors has no factor for the column {listed(lacking)}. Give one for every sample.")
    factors = np.array([check_number(f"The size factor of {shown(x)}", given[x], 0, ends="()") for x in labels])
    return factors / np.exp(np.log(factors).mean())


def estimated_factors(counts: Ints, labels: list[Any]) -> Floats:
    empty = [labels[i] for i in np.flatnonzero(~counts.any(axis=0))]
    if len(empty) == len(labels):  # no row is testable, so any factors do
        return np.ones(len(labels))
    if empty:
        raise ValueError(f"The sample {listed(empty)} has no reads, so its depth is unknown. Leave it out.")
    return size_factors.estimate(counts)


def negbinom(
    frame: pd.DataFrame, a: Any, b: Any, dispersion: Any, factors: Any, alternative: str, prefix: str
) -> pd.DataFrame:
    reader, (labels_a, labels_b) = Reader(frame), two_groups(frame, a, b)
    labels, split = labels_a + labels_b, [len(labels_a)]
    counts = reader.count_matrix(labels)
    if dispersion is None and len(labels) == 2:
        raise ValueError(
            "Without replicates the dispersion cannot be estimated. Pass one from similar data, such as "
            "dispersion=0.1; the p-values are then only as good as that guess."
        )
    given = [] if dispersion is None else [reader.reals_or_constant(dispersion, "dispersion")]
    output = Output(frame, prefix, ["log2fc", "dispersion"], inputs=[dispersion])
    depths = estimated_factors(counts[reader.rows], labels) if factors is None else _given_factors(factors, labels)

    def test(counts: Ints, *rest: Any) -> Any:
        (count_a, count_b), (factors_a, factors_b) = np.hsplit(counts, split), np.split(depths, split)
        phi = rest[0] if given else dispersions.estimate(count_a, count_b, factors_a, factors_b)
        return negbinom_test(count_a.sum(axis=1), count_b.sum(axis=1), phi, factors_a, factors_b, rest[-1])

    return run(reader, output, test, counts, *given, alternative=alternative)


def _named_columns(frame: pd.DataFrame, mapping: Any, kind: str) -> dict[str, list[Any]]:
    if not isinstance(mapping, Mapping):
        raise TypeError(
            f"{kind}s must map each label to its columns, such as {{'x': ['x1', 'x2'], 'y': ['y1', 'y2']}}."
        )
    named = {
        f"{kind} {shown(key)}": as_labels(frame, value, f"The {kind} {shown(key)}") for key, value in mapping.items()
    }
    check_disjoint(named)
    for labels in named.values():
        for label in labels:
            get_column(frame, label)
    return named


def _design(frame: pd.DataFrame, groups: Any, blocks: Any) -> tuple[list[Any], Design]:
    """The sample columns by block and then by group, and how many there are of each."""
    members = list(_named_columns(frame, groups, "group").values())
    if not 2 <= len(members) <= MAX_GROUPS:
        raise ValueError(f"groups must hold from 2 to {MAX_GROUPS} groups, not {len(members)}.")
    labels = [label for group in members for label in group]
    if len(labels) > MAX_SAMPLES:
        raise ValueError(f"{len(labels):,} samples are past the limit of {MAX_SAMPLES:,}. Sum cells to samples first.")
    in_blocks = [labels] if blocks is None else list(_named_columns(frame, blocks, "block").values())
    block_of = {label: b for b, block in enumerate(in_blocks) for label in block}
    if lost := [label for label in labels if label not in block_of]:
        raise ValueError(f"The sample {listed(lost)} is in no block. Put every sample of a group in one block.")
    # A block may list samples of groups that are not being compared.
    used = sorted({block_of[label] for label in labels})
    design = tuple(tuple(sum(block_of[label] == b for label in group) for group in members) for b in used)
    return sorted(labels, key=block_of.__getitem__), design


def permutation(
    frame: pd.DataFrame, groups: Any, blocks: Any, statistic: Any, limit: int, seed: int, alternative: str, prefix: str
) -> pd.DataFrame:
    labels, design = _design(frame, groups, blocks)
    if not callable(statistic):
        check_choice("statistic", statistic, STATISTICS)
    if len(groups) > 2 and alternative != "two-sided":
        raise ValueError(f"alternative={shown(alternative)} needs two groups; {len(groups)} groups have no sides.")
    limit, seed = check_whole("max_permutations", limit, 2, MAX_ARRANGEMENTS), check_whole("seed", seed, 0)
    test = partial(samples.permutation, design=design, statistic=statistic, limit=limit, seed=seed)
    reader, output = Reader(frame), Output(frame, prefix, ["log2fc"] * (len(groups) == 2))
    return run(reader, output, test, reader.real_matrix(labels), alternative=alternative)


def _pairs(reader: Reader, a: Any, b: Any) -> list[Floats]:
    labels_a, labels_b = two_groups(reader.frame, a, b)
    if len(labels_a) != len(labels_b):
        raise ValueError(
            f"Pairs need as many columns in a as in b, but a has {len(labels_a)} ({listed(labels_a)}) "
            f"and b has {len(labels_b)} ({listed(labels_b)}). List the partners in the same order."
        )
    return [reader.real_matrix(labels_a), reader.real_matrix(labels_b)]


def wilcoxon(
    frame: pd.DataFrame, a: Any, b: Any, paired: bool, blocks: Any, alternative: str, prefix: str
) -> pd.DataFrame:
    reader, output = Reader(frame), Output(frame, prefix, ["log2fc"])
    if check_flag("paired", paired):
        if blocks is not None:
            raise ValueError("Pairs are blocks already. Pass paired=True or blocks, not both.")
        paired_test = partial(samples.signed_rank, limit=MAX_PERMUTATIONS)
        return run(reader, output, paired_test, *_pairs(reader, a, b), alternative=alternative)
    labels, design = _design(frame, dict(zip("ab", two_groups(frame, a, b), strict=True)), blocks)
    test = partial(samples.rank_sum, design=design, limit=MAX_PERMUTATIONS)
    return run(reader, output, test, reader.real_matrix(labels), alternative=alternative)


def sign(frame: pd.DataFrame, a: Any, b: Any, alternative: str, prefix: str) -> pd.DataFrame:
    reader, output = Reader(frame), Output(frame, prefix, ["log2fc"])
    return run(reader, output, samples.sign, *_pairs(reader, a, b), alternative=alternative)
