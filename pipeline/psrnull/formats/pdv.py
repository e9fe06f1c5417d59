"""Read the text dump of an archive that PSRCHIVE's `pdv -t` or `pdv -tA` prints."""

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
    make_memory_reader,
    require_plausible_dimensions,
)
from psrnull.formats.files import guess_encoding, read_first_bytes
from psrnull.notices import Notice

MAX_SAMPLES = 2**28  # the most that a dump may hold, since all of it is read into memory

# The line that pdv prints first.
_FILE_HEADER = re.compile(
    r"File:.*?\sSrc:(?P<source>.*?)\sNsub:\s+(?P<nsub>\d{1,12})\s+Nch:\s+(?P<nchan>\d{1,12})"
    r"\s+Npol:\s+(?P<npol>\d{1,12})\s+Nbin:\s+(?P<nbin>\d{1,12})",
    re.IGNORECASE | re.ASCII,
)
# The line that -A adds before each profile. Its five numbers are the whole MJD, the fraction of the
# day, the duration in seconds, and the channel's frequency and width in MHz.
_PROFILE_HEADER = re.compile(
    r"MJD\(mid\):\s+(\d{1,6})(\.\d*)?\s+Tsub:\s+(\S+)\s+Freq:\s+(\S+)\s+BW:\s+(\S+)",
    re.IGNORECASE | re.ASCII,
)
_MAX_LINE = 4096  # characters that are read as one line
_CURE = "Give psrnull the archive itself, or dump one archive with `pdv -tA -p -F -R`."


def is_pdv_dump(start: bytes) -> bool:
    """Tell whether a file that begins with these bytes is a dump by pdv.

    The output of PSRSALSA's `penergy` has a similar header, and is not counted.
    """
    text = start.decode(guess_encoding(start), "replace")
    return bool(_FILE_HEADER.search(text)) and not penergy.is_penergy(text)


def _make_incomplete_error(path: Path, cause: str) -> InputError:
    """Make the error for a dump that lacks a part of its archive, with `cause` as the evidence."""
    return InputError(f"{path} is truncated, or a dump of part of an archive: {cause}.", _CURE)


def read_pdv(path: Path) -> Archive:
    """Read a whole pdv dump into memory, as an archive of total intensity.

    A dump gives neither period nor DM, so each subintegration is taken to be one dedispersed
    rotation, and the archive carries a notice that says so. Only `pdv -tA` gives times and
    frequencies.

    Raises:
        InputError: If the dump is incomplete or too large, has four polarisations, or holds several
            archives.
    """
    lines = _read_lines(path)
    header = _find_file_header(path, lines)
    nsub, nchan, npol, nbin = (int(header[key]) for key in ("nsub", "nchan", "npol", "nbin"))
    require_plausible_dimensions(path, npol, nchan, nbin)
    if npol > 2:
        raise InputError(
            f"{path} has four polarisations, and pdv does not say which they are.", _CURE
        )
    if not 0 < nsub * nchan <= path.stat().st_size / 8:
        raise _make_incomplete_error(
            path, f"it is too short for {nsub} subintegrations of {nchan} channels"
        )
    if nsub * nchan * nbin > MAX_SAMPLES:
        raise InputError(f"{path} claims more than {MAX_SAMPLES} samples.", _CURE)

    profiles = np.zeros((nsub, nchan, nbin), np.float32)
    weights = np.ones((nsub, nchan), np.float32)
    labels = np.full((nsub, nchan, 5), np.nan)  # day, its fraction, duration, frequency, width
    for place in np.ndindex(nsub, nchan):
        try:
            line = next(lines)
            if profile_header := _PROFILE_HEADER.search(line):
                labels[place] = [float(value) for value in profile_header.groups(default="0")]
                line = next(lines)
            if line.lower().endswith("zapped"):
                weights[place] = 0
            else:
                profiles[place] = _parse_profile(
                    [line, *islice(lines, nbin - 1)], place, npol, nbin
                )
        except (StopIteration, ValueError) as error:
            raise _make_incomplete_error(
                path, "subintegration {}, channel {} is incomplete".format(*place)
            ) from error
    if any(_FILE_HEADER.search(line) for line in lines):
        raise InputError(f"{path} holds the dumps of several archives.", _CURE)

    # `fmax` skips NaN, so it picks a value from whichever profiles have one.
    frequencies = np.nan_to_num(np.fmax.reduce(labels[..., 3], axis=0), posinf=0, neginf=0)
    width_mhz = float(np.nan_to_num(np.fmax.reduce(labels[..., 4], axis=None), posinf=0, neginf=0))
    return Archive(
        path=path,
        format="pdv text",
        observation=Observation(
            source=header["source"].strip(),
            centre_mhz=float(frequencies.mean()),
            bandwidth_mhz=width_mhz * nchan,
        ),
        timing=_estimate_timing(np.fmax.reduce(labels[..., :3], axis=1)),
        dispersion=Dispersion.REMOVED,
        nbin=nbin,
        frequencies_mhz=np.broadcast_to(frequencies, (nsub, nchan)),
        weights=weights,
        read=make_memory_reader(profiles),
        notices=(
            Notice(
                "pdv_dump",
                f"{path.name} is a pdv dump, which gives neither the period nor the DM. psrnull "
                "assumed that each subintegration is one rotation, and that it is dedispersed "
                "already.",
            ),
        ),
    )


