"""What DSPSR did that no header records: cuts away from bin 0, and bins that got no sample.

It fills such a bin with the mean of the profile's other bins.
"""

import numpy as np

from psrnull._common.arrays import Bools, Floats, stretches
from psrnull.formats.archive import Archive
from psrnull.notices import Notice

_SLACK_BINS = 3

_PROBED_SUBINTS = 3
_MIN_SHARE = 0.03
_LEVELS = 2**16  # in which a profile's range is stored


def notices_about_cuts(archive: Archive) -> tuple[Notice, ...]:
    """Notice when subintegrations do not start at bin 0.

    `dspsr -c` without `-cepoch start` cuts them every period from the first sample, wherever in the
    profile that falls. The header does not say so, but the partial rotation at the end shows it:
    its data begin at the cut, and the bins that got no sample all hold one value.
    """
    missing = (1 - archive.timing.turns[-1]) * archive.nbin
    channels = np.flatnonzero(archive.weights[-1])
    if not (2 * _SLACK_BINS < missing < archive.nbin - _SLACK_BINS and channels.size):
        return ()
    profile = archive.total_intensity(archive.nsub - 1)[channels[channels.size // 2]]
    filled = stretches(np.diff(np.tile(profile, 2)) == 0)
    start, stop = max(filled, key=lambda run: run[1] - run[0], default=(0, 0))
    edges = np.array([start, stop + 1]) % archive.nbin
    at_bin_zero = np.minimum(edges, archive.nbin - edges).min() <= _SLACK_BINS
    if at_bin_zero or abs(stop - start - missing) > 2 * _SLACK_BINS:
        return ()
    return (
        Notice(
            "cuts_off_zero",
            f"The subintegrations of {archive.path.name} start at phase "
            f"{edges[1] / archive.nbin:.2f}, as after `dspsr -c` without `-cepoch start`. If the "
            "pulse lies across that phase, each intensity mixes two pulses and NF is too low; "
            "elsewhere, times may be a rotation out.",
        ),
    )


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
