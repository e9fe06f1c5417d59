"""Find what the mouse points at, and what a drag does.

The effect of a drag is worked out afresh from where it began, so dragging back undoes it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from matplotlib.backend_bases import LocationEvent, MouseButton, MouseEvent

from psrnull.editor import edits
from psrnull.editor.edits import Handle, WindowKind
from psrnull.editor.session import Session
from psrnull.editor.view import View

# A drag in progress. It is called with each later event of the mouse, up to the button's release.
Drag = Callable[[MouseEvent], None]

_REACH_INCHES = 0.06  # how near the mouse must be to hold an edge; about 6 pixels
# How far the mouse may slip sideways during a click: about 15 pixels, since a hand on a touchpad
# often slips by 10.
_SLIP_INCHES = 0.15


@dataclass(frozen=True)
class Pointer:
    """Where the mouse is, in terms of the data. It may be outside the plots.

    Attributes:
        phase: In turns. It is not wrapped into the range from 0 to 1.
        row: The nearest pulse or channel that is in view.
        over_phases: Whether it is over the mean profile, the single row or the stack.
        over_rows: Whether it is over the stack, or the strip of intensities beside that.
        handle: The part of a window's range that it points at, if any.
    """

    phase: float
    row: int
    over_phases: bool
    over_rows: bool
    handle: Handle | None


def locate_pointer(
    event: LocationEvent, session: Session, view: View, kinds: Iterable[WindowKind] = WindowKind
) -> Pointer:
    """Find the phase, the row and the range under the mouse. Only ranges of these `kinds` count."""
    plots, viewport = view.plots, view.viewport
    over_profile, over_single, over_stack, over_strip = (
        axes.bbox.contains(event.x, event.y)
        for axes in (plots.profile, plots.single, plots.stack, plots.strip)
    )
    over_phases = over_profile or over_single or over_stack
    # The viewport is used, since the axes' limits follow it only when they are next drawn.
    x_share, y_share = plots.stack.transAxes.inverted().transform((event.x, event.y)).tolist()
    first, stop = viewport.rows
    phase = viewport.left + x_share * viewport.width
    row = min(max(first + math.floor(y_share * (stop - first)), first), stop - 1)
    handle = None
    if over_phases:
        nbin = session.nbin
        reach_share = _REACH_INCHES * event.canvas.figure.dpi / plots.stack.bbox.width
        reach_bins = reach_share * viewport.width * nbin
        handle = edits.find_handle(session.windows, nbin, phase * nbin, reach_bins, kinds)
    return Pointer(phase, row, over_phases, over_rows=over_stack or over_strip, handle=handle)


def locate_for_drag(event: MouseEvent, session: Session, view: View) -> Pointer:
    """Locate the pointer, counting only the ranges that a drag would take hold of.

    With Shift those are the excluded ranges, and without it the others. Excluded ranges lie on
    emission, which is where the user wants to draw on-pulse ranges with a plain drag.
    """
    if "shift" in event.modifiers:
        return locate_pointer(event, session, view, [WindowKind.EXCLUDE])
    return locate_pointer(event, session, view, [WindowKind.ON, WindowKind.OFF])


def begin_drag(press: MouseEvent, session: Session, view: View) -> Drag | None:
    """Choose what a drag does, from the button that is pressed, Shift, and what is under the mouse.

    Returns:
        A function that applies the drag to the session or the view, for each later event of the
        mouse; or None if such a drag does nothing.
    """
    drags = _Drags(press, session, view)
    origin = drags.origin
    is_left_button = press.button is MouseButton.LEFT
    if press.button is MouseButton.RIGHT:
        return drags.zap_rows if origin.over_rows else None
    if is_left_button and origin.over_rows and "shift" in press.modifiers:
        return drags.shift_scan
    if is_left_button and origin.handle:
        return drags.move_range
    if origin.over_rows:
        return drags.pan_view
    return drags.sweep_new_range if is_left_button and origin.over_phases else None


class _Drags:
    """The drags that one press of a button can start, and the state from which they start."""

    def __init__(self, press: MouseEvent, session: Session, view: View) -> None:
        self._press = press
        self._session = session
        self._view = view
        self._has_moved = False
        # All of these stay as they were at the press.
        self.origin = locate_for_drag(press, session, view)
        self._windows = session.windows
        self._viewport = view.viewport
        self._stack = session.stack
        self._marks = session.marks

    def move_range(self, event: MouseEvent) -> None:
        """Move the range that is held, or its edge, as far as the mouse has gone."""
        assert self.origin.handle is not None
        nbin = self._session.nbin
        bins = self._count_bins_moved(event, nbin)
        self._session.windows = edits.drag_range(self._windows, nbin, self.origin.handle, bins)

    def sweep_new_range(self, event: MouseEvent) -> None:
        """Add a range from the press to the mouse: an on-pulse one, or with Shift an excluded one.

        A click adds none, even if the mouse slips. For a range as narrow as a slip, the mouse must
        go further first, and then come back.
        """
        if self._is_aside_of_press(event):
            self._has_moved = True
        nbin = self._session.nbin
        phases = self.origin.phase, self._locate_pointer(event).phase
        start, stop = sorted(round(phase * nbin) for phase in phases)
        kind = WindowKind.EXCLUDE if "shift" in self._press.modifiers else WindowKind.ON
        if stop > start and self._has_moved:
            self._session.windows = edits.add_range(self._windows, nbin, kind, start, stop)
        else:
            self._session.windows = self._windows

    def zap_rows(self, event: MouseEvent) -> None:
        """Zap the rows from the press to the mouse, or with Ctrl take their zaps back.

        Only a click goes by the state of its row: it takes back a row that is left out.
        """
        marks = self._marks
        first, last = sorted((self.origin.row, self._locate_pointer(event).row))
        if first != last or self._is_aside_of_press(event):
            self._has_moved = True
        if not self._has_moved and event.name != "button_release_event":
            return
        is_click_on_zapped = not self._has_moved and marks.left_out[first]
        self._session.windows = edits.set_zaps(
            self._windows,
            self._stack.name,
            self._session.row_kind,
            marks.list_editable_rows(first, last),
            zap=not ("ctrl" in self._press.modifiers or is_click_on_zapped),
            suspects=marks.suspect,
        )

    def shift_scan(self, event: MouseEvent) -> None:
        """Shift the scan in phase under the windows, as far as the mouse has gone."""
        session, stack = self._session, self._stack
        bins = self._count_bins_moved(event, stack.nbin)
        session.windows = edits.shift_scan(
            self._windows, session.placed_scans, stack.name, stack.nbin, bins
        )

    def pan_view(self, event: MouseEvent) -> None:
        """Move the view in phase and in rows, so that the stack follows the mouse."""
        box, viewport = self._view.plots.stack.bbox, self._viewport
        turns = (self._press.x - event.x) / box.width * viewport.width
        rows = (self._press.y - event.y) / box.height * viewport.height
        self._view.viewport = viewport.pan(turns, rows)

    def _locate_pointer(self, event: MouseEvent) -> Pointer:
        """Find the phase and the row under the mouse."""
        return locate_pointer(event, self._session, self._view)

    def _count_bins_moved(self, event: MouseEvent, nbin: int) -> int:
        """Count the bins from the press to the mouse; negative towards earlier phases."""
        return round((self._locate_pointer(event).phase - self.origin.phase) * nbin)

    def _is_aside_of_press(self, event: MouseEvent) -> bool:
        """Tell whether the mouse is further left or right of the press than a click may slip."""
        return abs(event.x - self._press.x) > _SLIP_INCHES * event.canvas.figure.dpi
