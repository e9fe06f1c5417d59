"""A pulsar's place on the sky, as a header gives it."""

import math
import re
from typing import NamedTuple

_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,2}):(\d{1,2})(?::(\d{1,2}(?:\.\d*)?))?", re.ASCII)
_NAME = re.compile(r"(?<!\d)(\d\d)(\d\d)([+-]\d\d)", re.ASCII)
# A name cuts the declination to a degree, a B name has precessed by 0.7, and a beam has a width.
_MAX_FROM_NAME_DEG = 3.0


class Position(NamedTuple):
    ra_deg: float
    dec_deg: float
    rounding_deg: float = 0.0  # how far off it may be for want of digits

    @property
    def direction(self) -> tuple[float, float, float]:
        ra, dec = math.radians(self.ra_deg), math.radians(self.dec_deg)
        return math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)

    def degrees_from(self, other: "Position") -> float:
        chord = math.dist(self.direction, other.direction)
        return math.degrees(2 * math.asin(min(chord / 2, 1)))


def read_position(ra: str, dec: str) -> Position | None:
    """From hh:mm:ss.s and dd:mm:ss.s. None for anything else, and for the placeholder of zeros."""
    (hours, hours_step), (degrees, degrees_step) = _angle(ra), _angle(dec)
    if not (0 <= hours < 24 and abs(degrees) <= 90) or hours == degrees == 0:
        return None
    across_deg = 15 * hours_step * math.cos(math.radians(degrees))
    return Position(15 * hours, degrees, math.hypot(across_deg, degrees_step) / 2)


def fits_name(position: Position, source: str) -> bool:
    """False if a name such as B0834+06 puts the pulsar elsewhere."""
    if not (match := _NAME.search(source)):
        return True
    hours, minutes, degrees = map(int, match.groups())
    named = Position(15 * (hours + minutes / 60), degrees)
    return position.degrees_from(named) < _MAX_FROM_NAME_DEG


def _angle(text: str) -> tuple[float, float]:
    """Its value, or NaN, and the size of its last digit. Writers pad with zeros."""
    if not (match := _SEXAGESIMAL.fullmatch(text.strip())):
        return math.nan, math.nan
    sign, whole, minutes, seconds = match.groups("0")
    if int(minutes) > 59 or float(seconds) > 60:
        return math.nan, math.nan
    value = int(whole) + int(minutes) / 60 + float(seconds) / 3600
    step = 10 ** -len(seconds.partition(".")[2].rstrip("0")) if float(seconds) else 60
    return -value if sign == "-" else value, step / 3600
