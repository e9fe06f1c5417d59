"""The loops of the dedispersion, which touch every sample of an archive."""

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull._common.compiled import compiled


@compiled
def add_delayed(
    profiles: Floats,
    weights: Floats,
    levels: Floats,
    starts: Ints,
    cuts: Ints,
    total: Floats,
    weight_steps: Floats,
) -> None:
    """Add each channel, less its level, to a series of turns, `starts` bins into it.

    Each profile is read around the circle, from its bin in `cuts`.
    `weight_steps` receives the changes along the series of the weight that was added.
    """
    nbin = profiles.shape[1]
    for channel in range(profiles.shape[0]):
        weight, level, start = weights[channel], levels[channel], starts[channel]
        if weight == 0:
            continue
        cut = cuts[channel]
        first, second = profiles[channel, cut:], profiles[channel, :cut]
        out = total[start:]
        for index in range(first.size):
            out[index] += weight * (first[index] - level)
        out = total[start + first.size :]
        for index in range(second.size):
            out[index] += weight * (second[index] - level)
        weight_steps[start] += weight
        weight_steps[start + nbin] -= weight


@compiled
def sum_delayed(profiles: Floats, twice: Floats, delays: Ints, out: Floats) -> None:
    """(sum, channel): each profile times weights that sum to zero, and that it lags by `delays`.

    `twice` holds the weights as (sum, bin), over two turns.
    """
    nbin = profiles.shape[1]
    for channel in range(profiles.shape[0]):
        profile, level = profiles[channel], profiles[channel, 0]
        for which in range(twice.shape[0]):
            weights, total = twice[which, -delays[channel] % nbin :], np.float32(0)
            for index in range(nbin):
                total += weights[index] * (profile[index] - level)
            out[which, channel] = total
