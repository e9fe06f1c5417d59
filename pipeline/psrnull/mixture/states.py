"""What each pulse was: a null, or a burst of some mode and brightness."""

from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.mixture.likelihood import Likelihood
from psrnull.mixture.memory import NODES
from psrnull.mixture.optimise import Optimum
from psrnull.mixture.parameters import Values, as_values, count_points, mode_shares, select
from psrnull.mixture.posterior import Average, Posterior, evenly

_AVERAGING = 1e7  # in units of `Likelihood.cost`
_AT_ONCE = 8  # points
_MOST_PULSES = 20_000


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
    states = _independent if likelihood.model.exchangeable else _smoothed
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
        densities, filtered = likelihood.filter(values, "prediction")
        _, mean, variance = np.moveaxis(filtered.prediction[0, some, :, :, None], 2, 0)
        levels = densities.burst[0].swapaxes(0, 1)[likelihood.data.bins.index[some]]
        levels *= np.exp(-0.5 * (NODES - mean) ** 2 / variance)[:, : likelihood.model.modes]
        shares = shares * levels / levels.sum(axis=2, keepdims=True)
    return shares.sum(axis=0) / shares.sum()


def _independent(likelihood: Likelihood, values: Values) -> tuple[Floats, Floats]:
    """The paper's responsibilities (its equation 5), interpolated between fine bins."""
    on, x = likelihood.data.on, likelihood.data.fine_bins.centre
    w = likelihood.switching(values)[0][:, None]
    null, burst, _ = likelihood.emission.densities(values, x)
    shares = (1 - w) * mode_shares(values, likelihood.model.modes)
    parts = np.concatenate([(w * null)[:, None], shares[:, :, None] * burst[..., 0]], axis=1)
    binned = (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0)
    return np.column_stack([np.interp(on, x, row) for row in binned]), np.full(on.size, w.mean())


def _smoothed(likelihood: Likelihood, values: Values) -> tuple[Floats, Floats]:
    from psrnull.mixture.markov import smooth

    data, size = likelihood.data, count_points(values)
    probabilities, neighbours = np.zeros((data.on.size, 1 + likelihood.model.modes)), 0 * data.on
    for first in range(0, size, _AT_ONCE):
        batch = select(values, slice(first, first + _AT_ONCE))
        dynamics = likelihood.dynamics(batch)
        densities, filtered = likelihood.filter(batch, "prediction", dynamics, data.fine_bins)
        for null, prediction, *moves in zip(
            densities.null, filtered.prediction, *dynamics[:4], strict=True
        ):
            own = smooth(data.gap, null[data.fine_bins.index], prediction[..., 0].copy(), *moves)
            # A spell's bursts belong to the last mode.
            probabilities += np.add.reduceat(own[0], range(probabilities.shape[1]), axis=1) / size
            neighbours += own[1] / size
    return probabilities, neighbours
