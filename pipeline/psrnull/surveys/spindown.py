"""What follows from a period and its derivative."""

import math
from typing import TypeVar

from psrnull._common.arrays import Floats

_YEAR_S = 365.25 * 86400
_INERTIA_G_CM2 = 1e45  # by convention, as in psrcat

Number = TypeVar("Number", float, Floats)


def age_yr(period_s: Number, derivative: float) -> Number:
    """The characteristic age."""
    return period_s / (2 * derivative) / _YEAR_S


def power_erg_s(period_s: Number, derivative: float) -> Number:
    return 4 * math.pi**2 * _INERTIA_G_CM2 * derivative / period_s**3
