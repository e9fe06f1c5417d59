"""What a reader should distrust about a measurement, before any fit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from psrnull.notices import Notice
from psrnull.prepare.exclusion import is_left_out
from psrnull.prepare.measurement import Measurement
from psrnull.prepare.mixing import doubtful_steps, is_known_mixed, may_be_circular, was_recut
from psrnull.prepare.repair import warn_of_faults
from psrnull.prepare.zap_check import check_zaps
from psrnull.pulses import baseline, rotations
from psrnull.pulses.leak import Leak
from psrnull.pulses.stack import Stack
from psrnull.windows.integrate import MAX_NOISE_GAIN
from psrnull.windows.model import Windows

_HEAVY_INTERFERENCE = 0.15  # of a scan's pulses
_UNUSABLE = 0.5  # of them: what is left is then mostly beside interference
_MANY_MISSING = 0.25  # of all rotations: the rest may then be no fair sample
_NAMED = 4  # scans, in one warning
_DRIFT_TURNS = 0.1  # by which cuts move through a scan, before they are likely to meet the pulse

_EFFECT = "neighbouring pulses are added into each null and NF is too low"
_STEPS = (
    "The usual causes are `pam -D`, `-F` or `--setnchn` on a fold without -K, `pam --DD`, "
    "`psradd -R`, `psrsplit`, and turning the profile with `pam -r` or psrsh."
)
_FOLD_AGAIN = "Fold again with `dspsr -s -K -A`, and give psrnull that file as it is."


def cautions(measurement: Measurement, weighted: bool = False) -> list[Notice]:
    """A result that rests on `weighted` intensities owes nothing to the polynomial baseline."""
    stacks = [stack for stack in measurement.stacks if stack.used.any()]
    return [
        *_about_interference([stack for stack in measurement.stacks if not is_left_out(stack)]),
        *check_zaps(measurement),
        *warn_of_faults([stack for stack in measurement.stacks if not is_left_out(stack)]),
        *_about_mixing(stacks, measurement.windows),
        *_about_dispersion(stacks),
        *(() if weighted else _about_baselines(stacks, measurement.baseline_order)),
        *_about_times(stacks, measurement.windows),
    ]


def _names(stacks: Sequence[Stack]) -> str:
    more = f" and {len(stacks) - _NAMED} more" if len(stacks) > _NAMED else ""
    return ", ".join(stack.name for stack in stacks[:_NAMED]) + more


def _about_interference(stacks: Sequence[Stack]) -> Iterator[Notice]:
    for stack in stacks:
        share = np.mean(stack.reasons == "interference")
        if share > _HEAVY_INTERFERENCE:
            verdict = "The scan is probably unusable" if share > _UNUSABLE else "Inspect the stack"
            yield Notice(
                "heavy_interference",
                f"Interference spoiled {share:.0%} of the pulses in {stack.name}, and more "
                f"may hide in the on-pulse window, where it cannot be judged. {verdict}.",
            )
    if empty := [stack for stack in stacks if not stack.used.any() and "user" not in stack.reasons]:
        yield Notice("scan_unused", f"No pulse could be used in {_names(empty)}.")
    missing = np.mean(np.concatenate([~stack.used for stack in stacks]))
    if missing > _MANY_MISSING:
        yield Notice(
            "many_missing",
            f"{missing:.0%} of the rotations are missing, and nothing is known of them.",
        )


def doubt_about_mixing(stack: Stack, windows: Windows) -> Notice | None:
    """Why the scan's intensities may still mix pulses, with {} for its name."""
    on, leak = windows.masks(stack.nbin, stack.name).on, stack.summing.leak
    if leak and leak.removed:
        return None
    if is_known_mixed(stack, on):
        return Notice(
            "pulses_mixed",
            "In {} the dispersed pulse crosses between subintegrations, which can no longer be "
            f"undone now that its channels are summed: {_EFFECT}. {_FOLD_AGAIN}",
        )
    if leak:
        return Notice(
            "leak_suspected",
            f"In {{}} the faintest pulses follow their neighbours' brightness, as if "
            f"{_leaked(leak)}. If so, NF is too low. {_STEPS} Nulls that begin or end gradually "
            f"can look the same. {_FOLD_AGAIN}",
        )
    if stack.scan.past.mixed:
        return Notice(
            "written_from_mixed",
            "{} was written by psrnull from data that may mix neighbouring pulses, which makes "
            f"NF too low. {_FOLD_AGAIN}",
        )
    if steps := doubtful_steps(stack):
        return Notice(
            "may_be_mixed",
            f"{{}} went through {steps}, which may have moved part of each pulse into another "
            f"rotation, and the data cannot tell. If so, {_EFFECT}. {_FOLD_AGAIN}",
        )
    if may_be_circular(stack, on):
        return Notice(
            "dedispersion_unrecorded",
            "{} does not record how it was dedispersed. With `dspsr -K` all is well; with "
            f"`pam -D`, {_EFFECT}.",
        )
    if (
        rotations.is_timed(stack.scan.timing)
        and abs(rotations.drift_turns(stack.scan.timing)) > _DRIFT_TURNS
    ):
        return Notice(
            "drifting_cuts",
            "The subintegrations of {} do not last exactly one rotation. After `dspsr -L`, their "
            f"cuts drift in phase; where they cross the pulse, {_EFFECT}. {_FOLD_AGAIN}",
        )
    return None


