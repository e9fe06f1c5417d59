"""What is being edited: the windows, their history, and what a run would make of them."""

import logging
from collections import deque
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psrnull.editor.background import Task, WorkerProcess
from psrnull.editor.band import ChannelSums, select_cells_to_show, sum_channels
from psrnull.editor.edits import RowKind
from psrnull.editor.marks import Marks
from psrnull.editor.meter import Meter, Reading
from psrnull.editor.misfits import Misfits
from psrnull.editor.preview import FitPreview, Preview, Previewer, choose_windows_to_edit
from psrnull.editor.saving import WindowFile
from psrnull.errors import InputError
from psrnull.notices import Notice, rank_notices
from psrnull.pulses.stack import CleanStack
from psrnull.windows.definition import ScanSettings, Windows
from psrnull.windows.file import read_pulsar_windows

_log = logging.getLogger(__name__)

_NO_MISFITS = Misfits({}, {})
_KEPT_FITS = 20  # the latest, for undo; each holds a number for every pulse


class _CachedChannels(NamedTuple):
    """The sums of one scan's channels, with the preview whose zaps they follow."""

    scan_index: int
    preview: Preview
    sums: ChannelSums


class Session:
    """The state of one sitting at the editor, apart from how it is drawn.

    Three kinds of slow work run in the background: the *check*, which takes the windows through the
    stages of a run; the sums of a scan's channels; and the fit. `poll` starts and collects them.
    Each answer is kept with the windows that it is for, and is given out only while those are the
    ones being edited.

    Args:
        previewer: Holds the scans, and the options of a run on them.
        windows: The windows to start from.
        path: The window file in which they can be saved.

    Attributes:
        windows: The windows being edited. They may be set freely during a drag, and `commit` then
            makes that one step to undo.
        scan_index: Which scan is shown.
        row_kind: Whether its pulses or its channels are shown.
        nbin: The number of bins in a turn of the coarsest scan. Edits move by those bins, so that
            the on- and off-pulse windows are equal in every scan.
        preview: The latest check that gave stacks. It may be of earlier windows.
        meter: Measures the intensities, with the stacks of `preview`.
        file: The state of the window file.
        failure: A message about a failure in the background, until it has been shown.

    Raises:
        InputError: If a run would refuse the data before it had any stack to show.
    """

    def __init__(self, previewer: Previewer, windows: Windows, path: Path) -> None:
        self.path = path
        self.windows = replace(windows, path=None)
        self.scan_names = [scan.name for scan in previewer.scans]
        used = [i for i, name in enumerate(self.scan_names) if not windows.get_settings(name).skip]
        self.scan_index = used[0] if used else 0
        self.row_kind = RowKind.PULSES
        self.nbin = min(scan.nbin for scan in previewer.scans)
        self.failure = ""
        self._history = [self.windows]
        self._history_index = 0
        self.file = WindowFile(path, windows)

        self._previewer = previewer
        self._reading_thread = ThreadPoolExecutor(1)  # only one, since open files cannot be shared
        self._fit_thread = ThreadPoolExecutor(1)  # waits for `_fit_process`
        self._fit_process: WorkerProcess | None = None
        self._check_task: Task[Preview] | None = None
        self._channel_task: Task[ChannelSums] | None = None
        self._fit_task: Task[FitPreview] | None = None
        self._windows_to_fit: Windows | None = None
        self._windows_of_failed_fit: Windows | None = None
        self._fits: deque[tuple[Windows, FitPreview]] = deque(maxlen=_KEPT_FITS)
        self._cached_misfits: tuple[Reading, Misfits] | None = None
        self._cached_channels: _CachedChannels | None = None
        preview = previewer.preview(windows)
        if preview.refusal and not preview.stacks:
            raise preview.refusal  # no edit could cure it
        self._adopt_preview(preview)

    @property
    def stack(self) -> CleanStack:
        """The pulse stack of the scan that is shown."""
        return self.preview.stacks[self.scan_index]

    @property
    def settings(self) -> ScanSettings:
        """The shift, the zaps and the skip that the windows give the scan that is shown."""
        return self.windows.get_settings(self.stack.name)

    @property
    def placed_scans(self) -> list[str]:
        """The names of the scans that the latest preview aligned, or presumed to be in phase."""
        choice = self.preview.choice
        assert choice
        unknown = choice.unaligned | {s.name for s in self.preview.stacks if s.zapped.all()}
        return [
            name
            for name in self.scan_names
            if name not in unknown and not choice.windows.get_settings(name).skip
        ]

    @property
    def nrow(self) -> int:
        """The number of pulses in the scan that is shown, or of channels if those are shown."""
        return self.row_kind.count_rows(self.stack.scan)

    @property
    def marks(self) -> Marks:
        """Which of the pulses or channels that are shown are left out, and why."""
        return Marks.from_preview(self.preview, self.scan_index, self.row_kind, self.windows)

    @property
    def has_unsaved_edits(self) -> bool:
        """Whether quitting now would lose work."""
        return self.file.is_missing_edits(self.windows)

    @property
    def is_checked(self) -> bool:
        """Whether these very windows have been through the stages of a run."""
        return self._latest_check.windows == self.windows

    @property
    def refusal(self) -> InputError | None:
        """The error with which a run would refuse these windows; None if none is known yet."""
        reading = self.meter.reading
        if reading.windows == self.windows and reading.refusal:
            return reading.refusal
        return self._latest_check.refusal if self.is_checked else None

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings about these windows and their fit, the gravest first; none until checked."""
        fit = self.fit
        fit_notices = fit.notices if fit else ()
        misfit_notices = self.misfits.warn_of_pulses(self.scan_names)
        if not self.is_checked:
            return ()
        return rank_notices([*misfit_notices, *self._latest_check.notices, *fit_notices])

    @property
    def fit(self) -> FitPreview | None:
        """The finished fit of these very windows, if there is one."""
        return next((fit for windows, fit in self._fits if windows == self.windows), None)

    @property
    def misfits(self) -> Misfits:
        """The pulses that fit no state; none until these windows have been measured and fitted."""
        fit, reading = self.fit, self.meter.reading
        if not fit or fit.obstacle or reading.windows != self.windows:
            return _NO_MISFITS
        if not self._cached_misfits or self._cached_misfits[0] is not reading:
            self._cached_misfits = reading, Misfits.from_fit(reading.scans, fit.p_null)
        return self._cached_misfits[1]

    @property
    def is_fitting(self) -> bool:
        """Whether a fit of these windows has been asked for, and has not yet ended."""
        return self._windows_to_fit == self.windows

    @property
    def has_fit_failed(self) -> bool:
        """Whether the last fit that ended was of these windows, and gave an error."""
        return self._windows_of_failed_fit == self.windows

    @property
    def channel_sums(self) -> ChannelSums | None:
        """The profile in each channel of the scan that is shown; None until it has been read."""
        cached = self._cached_channels
        return cached.sums if cached and cached.scan_index == self.scan_index else None

    @property
    def is_busy(self) -> bool:
        """Whether there is work in the background that `poll` has not yet collected."""
        return bool(self._check_task or self._channel_task or self._fit_task)

    def step_scan(self, steps: int) -> None:
        """Show the scan that is so many steps further on. The first scan follows the last."""
        self.scan_index = (self.scan_index + steps) % len(self.scan_names)
        if self.stack.scan.nchan == 1:
            self.row_kind = RowKind.PULSES

    def commit(self) -> None:
        """Record any change of the windows as one step to undo, and drop the steps to redo."""
        if self.windows != self._history[self._history_index]:
            self._history_index += 1
            self._history[self._history_index :] = [self.windows]

    def discard_uncommitted(self) -> None:
        """Put the windows back as they were at the last `commit`."""
        self.windows = self._history[self._history_index]

    def undo(self) -> None:
        """Take back the last edit, if there is one, and show the scan that it changed."""
        self._move_in_history(-1)

    def redo(self) -> None:
        """Repeat the edit that was last undone, if there is one, and show the scan it changes."""
        self._move_in_history(1)

    def request_fit(self) -> None:
        """Have `poll` fit these windows as a run would, unless they change first."""
        if not self.fit:
            self._windows_to_fit = self.windows

    def poll(self) -> None:
        """Collect what the background has finished, and start what is wanted next, without waiting.

        Nothing new is started during a drag, that is, while the windows are not committed.
        """
        dragging = self.windows != self._history[self._history_index]
        self._poll_check(dragging)
        if not dragging:
            self._poll_channels()
            self._poll_fit()

    def wait_until_idle(self) -> None:
        """Wait until the background has nothing left to do, and then measure the intensities."""
        self.poll()
        while self.is_busy:
            tasks: list[Task[Any] | None] = [self._check_task, self._channel_task, self._fit_task]
            wait([task.future for task in tasks if task])
            self.poll()
        self.meter.advance(self.windows)

    def save(self, overwrite: bool = False) -> None:
        """Wait for the check of the windows, and then write them to the window file.

        Raises:
            InputError: If a run would refuse them, or if the file cannot be written.
            ChangedElsewhereError: If another program has changed the file, unless `overwrite` is
                set.
        """
        self._poll_check(dragging=False)
        if self._check_task:
            wait([self._check_task.future])
            self._poll_check(dragging=False)
        self.meter.advance(self.windows)
        if self.refusal:
            raise self.refusal
        self.file.write(self.windows, overwrite)

    def load(self) -> None:
        """Replace the windows with those that the file holds now, as one step to undo.

        They are completed, as when the editor opens on a file.

        Raises:
            InputError: If the file holds no windows that can be used.
        """
        as_read = read_pulsar_windows(self.path, self.windows.source)
        if as_read is None:
            raise InputError(f"{self.path} is a folder.", "Move it away, and save again.")
        preview = self._reading_thread.submit(self._previewer.preview, as_read).result()
        if not preview.choice:
            assert preview.refusal
            raise preview.refusal
        self.windows = replace(choose_windows_to_edit(as_read, preview.choice), path=None)
        self.file.record_load(as_read, completed=self.windows)
        self.commit()

    def close(self) -> None:
        """Stop all work in the background. Nothing is saved."""
        for task in (self._check_task, self._channel_task):
            if task:
                task.cancel()
        self._stop_fit()
        for thread in (self._reading_thread, self._fit_thread):
            thread.shutdown(wait=False)

    def describe_outcome(self) -> str:
        """Say what has been saved in the window file, and whether any edits have not."""
        return self.file.describe_outcome(self.windows)

    def _move_in_history(self, steps: int) -> None:
        """Undo (−1) or redo (+1), and turn to the scan and the kind of rows in which that shows."""
        if not 0 <= self._history_index + steps < len(self._history):
            return
        self._history_index += steps
        before = self.windows
        self.windows = self._history[self._history_index]
        for index, name in enumerate(self.scan_names):
            old, new = before.get_settings(name), self.windows.get_settings(name)
            if old != new:
                self.step_scan(index - self.scan_index)
                for row_kind in RowKind:
                    if row_kind.get_zapped_and_kept(old) != row_kind.get_zapped_and_kept(new):
                        self.row_kind = row_kind
                        break

    def _adopt_preview(self, preview: Preview) -> None:
        """Take a preview as the latest check. If it has no stacks, the last ones stay on screen."""
        self._latest_check = preview
        if preview.stacks:
            self.preview = preview
            self.meter = Meter(preview, self._previewer.options.baseline_order)

    def _adopt_shifts(self, preview: Preview) -> Preview:
        """Add to the windows any shift that their check has found, as after a scan is unskipped.

        The shift becomes part of the edit that led to it. Returns the preview of the new windows.
        """
        if not preview.choice:
            return preview
        before = self.windows
        self.windows = replace(before, scans=preview.choice.windows.scans)
        if self._history[self._history_index] == before:
            self._history[self._history_index] = self.windows
        if self._windows_to_fit == before:
            self._windows_to_fit = self.windows
        return replace(preview, windows=self.windows)

    def _poll_check(self, dragging: bool) -> None:
        """Collect a finished check of the windows, or cancel one of earlier windows.

        A new check is then started if these windows need one, but not during a drag.
        """
        task = self._check_task
        if task and task.subject != self.windows:
            task.cancel()
            self._check_task = None
        elif task and task.future.done():
            self._check_task = None
            if error := task.future.exception():
                # That is no fault of the windows, so it must not stand in the way of saving them.
                notice = Notice(
                    "check_failed", self._report_failure("The check of these windows", error)
                )
                self._adopt_preview(Preview(self.windows, notices=(notice,)))
            else:
                self._adopt_preview(self._adopt_shifts(task.future.result()))
        if not (self._check_task or self.is_checked or dragging):
            work = partial(self._previewer.preview, self.windows)
            self._check_task = Task(self._reading_thread, self.windows, work)

    def _poll_channels(self) -> None:
        """Collect finished sums of a scan's channels, or cancel those that are no longer wanted.

        New sums are then started, if channels are shown and the scan or the preview has changed.
        """
        task = self._channel_task
        subject = self.scan_index, self.preview
        if task and (task.subject != subject or self.row_kind is RowKind.PULSES):
            task.cancel()
            self._channel_task = None
        elif task and task.future.done():
            self._channel_task = None
            if error := task.future.exception():
                self.failure = self._report_failure("Reading the channels", error)
                self.row_kind = RowKind.PULSES
            else:
                self._cached_channels = _CachedChannels(*subject, task.future.result())
        cached = self._cached_channels
        is_current = cached is not None and (cached.scan_index, cached.preview) == subject
        if self.row_kind is RowKind.CHANNELS and not (self._channel_task or is_current):
            self._start_channel_sums()

    def _start_channel_sums(self) -> None:
        """Start to sum the shown scan's channels, unless the last sums have the right cells."""
        index, preview = self.scan_index, self.preview
        scan = self._previewer.scans[index]
        pulses = Marks.from_preview(preview, index, RowKind.PULSES, preview.windows)
        channels = Marks.from_preview(preview, index, RowKind.CHANNELS, preview.windows)
        cells = select_cells_to_show(scan, self.stack, pulses.left_out, channels.zapped)
        earlier = self.channel_sums
        if earlier and np.array_equal(earlier.cells, cells):
            self._cached_channels = _CachedChannels(index, preview, earlier)
        else:
            work = partial(sum_channels, scan, cells, earlier)
            self._channel_task = Task(self._reading_thread, (index, preview), work)

    def _poll_fit(self) -> None:
        """Collect a finished fit, and start one that was asked for once its windows are checked.

        A fit of earlier windows is stopped only when another needs its place. A short one has ended
        by then, which saves the seconds that a new process takes to start.
        """
        if self._fit_task and self._fit_task.future.done():
            self._collect_fit(self._fit_task)
        is_refused = self.is_checked and not self._latest_check.measurement
        if self.fit or is_refused or not self.is_fitting:
            self._windows_to_fit = None
            return
        if self._fit_task and self._fit_task.subject != self.windows:
            self._stop_fit()
        if self.is_checked and not self._fit_task:
            if self._fit_process is None:
                self._fit_process = WorkerProcess()
            work = partial(self._fit_process.call, self._previewer.prepare_fit(self._latest_check))
            self._fit_task = Task(self._fit_thread, self.windows, work)

    def _collect_fit(self, task: Task[FitPreview]) -> None:
        """Keep the answer of a fit that has ended, or note its failure."""
        windows = task.subject
        assert isinstance(windows, Windows)
        self._fit_task = None
        error = task.future.exception()
        self._windows_of_failed_fit = windows if error else None
        if not error:
            self._fits.append((windows, task.future.result()))
            return
        self._stop_fit()
        if windows == self.windows:
            self.failure = self._report_failure("The fit", error)
            self._windows_to_fit = None

    def _stop_fit(self) -> None:
        """End the process in which fits run, and forget any fit that was running."""
        if self._fit_process:
            self._fit_process.stop()
        self._fit_process = None
        self._fit_task = None

    @staticmethod
    def _report_failure(what: str, error: BaseException) -> str:
        """Return a sentence that says what failed. An unexpected kind of error is logged too."""
        if not isinstance(error, InputError | OSError):
            _log.error("%s failed.", what, exc_info=error)
        return f"{what} failed: {error}"
