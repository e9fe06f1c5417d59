"""Read folded (fold-mode) PSRFITS archives."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from psrnull._common.arrays import Floats, Ints
from psrnull.errors import InputError
from psrnull.formats import polyco, tempo2
from psrnull.formats.archive import (
    POLARISATIONS,
    ROW_TURNS_KEYWORD,
    Archive,
    Frame,
    Observation,
    Timing,
    compute_channel_centres_mhz,
    list_instrument_settings,
    make_damage_error,
    require_plausible_dimensions,
)
from psrnull.formats.astrometry import extract_astrometry
from psrnull.formats.fitsfile import RowTable, open_fits, read_number, read_string
from psrnull.formats.history import HistoryTable, require_whole_turns
from psrnull.formats.predictor import Predictor
from psrnull.notices import Notice

# PSRCHIVE's polarisation state for each value of POL_TYPE that names the products of two feeds.
_STATE_BY_POL_TYPE = {
    "AABB": "PPQQ",
    "XXYY": "PPQQ",
    "LLRR": "PPQQ",
    "AABBCRCI": "Coherence",
    "XXYYCRCI": "Coherence",
    "LLRRCRCI": "Coherence",
}
# For any other POL_TYPE the number of polarisations decides, as in PSRCHIVE.
_STATE_BY_NPOL = {2: "PPQQ", 4: "Stokes"}
_NO_CALIBRATION = ("", "*", "NONE", "UNSET")  # the values of CAL_MTHD in an uncalibrated file
_MIN_COMPILED_SAMPLES = 2**23  # in a file; with fewer, loading the compiled loop does not pay
_PHASE_ZERO_TURNS = 0.01  # an epoch this close to the predictor's phase 0 counts as lying on it


def read_psrfits(path: Path) -> Archive:
    """Read the headers, times and weights of a folded PSRFITS file.

    Returns:
        The archive. Its profiles stay on disk until they are asked for.

    Raises:
        InputError: If the file is not PSRFITS, is damaged, or covers only a part of each rotation.
    """
    with open_fits(path) as hdus:
        if "SUBINT" not in hdus:
            if "STT_IMJD" in hdus[0].header:
                raise InputError(
                    f"{path} has a PSRFITS header but no SUBINT table, so it holds no pulses.",
                    "Give a single-pulse archive. If this file was such an archive, its end has "
                    "been cut off, so copy it again from its source.",
                )
            raise InputError(
                f"{path} is a FITS file, but not PSRFITS.",
                "Give a single-pulse archive, as `dspsr -s -K -A` writes.",
            )
        header = hdus["SUBINT"].header
        npol, nchan, nbin = (int(read_number(header, key)) for key in ("NPOL", "NCHAN", "NBIN"))
        require_plausible_dimensions(path, npol, nchan, nbin)
        table = RowTable.from_hdu(path, hdus["SUBINT"])
        _require_matching_columns(table, npol, nchan, nbin)
        history = HistoryTable(hdus)
        require_whole_turns(history, header, path)
        observation = _read_observation(hdus, history, nchan)
        frequencies = _read_frequencies_mhz(table, observation, nchan)
        if observation.centre_mhz <= 0:
            observation = replace(observation, centre_mhz=max(float(frequencies[0].mean()), 0))
        predictor = _read_predictor(hdus, path)
        timing = _read_timing(hdus, table, predictor, observation)
        off_phase_zero = _is_off_phase_zero(predictor, timing, observation)
        past = history.make_processing_history(observation, off_phase_zero)
        pol_type = _read_description(hdus, history, "POL_TYPE").upper()
        return Archive(
            path=path,
            format="PSRFITS",
            observation=observation,
            timing=timing,
            dispersion=history.dispersion,
            nbin=nbin,
            frequencies_mhz=frequencies,
            weights=_read_channel_column(table, "DAT_WTS", nchan).astype(np.float32),
            read=partial(_read_subints, table, nchan, nbin),
            polarisation=_choose_polarisation_state(pol_type, npol),
            notices=_warn_of_aux_dm(table),
            past=past,
        )


def _require_matching_columns(table: RowTable, npol: int, nchan: int, nbin: int) -> None:
    """Refuse a SUBINT table that is empty, or whose columns do not have the header's sizes."""
    if table.nrows == 0:
        raise make_damage_error(table.path, "it holds no subintegration")
    if "DATA" not in table or table.count_values("DATA") != npol * nchan * nbin:
        raise make_damage_error(table.path, "its DATA column does not match NPOL, NCHAN and NBIN")
    for name in ("DAT_SCL", "DAT_OFFS", "DAT_WTS", "DAT_FREQ"):
        if name in table and table.count_values(name) not in (nchan, npol * nchan):
            raise make_damage_error(table.path, f"its {name} column does not match NCHAN")


