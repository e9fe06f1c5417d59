"""What an archive's times say about its rotations."""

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
# A whole rotation's duration may be out by the larger of these. Durations are whole numbers of
# samples, and a sample is shorter than a bin.
_SLACK_TURNS, _SLACK_BINS = 0.01, 1.5
_SLIP_TURNS = 1.5  # skipped epochs are whole turns, so they match the cuts' drift only this closely


def typical_turns(timing: Timing) -> float:
    """Rotations per subintegration, from the spacing where durations are missing; else NaN."""
    for turns in (timing.turns, np.diff(timing.epoch_s) / timing.period_s[1:]):
        if np.isfinite(turns).any():
            return float(np.nanquantile(turns, 0.5, method="higher"))
    return np.nan


def is_single_pulse(timing: Timing) -> bool:
    return not typical_turns(timing) > _MAX_TURNS


def require_single_pulses(timing: Timing, path: Path) -> None:
    if not is_single_pulse(timing):
        turns = typical_turns(timing)
        count = f"{turns:.1f}" if turns < 3 else f"{turns:,.0f}"
        raise InputError(
            f"{path} has {turns * np.nanmedian(timing.period_s):.3g} s subintegrations, about "
            f"{count} rotations each; nulling needs single pulses.",
            "Fold it again with `dspsr -s -K -A`, or give psrnull the search-mode file.",
        )
    if _is_cut_by_the_clock(timing):
        raise InputError(
            f"{path} has subintegrations of {1 + drift_turns(timing) / timing.turns.size:.3f} "
            "rotations, as after `dspsr -L`, whose cuts drift through the pulse.",
            "Fold it again with `dspsr -s -K -A`, or give psrnull the search-mode file.",
        )


def drift_turns(timing: Timing) -> float:
    """How far the cuts between subintegrations drift in phase, going by their durations.

    With `dspsr -s` each is rounded to whole samples, but they add up to whole rotations.
    """
    turns = timing.turns[1:-1]  # either end may be a fragment
    return float(np.sum(turns[np.abs(turns - typical_turns(timing)) < _SAMPLE_TURNS] - 1))


def _is_cut_by_the_clock(timing: Timing) -> bool:
    """DSPSR moves each epoch to phase 0, so with `-L` they skip or repeat as the cuts drift."""
    drift, steps = drift_turns(timing), np.diff(numbers(timing)) - 1
    slips = steps[np.abs(steps) == 1].sum()
    return (
        is_timed(timing)
        and slips != 0
        and abs(drift) > _SAMPLE_TURNS
        and abs(slips - drift) < _SLIP_TURNS
    )


def is_timed(timing: Timing) -> bool:
    return timing.has_epochs and bool(np.isfinite(timing.period_s).all())


def numbers(timing: Timing) -> Ints:
    """Each row's rotation, counted from the first. Rows without times count as consecutive."""
    if not is_timed(timing):
        return np.arange(timing.epoch_s.size)
    steps = np.rint(np.diff(timing.epoch_s) / timing.period_s[1:]).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)])


def follows_previous(timing: Timing) -> Bools:
    """Whether each row starts where the one before it ends, so that the two can be joined."""
    steps = np.diff(timing.epoch_s, prepend=np.nan) / timing.period_s
    return np.abs(steps - 1) < _JOIN_TOLERANCE_TURNS


def is_joinable(timing: Timing) -> bool:
    """Whether rows follow each other as a rule, so that a pulse may be read across two."""
    follows = follows_previous(timing)[1:]
    return bool(follows.size and follows.mean() > 0.5)


def segments(timing: Timing) -> Ints:
    """A label per row, which changes after a long pause: `psradd` puts many scans in one file."""
    steps_s = np.diff(timing.epoch_s, prepend=timing.epoch_s[0])
    return np.cumsum((steps_s > MAX_PAUSE_S + timing.period_s) | (steps_s < -timing.period_s / 2))


def incomplete(timing: Timing, nbin: int) -> Bools:
    """Rows that are not exactly one rotation that no other row holds."""
    if not is_single_pulse(timing):
        return np.zeros(timing.epoch_s.size, bool)
    slack = max(_SLACK_TURNS, _SLACK_BINS / nbin)
    wrong_length = (timing.turns < 1 - slack) | (timing.turns > _MAX_TURNS + slack)
    whole = np.flatnonzero(~wrong_length)
    unusable = np.ones_like(wrong_length)
    unusable[whole[np.unique(numbers(timing)[whole], return_index=True)[1]]] = False
    return unusable
