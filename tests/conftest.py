import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import discfdr

os.environ.setdefault("MPLBACKEND", "agg")
SLOW_TESTS = {"none": slice(0), "all": slice(None), "odd": slice(0, None, 2), "even": slice(1, None, 2)}


def pytest_addoption(parser):
    parser.addoption("--download", action="store_true", help="take public data sets from discfdr.datasets")
    parser.addoption("--slow", choices=SLOW_TESTS, default="none", help="which of the tests marked slow to run too")


def pytest_collection_modifyitems(config, items):
    slow = [item for item in items if item.get_closest_marker("slow")]
    left_out = set(slow) - set(slow[SLOW_TESTS[config.getoption("slow")]])
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference results, which the repository does not hold."""
    folder = os.environ.get("DISCFDR_SHARED")
    if folder and Path(folder, "reference").is_dir():
        return Path(folder)
    reason = "DISCFDR_SHARED does not name the folder of data sets and reference results; see --download"
    return pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)


@pytest.fixture(scope="session")
def downloads(request):
    """Lets `discfdr.datasets` work: from the shared folder, or with --download from the network."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.config.getoption("download"):
            patch.setenv("DISCFDR_DATA", str(request.getfixturevalue("shared") / "data" / "original"))
        yield


@pytest.fixture(scope="session")
def tested(request):
    """Fisher's test on a public data set, by name."""

    def read(name):
        if request.config.getoption("download"):
            return getattr(discfdr.datasets, name)()
        return pd.read_csv(next((request.getfixturevalue("shared") / "data").glob(f"{name}.csv*")))

    def run(name):
        if name == "studies":
            return discfdr.datasets.studies().discfdr.fisher(
                "treated_events",
                "control_events",
                failures=("treated_none", "control_none"),
                alternative="less",
            )
        table = read(name)
        if name == "impc":
            failures = ("female_mutant_typical", "female_control_typical")
            return table.discfdr.fisher("female_mutant_atypical", "female_control_atypical", failures=failures)
        a, b, options = {
            "hiv": ("type_c", "type_b", {"totals": (73, 73)}),
            "amnesia": ("amnesia", "other", {"alternative": "greater"}),
            "lister": ("col0", "met13", {}),
            "arabidopsis": (list(table.columns[4:]), list(table.columns[1:4]), {}),
            "airway": (list(table.columns[2::2]), list(table.columns[1::2]), {}),
        }[name]
        with warnings.catch_warnings(action="ignore", category=discfdr.ReplicateWarning):  # summed on purpose
            return table.discfdr.fisher(a, b, **options)

    return run


@pytest.fixture
def counts():
    """Sparse 2 × 2 tables with signal, ties, untestable rows and two batches."""
    rng = np.random.default_rng(0)
    n_a, n_b = rng.integers(0, 25, (2, 120))
    return pd.DataFrame(
        {
            "a": rng.binomial(n_a, np.repeat([0.8, 0.15], [30, 90])),
            "b": rng.binomial(n_b, 0.15),
            "n_a": n_a,
            "n_b": n_b,
            "batch": rng.choice(["x", "y"], 120),
        },
        index=[f"site{i}" for i in range(120)],
    )


@pytest.fixture
def sites(counts):
    return counts.discfdr.fisher("a", "b", totals=("n_a", "n_b"))