def _choose_polarisation_state(pol_type: str, npol: int) -> str:
    """Name the polarisation state as PSRCHIVE does: by POL_TYPE if it fits, else by `npol`."""
    state = _STATE_BY_POL_TYPE.get(pol_type, "")
    if POLARISATIONS.get(state) == npol:
        return state
    return _STATE_BY_NPOL.get(npol, "Intensity")


def _read_observation(hdus: fits.HDUList, history: HistoryTable, nchan: int) -> Observation:
    """Gather the source, telescope, band and DM from the headers and the last row of HISTORY.

    Where a value is stored in several places, the first that is set counts, in PSRCHIVE's order.
    """
    primary, subint = hdus[0].header, hdus["SUBINT"].header
    centres = (
        read_number(subint, "REFFREQ"),
        read_number(primary, "OBSFREQ"),
        float(history.read_numbers("CTR_FREQ")[-1]),
    )
    # The topocentric frame's words are empty and always match, so the longest match is taken.
    commands = " ".join(history.commands)
    frames = [frame for frame in Frame if frame in commands]
    return Observation(
        source=read_string(primary, "SRC_NAME"),
        telescope=read_string(primary, "TELESCOP"),
        backend=read_string(primary, "BACKEND"),
        ra=read_string(primary, "RA"),
        dec=read_string(primary, "DEC"),
        astrometry=_read_astrometry(hdus),
        centre_mhz=next((centre for centre in centres if centre > 0), 0.0),
        bandwidth_mhz=read_number(subint, "CHAN_BW") * nchan or read_number(primary, "OBSBW"),
        dm=read_number(subint, "DM") or float(history.read_numbers("DM")[-1]),
        circular_feed=read_string(primary, "FD_POLN").upper().startswith("CIRC"),
        site_m=tuple(read_number(primary, f"ANT_{axis}") for axis in "XYZ"),
        frame=max(frames, key=len),
        rm=read_number(subint, "RM") or float(history.read_numbers("RM")[-1]),
        derotated=bool(history.read_numbers("RM_CORR")[-1] == 1),
        calibrated=history.read_texts("CAL_MTHD")[-1].upper() not in _NO_CALIBRATION,
        instrument=_read_instrument(hdus, history),
    )


