"""One study in both containers, for the tests of sheets as people type them."""

import anndata
import numpy as np
import pandas as pd

from discfdr import tl
from tests._design.test_designs import COUNTS, SAMPLES, run
from tests._methods.test_regression import DRUG, RESULTS


def assert_same(found, wanted):
    np.testing.assert_allclose(found[RESULTS], wanted[RESULTS], rtol=1e-6, atol=1e-8)


def bulk(samples=SAMPLES):
    return anndata.AnnData(COUNTS.T.to_numpy(), samples.drop(columns="pair"))


def in_frame(adata, key):
    """With `obs` as the sample sheet, so that a remedy can be pasted for either container."""
    return run(adata.obs, f"~ {key} + drug")


def in_obs(adata, key):
    return tl.compare_groups(adata, *DRUG, test="regression", covariates=key, copy=True).var


def paste(message, adata):
    """Runs the line of code that ends the message."""
    exec(str(message).rpartition("run: ")[2], {"adata": adata, "samples": adata.obs, "pd": pd})
