"""Read the headers and the calibration of search-mode PSRFITS, which holds unfolded spectra."""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from psrnull._common.arrays import Floats, Ints
from psrnull.errors import InputError
from psrnull.formats import recording, samples
from psrnull.formats.archive import Observation, compute_channel_centres_mhz, make_damage_error
from psrnull.formats.fitsfile import RowTable, open_fits, read_number, read_string
from psrnull.formats.recording import Calibration, Packing, SearchFile

# These backends keep total power unsigned whatever SIGNINT says; only their cross terms are signed.
_GUPPI_FAMILY = ("GUPPI", "PUPPI", "VEGAS")
# How POL_TYPE begins if total intensity is the sum of the first two polarisations.
_TWO_FEEDS = ("AABB", "XXYY", "LLRR")
# How POL_TYPE begins if total intensity is the first polarisation.
_INTENSITY_FIRST = ("IQUV", "STOKE")
# A step in OFFS_SUB this close to a whole number of rows is taken as that number, because the
# column is rounded, in some files to single precision.
_ROW_TOLERANCE = 0.02


def read_psrfits_search(path: Path) -> SearchFile:
    """Read the headers of a search-mode PSRFITS file, and find the time and place of each row.

    A few spectra are read too, to check the sign and the byte order of the samples.

    Raises:
        InputError: If the file is not search-mode data, is damaged, or has an impossible header.
    """
    with open_fits(path) as hdus:
        primary = hdus[0].header
        obs_mode = read_string(primary, "OBS_MODE")
        if not obs_mode.upper().startswith(("SEARCH", "SRCH")):
            raise InputError(
                f"{path} is not search-mode data: its OBS_MODE is {obs_mode!r}.",
                "If it is a folded archive, give it directly to `psrnull run`.",
            )
        if "SUBINT" not in hdus:
            raise make_damage_error(path, "it has no SUBINT table")
        return _read_search_file(
            primary, hdus["SUBINT"].header, RowTable.from_hdu(path, hdus["SUBINT"])
        )


def _read_search_file(primary: fits.Header, header: fits.Header, table: RowTable) -> SearchFile:
    """Make the `SearchFile` from the primary header, and the SUBINT table with its `header`."""
    path = table.path
    if table.nrows < 1 or "DATA" not in table:
        raise InputError(f"{path} holds no data.", "Check that the recording succeeded.")
    assert table.row.fields is not None and table.row.names is not None
    # The stored value that means zero, by the DATA column's TZERO keyword.
    column_zero = -read_number(header, f"TZERO{table.row.names.index('DATA') + 1}")
    packing = _read_packing(primary, header, table, shifted=bool(column_zero))
    row_samples = int(read_number(header, "NSBLK"))
    sample_s = read_number(header, "TBIN")
    if row_samples < 1 or row_samples * packing.nbytes != table.row["DATA"].itemsize:
        raise recording.make_header_error(
            path,
            f"{row_samples} spectra in each row, which does not match the size of its rows",
        )
    if sample_s <= 0:
        raise recording.make_header_error(path, "no sampling time")
    offset_s, assumed_s, starts = _read_row_times(header, table, row_samples, sample_s)
    stops = starts + row_samples
    # NSTOT counts the real samples, so it shows whether the last row was padded.
    padding = table.nrows * row_samples - read_number(header, "NSTOT")
    if 0 < padding < row_samples:
        stops[-1] -= int(padding)
    observation, frequencies_mhz = _read_observation_and_band(primary, header, table, packing.nchan)
    scan_start_s = read_number(primary, "STT_SMJD") + read_number(primary, "STT_OFFS")
    row_offsets = (
        table.start + table.row.fields["DATA"][1] + np.arange(table.nrows) * table.row.itemsize
    )
    spectra = samples.read_trial_spectra(path, packing, row_offsets, row_samples)
    if packing.nbits == 16 and table.row["DATA"].base.itemsize == 1:
        packing = samples.correct_byte_order(packing, spectra)
    header_packing = packing
    if packing.nbits > 2 and not column_zero:
        packing = samples.correct_sign(packing, spectra)
    pol_type = read_string(header, "POL_TYPE").upper()
    return SearchFile(
        path=path,
        observation=observation,
        day=int(read_number(primary, "STT_IMJD")),
        scan_start_s=scan_start_s,
        start_s=scan_start_s + offset_s,
        sample_s=sample_s,
        nsamples=int(stops[-1]),
        frequencies_mhz=frequencies_mhz,
        packing=packing,
        row_starts=starts,
        row_stops=stops,
        row_offsets=row_offsets,
        # Some writers give ZERO_OFF a minus sign, which DSPSR and PRESTO drop.
        calibrate=partial(
            _read_calibration, table, column_zero + abs(read_number(header, "ZERO_OFF"))
        ),
        notices=() if packing == header_packing else (samples.warn_of_guessed_sign(path, packing),),
        polarisations_named=packing.npol == 1 or pol_type.startswith(_TWO_FEEDS + _INTENSITY_FIRST),
        assumed_offset_s=assumed_s,
    )


