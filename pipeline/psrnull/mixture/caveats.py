"""What to distrust about a fit, in sentences."""

from collections.abc import Iterator

import numpy as np

from psrnull.mixture.model import PAPER
from psrnull.mixture.results import Fit

_REJECTED = 0.01
_WEAK = 2.0  # times the noise
_SHORT_SCAN = 10
_MANY_DIM = 0.03


def about(fit: Fit, dim: float) -> tuple[str, ...]:
    """The gravest first. `dim` is the share of pulses that are bursts too dim to be seen alone."""
    if not fit.emission_seen:
        return (
            "The on-pulse window holds no significant emission, so the nulling fraction cannot "
            "be measured: the pulsar is too faint, was off throughout, or is outside the window.",
        )
    return (*_reach(fit, dim), *_scans(fit), *_agreement(fit), *_noise(fit), *_sampler(fit))


def _reach(fit: Fit, dim: float) -> Iterator[str]:
    brightness = fit.brightness
    if not fit.posterior.best.optimum.model.nulls:
        yield (
            "One component is the hypothesis of no nulling, so the nulling fraction is 0 by "
            "assumption. Fit two components for a measurement or a limit."
        )
    elif not fit.measurable:
        yield (
            "The pulsar is too faint for its nulling fraction to be measured from these pulses "
            f"(bursts average {brightness:.2g} times the noise). Do not quote the value."
        )
    elif brightness < _WEAK:
        yield (
            f"Bursts average only {brightness:.2g} times the noise, so the nulling fraction "
            "rests on the assumed distribution of their energies."
        )
    if dim > max(_MANY_DIM, fit.null_fraction.sigma):
        yield (
            f"In about {dim:.0%} of the pulses the pulsar seems to fade below the noise without "
            "stopping. These count as emission; a method that judges each pulse alone would count "
            "many of them as nulls."
        )


def _scans(fit: Fit) -> Iterator[str]:
    if empty := fit.empty_scans:
        number = len(empty.scans)
        they = "them" if number > 1 else "it"
        yield (
            f"{number} of the {fit.posterior.best.optimum.likelihood.data.starts.size - 1} scans "
            f"show{'s' * (number == 1)} no pulsar, which may be a long null, scintillation or a "
            f"failed observation. With {they} as nulls the nulling fraction is "
            f"{empty.as_nulls.in_words()}, and without {they} {empty.without.in_words()}."
        )
    if fit.varies_between_scans:
        cause = "" if fit.model != PAPER else " Scintillation or long nulls alone can cause this."
        yield (
            "The nulling fraction differs between scans by more than chance; the value given is "
            f"the share of nulls in all of them.{cause}"
        )


def _agreement(fit: Fit) -> Iterator[str]:
    parts = sorted(fit.posterior.parts, key=lambda part: np.median(part.null_fraction))
    low, high = (part.null_fraction for part in (parts[0], parts[-1]))
    if np.median(high) - np.median(low) > max(2 * np.hypot(low.std(), high.std()), _MANY_DIM):
        yield (
            f"Plausible models disagree, from {np.median(low):.1%} "
            f"({parts[0].optimum.model.description}) to {np.median(high):.1%} "
            f"({parts[-1].optimum.model.description}). The result averages them by their evidence."
        )
    tests = {"Kolmogorov-Smirnov": fit.ks, "Anderson-Darling": fit.anderson_darling}
    rejections = [
        f"{name} p {f'= {test.p_value:.1g}' if test.p_value > 1e-99 else '< 1e-99'}"
        for name, test in tests.items()
        if test.p_value < _REJECTED
    ]
    if rejections:
        consequence = (
            "Skewed energies and scintillation bias the nulling fraction of a Gaussian mixture; "
            "the model 'auto' allows for both."
            if fit.model == PAPER
            else "Where nulls and bursts overlap, the nulling fraction may be off by more than "
            "its error."
        )
        yield (
            f"The intensities do not follow the fitted distribution ({', '.join(rejections)}). "
            f"{consequence}"
        )


def _noise(fit: Fit) -> Iterator[str]:
    optimum = fit.posterior.best.optimum
    data, point = optimum.likelihood.data, optimum.point
    error = 1 / np.sqrt(data.off.size)
    level, width = point["null_mean"], point["null_sigma"]
    draws = fit.posterior.best.draws
    doubt = 2 * np.std([draws["null_mean"], np.log(draws["null_sigma"])], axis=1)
    if np.any(np.abs([level, np.log(width)]) > np.maximum(doubt, max(4 * error, 0.1))):
        yield (
            f"The nulls do not match the off-pulse noise: their level is {level:+.2f} times that "
            f"noise and their width {width:.2f} times. The baseline may be imperfect, or the "
            "nulls not quite empty."
        )
    below, expected = (np.mean(values < -4.0) * data.on.size for values in (data.on, data.off))
    if below > 3 + expected + 5 * np.sqrt(expected):
        yield (
            f"{below:.0f} on-pulse intensities lie more than 4 times the noise below zero, against "
            f"{expected:.0f} off-pulse. Look for interference or a poor baseline, and check that "
            "the two windows are equally wide."
        )
    own = data.scale != np.median(data.scale[data.series.scan])
    if short := np.count_nonzero(own & (np.diff(data.starts) < _SHORT_SCAN)):
        yield (
            f"The noise of {short} of the scans differs from the rest and is measured from fewer "
            f"than {_SHORT_SCAN} pulses, so their null probabilities are rough."
        )


def _sampler(fit: Fit) -> Iterator[str]:
    if not fit.sampling.converged:
        yield (
            f"The sampler has not converged: {fit.sampling.steps} steps gave "
            f"{fit.effective_samples:.0f} effective samples. Run more steps, or fit fewer "
            "components."
        )
