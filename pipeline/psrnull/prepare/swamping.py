"""Find the scans in which interference leaves the nulls unknown, and leave them out.

Such a scan is called swamped. A run and the editor both decide this in `leave_out_swamped_scans`.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from psrnull._common.arrays import estimate_robust_sigma
from psrnull._common.progress import track_progress
from psrnull.errors import InputError
from psrnull.formats.pulsetable import PulseTable
from psrnull.notices import Notice
from psrnull.prepare.exclusion import leave_out_pulses
from psrnull.prepare.measurement import Measurement, sum_windows
from psrnull.pulses.stack import CleanStack, SummedStack
from psrnull.rfi.pulses import find_spoiled_pulses
from psrnull.thresholds import THRESHOLDS
from psrnull.windows.choose import Choice, choose_windows

_SURROUNDINGS = 41  # the share of interference around a pulse is taken over so many pulses
_BRIGHT = 3.0  # a pulse with a higher S/N is bright enough to show by itself
# A scan is swamped if interference could account for more than this share of its bright pulses.
_MOST_FALSE = 0.5
_FEWEST = 5  # nothing can be told from fewer pulses with interference than this


def leave_out_swamped_scans(
    measurement: Measurement, stacks: Sequence[CleanStack], choice: Choice
) -> Measurement:
    """Measure the pulses again without any swamped scans, if the other scans suffice.

    Args:
        measurement: The plain sums of all scans.
        stacks: The stacks that were measured, as they were before any pulse was left out.
        choice: The windows that they were measured in.

    Returns:
        The measurement to fit. If a scan is swamped, its `swamping` warns of that.
    """
    causes = _find_swamped_scans(measurement.stacks, measurement.pulses, choice)
    if not causes:
        return measurement
    findings = "; ".join(causes.values())
    if any(stack.used.any() and stack.name not in causes for stack in measurement.stacks):
        with suppress(InputError):  # the other scans cannot be measured alone
            others = _measure_without_scans(causes, measurement, stacks, choice)
            if len(causes) > 1:
                notice = Notice(
                    "swamped_scans",
                    f"{findings}. Nulls cannot be measured in so much RFI, so these scans were "
                    "left out.",
                )
            else:
                notice = Notice(
                    "swamped_scans",
                    f"{findings}. Nulls cannot be measured in so much RFI, so this scan was left "
                    "out.",
                )
            return replace(others, swamping=notice)
    notice = Notice(
        "swamped",
        f"{findings}. With so much RFI, bursts cannot be told from interference, so the nulling "
        "fraction is not measurable.",
    )
    return replace(measurement, swamping=notice)


def _measure_without_scans(
    swamped: Collection[str], measurement: Measurement, stacks: Sequence[CleanStack], choice: Choice
) -> Measurement:
    """Repeat the plain sums of a measurement, with the scans named in `swamped` skipped."""
    rfi = measurement.rfi
    choice = _skip_scans(swamped, measurement.stacks, choice)
    zapped = [leave_out_pulses(stack, choice, rfi, stack.name in swamped) for stack in stacks]
    return sum_windows(zapped, choice, rfi, measurement.baseline_order, measurement.pulses.notices)


def _find_swamped_scans(
    stacks: Sequence[SummedStack], table: PulseTable, choice: Choice
) -> dict[str, str]:
    """Find the scans in which interference leaves the nulls unknown.

    Returns:
        For each such scan, by its name, a clause that says what is wrong with it.
    """
    used = [stack for stack in stacks if stack.used.any()]
    return {
        stack.name: cause
        for stack in track_progress(used, "Checking for heavy RFI", len(used))
        if (cause := _diagnose_swamping(stack, table, choice))
    }


def _skip_scans(names: Collection[str], stacks: Sequence[CleanStack], choice: Choice) -> Choice:
    """Mark the scans of these names as skipped. Automatic windows are chosen again without them."""
    skipped = [
        stack.name
        for stack in stacks
        if stack.name in names or choice.windows.get_settings(stack.name).skip
    ]
    if choice.automatic:
        choice = choose_windows([stack for stack in stacks if stack.name not in skipped], None)
    return replace(choice, windows=choice.windows.skip_scans(skipped))


def _diagnose_swamping(stack: SummedStack, table: PulseTable, choice: Choice) -> str:
    """Say in a clause how interference swamps this scan, or give "" if it does not.

    Interference is sought off the pulse, so what strikes only the pulse's phases stays hidden. The
    off-pulse window shows how often that happens: there one can count the spoiled pulses that would
    have passed, had that window not been searched either.
    """
    spoiled = stack.reasons == "interference"
    used = stack.used
    if spoiled.sum() < _FEWEST:
        return ""
    emission = choice.make_emission_mask(stack.scan)
    off = choice.windows.make_masks(stack.nbin, stack.name).off
    # A clean stretch beside a jammed one is sound, so only the used pulses' surroundings count.
    nearby_share = uniform_filter1d(spoiled * 1.0, _SURROUNDINGS)[used].mean()
    harmless_count = max(THRESHOLDS.nulls.least_hidden * used.sum(), _FEWEST)

    def is_mostly_interference(hidden: int) -> bool:
        """Tell whether too many pulses are spoiled, if `hidden` are so only in the off window.

        As many for each bin are taken to be spoiled, unseen, under the emission.
        """
        share = nearby_share * (1 + hidden * emission.sum() / off.sum() / spoiled.sum())
        return bool(share > THRESHOLDS.nulls.max_interference)

    # The searches below are not needed if the scan would pass even in the worst case.
    if spoiled.sum() <= harmless_count and not is_mostly_interference(spoiled.sum()):
        return ""
    otherwise_zapped = stack.zapped & ~spoiled
    band_share = stack.measure_band_share()
    caught = find_spoiled_pulses(stack.data, otherwise_zapped, emission, band_share)
    caught_without_off = find_spoiled_pulses(
        stack.data, otherwise_zapped, emission | off, band_share
    )
    hidden = int(np.count_nonzero(spoiled & caught & ~caught_without_off))
    if is_mostly_interference(hidden):
        return f"{stack.name} is mostly interference"
    on_sums = table.on[stack.summing.rows][used]
    off_sums = table.off[stack.summing.rows][used]
    bright = np.count_nonzero(
        on_sums - np.median(off_sums) > _BRIGHT * estimate_robust_sigma(off_sums)
    )
    if hidden > max(_MOST_FALSE * bright, harmless_count):
        return (
            f"{stack.name} has {bright} bright pulses, but interference that looks the same "
            f"appears {hidden} times in its off-pulse window"
        )
    return ""
