"""Remove flux that has leaked between rotations, and warn of pulses that may still be mixed.

A *leak* is a share of each pulse's flux that lies in the row of its neighbour. Pulses are *mixed*
if a row holds parts of several. Both fill in the nulls beside bursts. See docs/processing.md.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from psrnull._common.arrays import Floats, Ints, estimate_robust_sigma, take_median
from psrnull.notices import Notice
from psrnull.pulses import rotations
from psrnull.pulses.processing.doubts import (
    is_known_mixed,
    list_doubtful_steps,
    may_be_circular,
    was_recut,
)
from psrnull.pulses.processing.leak import Leak, estimate_burst_snr, find_leak
from psrnull.pulses.scans import have_same_setup
from psrnull.pulses.stack import CleanStack, Stack, SummedStack, list_scan_names
from psrnull.windows.definition import Windows
from psrnull.windows.integrate import Intensities

_log = logging.getLogger(__name__)

_Stack = TypeVar("_Stack", bound=Stack)

FALSE_ALARM = 0.005  # the chance that a run finds a leak where there is none, over all its scans
_LONG_GAP = 4  # rotations; no leak reaches across a gap this long
_SAME_PHASE_TURNS = 0.01  # scans whose pulses lie this close in phase have the same leak

# If the cuts (the phases at which rows begin) drift by more turns than this during a scan, they are
# likely to meet the pulse.
_DRIFT_TURNS = 0.1
# Parts of the warnings: what mixing does, and which steps cause it.
_EFFECT = "the nulls gain flux from neighbouring pulses, and the nulling fraction is too low"
_STEPS = (
    "The usual causes are `pam -D`, `pam -F` or `pam --setnchn` on data folded without `dspsr "
    "-K`. Others are `pam --DD`, `psradd -R`, `psrsplit`, and rotating the profile with `pam -r` "
    "or psrsh."
)


def find_leaks(
    stacks: Sequence[CleanStack], sums: Sequence[Intensities], windows: Windows
) -> list[Leak | None]:
    """Find flux that has leaked between rotations in each scan, and decide whether to remove it.

    Scans that would leak alike are tested together. If that finds nothing, each is tested alone.

    Args:
        stacks: The scans' pulses.
        sums: The plain intensities of each stack.
        windows: The windows in which those were summed.

    Returns:
        Each scan's leak, or None if none is seen. If a leak is marked as `removed`, the caller must
        take it out with `remove_leak`.
    """
    series = [
        _make_snr_series(stack, intensities)
        for stack, intensities in zip(stacks, sums, strict=True)
    ]
    groups = _group_similar_scans(stacks, sums)
    leaks: list[Leak | None] = [None] * len(stacks)
    for group in groups:
        false_alarm = FALSE_ALARM / len(groups) / min(len(group), 2)
        shared = find_leak(np.concatenate([series[index] for index in group]), false_alarm)
        for index in group:
            leak = shared
            if shared is None and len(group) > 1:
                leak = find_leak(series[index], false_alarm / len(group))
            stack = stacks[index]
            if leak and leak.invertible:
                known_mixed = is_known_mixed(stack, windows.make_masks(stack.nbin, stack.name).on)
                leak = replace(leak, removed=leak.proportional or known_mixed)
            leaks[index] = leak
            _log.info("leak %s: %s", stack.name, leak or "none seen")
    return leaks


def _group_similar_scans(stacks: Sequence[Stack], sums: Sequence[Intensities]) -> list[list[int]]:
    """Group the indices of scans with the same setup and pulse phase, which would leak alike."""
    groups: list[list[int]] = []
    for index, stack in enumerate(stacks):
        for group in groups:
            first = group[0]
            if (
                have_same_setup(stacks[first].scan, stack.scan)
                and abs(sums[first].phase - sums[index].phase) < _SAME_PHASE_TURNS
            ):
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def remove_leak(stack: _Stack, intensities: Intensities, leak: Leak) -> _Stack:
    """Take a leak out of every bin of a stack, which corrects any window and the noise alike.

    Args:
        stack: The scan's pulses.
        intensities: Its sums with the leak still in, which show how bright a missing pulse may be.
        leak: From `find_leaks`.

    Returns:
        The corrected stack. Rows that a missing neighbour may still leak into are marked as `thin`.
    """
    places = _place_rows_in_series(stack)
    present = np.zeros(places[-1] + 1, bool)
    present[places] = ~stack.zapped
    baselines = take_median(stack.data, axis=1, keepdims=True)
    spaced = np.zeros((present.size, stack.nbin), np.float32)
    spaced[places] = stack.data - baselines
    flux_gain = 1 + leak.previous + leak.following  # gives each pulse back the flux that it lost
    corrected = leak.unmix_rotations(spaced, present)[places] * flux_gain + baselines
    unsure = leak.mark_unsure_rotations(
        present, estimate_burst_snr(_make_snr_series(stack, intensities))
    )[places]
    data = np.where(stack.zapped[:, None], stack.data, corrected.astype(np.float32))
    return replace(stack, data=data, thin=stack.thin | unsure[:, None])


def _place_rows_in_series(stack: Stack) -> Ints:
    """Give each row its index in a series of rotations, with long gaps shortened to `_LONG_GAP`.

    A row that is out of order also counts as following a long gap.
    """
    steps = np.diff(rotations.number_rotations(stack.scan.timing), prepend=-1)
    return np.cumsum(np.where(steps > 0, np.minimum(steps, _LONG_GAP), _LONG_GAP)) - 1


def _make_snr_series(stack: Stack, intensities: Intensities) -> Floats:
    """Lay out the on-pulse intensities by rotation, in units of their noise, for `find_leak`.

    Missing rotations are NaN. One more NaN ends the series, so that scans can be joined.
    """
    places = _place_rows_in_series(stack)
    series = np.full(places[-1] + 2, np.nan)
    off = intensities.off[~intensities.zapped]
    if off.size and (noise := estimate_robust_sigma(off)) > 0:
        series[places] = intensities.on / noise
    return series


def find_doubt_about_mixing(stack: SummedStack, windows: Windows) -> Notice | None:
    """Find the strongest reason to suspect that a scan's intensities still mix neighbouring pulses.

    Returns:
        A warning whose text has {} in place of the scan's name, or None if there is no such reason.
    """
    on = windows.make_masks(stack.nbin, stack.name).on
    leak = stack.summing.leak
    if leak and leak.removed:
        return None
    if is_known_mixed(stack, on):
        return Notice(
            "pulses_mixed",
            "In {}, dispersion delayed part of each pulse into another subintegration. psrnull "
            "cannot move that part back, because the channels have been summed. As a result, "
            f"{_EFFECT}.",
        )
    if leak:
        return Notice(
            "leak_suspected",
            "In {}, the faintest pulses are brighter when their neighbours are bright, as if "
            f"{_describe_leak(leak)}. If so, the nulling fraction is too low. {_STEPS} Nulls that "
            "begin or end gradually can look the same.",
        )
    if stack.scan.past.mixed:
        return Notice(
            "written_from_mixed",
            "psrnull wrote {} from data in which neighbouring pulses may have been mixed. If they "
            "were, some nulls look like bursts, and the nulling fraction is too low.",
        )
    if steps := list_doubtful_steps(stack):
        return Notice(
            "may_be_mixed",
            f"{{}} went through {steps}, which may have moved part of each pulse into another "
            "rotation. psrnull cannot tell from the data whether that happened. If it did, "
            f"{_EFFECT}.",
        )
    if may_be_circular(stack, on):
        return Notice(
            "dedispersion_unrecorded",
            "{} does not record how it was dedispersed. If `dspsr -K` did it, the result is "
            f"sound. If `pam -D` did it, {_EFFECT}.",
        )
    if (
        rotations.is_timed(stack.scan.timing)
        and abs(rotations.measure_drift_turns(stack.scan.timing)) > _DRIFT_TURNS
    ):
        return Notice(
            "drifting_cuts",
            "The subintegrations of {} do not last exactly one rotation, as happens with `dspsr "
            "-L`. The boundary between subintegrations therefore drifts in phase. Whenever it "
            f"crosses the pulse, {_EFFECT}.",
        )
    return None


def _warn_of_mixing_repair(stack: SummedStack) -> Notice | None:
    """Warn if psrnull removed a leak from a scan, or moved data back to their rotation.

    The text has {} in place of the scan's name.
    """
    if stack.summing.leak and stack.summing.leak.removed:
        return Notice(
            "leak_removed",
            f"In {{}}, {_describe_leak(stack.summing.leak)}. That would hide nulls, so psrnull "
            f"fitted the leak and removed it. {_STEPS}",
        )
    if was_recut(stack):
        return Notice(
            "recut",
            "In {}, some channels or bins belonged to a neighbouring rotation, although the "
            "header does not show it. psrnull moved them back, but the pulses' times may be wrong "
            f"by one rotation. {_STEPS}",
        )
    return None


def _describe_leak(leak: Leak) -> str:
    """Say in a clause how much of each pulse has leaked, and into which neighbour."""
    # A row that holds a share of the previous pulse means that each pulse leaks into the next row.
    direction = "next" if leak.previous > leak.following else "previous"
    lesser, greater = sorted((leak.previous, leak.following))
    place = "neighbouring rotations" if lesser > greater / 3 else f"{direction} rotation"
    return f"about {leak.share:.0%} of each pulse has leaked into the {place}"


def warn_of_mixing(stacks: Sequence[SummedStack], windows: Windows) -> Iterator[Notice]:
    """Warn of scans whose pulses may be mixed, or were repaired. Like cases share one warning."""
    stacks_by_notice: dict[Notice, list[SummedStack]] = defaultdict(list)
    for stack in stacks:
        for notice in (find_doubt_about_mixing(stack, windows), _warn_of_mixing_repair(stack)):
            if notice:
                stacks_by_notice[notice].append(stack)
    for notice, affected in stacks_by_notice.items():
        yield replace(notice, text=notice.text.format(list_scan_names(affected)))
