"""The hidden Markov model of the pulses, and its two passes in plain NumPy.

A pulse's hidden state is a null or a burst, in a slow state: a mode of the emission, or a spell
with more nulls. Over a gap of g rotations, nulling keeps its state with probability ρ^g, and is
otherwise drawn afresh with a share w of nulls. The slow state moves in the same way. So zapped
pulses are plain gaps, and ρ = 0 makes pulses independent. A gap of 0 starts a scan, into which
nothing carries over.

With memory, a burst's brightness follows a Gaussian variable z of unit variance, which is the sum
of a short and a long autoregressive process. Each state carries their mean and covariance, as in
an interacting multiple-model filter (Blom & Bar-Shalom 1988).

A fit runs the compiled versions of `forward` and `smooth`, which are in `kernels`.
"""

from typing import Literal, NamedTuple

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.model.densities import NODES
from psrnull.model.parameters import Values
from psrnull.model.priors import Model, mode_shares, switching

# This much of the variance of z is new in each pulse, so that a prediction always spans some nodes.
UNPREDICTABLE = (0.6 * (NODES[1] - NODES[0])) ** 2


class Dynamics(NamedTuple):
    """How the hidden state moves, per rotation. The first axis of each array is the point."""

    w: Floats  # (point, slow state)
    persistence: Floats  # ρ
    shares: Floats  # (point, slow state)
    slow_persistence: Floats  # (point, slow state)
    correlation: Floats  # (point, short or long process)
    variance: Floats  # (point, short or long process)


Extra = Literal["density", "nulls", "burst", "brightness"]


class Filtered(NamedTuple):
    """Of the last four, only the one that was asked for has any values."""

    log_likelihood: Floats  # (point, scan)
    density: Floats  # (point, pulse): of each intensity, given those before it
    nulls: Floats  # (point, scan, 2): the mean and the variance of the number of nulls
    burst: Floats  # (point, pulse, slow state): the intensity's density, were it a burst
    brightness: Floats  # (point, pulse, slow state, 2): the mean and variance predicted for z


def dynamics_of(model: Model, values: Values) -> Dynamics:
    w, keep = switching(model, values)
    shares = mode_shares(values, model.modes)
    alone = values.get("spell_switching", 1.0) if model.modes == 1 else 1.0
    stay = np.outer(np.ones_like(w) - values.get("mode_switching", alone), np.ones(model.modes))
    fractions = np.outer(values.get("null_fraction", w), np.ones(model.modes))
    if model.spells:
        # A spell is one more slow state, whose bursts are those of the brightest mode.
        usual, share = values["null_fraction"], values["spell_share"]
        fractions = np.column_stack([fractions, usual + (1 - usual) * values["spell_depth"]])
        shares = np.column_stack([shares * (1 - share[:, None]), share])
        stay = np.column_stack([stay, 1 - values["spell_switching"]])
        keep = 1 - values["null_switching"]

    zeros = np.zeros_like(w)
    short = values.get("short_correlation", zeros)
    long = np.exp(-1 / values["long_memory"]) if model.long_memory else zeros
    share = values.get("short_share", zeros + model.short_memory)
    variance = (1 - UNPREDICTABLE) * np.column_stack([share, 1 - share])
    return Dynamics(fractions, keep, shares, stay, np.column_stack([short, long]), variance)


