"""What is being edited: the windows, their history, and whether they have been saved."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from psrnull.editor.meter import Meter
from psrnull.errors import InputError
from psrnull.pulses.stack import PulseStack
from psrnull.windows.file import write_windows
from psrnull.windows.model import ScanSettings, Windows


class Session:
    """`windows` may be set freely during a drag; `commit` makes that one step to undo."""

    def __init__(self, stacks: Sequence[PulseStack], windows: Windows, path: Path) -> None:
        self.stacks = tuple(stacks)
        self.path = path
        self.windows = replace(windows, path=None)
        self.meter = Meter(stacks, self.windows)
        used = [i for i, stack in enumerate(stacks) if not windows.settings(stack.name).skip]
        self.scan = used[0] if used else 0
        # Edits move by the coarsest bins, so that the two windows are equal in every scan.
        self.nbin = min(stack.nbin for stack in stacks)
        self._history = [self.windows]
        self._position = 0
        from_path = windows.path is not None and windows.path.resolve() == path.resolve()
        self._saved = _essence(windows) if from_path else None

    @property
    def stack(self) -> PulseStack:
        return self.stacks[self.scan]

    @property
    def settings(self) -> ScanSettings:
        return self.windows.settings(self.stack.name)

    @property
    def unsaved(self) -> bool:
        return _essence(self.windows) != self._saved

    def step(self, scans: int) -> None:
        self.scan = (self.scan + scans) % len(self.stacks)

    def commit(self) -> None:
        if self.windows != self._history[self._position]:
            self._position += 1
            self._history[self._position :] = [self.windows]

    def cancel(self) -> None:
        """Drop what has not been committed."""
        self._travel(0)

    def undo(self) -> None:
        self._travel(-1)

    def redo(self) -> None:
        self._travel(1)

    def save(self) -> None:
        """Write the windows, unless `run` would refuse them."""
        self.meter.advance(self.windows)
        if self.meter.reading.refusal:
            raise self.meter.reading.refusal
        try:
            write_windows(self.path, self.windows)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {error.strerror}.",
                "Put that right and save again.",
            ) from error
        self._saved = _essence(self.windows)

    def _travel(self, steps: int) -> None:
        if 0 <= self._position + steps < len(self._history):
            self._position += steps
            self.windows = self._history[self._position]


def _essence(windows: Windows) -> Windows:
    """Without the scans that say nothing, such as one that was zapped and then unzapped."""
    scans = {name: value for name, value in windows.scans.items() if value != ScanSettings()}
    return replace(windows, scans=scans)
