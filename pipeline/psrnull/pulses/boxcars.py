"""The search for a peak of unknown phase and width, which every stage that needs one shares.

A boxcar is the sum over some neighbouring bins. The search tries a ladder of widths, each at phases
that are a fraction of that width apart, and measures each width's noise from the data themselves,
since neighbouring bins need not be independent.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, robust_sigma

_WIDTH_STEP = 1.6  # from one width to the next; less would lose less S/N, and be slower
_STARTS_PER_WIDTH = 3  # the phases that are tried within one width
_NOISE_PULSES = 400  # that are enough to measure a width's noise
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
        from psrnull.pulses.kernels import above_flanks  # loads numba

        return above_flanks(self.cumulative.astype(np.float32, copy=False), starts, width, flank).T

    def _until(self, edges: Ints) -> Floats:
        turns, bins = np.divmod(edges, self._nbin)
        sums = self.cumulative[bins]
        wrapped = np.flatnonzero(turns)
        sums[wrapped] += np.multiply.outer(turns[wrapped].astype(sums.dtype), self.cumulative[-1])
        return sums


def ladder_of_widths(widest: float, narrowest: int = 1, step: float = _WIDTH_STEP) -> list[int]:
    """The widths to try, in bins. The first is always there."""
    count = int(np.log(max(widest / narrowest, 1)) / np.log(step) + 1e-9) + 1
    return np.unique(np.rint(narrowest * step ** np.arange(count)).astype(int)).tolist()


def place_boxcars(
    within: Bools, width: int, wrap: bool = True, starts_per_width: int = _STARTS_PER_WIDTH
) -> Ints:
    """The first bins of the boxcars to try, each of which lies wholly in the bins `within`.

    Without `wrap`, none runs from the row's end into its start.
    """
    starts = np.arange(0, within.size, max(width // starts_per_width, 1))
    if not wrap:
        starts = starts[starts + width <= within.size]
    return starts[Boxcars(within.astype(float))(starts, width) == width]


class Trial(NamedTuple):
    """The boxcars of one width."""

    width: int
    starts: Ints
    sigmas: Floats  # (pulse, start): each sum over its noise


class BestBoxcars(NamedTuple):
    """The most significant boxcar of each pulse."""

    start: Ints
    width: Ints
    sigmas: Floats


@dataclass(frozen=True)
class BoxcarSearch:
    """The widths to try, and the noise of each."""

    noise: dict[int, float]  # of a boxcar's sum, by its width in bins
    # If not 0, each boxcar is held against flanks of so many times its width. That makes it blind
    # to the baseline, and to a much wider pulse.
    flank_widths: int = 0
    wrap: bool = True  # whether a boxcar may run from a row's end into its start
    starts_per_width: int = _STARTS_PER_WIDTH

    @classmethod
    def measure_noise(
        cls,
        rows: Floats,
        widths: Sequence[int],
        quiet: Bools,
        flank_widths: int = 0,
    ) -> "BoxcarSearch":
        """Measure each width's noise in the `quiet` bins of (pulse, bin) rows.

        A width that does not fit into those bins is dropped.
        """
        unscaled = cls(dict.fromkeys(widths, 1.0), flank_widths)
        trials = unscaled.try_widths(rows[:: len(rows) // _NOISE_PULSES + 1], quiet)
        noise = {trial.width: float(robust_sigma(trial.sigmas) or np.inf) for trial in trials}
        return cls(noise, flank_widths)

    def try_widths(self, rows: Floats, within: Bools) -> Iterator[Trial]:
        """Yield the boxcars of each width that fits into the bins `within`."""
        boxcars = Boxcars(rows)
        for width, noise in self.noise.items():
            if not (starts := place_boxcars(within, width, self.wrap, self.starts_per_width)).size:
                continue
            if self.flank_widths:
                sums = boxcars.above_flanks(starts, width, self.flank_widths * width)
            else:
                sums = boxcars(starts, width)
            sums /= noise
            yield Trial(width, starts, sums)

    def find_best(self, rows: Floats, within: Bools) -> BestBoxcars:
        """Find each pulse's highest boxcar in the bins `within`."""
        best = BestBoxcars(
            np.zeros(len(rows), int), np.zeros(len(rows), int), np.full(len(rows), -np.inf)
        )
        for first in range(0, len(rows), _SEARCHED_AT_ONCE):
            some = slice(first, first + _SEARCHED_AT_ONCE)
            for width, starts, sigmas in self.try_widths(rows[some], within):
                peaks = sigmas.max(axis=1)
                better = peaks > best.sigmas[some]
                best.start[some][better] = starts[sigmas[better].argmax(axis=1)]
                best.width[some][better] = width
                best.sigmas[some][better] = peaks[better]
        return best

    def find_peaks_in(self, rows: Floats, stretches: Ints) -> Floats:
        """The highest S/N of a boxcar whose middle lies in each of some stretches of bins.

        `stretches` is (stretch, bin number), and the result is (pulse, stretch).
        """
        nbin, peaks = rows.shape[1], []
        for some in np.array_split(rows, len(rows) // _SEARCHED_AT_ONCE + 1):
            highest = np.full(some.shape, -np.inf, np.float32)
            for width, starts, sigmas in self.try_widths(some, np.ones(nbin, bool)):
                middles = (starts + width // 2) % nbin
                highest[:, middles] = np.maximum(highest[:, middles], sigmas)
            peaks.append(highest[:, stretches].max(axis=2))
        return np.concatenate(peaks)
