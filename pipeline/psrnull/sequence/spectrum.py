"""Periodic nulling: peaks in the null sequence's spectrum that a Markov chain would not make."""

from collections.abc import Iterable

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from psrnull._common.arrays import Floats, Ints, stretches
from psrnull.sequence.results import Spectrum

FALSE_ALARM = 0.01
_SHORTEST, _USUAL, _LONGEST = 16, 256, 8192  # segments, in rotations
_PADDING = 2
# A strict period makes a narrow peak and a loose one a broad peak: search in each of these widths.
_WIDTHS = (1, 9, 33)


class Periodogram:
    """The mean periodogram of segments of the scans. Gaps count as the segment's mean."""

    def __init__(self, scan: Ints, rotation: Ints) -> None:
        turn = rotation - rotation[np.searchsorted(scan, scan)]
        longest = int(turn.max()) + 1
        self.length = min(longest, int(np.clip(np.bincount(scan).max() // 4, _USUAL, _LONGEST)))
        segment, self._place = np.divmod(turn, self.length)
        self._segment = np.append(0, np.cumsum((np.diff(segment) != 0) | (np.diff(scan) != 0)))
        self._sizes = np.bincount(self._segment)
        self._size = 2 * fft.next_fast_len((_PADDING * self.length + 1) // 2)
        frequency = fft.rfftfreq(self._size)
        # A period must fit twice in a segment.
        self._kept = frequency >= 2 / self.length
        self.frequency = frequency[self._kept]

    @property
    def usable(self) -> bool:
        return bool(self._sizes.max() >= _SHORTEST)

    def __call__(self, values: Floats) -> Floats:
        means = np.bincount(self._segment, values) / self._sizes
        rows = np.zeros((self._sizes.size, self._size))
        rows[self._segment, self._place] = values - means[self._segment]
        transform = fft.rfft(rows)
        return (transform.real**2 + transform.imag**2).sum(axis=0)[self._kept] / values.size


def find_period(periodogram: Periodogram, values: Floats, simulated: Iterable[Floats]) -> Spectrum:
    """Judge the highest peak against the highest peaks of the simulated sequences."""
    frequency = periodogram.frequency
    powers = np.array([periodogram(values), *map(periodogram, simulated)]) + 1e-30
    expected = _smoothed(powers[1:].mean(axis=0), 3)
    excess, spread = _excess(powers / expected)
    heights = excess.max(axis=(0, 2))
    limit = float(np.quantile(heights[1:], 1 - FALSE_ALARM, method="higher"))
    period = sigma = None
    if heights[0] > limit:
        centre, width = _peak(frequency, powers[0] - expected, excess[:, 0].max(axis=0) > limit)
        period, sigma = 1 / centre, width / centre**2
    threshold = expected * (spread[0] + limit * spread[1]) ** 3
    p_value = float(np.mean(heights >= heights[0]))
    return Spectrum(frequency, powers[0], expected, threshold, FALSE_ALARM, p_value, period, sigma)


def _excess(ratios: Floats) -> tuple[Floats, Floats]:
    """Peak heights in standard deviations as (width, sequence, frequency).

    A cube root makes averaged powers nearly Gaussian. Also returns its mean and scatter unsmoothed.
    """
    roots = np.cbrt([_smoothed(ratios, width) for width in _WIDTHS])
    mean, sigma = (
        _smoothed(moment(roots[:, 1:], axis=1, keepdims=True), 5) for moment in (np.mean, np.std)
    )
    return (roots - mean) / (sigma + 1e-9), np.array([mean[0, 0], sigma[0, 0]])


def _smoothed(values: Floats, width: int) -> Floats:
    return uniform_filter1d(values, width, axis=-1, mode="mirror")


def _peak(frequency: Floats, surplus: Floats, significant: np.ndarray) -> tuple[float, float]:
    """The centre and half width of the significant peak with the most power.

    A harmonic can stand further above a red spectrum than its fundamental, but is never stronger.
    """
    near = _smoothed(significant.astype(float), _WIDTHS[1]) > 1e-6
    top = int(np.argmax(np.where(near, surplus, -np.inf)))
    inside = (_smoothed(surplus, 3) >= _smoothed(surplus, 3)[top] / 2) | (
        frequency == frequency[top]
    )
    first, stop = next(span for span in stretches(inside) if span[0] <= top < span[1])
    weights = np.maximum(surplus[first:stop], 1e-30)
    centre = float(np.average(frequency[first:stop], weights=weights))
    return centre, float(frequency[1] - frequency[0]) * (stop - first) / 2
