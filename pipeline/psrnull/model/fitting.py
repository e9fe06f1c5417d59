"""The entry point: from intensities to a nulling fraction."""

from dataclasses import replace
from functools import cache
from numbers import Real

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from psrnull._common.arguments import public, suggestion, unwanted
from psrnull.errors import InputError
from psrnull.model.data import per_scan_data, pooled_data
from psrnull.model.likelihood import Likelihood
from psrnull.model.optimise import find_maximum, find_mode
from psrnull.model.posterior import sample_average
from psrnull.model.priors import FAMILIES, MAX_COMPONENTS, PAPER
from psrnull.model.results import Fit, ModelScore
from psrnull.model.sampler import Settings
from psrnull.model.scans import faded_scans, takes_fades_for_nulls
from psrnull.model.search import (
    Components,
    fit_relative,
    weigh_families,
    weigh_paper,
    with_components,
)
from psrnull.model.series import Series, measurements, read_series
from psrnull.model.summary import scores, summarise
from psrnull.notices import rank_notices

MODELS = ("auto", PAPER, *FAMILIES)


@public()
def fit(
    on: ArrayLike,
    off: ArrayLike,
    model: str = "auto",
    components: Components = None,
    effective_samples: int = 1000,
    seed: int = 0,
    *,
    scan: ArrayLike | None = None,
    rotation: ArrayLike | None = None,
    walkers: int | None = None,
    burn_in: int | None = None,
    steps: int | None = None,
) -> Fit:
    """Measure the nulling fraction from on- and off-pulse intensities, in any units.

    NaN or a mask in `on` marks a zapped pulse. `scan` labels each pulse's scan, and `rotation`
    numbers it within that scan; without them, pulses are consecutive. `off` needs the length of
    `on` only with `scan`.

    `model` is "auto" for an average of the plausible models, "gaussian" for the paper's, or a
    family of energies. `components` counts the null, and may be 1 to 5 or "auto". Sampling stops
    at `effective_samples` of the nulling fraction, unless `steps` is given.

    Returns a `Fit`, with a `verdict`, `null_fraction`, each pulse's `p_null`, and `warnings`.
    For profiles that have yet to be summed, see `run` and `measure`.
    """
    components = checked_components(model, components)
    settings = Settings(effective_samples, seed, walkers, burn_in, steps)
    on, off, blanked = measurements(on, off)
    series = read_series(on, off, scan, rotation)
    fitted = fit_series(series, series, model, components, settings)
    return replace(fitted, notices=rank_notices([*blanked, *fitted.notices]))


def fit_series(
    series: Series,
    plain: Series,
    model: str,
    components: Components,
    settings: Settings,
    swamped: bool = False,
) -> Fit:
    """The paper's model is fitted to the `plain` sums, and any other to `series`.

    Where interference has `swamped` the data, NF is not measurable.
    """
    # The matrices are small, so more threads would only spin.
    with _thread_pools().limit(limits=1):
        if model == PAPER:
            return _paper_fit(plain, components, settings, swamped)
        paper = _paper_fit(plain, None, Settings(seed=settings.seed), swamped)
        # Criteria compare only on the same intensities.
        weighted = series is not plain
        gaussians = weigh_paper(pooled_data(series), None)[0].best if weighted else paper.best

        data, family = per_scan_data(series), model if model in FAMILIES else None
        weighing = weigh_families(data, family, components)
        if takes_fades_for_nulls(weighing):
            weighing = weigh_families(data, family, components, spells=False)
        posterior = sample_average(weighing, settings, faded_scans(weighing))
        fit = summarise(posterior, paper.details.em, swamped, gaussians, weighted)
        return replace(fit, paper=paper)


def compare_components(fit: Fit) -> tuple[ModelScore, ...]:
    """The fit's best model with each number of components from 1 to 5, in that order."""
    weighing = fit.details.posterior.weighing
    best = weighing.best
    optima = {best.model.components: best}
    for count in sorted(range(1, MAX_COMPONENTS + 1), key=lambda n: abs(n - best.model.components)):
        if count not in optima:
            model = with_components(best.model, count)
            nearest = optima.get(count - 1) or optima[count + 1]
            optima[count] = weighing.tried.get(model) or fit_relative(model, nearest)
    return scores([optima[count] for count in sorted(optima)], weighing)


def refit_null_fraction(fit: Fit, on: ArrayLike, off: ArrayLike) -> float:
    """The best-fit NF of the fit's best model on other intensities of the same pulses."""
    best = fit.best
    before = best.data
    in_noise_units = pooled_data if fit.model == PAPER else per_scan_data
    data = in_noise_units(before.series.with_intensities(on, off))
    gain = (data.typical_mean + 0.01) / (before.typical_mean + 0.01)
    brighter = {k: gain * v for k, v in best.point.items() if k.startswith(("mean", "step"))}
    guess = best.point | brighter | {"null_mean": 0.0, "null_sigma": 1.0}
    find = find_maximum if fit.model == PAPER else find_mode
    return find(Likelihood(best.model, data), [guess]).null_fraction


def checked_components(model: str, components: Components) -> Components:
    choices = f"Choose from {', '.join(MODELS)}."
    if not isinstance(model, str):
        raise unwanted("model", model, choices)
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}.", suggestion(model, MODELS) + choices)
    if components is None or (isinstance(components, str) and components == "auto"):
        return components
    cure = f"Give a number from 1 to {MAX_COMPONENTS}, or 'auto'."
    if not isinstance(components, Real | str) or isinstance(components, bool):
        raise unwanted("components", components, cure)
    if components not in range(1, MAX_COMPONENTS + 1):
        raise InputError(f"A model cannot have {components!r} components.", cure)
    return int(components)


def _paper_fit(series: Series, components: Components, settings: Settings, swamped: bool) -> Fit:
    weighing, em = weigh_paper(pooled_data(series), components)
    posterior = sample_average(weighing, settings, faded_scans(weighing))
    return summarise(posterior, em, swamped, gaussians=None, weighted=False)


@cache
def _thread_pools() -> ThreadpoolController:
    # A controller knows only the libraries that are already loaded.
    import sklearn.mixture  # noqa: F401

    return ThreadpoolController()
