"""All pulses on one phase axis, for what needs more than their sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, robust_sigma
from psrnull.pulses.baseline import flatten
from psrnull.pulses.phase import rebinned, resampled, search_bins
from psrnull.pulses.rotations import is_joinable
from psrnull.pulses.stack import Stack
from psrnull.windows.model import Masks, Windows

_EDGE = 0.03  # turns; a pulse this close to phase 0 is put in the middle instead


@dataclass(frozen=True)
class LinedUp:
    """All pulses on one phase axis, without their baselines."""

    first: int  # the bin that the rows start at, which may be negative
    rows: Floats  # (pulse, bin), in units of each scan's noise per bin; 0 where zapped

    @property
    def phases(self) -> Floats:
        """Of the bins' centres; they may run from below 0 or beyond 1."""
        nbin = self.rows.shape[1]
        return (self.first + np.arange(nbin) + 0.5) / nbin

    def from_phase_zero(self, pulses: Bools | Ints) -> Floats:
        """Some of the rows, turned so that their bins are those of the windows."""
        return np.roll(self.rows[pulses], self.first, axis=1)


def line_up(stacks: Sequence[Stack], windows: Windows) -> LinedUp:
    nbin = search_bins(min(stack.nbin for stack in stacks))
    ends = np.cumsum([stack.nsub for stack in stacks])
    rows = np.empty((ends[-1], nbin), np.float32)
    for stack, part in zip(stacks, np.split(rows, ends[:-1]), strict=True):
        part[:] = rows_of(stack, windows, nbin)
    return LinedUp(_placement(windows, nbin)[0], rows)


def _placement(windows: Windows, nbin: int) -> tuple[int, float]:
    """The bin that the rows start at, and how far along them the window's middle lies."""
    start, stop = windows.masks(nbin).pulse_arc
    first = 0 if _EDGE * nbin < start and stop < (1 - _EDGE) * nbin else (start + stop - nbin) // 2
    return first, (start + stop) / 2 - first


def masks_on(lined_up: LinedUp, windows: Windows) -> Masks:
    """The windows' bins among those of the lined-up rows."""
    masks = windows.masks(lined_up.rows.shape[1])
    on, off, exclude = np.roll([masks.on, masks.off, masks.exclude], -lined_up.first, axis=1)
    return Masks(on, off, exclude, parting=0)


def rows_of(stack: Stack, windows: Windows, nbin: int) -> Floats:
    """One scan's part of the lined-up rows, with each pulse whole."""
    used = stack.used
    first, centre = _placement(windows, nbin)
    quiet = ~resampled(windows.masks(stack.nbin, stack.name).emission, nbin)
    if not (used.any() and quiet.any()):
        return np.zeros((used.size, nbin), np.float32)
    flat = flatten(rebinned(stack.data, nbin), quiet, stack.summing.baseline_order)
    flat[stack.zapped] = 0
    flat /= robust_sigma(flat[np.flatnonzero(used)[:: used.sum() // 200 + 1]][:, quiet]) or 1
    start = first + windows.shift_bins(stack.name, nbin)
    start += nbin * round(stack.summing.phase - (start + centre) / nbin)
    if is_joinable(stack.scan.timing):
        moved = np.roll(flat.ravel(), -start).reshape(flat.shape)
    else:
        moved = np.roll(flat, -start, axis=1)
    moved[~used] = 0
    return moved
