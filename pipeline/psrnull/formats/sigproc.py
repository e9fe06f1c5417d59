"""Read the headers of SIGPROC filterbank files and time series."""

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
from psrnull.formats.files import make_read_error
from psrnull.formats.recording import Packing, SearchFile
from psrnull.notices import Notice

MAGIC = b"\x0c\0\0\0HEADER_START"  # a file's first bytes: the length 12, and then the first key

# A longer text or a longer header than these is taken as damage.
_MAX_STRING_BYTES = 4096
_MAX_HEADER_BYTES = 2**22
_TIME_SERIES = 2  # the `data_type` of a time series
# What the name of a key looks like, whether it is known or not.
_PLAUSIBLE_KEY = re.compile(r"[A-Za-z][\w.-]{1,79}", re.ASCII)

# A header does not say how long its values are, so the keys are listed here by the `struct` format
# of their values. "text" marks a string, and "" a key without a value.
_KEYS_BY_FORMAT = {
    "<i": "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans "
    "nifs nbeams ibeam nbins",
    "<d": "az_start za_start src_raj src_dej tstart tsamp fch1 foff fchannel refdm period",
    "<q": "npuls",
    "<b": "signed",
    "text": "source_name rawdatafile",
    "": "FREQUENCY_START FREQUENCY_END HEADER_END",
}
_FORMAT_BY_KEY = {key: form for form, keys in _KEYS_BY_FORMAT.items() for key in keys.split()}
# The telescope for each `telescope_id`, in SIGPROC and in PRESTO. They differ only on 9, which to
# SIGPROC is Green Bank's 140-foot telescope.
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


def is_sigproc(start: bytes) -> bool:
    """Tell whether a file that begins with these bytes has a SIGPROC header."""
    return start.startswith(MAGIC)


