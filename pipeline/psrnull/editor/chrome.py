"""Draw what surrounds the editor's plots: the title, buttons, keys, status line and questions.

Positions are in inches from the bottom left of the figure.
"""

import textwrap
from enum import Enum
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from psrnull._common.arrays import Bools
from psrnull.editor import style
from psrnull.editor.edits import RowKind, WindowKind
from psrnull.editor.entry import EdgeEntry
from psrnull.editor.layout import FOOTER_HEIGHT, LINE_HEIGHT, PLOTS_LEFT, Layout, count_characters
from psrnull.editor.marks import Marks
from psrnull.editor.session import Session
from psrnull.windows.definition import Ranges

# Keys, and what they do. When there is no room for all, the last ones are left off first.
_KEY_HELP = (
    ("drag", "move, resize or add a window"),
    ("z", "zap or unzap at the pointer"),
    ("right-drag", "zap many; with Ctrl, unzap"),
    ("wheel + −", "zoom; drag the stack to pan"),
    ("e", "type a window's edges"),
    ("a   x", "add on-pulse / excluded range"),
    ("d", "delete range at the pointer"),
    ("right-click", "delete a range on the profile"),
    ("shift-drag", "add or move excluded ranges"),
    (",   .", "shift this scan in phase"),
    ("↑   ↓", "more / less contrast"),
    ("b   p", "bin phases / rows (undo: B, P)"),
    ("r", "reset the view"),
    ("←  →   k", "change scan / skip this scan"),
    ("v   f   w", "channels / fit / next warning"),
    ("u  y  s  q", "undo / redo / save / quit"),
)
# The frame that makes a label look like a button.
_BUTTON_BOX = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": style.RULE}
_BUTTON_GAP = 0.15  # in inches, between the words of neighbouring buttons
_FIELD_CHARACTER_INCHES = 0.076  # the width of a character in the field, whose font is monospaced
_FIELD_CHARACTERS = 16  # that the field has room for at least; enough for two edges


class Status(NamedTuple):
    """What the status line, below the plots, says."""

    words: str = ""
    colour: str = style.INK
    has_next: bool = False  # whether there is another warning to read


class Question(Enum):
    """A question that the editor asks in a box over the stack.

    Its value is the question's words, then the safe answer, and then the drastic one. Each answer
    is its key and the words on its button.
    """

    QUIT = "Save before quitting?", ("s", "Save and quit (s)"), ("d", "Discard (d)")
    OVERWRITE = (
        "Another program changed the file.",
        ("l", "Load it; Undo restores your edits (l)"),
        ("o", "Overwrite it (o)"),
    )


class _Dialog(NamedTuple):
    """The box in which one question is asked."""

    buttons: dict[str, Text]  # by the key that gives the same answer
    artists: list[Artist]  # the box, the question's words and the buttons


