"""Turn the models' average posterior into a Fit.

A *level* is one emitting component of the mixture, which outputs call a "mode". The *occupancy* is
the share of the bursts in each level and at each node of brightness, as (level, node).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.model.binning import make_stretched_grid
from psrnull.model.checks import (
    run_anderson_darling_test,
    run_kolmogorov_smirnov_test,
    warn_of_problems_in_fit,
)
from psrnull.model.data import NormalisedData
from psrnull.model.estimators import estimate_by_ritchings, predict_ritchings_estimate
from psrnull.model.levels import measure_levels
from psrnull.model.likelihood import Likelihood
from psrnull.model.optimise import Optimum
from psrnull.model.parameters import Values, wrap_point
from psrnull.model.posterior import (
    AveragePosterior,
    average_probabilities,
    compute_occupancy,
    compute_pulse_states,
)
from psrnull.model.priors import (
    FAMILIES,
    PAPER,
    compute_level_means,
    compute_level_shares,
    list_memory_parameters,
)
from psrnull.model.results import (
    ONE_SIDED_95,
    ONE_SIGMA,
    Component,
    Details,
    Distribution,
    Fit,
    ModelScore,
    NullFraction,
    Ritchings,
    WeakState,
    judge_null_fraction,
)
from psrnull.model.robustness import Robustness, check_robustness
from psrnull.model.scans.empty import estimate_both_readings
from psrnull.model.scans.fractions import fit_scans
from psrnull.model.scans.selection import ScanSelection
from psrnull.model.search import ModelWeights
from psrnull.model.verdict import (
    DECISIVE,
    DECISIVE_UNDER_NOISE,
    Verdict,
    holds_emission,
    is_too_faint,
    is_unproven_under_noise,
)
from psrnull.notices import Notice

# With no emission to tell nulls from, all that is known of NF is its flat prior.
_UNKNOWN = NullFraction(
    value=0.5,
    map=0.5,
    sigma=0.341345,
    low=ONE_SIGMA[0],
    high=ONE_SIGMA[2],
    upper_limit=0.95,
    detected=False,
)
# The most that a weak state's mean may be, over that of the brightest level. Beyond it, two levels
# are mostly the model's way to describe one brightness that wanders.
_WEAK_DEPTH = 1 / 3
# The most that its chance per rotation to be drawn afresh may be. Quicker levels, too, mostly
# describe one brightness that wanders.
_WEAK_SWITCHING = 0.2
_DIM = 0.25  # of the bursts' mean: a fainter burst, if it is under the noise too, has faded


def summarise_posterior(
    average: AveragePosterior,
    selection: ScanSelection,
    em: float,
    swamped: bool,
    gaussians: Optimum | None,
    weighted: bool,
) -> Fit:
    """Make the `Fit`: NF and its verdict, each pulse's probabilities, the checks and the warnings.

    Args:
        average: The posterior over the plausible models.
        selection: All scans, and which of them were fitted.
        em: NF by expectation maximisation, which is only passed on.
        swamped: Whether interference swamps the data, so that NF is not measurable.
        gaussians: The paper's model on the same intensities, to add to the table of models.
        weighted: Whether the intensities were weighted by the profile.
    """
    weighing, best = average.weighing, average.weighing.best
    likelihood, model, data = best.likelihood, best.model, best.data
    at_maximum = wrap_point(best.point)
    probabilities = average_probabilities(average)
    probabilities_map = compute_pulse_states(likelihood, at_maximum).probabilities
    occupancy = compute_occupancy(best, probabilities_map)
    burst_means = likelihood.emission.compute_burst_means(at_maximum)[0]
    burst_snr = float(np.sum(occupancy * burst_means))

    emission_seen = holds_emission(data.on, data.off)
    unfit = (
        swamped
        or not emission_seen
        or is_too_faint(burst_means, occupancy, model.clustered, weighing.log_odds)
    )
    estimate, verdict, robustness, doubts = _judge_headline(average, selection, burst_snr, unfit)
    if not emission_seen:
        estimate = _UNKNOWN

    scans, scans_p_value = fit_scans(best, probabilities[:, 0])
    cdf = _compute_mixture_cdf(best, occupancy, np.sort(data.on))
    distribution, components = _tabulate_distribution(average, occupancy)
    levels = measure_levels(data, components, probabilities[:, 1:])
    levels_are_scans = levels is not None and levels.between_scans
    may_have_weak_state = verdict != "unmeasurable" and not levels_are_scans
    compared = sorted(
        weighing.tried.values(), key=lambda optimum: (optimum is not best, -optimum.log_evidence)
    )
    if gaussians is not None:
        compared.append(gaussians)
    centre, scale = _get_reported_units(likelihood)
    details = Details(
        posterior=average,
        weighted=weighted,
        emission_seen=emission_seen,
        brightness=burst_snr,
        off_pulse={"null_mean": centre, "null_sigma": scale},
        components=components,
        distribution=distribution,
        ks=run_kolmogorov_smirnov_test(cdf),
        anderson_darling=run_anderson_darling_test(cdf),
        em=em,
        ritchings=_compare_with_ritchings(best, occupancy),
        comparison=score_models(compared, weighing),
        scans=scans,
        scans_p_value=scans_p_value,
        selection=selection,
        empty_scans=estimate_both_readings(average, estimate, selection),
        robustness=robustness.alternatives,
        levels=levels,
        weak_state=_find_weak_state(average) if may_have_weak_state else None,
    )
    point = _convert_to_reported(likelihood, at_maximum, np.array([best.null_fraction]))
    first_column = 0 if model.nulls else 1  # without nulls, the null's column is left out
    fit = Fit(
        null_fraction=estimate,
        verdict=verdict,
        log10_odds=weighing.log_odds / math.log(10),
        model=model.family,
        description=model.describe(levels_are_scans),
        n_pulses=data.on.size,
        effective_samples=average.effective_samples,
        p_null=data.series.as_input(probabilities[:, 0]),
        probabilities=data.series.as_input(probabilities[:, first_column:]),
        probabilities_map=data.series.as_input(probabilities_map[:, first_column:]),
        samples=_pool_reported_samples(average),
        map={name: float(column[0]) for name, column in point.items()},
        null_prior=model.applied_null_prior,
        _details=details,
    )
    is_dim = burst_means < min(1.0, _DIM * burst_snr)
    dim_share = float((1 - estimate.value) * occupancy[is_dim].sum())
    return replace(fit, notices=(*doubts, *warn_of_problems_in_fit(fit, dim_share)))


def _judge_headline(
    average: AveragePosterior, selection: ScanSelection, burst_snr: float, unfit: bool
) -> tuple[NullFraction, Verdict, Robustness, list[Notice]]:
    """Summarise NF and reach the verdict, withholding a detection that is in doubt.

    `unfit` says that the data cannot give an NF, whatever the posterior is.

    Returns:
        NF, the verdict, the checks of robustness, and the reasons for any doubt.
    """
    best, log_odds = average.weighing.best, average.weighing.log_odds
    draws = average.null_fraction
    estimate, verdict = judge_null_fraction(draws, best.null_fraction, log_odds, unfit)
    if best.model.family == PAPER or not best.model.nulls or verdict == "unmeasurable":
        return estimate, verdict, Robustness(), []
    robustness = check_robustness(average, selection)
    doubts = _warn_of_doubts(robustness, burst_snr, log_odds) if verdict == "detected" else []
    if doubts:
        estimate, verdict = judge_null_fraction(
            draws, best.null_fraction, log_odds, unfit, doubted=True
        )
    return estimate, verdict, robustness, doubts


def _warn_of_doubts(robustness: Robustness, burst_snr: float, log_odds: float) -> list[Notice]:
    """Give the reasons to withhold a detection that the odds would give."""
    doubts = [robustness.doubt] if robustness.doubt else []
    if is_unproven_under_noise(burst_snr, log_odds):
        text = (
            "The average burst is weaker than the noise, so a null cannot be told from a fade, in "
            "which the pulsar still emits. With such weak bursts, psrnull claims a detection only "
            f"at odds of {DECISIVE_UNDER_NOISE:,.0f} to 1 or more, and these data do not reach "
            "that."
        )
        doubts.append(Notice("bursts_under_noise", text))
    return doubts


def _find_weak_state(average: AveragePosterior) -> WeakState | None:
    """Measure the best model's faintest level, if it is much fainter and lasts for many pulses.

    The odds on levels that last must be decisive too. Otherwise there is no weak state.
    """
    best = average.best
    likelihood, model = best.optimum.likelihood, best.optimum.model
    if not model.lasting or average.weighing.lasting_share < DECISIVE / (1 + DECISIVE):
        return None
    means = likelihood.emission.compute_burst_means(best.draws).mean(axis=2)
    depths = means[:, 0] / means[:, -1]
    shares = compute_level_shares(best.draws, model.modes)[:, 0] * (1 - best.null_fraction)
    low_share, share, high_share = np.quantile(shares, ONE_SIGMA).tolist()
    low_depth, depth, high_depth = np.quantile(depths, ONE_SIGMA).tolist()
    if depth > _WEAK_DEPTH or np.median(best.draws["mode_switching"]) > _WEAK_SWITCHING:
        return None
    return WeakState(
        share=share,
        share_sigma=(high_share - low_share) / 2,
        depth=depth,
        depth_sigma=(high_depth - low_depth) / 2,
    )


def score_models(optima: Sequence[Optimum], weighing: ModelWeights) -> tuple[ModelScore, ...]:
    """Make a row of the table of models for each optimum: its AIC, BIC, NF and weight."""
    best_aic = min(optimum.aic for optimum in optima)
    best_bic = min(optimum.bic for optimum in optima)
    return tuple(
        ModelScore(
            name=optimum.model.family,
            description=optimum.model.description,
            components=optimum.model.components,
            nulling=optimum.model.nulls,
            parameters=optimum.n_parameters,
            log_likelihood=optimum.log_likelihood,
            aic=optimum.aic,
            bic=optimum.bic,
            bayes_ratio_aic=_convert_to_odds(optimum.aic - best_aic),
            bayes_ratio_bic=_convert_to_odds(optimum.bic - best_bic),
            null_fraction=optimum.null_fraction,
            weight=weighing.weights.get(optimum.model, 0.0),
            chosen=optimum is weighing.best,
        )
        for optimum in optima
    )


def _convert_to_odds(difference: float) -> float:
    """Convert a difference in AIC or BIC to odds, which are capped so that they stay finite."""
    return float(np.exp(min(difference / 2, 690.0)))


def _pool_reported_samples(average: AveragePosterior) -> Values:
    """Pool all models' draws of the best model's parameters, in the form that is reported.

    Where a model lacks one of them, the best model's draws stand in.
    """
    tables = [
        _convert_to_reported(part.optimum.likelihood, part.draws, part.null_fraction)
        for part in average.parts
    ]
    return {
        name: average.pool_draws([table.get(name, column) for table in tables])
        for name, column in tables[0].items()
    }


def _get_reported_units(likelihood: Likelihood) -> tuple[float, float]:
    """Give the offset and the factor that turn fitted intensities into reported ones.

    The paper's model goes back to the input's units. The others stay in units of the noise.
    """
    if likelihood.model.family == PAPER:
        return float(likelihood.data.centre[0]), float(likelihood.data.scale[0])
    return 0.0, 1.0


def _convert_to_reported(likelihood: Likelihood, values: Values, null_fraction: Floats) -> Values:
    """Convert a model's own parameters, and NF at each point, to those that the user sees."""
    model = likelihood.model
    centre, scale = _get_reported_units(likelihood)
    reported = {"null_fraction": null_fraction} if model.nulls else {}
    reported["null_mean"] = centre + scale * values["null_mean"]
    reported["null_sigma"] = scale * values["null_sigma"]

    if model.family == PAPER:
        means = likelihood.emission.compute_burst_means(values)[..., 0]
    else:
        means = compute_level_means(values, model.modes) * values["null_sigma"][:, None]
    for level, suffix in enumerate(model.suffixes):
        reported[f"mean{suffix}"] = centre + scale * (values["null_mean"] + means[:, level])
        if model.family == PAPER:
            reported[f"sigma{suffix}"] = scale * values[f"sigma_{level + 1}"]
        else:
            for shape in FAMILIES[model.family].shapes:
                reported[shape.name + suffix] = values[shape.name + suffix]

    for parameter in list_memory_parameters(model, likelihood.data):
        reported[parameter.name] = values[parameter.name]
    if model.modes > 1:
        shares = compute_level_shares(values, model.modes) * (1 - null_fraction[:, None])
        for level in range(1, model.modes):
            reported[f"share_{level}"] = shares[:, level - 1]
    for name in ("mode_switching", "spell_switching", "spell_share", "spell_depth"):
        if name in values:
            reported[name] = values[name]
    if model.clustered:
        reported |= likelihood.compute_transition_chances(values)
    return reported


