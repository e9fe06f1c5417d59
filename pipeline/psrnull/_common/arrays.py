"""Array types, and the robust statistics that every stage needs."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
# Of str, or of objects that are: rows then share a text, and each takes 8 bytes however long it is.
Texts = NDArray[Any]

_SORTED_AT_ONCE = 2**20
_MAD_TO_SIGMA = 1.482602218505602


def median(values: Floats, axis: int | None = None, keepdims: bool = False) -> Any:
    """As NumPy's `nanmedian`, by sorting, which is vectorised and several times faster."""
    if values.size == 0:
        return np.median(values, axis, keepdims=keepdims)
    if axis is None:
        values, axis = values.ravel(), 0
    ordered = np.moveaxis(values, axis, -1).copy()
    ordered.sort()  # which puts NaN last
    size = ordered.shape[-1]
    middle = ordered[..., (size - 1) // 2 : size // 2 + 1].mean(axis=-1)
    if np.isnan(ordered[..., -1]).any():
        count = np.sum(~np.isnan(ordered), -1, keepdims=True)
        ends = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
        middle = np.take_along_axis(ordered, ends, -1).mean(axis=-1)
    return np.expand_dims(middle, axis) if keepdims else middle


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


def local_sums(values: Floats, starts: Ints, width: int) -> Floats:
    """Along the last axis, over the `width` pulses of its own scan that are nearest to each."""
    first, stop = (np.repeat(ends, np.diff(starts)) for ends in (starts[:-1], starts[1:]))
    low = np.maximum(np.minimum(np.arange(first.size) - width // 2, stop - width), first)
    totals = np.cumsum(np.insert(values, 0, 0.0, axis=-1), axis=-1)
    return totals[..., np.minimum(low + width, stop)] - totals[..., low]
