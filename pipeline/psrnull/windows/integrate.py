"""Sum each pulse over the on- and off-pulse windows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.formats.archive import SECONDS_PER_DAY
from psrnull.pulses import rotations
from psrnull.pulses.stack import PulseStack
from psrnull.windows.layout import Layout, choose_layout
from psrnull.windows.model import Windows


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
    zapped = _incomplete(stack, layout, masks.on | masks.off)
    on, off = np.where(zapped, np.nan, span_sums(stack, layout.start, layout.weights))

    timing = stack.timing
    phase = windows.middle + windows.settings(stack.name).shift
    phase += round(sum(masks.pulse_arc) / 2 / stack.nbin - phase)
    mjd = timing.day + (timing.epoch_s + phase * timing.period_s) / SECONDS_PER_DAY
    return Intensities(on, off, zapped, phase, mjd, layout)


def span_sums(stack: PulseStack, start: int, weights: Floats) -> Floats:
    """Apply (n, span) weights to the span that starts `start` bins into each row: (n, pulse)."""
    sums = np.zeros((len(weights), stack.nsub))
    for step, part, columns in _pieces(stack, start, start + weights.shape[1]):
        # In any other memory order, this sum is ten times slower.
        ordered = np.ascontiguousarray(weights[:, part])
        sums += np.roll(np.einsum("wb,pb->wp", ordered, stack.data[:, columns]), -step, axis=1)
    return sums


def _incomplete(stack: PulseStack, layout: Layout, needed: Bools) -> Bools:
    """The pulses that lack part of the span, or much of the band in the `needed` bins."""
    follows, missing = rotations.follows_previous(stack.timing), stack.zapped.copy()
    for step, _, columns in _pieces(stack, layout.start, layout.stop):
        lacking = stack.zapped | stack.thin[:, columns][:, needed[columns]].any(axis=1)
        missing |= np.roll(lacking, -step)
        if step:
            missing |= ~np.roll(follows, -max(step, 0))
    return missing


def _pieces(stack: PulseStack, start: int, stop: int) -> Iterator[tuple[int, Bools, slice]]:
    """Each row that a span touches: its step from the pulse's own, its part of the span, its bins.

    Rows that cannot be joined are read around the circle instead.
    """
    joinable = rotations.is_joinable(stack.timing)
    turns, bins = np.divmod(np.arange(start, stop), stack.nbin)
    for turn in np.unique(turns).tolist():
        part = turns == turn
        yield turn if joinable else 0, part, slice(bins[part][0], bins[part][-1] + 1)
