"""Whether the model describes the intensities, and whether there is a pulsar in them at all."""

import numpy as np
from scipy.special import kolmogorov

from psrnull._common.arrays import Bools, Floats
from psrnull.mixture.data import Data
from psrnull.mixture.results import GoodnessOfFit
from psrnull.mixture.series import MIN_PULSES

_CLIP = 4.0
_SEEN_SIGMAS, _SCAN_SIGMAS = 4.0, 3.0
_SEEN_LOG_EXCESS = 3.0


def kolmogorov_smirnov(cdf: Floats) -> GoodnessOfFit:
    """From the model's distribution function at the sorted data, with Stephens' correction."""
    n = cdf.size
    statistic = float(np.abs(cdf - (np.arange(n) + 0.5) / n).max() + 0.5 / n)
    scaled = statistic * (np.sqrt(n) + 0.12 + 0.11 / np.sqrt(n))
    return GoodnessOfFit(statistic, float(kolmogorov(scaled)))


def anderson_darling(cdf: Floats) -> GoodnessOfFit:
    """From the model's distribution function at the sorted data."""
    n = cdf.size
    cdf = np.clip(cdf, 1e-12, 1 - 1e-12)
    weights = 2 * np.arange(n) + 1.0
    statistic = float(-n - weights @ (np.log(cdf) + np.log1p(-cdf[::-1])) / n)
    return GoodnessOfFit(statistic, _anderson_darling_tail(max(statistic, 1e-3)))


def _anderson_darling_tail(z: float) -> float:
    """The limiting distribution, as Marsaglia & Marsaglia (2004) approximate it."""
    if z < 2:
        series = np.polyval([0.00168691, -0.011672, 0.0347962, -0.0649821, 0.247105, 2.00012], z)
        return float(1 - np.exp(-1.2337141 / z) / np.sqrt(z) * series)
    if z < 7:
        series = np.polyval([-0.0003146, 0.008056, -0.082433, 0.43424, -2.30695, 1.0776], z)
        return float(-np.expm1(-np.exp(series)))
    # Far out, only the largest term of the statistic's expansion in chi-squared variables counts.
    return float(np.sqrt(3 / (np.pi * z)) * np.exp(-z))


def emission_seen(data: Data) -> bool:
    """Whether the on-pulse window holds more than noise, on average or in a few bright pulses."""
    return _holds_emission(data.on, data.off, _SEEN_SIGMAS)


def empty_scans(data: Data) -> Bools:
    """The scans that show no pulsar, though they would have at its brightness in the others."""
    scans = np.split(data.on, data.starts[1:-1])
    sizes, means = np.diff(data.starts), np.array([np.minimum(on, _CLIP).mean() for on in scans])
    seen = np.array([_holds_emission(on, data.off, _SCAN_SIGMAS) for on in scans])
    if not seen.any():
        return seen
    shortfall = (np.average(means[seen], weights=sizes[seen]) - means) * np.sqrt(sizes)
    return ~seen & (sizes >= MIN_PULSES) & (shortfall > _SEEN_SIGMAS)


def _holds_emission(on: Floats, off: Floats, sigmas: float) -> bool:
    low, noise = np.clip(on, -_CLIP, _CLIP), np.clip(off, -_CLIP, _CLIP)
    # Noise in the on-pulse window shows below zero, and may exceed the off-pulse noise.
    variance = max(noise.var(), 2 * np.mean(np.minimum(low, 0.0) ** 2))
    if low.mean() - noise.mean() > sigmas * np.sqrt(variance / on.size + noise.var() / off.size):
        return True
    loudest = max(np.abs(off).max(), -on.min())
    return bool(np.log(on[on > loudest] / loudest).sum() > _SEEN_LOG_EXCESS)
