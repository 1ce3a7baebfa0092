"""What each test can do, its defaults and its columns. No other code asks for a test by its name."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from discfdr._nulls.testing import TestResult

N_CAPPED, SHIFT, MEAN_COUNT = "n_capped", "shift", "mean_count"
LOG2FC_SE, LOG2FC_SHRUNK, STATISTIC, COMPARISON = "log2fc_se", "log2fc_shrunk", "statistic", "comparison"


@dataclass(frozen=True, kw_only=True)
class Method:
    on_samples: str | None = None
    """The module and name of a function that takes a `SampleTable`, its design, ``alternative`` and the `options`."""
    reads: Literal["counts", "detection", "values"] = "counts"
    """Detection is the number of cells with a count. Values are normalised first, and the test is exact on them."""
    columns: tuple[str, ...] = ("log2fc",)
    """Those that it may write beside the p-values, in their order."""
    distributions: tuple[str, ...] = ()
    """The names in its ``support`` texts, where they tell of other columns than the default."""
    in_tools: bool = True
    """Whether `discfdr.tl` offers it as ``test=``."""
    takes: tuple[str, ...] = ()
    """Of the tools' ``sample_key``, ``strata``, ``match_depth`` and ``covariates``."""
    options: tuple[str, ...] = ()
    estimates_dispersion: bool = False
    ranks_cells: bool = False
    """Whether it can run on a sparse matrix, without a table of samples."""

    def run(self, *arguments: Any, **options: Any) -> TestResult:
        module, name = str(self.on_samples).split(".")  # imported only now, so that no call waits for all tests
        return getattr(import_module(f"discfdr._methods.{module}"), name)(*arguments, **options)

    @property
    def suits_cells(self) -> bool:
        return self.ranks_cells or self.reads == "detection"

    @property
    def pools_cells(self) -> bool:
        """Whether it only adds up the counts of each group."""
        return self.reads == "counts" and "sample_key" not in self.takes

    def size_factors(self, given: object, dispersion: object) -> object:
        """With the default of a test that estimates them itself."""
        if given is not None or not self.estimates_dispersion:
            return given
        return "centred" if dispersion is None else "trimmed"

    def columns_for(self, size_factors: object, dispersion: object) -> list[str]:
        is_written = {N_CAPPED: dispersion is None, SHIFT: isinstance(size_factors, str) and size_factors == "centred"}
        return [name for name in self.columns if is_written.get(name, True)]


METHODS = {
    "fisher": Method(
        on_samples="fisher.of_detection", reads="detection", takes=("strata", "match_depth"), options=("size_factors",)
    ),
    "poisson": Method(on_samples="binomial.of_sums"),
    "negbinom": Method(
        on_samples="negbinom.negbinom",
        columns=("log2fc", STATISTIC, "dispersion", N_CAPPED, SHIFT, MEAN_COUNT),
        distributions=("negbinom", "nbmixture"),
        takes=("sample_key", "strata"),
        options=("dispersion", "size_factors", "outliers"),
        estimates_dispersion=True,
    ),
    "regression": Method(
        on_samples="regression.regression",
        columns=(
            "log2fc",
            "log2fc_low",
            "log2fc_high",
            LOG2FC_SE,
            STATISTIC,
            COMPARISON,
            "dispersion",
            SHIFT,
            MEAN_COUNT,
        ),
        distributions=("regression",),
        takes=("sample_key", "strata", "covariates"),
        options=("size_factors", "min_reads", "min_log2fc"),
        estimates_dispersion=True,
    ),
    "permutation": Method(
        on_samples="permutation.permutation",
        reads="values",
        takes=("sample_key", "strata", "match_depth"),
        options=("statistic", "max_permutations", "size_factors", "seed"),
    ),
    "wilcoxon": Method(
        on_samples="wilcoxon.wilcoxon",
        reads="values",
        takes=("sample_key", "strata", "match_depth"),
        options=("exact", "size_factors"),
        ranks_cells=True,
    ),
    "sign": Method(on_samples="wilcoxon.sign", reads="values", in_tools=False),
    "betabinom": Method(
        columns=("log2fc", "difference", "dispersion"), distributions=("betabinom", "bbmixture"), in_tools=False
    ),
    "attach": Method(columns=(), distributions=("points", "uniform"), in_tools=False),
}