def _find_file_header(path: Path, lines: Iterator[str]) -> re.Match[str]:
    """Consume lines up to pdv's `File:` line, which must be among the first 100, and match it."""
    for line in islice(lines, 100):
        if header := _FILE_HEADER.search(line):
            return header
    raise _make_incomplete_error(path, "it lacks the `File:` line that pdv prints first")


def _read_lines(path: Path) -> Iterator[str]:
    """Yield the stripped lines, without blank ones and comments. A header after `#` is kept."""
    with path.open(encoding=guess_encoding(read_first_bytes(path, 4)), errors="replace") as file:
        while line := file.readline(_MAX_LINE):
            line = line.strip()
            if line and (
                line[0] != "#" or _FILE_HEADER.search(line) or _PROFILE_HEADER.search(line)
            ):
                yield line


@np.errstate(all="ignore")
def _parse_profile(lines: list[str], place: tuple[int, ...], npol: int, nbin: int) -> Floats:
    """Parse one profile's lines, and sum its polarisations to total intensity.

    Each line is `subint channel bin [frequency] amplitude...`. A ValueError is raised unless the
    lines hold all the bins, in order, of the (subint, channel) in `place`.
    """
    rows = np.array([line.split() for line in lines], float)
    if rows.shape not in ((nbin, 3 + npol), (nbin, 4 + npol)):
        raise ValueError("wrong number of values")
    if (rows[:, :2] != place).any() or (rows[:, 2] != np.arange(nbin)).any():
        raise ValueError("lines out of order")
    return rows[:, -npol:].sum(axis=1).astype(np.float32)


@np.errstate(all="ignore")
def _estimate_timing(labels: Floats) -> Timing:
    """Estimate epochs and the period from the (subint, 3) day, day fraction and duration of -A.

    pdv omits the period. Single pulses follow each other at the period, so it is taken from the
    spacing of the epochs, or from the durations if the two disagree.
    """
    days, fractions, duration_s = labels.T
    dated = np.flatnonzero(np.isfinite(days))
    if dated.size < 2:
        return Timing.make_unknown(len(labels))
    day = int(days[dated[0]])
    epoch_s = (days - day + fractions) * SECONDS_PER_DAY
    period_s = float(np.median(np.diff(epoch_s[dated]) / np.diff(dated)))
    if not math.isclose(period_s, np.median(duration_s[dated]), rel_tol=0.1, abs_tol=1e-3):
        period_s = float(np.median(duration_s[dated]))
    # Subintegrations that -w left out have no time of their own.
    rows = np.arange(len(labels))
    epoch_s = rows * period_s + np.interp(rows, dated, epoch_s[dated] - dated * period_s)
    # Durations are printed to the millisecond, which is coarse beside a short period.
    duration_s = np.where(np.abs(duration_s - period_s) > 1e-3, duration_s, period_s)
    return Timing.from_recorded(day, epoch_s, np.full(len(labels), period_s), duration_s)
