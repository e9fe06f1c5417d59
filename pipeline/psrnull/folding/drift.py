"""Notice a pulse that drifts in phase through a scan, as it does when the period is wrong."""

import math

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.formats.psrfits_writer import Subint
from psrnull.notices import Notice

_MAX_SEGMENTS = 128
_MIN_SEGMENTS = 8
_MAX_HARMONICS = 64
_OVERSAMPLING = 3
# The mean and the standard deviation of log(1 + x), for x exponential with mean 1.
_NOISE_MEAN, _NOISE_SIGMA = 0.5963, 0.4199
_DETECTED_SIGMAS = 7.0
_BETTER_SIGMAS = 3.0
_FILLED_SHARE = 0.75
_HARMLESS_TURNS = 0.01


class DriftMonitor:
    """Keeps the low harmonics of a scan's profile, in a fixed number of segments."""

    def __init__(self, rotations: int, nbin: int) -> None:
        self._rotations = rotations
        self._per_segment = math.ceil(rotations / _MAX_SEGMENTS)
        shape = (math.ceil(rotations / self._per_segment), min(_MAX_HARMONICS, (nbin - 1) // 2))
        self._harmonics = np.zeros(shape, complex)

    def add(self, index: int, subint: Subint) -> None:
        variance = subint.profiles.var(axis=1)
        live = (subint.weights > 0) & (variance > 0)
        if live.any():
            profile = np.average(subint.profiles[live], axis=0, weights=1 / variance[live])
            harmonics = np.fft.rfft(profile)[1 : 1 + self._harmonics.shape[1]]
            self._harmonics[index // self._per_segment] += harmonics

    def notices(self, period_s: float) -> list[Notice]:
        rate = _drift_per_segment(self._harmonics) / self._per_segment
        if abs(rate) * self._rotations < _HARMLESS_TURNS:
            return []
        return [
            Notice(
                "pulse_drifts",
                f"The pulse drifts by {rate * self._rotations:+.3f} turns through the scan, so "
                "fixed windows will miss some of it and count nulls that are not there: fold again "
                f"with a better predictor, or with a period near {period_s * (1 + rate):.9g} s.",
            )
        ]


def _drift_per_segment(harmonics: Floats) -> float:
    """The steady drift, in turns, that sharpens the summed profile; 0 if none clearly does.

    Under a drift r, harmonic k of the (segment, harmonic) array turns k r times a segment.
    """
    nsegment, nharmonic = harmonics.shape
    if nsegment < _MIN_SEGMENTS:
        return 0.0
    size = _OVERSAMPLING * nsegment
    power = np.abs(np.fft.fft(harmonics, size, axis=0)) ** 2
    # Against its own scatter, neither a red baseline nor one giant pulse makes a harmonic count.
    noise = np.median(power, axis=0) / math.log(2)
    # The logarithm favours a pulse, with many harmonics, over mains hum, with one.
    evidence = np.log1p(power / np.where(noise > 0, noise, np.inf)) - _NOISE_MEAN
    rates, orders = np.fft.fftfreq(size * nharmonic), np.arange(1, nharmonic + 1)
    along = evidence[np.rint(-size * np.outer(rates, orders)).astype(int) % size, orders - 1]
    sigmas = along.cumsum(axis=1) / (_NOISE_SIGMA * np.sqrt(orders))
    best, last = np.unravel_index(sigmas.argmax(), sigmas.shape)
    clear = sigmas[best, last] > max(_DETECTED_SIGMAS, sigmas[0].max() + _BETTER_SIGMAS)
    # Strong hum leaks into scattered harmonics, where a pulse fills nearly all up to its last.
    filled = np.mean(along[best, : last + 1] > _NOISE_SIGMA / 2) >= _FILLED_SHARE
    return float(rates[best]) if clear and filled else 0.0
