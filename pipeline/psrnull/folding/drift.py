"""Warn of a pulse that drifts in phase through a scan, as it does when the period is wrong."""

import math

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.formats.psrfits_writer import Subint
from psrnull.notices import Notice

_MAX_SEGMENTS = 128  # the most stretches of consecutive rotations into which a scan is summed
_MIN_SEGMENTS = 8  # with fewer, no drift is sought
_MAX_HARMONICS = 64  # the most Fourier harmonics that are kept of each segment's profile
_OVERSAMPLING = 3  # the transform along the segments is padded by this factor, for finer rates
# The mean and the standard deviation of log(1 + x), for x exponential with mean 1.
_NOISE_MEAN = 0.5963
_NOISE_SIGMA = 0.4199
_DETECTED_SIGMAS = 7.0  # the significance that the pulse must reach at the best rate of drift
_BETTER_SIGMAS = 3.0  # by this much the best rate must also beat a rate of zero
_FILLED_SHARE = 0.75  # the fraction of the summed harmonics that must each show some signal
_HARMLESS_TURNS = 0.01  # a smaller drift through the whole scan draws no warning


class DriftMonitor:
    """A running record of the pulse's phase through a scan, kept while the scan is folded.

    It sums the low harmonics of the profile in a limited number of segments of consecutive
    rotations, so its size does not grow with the scan.
    """

    def __init__(self, rotations: int, nbin: int) -> None:
        """Start an empty record for a scan of `rotations` rotations, each of `nbin` bins."""
        self._rotations = rotations
        self._per_segment = math.ceil(rotations / _MAX_SEGMENTS)
        shape = (math.ceil(rotations / self._per_segment), min(_MAX_HARMONICS, (nbin - 1) // 2))
        self._harmonics = np.zeros(shape, complex)

    def add(self, index: int, subint: Subint) -> None:
        """Add the rotation with this index in the scan to the harmonics of its segment.

        Its subbands are averaged with the inverse of their variances as weights.
        """
        variance = subint.profiles.var(axis=1)
        live = (subint.weights > 0) & (variance > 0)
        if live.any():
            profile = np.average(subint.profiles[live], axis=0, weights=1 / variance[live])
            harmonics = np.fft.rfft(profile)[1 : 1 + self._harmonics.shape[1]]
            self._harmonics[index // self._per_segment] += harmonics

    def list_warnings(self, period_s: float) -> list[Notice]:
        """Warn if the pulse drifts steadily, and give the period that would hold it still.

        Args:
            period_s: The period at which the scan was folded.
        """
        rate = _measure_drift_per_segment(self._harmonics) / self._per_segment
        if abs(rate) * self._rotations < _HARMLESS_TURNS:
            return []
        return [
            Notice(
                "pulse_drifts",
                f"The pulse drifts by {rate * self._rotations:+.3f} turns during the scan, so the "
                "folding period is slightly wrong. Pulses that drift out of the on-pulse window "
                "would be counted as nulls. The pulse would stay at one phase with a period near "
                f"{period_s * (1 + rate):.9g} s.",
            )
        ]


def _measure_drift_per_segment(harmonics: Floats) -> float:
    """Find the steady drift, in turns a segment, that makes the summed profile sharpest.

    `harmonics` has the shape (segment, harmonic). Under a drift r, harmonic k turns k * r times in
    a segment, so a Fourier transform along the segments tries all rates at once. The result is 0 if
    no rate is clearly better than none.
    """
    nsegment, nharmonic = harmonics.shape
    if nsegment < _MIN_SEGMENTS:
        return 0.0
    size = _OVERSAMPLING * nsegment
    power = np.abs(np.fft.fft(harmonics, size, axis=0)) ** 2
    # Each harmonic is judged against its own scatter, so that neither a slowly varying baseline nor
    # one giant pulse makes it count.
    noise = np.median(power, axis=0) / math.log(2)
    # The logarithm favours a pulse, with many harmonics, over mains hum, with one.
    evidence = np.log1p(power / np.where(noise > 0, noise, np.inf)) - _NOISE_MEAN
    rates = np.fft.fftfreq(size * nharmonic)
    orders = np.arange(1, nharmonic + 1)
    # For each (rate, harmonic), take the evidence at the frequency where that drift would put it.
    frequency_bins = np.rint(-size * np.outer(rates, orders)).astype(int) % size
    evidence_by_rate = evidence[frequency_bins, orders - 1]
    sigmas = evidence_by_rate.cumsum(axis=1) / (_NOISE_SIGMA * np.sqrt(orders))
    best_rate, last_harmonic = np.unravel_index(sigmas.argmax(), sigmas.shape)
    is_clear = sigmas[best_rate, last_harmonic] > max(
        _DETECTED_SIGMAS, sigmas[0].max() + _BETTER_SIGMAS
    )
    # Strong hum leaks into scattered harmonics, where a pulse fills nearly all up to its last.
    is_filled = (
        np.mean(evidence_by_rate[best_rate, : last_harmonic + 1] > _NOISE_SIGMA / 2)
        >= _FILLED_SHARE
    )
    return float(rates[best_rate]) if is_clear and is_filled else 0.0
