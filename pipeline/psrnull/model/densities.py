"""f₀(x) and f₁(x): the densities of an intensity x, if the pulse is a null and if it is a burst.

A null is noise, as the off-pulse window shows it. A burst is that noise plus an energy: its mode's
mean, times the brightness of the moment, times a draw from a family whose mean is 1. In the paper's
model both are Gaussians. Intensities are in units of the noise.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaincinv, gammaln, log_ndtr, ndtr, softmax, zeta

from psrnull._common.arrays import Floats
from psrnull.model.convolution import ENERGIES, Convolution
from psrnull.model.data import Data
from psrnull.model.parameters import Point, Values, as_values, count_points
from psrnull.model.priors import FAMILIES, GENERALISED, MOST_SKEW, Model, mode_means

# The share of bursts set aside for giant pulses and interference, so that they bend no shape.
OUTLIERS = 1e-4
OUTLIER_WIDTH = 3  # of their Cauchy density, in units of the noise plus the typical mean
# Whatever is far below zero is no burst, so there a null has so many times that density. Whatever
# is far above belongs to the top mode, so the others have only this share of it.
NULL_OUTLIERS, FAINT_MODE_OUTLIERS = 10, 1e-3
WIDEST_LOG = 1.6  # the most scatter of ln E in a generalised gamma; more would imitate nulls
# Its density goes as E^(index - 1) towards zero, or as E^(-index - 1) in a power-law tail. These
# are the lowest indices: below the first, its faint end would pass for nulls.
FAINT_INDEX, TAIL_INDEX = 0.85, 1.25
# Nearer to 0, its formula loses its digits. The density is interpolated there, since a flat stretch
# or a step would stall the optimiser and spoil the evidence.
_LEAST_SKEW = 0.0024

# The brightness is a function of a Gaussian variable z, and is tabulated at these values of it.
# More would follow it more finely, and each costs time in every pulse.
NODES = np.linspace(-3.45, 3.45, 24)
_SKEWS = np.linspace(-MOST_SKEW, MOST_SKEW, 400)
_LOG_FLOOR = -60.0  # of a density against the highest, so that no product underflows
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)  # normalises a Gaussian


class Densities(NamedTuple):
    """At some intensities, divided by exp(`log_scale`) so that they do not underflow."""

    null: Floats  # f₀, as (point, intensity)
    burst: Floats  # f₁, as (point, mode, intensity, level of brightness)
    log_scale: Floats  # (point, intensity)


class Gaussians:
    """The paper's mixture (Kaplan et al. 2018, section 3.1)."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def densities(self, values: Values, x: Floats) -> Densities:
        means = values["null_mean"][:, None] + self.levels(values)[..., 0]
        null = _log_gaussian(x, values["null_mean"], values["null_sigma"])
        burst = _log_gaussian(x, means, self._of_modes(values, "sigma"))
        top = burst.max(axis=1)
        if self._model.nulls:
            np.maximum(top, null, out=top)
        null -= top
        burst -= top[:, None]
        for part in (null, burst):
            np.exp(np.clip(part, _LOG_FLOOR, -_LOG_FLOOR, out=part), out=part)
        return Densities(null, burst[..., None], top)

    def levels(self, values: Values) -> Floats:
        """The bursts' mean above the null's, as (point, mode, 1)."""
        return self._of_modes(values, "step").cumsum(axis=1)[..., None]

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        """The bursts' distribution function, given their shares as (mode, 1)."""
        values = as_values(point)
        above = x[:, None] - point["null_mean"] - self.levels(values)[..., 0]
        return ndtr(above / self._of_modes(values, "sigma")) @ occupancy[:, 0]

    def _of_modes(self, values: Values, name: str) -> Floats:
        return np.array([values[f"{name}_{mode + 1}"] for mode in range(self._model.modes)]).T


class Convolved:
    """A family of energies, convolved with the noise that the off-pulse data show."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data, self._family = model, data, FAMILIES[model.family]
        x = data.bins.centre
        self._convolution = Convolution(x[0], x[-1], data.noise, self._family.signed)

    def densities(self, values: Values, x: Floats) -> Densities:
        """`x` rises."""
        sigma = values["null_sigma"]
        reduced = (x - values["null_mean"][:, None]) / sigma[:, None]
        reach = OUTLIER_WIDTH + OUTLIER_WIDTH * self._data.typical_mean
        outliers = OUTLIERS * reach / np.pi / (reach**2 + x**2)
        null = self._data.noise.density(reduced) / sigma[:, None]
        null += NULL_OUTLIERS * outliers * (x < 0)
        floors = np.outer([FAINT_MODE_OUTLIERS] * (self._model.modes - 1) + [1.0], outliers)
        levels = self.levels(values) / sigma[:, None, None]
        burst = self._convolution(self._energies(values), levels, reduced, 1 / sigma, floors)
        return Densities(null, burst, np.zeros_like(null))

    def levels(self, values: Values) -> Floats:
        """The bursts' mean above the null's, as (point, mode, level of brightness)."""
        means = mode_means(values, self._model.modes) * values["null_sigma"][:, None]
        return means[:, :, None] * brightness_levels(self._model, values)[:, None]

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        """The bursts' distribution function, given their shares as (mode, level)."""
        from scipy.integrate import cumulative_trapezoid  # slow to import

        nodes = self._convolution.nodes
        fine = np.interp(np.arange(0, nodes.size - 1, 0.25), np.arange(nodes.size), nodes)
        grid = point["null_mean"] + point["null_sigma"] * fine
        density = np.einsum("mxl,ml->x", self.densities(as_values(point), grid).burst[0], occupancy)
        return np.interp(x, grid, cumulative_trapezoid(density, grid, initial=0.0))

    def _energies(self, values: Values) -> Floats:
        """The family's density at ±ENERGIES, as (point, mode, sign, energy)."""
        density = np.zeros((count_points(values), self._model.modes, 2, ENERGIES.size))
        for mode, suffix in enumerate(self._model.suffixes):
            shapes = [values[s.name + suffix][:, None] for s in self._family.shapes]
            for side, energy in enumerate([ENERGIES, -ENERGIES][: 1 + self._family.signed]):
                log = LOG_DENSITIES[self._model.family](energy, *shapes)
                density[:, mode, side] = np.exp(np.maximum(log, -80.0))
        return density


