"""What is believed before the data: which models there are, and where their parameters lie.

Intensities are in units of the noise, and times in rotations. A `Parameter` has a name, two bounds
and a place to start from, and its prior is flat unless it says otherwise.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.model.data import Data
from psrnull.model.parameters import Parameter, Space, Values, count_points, unit_interval

PAPER = "gaussian"
MAX_COMPONENTS = 5  # the null among them, as in the paper

# The chance of each choice, among those that are open. These are choices, and not measurements.
# Runs are favoured, since real nulls tend to come in them.
NULL_KINDS = {"independent": 0.2, "clustered": 0.6, "in spells": 0.2}
ANOTHER_MODE = 0.25  # under a half, so that a further mode needs evidence
LASTING = 0.5  # that modes last; neither kind is favoured
MEMORY = 0.3  # of each kind, which leaves about half the chance for neither

# The prior on NF goes as 1 / (NF + this), which puts 28% of it under 0.05 and 41% under 0.1. Of 99
# published fractions (Konar & Deka 2019), 24 and 43 are so low.
SMALL_FRACTION = 0.03
RAREST = 0.3  # changes of state in all the data: fewer cannot be told from none
# The prior on each rate of switching goes as rate^(this - 1). It lies between flat, which would all
# but rule out long runs, and log-flat, which would favour runs too long to be seen.
SWITCHING_POWER = 0.5
# Modes and spells that are drawn afresh more often than this, per rotation, do not last.
QUICKEST_MODES, QUICKEST_SPELLS = 0.4, 0.05
# The prior on a spell's depth goes as (1 - depth)^(this - 1), since a spell is often one unbroken
# null.
SPELL_DEPTH_POWER = 0.25

# A baseline spills a little of a bright pulsar into its nulls. These are fractions of the mean
# pulse: the scale of the prior on the null's level and width, and the most that they can move.
SPILL, MOST_SPILL = 0.005, 0.05
MOST_ERRORS = 6  # of the off-pulse level, by which they can move besides
NULL_DEGREES = 4.0  # of that prior's Student-t, whose tails let a bad baseline show
NARROWEST_NULL = 0.4  # a narrower one could only be fitting single pulses
# However bright the pulsar, the scale of the prior on the null's log width and its bound stay under
# these. A much wider null would take in faint bursts.
MOST_WIDTH_SPILL, MOST_LOG_WIDTH = 0.3, 2.0
MOST_OFF_SCATTER = 2.0  # times the noise's core, so that outliers cannot loosen the null's level

FAINTEST_MEAN = 0.05  # of the bursts; the prior is log-flat, so it needs a floor
# The floor where the pulsar shows only in a few bright pulses. Those are then its bursts, and must
# not pass for outliers among bursts that are too faint to see.
FAINTEST_SPORADIC = 2.0
# Means and widths are bounded at so many times the largest intensity, which counts as at least so
# many sigmas. That is wide enough not to bind, and a wider prior would only cost evidence.
REACH, LEAST_LARGEST = 2, 5.0
MODE_RATIO = (1.2, 50.0)  # of a mode's mean to the one before; closer modes are one
# A mode that the data cannot tell from zero is a null. So it must exceed the spill, and average the
# noise. One that lasts may be fainter, if its mean is so many errors in one run, and in all runs.
FAINTEST_MODE, RUN_SIGMAS, MODE_SIGMAS = 1.0, 1.5, 7.0
STEEPNESS = 100  # the fall in the log prior from that bound to a mode at zero

# The memory of the brightness. A shorter `long_memory` is the short process's to describe, and a
# longer one, which is in scans, is a constant in each.
SHORTEST_LONG, LONGEST = 15.0, 300.0
MOST_SKEW = 0.93  # of a generalised gamma, which at 1 has no shape left
# The brightness's `breadth`. Below its lower bound, a model without memory does as well.
VARIABILITY = Parameter("variability", 0.07, 0.999, 0.35)
# Its `skew`, from a power law at the bright end to a sharp upper bound.
VARIABILITY_SKEW = Parameter("variability_skew", -0.6, MOST_SKEW, 0.2, log=False)
# Below zero, pulses alternate, as under a subpulse cycle of two to four rotations.
SHORT_CORRELATION = Parameter("short_correlation", -0.9, 0.95, 0.5, log=False)
SHORT_SHARE = Parameter("short_share", 0.03, 0.97, 0.5, log=False)  # beyond these, one is absent

# The paper's model.
IQR_ERROR = 1.166  # the standard error of a width from the interquartile range, times sqrt(N)
NARROWEST_GAUSSIAN = 0.5  # a much narrower component could only be fitting single pulses
LEAST_STEP = 1e-3  # from one mean to the next, which keeps the components in order
# The null's bounds lie far outside what its off-pulse prior allows.
PAPER_NULL_MEAN = Parameter("null_mean", -10.0, 10.0, 0.0, log=False)
PAPER_NULL_SIGMA = Parameter("null_sigma", 0.05, 20.0, 1.0)  # likewise

_DRAWS = 4096  # that normalise a prior


@dataclass(frozen=True)
class Family:
    """Of the bursts' energies, whose density is in `densities`.

    The shapes are bounded so that none can put a spike at zero, which would pass for nulls.
    """

    label: str  # as a sentence has it
    shapes: tuple[Parameter, ...]
    odds: float = 1.0  # against the other families
    signed: bool = False  # whether energies can be negative


GENERALISED = "generalised"
# At the lower bounds a burst is all but constant. A gamma's modulation above 1 gives a spike at 0.
FAMILIES = {
    "normal": Family("Gaussian", (Parameter("modulation", 0.04, 3.0, 0.5),), signed=True),
    "lognormal": Family("lognormal", (Parameter("modulation", 0.04, 3.0, 0.5),)),
    "gamma": Family("gamma", (Parameter("modulation", 0.04, 1.0, 0.5),)),
    # The gamma at its bound, where a fitted shape could err to one side only. It is one shape,
    # where the others are ranges of them.
    "exponential": Family("exponential", (), odds=0.25),
    "exgaussian": Family(
        "exponentially modified Gaussian",
        (Parameter("width", 0.04, 1.5, 0.25), Parameter("tail", 0.02, 1.0, 0.5)),
        signed=True,
    ),
    # It stands for all the shapes that have no family of their own. The prior on its breadth falls
    # to 0 at the top, where so many bursts are faint that they imitate nulls.
    GENERALISED: Family(
        "generalised gamma",
        (
            Parameter("breadth", 0.03, 0.999, 0.4, b=2.0),
            Parameter("skew", -MOST_SKEW, MOST_SKEW, 0.3, log=False),
        ),
        odds=3.0,
    ),
}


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
    def suffixes(self) -> list[str]:
        """That end the names of each mode's own parameters."""
        return [f"_{mode + 1}" for mode in range(self.modes)] if self.modes > 1 else [""]

    @property
    def remembers(self) -> bool:
        return self.short_memory or self.long_memory

    @property
    def exchangeable(self) -> bool:
        """Whether the order of the pulses is irrelevant, so that a histogram holds all."""
        return not (self.clustered or self.lasting or self.remembers)

    @property
    def is_simple(self) -> bool:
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
        if self.is_simple and not self.named:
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


