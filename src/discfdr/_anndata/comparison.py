"""Comparing groups of cells or samples: from the sums of `extract` through the accessor's chain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from discfdr._anndata.extract import Source, Units, as_keys
from discfdr._errors import check_choice, is_number, listed, shown, warn
from discfdr._fdr.plans import Adjustment, Estimation
from discfdr._frame.columns import UnknownKeyError
from discfdr._frame.sample_tests import estimated_factors
from discfdr._nulls.syntax import ALTERNATIVES
from discfdr._types import Ints, Mask

# Bulk experiments rarely have more rows; single-cell ones rarely fewer.
_MOST_PLAUSIBLE_SAMPLES = 500


@dataclass(frozen=True)
class Sides:
    """The count columns of one comparison: all genes by the samples or strata of both sides."""

    counts: pd.DataFrame
    n_cells: dict[str, float]
    a: list[str]
    b: list[str]
    blocks: dict[Any, list[str]] | None


def _fisher(sides: Sides, mask: Mask, **options: Any) -> pd.DataFrame:
    totals = tuple([sides.n_cells[label] for label in side] for side in (sides.a, sides.b))
    if sides.blocks is None:
        return sides.counts[mask].discfdr.fisher(sides.a, sides.b, totals=(totals[0][0], totals[1][0]), **options)
    return sides.counts[mask].discfdr.cmh(sides.a, sides.b, totals=totals, **options)


def _poisson(sides: Sides, mask: Mask, **options: Any) -> pd.DataFrame:
    exposures = tuple(float(sides.counts[side].to_numpy().sum()) for side in (sides.a, sides.b))
    return sides.counts[mask].discfdr.poisson(sides.a, sides.b, exposures=exposures, **options)


def _negbinom(sides: Sides, mask: Mask, **options: Any) -> pd.DataFrame:
    if options.get("size_factors") is None and not mask.all():
        labels = list(sides.counts.columns)
        options["size_factors"] = dict(zip(labels, estimated_factors(sides.counts.to_numpy(), labels), strict=True))
    return sides.counts[mask].discfdr.negbinom(sides.a, sides.b, **options)


def _per_million(sides: Sides, mask: Mask) -> pd.DataFrame:
    depths = sides.counts.sum()
    if not depths.all():
        raise ValueError(
            f"The sample {listed(depths.index[depths == 0])} has no reads, so its depth is unknown. Leave it out."
        )
    return sides.counts[mask] / depths * 1e6


def _permutation(sides: Sides, mask: Mask, **options: Any) -> pd.DataFrame:
    return _per_million(sides, mask).discfdr.permutation({"a": sides.a, "b": sides.b}, blocks=sides.blocks, **options)


def _wilcoxon(sides: Sides, mask: Mask, **options: Any) -> pd.DataFrame:
    paired = sides.blocks is not None and all(len(block) == 2 for block in sides.blocks.values())
    blocks = None if paired else sides.blocks
    return _per_million(sides, mask).discfdr.wilcoxon(sides.a, sides.b, paired=paired, blocks=blocks, **options)


@dataclass(frozen=True)
class _Test:
    run: Callable[..., pd.DataFrame]
    replicates: bool = False
    strata: bool = False
    options: tuple[str, ...] = ()


_TESTS = {
    "fisher": _Test(_fisher, strata=True),
    "poisson": _Test(_poisson),
    "negbinom": _Test(_negbinom, replicates=True, options=("dispersion", "size_factors")),
    "permutation": _Test(_permutation, replicates=True, strata=True, options=("statistic", "max_permutations", "seed")),
    "wilcoxon": _Test(_wilcoxon, replicates=True, strata=True),
}


@dataclass
class Comparer:
    """Checks the arguments on construction, and reads the matrix once, when the first comparison needs it."""

    adata: Any
    groupby: Any
    test: str
    alternative: str
    pi0: Any
    corr_method: str
    alpha: float
    untestable: str
    layer: str | None
    use_raw: bool
    mask_var: Any
    sample_key: Any
    strata: Any
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        self._check_arguments()
        self.source = Source.of(self.adata, self.layer, self.use_raw)
        self.mask = self.source.mask(self.mask_var)
        self._each_row = _TESTS[self.test].replicates and self.sample_key is None
        keys = [self.groupby, *as_keys(self.strata), *as_keys(self.sample_key)]
        self._units = Units.of(self.adata, keys, each_cell=self._each_row)
        self._group_of_unit, labels = pd.factorize(self._units.labels[self.groupby])
        self.names = [str(label) for label in labels]
        """The groups that have cells, as they are stored."""
        self._labels = list(labels)
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"Two labels of {self.groupby!r} read the same: {listed(labels)}. Give them one type.")
        if self._each_row and len(self._units.labels) > _MOST_PLAUSIBLE_SAMPLES:
            warn(
                f"Each of the {len(self._units.labels):,} rows is taken as an independent replicate. "
                "If they are cells, pass sample_key= to sum them by sample."
            )

    def _check_arguments(self) -> None:
        check_choice("test", self.test, _TESTS)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        check_choice("untestable", self.untestable, ("keep", "drop"))
        Adjustment.of(self.corr_method, self.alpha)
        if not (self.pi0 is None or is_number(self.pi0)):
            Estimation.of(self.pi0)
        test = _TESTS[self.test]
        for name, feature in (("sample_key", "replicates"), ("strata", "strata")):
            if getattr(self, name) is not None and not getattr(test, feature):
                able = listed(key for key, other in _TESTS.items() if getattr(other, feature))
                raise ValueError(f"test={self.test!r} cannot use {name}. Leave it out, or use one of {able}.")
        if unknown := [key for key in self.options if key not in test.options]:
            raise TypeError(
                f"test={self.test!r} does not take {listed(unknown)}. Its options are: {listed(test.options)}."
                + " scanpy's method= is test= here." * ("method" in unknown)
            )

    def find(self, group: Any) -> int:
        """A group's position, by its label or by the label's text."""
        if str(group) in self.names:
            return self.names.index(str(group))
        if is_number(group) and group in self._labels:
            return self._labels.index(group)
        raise UnknownKeyError(
            f"No cell has the label {shown(group)} in adata.obs[{self.groupby!r}]. "
            f"The groups are: {listed(self._labels)}."
        )

    def find_reference(self, reference: Any) -> int | None:
        """None stands for all other groups."""
        if not (isinstance(reference, str) and reference == "rest"):
            return self.find(reference)
        if len(self.names) < 2:
            raise ValueError(
                f"adata.obs[{self.groupby!r}] has only the groups {listed(self.names)}. A comparison needs two."
            )
        if "rest" in self.names and len(self.names) > 2:
            warn("reference='rest' means all other groups. To compare with the group called 'rest', rename it.")
        return None

    @cached_property
    def _sums(self) -> Ints:
        return self.source.sum(self._units.of_cell, len(self._units.labels), detected=self.test == "fisher")

    def _keys_of_units(self, keys: Any) -> list[tuple[Any, ...]]:
        labels = self._units.labels
        return list(zip(*(labels[key] for key in as_keys(keys)), strict=True)) or [()] * len(labels)

    def _sides(self, group: int, reference: int | None) -> Sides:
        in_a = self._group_of_unit == group
        in_b = ~in_a if reference is None else self._group_of_unit == reference
        strata, samples = self._keys_of_units(self.strata), self._keys_of_units(self.sample_key)
        if self._each_row:
            samples = [(name, unit) for unit, name in enumerate(self._units.labels.index)]
        # A stratum that lacks one side says nothing about the difference.
        on_b = {strata[unit] for unit in np.flatnonzero(in_b)}
        blocks: dict[Any, list[str]] = {strata[unit]: [] for unit in np.flatnonzero(in_a) if strata[unit] in on_b}
        if not blocks:
            raise ValueError(
                f"No stratum of {shown(self.strata)} holds both {self.names[group]!r} and its reference, so the two "
                "are confounded. Choose coarser strata, or none."
            )

        members: dict[str, list[int]] = {}
        sides: list[list[str]] = [[], []]
        rank = {stratum: i for i, stratum in enumerate(blocks)}
        for labels, in_side, name in zip(sides, (in_a, in_b), ("group", "reference"), strict=True):
            columns: dict[tuple[Any, Any], list[int]] = {}
            for unit in sorted(
                (u for u in np.flatnonzero(in_side) if strata[u] in rank), key=lambda u: rank[strata[u]]
            ):
                columns.setdefault((strata[unit], samples[unit]), []).append(int(unit))
            for (stratum, sample), units in columns.items():
                label = "_".join(map(str, sample[:1] if self._each_row else sample)) or name
                label = label if label not in members else f"{label} ({name} {len(labels) + 1})"
                members[label] = units
                labels.append(label)
                blocks[stratum].append(label)

        sums, n_cells = self._sums, self._units.n_cells
        counts = pd.DataFrame({label: sums[units].sum(axis=0) for label, units in members.items()}, self.source.genes)
        sizes = {label: float(n_cells[units].sum()) for label, units in members.items()}
        return Sides(counts, sizes, sides[0], sides[1], None if self.strata is None else blocks)

    def compare(self, group: int, reference: int | None) -> pd.DataFrame:
        """The result columns of the chain, for the genes of the mask."""
        if group == reference:
            raise ValueError(f"The group {self.names[group]!r} is also the reference. Choose another one.")
        sides = self._sides(group, reference)
        # The prefix keeps results apart from samples of any name.
        prefix = "result:"
        tested = _TESTS[self.test].run(sides, self.mask, alternative=self.alternative, prefix=prefix, **self.options)
        result = tested.drop(columns=sides.counts.columns).rename(columns=lambda name: name.removeprefix(prefix))
        result.attrs = {}
        if is_number(self.pi0):
            result["pi0"] = np.float64(self.pi0)
        elif self.pi0 is not None:
            result = result.discfdr.pi0(self.pi0, untestable=self.untestable)
        share = self.pi0 if is_number(self.pi0) else "auto"
        return result.discfdr.adjust(self.corr_method, alpha=self.alpha, pi0=share, untestable=self.untestable)
