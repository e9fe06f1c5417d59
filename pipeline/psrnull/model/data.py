"""Intensities in units of the noise, which is how every model sees them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.errors import InputError
from psrnull.model.binning import Bins, bin_values
from psrnull.model.noise import (
    GAUSSIAN_NOISE,
    NoiseShape,
    fit_noise_shape,
    measure_noise_of_scans,
    measure_paper_noise,
)
from psrnull.model.series import MIN_PULSES, Gaps, Series
from psrnull.model.verdict import has_bright_pulses, has_mean_above_noise

# Rounding removes the last bits, which depend on the input's units and would reroute the sampler.
_DECIMALS = 6
_LARGEST = 1e9  # times the noise; values are held within this, so that no density overflows

_BIN_WIDTH = 0.15  # times the noise; the likelihood is evaluated on bins this wide near zero
# Above so many pulses the bins narrow, which keeps their bias well under the statistical error.
_BINNED_PULSES = 20_000
_FINE_BIN_WIDTH = 0.03  # for a single pulse's probability, in which errors do not average out

# The typical mean scales the priors, so no giant pulse or deep dip may set it.
_BRIGHT_QUANTILE = 0.99  # of the intensities, which stands for an ordinary bright pulse
_LEAST_BRIGHT = 3.0  # times the noise; that quantile counts as at least this
_GIANT = 3  # a giant pulse is more than this many times as bright as that
_LOWEST = -5.0  # times the noise; a deeper dip counts as this


@dataclass(frozen=True)
class NormalisedData:
    """A series of intensities, less the off-pulse mean and divided by the noise."""

    series: Series  # in the input's units
    on: Floats
    off: Floats
    centre: Floats  # the off-pulse mean of each scan, in the input's units
    scale: Floats  # the noise of each scan, in the input's units
    noise: NoiseShape

    def take_first_pulses(self, pulses: int) -> Self:
        """Keep so many on-pulse intensities from the start, and all that is known of the noise."""
        whole = self.series
        scan = whole.scan[:pulses]
        series = replace(
            whole,
            on=whole.on[:pulses],
            scan=scan,
            labels=whole.labels[: scan[-1] + 1],
            rotation=whole.rotation[:pulses],
            position=whole.position[:pulses],
        )
        return replace(self, series=series, on=self.on[:pulses])

    @property
    def has_neighbours(self) -> bool:
        """Whether any pulse follows another in its scan."""
        return self.on.size > self.series.labels.size

    @cached_property
    def is_given_null(self) -> Bools:
        """For each pulse, whether the user declares its scan to be null."""
        return np.isin(self.series.labels, self.series.null_scans)[self.series.scan]

    @cached_property
    def is_sporadic(self) -> bool:
        """Whether the pulsar shows only in a few bright pulses, and not in the mean."""
        return has_bright_pulses(self.on, self.off) and not has_mean_above_noise(self.on, self.off)

    @cached_property
    def gaps(self) -> Gaps:
        """The rotations from each pulse to the next, as the Markov model takes them."""
        return Gaps.sort_into_kinds(self.series.gap)

    @cached_property
    def starts(self) -> Ints:
        """The index of each scan's first pulse, and then the number of all pulses."""
        return self.series.starts

    @cached_property
    def longest_scan(self) -> int:
        """The length of the longest scan, in rotations."""
        return int(np.add.reduceat(self.series.gap, self.starts[:-1]).max()) + 1

    @cached_property
    def bins(self) -> Bins:
        """The bins of on-pulse intensity on which the likelihood is evaluated."""
        return bin_values(self.on, _BIN_WIDTH * min(1, (_BINNED_PULSES / self.on.size) ** 0.25))

    @cached_property
    def fine_bins(self) -> Bins:
        """Finer bins of on-pulse intensity, for the probabilities of single pulses."""
        return bin_values(self.on, _FINE_BIN_WIDTH)

    @cached_property
    def typical_mean(self) -> float:
        """The mean of all pulses, nulls included, with giant ones clipped. It is at least 0."""
        return max(float(np.clip(self.on, _LOWEST, find_giant_threshold(self.on)).mean()), 0.0)

    @cached_property
    def log_jacobian(self) -> float:
        """The term that puts a log likelihood in units of the noise of all scans together.

        With it, models compare whether or not each scan was put in its own units.
        """
        _, pooled_noise = measure_paper_noise(self.series.off)
        return round(float(np.log(pooled_noise / self.scale)[self.series.scan].sum()), _DECIMALS)


def find_giant_threshold(values: Floats) -> float:
    """Find the intensity that only giant pulses exceed. `values` are in units of the noise."""
    return _GIANT * max(float(np.quantile(values, _BRIGHT_QUANTILE)), _LEAST_BRIGHT)


def normalise_scans_together(series: Series) -> NormalisedData:
    """Put all scans in units of one Gaussian noise, as the paper does.

    Raises:
        InputError: If most off-pulse intensities are equal.
    """
    centre, scale = measure_paper_noise(series.off)
    if scale == 0:
        raise InputError(
            "Most off-pulse intensities are equal, so they do not measure the noise.",
            "Set zapped pulses to NaN, not to zero, and check the off-pulse window.",
        )
    ones = np.ones(series.labels.size)
    off = _clip_and_round((series.off - centre) / scale)
    return _make_data(series, off, centre=centre * ones, scale=scale * ones, noise=GAUSSIAN_NOISE)


def scale_to_scan_noise(series: Series) -> NormalisedData:
    """Put each scan in units of its own noise, whose tails need not be Gaussian.

    Raises:
        InputError: If a scan's off-pulse intensities do not vary, or too few measure the noise.
    """
    centre, scale, off = measure_noise_of_scans(series.off, series.off_scan, series.labels.size)
    if not scale.all():
        raise InputError(
            f"The off-pulse intensities of scan {series.labels[np.argmin(scale)]} do not vary.",
            "Leave that scan out, or set its pulses to NaN.",
        )
    if off.size < MIN_PULSES // 2:
        raise InputError(
            "The scans differ in their noise, and are too short to measure it.",
            "Add longer scans, or convert these scans to the same units.",
        )
    core_width, noise = fit_noise_shape(_clip_and_round(off))
    off = _clip_and_round(off / core_width)
    return _make_data(series, off, centre=centre, scale=scale * core_width, noise=noise)


def _make_data(
    series: Series, off: Floats, centre: Floats, scale: Floats, noise: NoiseShape
) -> NormalisedData:
    """Normalise the on-pulse intensities by each scan's `centre` and `scale`. `off` is already."""
    on = _clip_and_round((series.on - centre[series.scan]) / scale[series.scan])
    return NormalisedData(series=series, on=on, off=off, centre=centre, scale=scale, noise=noise)


def _clip_and_round(values: Floats) -> Floats:
    """Bound normalised intensities, and drop the last digits, which depend on the input's units."""
    return np.round(np.clip(values, -_LARGEST, _LARGEST), _DECIMALS)
