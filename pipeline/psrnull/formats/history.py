"""What a PSRFITS file's HISTORY table says was done to it since it was folded."""

import re
from pathlib import Path

import numpy as np
from astropy.io import fits

from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.formats.archive import MIXED_MARK, Dispersion, Observation, Past
from psrnull.formats.fitsfile import number

_ANGLE = re.compile(r" -r +([-+]?[\d.]+(?:e[-+]?\d+)?)")
_NEW_DM = re.compile(r"^pam\b.* (-d |--update_dm)|\bdm=")
_NEW_LABELS = re.compile(r"^pam\b.* -o |\bfreq=")
# Steps that turn the profiles by an angle that they do not record.
_TURNS = {
    "`pam -E`": re.compile(r"^pam\b.* (-E\b|--ephver)"),
    "`psradd -P`": re.compile(r"^psradd\b.* -[a-zA-Z]*P\b"),
    "a psrsh job": re.compile(r" -j .*\b(cent(re|er)|rotate|install)\b"),
}


class History:
    """The rows from the fold on. Columns that a writer leaves out read as zeros."""

    def __init__(self, hdus: fits.HDUList) -> None:
        self._table = hdus["HISTORY"].data if "HISTORY" in hdus else None
        self._first = 0
        # Rows with one bin were inherited from the search-mode file, and say nothing of the fold.
        self._first = int(np.argmax(self.column("NBIN") > 1))

    def _has(self, name: str) -> bool:
        return self._table is not None and len(self._table) > 0 and name in self._table.names

    def column(self, name: str) -> Floats:
        if self._table is None or not self._has(name):
            return np.zeros(max(len(() if self._table is None else self._table) - self._first, 1))
        return np.nan_to_num(np.array(self._table[name][self._first :], float), posinf=0, neginf=0)

    @property
    def commands(self) -> list[str]:
        if self._table is None or not self._has("PROC_CMD"):
            return [""] * self.column("NBIN").size
        return [str(command).strip() for command in self._table["PROC_CMD"][self._first :]]

    @property
    def dispersion(self) -> Dispersion:
        at_folding, now = self.column("DEDISP")[[0, -1]] == 1
        # A conversion starts a new history, and one channel cannot show what came before it.
        if at_folding and now and self.column("NCHAN")[0] == 1 and self.commands[0] == "UNKNOWN":
            return Dispersion.UNRECORDED
        if now:
            return Dispersion.REMOVED if at_folding else Dispersion.ROTATED
        return Dispersion.RESTORED if at_folding else Dispersion.PRESENT

    def past(self, observation: Observation, off_phase_zero: bool) -> Past:
        """`off_phase_zero` is whether the epochs have left the predictor's phase 0."""
        later = self.commands[1:]
        channel_mhz = np.abs(self.column("CHAN_BW"))
        band_mhz = channel_mhz * self.column("NCHAN")
        centres_mhz = self.column("CTR_FREQ")
        moved = (centres_mhz[1:] > 0) & (centres_mhz[:-1] > 0)
        moved &= np.array([not _NEW_LABELS.search(command) for command in later], bool)
        turned_by = [step for step, form in _TURNS.items() if any(map(form.search, later))]
        # psrsh and the Python bindings record no command, but `centre` moves the epochs.
        if off_phase_zero and any(command.startswith(("UNKNOWN", "psrsh")) for command in later):
            turned_by.append("psrsh's `centre`")
        return Past(
            folded_mhz=observation.centre_mhz - float(np.diff(centres_mhz)[moved].sum()),
            folded_dm=float(self.column("DM")[0]) if any(map(_NEW_DM.search, later)) else None,
            folded_channel_mhz=float(channel_mhz[0]),
            subband_mhz=float(band_mhz[0]) if band_mhz.max() > 1.1 * band_mhz[0] else 0.0,
            turned=sum(map(_angle, later), 0.0),
            turned_by=" and ".join(turned_by),
            mixed=any(MIXED_MARK in command for command in self.commands),
        )


def _angle(command: str) -> float:
    """That of `pam -r`, which obeys the last that it is given."""
    angles = _ANGLE.findall(command) if command.startswith("pam") else []
    return float(angles[-1]) if angles else 0.0


def require_whole_turns(history: History, subint: fits.Header, path: Path) -> None:
    nbin = number(subint, "NBIN")
    recorded = history.column("NBIN_PRD")[-1] if history.column("NBIN")[-1] == nbin else 0
    per_turn = recorded or number(subint, "NBIN_PRD")
    if per_turn > nbin:
        raise InputError(
            f"{path} is gated: its {nbin:g} bins cover only {nbin / per_turn:.0%} of a rotation, "
            "so its rows can neither be joined nor dedispersed as whole turns.",
            "Fold the whole turn, or save the dedispersed (pulse, bin) array as a .npy file.",
        )
