"""What a fit returns.

Per-pulse arrays have the input's length, with NaN where a pulse was zapped. Mixture components
are in order of brightness, and from two on the first is the null. Each emitting one is a *level*,
which outputs call a "mode". NF is the nulling fraction, and "the paper" is Kaplan et al. (2018).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Floats
from psrnull._common.null_prior import NullPrior
from psrnull.model.data import NormalisedData
from psrnull.model.optimise import Optimum
from psrnull.model.posterior import AveragePosterior
from psrnull.model.scans.selection import ScanSelection
from psrnull.model.verdict import Verdict, decide_verdict
from psrnull.notices import Notice, list_texts

ONE_SIGMA = (0.158655, 0.5, 0.841345)  # the quantiles of a median and its 68% interval
LIMIT_QUANTILE = 0.95  # the confidence of an upper limit, as is customary
ONE_SIDED_95 = 1.645  # standard deviations, at that quantile of a Gaussian


@dataclass(frozen=True, repr=False)
class NullFraction:
    """The nulling fraction (NF) of these data, as a number from 0 to 1.

    The interval includes the counting (binomial) error that comes from the limited number of
    pulses. All the numbers assume that the pulsar nulls, so check the fit's `verdict` before you
    quote one.

    Attributes:
        value: The estimate of NF, which is the median of its posterior.
        map: NF at the best point that was found for the best model (maximum a posteriori).
        sigma: The error of NF, which is half the width of the 68% interval.
        low: The lower end of the 68% interval, which is the 16th percentile.
        high: The upper end of the 68% interval, which is the 84th percentile.
        upper_limit: The 95% upper limit, which is the 95th percentile.
        detected: True if the verdict is "detected".
    """

    value: float
    map: float
    sigma: float
    low: float
    high: float
    upper_limit: float
    detected: bool

    def __repr__(self) -> str:
        return f"<NullFraction {self.in_words()}>"

    def in_words(self) -> str:
        """Format NF as "29.7 ± 1.4%" if it is detected, and otherwise its limit as "under 0.4%".

        There is one decimal, or more if the error or the limit would else read 0. Where one error
        would reach past 0 or 100%, both sides of the interval are given.
        """
        error_or_limit = 100 * (self.sigma if self.detected else self.upper_limit)
        digits = max(1, -math.floor(math.log10(error_or_limit))) if error_or_limit > 0 else 1
        if not self.detected:
            return f"under {error_or_limit:.{digits}f}%"
        value, low, high = (round(100 * end, digits) for end in (self.value, self.low, self.high))
        if round(error_or_limit, digits) > round(min(value, 100 - value), digits):
            return f"{value:.{digits}f} +{high - value:.{digits}f}/−{value - low:.{digits}f}%"
        return f"{value:.{digits}f} ± {error_or_limit:.{digits}f}%"


def judge_null_fraction(
    draws: Floats, best: float, log_odds: float, unfit: bool = False, doubted: bool = False
) -> tuple[NullFraction, Verdict]:
    """Reduce the draws of NF to an estimate and a limit, and decide the verdict.

    Args:
        draws: Of the posterior of NF, given that the pulsar nulls.
        best: NF at the posterior's maximum.
        log_odds: The natural logarithm of the odds on nulls, against none.
        unfit: Whether the data cannot give an NF, whatever the draws are.
        doubted: Whether to withhold a detection, whatever the odds.
    """
    low, value, high, limit = np.quantile(draws, [*ONE_SIGMA, LIMIT_QUANTILE]).tolist()
    verdict = decide_verdict(log_odds, value, low, high, unfit=unfit, doubted=doubted)
    estimate = NullFraction(
        value=value,
        map=best,
        sigma=(high - low) / 2,
        low=low,
        high=high,
        upper_limit=limit,
        detected=verdict == "detected",
    )
    return estimate, verdict


@dataclass(frozen=True)
class Component:
    """One mixture component at the posterior's maximum: the null, or one level of emission."""

    name: str  # "null", "emission", or "mode 1", "mode 2"... from the faintest
    share: float  # of all pulses; the shares sum to 1
    share_sigma: float
    mean: float  # intensity, in the units of `Distribution`
    density: Floats  # on `Distribution.grid`; its integral is `share`


