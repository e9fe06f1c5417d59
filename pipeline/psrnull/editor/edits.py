"""The changes that the editor can make to the windows. Each returns new windows.

A window is made of ranges of phase, in turns. The mouse changes them in whole bins, of which a turn
has `nbin`. An *arc* is a range in bins, as (start, stop); one that wraps stops beyond the last bin.

The off-pulse window follows each change: it keeps the size of the on-pulse window, and steps aside
for that and for excluded ranges.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from psrnull._common.arrays import Bools
from psrnull.pulses.phase import find_arcs, make_arc_mask
from psrnull.pulses.stack import Scan
from psrnull.windows.definition import (
    Range,
    Ranges,
    ScanSettings,
    Windows,
    convert_mask_to_ranges,
    convert_ranges_to_mask,
)
from psrnull.windows.offpulse import find_nearest_off_pulse


class WindowKind(Enum):
    """One of the three windows. Its value is its name in `Windows`, and in a window file."""

    ON = "on_pulse"
    OFF = "off_pulse"
    EXCLUDE = "exclude"

    def get_ranges(self, windows: Windows) -> Ranges:
        """Return this window's ranges, each as (start, stop) in turns."""
        ranges: Ranges = getattr(windows, self.value)
        return ranges

    def set_ranges(self, windows: Windows, ranges: Ranges) -> Windows:
        """Return the windows with these ranges in this window."""
        if self is WindowKind.ON:
            return replace(windows, on_pulse=ranges)
        if self is WindowKind.OFF:
            return replace(windows, off_pulse=ranges)
        return windows.with_exclude(ranges)

    def make_mask(self, windows: Windows, nbin: int) -> Bools:
        """Mark the bins that lie in this window, in a turn of `nbin` bins."""
        return convert_ranges_to_mask(self.get_ranges(windows), nbin)


class RowKind(Enum):
    """What the rows of the editor's stack are. The value is the word for one row."""

    PULSES = "pulse"
    CHANNELS = "channel"

    def count_rows(self, scan: Scan) -> int:
        """Count the scan's pulses, or its channels."""
        return scan.nsub if self is RowKind.PULSES else scan.nchan

    def get_zapped_and_kept(self, settings: ScanSettings) -> tuple[frozenset[int], frozenset[int]]:
        """Return the indices of the rows that the user has zapped, and of those that are kept.

        A row that the user keeps is used even if it is taken for interference.
        """
        if self is RowKind.PULSES:
            return settings.zap, settings.keep
        return settings.zap_channels, settings.keep_channels


class RangePart(Enum):
    """A part of a range. Dragging an edge resizes the range, and dragging the body moves it."""

    START = "start"
    STOP = "stop"
    BODY = "body"


@dataclass(frozen=True)
class Handle:
    """A range that the mouse holds, and the part by which it is held.

    `start` and `stop` are in bins. A range that wraps stops beyond the last bin.
    """

    kind: WindowKind
    start: int
    stop: int
    part: RangePart = RangePart.BODY


def find_handle(
    windows: Windows,
    nbin: int,
    position: float,
    reach: float,
    kinds: Iterable[WindowKind] = WindowKind,
) -> Handle | None:
    """Find the range, and the part of it, that the mouse would take hold of.

    Args:
        windows: The windows to search.
        nbin: The number of bins in a turn.
        position: Where the mouse is, in bins.
        reach: How far from an edge it may be and still hold that edge, in bins.
        kinds: The windows that can be held.

    Returns:
        The nearest edge within reach; or else the body of a range at the position; or else None.
        An off-pulse range cannot be resized, so its edges count as its body.
    """
    bodies = []
    edges = []  # each with its distance from the mouse
    for kind in kinds:
        for start, stop in find_arcs(kind.make_mask(windows, nbin)):
            if (position - start) % nbin < stop - start:
                bodies.append(Handle(kind, start, stop))
            # The middle of a narrow range is left for moving it.
            inward_reach = min(reach, (stop - start) / 3)
            beyond_edges = {RangePart.START: start - position, RangePart.STOP: position - stop}
            for part, beyond in beyond_edges.items():
                beyond = (beyond + nbin / 2) % nbin - nbin / 2  # the shorter way round the turn
                if -inward_reach <= beyond <= reach:
                    held_part = RangePart.BODY if kind is WindowKind.OFF else part
                    edges.append((abs(beyond), Handle(kind, start, stop, held_part)))
    if edges:
        _, nearest = min(edges, key=lambda edge: edge[0])
        return nearest
    return bodies[0] if bodies else None


