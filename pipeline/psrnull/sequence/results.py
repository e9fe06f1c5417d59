"""What the analysis of the sequence of nulls returns. Lengths and periods are in rotations.

Per-pulse arrays have the input's length, with NaN where a pulse was zapped.
"""

from dataclasses import dataclass, field

from psrnull._common.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Estimate:
    """A posterior's median, half its 68% interval, and that interval."""

    value: float
    sigma: float
    low: float
    high: float


@dataclass(frozen=True)
class Runs:
    """A row for each null and burst, in time order. A run never spans a gap or two scans."""

    first: Ints  # index of its first pulse in the input
    last: Ints  # index of its last pulse, inclusive
    length: Ints
    null: Bools  # False for a burst
    censored: Bools  # it touches a gap or a scan's end, so the true run may be longer


@dataclass(frozen=True)
class Lengths:
    """The lengths of the uncensored nulls, or bursts, against the geometric distribution."""

    length: Ints  # 1, 2... up to the longest; empty if no run is uncensored
    observed: Ints  # runs of each length
    expected: Floats  # from geometric lengths seen through the same noise and gaps
    p_value: float | None  # None when there are too few runs to test


@dataclass(frozen=True)
class RunsTest:
    """The Wald-Wolfowitz test, on pulses classified each without its neighbours."""

    observed: int
    expected: float
    z: float  # negative when nulls cluster
    p_value: float  # two-sided


@dataclass(frozen=True)
class Cycle:
    """A significant peak in a spectrum, and its cause."""

    period: float
    sigma: float
    p_value: float  # allowing for the search
    origin: str  # "nulls", "bursts", "interference", "gaps", or "unclear": nulls or bursts


@dataclass(frozen=True)
class PeriodTrack:
    """The nulling period in successive epochs, which hold equally many pulses."""

    first: Ints  # index of each epoch's first pulse in the input
    last: Ints  # index of its last pulse, inclusive
    period: Floats  # NaN where the epoch has no significant peak
    period_sigma: Floats
    periods: Floats  # the axis of `power`, evenly spaced in the logarithm
    power: Floats  # (epoch, period); NaN where the epoch's scans are too short
    p_value: float | None  # of one period for all epochs; None if fewer than three show it


@dataclass(frozen=True)
class Spectrum:
    """The power spectrum of the null probabilities, and its peaks."""

    frequency: Floats  # cycles per rotation
    power: Floats  # averaged over `bandwidth`
    expected: Floats  # the continuum: the best fit that never rises, outside the peaks
    threshold: Floats  # above which `power` is a significant peak; NaN where none is sought
    false_alarm: float  # of the whole search
    p_value: float  # of the period's peak, or else of the best band that is not a peak
    period: float | None  # None unless the nulls themselves cause a significant peak
    period_sigma: float | None  # the error of the mean period
    bandwidth: float  # that of the period's peak, or else of the strongest
    p_values: Floats  # of the best band of any width at each frequency, allowing for the search
    # Over their usual levels: the part of the power that dimmed bursts cannot give, which may be
    # negative; and the power of a series that follows the bursts' brightness but not the nulls.
    nulls_alone: Floats
    bursts_alone: Floats
    others: tuple[Cycle, ...]  # the other significant peaks, strongest first
    track: PeriodTrack | None  # None without a period, or with too few cycles of it


@dataclass(frozen=True)
class Fluctuations:
    """How the bursts vary from pulse to pulse at each phase."""

    p3: float | None  # None without a significant feature that the bursts cause
    p3_sigma: float | None
    p2: float | None  # turns; positive if subpulses arrive ever later; None unless they drift
    p2_sigma: float | None
    p_value: float  # of the feature, or else of the best band that is not a peak
    drift_p_value: float | None  # None without a feature, or with too few cycles to test it
    false_alarm: float  # of the whole search
    others: tuple[Cycle, ...]  # the other significant peaks, strongest first
    bursts_only: bool  # False if no nulling is detected, so that every pulse counts
    phases: Floats = field(repr=False)  # turns
    profile: Floats = field(repr=False)  # with a peak of 1
    modulation_index: Floats = field(repr=False)  # NaN where it is not measured
    modulation_sigma: Floats = field(repr=False)
    frequency: Floats = field(repr=False)  # cycles per rotation, from 0
    # Both spectra are less the white noise, in units of the square of the mean burst's peak.
    lrfs: Floats = field(repr=False)  # (frequency, phase); its mean over frequency is a variance
    phase_frequency: Floats = field(repr=False)  # cycles per turn, or 1 / P2
    two_dimensional: Floats = field(repr=False)  # (frequency, phase frequency)
    searched: Floats = field(repr=False)  # the frequencies of `p_values`
    p_values: Floats = field(repr=False)  # of the best band at each, allowing for the search


@dataclass(frozen=True)
class NullSequence:
    """A two-state hidden Markov model of nulls and bursts, and what follows from it."""

    clustered: bool  # whether the evidence prefers it to independent pulses
    burst_to_null: Estimate  # probability per rotation
    null_to_burst: Estimate
    mean_null_length: Estimate
    mean_burst_length: Estimate
    long_term_null_fraction: Estimate  # its error allows for the few independent runs
    p_null: Floats = field(repr=False)  # per pulse, from the pulse and its neighbours
    runs: Runs = field(repr=False)  # of the fit's p_null above and below a half
    null_lengths: Lengths = field(repr=False)
    burst_lengths: Lengths = field(repr=False)
    runs_test: RunsTest
    spectrum: Spectrum | None = field(repr=False)  # None when every scan is too short
    warnings: tuple[str, ...]  # whole sentences
