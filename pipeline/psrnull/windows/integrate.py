"""Sum each pulse over the on- and off-pulse windows, above a polynomial baseline.

The *span* is the stretch of bins over which a pulse's baseline is fitted. It is at most one turn
long, and may reach into a neighbouring row.

The mixture's prior assumes that a null has the noise of the off-pulse window. A polynomial adds
noise that depends on where in the span a window lies, so the span is placed with the two windows as
mirror images. That makes their noise equal whatever its spectrum. What asymmetry is left is removed
by scaling the off-pulse sum, which is exact for white noise. See docs/intensities.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.pulses import baseline, rotations
from psrnull.pulses.phase import find_covering_arc
from psrnull.pulses.stack import Stack
from psrnull.windows.definition import Masks, Windows

# The baseline's order is lowered until it raises the noise by no more than this factor. A lower
# order gives more S/N, but leaves more of the baseline in.
MAX_NOISE_GAIN = 2.0

# This factor more noise is accepted to avoid joining rows, which loses the pulse beside a zapped
# one.
_JOIN_COST = 1.15
# This factor more noise is accepted to make the windows mirror images. Without that, red noise
# differs between them.
_ASYMMETRY_COST = 1.4


@dataclass(frozen=True)
class SpanLayout:
    """A span of bins, with the weights that remove its baseline and sum its two windows."""

    start: int  # the span's first bin, counted from bin 0 of the pulse's own row
    weights: Floats  # (2, span): give the on- and the off-pulse intensity
    order: int  # of the polynomial
    steps: tuple[int, ...]  # the bins of the span at which the baseline may jump
    noise_gain: float  # the factor by which removing the baseline raises the on-pulse noise
    cost: float  # for ranking layouts: the noisier window's noise gain, times the span's penalty

    @property
    def stop(self) -> int:
        """The bin after the span's last, counted as `start` is."""
        return self.start + self.weights.shape[1]


def choose_layout(masks: Masks, order: int | None, joinable: bool) -> SpanLayout | None:
    """Choose the span, and the baseline in it, that add the least noise to the windows' sums.

    Args:
        masks: The windows' bins.
        order: The degree of the polynomial. None means the highest, up to the default, at which the
            baseline at most doubles the noise.
        joinable: Whether the rows follow each other, so that a span may lie across two of them.

    Returns:
        The layout with the lowest cost, or None if too few bins are free for a baseline.
    """
    bins = np.array([masks.on, masks.off, masks.exclude])
    return _choose_cached_layout(bins.tobytes(), masks.parting, order, joinable)


@lru_cache(maxsize=64)  # scans, and their subbands, mostly share their windows
def _choose_cached_layout(
    mask_bytes: bytes, parting: int | None, order: int | None, joinable: bool
) -> SpanLayout | None:
    """Do the work of `choose_layout`. The three masks come as bytes, which a cache can hash."""
    on, off, exclude = np.frombuffer(mask_bytes, bool).reshape(3, -1)
    masks = Masks(on, off, exclude, parting)
    orders = range(baseline.DEFAULT_ORDER, -1, -1) if order is None else [order]
    best = None
    for trial_order in orders:
        layouts = (
            _make_layout(masks, start, stop, penalty, trial_order)
            for start, stop, penalty in _list_candidate_spans(masks, joinable)
        )
        best = min(filter(None, layouts), key=lambda layout: layout.cost, default=None)
        if best and best.noise_gain <= MAX_NOISE_GAIN:
            break
    return best


def _list_candidate_spans(masks: Masks, joinable: bool) -> Iterator[tuple[int, int, float]]:
    """Yield the first bin, the end and the penalty of each span that is worth trying.

    The penalty is a factor on the noise, for joining rows or for windows that are not mirror
    images.
    """
    nbin = masks.on.size
    on_start, on_stop = masks.pulse_arc
    off_start, off_stop = find_covering_arc(masks.off)
    may_cross = joinable or on_start < 0 or on_stop > nbin
    if on_start >= 0 and on_stop <= nbin:  # the row as it is
        yield 0, nbin, _ASYMMETRY_COST
    if may_cross:  # a whole turn, with the on-pulse window in its middle
        start = (on_start + on_stop - nbin) // 2
        yield start, start + nbin, _ASYMMETRY_COST * _JOIN_COST
    # Spans with equal margins around both windows, with the off-pulse one taken from the previous,
    # the same or the next row.
    for offset in (-nbin, 0, nbin):
        low = min(on_start, off_start + offset)
        high = max(on_stop, off_stop + offset)
        margin = (nbin - (high - low)) // 2
        margin_in_row = min(margin, low, nbin - high)
        if margin_in_row >= 0:
            yield low - margin_in_row, high + margin_in_row, 1.0
        if may_cross and margin > max(margin_in_row, -1):
            yield low - margin, high + margin, _JOIN_COST


def _make_layout(
    masks: Masks, start: int, stop: int, penalty: float, order: int
) -> SpanLayout | None:
    """Compute the weights and the cost of the span from bin `start` to `stop`.

    The result is None if the span's free bins cannot fix a polynomial of this `order`.
    """
    nbin = masks.on.size
    length = stop - start
    bins = np.arange(start, stop) % nbin
    windows = np.array([masks.on[bins], masks.off[bins]])
    fitted = ~(masks.emission | masks.off)[bins]
    # Rows may have had their own offsets removed, so the baseline is free to jump where two meet.
    row_edge = -start % nbin
    steps: tuple[int, ...] = (row_edge, length - row_edge) if 0 < row_edge < length else ()
    # The second jump keeps the windows mirror images. Under a wide pulse, no bin would measure it.
    if steps and not fitted[min(steps) : max(steps)].any():
        steps = (row_edge,)
    if baseline.find_highest_order(fitted) < order + len(steps):
        return None
    design = baseline.make_design_matrix(length, order, steps)
    weights = baseline.make_window_weights(windows, fitted, design)
    removes_every_term = np.abs(weights @ design).max() <= 1e-6
    if not removes_every_term:
        return None
    noise = np.linalg.norm(weights, axis=1)
    gains = noise / np.sqrt(windows.sum(axis=1))
    weights[1] *= noise[0] / noise[1]
    cost = penalty * float(gains.max())
    return SpanLayout(start, weights, order, steps, noise_gain=float(gains[0]), cost=cost)