class Prior:
    """On a model's parameters: each one's own, times some factors that tie it to others."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        # Of the off-pulse level.
        self._error = min(data.off.std(), MOST_OFF_SCATTER) / np.sqrt(data.off.size)
        emission = self._gaussians() if model.family == PAPER else self._energies()
        self.space = Space((*self._nulls(), *emission, *self._shares(), *self._slow_states()))

    def log_emission(self, values: Values) -> tuple[Floats, ...]:
        """The factors on f₀ and f₁, each 0 at its peak: what the off-pulse data say of the null's
        level and width, and that no mode is a null in disguise."""
        level, width = values["null_mean"], values["null_sigma"]
        if self._model.family == PAPER:
            return (-0.5 * self._data.off.size * (level**2 + ((width - 1) / IQR_ERROR) ** 2),)
        spill = SPILL * self._data.typical_mean
        level_error = np.hypot(self._error, spill)
        width_error = np.hypot(self._error / np.sqrt(2), min(spill, MOST_WIDTH_SPILL))
        return (
            _log_student(level / level_error),
            _log_student(np.log(width) / width_error),
            self._log_clear_of_zero(values),
        )

    def log_any_null(self, values: Values) -> Floats:
        """The log chance that data like these hold a null, which is the last factor.

        Nulls too rare to turn up would fit a steady pulsar too, and keep the odds near even.
        """
        if not self._model.nulls or self._model.family == PAPER:
            return np.zeros(count_points(values))
        w, persistence = switching(self._model, values)
        runs = w * (self._data.starts.size - 1 + (1 - persistence) * self._data.on.size)
        return np.log(-np.expm1(-np.maximum(runs, 1e-12)))

    def log_density(self, free: Floats) -> Floats:
        """In the sampler's coordinates, as (point,) from (point, coordinate)."""
        values = self.space.from_free(free)
        factors = (*self.log_emission(values), self.log_any_null(values))
        return self.space.log_measure(free, values) + sum(factors)

    @cached_property
    def log_mass(self) -> float:
        """The log of that density's integral, by which an evidence is divided."""
        drawn = self.space.draws(_DRAWS)
        factors = (*self.log_emission(drawn), self.log_any_null(drawn))
        return float(sum(np.log(np.mean(np.exp(factor))) for factor in factors))

    def _nulls(self) -> Iterator[Parameter]:
        model = self._model
        if model.nulls and model.family == PAPER:
            yield unit_interval("null_fraction", b=model.modes)  # a flat Dirichlet, with `_shares`
        elif model.nulls:
            yield replace(unit_interval("null_fraction"), a=0.0, offset=SMALL_FRACTION)
        if model.nulls and model.clustered:
            yield Parameter(
                "null_switching", RAREST / self._data.on.size, 0.999, 0.2, a=SWITCHING_POWER
            )

    def _gaussians(self) -> Iterator[Parameter]:
        model, reach = self._model, REACH * max(float(np.abs(self._data.on).max()), LEAST_LARGEST)
        yield from (PAPER_NULL_MEAN, PAPER_NULL_SIGMA)
        # In a test for nulls, one of several emitting components must not stand in for them.
        first = FAINTEST_MODE if model.modes > 1 and not model.nulls else LEAST_STEP
        for mode in range(1, model.modes + 1):
            yield Parameter(f"step_{mode}", first if mode == 1 else LEAST_STEP, reach, 1.0)
        for mode in range(1, model.modes + 1):
            yield Parameter(f"sigma_{mode}", NARROWEST_GAUSSIAN, reach, 1.0)

    def _energies(self) -> Iterator[Parameter]:
        model, data = self._model, self._data
        most = MOST_ERRORS * self._error + MOST_SPILL * data.typical_mean
        widest = np.exp(min(most, MOST_LOG_WIDTH))
        yield Parameter("null_mean", -most, most, 0.0, log=False)
        yield Parameter("null_sigma", max(1 / widest, NARROWEST_NULL), widest, 1.0, a=0.0)
        reach = REACH * max(float(data.on.max()), LEAST_LARGEST)
        faintest = FAINTEST_SPORADIC if data.is_sporadic else FAINTEST_MEAN
        yield Parameter("mean", faintest, reach, max(1.0, 2 * faintest), a=0.0)
        for suffix in model.suffixes:
            yield from (replace(s, name=s.name + suffix) for s in FAMILIES[model.family].shapes)
        yield from memory_parameters(model, data)
        for mode in range(1, model.modes):
            yield Parameter(f"ratio_{mode}", *MODE_RATIO, 3.0, a=0.0)

    def _shares(self) -> Iterator[Parameter]:
        """Each mode's part of what the fainter ones leave, with a flat Dirichlet prior overall."""
        for mode in range(1, self._model.modes):
            yield unit_interval(f"split_{mode}", b=self._model.modes - mode)

    def _slow_states(self) -> Iterator[Parameter]:
        rarest = RAREST / self._data.on.size
        if self._model.lasting:
            yield Parameter("mode_switching", rarest, QUICKEST_MODES, 0.1, a=SWITCHING_POWER)
        if self._model.spells:
            yield Parameter("spell_switching", rarest, QUICKEST_SPELLS, 0.005, a=SWITCHING_POWER)
            yield unit_interval("spell_share")
            yield unit_interval("spell_depth", b=SPELL_DEPTH_POWER)

    def _log_clear_of_zero(self, values: Values) -> Floats:
        """0 where the faintest of several modes stands clear of zero; below, it falls steeply."""
        if (modes := self._model.modes) == 1:
            return np.zeros(count_points(values))
        pulses = self._data.on.size * mode_shares(values, modes)[:, 0]
        in_a_run = RUN_SIGMAS * np.sqrt(values.get("mode_switching", 1.0))
        # Nulls among its pulses lower the mean that would show it.
        shown = np.maximum(in_a_run, MODE_SIGMAS / np.sqrt(pulses))
        shown = shown / (1 - values.get("null_fraction", 0.0))
        least = np.maximum(np.minimum(shown, FAINTEST_MODE), MOST_SPILL * values["mean"])
        return -STEEPNESS * np.maximum(1 - mode_means(values, modes)[:, 0] / least, 0.0) ** 2


