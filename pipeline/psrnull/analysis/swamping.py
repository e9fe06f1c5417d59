"""Scans in which interference leaves the nulls unknown.

It is found off the pulse, so what strikes the pulse alone stays in. How much that is shows in the
off-pulse window: there, the pulses that would have passed can be counted.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from psrnull._common.arrays import robust_sigma
from psrnull.analysis.measure import MeasuredStack, Measurement
from psrnull.rfi.pulses import spoiled_pulses
from psrnull.windows.choose import Choice

_SURROUNDINGS = 41  # pulses
_BRIGHT = 3.0  # times the noise
_FEWEST = 5


def swamping(stack: MeasuredStack, measurement: Measurement, choice: Choice) -> str:
    """How interference swamps the scan, as a clause; empty if it does not."""
    spoiled, used = stack.reasons == "interference", stack.reasons == ""
    if spoiled.sum() < _FEWEST or not used.any():
        return ""
    thresholds, emission = measurement.thresholds, choice.emission_in(stack)
    off = choice.windows.masks(stack.nbin, stack.name).off
    caught, anyway = (
        spoiled_pulses(stack.data, stack.zapped & ~spoiled, spared, thresholds.pulses)
        for spared in (emission, emission | off)
    )
    hidden = np.count_nonzero(spoiled & caught & ~anyway)
    # A clean stretch beside a jammed one is sound, so only the used pulses' surroundings count.
    around = uniform_filter1d(spoiled * 1.0, _SURROUNDINGS)[used].mean()
    share = around * (1 + hidden * emission.sum() / off.sum() / spoiled.sum())
    if share > thresholds.nulls.max_interference:
        return f"{stack.name} is mostly interference"
    on, noise = (x[stack.rows][used] for x in (measurement.pulses.on, measurement.pulses.off))
    bright = np.count_nonzero(on - np.median(noise) > _BRIGHT * robust_sigma(noise))
    if hidden > max(bright / 2, thresholds.nulls.least_hidden * used.sum(), _FEWEST):
        return (
            f"{stack.name} has {bright} bright pulses, and interference that looks the same "
            f"strikes its off-pulse window {hidden} times"
        )
    return ""
