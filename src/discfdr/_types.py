"""Type aliases shared by all layers."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Numbers = Floats | Ints

Alternative = Literal["two-sided", "less", "greater", "central", "blaker", "absdist"]
Untestable = Literal["keep", "drop"]

Columns = Hashable | list[Any]
"""A column label, or a list of them."""

MAX_PERMUTATIONS = 50_000
"""The default number of arrangements: 9 against 9, 15 pairs, or 3 blocks of 5 treatments are enumerated."""

Pair = tuple[Columns, Columns]
"""A number or columns for ``a``, and the same for ``b``."""

Groups = Mapping[Any, Columns]
"""The columns of each group or block, by its label."""

Covariate = Any
"""A column label, a Series on the frame's index, or None."""

Estimator = str | Callable[..., Any] | Mapping[Any, float]
Pi0 = float | Estimator | None

Matrix = Any
"""Cells by genes: a numpy, scipy or dask array, or one of anndata's on disk. They share no type."""

SIZES = ("samples", "reference_samples", "cells", "reference_cells")
"""The columns of an overview that count each side."""
