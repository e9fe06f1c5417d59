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
class Spectrum:
    """The power spectrum of the null sequence, against the fitted Markov model."""

    frequency: Floats  # cycles per rotation
    power: Floats
    expected: Floats  # the Markov model's mean
    threshold: Floats  # which it exceeds anywhere with probability `false_alarm`
    false_alarm: float
    p_value: float  # of the most significant peak, allowing for the search
    period: float | None  # None unless a peak passes the threshold
    period_sigma: float | None  # the peak's half width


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
