"""The nulling fraction from scan to scan, and its trend with date."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from psrnull._common.arrays import Floats

DAYS_PER_YEAR = 365.25
_FEWEST_DAYS = 4


@dataclass(frozen=True)
class Trend:
    """A straight line through the scans' nulling fractions."""

    value: float  # the change in NF per year
    sigma: float
    p_value: float  # of no change
    mjd: float  # where the line is best known
    null_fraction: float  # there


def chance_scatter(sigma: Floats, pulses: Floats, w: float, persistence: float) -> Floats:
    """By how much scans of a pulsar with a constant long-term NF of `w` would differ from it.

    `sigma` is the error of each scan's own share of nulls, which has the binomial scatter of that
    share in it. That gives way to the scatter of a Markov model, whose nulls come in runs.
    """
    rho = min(persistence, 1 - 1e-6)
    lags = rho / (1 - rho) * (1 - (1 - rho**pulses) / (pulses * (1 - rho)))
    return np.sqrt(np.maximum(sigma**2, w * (1 - w) / pulses) + 2 * w * (1 - w) * lags / pulses)


def fit_trend(mjd: Floats, fractions: Floats, scatter: Floats) -> Trend | None:
    """None unless there are scans on several days.

    Where scans scatter about the line by more than chance, its error grows to match.
    """
    dated = np.isfinite(mjd)
    mjd, fractions, weights = mjd[dated], fractions[dated], scatter[dated] ** -2.0
    if np.count_nonzero(np.diff(np.sort(mjd)) > 0.5) < _FEWEST_DAYS - 1:
        return None
    middle, level = (float(np.average(x, weights=weights)) for x in (mjd, fractions))
    years, freedom = (mjd - middle) / DAYS_PER_YEAR, mjd.size - 2
    leverage = np.sum(weights * years**2)
    slope = float(np.sum(weights * years * fractions) / leverage)
    excess = np.sum(weights * (fractions - level - slope * years) ** 2) / freedom
    sigma = float(np.sqrt(max(excess, 1.0) / leverage))
    return Trend(slope, sigma, float(2 * stdtr(freedom, -abs(slope) / sigma)), middle, level)
