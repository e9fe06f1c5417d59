"""Scans in which interference leaves the nulls unknown.

It is found off the pulse, so what strikes the pulse alone stays in. How much that is shows in the
off-pulse window: there, the pulses that would have passed can be counted.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from psrnull._common.arrays import robust_sigma
from psrnull._common.progress import track
from psrnull.analysis.measure import MeasuredStack, Measurement
from psrnull.errors import InputError
from psrnull.rfi.pulses import spoiled_pulses
from psrnull.windows.choose import Choice, choose_windows

_SURROUNDINGS = 41  # pulses
_BRIGHT = 3.0  # times the noise
_FEWEST = 5


def without_swamped_scans(choice: Choice, measure: Callable[[Choice], Measurement]) -> Measurement:
    """Measure the pulses, and again without any scans that interference swamps."""
    measurement = measure(choice)
    causes, others = swamped_scans(measurement, choice)
    if not causes:
        return measurement
    found = f"{'; '.join(causes.values())}."
    if others:
        with suppress(InputError):  # then the others cannot be measured alone
            rest = measure(_skipping(causes, choice, measurement))
            they = "They were" if len(causes) > 1 else "It was"
            return replace(rest, swamping=f"{found} {they} left out.")
    found += " The nulling fraction is not measurable. Zap the interference before folding."
    return replace(measurement, swamping=found, swamped=True)


def swamped_scans(measurement: Measurement, choice: Choice) -> tuple[dict[str, str], bool]:
    """A clause on each scan that interference swamps, by name; and whether any other is left."""
    used = [stack for stack in measurement.stacks if (stack.reasons == "").any()]
    causes = {
        stack.name: cause
        for stack in track(used, "Weighing interference", len(used))
        if (cause := _swamping(stack, measurement, choice))
    }
    return causes, len(causes) < len(used)


def _swamping(stack: MeasuredStack, measurement: Measurement, choice: Choice) -> str:
    spoiled, used = stack.reasons == "interference", stack.reasons == ""
    if spoiled.sum() < _FEWEST:
        return ""
    thresholds, emission = measurement.thresholds, choice.emission_in(stack)
    off = choice.windows.masks(stack.nbin, stack.name).off
    # A clean stretch beside a jammed one is sound, so only the used pulses' surroundings count.
    around = uniform_filter1d(spoiled * 1.0, _SURROUNDINGS)[used].mean()
    harmless = max(thresholds.nulls.least_hidden * used.sum(), _FEWEST)

    def is_mostly_interference(hidden: int) -> bool:
        share = around * (1 + hidden * emission.sum() / off.sum() / spoiled.sum())
        return bool(share > thresholds.nulls.max_interference)

    if spoiled.sum() <= harmless and not is_mostly_interference(spoiled.sum()):
        return ""
    caught, anyway = (
        spoiled_pulses(stack.data, stack.zapped & ~spoiled, spared, thresholds.pulses)
        for spared in (emission, emission | off)
    )
    hidden = int(np.count_nonzero(spoiled & caught & ~anyway))
    if is_mostly_interference(hidden):
        return f"{stack.name} is mostly interference"
    on, noise = (x[stack.rows][used] for x in (measurement.pulses.on, measurement.pulses.off))
    bright = np.count_nonzero(on - np.median(noise) > _BRIGHT * robust_sigma(noise))
    if hidden > max(bright / 2, harmless):
        return (
            f"{stack.name} has {bright} bright pulses, and interference that looks the same "
            f"strikes its off-pulse window {hidden} times"
        )
    return ""


def _skipping(names: Collection[str], choice: Choice, measurement: Measurement) -> Choice:
    """Without these scans. Automatic windows are chosen again, from the others."""
    stacks = measurement.stacks
    names = [s.name for s in stacks if s.name in names or choice.windows.settings(s.name).skip]
    if choice.automatic:
        others = [stack for stack in stacks if stack.name not in names]
        choice = choose_windows(others, None, measurement.thresholds)
    windows = choice.windows
    for name in names:
        windows = windows.with_settings(name, replace(windows.settings(name), skip=True))
    return replace(choice, windows=windows)
