"""The model's compiled loops. Each has a plain version, which a test holds it to.

Read those first: `forward` and `smooth` in `markov`, and `Convolution.plain`.
"""

from typing import Any

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull._common.compiled import compiled
from psrnull.model.convolution import ENERGIES, LOG_FIRST, LOG_STEP
from psrnull.model.densities import NODES
from psrnull.model.lanes import (
    SAFE_FACTORS,
    WIDTH,
    empty_rows,
    into_lanes,
    larger,
    load,
    move_to_logs,
    smaller,
    store,
)
from psrnull.model.markov import UNPREDICTABLE, Dynamics, Extra, Filtered, over_gaps
from psrnull.model.series import Gaps

# A state holds its probability, and that times each of these expectations, so that mixing states
# is linear. N counts the scan's nulls so far; S and L are the short and the long process.
_P, _N, _NN, _S, _L, _SS, _SL, _LL = range(8)
_MOMENTS = 8
_NULL, _BURST = range(2)
Lanes = Any
State = tuple[Lanes, ...]


def forward(
    row: Ints, gaps: Gaps, null: Floats, burst: Floats, dynamics: Dynamics, extra: Extra | None
) -> Filtered:
    """Filter the pulses at many points. `row` is each one's place in the tables of densities."""
    points, n_slow = dynamics.shares.shape
    scans = gaps.starts.size - 1
    tables = null, burst, dynamics.w, dynamics.variance, *over_gaps(dynamics, gaps.lengths)
    inputs = [table.reshape(points, -1) for table in tables]
    carried = tuple(range(_MOMENTS if burst.shape[-1] > 1 else _S if extra == "nulls" else _N))

    states = n_slow * row.size
    sizes = {"density": row.size, "nulls": 2 * scans, "burst": states, "brightness": 2 * states}
    batches = []
    for first in range(0, points, WIDTH):
        lanes = (into_lanes(table, first) for table in inputs)
        extras = (empty_rows(size * (name == extra)) for name, size in sizes.items())
        batches.append(found := (np.zeros((scans, WIDTH)), *extras))
        _forward(row, gaps.kind, burst.shape[1:], carried, *lanes, *found)
    logs, density, nulls, if_burst, brightness = (
        (np.hstack(parts) if points > WIDTH else parts[0])[:, :points].T
        for parts in zip(*batches, strict=True)
    )
    return Filtered(
        logs,
        density,
        nulls.reshape(points, -1, 2),
        if_burst.reshape(points, -1, n_slow),
        brightness.reshape(points, -1, n_slow, 2),
    )


@compiled
def _forward(
    rows: Ints, gap_kinds: Ints, shape: tuple[int, int, int], carried: tuple[int, ...],
    null: Floats, burst: Floats, fractions: Floats, variances: Floats,
    keeps: Floats, stays: Floats, entries: Floats, correlations: Floats,
    logs: Floats, density: Floats, count: Floats, f1_out: Floats, brightness: Floats,
) -> None:  # fmt: skip
    """The last axis of every table is the lane. A pulse whose gap is of kind 0 starts a scan.

    Of the last four tables, those that are not empty are filled. It is compiled for each number
    of `carried` moments, so that the others cost nothing.
    """
    modes, n_rows, levels = shape
    n_slow = len(fractions)
    short_variance, long_variance = load(variances, 0), load(variances, 1)
    states, zero = empty_rows(2 * n_slow * _MOMENTS), 0 * long_variance
    scan, start, total, product = -1, 0, zero + 1, empty_rows(1)
    product[:] = 1.0
    for k in range(rows.size):
        row, kind = rows[k], gap_kinds[k]
        keep = load(keeps, kind)
        short, long = load(correlations, 2 * kind), load(correlations, 2 * kind + 1)
        if kind == 0:
            scan, start = scan + 1, k
            states[:] = 0.0
            store(states, _P, total)
        # The states still sum to the last pulse's density.
        scale, total = 1 / total, zero
        any_null = any_burst = (zero, zero, zero, zero, zero, zero, zero, zero)
        for slow in range(n_slow):
            moving = 1 - load(stays, n_slow * kind + slow)
            any_null = _mix(1.0, any_null, moving, _state(states, slow, _NULL))
            any_burst = _mix(1.0, any_burst, moving, _state(states, slow, _BURST))
        for slow in range(n_slow):
            w, stay = load(fractions, slow), load(stays, n_slow * kind + slow)
            enter, leave = (1 - keep) * w, (1 - keep) * (1 - w)
            same, fresh = scale * stay, scale * load(entries, n_slow * kind + slow)
            was_null = _mix(same, _state(states, slow, _NULL), fresh, any_null)
            was_burst = _mix(same, _state(states, slow, _BURST), fresh, any_burst)
            if_null = _mix(1 - leave, was_null, enter, was_burst)
            if_burst = _mix(leave, was_null, 1 - enter, was_burst)
            first = (min(slow, modes - 1) * n_rows + row) * levels
            f0, f1, mean, variance = load(null, row), load(burst, first), zero, zero + 1
            if len(carried) == _MOMENTS:
                if_null = _aged(if_null, short, long, short_variance, long_variance)
                if_burst = _aged(if_burst, short, long, short_variance, long_variance)
                if_burst, f1, mean, variance = _updated(if_burst, burst, first)
            _keep(states, slow, _NULL, f0, _counted(if_null), carried)
            _keep(states, slow, _BURST, f1, if_burst, carried)
            total = total + if_null[_P] * f0 + if_burst[_P] * f1
            if f1_out.size:
                store(f1_out, k * n_slow + slow, f1)
            if brightness.size:
                store(brightness, 2 * (k * n_slow + slow), mean)
                store(brightness, 2 * (k * n_slow + slow) + 1, variance)
        if density.size:
            store(density, k, total)
        store(product, 0, load(product, 0) * total)
        last = k + 1 == rows.size or gap_kinds[k + 1] == 0
        if last or (k - start + 1) % SAFE_FACTORS == 0:
            move_to_logs(product, logs[scan], last)
        if last and count.size:
            nulls = squares = zero
            for state in range(0, 2 * n_slow * _MOMENTS, _MOMENTS):
                nulls = nulls + load(states, state + _N) / total
                squares = squares + load(states, state + _NN) / total
            store(count, 2 * scan, nulls)
            store(count, 2 * scan + 1, larger(squares - nulls * nulls, 0.0))