@dataclass(frozen=True)
class SpanPlacement:
    """Where in a stack each pulse's span lies, and which pulses lack part of theirs.

    A pulse belongs to the row that holds the middle of its on-pulse window.
    """

    layout: SpanLayout
    zapped: Bools  # (pulse,): its own row is zapped, or it needs data that are missing
    phase: float  # of the middle of the on-pulse window, in turns after each row's epoch


@dataclass(frozen=True)
class Intensities(SpanPlacement):
    """The on- and off-pulse sums of one stack, and where they were taken."""

    on: Floats  # (pulse,), in the stack's units; NaN where zapped
    off: Floats  # the same, and scaled to have the noise of `on`


def sum_stack_windows(stack: Stack, windows: Windows, order: int | None = None) -> Intensities:
    """Sum each pulse of one stack over both windows, after removing a polynomial baseline.

    Both windows are left out of the baseline fit, so that a null and the off-pulse window carry
    the same noise, as the mixture's prior assumes (Kaplan et al. 2018).

    Args:
        stack: Dedispersed pulses, of shape (pulse, bin).
        windows: Ranges of phase, in turns, with an off-pulse window.
        order: The degree of the polynomial, or None to have `choose_layout` choose it.

    Returns:
        One on- and one off-pulse sum for each pulse, in the stack's units; NaN where zapped.

    Raises:
        InputError: If the windows are not usable, or leave too few bins for a baseline.
    """
    placement = place_span(stack, windows, order)
    return sum_with_weights(stack, placement, placement.layout.weights)


def place_span(stack: Stack, windows: Windows, order: int | None) -> SpanPlacement:
    """Choose the span for a stack's pulses, and find the pulses that lack part of it.

    The arguments and the errors are those of `sum_stack_windows`.
    """
    windows.check(stack.nbin)
    masks = windows.make_masks(stack.nbin, stack.name)
    layout = choose_layout(masks, order, rotations.is_joinable(stack.scan.timing))
    if layout is None:
        raise windows.make_error(
            f"the windows leave too few of the {stack.nbin} bins of {stack.name} for a baseline.",
            "Narrow them, lower --baseline-order, or fold with more bins.",
        )
    phase = windows.middle + windows.get_shift(stack.name)
    # Add whole turns, to reach the turn in which the window's bins are read.
    phase += round(sum(masks.pulse_arc) / 2 / stack.nbin - phase)
    return SpanPlacement(
        layout, _find_incomplete_pulses(stack, layout, masks.on | masks.off), phase
    )


def sum_with_weights(stack: Stack, placement: SpanPlacement, weights: Floats) -> Intensities:
    """Compute each pulse's on- and off-pulse intensity as weighted sums over its span.

    Args:
        stack: Dedispersed pulses.
        placement: From `place_span`, for that stack.
        weights: Of shape (2, span), for the on- and the off-pulse intensity. They must remove the
            baseline themselves.
    """
    sums = _sum_spans(stack, placement.layout.start, weights)
    on, off = np.where(placement.zapped, np.nan, sums)
    return Intensities(placement.layout, placement.zapped, placement.phase, on, off)


def _sum_spans(stack: Stack, start: int, weights: Floats) -> Floats:
    """Apply (n, span) weights to the span that starts `start` bins into each row: (n, pulse)."""
    sums = np.zeros((len(weights), stack.nsub))
    for row_offset, part, columns in _split_span_by_row(stack, start, start + weights.shape[1]):
        # In any other memory order, this sum is ten times slower.
        part_weights = np.ascontiguousarray(weights[:, part])
        part_sums = np.einsum("wb,pb->wp", part_weights, stack.data[:, columns])
        sums += np.roll(part_sums, -row_offset, axis=1)
    return sums


def _find_incomplete_pulses(stack: Stack, layout: SpanLayout, needed: Bools) -> Bools:
    """Mark the pulses that lack part of their span, or much of the band in the `needed` bins."""
    follows = rotations.mark_contiguous_rows(stack.scan.timing)
    incomplete = stack.zapped.copy()
    for row_offset, _, columns in _split_span_by_row(stack, layout.start, layout.stop):
        lacking = stack.zapped | stack.thin[:, columns][:, needed[columns]].any(axis=1)
        incomplete |= np.roll(lacking, -row_offset)
        if row_offset:  # the later of the two rows must follow the earlier without a gap
            incomplete |= ~np.roll(follows, -max(row_offset, 0))
    return incomplete


def _split_span_by_row(stack: Stack, start: int, stop: int) -> Iterator[tuple[int, Bools, slice]]:
    """Split a span into the parts that lie in different rows.

    If the rows cannot be joined, all parts come from the pulse's own row, around the circle.

    Yields:
        The row's offset from the pulse's own, the part as a mask over the span, and the part's bins
        in that row.
    """
    joinable = rotations.is_joinable(stack.scan.timing)
    turns, bins = np.divmod(np.arange(start, stop), stack.nbin)
    for turn in np.unique(turns).tolist():
        part = turns == turn
        row_offset = turn if joinable else 0
        yield row_offset, part, slice(bins[part][0], bins[part][-1] + 1)
