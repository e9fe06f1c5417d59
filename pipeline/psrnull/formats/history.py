"""What a PSRFITS file's HISTORY table says was done to it since it was folded."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.formats.archive import MIXED_MARK, Dispersion, Observation, Past
from psrnull.formats.fitsfile import number

# pam records an angle as it was typed, and obeys as much of it as makes a number.
_ANGLE = re.compile(r" -r +([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_EDITOR = "psredit"  # which changes no sample
_NEW_CENTRE = re.compile(rf"^{_EDITOR}\b|\bfreq *=")
_NEW_FREQUENCIES = re.compile(r"^pam\b.* -o ")
# A job is a word, or its one letter; letters that take no value may be run together.
_TURNING_JOB = r"(cent(re|er)|rotate|install|r|[FTpBIDR]*C[FTpBIDR]*)\b"
# Steps that turn the profiles by an angle that they do not record.
_TURNS = {
    "`pam -E`": re.compile(r"^pam\b.* -E\b"),
    "`psradd -E`": re.compile(r"^psradd\b.* -[TRnPLtFz]*[Ep]"),
    "`psradd -P`": re.compile(r"^psradd\b.* -[TRnLtFz]*P"),
    "a psrsh job": re.compile(rf" -[a-zA-Z]*?j(.*,)? *{_TURNING_JOB}"),
}
# psrsh and the Python bindings record no command, and a script is recorded only by its name.
_UNTOLD = re.compile(r"^(UNKNOWN|psrsh)| -[a-zA-Z]*?J")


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
        return self.texts("PROC_CMD")

    def texts(self, name: str) -> list[str]:
        if self._table is None or not self._has(name):
            return [""] * self.column("NBIN").size
        # PSRCHIVE rewrites an empty command as stray bytes, and astropy then decodes no row.
        return [
            (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)).strip()
            for cell in self._table[name][self._first :]
        ]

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
        moved &= ~self._after(_NEW_CENTRE)
        # PSRCHIVE saves dedispersed data under new frequencies only once it has turned them.
        moved &= ~self._after(_NEW_FREQUENCIES) | (self.column("DEDISP")[1:] == 1)
        turned_by = [step for step, form in _TURNS.items() if any(map(form.search, later))]
        if off_phase_zero and self._after(_UNTOLD).any():  # `centre` moves the epochs
            turned_by.append("psrsh's `centre`")
        past = Past(
            folded_mhz=observation.centre_mhz - float(np.diff(centres_mhz)[moved].sum()),
            folded_channel_mhz=float(channel_mhz[0]),
            subband_mhz=float(band_mhz[0]) if band_mhz.max() > 1.1 * band_mhz[0] else 0.0,
            turned=sum(map(_angle, later), 0.0),
            turned_by=" and ".join(turned_by),
            mixed=any(MIXED_MARK in command for command in self.commands),
        )
        return self._with_dms(past, observation.dm)

    def _after(self, step: re.Pattern[str]) -> Bools:
        """Of the rows after the first, those that such a step wrote."""
        return np.array([bool(step.search(command)) for command in self.commands[1:]], bool)

    def _with_dms(self, past: Past, header_dm: float) -> Past:
        """Add what the changes of DM did, or may have done.

        No command shows that. `pam -d` and psrsh move only the subintegrations that something
        made them load beforehand, and neither `--update_dm` nor `--mult` is recorded.
        """
        dms, aligned = self.column("DM"), self.column("DEDISP") == 1
        edited = self._after(re.compile(rf"^{_EDITOR}\b"))
        changed, flipped = np.diff(dms) != 0, np.diff(aligned)
        if not (changed.any() or (flipped & edited).any()):
            return past
        since = int(np.flatnonzero(flipped).max(initial=-1)) + 1  # the row of the present state
        known = float(dms[since]) if aligned[-1] else header_dm
        lags = [(sign * dm, known) for dm in set(dms.tolist()) for sign in (1, -1)]
        lags = lags if (flipped & edited).any() else []
        moves = (changed & ~edited)[since:] & aligned[-1]
        possible = [dm for dm in dict.fromkeys(dms[since + 1 :][moves].tolist()) if dm != known]
        if aligned[-1]:
            # The pulsar has one of these DMs, and the channels were last aligned at another.
            lags += [(true - at, true) for at in (known, *possible) for true in set(dms.tolist())]
        return replace(
            past,
            folded_dm=float(dms[0]),
            aligned_dm=known,
            possible_dms=tuple(possible),
            possible_lags=tuple(sorted({lag for lag in lags if lag[0]})),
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
