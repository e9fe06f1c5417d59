"""Pulse stacks made fit to look at: aligned, without their baselines, and sized to the screen."""

from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, robust_sigma, step_noise
from psrnull.editor.edits import Rows
from psrnull.editor.marks import Marks
from psrnull.editor.session import Session
from psrnull.editor.viewport import Look, Viewport
from psrnull.pulses.baseline import Room, flatten
from psrnull.pulses.phase import rebinned, resampled


@dataclass(frozen=True, eq=False)
class Picture:
    """One scan's pulses or channels."""

    flat: Floats  # (row, bin), at the scan's own phases
    left_out: Bools
    shift: int  # bins

    def shades(self, viewport: Viewport, look: Look, width: int, height: int) -> Floats:
        """The rows in view as (row, column) pixels from 0 to 1, the first row first."""
        nrow, nbin = self.flat.shape
        starts, stops = _spans(*viewport.rows, height, look.rows)
        rows, sound = _averaged(self.flat, starts, np.minimum(stops, nrow), self.left_out)
        left, right = np.multiply(viewport.phases, nbin)
        starts, stops = _spans(left, right, width, look.bins)
        columns = rows.T[(np.arange(starts[0], stops[-1]) + self.shift) % nbin]
        image = _averaged(columns, starts - starts[0], stops - starts[0])[0].T
        # Taken over the whole turn, so that the contrast holds while phase is zoomed or panned.
        rows = rows[sound] if sound.any() else rows
        across = max(min(nbin // look.bins, round(width / viewport.width)), 1)
        sample = rebinned(rows[:: len(rows) // 128 + 1], across)
        sigma = robust_sigma(sample[sample != 0]) if sample.any() else 1.0
        black = max(5 * sigma, np.quantile(sample, 0.997)) * 2 ** (-look.contrast / 2)
        white = -min(sigma, black / 5)
        return np.clip((image - white) / (black - white or 1.0), 0, 1)

    def row(self, row: int, bins: int) -> Floats:
        """One row at the phases of the windows, in units of its own noise."""
        values = np.roll(self.flat[row], -self.shift)
        starts, stops = _spans(0, values.size, values.size, bins)
        means = _averaged(values[:, None], starts, np.minimum(stops, values.size))[0][:, 0]
        return means * bins**0.5 / (step_noise(values) or 1.0)


class Pictures:
    """Baselines are fitted outside the opening windows, so that a drag does not bend them."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._opening = session.windows
        self._profiles: dict[int, tuple[Floats, Bools, Floats]] = {}
        self._flat: dict[Rows, tuple[object, Floats]] = {}

    def profile(self, scan: int) -> Floats:
        """The mean of the pulses that are used, in units of its own noise."""
        session = self._session
        data = session.preview.stacks[scan].data
        used = ~Marks.of(session.preview, scan, Rows.PULSES, session.windows).left_out
        known = self._profiles.get(scan)
        if not (known and known[0] is data and np.array_equal(known[1], used)):
            total = data.sum(axis=0, where=used[:, None], dtype=float)
            flat = self._flattened(scan, total[None])[0]
            known = self._profiles[scan] = data, used, flat / (step_noise(flat) or 1.0)
        return np.roll(known[2], -self._shift(scan))

    def overall_profile(self) -> Floats:
        session = self._session
        total = np.zeros(session.nbin)
        for scan, stack in enumerate(session.preview.stacks):
            if not session.preview.leaves_out(stack.name, session.windows):
                total += rebinned(self.profile(scan), session.nbin) * stack.nsub**0.5
        return total

    def picture(self) -> Picture | None:
        """Of the scan and the rows that the session is at; None while its channels are read."""
        session = self._session
        rows, stack, band = session.rows, session.stack, session.band
        source = stack.data if rows is Rows.PULSES else band
        if source is None:
            return None
        if rows not in self._flat or self._flat[rows][0] is not source:
            if band and rows is Rows.CHANNELS:
                data = band.profiles
            else:
                data = np.where(stack.zapped[:, None], 0, stack.data)
            self._flat[rows] = source, self._flattened(session.scan, data)
        return Picture(self._flat[rows][1], session.marks.left_out, self._shift(session.scan))

    def _shift(self, scan: int) -> int:
        stack = self._session.preview.stacks[scan]
        return self._session.windows.shift_bins(stack.name, stack.nbin)

    def _flattened(self, scan: int, data: Floats) -> Floats:
        stack = self._session.preview.stacks[scan]
        masked = self._opening.masks(stack.nbin, stack.name).emission
        both = masked | resampled(stack.cleaning.emission.mask, stack.nbin)
        masked = both if Room.FOR_MARGIN.is_left_by(both) else masked
        return flatten(data, masked if masked.all() else ~masked)


def pixel_edges(start: float, stop: float, pixels: int) -> Ints:
    """The first row or bin of each pixel, and the end of the last."""
    return np.floor(np.linspace(start, stop, pixels + 1)).astype(int)


def _spans(start: float, stop: float, pixels: int, group: int) -> tuple[Ints, Ints]:
    """The first row or bin that each pixel shows, and their end: one whole group or more."""
    edges = pixel_edges(start, stop, pixels) // group * group
    return edges[:-1], np.maximum(edges[1:], edges[:-1] + group)


def _averaged(
    data: Floats, starts: Ints, stops: Ints, left_out: Bools | None = None
) -> tuple[Floats, Bools]:
    """The mean of each span of rows, and whether it holds any that are used.

    Rows that are left out show only by themselves, so that they hide no others.
    """
    firsts, which, repeats = np.unique(starts, return_index=True, return_inverse=True)
    spans = list(zip(firsts.tolist(), stops[which].tolist(), strict=True))
    before = np.r_[0, np.cumsum(left_out)] if left_out is not None else np.zeros(len(data) + 1, int)
    counts = stops[which] - firsts
    used = counts - (before[stops[which]] - before[firsts])
    # Several times as fast as np.add.reduceat, which steps down the columns.
    sums = np.array([data[a:b].sum(axis=0) for a, b in spans])
    for index in np.flatnonzero((used > 0) & (used < counts)):
        assert left_out is not None
        span = slice(*spans[index])
        sums[index], counts[index] = data[span][~left_out[span]].sum(axis=0), used[index]
    return (sums / counts.astype(data.dtype)[:, None])[repeats], (used > 0)[repeats]
