"""Sequences drawn from the fitted Markov model, with the data's own gaps and noise."""

from collections.abc import Iterator

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints

_CERTAIN = 1e-9


def own_evidence(p_null: Floats, from_neighbours: Floats) -> Floats:
    """Each pulse's likelihood ratio for a null: what it adds to its neighbours' verdict."""
    both, others = (np.clip(p, _CERTAIN, 1 - _CERTAIN) for p in (p_null, from_neighbours))
    return both * (1 - others) / (others * (1 - both))


def draw_nulls(gap: Ints, w: float, persistence: float, rng: np.random.Generator) -> Bools:
    """Nulls from the model. `gap` is the rotations since the last pulse, or 0 for a new scan."""
    keep = np.where(gap > 0, persistence, 0.0)
    keep[gap > 1] **= gap[gap > 1]
    chance = rng.random(gap.size)
    after_null, after_burst = chance < w + (1 - w) * keep, chance < w * (1 - keep)
    # Where the two agree the past is forgotten; from there, count the steps that reverse it.
    fresh = np.maximum.accumulate(np.where(after_null == after_burst, np.arange(gap.size), 0))
    flips = np.cumsum(after_burst & ~after_null)
    return after_null[fresh] ^ ((flips - flips[fresh]) % 2 == 1)


def draw_evidence(
    evidence: Floats,
    p_null: Floats,
    gap: Ints,
    w: float,
    persistence: float,
    count: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """`count` sequences, resampled from the data's pulses."""
    size = max(evidence.size, 20_000)
    null, burst = (rng.choice(evidence, size, p=p / p.sum()) for p in (p_null, 1 - p_null))
    for _ in range(count):
        pick = rng.integers(size, size=gap.size)
        yield np.where(draw_nulls(gap, w, persistence, rng), null[pick], burst[pick])


def classify(evidence: Floats, gap: Ints, w: float, persistence: float) -> Bools:
    """The pulses that are more likely null than not, given all pulses."""
    # Imported here so that a run without nulls never waits for numba.
    from psrnull.mixture.markov import smooth

    one_state = np.array([w]), persistence, np.ones(1), np.zeros(1)
    return smooth(gap, evidence, np.ones((gap.size, 1)), *one_state)[0][:, 0] > 0.5
