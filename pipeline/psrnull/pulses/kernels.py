"""The loops of dedispersing, averaging and the boxcar search, which touch every sample."""

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Bools, Floats, Ints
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
    spectra: NDArray[np.complexfloating],
    turns: Floats,
    shares: Floats,
    nbin: int,
    total: NDArray[np.complex128],
) -> None:
    """Add (subint, channel, harmonic) spectra, each moved `turns` earlier, to their bands' totals.

    `shares` are (subint, band, channel). Nyquist's harmonic has no phase, and is not moved.
    """
    factors = np.empty((nbin + 1) // 2, np.complex128)
    for subint in range(shares.shape[0]):
        for band in range(shares.shape[1]):
            out = total[subint, band]
            for channel in np.flatnonzero(shares[subint, band]):
                spectrum, share = spectra[subint, channel], shares[subint, band, channel]
                _fill_powers(factors, share, np.exp(2j * np.pi * turns[subint, channel]))
                for harmonic in range(factors.size):
                    out[harmonic] += factors[harmonic] * spectrum[harmonic]
                if nbin % 2 == 0:
                    out[-1] += share * spectrum[-1]


@compiled
def _fill_powers(out: NDArray[np.complex128], first: float, ratio: complex) -> None:
    """A geometric series. Each pass doubles it, so that no term waits for the one before."""
    out[0], known = first, 1
    while known < out.size:
        further = out[known : 2 * known]
        for index in range(further.size):
            further[index] = out[index] * ratio
        known, ratio = 2 * known, ratio * ratio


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


@compiled
def add_to_groups(
    profiles: Floats,
    rows: Ints,
    sound: Bools,
    group: Ints,
    weight: Floats,
    joined: Bools,
    step: Ints,
    main: Ints,
    sums: Floats,
    weights: Floats,
) -> None:
    """Add each `sound` cell's main bins to its own pulse's group, and its other bins to that too
    if it stands alone, and to the group of the cell whose neighbour it is."""
    count, npol, nchan, nbin = profiles.shape
    for index in range(count):
        row = rows[index]
        for channel in range(nchan):
            start, length = main[channel, 0], main[channel, 1]
            for owner, part, partner in ((row, 0, 0), (row, 1, 0), (row - step[channel], 1, 1)):
                if not (sound[index, channel] and 0 <= owner < len(weight)):
                    continue
                share, into = weight[owner, channel], group[owner, channel]
                if share == 0 or (part and joined[owner, channel] != partner):
                    continue
                weights[into, part, channel] += share
                low, high = (start + length, start + nbin) if part else (start, start + length)
                for pol in range(npol):
                    for turn in (0, nbin):
                        bins = slice(max(low - turn, 0), max(high - turn, 0))
                        source = profiles[index, pol, channel][bins]
                        total = sums[into, pol, channel][bins]
                        for place in range(source.size):
                            total[place] += share * np.float64(source[place])


@compiled
def above_flanks(cumulative: Floats, starts: Ints, width: int, flank: int) -> Floats:
    """Each arc's sum, less what the mean of its two flanks would give it, as (arc, pulse)."""
    nbin, whole = len(cumulative) - 1, cumulative[-1]
    outer = np.float32(width / (2 * flank))
    inner = 1 + outer
    signal = np.empty((starts.size, whole.size), np.float32)
    for index, start in enumerate(starts):
        edges = start - flank, start, start + width, start + width + flank
        a, b = cumulative[edges[0] % nbin], cumulative[edges[1] % nbin]
        c, d = cumulative[edges[2] % nbin], cumulative[edges[3] % nbin]
        turns = inner * (edges[2] // nbin - edges[1] // nbin)
        turns -= outer * (edges[3] // nbin - edges[0] // nbin)
        out, share = signal[index], np.float32(turns)
        for i in range(whole.size):
            out[i] = np.float32(inner) * (c[i] - b[i]) - outer * (d[i] - a[i]) + share * whole[i]
    return signal
