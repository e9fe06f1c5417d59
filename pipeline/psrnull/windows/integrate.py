"""Sum each pulse over the on- and off-pulse windows."""

from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.formats.archive import SECONDS_PER_DAY
from psrnull.pulses import rotations
from psrnull.pulses.phase import covering_arc
from psrnull.pulses.stack import PulseStack
from psrnull.windows.layout import Layout, choose_layout
from psrnull.windows.model import Windows, middle


@dataclass(frozen=True)
class Intensities:
    """A value for each row of a stack. A pulse belongs to the row that holds its middle."""

    on: Floats  # NaN where zapped
    off: Floats
    zapped: Bools
    phase: float  # of the middle of the on-pulse window, in turns after each row's epoch
    mjd: Floats  # when that passes; NaN without times
    layout: Layout


def integrate(stack: PulseStack, windows: Windows, order: int | None = None) -> Intensities:
    """Sum each pulse over both windows, after removing a polynomial baseline.

    Both windows are left out of the baseline fit, so that a null and the off-pulse window carry
    the same noise, as the mixture's prior assumes.
    """
    windows.check(stack.nbin)
    masks = windows.masks(stack.nbin, stack.name)
    layout = choose_layout(masks, order, rotations.is_joinable(stack.timing))
    if layout is None:
        raise windows.error(
            f"the windows leave too few of the {stack.nbin} bins of {stack.name} for a baseline.",
            "Narrow them, lower --baseline-order, or fold with more bins.",
        )
    sums, zapped = _weighted_sums(stack, layout.start, layout.weights, masks.on | masks.off)
    on, off = np.where(zapped, np.nan, sums)

    timing = stack.timing
    phase = middle(windows.on_pulse) + windows.settings(stack.name).shift
    phase += round(sum(covering_arc(masks.on)) / 2 / stack.nbin - phase)
    mjd = timing.day + (timing.epoch_s + phase * timing.period_s) / SECONDS_PER_DAY
    return Intensities(on, off, zapped, phase, mjd, layout)


def _weighted_sums(
    stack: PulseStack, start: int, weights: Floats, needed: Bools
) -> tuple[Floats, Bools]:
    """Apply (n, span) weights to the span that starts `start` bins into each row.

    Returns the (n, pulse) sums, and the pulses that lack part of the span or much of the band in
    the `needed` bins. Rows that cannot be joined are read around the circle instead.
    """
    nsub, nbin = stack.data.shape
    joinable = rotations.is_joinable(stack.timing)
    follows = rotations.follows_previous(stack.timing)
    turns, bins = np.divmod(np.arange(start, start + weights.shape[1]), nbin)
    sums, missing = np.zeros((len(weights), nsub)), stack.zapped.copy()
    for turn in np.unique(turns).tolist():
        part = turns == turn
        columns = slice(bins[part][0], bins[part][-1] + 1)
        lacking = stack.zapped | stack.thin[:, columns][:, needed[columns]].any(axis=1)
        # In any other memory order, this sum is ten times slower.
        ordered = np.ascontiguousarray(weights[:, part])
        partial = np.einsum("wb,pb->wp", ordered, stack.data[:, columns])
        step = turn if joinable else 0
        sums += np.roll(partial, -step, axis=1)
        missing |= np.roll(lacking, -step)
        if step:
            missing |= ~np.roll(follows, -max(step, 0))
    return sums, missing
