"""Find abrupt changes of the receiver, and the stretches between them in which it was deaf.

A null changes only the pulse. If the total power or the noise jumps just where the pulse vanishes,
the cause is the telescope.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import (
    Bools,
    Floats,
    Ints,
    median,
    robust_sigma,
    running_median,
    step_noise,
    stretches,
)

_FEWEST_PULSES = 30  # that show how much the power usually changes from one to the next
_LASTING_PULSES = 4  # for which the power must stay at its new level
_POWER_SIGMAS = 8.0  # of a step in total power, beside those usual changes
# A step must also exceed this many times the pulse's own power, averaged over the turn. A wide
# pulse moves the level by less, and so does a backend that takes the mean from each row.
_OVER_PULSE = 2.0
_NOISE_PULSES = (10, 40)  # on each side of a step in the noise, which one pulse measures roughly
_NOISE_SIGMAS, _NOISE_CHANGE = 5.0, 0.08  # such a step is that significant, and that large
_DEAF = 1 / 3  # of the other pulses' mean intensity: a stretch with less has lost the pulsar
_SEEN_SIGMAS = 5.0  # by which that mean must exceed its error


class Steps(NamedTuple):
    """Both arrays have a value for each pulse."""

    step: Bools  # the power or the noise changes in this pulse, or right beside it
    dropout: Bools  # it lies between such steps, where the pulsar does not show


def find_steps(rows: Floats, emission: Bools, on: Bools, same_band: Bools) -> Steps:
    """Find the steps in a scan, and its dropouts.

    Args:
        rows: The pulses that are not zapped, of shape (pulse, bin), with their baselines.
        emission: The bins in which the pulsar shines.
        on: The bins of the on-pulse window.
        same_band: For each pulse, whether it has about the same channels as the one before. A
            change of channels changes the power too, and is no fault.
    """
    step, dropout = np.zeros((2, len(rows)), bool)
    pairs = ~emission[1:] & ~emission[:-1]
    if len(rows) < _FEWEST_PULSES or not pairs.any():
        return Steps(step, dropout)
    level = rows @ (~emission / np.sum(~emission))
    intensity = rows @ (on / on.sum()) - level
    changes = np.diff(rows, axis=1).compress(pairs, axis=1)
    variance = np.einsum("pb,pb->p", changes, changes, dtype=float) / (2 * pairs.sum())
    pulse_power = np.abs(rows @ (emission / emission.size) - level * emission.mean())
    new_band = np.flatnonzero(~same_band[1:]) + 1
    edges = np.union1d(_find_power_steps(level, pulse_power), new_band)
    edges = np.setdiff1d(_find_noise_steps(variance, known=edges), new_band)
    step[edges] = step[edges - 1] = True

    error = np.sqrt(np.median(variance) * (1 / on.sum() + 1 / np.sum(~emission)))
    intensity = np.minimum(intensity, np.quantile(intensity, 0.99))
    for start, stop in pairwise([0, *edges, len(rows)]):
        others = ~step
        others[start:stop] = False
        if others.any() and (inside := intensity[start:stop][~step[start:stop]]).size:
            usual = intensity[others].mean()
            is_seen = usual > _SEEN_SIGMAS * error / np.sqrt(others.sum())
            dropout[start:stop] = is_seen and inside.mean() < _DEAF * usual
    dropout |= step & np.convolve(dropout, np.ones(5), "same").astype(bool)  # its own edges
    return Steps(step & ~dropout, dropout)


def find_quiet_pulses(data: Floats, spoiled: Bools, sound: Bools) -> Bools:
    """The stretches of `spoiled` pulses that have less noise than the `sound` ones.

    Interference adds noise, so these are dropouts. `data` is (pulse, bin).
    """
    quiet = np.zeros(len(data), bool)
    long = [(start, stop) for start, stop in stretches(spoiled) if stop - start >= _NOISE_PULSES[0]]
    if long and sound.any():
        usual = step_noise(data[sound][:: sound.sum() // 200 + 1])
        for start, stop in long:
            quiet[start:stop] = step_noise(data[start:stop]) < (1 - _NOISE_CHANGE) * usual
    return quiet


def _find_power_steps(level: Floats, pulse_power: Floats) -> Ints:
    """The first pulse after each step."""
    changes = np.diff(level)
    # A step lasts. Interference that lifts a pulse or two is gone from the running median.
    lasting = np.abs(np.diff(running_median(level, _LASTING_PULSES - 1)))
    size = np.abs(changes - median(changes))
    usual = robust_sigma(changes) or np.inf
    by_pulse = _OVER_PULSE * np.maximum(pulse_power[1:], pulse_power[:-1])
    large = size > np.maximum(_POWER_SIGMAS * usual, by_pulse)
    return np.flatnonzero(large & (lasting > size / 2)) + 1


def _find_noise_steps(variance: Floats, known: Ints) -> Ints:
    """Add to the `known` steps those that show only in the noise."""
    if not (variance > 0).all():
        return known
    noise, edges = np.log(variance) / 2, known.tolist()
    for pulses in _NOISE_PULSES:
        if noise.size < 4 * pulses:
            break
        means = np.convolve(noise, np.full(pulses, 1 / pulses), "valid")
        size = np.abs(means[pulses:] - means[:-pulses])
        error = step_noise(noise) * np.sqrt(2 / pulses)
        for start, stop in stretches(size > max(_NOISE_SIGMAS * error, _NOISE_CHANGE)):
            edge = start + int(size[start:stop].argmax()) + pulses
            if all(abs(edge - other) > pulses for other in edges):
                edges.append(edge)
    return np.array(sorted(edges), int)