class LabelsAndButtons:
    """All the labels and buttons around the plots. Each button stands for a key.

    The attributes `heading`, `ranges`, `legend`, `questions`, `corner` and `footer` list the
    artists that can change, grouped by the region of the figure in which they are repainted.

    Args:
        figure: The figure to which they are added.
        layout: Where they go.
        session: What they describe.
        all_keys: Whether the list of keys also takes the place of the NF and its histogram.
    """

    def __init__(self, figure: Figure, layout: Layout, session: Session, all_keys: bool) -> None:
        self._figure = figure
        self._layout = layout
        self._session = session
        first_line, second_line = layout.height - 0.2, layout.height - 0.49
        self._add_header(first_line, second_line)
        self._add_footer()
        self._add_legend()
        self._add_key_help(top=layout.header - 0.1 if all_keys else layout.histogram[1] - 0.45)
        self._add_buttons(first_line, second_line)
        self._add_view_buttons()
        self._dialogs = {question: self._add_dialog(question) for question in Question}

        self.questions = [artist for dialog in self._dialogs.values() for artist in dialog.artists]
        self.heading = [self._scan_label]
        self.ranges = [*self._range_labels.values(), self._field]
        self.footer = [self._status_label, self._next_button]
        self.corner = [self._phase_label, self._file_label]

    def find_key_at(self, event: MouseEvent, question: Question | None) -> str | None:
        """Find the key for which the button under the mouse stands.

        Args:
            event: Where the mouse is.
            question: The question that is being asked, if any. Only its buttons then count.

        Returns:
            The key, or None if there is no button. A window's phases in the header count as a
            button that lets them be typed. Its "key" is the window's name in a window file, such
            as "on_pulse".
        """
        buttons = self._dialogs[question].buttons if question else self._buttons
        for key, button in buttons.items():
            patch = button.get_bbox_patch()
            if (
                button.get_visible()
                and patch
                and patch.get_window_extent().contains(event.x, event.y)
            ):
                return key
        if not question and event.y > self._layout.header * self._figure.dpi:
            for kind, label in self._range_labels.items():
                box = label.get_window_extent().padded(3)
                if label.get_visible() and box.contains(event.x, event.y):
                    return kind.value
        return None

    def is_over_field(self, event: MouseEvent) -> bool:
        """Tell whether the mouse is over the field in which edges are being typed."""
        box = self._field.get_window_extent().padded(3)
        return self._field.get_visible() and box.contains(event.x, event.y)

    def update(
        self, status: Status, phase_text: str, question: Question | None, entry: EdgeEntry | None
    ) -> None:
        """Update the labels that name the scan, the windows, the status and the window file.

        Args:
            status: What the status line says.
            phase_text: The phase at the pointer, in words; empty if there is none.
            question: The question to show, if any.
            entry: The edges that are being typed, if any.
        """
        session, layout = self._session, self._layout
        scan_characters = count_characters(layout.column - self._scan_left)
        style.update_label(self._scan_label, _describe_scan(session, scan_characters))
        self._update_ranges(entry)

        status_inches = layout.width
        if status.has_next:
            status_inches -= self._next_button_width
        words = _wrap_status(status.words, session, count_characters(status_inches))
        style.update_label(self._status_label, words, status.colour)
        _set_visible([self._next_button], status.has_next)

        style.update_label(self._phase_label, phase_text)
        self._update_file_label()
        for dialog_question, dialog in self._dialogs.items():
            _set_visible(dialog.artists, dialog_question is question)

    def update_legend(self, marks: Marks, nulls: Bools, misfits: Bools) -> None:
        """Write how many rows of the stack bear each coloured mark, leaving out unused marks.

        Args:
            marks: The rows that are left out or kept.
            nulls: The rows that the fit takes for nulls.
            misfits: The rows that fit neither a null nor a burst.
        """
        kinds = [
            ("missing", marks.missing | marks.lacks_neighbour, style.MISSING),
            ("auto", marks.automatic, style.AUTOMATIC),
            ("zapped", marks.zapped, style.ALARM),
            ("kept", marks.kept, style.GOOD),
            ("null", nulls, style.NULL),
            ("no state", misfits, style.MISFIT),
        ]
        lines = [(f"■ {rows.sum():,} {word}", colour) for word, rows, colour in kinds if rows.any()]
        lines += [("", style.INK)] * (len(kinds) - len(lines))
        for label, (words, colour) in zip(self.legend, lines, strict=True):
            style.update_label(label, words, colour)

    def _update_ranges(self, entry: EdgeEntry | None) -> None:
        """Write each window's phases, or put the field beside the name of the one being typed."""
        for kind, label in self._range_labels.items():
            if entry and entry.kind is kind:
                style.update_label(label, kind.name.lower())
            else:
                ranges = kind.get_ranges(self._session.windows)
                style.update_label(label, _describe_ranges(kind, ranges))
        _set_visible([self._field], entry is not None)
        covered = self._update_field(entry) if entry else []
        for label in self._range_labels.values():
            _set_visible([label], label not in covered)

    def _update_field(self, entry: EdgeEntry) -> list[Text]:
        """Show the typed text beside its window's name, and return the labels that it covers."""
        name = self._range_labels[entry.kind]
        left = name.get_window_extent().x1 / self._figure.dpi + 0.1
        room = int((self._layout.column - 0.1 - left) / _FIELD_CHARACTER_INCHES)
        self._field.set_x(left)
        self._field.set_text(entry.format_field(room).ljust(min(_FIELD_CHARACTERS, room)))
        self._field.set_bbox(
            {
                "boxstyle": "square,pad=0.25",
                "facecolor": style.SELECTED if entry.cursor is None else "white",
                "edgecolor": style.ALARM if entry.complaint else style.WINDOW_COLOURS[entry.kind],
            }
        )
        box = self._field.get_window_extent().padded(5)
        others = (label for label in self._range_labels.values() if label is not name)
        return [label for label in others if box.x0 < _find_left_pixel(label) < box.x1]

    def _update_file_label(self) -> None:
        """Say whether the window file is saved, unsaved, or changed by another program."""
        session = self._session
        name = style.shorten_text(session.path.name, 15)
        if session.file.has_windows(session.windows):
            style.update_label(self._file_label, f"{name} saved", style.GOOD)
        elif session.file.is_changed_elsewhere:
            style.update_label(self._file_label, "file changed elsewhere", style.ALARM)
        else:
            style.update_label(self._file_label, f"{name} unsaved", style.CAUTION)

    def _add_header(self, first_line: float, second_line: float) -> None:
        """Add the source's name and the scan's label at one height, and the windows' at another."""
        figure, session = self._figure, self._session
        source = session.windows.source or session.stack.scan.observation.source
        title = style.shorten_text(source or session.stack.name, 14)
        style.add_label(figure, 0.14, first_line, title, size=12, weight="bold")
        self._scan_left = 0.3 + 0.118 * len(title)
        self._scan_label = style.add_label(figure, self._scan_left, first_line, color=style.MUTED)
        spacing = min((self._layout.column - 0.2) / 3, 2.2)
        self._range_labels = {
            kind: style.add_label(figure, 0.14 + spacing * index, second_line, color=colour)
            for index, (kind, colour) in enumerate(style.WINDOW_COLOURS.items())
        }
        self._field = style.add_label(figure, 0, second_line, family="monospace", visible=False)

    def _add_footer(self) -> None:
        """Add the status line and its button, and the labels for the file and for the phase."""
        figure, layout = self._figure, self._layout
        middle, above = FOOTER_HEIGHT / 2, FOOTER_HEIGHT + 0.1
        self._status_label = style.add_label(figure, 0.14, middle, linespacing=1.1)
        self._next_button = style.add_label(
            figure, layout.right - 0.04, middle, "Next warning", ha="right", bbox=_BUTTON_BOX
        )
        self._next_button_width = self._next_button.get_window_extent().width / figure.dpi + 0.3
        self._file_label = style.add_label(figure, layout.right, above, ha="right")
        self._phase_label = style.add_label(figure, layout.column, above, color=style.MUTED)

    def _add_legend(self) -> None:
        """Add the legend of the mean profiles, and empty labels for `update_legend` to fill."""
        figure, layout = self._figure, self._layout
        left, _, _, top = layout.strip
        x = left - 0.08
        if len(self._session.scan_names) > 1:
            lines = ("━ all scans", style.INK), ("━ this scan", style.FAINT)
            for row, (words, colour) in enumerate(lines):
                style.add_label(figure, x, layout.header - 0.1 - 0.17 * row, words, color=colour)
        self.legend = [style.add_label(figure, x, top + 0.12 + 0.17 * row) for row in range(6)]

    def _add_key_help(self, top: float) -> None:
        """List the keys and what they do, from the height `top` down, as many as fit."""
        most_lines = int((top - FOOTER_HEIGHT - 0.22) / LINE_HEIGHT)
        lines = list(_KEY_HELP)
        if most_lines < len(lines):
            lines = [*lines[: max(most_lines - 1, 0)], ("?", "all keys")]
        for row, (keys, effect) in enumerate(lines):
            x, y = self._layout.column, top - LINE_HEIGHT * (row + 0.5)
            style.add_label(self._figure, x, y, keys, weight="bold", size=8.5)
            style.add_label(self._figure, x + 0.85, y, effect, color=style.MUTED, size=8.5)

    def _add_buttons(self, first_line: float, second_line: float) -> None:
        """Add the two rows of buttons in the header, at these heights."""
        session = self._session
        has_several_scans = len(session.scan_names) > 1
        upper = {"?": "Keys", "u": "Undo", "y": "Redo", "s": "Save", "q": "Quit"}
        lower = {"left": "←", "right": "→"} if has_several_scans else {}
        if has_several_scans or session.settings.skip:
            lower["k"] = "Unskip" if session.settings.skip else "Skip"
        lower["v"] = "Channels" if session.row_kind is RowKind.PULSES else "Pulses"
        lower["f"] = "Fit"
        self._buttons = {
            **self._add_button_row(self._layout.right, first_line, upper),
            **self._add_button_row(self._layout.right, second_line, lower),
            "w": self._next_button,
        }

    def _add_view_buttons(self) -> None:
        """Add the buttons for the contrast and for resetting the view, below the stack."""
        y = FOOTER_HEIGHT + 0.07  # clear of the labels of the stack's ticks
        style.add_label(self._figure, 0.14, y, "Contrast", color=style.MUTED)
        self._buttons |= self._add_button_row(1.2, y, {"down": "−", "up": "+"})
        self._buttons |= self._add_button_row(self._layout.stack[2], y, {"r": "Reset view"})

    def _add_button_row(
        self, right: float, y: float, words_by_key: dict[str, str]
    ) -> dict[str, Text]:
        """Add a row of buttons that ends at `right`, and return them by their keys."""
        buttons = {}
        for key, words in reversed(words_by_key.items()):
            buttons[key] = style.add_label(
                self._figure, right - 0.04, y, words, ha="right", bbox=_BUTTON_BOX
            )
            right -= buttons[key].get_window_extent().width / self._figure.dpi + _BUTTON_GAP
        return buttons

    def _add_dialog(self, question: Question) -> _Dialog:
        """Add a box over the middle of the stack, with a question and a button for each answer."""
        figure = self._figure
        _, bottom, right, top = self._layout.stack
        x, y = (PLOTS_LEFT + right) / 2, (bottom + top) / 2
        box = Rectangle((x - 1.55, y - 0.7), 3.1, 1.4, fc=style.BACKGROUND, ec=style.INK)
        box.set_transform(figure.dpi_scale_trans)
        title, safe, drastic = question.value
        heading = style.add_label(figure, x, y + 0.45, title, ha="center", size=11, weight="bold")
        offsets = {safe: (0, 0), drastic: (-0.65, -0.4), ("escape", "Go back (Esc)"): (0.65, -0.4)}
        buttons = {
            key: style.add_label(figure, x + dx, y + dy, words, ha="center", bbox=_BUTTON_BOX)
            for (key, words), (dx, dy) in offsets.items()
        }
        return _Dialog(buttons, [figure.add_artist(box), heading, *buttons.values()])