@compiled
def _state(states: Floats, slow: int, side: int) -> State:
    at = (2 * slow + side) * _MOMENTS
    return (
        load(states, at), load(states, at + 1), load(states, at + 2), load(states, at + 3),
        load(states, at + 4), load(states, at + 5), load(states, at + 6), load(states, at + 7),
    )  # fmt: skip


@compiled
def _keep(
    states: Floats, slow: int, side: int, weight: Lanes, state: State, carried: tuple[int, ...]
) -> None:
    for moment in range(len(carried)):
        store(states, (2 * slow + side) * _MOMENTS + moment, weight * state[moment])


@compiled
def _mix(a: Lanes, x: State, b: Lanes, y: State) -> State:
    return (
        a * x[0] + b * y[0], a * x[1] + b * y[1], a * x[2] + b * y[2], a * x[3] + b * y[3],
        a * x[4] + b * y[4], a * x[5] + b * y[5], a * x[6] + b * y[6], a * x[7] + b * y[7],
    )  # fmt: skip


@compiled
def _counted(state: State) -> State:
    """With one more null."""
    p, n, nn, short, long, ss, sl, ll = state
    return p, n + p, nn + 2 * n + p, short, long, ss, sl, ll


@compiled
def _aged(state: State, a: Lanes, b: Lanes, short_variance: Lanes, long_variance: Lanes) -> State:
    """After the two processes have kept correlations of `a` and `b`."""
    p, n, nn, short, long, ss, sl, ll = state
    ss = a * a * ss + (1 - a * a) * short_variance * p
    ll = b * b * ll + (1 - b * b) * long_variance * p
    return p, n, nn, a * short, b * long, ss, a * b * sl, ll


@compiled
def _updated(state: State, burst: Floats, first: int) -> tuple[State, Lanes, Lanes, Lanes]:
    """The state after a burst, that burst's density, and the mean and variance predicted for it.

    Its density at each level starts at row `first` of `burst`.
    """
    p, n, nn = state[_P], state[_N], state[_NN]
    inverse = 1 / p
    short, long = state[_S] * inverse, state[_L] * inverse
    ss, ll = state[_SS] * inverse - short * short, state[_LL] * inverse - long * long
    sl = state[_SL] * inverse - short * long
    mean = smaller(larger(short + long, NODES[0]), NODES[-1])
    variance = ss + 2 * sl + ll + UNPREDICTABLE
    precision = 1 / variance

    # The moments before and after both come from the nodes, so the errors of their spacing cancel.
    b0 = b1 = b2 = a0 = a1 = a2 = 0 * p
    for level in range(NODES.size):
        offset = NODES[level] - mean
        square = offset * offset
        # (1 - x/35)^16 is nearly exp(-x/2), has the same variance, and is much quicker.
        before = larger(1 - square * (precision * (1 / 35)), 0.0)
        for _ in range(4):
            before = before * before
        after = before * load(burst, first + level)
        b0, b1, b2 = b0 + before, b1 + before * offset, b2 + before * square
        a0, a1, a2 = a0 + after, a1 + after * offset, a2 + after * square
    over_b, over_a = 1 / b0, 1 / a0
    b1, a1 = b1 * over_b, a1 * over_a
    shift = a1 - b1
    growth = larger((a2 * over_a - a1 * a1) - (b2 * over_b - b1 * b1), 0 - variance)

    to_short, to_long = (ss + sl) * precision, (sl + ll) * precision
    short, long = short + to_short * shift, long + to_long * shift
    ss = ss + to_short * to_short * growth + short * short
    sl = sl + to_short * to_long * growth + short * long
    ll = ll + to_long * to_long * growth + long * long
    return (p, n, nn, p * short, p * long, p * ss, p * sl, p * ll), a0 * over_b, mean, variance


