"""The paper's mixture of Gaussians (Kaplan et al. 2018, section 3.1)."""

import numpy as np
from scipy.special import ndtr

from psrnull._common.arrays import Floats
from psrnull.mixture.data import Data
from psrnull.mixture.families import LOG_ROOT_TWO_PI
from psrnull.mixture.model import Densities, Model
from psrnull.mixture.parameters import Parameter, Point, Values, as_values, share_parameters

# The standard error of a width taken from the interquartile range, times sqrt(N).
_IQR_ERROR = 1.166
# A component much narrower than the noise could only be fitting single pulses.
_NARROWEST = 0.5
_LEAST_STEP = 1e-3
_LOG_FLOOR = -60.0


class Gaussians:
    """Each mean is a positive step above the one before, which keeps the components in order."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        self._modes = range(1, model.modes + 1)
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

    def log_priors(self, values: Values) -> tuple[Floats, ...]:
        squares = values["null_mean"] ** 2 + ((values["null_sigma"] - 1) / _IQR_ERROR) ** 2
        return (-0.5 * self._data.off.size * squares,)

    def densities(self, values: Values, x: Floats) -> Densities:
        steps, sigmas = self._components(values)
        means = values["null_mean"][:, None] + steps
        null = _log_gaussian(x, values["null_mean"], values["null_sigma"])
        burst = _log_gaussian(x, means, sigmas)
        top = burst.max(axis=1)
        if self._model.nulls:
            np.maximum(top, null, out=top)
        null -= top
        burst -= top[:, None]
        for part in (null, burst):
            np.exp(np.clip(part, _LOG_FLOOR, -_LOG_FLOOR, out=part), out=part)
        return Densities(null, burst[..., None], top)

    def levels(self, values: Values) -> Floats:
        return self._components(values)[0][..., None]

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        steps, sigmas = self._components(as_values(point))
        return ndtr((x[:, None] - point["null_mean"] - steps) / sigmas) @ occupancy[:, 0]

    def describe(self, values: Values, centre: float, scale: float) -> Values:
        steps, sigmas = self._components(values)
        described = {}
        for mode, step, sigma in zip(self._modes, steps.T, sigmas.T, strict=True):
            suffix = f"_{mode}" if len(self._modes) > 1 else ""
            described[f"mean{suffix}"] = centre + scale * (values["null_mean"] + step)
            described[f"sigma{suffix}"] = scale * sigma
        return described

    def _components(self, values: Values) -> tuple[Floats, Floats]:
        """The modes' means above the null's, and their widths, as (point, mode)."""
        steps = np.array([values[f"step_{mode}"] for mode in self._modes]).T
        sigmas = np.array([values[f"sigma_{mode}"] for mode in self._modes]).T
        return steps.cumsum(axis=1), sigmas


def _log_gaussian(x: Floats, mean: Floats, sigma: Floats) -> Floats:
    # In place: this is the sampler's inner loop.
    result = x - mean[..., None]
    result *= result
    result *= (-0.5 / sigma**2)[..., None]
    result -= (np.log(sigma) + LOG_ROOT_TWO_PI)[..., None]
    return result
