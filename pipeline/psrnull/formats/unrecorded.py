"""Find from the profiles two things that DSPSR may have done, and that no header records.

A row may begin at a phase (its *cut*) other than bin 0. And a bin may have got no sample: DSPSR
then fills it with the mean of the profile's other bins, and it is called a *filled* bin here.
"""

import numpy as np

from psrnull._common.arrays import Bools, Floats, find_stretches
from psrnull.formats.archive import Archive
from psrnull.notices import Notice

_SLACK_BINS = 3  # the error allowed in each end of a stretch of filled bins

_PROBED_SUBINTS = 3  # rows, spread through the archive, that are searched for filled bins
_MIN_FILLED_SHARE = 0.03  # a row with a smaller fraction of filled bins counts as fully sampled
_STORED_STEPS = 2**16  # an archive stores each profile's range in 16 bits


def warn_of_cuts_off_zero(archive: Archive) -> tuple[Notice, ...]:
    """Warn if the subintegrations do not start at bin 0.

    `dspsr -c` without `-cepoch start` begins a row every period from the first sample, wherever in
    the profile that falls. The header does not say so, but the partial rotation at the end shows
    it: its data begin at the cut, and its filled bins all hold one value.

    Returns:
        One notice, or none if the cut is at bin 0 or the last row cannot show where it is.
    """
    missing_bins = (1 - archive.timing.turns[-1]) * archive.nbin
    channels = np.flatnonzero(archive.weights[-1])
    if not (2 * _SLACK_BINS < missing_bins < archive.nbin - _SLACK_BINS and channels.size):
        return ()
    profile = archive.read_total_intensity(archive.nsub - 1)[channels[channels.size // 2]]
    # The profile is repeated, so that a stretch across its end is found in one piece.
    flat_stretches = find_stretches(np.diff(np.tile(profile, 2)) == 0)
    start, stop = max(flat_stretches, key=lambda run: run[1] - run[0], default=(0, 0))
    edges = np.array([start, stop + 1]) % archive.nbin
    at_bin_zero = np.minimum(edges, archive.nbin - edges).min() <= _SLACK_BINS
    if at_bin_zero or abs(stop - start - missing_bins) > 2 * _SLACK_BINS:
        return ()
    return (
        Notice(
            "cuts_off_zero",
            f"The subintegrations of {archive.path.name} start at phase "
            f"{edges[1] / archive.nbin:.2f} and not at 0, as after `dspsr -c` without `-cepoch "
            "start`. If the pulse covers that phase, each intensity mixes two pulses, and the "
            "nulling fraction is too low. Otherwise the only effect is that times may be wrong by "
            "one rotation.",
        ),
    )


def find_filled_bins(profiles: Floats) -> Bools:
    """Find the bins that got no sample: those that equal their profile's mean in every channel.

    Args:
        profiles: Of shape (..., channel, bin). Their rounding to 16 bits and to single precision is
            allowed for.

    Returns:
        A mask of shape (..., bin).
    """
    mean = profiles.mean(axis=-1, keepdims=True, dtype=float)
    rounding = 2 * np.ptp(profiles, axis=-1, keepdims=True) / _STORED_STEPS + 4e-7 * np.abs(mean)
    return np.asarray(~(np.abs(profiles - mean) > rounding).any(axis=-2))


def measure_sampled_share(archive: Archive) -> float:
    """Measure the fraction of the bins that got a sample, in a fold with more bins than samples.

    Returns:
        The lowest fraction in a few whole rotations. It is 1 unless each of them has filled bins
        that are spread evenly through the profile.
    """
    rows = np.flatnonzero(archive.weights.any(axis=1) & ~(archive.timing.turns < 0.95))
    if rows.size < _PROBED_SUBINTS:
        return 1.0
    shares = []
    for row in rows[np.arange(1, _PROBED_SUBINTS + 1) * rows.size // (_PROBED_SUBINTS + 1)]:
        with np.errstate(all="ignore"):
            sampled = np.flatnonzero(~find_filled_bins(archive.read_total_intensity(int(row))))
        steps = np.diff(sampled)
        if sampled.size < 8 or sampled.size > (1 - _MIN_FILLED_SHARE) * archive.nbin:
            return 1.0
        # A real sample that happens to equal the mean doubles a step, so that much is allowed.
        if steps.max() > 2 * np.ceil(archive.nbin / sampled.size) or np.median(steps) > 64:
            return 1.0
        shares.append(sampled.size / archive.nbin)
    return min(shares)
