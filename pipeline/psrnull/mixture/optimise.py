"""The maximum of a posterior, and the Gaussian that approximates it there."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from psrnull._common.arrays import Floats
from psrnull.mixture.likelihood import Likelihood
from psrnull.mixture.model import Model
from psrnull.mixture.parameters import Point, Space, as_values

LogDensity = Callable[[Floats], Floats]  # from (point, coordinate) to (point,)

_GRADIENT_STEP = 1e-4  # in standard deviations
_TOLERANCE = 0.02  # of the log density per standard deviation
_RESTARTS = 4


@dataclass(frozen=True)
class Optimum:
    likelihood: Likelihood
    point: Point
    log_likelihood: float  # comparable between all models of the same series

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def n_parameters(self) -> int:
        """The null's mean and width are not counted: the off-pulse data fix them."""
        return len(self.point) - 2

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        penalty = float(np.log(self.likelihood.data.on.size))
        return penalty * self.n_parameters - 2 * self.log_likelihood

    @cached_property
    def null_fraction(self) -> float:
        return float(self.likelihood.null_fraction(as_values(self.point))[0])


def find_optimum(
    likelihood: Likelihood, guesses: Iterable[Point], caps: Point | None = None
) -> Optimum:
    """The best of the maxima reached from each guess. `caps` lowers some upper bounds."""
    space = likelihood.space
    if caps:
        space = Space([replace(p, high=caps.get(p.name, p.high)) for p in space.parameters])

    def log_density(box: Floats) -> Floats:
        return likelihood(space.values(box))

    peaks = [climb(log_density, space.start(guess), space.low, space.high) for guess in guesses]
    box, height = max(peaks, key=lambda peak: peak[1])
    point = {name: float(value[0]) for name, value in space.values(box[None]).items()}
    return Optimum(likelihood, point, height + likelihood.data.log_jacobian)


def climb(log_density: LogDensity, x: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """A local maximum within bounds, and its height.

    Coordinates are scaled by the local curvature, and again whenever a climb has gone far.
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
