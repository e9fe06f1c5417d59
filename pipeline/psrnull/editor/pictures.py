"""Pulse stacks made fit to look at: aligned, without their baselines, and sized to the screen."""

from collections.abc import Sequence

import numpy as np

from psrnull._common.arrays import Floats, Ints, robust_sigma, step_noise
from psrnull.editor.meter import user_zaps
from psrnull.editor.viewport import Viewport
from psrnull.pulses.baseline import flatten
from psrnull.pulses.phase import rebinned
from psrnull.pulses.stack import PulseStack
from psrnull.windows.model import Windows


class Pictures:
    """Baselines are fitted outside the opening windows, so that a drag does not bend them."""

    def __init__(self, stacks: Sequence[PulseStack], opening: Windows) -> None:
        self._stacks = stacks
        self._opening = opening
        self._profiles: dict[int, tuple[frozenset[int], Floats]] = {}
        self._flat: dict[int, Floats] = {}

    def profile(self, scan: int, windows: Windows) -> Floats:
        """The mean of a scan's unzapped pulses, in units of its own noise."""
        stack = self._stacks[scan]
        zap = windows.settings(stack.name).zap
        if scan not in self._profiles or self._profiles[scan][0] != zap:
            live = ~(stack.zapped | user_zaps(stack, windows))
            total = stack.data.sum(axis=0, where=live[:, None], dtype=float)
            self._profiles[scan] = zap, _in_sigmas(self._flattened(scan, total[None])[0])
        return self._profiles[scan][1]

    def overall_profile(self, windows: Windows, nbin: int) -> Floats:
        total = np.zeros(nbin)
        for scan, stack in enumerate(self._stacks):
            if not windows.settings(stack.name).skip:
                total += rebinned(self.profile(scan, windows), nbin) * stack.zapped.size**0.5
        return total

    def shades(self, scan: int, viewport: Viewport, width: int, height: int) -> Floats:
        """The stack in view as (row, column) pixels from 0 to 1, the first pulse first."""
        stack = self._stacks[scan]
        if scan not in self._flat:
            live = np.where(stack.zapped[:, None], 0, stack.data)
            self._flat = {scan: self._flattened(scan, live)}
        rows = _averaged(self._flat[scan], pixel_edges(*viewport.rows, height))
        left, right = np.multiply(viewport.phases, stack.nbin)
        edges = pixel_edges(left, right, width)
        columns = rows.T[np.arange(edges[0], edges[-1] + 1) % stack.nbin]
        image = _averaged(columns, edges - edges[0]).T
        # Taken over the whole turn, so that the contrast holds while phase is zoomed or panned.
        sample = rebinned(
            rows[:: height // 128 + 1], min(stack.nbin, round(width / viewport.width))
        )
        sigma = robust_sigma(sample[sample != 0]) if sample.any() else 1.0
        black = max(5 * sigma, np.quantile(sample, 0.997))
        return np.clip((image + sigma) / (black + sigma or 1.0), 0, 1)

    def _flattened(self, scan: int, data: Floats) -> Floats:
        stack = self._stacks[scan]
        quiet = ~self._opening.masks(stack.nbin, stack.name).emission
        flat = flatten(data, quiet if quiet.any() else ~quiet)
        return np.roll(flat, -self._opening.shift_bins(stack.name, stack.nbin), axis=1)


def pixel_edges(start: float, stop: float, pixels: int) -> Ints:
    """The first row or bin of each pixel, and the end of the last."""
    return np.floor(np.linspace(start, stop, pixels + 1)).astype(int)


def _averaged(data: Floats, edges: Ints) -> Floats:
    """The mean of the rows between each two edges; where they are equal, the row there."""
    counts = np.maximum(np.diff(edges), 1)
    # Several times as fast as np.add.reduceat, which steps down the columns.
    sums = [data[a : a + n].sum(axis=0) for a, n in zip(edges[:-1], counts, strict=True)]
    return np.array(sums) / counts.astype(data.dtype)[:, None]


def _in_sigmas(profile: Floats) -> Floats:
    return profile / (step_noise(profile) or 1.0)