@dataclass(frozen=True)
class Distribution:
    """The intensities as the model saw them."""

    in_noise_units: bool  # False for the paper's model, which keeps the input's units
    on: Floats  # per pulse
    off: Floats  # the finite off-pulse values
    grid: Floats  # rising, unevenly spaced, and spanning `on` and `off`
    noise: Floats  # the null's density over its share: it should match `off`


@dataclass(frozen=True)
class GoodnessOfFit:
    """A test of the on-pulse intensities against the best-fit distribution."""

    statistic: float
    p_value: float  # conservative, because the same data chose the parameters


@dataclass(frozen=True)
class Ritchings:
    """The estimate of Ritchings (1976), which faint bursts tend to make too high."""

    value: float
    sigma: float
    upper_limit: float  # 95%
    expected: float  # what the paper's formula predicts for it, given the fitted model
    bias: float  # `expected` less the fitted NF


@dataclass(frozen=True)
class ModelScore:
    """One model at its best fit."""

    name: str  # a value of `model`: "gaussian" is the paper's
    description: str  # a phrase, such as "gamma energies, Markov nulls"
    components: int  # of the mixture, the null included
    nulling: bool  # whether one of them is the null
    parameters: int  # those that the off-pulse data fix are not counted
    log_likelihood: float  # of intensities in units of the off-pulse noise
    aic: float
    bic: float
    bayes_ratio_aic: float  # the odds on the table's best model against this one; at most 1e300
    bayes_ratio_bic: float
    null_fraction: float
    weight: float  # its share in the headline
    chosen: bool  # whether it is the best, which the figures and the parameters describe


@dataclass(frozen=True)
class ScanFit:
    """One scan, with its own NF."""

    scan: int  # its label
    n_pulses: int  # used
    null_fraction: float
    sigma: float
    noise: float  # the off-pulse scatter adopted for it, in the input's units
    brightness: float  # the mean of its bursts over `noise`


@dataclass(frozen=True)
class EmptyScans:
    """Scans that show no pulsar: long nulls, deep scintillation or failed observations."""

    scans: tuple[int, ...]  # their labels
    n_pulses: int
    as_nulls: NullFraction  # of all pulses, if these are nulls throughout
    without: NullFraction  # of the other scans


@dataclass(frozen=True)
class Alternative:
    """NF from another analysis than the headline's."""

    test: str  # "brighter scans", "without" and a scan's name, "flat prior" or "population prior"
    null_fraction: float
    sigma: float
    n_scans_dropped: int = 0  # of those that the headline uses


@dataclass(frozen=True)
class Level:
    """One of several emitting components of the mixture, as the bursts in it show it."""

    name: str  # that of its `Component`
    share: float  # of all pulses
    share_sigma: float
    snr: float  # the mean of its bursts, over the noise


@dataclass(frozen=True)
class Levels:
    """The emitting components of a best model that has several."""

    levels: tuple[Level, ...]  # by their `snr`, the faintest first
    between_scans: bool  # whether they mostly tell fainter scans from brighter ones


@dataclass(frozen=True)
class WeakState:
    """A faint level of emission that lasts, and is not zero. Its pulses count as bursts."""

    share: float  # of all pulses
    share_sigma: float
    depth: float  # its mean, over that of the brightest level
    depth_sigma: float


@dataclass(frozen=True)
class Details:
    """What a fit knows beyond its answer. A folder of outputs does not keep this."""

    posterior: AveragePosterior  # what further studies start from
    weighted: bool  # whether the intensities were weighted by the profile
    emission_seen: bool  # False when the on-pulse window holds only noise; NF is then its prior
    brightness: float  # the mean of the bursts, over the noise
    off_pulse: dict[str, float]  # "null_mean" and "null_sigma" from the off-pulse data alone
    components: tuple[Component, ...]
    distribution: Distribution
    ks: GoodnessOfFit
    anderson_darling: GoodnessOfFit
    em: float  # NF by expectation maximisation on the on-pulse intensities alone
    ritchings: Ritchings
    comparison: tuple[ModelScore, ...]  # every model tried, the best first
    scans: tuple[ScanFit, ...]  # empty for a single scan
    scans_p_value: float | None  # of one NF for all scans; None for a single scan
    selection: ScanSelection  # all scans that have pulses, and whether each was fitted
    empty_scans: EmptyScans | None
    robustness: tuple[Alternative, ...]
    levels: Levels | None  # None if the best model has one level
    weak_state: WeakState | None  # None if the levels are a difference between scans


