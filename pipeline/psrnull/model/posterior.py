"""Sample each plausible model's posterior, average them by their evidence, and say what each
pulse was: a null, or a burst of some mode and brightness."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.model.densities import NODES
from psrnull.model.likelihood import Likelihood
from psrnull.model.markov import dynamics_of, transitions
from psrnull.model.optimise import Optimum, approximate
from psrnull.model.parameters import Values, as_values, count_points, select
from psrnull.model.priors import PAPER, mode_shares, switching
from psrnull.model.sampler import Sampling, Settings, sample
from psrnull.model.search import Weighing

# Evaluations for burn-in. The paper's model is cheap, and alone, so it can afford many more.
_BUDGET_PER_SAMPLE = 18
_PAPER_BUDGET = 3e9  # in units of `Likelihood.cost`
# Of the weight. So little may have chains that are too short: it is less than the 16% that lies
# beyond either end of the interval.
_MINOR = 0.15

# In units of `Likelihood.cost`, for the pulses' probabilities. Long data need fewer draws, because
# they fix the parameters better.
_AVERAGING = 1e7
_AT_ONCE = 8  # points, which bounds the memory of the filter's output
_MOST_PULSES = 20_000  # which give the share at each level of brightness to better than 1%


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
    """Each model owes its share of the effective samples."""
    parts = []
    for model, weight in weighing.weights.items():
        owed = int(np.ceil(weight * settings.effective_samples))
        own = replace(settings, effective_samples=owed)
        parts.append(sample_posterior(weighing.tried[model], own, of_these_data=True))
    size = parts[0].null_fraction.size
    return Average(
        weighing, tuple(parts), size if settings.steps else sum(p.null_fraction.size for p in parts)
    )


def sample_posterior(
    optimum: Optimum, settings: Settings, of_these_data: bool = False
) -> Posterior:
    """Sample until NF is well known: the long-term NF, or the share of nulls `of_these_data`."""
    likelihood, space = optimum.likelihood, optimum.likelihood.space
    rng = np.random.default_rng(settings.seed)

    def statistic(free: Floats) -> Floats:
        if not likelihood.model.nulls:
            return free[:, 2]
        if likelihood.model.clustered and of_these_data:
            return _draw_shares(likelihood, free, rng)
        return switching(likelihood.model, space.from_free(free))[0]

    budget = _BUDGET_PER_SAMPLE * settings.effective_samples
    if likelihood.model.family == PAPER:
        budget = int(np.clip(_PAPER_BUDGET / likelihood.cost, 10_000, 200_000))
    elif settings.walkers:
        # The caller cannot know how many parameters the plausible models will have.
        settings = replace(settings, walkers=max(settings.walkers, 2 * len(space.parameters)))
    samples = sample(likelihood.log_posterior, approximate(optimum), statistic, settings, budget)
    draws = space.from_free(samples.points)
    shares = samples.statistic * likelihood.model.nulls
    return Posterior(optimum, draws, shares, samples.effective, samples.sampling)


def _draw_shares(likelihood: Likelihood, free: Floats, rng: np.random.Generator) -> Floats:
    """The share of nulls in these data, which the long-term share of clustered ones leaves open."""
    _, first, repeat = np.unique(free[:, 0], return_index=True, return_inverse=True)
    count = likelihood.null_count(likelihood.space.from_free(free[first])).sum(axis=1)
    return draw_shares(count[repeat], likelihood.data.on.size, rng)


def share_moments(mean: Floats, variance: Floats, pulses: Floats | int) -> tuple[Floats, Floats]:
    """The mean and variance of NF, binomial scatter included, from those of the count of nulls."""
    share = (mean + 1) / (pulses + 2)
    spread = variance / (pulses + 2) ** 2
    return share, spread + np.maximum(share * (1 - share) - spread, 0.0) / (pulses + 3)


def draw_shares(count: Floats, pulses: int, rng: np.random.Generator) -> Floats:
    """A share of nulls for each row of `count`, which has the mean and variance of their number."""
    mean, variance = share_moments(count[:, 0], count[:, 1], pulses)
    concentration = np.maximum(mean * (1 - mean) / variance - 1, 0.1)
    return rng.beta(mean * concentration, (1 - mean) * concentration)


class States(NamedTuple):
    """Averaged over some points of the parameters."""

    probabilities: Floats  # (pulse, component); the first column is the null's, even if it is 0
    from_neighbours: Floats  # each pulse's null probability from the other pulses alone


def averaged_probabilities(average: Average) -> Floats:
    """The null's over all models, and the rest shared among the best model's modes."""
    pairs = zip(average.parts, average.weights, strict=True)
    tables = [posterior_states(part, weight).probabilities for part, weight in pairs]
    p_null = np.clip(average.weights @ [table[:, 0] for table in tables], 0.0, 1.0)[:, None]
    modes = tables[0][:, 1:] + 1e-300
    return np.hstack([p_null, (1 - p_null) * modes / modes.sum(axis=1, keepdims=True)])


def posterior_states(posterior: Posterior, weight: float = 1.0) -> States:
    """Over as many draws as can be afforded for a model of this weight."""
    likelihood, size = posterior.optimum.likelihood, posterior.null_fraction.size
    wanted = max(int(weight * np.clip(_AVERAGING / likelihood.cost, 16, 200)), _AT_ONCE)
    return pulse_states(likelihood, select(posterior.draws, evenly(size, min(wanted, size))))


def pulse_states(likelihood: Likelihood, values: Values) -> States:
    states = _independent if likelihood.is_plain_mixture else _smoothed
    return States(*(part.clip(0.0, 1.0) for part in states(likelihood, values)))


def null_probabilities(optimum: Optimum) -> Floats:
    return pulse_states(optimum.likelihood, as_values(optimum.point)).probabilities[:, 0]


def occupancy(optimum: Optimum, probabilities: Floats) -> Floats:
    """The share of the bursts in each mode and at each level of brightness, as (mode, level)."""
    likelihood, values = optimum.likelihood, as_values(optimum.point)
    if likelihood.model.exchangeable:
        return mode_shares(values, likelihood.model.modes).T
    some = slice(None, None, len(probabilities) // _MOST_PULSES + 1)
    shares = probabilities[some, 1:, None] + 1e-12
    if likelihood.model.remembers:
        densities, filtered = likelihood.filter(values, "brightness")
        mean, variance = np.moveaxis(filtered.brightness[0, some, :, :, None], 2, 0)
        levels = densities.burst[0].swapaxes(0, 1)[likelihood.data.bins.index[some]]
        levels *= np.exp(-0.5 * (NODES - mean) ** 2 / variance)[:, : likelihood.model.modes]
        shares = shares * levels / levels.sum(axis=2, keepdims=True)
    return shares.sum(axis=0) / shares.sum()


def _independent(likelihood: Likelihood, values: Values) -> tuple[Floats, Floats]:
    """The paper's responsibilities (its equation 5), interpolated between fine bins."""
    on, x = likelihood.data.on, likelihood.data.fine_bins.centre
    w = switching(likelihood.model, values)[0][:, None]
    null, burst, _ = likelihood.emission.densities(values, x)
    shares = (1 - w) * mode_shares(values, likelihood.model.modes)
    parts = np.concatenate([(w * null)[:, None], shares[:, :, None] * burst[..., 0]], axis=1)
    binned = (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0)
    return np.column_stack([np.interp(on, x, row) for row in binned]), np.full(on.size, w.mean())


