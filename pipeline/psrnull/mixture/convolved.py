"""Emission from a family of energies, convolved with the noise that the off-pulse data show."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from psrnull._common.arrays import Floats
from psrnull.mixture.brightness import BrightnessGrid
from psrnull.mixture.convolution import ENERGIES, Convolution
from psrnull.mixture.data import Data
from psrnull.mixture.estimators import tied_em
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.model import Densities, Model
from psrnull.mixture.parameters import (
    Parameter,
    Point,
    Values,
    as_values,
    mode_shares,
    share_parameters,
)

# A baseline leaks a little of a bright pulsar into its nulls. These are fractions of the mean
# pulse: the scale of the prior on the null's level and width, and the most they can move.
_LEAK, _MOST_LEAK = 0.005, 0.05
_PRIOR_DEGREES = 4.0
# The share of bursts set aside for giant pulses and interference, so that they bend no shape.
_OUTLIERS = 1e-4
# A second mode could stand in for the nulls if it were fainter than this many times the noise,
# or broader than this many times its mean.
_FAINTEST_MODE, _BROADEST_FAINT_MODE = 1.0, 1.0


class Convolved:
    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        self._family = FAMILIES[model.family]
        self._brightness = BrightnessGrid(model.variability, data)
        self._convolution = Convolution(
            data.bins.centre[0], data.bins.centre[-1], data.noise, self._family.signed
        )
        self.n_levels, self.drifts = self._brightness.n_levels, self._brightness.drifts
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
            *self._brightness.parameters,
            *self._shapes(),
            *(Parameter(f"ratio_{mode}", 1.2, 50.0, 3.0, a=0.0) for mode in range(1, model.modes)),
            *share_parameters(model.modes),
        )

    def guesses(self) -> list[Point]:
        share = min(tied_em(self._data.on)[0], 0.99) if self._model.nulls else 0.0
        shares = (share, share / 4) if self._model.nulls else (share,)
        clear = self._data.on[self._data.on > 5]
        mean = max(self._data.typical_mean, clear.size / self._data.on.size * 5)
        guesses = [{"null_fraction": w, "mean": mean / (1 - w)} for w in shares]
        if share > 0.9 and clear.size:
            guesses.append({"null_fraction": share, "mean": float(np.median(clear))})
        return guesses

    def log_prior(self, values: Values) -> Floats:
        total = _log_student(values["null_mean"] / self._mean_error)
        total += _log_student(np.log(values["null_sigma"]) / self._sigma_error)
        if self._model.modes > 1:
            faintest = values["mean"] * self.mode_means(values)[:, 0]
            total -= 200 * np.minimum(np.log(faintest / _FAINTEST_MODE), 0.0) ** 2
        return total

    def densities(self, values: Values, x: Floats, mode: int | None = None) -> Densities:
        sigma = values["null_sigma"][:, None]
        reduced = (x - values["null_mean"][:, None]) / sigma
        reach = 3 + 3 * self._data.typical_mean
        outliers = _OUTLIERS * reach / np.pi / (reach**2 + x**2)
        # Whatever is far below zero is no burst; whatever is far above belongs to the top mode.
        null = self._data.noise.density(reduced) / sigma + 10 * outliers * (x < 0)
        if mode not in (None, self._model.modes - 1):
            outliers = np.zeros_like(x)
        brightness = self._brightness(values)
        energy = self._energy(values, mode)
        burst = self._convolution(energy, brightness.levels, reduced, 1 / sigma[:, 0], outliers)
        return Densities(null, burst, np.zeros_like(null), brightness)

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        nodes = self._convolution.nodes
        fine = np.interp(np.arange(0, nodes.size - 1, 0.25), np.arange(nodes.size), nodes)
        grid = point["null_mean"] + point["null_sigma"] * fine
        density = self.densities(as_values(point), grid).burst[0] @ occupancy
        return np.interp(x, grid, cumulative_trapezoid(density, grid, initial=0.0))

    def mode_means(self, values: Values) -> Floats:
        shares = mode_shares(values, self._model.modes)
        means = np.ones_like(shares)
        for mode in range(1, self._model.modes):
            means[:, mode] = means[:, mode - 1] * values[f"ratio_{mode}"]
        return means / (shares * means).sum(axis=1, keepdims=True)

    def describe(self, values: Values, centre: float, scale: float) -> Values:
        means = self.mode_means(values) * (values["mean"] * values["null_sigma"])[:, None]
        described = {}
        for suffix, mean in zip(self._suffixes, means.T, strict=True):
            described[f"mean{suffix}"] = centre + scale * (values["null_mean"] + mean)
            described |= {s.name + suffix: values[s.name + suffix] for s in self._family.shapes}
        return described | {p.name: values[p.name] for p in self._brightness.parameters[1:]}

    def _shapes(self) -> Iterator[Parameter]:
        for suffix in self._suffixes:
            broadest = np.inf if suffix == self._suffixes[-1] else _BROADEST_FAINT_MODE
            for shape in self._family.shapes:
                yield replace(shape, name=shape.name + suffix, high=min(shape.high, broadest))

    def _energy(self, values: Values, only: int | None) -> Floats:
        """The density of the bursts' energy at ±ENERGIES, as (point, sign, energy)."""
        shares, means = mode_shares(values, self._model.modes), self.mode_means(values)
        density = np.zeros((len(shares), 2, ENERGIES.size))
        for mode in range(self._model.modes) if only is None else [only]:
            shapes = [values[s.name + self._suffixes[mode]][:, None] for s in self._family.shapes]
            mean = means[:, mode, None]
            energy = ENERGIES / mean if self._model.modes > 1 else ENERGIES
            for side in range(1 + self._family.signed):
                log = self._family.log_density(-energy if side else energy, *shapes)
                density[:, side] += np.exp(np.maximum(log, -80.0)) * (shares[:, mode, None] / mean)
        return density


def _log_student(z: Floats) -> Floats:
    return -(_PRIOR_DEGREES + 1) / 2 * np.log1p(z**2 / _PRIOR_DEGREES)
