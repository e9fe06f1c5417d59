"""The hidden Markov model of the pulses, whose state is (null or burst, slow state).

Over g rotations, nulling keeps its state with probability persistence^g and is otherwise drawn
afresh, with a share `w` of nulls. So does the slow state, which is a mode of the emission or a
spell with its own `w` and persistence. Zapped pulses are thus plain gaps, and a persistence of 0
makes pulses independent. Nothing carries over from one scan to the next.

With memory, each state also carries the mean and covariance of the two processes behind the
brightness, updated as in an interacting multiple-model filter (Blom & Bar-Shalom 1988). A burst's
density is its prediction from the pulses before it. Each prediction is normalised, so their
product is a true likelihood, and given the predictions the backward pass is exact.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull._common.compiled import compiled
from psrnull.mixture.lanes import (
    WIDTH,
    empty_rows,
    into_lanes,
    larger,
    load,
    log_products,
    out_of_lanes,
    smaller,
    store,
)
from psrnull.mixture.memory import NODES, UNPREDICTABLE
from psrnull.mixture.series import Gaps

# A state holds its probability, and that times each of these expectations, so that mixing states
# is linear. N counts the scan's nulls so far; S and L are the short and the long process.
_P, _N, _NN, _S, _L, _SS, _SL, _LL = range(8)
_MOMENTS = 8
Lanes = Any
State = tuple[Lanes, ...]
_NULL, _BURST = range(2)


class Dynamics(NamedTuple):
    """How the hidden state moves. The first axis of each array is the point."""

    w: Floats  # (point, slow state)
    persistence: Floats
    shares: Floats  # (point, slow state)
    slow_persistence: Floats  # (point, slow state)
    correlation: Floats  # (point, process)
    variance: Floats  # (point, process)


Extra = Literal["density", "nulls", "prediction"]


class Filtered(NamedTuple):
    """Of the last three, only the one that was asked for has any values."""

    log_likelihood: Floats  # (point, scan)
    density: Floats  # (point, pulse): of each intensity, given those before it
    nulls: Floats  # (point, scan, 2): the mean and the variance of the number of nulls
    # (point, pulse, slow state, 3): the intensity's density were it a burst, and the mean and
    # variance that were predicted for the variable behind its brightness
    prediction: Floats


def forward(
    row: Ints, gaps: Gaps, null: Floats, burst: Floats, dynamics: Dynamics, extra: Extra | None
) -> Filtered:
    """Filter the pulses. `row` is each one's place in the tables `null` and `burst`."""
    points, n_slow = dynamics.shares.shape
    lengths, scans = gaps.lengths[:, None], gaps.starts.size - 1
    rates = np.column_stack([dynamics.persistence, dynamics.correlation, dynamics.slow_persistence])
    kept = rates[:, None] ** lengths * (lengths > 0)
    # A state that is seldom left is as seldom entered, which keeps the shares stationary.
    entry = dynamics.shares[:, None] * (1 - kept[:, :, 3:])
    kept = np.concatenate([kept, entry / entry.sum(axis=2, keepdims=True)], axis=2)
    constants = np.column_stack([dynamics.variance, dynamics.w])
    inputs = [table.reshape(points, -1) for table in (null, burst, kept, constants)]
    carried = tuple(range(_MOMENTS if burst.shape[-1] > 1 else _S if extra == "nulls" else _N))

    sizes = {"density": row.size, "nulls": 2 * scans, "prediction": 3 * n_slow * row.size}
    logs = np.empty((scans, points))
    found = {name: np.empty((size * (name == extra), points)) for name, size in sizes.items()}
    rows = {name: empty_rows(size) for name, size in sizes.items() if name != "prediction"}
    rows["prediction"] = empty_rows(len(found["prediction"]))
    for first in range(0, points, WIDTH):
        lanes = (into_lanes(table, first) for table in inputs)
        _forward(row, gaps.kind, burst.shape[1:], carried, *lanes, *rows.values())
        out_of_lanes(log_products(rows["density"], gaps.starts), logs, first)
        if extra:
            out_of_lanes(rows[extra], found[extra], first)
    density, nulls, prediction = (table.T for table in found.values())
    return Filtered(
        logs.T, density, nulls.reshape(points, -1, 2), prediction.reshape(points, -1, n_slow, 3)
    )


