"""The period of a peak, with an error from the scatter between independent pieces of the data.

A peak's width says how loose a cycle is, not how well its mean period is known. The scatter
holds for strict and wandering cycles alike.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtr, stdtrit

from psrnull._common.arrays import Floats
from psrnull.sequence.peaks import Peak
from psrnull.sequence.segments import Batch, Numbers, Segments, Times, squared

_PIECES = 12
_FEWEST_CYCLES = 2.5  # in a piece
_LONGEST_PIECE = 1024  # rotations, unless that is too few cycles
_GRID = np.linspace(-4, 4, 161)  # frequencies around a peak, in units of its reach


class Frequency(NamedTuple):
    """In cycles per rotation."""

    value: float
    scatter: float  # the standard error, which is itself uncertain
    freedom: float  # the degrees of freedom behind it

    @property
    def period(self) -> float:
        return 1 / self.value

    @property
    def period_sigma(self) -> float:
        return one_sigma(self.scatter, self.freedom) / self.value**2


def one_sigma(scatter: float, freedom: float) -> float:
    """Half the 68% interval, by Student's t."""
    return float(scatter * stdtrit(freedom, ndtr(1)))


def pieces_for(times: Times, peak: Peak) -> Segments:
    length = min(times.scan.size / _PIECES, _LONGEST_PIECE)
    return Segments(times, max(length, _FEWEST_CYCLES / peak.frequency, 8))


def reach_of(peak: Peak, pieces: Segments) -> float:
    """How far the peak extends to either side in the spectrum of a piece."""
    return float(np.hypot(peak.bandwidth / 2, 0.5 / pieces.typical))


def tapered(batch: Batch, grid: Numbers) -> Numbers:
    """With soft ends, so that red noise and a cycle's mirror image do not pull its peak."""
    along = np.minimum((np.arange(grid.shape[2]) + 0.5) / batch.spans[:, None, None], 1)
    return grid * np.sqrt(np.sin(np.pi * along)).astype(grid.real.dtype)


def measure_frequency(
    times: Times, series: Numbers, weights: Floats, peak: Peak, tamed: bool = False
) -> Frequency:
    """Where the pieces' mean spectrum, smoothed to the peak's width, stands highest."""
    pieces = pieces_for(times, peak)
    reach, lags = reach_of(peak, pieces), np.arange(pieces.size // 2)
    frequency = peak.frequency + reach * _GRID
    window = np.exp(-0.5 * (np.pi * peak.bandwidth * lags) ** 2) * np.where(lags, 2, 1)
    waves = window[:, None] * np.exp(-2j * np.pi * np.outer(lags, frequency))
    parts = []
    for batch in pieces:
        grid = tapered(batch, batch.centred(series[batch.pulses], weights[batch.pulses], tamed))
        correlation = fft.ifft(squared(fft.fft(grid[:, 0], pieces.size)))[:, : lags.size]
        parts.append((correlation @ waves).real)
    spectra = _without_slope(np.concatenate(parts), frequency)

    total, step = spectra.sum(axis=0), frequency[1] - frequency[0]
    allowed = (np.abs(_GRID) <= 1.5) & (frequency > peak.frequency / 2)
    top = int(np.argmax(np.where(allowed, total, -np.inf)))
    slopes = (spectra[:, top + 1] - spectra[:, top - 1]) / (2 * step)
    bends = (2 * spectra[:, top] - spectra[:, top + 1] - spectra[:, top - 1]) / step**2
    heights = np.maximum(spectra[:, top], 0) + 1e-300
    count = 1 / np.sum((heights / heights.sum()) ** 2)
    left = bends.sum() - bends
    if count < 2 or left.min() <= 0 or abs(slopes.sum()) > step * bends.sum():
        # One piece holds the whole peak, or it has no summit: only its extent is known.
        return Frequency(min(peak.frequency, 0.5), peak.bandwidth / 2, np.inf)
    value = frequency[top] + slopes.sum() / bends.sum()
    scatter = jackknife_error((slopes.sum() - slopes) / left)
    if 0.5 - value < reach:
        # The peak merges with its alias, whose pull is the same in every piece.
        scatter = max(scatter, reach / 2)
    return Frequency(float(min(value, 1 - value)), scatter, max(count, min(len(spectra), 4)) - 1)


def jackknife_error(without_each: Floats) -> float:
    return float(np.sqrt((without_each.size - 1) * without_each.var()))


def _without_slope(spectra: Floats, frequency: Floats) -> Floats:
    """Less the line between the peak's two sides, where there is room to see both."""
    if frequency[0] <= 0 or frequency[-1] >= 0.5:
        return spectra
    below, above = (spectra[:, side * _GRID > 3].mean(axis=1, keepdims=True) for side in (-1, 1))
    return spectra - (above - below) * _GRID / 7
