"""The text field in which the user types the edges of a window's ranges."""

from dataclasses import dataclass, replace

from psrnull.editor import edits
from psrnull.editor.edits import WindowKind
from psrnull.errors import InputError
from psrnull.windows.definition import Ranges, Windows, check_range
from psrnull.windows.file import parse_phases

_MOST_CHARACTERS = 200  # in the field; any more that are typed are ignored
_EXAMPLE = "For example, type 0.27 0.35."


@dataclass(frozen=True)
class EdgeEntry:
    """The state of the field, while edges are being typed.

    The text starts out selected, as in a form, so that typing replaces it.

    Attributes:
        kind: The window that is being changed.
        old: Those of its ranges that the typed ones will replace.
        text: What the field holds.
        cursor: The number of characters before the cursor; None while all the text is selected.
        complaint: Why the last attempt to apply the text was refused.
    """

    kind: WindowKind
    old: Ranges
    text: str
    cursor: int | None = None
    complaint: str = ""

    @classmethod
    def from_ranges(cls, kind: WindowKind, old: Ranges) -> "EdgeEntry":
        """Start a field that shows the edges of the ranges which are to be replaced."""
        text = "; ".join(f"{start:.7g} {stop:.7g}" for start, stop in old)
        return cls(kind, old, text, cursor=None if old else 0)

    @property
    def is_changed(self) -> bool:
        """Whether the field holds something, and that is not what it started with."""
        return self.text.strip() not in ("", self.from_ranges(self.kind, self.old).text)

    @property
    def advice(self) -> str:
        """What the status line says: the complaint, or else how to type."""
        if self.complaint:
            return f"These edges cannot be used: {' '.join(self.complaint.split())} Esc cancels."
        if self.cursor is None:
            hint = "Type new edges, or change these with ← and Backspace."
        else:
            hint = "Type each range's start and end, in turns."
        return f"{hint} Press Enter to set them, or Esc to cancel."

    def format_field(self, width: int) -> str:
        """Give the text with its cursor, or the part near the cursor that fits `width` characters.

        "…" stands for what is cut off.
        """
        cursor = self.cursor or 0
        shown = self.text if self.cursor is None else f"{self.text[:cursor]}▏{self.text[cursor:]}"
        start = max(min(cursor - width // 2, len(shown) - width), 0)
        part = shown[start : start + width]
        if start > 0:
            part = "…" + part[1:]
        if start + width < len(shown):
            part = part[:-1] + "…"
        return part

    def type_key(self, key: str) -> "EdgeEntry":
        """Return the field as it is after one key.

        That may be a character, "left", "right", "home", "end", "backspace" or "delete". Any other
        key changes nothing.
        """
        text = self.text
        cursor = len(text) if self.cursor is None else self.cursor
        is_character = len(key) == 1 and key.isprintable()
        if self.cursor is None and (is_character or key == "delete"):
            text, cursor = "", 0
        left, right = max(cursor - 1, 0), min(cursor + 1, len(text))
        moves = {"left": left, "right": right, "home": 0, "end": len(text)}
        if key in moves:
            cursor = moves[key]
        elif key == "backspace":
            text = text[:left] + text[cursor:]
            cursor = left
        elif key == "delete":
            text = text[:cursor] + text[cursor + 1 :]
        elif is_character and len(text) < _MOST_CHARACTERS:
            text = text[:cursor] + key + text[cursor:]
            cursor += 1
        else:
            return self
        return replace(self, text=text, cursor=cursor, complaint="")

    def apply_to(self, windows: Windows, nbin: int) -> Windows:
        """Parse the text, and return the windows with the typed ranges in place of the old ones.

        Raises:
            InputError: If the text is not pairs of phases, or if a window file with these windows
                would be refused for a scan of `nbin` bins.
        """
        numbers = parse_phases(self.text, InputError, _EXAMPLE)
        if not numbers or len(numbers) % 2:
            raise InputError("Each range needs a start and an end.", _EXAMPLE)
        pairs = zip(numbers[::2], numbers[1::2], strict=True)
        ranges = tuple(check_range(start, stop, InputError) for start, stop in pairs)
        windows = edits.replace_ranges(windows, nbin, self.kind, old=self.old, new=ranges)
        windows.check(nbin)
        return windows
