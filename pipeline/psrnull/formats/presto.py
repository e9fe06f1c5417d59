"""PRESTO's dedispersed time series: a .dat file of floats, and the .inf that describes it."""

import math
import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Ints
from psrnull.errors import InputError
from psrnull.formats import recording
from psrnull.formats.archive import SECONDS_PER_DAY, Frame, Observation, damaged
from psrnull.formats.files import read_text
from psrnull.formats.recording import Packing, SearchFile

_MAX_INF_BYTES = 2**20
_PACKING = Packing(1, 1, 1, 32, np.dtype("<f4"), high_bits_first=False)
_ARTIFICIAL = "None (Artificial"  # makedata's telescope; its files have no epoch and no band
_CURE = "Give the .inf that PRESTO wrote with this series."


def inf_of(path: Path) -> Path | None:
    """The description beside a series, which has no header to be recognised by."""
    inf = path.with_suffix(".inf") if path.suffix == ".dat" else None
    return inf if inf and inf.is_file() else None


class _Inf:
    """Lines of `label = value`, found by how their labels begin."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, "PRESTO .inf file", _MAX_INF_BYTES)
        text = re.split("any additional notes", text, flags=re.IGNORECASE)[0]
        # Older labels hold (1=yes, 0=no).
        found = re.findall(r"(?m)^((?:[^=(\n]|\([^)\n]*\))*)=(.*)", text)
        self._lines = [(" ".join(label.lower().split()), value.strip()) for label, value in found]

    def texts(self, start: str) -> list[str]:
        return [value for label, value in self._lines if label.startswith(start.lower())]

    def text(self, start: str) -> str:
        return next(iter(self.texts(start)), "")

    def number(self, start: str, default: float | None = None) -> float:
        if not self.text(start) and default is not None:
            return default
        return self.parsed(self.text(start), start)

    def signed(self, start: str) -> float:
        """0 if it is not there."""
        text = self.text(start)
        return -self.parsed(text[1:], start) if text.startswith("-") else self.number(start, 0)

    def parsed(self, text: str, label: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not 0 <= value < 1e15:
            fault = f"gives `{text[:40]}` for" if text else "lacks"
            raise InputError(f"{self.path} {fault} `{label}`.", _CURE)
        return value


def read(path: Path) -> SearchFile:
    inf = _Inf(path.with_suffix(".inf"))
    count, size = int(inf.number("Number of bins")), path.stat().st_size
    if size < count * _PACKING.nbytes:
        raise damaged(path, f"{inf.path.name} promises {count} samples of 4 bytes, in {size} bytes")
    if size > count * _PACKING.nbytes:
        raise InputError(f"{path} holds more than the {count} samples of {inf.path.name}.", _CURE)
    starts, stops = _recorded(inf, count)
    artificial = inf.text("Telescope used").startswith(_ARTIFICIAL)
    day = int(inf.number("Epoch of observation", 0 if artificial else None))
    start_s = float(Decimal(inf.text("Epoch of observation") or 0) - day) * SECONDS_PER_DAY
    observation = _observation(inf)
    if inf.number("Barycentered", 0 if artificial else None):
        # PRESTO takes the dispersion delay off a barycentric epoch.
        observation = replace(observation, frame=Frame.BARYCENTRIC)
    if inf.number("Orbit removed", 0):
        observation = replace(observation, frame=Frame.OTHER)
    frequencies_mhz = np.array([observation.centre_mhz])
    recording.check_band(inf.path, frequencies_mhz)
    return SearchFile(
        path=path,
        observation=observation,
        day=day,
        scan_start_s=start_s,
        start_s=start_s,
        sample_s=inf.number("Width of each time series bin"),
        nsamples=int(stops[-1]),
        frequencies_mhz=frequencies_mhz,
        packing=_PACKING,
        row_starts=starts,
        row_stops=stops,
        row_offsets=starts * _PACKING.nbytes,
    )


def _recorded(inf: _Inf, count: int) -> tuple[Ints, Ints]:
    """The starts and stops of the stretches of data. Between them is padding, flat as a null."""
    if not inf.number("Any breaks"):
        return np.array([0]), np.array([count])
    label = "On/Off bin pair"
    pairs = [text.replace(",", " ").split() for text in inf.texts(label)]
    if pairs and all(len(pair) == 2 for pair in pairs):
        firsts, lasts = np.array([[int(inf.parsed(n, label)) for n in pair] for pair in pairs]).T
        # A pair of one sample only marks where the padding ends.
        starts, stops = firsts[lasts > firsts], lasts[lasts > firsts] + 1
        ordered = (lasts >= firsts).all() and (starts[1:] >= stops[:-1]).all()
        if starts.size and ordered and lasts[-1] >= count - 1 and stops[-1] <= count:
            return starts, stops
    raise InputError(f"The `{label}` lines of {inf.path} do not span its {count} samples.", _CURE)


def _observation(inf: _Inf) -> Observation:
    nchan = max(inf.number("Number of channels", 1), 1)
    # The channel's width is the last resort: tim2dat cuts it to whole MHz, and other programs
    # put the whole band or its centre there.
    band_mhz = inf.signed("Total bandwidth") or inf.signed("Channel bandwidth") * nchan
    # Where the band runs downwards, the "low" channel is SIGPROC's first, which is the highest.
    width_mhz = max(band_mhz, 0) * (1 - 1 / nchan)
    return Observation(
        source=inf.text("Object being observed"),
        telescope=inf.text("Telescope used"),
        backend=inf.text("Instrument used"),
        ra=inf.text("J2000 Right Ascension"),
        dec=inf.text("J2000 Declination"),
        # PRESTO aligns the channels with the highest, so the times are those at its frequency.
        centre_mhz=inf.number("Central freq of low channel", 0) + width_mhz,
        bandwidth_mhz=abs(band_mhz),
        dm=inf.number("Dispersion measure", 0),
    )
