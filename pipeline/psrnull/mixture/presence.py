"""Whether there is a pulsar in the intensities at all, and in each scan."""

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.mixture.data import Data
from psrnull.mixture.series import MIN_PULSES

_CLIP = 4.0
_SEEN_SIGMAS, _SCAN_SIGMAS = 4.0, 3.0
_SEEN_LOG_EXCESS = 3.0


def emission_seen(data: Data) -> bool:
    """Whether the on-pulse window holds more than noise, on average or in a few bright pulses."""
    return _holds_emission(data.on, data.off, _SEEN_SIGMAS)


def empty_scans(data: Data) -> Bools:
    """The scans that show no pulsar, though they would have at its brightness in the others."""
    scans = np.split(data.on, data.starts[1:-1])
    sizes, means = np.diff(data.starts), np.array([np.minimum(on, _CLIP).mean() for on in scans])
    seen = np.array([_holds_emission(on, data.off, _SCAN_SIGMAS) for on in scans])
    if not seen.any():
        return seen
    shortfall = (np.average(means[seen], weights=sizes[seen]) - means) * np.sqrt(sizes)
    return ~seen & (sizes >= MIN_PULSES) & (shortfall > _SEEN_SIGMAS)


def _holds_emission(on: Floats, off: Floats, sigmas: float) -> bool:
    low, noise = np.clip(on, -_CLIP, _CLIP), np.clip(off, -_CLIP, _CLIP)
    # Noise in the on-pulse window shows below zero, and may exceed the off-pulse noise.
    variance = max(noise.var(), 2 * np.mean(np.minimum(low, 0.0) ** 2))
    if low.mean() - noise.mean() > sigmas * np.sqrt(variance / on.size + noise.var() / off.size):
        return True
    loudest = max(np.abs(off).max(), -on.min())
    return bool(np.log(on[on > loudest] / loudest).sum() > _SEEN_LOG_EXCESS)
