"""The loop over pulses for a hidden Markov model of many states."""

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull._common.compiled import compiled


@compiled
def smooth_states(density: Floats, steps: Ints, moves: Floats) -> Floats:
    """(pulse, state): the probabilities given all pulses, from each one's `density` in each state.

    `moves[steps[k]]` is the (from, to) matrix of the transitions into pulse k.
    """
    size, states = density.shape
    probability = np.zeros((size, states))
    before = np.full(states, 1 / states)
    for k in range(size):
        move, now = moves[steps[k]], probability[k]
        for old in range(states):
            for new in range(states):
                now[new] += before[old] * move[old, new]
        total = 0.0
        for new in range(states):
            now[new] *= density[k, new]
            total += now[new]
        for new in range(states):
            now[new] /= total
        before = now
    after, seen = np.ones(states), np.empty(states)
    for k in range(size - 1, -1, -1):
        move, now = moves[steps[k]], probability[k]
        total = scale = 0.0
        for new in range(states):
            now[new] *= after[new]
            seen[new] = after[new] * density[k, new]
            total, scale = total + now[new], scale + seen[new]
        for old in range(states):
            now[old] /= total
            ahead = 0.0
            for new in range(states):
                ahead += move[old, new] * seen[new]
            after[old] = ahead / scale
    return probability
