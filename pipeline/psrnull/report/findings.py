"""Each test's finding, as sentences that follow from the figure beside them."""

import numpy as np

from psrnull.analysis.by_scan import ByScan
from psrnull.analysis.result import Analysis
from psrnull.mixture.results import Fit
from psrnull.report.words import SIGNIFICANT, measured, percent, probability, share, verdict
from psrnull.sequence.results import Lengths, NullSequence

_WEAK_LIMIT = 0.1  # of the bursts' flux


def goodness(fit: Fit) -> str:
    p_value = min(fit.ks.p_value, fit.anderson_darling.p_value)
    tests = (
        f"Kolmogorov–Smirnov {probability(fit.ks.p_value)}, "
        f"Anderson–Darling {probability(fit.anderson_darling.p_value)}"
    )
    finding = verdict(
        p_value,
        "The intensities do not follow the fitted distribution",
        "The model describes the intensities only roughly",
        "The model describes the intensities",
    )
    return finding.replace(probability(p_value), tests)


def ritchings(fit: Fit) -> str:
    return share(fit.ritchings.value, fit.ritchings.sigma)


def scan_variation(fit: Fit, scans: ByScan) -> str:
    if not (fit.nulling and fit.measurable) or fit.scans_p_value is None:
        return ""
    finding = verdict(
        fit.scans_p_value,
        "The scans differ in NF by more than chance allows",
        "The scans may differ in NF by more than chance allows",
        "One long-term NF fits all scans",
    )
    if trend := scans.trend:
        change = f"{measured(100 * trend.value, 100 * trend.sigma)} percentage points a year"
        finding += " " + verdict(
            trend.p_value,
            f"NF changes with date, by {change}",
            f"NF may change with date, by {change}",
            f"Its trend, {change}, is not significant",
        )
    return finding


def window_dependence(analysis: Analysis) -> str:
    values = [variant.null_fraction for variant in analysis.variants]
    if len(values) < 2 or not max(values):
        return ""
    return (
        "With the on-pulse window narrowed, widened and shifted, the best model's NF runs from "
        f"{percent(min(values))} to {percent(max(values))}%."
    )


def clustering(sequence: NullSequence) -> str:
    test = sequence.runs_test
    kind = "cluster" if test.z < 0 else "alternate with bursts"
    return verdict(
        test.p_value,
        f"Nulls {kind}, even when each pulse is judged without its neighbours",
        f"Nulls may {kind}, when each pulse is judged without its neighbours",
        "When each pulse is judged without its neighbours, nulls show no sign of clustering",
    ).replace("(p", "(runs test, p")


def transitions(sequence: NullSequence) -> str:
    enter, leave = sequence.burst_to_null, sequence.null_to_burst
    return (
        f"In each rotation, a burst has a chance of {share(enter.value, enter.sigma)} to end, "
        f"and a null of {share(leave.value, leave.sigma)}."
    )


def geometric(kind: str, distribution: Lengths) -> str:
    if distribution.p_value is None:
        return f"There are too few whole {kind}s to test their lengths."
    return verdict(
        distribution.p_value,
        f"The lengths of {kind}s do not follow a geometric distribution",
        f"The lengths of {kind}s may depart from a geometric distribution",
        f"The lengths of {kind}s are consistent with a geometric distribution",
    )


def null_flux(analysis: Analysis) -> str:
    """The sum over the window and the profile's highest peak must both be quiet for "empty"."""
    ratio, profiles = analysis.flux_ratio, analysis.profiles
    nulls = profiles.nulls if profiles else None
    peaked = bool(nulls and nulls.peak.p_value < SIGNIFICANT)
    if ratio is None:
        flux = "Nulls are too few, or overlap faint bursts too much, for their flux to be measured."
    elif ratio.detected:
        flux = (
            f"Nulls are not empty: they have {share(ratio.value, ratio.sigma)} of the bursts' flux."
        )
    else:
        limit = f"under {percent(ratio.upper_limit, ratio.sigma)}% of the bursts' (95% limit)"
        if peaked:
            flux = f"The nulls' flux is {limit}."
        elif ratio.upper_limit > _WEAK_LIMIT:
            flux = f"These data cannot show that nulls are empty, only that their flux is {limit}."
        else:
            flux = f"No emission is detected in the nulls: their flux is {limit}."
    if not (profiles and nulls and peaked):
        return flux
    return (
        f"{flux} Their mean profile has a {nulls.peak.significance:.1f}σ peak at phase "
        f"{profiles.phases[nulls.peak.bin]:.3f}: either the pulsar shines weakly in them, or faint "
        "bursts are counted among them."
    )


def modes(fit: Fit) -> str:
    found = [component for component in fit.components if component.name != "null"]
    if len(found) < 2:
        return ""
    shares = "; ".join(f"{m.name}, {share(m.share, m.share_sigma)}" for m in found)
    return (
        f"In the best model the emission has {len(found)} levels, with these shares of the "
        f"pulses: {shares}. They are true modes only if their profiles differ, or if they last."
    )


def sampling(fit: Fit) -> str:
    chain = fit.sampling
    several = len(fit.posterior.parts) > 1
    return (
        f"emcee ran {chain.walkers} walkers for {chain.burn_in} + {chain.steps} steps"
        f"{' on the best model. All models together' if several else ', which'} gave "
        f"{np.round(fit.effective_samples):,.0f} effective samples of NF"
        f"{'' if chain.converged else '; it has not converged'}."
    )
