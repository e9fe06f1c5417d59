"""A model's likelihood on some data, for many points of its parameters at once."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.mixture.binning import Bins
from psrnull.mixture.data import Data
from psrnull.mixture.gaussians import Gaussians
from psrnull.mixture.memory import NODES, processes
from psrnull.mixture.model import PAPER, Densities, Emission, Model
from psrnull.mixture.parameters import (
    Parameter,
    Space,
    Values,
    count_points,
    mode_shares,
    select,
    unit_interval,
)

if TYPE_CHECKING:
    from psrnull.mixture.markov import Dynamics, Extra, Filtered

# Points are taken in batches whose tables of densities stay in the processor's cache.
_TABLE_SIZE = 2**16
# Modes and spells that are drawn afresh more often than this, per rotation, do not last.
_QUICKEST_MODES, _QUICKEST_SPELLS = 0.4, 0.05
_RAREST = 0.3  # changes of state in all the data
# The prior on NF goes as 1 / (NF + this), which puts 28% of it under 0.05 and 41% under 0.1. Of 99
# published fractions (Konar & Deka 2019), 24 and 43 are so low.
_SMALL_FRACTION = 0.03
_PRIOR_DRAWS = 4096


class Likelihood:
    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data = model, data
        self.emission = _emission(model, data)
        self.space = Space(
            (
                *_null_parameters(model, data),
                *self.emission.parameters,
                *_slow_parameters(model, data),
            )
        )

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds in one evaluation; a formula, so that results are repeatable."""
        model = self.model
        densities = 3_000 if model.family == PAPER else 10_000 + 20_000 * model.remembers
        per_pulse = 0 if model.exchangeable else 10 + 20 * model.remembers
        return (model.modes + model.spells) * (densities + per_pulse * self.data.on.size)

    @cached_property
    def log_prior_mass(self) -> float:
        """The log of the integral of `log_prior`, by which an evidence is divided."""
        drawn = self.space.draws(_PRIOR_DRAWS)
        factors = (*self.emission.log_priors(drawn), self._log_any_null(drawn))
        return float(sum(np.log(np.mean(np.exp(factor))) for factor in factors))

    def __call__(self, values: Values) -> Floats:
        """The log likelihood of the on-pulse data, with the off-pulse prior on the null."""
        totals = [self._evaluate(batch, None)[0] for batch in self._batches(values)]
        return np.concatenate(totals) + sum(self.emission.log_priors(values))

    def log_posterior(self, free: Floats) -> Floats:
        """In the sampler's coordinates, as (point,) from (point, coordinate)."""
        values = self.space.from_free(free)
        return self(values) + self.space.log_measure(free, values) + self._log_any_null(values)

    def log_prior(self, free: Floats) -> Floats:
        """All of `log_posterior` but the likelihood."""
        values = self.space.from_free(free)
        factors = (*self.emission.log_priors(values), self._log_any_null(values))
        return self.space.log_measure(free, values) + sum(factors)

    def _log_any_null(self, values: Values) -> Floats:
        """The log chance that data like these hold a null, which is a factor of the prior.

        Nulls too rare to turn up would fit a steady pulsar too, and keep the odds near even.
        """
        if not self.model.nulls or self.model.family == PAPER:
            return np.zeros(count_points(values))
        w, persistence = self.switching(values)
        runs = w * (self.data.starts.size - 1 + (1 - persistence) * self.data.on.size)
        return np.log(-np.expm1(-np.maximum(runs, 1e-12)))

    def differences(self, values: Values) -> tuple[float, Floats, Floats]:
        """The log likelihood at the first point, and its change towards each of the nearby others.

        Also the products of those changes, summed over the pulses, which estimate the information.
        """
        parts = [self._evaluate(batch, "density") for batch in self._batches(values)]
        density = parts[0][1] if len(parts) == 1 else np.vstack([part for _, part in parts])
        changes = density[1:] / density[0]
        changes -= 1
        weighted = changes * self.data.bins.count if self.model.exchangeable else changes
        return float(parts[0][0][0]), weighted.sum(axis=1), weighted @ changes.T

    def _evaluate(self, values: Values, extra: "Extra | None") -> tuple[Floats, Floats]:
        """The log likelihood, and the density of each bin, or of each pulse given the past."""
        bins = self.data.bins
        if not self.model.exchangeable:
            densities, filtered = self.filter(values, extra)
            total = filtered.log_likelihood.sum(axis=1) + densities.log_scale @ bins.count
            return total, filtered.density
        null, burst, log_scale = self.emission.densities(values, bins.centre)
        w = self.switching(values)[0][:, None]
        shares = (1 - w) * mode_shares(values, self.model.modes)
        mixed = np.einsum("pm,pmx->px", shares, burst[..., 0]) + w * null
        return (np.log(mixed) + log_scale) @ bins.count, mixed

    def switching(self, values: Values) -> tuple[Floats, Floats]:
        """The long-term share of nulls, and their correlation from one rotation to the next."""
        zeros = np.zeros(count_points(values))
        w = zeros + values.get("null_fraction", 0.0)
        if not self.model.clustered:
            return w, zeros
        if not self.model.spells:
            # The parameter is the transition probabilities in quadrature, so neither exceeds 1.
            return w, 1 - values["null_switching"] / np.hypot(w, 1 - w)
        share, depth = values["spell_share"], (1 - w) * values["spell_depth"]
        keep, stay = 1 - values["null_switching"], 1 - values["spell_switching"]
        w = w + share * depth
        spread = share * (1 - share) * depth**2 / (w * (1 - w))
        return w, keep + (1 - keep) ** 2 * stay * spread / (1 - keep * stay)

    def transitions(self, values: Values) -> Values:
        """Per rotation, on average."""
        w, persistence = self.switching(values)
        rate = 1 - persistence
        return {"burst_to_null": rate * w, "null_to_burst": rate * (1 - w)}

    def dynamics(self, values: Values) -> "Dynamics":
        # Imported here so that the paper's model never waits for numba.
        from psrnull.mixture.markov import Dynamics

        w, keep = self.switching(values)
        shares = mode_shares(values, self.model.modes)
        alone = values.get("spell_switching", 1.0) if self.model.modes == 1 else 1.0
        stay = np.outer(
            np.ones_like(w) - values.get("mode_switching", alone), np.ones(shares.shape[1])
        )
        fractions = np.outer(values.get("null_fraction", w), np.ones(shares.shape[1]))
        if self.model.spells:
            # A spell is one more slow state, whose bursts are those of the brightest mode.
            usual, share = values["null_fraction"], values["spell_share"]
            fractions = np.column_stack([fractions, usual + (1 - usual) * values["spell_depth"]])
            shares = np.column_stack([shares * (1 - share[:, None]), share])
            stay = np.column_stack([stay, 1 - values["spell_switching"]])
            keep = 1 - values["null_switching"]
        return Dynamics(fractions, keep, shares, stay, *processes(self.model, values))

    def filter(
        self,
        values: Values,
        extra: "Extra | None",
        dynamics: "Dynamics | None" = None,
        bins: Bins | None = None,
    ) -> tuple[Densities, "Filtered"]:
        """The forward pass over the pulses, and the densities that it used."""
        from psrnull.mixture.markov import forward

        bins, dynamics = bins or self.data.bins, dynamics or self.dynamics(values)
        densities = self.emission.densities(values, bins.centre)
        null, burst, _ = densities
        return densities, forward(bins.index, self.data.gaps, null, burst, dynamics, extra)

    def null_count(self, values: Values) -> Floats:
        """The mean and the variance of the number of nulls, as (point, scan, 2)."""
        return np.concatenate([self.filter(b, "nulls")[1].nulls for b in self._batches(values)])

    def null_fraction(self, values: Values) -> Floats:
        """The expected share of nulls in these data, at each point."""
        if self.model.clustered:
            return self.null_count(values)[..., 0].sum(axis=1) / self.data.on.size
        return self.switching(values)[0]

    def _batches(self, values: Values) -> Iterator[Values]:
        levels = NODES.size if self.model.remembers else 1
        tables = self.data.bins.centre.size * (self.model.modes * levels + 3)
        pulses = 0 if self.model.exchangeable else self.data.on.size
        size = max(_TABLE_SIZE // max(tables, pulses // 16) // 8, 1) * 8
        for first in range(0, count_points(values), size):
            yield select(values, slice(first, first + size))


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


def _emission(model: Model, data: Data) -> Emission:
    if model.family == PAPER:
        return Gaussians(model, data)
    # Imported here so that the paper's model never waits for numba.
    from psrnull.mixture.convolved import Convolved

    return Convolved(model, data)


def _null_parameters(model: Model, data: Data) -> tuple[Parameter, ...]:
    if not model.nulls:
        return ()
    switching = Parameter("null_switching", _RAREST / data.on.size, 0.999, 0.2, a=0.5)
    fraction = unit_interval("null_fraction", b=model.modes)  # the paper's flat Dirichlet
    if model.family != PAPER:
        fraction = replace(fraction, a=0.0, b=1.0, offset=_SMALL_FRACTION)
    return (fraction, switching)[: 1 + model.clustered]


def _slow_parameters(model: Model, data: Data) -> tuple[Parameter, ...]:
    rarest = _RAREST / data.on.size
    modes = (Parameter("mode_switching", rarest, _QUICKEST_MODES, 0.1, a=0.5),)
    spells = (
        Parameter("spell_switching", rarest, _QUICKEST_SPELLS, 0.005, a=0.5),
        unit_interval("spell_share"),
        unit_interval("spell_depth", b=0.25),  # a spell is often one unbroken null
    )
    return modes * model.lasting + spells * model.spells