def _read_instrument(
    hdus: fits.HDUList, history: HistoryTable
) -> tuple[tuple[str, str | float], ...]:
    """List the (name, value) of each setting of the receiver and its calibration that is set."""
    primary = hdus[0].header
    settings: dict[str, str | float] = {}
    # Without BE_PHASE, PSRCHIVE takes the phase convention from BECONFIG.
    for key in ("FRONTEND", "FD_MODE", "BECONFIG"):
        settings[key] = read_string(primary, key)
    for key in ("FD_HAND", "BE_PHASE", "BE_DCC"):
        settings[key] = int(np.sign(read_number(primary, key)))
    # Old files describe the feed by the last three, in place of FD_HAND, FD_SANG and FD_XYPH.
    for key in ("FD_SANG", "FD_XYPH", "FA_REQ", "BE_DELAY", "XPOL_ANG", "YPOL_ANG", "CAL_ANG"):
        settings[key] = read_number(primary, key, np.nan)
    settings["SCALE"] = _read_description(hdus, history, "SCALE")
    for key in ("CAL_MTHD", "CAL_FILE"):
        settings[key] = history.read_texts(key)[-1]
    for key in ("PR_CORR", "FD_CORR", "BE_CORR"):
        settings[key] = int(history.read_numbers(key)[-1] == 1)
    # Before version 3.5 the first two flags had other names, and PSRCHIVE requires both.
    if history.read_numbers("PAR_CORR")[-1] and history.read_numbers("FA_CORR")[-1]:
        settings |= {"PR_CORR": 1, "FD_CORR": 1}
    return list_instrument_settings(settings)


def _read_description(hdus: fits.HDUList, history: HistoryTable, key: str) -> str:
    """Read POL_TYPE or SCALE from the SUBINT header, or else from the last row of HISTORY."""
    return read_string(hdus["SUBINT"].header, key) or history.read_texts(key)[-1]


def _read_astrometry(hdus: fits.HDUList) -> str:
    """Read the position's lines from the timing model in PSRPARAM, or from psrnull's own keyword.

    psrnull writes no PSRPARAM, since PSRCHIVE would take a part of a model for the whole.
    """
    if "PSRPARAM" in hdus and hdus["PSRPARAM"].data is not None:
        return extract_astrometry("\n".join(map(str, hdus["PSRPARAM"].data.field(0))))
    return read_string(hdus[0].header, "POSMODEL")


def _read_channel_column(table: RowTable, name: str, nchan: int) -> Floats:
    """Read a column as (subint, channel), with 0 for values that are not finite.

    A column that the table lacks reads as ones.
    """
    if name not in table:
        return np.ones((table.nrows, nchan))
    return np.nan_to_num(table.read_column(name)[:, :nchan], copy=False, posinf=0, neginf=0)


def _read_frequencies_mhz(table: RowTable, observation: Observation, nchan: int) -> Floats:
    """Read the (subint, channel) frequencies. Missing ones are computed from the header's band."""
    nominal = compute_channel_centres_mhz(observation, nchan)
    if "DAT_FREQ" not in table:
        return np.broadcast_to(nominal, (table.nrows, nchan))
    stored = _read_channel_column(table, "DAT_FREQ", nchan)
    if (stored == stored[0]).all():
        return np.broadcast_to(np.where(stored[0] > 0, stored[0], nominal), stored.shape)
    return np.where(stored > 0, stored, nominal)


def _read_scalar_column(table: RowTable, name: str) -> Floats:
    """Read a column with one number for each subintegration, or give NaN if the table lacks it."""
    if name not in table:
        return np.full(table.nrows, np.nan)
    return table.read_column(name)[:, 0].astype(float)


def _read_predictor(hdus: fits.HDUList, path: Path) -> Predictor | None:
    """Read the phase predictor from the POLYCO or else the T2PREDICT table, if there is one."""
    if "POLYCO" in hdus and len(hdus["POLYCO"].data):
        return polyco.read_polyco_table(hdus["POLYCO"].data, path)
    if "T2PREDICT" in hdus and len(hdus["T2PREDICT"].data):
        return tempo2.parse_tempo2_predictor("\n".join(hdus["T2PREDICT"].data["PREDICT"]), path)
    return None