def brightness_levels(model: Model, values: Values) -> Floats:
    """The brightness at each node of z, with a mean of 1, as (point, level).

    It is a generalised gamma's quantile of z, with `variability` for its breadth. So its faint end
    is as free in shape as the energies' is, and no freer.
    """
    if not model.remembers:
        return np.ones((count_points(values), 1))
    place = np.interp(values["variability_skew"], _SKEWS, np.arange(_SKEWS.size))
    row = np.minimum(place.astype(int), _SKEWS.size - 2)
    below, above = _log_quantiles()[row], _log_quantiles()[row + 1]
    logs = below + (place - row)[:, None] * (above - below)
    levels = np.exp(values["variability"][:, None] * logs)
    return levels / (levels @ softmax(-0.5 * NODES**2))[:, None]


def _normal(energy: Floats, modulation: Floats) -> Floats:
    return -0.5 * ((energy - 1) / modulation) ** 2 - (np.log(modulation) + _LOG_ROOT_TWO_PI)


def _lognormal(energy: Floats, modulation: Floats) -> Floats:
    variance, log = np.log1p(modulation**2), np.log(energy)
    height = -0.5 * np.log(variance) - _LOG_ROOT_TWO_PI
    return height - log - 0.5 * (log + variance / 2) ** 2 / variance


def _gamma(energy: Floats, modulation: Floats) -> Floats:
    k = modulation**-2
    return k * np.log(k) - gammaln(k) + (k - 1) * np.log(energy) - k * energy


def _exgaussian(energy: Floats, width: Floats, tail: Floats) -> Floats:
    """A Gaussian plus an exponential (Anumarlapudi et al. 2023)."""
    z, ratio = (energy - (1 - tail)) / width, width / tail
    return ratio * (ratio / 2 - z) + log_ndtr(z - ratio) - np.log(tail)


def _generalised(energy: Floats, breadth: Floats, skew: Floats) -> Floats:
    """E is proportional to G^power, where G is a gamma variable of shape k.

    A `skew` of 0 is the lognormal. Above that come the gamma, the Weibull at 0.62, and towards 1 a
    sharp upper bound. Below 0 the tail is a power law. `breadth` is the scatter of ln E, as a share
    of the most that this skew allows.
    """
    log = _skewed(energy, breadth, skew)
    if (near := np.maximum(1 - np.abs(skew) / _LEAST_SKEW, 0.0)).any():
        other_side = _skewed(energy, breadth, np.where(skew < 0, _LEAST_SKEW, -_LEAST_SKEW))
        log += near / 2 * (other_side - log)
    return log


def _skewed(energy: Floats, breadth: Floats, skew: Floats) -> Floats:
    k, sign = _gamma_shape(skew)
    power = sign * breadth * _widest(k, sign)
    log = np.log(energy)
    log_g = np.minimum((log + (gammaln(k + power) - gammaln(k))) / power, 50.0)
    return k * log_g - np.exp(log_g) - log - (gammaln(k) + np.log(np.abs(power)))


# Of an energy whose mean is 1, given the family's shapes. The arguments broadcast together.
LOG_DENSITIES: dict[str, Callable[..., Floats]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "exponential": np.negative,
    "exgaussian": _exgaussian,
    GENERALISED: _generalised,
}


@cache
def _log_quantiles() -> Floats:
    """(skew, node): of a generalised gamma's logarithm about its mean, at a breadth of 1."""
    k, sign = _gamma_shape(_SKEWS[:, None])
    log_g = np.log(gammaincinv(k, 0.5 + sign * (ndtr(NODES) - 0.5)))
    return sign * (log_g - digamma(k)) * _widest(k, sign)


def _widest(k: Floats, sign: Floats) -> Floats:
    """The largest power of G that is allowed."""
    index = np.where(sign > 0, FAINT_INDEX, TAIL_INDEX)
    return np.minimum(WIDEST_LOG / np.sqrt(zeta(2, k)), k / index)


def _gamma_shape(skew: Floats) -> tuple[Floats, Floats]:
    """The shape of G, and the sign of its power. The skewness of ln E is then near -2 `skew`."""
    size = np.maximum(np.abs(skew), _LEAST_SKEW)
    return (1 - size**2) / (1.25 * size) ** 2, np.where(skew < 0, -1, 1)


def _log_gaussian(x: Floats, mean: Floats, sigma: Floats) -> Floats:
    # In place: this is the sampler's inner loop.
    result = x - mean[..., None]
    result *= result
    result *= (-0.5 / sigma**2)[..., None]
    result -= (np.log(sigma) + _LOG_ROOT_TWO_PI)[..., None]
    return result
