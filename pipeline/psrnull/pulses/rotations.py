"""Work out from an archive's times which rotations its rows hold.

A *row* is one subintegration, and its *cut* is the phase at which it begins.
"""

from pathlib import Path

import numpy as np

from psrnull._common.arrays import Bools, Ints
from psrnull.errors import InputError
from psrnull.formats.archive import Timing

# A pause longer than this ends a scan: gain and scintillation may differ after it.
MAX_PAUSE_S = 120.0

_MAX_TURNS = 1.1  # in a single pulse, which may run over by a sample; a longer row mixes pulses
_SAMPLE_TURNS = 0.1  # the most that a sample is taken to last
_JOIN_TOLERANCE_TURNS = 0.02  # for rounded epochs; rows further from a turn apart are not joined
_SLACK_TURNS = 0.01  # by which a whole rotation's duration may be out
# It may be out by so many bins, if that is more. Durations are whole numbers of samples, and a
# sample is shorter than a bin.
_SLACK_BINS = 1.5
# Rows that differ in length by less than this share count as equally long. The edges of a window
# that is half a row wide are then out by a 400th of the row at most.
_SAME_SHARE = 0.01
_SLIP_TURNS = 1.5  # skipped epochs are whole turns, so they match the cuts' drift only this closely


def measure_typical_turns(timing: Timing) -> float:
    """Measure the median number of rotations in a subintegration.

    It comes from the durations, or else from the spacing of the epochs. NaN if both are missing.
    """
    for turns in (timing.turns, np.diff(timing.epoch_s) / timing.period_s[1:]):
        if np.isfinite(turns).any():
            return float(np.nanquantile(turns, 0.5, method="higher"))
    return np.nan


def is_single_pulse(timing: Timing) -> bool:
    """Tell whether the usual row lasts about one rotation or less. True if that is unknown."""
    return not measure_typical_turns(timing) > _MAX_TURNS


def require_single_pulses(timing: Timing, path: Path) -> None:
    """Refuse an archive whose rows are not single pulses.

    Raises:
        InputError: If the rows last longer than a rotation, or their cuts drift in phase, as
            after `dspsr -L`.
    """
    if not is_single_pulse(timing):
        turns = measure_typical_turns(timing)
        count = f"{turns:.1f}" if turns < 3 else f"{turns:,.0f}"
        raise InputError(
            f"{path} has {turns * np.nanmedian(timing.period_s):.3g} s subintegrations, about "
            f"{count} rotations each; nulling needs single pulses.",
            "Fold it again with `dspsr -s -K -A`, or give psrnull the search-mode file.",
        )
    if _is_cut_by_the_clock(timing):
        turns = 1 + measure_drift_turns(timing) / timing.turns.size
        raise InputError(
            f"{path} has subintegrations of {turns:.3f} rotations, as after `dspsr -L`. Their "
            "boundaries drift through the pulse, so they are not single pulses.",
            "Fold it again with `dspsr -s -K -A`, or give psrnull the search-mode file.",
        )


def measure_drift_turns(timing: Timing) -> float:
    """Measure how far the cuts drift in phase over the whole archive, from the rows' durations.

    With `dspsr -s` each duration is rounded to whole samples, but they add up to whole rotations.
    """
    turns = timing.turns[1:-1]  # either end may be a fragment
    is_typical = np.abs(turns - measure_typical_turns(timing)) < _SAMPLE_TURNS
    return float(np.sum(turns[is_typical] - 1))


def _is_cut_by_the_clock(timing: Timing) -> bool:
    """Tell whether both durations and epochs show rows of a fixed time, as from `dspsr -L`.

    DSPSR moves each epoch to phase 0, so the epochs skip or repeat a rotation as the cuts drift.
    """
    drift = measure_drift_turns(timing)
    skipped = np.diff(number_rotations(timing)) - 1
    slips = skipped[np.abs(skipped) == 1].sum()
    return (
        is_timed(timing)
        and slips != 0
        and abs(drift) > _SAMPLE_TURNS
        and abs(slips - drift) < _SLIP_TURNS
    )


def is_timed(timing: Timing) -> bool:
    """Tell whether every row has both an epoch and a period."""
    return timing.has_epochs and bool(np.isfinite(timing.period_s).all())


def number_rotations(timing: Timing) -> Ints:
    """Give each row the number of its rotation, counted from 0 at the first row.

    Missing rotations leave gaps in the numbers. Rows without times count as consecutive.
    """
    if not is_timed(timing):
        return np.arange(timing.epoch_s.size)
    steps = np.rint(np.diff(timing.epoch_s) / timing.period_s[1:]).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)])


def mark_contiguous_rows(timing: Timing) -> Bools:
    """Mark each row that starts where the one before it ends, so that the two can be joined."""
    if timing.row_turns != 1:  # part of each rotation may lie between the rows
        return np.zeros(timing.epoch_s.size, bool)
    steps = np.diff(timing.epoch_s, prepend=np.nan) / timing.period_s
    return np.abs(steps - 1) < _JOIN_TOLERANCE_TURNS


def is_joinable(timing: Timing) -> bool:
    """Tell whether most rows follow the one before, so that a pulse may be read across two."""
    follows = mark_contiguous_rows(timing)[1:]
    return bool(follows.size and follows.mean() > 0.5)


def is_row_longer(timing: Timing, other: Timing) -> bool:
    """Tell whether a row covers clearly more of the turn than the `other`'s row does.

    A row whose share is not stated counts as a whole turn.
    """
    return (timing.row_turns or 1) > (1 + _SAME_SHARE) * (other.row_turns or 1)


def label_segments(timing: Timing) -> Ints:
    """Give each row a label, from 0, that rises after a long pause or a step back in time.

    `psradd` puts many scans in one file, and the labels tell them apart.
    """
    steps_s = np.diff(timing.epoch_s, prepend=timing.epoch_s[0])
    return np.cumsum((steps_s > MAX_PAUSE_S + timing.period_s) | (steps_s < -timing.period_s / 2))


def mark_incomplete_rows(timing: Timing, nbin: int) -> Bools:
    """Mark the rows that do not last one rotation, or that repeat an earlier row's rotation.

    No row is marked in an archive that is not single-pulse.
    """
    if not is_single_pulse(timing):
        return np.zeros(timing.epoch_s.size, bool)
    slack = max(_SLACK_TURNS, _SLACK_BINS / nbin)
    wrong_length = (timing.turns < 1 - slack) | (timing.turns > _MAX_TURNS + slack)
    whole = np.flatnonzero(~wrong_length)
    _, first_of_rotation = np.unique(number_rotations(timing)[whole], return_index=True)
    unusable = np.ones_like(wrong_length)
    unusable[whole[first_of_rotation]] = False
    return unusable
