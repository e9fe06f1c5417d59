"""All pulses on one phase axis, for what needs more than their sums."""

from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Floats, robust_sigma
from psrnull.analysis.measure import MeasuredStack, Measurement
from psrnull.pulses.baseline import flatten
from psrnull.pulses.phase import covering_arc, rebinned, resampled, search_bins
from psrnull.pulses.rotations import is_joinable
from psrnull.windows.model import Windows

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


def line_up(measurement: Measurement) -> LinedUp:
    windows = measurement.windows
    nbin = search_bins(min(stack.nbin for stack in measurement.stacks))
    start, stop = covering_arc(windows.masks(nbin).on)
    first = 0 if _EDGE * nbin < start and stop < (1 - _EDGE) * nbin else (start + stop - nbin) // 2
    centre = (start + stop) / 2 - first
    rows = [_lined_up(stack, windows, nbin, first, centre) for stack in measurement.stacks]
    return LinedUp(first, np.concatenate(rows))


def _lined_up(
    stack: MeasuredStack, windows: Windows, nbin: int, first: int, centre: float
) -> Floats:
    """The scan's rows from bin `first` on, with each pulse whole and `centre` bins along."""
    used = stack.reasons == ""
    quiet = ~resampled(windows.masks(stack.nbin, stack.name).emission, nbin)
    if not (used.any() and quiet.any()):
        return np.zeros((used.size, nbin), np.float32)
    flat = flatten(rebinned(stack.data, nbin), quiet, stack.baseline_order)
    flat = np.where(stack.zapped[:, None], 0, flat)
    flat /= robust_sigma(flat[used][:: used.sum() // 200 + 1, quiet]) or 1
    start = first + windows.shift_bins(stack.name, nbin)
    start += nbin * round(stack.phase - (start + centre) / nbin)
    if is_joinable(stack.timing):
        moved = np.roll(flat.ravel(), -start).reshape(flat.shape)
    else:
        moved = np.roll(flat, -start, axis=1)
    return np.where(used[:, None], moved, 0).astype(np.float32)
