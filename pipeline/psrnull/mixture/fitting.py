"""The entry point: from intensities to a nulling fraction."""

from dataclasses import replace
from functools import cache
from numbers import Real

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from psrnull._common.arguments import public, suggestion, unwanted
from psrnull.errors import InputError
from psrnull.mixture.data import Data, per_scan_data, pooled_data
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.goodness import empty_scans
from psrnull.mixture.likelihood import Likelihood
from psrnull.mixture.model import MAX_COMPONENTS, PAPER
from psrnull.mixture.optimise import find_maximum, find_mode
from psrnull.mixture.posterior import Average, sample_average
from psrnull.mixture.results import EmptyScans, Fit, ModelScore, NullFraction
from psrnull.mixture.sampler import Settings
from psrnull.mixture.search import (
    Components,
    fit_relative,
    weigh_families,
    weigh_paper,
    with_components,
)
from psrnull.mixture.series import MIN_PULSES, Series, read_series
from psrnull.mixture.summary import null_fraction, scores, summarise

MODELS = ("auto", PAPER, *FAMILIES)
_SIDE_SAMPLES = 200  # effective samples for an estimate beside the headline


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

    Returns a `Fit`, with `null_fraction`, each pulse's `p_null`, and `warnings`. For profiles
    that have yet to be summed, see `run` and `measure`.
    """
    components = checked_components(model, components)
    settings = Settings(effective_samples, seed, walkers, burn_in, steps)
    series = read_series(on, off, scan, rotation)
    # The matrices are small, so more threads would only spin.
    with _thread_pools().limit(limits=1):
        paper = None
        if model != PAPER:
            paper = summarise(
                *_posterior(pooled_data(series), PAPER, None, Settings(seed=seed)), None, None
            )
        data = _data(series, model)
        rest = _without_empty_scans(data, model, components, settings)
        average, em = _posterior(data, model, components, settings, _may_be_nulls(rest))
        if rest and not _may_be_nulls(rest):
            odds = min(average.weighing.log_odds, rest.weighing.log_odds)
            average = replace(average, weighing=replace(average.weighing, log_odds=odds))
        empty = _both_readings(data, rest) if rest else None
        return summarise(average, paper.em if paper else em, empty, paper)


def compare_components(fit: Fit) -> tuple[ModelScore, ...]:
    """The fit's best model with each number of components from 1 to 5, in that order."""
    weighing = fit.posterior.weighing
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
    best = fit.posterior.best.optimum
    before = best.likelihood.data
    data = _data(before.series.with_intensities(on, off), fit.model)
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


def _data(series: Series, model: str) -> Data:
    return pooled_data(series) if model == PAPER else per_scan_data(series)


def _posterior(
    data: Data, model: str, components: Components, settings: Settings, spells: bool = True
) -> tuple[Average, float]:
    """Also the NF by expectation maximisation, from which the paper's model starts."""
    if model == PAPER:
        weighing, em = weigh_paper(data, components)
    else:
        family = model if model in FAMILIES else None
        weighing, em = weigh_families(data, family, components, spells), float("nan")
    return sample_average(weighing, settings), em


def _without_empty_scans(
    data: Data, model: str, components: Components, settings: Settings
) -> Average | None:
    """The posterior of the scans that show a pulsar, if there are others that do not."""
    empty = empty_scans(data)
    rest = data.series.of_scans(~empty)
    if not empty.any() or min(rest.on.size, rest.off.size) < MIN_PULSES:
        return None
    settings = replace(settings, effective_samples=min(settings.effective_samples, _SIDE_SAMPLES))
    return _posterior(_data(rest, model), model, components, settings)[0]


def _may_be_nulls(rest: Average | None) -> bool:
    """Where the brightness varies, an empty scan is no evidence for nulls: others must be."""
    if rest is None:
        return True
    model = rest.best.optimum.model
    return model.spells or not model.long_memory


def _both_readings(data: Data, rest: Average) -> EmptyScans:
    seen, without = rest.best.optimum.likelihood.data.series, null_fraction(rest)
    share = seen.on.size / data.on.size
    value, best, low, high, limit = (
        1 - share * (1 - x)
        for x in (without.value, without.map, without.low, without.high, without.upper_limit)
    )
    as_nulls = NullFraction(value, best, (high - low) / 2, low, high, limit, detected=True)
    labels = tuple(sorted({*data.series.labels.tolist()} - {*seen.labels.tolist()}))
    return EmptyScans(labels, data.on.size - seen.on.size, as_nulls, without)


@cache
def _thread_pools() -> ThreadpoolController:
    # A controller knows only the libraries that are already loaded.
    import sklearn.mixture  # noqa: F401

    return ThreadpoolController()
