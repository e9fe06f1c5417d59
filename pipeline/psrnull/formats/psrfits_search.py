"""Search-mode PSRFITS."""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from psrnull._common.arrays import Floats, Ints
from psrnull.errors import InputError
from psrnull.formats import recording, samples
from psrnull.formats.archive import Observation, channel_centres_mhz, damaged
from psrnull.formats.fitsfile import RowTable, number, open_fits, text
from psrnull.formats.recording import Calibration, Packing, SearchFile

# These keep total power unsigned whatever SIGNINT says; only their cross terms are signed.
_GUPPI_FAMILY = ("GUPPI", "PUPPI", "VEGAS")
_TWO_FEEDS = ("AABB", "XXYY", "LLRR")
_INTENSITY_FIRST = ("IQUV", "STOKE")
# OFFS_SUB is rounded, in some files to single precision.
_ROW_TOLERANCE = 0.02


def read(path: Path) -> SearchFile:
    with open_fits(path) as hdus:
        primary = hdus[0].header
        if not text(primary, "OBS_MODE").upper().startswith(("SEARCH", "SRCH")):
            raise InputError(
                f"{path} is not search-mode data: its OBS_MODE is {text(primary, 'OBS_MODE')!r}.",
                "An archive that is already folded goes straight to `psrnull run`.",
            )
        if "SUBINT" not in hdus:
            raise damaged(path, "it has no SUBINT table")
        return _describe(primary, hdus["SUBINT"].header, RowTable.locate(path, hdus["SUBINT"]))


def _describe(primary: fits.Header, header: fits.Header, table: RowTable) -> SearchFile:
    path = table.path
    if table.nrows < 1 or "DATA" not in table:
        raise InputError(f"{path} holds no data.", "Check that the recording succeeded.")
    assert table.row.fields is not None and table.row.names is not None
    zero = -number(header, f"TZERO{table.row.names.index('DATA') + 1}")
    packing = _packing(primary, header, table, shifted=bool(zero))
    row_samples, sample_s = int(number(header, "NSBLK")), number(header, "TBIN")
    if row_samples < 1 or row_samples * packing.nbytes != table.row["DATA"].itemsize:
        raise recording.impossible(path, f"{row_samples} spectra a row, which its rows do not hold")
    if sample_s <= 0:
        raise recording.impossible(path, "no sampling time")
    offset_s, assumed_s, starts = _row_times(header, table, row_samples, sample_s)
    stops = starts + row_samples
    if 0 < (padding := table.nrows * row_samples - number(header, "NSTOT")) < row_samples:
        stops[-1] -= int(padding)
    observation, frequencies_mhz = _band(primary, header, table, packing.nchan)
    scan_start_s = number(primary, "STT_SMJD") + number(primary, "STT_OFFS")
    offsets = (
        table.start + table.row.fields["DATA"][1] + np.arange(table.nrows) * table.row.itemsize
    )
    spectra = samples.some_spectra(path, packing, offsets, row_samples)
    if packing.nbits == 16 and table.row["DATA"].base.itemsize == 1:
        packing = samples.with_likelier_byte_order(packing, spectra)
    stated = packing
    if packing.nbits > 2 and not zero:
        packing = samples.with_likelier_sign(packing, spectra)
    state = text(header, "POL_TYPE").upper()
    return SearchFile(
        path=path,
        observation=observation,
        day=int(number(primary, "STT_IMJD")),
        scan_start_s=scan_start_s,
        start_s=scan_start_s + offset_s,
        sample_s=sample_s,
        nsamples=int(stops[-1]),
        frequencies_mhz=frequencies_mhz,
        packing=packing,
        row_starts=starts,
        row_stops=stops,
        row_offsets=offsets,
        # Some writers give ZERO_OFF a minus sign, which DSPSR and PRESTO drop.
        calibrate=partial(_calibration, table, zero + abs(number(header, "ZERO_OFF"))),
        notices=() if packing == stated else (samples.about_sign(path, packing),),
        polarisations_named=packing.npol == 1 or state.startswith(_TWO_FEEDS + _INTENSITY_FIRST),
        assumed_offset_s=assumed_s,
    )


def _packing(primary: fits.Header, header: fits.Header, table: RowTable, shifted: bool) -> Packing:
    """As the header has it. In a column that TZERO has `shifted`, FITS fixes the sign."""
    nchan, npol, nbits = (int(number(header, key)) for key in ("NCHAN", "NPOL", "NBITS"))
    dtype = table.row["DATA"].base
    nbits = abs(nbits)
    recording.check_spectrum(table.path, nchan, npol, nbits)
    if nbits <= 8 or (nbits == 16 and dtype.itemsize == 1):
        guppi = text(primary, "BACKEND").upper() in _GUPPI_FAMILY
        sign = "i" if number(header, "SIGNINT") and not guppi else "u"
        dtype = np.dtype(f"<{sign}{max(nbits // 8, 1)}")
    elif dtype.itemsize * 8 != nbits or dtype.kind not in "if":
        raise recording.impossible(table.path, f"{nbits}-bit values, which its DATA column is not")
    elif dtype.kind == "i" and number(header, "SIGNINT", 1) == 0 and not shifted:
        dtype = np.dtype(f">u{dtype.itemsize}")
    state = text(header, "POL_TYPE").upper()
    # Unnamed, two are taken for feeds and four for Stokes parameters, as PSRCHIVE takes them.
    two_feeds = state.startswith(_TWO_FEEDS) or (
        npol == 2 and not state.startswith(_INTENSITY_FIRST)
    )
    summed = min(npol, 2) if two_feeds else 1
    for name in ("DAT_FREQ", "DAT_WTS", "DAT_SCL", "DAT_OFFS"):
        if name in table and (table.length(name) % nchan or table.row[name].base.kind != "f"):
            raise recording.impossible(table.path, f"{nchan} channels, which {name} does not hold")
    return Packing(nchan, npol, summed, nbits, dtype, high_bits_first=True)


