"""Point estimates of the nulling fraction that need no sampling."""

import warnings

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.model.binning import bin_values
from psrnull.model.data import below_giants

# `tied_em` gives only a starting guess, so it may be coarse.
_QUICK_BIN_WIDTH, _QUICK_ITERATIONS, _QUICK_TOLERANCE = 0.25, 200, 2e-5


def tied_em(values: Floats) -> tuple[float, float, float]:
    """NF and the emission's mean and width, by EM with the null held at a unit Gaussian."""
    # A few giant pulses would otherwise claim the emitting component for themselves.
    reach = below_giants(np.abs(values))
    bins = bin_values(np.clip(values, -reach, reach), _QUICK_BIN_WIDTH)
    x, weight = bins.centre, bins.count / values.size
    share = float(np.clip(2 * np.mean(values < 0), 0.02, 0.98))
    burst = weight * np.where(x > 0, 1 - share * np.exp(-0.5 * x**2), 1 - share)
    for _ in range(_QUICK_ITERATIONS):
        mean = max(float(burst @ x / burst.sum()), 0.0)
        variance = max(float(burst @ (x - mean) ** 2 / burst.sum()), 1.0)
        log_odds = 0.5 * ((x - mean) ** 2 / variance - x**2 + np.log(variance))
        burst = weight / (1 + share / (1 - share) * np.exp(np.minimum(log_odds, 50.0)))
        previous, share = share, float(np.clip(1 - burst.sum(), 1e-9, 1 - 1e-9))
        if abs(share - previous) < _QUICK_TOLERANCE:
            break
    return share, mean, variance**0.5


def free_em(values: Floats, components: int) -> tuple[Floats, Floats, Floats]:
    """Weights, means and widths from scikit-learn's EM, faintest first; it ignores the noise."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    # Evenly spaced order statistics carry the whole distribution at a fraction of the cost.
    size = min(values.size, 4000)
    ranks = ((np.arange(size) + 0.5) * values.size / size).astype(int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        mixture = GaussianMixture(components, covariance_type="diag", random_state=0)
        mixture.fit(np.sort(values)[ranks, None])
    order = np.argsort(mixture.means_[:, 0])
    return mixture.weights_[order], mixture.means_[order, 0], mixture.covariances_[order, 0] ** 0.5


def ritchings(on: Floats, off: Floats) -> tuple[float, float]:
    """The NF at which the difference histogram sums to zero below zero, and its error.

    With a bin edge at zero that is a ratio of counts, whatever the other edges. Both arrays are in
    units of the noise, about the off-pulse level. Half of all nulls fall below zero and bursts can
    only add to them, so this bounds NF from above for any distribution of energies.
    """
    below, negative = float(np.mean(on < 0)), float(np.mean(off < 0))
    if not negative:
        return 0.0, 1.0
    counting = (below + 1 / on.size) * (1 - below + 1 / on.size) / on.size
    level = np.mean(np.abs(on) < 0.5) ** 2 / off.size
    # The off-pulse values are counted about their own mean, which removes part of their scatter.
    reference = (below / negative) ** 2 * (0.25 - 0.5 / np.pi) / off.size
    return min(below / negative, 1.0), float(np.sqrt(counting + level + reference) / negative)


def expected_ritchings(null_fraction: float, negative_bursts: float) -> float:
    """The paper's prediction for Ritchings' NF, from the share of bursts below zero."""
    return null_fraction + (1 - null_fraction) * 2 * negative_bursts