def _smoothed(likelihood: Likelihood, values: Values) -> tuple[Floats, Floats]:
    """The backward pass is exact, given the brightness that the forward one predicted."""
    from psrnull.model.kernels import smooth  # loads numba

    data, size = likelihood.data, count_points(values)
    probabilities, neighbours = np.zeros((data.on.size, 1 + likelihood.model.modes)), 0 * data.on
    for first in range(0, size, _AT_ONCE):
        batch = select(values, slice(first, first + _AT_ONCE))
        dynamics = dynamics_of(likelihood.model, batch)
        densities, filtered = likelihood.filter(batch, "burst", dynamics, data.fine_bins)
        moves = transitions(dynamics, data.gaps.lengths)
        for null, f1, move in zip(densities.null, filtered.burst, moves, strict=True):
            density = np.empty((data.on.size, move.shape[-1]))
            density[:, ::2], density[:, 1::2] = null[data.fine_bins.index, None], f1
            own = smooth(density, data.gaps.kind, move)
            probabilities[:, 0] += own[:, ::2].sum(axis=1) / size
            for slow, burst in enumerate(own.T[1::2]):
                # A spell's bursts belong to the last mode.
                probabilities[:, min(1 + slow, likelihood.model.modes)] += burst / size
            own /= density
            neighbours += own[:, ::2].sum(axis=1) / own.sum(axis=1) / size
    return probabilities, neighbours
