"""Gather channels into subbands, and leave out the noisy channels that would spoil a subband.

Zapping after the fold can drop a subband, for one pulse or for all, but cannot take a channel back
out of it. So channels that are far noisier than their neighbours are found first, in a *probe*: a
few rotations that are folded with every channel kept apart. The choice is made once for the scan
and from off-pulse phases, so it treats nulls and bursts alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.notices import Notice
from psrnull.rfi.channels import find_noisy_raw_channels

PROBE_BINS = 64  # the number of bins to which the probe's profiles are reduced

_DEFAULT_COUNT = 64  # the most subbands, unless the user asks for more
_PROBE_VALUES = 2**21  # the probe's rotations times channels times bins should not exceed this
_MAX_NAMED_CHANNELS = 10  # in the warning about noisy channels


@dataclass(frozen=True)
class Subbands:
    """A division of the channels into `count` subbands of neighbours, of nearly equal width."""

    count: int
    used: Bools  # (channel,); False for a channel that is left out of its subband

    @classmethod
    def divide_band(cls, nchan: int, wanted: int | None) -> "Subbands":
        """Divide `nchan` channels into subbands, with every channel in use.

        Args:
            nchan: The number of channels, which is also the most subbands there can be.
            wanted: The number of subbands. None chooses up to 64, all of one width if the number
                of channels allows it.
        """
        if wanted:
            count = wanted
        else:
            divisors = (n for n in range(_DEFAULT_COUNT, _DEFAULT_COUNT // 4, -1) if nchan % n == 0)
            count = next(divisors, _DEFAULT_COUNT)
        return cls(min(count, nchan), np.ones(nchan, bool))

    @property
    def width(self) -> float:
        """The mean number of channels in a subband, counting those that are left out."""
        return len(self.used) / self.count

    @property
    def of_channel(self) -> Ints:
        """The index of each channel's subband."""
        return np.arange(len(self.used)) * self.count // len(self.used)

    def sum_channels(self, values: Floats) -> Floats:
        """Sum (channel, ...) values within each subband, to (subband, ...). `used` is ignored."""
        firsts = np.searchsorted(self.of_channel, np.arange(self.count))
        return np.add.reduceat(values, firsts, dtype=float)

    def average_channels(self, values: Floats) -> Floats:
        """Average one value for each channel within each subband. `used` is ignored."""
        return self.sum_channels(values) / np.bincount(self.of_channel)

    def count_probe_rotations(self, rotations: int) -> int:
        """Choose how many of a scan's `rotations` to search for noisy channels.

        None are needed if each subband is one channel, which can still be zapped after the fold.
        """
        if self.width == 1:
            return 0
        affordable = _PROBE_VALUES // (len(self.used) * PROBE_BINS)
        return min(rotations, max(8, min(affordable, rotations // 4, 64)))

    def drop_noisy_channels(
        self, profiles: Floats, weights: Floats
    ) -> tuple["Subbands", list[Notice]]:
        """Leave out the channels that are far noisier than their neighbours in a probe.

        Args:
            profiles: Dedispersed profiles, of shape (rotation, channel, bin).
            weights: Of shape (rotation, channel). Profiles without weight are ignored.

        Returns:
            The subbands without those channels, and a notice that names them if there are any.
        """
        noisy = find_noisy_raw_channels(profiles, weights > 0)
        if not noisy.any():
            return self, []
        names = ", ".join(str(channel) for channel in np.flatnonzero(noisy)[:_MAX_NAMED_CHANNELS])
        if noisy.sum() > _MAX_NAMED_CHANNELS:
            names += " and more"
        notice = Notice(
            "noisy_channels",
            f"{noisy.sum()} of {len(noisy)} channels were left out of the fold, because they are "
            f"far noisier than their neighbours: {names}.",
        )
        return replace(self, used=~noisy), [notice]