def _set_visible(artists: list[Artist], visible: bool) -> None:
    """Show or hide artists. Only those that change are touched, so that no other is repainted."""
    for artist in artists:
        if artist.get_visible() != visible:
            artist.set_visible(visible)


def _find_left_pixel(label: Text) -> float:
    """Find where a label starts, in pixels from the figure's left, even while it is hidden."""
    return float(label.get_transform().transform(label.get_position())[0])


def _wrap_status(status: str, session: Session, width: int) -> str:
    """Wrap the status into at most three lines of `width` characters.

    A refusal names the first scan's file. Its folder is left out, for it would fill most of them.
    """
    path = session.preview.stacks[0].scan.paths[0]
    paragraphs = status.replace(str(path), path.name).splitlines()
    lines = [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, width)]
    if len(lines) <= 3:
        return "\n".join(lines)
    return textwrap.fill(" ".join(lines), width, max_lines=3)


def _describe_scan(session: Session, most_characters: int) -> str:
    """Say which scan is shown, whether it is skipped, and by how much it is shifted.

    The scan's name is shortened or left out, if the rest needs the room.
    """
    count = len(session.scan_names)
    position = [f"scan {session.scan_index + 1} of {count}"] if count > 1 else []
    states = []
    if session.preview.is_left_out(session.stack.name, session.windows):
        states.append("SKIPPED")
    if session.settings.shift:
        states.append(f"shift {session.settings.shift:+.3f}")
    spare = most_characters - sum(len(part) + 3 for part in position + states)
    name = [style.shorten_text(session.stack.name, spare)] if spare >= 8 else []
    return " · ".join(position + name + states)


def _describe_ranges(kind: WindowKind, ranges: Ranges) -> str:
    """Give a window's first range and the number of its others, as "on 0.270–0.330 +1"."""
    if not ranges:
        return f"{kind.name.lower()} –"
    more = f" +{len(ranges) - 1}" if len(ranges) > 1 else ""
    return f"{kind.name.lower()} {ranges[0][0]:.3f}–{ranges[0][1]:.3f}{more}"
