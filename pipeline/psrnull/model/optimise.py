"""The maximum of a posterior, and the Gaussian that approximates it there.

The paper's model has flat priors, and its maximum may lie on a bound: `find_maximum`. The other
models are many and costly, so `find_mode` takes each in a few steps of Fisher's scoring.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from psrnull._common.arrays import Floats
from psrnull.model.data import Data
from psrnull.model.likelihood import Likelihood
from psrnull.model.parameters import Point, as_values
from psrnull.model.priors import Model

LogDensity = Callable[[Floats], Floats]  # from (point, coordinate) to (point,)

_GRADIENT_STEP = 1e-4  # standard deviations, between the two points that give a slope
_TOLERANCE = 0.02  # a slope of the log density, per standard deviation, that counts as level
_RESTARTS = 4  # of the optimiser at most, each with the coordinates scaled afresh
_FREE_LIMIT = 6.5  # in the free coordinates; beyond it a parameter is at its bound

_MARGIN = 0.003  # of a parameter's range, from its bounds, where a start would have no slope
_SCORE_STEP = 1e-4  # in the free coordinates, between the two points that give a slope
_MAX_STEPS = 40  # of scoring, which bounds the time for a model that does not settle
_SETTLED = 0.03  # the gain in log density at which scoring stops
_LEAST_CURVATURE = 0.7  # of the prior, where a flat one has 1; it keeps Laplace's volume finite
_LONGEST_STEP = 1.3  # in the free coordinates; further off, the curvature is no guide
# Scoring stops early if so many more steps like the last would still leave the log evidence so far
# behind the best model's. Such a model gets no weight.
_STEPS_AHEAD, _FAR_BEHIND = 8, 8
# Each step tries these (length, damping), which are as many as the filter takes at once.
_TRIALS = np.array([(2, 0), (1, 0), (0.5, 0), (1, 3), (1, 15), (0.25, 3), (0.5, 100), (0.05, 15)])


class Approximation(NamedTuple):
    """A Gaussian in the sampler's coordinates."""

    mode: Floats
    covariance: Floats


@dataclass(frozen=True)
class Optimum:
    likelihood: Likelihood
    point: Point
    log_evidence: float  # times the model's prior odds; compare only those found the same way
    approximation: Approximation | None = None

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def data(self) -> Data:
        return self.likelihood.data

    @property
    def n_parameters(self) -> int:
        """The null's mean and width are not counted: the off-pulse data fix them."""
        return len(self.point) - 2

    @cached_property
    def log_likelihood(self) -> float:
        """Comparable between all models of the same series."""
        return float(self.likelihood(as_values(self.point))[0] + self.data.log_jacobian)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        penalty = float(np.log(self.data.on.size))
        return penalty * self.n_parameters - 2 * self.log_likelihood

    @cached_property
    def null_fraction(self) -> float:
        return float(self.likelihood.null_fraction(as_values(self.point))[0])


def find_maximum(likelihood: Likelihood, guesses: Iterable[Point]) -> Optimum:
    """The best of the maxima reached from each guess. Its evidence is BIC's, as in the paper."""
    space = likelihood.space

    def log_density(box: Floats) -> Floats:
        return likelihood(space.values(box))

    peaks = [maximise(log_density, space.start(guess), space.low, space.high) for guess in guesses]
    box, _ = max(peaks, key=lambda peak: peak[1])
    point = {name: float(value[0]) for name, value in space.values(box[None]).items()}
    optimum = Optimum(likelihood, point, np.nan)
    return replace(optimum, log_evidence=-optimum.bic / 2)


def find_mode(likelihood: Likelihood, guesses: Iterable[Point], rival: float = -np.inf) -> Optimum:
    """Of the modes reached from each guess, the one with the most evidence, by Laplace's method.

    Scoring ends early once it cannot come near the log evidence of a `rival`.
    """
    space, found = likelihood.space, []
    for guess in guesses:
        start = space.to_free(space.start(guess), margin=_MARGIN)
        mode, height, information = _score(likelihood, start, rival)
        log_volume = (mode.size * np.log(2 * np.pi) - np.linalg.slogdet(information)[1]) / 2
        log_evidence = height + log_volume + likelihood.model.log_chance - likelihood.prior.log_mass
        gaussian = Approximation(mode, np.linalg.inv(information))
        found.append(Optimum(likelihood, space.point(mode), log_evidence, gaussian))
        rival = max(rival, found[-1].log_evidence)
    return max(found, key=lambda optimum: optimum.log_evidence)


def approximate(optimum: Optimum) -> Approximation:
    if optimum.approximation:
        return optimum.approximation
    likelihood, space = optimum.likelihood, optimum.likelihood.space
    start = space.to_free(space.start(optimum.point), margin=0.5 / likelihood.data.on.size)
    limit = np.full(start.size, _FREE_LIMIT)
    mode, _ = maximise(likelihood.log_posterior, start, -limit, limit)
    return Approximation(mode, laplace_covariance(likelihood.log_posterior, mode))


