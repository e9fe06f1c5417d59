"""Whether the model describes the intensities."""

import numpy as np
from scipy.special import kolmogorov

from psrnull._common.arrays import Floats
from psrnull.mixture.results import GoodnessOfFit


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
