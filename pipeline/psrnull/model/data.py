"""Intensities in units of the noise, which is how every model sees them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.errors import InputError
from psrnull.model.binning import Bins, bin_values
from psrnull.model.noise import GAUSSIAN_NOISE, NoiseShape, noise_shape, paper_level, scan_levels
from psrnull.model.series import MIN_PULSES, Gaps, Series
from psrnull.model.verdict import shows_in_bright_pulses, shows_on_average

# Rounding removes the last bits, which depend on the input's units and would reroute the sampler.
_DECIMALS = 6
_LARGEST = 1e9  # times the noise; values are held within this, so that no density overflows
# The likelihood is evaluated on bins this wide near the noise. Above so many pulses they narrow,
# which keeps their bias well under the statistical error.
_BIN_WIDTH, _BINNED_PULSES = 0.15, 20_000
_FINE_BIN_WIDTH = 0.03  # for a single pulse's probability, in which errors do not average out
# The typical mean scales the priors, so no giant pulse or dip may set it. Values are held under so
# many times a quantile, which counts as at least so many sigmas, and above the lowest.
_GIANT, _BRIGHT_QUANTILE, _LEAST_BRIGHT, _LOWEST = 3, 0.99, 3.0, -5.0


@dataclass(frozen=True)
class Data:
    series: Series
    on: Floats
    off: Floats
    centre: Floats  # of each scan, in the input's units
    scale: Floats
    noise: NoiseShape

    def first(self, pulses: int) -> "Data":
        """So many on-pulse intensities from the start, with all that is known of the noise."""
        whole, some = self.series, slice(pulses)
        cut = {name: getattr(whole, name)[some] for name in ("on", "scan", "rotation", "position")}
        series = replace(whole, labels=whole.labels[: cut["scan"][-1] + 1], **cut)
        return replace(self, series=series, on=self.on[some])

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
        return shows_in_bright_pulses(self.on, self.off) and not shows_on_average(self.on, self.off)

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps.of(self.series.gap)

    @cached_property
    def starts(self) -> Ints:
        return self.series.starts

    @cached_property
    def longest_scan(self) -> int:
        """In rotations."""
        return int(np.add.reduceat(self.series.gap, self.starts[:-1]).max()) + 1

    @cached_property
    def bins(self) -> Bins:
        """Bins for the likelihood."""
        return bin_values(self.on, _BIN_WIDTH * min(1, (_BINNED_PULSES / self.on.size) ** 0.25))

    @cached_property
    def fine_bins(self) -> Bins:
        """Bins for the probabilities of single pulses."""
        return bin_values(self.on, _FINE_BIN_WIDTH)

    @cached_property
    def typical_mean(self) -> float:
        """The mean of all pulses, nulls included, with the giant ones held down."""
        return max(float(np.clip(self.on, _LOWEST, below_giants(self.on)).mean()), 0.0)

    @cached_property
    def log_jacobian(self) -> float:
        """What puts a log likelihood in units of the pooled noise, so that models compare."""
        pooled = paper_level(self.series.off)[1]
        return round(float(np.log(pooled / self.scale)[self.series.scan].sum()), _DECIMALS)


def below_giants(values: Floats) -> float:
    """A bound that only giant pulses pass."""
    return _GIANT * max(float(np.quantile(values, _BRIGHT_QUANTILE)), _LEAST_BRIGHT)


def pooled_data(series: Series) -> Data:
    """The paper's view: scans concatenated, with one Gaussian noise."""
    centre, scale = paper_level(series.off)
    if scale == 0:
        raise InputError(
            "Most off-pulse intensities are equal, so they do not measure the noise.",
            "Set zapped pulses to NaN, not to zero, and check the off-pulse window.",
        )
    ones = np.ones(series.labels.size)
    off = _rounded((series.off - centre) / scale)
    return _data(series, off, centre * ones, scale * ones, GAUSSIAN_NOISE)


def per_scan_data(series: Series) -> Data:
    """Each scan in units of its own noise, whose tails need not be Gaussian."""
    centre, scale, off = scan_levels(series.off, series.off_scan, series.labels.size)
    if not scale.all():
        raise InputError(
            f"The off-pulse intensities of scan {series.labels[np.argmin(scale)]} do not vary.",
            "Leave that scan out, or set its pulses to NaN.",
        )
    if off.size < MIN_PULSES // 2:
        raise InputError(
            "The scans differ in their noise, and are too short to measure it.",
            "Add longer scans, or put these in the same units.",
        )
    core, noise = noise_shape(_rounded(off))
    return _data(series, _rounded(off / core), centre, scale * core, noise)


def _data(series: Series, off: Floats, centre: Floats, scale: Floats, noise: NoiseShape) -> Data:
    on = _rounded((series.on - centre[series.scan]) / scale[series.scan])
    return Data(series, on, off, centre, scale, noise)


def _rounded(values: Floats) -> Floats:
    return np.round(np.clip(values, -_LARGEST, _LARGEST), _DECIMALS)
