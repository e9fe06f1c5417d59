"""SIGPROC filterbank files and time series."""

import math
import re
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.formats import recording, samples
from psrnull.formats.archive import SECONDS_PER_DAY, Frame, Observation
from psrnull.formats.files import unreadable
from psrnull.formats.recording import Packing, SearchFile
from psrnull.notices import Notice

MAGIC = b"\x0c\0\0\0HEADER_START"

_MAX_STRING_BYTES = 4096
_MAX_HEADER_BYTES = 2**22
_TIME_SERIES = 2
_KEY = re.compile(r"[A-Za-z][\w.-]{1,79}", re.ASCII)

# A header does not say how long its values are, so they are listed here.
_KEYS = {
    "<i": "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans "
    "nifs nbeams ibeam nbins",
    "<d": "az_start za_start src_raj src_dej tstart tsamp fch1 foff fchannel refdm period",
    "<q": "npuls",
    "<b": "signed",
    "text": "source_name rawdatafile",
    "": "FREQUENCY_START FREQUENCY_END HEADER_END",
}
_FORMATS = {key: form for form, keys in _KEYS.items() for key in keys.split()}
# The numbers of SIGPROC and of PRESTO. Only 9 differs: to SIGPROC it is Green Bank's 140-foot.
_TELESCOPES = {
    1: "Arecibo",
    2: "Ooty",
    3: "Nancay",
    4: "Parkes",
    5: "Jodrell",
    6: "GBT",
    7: "GMRT",
    8: "Effelsberg",
    9: "ATA",
    10: "SRT",
    11: "LOFAR",
    12: "VLA",
    20: "CHIME",
    21: "FAST",
    30: "MWA",
    64: "MeerKAT",
    65: "KAT-7",
    82: "eMerlin",
}


def recognises(start: bytes) -> bool:
    return start.startswith(MAGIC)


def read(path: Path) -> SearchFile:
    try:
        with path.open("rb") as file:
            header = _header(file)
            first_byte = file.tell()
        data_bytes = path.stat().st_size - first_byte
    except OSError as error:
        raise unreadable(path, error) from error
    except (ValueError, struct.error) as error:
        raise InputError(
            f"{path} does not have a valid SIGPROC header: {error}.",
            "It is cut short or damaged: copy it again from its source.",
        ) from error
    packing = _packing(path, header)
    frequencies_mhz = _frequencies_mhz(path, header, packing.nchan)
    nsamples = data_bytes // packing.nbytes
    day, fraction = divmod(header.get("tstart", 0.0), 1)
    notices = []
    if unknown := ", ".join(header["unknown"][:10]):
        notices.append(
            Notice(
                "unknown_header_keys",
                f"{path.name} has keys that are not SIGPROC's, and not used: {unknown}.",
            )
        )
    # To SIGPROC a flag of 1 means unsigned, and to PRESTO signed, so the samples decide.
    flagged = bool(header.get("signed"))
    if nsamples > 1 and (packing.nbits > 2 or flagged):
        spectra = samples.some_spectra(path, packing, np.array([first_byte]), nsamples)
        packing = samples.with_likelier_sign(packing, spectra)
    if packing.dtype.kind == "i" and not flagged:
        notices.append(samples.about_sign(path, packing))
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
        notices=tuple(notices),
        polarisations_named=packing.npol == 1,
        maybe_dedispersed=packing.nchan > 1 and header.get("refdm", 0.0) > 0,
    )


def _header(file: BinaryIO) -> dict[str, Any]:
    if file.read(len(MAGIC)) != MAGIC:
        raise ValueError("it does not begin with HEADER_START")
    header: dict[str, Any] = {"fchannel": [], "unknown": []}
    while (key := _string(file)) != "HEADER_END":
        if file.tell() > _MAX_HEADER_BYTES:
            raise ValueError("it does not end")
        if key not in _FORMATS:
            _skip_value(file, key)
            header["unknown"].append(key)
        elif _FORMATS[key] == "text":
            header[key] = _string(file)
        elif key == "fchannel":
            header[key].append(_number(file, "<d"))
        elif _FORMATS[key]:
            header[key] = _number(file, _FORMATS[key])
    return header


def _skip_value(file: BinaryIO, key: str) -> None:
    """Pass over a value of unknown length: as far as where a key follows, a known one if any."""
    start, ahead = file.tell(), file.read(2 * _MAX_STRING_BYTES)

    def text_at(place: int) -> str:
        length = int.from_bytes(ahead[place : place + 4], "little")
        text = ahead[place + 4 : place + 4 + length]
        return text.decode("latin-1") if len(text) == length else ""

    lengths = [4 + len(text_at(0)), 4, 8, 1, 2]
    known = [length for length in (0, *lengths) if text_at(length) in _FORMATS]
    likely = [length for length in lengths if _KEY.fullmatch(text_at(length))]
    if not (_KEY.fullmatch(key) and (known or likely)):
        raise ValueError(f"no key follows {key[:40]!r}")
    file.seek(start + (known or likely)[0])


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


def _packing(path: Path, header: dict[str, Any]) -> Packing:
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
    sign = "i" if header.get("signed", 0) < 0 and nbits >= 8 else "u"
    form = "<f4" if nbits == 32 else f"<{sign}{max(nbits // 8, 1)}"
    return Packing(nchan, npol, min(npol, 2), nbits, np.dtype(form), high_bits_first=False)


def _frequencies_mhz(path: Path, header: dict[str, Any], nchan: int) -> Floats:
    frequencies_mhz = np.array(header["fchannel"], float)
    if len(frequencies_mhz) != nchan:
        frequencies_mhz = header.get("fch1", 0.0) + header.get("foff", 0.0) * np.arange(nchan)
    recording.check_band(path, frequencies_mhz)
    return frequencies_mhz.astype(float)


def _observation(header: dict[str, Any], frequencies_mhz: Floats) -> Observation:
    nchan, first, last = len(frequencies_mhz), frequencies_mhz[0], frequencies_mhz[-1]
    width_mhz = (last - first) / (nchan - 1) if nchan > 1 else header.get("foff", 0.0)
    moved = header.get("barycentric") or header.get("pulsarcentric")
    return Observation(
        source=header.get("source_name", ""),
        telescope=_TELESCOPES.get(header.get("telescope_id", 0), ""),
        backend="SIGPROC",
        ra=_unpacked_angle(header.get("src_raj", 0.0)).lstrip("+"),
        dec=_unpacked_angle(header.get("src_dej", 0.0)),
        centre_mhz=float(first + last) / 2,
        bandwidth_mhz=float(width_mhz) * nchan,
        dm=header.get("refdm", 0.0),
        frame=Frame.OTHER if moved else Frame.TOPOCENTRIC,
    )


def _unpacked_angle(packed: float) -> str:
    """An angle that is stored as the number ddmmss.s."""
    digits = f"{packed if abs(packed) < 1e6 else 0:+011.3f}"
    return f"{digits[:3]}:{digits[3:5]}:{digits[5:]}"
