"""Prints results that rest on compiled code. `make package` compares them after an upgrade and on a fresh install."""

import numpy as np
import pandas as pd

import discfdr

discfdr.settings.progress = False
rng, a, b = np.random.default_rng(0), ["a1", "a2", "a3"], ["b1", "b2", "b3"]
counts = pd.DataFrame(rng.negative_binomial(5, 0.3, (200, 6)), columns=a + b)
for tested in (counts.discfdr.negbinom(a, b), counts.discfdr.betabinom(a, b, totals=(100, 100))):
    print(tested.discfdr.pi0().discfdr.adjust()[["pvalue", "padj"]].to_csv())
