"""Point estimates of the nulling fraction (NF) that need no sampling."""

import warnings

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.model.binning import bin_values
from psrnull.model.data import find_giant_threshold

_ROUGH_BIN_WIDTH = 0.25  # times the noise; the rough NF is only a starting guess, so may be coarse
_ROUGH_ITERATIONS = 200  # after which that guess is taken as it is
_ROUGH_TOLERANCE = 2e-5  # a change of NF in one iteration, below which it has settled


def estimate_rough_null_fraction(values: Floats) -> float:
    """Estimate NF by expectation maximisation with two Gaussians, as a starting guess.

    `values` are on-pulse intensities in units of the noise, so the null is held at a unit Gaussian.
    """
    # A few giant pulses would otherwise claim the emitting Gaussian for themselves.
    reach = find_giant_threshold(np.abs(values))
    bins = bin_values(np.clip(values, -reach, reach), _ROUGH_BIN_WIDTH)
    x = bins.centre
    weight = bins.count / values.size
    share = float(np.clip(2 * np.mean(values < 0), 0.02, 0.98))
    burst = weight * np.where(x > 0, 1 - share * np.exp(-0.5 * x**2), 1 - share)
    for _ in range(_ROUGH_ITERATIONS):
        mean = max(float(burst @ x / burst.sum()), 0.0)
        variance = max(float(burst @ (x - mean) ** 2 / burst.sum()), 1.0)
        log_odds = 0.5 * ((x - mean) ** 2 / variance - x**2 + np.log(variance))
        burst = weight / (1 + share / (1 - share) * np.exp(np.minimum(log_odds, 50.0)))
        previous = share
        share = float(np.clip(1 - burst.sum(), 1e-9, 1 - 1e-9))
        if abs(share - previous) < _ROUGH_TOLERANCE:
            break
    return share


def fit_free_gaussians(values: Floats, components: int) -> tuple[Floats, Floats, Floats]:
    """Fit a mixture of Gaussians by scikit-learn's expectation maximisation.

    No Gaussian is tied to the noise, so the off-pulse data play no part.

    Returns:
        The weights, the means and the widths, the faintest Gaussian first.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    # Evenly spaced order statistics carry the whole distribution at a fraction of the cost.
    size = min(values.size, 4000)
    ranks = ((np.arange(size) + 0.5) * values.size / size).astype(int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn takes a variance as a difference of squares, which rounding can make negative
        # for huge values. So its usual floor of 1e-6 grows with them.
        floor = max(1e-6, 1e-14 * float(np.abs(values).max()) ** 2)
        mixture = GaussianMixture(
            components, covariance_type="diag", reg_covar=floor, random_state=0
        )
        mixture.fit(np.sort(values)[ranks, None])
    order = np.argsort(mixture.means_[:, 0])
    return mixture.weights_[order], mixture.means_[order, 0], mixture.covariances_[order, 0] ** 0.5


def estimate_by_ritchings(on: Floats, off: Floats) -> tuple[float, float]:
    """Estimate NF by the method of Ritchings (1976).

    That is the NF at which the on-pulse histogram, less NF times the off-pulse one, sums to zero
    below zero. With a bin edge at zero it is a ratio of counts, whatever the other edges. Half of
    all nulls fall below zero and faint bursts add to them, so on average the estimate is too high.
    It is no bound on NF, since it has a large error of its own.

    Args:
        on, off: Intensities less the off-pulse mean, in units of the noise.

    Returns:
        The estimate, which is at most 1, and its standard error.
    """
    on_below, off_below = float(np.mean(on < 0)), float(np.mean(off < 0))
    if not off_below:
        return 0.0, 1.0
    on_variance = (on_below + 1 / on.size) * (1 - on_below + 1 / on.size) / on.size
    zero_variance = np.mean(np.abs(on) < 0.5) ** 2 / off.size  # from the off-pulse mean's error
    # The off-pulse values are counted about their own mean, which removes part of their scatter.
    off_variance = (on_below / off_below) ** 2 * (0.25 - 0.5 / np.pi) / off.size
    error = float(np.sqrt(on_variance + zero_variance + off_variance) / off_below)
    return min(on_below / off_below, 1.0), error


def predict_ritchings_estimate(null_fraction: float, negative_bursts: float) -> float:
    """Predict Ritchings' estimate as Kaplan et al. (2018) do.

    Args:
        null_fraction: The true NF.
        negative_bursts: The share of the bursts whose intensity is below zero.
    """
    return null_fraction + (1 - null_fraction) * 2 * negative_bursts
