"""The memory of the emission: a hidden brightness, which scales each burst's energy.

Behind the brightness is a Gaussian variable of unit variance, the sum of a short and a long
autoregressive process. The long one can outlast a scan, which then has a brightness of its own.
The brightness is the generalised gamma's quantile of that variable, with `variability` for its
breadth, so its faint end is as free in shape as the energies' is, and no freer. `markov` follows
the variable from pulse to pulse.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr, softmax

from psrnull._common.arrays import Floats
from psrnull.mixture.families import MOST_SKEW, log_gamma_quantiles
from psrnull.mixture.model import Model
from psrnull.mixture.parameters import Parameter, Values, count_points

# Where the Gaussian variable is tabulated.
NODES = np.linspace(-3.45, 3.45, 24)
# This much of its variance is new in each pulse, so that a prediction always spans some nodes.
UNPREDICTABLE = (0.6 * (NODES[1] - NODES[0])) ** 2

_SKEWS = np.linspace(-MOST_SKEW, MOST_SKEW, 400)
_SHORTEST_LONG = 15.0  # rotations
_LONGEST = 300.0  # scans


def memory_parameters(model: Model, longest_scan: int) -> tuple[Parameter, ...]:
    both = model.short_memory and model.long_memory
    parameters = {
        # With short memory its prior falls as the energies' breadth does, and for the same reason.
        # Scintillation does fade to zero, so with long memory alone it is flat.
        Parameter("variability", 0.07, 0.999, 0.35, b=1.0 + model.short_memory): model.remembers,
        Parameter("variability_skew", -0.6, MOST_SKEW, 0.2, log=False): model.remembers,
        # Below zero, pulses alternate, as under a subpulse cycle of two to four rotations.
        Parameter("short_correlation", -0.9, 0.95, 0.5, log=False): model.short_memory,
        Parameter(
            "long_memory", _SHORTEST_LONG, _LONGEST * longest_scan, 200.0, a=0.0
        ): model.long_memory,
        Parameter("short_share", 0.03, 0.97, 0.5, log=False): both,
    }
    return tuple(parameter for parameter, needed in parameters.items() if needed)


def brightness_levels(model: Model, values: Values) -> Floats:
    """The brightness at each node, with a mean of 1, as (point, level)."""
    if not model.remembers:
        return np.ones((count_points(values), 1))
    place = np.interp(values["variability_skew"], _SKEWS, np.arange(_SKEWS.size))
    row = np.minimum(place.astype(int), _SKEWS.size - 2)
    below, above = _quantiles()[row], _quantiles()[row + 1]
    logs = below + (place - row)[:, None] * (above - below)
    levels = np.exp(values["variability"][:, None] * logs)
    return levels / (levels @ softmax(-0.5 * NODES**2))[:, None]


def processes(model: Model, values: Values) -> tuple[Floats, Floats]:
    """The correlation over one rotation, and the variance, as (point, short or long)."""
    zeros = np.zeros(count_points(values))
    short = values.get("short_correlation", zeros)
    long = np.exp(-1 / values["long_memory"]) if model.long_memory else zeros
    share = values.get("short_share", zeros + model.short_memory)
    variance = (1 - UNPREDICTABLE) * np.column_stack([share, 1 - share])
    return np.column_stack([short, long]), variance


@cache
def _quantiles() -> Floats:
    return log_gamma_quantiles(_SKEWS[:, None], ndtr(NODES))
