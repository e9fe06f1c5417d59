"""SIGPROC filterbank files and time series."""

import math
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from psrnull.errors import InputError
from psrnull.formats import recording
from psrnull.formats.archive import SECONDS_PER_DAY, Observation
from psrnull.formats.files import unreadable
from psrnull.formats.recording import Calibration, Packing, SearchFile

MAGIC = b"\x0c\0\0\0HEADER_START"

_MAX_STRING_BYTES = 4096
_MAX_HEADER_BYTES = 2**22
_TIME_SERIES = 2

# A header does not say how long its values are, so every key must be known.
_KEYS = {
    "<i": "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans "
    "nifs nbeams ibeam nbins",
    "<d": "az_start za_start src_raj src_dej tstart tsamp fch1 foff fchannel refdm period",
    "<q": "npuls",
    "<b": "signed",
    "text": "source_name rawdatafile",
    "": "FREQUENCY_START FREQUENCY_END",
}
_FORMATS = {key: form for form, keys in _KEYS.items() for key in keys.split()}
_TELESCOPES = {
    1: "Arecibo",
    2: "Ooty",
    3: "Nancay",
    4: "Parkes",
    5: "Jodrell",
    6: "GBT",
    7: "GMRT",
    8: "Effelsberg",
    11: "LOFAR",
    20: "CHIME",
    21: "FAST",
    64: "MeerKAT",
}


def recognises(start: bytes) -> bool:
    return start.startswith(MAGIC)


def read(path: Path) -> SearchFile:
    try:
        with path.open("rb") as file:
            header = _header(file)
            first_byte = file.tell()
            sample = file.read(2**18)
        data_bytes = path.stat().st_size - first_byte
    except OSError as error:
        raise unreadable(path, error) from error
    except (ValueError, struct.error) as error:
        raise InputError(
            f"{path} does not have a valid SIGPROC header: {error}.",
            "Copy the file again from its source.",
        ) from error
    packing = _packing(path, header, sample)
    frequencies_mhz = _frequencies_mhz(path, header, packing.nchan)
    nsamples = data_bytes // packing.nbytes
    day, fraction = divmod(header.get("tstart", 0.0), 1)
    shape = (packing.summed, packing.nchan)
    calibration = Calibration(np.ones(shape), np.zeros(shape), np.ones(packing.nchan))
    guess = f"{path.name} does not name its four polarisations: they were taken as AA, BB, CR, CI."
    return SearchFile(
        path=path,
        observation=_observation(header, frequencies_mhz),
        day=int(day),
        scan_start_s=fraction * SECONDS_PER_DAY,
        start_s=fraction * SECONDS_PER_DAY,
        sample_s=header.get("tsamp", 0.0),
        nsamples=nsamples,
        frequencies_mhz=frequencies_mhz,
        packing=packing,
        row_starts=np.array([0]),
        row_stops=np.array([nsamples]),
        row_offsets=np.array([first_byte]),
        calibration=lambda row: calibration,
        barycentred=bool(header.get("barycentric") or header.get("pulsarcentric")),
        warnings=(guess,) if packing.npol == 4 else (),
    )


def _header(file: BinaryIO) -> dict[str, Any]:
    if file.read(len(MAGIC)) != MAGIC:
        raise ValueError("it does not begin with HEADER_START")
    header: dict[str, Any] = {"fchannel": []}
    while (key := _string(file)) != "HEADER_END":
        if file.tell() > _MAX_HEADER_BYTES:
            raise ValueError("it does not end")
        if key not in _FORMATS:
            raise ValueError(f"the key {key[:40]!r} is unknown")
        if _FORMATS[key] == "text":
            header[key] = _string(file)
        elif key == "fchannel":
            header[key].append(_number(file, "<d"))
        elif _FORMATS[key]:
            header[key] = _number(file, _FORMATS[key])
    return header


def _number(file: BinaryIO, form: str) -> Any:
    content = file.read(struct.calcsize(form))
    if len(content) < struct.calcsize(form):
        raise ValueError("it is cut short")
    (value,) = struct.unpack(form, content)
    # Writers leave NaN in what they do not know. What is needed is checked where it is used.
    return value if math.isfinite(value) and abs(value) < 1e30 else 0


def _string(file: BinaryIO) -> str:
    length = _number(file, "<i")
    if not 0 <= length <= _MAX_STRING_BYTES:
        raise ValueError(f"it claims a text of {length} bytes")
    return file.read(length).partition(b"\0")[0].decode("ascii", "replace").strip()


def _packing(path: Path, header: dict[str, Any], sample: bytes) -> Packing:
    kind = header.get("data_type", 1)
    if kind not in (0, 1, _TIME_SERIES):
        raise InputError(
            f"{path} has SIGPROC data type {kind}, neither a filterbank nor a time series.",
            "Give the filterbank file that it was made from.",
        )
    # A time series may keep the channel count of the filterbank that it came from.
    nchan = 1 if kind == _TIME_SERIES else header.get("nchans", len(header["fchannel"]))
    npol, nbits = header.get("nifs") or 1, header.get("nbits", 0)
    recording.check_spectrum(path, nchan, npol, nbits)
    form = {16: "<u2", 32: "<f4"}.get(nbits, "u1")
    if nbits == 8 and ("signed" in header or kind == _TIME_SERIES):
        form = _byte_type(sample, nchan * npol, "i1" if header.get("signed", 0) < 0 else "u1")
    return Packing(nchan, npol, min(npol, 2), nbits, np.dtype(form), high_bits_first=False)


def _byte_type(sample: bytes, stride: int, default: str) -> str:
    """Signed or unsigned, whichever does not wrap: writers disagree on what their flag means."""

    def roughness(form: str) -> int:
        values = np.frombuffer(sample, form).astype(int)
        return int(np.abs(values[stride:] - values[:-stride]).sum())

    other = "u1" if default == "i1" else "i1"
    return other if roughness(other) < 0.8 * roughness(default) else default


def _frequencies_mhz(path: Path, header: dict[str, Any], nchan: int) -> Any:
    frequencies_mhz = np.array(header["fchannel"], float)
    if len(frequencies_mhz) != nchan:
        frequencies_mhz = header.get("fch1", 0.0) + header.get("foff", 0.0) * np.arange(nchan)
    recording.check_band(path, frequencies_mhz)
    return frequencies_mhz.astype(float)


def _observation(header: dict[str, Any], frequencies_mhz: Any) -> Observation:
    nchan, first, last = len(frequencies_mhz), frequencies_mhz[0], frequencies_mhz[-1]
    width_mhz = (last - first) / (nchan - 1) if nchan > 1 else header.get("foff", 0.0)
    return Observation(
        source=header.get("source_name", ""),
        telescope=_TELESCOPES.get(header.get("telescope_id", 0), ""),
        backend="SIGPROC",
        ra=_unpacked_angle(header.get("src_raj", 0.0)).lstrip("+"),
        dec=_unpacked_angle(header.get("src_dej", 0.0)),
        centre_mhz=float(first + last) / 2,
        bandwidth_mhz=float(width_mhz) * nchan,
        dm=header.get("refdm", 0.0),
    )


def _unpacked_angle(packed: float) -> str:
    """An angle that is stored as the number ddmmss.s."""
    digits = f"{packed if abs(packed) < 1e6 else 0:+011.3f}"
    return f"{digits[:3]}:{digits[3:5]}:{digits[5:]}"