def _compute_mixture_cdf(optimum: Optimum, occupancy: Floats, x: Floats) -> Floats:
    """Compute the share of all pulses, nulls and bursts, that the fit puts below each of `x`."""
    point, likelihood = optimum.point, optimum.likelihood
    w = optimum.null_fraction
    null = likelihood.data.noise.compute_cdf((x - point["null_mean"]) / point["null_sigma"])
    return w * null + (1 - w) * likelihood.emission.compute_burst_cdf(point, occupancy, x)


def _compare_with_ritchings(optimum: Optimum, occupancy: Floats) -> Ritchings:
    """Compute Ritchings' estimate of NF, and what the fitted model predicts for it."""
    likelihood = optimum.likelihood
    w = optimum.null_fraction
    below_zero = likelihood.emission.compute_burst_cdf(optimum.point, occupancy, np.zeros(1))[0]
    expected = min(predict_ritchings_estimate(w, float(below_zero)), 1.0)
    value, sigma = estimate_by_ritchings(likelihood.data.on, likelihood.data.off)
    return Ritchings(
        value=value,
        sigma=sigma,
        upper_limit=min(value + ONE_SIDED_95 * sigma, 1.0),
        expected=expected,
        bias=expected - w,
    )


def _tabulate_distribution(
    average: AveragePosterior, occupancy: Floats
) -> tuple[Distribution, tuple[Component, ...]]:
    """Give the intensities, and each mixture component's density on a grid, for the histogram.

    The densities are those of the best model at its maximum, in the reported units.
    """
    posterior, optimum = average.best, average.best.optimum
    likelihood, model, data, point = optimum.likelihood, optimum.model, optimum.data, optimum.point
    values = wrap_point(point)
    centre, scale = _get_reported_units(likelihood)
    grid = _make_drawing_grid(data)
    w = optimum.null_fraction
    noise = data.noise.compute_density((grid - point["null_mean"]) / point["null_sigma"])
    noise /= point["null_sigma"] * scale

    null_mean = centre + scale * point["null_mean"]
    components = []
    if model.nulls:
        sigma = float(average.null_fraction.std())
        components.append(
            Component(name="null", share=w, share_sigma=sigma, mean=null_mean, density=w * noise)
        )
    burst_draws = 1 - posterior.null_fraction[:, None]
    share_draws = compute_level_shares(posterior.draws, model.modes) * burst_draws
    _, burst, log_scale = likelihood.emission.compute_densities(values, grid)
    for level, means in enumerate(likelihood.emission.compute_burst_means(values)[0]):
        shares = occupancy[level]
        components.append(
            Component(
                name=f"mode {level + 1}" if model.modes > 1 else "emission",
                share=float((1 - w) * shares.sum()),
                share_sigma=float(share_draws[:, level].std()),
                mean=null_mean + scale * float(np.average(means, weights=shares)),
                density=(1 - w) * (burst[0, level] @ shares) * np.exp(log_scale[0]) / scale,
            )
        )
    distribution = Distribution(
        in_noise_units=model.family != PAPER,
        on=data.series.as_input(centre + scale * data.on),
        off=centre + scale * data.off,
        grid=centre + scale * grid,
        noise=noise,
    )
    return distribution, tuple(components)


def _make_drawing_grid(data: NormalisedData) -> Floats:
    """Make a fine grid that spans all the intensities, and at least ±4 times the noise."""
    low = min(data.on.min(), data.off.min(), -4.0)
    high = max(data.on.max(), data.off.max(), 4.0)
    return make_stretched_grid(low, high, 0.05)
