"""Decide which pulses are left out, and why. None is left out for being a null or a burst.

A pulse that is left out is missing data: the fit steps over it, and counts it neither as a null nor
as a burst. In the pulse table it has a row, and one of the REASONS. Rotations can also be lost
elsewhere, before there is a table:

- a rotation that two files hold is kept once, and a file gives way to its zapped copy
  (`pulses.scans`);
- one that folding cuts short (`folding`), or the longest subband lacks (`pulses.subbands`),
  has no row;
- in a table or arrays for `fit`, NaN, a mask or the column `zapped` leaves a pulse out, and so
  does a placeholder or an absurd value (`_common.unmeasured`).
"""

import logging
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Bools
from psrnull.errors import InputError
from psrnull.faults.steps import find_quiet_pulses, find_steps
from psrnull.pulses import rotations
from psrnull.pulses.stack import CleanStack, Reasons, ZappedStack
from psrnull.rfi.pulses import find_negative_pulses, find_spoiled_pulses
from psrnull.windows.choose import Choice
from psrnull.windows.definition import mark_listed
from psrnull.windows.integrate import sum_stack_windows

_log = logging.getLogger(__name__)

# The values of the pulse table's `reason` column, and their meaning.
REASONS = {
    "weights": "already masked in the input, or zapped by --zap",
    "partial": "not a whole rotation",
    "blank": "constant or not a number",
    "user": "zapped in the window file",
    "skipped": "skipped in the window file",
    "swamped": "swamped by interference",  # a whole scan, where the others can do without it
    "faint": "too faint to tell a null from a burst",  # a whole scan: see `model.scans.selection`
    "empty": "no pulsar seen",  # a whole scan: see `model.scans.selection`
    "interference": "interference",  # off the pulse: see `rfi.pulses`, and `rfi.channels`
    "negative": "intensity far below zero",  # see `rfi.pulses`
    "tick": "a periodic spike of RFI falls on the pulse",  # see `faults.tick`
    "diode": "noise diode",  # see `faults.diode`
    "dropout": "receiver dropout",  # see `faults.steps`
    "step": "step in the baseline",  # see `faults.steps`
    "neighbour": "needs a neighbouring rotation that is missing",  # see `windows.integrate`
}
# The reasons for which all pulses of a scan are left out at once.
WHOLE_SCAN_REASONS = ("skipped", "swamped", "faint", "empty")
# What psrnull finds by itself in single pulses. The window file can overrule these with `keep`.
FOUND_REASONS = ("interference", "negative", "tick", "diode", "dropout", "step")

# Two pulses count as having the same channels if their summed weights differ by less than this
# share of the usual pulse's.
_SAME_BAND = 0.1


def leave_out_pulses(
    stack: CleanStack, choice: Choice, rfi: bool, swamped: bool = False
) -> ZappedStack:
    """Zap the pulses of one scan that cannot be used, and give each its reason.

    The reason "neighbour" is not given yet, since it shows only when the windows are summed.

    Args:
        stack: The scan's pulses.
        choice: The windows, with the user's zaps and skips. A skipped scan has one reason for all
            its pulses.
        rfi: Whether broadband interference, dropouts, steps and ticks are reasons. A pulse that the
            window file keeps is spared these.
        swamped: Whether a skipped scan was skipped because interference swamps it, and not by the
            user.

    Returns:
        The stack with its `reasons`: for each pulse a key of `REASONS`, or "" if it is used.

    Raises:
        InputError: If the window file lists a pulse beyond the scan's last.
    """
    settings = choice.windows.get_settings(stack.name)
    for key, rows in (("zap", settings.zap), ("keep", settings.keep)):
        if max(rows, default=0) >= stack.nsub:
            raise choice.windows.make_error(
                f"it {key}s pulse {max(rows)} of {stack.name}, which has {stack.nsub}.",
                f"Counting starts at 0. Correct the `{key}` list, or give the scan for which that "
                "list was made.",
            )
    reasons = np.full(stack.nsub, "", object)
    # A later reason replaces an earlier one. `stack.zapped` comes from `dedisperse_bands`.
    user_keeps = mark_listed(settings.keep, stack.nsub)
    diode = np.zeros(stack.nsub, bool) if stack.repairs.diode is None else stack.repairs.diode
    reasons[diode & ~user_keeps] = "diode"
    reasons[mark_listed(settings.zap, stack.nsub)] = "user"
    reasons[stack.zapped & ~diode] = "blank"
    reasons[(stack.cleaning.flagged | (stack.scan.weights == 0)).all(axis=1)] = "interference"
    reasons[rotations.mark_incomplete_rows(stack.scan.timing, stack.nbin)] = "partial"
    reasons[~stack.scan.weights.any(axis=1)] = "weights"
    if settings.skip:
        reasons[:] = "swamped" if swamped else "skipped"
    elif rfi:
        faults = _find_faulty_pulses(stack, reasons != "", choice)
        reasons = np.where((faults != "") & ~user_keeps, faults, reasons)
    _log.info("zap %s: %s", stack.name, describe_losses(reasons) or "none")
    return ZappedStack.from_clean(stack, reasons)


def _find_faulty_pulses(stack: CleanStack, zapped: Bools, choice: Choice) -> Reasons:
    """Find the pulses, not yet `zapped`, that interference or a fault of the telescope has spoiled.

    Returns:
        For each pulse "interference", "dropout", "step", "tick" or "negative", or else "".
    """
    faults = np.full(stack.nsub, "", object)
    emission = choice.make_emission_mask(stack.scan)
    on = choice.windows.make_masks(stack.nbin, stack.name).on
    band_share = stack.measure_band_share()
    spoiled = find_spoiled_pulses(stack.data, zapped, emission, band_share, on)
    faults[spoiled] = "interference"
    faults[find_quiet_pulses(stack.data, spoiled, ~(zapped | spoiled))] = "dropout"

    rows = np.flatnonzero(~zapped & (faults == ""))
    same_band = np.abs(np.diff(band_share[rows], prepend=np.nan)) < _SAME_BAND
    steps = find_steps(stack.data[rows], emission, on, same_band)
    faults[rows[steps.step]] = "step"
    faults[rows[steps.dropout]] = "dropout"

    if stack.repairs.tick_samples is not None:
        pulses, bins = np.divmod(stack.repairs.tick_samples, stack.nbin)
        struck = pulses[on[bins]]
        faults[struck[~zapped[struck]]] = "tick"

    with suppress(InputError):  # windows that cannot be summed are refused by the next stage
        sums = sum_stack_windows(replace(stack, zapped=zapped | (faults != "")), choice.windows)
        faults[find_negative_pulses(stack.data, emission, sums.on, sums.off)] = "negative"
    return faults


def is_left_out(stack: ZappedStack) -> bool:
    """Tell whether the scan was left out as a whole, and so is no part of the observation."""
    return bool(np.isin(stack.reasons, WHOLE_SCAN_REASONS).all())


def describe_losses(reasons: Reasons) -> str:
    """Say how many pulses are left out for each reason.

    An example is "2 not a whole rotation; 5 interference". The text is empty if none is left out.
    """
    counts = Counter(reasons.tolist())
    return "; ".join(f"{counts[key]} {words}" for key, words in REASONS.items() if counts[key])
