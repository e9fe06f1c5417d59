"""Sentences about the fit, which the first screen, the sections and the methods share.

NF is the nulling fraction. The headline is the NF that the report gives as its result.
"""

from collections.abc import Iterator, Sequence

from psrnull.model.priors import SMALL_FRACTION
from psrnull.model.results import Alternative, Fit
from psrnull.model.scans.empty import ERROR_OF_OTHER_SCANS
from psrnull.model.scans.selection import LEAST_SHARE_OF_BEST
from psrnull.prepare.measurement import Measurement
from psrnull.presentation.numbers import (
    choose_sentence,
    format_count,
    format_null_fraction,
    format_percent,
    format_share,
)
from psrnull.presentation.verdicts import choose_wording

# How `model.scans.fractions` finds the scans' own NF. It stands under every table of those.
HOW_SCANS_ARE_FITTED = (
    "A scan's NF is the fraction of its pulses that are nulls (the posterior mean). Its error "
    "includes the binomial error. Only the probability of a null is fitted for each scan, with a "
    "flat prior. The other parameters of the best model keep the values that were fitted to all "
    "the used scans together. So the scans' values need not average to the overall NF, and they "
    "can differ from a fit to one scan alone."
)


def join_phrases(phrases: Sequence[str]) -> str:
    """Join phrases as a sentence lists them: "a", or "a, and b", or "a, b, and c"."""
    return phrases[0] if len(phrases) == 1 else f"{', '.join(phrases[:-1])}, and {phrases[-1]}"


def describe_best_model(fit: Fit) -> str:
    """Say how many models the result rests on, and describe the best of them."""
    n_averaged = sum(score.weight > 0 for score in fit.details.comparison)
    # Where nulls are in doubt, a model without them may well fit better.
    kind = " with nulls" if choose_wording(fit).proviso else ""
    if n_averaged < 2:
        return f"The result comes from one model{kind}: {fit.description}."
    return (
        f"The result is an average over {n_averaged} models{kind}, weighted by their posterior "
        f"probabilities. The best model has these features: {fit.description}."
    )


def describe_sampling(fit: Fit) -> str:
    """Say how long the MCMC ran, how many effective samples it gave, and if it did not converge."""
    chain = fit.details.posterior.sampling
    has_several_models = len(fit.details.posterior.parts) > 1
    model = " on the best model" if has_several_models else ""
    source = "All models together" if has_several_models else "This"
    doubt = "" if chain.converged else " The sampling has not converged."
    return (
        f"emcee ran {chain.walkers} walkers{model}, for {chain.burn_in} steps of burn-in and "
        f"{chain.steps} further steps. {source} gave {fit.effective_samples:,.0f} effective "
        f"samples of NF.{doubt}"
    )


def describe_null_prior(fit: Fit) -> str:
    """Say what the prior on NF was."""
    if fit.null_prior == "population":
        prior = (
            f"proportional to 1/(NF + {SMALL_FRACTION:g}), which resembles the distribution of "
            "published fractions (Konar & Deka 2019)"
        )
    elif fit.null_prior == "flat":
        prior = "uniform"
    else:
        a, b = fit.null_prior
        prior = f"a beta distribution with parameters {a:g} and {b:g}"
    return f"The prior on the nulling fraction (NF) was {prior}."


def describe_ritchings_bias(fit: Fit) -> str:
    """Say what the method of Ritchings (1976) would give on average, if the best model were true.

    The prediction is for the best model's own NF, which is not the headline's.
    """
    ritchings = fit.details.ritchings
    return (
        "Faint bursts can bias that estimate high. To show the size of this bias here, take a "
        "pulsar that follows the best model, and has a true NF of "
        f"{format_percent(ritchings.expected - ritchings.bias)}%. Ritchings' method would give "
        f"{format_percent(ritchings.expected)}% on average."
    )


def describe_weak_state(fit: Fit) -> str:
    """Say how common and how faint the pulsar's lasting weak state is. Give "" if it has none."""
    state = fit.details.weak_state
    if state is None:
        return ""
    share = format_share(state.share, state.share_sigma)
    depth = format_share(state.depth, state.depth_sigma)
    return (
        f"The pulsar is in a weak state in {share} of the pulses. This state lasts for many "
        f"rotations, and has {depth} of the flux of the bright state. The pulsar still emits, so "
        "these pulses are counted as bursts and not as nulls."
    )


def summarise_goodness_of_fit(fit: Fit) -> str:
    """Say in one short sentence how well the intensities follow the model."""
    return choose_sentence(
        _find_worse_p_value(fit),
        "The pulses' intensities do not follow the fitted model",
        "The model describes the pulses' intensities only roughly",
        "The model passes two tests of the fit, although those tests are lenient",
    )


def describe_goodness_of_fit(fit: Fit) -> str:
    """Say how well the intensities follow the model, and by which tests."""
    tests = "Kolmogorov–Smirnov and Anderson–Darling tests"
    return choose_sentence(
        _find_worse_p_value(fit),
        f"The intensities do not follow the fitted distribution ({tests})",
        f"The model describes the intensities only roughly ({tests})",
        f"The {tests} do not reject the model. These tests are lenient, because they ignore that "
        "the model was fitted to the same data",
    )


def _find_worse_p_value(fit: Fit) -> float:
    """Give the lower p-value of the two tests of the goodness of fit."""
    return min(fit.details.ks.p_value, fit.details.anderson_darling.p_value)


