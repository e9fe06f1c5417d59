"""Read the text that `pdv -t` and `pdv -tA` print."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.formats import penergy
from psrnull.formats.archive import (
    SECONDS_PER_DAY,
    Archive,
    Dispersion,
    Observation,
    Timing,
    check_dimensions,
    from_memory,
)
from psrnull.formats.files import encoding_of, first_bytes
from psrnull.notices import Notice

MAX_SAMPLES = 2**28

_HEADER = re.compile(
    r"File:.*?\sSrc:(?P<source>.*?)\sNsub:\s+(?P<nsub>\d{1,12})\s+Nch:\s+(?P<nchan>\d{1,12})"
    r"\s+Npol:\s+(?P<npol>\d{1,12})\s+Nbin:\s+(?P<nbin>\d{1,12})",
    re.IGNORECASE | re.ASCII,
)
_BLOCK = re.compile(
    r"MJD\(mid\):\s+(\d{1,6})(\.\d*)?\s+Tsub:\s+(\S+)\s+Freq:\s+(\S+)\s+BW:\s+(\S+)",
    re.IGNORECASE | re.ASCII,
)
_MAX_LINE = 4096
_REDO = "Give psrnull the archive itself, or dump one archive with `pdv -tA -p -F -R`."


def recognises(start: bytes) -> bool:
    text = start.decode(encoding_of(start), "replace")
    return bool(_HEADER.search(text)) and not penergy.recognises(text)


def _incomplete(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is truncated, or a dump of part of an archive: {cause}.", _REDO)


def read(path: Path) -> Archive:
    lines = _lines(path)
    header = next(filter(None, map(_HEADER.search, islice(lines, 100))), None)
    if header is None:
        raise _incomplete(path, "it lacks the `File:` line that pdv prints first")
    nsub, nchan, npol, nbin = (int(header[key]) for key in ("nsub", "nchan", "npol", "nbin"))
    check_dimensions(path, npol, nchan, nbin)
    if npol > 2:
        raise InputError(
            f"{path} has four polarisations, and pdv does not say which they are.", _REDO
        )
    if not 0 < nsub * nchan <= path.stat().st_size / 8:
        raise _incomplete(path, f"it is too short for {nsub} subintegrations of {nchan} channels")
    if nsub * nchan * nbin > MAX_SAMPLES:
        raise InputError(f"{path} claims more than {MAX_SAMPLES} samples.", _REDO)

    profiles = np.zeros((nsub, nchan, nbin), np.float32)
    weights = np.ones((nsub, nchan), np.float32)
    notes = np.full((nsub, nchan, 5), np.nan)  # day, its fraction, duration, frequency, width
    for place in np.ndindex(nsub, nchan):
        try:
            line = next(lines)
            if block := _BLOCK.search(line):
                notes[place] = [float(value) for value in block.groups("0")]
                line = next(lines)
            if line.lower().endswith("zapped"):
                weights[place] = 0
            else:
                profiles[place] = _profile([line, *islice(lines, nbin - 1)], place, npol, nbin)
        except (StopIteration, ValueError) as error:
            raise _incomplete(
                path, "subintegration {}, channel {} is incomplete".format(*place)
            ) from error
    if any(_HEADER.search(line) for line in lines):
        raise InputError(f"{path} holds the dumps of several archives.", _REDO)

    frequencies = np.nan_to_num(np.fmax.reduce(notes[..., 3], axis=0), posinf=0, neginf=0)
    width_mhz = float(np.nan_to_num(np.fmax.reduce(notes[..., 4], axis=None), posinf=0, neginf=0))
    return Archive(
        path=path,
        format="pdv text",
        observation=Observation(
            source=header["source"].strip(),
            centre_mhz=float(frequencies.mean()),
            bandwidth_mhz=width_mhz * nchan,
        ),
        timing=_timing(np.fmax.reduce(notes[..., :3], axis=1)),
        dispersion=Dispersion.REMOVED,
        nbin=nbin,
        frequencies_mhz=np.broadcast_to(frequencies, (nsub, nchan)),
        weights=weights,
        read=from_memory(profiles),
        notices=(
            Notice(
                "pdv_dump",
                f"{path.name} is a pdv dump, which gives neither period nor DM. Each "
                "subintegration was taken to be one rotation, already dedispersed.",
            ),
        ),
    )


def _lines(path: Path) -> Iterator[str]:
    with path.open(encoding=encoding_of(first_bytes(path, 4)), errors="replace") as file:
        while line := file.readline(_MAX_LINE):
            line = line.strip()
            if line and (line[0] != "#" or _HEADER.search(line) or _BLOCK.search(line)):
                yield line


@np.errstate(all="ignore")
def _profile(lines: list[str], place: tuple[int, ...], npol: int, nbin: int) -> Floats:
    """The total intensity in lines of `subint channel bin [frequency] amplitude...`."""
    rows = np.array([line.split() for line in lines], float)
    if rows.shape not in ((nbin, 3 + npol), (nbin, 4 + npol)):
        raise ValueError("wrong number of values")
    if (rows[:, :2] != place).any() or (rows[:, 2] != np.arange(nbin)).any():
        raise ValueError("lines out of order")
    return rows[:, -npol:].sum(axis=1).astype(np.float32)


@np.errstate(all="ignore")
def _timing(notes: Floats) -> Timing:
    """Times from -A's lines. Single pulses follow each other at the period, which pdv omits."""
    days, fractions, duration_s = notes.T
    dated = np.flatnonzero(np.isfinite(days))
    if dated.size < 2:
        return Timing.unknown(len(notes))
    day = int(days[dated[0]])
    epoch_s = (days - day + fractions) * SECONDS_PER_DAY
    period_s = float(np.median(np.diff(epoch_s[dated]) / np.diff(dated)))
    if not math.isclose(period_s, np.median(duration_s[dated]), rel_tol=0.1, abs_tol=1e-3):
        period_s = float(np.median(duration_s[dated]))
    # Subintegrations that -w left out have no time of their own.
    rows = np.arange(len(notes))
    epoch_s = rows * period_s + np.interp(rows, dated, epoch_s[dated] - dated * period_s)
    # Durations are printed to the millisecond, which is coarse beside a short period.
    duration_s = np.where(np.abs(duration_s - period_s) > 1e-3, duration_s, period_s)
    return Timing.as_recorded(day, epoch_s, np.full(len(notes), period_s), duration_s)
