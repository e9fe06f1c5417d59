"""Gather channels into subbands, leaving out those that would spoil theirs.

Zapping after the fold can drop a subband, for one pulse or for all, but cannot take a channel
back out of it. So channels that are far noisier than their neighbours are found first. The
choice is made once for the scan and from off-pulse phases, so it treats nulls and bursts alike.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psrnull.arrays import Bools, Floats, Ints

SURVEY_BINS = 64

_DEFAULT_COUNT = 64
_SURVEY_CELLS = 2**21
_SECTORS = 16
_NEIGHBOURS = 16  # on each side
# Of variances. At twice its neighbours' a channel stops helping; this leaves room for uneven gain.
_NOISY_RATIO = 3.0
_NOISY_SIGMAS = 8.0
_NAMED = 10


@dataclass(frozen=True)
class Subbands:
    count: int
    used: Bools  # (channel,)

    @classmethod
    def of(cls, nchan: int, wanted: int | None) -> "Subbands":
        """By default up to 64, all of one width if the number of channels allows it."""
        even = (n for n in range(_DEFAULT_COUNT, _DEFAULT_COUNT // 4, -1) if nchan % n == 0)
        return cls(min(wanted or next(even, _DEFAULT_COUNT), nchan), np.ones(nchan, bool))

    @property
    def width(self) -> float:
        """In channels."""
        return len(self.used) / self.count

    @property
    def of_channel(self) -> Ints:
        return np.arange(len(self.used)) * self.count // len(self.used)

    def add(self, values: Floats) -> Floats:
        """Sum along the first axis, from channels to subbands."""
        firsts = np.searchsorted(self.of_channel, np.arange(self.count))
        return np.add.reduceat(values, firsts, dtype=float)

    def mean(self, values: Floats) -> Floats:
        return self.add(values) / np.bincount(self.of_channel)

    def survey_size(self, rotations: int) -> int:
        """How many of a scan's rotations to look through for noisy channels."""
        if self.width == 1:
            return 0
        affordable = _SURVEY_CELLS // (len(self.used) * SURVEY_BINS)
        return min(rotations, max(8, min(affordable, rotations // 4, 64)))

    def without_noisy(self, profiles: Floats, weights: Floats) -> tuple["Subbands", list[str]]:
        """Judge a survey: dedispersed (rotation, channel, bin) profiles, and their weights."""
        noisy = _noisy_channels(profiles, weights > 0)
        if not noisy.any():
            return self, []
        names = ", ".join(map(str, np.flatnonzero(noisy)[:_NAMED]))
        sentence = (
            f"{noisy.sum()} of {len(noisy)} channels were left out of their subbands for being "
            f"far noisier than their neighbours: {names}{' and more' * int(noisy.sum() > _NAMED)}."
        )
        return replace(self, used=~noisy), [sentence]


def _noisy_channels(profiles: Floats, live: Bools) -> Bools:
    nrot, nchan, nbin = profiles.shape
    nsector = min(_SECTORS, nbin)
    sectors = profiles[:, :, : nbin - nbin % nsector].reshape(nrot, nchan, nsector, -1)
    sectors = np.where(live[:, :, None, None], sectors, np.nan)
    with warnings.catch_warnings(action="ignore"):  # channels and bands without data give NaN
        quiet = sectors[:, :, _off_pulse(sectors.mean(axis=3))]
        # Slow interference is faint in one bin, but adds up over a window.
        fast, slow = quiet.reshape(nrot, nchan, -1), quiet.mean(axis=3)
        return _outliers(fast) | _outliers(slow)


def _off_pulse(sectors: Floats) -> Ints:
    """The fainter half of the phases, in the mean over all rotations and channels."""
    centred = sectors - sectors.mean(axis=2, keepdims=True)
    scaled = centred / np.sqrt(np.nanmean(centred**2, axis=(0, 2), keepdims=True))
    return np.argsort(np.nanmean(scaled, axis=(0, 1)))[: sectors.shape[2] // 2]


def _outliers(values: Floats) -> Bools:
    """The channels of (rotation, channel, phase) values that vary far more than those nearby."""
    variances = values.var(axis=2)
    freedom = np.isfinite(variances).sum(axis=0) * (values.shape[2] - 1)
    variance = np.nanmean(variances, axis=0)
    # The median of a sloping bandpass is its middle value, so the slope is not taken for noise.
    around = np.pad(np.where(variance > 0, variance, np.nan), _NEIGHBOURS, mode="reflect")
    typical = np.nanmedian(sliding_window_view(around, 2 * _NEIGHBOURS + 1), axis=1)
    limit = np.maximum(_NOISY_RATIO, 1 + _NOISY_SIGMAS * np.sqrt(2 / freedom))
    return np.asarray(variance > limit * typical)