def memory_parameters(model: Model, data: Data) -> Iterator[Parameter]:
    if model.remembers:
        # With short memory its prior falls as the energies' breadth does, and for the same reason.
        # Scintillation does fade to zero, so with long memory alone it is flat.
        yield replace(VARIABILITY, b=1.0 + model.short_memory)
        yield VARIABILITY_SKEW
    if model.short_memory:
        yield SHORT_CORRELATION
    if model.long_memory:
        yield Parameter("long_memory", SHORTEST_LONG, LONGEST * data.longest_scan, 200.0, a=0.0)
    if model.short_memory and model.long_memory:
        yield SHORT_SHARE


def mode_shares(values: Values, modes: int) -> Floats:
    """Each mode's share of the bursts, as (point, mode)."""
    shares = np.ones((count_points(values), modes))
    for mode in range(1, modes):
        split = values[f"split_{mode}"]
        shares[:, mode - 1] *= split
        shares[:, mode:] *= 1 - split[:, None]
    return shares


def mode_means(values: Values, modes: int) -> Floats:
    """Each mode's mean energy, as (point, mode), in units of the null's width."""
    shares = mode_shares(values, modes)
    means = np.ones_like(shares)
    for mode in range(1, modes):
        means[:, mode] = means[:, mode - 1] * values[f"ratio_{mode}"]
    return means * (values["mean"] / (shares * means).sum(axis=1))[:, None]


def switching(model: Model, values: Values) -> tuple[Floats, Floats]:
    """w, the long-term share of nulls, and ρ, their correlation from one rotation to the next."""
    zeros = np.zeros(count_points(values))
    w = zeros + values.get("null_fraction", 0.0)
    if not model.clustered:
        return w, zeros
    if not model.spells:
        # The parameter is the transition probabilities in quadrature, so neither exceeds 1.
        return w, 1 - values["null_switching"] / np.hypot(w, 1 - w)
    share, depth = values["spell_share"], (1 - w) * values["spell_depth"]
    keep, stay = 1 - values["null_switching"], 1 - values["spell_switching"]
    w = w + share * depth
    spread = share * (1 - share) * depth**2 / np.maximum(w * (1 - w), 1e-16)  # w can round to 1
    return w, keep + (1 - keep) ** 2 * stay * spread / (1 - keep * stay)


def _log_student(z: Floats) -> Floats:
    return -(NULL_DEGREES + 1) / 2 * np.log1p(z**2 / NULL_DEGREES)
