"""Read fold-mode PSRFITS."""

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
    Archive,
    Frame,
    Observation,
    Timing,
    channel_centres_mhz,
    check_dimensions,
    damaged,
)
from psrnull.formats.fitsfile import RowTable, number, open_fits, text
from psrnull.formats.history import History, require_whole_turns
from psrnull.formats.predictor import Predictor
from psrnull.notices import Notice

_STATES = {
    **dict.fromkeys(["AABB", "XXYY", "LLRR"], "PPQQ"),
    **dict.fromkeys(["AABBCRCI", "XXYYCRCI", "LLRRCRCI"], "Coherence"),
}
_NO_METHOD = ("", "*", "NONE", "UNSET")
_WORTH_COMPILING = 2**23  # samples in a file
_PHASE_ZERO_TURNS = 0.01
_STATE_BY_NPOL = {2: "PPQQ", 4: "Stokes"}


def read(path: Path) -> Archive:
    with open_fits(path) as hdus:
        if "SUBINT" not in hdus:
            if "STT_IMJD" in hdus[0].header:
                raise InputError(
                    f"{path} has a PSRFITS header but no SUBINT table, so it holds no pulses.",
                    "Give a single-pulse archive. If this was one, its end has been cut off.",
                )
            raise InputError(
                f"{path} is a FITS file, but not PSRFITS.",
                "Give a single-pulse archive, as `dspsr -s -K -A` writes.",
            )
        header = hdus["SUBINT"].header
        npol, nchan, nbin = (int(number(header, key)) for key in ("NPOL", "NCHAN", "NBIN"))
        check_dimensions(path, npol, nchan, nbin)
        table = RowTable.locate(path, hdus["SUBINT"])
        _check_columns(table, npol, nchan, nbin)
        history = History(hdus)
        require_whole_turns(history, header, path)
        observation = _observation(hdus, history, nchan)
        frequencies = _frequencies(table, observation, nchan)
        if observation.centre_mhz <= 0:
            observation = replace(observation, centre_mhz=max(float(frequencies[0].mean()), 0))
        predictor = _predictor(hdus, path)
        timing = _timing(hdus, table, predictor, observation)
        past = history.past(observation, _off_phase_zero(predictor, timing, observation))
        return Archive(
            path=path,
            format="PSRFITS",
            observation=observation,
            timing=timing,
            dispersion=history.dispersion,
            nbin=nbin,
            frequencies_mhz=frequencies,
            weights=_per_channel(table, "DAT_WTS", nchan).astype(np.float32),
            read=partial(_read_subints, table, nchan, nbin),
            polarisation=_polarisation(text(header, "POL_TYPE").upper(), npol),
            notices=_unapplied_corrections(table),
            past=past,
        )


def _check_columns(table: RowTable, npol: int, nchan: int, nbin: int) -> None:
    if table.nrows == 0:
        raise damaged(table.path, "it holds no subintegration")
    if "DATA" not in table or table.length("DATA") != npol * nchan * nbin:
        raise damaged(table.path, "its DATA column does not match NPOL, NCHAN and NBIN")
    for name in ("DAT_SCL", "DAT_OFFS", "DAT_WTS", "DAT_FREQ"):
        if name in table and table.length(name) not in (nchan, npol * nchan):
            raise damaged(table.path, f"its {name} column does not match NCHAN")


def _polarisation(pol_type: str, npol: int) -> str:
    state = _STATES.get(pol_type, "")
    if POLARISATIONS.get(state) == npol:
        return state
    return _STATE_BY_NPOL.get(npol, "Intensity")


def _observation(hdus: fits.HDUList, history: History, nchan: int) -> Observation:
    primary, subint = hdus[0].header, hdus["SUBINT"].header
    centres = (
        number(subint, "REFFREQ"),
        number(primary, "OBSFREQ"),
        float(history.column("CTR_FREQ")[-1]),
    )
    return Observation(
        source=text(primary, "SRC_NAME"),
        telescope=text(primary, "TELESCOP"),
        backend=text(primary, "BACKEND"),
        ra=text(primary, "RA"),
        dec=text(primary, "DEC"),
        centre_mhz=next((centre for centre in centres if centre > 0), 0.0),
        bandwidth_mhz=number(subint, "CHAN_BW") * nchan or number(primary, "OBSBW"),
        dm=number(subint, "DM") or float(history.column("DM")[-1]),
        circular_feed=text(primary, "FD_POLN").upper().startswith("CIRC"),
        site_m=tuple(number(primary, f"ANT_{axis}") for axis in "XYZ"),
        frame=max((frame for frame in Frame if frame in " ".join(history.commands)), key=len),
        rm=number(subint, "RM") or float(history.column("RM")[-1]),
        derotated=bool(history.column("RM_CORR")[-1] == 1),
        calibrated=history.texts("CAL_MTHD")[-1].upper() not in _NO_METHOD,
        instrument=_instrument(primary, history),
    )


