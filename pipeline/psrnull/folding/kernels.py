"""The loops that touch every sample."""

from typing import Any

from numpy import uintp
from numpy.typing import NDArray

from psrnull._common.arrays import Floats, Ints
from psrnull._common.compiled import compiled

# A tile's running sums stay in the processor's cache, and those of bytes fit in 16 bits.
TILE_SAMPLES = 256
TILE_COLUMNS = 1024
# Rows that are a power of two apart would compete for the same cache lines.
SUMS_SHAPE = (TILE_SAMPLES + 1, TILE_COLUMNS + 32)


@compiled
def translate(packed: NDArray[Any], table: NDArray[Any], out: NDArray[Any]) -> None:
    """Replace the leading bytes of each spectrum with their entries in a table."""
    for sample in range(out.shape[0]):
        source, target = packed[sample], out[sample]
        for index in range(len(target)):
            target[index] = table[source[index]]


@compiled
def _run_sums(tile: NDArray[Any], left: int, right: int, sums: NDArray[Any]) -> None:
    for sample in range(tile.shape[0]):
        values, before, after = tile[sample, left:right], sums[sample], sums[sample + 1]
        for index in range(len(values)):
            after[index] = before[index] + values[index]


@compiled
def accumulate(
    values: NDArray[Any],
    first_samples: Ints,
    scale: Floats,
    offset: Floats,
    subbands: Ints,
    weights: Floats,
    edges: Ints,
    cursors: Ints,
    sums: NDArray[Any],
    totals: Floats,
) -> None:
    """Add (sample, column) values to the (subband, bin) totals of consecutive rotations.

    A column is one channel of one polarisation, and `first_samples` is the dedispersed time of
    its first value. Bin b takes the samples from `edges[b]` up to `edges[b + 1]`, with `weights`
    of (column, rotation). `cursors` remembers the bin that each column has reached.

    Channels cross bin edges at different times. So time is summed first, in all channels at
    once, and a channel's share of a bin is the difference of two of its running sums.
    Indices are unsigned in the inner loop, which spares numba's test for negative ones.
    """
    nbin = totals.shape[1] // weights.shape[1]
    for top in range(0, values.shape[0], TILE_SAMPLES):
        tile = values[top : top + TILE_SAMPLES]
        for left in range(0, len(scale), TILE_COLUMNS):
            right = min(left + TILE_COLUMNS, len(scale))
            summed = False
            for column in range(left, right):
                origin = first_samples[column] + top
                start, end = max(origin, edges[0]), min(origin + len(tile), edges[-1])
                if start >= end:
                    continue
                if not summed:
                    _run_sums(tile, left, right, sums)
                    summed = True
                place = cursors[column]
                while edges[place + 1] <= start:
                    place += 1
                cursors[column] = place
                while start < end:
                    rotation = place // nbin
                    stop = min(edges[(rotation + 1) * nbin], end)
                    weight = weights[column, rotation]
                    if weight > 0:
                        gain, level = weight * scale[column], weight * offset[column]
                        subband, lane = uintp(subbands[column]), uintp(column - left)
                        before = float(sums[uintp(start - origin), lane])
                        while start < stop:
                            edge = min(edges[uintp(place + 1)], stop)
                            after = float(sums[uintp(edge - origin), lane])
                            share = gain * (after - before) + level * (edge - start)
                            totals[subband, uintp(place)] += share
                            start, before, place = edge, after, place + 1
                        cursors[column] = place - 1
                    start, place = stop, (rotation + 1) * nbin
