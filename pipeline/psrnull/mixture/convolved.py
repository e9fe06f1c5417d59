"""Emission from a family of energies, convolved with the noise that the off-pulse data show."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from psrnull._common.arrays import Floats
from psrnull.mixture.convolution import ENERGIES, Convolution
from psrnull.mixture.data import Data
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.memory import brightness_levels, memory_parameters
from psrnull.mixture.model import Densities, Model
from psrnull.mixture.parameters import (
    Parameter,
    Point,
    Values,
    as_values,
    count_points,
    mode_shares,
    share_parameters,
)

# A baseline leaks a little of a bright pulsar into its nulls. These are fractions of the mean
# pulse: the scale of the prior on the null's level and width, and the most they can move.
_LEAK, _MOST_LEAK = 0.005, 0.05
_PRIOR_DEGREES = 4.0
# The share of bursts set aside for giant pulses and interference, so that they bend no shape.
_OUTLIERS = 1e-4
_FAINTEST = 0.05
# A mode that the data cannot tell from zero is a null. So it must exceed the leak, and average the
# noise. One that lasts may be fainter, if its mean is so many errors in one run, and in all runs.
_FAINTEST_MODE, _RUN_SIGMAS, _MODE_SIGMAS = 1.0, 1.5, 7.0


class Convolved:
    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        self._family = FAMILIES[model.family]
        self._memory = memory_parameters(model, data.longest_scan)
        self._convolution = Convolution(
            data.bins.centre[0], data.bins.centre[-1], data.noise, self._family.signed
        )
        self._suffixes = [f"_{mode + 1}" for mode in range(model.modes)]
        if model.modes == 1:
            self._suffixes = [""]

        error = min(data.off.std(), 2.0) / np.sqrt(data.off.size)
        leak = _LEAK * data.typical_mean
        self._mean_error = np.hypot(error, leak)
        self._sigma_error = np.hypot(error / np.sqrt(2), min(leak, 0.3))
        most = 6 * error + _MOST_LEAK * data.typical_mean
        widest = np.exp(min(most, 2.0))
        self.parameters = (
            Parameter("null_mean", -most, most, 0.0, log=False),
            Parameter("null_sigma", max(1 / widest, 0.4), widest, 1.0, a=0.0),
            Parameter("mean", _FAINTEST, 2 * max(float(data.on.max()), 5.0), 1.0, a=0.0),
            *(replace(s, name=s.name + end) for end in self._suffixes for s in self._family.shapes),
            *self._memory,
            *(Parameter(f"ratio_{mode}", 1.2, 50.0, 3.0, a=0.0) for mode in range(1, model.modes)),
            *share_parameters(model.modes),
        )

    def log_priors(self, values: Values) -> tuple[Floats, ...]:
        level = _log_student(values["null_mean"] / self._mean_error)
        width = _log_student(np.log(values["null_sigma"]) / self._sigma_error)
        return level, width, self._log_clear(values)

    def _log_clear(self, values: Values) -> Floats:
        """0 where the faintest of several modes stands clear of zero; below, it falls steeply."""
        if self._model.modes == 1:
            return np.zeros(count_points(values))
        pulses = self._data.on.size * mode_shares(values, self._model.modes)[:, 0]
        in_a_run = _RUN_SIGMAS * np.sqrt(values.get("mode_switching", 1.0))
        # Nulls among its pulses lower the mean that would show it.
        shown = np.maximum(in_a_run, _MODE_SIGMAS / np.sqrt(pulses))
        shown = shown / (1 - values.get("null_fraction", 0.0))
        least = np.maximum(np.minimum(shown, _FAINTEST_MODE), _MOST_LEAK * values["mean"])
        return -100 * np.maximum(1 - self._mode_means(values)[:, 0] / least, 0.0) ** 2

    def densities(self, values: Values, x: Floats) -> Densities:
        sigma = values["null_sigma"]
        reduced = (x - values["null_mean"][:, None]) / sigma[:, None]
        reach = 3 + 3 * self._data.typical_mean
        outliers = _OUTLIERS * reach / np.pi / (reach**2 + x**2)
        # Whatever is far below zero is no burst; whatever is far above belongs to the top mode.
        null = self._data.noise.density(reduced) / sigma[:, None] + 10 * outliers * (x < 0)
        floors = np.outer([1e-3] * (self._model.modes - 1) + [1.0], outliers)
        levels = self.levels(values) / sigma[:, None, None]
        burst = self._convolution(self._energies(values), levels, reduced, 1 / sigma, floors)
        return Densities(null, burst, np.zeros_like(null))

    def levels(self, values: Values) -> Floats:
        means = self._mode_means(values) * values["null_sigma"][:, None]
        return means[:, :, None] * brightness_levels(self._model, values)[:, None]

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        nodes = self._convolution.nodes
        fine = np.interp(np.arange(0, nodes.size - 1, 0.25), np.arange(nodes.size), nodes)
        grid = point["null_mean"] + point["null_sigma"] * fine
        density = np.einsum("mxl,ml->x", self.densities(as_values(point), grid).burst[0], occupancy)
        return np.interp(x, grid, cumulative_trapezoid(density, grid, initial=0.0))

    def describe(self, values: Values, centre: float, scale: float) -> Values:
        means = self._mode_means(values) * values["null_sigma"][:, None]
        described = {}
        for suffix, mean in zip(self._suffixes, means.T, strict=True):
            described[f"mean{suffix}"] = centre + scale * (values["null_mean"] + mean)
            described |= {s.name + suffix: values[s.name + suffix] for s in self._family.shapes}
        return described | {p.name: values[p.name] for p in self._memory}

    def _mode_means(self, values: Values) -> Floats:
        """As (point, mode), in units of the null's width."""
        shares = mode_shares(values, self._model.modes)
        means = np.ones_like(shares)
        for mode in range(1, self._model.modes):
            means[:, mode] = means[:, mode - 1] * values[f"ratio_{mode}"]
        return means * (values["mean"] / (shares * means).sum(axis=1))[:, None]

    def _energies(self, values: Values) -> Floats:
        """The density of the bursts' energy at ±ENERGIES, as (point, mode, sign, energy)."""
        density = np.zeros((count_points(values), self._model.modes, 2, ENERGIES.size))
        for mode, suffix in enumerate(self._suffixes):
            shapes = [values[s.name + suffix][:, None] for s in self._family.shapes]
            for side, energy in enumerate([ENERGIES, -ENERGIES][: 1 + self._family.signed]):
                log = self._family.log_density(energy, *shapes)
                density[:, mode, side] = np.exp(np.maximum(log, -80.0))
        return density


def _log_student(z: Floats) -> Floats:
    return -(_PRIOR_DEGREES + 1) / 2 * np.log1p(z**2 / _PRIOR_DEGREES)
