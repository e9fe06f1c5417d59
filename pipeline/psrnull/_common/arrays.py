"""Array types, and the robust statistics that every stage needs."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_SORTED_AT_ONCE = 2**20
_MAD_TO_SIGMA = 1.482602218505602


def median(values: Floats, axis: int | None = None, keepdims: bool = False) -> Any:
    """As NumPy's, by sorting, which is vectorised and several times faster than its selection."""
    if values.size == 0:
        return np.median(values, axis, keepdims=keepdims)
    if axis is None:
        values, axis = values.ravel(), 0
    ordered = np.moveaxis(values, axis, -1).copy()
    ordered.sort()
    count = ordered.shape[-1]
    middle = ordered[..., (count - 1) // 2 : count // 2 + 1].mean(axis=-1)
    middle = np.where(np.isnan(ordered[..., -1]), np.nan, middle)
    return np.expand_dims(middle, axis) if keepdims else middle[()]


def nanmedian(values: Floats, axis: int) -> Floats:
    """The same of the values that are numbers, with the axis kept."""
    ordered = np.sort(values, axis)
    count = np.sum(~np.isnan(ordered), axis, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, np.maximum(index, 0), axis)
        for index in ((count - 1) // 2, count // 2)
    )
    return (low + high) / 2


def robust_sigma(values: Floats, axis: int | None = None) -> Any:
    """The standard deviation of Gaussian values, from their median absolute deviation."""
    centre = median(values, axis, keepdims=axis is not None)
    return _MAD_TO_SIGMA * median(np.abs(values - centre), axis)


def step_noise(values: Floats, axis: int | None = None) -> Any:
    """White noise from the steps along the last axis, which a pulse or a baseline hardly changes.

    `axis` is -1 for a value for each row, or None for one in all.
    """
    steps = np.diff(values)
    sigma = robust_sigma(steps, axis)
    # Coarsely quantised data can have a median step of zero.
    return np.where(sigma > 0, sigma, np.abs(steps).mean(axis)) / math.sqrt(2)


def running_median(values: Floats, half: int) -> Floats:
    """Over each value and `half` on either side, mirrored at the ends."""
    windows = sliding_window_view(np.pad(values, half, "reflect"), 2 * half + 1)
    parts = np.array_split(windows, windows.size // _SORTED_AT_ONCE + 1)
    return np.concatenate([median(part, axis=1) for part in parts])


def stretches(mask: Bools) -> list[tuple[int, int]]:
    """The start and the end (exclusive) of each stretch of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def index_ranges(mask: Bools) -> list[str]:
    """The true places as psrsh writes them, such as `3` and `40-45`."""
    return [f"{a}-{b - 1}" if b > a + 1 else str(a) for a, b in stretches(mask)]
