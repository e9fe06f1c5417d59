"""The entry point: from intensities to a nulling fraction (NF)."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from psrnull._common.arguments import check_arguments, make_value_error, suggest_name
from psrnull._common.null_prior import NullPrior, read_null_prior
from psrnull._common.scan_rule import ScanRule
from psrnull.errors import InputError
from psrnull.model.data import normalise_scans_together, scale_to_scan_noise
from psrnull.model.likelihood import Likelihood
from psrnull.model.optimise import find_maximum_by_scoring, find_maximum_in_bounds
from psrnull.model.posterior import sample_average
from psrnull.model.priors import FAMILIES, MAX_COMPONENTS, PAPER
from psrnull.model.results import Fit, ModelScore
from psrnull.model.sampler import Settings
from psrnull.model.scans.selection import (
    JudgedScan,
    ScanSelection,
    judge_scans,
    select_scans,
    select_scans_for_paper,
)
from psrnull.model.search import (
    Components,
    change_component_count,
    fit_relative,
    weigh_families,
    weigh_paper_models,
)
from psrnull.model.series import Series, read_series, screen_intensities
from psrnull.model.summary import score_models, summarise_posterior
from psrnull.notices import rank_notices

MODELS = ("auto", PAPER, *FAMILIES)


@check_arguments()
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
    min_snr: float | None = None,
    empty_scans: Literal["omit", "nulls"] = "omit",
    null_prior: Literal["population", "flat"] | tuple[float, float] = "population",
) -> Fit:
    """Measure the nulling fraction (NF) from on- and off-pulse intensities that you already have.

    The intensities may be in any units. The off-pulse intensities show the fit what a null looks
    like, so they must have the same noise as the on-pulse intensities. If you have the pulses'
    profiles and not their intensities, use `run`.

    Scans that are empty, or too faint to tell a null from a burst, may be left out. Their pulses
    then have a `p_null` of NaN.

    Args:
        on: The on-pulse intensity of each pulse. Mark a missing pulse with NaN or a mask.
        off: The off-pulse intensities. If you give `scan`, there must be one for each pulse.
            Otherwise their number may differ from that of `on`.
        model: The model of the bursts. "auto" averages over the models that fit the data well.
            "gaussian" is the model of Kaplan et al. (2018). You may also name one distribution of
            the bursts' energies, such as "lognormal".
        components: The number of components in the mixture, from 1 to 5. With 2 or more, one of
            them is the nulls. "auto" compares 2 to 5 components.
        effective_samples: Sampling stops when it has the equivalent of this many independent
            samples of NF. This is ignored if you give `steps`.
        seed: The seed of the random numbers. The same data and seed give the same result.
        scan: An integer for each pulse that labels its scan. By default, all pulses are in one
            scan.
        rotation: The number of each pulse within its scan, which shows where pulses are missing. By
            default, the pulses are consecutive.
        walkers: The number of walkers for the sampler, emcee. By default, psrnull chooses it.
        burn_in: The number of steps to discard at the start. By default, psrnull chooses it.
        steps: The number of steps to take after the burn-in. By default, psrnull chooses it.
        min_snr: Each scan whose bursts have a mean S/N below this value is left out. Give 0 to keep
            every scan. The default is 2, or a third of the brightest scan's S/N if that is lower.
            With the model "gaussian", there is no such threshold by default.
        empty_scans: What to do with a scan in which no pulsar is seen. "omit" leaves it out, and
            "nulls" counts all its pulses as nulls.
        null_prior: The prior on NF. "population" follows the published nulling fractions, and
            "flat" favours no value. A pair gives the parameters of a beta distribution. The model
            "gaussian" always has the flat prior of its paper.

    Returns:
        A `Fit`, with the `verdict`, the `null_fraction`, each pulse's `p_null`, and the `warnings`.

    Raises:
        InputError: If an argument is not valid, or if too few intensities can be used.
    """
    components = check_model_choice(model, components, null_prior)
    settings = Settings(
        effective_samples=effective_samples,
        seed=seed,
        walkers=walkers,
        burn_in=burn_in,
        steps=steps,
    )
    rule = ScanRule(min_snr, empty_scans)
    on, off, input_notices = screen_intensities(on, off)
    series = read_series(on, off, scan, rotation)
    result = fit_series(
        series, series, model, components, settings, rule, null_prior=read_null_prior(null_prior)
    )
    return replace(result, notices=rank_notices([*input_notices, *result.notices]))


def fit_series(
    series: Series,
    plain: Series,
    model: str,
    components: Components,
    settings: Settings,
    rule: ScanRule,
    *,
    null_prior: NullPrior = "population",
    swamped: bool = False,
    scan_names: Mapping[int, str] | None = None,
    unaligned: Collection[int] = (),
) -> Fit:
    """Choose the scans that count, and fit their pulses.

    Args:
        series: The intensities that the default model fits.
        plain: The plain sums of the same pulses, which the paper's model fits. It may be `series`.
        model, components: As for `fit`.
        settings: The user's choices about sampling.
        rule: The user's choices about faint and empty scans.
        null_prior: The prior on NF, for all models but the paper's.
        swamped: Whether interference swamps the data, so that NF is not measurable.
        scan_names: What warnings call each scan, by its label.
        unaligned: The labels of the scans in which the phase of the pulse is not known.

    Returns:
        The fit. Unless `model` is the paper's, the fit of the paper's model is its `paper`.
    """
    # The matrices are small, so more threads would only spin.
    with _find_thread_pools().limit(limits=1):
        scans = _judge_scans_if_possible(series, rule, scan_names or {})
        papers_scans = select_scans_for_paper(scans, rule, unaligned)
        if model == PAPER:
            return _fit_paper_model(plain, papers_scans, components, settings, swamped)
        paper_settings = Settings(seed=settings.seed)
        paper = _fit_paper_model(plain, papers_scans, None, paper_settings, swamped)

        is_weighted = series is not plain
        selection = select_scans(scans, rule)
        series = series.select_scans([scan.label for scan in selection.used])
        # The paper's model, for comparison, must see the same intensities as the others.
        gaussians = paper.best
        if series is not gaussians.data.series:
            gaussians = weigh_paper_models(normalise_scans_together(series), None)[0].best
        if selection.empty_as_nulls:
            series = replace(series, null_scans=tuple(scan.label for scan in selection.empty))

        family = model if model in FAMILIES else None
        weighing = weigh_families(scale_to_scan_noise(series), family, components, null_prior)
        result = summarise_posterior(
            sample_average(weighing, settings),
            selection,
            em=paper.details.em,
            swamped=swamped,
            gaussians=gaussians,
            weighted=is_weighted,
        )
        return replace(result, paper=paper)


def _judge_scans_if_possible(
    series: Series, rule: ScanRule, scan_names: Mapping[int, str]
) -> tuple[JudgedScan, ...]:
    """Name each scan and measure its bursts' S/N, which is NaN if not needed or not measurable."""
    labels = series.labels.tolist()
    names = [scan_names.get(label, f"scan {label}") for label in labels]
    # A lone scan passes the default rule whatever its S/N, so that is not measured.
    if len(labels) > 1 or rule.min_snr:
        # The paper's model can do with scans whose own noise is unknown. Any other refuses them.
        with suppress(InputError):
            return judge_scans(scale_to_scan_noise(series), names)
    sizes = np.diff(series.starts).tolist()
    return tuple(
        JudgedScan(label, name, n_pulses, snr=np.nan)
        for label, name, n_pulses in zip(labels, names, sizes, strict=True)
    )