def _read_packing(
    primary: fits.Header, header: fits.Header, table: RowTable, shifted: bool
) -> Packing:
    """Work out from the headers alone how the spectra are stored, and refuse impossible sizes.

    `shifted` says that the DATA column has a TZERO keyword other than 0. Integers of 16 or 32 bits
    in such a column are signed, by the FITS standard, whatever SIGNINT says.
    """
    nchan, npol, nbits = (int(read_number(header, key)) for key in ("NCHAN", "NPOL", "NBITS"))
    dtype = table.row["DATA"].base
    nbits = abs(nbits)
    recording.require_plausible_spectrum(table.path, nchan, npol, nbits)
    if nbits <= 8 or (nbits == 16 and dtype.itemsize == 1):
        is_guppi = read_string(primary, "BACKEND").upper() in _GUPPI_FAMILY
        sign = "i" if read_number(header, "SIGNINT") and not is_guppi else "u"
        dtype = np.dtype(f"<{sign}{max(nbits // 8, 1)}")
    elif dtype.itemsize * 8 != nbits or dtype.kind not in "if":
        raise recording.make_header_error(
            table.path,
            f"{nbits}-bit values, which does not match its DATA column",
        )
    elif dtype.kind == "i" and read_number(header, "SIGNINT", 1) == 0 and not shifted:
        dtype = np.dtype(f">u{dtype.itemsize}")
    pol_type = read_string(header, "POL_TYPE").upper()
    # As in PSRCHIVE, two unnamed polarisations are taken as feeds, and four as Stokes parameters.
    two_feeds = pol_type.startswith(_TWO_FEEDS) or (
        npol == 2 and not pol_type.startswith(_INTENSITY_FIRST)
    )
    summed = min(npol, 2) if two_feeds else 1
    for name in ("DAT_FREQ", "DAT_WTS", "DAT_SCL", "DAT_OFFS"):
        if name in table and (table.count_values(name) % nchan or table.row[name].base.kind != "f"):
            raise recording.make_header_error(
                table.path, f"{nchan} channels, which does not match {name}"
            )
    return Packing(
        nchan=nchan, npol=npol, summed=summed, nbits=nbits, dtype=dtype, high_bits_first=True
    )


def _read_row_times(
    header: fits.Header, table: RowTable, row_samples: int, sample_s: float
) -> tuple[float, float, Ints]:
    """Find when the file begins in its scan, and when each row begins in the file.

    The OFFS_SUB column gives the times, and so shows dropped rows. If it is missing or unfilled,
    the rows are taken to follow one another, after the NSUBOFFS rows of the scan's earlier files.

    Returns:
        The seconds from the start of the scan to the file's first sample; the part of those seconds
        that rests on NSUBOFFS; and each row's start, in samples since the file's first.
    """
    row_s = row_samples * sample_s
    earlier_rows = read_number(header, "NSUBOFFS")
    # From here on, times are counted in rows.
    middles = table.read_column("OFFS_SUB")[:, 0] / row_s if "OFFS_SUB" in table else np.zeros(1)
    if not middles.any() or (len(middles) > 1 and (middles == middles[0]).all()):
        return earlier_rows * row_s, earlier_rows * row_s, np.arange(table.nrows) * row_samples
    steps = _snap_to_integers(np.diff(middles.astype(float)), _ROW_TOLERANCE)
    if not ((steps >= 1).all() and steps.sum() * row_samples < 2**53):
        raise recording.make_header_error(
            table.path, "rows (OFFS_SUB) that overlap or run backwards"
        )
    starts = np.concatenate([[0], np.cumsum(np.rint(steps * row_samples))]).astype(np.int64)
    first_row = float(middles[0])
    # OFFS_SUB should be the row's middle, but some writers give its start.
    rounding = 1e-6 + 2e-7 * abs(first_row)
    if min(abs(first_row), abs(first_row - earlier_rows)) > rounding:
        first_row -= 0.5
    first_row = float(_snap_to_integers(np.array(first_row), rounding))
    # Some writers start OFFS_SUB again from zero in each file of a scan.
    assumed_rows = earlier_rows if first_row < earlier_rows - 0.5 else 0.0
    return (first_row + assumed_rows) * row_s, assumed_rows * row_s, starts


