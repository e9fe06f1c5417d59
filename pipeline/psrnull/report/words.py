"""Numbers and the headline in words, alike in the terminal, the report and a survey."""

import math
from typing import Protocol

import numpy as np

from psrnull.analysis.result import Analysis
from psrnull.mixture.results import Fit, NullFraction
from psrnull.sequence.results import Estimate, NullSequence

SIGNIFICANT = 0.01
MARGINAL = 0.05  # a p-value between the two settles nothing
_SELDOM_ON = 0.75
_SECONDS = (("h", 3600.0), ("min", 60.0), ("s", 1.0))


class Headlined(Protocol):
    """What a headline needs of a fit, whether that is fresh or saved."""

    @property
    def null_fraction(self) -> NullFraction: ...
    @property
    def measurable(self) -> bool: ...
    @property
    def hindrance(self) -> str: ...


def percent(share: float, sigma: float = 0.01) -> str:
    """A share in percent, with no unit, to the digits that its error supports."""
    digits = 1 if sigma >= 0.003 else min(-math.floor(math.log10(max(100 * sigma, 1e-4))) + 1, 4)
    return _signed(f"{100 * share:.{digits}f}")


def share(value: float, sigma: float) -> str:
    return f"{percent(value, sigma)} ± {percent(sigma, sigma)}%"


def fraction(estimate: NullFraction) -> str:
    """A value with its error, or the limit where nulling is not detected."""
    sigma = estimate.sigma
    if not estimate.detected:
        return f"< {percent(estimate.upper_limit, sigma)}%"
    above, below = estimate.high - estimate.value, estimate.value - estimate.low
    if max(above, below) > 1.5 * min(above, below):
        errors = f"+{percent(above, sigma)}/−{percent(below, sigma)}"
        return f"{percent(estimate.value, sigma)} {errors}%"
    return share(estimate.value, sigma)


def measured(value: float, sigma: float) -> str:
    """To two digits of the error."""
    digits = max(1 - math.floor(math.log10(max(sigma, 1e-6))), 0)
    return f"{_signed(f'{value:.{digits}f}')} ± {sigma:.{digits}f}"


def _signed(number: str) -> str:
    return number.replace("-", "−" if float(number) else "")


def duration(seconds: float, sigma: float | None = None) -> str:
    unit, size = next((pair for pair in _SECONDS if seconds >= 2 * pair[1]), _SECONDS[-1])
    number = f"{seconds / size:.1f}" if sigma is None else measured(seconds / size, sigma / size)
    return f"{number} {unit}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def probability(p: float) -> str:
    return "p < 0.001" if p < 1e-3 else "p > 0.99" if p > 0.99 else f"p = {p:.2g}"


def verdict(p: float, significant: str, marginal: str, absent: str) -> str:
    """One of three findings, with its p-value. A test that nearly fails is not said to pass."""
    finding = significant if p < SIGNIFICANT else marginal if p < MARGINAL else absent
    return f"{finding} ({probability(p)})."


def headline(fit: Headlined) -> str:
    if not fit.measurable:
        return f"{fit.hindrance} for its nulling fraction to be measured"
    if fit.null_fraction.upper_limit == 0:
        return "Fitted without nulls"
    if not fit.null_fraction.detected:
        return f"Nulling fraction {fraction(fit.null_fraction)} (95% limit): no nulling detected"
    return f"Nulling fraction {fraction(fit.null_fraction)}"


def answer(analysis: Analysis) -> tuple[str, ...]:
    """The sentences under the headline."""
    fit, sequence = analysis.fit, analysis.sequence
    zapped = len(analysis.pulses) - fit.n_pulses
    missing = f"; {zapped:,} more are zapped or partial" if zapped else ""
    scans = count(np.unique(analysis.pulses["scan"]).size, "scan")
    sentences = [f"From {fit.n_pulses:,} pulses in {scans}{missing}."]
    if sequence and fit.measurable:
        sentences += filter(None, [long_term(fit, sequence), lengths(sequence, analysis.period_s)])
    return tuple(sentences)


def long_term(fit: Fit, sequence: NullSequence) -> str:
    """Empty unless it differs from the share of nulls in these data."""
    own, lasting = fit.null_fraction, sequence.long_term_null_fraction
    if lasting.sigma < 1.25 * own.sigma and abs(lasting.value - own.value) < own.sigma:
        return ""
    return (
        "Nulls come in runs, of which these data are a sample: the pulsar's long-term nulling "
        f"fraction is {share(lasting.value, lasting.sigma)}."
    )


def lengths(sequence: NullSequence, period_s: float | None) -> str:
    def length(mean: Estimate) -> str:
        time = f" ({duration(mean.value * period_s, mean.sigma * period_s)})" if period_s else ""
        return f"{measured(mean.value, mean.sigma)} rotations{time}"

    null, burst = sequence.mean_null_length, sequence.mean_burst_length
    sentence = f"On average a null lasts {length(null)}, and a burst {length(burst)}."
    if period_s and sequence.long_term_null_fraction.value >= _SELDOM_ON:
        cycle = null.value + burst.value
        rate = 3600 / (period_s * cycle)
        error = rate * math.hypot(null.sigma, burst.sigma) / cycle
        sentence += f" There are {measured(rate, error)} bursts per hour."
    return sentence
