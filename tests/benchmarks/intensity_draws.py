"""Simulated intensities with known nulls, for the statistical benchmarks and tests.

The noise has a standard deviation of 1, so `snr` is the mean of the bursts.
"""

from typing import NamedTuple

import numpy as np

# Each has a mean of 1. The last three belong to no family.
ENERGIES = {
    "gaussian": lambda rng, n: rng.normal(1, 1 / 3, n),
    "lognormal": lambda rng, n: rng.lognormal(-(0.7**2) / 2, 0.7, n),
    "gamma": lambda rng, n: rng.gamma(3, 1 / 3, n),
    "exponential": lambda rng, n: rng.exponential(1, n),
    "weibull": lambda rng, n: rng.weibull(2, n) / 0.886227,
    "power law": lambda rng, n: (1 + rng.pareto(2.5, n)) * 0.6,
    "uniform": lambda rng, n: rng.uniform(0, 2, n),
}


class Draw(NamedTuple):
    on: np.ndarray
    off: np.ndarray
    null: np.ndarray


def observe(rng, null, snr=5.0, energy="gamma"):
    """`snr` may differ from pulse to pulse."""
    on = snr * ENERGIES[energy](rng, null.size) * ~null + rng.normal(size=null.size)
    return Draw(on, rng.normal(size=null.size), null)


def independent(rng, null_fraction, snr=5.0, energy="gamma", pulses=2000):
    return observe(rng, rng.random(pulses) < null_fraction, snr, energy)


def markov_nulls(rng, null_length, burst_length, pulses=2000):
    """Alternating runs of geometric length, starting in the stationary state."""
    first = rng.random() < null_length / (null_length + burst_length)
    states = (np.arange(pulses) % 2 == 0) == first
    lengths = rng.geometric(np.where(states, 1 / null_length, 1 / burst_length))
    needed = np.searchsorted(np.cumsum(lengths), pulses) + 1
    return np.repeat(states[:needed], lengths[:needed])[:pulses]


def two_gaussians(rng, null_fraction=0.5, mean=3.0, sigma=2.0, pulses=2000):
    """The paper's model. Its simulation is `sigma` 2 and `mean` from 1 to 6."""
    null = rng.random(pulses) < null_fraction
    on = rng.normal(np.where(null, 0.0, mean), np.where(null, 1.0, sigma))
    return Draw(on, rng.normal(size=pulses), null)


def with_giants(draw, count=3, times=1000):
    """Make a few bursts so many times brighter."""
    on = draw.on.copy()
    on[np.flatnonzero(~draw.null)[:count]] = times * on[~draw.null].mean()
    return draw._replace(on=on)
