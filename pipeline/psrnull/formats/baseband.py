"""The headers of GUPPI and DADA voltage recordings: enough to sort them and to call DSPSR."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from psrnull.errors import InputError
from psrnull.formats import recording
from psrnull.formats.archive import MAX_CHANNELS, MJD_ZERO, Observation
from psrnull.formats.files import first_bytes
from psrnull.formats.recording import Recording

_HEADER_BYTES = 2**16
_CARD = 80
_GUPPI_KEYS = ("SRC_NAME", "TELESCOP", "BACKEND", "RA_STR", "DEC_STR", "OBSFREQ", "OBSBW")
_DADA_KEYS = ("SOURCE", "TELESCOPE", "INSTRUMENT", "RA", "DEC", "FREQ", "BW")


@dataclass(frozen=True)
class Baseband(Recording):
    """Its start and length are estimates: DSPSR, which reads the data, knows them exactly."""

    nchan: int


def recognises(start: bytes) -> bool:
    dada = re.search(rb"^HDR_SIZE\s+\d", start, re.MULTILINE) and b"\0" in start
    return _is_guppi(start) or bool(dada)


def read(path: Path) -> Baseband:
    start = first_bytes(path, _HEADER_BYTES)
    try:
        return _guppi(path, start) if _is_guppi(start) else _dada(path, start)
    except InputError:
        raise
    except (KeyError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"{path} has a baseband header with a missing or impossible value: {error}.",
            recording.MEND_HEADER,
        ) from error


def _is_guppi(start: bytes) -> bool:
    return bool(re.match(rb"[A-Z_0-9 ]{8}=", start)) and b"BLOCSIZE=" in start


def _guppi(path: Path, start: bytes) -> Baseband:
    header = {}
    for place in range(0, len(start), _CARD):
        key, _, value = start[place : place + _CARD].decode("ascii", "replace").partition("=")
        if key.strip() == "END":
            break
        header[key.strip()] = value.strip("' ")
    nchan, sample_s = _channels(path, header["OBSNCHAN"]), float(header["TBIN"])
    # Values are complex, and an NPOL of 4 means the two parts of two polarisations.
    sample_bytes = nchan * min(int(header["NPOL"]), 2) * 2 * int(header.get("NBITS", 8)) / 8
    scan_start_s = float(header["STT_SMJD"]) + float(header.get("STT_OFFS", 0))
    earlier_bytes = int(header.get("PKTIDX", 0)) * int(header.get("PKTSIZE", 0))
    return Baseband(
        path=path,
        observation=_observation(header, _GUPPI_KEYS),
        day=int(header["STT_IMJD"]),
        scan_start_s=scan_start_s,
        start_s=scan_start_s + earlier_bytes / sample_bytes * sample_s,
        sample_s=sample_s,
        nsamples=int(path.stat().st_size / sample_bytes),
        nchan=nchan,
    )


def _dada(path: Path, start: bytes) -> Baseband:
    lines = start.partition(b"\0")[0].decode("ascii", "replace").splitlines()
    words = (line.partition("#")[0].split() for line in reversed(lines))
    header = {line[0]: line[1] for line in words if len(line) > 1}
    nchan, sample_s = _channels(path, header.get("NCHAN", "1")), float(header["TSAMP"]) * 1e-6
    values = nchan * int(header.get("NPOL", 1)) * int(header.get("NDIM", 1))
    sample_bytes = values * abs(int(header["NBIT"])) / 8
    since = datetime.strptime(header["UTC_START"][:19], "%Y-%m-%d-%H:%M:%S") - MJD_ZERO
    return Baseband(
        path=path,
        observation=_observation(header, _DADA_KEYS),
        day=since.days,
        scan_start_s=since.seconds,
        start_s=since.seconds + int(header.get("OBS_OFFSET", 0)) / sample_bytes * sample_s,
        sample_s=sample_s,
        nsamples=int((path.stat().st_size - int(header.get("HDR_SIZE", 4096))) / sample_bytes),
        nchan=nchan,
    )


def _channels(path: Path, value: str) -> int:
    if not 1 <= int(value) <= MAX_CHANNELS:
        raise recording.impossible(path, f"{value} channels")
    return int(value)


def _observation(header: dict[str, str], keys: tuple[str, ...]) -> Observation:
    source, telescope, backend, ra, dec = (header.get(key, "") for key in keys[:5])
    centre_mhz, bandwidth_mhz = (float(header[key]) for key in keys[5:])
    if not 0 < abs(bandwidth_mhz) < 2 * centre_mhz < recording.MAX_FREQUENCY_MHZ:
        raise ValueError(f"a band of {bandwidth_mhz:g} MHz at {centre_mhz:g} MHz")
    return Observation(source, telescope, backend, ra, dec, centre_mhz, bandwidth_mhz)
