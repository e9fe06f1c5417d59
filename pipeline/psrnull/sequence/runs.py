"""Runs of nulls and of bursts. `gap` is the rotations since the last pulse, or 0 for a new scan."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from psrnull._common.arrays import Bools, Ints
from psrnull.sequence.results import Lengths, Runs, RunsTest

_FEWEST_RUNS = 10


def find_runs(null: Bools, gap: Ints, position: Ints) -> Runs:
    """`position` is each pulse's index in the input."""
    broken = np.append(gap != 1, True)
    edges = np.flatnonzero(broken | np.diff(null, prepend=False, append=False))
    first, stop = edges[:-1], edges[1:]
    censored = broken[first] | broken[stop]
    return Runs(position[first], position[stop - 1], stop - first, null[first], censored)


def compare_lengths(observed: Runs, simulated: Sequence[Runs], null: bool) -> Lengths:
    """Test the lengths of nulls, or of bursts, against those in sequences of geometric runs.

    Lengths are compared in units of their mean, so that only the shape is tested.
    """
    own = _complete(observed, null)
    others = [lengths for runs in simulated if (lengths := _complete(runs, null)).size]
    counts = np.bincount(own)[1:]
    length = np.arange(1, counts.size + 1)
    if not others:
        return Lengths(length, counts, np.zeros(counts.size), None)
    pooled = np.concatenate(others)
    expected = np.bincount(pooled, minlength=counts.size + 1)[length] * own.size / pooled.size
    if own.size < _FEWEST_RUNS:
        return Lengths(length, counts, expected, None)
    shapes = np.array([_shape(lengths) for lengths in (own, *others)])
    distance = np.sum(((shapes - shapes.mean(axis=0)) / (shapes.std(axis=0) + 1e-9)) ** 2, axis=1)
    return Lengths(length, counts, expected, float(np.mean(distance >= distance[0])))


def _complete(runs: Runs, null: bool) -> Ints:
    return runs.length[(runs.null == null) & ~runs.censored]


def _shape(lengths: Ints) -> tuple[float, float]:
    """Two measures of spread that are the same for geometric lengths of any mean.

    The variance is sensitive to an excess of long runs, and the share of single pulses to short.
    Its logarithm is taken, so that lengths that are too even count as much as the opposite.
    """
    mean = lengths.mean()
    spread = (lengths.var() + 0.01) / (mean * (mean - 1) + 0.01)
    return float(np.log(spread)), float(np.mean(lengths == 1) * mean)


def runs_test(null: Bools, gap: Ints) -> RunsTest:
    """Wald and Wolfowitz's test, with its moments summed over the unbroken stretches."""
    starts = np.flatnonzero(gap != 1)
    n = np.diff(starts, append=null.size).astype(float)
    nulls = np.add.reduceat(null, starts, dtype=float)
    changes = 2 * nulls * (n - nulls) / n
    variance = np.sum(changes * (changes - 1) / np.maximum(n - 1, 1))
    observed = starts.size + np.count_nonzero((null[1:] != null[:-1]) & (gap[1:] == 1))
    expected = float(starts.size + changes.sum())
    z = float((observed - expected) / np.sqrt(variance)) if variance > 0 else 0.0
    return RunsTest(int(observed), expected, z, float(2 * ndtr(-abs(z))))
