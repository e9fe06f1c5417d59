"""Line up the pulses of all scans on one phase axis, for the work that needs more than their sums.

A lined-up row holds one whole pulse, without its baseline, in units of its scan's noise per bin.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, estimate_robust_sigma
from psrnull.pulses.baseline import subtract_baseline
from psrnull.pulses.phase import choose_search_bins, rebin_phase, resample_mask
from psrnull.pulses.rotations import is_joinable
from psrnull.pulses.stack import Stack, SummedStack, Summing
from psrnull.pulses.weightless import WeightlessRows
from psrnull.windows.definition import Masks, Windows

_EDGE = 0.03  # turns; a pulse this close to the end of its row may have wings in the next
# The lined-up rows are stored if they have at most so many values. A longer run computes them
# afresh for each use, so that its pulses are in memory only once.
_MOST_HELD = 2**24
_BLOCK_SAMPLES = 2**17  # values that are worked on together; so many stay in the processor's cache


class ScanRows:
    """One scan's lined-up rows, which are computed when they are asked for, as `rows[pulses]`.

    Args:
        stack: The scan's pulses.
        used: For each pulse, whether it is used. The rows of the others are zero.
        summing: How the scan's windows were summed. It gives the baseline's order, and the turn in
            which each pulse lies.
        windows: The windows, with this scan's shift.
        nbin: The number of bins in a lined-up row.
        weightless: If given, no row is set to zero, so that the user can see the pulses that were
            left out. These profiles stand in for the rows that the stack lacks.
    """

    def __init__(
        self,
        stack: Stack,
        used: Bools,
        summing: Summing,
        windows: Windows,
        nbin: int,
        weightless: WeightlessRows | None = None,
    ) -> None:
        self._noise_rows = used  # the pulses that give the scan's noise
        if weightless:
            stack = weightless.put_into(stack)
            is_blank = np.ptp(stack.data, axis=1) == 0
            stack = replace(stack, zapped=is_blank)
            if not used.any():
                self._noise_rows = ~is_blank
            used = ~is_blank
        self._stack = stack
        self._used = used
        self.nbin = nbin
        self._baseline_order = summing.baseline_order
        self._quiet = ~resample_mask(windows.make_masks(stack.nbin, stack.name).emission, nbin)
        self._joinable = is_joinable(stack.scan.timing)
        start, stop = windows.make_masks(nbin).pulse_arc
        shift = windows.shift_bins(stack.name, nbin)
        # A scan without pulses has no phase of its own.
        turns = np.nan_to_num(summing.phase - (shift + (start + stop) / 2) / nbin)
        # The first bin of a lined-up row, counted from bin 0 of the pulse's own row in the stack.
        self._start = choose_first_bin(start, stop, nbin) + shift + nbin * round(turns)

    def __len__(self) -> int:
        return self._stack.nsub

    def __getitem__(self, pulses: Ints) -> Floats:
        """Compute the lined-up rows of these pulses of the scan, as a (pulse, bin) array."""
        if not (self._used.any() and self._quiet.any()):
            return np.zeros((pulses.size, self.nbin), np.float32)
        turn, cut = divmod(self._start, self.nbin)
        if self._joinable and cut:
            # Each pulse is the end of one row of the stack, and the start of the next.
            both_rows = np.add.outer([turn, turn + 1], pulses) % self._used.size
            needed, positions = np.unique(both_rows.ravel(), return_inverse=True)
            flat = self._flatten_rows(needed)
            earlier, later = positions.reshape(2, -1)
            rows = np.hstack([flat[earlier, cut:], flat[later, :cut]])
        else:
            row_offset = turn if self._joinable else 0
            rows = self._flatten_rows((pulses + row_offset) % self._used.size)
            if cut:
                rows = np.roll(rows, -cut, axis=1)
        rows[~self._used[pulses]] = 0
        rows /= self._noise
        return rows

    def _flatten_rows(self, rows: Ints) -> Floats:
        """Rebin these rows of the stack, and remove their baselines. A zapped row becomes zero."""
        data = rebin_phase(self._stack.data[rows], self.nbin)
        flat = subtract_baseline(data, self._quiet, self._baseline_order)
        flat[self._stack.zapped[rows]] = 0
        return flat

    @cached_property
    def _noise(self) -> float:
        """The noise of one bin, from the bins without emission in some pulses; 1 if it is zero."""
        used = np.flatnonzero(self._noise_rows)
        sample = self._flatten_rows(used[:: used.size // 200 + 1])
        noise = float(estimate_robust_sigma(sample[:, self._quiet]))
        return 1 if noise == 0 else noise


class LazyRows:
    """A stand-in for the (pulse, bin) array of all lined-up rows, which computes them when needed.

    It supports `rows[pulses]` and `weights @ rows`.
    """

    __array_ufunc__ = None  # so that an array leaves `weights @ rows` to this class
    dtype = np.dtype(np.float32)

    def __init__(self, scans: Sequence[ScanRows]) -> None:
        self._scans = scans
        self._starts = np.cumsum([0] + [len(scan) for scan in scans])
        self.shape = int(self._starts[-1]), scans[0].nbin

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, pulses: Ints | slice) -> Floats:
        """Compute the rows of these pulses, which are counted through all scans."""
        wanted = np.arange(*pulses.indices(len(self))) if isinstance(pulses, slice) else pulses
        rows = np.empty((wanted.size, self.shape[1]), self.dtype)
        for positions, block in self._compute_blocks(wanted):
            rows[positions] = block
        return rows

    def __rmatmul__(self, weights: Floats) -> Floats:
        """Compute `weights @ rows` for (..., pulse) weights, one block of rows at a time."""
        blocks = self._compute_blocks(np.arange(len(self)))
        return np.sum([weights[..., positions] @ block for positions, block in blocks], axis=0)

    def _compute_blocks(self, pulses: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Compute the rows of these pulses in small blocks, each from one scan.

        Yields:
            Some positions within `pulses`, and the rows of the pulses at those positions.
        """
        scan_of_pulse = np.searchsorted(self._starts, pulses, "right") - 1
        for scan in np.unique(scan_of_pulse).tolist():
            in_scan = np.flatnonzero(scan_of_pulse == scan)
            block_count = in_scan.size * self.shape[1] // _BLOCK_SAMPLES + 1
            for positions in np.array_split(in_scan, block_count):
                yield positions, self._scans[scan][pulses[positions] - self._starts[scan]]