def _repair(stack: Stack) -> Notice | None:
    """What the data showed to be mixed, and psrnull put right."""
    if stack.summing.leak and stack.summing.leak.removed:
        return Notice(
            "leak_removed",
            f"In {{}}, {_leaked(stack.summing.leak)}. That was fitted and taken out. {_STEPS} "
            f"{_FOLD_AGAIN}",
        )
    if was_recut(stack):
        return Notice(
            "recut",
            "In {}, some channels or bins held a neighbouring rotation, which the header does "
            f"not show. They were moved back; times may be a rotation out. {_STEPS}",
        )
    return None


def _leaked(leak: Leak) -> str:
    whither = "next" if leak.previous > leak.following else "previous"
    lesser, greater = sorted((leak.previous, leak.following))
    place = "neighbouring rotations" if lesser > greater / 3 else f"{whither} rotation"
    return f"about {leak.share:.0%} of each pulse has leaked into the {place}"


def _about_mixing(stacks: Sequence[Stack], windows: Windows) -> Iterator[Notice]:
    concerned: dict[Notice, list[Stack]] = defaultdict(list)
    for stack in stacks:
        for remark in filter(None, (doubt_about_mixing(stack, windows), _repair(stack))):
            concerned[remark].append(stack)
    for remark, named in concerned.items():
        yield replace(remark, text=remark.text.format(_names(named)))


def _about_dispersion(stacks: Sequence[Stack]) -> Iterator[Notice]:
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
            f"The DM is 0 in {_names(no_dm)}, so the channels were summed without delays.",
        )


def _about_baselines(stacks: Sequence[Stack], order: int | None) -> Iterator[Notice]:
    lowest = min(stack.summing.baseline_order for stack in stacks)
    if order is None and lowest < baseline.DEFAULT_ORDER:
        yield Notice(
            "baseline_lowered",
            f"The baseline's order was lowered from {baseline.DEFAULT_ORDER} to {lowest} for "
            "the plain sums: across windows this wide, a higher one would more than double "
            "their noise.",
        )
    gain = max(stack.summing.noise_gain for stack in stacks)
    if gain > MAX_NOISE_GAIN:
        yield Notice(
            "baseline_noisy",
            f"The baseline fit makes the on-pulse noise of the plain sums {gain:.1f} times "
            "larger. A lower --baseline-order or narrower windows would separate nulls better.",
        )


def _about_times(stacks: Sequence[Stack], windows: Windows) -> Iterator[Notice]:
    cut = []
    for stack in stacks:
        on = windows.masks(stack.nbin, stack.name).on
        if on[0] and on[-1] and not rotations.is_joinable(stack.scan.timing):
            cut.append(stack)
    if cut:
        yield Notice(
            "window_wraps",
            f"The on-pulse window wraps, but the rows of {_names(cut)} cannot be joined. Each "
            "intensity may mix the halves of two pulses, which hides short nulls.",
        )
    unchecked = [
        stack
        for stack in stacks
        if np.isnan(rotations.typical_turns(stack.scan.timing))
        and stack.scan.format in ("PSRFITS", "Timer", "PSRCHIVE")
    ]
    if unchecked:
        yield Notice(
            "no_period",
            f"{_names(unchecked)} gives no period; each row was taken to be one rotation.",
        )
