"""Write fold-mode PSRFITS a few subintegrations at a time.

astropy only formats the cards: its HDUs hold a whole table, and take longer to make than a short
archive takes to write.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from psrnull._common import atomic
from psrnull._common.arrays import Floats
from psrnull.formats.archive import (
    MJD_ZERO,
    POLARISATIONS,
    SECONDS_PER_DAY,
    Dispersion,
    Observation,
)

_FITS_BLOCK = 2880
_SAMPLES_AT_ONCE = 2**17
_FULL_SCALE = 32750
_POL_TYPES = {"Intensity": "INTEN", "PPQQ": "AABB", "Coherence": "AABBCRCI", "Stokes": "IQUV"}
# Those of an observation's `instrument` that are not keywords of the primary header.
_IN_HISTORY = ("SCALE", "CAL_MTHD", "CAL_FILE", "PR_CORR", "FD_CORR", "BE_CORR")
_CODES = {"i1": "L", "i2": "I", "i4": "J", "f4": "E", "f8": "D"}  # from numpy's to FITS's
_UNITS = {"TSUBINT": "s", "OFFS_SUB": "s", "PERIOD": "s", "DAT_FREQ": "MHz"}

Cards = Mapping[str, Any]  # keyword: value, or (value, comment)
Columns = Mapping[str, NDArray[Any]]  # of doubles or booleans


@dataclass(frozen=True)
class Subint:
    """One subintegration."""

    epoch_s: float  # since the day given to `write_psrfits` began; the same in all if unknown
    period_s: float
    duration_s: float
    weights: Floats  # (channel,)
    profiles: Floats  # (channel, bin), or (pol, channel, bin)


class Subints(NamedTuple):
    """The fields of `Subint`, each with a first axis for the subintegrations."""

    epoch_s: Floats
    period_s: Floats
    duration_s: Floats
    weights: Floats
    profiles: Floats


def printable(text: str) -> str:
    """Text as FITS allows it: printable ASCII."""
    return "".join(c if " " <= c <= "~" else "?" for c in text)


def write_psrfits(
    path: Path,
    observation: Observation,
    day: int,
    frequencies_mhz: Floats,
    subints: Iterable[Subint] | Subints,
    *,
    command: str,
    dispersion: Dispersion = Dispersion.REMOVED,
    polarisation: str = "Intensity",
    cards: Cards | None = None,
    tables: Mapping[str, Columns] | None = None,
) -> int:
    """Write an archive atomically, and return its number of subintegrations.

    `subints` must hold at least one. `cards` join the primary header, and `tables` follow SUBINT.
    """
    blocks = _in_blocks(subints)
    opening = next(blocks)
    first = Subint(*(field[0] for field in opening))
    nchan, nbin = first.profiles.shape[-2:]
    rows = np.zeros(opening.epoch_s.size, _subint_row(POLARISATIONS[polarisation], nchan, nbin))
    rows["DAT_FREQ"] = frequencies_mhz
    header = _table_cards("SUBINT", rows[:0]) | _subint_cards(observation, first, polarisation)
    primary = _primary_cards(observation, day, first.epoch_s, nchan) | dict(cards or {})
    history = _history(observation, first, polarisation, dispersion, command)

    with atomic.replacing(path) as partial, partial.open("wb") as file:
        file.write(_header(primary) + _table("HISTORY", history))
        header_start = file.tell()
        file.write(_header(header))
        for block in chain([opening], blocks):
            _pack(packed := rows[: block.epoch_s.size], block, first.epoch_s)
            file.write(packed.tobytes())
            header["NAXIS2"] += packed.size
        file.write(bytes(-file.tell() % _FITS_BLOCK))
        file.writelines(_table(name, _as_rows(columns)) for name, columns in (tables or {}).items())
        file.seek(header_start)
        file.write(_header(header))
    return int(header["NAXIS2"])


def _in_blocks(subints: Iterable[Subint] | Subints) -> Iterator[Subints]:
    if isinstance(subints, Subints):
        size = max(_SAMPLES_AT_ONCE // subints.profiles[0].size, 1)
        for start in range(0, subints.epoch_s.size, size):
            yield Subints(*(field[start : start + size] for field in subints))
        return
    stream = iter(subints)
    for first in stream:
        block = [first, *islice(stream, max(_SAMPLES_AT_ONCE // first.profiles.size - 1, 0))]
        fields = ([getattr(subint, name) for subint in block] for name in Subints._fields)
        # One subintegration may be large, and is not copied.
        yield Subints(*(np.array(f) if len(f) > 1 else np.asarray(f[0])[None] for f in fields))


def _pack(rows: NDArray[Any], subints: Subints, start_s: float) -> None:
    profiles = subints.profiles.reshape(-1, subints.profiles.shape[-1])
    low, high = profiles.min(axis=1), profiles.max(axis=1)
    offset = ((low + high) / 2).astype(np.float32)
    reach = np.maximum(high - offset, offset - low)
    scale = np.where(reach > 0, reach / _FULL_SCALE, 1).astype(np.float32)
    levels = profiles - offset[:, None]
    levels /= scale[:, None]
    columns = {
        "TSUBINT": subints.duration_s,
        "OFFS_SUB": subints.epoch_s - start_s,
        "PERIOD": subints.period_s,
        "DAT_WTS": subints.weights,
        "DAT_OFFS": offset,
        "DAT_SCL": scale,
        "DATA": np.rint(levels, out=levels),
    }
    for name, values in columns.items():
        rows[name] = np.reshape(values, rows[name].shape)


def _as_rows(columns: Columns) -> NDArray[Any]:
    stored = [
        np.where(values, ord("T"), ord("F")).astype("i1")
        if values.dtype == bool
        else values.astype(">f8")
        for values in columns.values()
    ]
    return np.rec.fromarrays(stored, formats=[values.dtype for values in stored], names=[*columns])


def _table(name: str, rows: NDArray[Any]) -> bytes:
    return _header(_table_cards(name, rows)) + rows.tobytes() + bytes(-rows.nbytes % _FITS_BLOCK)


def _table_cards(name: str, rows: NDArray[Any]) -> dict[str, Any]:
    names = rows.dtype.names or ()
    cards = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": rows.itemsize}
    cards |= {"NAXIS2": rows.size, "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(names)}
    for number, column in enumerate(names, 1):
        cell = rows.dtype[column]
        code = "A" if cell.kind == "S" else _CODES[cell.base.str[1:]]
        cards[f"TTYPE{number}"] = column
        cards[f"TFORM{number}"] = f"{cell.itemsize if code == 'A' else math.prod(cell.shape)}{code}"
        if column in _UNITS:
            cards[f"TUNIT{number}"] = _UNITS[column]
        if cell.ndim > 1:
            cards[f"TDIM{number}"] = f"({','.join(map(str, cell.shape[::-1]))})"
    return cards | {"EXTNAME": name}


def _header(cards: Cards) -> bytes:
    images = (_card(key, *v) if isinstance(v, tuple) else _card(key, v) for key, v in cards.items())
    text = "".join(images) + "END"
    return (text + " " * (-len(text) % _FITS_BLOCK)).encode()


@lru_cache(maxsize=1000, typed=True)  # a run's archives, three for each scan, share most cards
def _card(keyword: str, value: Any, comment: str = "") -> str:
    stored = printable(value) if isinstance(value, str) else value
    return str(fits.Card(keyword, stored, comment).image)


def _subint_row(npol: int, nchan: int, nbin: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("TSUBINT", ">f8"),
            ("OFFS_SUB", ">f8"),
            ("PERIOD", ">f8"),
            ("DAT_FREQ", ">f8", (nchan,)),
            ("DAT_WTS", ">f4", (nchan,)),
            ("DAT_OFFS", ">f4", (npol * nchan,)),
            ("DAT_SCL", ">f4", (npol * nchan,)),
            ("DATA", ">i2", (npol, nchan, nbin)),
        ]
    )


def _subint_cards(observation: Observation, first: Subint, polarisation: str) -> dict[str, Any]:
    nchan, nbin = first.profiles.shape[-2:]
    return {
        "EPOCHS": "VALID",
        "INT_TYPE": "TIME",
        "INT_UNIT": "SEC",
        "SCALE": dict(observation.instrument).get("SCALE", "FluxDen"),
        "POL_TYPE": _POL_TYPES[polarisation],
        "NPOL": POLARISATIONS[polarisation],
        "TBIN": float(first.period_s / nbin),
        "NBIN": nbin,
        "NBITS": 1,
        "NCHAN": nchan,
        "CHAN_BW": float(observation.bandwidth_mhz / nchan),
        "REFFREQ": float(observation.centre_mhz),
        "DM": float(observation.dm),
        "RM": float(observation.rm),
        "NSBLK": 1,
    }


def _primary_cards(
    observation: Observation, day: int, start_s: float, nchan: int
) -> dict[str, Any]:
    extra_days, seconds = divmod(float(start_s), SECONDS_PER_DAY)
    day += int(extra_days)
    cards = {
        "SIMPLE": (True, "conforms to FITS standard"),
        "BITPIX": (8, "array data type"),
        "NAXIS": (0, "number of array dimensions"),
        "EXTEND": True,
        "HDRVER": "6.9",
        "FITSTYPE": "PSRFITS",
        "LONGSTRN": "OGIP 1.0",
        "TELESCOP": (observation.telescope or "unknown")[:32],
        "FRONTEND": "unknown",
        "FD_POLN": "CIRC" if observation.circular_feed else "LIN",
        "BACKEND": (observation.backend or "unknown")[:32],
        "OBS_MODE": "PSR",
        "OBSFREQ": float(observation.centre_mhz),
        "OBSBW": float(observation.bandwidth_mhz),
        "OBSNCHAN": nchan,
        "SRC_NAME": (observation.source or "unknown")[:32],
        "COORD_MD": "J2000",
        "EQUINOX": 2000.0,
        "RA": (observation.ra or "00:00:00.000")[:32],
        "DEC": (observation.dec or "+00:00:00.000")[:32],
        "STT_IMJD": int(day),
        "STT_SMJD": math.floor(seconds),
        "STT_OFFS": seconds % 1,
    }
    cards |= {key: value for key, value in observation.instrument if key not in _IN_HISTORY}
    cards["DATE-OBS"] = (MJD_ZERO + timedelta(days=day, seconds=math.floor(seconds))).isoformat()
    if any(observation.site_m):
        cards.update(zip(("ANT_X", "ANT_Y", "ANT_Z"), observation.site_m, strict=True))
    return cards


def _history(
    observation: Observation, first: Subint, polarisation: str, dispersion: Dispersion, command: str
) -> NDArray[Any]:
    """The processing history, which alone holds the flag for dedispersed data."""
    nchan, nbin = first.profiles.shape[-2:]
    fields = {
        "DATE_PRO": ("S24", "UNSETTUNSET"),
        "PROC_CMD": ("S256", printable(f"{command} {observation.frame}".rstrip())),
        "SCALE": ("S8", "FluxDen"),
        "POL_TYPE": ("S8", _POL_TYPES[polarisation]),
        "NSUB": (">i4", 0),
        "NPOL": (">i2", POLARISATIONS[polarisation]),
        "NBIN": (">i4", nbin),
        "NBIN_PRD": (">i4", nbin),
        "TBIN": (">f8", first.period_s / nbin),
        "CTR_FREQ": (">f8", observation.centre_mhz),
        "NCHAN": (">i4", nchan),
        "CHAN_BW": (">f8", observation.bandwidth_mhz / nchan),
        "REF_FREQ": (">f8", observation.centre_mhz),
        "DM": (">f8", observation.dm),
        "RM": (">f8", observation.rm),
        "PR_CORR": (">i2", 0),
        "FD_CORR": (">i2", 0),
        "BE_CORR": (">i2", 0),
        "RM_CORR": (">i2", int(observation.derotated)),
        "DDS_MTHD": ("S32", "NONE"),
        "SC_MTHD": ("S32", "NONE"),
        "CAL_MTHD": ("S32", "Other" if observation.calibrated else "NONE"),
        "CAL_FILE": ("S256", "NONE"),
        "RFI_MTHD": ("S32", "NONE"),
    }
    known = {k: printable(v) if isinstance(v, str) else v for k, v in observation.instrument}
    values = [known.get(name, value) for name, (_, value) in fields.items()]
    row = [*((name, kind) for name, (kind, _) in fields.items()), ("DEDISP", ">i2")]
    # The first row is the state at folding, and the last the state now.
    states = dispersion.pulses_aligned, dispersion.phases_aligned
    return np.array([(*values, dedispersed) for dedispersed in states], row)
