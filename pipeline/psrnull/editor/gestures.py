"""What a drag does. Each is worked out afresh from where it began, so dragging back undoes it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from matplotlib.backend_bases import LocationEvent, MouseButton, MouseEvent

from psrnull.editor import edits
from psrnull.editor.edits import Handle, Kind
from psrnull.editor.session import Session
from psrnull.editor.view import View

Drag = Callable[[MouseEvent], None]

_REACH_INCHES = 0.06


@dataclass(frozen=True)
class Pointer:
    """Where the mouse is, in the data. It may be outside the plots."""

    phase: float
    row: int  # the nearest in view
    over_phases: bool
    over_rows: bool
    handle: Handle | None


def locate(
    event: LocationEvent, session: Session, view: View, kinds: Iterable[Kind] = Kind
) -> Pointer:
    plots = view.plots
    over_profile, over_single, over_stack, over_strip = (
        axes.bbox.contains(event.x, event.y)
        for axes in (plots.profile, plots.single, plots.stack, plots.strip)
    )
    over_phases = over_profile or over_single or over_stack
    # From the viewport, since the axes' limits follow it only when they are next drawn.
    across, up = plots.stack.transAxes.inverted().transform((event.x, event.y)).tolist()
    first, last = view.viewport.rows
    phase = view.viewport.left + across * view.viewport.width
    row = min(max(first + math.floor(up * (last - first)), first), last - 1)
    handle = None
    if over_phases:
        turns = _REACH_INCHES * event.canvas.figure.dpi / plots.stack.bbox.width
        reach = turns * view.viewport.width * session.nbin
        handle = edits.handle_at(session.windows, session.nbin, phase * session.nbin, reach, kinds)
    return Pointer(phase, row, over_phases, over_stack or over_strip, handle)


def locate_for_drag(event: MouseEvent, session: Session, view: View) -> Pointer:
    """Excluded ranges lie on emission, where windows are drawn, so only Shift takes hold of one."""
    kinds = (Kind.EXCLUDE,) if "shift" in event.modifiers else (Kind.ON, Kind.OFF)
    return locate(event, session, view, kinds)


def begin(press: MouseEvent, session: Session, view: View) -> Drag | None:
    """The drag that a press of a button starts, if any."""
    origin = locate_for_drag(press, session, view)
    windows, viewport, nbin, stack = session.windows, view.viewport, session.nbin, session.stack
    marks, has_moved = session.marks, False

    def is_aside(event: MouseEvent) -> bool:
        return abs(event.x - press.x) > _REACH_INCHES * event.canvas.figure.dpi

    def move(event: MouseEvent) -> None:
        assert origin.handle is not None
        bins = round((locate(event, session, view).phase - origin.phase) * nbin)
        session.windows = edits.dragged(windows, nbin, origin.handle, bins)

    def sweep(event: MouseEvent) -> None:
        phases = origin.phase, locate(event, session, view).phase
        start, stop = sorted(round(phase * nbin) for phase in phases)
        kind = Kind.EXCLUDE if "shift" in press.modifiers else Kind.ON
        meant = stop > start and is_aside(event)
        session.windows = edits.added(windows, nbin, kind, start, stop) if meant else windows

    def zap(event: MouseEvent) -> None:
        """A drag zaps, and with Ctrl takes zaps back. Only a click goes by its row's state."""
        nonlocal has_moved
        first, last = sorted((origin.row, locate(event, session, view).row))
        has_moved = has_moved or first != last or is_aside(event)
        if not has_moved and event.name != "button_release_event":
            return
        chosen = marks.editable_between(first, last)
        zapping = "ctrl" not in press.modifiers and (has_moved or not marks.left_out[first])
        session.windows = edits.with_zaps(
            windows, stack.name, session.rows, chosen, zapping, marks.suspect
        )

    def shift(event: MouseEvent) -> None:
        bins = round((locate(event, session, view).phase - origin.phase) * stack.nbin)
        session.windows = edits.shifted(windows, session.names, stack.name, stack.nbin, bins)

    def pan(event: MouseEvent) -> None:
        box = view.plots.stack.bbox
        turns = (press.x - event.x) / box.width * viewport.width
        view.viewport = viewport.panned(turns, (press.y - event.y) / box.height * viewport.height)

    if press.button is MouseButton.RIGHT:
        return zap if origin.over_rows else None
    if press.button is MouseButton.LEFT and origin.over_rows and "shift" in press.modifiers:
        return shift
    if press.button is MouseButton.LEFT and origin.handle:
        return move
    if origin.over_rows:
        return pan
    return sweep if origin.over_phases and press.button is MouseButton.LEFT else None
