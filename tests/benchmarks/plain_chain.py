"""The paper's way of sampling: emcee's default move, one call per walker over every pulse.

It shares no code with psrnull, so it serves as the reference for both speed and accuracy.
"""

import emcee
import numpy as np
from sklearn.mixture import GaussianMixture


def plain_chain(on, off, walkers=40, burn_in=50, steps=500, seed=0, start=None):
    """Samples of (NF, μ1, σ1, μ2, σ2) as (step, walker, parameter), from `start` or from EM."""
    low, median, high = np.percentile(off, [25, 50, 75])
    sigma = (high - low) / 1.34898
    mean = off[np.abs(off - median) <= 4 * sigma].mean()
    mean_error, sigma_error = np.array([1.0, 1.166]) * sigma / np.sqrt(off.size)
    reach = 2 * max(np.abs(on - mean).max(), 5 * sigma)

    def log_posterior(theta):
        w, mu1, sigma1, mu2, sigma2 = theta
        if not (0 < w < 1 and sigma1 > 0 and 0 < mu2 - mu1 < reach and sigma / 2 < sigma2 < reach):
            return -np.inf
        null = w / sigma1 * np.exp(-0.5 * ((on - mu1) / sigma1) ** 2)
        burst = (1 - w) / sigma2 * np.exp(-0.5 * ((on - mu2) / sigma2) ** 2)
        prior = ((mu1 - mean) / mean_error) ** 2 + ((sigma1 - sigma) / sigma_error) ** 2
        return np.log(null + burst).sum() - 0.5 * prior

    if start is None:
        em = GaussianMixture(2, random_state=0).fit(on[:, None])
        null, burst = np.argsort(em.means_[:, 0])
        start = [em.weights_[null], mean, sigma, em.means_[burst, 0]]
        start.append(em.covariances_[burst, 0, 0] ** 0.5)
    random = np.random.RandomState(seed)
    scatter = np.array([0.3, sigma, sigma, sigma, sigma]) / np.sqrt(on.size)
    points = start + scatter * random.standard_normal((50 * walkers, 5))
    allowed = (point for point in points if np.isfinite(log_posterior(point)))
    state = emcee.State([next(allowed) for _ in range(walkers)], random_state=random.get_state())
    sampler = emcee.EnsembleSampler(walkers, 5, log_posterior)
    sampler.run_mcmc(state, burn_in + steps)
    return sampler.get_chain(discard=burn_in)


def effective_samples(chain):
    """Of NF, by emcee's own estimate."""
    return chain[:, :, 0].size / emcee.autocorr.integrated_time(chain[:, :, :1], tol=0)[0]