def _score(likelihood: Likelihood, x: Floats, rival: float) -> tuple[Floats, float, Floats]:
    """A mode of the posterior, its height and the information there."""
    for step in range(_MAX_STEPS):
        height, gradient, information = _slope(likelihood, x)
        curvatures, directions = np.linalg.eigh(information)
        curvatures = np.abs(curvatures)  # rounding can take the least below zero
        along = gradient @ directions
        if along @ (along / curvatures) / 2 < _SETTLED:
            break
        moves = _TRIALS[:, :1] * along / (curvatures + _TRIALS[:, 1:]) @ directions.T
        moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        heights = np.nan_to_num(likelihood.log_posterior(x + moves), nan=-np.inf)
        gain = heights.max() - height
        if gain > 0:
            x, height = x + moves[heights.argmax()], heights.max()
        reachable = height + _STEPS_AHEAD * gain - np.log(curvatures / (2 * np.pi)).sum() / 2
        if gain < _SETTLED or (reachable < rival - _FAR_BEHIND and step > 0):
            break
    return x, float(height), information


def _slope(likelihood: Likelihood, x: Floats) -> tuple[float, Floats, Floats]:
    """The log posterior, its gradient and its information, from one point for each parameter.

    The likelihood's information is the sum of its terms' squared scores.
    """
    steps = np.vstack([np.zeros(x.size), _SCORE_STEP * np.eye(x.size)])
    height, changes, products = likelihood.differences(likelihood.space.from_free(x + steps))
    pairs = (x + steps[:, None] + steps).reshape(-1, x.size)
    prior = likelihood.prior.log_density(pairs).reshape(len(steps), -1)
    slopes = (prior[1:] - prior[0]) / _SCORE_STEP
    bends, directions = np.linalg.eigh((slopes[:, :1] - slopes[:, 1:]) / _SCORE_STEP)
    information = (directions * np.maximum(bends, _LEAST_CURVATURE)) @ directions.T
    information += products / _SCORE_STEP**2
    return height + prior[0, 0], changes / _SCORE_STEP + slopes[:, 0], information


def maximise(log_density: LogDensity, x: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """A local maximum within bounds, and its height.

    Coordinates are scaled by the local curvature, and again whenever the optimiser has gone far.
    """
    for _ in range(_RESTARTS):
        scale, before = _scales(log_density, x, low, high)
        result = minimize(
            _descent,
            x / scale,
            args=(log_density, scale, high, before),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([low, high]) / scale[:, None],
            options={"gtol": _TOLERANCE, "ftol": 1e-6, "maxiter": 40, "maxls": 12, "maxcor": 20},
        )
        x, gain = np.clip(result.x * scale, low, high), -float(result.fun)
        if gain < (100.0 if result.success else 0.05):
            break
    return x, before + gain


def _descent(
    scaled: Floats, log_density: LogDensity, scale: Floats, high: Floats, reference: float
) -> tuple[float, Floats]:
    """What to minimise, and its gradient from one batch of points."""
    x = scaled * scale
    step = np.where(x + _GRADIENT_STEP * scale > high, -_GRADIENT_STEP, _GRADIENT_STEP)
    heights = log_density(np.vstack([x, x + np.diag(step * scale)]))
    return reference - heights[0], (heights[0] - heights[1:]) / step


def _scales(log_density: LogDensity, x: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The density's width along each axis, and its height at x."""
    step = np.minimum(1e-3, (high - low) / 10)
    inside = np.clip(x, low + step, high - step)
    heights = log_density(np.vstack([x, inside, inside + np.diag(step), inside - np.diag(step)]))
    up, down = heights[2:].reshape(2, -1)
    curvature = np.abs(up + down - 2 * heights[1]) / step**2
    return np.minimum((curvature + 4.0) ** -0.5, (high - low) / 4), float(heights[0])


def laplace_covariance(log_density: LogDensity, mode: Floats) -> Floats:
    """The covariance of an unbounded density, from differences about a standard deviation wide."""
    step = np.full(mode.size, 0.01)
    for _ in range(3):
        heights = log_density(np.vstack([mode, mode + np.diag(step), mode - np.diag(step)]))
        drop = 2 * heights[0] - heights[1:].reshape(2, -1).sum(axis=0)
        step = np.minimum(step * np.clip(np.maximum(drop, 1e-9) ** -0.5, 0.03, 30.0), 1.5)
    axes = np.diag(step / 2)
    rows, columns = np.triu_indices(mode.size)
    corners = [
        mode + a * axes[rows] + b * axes[columns] for a, b in ((1, 1), (-1, -1), (1, -1), (-1, 1))
    ]
    heights = log_density(np.vstack(corners)).reshape(4, -1)
    hessian = np.empty((mode.size, mode.size))
    hessian[rows, columns] = hessian[columns, rows] = heights[2:].sum(0) - heights[:2].sum(0)
    curvatures, directions = np.linalg.eigh(hessian)
    spread = directions * step[:, None] / np.sqrt(np.maximum(np.abs(curvatures), 0.02))
    return spread @ spread.T
