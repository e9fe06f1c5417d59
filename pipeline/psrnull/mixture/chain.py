"""The forward and backward passes over pulses, whose hidden state is (null or burst, brightness).

Nulls are a two-state Markov chain with stationary share `w`. Over g rotations it keeps its state
with probability persistence^g and is otherwise drawn afresh, so zapped pulses are plain gaps and
a persistence of 0 makes pulses independent. Nothing carries over from one scan to the next.
"""

from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.compiled import compiled

# Densities are floored, so this many pulses cannot underflow between two rescalings.
_RESCALE = 8
_LEAST = 1e-120
# The backward pass recomputes this many forward steps at a time, in place of storing them all.
_CHUNK = 1024


class Pulses(NamedTuple):
    row: Ints  # of each pulse in the tables of densities
    gap: Ints  # rotations since the previous pulse; 0 starts a scan
    drifts: Bools  # whether the brightness takes a step before it


class Chain(NamedTuple):
    null: Floats  # (row,)
    burst: Floats  # (row, level)
    prior: Floats  # (level,)
    drift: Floats  # (from, to)
    w: float
    persistence: float


@compiled
def scan_log_likelihoods(
    pulses: Pulses,
    starts: Ints,
    null: Floats,
    burst: Floats,
    prior: Floats,
    drift: Floats,
    w: Floats,
    persistence: Floats,
) -> Floats:
    """The log likelihood of each scan, for many chains at once, as (chain, scan)."""
    result = np.empty((w.size, starts.size - 1))
    state, unrecorded = np.empty((2, prior.shape[1])), np.empty((0, 2, prior.shape[1]))
    for i in range(w.size):
        chain = Chain(null[i], burst[i], prior[i], drift[i], w[i], persistence[i])
        for scan in range(starts.size - 1):
            result[i, scan] = _forward(
                pulses, chain, starts[scan], starts[scan + 1], state, unrecorded
            )
    return result


@compiled
def smooth(
    pulses: Pulses, chain: Chain, modes: Floats, levels: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each pulse's state given all pulses. `modes` splits `chain.burst`, as (mode, row, level).

    Returns each pulse's probability for the null and each mode, its null probability from the
    other pulses alone, its mean level, and the expected number of bursts at each level.
    """
    size, n_levels = pulses.row.size, levels.size
    probability, neighbours = np.zeros((size, 1 + modes.shape[0])), np.empty(size)
    brightness, occupancy = np.empty(size), np.zeros(n_levels)
    chunks = (size + _CHUNK - 1) // _CHUNK
    saved, before = np.zeros((chunks + 1, 2, n_levels)), np.empty((_CHUNK, 2, n_levels))
    for chunk in range(chunks):
        for level in range(n_levels):
            for side in range(2):
                saved[chunk + 1, side, level] = saved[chunk, side, level]
        first = chunk * _CHUNK
        _forward(pulses, chain, first, min(first + _CHUNK, size), saved[chunk + 1], before)

    after, scratch = np.ones((2, n_levels)), np.empty(n_levels)
    for k in range(size - 1, -1, -1):
        chunk, i = divmod(k, _CHUNK)
        if i == _CHUNK - 1:
            _forward(pulses, chain, k - i, k + 1, saved[chunk], before)
        row, quiet, loud, total, mean = pulses.row[k], 0.0, 0.0, 0.0, 0.0
        for level in range(n_levels):
            null, burst = (
                before[i, 0, level] * after[0, level],
                before[i, 1, level] * after[1, level],
            )
            quiet, loud, scratch[level] = quiet + null, loud + burst, burst
            both = null * chain.null[row] + burst * chain.burst[row, level]
            total, mean = total + both, mean + both * levels[level]
        neighbours[k], brightness[k] = quiet / (quiet + loud), mean / total
        probability[k, 0] = quiet * chain.null[row] / total
        for mode in range(modes.shape[0]):
            share = 0.0
            for level in range(n_levels):
                part = scratch[level] * modes[mode, row, level] / total
                share += part
                occupancy[level] += part
            probability[k, 1 + mode] = share

        keep, total = chain.persistence ** pulses.gap[k], 0.0
        for level in range(n_levels):
            null, burst = (
                after[0, level] * chain.null[row],
                after[1, level] * chain.burst[row, level],
            )
            fresh = (1 - keep) * (chain.w * null + (1 - chain.w) * burst)
            after[0, level], after[1, level] = keep * null + fresh, keep * burst + fresh
            total += after[0, level] + after[1, level]
        for side in range(2):
            for level in range(n_levels):
                scratch[level] = max(after[side, level] / total, _LEAST) if pulses.gap[k] else 1.0
            for level in range(n_levels):
                after[side, level] = scratch[level]
            if pulses.drifts[k]:
                for level in range(n_levels):
                    mixed = 0.0
                    for to in range(n_levels):
                        mixed += chain.drift[level, to] * scratch[to]
                    after[side, level] = mixed
    return probability, neighbours, brightness, occupancy


@compiled
def _forward(
    pulses: Pulses, chain: Chain, first: int, last: int, state: Floats, before: Floats
) -> float:
    """Carry `state` over some pulses and return their log likelihood.

    Unless it is empty, `before` receives the state predicted for each pulse.
    """
    rows, gap, drifts = pulses
    null_density, burst_density, prior, drift, w, persistence = chain
    null, burst, mixed = state[0], state[1], np.empty(prior.size)
    log_likelihood, product = 0.0, 1.0
    for k in range(first, last):
        keep = persistence if gap[k] == 1 else persistence ** gap[k]
        if gap[k] == 0:
            keep = 0.0
            for level in range(prior.size):
                null[level], burst[level] = prior[level], 0.0
        if drifts[k]:
            for side in range(2):
                for to in range(prior.size):
                    mixed[to] = 0.0
                for level in range(prior.size):
                    weight = state[side, level]
                    for to in range(prior.size):
                        mixed[to] += weight * drift[level, to]
                for to in range(prior.size):
                    state[side, to] = mixed[to]
        enter, leave = (1 - keep) * w, (1 - keep) * (1 - w)
        if before.shape[0]:
            for level in range(prior.size):
                before[k - first, 0, level] = null[level] * (1 - leave) + burst[level] * enter
                before[k - first, 1, level] = null[level] * leave + burst[level] * (1 - enter)
        row = rows[k]
        density = null_density[row]
        for level in range(prior.size):
            was_null, was_burst = null[level], burst[level]
            null[level] = (was_null * (1 - leave) + was_burst * enter) * density
            burst[level] = (was_null * leave + was_burst * (1 - enter)) * burst_density[row, level]
        if k % _RESCALE == 0 or k == last - 1:
            total = 0.0
            for level in range(prior.size):
                total += null[level] + burst[level]
            inverse = 1 / total
            for level in range(prior.size):
                null[level] = null[level] * inverse + _LEAST
                burst[level] = burst[level] * inverse + _LEAST
            product *= total
            if not 1e-40 < product < 1e40:
                log_likelihood, product = log_likelihood + np.log(product), 1.0
    return log_likelihood + np.log(product)
