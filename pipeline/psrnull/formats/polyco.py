"""TEMPO's polynomial predictors, as text or as a PSRFITS POLYCO table."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.formats import predictor
from psrnull.formats.predictor import Phase, Predictor, Validity, exact
from psrnull.notices import Notice

# PSRCHIVE too trusts a block a tenth beyond its nominal span.
_REACH_S_PER_MINUTE = 1.1 * 60 / 2
# Fixed-width fields touch when a minus sign fills the space between them.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")
# A site of five letters or more fills its field, and so touches F0.
_SITE_AFTER_F0 = re.compile(r"([-+]?\d*\.\d+)(?![de][-+]?\d+$)([a-z@].*)", re.IGNORECASE)

# Short blocks follow even the tightest binary orbits.
_FITTED_MINUTES = 10
_FITTED_COEFFICIENTS = 12


@dataclass(frozen=True)
class _Block:
    span: Validity
    whole_turns: int
    polynomial: Floats  # the remaining turns, against minutes since the middle; highest power first


@dataclass(frozen=True)
class Polyco:
    """Like DSPSR, this takes the phase to be that at whatever frequency was observed."""

    blocks: tuple[_Block, ...]
    source: str = ""
    dm: float | None = None
    notices: tuple[Notice, ...] = ()  # about the timing model that it was made from

    def covers(self, day: int, seconds: Floats) -> Bools:
        return predictor.covered(self.blocks, day, seconds)

    def phase(self, day: int, seconds: Floats, frequency_mhz: float) -> Phase:
        whole, rest = np.empty(seconds.shape), np.empty(seconds.shape)
        for block, times, offset_s in predictor.nearest_blocks(self.blocks, day, seconds):
            whole[times] = block.whole_turns
            rest[times] = np.polyval(block.polynomial, offset_s / 60)
        return Phase(whole, rest)

    def frequency_hz(self, day: int, seconds: Floats, frequency_mhz: float) -> Floats:
        spin_hz = np.empty(seconds.shape)
        for block, times, offset_s in predictor.nearest_blocks(self.blocks, day, seconds):
            minutes = np.clip(offset_s, -block.span.reach_s, block.span.reach_s) / 60
            spin_hz[times] = np.polyval(np.polyder(block.polynomial), minutes) / 60
        return spin_hz


def parse(text: str, path: Path) -> Polyco:
    lines = (_TOUCHING.sub(" ", line).split() for line in predictor.content_lines(text))
    blocks, sources, dms = [], [], []
    try:
        for title in lines:
            if len(title) < 5:
                raise ValueError(f"{' '.join(title)[:40]!r} is not the first line of a block")
            blocks.append(_parse_block(exact(title[3]), lines))
            sources.append(title[0])
            dms.append(float(exact(title[4])))
        if not blocks:
            raise ValueError("it is empty")
    except ValueError as error:
        raise _refusal(path, error) from error
    if len(set(sources)) > 1:
        raise InputError(
            f"{path} holds polycos for {len(set(sources))} pulsars.",
            "Keep only the blocks of the pulsar that was observed.",
        )
    return Polyco(tuple(blocks), sources[0], dms[0] or None)


def from_table(rows: Any, path: Path) -> Predictor:
    """The current blocks of a POLYCO table, which may begin with superseded ones."""
    try:
        current = int(rows["NPBLK"][-1])
        first = len(rows) - current if 0 < current <= len(rows) else 0
        return Polyco(tuple(_table_block(rows[index]) for index in range(first, len(rows))))
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise _refusal(path, error) from error


def fitted_text(
    phase: Callable[[Floats], Phase],
    day: int,
    start_s: float,
    stop_s: float,
    frequency_mhz: float,
    dm: float,
) -> str:
    """The text of a polyco that follows `phase`, a function of seconds since `day` began.

    The phase is asked for only between `start_s` and `stop_s`. Its fraction is kept, and its
    count of whole turns is not.
    """
    count = math.ceil((stop_s - start_s) / (60 * _FITTED_MINUTES))
    reach_s = (stop_s - start_s) / count / 2
    middles_s = start_s + reach_s * (2 * np.arange(count) + 1)
    nodes = 2 * _FITTED_COEFFICIENTS
    times_s = middles_s[:, None] + reach_s * np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
    exactly = phase(times_s.ravel())
    turns = exactly.since(int(exactly.whole[0] + exactly.rest[0])).reshape(times_s.shape)
    # A high order over a short scan would fit rounding errors, and swing wildly beyond it.
    order = min(_FITTED_COEFFICIENTS - 1, 2 + int(reach_s / 20))
    lines = []
    for middle_s, block_s, block_turns in zip(middles_s, times_s, turns, strict=True):
        ticks = round(middle_s / 86400 * 10**10)
        minutes = (block_s - ticks * 86400 / 10**10) / 60
        terms = np.zeros(_FITTED_COEFFICIENTS)
        terms[: order + 1] = np.polyfit(minutes, block_turns, order)[::-1]
        whole, spin_hz = round(terms[0]), round(terms[1] / 60, 12)
        terms[:2] -= whole, 60 * spin_hz
        days, ticks = divmod(day * 10**10 + ticks, 10**10)
        lines += [
            f"0000+0000  01-Jan-00  000000.00   {days}.{ticks:010d}0 {dm:20.6f}  0.000 -6.000",
            f"{10**9 + whole:13d}.000000 {spin_hz:17.12f}    0 {_FITTED_MINUTES:4d} "
            f"{_FITTED_COEFFICIENTS:4d} {frequency_mhz:9.3f}",
            *("".join(f"{term:25.16E}" for term in row) for row in terms.reshape(-1, 3)),
        ]
    return "\n".join(lines) + "\n"


def _parse_block(middle_mjd: Fraction, lines: Iterator[list[str]]) -> _Block:
    fields = next(lines, [])
    if len(fields) > 1 and (joined := _SITE_AFTER_F0.fullmatch(fields[1])):
        fields[1:2] = joined.groups()
    if len(fields) < 5:
        raise ValueError("a block's second line is cut short")
    count = _coefficient_count(int(exact(fields[4])))
    words: list[str] = []
    while len(words) < count and (line := next(lines, None)):
        words += line
    if len(words) != count:
        raise ValueError(f"a block does not have the {count} coefficients that it announces")
    coefficients = np.array([float(exact(word)) for word in words])
    spin_hz, minutes = float(exact(fields[1])), float(exact(fields[3]))
    return _block(middle_mjd, minutes, exact(fields[0]), spin_hz, coefficients)


def _table_block(row: Any) -> _Block:
    coefficients = np.ravel(row["COEFF"])[: _coefficient_count(int(row["NCOEF"]))]
    # REF_MJD is rounded as TEMPO printed it, before it lost digits to a float64.
    middle_mjd = round(Fraction(float(row["REF_MJD"])), 10)
    turns = Fraction(float(row["REF_PHS"]))
    return _block(middle_mjd, float(row["NSPAN"]), turns, float(row["REF_F0"]), coefficients)


def _coefficient_count(count: int) -> int:
    if not 1 <= count <= predictor.MAX_COEFFICIENTS:
        raise ValueError(f"a block claims {count} coefficients")
    return count


def _block(
    middle_mjd: Fraction, minutes: float, turns: Fraction, spin_hz: float, coefficients: Floats
) -> _Block:
    predictor.check_spin(spin_hz)
    if not np.isfinite(coefficients).all():
        raise ValueError("a coefficient is not a number")
    whole, fraction = predictor.split_turns(turns)
    polynomial = np.polyadd(coefficients[::-1].astype(float), [60 * spin_hz, fraction])
    return _Block(Validity(middle_mjd, minutes * _REACH_S_PER_MINUTE), whole, polynomial)


def _refusal(path: Path, cause: Exception) -> InputError:
    return InputError(
        f"{path} does not hold a valid polyco: {cause}.",
        "Make the polyco again with `tempo -z` or `tempo2 -polyco`.",
    )
