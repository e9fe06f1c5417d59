"""Compare the windows with the emission that the data show."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from psrnull._common.arrays import Bools
from psrnull.emission.detection import measure_significant_flux
from psrnull.notices import Notice
from psrnull.pulses.baseline import MaxMaskedFraction
from psrnull.pulses.phase import find_arcs, make_arc_mask, widen_mask
from psrnull.pulses.stack import EmissionProfile
from psrnull.windows.definition import (
    Ranges,
    Windows,
    convert_mask_to_ranges,
    convert_ranges_to_mask,
    format_ranges,
    measure_range_width,
)

_NEGLIGIBLE = 0.01  # more than this share of the flux in the off-pulse window draws a warning
# The on-pulse window may miss this share of the flux without a warning, since a good window leaves
# out the wings.
_MAX_MISSED = 0.25
# The windows' sizes may differ by this share of the on-pulse window's. A smaller difference hardly
# changes red noise.
_UNEQUAL = 0.15
# An on-pulse window with less than this share of the flux lies beside the pulse. It is then
# compared with all the emission, and not only with what is near it.
_BESIDE_PULSE = 0.2
# If the user has excluded this share of the flux, the window lies beside the pulse on purpose.
_ON_PURPOSE = 0.5
# A profile component more than this many turns from the window is taken to be left out on purpose.
_NEARBY = 0.05
# A window that holds this share of the flux in psrnull's own suggestion is as good as that. The
# rest allows for a suggestion that moves by a bin or two when a scan is added.
_AS_SUGGESTED = 0.9


def exclude_missed_emission(windows: Windows, emission: EmissionProfile, nbin: int) -> Windows:
    """Add the emission that the windows leave out to `exclude`, to keep it from the baseline fit.

    Args:
        windows: The windows so far.
        emission: What the data show, at the phases of the windows.
        nbin: The number of bins on which the result must work.

    Returns:
        The windows with the new ranges in `exclude` and in `auto_exclude`, in place of any
        automatic ranges that they overlap. The windows are unchanged if that would leave too little
        of the turn for a baseline, or would overlap the off-pulse window.
    """
    masks = windows.make_masks(emission.mask.size)
    # A bin's margin keeps the ranges off the off-pulse window at any resolution.
    excludable = emission.mask & ~widen_mask(masks.off, 1)
    stretches = convert_mask_to_ranges(excludable)
    uncovered = _select_overlapping_ranges(stretches, ~masks.emission)
    outdated = _select_overlapping_ranges(
        windows.auto_exclude, convert_ranges_to_mask(uncovered, excludable.size)
    )
    # An outdated range may have covered further stretches, which then need a range of their own.
    kept = windows.with_exclude(tuple(old for old in windows.exclude if old not in outdated))
    added = _select_overlapping_ranges(stretches, ~kept.make_masks(excludable.size).emission)
    new_windows = replace(
        kept, exclude=(*kept.exclude, *added), auto_exclude=(*kept.auto_exclude, *added)
    )
    new_masks = new_windows.make_masks(nbin)
    has_room = MaxMaskedFraction.FOR_MARGIN.allows(new_masks.emission | new_masks.off)
    return new_windows if has_room and not (new_masks.exclude & new_masks.off).any() else windows


def _select_overlapping_ranges(ranges: Ranges, bins: Bools) -> Ranges:
    """Select the ranges of phase that hold any of the marked bins."""
    return tuple(
        phases for phases in ranges if (convert_ranges_to_mask((phases,), bins.size) & bins).any()
    )


def warn_of_poor_windows(
    windows: Windows, emission: EmissionProfile, suggest_on_pulse: Callable[[], Ranges]
) -> list[Notice]:
    """Warn if the user's windows do not suit each other, or the emission that the data show.

    Args:
        windows: The user's windows.
        emission: What the data show, at the phases of the windows.
        suggest_on_pulse: Gives the on-pulse window that psrnull would choose. That may leave out
            much emission which goes dark with the rest, and is no cause for a warning.

    Returns:
        A warning each if the windows differ in size, if the off-pulse window holds emission, and if
        the on-pulse window misses much of it.
    """
    masks = windows.make_masks(emission.mask.size)
    notices = []
    on_width = sum(map(measure_range_width, windows.on_pulse))
    off_width = sum(map(measure_range_width, windows.off_pulse))
    tolerance = max(_UNEQUAL * on_width, 2 / masks.on.size)
    if windows.off_pulse and abs(off_width - on_width) > tolerance:
        notices.append(
            Notice(
                "unequal_windows",
                f"The off-pulse window is {off_width / on_width:.2f} times as wide as the "
                "on-pulse window. Its sums were scaled to predict the noise of a null, which is "
                "exact only for white noise.",
            )
        )
    measure_flux = partial(measure_significant_flux, emission.profile, emission.mask)
    total = measure_flux(emission.mask)
    if total <= 0:
        return notices
    off_share = measure_flux(masks.off & emission.mask) / total
    if off_share > _NEGLIGIBLE:
        notices.append(
            Notice(
                "off_window_emission",
                f"The off-pulse window contains emission ({off_share:.0%} of the flux), so the "
                "noise is overestimated and NF is unreliable. The pulsar emits at "
                f"{_format_phases(emission.mask)}.",
            )
        )
    left_out = _mark_left_out_on_purpose(windows, emission)
    # The emission that the on-pulse window was meant to hold.
    pulse = _select_nearby_emission(emission, masks.on) & ~left_out
    is_beside_pulse = measure_flux(masks.on) < _BESIDE_PULSE * total
    if is_beside_pulse and measure_flux(left_out) < _ON_PURPOSE * total:
        pulse = emission.mask
    flux = measure_flux(pulse)
    missed = measure_flux(pulse & ~masks.on) / flux if flux else 0.0
    if missed > _MAX_MISSED and not _holds_suggestion(masks.on, suggest_on_pulse(), emission):
        notices.append(
            Notice(
                "window_misses_emission",
                f"The on-pulse window misses {min(missed, 1):.0%} of the emission, which is at "
                f"{_format_phases(pulse)}. Pulses that fall outside the window are counted as "
                "nulls.",
            )
        )
    return notices


def _mark_left_out_on_purpose(windows: Windows, emission: EmissionProfile) -> Bools:
    """Mark the bins that the user has excluded in order to leave them out of the on-pulse window.

    A range that also covers most of the window's own emission singles out no part of the pulse, and
    does not count. Releases up to 1.2.0 saved such ranges without marking them as automatic.
    """
    nbin = emission.mask.size
    on = convert_ranges_to_mask(windows.on_pulse, nbin)
    in_window = on & emission.mask
    left_out = np.zeros(nbin, bool)
    for phases in windows.own_exclude:
        excluded = convert_ranges_to_mask((phases,), nbin)
        if (excluded & in_window).sum() <= in_window.sum() / 2:
            left_out |= excluded
    return left_out & ~on


def _holds_suggestion(on: Bools, suggestion: Ranges, emission: EmissionProfile) -> bool:
    """Tell whether the window `on` holds nearly all the flux that the suggested window does."""
    suggested = convert_ranges_to_mask(suggestion, on.size)
    flux = emission.profile
    return bool(flux[suggested & on].sum() >= _AS_SUGGESTED * flux[suggested].sum())


def _select_nearby_emission(emission: EmissionProfile, on: Bools) -> Bools:
    """Mark the whole of each stretch of emission that comes within `_NEARBY` of the window `on`."""
    near = widen_mask(on, int(_NEARBY * on.size))
    selected = np.zeros(on.size, bool)
    for start, stop in find_arcs(emission.mask):
        stretch = make_arc_mask(start, stop, on.size)
        if (stretch & near).any():
            selected |= stretch
    return selected


def _format_phases(mask: Bools) -> str:
    """Format a mask of bins for a sentence, as in "phases 0.270–0.350"."""
    return f"phases {format_ranges(convert_mask_to_ranges(mask))}"