def find_held_ranges(windows: Windows, nbin: int, handle: Handle) -> Ranges:
    """Find the range that a handle holds, in turns and with the digits that were typed.

    Several are returned if they touch, since the mouse holds those as one.
    """
    held_bins = make_arc_mask(handle.start, handle.stop, nbin)
    ranges = handle.kind.get_ranges(windows)
    return tuple(
        phases for phases in ranges if (convert_ranges_to_mask((phases,), nbin) & held_bins).any()
    )


def drag_range(windows: Windows, nbin: int, handle: Handle, bins: int) -> Windows:
    """Move the range that is held, or its edge, by `bins` towards later phases.

    An edge stops one bin short of the other edge. An off-pulse range that would land on another
    window goes to the nearest free place.
    """
    if bins == 0:
        return windows
    start, stop = handle.start, handle.stop
    if handle.part is RangePart.START:
        start = min(start + bins, stop - 1)
    elif handle.part is RangePart.STOP:
        stop = max(stop + bins, start + 1)
    else:
        start, stop = start + bins, stop + bins
    others = _mask_other_ranges(windows, nbin, handle)
    if handle.kind is WindowKind.OFF:
        moved = _place_off_pulse(
            windows, nbin, [*find_arcs(others), (start, stop)], avoid_wings=False
        )
    else:
        moved = _set_window(windows, handle.kind, others | make_arc_mask(start, stop, nbin))
    return _adjust_off_pulse(moved, nbin)


def add_range(windows: Windows, nbin: int, kind: WindowKind, start: int, stop: int) -> Windows:
    """Add the bins from `start` up to `stop` to one window, and adjust the off-pulse window."""
    mask = kind.make_mask(windows, nbin) | make_arc_mask(start, stop, nbin)
    return _adjust_off_pulse(_set_window(windows, kind, mask), nbin)


def remove_range(windows: Windows, nbin: int, handle: Handle) -> Windows | None:
    """Remove the range that is held, and adjust the off-pulse window.

    Returns:
        The new windows; or None for the last on-pulse or off-pulse range, which must stay.
    """
    others = _mask_other_ranges(windows, nbin, handle)
    if handle.kind is not WindowKind.EXCLUDE and not others.any():
        return None
    return _adjust_off_pulse(_set_window(windows, handle.kind, others), nbin)


def replace_ranges(
    windows: Windows, nbin: int, kind: WindowKind, old: Ranges, new: Ranges
) -> Windows:
    """Replace the `old` ranges of one window with `new` ones, which are not rounded to bins.

    New off-pulse ranges stay exactly as they were typed, even if their size is not that of the
    on-pulse window. After any other change, the off-pulse window is adjusted.
    """
    if new == old:
        return windows
    before = kind.get_ranges(windows)
    place = before.index(old[0]) if old else len(before)
    later = [phases for phases in before[place:] if phases not in old]
    windows = kind.set_ranges(windows, (*before[:place], *new, *later))
    return windows if kind is WindowKind.OFF else _adjust_off_pulse(windows, nbin)


def set_zaps(
    windows: Windows,
    scan_name: str,
    row_kind: RowKind,
    rows: Iterable[int],
    zap: bool,
    suspects: Bools,
) -> Windows:
    """Zap some pulses or channels of one scan, or take their zaps back.

    Args:
        windows: The windows, which also list each scan's zaps.
        scan_name: The scan to change.
        row_kind: Whether the rows are pulses or channels.
        rows: The indices of the rows to change.
        zap: True to zap them, and False to take them back.
        suspects: For each row of the scan, whether it is taken for interference. To take such a row
            back is to list it as kept. To zap it once more only removes it from that list.

    Returns:
        The windows, with the scan's new lists.
    """
    settings = windows.get_settings(scan_name)
    zapped, kept = row_kind.get_zapped_and_kept(settings)
    chosen = frozenset(rows)
    automatic = frozenset(row for row in chosen if suspects[row])
    if zap:
        zapped = zapped | (chosen - (kept & automatic))
        kept = kept - chosen
    else:
        zapped = zapped - chosen
        kept = kept | automatic
    if row_kind is RowKind.PULSES:
        settings = replace(settings, zap=zapped, keep=kept)
    else:
        nchan = suspects.size if zapped or kept else 0
        settings = replace(settings, zap_channels=zapped, keep_channels=kept, nchan=nchan)
    return _update_settings(windows, scan_name, settings)


