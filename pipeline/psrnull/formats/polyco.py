"""TEMPO's polynomial predictors, as text or as a PSRFITS POLYCO table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from psrnull.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.formats import predictor
from psrnull.formats.predictor import Phase, Predictor, Span, exact

# PSRCHIVE too trusts a block a tenth beyond its nominal span.
_REACH_S_PER_MINUTE = 1.1 * 60 / 2
# Fixed-width fields touch when a minus sign fills the space between them.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")


@dataclass(frozen=True)
class _Block:
    span: Span
    whole_turns: int
    polynomial: Floats  # the remaining turns, against minutes since the middle; highest power first


@dataclass(frozen=True)
class Polyco:
    """Like DSPSR, this takes the phase to be that at whatever frequency was observed."""

    blocks: tuple[_Block, ...]
    source: str = ""
    dm: float | None = None

    def covers(self, day: int, seconds: Floats) -> Bools:
        return predictor.covered([block.span for block in self.blocks], day, seconds)

    def phase(self, day: int, seconds: Floats, frequency_mhz: float) -> Phase:
        whole, rest = np.empty(seconds.shape), np.empty(seconds.shape)
        for block, times, offset_s in self._nearest(day, seconds):
            whole[times] = block.whole_turns
            rest[times] = np.polyval(block.polynomial, offset_s / 60)
        return Phase(whole, rest)

    def frequency_hz(self, day: int, seconds: Floats, frequency_mhz: float) -> Floats:
        spin_hz = np.empty(seconds.shape)
        for block, times, offset_s in self._nearest(day, seconds):
            minutes = np.clip(offset_s, -block.span.reach_s, block.span.reach_s) / 60
            spin_hz[times] = np.polyval(np.polyder(block.polynomial), minutes) / 60
        return spin_hz

    def _nearest(self, day: int, seconds: Floats) -> Iterator[tuple[_Block, Bools, Floats]]:
        spans = [block.span for block in self.blocks]
        for index, times in predictor.nearest_spans(spans, day, seconds):
            yield self.blocks[index], times, spans[index].offset_s(day, seconds[times])


def parse(text: str, path: Path) -> Predictor:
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


def _parse_block(middle_mjd: Fraction, lines: Iterator[list[str]]) -> _Block:
    fields = next(lines, [])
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
    return _Block(Span(middle_mjd, minutes * _REACH_S_PER_MINUTE), whole, polynomial)


def _refusal(path: Path, cause: Exception) -> InputError:
    return InputError(
        f"{path} does not hold a valid polyco: {cause}.",
        "Make the polyco again with `tempo -z` or `tempo2 -polyco`.",
    )
