"""The choices that make a model, and what each kind of emission must provide."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from psrnull._common.arrays import Bools, Floats
from psrnull.mixture.families import FAMILIES
from psrnull.mixture.parameters import Parameter, Point, Values

PAPER = "gaussian"
MAX_COMPONENTS = 5

Variability = Literal["steady", "scan", "drift"]


@dataclass(frozen=True)
class Model:
    family: str  # PAPER, or a key of FAMILIES
    modes: int = 1  # emitting components
    nulls: bool = True
    variability: Variability = "steady"  # of the brightness
    clustered: bool = False  # whether nulls follow a Markov chain

    @property
    def components(self) -> int:
        return self.modes + self.nulls

    @property
    def description(self) -> str:
        if self.family == PAPER:
            parts = [f"the paper's mixture of {self.components} Gaussians"]
            if self.components == 1:
                parts = ["one Gaussian"]
        else:
            modes = f" in {self.modes} modes" if self.modes > 1 else ""
            parts = [f"{FAMILIES[self.family].label} emission{modes}"]
        if self.variability != "steady":
            scan = self.variability == "scan"
            parts.append("a brightness per scan" if scan else "a drifting brightness")
        if self.clustered:
            parts.append("nulls in a Markov chain")
        if not self.nulls:
            parts.append("no nulls")
        return ", ".join(parts)


class Brightness(NamedTuple):
    """The levels that the mean of the bursts can take. The first axis is the point."""

    levels: Floats  # (point, level), in units of the null's width
    prior: Floats  # (point, level), at the start of a scan
    drift: Floats  # (point, from, to); its last axes are empty if brightness holds through a scan


class Densities(NamedTuple):
    """Densities at some intensities, divided by exp(`log_scale`) so that they do not underflow."""

    null: Floats  # (point, intensity)
    burst: Floats  # (point, intensity, level)
    log_scale: Floats  # (point, intensity)
    brightness: Brightness


class Emission(Protocol):
    """The distributions of nulls and of bursts. Intensities are in units of the noise."""

    parameters: tuple[Parameter, ...]  # they start with "null_mean" and "null_sigma"
    n_levels: int
    drifts: Bools  # per pulse: whether the brightness takes a step just before it

    def guesses(self) -> list[Point]:
        """Places from which to look for the maximum."""

    def log_prior(self, values: Values) -> Floats:
        """What the off-pulse data say about the null; 0 at its peak."""

    def densities(self, values: Values, x: Floats, mode: int | None = None) -> Densities:
        """With `mode`, only that mode's part of the bursts' density."""

    def burst_cdf(self, point: Point, occupancy: Floats, x: Floats) -> Floats:
        """The bursts' distribution function, given the share of pulses at each level."""

    def mode_means(self, values: Values) -> Floats:
        """Each mode's mean above the null's, over that of all bursts, as (point, mode)."""

    def describe(self, values: Values, centre: float, scale: float) -> Values:
        """The emission's parameters as they are reported, with intensities in these units."""
