"""A window's edges, as they are being typed."""

from dataclasses import dataclass

from psrnull.editor import edits
from psrnull.editor.edits import Kind
from psrnull.errors import InputError
from psrnull.windows.file import numbers_in
from psrnull.windows.model import Windows, checked_range

_LONGEST = 80
_EXAMPLE = "Type them like 0.27 0.35."


@dataclass(frozen=True)
class Typing:
    kind: Kind
    text: str = ""
    complaint: str = ""  # about the last attempt

    @property
    def prompt(self) -> str:
        hint = "Type each range's start and end, in turns. Enter sets them, and Esc cancels."
        return f"{self.kind.name.title()}: {self.text}▏\n{' '.join(self.complaint.split()) or hint}"

    def after(self, key: str) -> "Typing":
        if key == "backspace":
            return Typing(self.kind, self.text[:-1])
        if len(key) == 1 and key.isprintable():
            return Typing(self.kind, (self.text + key)[:_LONGEST])
        return self

    def applied(self, windows: Windows, nbin: int) -> Windows:
        """Refuses what a window file would be refused for."""
        numbers = numbers_in(self.text, InputError, _EXAMPLE)
        if not numbers or len(numbers) % 2:
            raise InputError("Each range needs a start and an end.", _EXAMPLE)
        pairs = zip(numbers[::2], numbers[1::2], strict=True)
        ranges = tuple(checked_range(*pair, InputError) for pair in pairs)
        windows = edits.typed(windows, nbin, self.kind, ranges)
        windows.check(nbin)
        return windows
