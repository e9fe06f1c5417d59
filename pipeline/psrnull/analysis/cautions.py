"""What a reader should distrust about a measurement, before any fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from psrnull.analysis.measure import MeasuredStack, Measurement
from psrnull.formats.archive import Dispersion
from psrnull.pulses import baseline, rotations
from psrnull.pulses.dedisperse import mixed_bins
from psrnull.windows.layout import MAX_NOISE_GAIN
from psrnull.windows.model import Windows

_HEAVY_INTERFERENCE = 0.15  # of a scan's pulses
_UNUSABLE = 0.5
_MANY_MISSING = 0.25
_NAMED = 4


def cautions(measurement: Measurement, order: int | None) -> list[str]:
    stacks = [stack for stack in measurement.stacks if (stack.reasons == "").any()]
    return [
        *_about_interference(measurement.stacks),
        *_about_dispersion(stacks, measurement.windows),
        *_about_baselines(stacks, order),
        *_about_times(stacks, measurement.windows),
    ]


def _names(stacks: Sequence[MeasuredStack]) -> str:
    more = f" and {len(stacks) - _NAMED} more" if len(stacks) > _NAMED else ""
    return ", ".join(stack.name for stack in stacks[:_NAMED]) + more


def _about_interference(stacks: Sequence[MeasuredStack]) -> Iterator[str]:
    for stack in stacks:
        share = np.mean(stack.reasons == "interference")
        if share > _HEAVY_INTERFERENCE:
            verdict = "The scan is probably unusable" if share > _UNUSABLE else "Inspect the stack"
            yield (
                f"Interference spoiled {share:.0%} of the pulses in {stack.name}, and more "
                f"may hide in the on-pulse window, where it cannot be judged. {verdict}."
            )
    if empty := [
        stack for stack in stacks if (stack.reasons != "").all() and "user" not in stack.reasons
    ]:
        yield f"No pulse could be used in {_names(empty)}."
    missing = np.mean(np.concatenate([stack.reasons != "" for stack in stacks]))
    if missing > _MANY_MISSING:
        yield f"{missing:.0%} of the rotations are missing; NF describes only the rest."


def _about_dispersion(stacks: Sequence[MeasuredStack], windows: Windows) -> Iterator[str]:
    mixed: dict[bool, list[MeasuredStack]] = {True: [], False: []}
    for stack in stacks:
        if mixed_bins(stack)[windows.masks(stack.nbin, stack.name).on].mean() > 0.25:
            mixed[stack.dispersion is Dispersion.UNRECORDED].append(stack)
    effect = "neighbouring pulses are added into each null and NF is too low"
    if mixed[False]:
        yield (
            f"In {_names(mixed[False])} the dispersed pulse crosses between subintegrations, "
            f"which can no longer be undone: {effect}. Fold again with `dspsr -s -K -A`."
        )
    if mixed[True]:
        yield (
            f"{_names(mixed[True])} does not record how it was dedispersed. With `dspsr -K` all "
            f"is well; with `pam -D`, {effect}."
        )
    no_dm = [
        stack
        for stack in stacks
        if stack.observation.dm == 0 and stack.nchan > 1 and stack.format != "pdv text"
    ]
    if no_dm:
        yield f"The DM is 0 in {_names(no_dm)}, so the channels were summed without delays."


def _about_baselines(stacks: Sequence[MeasuredStack], order: int | None) -> Iterator[str]:
    lowest = min(stack.baseline_order for stack in stacks)
    if order is None and lowest < baseline.DEFAULT_ORDER:
        yield (
            f"The baseline's order was lowered from {baseline.DEFAULT_ORDER} to {lowest}: across "
            "windows this wide, a higher one would more than double the noise."
        )
    gain = max(stack.noise_gain for stack in stacks)
    if gain > MAX_NOISE_GAIN:
        yield (
            f"The baseline fit makes the on-pulse noise {gain:.1f} times larger. A lower "
            "--baseline-order or narrower windows would separate nulls better."
        )


def _about_times(stacks: Sequence[MeasuredStack], windows: Windows) -> Iterator[str]:
    cut = []
    for stack in stacks:
        on = windows.masks(stack.nbin, stack.name).on
        if on[0] and on[-1] and not rotations.is_joinable(stack.timing):
            cut.append(stack)
    if cut:
        yield (
            f"The on-pulse window wraps, but the rows of {_names(cut)} cannot be joined. Each "
            "intensity may mix the halves of two pulses, which hides short nulls."
        )
    unchecked = [
        stack
        for stack in stacks
        if np.isnan(rotations.typical_turns(stack.timing))
        and stack.format in ("PSRFITS", "Timer", "PSRCHIVE")
    ]
    if unchecked:
        yield f"{_names(unchecked)} gives no period; each row was taken to be one rotation."
