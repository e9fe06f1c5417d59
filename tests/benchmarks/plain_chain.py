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

    null, burst = np.empty((2, on.size))

    def gaussian(weight, mu, width, out):
        """In place, so that the baseline does not spend its time on allocations."""
        np.square(np.subtract(on, mu, out=out), out=out)
        np.exp(np.multiply(out, -0.5 / width**2, out=out), out=out)
        return np.multiply(out, weight / width, out=out)

    def log_posterior(theta):
        w, mu1, sigma1, mu2, sigma2 = theta
        if not (0 < w < 1 and sigma1 > 0 and 0 < mu2 - mu1 < reach and sigma / 2 < sigma2 < reach):
            return -np.inf
        total = gaussian(w, mu1, sigma1, out=null)
        total += gaussian(1 - w, mu2, sigma2, out=burst)
        prior = ((mu1 - mean) / mean_error) ** 2 + ((sigma1 - sigma) / sigma_error) ** 2
        return np.log(total, out=total).sum() - 0.5 * prior

    if start is None:
        em = GaussianMixture(2, random_state=0).fit(on[:, None])
        faint, bright = np.argsort(em.means_[:, 0])
        start = [em.weights_[faint], mean, sigma, em.means_[bright, 0]]
        start.append(em.covariances_[bright, 0, 0] ** 0.5)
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
