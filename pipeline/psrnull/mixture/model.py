"""The choices that make a model, and what each kind of emission must provide."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from psrnull._common.arrays import Floats
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.parameters import Parameter, Point, Values

PAPER = "gaussian"
MAX_COMPONENTS = 5


@dataclass(frozen=True)
class Model:
    family: str  # PAPER, or a key of FAMILIES
    modes: int = 1  # emitting components
    nulls: bool = True
    clustered: bool = False  # whether nulls follow a Markov model
    spells: bool = False  # whether there are spells with more of them, up to long nulls
    lasting: bool = False  # whether modes follow a Markov model
    short_memory: bool = False  # whether a burst's brightness follows its neighbours'
    long_memory: bool = False  # whether it drifts, over anything up to a whole scan

    @property
    def components(self) -> int:
        return self.modes + self.nulls

    @property
    def remembers(self) -> bool:
        return self.short_memory or self.long_memory

    @property
    def exchangeable(self) -> bool:
        """Whether the order of the pulses is irrelevant, so that a histogram holds all."""
        return not (self.clustered or self.lasting or self.remembers)

    @property
    def log_odds(self) -> float:
        """Before the data. The three kinds of nulls together are as likely as none."""
        return math.log(FAMILIES[self.family].odds / (3 if self.nulls else 1))

    @property
    def description(self) -> str:
        if self.family == PAPER:
            emission = f"the paper's mixture of {self.components} Gaussians"
            emission = emission if self.components > 1 else "one Gaussian"
        else:
            modes = f" in {self.modes}{' lasting' * self.lasting} modes" * (self.modes > 1)
            emission = f"{FAMILIES[self.family].label} emission{modes}"
        scales = ["short"] * self.short_memory + ["long"] * self.long_memory
        parts = {
            emission: True,
            f"{' and '.join(scales)} memory": self.remembers,
            "clustered nulls" + " in spells" * self.spells: self.clustered,
            "no nulls": not self.nulls,
        }
        return ", ".join(part for part, applies in parts.items() if applies)


class Densities(NamedTuple):
    """Densities at some intensities, divided by exp(`log_scale`) so that they do not underflow."""

    null: Floats  # (point, intensity)
    burst: Floats  # (point, mode, intensity, level of brightness)
    log_scale: Floats  # (point, intensity)


class Emission(Protocol):
    """The distributions of nulls and of bursts. Intensities are in units of the noise."""

    parameters: tuple[Parameter, ...]  # they start with "null_mean" and "null_sigma"

    def log_prior(self, values: Values) -> Floats:
        """What the off-pulse data say about the null; 0 at its peak."""

    def densities(self, values: Values, x: Floats) -> Densities:
        """`x` rises."""

    def levels(self, values: Values) -> Floats:
        """The bursts' mean above the null's, as (point, mode, level of brightness)."""

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        """The bursts' distribution function, given their shares as (mode, level)."""

    def describe(self, values: Values, centre: float, scale: float) -> Values:
        """The emission's parameters as they are reported, with intensities in these units."""
