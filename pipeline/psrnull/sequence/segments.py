"""Cut scans into segments of consecutive rotations, on which Fourier transforms can be taken."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from psrnull._common.arrays import Floats, Ints

Numbers = NDArray[np.inexact[Any]]  # real or complex

_AT_ONCE = 8192  # rotations, which bounds the memory
_TAMED = 0.95  # the quantile at which a pulse's departure from the mean is held


@dataclass(frozen=True)
class Times:
    """When the used pulses came, in order."""

    scan: Ints
    rotation: Ints

    def __getitem__(self, pulses: slice) -> "Times":
        return Times(self.scan[pulses], self.rotation[pulses])

    def in_scan(self) -> tuple[Ints, Ints]:
        """For each pulse, the rotations since its scan began, and those that the scan spans."""
        first, stop = (np.searchsorted(self.scan, self.scan, side) for side in ("left", "right"))
        turn = self.rotation - self.rotation[first]
        return turn, turn[stop - 1] + 1


@dataclass(frozen=True)
class Batch:
    """Some whole segments."""

    pulses: slice
    segment: Ints  # of each pulse, counted from the batch's first
    place: Ints  # of each pulse in its segment
    spans: Ints  # of each segment, in rotations

    def spread(self, values: Numbers) -> Numbers:
        """(segment, column, rotation) from (pulse,) or (pulse, column), with 0 in the gaps."""
        columns = values.reshape(len(values), -1)
        grid = np.zeros((self.spans.size, columns.shape[1], self.spans.max()), values.dtype)
        grid[self.segment, :, self.place] = columns
        return grid

    def centred(self, values: Numbers, weights: Floats, tamed: bool = False) -> Numbers:
        """Spread, less each segment's weighted mean, and weighted.

        Once `tamed`, a few giant pulses cannot drown a cycle that all the others share.
        """
        grid, weight = self.spread(values), self.spread(weights.astype(values.real.dtype))
        share = weight / np.maximum(weight.sum(axis=2, keepdims=True), 1e-9)
        grid = weight * (grid - np.sum(share * grid, axis=2, keepdims=True))
        if tamed:
            sizes = np.abs(grid)
            counted = sizes[self.segment, :, self.place][weights >= weights.mean() / 2]
            limit = np.quantile(counted[:: len(counted) // 512 + 1], _TAMED, axis=0)[:, None]
            limit = limit.astype(sizes.dtype) + 1e-20
            grid *= limit / np.maximum(sizes, limit)
            grid -= share * grid.sum(axis=2, keepdims=True)
        return grid


class Segments:
    """Each scan in equal parts of about `length` rotations, or of the typical scan if less."""

    def __init__(self, times: Times, length: float) -> None:
        turn, span = times.in_scan()
        parts = np.maximum(np.rint(span / min(length, np.median(span))), 1)
        spans = np.ceil(span / parts).astype(np.int64)
        part, self._place = np.divmod(turn, spans)
        fresh = np.append(True, (np.diff(part) != 0) | (np.diff(times.scan) != 0))
        self._segment = np.cumsum(fresh) - 1
        self._starts = np.append(np.flatnonzero(fresh), fresh.size)
        self._spans = spans[fresh]
        self.typical = int(np.median(spans))
        # Padded to twice the length, so that no peak falls between the frequencies.
        self.size = 2 * fft.next_fast_len(int(spans.max()))

    def __iter__(self) -> Iterator[Batch]:
        count = self._spans.size
        for first, stop in pairwise([*range(0, count, 2 * _AT_ONCE // self.size + 1), count]):
            pulses = slice(self._starts[first], self._starts[stop])
            segment = self._segment[pulses] - first
            yield Batch(pulses, segment, self._place[pulses], self._spans[first:stop])


def squared(values: Numbers) -> Floats:
    return values.real**2 + values.imag**2