def _instrument(primary: fits.Header, history: History) -> tuple[tuple[str, str | float], ...]:
    found: dict[str, str | float] = {}
    for key in ("FRONTEND", "FD_MODE"):
        found[key] = text(primary, key)
    for key in ("FD_HAND", "BE_PHASE", "BE_DCC"):
        found[key] = int(np.sign(number(primary, key)))
    for key in ("FD_SANG", "FD_XYPH", "FA_REQ", "BE_DELAY"):
        found[key] = number(primary, key, np.nan)
    for key in ("SCALE", "CAL_MTHD", "CAL_FILE"):
        found[key] = history.texts(key)[-1]
    for key in ("PR_CORR", "FD_CORR", "BE_CORR"):
        found[key] = int(history.column(key)[-1] == 1)
    # An angle of 0 is a value, where a sign of 0 is none.
    return tuple(
        (key, value)
        for key, value in found.items()
        if (np.isfinite(value) if isinstance(value, float) else value)
    )


def _per_channel(table: RowTable, name: str, nchan: int) -> Floats:
    if name not in table:
        return np.ones((table.nrows, nchan))
    return np.nan_to_num(table.column(name)[:, :nchan], copy=False, posinf=0, neginf=0)


def _frequencies(table: RowTable, observation: Observation, nchan: int) -> Floats:
    nominal = channel_centres_mhz(observation, nchan)
    if "DAT_FREQ" not in table:
        return np.broadcast_to(nominal, (table.nrows, nchan))
    stored = _per_channel(table, "DAT_FREQ", nchan)
    if (stored == stored[0]).all():
        return np.broadcast_to(np.where(stored[0] > 0, stored[0], nominal), stored.shape)
    return np.where(stored > 0, stored, nominal)


def _scalars(table: RowTable, name: str) -> Floats:
    if name not in table:
        return np.full(table.nrows, np.nan)
    return table.column(name)[:, 0].astype(float)


def _predictor(hdus: fits.HDUList, path: Path) -> Predictor | None:
    if "POLYCO" in hdus and len(hdus["POLYCO"].data):
        return polyco.from_table(hdus["POLYCO"].data, path)
    if "T2PREDICT" in hdus and len(hdus["T2PREDICT"].data):
        return tempo2.parse("\n".join(hdus["T2PREDICT"].data["PREDICT"]), path)
    return None


def _timing(
    hdus: fits.HDUList, table: RowTable, predictor: Predictor | None, observation: Observation
) -> Timing:
    primary = hdus[0].header
    day = int(number(primary, "STT_IMJD"))
    start_s = number(primary, "STT_SMJD") + number(primary, "STT_OFFS")
    epoch_s, duration_s = start_s + _scalars(table, "OFFS_SUB"), _scalars(table, "TSUBINT")
    if predictor:
        times_s = np.nan_to_num(epoch_s, nan=start_s)
        period_s: Floats = 1 / predictor.frequency_hz(day, times_s, observation.centre_mhz)
    else:
        period_s = _scalars(table, "PERIOD")
    if "NULLFMT" in primary and np.ptp(epoch_s) == 0 and (period_s == 1).all():
        period_s = period_s * np.nan  # psrnull's placeholder, in the archive of an array
    if text(hdus["SUBINT"].header, "EPOCHS") != "VALID":
        # Such an epoch is the middle of the subintegration, and a single pulse's is its start.
        epoch_s = epoch_s - np.where(duration_s < 1.5 * period_s, duration_s / 2, 0)
    return Timing.as_recorded(day, epoch_s, period_s, duration_s)


def _off_phase_zero(predictor: Predictor | None, timing: Timing, observation: Observation) -> bool:
    epoch_s = timing.epoch_s[:1]
    if predictor is None or not (timing.has_epochs and predictor.covers(timing.day, epoch_s).all()):
        return False
    phase = predictor.phase(timing.day, epoch_s, observation.centre_mhz).rest[0]
    return bool(abs((phase + 0.5) % 1 - 0.5) > _PHASE_ZERO_TURNS)


def _unapplied_corrections(table: RowTable) -> tuple[Notice, ...]:
    if np.nan_to_num(_scalars(table, "AUX_DM")).any():
        return (
            Notice(
                "aux_dm", f"{table.path.name} has an AUX_DM column, which psrnull does not apply."
            ),
        )
    return ()


def _read_subints(table: RowTable, nchan: int, nbin: int, subints: Ints, npol: int) -> Floats:
    lengths = {"DATA": npol * nchan * nbin}
    lengths |= {name: table.length(name) for name in ("DAT_SCL", "DAT_OFFS") if name in table}
    cells = table.cells(subints, lengths)

    def factors(name: str, default: float) -> Floats:
        if name not in cells:
            return np.full((subints.size, npol * nchan), default, np.float32)
        # A column of NCHAN values serves every polarisation.
        values = cells[name].astype(np.float32)
        return values[:, : npol * nchan] if lengths[name] > nchan else np.tile(values, npol)

    scale, offset = factors("DAT_SCL", 1).reshape(-1, 1), factors("DAT_OFFS", 0).reshape(-1, 1)
    scale[scale == 0] = 1
    stored = cells["DATA"].reshape(-1, nbin)
    large = table.nrows * nchan * nbin >= _WORTH_COMPILING
    if large and stored.dtype == np.dtype(np.int16).newbyteorder():
        from psrnull.formats.kernels import unpack_swapped

        profiles: Floats = np.empty(stored.shape, np.float32)
        unpack_swapped(stored.view(np.uint16), scale.ravel(), offset.ravel(), profiles)
    else:
        with np.errstate(all="ignore"):
            profiles = stored.astype(np.float32)
            profiles *= scale
            profiles += offset
    return profiles.reshape(-1, npol, nchan, nbin)
