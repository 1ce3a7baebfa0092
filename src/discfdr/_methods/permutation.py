"""The permutation test (Bancroft & Nettleton 2009)."""

from dataclasses import dataclass, replace

import numpy as np

from discfdr._arrays import number_distinct
from discfdr._design.sheet import Sheet
from discfdr._errors import check_choice, check_whole, shown
from discfdr._methods import samples
from discfdr._methods.samples import SampleTable
from discfdr._models import shift
from discfdr._nulls.collection import Nulls
from discfdr._nulls.listed import ListedNull
from discfdr._nulls.parsing import MAX_POINTS
from discfdr._nulls.permutations import arrangements
from discfdr._nulls.permutations.arrangements import MAX_ARRANGEMENTS, GroupSizes
from discfdr._nulls.permutations.permutation import MAX_SAMPLES, STATISTICS, MonteCarloNull, PermutationNull, Statistic
from discfdr._nulls.tabulated import Null
from discfdr._nulls.testing import TestResult, evaluate, single_nulls
from discfdr._types import MAX_PERMUTATIONS, Floats


def permutation(
    table: SampleTable,
    sheet: Sheet,
    *,
    alternative: str,
    statistic: Statistic = "f",
    max_permutations: int = MAX_PERMUTATIONS,
    seed: int = 0,
) -> TestResult:
    labels, design = sheet.labels, sheet.sizes
    n_groups = len(design[0])
    if len(labels) > MAX_SAMPLES:
        raise ValueError(
            f"{len(labels):,} samples are past the limit of {MAX_SAMPLES:,}. Use wilcoxon, which takes any number."
        )
    if not callable(statistic):
        check_choice("statistic", statistic, STATISTICS)
    has_two_groups, two_sided = n_groups == 2, alternative == "two-sided"
    if not (has_two_groups or two_sided):
        raise ValueError(f"alternative={shown(alternative)} needs two groups; {n_groups} groups have no sides.")
    limit = check_whole("max_permutations", max_permutations, 2, MAX_ARRANGEMENTS)
    is_spread = not has_two_groups or (statistic == "f" and two_sided)
    plan = _Permutations(
        # F has no sign; its signed root ranks like the difference of means.
        statistic="mean" if statistic == "f" and not is_spread else statistic,
        design=design,
        alternative="greater" if is_spread else samples.by_statistic(alternative),
        limit=min(limit, arrangements.most_arrangements(design)),
        seed=check_whole("seed", seed, 0),
    )
    shift.check_values(table.values, sheet)
    tested = plan.test(table.tested)
    if has_two_groups:
        log2fc = table.log2fc(table.tested, design)
        tested = replace(tested, log2fc=log2fc, direction=np.sign(log2fc) if is_spread else tested.direction)
    return _with_listed_supports(tested) if callable(statistic) else tested


@dataclass(frozen=True, kw_only=True)
class _Permutations:
    statistic: Statistic
    design: GroupSizes
    alternative: str
    limit: int
    seed: int

    def test(self, values: Floats) -> TestResult:
        """The columns of `values` are ordered by block, then by group."""
        blocks = samples.block_slices(self.design)
        shared: dict[tuple[tuple[float, ...], ...], PermutationNull] = {}

        def null_of(row: int) -> Null:
            observed = tuple(tuple(values[row, block].tolist()) for block in blocks)
            ascending = tuple(tuple(sorted(block)) for block in observed)
            if ascending not in shared:
                shared[ascending] = PermutationNull(self.statistic, self.design, ascending, self.alternative)
            if shared[ascending].n_arrangements <= self.limit:
                return shared[ascending]
            return MonteCarloNull(self.statistic, self.design, observed, self.alternative, self.limit - 1, self.seed)

        alike, examples = number_distinct(list(values.T))
        nulls, codes = single_nulls(null_of, examples)
        return evaluate(nulls, codes[alike], values, None)


def _with_listed_supports(tested: TestResult) -> TestResult:
    """A function has no name that could be stored."""
    batches = tested.nulls.scan(
        lambda s, _: np.split(s.points, s.starts[1:-1]), floor=0.0, continuous_points=np.ones(1)
    )
    supports = [points for batch in batches for points in batch]
    if any(len(points) > MAX_POINTS for points in supports):
        raise ValueError(f"With a function as statistic, max_permutations can be at most {MAX_POINTS:,}.")
    listed, codes = single_nulls(lambda k: ListedNull(supports[k]), range(len(supports)))
    return replace(tested, nulls=Nulls((listed,)), codes=codes[tested.codes])
