"""The shape that every unfolded format is read into."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.errors import InputError
from psrnull.formats.archive import MAX_CHANNELS, MAX_MJD, SECONDS_PER_DAY, Observation
from psrnull.notices import Notice

MAX_SCAN_S = 10 * SECONDS_PER_DAY
MAX_FREQUENCY_MHZ = 1e7
MEND_HEADER = (
    "Correct the header, or have the program that wrote it write it again. "
    "If other programs refuse the file too, it is damaged."
)


@dataclass(frozen=True)
class Recording:
    """One file of unfolded data. Times are UTC seconds since MJD `day` began."""

    path: Path
    observation: Observation
    day: int
    scan_start_s: float  # the same in all the files of a scan, if the format records it
    start_s: float
    sample_s: float
    nsamples: int  # from the first to the last, with any that were dropped between them

    def __post_init__(self) -> None:
        if self.nsamples < 1:
            raise InputError(f"{self.path} holds no data.", "Check that the recording succeeded.")
        if not (
            0 <= self.day < MAX_MJD
            and 1e-11 <= self.sample_s <= 100
            and abs(self.scan_start_s) + abs(self.start_s) <= MAX_SCAN_S
            and self.nsamples * self.sample_s <= MAX_SCAN_S
        ):
            raise impossible(self.path, "an impossible start, length or sampling time")

    @property
    def stop_s(self) -> float:
        return self.start_s + self.nsamples * self.sample_s


@dataclass(frozen=True)
class Packing:
    """How a spectrum is stored: by polarisation, and within that by channel."""

    nchan: int
    npol: int
    summed: int  # this many leading polarisations add up to total intensity
    nbits: int
    dtype: np.dtype[Any]  # of a value; for fewer than 8 bits, only its sign counts
    high_bits_first: bool

    @property
    def nbytes(self) -> int:
        return self.npol * self.nchan * self.nbits // 8


@dataclass(frozen=True)
class Calibration:
    """Power is `scale` times the stored value, plus `offset`."""

    scale: Floats  # (summed polarisation, channel)
    offset: Floats
    weights: Floats  # (channel,); 0 is zapped


def as_stored(packing: Packing, row: int) -> Calibration:
    shape = (packing.summed, packing.nchan)
    return Calibration(np.ones(shape), np.zeros(shape), np.ones(packing.nchan))


@dataclass(frozen=True)
class SearchFile(Recording):
    """Detected spectra, stored in rows: runs that follow one another in time and on disk."""

    frequencies_mhz: Floats
    packing: Packing
    row_starts: Ints  # in samples since the file's first
    row_stops: Ints
    row_offsets: Ints  # in bytes
    calibrate: Callable[[Packing, int], Calibration] = field(default=as_stored, repr=False)
    notices: tuple[Notice, ...] = ()
    polarisations_named: bool = True  # or else `packing.summed` is a guess
    maybe_dedispersed: bool = False  # its channels may be aligned already, at the header's DM
    # The part of `start_s` that assumes that the header gives the scan's start, and not the file's.
    assumed_offset_s: float = 0.0

    def calibration(self, row: int) -> Calibration:
        return self.calibrate(self.packing, row)


def impossible(path: Path, claim: str) -> InputError:
    return InputError(f"{path} claims {claim}.", MEND_HEADER)


def check_spectrum(path: Path, nchan: int, npol: int, nbits: int) -> None:
    """Refuse a header's sizes before anything is allocated from them."""
    if not (1 <= nchan <= MAX_CHANNELS and 1 <= npol <= 4 and nbits in (1, 2, 4, 8, 16, 32)):
        raise impossible(path, f"{nchan} channels and {npol} polarisations of {nbits} bits")
    if nchan * npol * nbits % 8:
        raise InputError(
            f"{path} has spectra of {nchan * npol * nbits} bits, which do not fill whole bytes.",
            "Write the data again with 8 bits a value.",
        )


def check_band(path: Path, frequencies_mhz: Floats) -> None:
    """Dedispersion needs every channel's frequency; a single channel may leave it at 0."""
    low, high = float(frequencies_mhz.min()), float(frequencies_mhz.max())
    known = 0.1 <= low < high if len(frequencies_mhz) > 1 else low >= 0
    if not (known and math.isfinite(high) and high <= MAX_FREQUENCY_MHZ):
        raise impossible(path, f"a band from {low:g} to {high:g} MHz")
