"""Whether a scan's intensities mix neighbouring pulses, by its header and by the data."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, median, robust_sigma
from psrnull.formats.archive import Dispersion
from psrnull.pulses import rotations
from psrnull.pulses.dedisperse import (
    HARMFUL_SHARE,
    cuts_turns,
    delays_turns,
    mixed_share,
    other_accounts,
    shares_apart,
    turns_ahead,
)
from psrnull.pulses.leak import Leak, brightness_of, find_leak
from psrnull.pulses.phase import resampled
from psrnull.pulses.scans import same_setup
from psrnull.pulses.stack import Scan, Stack
from psrnull.windows.integrate import Intensities
from psrnull.windows.model import Windows

_log = logging.getLogger(__name__)

FALSE_ALARM = 0.005  # the chance that a run finds a leak where there is none, over all its scans
_LONG_GAP = 4  # rotations, across which no leak reaches
_SAME_PHASE_TURNS = 0.01  # scans whose pulses lie this close are cut alike, and so leak alike
SUMMED_WIDTH = 1.5  # times a channel's width when folded: between one such channel and two
# Without a history: if a channel's sweep is over so many times the window's width, the pulse was
# dedispersed within it, since it would else be wider.
_SWEEP_WIDTHS = 2


def is_known_mixed(stack: Stack, on: Bools) -> bool:
    """Whether the header shows that part of the window is a rotation out, beyond repair."""
    shares = mixed_share(_as_recorded(stack) or stack.scan, _was_summed(stack, on))
    return bool(shares[on].mean() > HARMFUL_SHARE)


def _was_summed(stack: Stack, on: Bools) -> bool:
    """Whether the channels are sums of narrower ones."""
    width_mhz = abs(stack.scan.observation.bandwidth_mhz) / stack.scan.nchan
    if stack.scan.nchan == 1:
        return True
    if stack.scan.past.folded_channel_mhz:
        return width_mhz > SUMMED_WIDTH * stack.scan.past.folded_channel_mhz
    edges_mhz = stack.scan.observation.centre_mhz + width_mhz * np.array([-0.5, 0.5])
    sweep_turns = np.ptp(delays_turns(stack.scan, 0, edges_mhz))
    return bool(sweep_turns > _SWEEP_WIDTHS * on.mean()) and not was_recut(stack)


def may_be_circular(stack: Stack, on: Bools) -> bool:
    """Whether it matters, and is not known, if the scan was dedispersed by `pam -D`."""
    if stack.scan.dispersion is not Dispersion.UNRECORDED or stack.cleaning.confirmed[0]:
        return False
    centre_mhz, width_mhz = stack.scan.observation.centre_mhz, stack.scan.observation.bandwidth_mhz
    delays = delays_turns(stack.scan, 0, centre_mhz + width_mhz * np.linspace(-0.49, 0.49, 50))
    crossing = turns_ahead(-delays, (np.flatnonzero(on) + 0.5) / stack.nbin) != 0
    return bool(crossing.mean() > HARMFUL_SHARE)


def doubtful_steps(stack: Stack) -> str:
    """The steps that may have mixed pulses, unless the data show that they did not."""
    joined = bool(stack.scan.past.subband_mhz) and not stack.cleaning.confirmed.all()
    turned = "" if stack.cleaning.confirmed[1] else stack.scan.past.turned_by
    steps = ["`psradd -R`" * joined, "a change of DM" * _may_be_realigned(stack), turned]
    return " and ".join(filter(None, steps))


def _may_be_realigned(stack: Stack) -> bool:
    """Whether it matters, and is not known, if a new DM moved the channels."""
    pulse = resampled(stack.cleaning.emission.mask, stack.nbin)
    pulse = pulse if pulse.any() else ~pulse
    for other in other_accounts(stack.scan):
        judged = stack.cleaning.confirmed[0] and shares_apart(stack.scan, other, False)[pulse].any()
        shares = shares_apart(stack.scan, other, _was_summed(stack, pulse))
        if not judged and shares[pulse].mean() > HARMFUL_SHARE:
            return True
    return False


def was_recut(stack: Stack) -> bool:
    """Whether the data overruled the header."""
    return _as_recorded(stack) is None


def _as_recorded(stack: Stack) -> Scan | None:
    """The scan with the reading of its history that gives the cuts it was summed with."""
    accounts = (stack.scan, *other_accounts(stack.scan))
    return next((x for x in accounts if np.allclose(stack.cleaning.cuts, cuts_turns(x, 0))), None)


def find_leaks(
    stacks: Sequence[Stack], sums: Sequence[Intensities], windows: Windows
) -> list[Leak | None]:
    """Each scan's leak. Scans that would leak alike are judged together, and else one by one."""
    series = [_series(stack, intensities) for stack, intensities in zip(stacks, sums, strict=True)]
    groups: list[list[int]] = []
    for index, stack in enumerate(stacks):
        for group in groups:
            first = stacks[group[0]]
            if (
                same_setup(first.scan, stack.scan)
                and abs(sums[group[0]].phase - sums[index].phase) < _SAME_PHASE_TURNS
            ):
                group.append(index)
                break
        else:
            groups.append([index])
    leaks: list[Leak | None] = [None] * len(stacks)
    for group in groups:
        false_alarm = FALSE_ALARM / len(groups) / min(len(group), 2)
        shared = find_leak(np.concatenate([series[index] for index in group]), false_alarm)
        for index in group:
            alone = len(group) > 1 and shared is None
            leak = find_leak(series[index], false_alarm / len(group)) if alone else shared
            stack = stacks[index]
            if leak and leak.invertible:
                known = is_known_mixed(stack, windows.masks(stack.nbin, stack.name).on)
                leak = replace(leak, removed=leak.proportional or known)
            leaks[index] = leak
            _log.info("leak %s: %s", stack.name, leak or "none seen")
    return leaks


def without_leak(stack: Stack, intensities: Intensities, leak: Leak) -> Stack:
    """Take the leak out of every bin, so that any window, and the noise, are corrected alike."""
    places = _places(stack)
    present = np.zeros(places[-1] + 1, bool)
    present[places] = ~stack.zapped
    levels = median(stack.data, axis=1, keepdims=True)
    spaced = np.zeros((present.size, stack.nbin), np.float32)
    spaced[places] = stack.data - levels
    own = leak.unmixed(spaced, present)[places] * (1 + leak.previous + leak.following) + levels
    unsure = leak.unsure(present, brightness_of(_series(stack, intensities)))[places]
    data = np.where(stack.zapped[:, None], stack.data, own.astype(np.float32))
    return replace(stack, data=data, thin=stack.thin | unsure[:, None])


def _places(stack: Stack) -> Ints:
    """Each row's rotation, with long gaps made short."""
    steps = np.diff(rotations.numbers(stack.scan.timing), prepend=-1)
    return np.cumsum(np.where(steps > 0, np.minimum(steps, _LONG_GAP), _LONG_GAP)) - 1


def _series(stack: Stack, intensities: Intensities) -> Floats:
    """The on-pulse intensities as `find_leak` takes them, and a gap to end the scan."""
    places = _places(stack)
    series = np.full(places[-1] + 2, np.nan)
    off = intensities.off[~intensities.zapped]
    if off.size and (noise := robust_sigma(off)) > 0:
        series[places] = intensities.on / noise
    return series
