"""The loops of the search for emission. Arrays are (phase, pulse)."""

import numpy as np

from psrnull._common.arrays import Floats
from psrnull._common.compiled import compiled


@compiled
def mean_below_zero(signal: Floats, floor: float) -> Floats:
    """Of the values held between `floor` and zero."""
    means, lowest = np.empty(len(signal)), np.float32(floor)
    for index, values in enumerate(signal):
        total = np.float32(0)
        for i in range(values.size):
            total += min(max(values[i], lowest), np.float32(0))
        means[index] = total / values.size
    return means


@compiled
def scale_and_sum(signal: Floats, gains: Floats, clip: float, bright: float) -> Floats:
    """Scale and clip in place. Gives the sums, and those of the squares, of the values and of
    their excess over `bright`, as (values or excess, sum or squares, phase)."""
    moments, top, bar = np.empty((2, 2, len(signal))), np.float32(clip), np.float32(bright)
    for index, values in enumerate(signal):
        gain = np.float32(gains[index])
        total = squares = over = over_squares = np.float32(0)
        for i in range(values.size):
            value = values[i] = min(max(values[i] * gain, -top), top)
            excess = max(value - bar, np.float32(0))
            total += value
            squares += value * value
            over += excess
            over_squares += excess * excess
        moments[0, 0, index], moments[0, 1, index] = total, squares
        moments[1, 0, index], moments[1, 1, index] = over, over_squares
    return moments
