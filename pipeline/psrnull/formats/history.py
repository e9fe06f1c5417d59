"""Work out from a PSRFITS file's HISTORY table what was done to it since it was folded."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.formats.archive import MIXED_MARK, Dispersion, Observation, ProcessingHistory
from psrnull.formats.fitsfile import read_number

# pam records an angle as it was typed, and obeys as much of it as makes a number.
_ROTATION_OPTION = re.compile(r" -r +([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_EDITOR = "psredit"  # which edits the header, and changes no sample
_EDITOR_STEP = re.compile(rf"^{_EDITOR}\b")
# Steps that only give the centre frequency a new label.
_NEW_CENTRE = re.compile(rf"^{_EDITOR}\b|\bfreq *=")
# `pam -o`, which sets a new centre frequency and new channel frequencies.
_NEW_FREQUENCIES = re.compile(r"^pam\b.* -o ")
# A psrsh job that turns the profiles. A job is a word, or its one letter; letters that take no
# value may be run together.
_TURNING_JOB = r"(cent(re|er)|rotate|install|r|[FTpBIDR]*C[FTpBIDR]*)\b"
# Steps that turn the profiles by an angle that they do not record.
_TURNING_STEPS = {
    "`pam -E`": re.compile(r"^pam\b.* -E\b"),
    "`psradd -E`": re.compile(r"^psradd\b.* -[TRnPLtFz]*[Ep]"),
    "`psradd -P`": re.compile(r"^psradd\b.* -[TRnLtFz]*P"),
    "a psrsh job": re.compile(rf" -[a-zA-Z]*?j(.*,)? *{_TURNING_JOB}"),
}
# psrsh and the Python bindings record no command, and a script is recorded only by its name.
_UNRECORDED_STEP = re.compile(r"^(UNKNOWN|psrsh)| -[a-zA-Z]*?J")


class HistoryTable:
    """The rows of a PSRFITS HISTORY table, one for each processing step, from the fold onwards.

    A column that the writer left out reads as zeros or as empty texts. A missing table reads as one
    such row.
    """

    def __init__(self, hdus: fits.HDUList) -> None:
        """Take the HISTORY table of an open file, and find the row of the fold in it."""
        self._table = hdus["HISTORY"].data if "HISTORY" in hdus else None
        self._first_row = 0  # so that the next statement reads the whole column
        # Rows with one bin were inherited from the search-mode file, and say nothing of the fold.
        self._first_row = int(np.argmax(self.read_numbers("NBIN") > 1))

    def _has_column(self, name: str) -> bool:
        """Tell whether the table exists, has rows, and has a column of this name."""
        return self._table is not None and len(self._table) > 0 and name in self._table.names

    def read_numbers(self, name: str) -> Floats:
        """Read a numeric column, with one value for each step and 0 for any that is not finite."""
        if self._table is None or not self._has_column(name):
            nrows = 0 if self._table is None else len(self._table)
            return np.zeros(max(nrows - self._first_row, 1))
        values = np.array(self._table[name][self._first_row :], float)
        return np.nan_to_num(values, posinf=0, neginf=0)

    @property
    def commands(self) -> list[str]:
        """The command line of each step, beginning with the fold."""
        return self.read_texts("PROC_CMD")

    def read_texts(self, name: str) -> list[str]:
        """Read a text column, with one stripped string for each step."""
        if self._table is None or not self._has_column(name):
            return [""] * self.read_numbers("NBIN").size
        # PSRCHIVE rewrites an empty command as stray bytes, and astropy then decodes no row.
        return [
            (entry.decode("latin-1") if isinstance(entry, bytes) else str(entry)).strip()
            for entry in self._table[name][self._first_row :]
        ]

    @property
    def dispersion(self) -> Dispersion:
        """The state of dedispersion, from the DEDISP flag at the fold and after the last step."""
        at_folding, now = self.read_numbers("DEDISP")[[0, -1]] == 1
        # A conversion starts a new history, and one channel cannot show what came before it.
        if (
            at_folding
            and now
            and self.read_numbers("NCHAN")[0] == 1
            and self.commands[0] == "UNKNOWN"
        ):
            return Dispersion.UNRECORDED
        if now:
            return Dispersion.REMOVED if at_folding else Dispersion.ROTATED
        return Dispersion.RESTORED if at_folding else Dispersion.PRESENT

    def make_processing_history(
        self, observation: Observation, off_phase_zero: bool
    ) -> ProcessingHistory:
        """Work out how the steps after the fold turned, joined or relabelled the profiles.

        Args:
            observation: The file's present header, for its centre frequency and DM.
            off_phase_zero: Whether the epochs no longer lie at the predictor's phase 0. With a
                step that recorded no command, that is taken as the mark of psrsh's `centre`.
        """
        later_commands = self.commands[1:]
        channel_mhz = np.abs(self.read_numbers("CHAN_BW"))
        band_mhz = channel_mhz * self.read_numbers("NCHAN")
        was_joined = band_mhz.max() > 1.1 * band_mhz[0]
        turned_by = [
            step
            for step, pattern in _TURNING_STEPS.items()
            if any(pattern.search(command) for command in later_commands)
        ]
        # `centre` moves the epochs.
        if off_phase_zero and self._find_rows_matching(_UNRECORDED_STEP).any():
            turned_by.append("psrsh's `centre`")
        past = ProcessingHistory(
            folded_mhz=observation.centre_mhz - self._sum_centre_shifts_mhz(),
            folded_channel_mhz=float(channel_mhz[0]),
            subband_mhz=float(band_mhz[0]) if was_joined else 0.0,
            turned=sum((_parse_pam_rotation(command) for command in later_commands), 0.0),
            turned_by=" and ".join(turned_by),
            mixed=any(MIXED_MARK in command for command in self.commands),
        )
        return self._add_dm_changes(past, observation.dm)

    def _sum_centre_shifts_mhz(self) -> float:
        """Add up the changes of centre frequency since the fold, except those of the label only."""
        centres_mhz = self.read_numbers("CTR_FREQ")
        moved = (centres_mhz[1:] > 0) & (centres_mhz[:-1] > 0)
        moved &= ~self._find_rows_matching(_NEW_CENTRE)
        # PSRCHIVE saves dedispersed data under new frequencies only once it has turned them.
        dedispersed = self.read_numbers("DEDISP")[1:] == 1
        moved &= ~self._find_rows_matching(_NEW_FREQUENCIES) | dedispersed
        return float(np.diff(centres_mhz)[moved].sum())

    def _find_rows_matching(self, step: re.Pattern[str]) -> Bools:
        """Tell, for each row after the first, whether its command matches the pattern."""
        return np.array([bool(step.search(command)) for command in self.commands[1:]], bool)

    def _add_dm_changes(self, past: ProcessingHistory, header_dm: float) -> ProcessingHistory:
        """Return `past` with the DMs at which the channels were, or may have been, aligned.

        The commands do not show whether a change of DM moved the samples, so every possibility is
        listed. `pam -d` and psrsh move only the subintegrations that something made them load
        beforehand, and neither `--update_dm` nor `--mult` is recorded.
        """
        dms = self.read_numbers("DM")
        dedispersed = self.read_numbers("DEDISP") == 1
        # These three have a value for each step after the fold.
        by_editor = self._find_rows_matching(_EDITOR_STEP)
        dm_changed = np.diff(dms) != 0
        flag_changed = np.diff(dedispersed)
        flag_was_edited = (flag_changed & by_editor).any()
        if not (dm_changed.any() or flag_was_edited):
            return past

        # The row since which the flag has had its present value.
        since = int(np.flatnonzero(flag_changed).max(initial=-1)) + 1
        aligned_dm = float(dms[since]) if dedispersed[-1] else header_dm
        may_have_moved = (dm_changed & ~by_editor)[since:] & dedispersed[-1]
        later_dms = dict.fromkeys(dms[since + 1 :][may_have_moved].tolist())
        possible = [dm for dm in later_dms if dm != aligned_dm]

        all_dms = set(dms.tolist())
        lags: list[tuple[float, float]] = []
        if flag_was_edited:
            # The flag may be false, so the channels may be out by a whole DM, in either direction.
            lags += [(sign * dm, aligned_dm) for dm in all_dms for sign in (1, -1)]
        if dedispersed[-1]:
            # The pulsar has one of these DMs, and the channels were last aligned at another.
            for last_dm in (aligned_dm, *possible):
                lags += [(true_dm - last_dm, true_dm) for true_dm in all_dms]
        return replace(
            past,
            folded_dm=float(dms[0]),
            aligned_dm=aligned_dm,
            possible_dms=tuple(possible),
            possible_lags=tuple(sorted({lag for lag in lags if lag[0] != 0})),
        )


def _parse_pam_rotation(command: str) -> float:
    """Give the angle in turns of a `pam -r` command, or 0 for any other command.

    If `-r` is given several times, pam obeys the last.
    """
    angles = _ROTATION_OPTION.findall(command) if command.startswith("pam") else []
    return float(angles[-1]) if angles else 0.0


def require_whole_turns(history: HistoryTable, subint: fits.Header, path: Path) -> None:
    """Refuse a gated archive, whose bins cover only a part of each rotation.

    Args:
        history: Its last row gives the bins in a period (NBIN_PRD), if its NBIN is still current.
        subint: The header of the SUBINT table, which gives NBIN, and otherwise NBIN_PRD too.
        path: The file, for the message.

    Raises:
        InputError: If a period has more bins than a profile.
    """
    nbin = read_number(subint, "NBIN")
    recorded = (
        history.read_numbers("NBIN_PRD")[-1] if history.read_numbers("NBIN")[-1] == nbin else 0
    )
    per_turn = recorded or read_number(subint, "NBIN_PRD")
    if per_turn > nbin:
        raise InputError(
            f"{path} is gated: its {nbin:g} bins cover only {nbin / per_turn:.0%} of a rotation. "
            "psrnull needs whole rotations to join and dedisperse the subintegrations.",
            "Fold the whole turn, or save the dedispersed (pulse, bin) array as a .npy file.",
        )
