"""From intensities to a nulling fraction, and on to the sequence of nulls."""

from functools import cache

from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from psrnull.errors import InputError
from psrnull.mixture.data import per_scan_data, pooled_data
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.goodness import emission_seen
from psrnull.mixture.likelihood import Likelihood
from psrnull.mixture.model import MAX_COMPONENTS, PAPER
from psrnull.mixture.optimise import find_optimum
from psrnull.mixture.posterior import sample_posterior
from psrnull.mixture.results import Fit, ModelScore
from psrnull.mixture.sampler import Settings
from psrnull.mixture.selection import (
    Components,
    Search,
    scores,
    select_family,
    select_paper,
    with_components,
)
from psrnull.mixture.series import Series, read_series
from psrnull.mixture.summary import summarise
from psrnull.sequence.results import NullSequence

MODELS = ("auto", PAPER, *FAMILIES)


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

    `model` is "auto" for the best-supported model, "gaussian" for the paper's, or a family of
    energies. `components` counts the null, and may be 1 to 5 or "auto". Sampling stops at
    `effective_samples` of the nulling fraction, unless `steps` is given.
    """
    components = checked_components(model, components)
    settings = Settings(effective_samples, seed, walkers, burn_in, steps)
    series = read_series(on, off, scan, rotation)
    # The matrices are small, so more threads would only spin.
    with _thread_pools().limit(limits=1):
        if model == PAPER:
            return _fit_paper(series, components, settings)
        return _fit_families(series, model, components, settings)


def describe_sequence(fit: Fit, seed: int = 0) -> NullSequence | None:
    """The sequence of nulls under the fit's emission model; None if there are no nulls to order."""
    # Imported here so that the paper's model never waits for numba.
    from psrnull.sequence.analysis import analyse

    return analyse(fit, seed)


def compare_components(fit: Fit) -> tuple[ModelScore, ...]:
    """The fit's model with each number of components from 1 to 5, in that order."""
    headline = fit.posterior.optimum
    search = Search(headline.likelihood.data, [headline])
    models = [with_components(headline.model, count + 1) for count in range(MAX_COMPONENTS)]
    return scores([search.fit(model) for model in models], headline)


def refit_null_fraction(fit: Fit, on: ArrayLike, off: ArrayLike) -> float:
    """The best-fit NF of the fit's model on other intensities of the same pulses."""
    headline = fit.posterior.optimum
    before = headline.likelihood.data
    series = before.series.with_intensities(on, off)
    data = pooled_data(series) if fit.model == PAPER else per_scan_data(series)
    likelihood = Likelihood(headline.model, data)
    gain = (data.typical_mean + 0.01) / (before.typical_mean + 0.01)
    brighter = {k: gain * v for k, v in headline.point.items() if k.startswith(("mean", "step"))}
    guess = headline.point | brighter | {"null_mean": 0.0, "null_sigma": 1.0}
    return find_optimum(likelihood, [guess]).null_fraction


def _fit_paper(series: Series, components: Components, settings: Settings) -> Fit:
    data = pooled_data(series)
    selection = select_paper(data, components)
    posterior = sample_posterior(selection.headline, settings)
    return summarise(selection, posterior, emission_seen(data), None)


def checked_components(model: str, components: Components) -> Components:
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}.", f"Choose from {', '.join(MODELS)}.")
    if components is None or components == "auto":
        return components
    if components not in range(1, MAX_COMPONENTS + 1):
        raise InputError(
            f"A model cannot have {components!r} components.",
            f"Give a number from 1 to {MAX_COMPONENTS}, or 'auto'.",
        )
    return int(components)


def _fit_families(series: Series, model: str, components: Components, settings: Settings) -> Fit:
    paper = _fit_paper(series, None, Settings(seed=settings.seed))
    data = per_scan_data(series)
    families = list(FAMILIES) if model == "auto" else [model]
    selection = select_family(Search(data), families, components, paper.em)
    posterior = sample_posterior(selection.headline, settings)
    return summarise(selection, posterior, emission_seen(data), paper)


@cache
def _thread_pools() -> ThreadpoolController:
    # A controller knows only the libraries that are already loaded.
    import sklearn.mixture  # noqa: F401

    return ThreadpoolController()
