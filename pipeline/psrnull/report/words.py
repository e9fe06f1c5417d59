"""The result in sentences, for the terminal and the report."""

import math

from psrnull.analysis.result import Analysis
from psrnull.mixture.results import Fit, NullFraction
from psrnull.mixture.summary import DETECTION
from psrnull.sequence.results import Estimate, Lengths, NullSequence

_SIGNIFICANT = 0.01


def percent(share: float, sigma: float = 0.01) -> str:
    """A share in percent, with no unit, to the digits that its error supports."""
    digits = 1 if sigma >= 0.003 else min(-math.floor(math.log10(max(100 * sigma, 1e-4))) + 1, 4)
    return f"{100 * share:.{digits}f}"


def fraction(estimate: NullFraction) -> str:
    """A value with its error, or the limit where nulling is not detected."""
    sigma = estimate.sigma
    if not estimate.detected:
        return f"< {percent(estimate.upper_limit, sigma)}%"
    above, below = estimate.high - estimate.value, estimate.value - estimate.low
    if max(above, below) > 1.5 * min(above, below):
        errors = f"+{percent(above, sigma)}/−{percent(below, sigma)}"
        return f"{percent(estimate.value, sigma)} {errors}%"
    return f"{percent(estimate.value, sigma)} ± {percent(sigma, sigma)}%"


def headline(fit: Fit) -> str:
    if not fit.measurable:
        return f"{fit.hindrance} for its nulling fraction to be measured"
    if fit.null_fraction.upper_limit == 0:
        return "Fitted without nulls"
    if not fit.null_fraction.detected:
        return f"Nulling fraction {fraction(fit.null_fraction)} (95% limit): no nulling detected"
    return f"Nulling fraction {fraction(fit.null_fraction)}"


def basis(result: Analysis) -> str:
    fit = result.fit
    scans = len(set(result.pulses["scan"].tolist()))
    zapped = len(result.pulses) - fit.n_pulses
    missing = f" ({zapped:,} more zapped or partial)" if zapped else ""
    averaged = sum(score.weight > 0 for score in fit.comparison)
    model = f"Best of {averaged} averaged models" if averaged > 1 else "Model"
    return (
        f"From {fit.n_pulses:,} pulses in {count(scans, 'scan')}{missing}. "
        f"{model}: {fit.description}."
    )


def other_estimates(fit: Fit) -> str:
    paper = f"Paper's model {fraction(fit.paper.null_fraction)}, " if fit.paper else ""
    return (
        f"Whatever the pulse energies, NF is at most Ritchings' {ritchings(fit)}. "
        f"{paper}EM {percent(fit.em)}%."
    )


def ritchings(fit: Fit) -> str:
    return f"{percent(fit.ritchings.value)} ± {percent(fit.ritchings.sigma)}%"


def odds_on_nulls(fit: Fit) -> str:
    decades = fit.log_odds / math.log(10)
    odds = f"{10 ** abs(decades):,.1f}".removesuffix(".0") if abs(decades) < 3 else "over 1,000"
    side = "for" if decades > 0 else "against"
    return (
        f"The odds are {odds} to 1 {side} nulling; a detection needs {DETECTION:.0f} to 1 for it."
    )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def probability(p: float | None) -> str:
    if p is None:
        return "no test"
    return "p < 0.001" if p < 1e-3 else f"p = {p:.2g}"


def measured(estimate: Estimate) -> str:
    digits = max(1 - math.floor(math.log10(max(estimate.sigma, 1e-6))), 0)
    return f"{estimate.value:.{digits}f} ± {estimate.sigma:.{digits}f}"


def goodness(fit: Fit) -> str:
    tests = (
        f"Kolmogorov–Smirnov {probability(fit.ks.p_value)}, "
        f"Anderson–Darling {probability(fit.anderson_darling.p_value)}"
    )
    if min(fit.ks.p_value, fit.anderson_darling.p_value) >= _SIGNIFICANT:
        return f"The model describes the intensities ({tests})."
    return (
        f"The intensities do not follow the fitted distribution ({tests}). That matters little "
        "where nulls and bursts are well apart in the histogram; where they overlap, NF may be "
        "off by more than its error."
    )


def scan_variation(fit: Fit) -> str:
    verdict = "by more than" if fit.varies_between_scans else "by no more than"
    return f"NF varies between scans {verdict} chance allows ({probability(fit.scans_p_value)})."


def lengths(sequence: NullSequence) -> str:
    return (
        f"Nulls last {measured(sequence.mean_null_length)} rotations on average, and bursts "
        f"{measured(sequence.mean_burst_length)}."
    )


def clustering(sequence: NullSequence) -> str:
    test, long_term = sequence.runs_test, sequence.long_term_null_fraction
    if test.p_value >= _SIGNIFICANT:
        verdict = "Taken one by one, nulls show no sign of clustering"
    else:
        verdict = "Nulls cluster" if test.z < 0 else "Nulls and bursts alternate"
    return (
        f"{verdict} (runs test: {test.observed:,} runs for {test.expected:,.0f} expected, "
        f"{probability(test.p_value)}). Per rotation, a burst ends with probability "
        f"{measured(sequence.burst_to_null)} and a null with {measured(sequence.null_to_burst)}. "
        f"The pulsar's long-term NF, which these data only sample, is "
        f"{percent(long_term.value)} ± {percent(long_term.sigma)}%."
    )


def geometric(kind: str, distribution: Lengths) -> str:
    p = distribution.p_value
    if p is None:
        return f"There are too few whole {kind}s to test their lengths."
    verdict = "do not follow" if p < _SIGNIFICANT else "are consistent with"
    return f"The lengths of {kind}s {verdict} a geometric distribution ({probability(p)})."


def periodicity(sequence: NullSequence) -> str:
    spectrum = sequence.spectrum
    if spectrum is None:
        return "The scans are too short to search for periodic nulling."
    if spectrum.period is None:
        return f"Nulling is not periodic beyond chance ({probability(spectrum.p_value)})."
    return (
        f"Nulling is periodic, every {spectrum.period:.1f} ± {spectrum.period_sigma:.2g} rotations "
        f"({probability(spectrum.p_value)} against the Markov model)."
    )


def null_flux(result: Analysis) -> str:
    ratio = result.flux_ratio
    if ratio is None:
        return "Nulls are too few, or overlap faint bursts too much, to say whether they are empty."
    if ratio.detected:
        flux = f"{percent(ratio.value, ratio.sigma)} ± {percent(ratio.sigma, ratio.sigma)}%"
        return f"Nulls are not empty: they have {flux} of the bursts' flux, as a weak mode would."
    limit = percent(ratio.upper_limit, ratio.sigma)
    return f"Nulls show no emission: their flux is under {limit}% of the bursts' (95% limit)."


def window_dependence(result: Analysis) -> str:
    values = [variant.null_fraction for variant in result.variants]
    return (
        f"With the on-pulse window narrowed, widened and shifted, the best-fit NF runs from "
        f"{percent(min(values))}% to {percent(max(values))}%."
    )
