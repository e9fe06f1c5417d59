"""What surrounds the plots: the title, buttons, keys, status line and the question on quitting."""

import textwrap

from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from psrnull.editor import style
from psrnull.editor.edits import Kind
from psrnull.editor.readout import LEFT
from psrnull.editor.session import Session
from psrnull.windows.model import Ranges

_HELP = (
    ("drag", "move a window, or its edge"),
    ("a", "add an on-pulse range"),
    ("x", "add an excluded range"),
    ("d", "delete the range at the pointer"),
    ("z", "zap or unzap the pulse there"),
    ("right-drag", "zap or unzap several"),
    ("wheel  + −", "zoom the stack, or the profile"),
    ("drag stack", "pan"),
    ("r", "reset the view"),
    ("←  →   k", "previous, next scan; skip it"),
    ("u   y", "undo, redo"),
    ("s   q", "save, quit"),
)
_BUTTON = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": style.RULE}


class Chrome:
    """Each button stands for the key that does the same."""

    def __init__(self, figure: Figure, session: Session) -> None:
        self._session = session
        several = len(session.stacks) > 1
        source = session.windows.source or session.stack.observation.source
        self.title = style.plain(source or session.stack.name, 16)
        style.label(figure, 0.06, 0.968, self.title, size=13, weight="bold")
        self._scan = style.label(figure, 0.22, 0.968, color=style.MUTED)
        self._saved = style.label(figure, 0.985, 0.03, ha="right")
        self._status = style.label(figure, 0.06, 0.03)
        self._ranges = {
            kind: style.label(figure, 0.06 + 0.2 * i, 0.927, color=colour)
            for i, (kind, colour) in enumerate(style.COLOURS.items())
        }
        for row, (keys, effect) in enumerate(_HELP):
            y = 0.43 - 0.03 * row
            style.label(figure, LEFT, y, keys, weight="bold", size=8.5)
            style.label(figure, LEFT + 0.078, y, effect, color=style.MUTED, size=8.5)
        legend = [("━ all scans", style.INK), ("━ this scan", style.FAINT)] if several else []
        legend += [("■ zapped", style.ALARM), ("■ missing", style.MISSING)]
        for row, (words, colour) in enumerate(reversed(legend)):
            style.label(figure, 0.644, 0.71 + 0.027 * row, words, color=colour, size=8.5)

        def button(x: float, y: float, words: str) -> Text:
            return style.label(figure, x, y, words, ha="center", bbox=_BUTTON)

        self._buttons = {
            key: button(x, 0.962, words)
            for key, x, words in (
                *([("left", 0.743, "←"), ("right", 0.771, "→")] if several else []),
                ("u", 0.828, "Undo"),
                ("y", 0.874, "Redo"),
                ("s", 0.924, "Save"),
                ("q", 0.969, "Quit"),
            )
        }
        self._answers = {
            "s": button(0.25, 0.435, "Save and quit (s)"),
            "d": button(0.365, 0.435, "Discard (d)"),
            "escape": button(0.468, 0.435, "Go back (Esc)"),
        }
        box = Rectangle((0.17, 0.385), 0.375, 0.17, fc=style.PAPER, ec=style.INK)
        box.set_transform(figure.transFigure)
        question = "Save the changes before quitting?"
        self.question = [
            figure.add_artist(box),
            style.label(figure, 0.3575, 0.505, question, ha="center", size=12, weight="bold"),
            *self._answers.values(),
        ]
        self.heading = [self._scan]
        self.ranges = list(self._ranges.values())
        self.footer = [self._status, self._saved]

    def key_at(self, event: MouseEvent, asking: bool) -> str | None:
        for key, button in (self._answers if asking else self._buttons).items():
            patch = button.get_bbox_patch()
            if patch and patch.get_window_extent().contains(event.x, event.y):
                return key
        return None

    def show(self, status: str, colour: str, asking: bool) -> None:
        session = self._session
        style.write(self._scan, _describe_scan(session))
        for kind, text in self._ranges.items():
            style.write(text, _describe_ranges(kind, getattr(session.windows, kind.value)))
        style.write(self._status, textwrap.fill(status, 115, max_lines=2), colour)
        name = style.plain(session.path.name, 22)
        if session.unsaved:
            style.write(self._saved, f"● {name}: unsaved", style.COLOURS[Kind.OFF])
        else:
            style.write(self._saved, f"{name}: saved", style.GOOD)
        for artist in self.question:
            if artist.get_visible() != asking:
                artist.set_visible(asking)


def _describe_scan(session: Session) -> str:
    parts = [f"scan {session.scan + 1} of {len(session.stacks)}"]
    parts.append(style.plain(session.stack.name, 32))
    if session.settings.skip:
        parts.append("SKIPPED")
    elif session.settings.shift:
        parts.append(f"shift {session.settings.shift:+.3f}")
    if session.settings.zap:
        parts.append(f"{len(session.settings.zap):,} zapped")
    return "  ·  ".join(parts)


def _describe_ranges(kind: Kind, ranges: Ranges) -> str:
    if not ranges:
        return ""
    more = f" and {len(ranges) - 1} more" if len(ranges) > 1 else ""
    return f"{kind.name.lower()} {ranges[0][0]:.3f}–{ranges[0][1]:.3f}{more}"
