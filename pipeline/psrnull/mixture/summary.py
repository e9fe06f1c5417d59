"""Turn the models' average posterior into a Fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.mixture import caveats
from psrnull.mixture.binning import stretched_grid
from psrnull.mixture.data import Data
from psrnull.mixture.estimators import expected_ritchings, ritchings
from psrnull.mixture.goodness import (
    anderson_darling,
    kolmogorov_smirnov,
)
from psrnull.mixture.likelihood import Likelihood, draw_shares
from psrnull.mixture.model import PAPER
from psrnull.mixture.optimise import Optimum
from psrnull.mixture.parameters import Values, as_values, mode_shares, select
from psrnull.mixture.per_scan import fit_scans
from psrnull.mixture.posterior import Average, evenly
from psrnull.mixture.presence import emission_seen, empty_scans
from psrnull.mixture.results import (
    Component,
    Distribution,
    EmptyScans,
    Fit,
    ModelScore,
    NullFraction,
    Ritchings,
    WeakState,
)
from psrnull.mixture.search import Weighing
from psrnull.mixture.states import averaged_probabilities, occupancy, pulse_states
from psrnull.mixture.verdict import CLEAR_SIGMAS, DECISIVE, Verdict, judge

ONE_SIGMA = (0.158655, 0.5, 0.841345)
ONE_SIDED_95 = 1.645
# With no emission to tell nulls from, all that is known of NF is its flat prior.
_UNKNOWN = NullFraction(0.5, 0.5, 0.341345, ONE_SIGMA[0], ONE_SIGMA[2], 0.95, False)
_FAINTEST = 0.5
_VARIES = 0.01
# A state's depth, and its chance per rotation to be drawn afresh. Beyond either, two modes are
# mostly the model's way to describe one brightness that wanders.
_WEAK, _LASTS = 1 / 3, 0.2
_SIDE_DRAWS = 64  # of each model, for an estimate beside the headline
_DIM = 0.25  # of the bursts' mean


def summarise(
    average: Average, em: float, hindrance: str = "", gaussians: Optimum | None = None
) -> Fit:
    """`gaussians` is the paper's model on the same intensities, for the table of models."""
    weighing, optimum = average.weighing, average.best.optimum
    likelihood, model = optimum.likelihood, optimum.model
    data, series, at_mode = likelihood.data, likelihood.data.series, as_values(optimum.point)
    seen = emission_seen(data)
    probabilities = averaged_probabilities(average)
    probabilities_map = pulse_states(likelihood, at_mode).probabilities
    shares = occupancy(optimum, probabilities_map)
    levels = likelihood.emission.levels(at_mode)[0]
    brightness = float(np.sum(shares * levels))
    # Weighted by flux, so that one bright scan among faint ones counts.
    faint = np.sum(shares * levels**2) < _FAINTEST * brightness
    faint &= not (model.clustered and weighing.log_odds >= np.log(DECISIVE))
    estimate, verdict = judged(
        average.null_fraction,
        optimum.null_fraction,
        weighing.log_odds,
        hindered=bool(hindrance or faint or not seen),
    )
    estimate = estimate if seen else _UNKNOWN
    if (empty := _empty_scans(average, estimate)) and model.nulls and not estimate.detected:
        # The estimate takes such scans for fades, and the limit must hold if they are nulls.
        limit = max(estimate.upper_limit, empty.as_nulls.upper_limit)
        estimate = replace(estimate, upper_limit=limit)
        faded = np.isin(series.labels[series.scan], empty.scans)
        modes = probabilities[faded, 1:] + 1e-12
        probabilities[faded, 1:] = (1 - estimate.value) * modes / modes.sum(axis=1, keepdims=True)
        probabilities[faded, 0] = estimate.value
    scans, scans_p_value = fit_scans(optimum, probabilities[:, 0])
    cdf = _cdf(optimum, shares, np.sort(data.on))
    centre, scale = _units(likelihood)
    best = _described(likelihood, at_mode, np.array([optimum.null_fraction]))
    samples = _samples(average)
    distribution, components = _distribution(average, shares)
    tried = sorted(weighing.tried.values(), key=lambda o: (o is not optimum, -o.log_evidence))
    columns = slice(not model.nulls, None)
    fit = Fit(
        null_fraction=estimate,
        log_odds=weighing.log_odds,
        verdict=verdict,
        hindrance=(hindrance or "Too faint") if verdict == "unmeasurable" else "",
        emission_seen=seen,
        model=model.family,
        description=model.description,
        clustered=model.clustered,
        n_pulses=data.on.size,
        effective_samples=average.effective_samples,
        sampling=average.sampling,
        p_null=series.as_input(probabilities[:, 0]),
        probabilities=series.as_input(probabilities[:, columns]),
        probabilities_map=series.as_input(probabilities_map[:, columns]),
        brightness=brightness,
        samples=samples,
        map={name: float(column[0]) for name, column in best.items()},
        off_pulse={"null_mean": centre, "null_sigma": scale},
        components=components,
        distribution=distribution,
        ks=kolmogorov_smirnov(cdf),
        anderson_darling=anderson_darling(cdf),
        em=em,
        ritchings=_ritchings(optimum, shares),
        comparison=scores(tried + ([gaussians] if gaussians else []), weighing),
        scans=scans,
        scans_p_value=scans_p_value,
        varies_between_scans=seen and scans_p_value is not None and scans_p_value < _VARIES,
        empty_scans=empty,
        weak_state=_weak_state(average) if verdict != "unmeasurable" else None,
        warnings=(),
        posterior=average,
    )
    dim = (1 - estimate.value) * shares[levels < min(1.0, _DIM * brightness)].sum()
    # Empty scans have a warning of their own.
    dim -= empty.n_pulses / data.on.size if empty else 0.0
    return replace(fit, warnings=caveats.about(fit, float(dim)))


