"""Write fold-mode PSRFITS a subintegration at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from io import BytesIO
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from psrnull._common import atomic
from psrnull._common.arrays import Floats
from psrnull.formats.archive import (
    MJD_ZERO,
    POLARISATIONS,
    SECONDS_PER_DAY,
    Dispersion,
    Observation,
)

_BLOCK = 2880
_BYTES_AT_ONCE = 2**18
_FULL_SCALE = 32750
_POL_TYPES = {"Intensity": "INTEN", "PPQQ": "AABB", "Coherence": "AABBCRCI", "Stokes": "IQUV"}
# Those of an observation's `instrument` that are not keywords of the primary header.
_IN_HISTORY = ("SCALE", "CAL_MTHD", "CAL_FILE", "PR_CORR", "FD_CORR", "BE_CORR")

Cards = Mapping[str, tuple[Any, str]]  # keyword: (value, comment)


@dataclass(frozen=True)
class Subint:
    """One subintegration."""

    epoch_s: float  # since the day given to `write_psrfits` began; the same in all if unknown
    period_s: float
    duration_s: float
    weights: Floats  # (channel,)
    profiles: Floats  # (channel, bin), or (pol, channel, bin)


def printable(text: str) -> str:
    """Text as FITS allows it: printable ASCII."""
    return "".join(c if " " <= c <= "~" else "?" for c in text)


def write_psrfits(
    path: Path,
    observation: Observation,
    day: int,
    frequencies_mhz: Floats,
    subints: Iterable[Subint],
    *,
    command: str,
    dispersion: Dispersion = Dispersion.REMOVED,
    polarisation: str = "Intensity",
    cards: Cards | None = None,
    tables: Sequence[fits.BinTableHDU] = (),
) -> int:
    """Write an archive atomically, and return its number of subintegrations.

    `subints` must hold at least one. `cards` join the primary header, and `tables` follow SUBINT.
    """
    stream: Iterator[Subint] = iter(subints)
    first = next(stream)
    nchan, nbin = first.profiles.shape[-2:]
    columns = _subint_columns(POLARISATIONS[polarisation], nchan, nbin)
    row = _row_type(columns)
    rows = np.zeros(max(_BYTES_AT_ONCE // row.itemsize, 1), row)
    rows["DAT_FREQ"] = frequencies_mhz
    header = _subint_header(columns, observation, first, polarisation)
    primary = _primary(observation, day, first.epoch_s, nchan, cards or {})
    history = _history(observation, first, polarisation, dispersion, command)

    with atomic.replacing(path) as partial, partial.open("wb") as file:
        file.write(_serialise([primary]) + history)
        header_start = file.tell()
        file.write(header.tostring().encode())
        stream = chain([first], stream)
        while block := list(islice(stream, rows.size)):
            _pack(rows[: len(block)], block, first.epoch_s)
            file.write(rows[: len(block)].tobytes())
            header["NAXIS2"] += len(block)
        file.write(bytes(-file.tell() % _BLOCK))
        if tables:
            file.write(_serialise([fits.PrimaryHDU(), *tables])[_BLOCK:])
        file.seek(header_start)
        file.write(header.tostring().encode())
    return int(header["NAXIS2"])


def _instrument(observation: Observation) -> dict[str, str | float]:
    return {k: printable(v) if isinstance(v, str) else v for k, v in observation.instrument}


def _row_type(columns: Sequence[fits.Column]) -> np.dtype[Any]:
    return np.dtype([(c.name, c.format.recformat) for c in columns]).newbyteorder(">")


def _table_header(name: str, columns: Sequence[fits.Column], nrows: int) -> fits.Header:
    """astropy's own would import astropy.table, which takes a tenth of a fold's time."""
    header = fits.Header({"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2})
    header.update(NAXIS1=_row_type(columns).itemsize, NAXIS2=nrows, PCOUNT=0, GCOUNT=1)
    header["TFIELDS"] = len(columns)
    for number, c in enumerate(columns, 1):
        cards = {"TTYPE": c.name, "TFORM": str(c.format), "TUNIT": c.unit, "TDIM": c.dim}
        header.extend([(f"{key}{number}", value) for key, value in cards.items() if value])
    header["EXTNAME"] = name
    return header


def _serialise(hdus: list[Any]) -> bytes:
    buffer = BytesIO()
    fits.HDUList(hdus).writeto(buffer)
    return buffer.getvalue()


def _pack(rows: Any, subints: Sequence[Subint], start_s: float) -> None:
    parts = [subint.profiles.reshape(-1, subint.profiles.shape[-1]) for subint in subints]
    profiles = parts[0] if len(parts) == 1 else np.concatenate(parts)
    low, high = profiles.min(axis=1), profiles.max(axis=1)
    offset = ((low + high) / 2).astype(np.float32)
    reach = np.maximum(high - offset, offset - low)
    scale = np.where(reach > 0, reach / _FULL_SCALE, 1).astype(np.float32)
    levels = profiles - offset[:, None]
    levels /= scale[:, None]
    columns = {
        "TSUBINT": [subint.duration_s for subint in subints],
        "OFFS_SUB": [subint.epoch_s - start_s for subint in subints],
        "PERIOD": [subint.period_s for subint in subints],
        "DAT_WTS": [subint.weights for subint in subints],
        "DAT_OFFS": offset,
        "DAT_SCL": scale,
        "DATA": np.rint(levels, out=levels),
    }
    for name, values in columns.items():
        rows[name] = np.reshape(values, rows[name].shape)


@cache  # astropy's columns are slow to make, and a run writes three archives for each scan
def _subint_columns(npol: int, nchan: int, nbin: int) -> list[fits.Column]:
    return [
        fits.Column("TSUBINT", "1D", unit="s"),
        fits.Column("OFFS_SUB", "1D", unit="s"),
        fits.Column("PERIOD", "1D", unit="s"),
        fits.Column("DAT_FREQ", f"{nchan}D", unit="MHz"),
        fits.Column("DAT_WTS", f"{nchan}E"),
        fits.Column("DAT_OFFS", f"{npol * nchan}E"),
        fits.Column("DAT_SCL", f"{npol * nchan}E"),
        fits.Column("DATA", f"{npol * nchan * nbin}I", dim=f"({nbin},{nchan},{npol})"),
    ]


def _subint_header(
    columns: list[fits.Column], observation: Observation, first: Subint, polarisation: str
) -> fits.Header:
    nchan, nbin = first.profiles.shape[-2:]
    header = _table_header("SUBINT", columns, nrows=0)
    header.update(
        EPOCHS="VALID",
        INT_TYPE="TIME",
        INT_UNIT="SEC",
        SCALE=_instrument(observation).get("SCALE", "FluxDen"),
        POL_TYPE=_POL_TYPES[polarisation],
        NPOL=POLARISATIONS[polarisation],
        TBIN=float(first.period_s / nbin),
        NBIN=nbin,
        NBITS=1,
        NCHAN=nchan,
        CHAN_BW=float(observation.bandwidth_mhz / nchan),
        REFFREQ=float(observation.centre_mhz),
        DM=float(observation.dm),
        RM=float(observation.rm),
        NSBLK=1,
    )
    return header


def _primary(
    observation: Observation, day: int, start_s: float, nchan: int, cards: Cards
) -> fits.PrimaryHDU:
    extra_days, seconds = divmod(float(start_s), SECONDS_PER_DAY)
    day += int(extra_days)
    hdu = fits.PrimaryHDU()
    hdu.header.update(
        EXTEND=True,
        HDRVER="6.9",
        FITSTYPE="PSRFITS",
        LONGSTRN="OGIP 1.0",
        TELESCOP=printable(observation.telescope or "unknown")[:32],
        FRONTEND="unknown",
        FD_POLN="CIRC" if observation.circular_feed else "LIN",
        BACKEND=printable(observation.backend or "unknown")[:32],
        OBS_MODE="PSR",
        OBSFREQ=float(observation.centre_mhz),
        OBSBW=float(observation.bandwidth_mhz),
        OBSNCHAN=nchan,
        SRC_NAME=printable(observation.source or "unknown")[:32],
        COORD_MD="J2000",
        EQUINOX=2000.0,
        RA=printable(observation.ra or "00:00:00.000")[:32],
        DEC=printable(observation.dec or "+00:00:00.000")[:32],
        STT_IMJD=int(day),
        STT_SMJD=math.floor(seconds),
        STT_OFFS=seconds % 1,
    )
    hdu.header.update({k: v for k, v in _instrument(observation).items() if k not in _IN_HISTORY})
    start = MJD_ZERO + timedelta(days=day, seconds=math.floor(seconds))
    hdu.header["DATE-OBS"] = start.isoformat()
    if any(observation.site_m):
        hdu.header.update(zip(("ANT_X", "ANT_Y", "ANT_Z"), observation.site_m, strict=True))
    for key, (value, comment) in cards.items():
        hdu.header[key] = (printable(value) if isinstance(value, str) else value, comment)
    return hdu


def _history(
    observation: Observation, first: Subint, polarisation: str, dispersion: Dispersion, command: str
) -> bytes:
    """The processing history, which alone holds the flag for dedispersed data."""
    nchan, nbin = first.profiles.shape[-2:]
    fields = {
        "DATE_PRO": ("24A", "UNSETTUNSET"),
        "PROC_CMD": ("256A", printable(f"{command} {observation.frame}".rstrip())),
        "SCALE": ("8A", "FluxDen"),
        "POL_TYPE": ("8A", _POL_TYPES[polarisation]),
        "NSUB": ("1J", 0),
        "NPOL": ("1I", POLARISATIONS[polarisation]),
        "NBIN": ("1J", nbin),
        "NBIN_PRD": ("1J", nbin),
        "TBIN": ("1D", first.period_s / nbin),
        "CTR_FREQ": ("1D", observation.centre_mhz),
        "NCHAN": ("1J", nchan),
        "CHAN_BW": ("1D", observation.bandwidth_mhz / nchan),
        "REF_FREQ": ("1D", observation.centre_mhz),
        "DM": ("1D", observation.dm),
        "RM": ("1D", observation.rm),
        "PR_CORR": ("1I", 0),
        "FD_CORR": ("1I", 0),
        "BE_CORR": ("1I", 0),
        "RM_CORR": ("1I", int(observation.derotated)),
        "DDS_MTHD": ("32A", "NONE"),
        "SC_MTHD": ("32A", "NONE"),
        "CAL_MTHD": ("32A", "Other" if observation.calibrated else "NONE"),
        "CAL_FILE": ("256A", "NONE"),
        "RFI_MTHD": ("32A", "NONE"),
    }
    header, row = _history_layout(tuple((name, form) for name, (form, _) in fields.items()))
    known = _instrument(observation)
    values = [known.get(name, value) for name, (_, value) in fields.items()]
    # The first row is the state at folding, and the last the state now.
    states = dispersion.pulses_aligned, dispersion.phases_aligned
    rows = np.array([(*values, dedispersed) for dedispersed in states], row)
    content = header + rows.tobytes()
    return content + bytes(-len(content) % _BLOCK)


@cache
def _history_layout(forms: tuple[tuple[str, str], ...]) -> tuple[bytes, np.dtype[Any]]:
    """The header of its two rows, and their type."""
    columns = [fits.Column(name, form) for name, form in (*forms, ("DEDISP", "1I"))]
    return _table_header("HISTORY", columns, 2).tostring().encode(), _row_type(columns)
