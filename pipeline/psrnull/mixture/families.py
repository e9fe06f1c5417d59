"""Distributions of pulse energy, before noise, each with a mean of 1.

To add one, write a class and list it in FAMILIES. The shapes are bounded so that no family can
put a spike at zero, which would pass for nulls.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln, log_ndtr

from psrnull._common.arrays import Floats
from psrnull.mixture.parameters import Parameter

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_NARROWEST = 0.04


def _modulation(high: float) -> Parameter:
    """The modulation index: the standard deviation over the mean."""
    return Parameter("modulation", _NARROWEST, high, 0.5)


class Family(ABC):
    name: str
    label: str  # as a sentence has it
    shapes: tuple[Parameter, ...] = ()
    signed = False  # whether energies can be negative

    @abstractmethod
    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        """The arguments broadcast together."""


class Normal(Family):
    name, label = "normal", "Gaussian"
    shapes = (_modulation(3.0),)
    signed = True

    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        (sigma,) = shapes
        return -0.5 * ((energy - 1) / sigma) ** 2 - (np.log(sigma) + _LOG_ROOT_TWO_PI)


class Lognormal(Family):
    name = label = "lognormal"
    shapes = (_modulation(3.0),)

    def log_density(self, energy: Floats, *shapes: Floats) -> Floats:
        variance, log = np.log1p(shapes[0] ** 2), np.log(energy)
        height = -0.5 * np.log(variance) - _LOG_ROOT_TWO_PI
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


FAMILIES: dict[str, Family] = {
    family.name: family for family in (Normal(), Lognormal(), Gamma(), Exponential(), ExGaussian())
}