def read_sigproc(path: Path) -> SearchFile:
    """Read the header of a filterbank or time series, whose data become a single row.

    A few spectra are read too, to check whether the samples are signed.

    Raises:
        InputError: If the file is unreadable, its header is damaged or impossible, or it holds
            another type of data.
    """
    try:
        with path.open("rb") as file:
            header = _read_header(file)
            first_byte = file.tell()
        data_bytes = path.stat().st_size - first_byte
    except OSError as error:
        raise make_read_error(path, error) from error
    except (ValueError, struct.error) as error:
        raise InputError(
            f"{path} does not have a valid SIGPROC header: {error}.",
            "It is cut short or damaged: copy it again from its source.",
        ) from error
    packing = _make_packing(path, header)
    frequencies_mhz = _compute_frequencies_mhz(path, header, packing.nchan)
    nsamples = data_bytes // packing.nbytes
    day, fraction = divmod(header.get("tstart", 0.0), 1)
    notices = []
    if header["unknown"]:
        unknown = ", ".join(header["unknown"][:10])
        notices.append(
            Notice(
                "unknown_header_keys",
                f"The header of {path.name} has keys that SIGPROC does not define, which psrnull "
                f"ignored: {unknown}.",
            )
        )
    # To SIGPROC a flag of 1 means unsigned, and to PRESTO signed, so the samples decide.
    has_sign_flag = bool(header.get("signed"))
    if nsamples > 1 and (packing.nbits > 2 or has_sign_flag):
        spectra = samples.read_trial_spectra(path, packing, np.array([first_byte]), nsamples)
        packing = samples.correct_sign(packing, spectra)
    if packing.dtype.kind == "i" and not has_sign_flag:
        notices.append(samples.warn_of_guessed_sign(path, packing))
    return SearchFile(
        path=path,
        observation=_make_observation(header, frequencies_mhz),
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


def _read_header(file: BinaryIO) -> dict[str, Any]:
    """Read a header's keys and values, and leave the file at the first byte of the data.

    Two values are lists: "fchannel" has the channel frequencies if the header lists them, and
    "unknown" has the keys that were skipped. A damaged header raises a ValueError.
    """
    if file.read(len(MAGIC)) != MAGIC:
        raise ValueError("it does not begin with HEADER_START")
    header: dict[str, Any] = {"fchannel": [], "unknown": []}
    while (key := _read_string(file)) != "HEADER_END":
        if file.tell() > _MAX_HEADER_BYTES:
            raise ValueError("it does not end")
        if key not in _FORMAT_BY_KEY:
            _skip_value(file, key)
            header["unknown"].append(key)
        elif _FORMAT_BY_KEY[key] == "text":
            header[key] = _read_string(file)
        elif key == "fchannel":
            header[key].append(_read_number(file, "<d"))
        elif _FORMAT_BY_KEY[key]:
            header[key] = _read_number(file, _FORMAT_BY_KEY[key])
    return header


def _skip_value(file: BinaryIO, key: str) -> None:
    """Move past the value of an unknown key, whose length the header does not give.

    Each usual length is tried. The first that a known key follows is taken, or else the first that
    anything like a key follows. If there is none, a ValueError is raised.
    """
    start = file.tell()
    ahead = file.read(2 * _MAX_STRING_BYTES)

    def decode_string_at(place: int) -> str:
        """Decode the string whose length is stored at this offset, or give "" if it cannot fit."""
        length = int.from_bytes(ahead[place : place + 4], "little")
        text = ahead[place + 4 : place + 4 + length]
        return text.decode("latin-1") if len(text) == length else ""

    # The value may be a string, or a number of 4, 8, 1 or 2 bytes.
    lengths = [4 + len(decode_string_at(0)), 4, 8, 1, 2]
    before_known_key = [n for n in (0, *lengths) if decode_string_at(n) in _FORMAT_BY_KEY]
    before_any_key = [n for n in lengths if _PLAUSIBLE_KEY.fullmatch(decode_string_at(n))]
    candidates = before_known_key + before_any_key
    if not (_PLAUSIBLE_KEY.fullmatch(key) and candidates):
        raise ValueError(f"no key follows {key[:40]!r}")
    file.seek(start + candidates[0])


def _read_number(file: BinaryIO, form: str) -> Any:
    """Read one number in the `struct` format `form`. NaN or an absurdly large value becomes 0."""
    content = file.read(struct.calcsize(form))
    if len(content) < struct.calcsize(form):
        raise ValueError("it is cut short")
    (value,) = struct.unpack(form, content)
    # Writers leave NaN in what they do not know. What is needed is checked where it is used.
    return value if math.isfinite(value) and abs(value) < 1e30 else 0


def _read_string(file: BinaryIO) -> str:
    """Read a header's string, which is stored as its length and then its characters."""
    length = _read_number(file, "<i")
    if not 0 <= length <= _MAX_STRING_BYTES:
        raise ValueError(f"it claims a text of {length} bytes")
    return file.read(length).partition(b"\0")[0].decode("ascii", "replace").strip()


def _make_packing(path: Path, header: dict[str, Any]) -> Packing:
    """Work out from the header how spectra are stored; refuse other data types and bad sizes."""
    kind = header.get("data_type", 1)
    if kind not in (0, 1, _TIME_SERIES):
        raise InputError(
            f"{path} has SIGPROC data type {kind}, neither a filterbank nor a time series.",
            "Give the filterbank file that it was made from.",
        )
    # A time series may keep the channel count of the filterbank that it came from.
    nchan = 1 if kind == _TIME_SERIES else header.get("nchans", len(header["fchannel"]))
    npol = header.get("nifs") or 1
    nbits = header.get("nbits", 0)
    recording.require_plausible_spectrum(path, nchan, npol, nbits)
    sign = "i" if header.get("signed", 0) < 0 and nbits >= 8 else "u"
    form = "<f4" if nbits == 32 else f"<{sign}{max(nbits // 8, 1)}"
    return Packing(
        nchan=nchan,
        npol=npol,
        summed=min(npol, 2),
        nbits=nbits,
        dtype=np.dtype(form),
        high_bits_first=False,
    )


def _compute_frequencies_mhz(path: Path, header: dict[str, Any], nchan: int) -> Floats:
    """Give the channel frequencies: those the header lists, or else steps of `foff` from `fch1`."""
    frequencies_mhz = np.array(header["fchannel"], float)
    if len(frequencies_mhz) != nchan:
        frequencies_mhz = header.get("fch1", 0.0) + header.get("foff", 0.0) * np.arange(nchan)
    recording.require_plausible_band(path, frequencies_mhz)
    return frequencies_mhz.astype(float)


def _make_observation(header: dict[str, Any], frequencies_mhz: Floats) -> Observation:
    """Gather the source, telescope and DM from the header, and the band from the channels."""
    nchan = len(frequencies_mhz)
    first, last = frequencies_mhz[0], frequencies_mhz[-1]
    width_mhz = (last - first) / (nchan - 1) if nchan > 1 else header.get("foff", 0.0)
    is_not_topocentric = header.get("barycentric") or header.get("pulsarcentric")
    return Observation(
        source=header.get("source_name", ""),
        telescope=_TELESCOPES.get(header.get("telescope_id", 0), ""),
        backend="SIGPROC",
        ra=_format_packed_angle(header.get("src_raj", 0.0)).lstrip("+"),
        dec=_format_packed_angle(header.get("src_dej", 0.0)),
        centre_mhz=float(first + last) / 2,
        bandwidth_mhz=float(width_mhz) * nchan,
        dm=header.get("refdm", 0.0),
        frame=Frame.OTHER if is_not_topocentric else Frame.TOPOCENTRIC,
    )


def _format_packed_angle(packed: float) -> str:
    """Format an angle that is stored as the number ddmmss.s as "+dd:mm:ss.sss"; 0 if too large."""
    angle = packed if abs(packed) < 1e6 else 0
    digits = f"{angle:+011.3f}"
    return f"{digits[:3]}:{digits[3:5]}:{digits[5:]}"