def describe_robustness(fit: Fit) -> str:
    """List NF from each alternative analysis, in one sentence. Give "" if there is none."""
    others = [
        other
        for other in fit.details.robustness
        # If all scans are among the brighter ones, that is the headline again, and no test of it.
        if other.test != "brighter scans" or other.n_scans_dropped
    ]
    if not others:
        return ""
    clauses = [
        f"{format_share(other.null_fraction, other.sigma)} {_name_alternative(other)}"
        for other in others
    ]
    condition = "If the pulsar nulls at all, " if choose_wording(fit).proviso else ""
    return f"{condition}NF is {join_phrases(clauses)}."


def explain_dropped_scans(fit: Fit) -> str:
    """Say how `describe_robustness` finds NF without some scans. Give "" if it drops none."""
    if not any(other.n_scans_dropped for other in fit.details.robustness):
        return ""
    return (
        "The top of this page gives NF without one or more scans. Such a value is the posterior "
        "median from the remaining scans, with the same prior as the headline and with all "
        "parameters free. psrnull finds it by reweighting the samples of the main fit, or else by "
        "an approximate new fit. It can therefore differ from what the table of scans suggests."
    )


def _name_alternative(other: Alternative) -> str:
    """Say how an alternative analysis differs from the headline's, as "with a flat prior" does."""
    if other.test == "flat prior":
        return "with a flat prior"
    if other.test == "population prior":
        return "with a prior that follows published nulling fractions"
    if other.test != "brighter scans":
        return f"{other.test} (the scan that changes NF most)"
    if other.n_scans_dropped == 1:
        return "without the faintest scan"
    return f"without the {other.n_scans_dropped} faintest scans"


def describe_scan_brightness(fit: Fit) -> str:
    """Say that the best model's levels of brightness are different scans, or "" if they are not."""
    found = fit.details.levels
    if found is None or not found.between_scans:
        return ""
    return (
        "The scans differ in brightness: the bursts have a mean S/N of "
        f"{found.levels[0].snr:.1f} in the fainter scans, and {found.levels[-1].snr:.1f} in the "
        "brighter scans. Scintillation or a change in the telescope's sensitivity can cause this, "
        "so it is not evidence of a change in the pulsar."
    )


def describe_brightness_levels(fit: Fit, has_modes: bool) -> str:
    """Describe the best model's levels of brightness, if it has several that are not just scans.

    If the profile `has_modes`, those say more, and the text is empty.
    """
    found = fit.details.levels
    if found is None or found.between_scans or has_modes:
        return ""
    listed = ", and ".join(
        f"{level.snr:.1f} in {format_share(level.share, level.share_sigma)} of the pulses"
        for level in found.levels
    )
    text = (
        f"The best model describes the bursts by {len(found.levels)} distributions of energy. "
        f"The mean S/N is {listed}."
    )
    if fit.details.weak_state is None:
        text += " That alone does not show that the pulsar has separate states."
    return text


def describe_scan_selection(fit: Fit) -> Iterator[str]:
    """State the rule for which scans count, and what became of those with no pulsar.

    Yields:
        Up to two sentences, in the style of a paper's methods.
    """
    selection = fit.details.selection
    if selection.min_snr:
        yield _describe_snr_threshold(fit)
    if empty_scans := fit.details.empty_scans:
        scans = format_count(len(empty_scans.scans), "scan")
        as_nulls = f"{format_null_fraction(empty_scans.as_nulls)} ({ERROR_OF_OTHER_SCANS})"
        without = format_null_fraction(empty_scans.without)
        if selection.empty_as_nulls:
            yield (
                f"We counted all pulses as nulls in {scans} in which no pulsar was seen. The other "
                f"scans alone give a nulling fraction of {without}."
            )
        elif any(scan.used for scan in selection.empty):
            yield (
                f"No pulsar was seen in {scans}. The other scans alone give a nulling fraction of "
                f"{without}."
            )
        else:
            yield (
                f"If the pulsar was in a null throughout the {scans} in which it was not detected, "
                f"the nulling fraction would be {as_nulls}."
            )


def _describe_snr_threshold(fit: Fit) -> str:
    """State the S/N that a scan needed, and which scans were kept though they lack it."""
    selection = fit.details.selection
    text = (
        "We used a scan only if its pulses, apart from nulls, had a mean S/N of at least "
        f"{selection.min_snr:.2g}"
    )
    best_snr = max(scan.snr for scan in selection.scans)
    if selection.min_snr == LEAST_SHARE_OF_BEST * best_snr:
        text += " (a third of that in the brightest scan)"
    if any(scan.snr < selection.min_snr and not scan.empty for scan in selection.used):
        text += ". We also kept any scan that was too short to judge"
    return f"{text}."


def format_ritchings(fit: Fit) -> str:
    """Write NF by the method of Ritchings (1976) with its error, such as "31.0 ± 2.4%"."""
    return format_share(fit.details.ritchings.value, fit.details.ritchings.sigma)


def list_baseline_orders(measurement: Measurement) -> list[int]:
    """List the distinct orders of the used scans' baseline polynomials, the lowest first."""
    return sorted(
        {stack.summing.baseline_order for stack in measurement.stacks if stack.used.any()}
    )


def format_baseline_orders(measurement: Measurement) -> str:
    """Write the orders of the used scans' baseline polynomials, such as "6" or "2 or 6"."""
    return " or ".join(str(order) for order in list_baseline_orders(measurement))
