"""Numbers and the headline in words, alike in the terminal, the report and a survey."""

import math

import numpy as np

from psrnull.model.results import Fit, NullFraction
from psrnull.model.verdict import DECISIVE
from psrnull.studies.analysis import Analysis
from psrnull.studies.sequence import Estimate, NullSequence

SIGNIFICANT = 0.01
MARGINAL = 0.05  # a p-value between the two settles nothing
_SELDOM_ON = 0.75
_SECONDS = (("h", 3600.0), ("min", 60.0), ("s", 1.0))


def percent(share: float, sigma: float = 0.01) -> str:
    """A share in percent, with no unit, to the digits that its error supports."""
    digits = 1 if sigma >= 0.003 else min(-math.floor(math.log10(max(100 * sigma, 1e-4))) + 1, 4)
    return _signed(f"{100 * share:.{digits}f}")


def share(value: float, sigma: float) -> str:
    return f"{percent(value, sigma)} ± {percent(sigma, sigma)}%"


def fraction(estimate: NullFraction) -> str:
    """A value with its error, or the limit where nulling is not detected."""
    return interval(estimate) if estimate.detected else limit(estimate)


def limit(estimate: NullFraction) -> str:
    return f"< {percent(estimate.upper_limit, estimate.sigma)}%"


def interval(estimate: NullFraction) -> str:
    sigma = estimate.sigma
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


def odds(log10_odds: float) -> str:
    """On nulling: "30 to 1" is for it, and "1 to 3" against."""
    if abs(log10_odds) >= 3:
        return "over 1,000 to 1" if log10_odds > 0 else "under 1 to 1,000"
    ratio = f"{float(f'{10 ** abs(log10_odds):.2g}'):,g}"
    return f"{ratio} to 1" if log10_odds > 0 else f"1 to {ratio}"


def in_brief(fit: Fit) -> str:
    """The number to quote."""
    estimate = fit.null_fraction
    if fit.verdict == "unmeasurable":
        return "not measurable"
    if estimate.upper_limit == 0:
        return "not fitted"
    if fit.known_nuller:
        return interval(estimate)
    return f"{interval(estimate)} if it nulls" if fit.verdict == "undecided" else fraction(estimate)


def obstacle(fit: Fit) -> str:
    """Why NF is not measurable; empty if it is."""
    if fit.measurable:
        return ""
    swamped = any(notice.code == "swamped" for notice in fit.notices)
    return "Too much interference" if swamped else "Too faint"


def headline(fit: Fit) -> str:
    if fit.verdict == "unmeasurable":
        return f"{obstacle(fit)} for its nulling fraction to be measured"
    if fit.null_fraction.upper_limit == 0:
        return "Fitted without nulls"
    if fit.verdict == "detected":
        return f"Nulling fraction {in_brief(fit)}"
    if fit.known_nuller:
        return f"Nulling fraction {in_brief(fit)}, with nulling taken as given"
    if fit.verdict == "undecided":
        return f"Undecided: nulling fraction {in_brief(fit)}; odds {odds(fit.log10_odds)}"
    return f"Nulling fraction {in_brief(fit)} (95% limit): no nulling detected"


def support(fit: Fit) -> str:
    """The odds, and whichever of the estimate and the limit the headline lacks."""
    estimate = fit.null_fraction
    if not (fit.measurable and estimate.upper_limit):
        return ""
    on_nulling = f"odds on nulling are {odds(fit.log10_odds)}"
    if estimate.detected:
        return f"The {on_nulling}."
    if fit.known_nuller:
        return f"These data alone do not show it: their {on_nulling}."
    if fit.verdict == "undecided":
        return (
            f"A detection needs odds of {DECISIVE:.0f} to 1. Whether or not it nulls, NF is "
            f"{limit(estimate)} (95% limit)."
        )
    return f"The {on_nulling}; if it nulls, NF is {interval(estimate)}."


def weak_state(fit: Fit) -> str:
    if (state := fit.details.weak_state) is None:
        return ""
    return (
        f"In {share(state.share, state.share_sigma)} of the pulses it is in a weak state that "
        f"lasts, at {share(state.depth, state.depth_sigma)} of its bright level. That is not zero, "
        "so those count as bursts."
    )


def answer(analysis: Analysis) -> tuple[str, ...]:
    """The sentences under the headline."""
    fit, sequence = analysis.fit, analysis.sequence
    zapped = len(analysis.pulses) - fit.n_pulses
    missing = f"; {zapped:,} more are zapped or partial" if zapped else ""
    scans = count(np.unique(analysis.pulses["scan"]).size, "scan")
    sentences = [f"From {fit.n_pulses:,} pulses in {scans}{missing}."]
    sentences += filter(None, [support(fit), weak_state(fit)])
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
