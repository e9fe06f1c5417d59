"""From a scan to a stack without its bad channels, which knows where its pulsar shines.

Interference can be judged only away from the pulse, and the pulse found only without
interference. So the pulse is sought in a first sum, in which noisy cells count little.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.emission.search import EmissionProfile, find_emission, standardised
from psrnull.pulses.baseline import Room, with_margin
from psrnull.pulses.dedisperse import cuts_turns, stack_of, with_cuts
from psrnull.pulses.phase import resampled, search_bins, widest_arc
from psrnull.pulses.seams import check_bins, check_channels
from psrnull.pulses.stack import PulseStack, Scan
from psrnull.rfi.channels import can_judge, first_look, judge_cells
from psrnull.thresholds import Thresholds

# The profiles of a scan up to this size stay in memory from one pass over them to the next.
_MAX_HELD_SAMPLES = 2**24
# If so few pulses show the profile so clearly, the rest would only add time.
_SAMPLE_PULSES, _CLEAR_SIGMAS = 1000, 30.0


@dataclass(frozen=True, kw_only=True, repr=False)
class CleanStack(PulseStack):
    """`weights` are still the file's and the user's; `data` lacks the `flagged` cells too."""

    emission: EmissionProfile  # what this scan shows by itself
    flagged: Bools  # (pulse, channel): found to be interference
    protected: Bools  # (bin,): had no say in that
    scatter: Floats  # (pulse, channel), over all bins; empty if the channels were not judged
    # (channel,): the phases at which `data` were cut, which the data may have put right.
    cuts: Floats
    confirmed: Bools  # (2,): the data show that the channels, and the bins, hold one rotation
    # (pulse, channel): found to be interference, yet used on the user's word; empty if none is.
    overruled: Bools = field(default_factory=lambda: np.zeros(0, bool))

    @property
    def judged(self) -> bool:
        return self.scatter.size > 0

    def condemned(self) -> tuple[Bools, Bools]:
        """The pulses, and the channels, that were found to be interference throughout."""
        found = self.flagged | self.overruled if self.overruled.size else self.flagged
        gone = found | (self.weights == 0)
        return gone.all(axis=1) & found.any(axis=1), gone.all(axis=0) & found.any(axis=0)


def clean(scan: Scan, rfi: bool, thresholds: Thresholds) -> CleanStack:
    """Find the scan's emission; with `rfi`, zap bad cells and weight channels by their noise."""
    if not (rfi and can_judge(scan)):
        stack = stack_of(scan)
        return _recut(
            stack,
            _emission_in(stack, thresholds),
            flagged=np.zeros(scan.weights.shape, bool),
            protected=np.ones(scan.nbin, bool),
            scatter=np.empty(0, np.float32),
        )
    held = _held(scan)
    quiet, scatter = first_look(held)
    emission = _pulse_in(quiet, thresholds)
    pulse = resampled(emission.mask, scan.nbin)
    margin = max(widest_arc(pulse) // 3, scan.nbin // 32)
    protected = with_margin(pulse, margin, Room.FOR_MARGIN)
    return _judged(scan, held, emission, protected, scatter, np.zeros(0, bool), thresholds)


def clean_again(stack: CleanStack, pulse: Bools, thresholds: Thresholds) -> CleanStack:
    """Judge the cells afresh, without the bins in `pulse` as well, and spare the `overruled`."""
    both = stack.protected | pulse
    protected = both if Room.FOR_MARGIN.is_left_by(both) else pulse
    known = stack.emission, protected, stack.scatter, stack.overruled
    return _judged(stack, _held(stack), *known, thresholds)


def with_dm_settled(scan: Scan, thresholds: Thresholds) -> Scan:
    """The scan, once its pulse has shown whether a change of DM moved its channels."""
    if not scan.past.possible_dms:
        return scan
    stack = stack_of(scan)
    cuts, sure = check_channels(stack, resampled(_emission_in(stack, thresholds).mask, scan.nbin))
    if not sure:
        return scan
    scan = scan if cuts is None else with_cuts(scan, cuts)
    return replace(scan, past=replace(scan.past, possible_dms=()))


def cells_to_restore(stack: CleanStack, pulses: Bools, channels: Bools) -> Bools:
    """The flagged cells that keeping these brings back.

    A kept pulse does not bring back the bad channels, nor a kept channel the bad pulses.
    """
    bad_pulses, bad_channels = stack.condemned()
    wanted = (pulses & bad_pulses)[:, None] | channels
    barred = (bad_pulses & ~pulses)[:, None] | (bad_channels & ~channels)
    return stack.flagged & wanted & ~barred & (stack.scatter > 0)


def _judged(
    scan: Scan,
    held: Scan,
    emission: EmissionProfile,
    protected: Bools,
    scatter: Floats,
    overruled: Bools,
    thresholds: Thresholds,
) -> CleanStack:
    flagged, weights = judge_cells(held, protected, scatter, thresholds.channels)
    if overruled.size:
        flagged = flagged & ~overruled
        weights = np.where(overruled, _restored_weights(weights, scatter, overruled), weights)
    return _recut(
        stack_of(replace(held, weights=weights)),
        emission,
        read=scan.read,
        weights=scan.weights,
        flagged=flagged,
        protected=protected,
        scatter=scatter,
        overruled=overruled,
    )


def _restored_weights(weights: Floats, scatter: Floats, overruled: Bools) -> Floats:
    """(channel,): its weight in other pulses, or else the one that gives it the usual noise."""
    restored, used = weights.max(axis=0), weights > 0
    usual = np.median((weights * scatter)[used]) if used.any() else 1.0
    for channel in np.flatnonzero(overruled.any(axis=0) & (restored == 0)):
        restored[channel] = usual / np.median(scatter[overruled[:, channel], channel])
    return restored


def _recut(stack: PulseStack, emission: EmissionProfile, **found: Any) -> CleanStack:
    """Sum the scan again wherever its pulse shows other cuts than its header gave."""
    pulse, past = resampled(emission.mask, stack.nbin), stack.past
    confirmed = []
    for check in (check_channels, check_bins):
        cuts, sure = check(stack, pulse)
        confirmed.append(sure)
        if cuts is not None:
            stack = stack_of(with_cuts(stack, cuts))
    cuts = cuts_turns(stack, 0)
    return CleanStack.of(
        stack, emission=emission, past=past, cuts=cuts, confirmed=np.array(confirmed), **found
    )


def _held(scan: Scan) -> Scan:
    """The scan, reading each subintegration from its file only once if all fit in memory."""
    if scan.weights.size * scan.nbin > _MAX_HELD_SAMPLES:
        return scan
    whole = cache(lambda npol: scan.read(np.arange(scan.nsub), npol))
    return replace(scan, read=lambda subints, npol: whole(npol)[subints])


def _emission_in(
    stack: PulseStack, thresholds: Thresholds, most: int | None = None
) -> EmissionProfile:
    step = math.ceil(stack.nsub / (most or thresholds.emission.max_pulses))
    rows = stack.data[np.flatnonzero(~stack.zapped)[::step]]
    return find_emission(standardised(rows, search_bins(stack.nbin)), thresholds)


def _pulse_in(stack: PulseStack, thresholds: Thresholds) -> EmissionProfile:
    """Enough of the emission to protect and align it. The windows get a search of their own."""
    if stack.nsub > 2 * _SAMPLE_PULSES:
        sampled = _emission_in(stack, thresholds, _SAMPLE_PULSES)
        if sampled.found and sampled.profile.max() > _CLEAR_SIGMAS:
            return sampled
    return _emission_in(stack, thresholds)
