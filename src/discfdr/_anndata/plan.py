"""Everything that a call infers, settled in one place before any test runs. It is stored in ``params``."""

from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np

from discfdr._anndata.matrix.contents import Contents, Kind
from discfdr._anndata.matrix.survey import Survey
from discfdr._anndata.options import Options
from discfdr._design.sheet import Sheet
from discfdr._types import Ints

# The most rows that are taken for samples: few if the values are mostly 0 or small, as in single cells, and else many.
_MOST_SAMPLES = 60, 1000
_DENSITIES, _MEAN_VALUES = (0.3, 0.7), (5, 50)
# Within this factor of that number, the rows could be either.
_DOUBT = 2


@dataclass(frozen=True, kw_only=True)
class Plan:
    matrix: Kind
    log_base: float | None
    rows: Literal["cells", "samples", "summed by sample"]
    route: Literal["sparse ranks", "table of counts", "table of values"]
    depth: Literal["matched", "checked", "ignored"]
    size_factors: object
    """None where the test has none, or ranks the values as they are."""
    exact: bool | None
    seed: int
    other_factors: str | None
    """The size factors of the other guess, where the rows could be cells or samples."""
    rows_are_replicates: bool
    omits_dominant: bool
    """Whether the depths that are matched, or checked, are also taken without the dominant genes."""

    @classmethod
    def of(cls, options: Options, contents: Contents | None, sheet: Sheet) -> Self:
        """Without `contents` the matrix must hold counts."""
        kind = "counts" if contents is None else contents.kind
        crowding = 0.0 if contents is None else _crowding(contents.survey, sheet.rows)
        is_summed, are_cells = options.sample_key is not None, bool(crowding > 1)
        method = options.method
        ranks_rows = method.ranks_cells and not is_summed
        takes_values = ranks_rows and kind != "counts" and not options.matches

        factors, other_factors = method.size_factors(options.size_factors, options.test_options.get("dispersion")), None
        if takes_values and kind != "fractional counts":
            if factors is not None:
                raise ValueError("size_factors apply to counts, and this matrix holds none. Pass them with layer=.")
        elif factors is None and method.reads == "values":
            is_guess = not is_summed and kind != "normalised"
            factors = "robust" if is_summed or (is_guess and not are_cells) else "total"
            if is_guess and 1 / _DOUBT < crowding < _DOUBT:
                other_factors = "robust" if are_cells else "total"

        needs_table = isinstance(factors, str) and factors != "total"
        is_custom = not (factors is None or isinstance(factors, str))
        stays_sparse = takes_values or (not is_custom and (are_cells or kind != "counts"))
        has_single_rows = sheet.is_blocked and len(sheet.rows) == np.count_nonzero(sheet.group >= 0)
        is_sparse = ranks_rows and stays_sparse and not (needs_table or has_single_rows)
        has_totals = contents is not None and contents.counts is not None and contents.depths_from == "totals"
        has_free_depths = has_totals and options.size_factors is None and not isinstance(options.match_depth, str)
        are_like_cells = are_cells or (contents is not None and _has_small_counts(contents, sheet.rows))
        # Exact distributions take minutes for a few hundred cells. Plain counts keep them, to agree with the accessor.
        approximates = ranks_rows and options.exact is None and (options.matches or kind != "counts")
        return cls(
            matrix=kind,
            log_base=None if contents is None else contents.log_base,
            rows="summed by sample" if is_summed else "cells" if are_cells else "samples",
            route="sparse ranks" if is_sparse else "table of values" if takes_values else "table of counts",
            depth="matched" if options.matches else "checked" if options.checks_depth else "ignored",
            size_factors=factors,
            exact=False if approximates else options.exact,
            seed=options.seed,
            other_factors=other_factors,
            rows_are_replicates="sample_key" in method.takes and not (is_sparse or is_summed),
            omits_dominant=are_like_cells and has_free_depths and (is_sparse or method.reads == "detection"),
        )

    def as_params(self) -> dict[str, object]:
        internal = ("other_factors", "rows_are_replicates", "omits_dominant")
        params = {field.name: getattr(self, field.name) for field in fields(self) if field.name not in internal}
        return params | ({"size_factors": "without dominant"} if self.matches_without_dominant else {})

    @property
    def matches_without_dominant(self) -> bool:
        return self.omits_dominant and self.depth == "matched"


def _has_small_counts(contents: Contents, rows: Ints) -> bool:
    """A few cells are taken for samples, and must not lose their dominant genes' correction by that."""
    return bool(contents.depths[rows].sum() < _MEAN_VALUES[0] * contents.survey.tally.n_detected[rows].sum())


def are_clearly_cells(survey: Survey, rows: Ints) -> bool:
    return _crowding(survey, rows) >= _DOUBT


def _crowding(survey: Survey, rows: Ints) -> float:
    """The number of these rows, over the most that samples with such values are likely to have."""
    n_detected = survey.tally.n_detected[rows]
    n_values = max(n_detected.sum(), 1)
    density = n_values / max(len(survey.detection) * len(rows), 1)
    if density < _DENSITIES[0] and not n_detected.all():  # a cell can be without reads, and a sample cannot
        return np.inf
    mean = abs(survey.tally.totals[rows].sum()) / n_values
    log_most = np.log(_MOST_SAMPLES)
    by_density = np.interp(density, _DENSITIES, log_most)
    by_values = np.interp(np.log(max(mean, 1)), np.log(_MEAN_VALUES), log_most) if survey.share_whole == 1 else np.inf
    return len(rows) / np.exp(min(by_density, by_values))