@dataclass(frozen=True, repr=False)
class Fit:
    """The fit of a mixture of nulls and bursts to the pulses' intensities.

    `psrnull.fit` returns it. Only the attributes that are documented here are public.

    Attributes:
        verdict: Whether the pulsar nulls: "detected", "undecided", "not detected" or
            "unmeasurable".
        log10_odds: The base-10 logarithm of the odds that the pulsar nulls. For example, 2 means
            odds of 100 to 1.
        null_fraction: The nulling fraction (NF), with its interval and its upper limit.
        measurable: False if these data cannot give an NF. A warning then says why.
        warnings: The text of each warning.
        notices: The same warnings as `Notice` objects, each with a `code`, a `severity` and a
            `text`.
        model: The best model's distribution of burst energies, such as "lognormal". It is
            "gaussian" for the model of Kaplan et al. (2018).
        null_prior: The prior on NF that was used. It is "population", "flat", or the two parameters
            of a beta distribution.
        effective_samples: The number of independent samples of NF that the sampling is worth.
        p_null: Each pulse's probability of being a null. It is NaN if the pulse or its scan was
            left out.
        probabilities: Each pulse's probability of belonging to each component of the mixture,
            averaged over the posterior. The shape is (pulse, component), and the nulls come first.
        probabilities_map: The same probabilities at the best point that was found.
        samples: A dict with the posterior samples of each parameter.
        map: A dict with the value of each parameter at the best point that was found.
        paper: The fit of the model of Kaplan et al. (2018), for comparison. It is None if this fit
            already uses that model.
    """

    null_fraction: NullFraction
    verdict: Verdict
    log10_odds: float  # NaN where a saved result has none
    model: str
    description: str  # the best model as a phrase
    n_pulses: int  # used
    effective_samples: float
    p_null: Floats
    probabilities: Floats
    probabilities_map: Floats
    # Equally long columns: "null_fraction" (absent for one component), "null_mean", "null_sigma",
    # then the best model's own. Intensities are in the units of `details.distribution`.
    samples: dict[str, Floats]
    map: dict[str, float]  # the same keys
    notices: tuple[Notice, ...] = ()
    paper: Fit | None = None
    known_nuller: bool = False  # whether the user takes nulling as given
    null_prior: NullPrior = "population"
    _details: Details | None = None

    @property
    def details(self) -> Details:
        """What the fit knows beyond its answer. A fit that was read from a folder has none."""
        if self._details is None:
            raise AttributeError("A fit that was read from a folder has no details.")
        return self._details

    @property
    def best(self) -> Optimum:
        """The best model, at its maximum."""
        return self.details.posterior.weighing.best

    @property
    def data(self) -> NormalisedData:
        """The intensities that were fitted."""
        return self.best.data

    @property
    def measurable(self) -> bool:
        """Whether these data can give a nulling fraction."""
        return self.verdict != "unmeasurable"

    @property
    def warnings(self) -> tuple[str, ...]:
        """The sentences of the `notices`, on what to distrust."""
        return list_texts(self.notices)

    @property
    def nulling(self) -> bool:
        """Whether there are nulls to describe: they are detected, or taken as given."""
        is_given = self.known_nuller and self.measurable and self.null_fraction.upper_limit > 0
        return self.null_fraction.detected or is_given

    def __repr__(self) -> str:
        fraction = self.null_fraction.in_words() if self.measurable else "not measurable"
        if self.verdict == "undecided":
            fraction += " (undecided)"
        count = len(self.notices)
        noun = "warnings" if count > 1 else "warning"
        warned = f"; {count} {noun}" if count else ""
        return f"<Fit of {self.n_pulses} pulses: NF {fraction}; {self.description}{warned}>"


@dataclass(frozen=True)
class Estimate:
    """A posterior's median, half its 68% interval, and that interval."""

    value: float
    sigma: float
    low: float
    high: float


def summarise_parameters(fit: Fit) -> dict[str, dict[str, float]]:
    """Give each parameter's median ("value"), maximum ("map") and 68% interval, by its name."""
    summaries = {}
    for name, samples in fit.samples.items():
        low, value, high = np.quantile(samples, ONE_SIGMA)
        summaries[name] = {"value": value, "map": fit.map[name], "low": low, "high": high}
    return summaries
