"""A model's likelihood, for many points θ of its parameters at once.

    L(θ) = ∏ₖ p(xₖ | the earlier pulses of its scan, θ)

xₖ is the on-pulse intensity of pulse k, in units of its scan's noise. Pulses that are left out have
no factor. Where nothing has memory, a factor is w f₀(xₖ) + (1 − w) f₁(xₖ), which is the paper's
equation; otherwise it comes from `markov.forward`. The off-pulse intensities give the noise, and
the prior on the null's level and width.

Each xₖ is replaced by the mean of its narrow bin (`Data.bins`). f₀ and f₁ are in `densities`, where
each also gets a small, wide density for outliers.
"""

import copy
from collections.abc import Iterator

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.model.binning import Bins
from psrnull.model.data import Data
from psrnull.model.densities import NODES, Convolved, Densities, Gaussians
from psrnull.model.markov import Dynamics, Extra, Filtered, dynamics_of
from psrnull.model.parameters import Pinned, Space, Values, count_points, select
from psrnull.model.priors import PAPER, Model, Prior, mode_shares, switching

# Points are taken in batches whose tables of densities stay in the processor's cache.
_TABLE_SIZE = 2**16
_FACTORS_AT_ONCE = 4096  # likewise
# The factor on the density of a burst, in a scan that the user declares to be null. It is not 0,
# so that the models without nulls keep a likelihood, however small.
_RULED_OUT = 1e-6


class Likelihood:
    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data = model, data
        self.prior = Prior(model, data)
        self.emission = Gaussians(model) if model.family == PAPER else Convolved(model, data)

    @property
    def space(self) -> Space:
        return self.prior.space

    @property
    def is_plain_mixture(self) -> bool:
        """Whether L depends only on the histogram of the intensities."""
        return self.model.exchangeable and not self.data.series.null_scans

    def __call__(self, values: Values) -> Floats:
        """ln L plus `Prior.log_emission`, which holds the off-pulse prior on the null, as the paper
        has it, and the prior that keeps a faint mode from zero."""
        totals = [self._evaluate(batch, None)[0] for batch in self._batches(values)]
        return np.concatenate(totals) + sum(self.prior.log_emission(values))

    def log_posterior(self, free: Floats) -> Floats:
        """In the sampler's coordinates, as (point,) from (point, coordinate)."""
        values = self.space.from_free(free)
        return self(values) + self.space.log_measure(free, values) + self.prior.log_any_null(values)

    def _evaluate(self, values: Values, extra: Extra | None) -> tuple[Floats, Floats]:
        """ln L, and its factors: for each bin of intensity, or with memory for each pulse."""
        bins = self.data.bins
        if not self.is_plain_mixture:
            densities, filtered = self.filter(values, extra)
            total = filtered.log_likelihood.sum(axis=1) + densities.log_scale @ bins.count
            return total, filtered.density
        null, burst, log_scale = self.emission.densities(values, bins.centre)
        w = switching(self.model, values)[0][:, None]
        shares = (1 - w) * mode_shares(values, self.model.modes)
        mixed = np.einsum("pm,pmx->px", shares, burst[..., 0]) + w * null
        return (np.log(mixed) + log_scale) @ bins.count, mixed

    def filter(
        self,
        values: Values,
        extra: Extra | None,
        dynamics: Dynamics | None = None,
        bins: Bins | None = None,
    ) -> tuple[Densities, Filtered]:
        """The forward pass over the pulses, and the densities that it used."""
        from psrnull.model.kernels import forward  # the paper's model never waits for numba

        bins, dynamics = bins or self.data.bins, dynamics or dynamics_of(self.model, values)
        densities = self.emission.densities(values, bins.centre)
        null, burst, _ = densities
        rows = bins.index
        if self.data.series.null_scans:
            # Their pulses look up a second copy of the tables, in which bursts are ruled out.
            rows = rows + bins.centre.size * self.data.is_given_null
            null = np.concatenate([null, null], axis=1)
            burst = np.concatenate([burst, _RULED_OUT * burst], axis=2)
        return densities, forward(rows, self.data.gaps, null, burst, dynamics, extra)

    def filter_scans(self, values: Values) -> tuple[Floats, Floats]:
        """Each scan's ln L as (point, scan), without `Densities.log_scale`; and `null_count`."""
        parts = [self.filter(batch, "nulls")[1] for batch in self._batches(values)]
        return np.vstack([p.log_likelihood for p in parts]), np.vstack([p.nulls for p in parts])

    def differences(self, values: Values) -> tuple[float, Floats, Floats]:
        """ln L at the first point, and its change towards each of the nearby others.

        Also the products of those changes, summed over the pulses, which estimate the information.
        """
        parts = [self._evaluate(batch, "density") for batch in self._batches(values)]
        sums, products = np.zeros(1), np.zeros(1)
        for first in range(0, parts[0][1].shape[1], _FACTORS_AT_ONCE):
            some = slice(first, first + _FACTORS_AT_ONCE)
            # Stacking whole tables would keep their order in memory, in which the rest is slow.
            density = np.array([row[some] for _, factors in parts for row in factors])
            changes = density[1:] / density[0] - 1
            weighted = changes * self.data.bins.count[some] if self.is_plain_mixture else changes
            sums, products = sums + weighted.sum(axis=1), products + weighted @ changes.T
        return float(parts[0][0][0]), sums, products

    def null_count(self, values: Values) -> Floats:
        """The mean and the variance of the number of nulls, as (point, scan, 2)."""
        return self.filter_scans(values)[1]

    def null_fraction(self, values: Values) -> Floats:
        """The expected share of nulls in these data, at each point."""
        if self.model.clustered:
            return self.null_count(values)[..., 0].sum(axis=1) / self.data.on.size
        return switching(self.model, values)[0]

    def transitions(self, values: Values) -> Values:
        """The chances that a null begins and ends, per rotation and on average."""
        w, persistence = switching(self.model, values)
        rate = 1 - persistence
        return {"burst_to_null": rate * w, "null_to_burst": rate * (1 - w)}

    def pinned(self, null_fraction: float) -> "Likelihood":
        """The same, with the long-term share of nulls held at this value."""
        held = copy.copy(self)
        held.prior = copy.copy(self.prior)
        held.prior.space = Pinned(self.space, null_fraction)
        return held

    def of_first(self, pulses: int) -> "Likelihood":
        """The same densities and prior, for so many pulses from the start."""
        shorter = copy.copy(self)
        shorter.data = self.data.first(pulses)
        return shorter

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds in one evaluation; a formula, so that results are repeatable."""
        model = self.model
        densities = 3_000 if model.family == PAPER else 10_000 + 20_000 * model.remembers
        per_pulse = 0 if self.is_plain_mixture else 10 + 20 * model.remembers
        return (model.modes + model.spells) * (densities + per_pulse * self.data.on.size)

    def _batches(self, values: Values) -> Iterator[Values]:
        levels = NODES.size if self.model.remembers else 1
        tables = self.data.bins.centre.size * (self.model.modes * levels + 3)
        pulses = 0 if self.is_plain_mixture else self.data.on.size
        size = max(_TABLE_SIZE // max(tables, pulses // 16) // 8, 1) * 8
        for first in range(0, count_points(values), size):
            yield select(values, slice(first, first + size))
