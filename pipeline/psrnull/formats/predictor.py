"""The interface of every phase predictor, and the simplest predictor: a constant period.

The functions that the polyco and TEMPO2 readers share are here too.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol, TypeVar

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.formats.archive import MAX_MJD, SECONDS_PER_DAY

MAX_COEFFICIENTS = 64  # of one series; a file that claims more is refused
MAX_TURNS = 2**53  # beyond this, a float64 cannot hold every whole number
# No pulsar spins more slowly or more quickly than this.
MIN_SPIN_HZ = 1e-5
MAX_SPIN_HZ = 1e4

# A decimal number. Its exponent is short, so that its exact value cannot take unbounded memory.
_NUMBER = re.compile(r"[-+]?(\d{1,60}(\.\d{0,60})?|\.\d{1,60})([eE][-+]?\d{1,3})?", re.ASCII)


@dataclass(frozen=True)
class Phase:
    """Pulse phases in turns, each the sum `whole + rest`, which has more digits than a float64.

    `whole` holds whole turns. `rest` holds the remainder, which may be many turns or negative.
    """

    whole: Floats
    rest: Floats

    def count_turns_since(self, turn: int) -> Floats:
        """Count the turns, with their fraction, since the whole turn number `turn`."""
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
        """Tell for each time whether the predictor is valid then."""

    def predict_phase(self, day: int, seconds: Floats, frequency_mhz: float) -> Phase:
        """Predict the pulse phase at each time, at the observing frequency `frequency_mhz`."""

    def predict_frequency_hz(self, day: int, seconds: Floats, frequency_mhz: float) -> Floats:
        """Predict the apparent spin frequency at each time, at the observing `frequency_mhz`.

        Outside the predictor's span, it is that at the nearest edge of the span.
        """


@dataclass(frozen=True)
class ConstantPeriod:
    """A `Predictor` of a fixed apparent period, with phase zero at `zero_s` into MJD `day`."""

    period_s: float
    day: int
    zero_s: float
    source: str = ""
    dm: float | None = None

    def covers(self, day: int, seconds: Floats) -> Bools:
        """Return True for each time, since a constant period has no end."""
        return np.ones(seconds.shape, bool)

    def predict_phase(self, day: int, seconds: Floats, frequency_mhz: float) -> Phase:
        """Predict the phase as the time since phase zero, divided by the period."""
        elapsed_s = (day - self.day) * SECONDS_PER_DAY + (seconds - self.zero_s)
        return Phase(np.zeros(seconds.shape), elapsed_s / self.period_s)

    def predict_frequency_hz(self, day: int, seconds: Floats, frequency_mhz: float) -> Floats:
        """Return the inverse of the period for each time."""
        return np.full(seconds.shape, 1 / self.period_s)


@dataclass(frozen=True)
class Validity:
    """The time for which one block of a predictor is valid: `reach_s` each side of its middle."""

    middle_mjd: Fraction
    reach_s: float

    def __post_init__(self) -> None:
        if not (0 < self.middle_mjd < MAX_MJD and 1e-3 < self.reach_s < 1e10):
            raise ValueError("a block's date or length is impossible")

    def compute_offset_s(self, day: int, seconds: Floats) -> Floats:
        """Convert seconds since MJD `day` began to seconds since the block's middle."""
        return seconds - float((self.middle_mjd - day) * 86400)


class Block(Protocol):
    """The part of a predictor that is valid for one span of time."""

    @property
    def span(self) -> Validity:
        """The time for which the block is valid."""


_B = TypeVar("_B", bound=Block)


def find_nearest_blocks(
    blocks: Sequence[_B], day: int, seconds: Floats
) -> Iterator[tuple[_B, Bools, Floats]]:
    """Assign each time to the block whose middle is nearest, even if it is not valid then.

    Args:
        blocks: A predictor's blocks, in any order.
        day: The MJD from whose start the times count.
        seconds: The times, of any shape.

    Yields:
        For each block that gets any time: the block, a mask of its times, and those times in
        seconds since its middle.
    """
    middles_s = np.array([float(block.span.middle_mjd - day) for block in blocks]) * SECONDS_PER_DAY
    order = np.argsort(middles_s, kind="stable")
    borders_s = (middles_s[order][1:] + middles_s[order][:-1]) / 2
    nearest: Ints = order[np.searchsorted(borders_s, seconds)]
    for index in sorted(set(nearest.ravel().tolist())):
        block, times = blocks[index], nearest == index
        yield block, times, block.span.compute_offset_s(day, seconds[times])


def is_within_blocks(blocks: Sequence[Block], day: int, seconds: Floats) -> Bools:
    """Tell for each time, in seconds since MJD `day` began, whether its nearest block is valid."""
    inside = np.zeros(seconds.shape, bool)
    for block, times, offset_s in find_nearest_blocks(blocks, day, seconds):
        inside[times] = np.abs(offset_s) <= block.span.reach_s
    return inside


def parse_exact(word: str) -> Fraction:
    """Parse a number without rounding. It may have Fortran's D exponent or a decimal comma.

    Raises:
        ValueError: If the word is not a number, or its size is 1e100 or more.
    """
    plain = word.upper().replace("D", "E").replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not abs(float(plain)) < 1e100:
        raise ValueError(f"{word[:40]!r} stands where a number should be")
    return Fraction(plain)


def split_turns(turns: Fraction) -> tuple[int, float]:
    """Split an exact phase into whole turns, and the fraction from 0 to 1 that is left.

    Raises:
        ValueError: If a float64 could not hold the whole turns.
    """
    if abs(turns) >= MAX_TURNS:
        raise ValueError("its reference phase is impossibly large")
    whole = math.floor(turns)
    return whole, float(turns - whole)


def check_spin_frequency(frequency_hz: float) -> None:
    """Raise a ValueError if no pulsar can have this spin frequency."""
    if not MIN_SPIN_HZ <= frequency_hz <= MAX_SPIN_HZ:
        raise ValueError(f"no pulsar spins at {frequency_hz:g} Hz")


def list_content_lines(text: str) -> list[str]:
    """List a text's lines without their # comments, and leave out those that are then empty."""
    lines = (line.partition("#")[0].strip() for line in text.splitlines())
    return [line for line in lines if line]
