"""Turn the mouse and the keys into edits, and keep the figure up to date.

An event only changes the session or the view. The drawing is done in a *tick*, which a timer calls
just afterwards: once for all the events that came while the last frame was drawn.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from matplotlib.backend_bases import KeyEvent, MouseButton, MouseEvent
from matplotlib.backend_tools import Cursors
from matplotlib.figure import Figure

from psrnull.editor import edits, gestures, keys, style
from psrnull.editor.chrome import Question, Status
from psrnull.editor.edits import RangePart, RowKind, WindowKind
from psrnull.editor.entry import EdgeEntry
from psrnull.editor.gestures import Drag, Pointer
from psrnull.editor.saving import ChangedElsewhereError
from psrnull.editor.session import Session
from psrnull.editor.view import View
from psrnull.editor.viewport import ImageSettings
from psrnull.errors import InputError
from psrnull.notices import Notice
from psrnull.windows.definition import Windows

_TICK_DELAY_MS = 2  # from the request for a tick to the tick
_POLL_MS = 40  # between ticks, while there is work in the background
_WATCH_MS = 1000  # between checks of whether another program has changed the window file
# After so long without a click or a key, the windows are fitted. A shorter pause would start fits
# between the edits of one series.
_PAUSE_MS = 1000
_MEASURING_S = 0.025  # after which a tick starts to measure no further scan, so that it can paint
_ZOOM_STEP = 0.75  # the share of the view that is left after one step of the wheel
_NEW_RANGE_SHARE = 0.04  # the width of a range that a key adds, as a share of the phases in view
_EXCLUSION_HINT = (
    "On the profile, hold Shift and drag to move or resize it, or right-click to delete it. A "
    "plain drag adds an on-pulse range."
)
_DELETION_HINT = "Drag this range or its edges. Right-click on the profile to delete it."
"delete it."


class Editor:
    """An open editor, which draws a session in a figure and answers its mouse and keys.

    Args:
        session: What is edited.
        figure: An empty figure that has a canvas.
        close: Is called when the user has quit.

    Attributes:
        closed: Whether the user has quit.
    """

    def __init__(self, session: Session, figure: Figure, close: Callable[[], None]) -> None:
        self.figure = figure
        self.closed = False
        self._session = session
        self._on_close = close
        self._view = View(figure, session)
        self._drag: Drag | None = None
        self._last_mouse_event: MouseEvent | None = None
        self._cursor = Cursors.POINTER
        self._message: Status | None = None  # stays until the next click or key
        self._question: Question | None = None
        self._quit_after_overwrite = False
        self._entry: EdgeEntry | None = None
        self._warnings: tuple[Notice, ...] = ()
        self._warning_index = 0  # of the one that is shown, modulo the number of `_warnings`
        self._is_tick_due = False
        self._measure_in_next_tick = False
        self._is_polling = False
        self._set_up_timers()
        self._connect_events()
        session.file.refresh()
        self._paint()
        self._request_tick()

    def __repr__(self) -> str:
        return f"<psrnull editor of {self._session.path}>"

    @property
    def windows(self) -> Windows:
        """The windows as they are on the screen, whether saved or not."""
        return self._session.windows

    @property
    def has_unsaved_edits(self) -> bool:
        """Whether quitting now would lose work, such as edges that are being typed."""
        is_typing = self._entry is not None and self._entry.is_changed
        return is_typing or self._session.has_unsaved_edits

    @property
    def summary(self) -> str:
        """A sentence or two on what has been saved, and what has not."""
        return self._session.describe_outcome()

    def draw(self) -> None:
        """Wait for the work in the background, and then bring the figure up to date."""
        self._session.wait_until_idle()
        self._session.file.refresh()
        self._paint()

    def quit(self) -> None:
        """Close the editor, or ask first if there are unsaved changes.

        Edges that are being typed are set first. If they cannot be, the editor stays open.
        """
        self._cancel_drag()
        self._request_tick()
        if not self._finish_typing():
            return
        self._session.file.refresh()
        if self.has_unsaved_edits:
            self._question = Question.QUIT
        else:
            self._close()

    def end_drag(self) -> None:
        """End any drag where it is, as one step to undo.

        Call this also when the release of the button cannot be seen, as outside a notebook's cell.
        """
        self._drag = None
        self._session.commit()
        self._restart_pause()

    def detach(self) -> None:
        """Stop the timers, because the window is gone. Edges that were being typed are set."""
        self._finish_typing()
        for timer in (self._tick_timer, self._poll_timer, self._watch_timer, self._pause_timer):
            timer.stop()

    def _finish_typing(self) -> bool:
        """Set any edges that are being typed, as one step to undo, and close their field.

        Returns:
            False if the edges are refused. The field then stays open, and says why.
        """
        entry = self._entry
        if entry and entry.is_changed:
            try:
                self._session.windows = entry.apply_to(self.windows, self._session.nbin)
            except InputError as error:
                self._entry = replace(entry, complaint=str(error))
                return False
            self._session.commit()
        self._entry = None
        return True

    def _set_up_timers(self) -> None:
        """Make the timers for a tick, for polling the background, for the file, and for a pause."""
        canvas = self.figure.canvas
        self._tick_timer = canvas.new_timer(_TICK_DELAY_MS)
        self._tick_timer.single_shot = True
        self._tick_timer.add_callback(self._run_tick)
        self._poll_timer = canvas.new_timer(_POLL_MS)
        self._poll_timer.add_callback(self._request_tick)
        self._watch_timer = canvas.new_timer(_WATCH_MS)
        self._watch_timer.add_callback(self._watch_file)
        self._watch_timer.start()
        self._pause_timer = canvas.new_timer(_PAUSE_MS)
        self._pause_timer.single_shot = True
        self._pause_timer.add_callback(self._fit_in_pause)
        self._pause_timer.start()

    def _connect_events(self) -> None:
        """Listen to the mouse and the keys, and turn off matplotlib's own shortcuts."""
        canvas = self.figure.canvas
        if canvas.manager and canvas.manager.key_press_handler_id is not None:
            canvas.mpl_disconnect(canvas.manager.key_press_handler_id)
        self._connect_event("button_press_event", self._handle_press)
        self._connect_event("motion_notify_event", self._handle_motion)
        self._connect_event("button_release_event", self._handle_release)
        self._connect_event("scroll_event", self._handle_scroll)
        self._connect_event("key_press_event", self._handle_key)
        self._connect_event("resize_event", lambda event: None)  # needs only the tick

    def _connect_event(self, name: Any, handler: Callable[[Any], None]) -> None:
        """Have each matplotlib event of this name call `handler`, and then request a tick."""

        # matplotlib holds methods weakly; this closure keeps an editor in a notebook alive.
        def handle_event(event: Any) -> None:
            if not self.closed:
                handler(event)
                self._request_tick()

        self.figure.canvas.mpl_connect(name, handle_event)

    def _request_tick(self) -> None:
        """Have `_run_tick` called in a moment, unless that is arranged already."""
        if not (self._is_tick_due or self.closed):
            self._is_tick_due = True
            self._tick_timer.start()

    def _restart_pause(self) -> None:
        """Count the pause from now, because the user has just clicked or pressed a key."""
        self._pause_timer.stop()
        self._pause_timer.start()

    def _fit_in_pause(self) -> None:
        """Ask for a fit now that editing has paused. One that has failed is not tried again."""
        if not (self._drag or self._session.has_fit_failed):
            self._session.request_fit()
            self._request_tick()

    def _watch_file(self) -> None:
        """Read the window file again, and repaint if another program has changed it."""
        if self._session.file.refresh():
            self._message = None  # it may say "Saved", which need no longer be true
            self._request_tick()

    def _run_tick(self) -> None:
        """Either paint the figure or measure the intensities for a moment, in turns.

        A dragged window therefore follows the mouse at once, and its numbers come a little later.
        """
        self._is_tick_due = False
        if self.closed:
            return
        session = self._session
        if self._measure_in_next_tick:
            session.meter.advance(self.windows, _MEASURING_S)
            self._measure_in_next_tick = False
            self._request_tick()
        else:
            self._poll_background()
            self._paint()
            self._measure_in_next_tick = session.meter.reading.windows != self.windows
            if self._measure_in_next_tick:
                self._request_tick()

    def _poll_background(self) -> None:
        """Collect and start background work, and run the poll timer only while there is any."""
        self._session.poll()
        if self._session.is_busy != self._is_polling:
            self._is_polling = self._session.is_busy
            if self._is_polling:
                self._poll_timer.start()
            else:
                self._poll_timer.stop()

    def _paint(self) -> None:
        """Draw the session as it is now, without waiting for the background."""
        if self.closed:
            return
        if failure := self._session.failure:
            self._show_message(failure, style.ALARM)
            self._session.failure = ""
        pointer = None if self._drag else self._locate_pointer()
        if pointer and pointer.over_rows:
            self._view.single_row = pointer.row
        phase_text = f"phase {pointer.phase % 1:.3f}" if pointer and pointer.over_phases else ""
        self._view.draw(
            self._choose_status(),
            phase_text,
            dragging=self._drag is not None,
            question=self._question,
            entry=self._entry,
        )

    def _handle_press(self, event: MouseEvent) -> None:
        """Act on the button that is clicked, delete a range, or else begin a drag.

        Edges that are being typed are set first. If they are refused, the click does nothing else.
        """
        self.end_drag()
        self._last_mouse_event = event
        self._message = None
        if self._entry and self._view.labels.is_over_field(event):
            self._entry = self._entry.type_key("end")
            return
        if not self._finish_typing():
            return
        key = self._view.labels.find_key_at(event, self._question)
        if key and event.button is MouseButton.LEFT:
            if self._question:
                self._answer_question(key)
            else:
                self._run_command(key)
        elif self._question:
            return
        elif event.button is MouseButton.RIGHT and self._is_over_profile(event):
            self._run_command("d")
        else:
            self._drag = gestures.begin_drag(event, self._session, self._view)

    def _is_over_profile(self, event: MouseEvent) -> bool:
        """Tell whether the mouse is over the plot of the mean profile."""
        return self._view.plots.profile.bbox.contains(event.x, event.y)

    def _handle_motion(self, event: MouseEvent) -> None:
        """Continue the drag, or else suit the mouse cursor to what is under it."""
        self._last_mouse_event = event
        if self._drag:
            self._drag(event)
        elif (cursor := self._choose_cursor(event)) is not self._cursor:
            self._cursor = cursor
            self.figure.canvas.set_cursor(cursor)

    def _handle_release(self, event: MouseEvent) -> None:
        """End the drag at the place where the mouse button is released."""
        self._handle_motion(event)
        self.end_drag()

    def _handle_scroll(self, event: MouseEvent) -> None:
        """Zoom by the wheel's steps, but by three at most."""
        self._last_mouse_event = event
        if not (self._drag or self._question):
            self._zoom(_ZOOM_STEP ** min(max(event.step, -3), 3))

    def _handle_key(self, event: KeyEvent) -> None:
        """Give a key to the open question, or to the edges being typed, or run it as a command.

        During a drag only Escape counts, and cancels it.
        """
        key = keys.read_key(event)
        self._restart_pause()
        if self._question:
            self._answer_question(key)
        elif self._entry:
            self._type_key(self._entry, key)
        elif not self._drag:
            self._message = None
            self._run_command(keys.resolve_synonym(key))
        elif key == "escape":
            self._cancel_drag()

    def _run_command(self, key: str) -> None:
        """Do what a key or its button stands for, if anything. An edit is one step to undo."""
        view, session = self._view, self._session
        image = view.image_settings
        commands: dict[str, Callable[[], object]] = {
            "a": lambda: self._add_range(WindowKind.ON),
            "x": lambda: self._add_range(WindowKind.EXCLUDE),
            "d": self._remove_range,
            "z": self._toggle_zap,
            "k": self._toggle_skip,
            "+": lambda: self._zoom(_ZOOM_STEP**2),
            "-": lambda: self._zoom(_ZOOM_STEP**-2),
            "r": view.reset,
            "e": self._begin_typing,
            # A click on a window's phases arrives as that window's name, such as "on_pulse".
            **{kind.value: partial(self._begin_typing, kind) for kind in WindowKind},
            ",": lambda: self._shift_scan(-1),
            ".": lambda: self._shift_scan(1),
            "v": self._toggle_row_kind,
            "f": self._request_fit,
            "w": self._show_next_warning,
            "?": view.toggle_key_help,
            "up": lambda: self._set_image_settings(image.change_contrast(1)),
            "down": lambda: self._set_image_settings(image.change_contrast(-1)),
            "b": lambda: self._set_image_settings(image.rebin_phases(2, session.stack.nbin)),
            "B": lambda: self._set_image_settings(image.rebin_phases(0.5, session.stack.nbin)),
            "p": lambda: self._set_image_settings(image.rebin_rows(2, session.nrow)),
            "P": lambda: self._set_image_settings(image.rebin_rows(0.5, session.nrow)),
            "left": lambda: session.step_scan(-1),
            "right": lambda: session.step_scan(1),
            "u": session.undo,
            "y": session.redo,
            "s": self._save_file,
            "q": self.quit,
        }
        if key in commands:
            commands[key]()
            session.commit()
            view.follow_session()

    def _answer_question(self, key: str) -> None:
        """Act on a key while a question is open.

        Only the keys that the question shows answer it, so Delete does not stand for `d` here.
        """
        match self._question, key:
            case _, "escape":
                self._question = None
            case Question.QUIT, "s" | "ctrl+s" | "cmd+s":
                self._save_file(then_quit=True)
            case Question.QUIT, "d":
                self._close()
            case Question.OVERWRITE, "o":
                self._save_file(then_quit=self._quit_after_overwrite, overwrite=True)
            case Question.OVERWRITE, "l":
                self._load_file()

    def _add_range(self, kind: WindowKind) -> None:
        """Add a short range to a window, centred on the phase at the pointer."""
        pointer = self._locate_pointer()
        if not (pointer and pointer.over_phases):
            self._show_message("Point at the phase where the range should go.")
            return
        nbin = self._session.nbin
        length = max(round(_NEW_RANGE_SHARE * self._view.viewport.width * nbin), 1)
        start = round(pointer.phase * nbin - length / 2)
        self._session.windows = edits.add_range(self.windows, nbin, kind, start, start + length)

    def _remove_range(self) -> None:
        """Delete the range at the pointer, unless it is the last on-pulse or off-pulse one."""
        pointer = self._locate_pointer()
        if not (pointer and pointer.handle):
            self._show_message("Point at the range to delete.")
        elif windows := edits.remove_range(self.windows, self._session.nbin, pointer.handle):
            self._session.windows = windows
        else:
            self._show_message("A window's only range cannot be deleted. Drag it instead.")

    def _toggle_zap(self) -> None:
        """Zap the pulse or channel at the pointer, or take it back if it is zapped."""
        session = self._session
        pointer = self._locate_pointer()
        marks = session.marks
        noun = session.row_kind.value
        if not (pointer and pointer.over_rows):
            self._show_message(f"Point at the {noun} to zap.")
            return
        row = pointer.row
        if marks.missing[row]:
            self._show_message(
                f"{noun.title()} {row} is missing. It is incomplete, or was zapped beforehand."
            )
            return
        session.windows = edits.set_zaps(
            self.windows,
            session.stack.name,
            session.row_kind,
            [row],
            zap=not marks.left_out[row],
            suspects=marks.suspect,
        )

    def _begin_typing(self, kind: WindowKind | None = None) -> None:
        """Let the user type new edges for all the ranges of the window `kind`.

        Without a `kind` it is for the range at the pointer, or failing that the on-pulse window.
        """
        pointer = self._locate_pointer()
        if not kind and pointer and pointer.handle:
            ranges = edits.find_held_ranges(self.windows, self._session.nbin, pointer.handle)
            self._entry = EdgeEntry.from_ranges(pointer.handle.kind, ranges)
        else:
            kind = kind or WindowKind.ON
            self._entry = EdgeEntry.from_ranges(kind, kind.get_ranges(self.windows))

    def _type_key(self, entry: EdgeEntry, key: str) -> None:
        """Take a key while edges are being typed.

        Enter sets them, as do the shortcuts that save and quit. Escape gives up.
        """
        if key == "escape":
            self._entry = None
        elif key == "enter":
            self._finish_typing()
        elif key in ("ctrl+s", "cmd+s", "ctrl+w", "cmd+w"):
            if self._finish_typing():
                self._run_command(keys.resolve_synonym(key))
        else:
            self._entry = entry.type_key(key)

    def _shift_scan(self, bins: int) -> None:
        """Move the scan that is shown to later phases, by so many of its own bins."""
        session, stack = self._session, self._session.stack
        session.windows = edits.shift_scan(
            self.windows, session.placed_scans, stack.name, stack.nbin, bins
        )

    def _toggle_row_kind(self) -> None:
        """Switch the stack between pulses and channels, if the scan has several channels."""
        session = self._session
        if session.stack.scan.nchan == 1:
            self._show_message("This scan has only one channel.")
        elif session.row_kind is RowKind.PULSES:
            session.row_kind = RowKind.CHANNELS
        else:
            session.row_kind = RowKind.PULSES

    def _request_fit(self) -> None:
        """Ask for a fit in the background, or say why a run would refuse these windows."""
        if refusal := self._session.refusal:
            self._show_message(f"Not fitted: {refusal}", style.ALARM)
        else:
            self._session.request_fit()

    def _show_next_warning(self) -> None:
        self._warning_index += 1

    def _set_image_settings(self, settings: ImageSettings) -> None:
        """Change the contrast and the binning with which the stack is drawn."""
        self._view.image_settings = settings

    def _toggle_skip(self) -> None:
        """Skip the scan that is shown, or use it again if it is skipped."""
        self._session.windows = edits.toggle_skip(self.windows, self._session.stack.name)

    def _zoom(self, factor: float) -> None:
        """Zoom about the pointer: in rows over the stack, and in phase over the profiles.

        The span in view is multiplied by `factor`, so a factor below 1 zooms in.
        """
        pointer = self._locate_pointer()
        view = self._view
        if pointer and pointer.over_rows:
            view.viewport = view.viewport.zoom_rows(factor, pointer.row + 0.5)
        elif pointer and pointer.over_phases:
            view.viewport = view.viewport.zoom_phases(factor, pointer.phase, self._session.nbin)

    def _save_file(self, then_quit: bool = False, overwrite: bool = False) -> None:
        """Save the window file, and say whether that worked.

        If another program has changed the file, the user is asked first, unless `overwrite` is set.
        """
        self._question = None
        try:
            self._session.save(overwrite)
        except ChangedElsewhereError:
            self._question = Question.OVERWRITE
            self._quit_after_overwrite = then_quit
        except InputError as error:
            self._show_message(f"Not saved: {error}", style.ALARM)
        else:
            name = style.shorten_text(str(self._session.path), 100)
            self._show_message(f"Saved {name}", style.GOOD)
            if then_quit:
                self._close()

    def _load_file(self) -> None:
        """Replace the windows with those now in the window file, and say whether that worked."""
        self._question = None
        try:
            self._session.load()
        except (InputError, OSError) as error:
            self._show_message(f"Not loaded: {error}", style.ALARM)
        else:
            self._show_message("The file was loaded. Undo restores your edits.")

    def _cancel_drag(self) -> None:
        """End any drag, and put the windows back as they were before it."""
        self._drag = None
        self._session.discard_uncommitted()

    def _close(self) -> None:
        """Stop the timers and close the editor, without asking or saving."""
        self.closed = True
        self.detach()
        self._on_close()

    def _show_message(self, words: str, colour: str = style.INK) -> None:
        """Put a message in the status line, until the next click or key."""
        self._message = Status(words, colour)

    def _locate_pointer(self) -> Pointer | None:
        """Find where in the data the mouse last was; None before its first event."""
        if self._last_mouse_event is None:
            return None
        return gestures.locate_pointer(self._last_mouse_event, self._session, self._view)

    def _choose_cursor(self, event: MouseEvent) -> Cursors:
        """Choose the mouse cursor that shows what a click or a drag would do at this place."""
        if self._view.labels.find_key_at(event, self._question):
            return Cursors.HAND
        handle = gestures.locate_for_drag(event, self._session, self._view).handle
        if handle is None or self._question:
            return Cursors.POINTER
        return Cursors.MOVE if handle.part is RangePart.BODY else Cursors.RESIZE_HORIZONTAL

    def _choose_status(self) -> Status:
        """Choose what the status line says.

        It is the first that exists of: help to type, a message, a refusal, a warning, and a hint.
        """
        if entry := self._entry:
            return Status(entry.advice, style.ALARM if entry.complaint else style.INK)
        if self._message is not None:
            return self._message
        if refusal := self._session.refusal:
            return Status(str(refusal), style.ALARM)
        if notices := self._session.notices:
            return self._choose_warning(notices)
        masks = self.windows.make_masks(self._session.nbin)
        if masks.off.sum() != masks.on.sum():
            return Status(
                f"The off-pulse window has {masks.off.sum()} bins, and the on-pulse window has "
                f"{masks.on.sum()}. The off-pulse noise is scaled to match."
            )
        return Status(self._choose_hint(), style.MUTED)

    def _choose_hint(self) -> str:
        """Say what the mouse can do with the range at the pointer, if that can be deleted."""
        pointer = None if self._drag else self._locate_pointer()
        if not (pointer and pointer.handle):
            return ""
        windows, handle = self.windows, pointer.handle
        held = edits.find_held_ranges(windows, self._session.nbin, handle)
        if handle.kind is WindowKind.EXCLUDE:
            who = "You" if set(held) & set(windows.own_exclude) else "psrnull"
            return f"{who} excluded this range. {_EXCLUSION_HINT}"
        return _DELETION_HINT if held != handle.kind.get_ranges(windows) else ""

    def _choose_warning(self, notices: tuple[Notice, ...]) -> Status:
        """Choose the warning that the user has stepped to, or the first if they have changed."""
        if notices != self._warnings:
            self._warnings = notices
            self._warning_index = 0
        index = self._warning_index % len(notices)
        has_next = len(notices) > 1
        count = f"{index + 1} of {len(notices)} (press w for the next): " if has_next else ""
        colour = style.ALARM if notices[index].severity == "critical" else style.CAUTION
        return Status(count + notices[index].text, colour, has_next)
