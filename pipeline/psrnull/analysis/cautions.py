"""What a reader should distrust about a measurement, before any fit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from psrnull.analysis.measure import MeasuredStack, Measurement
from psrnull.analysis.mixing import doubtful_steps, is_known_mixed, may_be_circular, was_recut
from psrnull.pulses import baseline, rotations
from psrnull.pulses.leak import Leak
from psrnull.windows.layout import MAX_NOISE_GAIN
from psrnull.windows.model import Windows

_HEAVY_INTERFERENCE = 0.15  # of a scan's pulses
_UNUSABLE = 0.5
_MANY_MISSING = 0.25
_NAMED = 4
_DRIFT_TURNS = 0.1

_EFFECT = "neighbouring pulses are added into each null and NF is too low"
_STEPS = (
    "The usual causes are `pam -D`, `-F` or `--setnchn` on a fold without -K, `pam --DD`, "
    "`psradd -R`, `psrsplit`, and turning the profile with `pam -r` or psrsh."
)
_FOLD_AGAIN = "Fold again with `dspsr -s -K -A`, and give psrnull that file as it is."


def cautions(measurement: Measurement, order: int | None) -> list[str]:
    stacks = [stack for stack in measurement.stacks if (stack.reasons == "").any()]
    return [
        *_about_interference(measurement.stacks),
        *_about_mixing(stacks, measurement.windows),
        *_about_dispersion(stacks),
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


def doubt_about_mixing(stack: MeasuredStack, windows: Windows) -> str:
    """Why the scan's intensities may still mix pulses, with {} for its name; else empty."""
    on, leak = windows.masks(stack.nbin, stack.name).on, stack.leak
    if leak and leak.removed:
        return ""
    if is_known_mixed(stack, on):
        return (
            "In {} the dispersed pulse crosses between subintegrations, which can no longer be "
            f"undone now that its channels are summed: {_EFFECT}. {_FOLD_AGAIN}"
        )
    if leak:
        return (
            f"In {{}} the faintest pulses follow their neighbours' brightness, as if "
            f"{_leaked(leak)}. If so, NF is too low. {_STEPS} Nulls that begin or end gradually "
            f"can look the same. {_FOLD_AGAIN}"
        )
    if stack.past.mixed:
        return (
            "{} was written by psrnull from data that may mix neighbouring pulses, which makes "
            f"NF too low. {_FOLD_AGAIN}"
        )
    if steps := doubtful_steps(stack):
        return (
            f"{{}} went through {steps}, which may have moved part of each pulse into another "
            f"rotation, and the data cannot tell. If so, {_EFFECT}. {_FOLD_AGAIN}"
        )
    if may_be_circular(stack, on):
        return (
            "{} does not record how it was dedispersed. With `dspsr -K` all is well; with "
            f"`pam -D`, {_EFFECT}."
        )
    if rotations.is_timed(stack.timing) and abs(rotations.drift_turns(stack.timing)) > _DRIFT_TURNS:
        return (
            "The subintegrations of {} do not last exactly one rotation. After `dspsr -L`, their "
            f"cuts drift in phase; where they cross the pulse, {_EFFECT}. {_FOLD_AGAIN}"
        )
    return ""


def _repair(stack: MeasuredStack) -> str:
    """What the data showed to be mixed, and psrnull put right."""
    if stack.leak and stack.leak.removed:
        return (
            f"In {{}}, {_leaked(stack.leak)}. That was fitted and taken out. {_STEPS} {_FOLD_AGAIN}"
        )
    if was_recut(stack):
        return (
            "In {}, some channels or bins held a neighbouring rotation, which the header does "
            f"not show. They were moved back; times may be a rotation out. {_STEPS}"
        )
    return ""


def _leaked(leak: Leak) -> str:
    whither = "next" if leak.previous > leak.following else "previous"
    lesser, greater = sorted((leak.previous, leak.following))
    place = "neighbouring rotations" if lesser > greater / 3 else f"{whither} rotation"
    return f"about {leak.share:.0%} of each pulse has leaked into the {place}"


def _about_mixing(stacks: Sequence[MeasuredStack], windows: Windows) -> Iterator[str]:
    concerned: dict[str, list[MeasuredStack]] = defaultdict(list)
    for stack in stacks:
        for remark in filter(None, (doubt_about_mixing(stack, windows), _repair(stack))):
            concerned[remark].append(stack)
    for remark, named in concerned.items():
        yield remark.format(_names(named))


def _about_dispersion(stacks: Sequence[MeasuredStack]) -> Iterator[str]:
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
