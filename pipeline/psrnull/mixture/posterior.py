"""Sample a model's posterior, and ask it about single pulses."""

from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.mixture.likelihood import Likelihood, share_moments
from psrnull.mixture.optimise import Optimum, climb
from psrnull.mixture.parameters import Values, count_points, select
from psrnull.mixture.results import Sampling
from psrnull.mixture.sampler import Settings, sample

_FREE_LIMIT = 25.0
# Budgets in units of `Likelihood.cost`.
_PATIENCE = 3e9
_AVERAGING = 1e7


@dataclass(frozen=True)
class Posterior:
    optimum: Optimum
    draws: Values
    null_fraction: Floats  # the share of nulls in these data, for each draw
    effective_samples: float
    sampling: Sampling

    def thinned(self) -> Values:
        """As many draws as an average over the posterior can afford."""
        size = count_points(self.draws)
        wanted = int(np.clip(_AVERAGING / self.optimum.likelihood.cost, 16, 200))
        return select(self.draws, np.linspace(0, size - 1, min(wanted, size)).astype(int))


@dataclass(frozen=True)
class States:
    """What the pulses were, averaged over some points of the parameters."""

    probabilities: Floats  # (pulse, component); the first column is the null's, even if it is 0
    from_neighbours: Floats  # each pulse's null probability from the other pulses alone
    brightness: Floats  # the mean of bursts at each pulse, over the noise
    occupancy: Floats  # the share of bursts at each level of brightness


def sample_posterior(optimum: Optimum, settings: Settings, share: bool = True) -> Posterior:
    """Sample until NF is well known: that of these data if `share`, or else the long-term one."""
    likelihood, space = optimum.likelihood, optimum.likelihood.space
    rng = np.random.default_rng(settings.seed)

    def log_density(free: Floats) -> Floats:
        values = space.from_free(free)
        return likelihood(values) + space.log_measure(free, values)

    def statistic(free: Floats) -> Floats:
        if not likelihood.model.nulls:
            return free[:, 2]
        if likelihood.model.clustered and share:
            return _draw_shares(likelihood, free, rng)
        return likelihood.switching(space.from_free(free))[0]

    start = space.to_free(space.start(optimum.point), margin=0.5 / likelihood.data.on.size)
    limit = np.full(start.size, _FREE_LIMIT)
    mode, _ = climb(log_density, start, -limit, limit)
    patience = int(np.clip(_PATIENCE / likelihood.cost, 8_000, 200_000))
    samples = sample(log_density, mode, statistic, settings, patience)
    draws = space.from_free(samples.points)
    shares = samples.statistic * likelihood.model.nulls
    return Posterior(optimum, draws, shares, samples.effective, samples.sampling)


def _draw_shares(likelihood: Likelihood, free: Floats, rng: np.random.Generator) -> Floats:
    """The share of nulls in these data, which a Markov chain's long-term NF does not fix."""
    _, first, repeat = np.unique(free[:, 0], return_index=True, return_inverse=True)
    count = likelihood.null_count(likelihood.space.from_free(free[first]))
    mean, variance = (m[repeat] for m in share_moments(*count, likelihood.data.on.size))
    concentration = np.maximum(mean * (1 - mean) / variance - 1, 0.1)
    return rng.beta(mean * concentration, (1 - mean) * concentration)


def pulse_states(likelihood: Likelihood, values: Values) -> States:
    if likelihood.exchangeable:
        return _independent_states(likelihood, values)
    size = count_points(values)
    totals = _chain_states(likelihood, select(values, slice(1)))
    for i in range(1, size):
        states = _chain_states(likelihood, select(values, slice(i, i + 1)))
        for total, part in zip(totals, states, strict=True):
            total += part
    probabilities, neighbours, brightness, occupancy = (total / size for total in totals)
    return States(probabilities, neighbours, brightness, occupancy / occupancy.sum())


def _independent_states(likelihood: Likelihood, values: Values) -> States:
    """The paper's responsibilities (its equation 5), interpolated between fine bins."""
    on, x = likelihood.data.on, likelihood.data.fine_bins.centre
    w = likelihood.switching(values)[0][:, None]
    modes = [likelihood.emission.densities(values, x, m) for m in range(likelihood.model.modes)]
    parts = np.array([w * modes[0].null, *((1 - w) * mode.burst[:, :, 0] for mode in modes)])
    binned = (parts / parts.sum(axis=0)).mean(axis=1)
    probabilities = np.column_stack([np.interp(on, x, column) for column in binned])
    brightness = np.mean(modes[0].brightness.levels[:, 0] * values["null_sigma"])
    return States(
        probabilities.clip(0.0, 1.0),
        np.full(on.size, w.mean()),
        np.full(on.size, brightness),
        np.ones(1),
    )


def _chain_states(likelihood: Likelihood, point: Values) -> tuple[Floats, Floats, Floats, Floats]:
    from psrnull.mixture.chain import Chain, Pulses, smooth

    data, emission = likelihood.data, likelihood.emission
    x = data.fine_bins.centre
    parts = [emission.densities(point, x, mode) for mode in range(likelihood.model.modes)]
    modes = np.array([part.burst[0] for part in parts])
    levels, prior, drift = (array[0] for array in parts[0].brightness)
    w, persistence = (float(array[0]) for array in likelihood.switching(point))
    chain = Chain(parts[0].null[0], modes.sum(axis=0), prior, drift, w, persistence)
    pulses = Pulses(data.fine_bins.index, data.gap, emission.drifts)
    return smooth(pulses, chain, modes, levels * point["null_sigma"])
