"""A model's evidence: its likelihood averaged over its prior, by adaptive importance sampling.

Each round draws from a proposal that was fitted to the weighted draws before it. All draws are
weighted against the mixture of all proposals (Cornuet et al. 2012), so that one in a tail which an
early proposal missed cannot outweigh the rest.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from psrnull._common.arrays import Floats
from psrnull.mixture.optimise import Approximation, Optimum, approximate
from psrnull.mixture.proposal import Proposal

_DRAWS, _MOST_ROUNDS = 256, 32
_HEAVIEST = 2  # draws, for each coordinate
# A proposal that is too narrow errs low unseen, so it has heavy tails and a larger covariance.
_DEGREES, _WIDER = 6.0, 1.5


def integrated(optimum: Optimum, error: float, seed: int = 0) -> Optimum:
    """With its log evidence to a standard `error` if the rounds allow, and the draws' Gaussian.

    Runs keep the default seed, so that a verdict does not depend on the caller's.
    """
    likelihood, random = optimum.likelihood, np.random.RandomState(seed)
    mean, covariance = approximate(optimum)
    proposals: list[Proposal] = []
    points, heights = np.empty((0, mean.size)), np.empty(0)
    while len(proposals) < _MOST_ROUNDS:
        proposals.append(replace(Proposal.around(mean, _WIDER * covariance), degrees=_DEGREES))
        new = proposals[-1].draw(_DRAWS, random)
        points = np.vstack([points, new])
        heights = np.append(heights, np.nan_to_num(likelihood.log_posterior(new), nan=-np.inf))
        ratios = heights - logsumexp([each.log_density(points) for each in proposals], axis=0)
        weights = softmax(ratios)
        mean, covariance = _refitted(points, weights, mean, covariance)
        if weights @ weights < error**2:
            break
    total = logsumexp(ratios) - np.log(_DRAWS) - likelihood.log_prior_mass
    evidence = float(total + optimum.model.log_chance)
    return replace(optimum, log_evidence=evidence, approximation=Approximation(mean, covariance))


def _refitted(
    points: Floats, weights: Floats, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """The draws' weighted moments, with the last ones counted as a draw for each coordinate.

    The heaviest draws are made equal (Koblents & Míguez 2015), or one alone would decide.
    """
    weights = np.minimum(weights, np.sort(weights)[-_HEAVIEST * mean.size]) + 1e-300
    weights /= weights.sum()
    trust = 1 / (1 + mean.size * (weights @ weights))
    mean = mean + trust * (weights @ points - mean)
    offsets = points - mean
    return mean, covariance + trust * ((weights * offsets.T) @ offsets - covariance)
