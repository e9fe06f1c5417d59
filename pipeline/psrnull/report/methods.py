"""A paragraph for a paper's methods, which describes this very run."""

from collections.abc import Iterator

import numpy as np

from psrnull import __version__
from psrnull.analysis.measure import Measurement
from psrnull.analysis.result import Analysis
from psrnull.mixture.model import PAPER
from psrnull.options import Options
from psrnull.report import findings, words
from psrnull.windows.model import in_words

_REFERENCES = {
    "Backer 1970": "Backer, D. C. 1970, Nature, 227, 692",
    "Edwards & Stappers 2002": "Edwards, R. T., & Stappers, B. W. 2002, A&A, 393, 733",
    "Foreman-Mackey et al. 2013": "Foreman-Mackey, D., Hogg, D. W., Lang, D., & Goodman, J. "
    "2013, PASP, 125, 306",
    "Kaplan et al. 2018": "Kaplan, D. L., Swiggum, J. K., Fichtenbauer, T. D. J., & Vallisneri, "
    "M. 2018, ApJ, 855, 14",
    "Ritchings 1976": "Ritchings, R. T. 1976, MNRAS, 176, 249",
}


def methods(analysis: Analysis, options: Options) -> str:
    scans = words.count(np.unique(analysis.pulses["scan"]).size, "scan")
    opening = (
        f"We analysed {analysis.fit.n_pulses:,} single pulses of {analysis.source}, from {scans}, "
        f"with psrnull {__version__}."
    )
    steps = _preparation(analysis, analysis.measurement, options) if analysis.measurement else ()
    return " ".join(
        [opening, *steps, *_fitting(analysis), *_outcome(analysis), *_studies(analysis)]
    )


def references(paragraph: str) -> list[str]:
    return [reference for key, reference in _REFERENCES.items() if key in paragraph]


def baseline_orders(measurement: Measurement) -> str:
    return " or ".join(map(str, sorted({stack.baseline_order for stack in measurement.stacks})))


def _preparation(analysis: Analysis, measurement: Measurement, options: Options) -> Iterator[str]:
    stacks, windows = measurement.stacks, measurement.windows
    if options.rfi:
        sought = "channels and pulses" if any(stack.judged for stack in stacks) else "pulses"
        found = any(s.flagged.any() or (s.reasons == "interference").any() for s in stacks)
        outcome = "removed them" if found else "found none"
        yield f"We searched off the pulse for {sought} with interference, and {outcome}."
    if missing := len(analysis.pulses) - analysis.fit.n_pulses:
        yield f"Zapped and partial rotations ({missing:,} more) were treated as missing data."
    if any(windows.settings(stack.name).shift for stack in stacks):
        yield "The scans were aligned in phase."
    if any(stack.leak and stack.leak.removed for stack in stacks):
        yield "Flux that had leaked into neighbouring rotations was fitted and removed."
    orders = baseline_orders(measurement)
    chosen = "chosen automatically" if measurement.automatic else "that we chose"
    both = (
        f"an on-pulse window {chosen} (phases {in_words(windows.on_pulse)}) and over an off-pulse "
        f"window ({in_words(windows.off_pulse)})"
    )
    if analysis.fit.weighted:
        yield (
            "After removing from each pulse the baseline that the covariance of its off-pulse "
            f"noise predicts, we summed it over {both}, weighting the bins of both by the square "
            "root of the pulse profile."
        )
    else:
        yield (
            f"After removing a polynomial baseline of order {orders} from each pulse, we summed "
            f"it over {both}."
        )


def _fitting(analysis: Analysis) -> Iterator[str]:
    fit = analysis.fit
    if fit.model == PAPER:
        yield (
            f"We fitted the on-pulse intensities with a mixture of {len(fit.components)} "
            "Gaussians (Kaplan et al. 2018), with the off-pulse intensities as the prior on the "
            "nulls."
        )
    else:
        yield (
            "We fitted the on-pulse intensities with a mixture of nulls and emission (after "
            "Kaplan et al. 2018), in which nulls have the noise of each scan's off-pulse window."
        )
        tried = sum(score.name != PAPER for score in fit.comparison)
        averaged = sum(score.weight > 0 for score in fit.comparison)
        use = f"averaged {averaged} by their evidence" if averaged > 1 else "kept one"
        yield (
            f"Of {tried} models of the pulse energies and their memory we {use}; the best has "
            f"{fit.description}."
        )
    yield "The posterior was sampled with emcee (Foreman-Mackey et al. 2013)."


def _outcome(analysis: Analysis) -> Iterator[str]:
    fit, estimate = analysis.fit, analysis.null_fraction
    if not fit.measurable:
        yield "The nulling fraction could not be measured."
        return
    value, odds = words.interval(estimate), f"odds on nulling of {words.odds(fit.log10_odds)}"
    limit = f"under {words.percent(estimate.upper_limit, estimate.sigma)}% (95% limit)"
    if estimate.detected:
        yield f"The nulling fraction is {value} (median and 68% interval), with {odds}."
    elif fit.nulling:
        yield f"Taking nulling as given, the nulling fraction is {value} (median and 68% interval)."
    elif fit.verdict == "undecided":
        yield (
            f"With {odds}, the data do not decide whether it nulls. The nulling fraction is "
            f"{limit}, and {value} (median and 68% interval) if it does."
        )
    elif estimate.upper_limit:
        yield f"No nulling was detected, with {odds}: the nulling fraction is {limit}."
    if fit.weak_state:
        yield words.weak_state(fit)
    yield (
        "The bound that holds for any distribution of energies (Ritchings 1976) is "
        f"{findings.ritchings(fit)}."
    )
    if analysis.sequence:
        lengths = words.lengths(analysis.sequence, analysis.period_s)
        yield f"We described the sequence of nulls with a hidden Markov model. {lengths}"


def _studies(analysis: Analysis) -> Iterator[str]:
    if parts := analysis.parts:
        numbers = {"profile component": len(parts.by_component), "subband": len(parts.by_band)}
        fitted = " and ".join(words.count(n, noun) for noun, n in numbers.items() if n)
        yield f"We fitted {fitted} separately."
    if found := analysis.fluctuations:
        nulls = ", weighting each pulse by its probability of being a burst" * found.bursts_only
        yield (
            "We computed longitude-resolved (Backer 1970) and two-dimensional (Edwards & Stappers "
            f"2002) fluctuation spectra{nulls}."
        )
