"""Distributions of pulse energy, before noise, each with a mean of 1.

To add one, write a class and list it in FAMILIES. The shapes are bounded so that no family can
put a spike at zero, which would pass for nulls.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import digamma, gammaincinv, gammaln, log_ndtr, zeta

from psrnull._common.arrays import Floats
from psrnull.mixture.parameters import Parameter

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_NARROWEST = 0.04
MOST_SKEW = 0.93
_WIDEST_LOG = 1.6  # the scatter of ln E
# The density of a generalised gamma goes as E^(index - 1) towards zero, or as E^(-index - 1) in a
# power-law tail. These are the lowest indices.
_FAINT_INDEX, _TAIL_INDEX = 0.85, 1.25


def _modulation(high: float) -> Parameter:
    """The modulation index: the standard deviation over the mean."""
    return Parameter("modulation", _NARROWEST, high, 0.5)


class Family(ABC):
    name: str
    label: str  # as a sentence has it
    shapes: tuple[Parameter, ...] = ()
    signed = False  # whether energies can be negative
    odds = 1.0  # before the data, against the other families

    @abstractmethod
    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        """The arguments broadcast together."""


class Normal(Family):
    name, label = "normal", "Gaussian"
    shapes = (_modulation(3.0),)
    signed = True

    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        (sigma,) = shapes
        return -0.5 * ((energy - 1) / sigma) ** 2 - (np.log(sigma) + LOG_ROOT_TWO_PI)


class Lognormal(Family):
    name = label = "lognormal"
    shapes = (_modulation(3.0),)

    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        variance, log = np.log1p(shapes[0] ** 2), np.log(energy)
        height = -0.5 * np.log(variance) - LOG_ROOT_TWO_PI
        return height - log - 0.5 * (log + variance / 2) ** 2 / variance


class Gamma(Family):
    name = label = "gamma"
    shapes = (_modulation(1.0),)

    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        k = shapes[0] ** -2
        return k * np.log(k) - gammaln(k) + (k - 1) * np.log(energy) - k * energy


class Exponential(Family):
    """The gamma at its bound, where a fitted shape could err to one side only."""

    name = label = "exponential"
    odds = 0.25  # it is one shape, where the others are ranges of them

    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        return -energy


class ExGaussian(Family):
    """A Gaussian plus an exponential (Anumarlapudi et al. 2023)."""

    name, label = "exgaussian", "exponentially modified Gaussian"
    shapes = (Parameter("width", _NARROWEST, 1.5, 0.25), Parameter("tail", 0.02, 1.0, 0.5))
    signed = True

    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        width, tail = shapes
        z, ratio = (energy - (1 - tail)) / width, width / tail
        return ratio * (ratio / 2 - z) + log_ndtr(z - ratio) - np.log(tail)


class Generalised(Family):
    """The generalised gamma, whose faint end is free of its width.

    A `skew` of 0 is the lognormal. Above that come the gamma, the Weibull at 0.62, and towards 1 a
    sharp upper bound. Below 0 the tail is a power law. `breadth` is the scatter of ln E, as a share
    of the most that this skew allows.
    """

    name, label = "generalised", "generalised gamma"
    odds = 3.0  # it stands for all the shapes that have no family of their own
    shapes = (
        # Its prior falls to 0 at the top, where so many bursts are faint that they imitate nulls.
        Parameter("breadth", 0.03, 0.999, 0.4, b=2.0),
        Parameter("skew", -MOST_SKEW, MOST_SKEW, 0.3, log=False),
    )

    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        # E is proportional to G^power, where G is a gamma variable of shape k.
        breadth, skew = shapes
        k, sign = _gamma_shape(skew)
        power = sign * breadth * _widest(k, sign)
        log = np.log(energy)
        log_g = np.minimum((log + (gammaln(k + power) - gammaln(k))) / power, 50.0)
        return k * log_g - np.exp(log_g) - log - (gammaln(k) + np.log(np.abs(power)))


def log_gamma_quantiles(skew: Floats, probability: Floats) -> Floats:
    """Quantiles of a generalised gamma's logarithm about its mean, at a breadth of 1."""
    k, sign = _gamma_shape(skew)
    log_g = np.log(gammaincinv(k, 0.5 + sign * (probability - 0.5)))
    return sign * (log_g - digamma(k)) * _widest(k, sign)


def _widest(k: Floats, sign: Floats) -> Floats:
    """The largest power of G that is allowed."""
    index = np.where(sign > 0, _FAINT_INDEX, _TAIL_INDEX)
    return np.minimum(_WIDEST_LOG / np.sqrt(zeta(2, k)), k / index)


def _gamma_shape(skew: Floats) -> tuple[Floats, Floats]:
    """The shape of G, and the sign of its power. The skewness of ln E is then near -2 `skew`."""
    return (1 - skew**2) / np.maximum(1.25 * np.abs(skew), 3e-3) ** 2, np.where(skew < 0, -1, 1)


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (Normal(), Lognormal(), Gamma(), Exponential(), ExGaussian(), Generalised())
}
