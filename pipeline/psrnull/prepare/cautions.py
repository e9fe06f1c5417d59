"""Warn of what a reader should distrust about a measurement, before any fit is made."""

from collections.abc import Iterator, Sequence

import numpy as np

from psrnull.notices import Notice
from psrnull.prepare.exclusion import is_left_out
from psrnull.prepare.measurement import Measurement
from psrnull.prepare.mixing import warn_of_mixing
from psrnull.prepare.repair import warn_of_faults
from psrnull.prepare.zap_check import warn_of_biased_zaps
from psrnull.pulses import baseline, rotations
from psrnull.pulses.stack import SummedStack, list_scan_names
from psrnull.windows.definition import Windows
from psrnull.windows.integrate import MAX_NOISE_GAIN

_HEAVY_INTERFERENCE = 0.15  # interference in more than this share of a scan's pulses is warned of
# Above this share the scan is called unusable, since what is left lies mostly beside interference.
_UNUSABLE = 0.5
_MANY_MISSING = 0.25  # if more than this share of all rotations is missing, the rest may be biased


def list_measurement_warnings(measurement: Measurement, weighted: bool = False) -> list[Notice]:
    """List the warnings about interference, zaps, faults, mixed pulses, DM, baselines and times.

    Args:
        measurement: The intensities, and the stacks that they came from.
        weighted: Whether the result rests on weighted intensities. Those do not use the polynomial
            baseline, so its warnings are left out.
    """
    not_left_out = [stack for stack in measurement.stacks if not is_left_out(stack)]
    with_pulses = [stack for stack in measurement.stacks if stack.used.any()]
    notices = [
        *_warn_of_lost_pulses(not_left_out),
        *warn_of_biased_zaps(measurement),
        *warn_of_faults(not_left_out),
        *warn_of_mixing(with_pulses, measurement.windows),
        *_warn_of_zero_dm(with_pulses),
    ]
    if not weighted:
        notices += _warn_of_baselines(with_pulses, measurement.baseline_order)
    notices += _warn_of_split_pulses(with_pulses, measurement.windows)
    notices += _warn_of_missing_period(with_pulses)
    return notices


def _warn_of_lost_pulses(stacks: Sequence[SummedStack]) -> Iterator[Notice]:
    """Warn of heavy interference, of scans with no usable pulse, and of many missing rotations."""
    for stack in stacks:
        share = np.mean(stack.reasons == "interference")
        if share > _HEAVY_INTERFERENCE:
            verdict = (
                "The scan is probably unusable"
                if share > _UNUSABLE
                else "Inspect the scan's pulses"
            )
            yield Notice(
                "heavy_interference",
                f"RFI spoiled {share:.0%} of the pulses in {stack.name}, and those pulses were "
                "left out. More RFI may be hidden in the on-pulse window, where it looks like "
                f"bursts and lowers the nulling fraction. {verdict}.",
            )
    unused = [stack for stack in stacks if not stack.used.any() and "user" not in stack.reasons]
    if unused:
        yield Notice(
            "scan_unused",
            f"No pulse could be used in {list_scan_names(unused)}, so the result comes from the "
            "other scans.",
        )
    missing = np.mean(np.concatenate([~stack.used for stack in stacks]))
    if missing > _MANY_MISSING:
        yield Notice(
            "many_missing",
            f"{missing:.0%} of the rotations were zapped or left out. The nulling fraction comes "
            "from the remaining rotations. It is biased if nulls and bursts were not equally "
            "likely to be left out.",
        )


def _warn_of_zero_dm(stacks: Sequence[SummedStack]) -> Iterator[Notice]:
    """Warn of scans whose channels were summed without delays, because their DM is 0."""
    no_dm = [
        stack
        for stack in stacks
        if stack.scan.observation.dm == 0
        and stack.scan.nchan > 1
        and stack.scan.format != "pdv text"
    ]
    if no_dm:
        yield Notice(
            "zero_dm",
            f"The DM is 0 in {list_scan_names(no_dm)}, so the channels were summed without "
            "dedispersion. Unless they were aligned already, the pulse is smeared.",
        )


def _warn_of_baselines(stacks: Sequence[SummedStack], order: int | None) -> Iterator[Notice]:
    """Warn if the polynomial baseline's order was lowered, or if it adds much noise.

    `order` is what the user asked for, or None if psrnull chose it.
    """
    lowest = min(stack.summing.baseline_order for stack in stacks)
    if order is None and lowest < baseline.DEFAULT_ORDER:
        yield Notice(
            "baseline_lowered",
            f"The order of the baseline polynomial was lowered from {baseline.DEFAULT_ORDER} to "
            f"{lowest}. With windows this wide, a higher order would more than double the noise "
            "of the plain (unweighted) sums.",
        )
    gain = max(stack.summing.noise_gain for stack in stacks)
    if gain > MAX_NOISE_GAIN:
        yield Notice(
            "baseline_noisy",
            f"The baseline fit makes the on-pulse noise of the plain (unweighted) sums {gain:.1f} "
            "times larger, so nulls are harder to tell from bursts. A lower --baseline-order or "
            "narrower windows would add less noise.",
        )


def _warn_of_split_pulses(stacks: Sequence[SummedStack], windows: Windows) -> Iterator[Notice]:
    """Warn of scans whose on-pulse window wraps past phase 0, but whose rows cannot be joined."""
    split = []
    for stack in stacks:
        on = windows.make_masks(stack.nbin, stack.name).on
        if on[0] and on[-1] and not rotations.is_joinable(stack.scan.timing):
            split.append(stack)
    if split:
        yield Notice(
            "window_wraps",
            "The on-pulse window wraps through phase 0, so each pulse is split between two "
            f"subintegrations. The subintegrations of {list_scan_names(split)} cannot be joined, "
            "because they are not known to be whole rotations that follow each other. Each "
            "intensity may mix the halves of two pulses, which hides short nulls.",
        )


def _warn_of_missing_period(stacks: Sequence[SummedStack]) -> Iterator[Notice]:
    """Warn of archives that give no period, whose rows cannot be checked to be single pulses."""
    unchecked = [
        stack
        for stack in stacks
        if np.isnan(rotations.measure_typical_turns(stack.scan.timing))
        and stack.scan.format in ("PSRFITS", "Timer", "PSRCHIVE")
    ]
    if unchecked:
        yield Notice(
            "no_period",
            f"No period is recorded in {list_scan_names(unchecked)}, so psrnull assumed that each "
            "subintegration is one rotation. If a subintegration is longer, short nulls are "
            "hidden.",
        )
