"""The search for a peak of unknown phase and width, which every stage that needs one shares.

A boxcar is the sum over some neighbouring bins. The search tries a ladder of widths, each at phases
that are a fraction of that width apart, and measures each width's noise from the data themselves,
since neighbouring bins need not be independent.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, robust_sigma

_WIDTH_STEP = 1.6  # from one width to the next; less would lose less S/N, and be slower
_STARTS_PER_WIDTH = 3  # the phases that are tried within one width
_NOISE_PULSES = 300  # that are enough to measure a width's noise
_ROWS_AT_ONCE = 200  # which stay in the cache while they are transposed
_SEARCHED_AT_ONCE = 1000  # rows, which bounds the memory


class Boxcars:
    """Sums of rows over arcs of up to two turns, from one cumulative sum."""

    def __init__(self, data: Floats) -> None:
        # Bins come first, so that picking some of them copies whole stretches of memory.
        self._nbin = data.shape[-1]
        self.cumulative = np.zeros((self._nbin + 1, *data.shape[:-1]), data.dtype)
        if data.ndim == 1:
            self.cumulative[1:] = np.cumsum(data)
            return
        for first in range(0, len(data), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            self.cumulative[1:, rows] = np.cumsum(data[rows], axis=1).T

    def __call__(self, starts: Ints, width: int) -> Floats:
        sums = self._until(starts + width)
        sums -= self._until(starts)
        return sums.T

    def above_flanks(self, starts: Ints, width: int, flank: int) -> Floats:
        """Each arc's sum, less what the mean of the `flank` bins on either side would give it."""
        inner = self(starts, width)
        flanks = self(starts - flank, width + 2 * flank) - inner
        return inner - flanks * (width / (2 * flank))

    def _until(self, edges: Ints) -> Floats:
        turns, bins = np.divmod(edges, self._nbin)
        sums = self.cumulative[bins]
        wrapped = np.flatnonzero(turns)
        sums[wrapped] += np.multiply.outer(turns[wrapped].astype(sums.dtype), self.cumulative[-1])
        return sums


def ladder_of_widths(widest: float, narrowest: int = 1) -> list[int]:
    """The widths to try, in bins. The first is always there."""
    count = int(np.log(max(widest / narrowest, 1)) / np.log(_WIDTH_STEP)) + 1
    return np.unique(np.rint(narrowest * _WIDTH_STEP ** np.arange(count)).astype(int)).tolist()


def place_boxcars(within: Bools, width: int) -> Ints:
    """The first bins of the boxcars to try, each of which lies wholly in the bins `within`."""
    starts = np.flatnonzero(within)[:: max(width // _STARTS_PER_WIDTH, 1)]
    return starts[Boxcars(within.astype(float))(starts, width) == width]


class Trial(NamedTuple):
    """The boxcars of one width."""

    width: int
    starts: Ints
    sigmas: Floats  # (pulse, start): each sum over its noise


class BoxcarSearch:
    """A search whose noise is measured once, and which can then be applied to any rows."""

    def __init__(
        self, rows: Floats, widths: Sequence[int], quiet: Bools, flank_widths: int = 0
    ) -> None:
        """Measure the noise.

        Args:
            rows: Pulses without their baselines, of shape (pulse, bin).
            widths: In bins. One that does not fit into the quiet bins is dropped.
            quiet: The bins that hold only noise.
            flank_widths: If not 0, each boxcar is held against flanks of so many times its width,
                which makes it blind to the baseline and to a much wider pulse.
        """
        self._flank_widths = flank_widths
        sample = Boxcars(rows[:: len(rows) // _NOISE_PULSES + 1])
        self.noise = {
            width: float(robust_sigma(self._sum(sample, starts, width)) or np.inf)
            for width in widths
            if (starts := place_boxcars(quiet, width)).size
        }

    def try_widths(self, rows: Floats, within: Bools) -> Iterator[Trial]:
        """Yield the boxcars of each width that fits into the bins `within`."""
        boxcars = Boxcars(rows)
        for width, noise in self.noise.items():
            if (starts := place_boxcars(within, width)).size:
                yield Trial(width, starts, self._sum(boxcars, starts, width) / noise)

    def _sum(self, boxcars: Boxcars, starts: Ints, width: int) -> Floats:
        if self._flank_widths:
            return boxcars.above_flanks(starts, width, self._flank_widths * width)
        return boxcars(starts, width)


class BestBoxcars(NamedTuple):
    """The most significant boxcar of each pulse."""

    start: Ints
    width: Ints
    sigmas: Floats


def find_best_boxcars(rows: Floats, widths: Sequence[int], flank_widths: int) -> BestBoxcars:
    everywhere = np.ones(rows.shape[1], bool)
    search = BoxcarSearch(rows, widths, everywhere, flank_widths)
    best = BestBoxcars(*np.zeros((2, len(rows)), int), np.full(len(rows), -np.inf))
    for first in range(0, len(rows), _SEARCHED_AT_ONCE):
        for width, starts, sigmas in search.try_widths(
            rows[first : first + _SEARCHED_AT_ONCE], everywhere
        ):
            peaks = sigmas.max(axis=1)
            better = np.flatnonzero(peaks > best.sigmas[first : first + len(peaks)])
            best.start[first + better] = starts[sigmas.argmax(axis=1)[better]]
            best.width[first + better] = width
            best.sigmas[first + better] = peaks[better]
    return best
