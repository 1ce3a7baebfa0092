"""Random tested frames beside their exact p-values, for the tests of estimators and procedures."""

import numpy as np
import pandas as pd

import discfdr  # noqa: F401
from tests import oracle


def random_family(seed, alternative="two-sided"):
    """A tested frame of small tables, with its exact p-values and supports."""
    rng = np.random.default_rng(seed)
    n_a, n_b = rng.choice([2, 6, 10], (2, rng.integers(1, 25)))
    a, b = rng.binomial(n_a, rng.choice([0.2, 0.95], len(n_a))), rng.binomial(n_b, 0.2)
    frame = pd.DataFrame({"a": a, "b": b, "n_a": n_a, "n_b": n_b})
    distributions = [
        oracle.pvalues(oracle.hypergeom(x, y, i + j), alternative) for i, j, x, y in frame.to_numpy().tolist()
    ]
    tested = frame.discfdr.fisher("a", "b", totals=("n_a", "n_b"), alternative=alternative)
    return (
        tested,
        [distribution[i] for distribution, i in zip(distributions, a, strict=True)],
        [sorted(set(distribution.values())) for distribution in distributions],
    )
