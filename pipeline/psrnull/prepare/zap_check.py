"""Check that the pulses which were zapped are a fair sample of nulls and bursts.

No automatic zap looks at the on-pulse window, yet a fault may make the other bins depend on it. A
pulse that was zapped by eye may have been chosen for its brightness.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Bools, Floats, estimate_robust_sigma
from psrnull.notices import Notice
from psrnull.prepare.measurement import Measurement
from psrnull.prepare.pulse_numbers import find_pulse_stretches, name_pulses
from psrnull.pulses.stack import SummedStack
from psrnull.windows.integrate import sum_stack_windows

_FEWEST = 5  # so many zapped pulses, and as many others, are needed to show a preference
_NOISE = 2.0  # an off-pulse sum may deviate by so many times the noise without being interference
_SIGMAS = 4.5  # the significance that a preference for bursts or nulls must reach
_LEAST_SHIFT = 0.01  # a preference counts only if it could move NF by more than this


def warn_of_biased_zaps(measurement: Measurement) -> Iterator[Notice]:
    """Warn of each scan whose zapped pulses are brighter, or fainter, than the rest."""
    for stack in measurement.stacks:
        for reason, how in (("interference", "as interference"), ("user", "in the window file")):
            # A pulse whose channels were all zapped has no data to be judged by.
            zapped = (stack.reasons == reason) & (stack.measure_band_share() > 0)
            if min(zapped.sum(), stack.used.sum()) < _FEWEST:
                continue
            if state := _find_preferred_state(stack, zapped, measurement):
                yield Notice(
                    "zaps_prefer_a_state",
                    f"The {zapped.sum():,} pulses that were zapped {how} are more often {state} "
                    "than the other pulses are. Leaving them out makes the nulling fraction too "
                    f"{'high' if state == 'bursts' else 'low'}. They are "
                    f"{name_pulses(stack, zapped)}.",
                    find_pulse_stretches(stack, zapped),
                )


def _find_preferred_state(stack: SummedStack, zapped: Bools, measurement: Measurement) -> str:
    """Sum the `zapped` pulses after all, and compare their intensities with the used pulses'.

    Returns:
        "bursts" if they are brighter, "nulls" if they are fainter, or "" if they are like the rest.
    """
    restored = replace(stack, zapped=stack.zapped & ~zapped)
    sums = sum_stack_windows(restored, measurement.windows, measurement.baseline_order)
    judged = (stack.used | zapped) & ~sums.zapped
    on = sums.on[judged]
    off = sums.off[judged]
    zapped = zapped[judged]
    if min(zapped.sum(), np.sum(~zapped)) < _FEWEST:
        return ""
    # Interference strikes both windows alike, so a zapped pulse's on-pulse sum may be wrong by as
    # much as its off-pulse sum is. Each test gives it that error in the direction of no warning.
    excess = np.abs(off - np.median(off[~zapped])) - _NOISE * estimate_robust_sigma(off[~zapped])
    doubt = 2 * np.maximum(excess, 0) * zapped
    if _is_higher_where_zapped(on - doubt, zapped):
        return "bursts"
    if _is_higher_where_zapped(-on - doubt, zapped):
        return "nulls"
    return ""


def _is_higher_where_zapped(values: Floats, zapped: Bools) -> bool:
    """Tell by a rank test whether the zapped pulses have higher values, by enough to move NF.

    Nulls and interference both come in runs, so the effect of chance is measured by sliding the
    pattern of zaps along the scan.
    """
    ranks = (values.argsort().argsort() + 0.5) / values.size - 0.5
    # The sum of the zapped pulses' ranks, for each shift of the pattern. The first is the true one.
    rank_sums = np.fft.irfft(np.fft.rfft(ranks) * np.fft.rfft(zapped).conj(), values.size)
    nf_shift = 2 * rank_sums[0] / values.size
    return bool(rank_sums[0] > _SIGMAS * rank_sums[1:].std() and nf_shift > _LEAST_SHIFT)
