"""What to distrust about a fit, in sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from psrnull.mixture.brightness import FASTEST_DRIFT
from psrnull.mixture.model import PAPER
from psrnull.mixture.optimise import Optimum
from psrnull.mixture.results import Fit

_REJECTED = 0.01
_WEAK = 2.0  # times the noise
_SHORT_SCAN = 10


def about(fit: Fit, dissenters: Sequence[Optimum]) -> tuple[str, ...]:
    """The gravest first. `dissenters` are the equally good models that give another NF."""
    if not fit.emission_seen:
        return (
            "The on-pulse window holds no significant emission, so the nulling fraction cannot "
            "be measured: the pulsar is too faint, was off throughout, or is outside the window.",
        )
    return (*_reach(fit), *_agreement(fit, dissenters), *_noise(fit), *_sampler(fit))


def _reach(fit: Fit) -> Iterator[str]:
    brightness = float(np.nanmean(fit.brightness))
    if not fit.posterior.optimum.model.nulls:
        yield (
            "One component is the hypothesis of no nulling, so the nulling fraction is 0 by "
            "assumption. Fit two components for a measurement or a limit."
        )
    elif not fit.measurable:
        yield (
            "The pulsar is too faint for its nulling fraction to be measured from these pulses "
            f"(bursts average {brightness:.2g} times the noise). Do not quote the value."
        )
    elif brightness < _WEAK and not fit.clustered:
        yield (
            f"Bursts average only {brightness:.2g} times the noise, so the nulling fraction "
            "rests on the assumed distribution of their energies."
        )


def _agreement(fit: Fit, dissenters: Sequence[Optimum]) -> Iterator[str]:
    if dissenters:
        value = fit.null_fraction.value
        rival = max(dissenters, key=lambda optimum: abs(optimum.null_fraction - value))
        yield (
            f"Models that fit equally well disagree: one ({rival.model.description}) gives a "
            f"nulling fraction of {rival.null_fraction:.3f}. The interval is widened to cover them."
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
    if fit.map.get("drift", 0.0) > 0.9 * FASTEST_DRIFT:
        held = next(s for s in fit.comparison if s.nulling and "drifting" not in s.description)
        yield (
            "The brightness changes within scans as fast as the model allows, which suggests a "
            "weak mode. Dim stretches count as emission; at a fixed brightness the nulling "
            f"fraction would be {held.null_fraction:.3f}."
        )
    if fit.varies_between_scans:
        cause = "" if fit.model != PAPER else " Scintillation or long nulls alone can cause this."
        yield (
            "The nulling fraction differs between scans by more than chance; the value given is "
            f"the share of nulls in all of them.{cause}"
        )


def _noise(fit: Fit) -> Iterator[str]:
    optimum = fit.posterior.optimum
    data, point = optimum.likelihood.data, optimum.point
    error = 1 / np.sqrt(data.off.size)
    level, width = point["null_mean"], point["null_sigma"]
    if max(abs(level), abs(np.log(width))) > max(4 * error, 0.1):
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
