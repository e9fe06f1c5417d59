"""The editor's colours, and its plain text."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text

from psrnull.editor.edits import Kind

SIZE_INCHES = (12.0, 7.0)
SMALLEST_INCHES = (7.6, 4.6)  # that the layout fits into, with its type at full size

INK = "#1f2933"
MUTED = "#66727f"
FAINT = "#a3adb8"
RULE = "#c5ccd3"
BACKGROUND = "#f6f7f9"
ALARM = "#c81e3a"
CAUTION = "#9a5b00"
GOOD = "#1a7f4b"
COLOURS = {Kind.ON: "#0072b2", Kind.OFF: "#d98200", Kind.EXCLUDE: "#8e5bb5"}
MISSING = "#8fb0c4"
AUTOMATIC = "#e377c2"
NULL = "#00a38d"
MISFIT = "#e8590c"

# Applied over matplotlib's defaults, whatever the user's own style is.
SETTINGS = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
}


def label(figure: Figure, x: float, y: float, text: str = "", **style: Any) -> Text:
    """At a place in inches from the bottom left."""
    return figure.text(x, y, text, transform=figure.dpi_scale_trans, **{"va": "center", **style})


def write(text: Text, words: str, colour: str | None = None) -> None:
    """Change a label only if it differs, so that it is not repainted for nothing."""
    text.set_text(words)
    if colour and colour != text.get_color():
        text.set_color(colour)


def shortened(words: str, length: int) -> str:
    """Text from a file on one line, shortened in the middle."""
    words = "".join(c if c.isprintable() else "?" for c in words)
    return words if len(words) <= length else f"{words[: length // 2]}…{words[1 - length // 2 :]}"