Rows = Floats | LazyRows  # all lined-up rows, whether they are stored or not


@dataclass(frozen=True)
class LinedUp:
    """All pulses on one phase axis, without their baselines."""

    first: int  # the bin at which each row starts, counted from phase 0; it may be negative
    rows: Rows  # (pulse, bin), in units of each scan's noise per bin; 0 where zapped

    @classmethod
    def from_scans(
        cls, scans: Sequence[ScanRows], windows: Windows, store: bool = True
    ) -> "LinedUp":
        """Put these scans' rows one after another.

        The rows are stored in memory if `store` is true and they are not too many. Otherwise they
        are computed each time that they are used.
        """
        rows = LazyRows(scans)
        nbin = rows.shape[1]
        first = choose_first_bin(*windows.make_masks(nbin).pulse_arc, nbin)
        return cls(first, rows[:] if store and len(rows) * nbin <= _MOST_HELD else rows)

    @property
    def phases(self) -> Floats:
        """The phases of the bins' centres, in turns. They may run below 0 or beyond 1."""
        nbin = self.rows.shape[1]
        return (self.first + np.arange(nbin) + 0.5) / nbin

    @cached_property
    def total(self) -> Floats:
        """The sum of all rows, of shape (bin,)."""
        return np.ones(len(self.rows), np.float32) @ self.rows

    def from_phase_zero(self, pulses: Ints) -> Floats:
        """Give a copy of these pulses' rows, rolled to start at phase 0 like the windows' masks."""
        rows = self.rows[pulses]
        return np.roll(rows, self.first, axis=1) if self.first else rows