def _snap_to_integers(rows: Floats, tolerance: float) -> Floats:
    """Round the values that lie within `tolerance` of an integer, and leave the others."""
    return np.where(np.abs(rows - np.rint(rows)) < tolerance, np.rint(rows), rows)


def _read_observation_and_band(
    primary: fits.Header, header: fits.Header, table: RowTable, nchan: int
) -> tuple[Observation, Floats]:
    """Read the source, telescope and band, and the frequency of each channel in MHz.

    The first row's DAT_FREQ, if it is filled, overrules the band in the header.
    """
    observation = Observation(
        source=read_string(primary, "SRC_NAME"),
        telescope=read_string(primary, "TELESCOP"),
        backend=read_string(primary, "BACKEND"),
        ra=read_string(primary, "RA"),
        dec=read_string(primary, "DEC"),
        centre_mhz=read_number(primary, "OBSFREQ"),
        bandwidth_mhz=read_number(header, "CHAN_BW") * nchan or read_number(primary, "OBSBW"),
        dm=read_number(header, "DM") or read_number(primary, "CHAN_DM"),
        site_m=tuple(read_number(primary, f"ANT_{axis}") for axis in "XYZ"),
    )
    frequencies_mhz = compute_channel_centres_mhz(observation, nchan)
    if "DAT_FREQ" in table:
        listed_mhz = table.read_entry(0, "DAT_FREQ", nchan)
        if listed_mhz.any():
            frequencies_mhz = listed_mhz.astype(float)
    recording.require_plausible_band(table.path, frequencies_mhz)
    first, last = float(frequencies_mhz[0]), float(frequencies_mhz[-1])
    width_mhz = (last - first) / (nchan - 1) if nchan > 1 else observation.bandwidth_mhz
    # GUPPI's channels lie half a channel from the nominal centre, which DSPSR refers times to.
    use_nominal = abs(observation.centre_mhz - (first + last) / 2) <= abs(width_mhz) and nchan > 1
    centre_mhz = observation.centre_mhz if use_nominal else (first + last) / 2
    observation = replace(observation, centre_mhz=centre_mhz, bandwidth_mhz=width_mhz * nchan)
    return observation, frequencies_mhz


def _read_calibration(table: RowTable, zero: float, packing: Packing, row: int) -> Calibration:
    """Read one row's scales, offsets and weights. `zero` is the stored value that means zero."""

    def read_bytes(name: str) -> bytes:
        """Read a column's values for the summed polarisations as float32 bytes; empty if absent."""
        if name not in table:
            return b""
        count = min(table.count_values(name), packing.summed * packing.nchan)
        return table.read_entry(row, name, count).astype(np.float32).tobytes()

    # Bytes, unlike arrays, can be the key of a cache.
    entries = (read_bytes("DAT_SCL"), read_bytes("DAT_OFFS"), read_bytes("DAT_WTS"))
    return _decode_calibration(entries, packing, zero)


@lru_cache(maxsize=1)  # most files repeat the same values in every row
def _decode_calibration(entries: tuple[bytes, ...], packing: Packing, zero: float) -> Calibration:
    """Make a calibration from the float32 bytes of a row's DAT_SCL, DAT_OFFS and DAT_WTS.

    Power is `(stored - zero) * DAT_SCL + DAT_OFFS`. A scale of 0 is read as 1, and a channel with
    any value that is not finite is zapped.
    """

    def decode_entry(entry: bytes, default: float) -> Floats:
        """Shape an entry as (pol, channel). One value for each channel serves all polarisations."""
        shape = (packing.summed, packing.nchan)
        if not entry:
            return np.full(shape, default)
        return np.resize(np.frombuffer(entry, np.float32), shape)

    scale = decode_entry(entries[0], default=1)
    offset = decode_entry(entries[1], default=0)
    weights = decode_entry(entries[2], default=1)[0]
    usable = (np.isfinite(scale) & np.isfinite(offset)).all(axis=0) & np.isfinite(weights)
    scale = np.where(usable & (scale != 0), scale, 1).astype(float)
    return Calibration(
        scale=scale,
        offset=np.where(usable, offset, 0) - zero * scale,
        weights=np.where(usable & (weights > 0), weights, 0),
    )
