"""Turn a chosen model and its posterior into a Fit."""

from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.mixture import caveats
from psrnull.mixture.binning import stretched_grid
from psrnull.mixture.data import Data
from psrnull.mixture.estimators import expected_ritchings, ritchings
from psrnull.mixture.goodness import anderson_darling, kolmogorov_smirnov
from psrnull.mixture.likelihood import Likelihood
from psrnull.mixture.model import PAPER
from psrnull.mixture.optimise import Optimum
from psrnull.mixture.parameters import Values, as_values, mode_shares
from psrnull.mixture.posterior import Posterior, States, pulse_states
from psrnull.mixture.results import Component, Distribution, Fit, NullFraction, Ritchings
from psrnull.mixture.scans import fit_scans
from psrnull.mixture.selection import Selection, scores

ONE_SIGMA = (0.158655, 0.5, 0.841345)
# With no emission to tell nulls from, all that is known of NF is its flat prior.
_UNKNOWN = NullFraction(0.5, 0.5, 0.341345, ONE_SIGMA[0], ONE_SIGMA[2], 0.95, False)
_WIDEST_SIGMA = 0.15
_FAINTEST = 0.5
_VARIES = 0.01


def summarise(selection: Selection, posterior: Posterior, seen: bool, paper: Fit | None) -> Fit:
    """`seen` is whether the on-pulse window holds any emission."""
    optimum = posterior.optimum
    likelihood, model = optimum.likelihood, optimum.model
    data, series = likelihood.data, likelihood.data.series
    at_best = pulse_states(likelihood, as_values(optimum.point))
    states = pulse_states(likelihood, posterior.thinned())
    null_fraction, dissenters = _null_fraction(selection, posterior) if seen else (_UNKNOWN, [])
    faint = at_best.brightness.max() < _FAINTEST and not (model.clustered and selection.detected)
    scans, scans_p_value = fit_scans(optimum, states.brightness)
    cdf = _cdf(optimum, at_best, np.sort(data.on))
    centre, scale = _units(likelihood)
    best = _described(likelihood, as_values(optimum.point), np.array([optimum.null_fraction]))
    distribution, components = _distribution(posterior, at_best)
    compared = [*selection.tried, *([paper.posterior.optimum] if paper else [])]
    columns = slice(not model.nulls, None)
    fit = Fit(
        null_fraction=null_fraction,
        measurable=seen and null_fraction.sigma < _WIDEST_SIGMA and not faint,
        emission_seen=seen,
        model=model.family,
        description=model.description,
        clustered=model.clustered,
        n_pulses=data.on.size,
        effective_samples=posterior.effective_samples,
        sampling=posterior.sampling,
        p_null=series.as_input(states.probabilities[:, 0].clip(0.0, 1.0)),
        probabilities=series.as_input(states.probabilities[:, columns].clip(0.0, 1.0)),
        probabilities_map=series.as_input(at_best.probabilities[:, columns].clip(0.0, 1.0)),
        brightness=series.as_input(states.brightness),
        samples=_described(likelihood, posterior.draws, posterior.null_fraction),
        map={name: float(column[0]) for name, column in best.items()},
        off_pulse={"null_mean": centre, "null_sigma": scale},
        components=components,
        distribution=distribution,
        ks=kolmogorov_smirnov(cdf),
        anderson_darling=anderson_darling(cdf),
        em=selection.em,
        ritchings=_ritchings(optimum, at_best),
        comparison=scores(sorted(compared, key=lambda o: o.bic), optimum),
        scans=scans,
        scans_p_value=scans_p_value,
        varies_between_scans=seen and scans_p_value is not None and scans_p_value < _VARIES,
        warnings=(),
        posterior=posterior,
        paper=paper,
    )
    return replace(fit, warnings=caveats.about(fit, dissenters))


def _null_fraction(
    selection: Selection, posterior: Posterior
) -> tuple[NullFraction, list[Optimum]]:
    """NF, with its interval stretched to reach the equally good models that lie outside it."""
    low, value, high, limit = np.quantile(posterior.null_fraction, [*ONE_SIGMA, 0.95]).tolist()
    best = posterior.optimum.null_fraction
    dissenters = [
        rival
        for rival in selection.rivals
        if not min(low, best) <= rival.null_fraction <= high
        and abs(rival.null_fraction - best) > (high - low) / 2
    ]
    others = [rival.null_fraction for rival in dissenters]
    limit = min(max([limit, *(other + limit - value for other in others)]), 1.0)
    low, high = min([low, *others]), max([high, *others])
    estimate = NullFraction(value, best, (high - low) / 2, low, high, limit, selection.detected)
    return estimate, dissenters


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
    if model.clustered:
        described |= {name: values[name] for name in ("burst_to_null", "null_to_burst")}
    return described


def _cdf(optimum: Optimum, states: States, x: Floats) -> Floats:
    point, likelihood, w = optimum.point, optimum.likelihood, optimum.null_fraction
    null = likelihood.data.noise.cdf((x - point["null_mean"]) / point["null_sigma"])
    return w * null + (1 - w) * likelihood.emission.burst_cdf(point, states.occupancy, x)


def _ritchings(optimum: Optimum, states: States) -> Ritchings:
    likelihood, w = optimum.likelihood, optimum.null_fraction
    negative = likelihood.emission.burst_cdf(optimum.point, states.occupancy, np.zeros(1))[0]
    expected = min(expected_ritchings(w, float(negative)), 1.0)
    return Ritchings(ritchings(likelihood.data.on, likelihood.data.off), expected, expected - w)


def _distribution(
    posterior: Posterior, states: States
) -> tuple[Distribution, tuple[Component, ...]]:
    optimum = posterior.optimum
    likelihood, model, point = optimum.likelihood, optimum.model, optimum.point
    data, series, values = likelihood.data, likelihood.data.series, as_values(point)
    centre, scale = _units(likelihood)
    grid, w = _drawing_grid(data), optimum.null_fraction
    noise = data.noise.density((grid - point["null_mean"]) / point["null_sigma"])
    noise /= point["null_sigma"] * scale

    level = centre + scale * point["null_mean"]
    null = Component("null", w, float(posterior.null_fraction.std()), level, w * noise)
    components = [null] if model.nulls else []
    shares = (1 - w) * mode_shares(values, model.modes)[0]
    draws = mode_shares(posterior.draws, model.modes) * (1 - posterior.null_fraction[:, None])
    for mode, relative in enumerate(likelihood.emission.mode_means(values)[0]):
        _, burst, log_scale, brightness = likelihood.emission.densities(values, grid, mode)
        mean = relative * point["null_sigma"] * (brightness.levels[0] @ states.occupancy)
        components.append(
            Component(
                name=f"mode {mode + 1}" if model.modes > 1 else "emission",
                share=float(shares[mode]),
                share_sigma=float(draws[:, mode].std()),
                mean=level + scale * float(mean),
                density=(1 - w) * (burst[0] @ states.occupancy) * np.exp(log_scale[0]) / scale,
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