def judged(
    draws: Floats, best: float, log_odds: float, hindered: bool = False
) -> tuple[NullFraction, Verdict]:
    """NF from the draws of its posterior, and the verdict on it."""
    low, value, high, limit = np.quantile(draws, [*ONE_SIGMA, 0.95]).tolist()
    verdict = judge(log_odds, value, low, high, hindered)
    estimate = NullFraction(value, best, (high - low) / 2, low, high, limit, verdict == "detected")
    return estimate, verdict


def _empty_scans(average: Average, whole: NullFraction) -> EmptyScans | None:
    """NF with the empty scans as nulls, and without them, from the share of nulls in the rest."""
    data = average.best.optimum.likelihood.data
    if not (empty := empty_scans(data)).any():
        return None
    pulses, rng, shares = int(np.diff(data.starts)[~empty].sum()), np.random.default_rng(0), []
    for part in average.parts:
        draws = select(part.draws, evenly(part.null_fraction.size, _SIDE_DRAWS))
        count = part.optimum.likelihood.null_count(draws)[:, ~empty].sum(axis=1)
        shares.append(draw_shares(np.tile(count, (_SIDE_DRAWS, 1)), pulses, rng))
    rest = average.pooled(shares)
    middle, share = float(np.median(rest)), pulses / data.on.size
    clear = whole.detected and middle > CLEAR_SIGMAS * rest.std()
    without = judged(rest, middle, average.weighing.log_odds if clear else 0.0)[0]
    as_nulls = judged(1 - share * (1 - rest), 1 - share * (1 - middle), np.inf)[0]
    labels = tuple(data.series.labels[empty].tolist())
    return EmptyScans(labels, data.on.size - pulses, replace(as_nulls, detected=True), without)


def _weak_state(average: Average) -> WeakState | None:
    """The best model's faintest mode, if the odds on modes that last are decisive."""
    best = average.best
    likelihood, model = best.optimum.likelihood, best.optimum.model
    if not model.lasting or average.weighing.lasting_share < DECISIVE / (1 + DECISIVE):
        return None
    means = likelihood.emission.levels(best.draws).mean(axis=2)
    depth = means[:, 0] / means[:, -1]
    share = mode_shares(best.draws, model.modes)[:, 0] * (1 - best.null_fraction)
    (low, middle, high), depths = np.quantile([share, depth], ONE_SIGMA, axis=1).T.tolist()
    if depths[1] > _WEAK or np.median(best.draws["mode_switching"]) > _LASTS:
        return None
    return WeakState(middle, (high - low) / 2, depths[1], (depths[2] - depths[0]) / 2)


def scores(optima: Sequence[Optimum], weighing: Weighing) -> tuple[ModelScore, ...]:
    best_aic, best_bic = min(o.aic for o in optima), min(o.bic for o in optima)
    return tuple(
        ModelScore(
            name=o.model.family,
            description=o.model.description,
            components=o.model.components,
            nulling=o.model.nulls,
            parameters=o.n_parameters,
            log_likelihood=o.log_likelihood,
            aic=o.aic,
            bic=o.bic,
            bayes_ratio_aic=_odds(o.aic - best_aic),
            bayes_ratio_bic=_odds(o.bic - best_bic),
            null_fraction=o.null_fraction,
            weight=weighing.weights.get(o.model, 0.0),
            chosen=o is weighing.best,
        )
        for o in optima
    )


