"""Keep track of the window file that is being edited, which another program may change too."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from psrnull.errors import InputError
from psrnull.formats.files import read_verbatim
from psrnull.formats.yamlfile import MAX_BYTES
from psrnull.windows.definition import ScanSettings, Windows, describe_windows
from psrnull.windows.file import read_windows, write_windows


class ChangedElsewhereError(Exception):
    """Saving would replace windows that the editor has not seen."""


class WindowFile:
    """The window file, and how it differs from what the editor read or wrote.

    Its answers are as of the last `refresh`. A change to the file's comments counts as no change,
    since saving keeps them.

    Args:
        path: Where the file is, or is to be written.
        opened: The windows that the editor starts with. If they came from this file, their own
            `path` says so.
    """

    def __init__(self, path: Path, opened: Windows) -> None:
        self.path = path
        self._text: str | None = None  # None while there is no file
        self._on_disk: Windows | None = None  # None also while the file holds no valid windows
        self._last_written: Windows | None = None  # as the editor had them, without rounding
        self.refresh()
        is_from_file = opened.path is not None and opened.path.resolve() == path.resolve()
        # The file's windows as a run completes them, until the editor writes others.
        self._unedited = _drop_default_scans(opened) if is_from_file else None
        # What the editor believes that the file holds. It may have changed while the data were
        # being read.
        is_stale = is_from_file and not (self._on_disk and _is_completion(opened, self._on_disk))
        self._expected = opened if is_stale else self._on_disk

    @property
    def exists(self) -> bool:
        """Whether there is anything at the path, even if it cannot be read."""
        return self._text is not None

    @property
    def is_changed_elsewhere(self) -> bool:
        """Whether the file exists, and holds something else than the editor last read or wrote."""
        return self.exists and (self._on_disk is None or self._on_disk != self._expected)

    def refresh(self) -> bool:
        """Read the file again, and return whether its text has changed."""
        try:
            text: str | None = read_verbatim(self.path, "window file", MAX_BYTES)
        except InputError:
            text = "" if os.path.exists(self.path) else None  # noqa: PTH110 (never raises)
        if text == self._text:
            return False
        self._text = text
        self._on_disk = None
        with suppress(InputError):
            self._on_disk = read_windows(self.path)
        return True

    def has_windows(self, windows: Windows) -> bool:
        """Tell whether the file holds these very windows.

        It need not name their source. If the editor wrote it, the rounding of its numbers does not
        count as a difference.
        """
        if self._on_disk is None:
            return False
        saved = self._on_disk
        if self._last_written and not self.is_changed_elsewhere:
            saved = self._last_written
        saved = replace(saved, source=saved.source or windows.source)
        return _drop_default_scans(saved) == _drop_default_scans(windows)

    def is_missing_edits(self, windows: Windows) -> bool:
        """Tell whether quitting with these windows unsaved would lose work.

        What a run adds to a file by itself, such as an off-pulse window, is not work.
        """
        if self.has_windows(windows):
            return False
        return self._on_disk is None or _drop_default_scans(windows) != self._unedited

    def write(self, windows: Windows, overwrite: bool) -> None:
        """Save the windows in the file.

        Raises:
            ChangedElsewhereError: If another program has put something else there, unless
                `overwrite` is set.
            InputError: If the file cannot be written.
        """
        self.refresh()
        if self.is_changed_elsewhere and not (overwrite or self.has_windows(windows)):
            raise ChangedElsewhereError
        try:
            write_windows(self.path, windows)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {error.strerror}.",
                "Correct that, and save again.",
            ) from error
        self.refresh()
        self._expected = self._on_disk
        self._unedited = None
        self._last_written = windows

    def record_load(self, as_read: Windows, completed: Windows) -> None:
        """Note that the editor has loaded the file, so that it no longer counts as changed.

        Args:
            as_read: The windows that were read from it.
            completed: Those windows with what a run adds to them, as the editor now shows them.
        """
        self.refresh()
        self._expected = as_read
        self._unedited = _drop_default_scans(completed)
        self._last_written = None

    def describe_outcome(self, windows: Windows) -> str:
        """Say what was saved and what was not, for an editor that ends with these windows."""
        self.refresh()
        lost = " The unsaved changes were discarded." if self.is_missing_edits(windows) else ""
        if self.is_changed_elsewhere:
            return f"{self.path} was changed by another program, and is left as it is.{lost}"
        if self._on_disk and self._last_written:
            return f"Saved in {self.path}: {describe_windows(self._on_disk)}.{lost}"
        if self._on_disk and self._unedited:
            return f"{self.path} is unchanged.{lost}"
        return "Nothing was saved."


def _drop_default_scans(windows: Windows) -> Windows:
    """Drop the entries of scans that have only default settings, as after a zap is taken back."""
    scans = {name: value for name, value in windows.scans.items() if value != ScanSettings()}
    return replace(windows, scans=scans)


def _is_completion(opened: Windows, on_disk: Windows) -> bool:
    """Tell whether `opened` has all that the file holds, and besides only what a run may add.

    A run may add an off-pulse window, excluded ranges, and a shift for any scan that has none.
    """
    return (
        opened.on_pulse == on_disk.on_pulse
        and on_disk.off_pulse in ((), opened.off_pulse)
        and on_disk.own_exclude == opened.own_exclude
        and all(
            name in opened.scans
            and settings in (opened.scans[name], replace(opened.scans[name], shift=None))
            for name, settings in on_disk.scans.items()
        )
    )
