"""Read Timer archives, which DSPSR writes by default. Every number is big-endian."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.formats.archive import (
    MAX_MJD,
    POLARISATIONS,
    SECONDS_PER_DAY,
    Archive,
    Dispersion,
    Observation,
    Timing,
    channel_centres_mhz,
    check_dimensions,
    damaged,
    one_by_one,
)
from psrnull.formats.files import read_exactly


def _struct(size: int, **fields: tuple[int, str]) -> np.dtype[Any]:
    offsets, formats = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": size}
    )


HEADER = _struct(
    1024,
    machine=(64, "S8"),
    mjd=(112, ">i4"),
    source=(144, "S16"),
    ra_rad=(160, ">f8"),
    dec_rad=(168, ">f8"),
    dm=(192, ">f4"),
    nbin=(208, ">i4"),
    duration_s=(216, ">f4"),
    nsub=(232, ">i4"),
    nchan=(248, ">i4"),
    telescope=(264, "S16"),
    predictor_bytes=(296, ">i4"),
    ephemeris_bytes=(300, ">i4"),
    centre_mhz=(336, ">f8"),
    bandwidth_mhz=(344, ">f8"),
    correlator_mode=(364, ">i4"),
    linear_feed=(376, ">i4"),
    rm=(496, ">f4"),
    corrected=(624, ">i4"),
    calibrated=(628, ">i4"),
    obstype=(632, ">i4"),
    has_weights=(684, ">i4"),
    backend=(820, "S8"),
    backend_bytes=(828, ">u4"),
)
SUBINT_HEADER = _struct(
    128,
    mjd=(12, ">i4"),
    day_fraction=(16, ">f8"),
    period_s=(32, ">f8"),
    version=(56, ">f4"),
    duration_s=(72, ">f8"),
)
_STATES = {0: "Intensity", 1: "PPQQ", 2: "Coherence", 5: "Intensity", 6: "Stokes"}
_DEDISPERSED, _DEROTATED = 0x10, 0x01  # bits of `corrected`
_POLARISATION = 0x02  # of `calibrated`


def recognises(start: bytes) -> bool:
    """The format has no magic number, so this asks for a plausible header."""
    if len(start) < SUBINT_HEADER.itemsize * 2:
        return False
    header = np.frombuffer(start[: HEADER.itemsize].ljust(HEADER.itemsize, b"\0"), HEADER)[0]
    return bool(
        header["nbin"] >= 1
        and 2000 <= header["mjd"] <= MAX_MJD
        and header["nsub"] >= 0
        and header["nchan"] >= 0
        and 0 <= header["obstype"] <= 40
    )


@dataclass(frozen=True)
class _Subints:
    """Where the subintegrations lie. Old files have one scale for each, and no weights."""

    path: Path
    start: int
    npol: int
    nchan: int
    nbin: int
    has_weights: bool

    @property
    def record(self) -> np.dtype[Any]:
        scalars = [(name, ">f4") for name in ("weight", "scale", "offset")]
        return np.dtype([("mhz", ">f4"), ("", "V8"), *scalars, ("packed", ">u2", (self.nbin,))])

    @property
    def preamble_bytes(self) -> int:
        tables = 4 * self.nchan * (1 + 2 * self.npol) if self.has_weights else 8
        return SUBINT_HEADER.itemsize + tables

    @property
    def subint_bytes(self) -> int:
        profile = self.record.itemsize if self.has_weights else 2 * self.nbin
        return self.preamble_bytes + self.npol * self.nchan * profile

    def fetch(self, subint: int, skip: int, dtype: Any, count: int) -> NDArray[Any]:
        values = np.empty(count, dtype)
        read_exactly(self.path, values, self.start + subint * self.subint_bytes + skip)
        return values

    def records(self, subint: int, npol: int) -> NDArray[Any]:
        return self.fetch(subint, self.preamble_bytes, self.record, npol * self.nchan)

    @np.errstate(all="ignore")
    def read(self, subint: int, npol: int) -> Floats:
        if self.has_weights:
            records = self.records(subint, npol)
            profiles = records["packed"].astype(np.float32)
            profiles /= records["scale"][:, None]
            profiles += records["offset"][:, None]
        else:
            scale, offset = self.fetch(subint, SUBINT_HEADER.itemsize, ">f4", 2)
            packed = self.fetch(subint, self.preamble_bytes, ">u2", npol * self.nchan * self.nbin)
            profiles = packed.astype(np.float32) * scale + offset
        return profiles.reshape(npol, self.nchan, self.nbin)


@np.errstate(all="ignore")
def read(path: Path) -> Archive:
    headers = np.empty(1, HEADER)
    read_exactly(path, headers, 0)
    header = headers[0]
    state = _STATES.get(int(header["correlator_mode"]))
    if state is None:
        raise InputError(
            f"{path} has the unknown polarisation mode {header['correlator_mode']}.",
            "If PSRCHIVE reads it, convert it with `pam -p -a PSRFITS -e fits`.",
        )
    layout = _layout(path, header, POLARISATIONS[state])
    nsub = int(header["nsub"])
    observation = _observation(header)
    weights = np.ones((nsub, layout.nchan), np.float32)
    frequencies = np.tile(channel_centres_mhz(observation, layout.nchan), (nsub, 1))
    if layout.has_weights:
        # The table of weights ahead of the profiles is stale: zapping changes only the records.
        for subint in range(nsub):
            records = layout.records(subint, 1)
            weights[subint], frequencies[subint] = records["weight"], records["mhz"]
    dedispersed = header["corrected"] & _DEDISPERSED
    return Archive(
        path=path,
        format="Timer",
        observation=observation,
        timing=_timing(layout, header),
        dispersion=Dispersion.UNRECORDED if dedispersed else Dispersion.PRESENT,
        nbin=layout.nbin,
        frequencies_mhz=frequencies,
        weights=np.nan_to_num(weights, posinf=0, neginf=0),
        read=one_by_one(layout.read),
        polarisation=state,
    )


def _layout(path: Path, header: Any, npol: int) -> _Subints:
    nsub, nchan, nbin = (int(header[key]) for key in ("nsub", "nchan", "nbin"))
    check_dimensions(path, npol, nchan, nbin)
    blocks = [HEADER.itemsize]
    if _string(header["backend"]) in ("baseband", "scint"):
        blocks.append(int(header["backend_bytes"]))
    if header["obstype"] == 0:
        blocks += [max(int(header[key]), 0) for key in ("predictor_bytes", "ephemeris_bytes")]
    layout = _Subints(path, sum(blocks), npol, nchan, nbin, bool(header["has_weights"]))
    expected, size = layout.start + nsub * layout.subint_bytes, path.stat().st_size
    if nsub < 1:
        raise damaged(path, "it holds no subintegration")
    if size < expected:
        raise damaged(path, f"its header promises {expected} bytes, and it has {size}")
    return layout


def _timing(layout: _Subints, header: Any) -> Timing:
    rows = np.empty(int(header["nsub"]), SUBINT_HEADER)
    for subint in range(rows.size):
        rows[subint] = layout.fetch(subint, 0, SUBINT_HEADER, 1)[0]
    day = int(header["mjd"])
    epoch_s = (rows["mjd"].astype(float) - day + rows["day_fraction"]) * SECONDS_PER_DAY
    duration_s = np.where(rows["version"] > 1.05, rows["duration_s"], header["duration_s"])
    return Timing.as_recorded(day, epoch_s, rows["period_s"].astype(float), duration_s)


def _observation(header: Any) -> Observation:
    def finite(key: str) -> float:
        return float(header[key]) if abs(header[key]) < 1e9 else 0.0

    return Observation(
        source=_string(header["source"]),
        telescope=_string(header["telescope"]),
        backend=_string(header["machine"]),
        ra=_sexagesimal(math.degrees(finite("ra_rad")) / 15 % 24),
        dec=_sexagesimal(math.degrees(finite("dec_rad"))),
        centre_mhz=max(finite("centre_mhz"), 0),
        bandwidth_mhz=finite("bandwidth_mhz"),
        dm=finite("dm"),
        circular_feed=bool(header["linear_feed"] == 0),
        rm=finite("rm"),
        derotated=bool(header["corrected"] & _DEROTATED),
        calibrated=bool(header["calibrated"] & _POLARISATION),
    )


def _string(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("ascii", "replace").strip()


def _sexagesimal(value: float) -> str:
    """Hours or degrees, with their minutes and seconds."""
    from astropy.coordinates import Angle

    return str(Angle(value, "deg").to_string(sep=":", precision=3, pad=True))