def line_up(stacks: Sequence[SummedStack], windows: Windows) -> LinedUp:
    """Line up the pulses of all stacks at the phases of the windows, in the pulse table's order.

    The rows get the bins of the coarsest scan, or fewer if that has more than a search uses.
    """
    nbin = choose_search_bins(min(stack.nbin for stack in stacks))
    scans = [ScanRows(stack, stack.used, stack.summing, windows, nbin) for stack in stacks]
    return LinedUp.from_scans(scans, windows)


def line_up_every_pulse(
    stacks: Sequence[SummedStack], weightless: Sequence[WeightlessRows], windows: Windows
) -> Iterator[LinedUp]:
    """Line up each stack in turn as `line_up` does, but with the pulses that were left out too."""
    nbin = choose_search_bins(min(stack.nbin for stack in stacks))
    for stack, rows in zip(stacks, weightless, strict=True):
        scan = ScanRows(stack, stack.used, stack.summing, windows, nbin, rows)
        yield LinedUp.from_scans([scan], windows, store=False)


def iterate_blocks(parts: Iterable[LinedUp]) -> Iterator[tuple[int, Floats]]:
    """Go through consecutive parts in blocks of rows, so that they are never all in memory.

    Yields:
        The number of the block's first pulse, counted through all parts, and its (pulse, bin) rows.
    """
    offset = 0
    for part in parts:
        n_rows, nbin = part.rows.shape
        step = max(_BLOCK_SAMPLES // nbin, 1)
        for start in range(0, n_rows, step):
            yield offset + start, part.rows[start : start + step]
        offset += n_rows


def choose_first_bin(start: int, stop: int, nbin: int) -> int:
    """Choose the bin at which to start a row that must hold the pulse from bin `start` to `stop`.

    Returns:
        0 if the pulse is clear of both ends of the turn. Otherwise the bin, perhaps negative, that
        puts the pulse in the middle of the row.
    """
    is_clear_of_ends = _EDGE * nbin < start and stop < (1 - _EDGE) * nbin
    return 0 if is_clear_of_ends else (start + stop - nbin) // 2


def project_rows(rows: Rows, pulses: Ints, basis: Floats) -> Floats:
    """Compute `rows[pulses] @ basis` block by block, so that those rows are never all in memory.

    Args:
        rows: Of shape (pulse, bin).
        pulses: The indices of the rows to use.
        basis: Of shape (bin,) or (bin, n).
    """
    parts = np.array_split(pulses, pulses.size * rows.shape[1] // _BLOCK_SAMPLES + 1)
    return np.concatenate([rows[part] @ basis.astype(rows.dtype) for part in parts])


def make_lined_up_masks(lined_up: LinedUp, windows: Windows) -> Masks:
    """Make the windows' masks for the lined-up rows, whose bins need not start at phase 0."""
    masks = windows.make_masks(lined_up.rows.shape[1])
    on, off, exclude = np.roll([masks.on, masks.off, masks.exclude], -lined_up.first, axis=1)
    return Masks(on, off, exclude, parting=0)


def compute_mean_profiles(rows: Rows, probabilities: Floats) -> Floats:
    """Compute each state's mean profile, weighting each pulse by its probability of that state.

    Args:
        rows: Of shape (pulse, bin).
        probabilities: Of shape (pulse, state). NaN counts as 0.

    Returns:
        The profiles, of shape (state, bin).
    """
    weights = np.nan_to_num(probabilities).astype(rows.dtype)
    return weights.T @ rows / np.maximum(weights.sum(axis=0), 1e-9)[:, None]
