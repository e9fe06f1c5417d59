"""The choices that make a model, and what each kind of emission must provide."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from psrnull._common.arrays import Floats
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.parameters import Parameter, Point, Values

PAPER = "gaussian"
MAX_COMPONENTS = 5

# The chance of each choice before the data, among those that are open.
NULL_KINDS = {"independent": 0.2, "clustered": 0.6, "in spells": 0.2}
ANOTHER_MODE = 0.25
LASTING = 0.5
MEMORY = 0.3  # of each kind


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
    named: bool = False  # whether the user chose the family, which then has no rivals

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
    def is_plain(self) -> bool:
        """Whether every family is tried. In the costly models, the widest stands for all."""
        return not (self.remembers or self.spells or self.modes > 1)

    @property
    def log_chance(self) -> float:
        """Before the data. The models with nulls sum to 1, and so do those without."""
        chance = (1 - ANOTHER_MODE) * ANOTHER_MODE ** (self.modes - 1)
        if self.modes > 1:
            chance *= LASTING if self.lasting else 1 - LASTING
        for present in (self.short_memory, self.long_memory):
            chance *= MEMORY if present else 1 - MEMORY
        if self.nulls:
            chance *= [*NULL_KINDS.values()][self.clustered + self.spells]
        if self.is_plain and not self.named:
            chance *= FAMILIES[self.family].odds / sum(family.odds for family in FAMILIES.values())
        return math.log(chance)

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

    def log_priors(self, values: Values) -> tuple[Floats, ...]:
        """Independent factors on the parameters' own priors, each 0 at its peak.

        Foremost is what the off-pulse data say about the null.
        """

    def densities(self, values: Values, x: Floats) -> Densities:
        """`x` rises."""

    def levels(self, values: Values) -> Floats:
        """The bursts' mean above the null's, as (point, mode, level of brightness)."""

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        """The bursts' distribution function, given their shares as (mode, level)."""

    def describe(self, values: Values, centre: float, scale: float) -> Values:
        """The emission's parameters as they are reported, with intensities in these units."""
