"""The modulation index of the bursts at each phase: their standard deviation over their mean."""

from collections.abc import Callable

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.sequence.segments import Segments

_BLOCK = 32  # rotations; the error allows for memory up to about this long
_FEWEST_BURSTS = 4  # in a segment
_FEWEST_BLOCKS = 4
_SIGNIFICANT = 3.0  # standard deviations, of both the mean and the variance


def modulation_index(
    segments: Segments,
    read: Callable[[slice], Floats],
    noise: Callable[[slice], Floats],
    p_burst: Floats,
    share_error: float,
) -> tuple[Floats, Floats]:
    """The index and its error, with NaN where it is not measured.

    `read` gives some pulses as (pulse, bin), and `noise` their noise's variance. Nulls add nothing
    to the sums of intensities or of their squares, so the probabilities only have to count the
    bursts, and no pulse is classified. `share_error` is the relative error of that count. Each
    segment has its own mean, which keeps slower scintillation out.
    """
    variance = power = np.zeros(1)
    moments = np.zeros((4, 1))
    blocks = 0.0
    for batch in segments:
        x, bursts = batch.spread(read(batch.pulses).astype(float)), p_burst[batch.pulses]
        weight, floor = batch.spread(bursts), batch.spread(noise(batch.pulses))
        kept = weight.sum(axis=(1, 2)) >= _FEWEST_BURSTS
        x, weight, floor = x[kept], weight[kept], floor[kept]
        # A segment that is mostly nulls has a noisy mean, so it counts for less.
        present = batch.spread(np.ones(bursts.size))[kept]
        trust = weight.sum(axis=2, keepdims=True) / present.sum(axis=2, keepdims=True)
        x, floor = x * np.sqrt(trust), floor * trust
        count, total, floors = (part.sum(axis=2, keepdims=True) for part in (weight, x, floor))
        mean, squares = total / count, x**2 - floor
        signal = (total**2 - floors) / count
        spread = (squares.sum(axis=2, keepdims=True) - signal) * count / (count - 1)
        variance = variance + spread.sum(axis=(0, 2))
        power = power + (signal - spread / count).sum(axis=(0, 2))
        # Each block's part in the errors of `power` and of `variance`.
        starts = np.arange(0, x.shape[2], min(_BLOCK, max(segments.typical // 4, 1)))
        in_power = 2 * mean * (x - mean * weight)
        in_variance = squares - mean**2 * weight - in_power
        a, b, n = (np.add.reduceat(part, starts, 2) for part in (in_power, in_variance, weight))
        # Deviations from a segment's own mean are too small by the block's share of it.
        a, n = a / np.sqrt(np.maximum(1 - n / count, 0.1)), n * trust
        moments = moments + np.sum([a * a, a * b, b * b, b * n], axis=(1, 3))
        blocks = blocks + np.array([n.sum(), np.sum(n * n)])
    with np.errstate(all="ignore"):
        bursts_in_all, squared_sizes = np.broadcast_to(blocks, 2)
        per_burst, square = variance / bursts_in_all, variance / power
        aa, ab, bb, bn = moments
        bb = bb - 2 * per_burst * bn + per_burst**2 * squared_sizes
        independent = bursts_in_all**2 / squared_sizes
        scatter = (bb - 2 * square * ab + square**2 * aa) * independent / (independent - 1)
        error = np.sqrt(scatter / power**2 + ((1 + square) * share_error) ** 2)
        seen = (power > _SIGNIFICANT * np.sqrt(aa)) & (square > _SIGNIFICANT * error)
        index = np.sqrt(np.where(seen & (independent >= _FEWEST_BLOCKS), square, np.nan))
        return index, error / (2 * index)
