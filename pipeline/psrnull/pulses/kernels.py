"""The loops of the dedispersion, which touch every sample of an archive."""

import numpy as np
from numpy.typing import NDArray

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
def add_shifted(
    spectra: NDArray[np.complex128],
    turns: Floats,
    shares: Floats,
    nbin: int,
    total: NDArray[np.complex128],
) -> None:
    """Add (subint, channel, harmonic) spectra, each moved `turns` earlier, to their bands' totals.

    `shares` are (subint, band, channel). Nyquist's harmonic has no phase, and is not moved.
    """
    for subint in range(shares.shape[0]):
        for band in range(shares.shape[1]):
            out = total[subint, band]
            for channel in np.flatnonzero(shares[subint, band]):
                spectrum, share = spectra[subint, channel], shares[subint, band, channel]
                factor, step = share + 0j, np.exp(2j * np.pi * turns[subint, channel])
                for harmonic in range((nbin + 1) // 2):
                    out[harmonic] += factor * spectrum[harmonic]
                    factor *= step
                if nbin % 2 == 0:
                    out[-1] += share * spectrum[-1]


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
