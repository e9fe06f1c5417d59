"""Sample each plausible model's posterior, and average them by their evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.mixture.likelihood import Likelihood, draw_shares
from psrnull.mixture.model import PAPER
from psrnull.mixture.optimise import Optimum, approximate
from psrnull.mixture.parameters import Values
from psrnull.mixture.presence import empty_scans
from psrnull.mixture.sampler import Sampling, Settings, sample
from psrnull.mixture.search import Weighing
from psrnull.mixture.verdict import DECISIVE

# Evaluations for burn-in. The paper's model is cheap, and alone, so it can afford many more.
_PATIENCE_PER_SAMPLE = 18
_PAPER_PATIENCE = 3e9  # in units of `Likelihood.cost`
_MINOR = 0.15  # of the weight: so little may have chains that are too short


@dataclass(frozen=True)
class Posterior:
    """Of one model."""

    optimum: Optimum
    draws: Values
    null_fraction: Floats  # the share of nulls in these data, for each draw
    effective_samples: float
    sampling: Sampling


@dataclass(frozen=True)
class Average:
    """The posterior over all plausible models: each gives draws in proportion to its weight."""

    weighing: Weighing
    parts: tuple[Posterior, ...]  # in the order of the weights
    size: int  # the number of draws

    @property
    def best(self) -> Posterior:
        return self.parts[0]

    @cached_property
    def weights(self) -> Floats:
        return np.array([*self.weighing.weights.values()])

    @cached_property
    def null_fraction(self) -> Floats:
        return self.pooled([part.null_fraction for part in self.parts])

    @property
    def effective_samples(self) -> float:
        own = np.minimum([part.effective_samples for part in self.parts], self._counts)
        return float(1 / np.sum(self.weights**2 / np.maximum(own, 1.0)))

    @property
    def sampling(self) -> Sampling:
        unsettled = self.weights @ [not part.sampling.converged for part in self.parts]
        return replace(self.best.sampling, converged=bool(unsettled < _MINOR))

    def pooled(self, columns: Sequence[Floats]) -> Floats:
        """One column of draws, from a column for each model."""
        pairs = zip(columns, self._counts, strict=True)
        return np.concatenate([column[evenly(column.size, count)] for column, count in pairs])

    @property
    def _counts(self) -> Ints:
        return np.diff(np.round(np.cumsum(self.weights) * self.size).astype(int), prepend=0)


def evenly(size: int, count: int) -> Ints:
    """Indices of `count` draws, spread over all `size` of them."""
    return np.linspace(0, size - 1, count).round().astype(np.int64)


def sample_average(weighing: Weighing, settings: Settings) -> Average:
    """Each model owes its share of the effective samples.

    No data can tell a scan that is one long null from a fade. Unless nulling is detected, NF takes
    such a scan for a fade, or it would leap from one reading to the other.
    """
    parts = []
    fades = empty_scans(weighing.best.likelihood.data) & (weighing.log_odds < np.log(DECISIVE))
    for model, weight in weighing.weights.items():
        owed = int(np.ceil(weight * settings.effective_samples))
        own = replace(settings, effective_samples=owed)
        parts.append(sample_posterior(weighing.tried[model], own, ~fades))
    size = parts[0].null_fraction.size
    return Average(
        weighing, tuple(parts), size if settings.steps else sum(p.null_fraction.size for p in parts)
    )


def sample_posterior(
    optimum: Optimum, settings: Settings, counted: Bools | None = None
) -> Posterior:
    """Sample until NF is well known: the share of nulls that the `counted` scans put into these
    data, or without them the long-term one."""
    likelihood, space = optimum.likelihood, optimum.likelihood.space
    rng = np.random.default_rng(settings.seed)

    def statistic(free: Floats) -> Floats:
        if not likelihood.model.nulls:
            return free[:, 2]
        if likelihood.model.clustered and counted is not None:
            return _draw_shares(likelihood, free, counted, rng)
        return likelihood.switching(space.from_free(free))[0]

    patience = _PATIENCE_PER_SAMPLE * settings.effective_samples
    if likelihood.model.family == PAPER:
        patience = int(np.clip(_PAPER_PATIENCE / likelihood.cost, 10_000, 200_000))
    elif settings.walkers:
        # The caller cannot know how many parameters the plausible models will have.
        settings = replace(settings, walkers=max(settings.walkers, 2 * len(space.parameters)))
    samples = sample(likelihood.log_posterior, approximate(optimum), statistic, settings, patience)
    draws = space.from_free(samples.points)
    shares = samples.statistic * likelihood.model.nulls
    return Posterior(optimum, draws, shares, samples.effective, samples.sampling)


def _draw_shares(
    likelihood: Likelihood, free: Floats, counted: Bools, rng: np.random.Generator
) -> Floats:
    """The share of nulls in these data, which the long-term share of clustered ones leaves open."""
    _, first, repeat = np.unique(free[:, 0], return_index=True, return_inverse=True)
    count = likelihood.null_count(likelihood.space.from_free(free[first]))[:, counted].sum(axis=1)
    return draw_shares(count[repeat], likelihood.data.on.size, rng)