@compiled
def smooth(density: Floats, kind: Ints, transitions: Floats) -> Floats:
    """(pulse, state): the probabilities given all pulses, from each one's `density` in each state.

    `transitions[kind[k]]` is the (from, to) matrix of the transitions into pulse k.
    """
    size, states = density.shape
    probability = np.empty((size, states))
    before = np.full(states, 1 / states)
    for k in range(size):
        total = 0.0
        for new in range(states):
            predicted = 0.0
            for old in range(states):
                predicted += before[old] * transitions[kind[k], old, new]
            probability[k, new] = predicted * density[k, new]
            total += probability[k, new]
        for new in range(states):
            before[new] = probability[k, new] = probability[k, new] / total
    after, seen = np.ones(states), np.empty(states)
    for k in range(size - 1, -1, -1):
        total = scale = 0.0
        for new in range(states):
            probability[k, new] *= after[new]
            seen[new] = after[new] * density[k, new]
            total, scale = total + probability[k, new], scale + seen[new]
        for old in range(states):
            probability[k, old] /= total
            ahead = 0.0
            for new in range(states):
                ahead += transitions[kind[k], old, new] * seen[new]
            after[old] = ahead / scale
    return probability


@compiled
def cell_masses(energy: Floats, levels: Floats, edges: Floats) -> Floats:
    """The probability of each cell of energy, as (point, cell, level)."""
    points, _, size = energy.shape
    n_levels = levels.shape[1]
    mass = np.empty((points, edges.size - 1, n_levels))
    weight, below = np.empty((2, size)), np.empty((2, size))
    shift, last = np.empty(n_levels), np.empty(n_levels)
    place = (np.log(np.abs(edges)) - LOG_FIRST) / LOG_STEP
    for point in range(points):
        for side in range(2):
            for i in range(size):
                weight[side, i] = energy[point, side, i] * ENERGIES[i] * LOG_STEP
            total = below[side, 0] = weight[side, 0] / LOG_STEP
            for i in range(1, size):
                total += (weight[side, i - 1] + weight[side, i]) / 2
                below[side, i] = total
        # A density with a sharp edge does not quite sum to 1 on the grid.
        unit = 1 / (below[0, -1] + below[1, -1])
        for level in range(n_levels):
            shift[level] = np.log(levels[point, level]) / LOG_STEP
        for edge in range(edges.size):
            side = 1 if edges[edge] < 0 else 0
            for level in range(n_levels):
                at = min(place[edge] - shift[level], size - 1.001)
                if at < 0:
                    within = below[side, 0] * abs(edges[edge]) / levels[point, level] / ENERGIES[0]
                else:
                    i = int(at)
                    left, right = weight[side, i], weight[side, i + 1]
                    within = below[side, i] + (at - i) * (left + (at - i) * (right - left) / 2)
                within = -within if side else within
                if edge:
                    mass[point, edge - 1, level] = unit * max(within - last[level], 0.0)
                last[level] = within
    return mass


@compiled
def spread_cells(
    mass: Floats,
    spread: Floats,
    nodes: Floats,
    x: Floats,
    factor: Floats,
    floor: Floats,
    table: Floats,
) -> None:
    points, modes, size, n_levels = table.shape
    for point, mode in np.ndindex(points, modes):
        density = spread @ mass[point, mode]
        node = 0
        for i in range(size):
            while node < nodes.size - 2 and nodes[node + 1] < x[point, i]:
                node += 1
            right = (x[point, i] - nodes[node]) / (nodes[node + 1] - nodes[node])
            scale = factor[point] * (0 <= right <= 1)
            left, right, least = scale * (1 - right), scale * right, floor[mode, i]
            for level in range(n_levels):
                between = left * density[node, level] + right * density[node + 1, level]
                table[point, mode, i, level] = between + least