def _read_timing(
    hdus: fits.HDUList, table: RowTable, predictor: Predictor | None, observation: Observation
) -> Timing:
    """Read each subintegration's epoch, period and duration.

    The period comes from the predictor if there is one, and else from the PERIOD column.
    """
    primary = hdus[0].header
    day = int(read_number(primary, "STT_IMJD"))
    start_s = read_number(primary, "STT_SMJD") + read_number(primary, "STT_OFFS")
    epoch_s = start_s + _read_scalar_column(table, "OFFS_SUB")
    duration_s = _read_scalar_column(table, "TSUBINT")
    if predictor:
        times_s = np.nan_to_num(epoch_s, nan=start_s)
        period_s: Floats = 1 / predictor.predict_frequency_hz(day, times_s, observation.centre_mhz)
    else:
        period_s = _read_scalar_column(table, "PERIOD")
    if "NULLFMT" in primary and np.ptp(epoch_s) == 0 and (period_s == 1).all():
        # psrnull writes these placeholders in the archive of an array, which has no period.
        period_s = period_s * np.nan
    if read_string(hdus["SUBINT"].header, "EPOCHS") != "VALID":
        # The file's epoch is then the middle of the row. That of a single pulse must be its start.
        epoch_s = epoch_s - np.where(duration_s < 1.5 * period_s, duration_s / 2, 0)
    timing = Timing.from_recorded(day, epoch_s, period_s, duration_s)
    row_turns = read_number(primary, ROW_TURNS_KEYWORD, 1.0)
    return replace(timing, row_turns=row_turns if 0 < row_turns <= 1 else None)


def _is_off_phase_zero(
    predictor: Predictor | None, timing: Timing, observation: Observation
) -> bool:
    """Tell whether the first epoch lies away from the predictor's phase 0; False if unknown."""
    epoch_s = timing.epoch_s[:1]
    if predictor is None or not (timing.has_epochs and predictor.covers(timing.day, epoch_s).all()):
        return False
    phase = predictor.predict_phase(timing.day, epoch_s, observation.centre_mhz).rest[0]
    return bool(abs((phase + 0.5) % 1 - 0.5) > _PHASE_ZERO_TURNS)


def _warn_of_aux_dm(table: RowTable) -> tuple[Notice, ...]:
    """Warn if any row has an extra DM in the AUX_DM column, which psrnull does not apply."""
    if np.nan_to_num(_read_scalar_column(table, "AUX_DM")).any():
        return (
            Notice(
                "aux_dm",
                f"{table.path.name} has an AUX_DM column, with an extra DM for each "
                "subintegration. psrnull does not apply that DM, so the pulse may be smeared.",
            ),
        )
    return ()


def _read_subints(table: RowTable, nchan: int, nbin: int, subints: Ints, npol: int) -> Floats:
    """Read and scale the first `npol` polarisations, as float32 (subint, pol, channel, bin)."""
    lengths = {"DATA": npol * nchan * nbin}
    lengths |= {name: table.count_values(name) for name in ("DAT_SCL", "DAT_OFFS") if name in table}
    entries = table.read_entries(subints, lengths)

    def expand_factors(name: str, default: float) -> Floats:
        """Give a column's scale or offset for each profile, or `default` if there is no column."""
        if name not in entries:
            return np.full((subints.size, npol * nchan), default, np.float32)
        # A column of NCHAN values serves every polarisation.
        values = entries[name].astype(np.float32)
        return values[:, : npol * nchan] if lengths[name] > nchan else np.tile(values, npol)

    scale = expand_factors("DAT_SCL", 1).reshape(-1, 1)
    offset = expand_factors("DAT_OFFS", 0).reshape(-1, 1)
    scale[scale == 0] = 1  # as PSRCHIVE reads it
    stored = entries["DATA"].reshape(-1, nbin)
    is_large = table.nrows * nchan * nbin >= _MIN_COMPILED_SAMPLES
    if is_large and stored.dtype == np.dtype(np.int16).newbyteorder():
        from psrnull.formats.kernels import unpack_swapped

        profiles: Floats = np.empty(stored.shape, np.float32)
        unpack_swapped(stored.view(np.uint16), scale.ravel(), offset.ravel(), profiles)
    else:
        with np.errstate(all="ignore"):
            profiles = stored.astype(np.float32)
            profiles *= scale
            profiles += offset
    return profiles.reshape(-1, npol, nchan, nbin)
