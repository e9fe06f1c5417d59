"""A model's likelihood on some data, for many points of its parameters at once."""

from collections.abc import Iterator

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.mixture.data import Data
from psrnull.mixture.gaussians import Gaussians
from psrnull.mixture.model import PAPER, Densities, Emission, Model
from psrnull.mixture.parameters import Parameter, Space, Values, count_points, fraction, select

# Points are taken in batches whose tables of densities stay in the processor's cache.
_TABLE_SIZE = 2**16
_TILT = 1e-3


class Likelihood:
    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data = model, data
        self.emission = _emission(model, data)
        self.space = Space((*_switching_parameters(model, data), *self.emission.parameters))
        # Then the order of the pulses is irrelevant, and a histogram holds all that matters.
        self.exchangeable = model.variability == "steady" and not model.clustered

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds in one evaluation; a formula, so that results are repeatable."""
        densities = self.model.modes * (3_000 if self.model.family == PAPER else 40_000)
        chain = 0 if self.exchangeable else self.data.on.size * (self.emission.n_levels + 10)
        return densities + chain

    def __call__(self, values: Values) -> Floats:
        """The log likelihood of the on-pulse data, with the off-pulse prior on the null."""
        count, parts = self.data.bins.count, []
        for batch, densities in self._batches(values):
            w, persistence = self.switching(batch)
            if self.exchangeable:
                mixed = densities.burst[:, :, 0] * (1 - w)[:, None]
                mixed += densities.null * w[:, None]
                total = np.log(mixed, out=mixed) @ count
            else:
                total = self.by_scan(densities, w, persistence).sum(axis=1)
            parts.append(total + densities.log_scale @ count)
        return np.concatenate(parts) + self.emission.log_prior(values)

    def switching(self, values: Values) -> tuple[Floats, Floats]:
        """The long-term share of nulls, and the chain's persistence per rotation."""
        zeros = np.zeros(count_points(values))
        if self.model.clustered:
            rate = values["burst_to_null"] + values["null_to_burst"]
            return values["burst_to_null"] / rate, 1 - rate
        return zeros + values.get("null_fraction", 0.0), zeros

    def by_scan(self, densities: Densities, w: Floats, persistence: Floats) -> Floats:
        """The log likelihood as (point, scan), without the densities' common scale."""
        from psrnull.mixture import chain

        pulses = chain.Pulses(self.data.bins.index, self.data.gap, self.emission.drifts)
        null, burst, _, (_, prior, drift) = densities
        return chain.scan_log_likelihoods(
            pulses, self.data.starts, null, burst, prior, drift, w, persistence
        )

    def nulls_by_scan(
        self, densities: Densities, w: Floats, persistence: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """`by_scan`, and the mean and the variance of the number of nulls in each scan.

        Weighting each null by exp(t) turns the log likelihood into that number's cumulant
        generating function, so its derivatives are the moments.
        """
        less, plain, more = (
            self.by_scan(densities._replace(null=densities.null * np.exp(tilt)), w, persistence)
            for tilt in (-_TILT, 0.0, _TILT)
        )
        mean = np.clip((more - less) / (2 * _TILT), 0.0, np.diff(self.data.starts))
        return plain, mean, np.maximum((more - 2 * plain + less) / _TILT**2, 0.0)

    def null_count(self, values: Values) -> tuple[Floats, Floats]:
        """The mean and the variance of the number of nulls in the data, at each point."""
        moments = [
            np.sum(self.nulls_by_scan(densities, *self.switching(batch))[1:], axis=2)
            for batch, densities in self._batches(values)
        ]
        mean, variance = np.concatenate(moments, axis=1)
        return mean, variance

    def null_fraction(self, values: Values) -> Floats:
        """The expected share of nulls in these data, at each point."""
        if self.model.clustered:
            return self.null_count(values)[0] / self.data.on.size
        return self.switching(values)[0]

    def _batches(self, values: Values) -> Iterator[tuple[Values, Densities]]:
        x = self.data.bins.centre
        size = max(_TABLE_SIZE // (x.size * (self.emission.n_levels + 3)), 1)
        for first in range(0, count_points(values), size):
            batch = select(values, slice(first, first + size))
            yield batch, self.emission.densities(batch, x)


def share_moments(mean: Floats, variance: Floats, pulses: Floats | int) -> tuple[Floats, Floats]:
    """The mean and variance of NF, binomial scatter included, from those of the count of nulls."""
    share = (mean + 1) / (pulses + 2)
    spread = variance / (pulses + 2) ** 2
    return share, spread + np.maximum(share * (1 - share) - spread, 0.0) / (pulses + 3)


def _emission(model: Model, data: Data) -> Emission:
    if model.family == PAPER:
        return Gaussians(model, data)
    # Imported here so that the paper's model never waits for numba.
    from psrnull.mixture.convolved import Convolved

    return Convolved(model, data)


def _switching_parameters(model: Model, data: Data) -> tuple[Parameter, ...]:
    if not model.nulls:
        return ()
    if not model.clustered:
        return (fraction("null_fraction", b=model.modes),)
    rarest = 0.01 / data.on.size
    return tuple(
        Parameter(name, rarest, 0.999, 0.1, a=0.5) for name in ("burst_to_null", "null_to_burst")
    )