def _row_times(
    header: fits.Header, table: RowTable, row_samples: int, sample_s: float
) -> tuple[float, float, Ints]:
    """The file's start in its scan, how much of that rests on NSUBOFFS, and each row's start."""
    row_s = row_samples * sample_s
    earlier_rows = number(header, "NSUBOFFS")
    middles = table.column("OFFS_SUB")[:, 0] / row_s if "OFFS_SUB" in table else np.zeros(1)
    if not middles.any() or (len(middles) > 1 and (middles == middles[0]).all()):
        return earlier_rows * row_s, earlier_rows * row_s, np.arange(table.nrows) * row_samples
    steps = _snapped(np.diff(middles.astype(float)), _ROW_TOLERANCE)
    if not ((steps >= 1).all() and steps.sum() * row_samples < 2**53):
        raise recording.impossible(table.path, "rows (OFFS_SUB) that overlap or run backwards")
    starts = np.concatenate([[0], np.cumsum(np.rint(steps * row_samples))]).astype(np.int64)
    first = float(middles[0])
    # OFFS_SUB should be the row's middle, but some writers give its start.
    rounding = 1e-6 + 2e-7 * abs(first)
    if min(abs(first), abs(first - earlier_rows)) > rounding:
        first -= 0.5
    first = float(_snapped(np.array(first), rounding))
    # Some start it again in each file of a scan.
    assumed = earlier_rows if first < earlier_rows - 0.5 else 0.0
    return (first + assumed) * row_s, assumed * row_s, starts


def _snapped(rows: Floats, tolerance: float) -> Floats:
    return np.where(np.abs(rows - np.rint(rows)) < tolerance, np.rint(rows), rows)


def _band(
    primary: fits.Header, header: fits.Header, table: RowTable, nchan: int
) -> tuple[Observation, Floats]:
    observation = Observation(
        source=text(primary, "SRC_NAME"),
        telescope=text(primary, "TELESCOP"),
        backend=text(primary, "BACKEND"),
        ra=text(primary, "RA"),
        dec=text(primary, "DEC"),
        centre_mhz=number(primary, "OBSFREQ"),
        bandwidth_mhz=number(header, "CHAN_BW") * nchan or number(primary, "OBSBW"),
        dm=number(header, "DM") or number(primary, "CHAN_DM"),
        site_m=tuple(number(primary, f"ANT_{axis}") for axis in "XYZ"),
    )
    frequencies_mhz = channel_centres_mhz(observation, nchan)
    if "DAT_FREQ" in table and (listed := table.cell(0, "DAT_FREQ", nchan)).any():
        frequencies_mhz = listed.astype(float)
    recording.check_band(table.path, frequencies_mhz)
    first, last = float(frequencies_mhz[0]), float(frequencies_mhz[-1])
    width_mhz = (last - first) / (nchan - 1) if nchan > 1 else observation.bandwidth_mhz
    # GUPPI's channels lie half a channel from the nominal centre, which DSPSR refers times to.
    nominal = abs(observation.centre_mhz - (first + last) / 2) <= abs(width_mhz) and nchan > 1
    centre_mhz = observation.centre_mhz if nominal else (first + last) / 2
    band = replace(observation, centre_mhz=centre_mhz, bandwidth_mhz=width_mhz * nchan)
    return band, frequencies_mhz


def _calibration(table: RowTable, zero: float, packing: Packing, row: int) -> Calibration:
    count = packing.summed * packing.nchan
    cells = tuple(
        table.cell(row, name, min(table.length(name), count)).astype(np.float32).tobytes()
        if name in table
        else b""
        for name in ("DAT_SCL", "DAT_OFFS", "DAT_WTS")
    )
    return _decode_calibration(cells, packing, zero)


@lru_cache(maxsize=1)  # most files repeat the same values in every row
def _decode_calibration(cells: tuple[bytes, ...], packing: Packing, zero: float) -> Calibration:
    def values(cell: bytes, default: float) -> Floats:
        """A cell by polarisation. One with a single value a channel serves them all."""
        shape = (packing.summed, packing.nchan)
        return (
            np.resize(np.frombuffer(cell, np.float32), shape) if cell else np.full(shape, default)
        )

    scale, offset, weights = values(cells[0], 1), values(cells[1], 0), values(cells[2], 1)[0]
    usable = (np.isfinite(scale) & np.isfinite(offset)).all(axis=0) & np.isfinite(weights)
    scale = np.where(usable & (scale != 0), scale, 1).astype(float)
    return Calibration(
        scale,
        np.where(usable, offset, 0) - zero * scale,
        np.where(usable & (weights > 0), weights, 0),
    )
