"""Notice bins that got no sample. DSPSR fills them with the mean of the profile's other bins."""

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.formats.archive import Archive

_PROBED_SUBINTS = 3
_MIN_SHARE = 0.03
_LEVELS = 2**16  # in which a profile's range is stored


def filled_bins(profiles: Floats) -> Bools:
    """Of (..., channel, bin) values, the bins that hold their profile's mean in every channel."""
    mean = profiles.mean(axis=-1, keepdims=True, dtype=float)
    rounding = 2 * np.ptp(profiles, axis=-1, keepdims=True) / _LEVELS + 4e-7 * np.abs(mean)
    return np.asarray(~(np.abs(profiles - mean) > rounding).any(axis=-2))


def sampled_share(archive: Archive) -> float:
    """The share of the bins that got a sample, if the empty ones are spread evenly; else 1."""
    rows = np.flatnonzero(archive.weights.any(axis=1) & ~(archive.timing.turns < 0.95))
    if rows.size < _PROBED_SUBINTS:
        return 1.0
    shares = []
    for row in rows[np.arange(1, _PROBED_SUBINTS + 1) * rows.size // (_PROBED_SUBINTS + 1)]:
        with np.errstate(all="ignore"):
            sampled = np.flatnonzero(~filled_bins(archive.total_intensity(int(row))))
        steps = np.diff(sampled)
        if sampled.size < 8 or sampled.size > (1 - _MIN_SHARE) * archive.nbin:
            return 1.0
        # A sample that happens to equal the mean doubles a step.
        if steps.max() > 2 * np.ceil(archive.nbin / sampled.size) or np.median(steps) > 64:
            return 1.0
        shares.append(sampled.size / archive.nbin)
    return min(shares)
