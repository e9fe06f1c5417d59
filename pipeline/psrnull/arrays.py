"""Array types, and the robust statistics that every stage needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_MAD_TO_SIGMA = 1.482602218505602


def robust_sigma(values: Floats, axis: int | None = None) -> Any:
    """The standard deviation of Gaussian values, from their median absolute deviation."""
    centre = np.median(values, axis=axis, keepdims=True)
    return _MAD_TO_SIGMA * np.median(np.abs(values - centre), axis=axis)


def stretches(mask: Bools) -> list[tuple[int, int]]:
    """The start and the end (exclusive) of each stretch of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]