@compiled
def smooth(
    gap: Ints, null: Floats, burst: Floats, w: Floats, keeps: float, shares: Floats, stays: Floats
) -> tuple[Floats, Floats]:
    """Each pulse's state given all pulses, from its density as a `null` and as a `burst`.

    `burst` is (pulse, slow state), and the rest is one point's `Dynamics`. Returns the probability
    of a null and of a burst in each slow state, and that of a null from the other pulses alone.
    """
    size, n_slow = burst.shape
    before, state = np.empty((size, n_slow, 2)), np.ones((n_slow, 2))
    stay, entry = np.empty(n_slow), np.empty(n_slow)
    for k in range(size):
        if k == 0 or gap[k] != gap[k - 1]:
            keep = _step(gap[k], keeps, shares, stays, stay, entry)
        quiet = loud = total = 0.0
        for slow in range(n_slow):
            quiet += (1 - stay[slow]) * state[slow, _NULL]
            loud += (1 - stay[slow]) * state[slow, _BURST]
            total += state[slow, _NULL] + state[slow, _BURST]
        for slow in range(n_slow):
            was_null = stay[slow] * state[slow, _NULL] + entry[slow] * quiet
            was_burst = stay[slow] * state[slow, _BURST] + entry[slow] * loud
            fresh = (1 - keep) * (was_null + was_burst)
            before[k, slow, _NULL] = (keep * was_null + fresh * w[slow]) / total
            before[k, slow, _BURST] = (keep * was_burst + fresh * (1 - w[slow])) / total
            state[slow, _NULL] = before[k, slow, _NULL] * null[k]
            state[slow, _BURST] = before[k, slow, _BURST] * burst[k, slow]

    probability, neighbours = np.zeros((size, 1 + n_slow)), np.empty(size)
    after = np.ones((n_slow, 2))
    for k in range(size - 1, -1, -1):
        if k + 1 < size and gap[k] != gap[k + 1]:
            keep = _step(gap[k], keeps, shares, stays, stay, entry)
        quiet = loud = total = any_null = any_burst = 0.0
        for slow in range(n_slow):
            as_null, as_burst = after[slow, _NULL], after[slow, _BURST]
            quiet += before[k, slow, _NULL] * as_null
            loud += before[k, slow, _BURST] * as_burst
            as_null, as_burst = as_null * null[k], as_burst * burst[k, slow]
            probability[k, 1 + slow] = before[k, slow, _BURST] * as_burst
            total += before[k, slow, _NULL] * as_null + probability[k, 1 + slow]
            fresh = (1 - keep) * (w[slow] * as_null + (1 - w[slow]) * as_burst)
            after[slow, _NULL], after[slow, _BURST] = (
                keep * as_null + fresh,
                keep * as_burst + fresh,
            )
            any_null += entry[slow] * after[slow, _NULL]
            any_burst += entry[slow] * after[slow, _BURST]
        probability[k, 0], neighbours[k] = quiet * null[k], quiet / (quiet + loud)
        for column in range(1 + n_slow):
            probability[k, column] /= total
        for slow in range(n_slow):
            same = stay[slow]
            after[slow, _NULL] = (same * after[slow, _NULL] + (1 - same) * any_null) / total
            after[slow, _BURST] = (same * after[slow, _BURST] + (1 - same) * any_burst) / total
    return probability, neighbours


@compiled
def _step(
    gap: int, keeps: float, shares: Floats, stays: Floats, stay: Floats, entry: Floats
) -> float:
    """The persistence of nulling over a gap. Fills in the slow states' `stay` and `entry`."""
    total = 0.0
    for slow in range(shares.size):
        stay[slow] = stays[slow] ** gap if gap else 0.0
        total += shares[slow] * (1 - stay[slow])
    for slow in range(shares.size):
        entry[slow] = shares[slow] * (1 - stay[slow]) / total
    return keeps**gap if gap else 0.0


@compiled
def _forward(
    rows: Ints, gap_kinds: Ints, shape: tuple[int, int, int], carried: tuple[int, ...],
    null: Floats, burst: Floats, kept: Floats, constants: Floats,
    density: Floats, count: Floats, prediction: Floats,
) -> None:  # fmt: skip
    """The last axis of every table is the lane. A pulse whose gap is of kind 0 starts a scan.

    It is compiled for each number of `carried` moments, so that the others cost nothing.
    """
    modes, n_rows, levels = shape
    n_slow = len(constants) - 2
    short_variance, long_variance = load(constants, 0), load(constants, 1)
    states, zero = empty_rows(2 * n_slow * _MOMENTS), 0 * long_variance
    scan, total = -1, zero + 1
    for k in range(rows.size):
        row, kind = rows[k], gap_kinds[k]
        at = (3 + 2 * n_slow) * kind
        keep, short, long = load(kept, at), load(kept, at + 1), load(kept, at + 2)
        if kind == 0:
            scan += 1
            states[:] = 0.0
            store(states, _P, total)
        # The states still sum to the last pulse's density.
        scale, total = 1 / total, zero
        any_quiet = any_loud = (zero, zero, zero, zero, zero, zero, zero, zero)
        for slow in range(n_slow):
            moving = 1 - load(kept, at + 3 + slow)
            any_quiet = _mix(1.0, any_quiet, moving, _state(states, slow, _NULL))
            any_loud = _mix(1.0, any_loud, moving, _state(states, slow, _BURST))
        for slow in range(n_slow):
            w, stay = load(constants, 2 + slow), load(kept, at + 3 + slow)
            enter, leave = (1 - keep) * w, (1 - keep) * (1 - w)
            same, fresh = scale * stay, scale * load(kept, at + 3 + n_slow + slow)
            was_quiet = _mix(same, _state(states, slow, _NULL), fresh, any_quiet)
            was_loud = _mix(same, _state(states, slow, _BURST), fresh, any_loud)
            quiet = _mix(1 - leave, was_quiet, enter, was_loud)
            loud = _mix(leave, was_quiet, 1 - enter, was_loud)
            first = (min(slow, modes - 1) * n_rows + row) * levels
            as_null, as_burst, mean, variance = (
                load(null, row),
                load(burst, first),
                zero,
                zero + 1,
            )
            if len(carried) == _MOMENTS:
                quiet = _aged(quiet, short, long, short_variance, long_variance)
                loud = _aged(loud, short, long, short_variance, long_variance)
                loud, as_burst, mean, variance = _updated(loud, burst, first)
            _keep(states, slow, _NULL, as_null, _counted(quiet), carried)
            _keep(states, slow, _BURST, as_burst, loud, carried)
            total = total + quiet[_P] * as_null + loud[_P] * as_burst
            if prediction.size:
                for column, value in enumerate((as_burst, mean, variance)):
                    store(prediction, (k * n_slow + slow) * 3 + column, value)
        store(density, k, total)
        if k + 1 == rows.size or gap_kinds[k + 1] == 0:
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