def shift_scan(
    windows: Windows, placed: Iterable[str], scan_name: str, nbin: int, bins: int
) -> Windows:
    """Change one scan's `shift`, so that its picture moves under the windows.

    Args:
        windows: The windows, which also list each scan's shift.
        placed: The names of the scans whose phase is known. Each gets its present shift, even if
            that is 0, or else a run would align them to the one that is shifted.
        scan_name: The scan to shift.
        nbin: The number of bins in a turn of that scan.
        bins: How far its picture moves, towards later phases.

    Returns:
        The windows, in which that scan's shift lies within half a turn of zero.
    """
    if bins == 0:
        return windows
    shifts = {name: windows.get_shift(name) for name in placed}
    signed_bins = (windows.shift_bins(scan_name, nbin) - bins + nbin // 2) % nbin - nbin // 2
    return windows.with_shifts(shifts | {scan_name: round(signed_bins / nbin, 7)})


def toggle_skip(windows: Windows, scan_name: str) -> Windows:
    """Mark a scan as skipped, or as used again if it is skipped."""
    settings = windows.get_settings(scan_name)
    return _update_settings(windows, scan_name, replace(settings, skip=not settings.skip))


def _update_settings(windows: Windows, scan_name: str, settings: ScanSettings) -> Windows:
    """Give a scan these settings. If it has them already, no entry is added for it."""
    if settings == windows.get_settings(scan_name):
        return windows
    return windows.with_settings(scan_name, settings)


def _mask_other_ranges(windows: Windows, nbin: int, handle: Handle) -> Bools:
    """Mark the bins of the handle's window, without those of the range that it holds."""
    return handle.kind.make_mask(windows, nbin) & ~make_arc_mask(handle.start, handle.stop, nbin)


def _set_window(windows: Windows, kind: WindowKind, mask: Bools) -> Windows:
    """Make one window cover the bins of `mask`.

    A stretch of bins that does not change keeps its ranges as they were typed, or found.
    """
    nbin = mask.size
    old_mask = kind.make_mask(windows, nbin)
    if np.array_equal(mask, old_mask):
        return windows
    old_arcs = find_arcs(old_mask)
    ranges: list[Range] = []
    for arc, phases in zip(find_arcs(mask), convert_mask_to_ranges(mask), strict=True):
        if arc in old_arcs:
            ranges += find_held_ranges(windows, nbin, Handle(kind, *arc))
        else:
            ranges.append(phases)
    return kind.set_ranges(windows, tuple(ranges))


def _adjust_off_pulse(windows: Windows, nbin: int) -> Windows:
    """Give the off-pulse window the on-pulse window's size, and move it clear of the others."""
    size = int(WindowKind.ON.make_mask(windows, nbin).sum())
    pieces = _resize_arcs(find_arcs(WindowKind.OFF.make_mask(windows, nbin)), size)
    return _place_off_pulse(windows, nbin, pieces, avoid_wings=True)


def _resize_arcs(pieces: list[tuple[int, int]], size: int) -> list[tuple[int, int]]:
    """Bring (start, stop) ranges of bins to a total of `size` bins.

    The widest grows or shrinks about its middle. If nothing of it would be left, it takes the whole
    size, and the others are dropped.
    """
    by_width = sorted(pieces, key=lambda arc: arc[1] - arc[0])
    others = by_width[:-1]
    start, stop = by_width[-1] if by_width else (0, 0)
    length = size - sum(end - first for first, end in others)
    if length < 1:
        others, length = [], size
    start = (start + stop - length) // 2
    return [*others, (start, start + length)]


def _place_off_pulse(
    windows: Windows, nbin: int, pieces: list[tuple[int, int]], avoid_wings: bool
) -> Windows:
    """Put the off-pulse window at these (start, stop) bins, or at the nearest free ones.

    With `avoid_wings`, a piece that has to move also keeps some way from the other windows, where
    the pulse's wings lie. If no bin is free, the windows stay as they are.
    """
    off = find_nearest_off_pulse(windows.make_masks(nbin), pieces, avoid_wings)
    return _set_window(windows, WindowKind.OFF, off) if off.any() else windows
