"""What every phase predictor offers, and the simplest one: a constant period."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, TypeVar

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.formats.archive import MAX_MJD, SECONDS_PER_DAY

MAX_COEFFICIENTS = 64
MAX_TURNS = 2**53
MIN_SPIN_HZ, MAX_SPIN_HZ = 1e-5, 1e4

# The exponent is short so that an exact value cannot take unbounded memory.
_NUMBER = re.compile(r"[-+]?(\d{1,60}(\.\d{0,60})?|\.\d{1,60})([eE][-+]?\d{1,3})?", re.ASCII)


@dataclass(frozen=True)
class Phase:
    """Rotation counts, in two parts because they have more digits than a float64."""

    whole: Floats
    rest: Floats

    def since(self, turn: int) -> Floats:
        return (self.whole - turn) + self.rest


class Predictor(Protocol):
    """A pulsar's rotation as seen at a telescope. Times are UTC seconds since MJD `day` began."""

    @property
    def source(self) -> str:
        """The pulsar's name, or an empty string."""

    @property
    def dm(self) -> float | None:
        """The dispersion measure, if the predictor holds one."""

    def covers(self, day: int, seconds: Floats) -> Bools:
        """Whether `phase` is valid at each time."""

    def phase(self, day: int, seconds: Floats, frequency_mhz: float) -> Phase: ...

    def frequency_hz(self, day: int, seconds: Floats, frequency_mhz: float) -> Floats:
        """The apparent spin frequency; outside the predictor's span, that at its nearest edge."""


@dataclass(frozen=True)
class ConstantPeriod:
    """A fixed apparent period, with phase zero at `zero_s` seconds into MJD `day`."""

    period_s: float
    day: int
    zero_s: float
    source: str = ""
    dm: float | None = None

    def covers(self, day: int, seconds: Floats) -> Bools:
        return np.ones(seconds.shape, bool)

    def phase(self, day: int, seconds: Floats, frequency_mhz: float) -> Phase:
        elapsed_s = (day - self.day) * SECONDS_PER_DAY + (seconds - self.zero_s)
        return Phase(np.zeros(seconds.shape), elapsed_s / self.period_s)

    def frequency_hz(self, day: int, seconds: Floats, frequency_mhz: float) -> Floats:
        return np.full(seconds.shape, 1 / self.period_s)


@dataclass(frozen=True)
class Validity:
    """The time for which one block of a predictor is valid."""

    middle_mjd: Fraction
    reach_s: float

    def __post_init__(self) -> None:
        if not (0 < self.middle_mjd < MAX_MJD and 1e-3 < self.reach_s < 1e10):
            raise ValueError("a block's date or length is impossible")

    def offset_s(self, day: int, seconds: Floats) -> Floats:
        return seconds - float((self.middle_mjd - day) * 86400)


class Block(Protocol):
    """The part of a predictor that is valid for one span of time."""

    @property
    def span(self) -> Validity: ...


_B = TypeVar("_B", bound=Block)


def nearest_blocks(
    blocks: Sequence[_B], day: int, seconds: Floats
) -> Iterator[tuple[_B, Bools, Floats]]:
    """Each block that is the nearest to some of the times, which times those are, and their
    seconds since its middle."""
    middles_s = np.array([float(block.span.middle_mjd - day) for block in blocks]) * SECONDS_PER_DAY
    order = np.argsort(middles_s, kind="stable")
    borders_s = (middles_s[order][1:] + middles_s[order][:-1]) / 2
    nearest: Ints = order[np.searchsorted(borders_s, seconds)]
    for index in sorted(set(nearest.ravel().tolist())):
        block, times = blocks[index], nearest == index
        yield block, times, block.span.offset_s(day, seconds[times])


def covered(blocks: Sequence[Block], day: int, seconds: Floats) -> Bools:
    inside = np.zeros(seconds.shape, bool)
    for block, times, offset_s in nearest_blocks(blocks, day, seconds):
        inside[times] = np.abs(offset_s) <= block.span.reach_s
    return inside


def exact(word: str) -> Fraction:
    """A decimal number with all its digits. Fortran's D exponent and a decimal comma are taken."""
    plain = word.upper().replace("D", "E").replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not abs(float(plain)) < 1e100:
        raise ValueError(f"{word[:40]!r} stands where a number should")
    return Fraction(plain)


def split_turns(turns: Fraction) -> tuple[int, float]:
    """Whole turns, and the fraction that is left."""
    if abs(turns) >= MAX_TURNS:
        raise ValueError("its reference phase is impossibly large")
    whole = math.floor(turns)
    return whole, float(turns - whole)


def check_spin(frequency_hz: float) -> None:
    if not MIN_SPIN_HZ <= frequency_hz <= MAX_SPIN_HZ:
        raise ValueError(f"no pulsar spins at {frequency_hz:g} Hz")


def content_lines(text: str) -> list[str]:
    """The lines that hold more than blanks and a comment."""
    lines = (line.partition("#")[0].strip() for line in text.splitlines())
    return [line for line in lines if line]