def compare_components(fit: Fit) -> tuple[ModelScore, ...]:
    """Score the fit's best model with each number of mixture components, from 1 to 5 in order."""
    weighing = fit.details.posterior.weighing
    best = weighing.best
    optima = {best.model.components: best}
    # Going outwards from the best, each model starts from one with a component more or fewer.
    for count in sorted(range(1, MAX_COMPONENTS + 1), key=lambda n: abs(n - best.model.components)):
        if count in optima:
            continue
        model = change_component_count(best.model, count)
        if model in weighing.tried:
            optima[count] = weighing.tried[model]
        else:
            nearest = optima[count - 1] if count - 1 in optima else optima[count + 1]
            optima[count] = fit_relative(model, nearest)
    return score_models([optima[count] for count in sorted(optima)], weighing)


def refit_null_fraction(fit: Fit, on: ArrayLike, off: ArrayLike) -> float:
    """Fit the best model to other intensities of the same pulses, and give NF at its maximum.

    `on` and `off` have the length and the order of the fit's input.

    Raises:
        InputError: If the new intensities cannot be fitted.
    """
    best = fit.best
    series = best.data.series.with_intensities(on, off)
    data = normalise_scans_together(series) if fit.model == PAPER else scale_to_scan_noise(series)
    gain = (data.typical_mean + 0.01) / (best.data.typical_mean + 0.01)
    scaled_means = {
        name: gain * value
        for name, value in best.point.items()
        if name.startswith(("mean", "step"))
    }
    guess = best.point | scaled_means | {"null_mean": 0.0, "null_sigma": 1.0}
    likelihood = Likelihood(best.model, data)
    if fit.model == PAPER:
        return find_maximum_in_bounds(likelihood, [guess]).null_fraction
    return find_maximum_by_scoring(likelihood, [guess]).null_fraction


def check_model_choice(model: str, components: Components, null_prior: object) -> Components:
    """Check the user's choices of a model, and give `components` as an int, "auto" or None.

    Raises:
        InputError: If one is not among the choices, or the model cannot take the prior.
    """
    choices = f"Choose from {', '.join(MODELS)}."
    if not isinstance(model, str):
        raise make_value_error("model", model, choices)
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}.", suggest_name(model, MODELS) + choices)
    if isinstance(read_null_prior(null_prior), tuple) and model == PAPER:
        raise InputError(
            f"The model {PAPER!r} always uses the flat prior of Kaplan et al. (2018), so it takes "
            "no beta distribution.",
            "Leave out --null-prior, or choose another model. The model `normal` has Gaussian "
            "energies too, and accepts your prior.",
        )
    if components is None or (isinstance(components, str) and components == "auto"):
        return components
    cure = f"Give a number from 1 to {MAX_COMPONENTS}, or 'auto'."
    if not isinstance(components, Real | str) or isinstance(components, bool):
        raise make_value_error("components", components, cure)
    if components not in range(1, MAX_COMPONENTS + 1):
        raise InputError(f"A model cannot have {components!r} components.", cure)
    return int(components)


def _fit_paper_model(
    series: Series,
    selection: ScanSelection,
    components: Components,
    settings: Settings,
    swamped: bool,
) -> Fit:
    """Fit and sample the mixture of Gaussians of Kaplan et al. (2018), on the selected scans."""
    series = series.select_scans([scan.label for scan in selection.used])
    weighing, em = weigh_paper_models(normalise_scans_together(series), components)
    posterior = sample_average(weighing, settings)
    return summarise_posterior(posterior, selection, em, swamped, gaussians=None, weighted=False)


@cache
def _find_thread_pools() -> ThreadpoolController:
    """Find the numerical libraries' pools of threads, so that a fit can limit them."""
    # A controller knows only the libraries that are already loaded.
    import sklearn.mixture  # noqa: F401

    return ThreadpoolController()