def over_gaps(dynamics: Dynamics, gaps: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """As (point, gap, ...): the chances to keep the state of nulling, to stay in each slow state,
    and to enter it on leaving one; and the correlation that is left of each process."""
    lengths = gaps[:, None]
    rates = np.column_stack([dynamics.persistence, dynamics.correlation, dynamics.slow_persistence])
    keep, correlation, stay = np.split(rates[:, None] ** lengths * (lengths > 0), [1, 3], axis=2)
    # A state that is seldom left is as seldom entered, which keeps the shares stationary.
    entry = dynamics.shares[:, None] * (1 - stay)
    return keep, stay, entry / entry.sum(axis=2, keepdims=True), correlation


def transitions(dynamics: Dynamics, gaps: Ints) -> Floats:
    """T, as (point, gap, from, to). State 2s is a null in slow state s, and 2s + 1 a burst."""
    keep, stay, entry, _ = over_gaps(dynamics, gaps)
    n_slow = stay.shape[2]
    slow = stay[..., None] * np.eye(n_slow) + (1 - stay[..., None]) * entry[..., None, :]
    keep, fresh = keep[..., None, None], np.stack([dynamics.w, 1 - dynamics.w], axis=2)
    nulling = keep * np.eye(2) + (1 - keep) * fresh[:, None, :, None, :]
    joint = np.einsum("pgst,pgtab->pgsatb", slow, nulling)
    return joint.reshape(*stay.shape[:2], 2 * n_slow, 2 * n_slow)


def forward(null: Floats, burst: Floats, gap: Ints, dynamics: Dynamics) -> Floats:
    """p(xₖ | the pulses before it), for each pulse k. The likelihood is their product.

    `null` is f₀(xₖ), `burst` is f₁(xₖ) as (mode, pulse, level), and `dynamics` are of one point.
    """
    moves, correlations = transitions(dynamics, gap)[0], over_gaps(dynamics, gap)[3][0]
    n_states = moves.shape[-1]
    p = np.full(n_states, 1 / n_states)
    # Of the two processes, in each state: their means, and the means of their products.
    mean, square = np.zeros((n_states, 2)), np.zeros((n_states, 2, 2))
    density = np.empty(gap.size)
    for k, (move, a) in enumerate(zip(moves, correlations, strict=True)):
        # Predict this pulse's state from the last one's.
        origin, p = p[:, None] * move / (p @ move), p @ move
        mean = a * (origin.T @ mean)
        square = np.outer(a, a) * np.tensordot(origin.T, square, 1)
        square += np.diag((1 - a**2) * dynamics.variance[0])
        # Condition on its intensity. A null says nothing of the brightness.
        f = np.full(n_states, null[k])
        for state in range(1, n_states, 2):
            levels = burst[min(state // 2, len(burst) - 1), k]
            f[state], mean[state], square[state] = _burst(levels, mean[state], square[state])
        density[k] = p @ f
        p = p * f / density[k]
    return density


def _burst(levels: Floats, mean: Floats, square: Floats) -> tuple[float, Floats, Floats]:
    """f₁ averaged over the brightness that is predicted, and the processes' moments after it."""
    if levels.size == 1:
        return float(levels[0]), mean, square
    covariance = square - np.outer(mean, mean)
    offset = NODES - np.clip(mean.sum(), NODES[0], NODES[-1])
    variance = covariance.sum() + UNPREDICTABLE
    # (1 - x/35)^16 is nearly exp(-x/2), has the same variance, and is much quicker.
    before = np.maximum(1 - offset**2 / variance / 35, 0.0) ** 16
    after = before * levels
    # The moments before and after both come from the nodes, so the errors of their spacing cancel.
    (b1, b2), (a1, a2) = (np.array([offset, offset**2]) @ z / z.sum() for z in (before, after))
    gain = covariance.sum(axis=1) / variance
    mean = mean + gain * (a1 - b1)
    covariance = covariance + np.outer(gain, gain) * max(a2 - a1**2 - (b2 - b1**2), -variance)
    return float(after.sum() / before.sum()), mean, covariance + np.outer(mean, mean)


def smooth(density: Floats, kind: Ints, moves: Floats) -> Floats:
    """(pulse, state): the probabilities given all pulses, from each one's `density` in each state.

    `moves[kind[k]]` is T into pulse k. The states may be those of any hidden Markov model.
    """
    probability, p = np.empty(density.shape), np.ones(density.shape[1])
    for k in range(kind.size):
        p = p @ moves[kind[k]] * density[k]
        probability[k] = p = p / p.sum()
    later = np.ones(density.shape[1])
    for k in reversed(range(kind.size)):
        probability[k] *= later / (probability[k] @ later)
        later = moves[kind[k]] @ (later * density[k])
        later /= later.sum()
    return probability
