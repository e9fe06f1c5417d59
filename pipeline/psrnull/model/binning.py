"""Grids and bins that are fine beside the noise and coarse far from it. Units are the noise."""

from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Floats, Ints

# Spacing is even within about this many times the noise from zero, and geometric beyond.
_KNEE = 5.0


@dataclass(frozen=True)
class Bins:
    centre: Floats  # the mean of the values in each bin
    count: Floats
    index: Ints  # the bin of each value


def stretched_grid(low: float, high: float, width: float) -> Floats:
    """Points from below `low` to above `high`, `width` apart near zero, which is one of them."""
    step = width / _KNEE
    first, last = np.arcsinh(np.array([low, high]) / _KNEE) / step
    return _KNEE * np.sinh(step * np.arange(np.floor(first) - 1, np.ceil(last) + 2))


def bin_values(values: Floats, width: float) -> Bins:
    """Bin on the stretched grid, and again by rank, which resolves a narrow bright mode."""
    order = np.argsort(values)
    ordered = values[order]
    cell = np.floor(np.arcsinh(ordered / _KNEE) * _KNEE / width)
    rank = (np.arange(values.size) + 0.5) / values.size
    tier = np.floor(np.log(rank / (1 - rank)) / (2 * width))
    # Ranks split only the cells that have grown wide, and never equal values.
    split = (np.diff(tier) > 0) & (np.abs(ordered[1:]) > 2 * _KNEE) & (np.diff(ordered) > 0)
    index = np.empty(values.size, dtype=np.int64)
    index[order] = np.append(0, np.cumsum((np.diff(cell) > 0) | split))
    count = np.bincount(index).astype(float)
    return Bins(np.bincount(index, values) / count, count, index)
