"""TEMPO2's predictors: Chebyshev series in time and observing frequency."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.formats import predictor
from psrnull.formats.archive import dispersion_delay_s
from psrnull.formats.predictor import Phase, Predictor, Validity, exact

_KEYS = {
    "PSRNAME",
    "SITENAME",
    "TIME_RANGE",
    "FREQ_RANGE",
    "DISPERSION_CONSTANT",
    "NCOEFF_TIME",
    "NCOEFF_FREQ",
    "COEFFS",
}


@dataclass(frozen=True)
class _Segment:
    span: Validity
    band_mhz: tuple[float, float]
    dispersion_turns: float  # at 1 MHz
    whole_turns: int
    coefficients: Floats  # (time order, frequency order), of the remaining turns

    def series(self, frequency_mhz: float) -> Floats:
        """The series in time at one frequency, or at the band's nearer edge."""
        first, last = self.band_mhz
        place = 2 * (frequency_mhz - first) / (last - first) - 1 if last != first else 0.0
        return np.asarray(chebyshev.chebval(np.clip(place, -1, 1), self.coefficients.T))

    def spin_hz(self, offset_s: Floats, frequency_mhz: float) -> Floats:
        place = np.clip(offset_s / self.span.reach_s, -1, 1)
        slope = chebyshev.chebval(place, chebyshev.chebder(self.series(frequency_mhz)))
        return np.asarray(slope / self.span.reach_s)


@dataclass(frozen=True)
class ChebyshevPredictor:
    segments: tuple[_Segment, ...]
    source: str
    dm: float | None

    def covers(self, day: int, seconds: Floats) -> Bools:
        return predictor.covered(self.segments, day, seconds)

    def phase(self, day: int, seconds: Floats, frequency_mhz: float) -> Phase:
        whole, rest = np.empty(seconds.shape), np.empty(seconds.shape)
        for segment, times, offset_s in predictor.nearest_blocks(self.segments, day, seconds):
            observed_mhz = frequency_mhz or sum(segment.band_mhz) / 2
            whole[times] = segment.whole_turns
            rest[times] = (
                chebyshev.chebval(offset_s / segment.span.reach_s, segment.series(observed_mhz))
                + segment.dispersion_turns / observed_mhz**2
            )
        return Phase(whole, rest)

    def frequency_hz(self, day: int, seconds: Floats, frequency_mhz: float) -> Floats:
        spin_hz = np.empty(seconds.shape)
        for segment, times, offset_s in predictor.nearest_blocks(self.segments, day, seconds):
            spin_hz[times] = segment.spin_hz(offset_s, frequency_mhz)
        return spin_hz


def recognises(text: str) -> bool:
    return "chebymodel" in text.lower()


def parse(text: str, path: Path) -> Predictor:
    try:
        records = list(_records(text))
        if not records:
            raise ValueError("it has no complete ChebyModel")
        segments = tuple(_segment(record) for record in records)
    except ValueError as error:
        raise InputError(
            f"{path} does not hold a valid TEMPO2 predictor: {error}.",
            "Make the predictor again with `tempo2 -pred`.",
        ) from error
    source = " ".join(records[0].get("PSRNAME", []))
    return ChebyshevPredictor(segments, source, _dm(segments[0]))


def _records(text: str) -> Iterator[dict[str, list[str]]]:
    """The words that follow each key, for each segment. Long COEFFS lines are wrapped."""
    record: dict[str, list[str]] | None = None
    key = ""
    for line in predictor.content_lines(text):
        words = line.split()
        marker = " ".join(words[:2]).upper()
        if marker == "CHEBYMODEL BEGIN":
            if record is not None:
                break
            record, key = {}, ""
        elif record is not None and marker == "CHEBYMODEL END":
            yield record
            record = None
        elif record is not None:
            if words[0].upper() in _KEYS:
                key = words.pop(0).upper()
            record.setdefault(key, []).extend(words)
    if record is not None:
        raise ValueError("a segment is cut short")


def _numbers(record: dict[str, list[str]], key: str, count: int) -> list[Fraction]:
    words = record.get(key, [])
    if len(words) != count:
        raise ValueError(f"a segment has {len(words)} values of {key}, not {count}")
    return [exact(word) for word in words]


def _segment(record: dict[str, list[str]]) -> _Segment:
    shape = [int(_numbers(record, key, 1)[0]) for key in ("NCOEFF_TIME", "NCOEFF_FREQ")]
    if not all(1 <= count <= predictor.MAX_COEFFICIENTS for count in shape):
        raise ValueError(f"a segment claims {shape[0]} by {shape[1]} coefficients")
    values = _numbers(record, "COEFFS", shape[0] * shape[1])
    # The terms of order zero count half, along each axis.
    coefficients = np.array(values, float).reshape(shape)
    coefficients[0] /= 2
    coefficients[:, 0] /= 2
    whole, coefficients[0, 0] = predictor.split_turns(values[0] / 4)
    start, end = _numbers(record, "TIME_RANGE", 2)
    first_mhz, last_mhz = map(float, _numbers(record, "FREQ_RANGE", 2))
    if min(first_mhz, last_mhz) < 1e-3:
        raise ValueError("its FREQ_RANGE is not positive")
    segment = _Segment(
        Validity((start + end) / 2, float(end - start) * 43200),
        (first_mhz, last_mhz),
        float(_numbers(record, "DISPERSION_CONSTANT", 1)[0]),
        whole,
        coefficients,
    )
    predictor.check_spin(_middle_spin_hz(segment))
    return segment


def _middle_spin_hz(segment: _Segment) -> float:
    return float(segment.spin_hz(np.zeros(1), sum(segment.band_mhz) / 2)[0])


def _dm(segment: _Segment) -> float | None:
    """The DM that the dispersion term implies: it is minus the delay at 1 MHz, in turns."""
    delay_s = -segment.dispersion_turns / _middle_spin_hz(segment)
    dm = delay_s / float(dispersion_delay_s(1.0, np.ones(1), np.inf)[0])
    return dm if dm > 0 else None
