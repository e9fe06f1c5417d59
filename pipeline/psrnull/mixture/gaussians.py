"""The paper's mixture of Gaussians (Kaplan et al. 2018, section 3.1)."""

import numpy as np
from scipy.special import ndtr

from psrnull._common.arrays import Floats
from psrnull.mixture.data import Data
from psrnull.mixture.estimators import tied_em
from psrnull.mixture.model import Brightness, Densities, Model
from psrnull.mixture.parameters import (
    Parameter,
    Point,
    Values,
    as_values,
    mode_shares,
    share_parameters,
)

# The standard error of a width taken from the interquartile range, times sqrt(N).
_IQR_ERROR = 1.166
# A component much narrower than the noise could only be fitting single pulses.
_NARROWEST = 0.5
_LEAST_STEP = 1e-3
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_LOG_FLOOR = -60.0


class Gaussians:
    """Each mean is a positive step above the one before, which keeps the components in order."""

    n_levels = 1

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        self._modes = range(1, model.modes + 1)
        self.drifts = np.zeros(data.on.size, dtype=bool)
        reach = 2 * max(float(np.abs(data.on).max()), 5.0)
        # In a test for nulls, one of several emitting components must not stand in for them.
        first = 1.0 if model.modes > 1 and not model.nulls else _LEAST_STEP
        self.parameters = (
            Parameter("null_mean", -10.0, 10.0, 0.0, log=False),
            Parameter("null_sigma", 0.05, 20.0, 1.0),
            Parameter("step_1", first, reach, 1.0),
            *(Parameter(f"step_{mode}", _LEAST_STEP, reach, 1.0) for mode in self._modes[1:]),
            *(Parameter(f"sigma_{mode}", _NARROWEST, reach, 1.0) for mode in self._modes),
            *share_parameters(model.modes),
        )

    def guesses(self) -> list[Point]:
        on, modes = self._data.on, self._model.modes
        share = tied_em(on)[0] if self._model.nulls else 0.0
        bursts = np.sort(on)[min(int(share * on.size), on.size - 2 * modes) :]
        ranks = np.linspace(0, 1, modes + 1)[1:-1]
        cuts = [ranks] if modes == 1 else [ranks, 1 - (1 - ranks) ** 4]
        guesses = []
        for cut in cuts:
            edges = np.minimum(cut * bursts.size, bursts.size - np.arange(modes - 1, 0, -1))
            parts = [part for part in np.split(bursts, edges.astype(int)) if part.size]
            moments = np.array([(part.size, part.mean(), part.std()) for part in parts])
            guesses.append({"null_fraction": share} | mixture_guess(*moments.T))
        return guesses

    def log_prior(self, values: Values) -> Floats:
        squares = values["null_mean"] ** 2 + ((values["null_sigma"] - 1) / _IQR_ERROR) ** 2
        return -0.5 * self._data.off.size * squares

    def densities(self, values: Values, x: Floats, mode: int | None = None) -> Densities:
        steps, sigmas, shares = self._components(values)
        means = values["null_mean"][:, None] + steps
        null = _log_gaussian(x, values["null_mean"], values["null_sigma"], 1.0)
        bursts = [_log_gaussian(x, *part) for part in zip(means.T, sigmas.T, shares.T, strict=True)]
        top = np.maximum(null, bursts[0]) if self._model.nulls else bursts[0].copy()
        for part in bursts[1:]:
            np.maximum(top, part, out=top)
        for part in (null, *bursts):
            part -= top
            np.exp(np.clip(part, _LOG_FLOOR, -_LOG_FLOOR, out=part), out=part)
        burst = sum(bursts[1:], bursts[0]) if mode is None else bursts[mode]
        level = (shares * steps).sum(axis=1, keepdims=True) / values["null_sigma"][:, None]
        steady = Brightness(level, np.ones_like(level), np.empty((len(level), 0, 0)))
        return Densities(null, burst[:, :, None], top, steady)

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        steps, sigmas, shares = self._components(as_values(point))
        return ndtr((x[:, None] - point["null_mean"] - steps) / sigmas) @ shares[0]

    def mode_means(self, values: Values) -> Floats:
        steps, _, shares = self._components(values)
        return steps / (shares * steps).sum(axis=1, keepdims=True)

    def describe(self, values: Values, centre: float, scale: float) -> Values:
        steps, sigmas, _ = self._components(values)
        described = {}
        for mode, step, sigma in zip(self._modes, steps.T, sigmas.T, strict=True):
            suffix = f"_{mode}" if len(self._modes) > 1 else ""
            described[f"mean{suffix}"] = centre + scale * (values["null_mean"] + step)
            described[f"sigma{suffix}"] = scale * sigma
        return described

    def _components(self, values: Values) -> tuple[Floats, Floats, Floats]:
        """The modes' means above the null's, their widths and their shares of the bursts."""
        steps = np.array([values[f"step_{mode}"] for mode in self._modes]).T
        sigmas = np.array([values[f"sigma_{mode}"] for mode in self._modes]).T
        return steps.cumsum(axis=1), sigmas, mode_shares(values, self._model.modes)


def mixture_guess(weights: Floats, means: Floats, sigmas: Floats) -> Point:
    """The parameters of these emitting components, which are in order of their means."""
    steps = np.maximum(np.diff(means, prepend=0.0), 0.1)
    splits = weights / np.cumsum(weights[::-1])[::-1]
    guess: Point = {}
    for mode, (step, sigma, split) in enumerate(zip(steps, sigmas, splits, strict=True), 1):
        guess |= {f"step_{mode}": step, f"sigma_{mode}": max(sigma, 1.0), f"split_{mode}": split}
    return guess


def _log_gaussian(x: Floats, mean: Floats, sigma: Floats, weight: Floats | float) -> Floats:
    # In place: this is the sampler's inner loop.
    result = x - mean[:, None]
    result *= result
    result *= (-0.5 / sigma**2)[:, None]
    result += (np.log(weight / sigma) - _LOG_ROOT_TWO_PI)[:, None]
    return result
