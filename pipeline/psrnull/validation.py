"""The paper's simulation: three estimators of NF on pulsars from faint to bright."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from psrnull._common.arrays import Floats
from psrnull._common.progress import track
from psrnull.errors import InputError
from psrnull.mixture.estimators import expected_ritchings
from psrnull.mixture.fitting import fit

PULSES = 2000
NULL_FRACTION = 0.5
NULL_SIGMA = 5.0
BURST_SIGMA = 10.0
BURST_MEANS = (5.0, 7.5, 10.0, 12.5, 15.0, 20.0, 25.0, 30.0)


@dataclass(frozen=True)
class Validation:
    """Each estimator's NF, as (burst mean, trial)."""

    true_null_fraction: float
    burst_means: Floats  # the paper's μ2
    bayesian: Floats  # at the posterior's maximum, as in the paper
    bayesian_sigma: Floats
    em: Floats
    ritchings: Floats
    curve_means: Floats  # a fine grid of μ2
    curve: Floats  # the paper's prediction for Ritchings' NF on that grid


def validate(trials: int = 30, seed: int = 0) -> Validation:
    """Simulate and fit `trials` pulsars at each brightness."""
    if trials < 1 or seed < 0:
        raise InputError(
            f"The simulation cannot run {trials} trials from seed {seed}.",
            "Ask for at least one trial, and a seed of 0 or more.",
        )
    rng = np.random.default_rng(seed)
    found = np.empty((4, len(BURST_MEANS), trials))
    for row, trial in track(np.ndindex(found.shape[1:]), "Simulating", found[0].size):
        null = rng.random(PULSES) < NULL_FRACTION
        on = rng.normal(
            np.where(null, 0.0, BURST_MEANS[row]), np.where(null, NULL_SIGMA, BURST_SIGMA)
        )
        result = fit(on, rng.normal(0.0, NULL_SIGMA, PULSES), "gaussian", seed=seed)
        estimate = result.null_fraction
        found[:, row, trial] = estimate.map, estimate.sigma, result.em, result.ritchings.value
    means = np.linspace(BURST_MEANS[0], BURST_MEANS[-1], 101)
    curve = [expected_ritchings(NULL_FRACTION, ndtr(-mean / BURST_SIGMA)) for mean in means]
    bayesian, sigma, em, ritchings = found
    return Validation(
        NULL_FRACTION, np.array(BURST_MEANS), bayesian, sigma, em, ritchings, means, np.array(curve)
    )