def _odds(difference: float) -> float:
    return float(np.exp(min(difference / 2, 690.0)))


def _samples(average: Average) -> Values:
    """The best model's parameters. Where a model lacks one, the best model's draws stand in."""
    tables = [_described(p.optimum.likelihood, p.draws, p.null_fraction) for p in average.parts]
    return {
        name: average.pooled([table.get(name, column) for table in tables])
        for name, column in tables[0].items()
    }


def _units(likelihood: Likelihood) -> tuple[float, float]:
    """The zero and the unit of reported intensities: the paper's model keeps the input's."""
    data = likelihood.data
    paper = likelihood.model.family == PAPER
    return (float(data.centre[0]), float(data.scale[0])) if paper else (0.0, 1.0)


def _described(likelihood: Likelihood, values: Values, null_fraction: Floats) -> Values:
    model, (centre, scale) = likelihood.model, _units(likelihood)
    described = {"null_fraction": null_fraction} if model.nulls else {}
    described["null_mean"] = centre + scale * values["null_mean"]
    described["null_sigma"] = scale * values["null_sigma"]
    described |= likelihood.emission.describe(values, centre, scale)
    if model.modes > 1:
        shares = mode_shares(values, model.modes) * (1 - null_fraction[:, None])
        described |= {f"share_{mode}": shares[:, mode - 1] for mode in range(1, model.modes)}
    slow = ("mode_switching", "spell_switching", "spell_share", "spell_depth")
    described |= {name: values[name] for name in slow if name in values}
    return described | (likelihood.transitions(values) if model.clustered else {})


def _cdf(optimum: Optimum, shares: Floats, x: Floats) -> Floats:
    point, likelihood, w = optimum.point, optimum.likelihood, optimum.null_fraction
    null = likelihood.data.noise.cdf((x - point["null_mean"]) / point["null_sigma"])
    return w * null + (1 - w) * likelihood.emission.burst_cdf(point, shares, x)


def _ritchings(optimum: Optimum, shares: Floats) -> Ritchings:
    likelihood, w = optimum.likelihood, optimum.null_fraction
    negative = likelihood.emission.burst_cdf(optimum.point, shares, np.zeros(1))[0]
    expected = min(expected_ritchings(w, float(negative)), 1.0)
    value, sigma = ritchings(likelihood.data.on, likelihood.data.off)
    return Ritchings(value, sigma, min(value + ONE_SIDED_95 * sigma, 1.0), expected, expected - w)


def _distribution(average: Average, shares: Floats) -> tuple[Distribution, tuple[Component, ...]]:
    posterior, optimum = average.best, average.best.optimum
    likelihood, model, point = optimum.likelihood, optimum.model, optimum.point
    data, series, values = likelihood.data, likelihood.data.series, as_values(point)
    centre, scale = _units(likelihood)
    grid, w = _drawing_grid(data), optimum.null_fraction
    noise = data.noise.density((grid - point["null_mean"]) / point["null_sigma"])
    noise /= point["null_sigma"] * scale

    level = centre + scale * point["null_mean"]
    null = Component("null", w, float(average.null_fraction.std()), level, w * noise)
    components = [null] if model.nulls else []
    draws = mode_shares(posterior.draws, model.modes) * (1 - posterior.null_fraction[:, None])
    _, burst, log_scale = likelihood.emission.densities(values, grid)
    for mode, levels in enumerate(likelihood.emission.levels(values)[0]):
        components.append(
            Component(
                name=f"mode {mode + 1}" if model.modes > 1 else "emission",
                share=float((1 - w) * shares[mode].sum()),
                share_sigma=float(draws[:, mode].std()),
                mean=level + scale * float(np.average(levels, weights=shares[mode])),
                density=(1 - w) * (burst[0, mode] @ shares[mode]) * np.exp(log_scale[0]) / scale,
            )
        )
    distribution = Distribution(
        in_noise_units=model.family != PAPER,
        on=series.as_input(centre + scale * data.on),
        off=centre + scale * data.off,
        centre=series.as_input(data.centre[series.scan] - centre),
        scale=series.as_input(data.scale[series.scan] / scale),
        grid=centre + scale * grid,
        noise=noise,
    )
    return distribution, tuple(components)


def _drawing_grid(data: Data) -> Floats:
    low, high = min(data.on.min(), data.off.min(), -4.0), max(data.on.max(), data.off.max(), 4.0)
    return stretched_grid(low, high, 0.05)
