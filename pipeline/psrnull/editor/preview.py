"""Find what a run would do with the windows being edited, by calling the run's own stages."""

import shutil
import weakref
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, Self

import numpy as np

from psrnull import pipeline
from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.progress import track_progress
from psrnull.errors import InputError
from psrnull.model.priors import PAPER
from psrnull.model.results import NullFraction
from psrnull.model.verdict import Verdict
from psrnull.notices import Notice
from psrnull.options import Options
from psrnull.prepare.cautions import list_measurement_warnings
from psrnull.prepare.exclusion import FOUND_REASONS, leave_out_pulses
from psrnull.prepare.inputs import gather_inputs
from psrnull.prepare.loader import Loader
from psrnull.prepare.measurement import Measurement, sum_windows
from psrnull.prepare.swamping import leave_out_swamped_scans
from psrnull.presentation.verdicts import format_number_to_quote, name_obstacle
from psrnull.pulses.stack import CleanStack, Scan, ZappedStack
from psrnull.studies.null_contents.emission import examine_nulls, warn_of_null_contents
from psrnull.windows.choose import Choice, Pooled
from psrnull.windows.definition import Windows


@dataclass(frozen=True, eq=False)
class Preview:
    """What a run finds with some windows, up to the start of its fit or up to its refusal.

    Attributes:
        windows: The windows as they were given.
        stacks: Each scan's cleaned stack. Empty if the refusal came before the zaps were known.
        choice: Holds the windows as a run completes them.
        suspects: For each scan, the pulses that are zapped as interference unless they are kept.
        measurement: The plain sums over the windows; None after a refusal.
        swamped: The names of the scans that a run leaves out, since they are mostly interference.
        notices: The run's warnings so far.
        refusal: The error with which the run would stop, if any.
    """

    windows: Windows
    stacks: Sequence[CleanStack] = ()
    choice: Choice | None = None
    suspects: Sequence[Bools] = ()
    measurement: Measurement | None = None
    swamped: frozenset[str] = frozenset()
    notices: tuple[Notice, ...] = ()
    refusal: InputError | None = None

    def is_left_out(self, scan_name: str, windows: Windows) -> bool:
        """Tell whether a scan is swamped, or is skipped in `windows`, which may be later ones."""
        return windows.get_settings(scan_name).skip or scan_name in self.swamped


@dataclass(frozen=True, eq=False)
class FitPreview:
    """What the editor shows of the fit that follows a preview.

    Attributes:
        null_fraction: The estimate that a run would give.
        obstacle: Why the nulling fraction is not measurable; empty if it is.
        p_null: For each scan, the probability that each pulse is a null; NaN if it was not fitted.
        notices: The warnings about the fit, and about what its nulls hold.
        quote: The result as a run words it, such as "29.0 ± 1.9%" or "< 2.1%".
        verdict: The fit's verdict on nulling.
    """

    null_fraction: NullFraction
    obstacle: str
    p_null: Sequence[Floats]
    notices: tuple[Notice, ...]
    quote: str
    verdict: Verdict


class Previewer:
    """Repeats the stages of a run on the same scans, for one set of windows after another.

    Use it in one thread only.

    Attributes:
        scans: The scans as they were opened, before any window file zapped their channels.
        options: The options of the run.
    """

    def __init__(self, scans: Sequence[Scan], options: Options) -> None:
        self.scans = scans
        self.options = options
        self._loader = _CachingLoader(options.backend)

    @classmethod
    def open(cls, sources: Any, options: Options) -> tuple[Self, Choice, list[Notice]]:
        """Open the data, fold any that are raw, and choose the windows to start from.

        Args:
            sources: The data, as for `pipeline.run_pipeline`.
            options: The options of the run, which may give windows.

        Returns:
            The previewer; the windows to start from, even if the data show no pulsar; and the
            warnings so far.

        Raises:
            InputError: If the data or the given windows are refused.
        """
        previewer = cls([], options)
        notices: list[Notice] = []
        # In a notebook, the editor reads the folded archives long after this has returned. So their
        # folder lasts as long as the previewer.
        folds = Path(mkdtemp(prefix="psrnull-"))
        weakref.finalize(previewer, shutil.rmtree, folds, ignore_errors=True)
        with pipeline.open_workspace(folds):
            previewer.scans, given = pipeline.open_data(
                gather_inputs(sources), options, Loader(options.backend), folds, notices
            )
            _, choice, stack_notices = previewer._prepare_stacks(given)
        choice = replace(choice, windows=choose_windows_to_edit(given, choice))
        return previewer, choice, [*notices, *stack_notices]

    def preview(self, windows: Windows) -> Preview:
        """Take these windows through the stages of a run, up to the plain sums and their warnings.

        Returns:
            What the stages found. If one refuses, the error is not raised but put in `refusal`.
        """
        preview = Preview(windows)
        try:
            stacks, choice, notices = self._prepare_stacks(windows)
            zapped_stacks, suspects = [], []
            for stack in track_progress(stacks, "Zapping pulses", len(stacks)):
                zapped_stack, suspect_pulses = self._zap_pulses(stack, choice)
                zapped_stacks.append(zapped_stack)
                suspects.append(suspect_pulses)
            preview = Preview(windows, stacks, choice, tuple(suspects), notices=tuple(notices))
            # Only a fit needs the weighted sums, and an edit should show at once.
            rfi, order = self.options.rfi, self.options.baseline_order
            measurement = sum_windows(zapped_stacks, choice, rfi, order, notices)
        except InputError as refusal:
            return replace(preview, refusal=refusal)
        weighted = not self.options.plain_sums and self.options.model != PAPER
        all_notices = (*notices, *list_measurement_warnings(measurement, weighted))
        # The swamped scans stay in the measurement that is shown, so that they can be looked at.
        in_a_run = leave_out_swamped_scans(measurement, stacks, choice)
        if in_a_run.swamping:
            all_notices = (in_a_run.swamping, *all_notices)
        swamped = frozenset(stack.name for stack in in_a_run.stacks if "swamped" in stack.reasons)
        return replace(preview, measurement=measurement, notices=all_notices, swamped=swamped)

    def prepare_fit(self, preview: Preview) -> Callable[[], FitPreview]:
        """Make a function that does the rest of the run, and can be sent to another process.

        Args:
            preview: One that was not refused.

        Returns:
            A function without arguments, which measures the preview's stacks and fits them.
        """
        assert preview.choice
        stacks = [
            replace(stack, scan=replace(stack.scan, read=_refuse_to_read))
            for stack in preview.stacks
        ]
        return partial(_measure_and_fit, stacks, preview.choice, self.options)

    def _prepare_stacks(
        self, given: Windows | None
    ) -> tuple[list[CleanStack], Choice, list[Notice]]:
        """Clean the scans into stacks, and complete the given windows or else suggest some.

        A scan is read again only if its zapped channels, or its protected bins, have changed.
        """
        self._loader.begin_pass()
        if given:
            given.check(min(scan.nbin for scan in self.scans))
        notices: list[Notice] = []
        stacks, choice = pipeline.prepare_stacks(
            self.scans, given, self.options.rfi, self._loader, notices, to_edit=True
        )
        self._loader.forget_unused_stacks()
        return stacks, choice, notices

    def _zap_pulses(self, stack: CleanStack, choice: Choice) -> tuple[ZappedStack, Bools]:
        """Leave out a stack's pulses as a run does.

        Also return which pulses would be zapped as interference, or for a fault of the telescope,
        if the user kept none.
        """
        zapped = leave_out_pulses(stack, choice, self.options.rfi)
        with_none_kept = zapped
        settings = choice.windows.get_settings(stack.name)
        if settings.keep:
            windows = choice.windows.with_settings(stack.name, replace(settings, keep=frozenset()))
            choice = replace(choice, windows=windows)
            with_none_kept = leave_out_pulses(stack, choice, self.options.rfi)
        return zapped, np.isin(with_none_kept.reasons, FOUND_REASONS) | stack.find_wholly_flagged()[
            0
        ]


def choose_windows_to_edit(given: Windows | None, choice: Choice) -> Windows:
    """Choose the windows that the editor starts from: the `given` ones, as a run completes them.

    Windows that have their off-pulse window gain no excluded range, so that a saved file opens as
    it was saved. What a run excludes besides is only drawn.
    """
    if given and given.off_pulse:
        return replace(choice.windows, exclude=given.exclude, auto_exclude=given.auto_exclude)
    return choice.windows


def _measure_and_fit(stacks: Sequence[CleanStack], choice: Choice, options: Options) -> FitPreview:
    """Measure the stacks' pulses and fit them, as a run does, and keep what the editor shows."""
    measurement = pipeline.measure_intensities(stacks, choice, options, ())
    fit = pipeline.fit_pulses(measurement.pulses, options, measurement.swamping)
    measurement = measurement.leave_out_scans(fit.details.selection.reasons)
    p_null = [fit.p_null[stack.summing.rows] for stack in measurement.stacks]
    notices = (*warn_of_null_contents(examine_nulls(measurement, fit), fit), *fit.notices)
    quote = format_number_to_quote(fit)
    return FitPreview(fit.null_fraction, name_obstacle(fit), p_null, notices, quote, fit.verdict)


def _refuse_to_read(subints: Ints, npol: int) -> Floats:
    """Raise an error. This replaces a scan's reader, which cannot be sent to another process."""
    raise RuntimeError("An open file cannot follow its stack to another process.")


@dataclass(frozen=True)
class _CachingLoader(Loader):
    """A loader that keeps the stacks of the last pass through the stages, and their pooled search.

    Two of the caches know stacks by their `id`. They hold those stacks beside each answer, so that
    no other stack can come to have the same `id`.
    """

    _stacks: dict[Hashable, CleanStack] = field(default_factory=dict, init=False)
    _repaired: dict[int, tuple[CleanStack, CleanStack]] = field(default_factory=dict, init=False)
    _pooled: dict[Hashable, tuple[object, Pooled]] = field(default_factory=dict, init=False)
    _used: set[Hashable] = field(default_factory=set, init=False)  # this pass's keys of `_stacks`

    def clean(self, scan: Scan, rfi: bool) -> CleanStack:
        """Clean a scan into a stack, unless that was done with the same cells zapped."""
        return self._get_or_make_stack(scan, partial(super().clean, scan, rfi))

    def clean_again(self, stack: CleanStack, pulse: Bools) -> CleanStack:
        """Clean a stack again with the bins of `pulse` protected, unless that is cached."""
        make = partial(super().clean_again, stack, pulse)
        return self._get_or_make_stack(
            stack.scan, make, pulse, stack.cleaning.protected, stack.cleaning.overruled
        )

    def repair(self, stack: CleanStack, rfi: bool) -> CleanStack:
        """Repair the telescope's faults in a stack, unless that was done for this very stack."""
        if id(stack) not in self._repaired:
            self._repaired[id(stack)] = stack, super().repair(stack, rfi)
        _, repaired = self._repaired[id(stack)]
        return repaired

    def pool(self, stacks: Sequence[CleanStack], windows: Windows) -> Pooled:
        """Search all stacks together, unless they, their shifts and their skips are unchanged."""
        key = tuple(
            (
                id(stack),
                windows.get_shift(stack.name),
                windows.get_settings(stack.name).skip,
            )
            for stack in stacks
        )
        if key not in self._pooled:
            self._pooled.clear()
            self._pooled[key] = stacks, super().pool(stacks, windows)
        _, search = self._pooled[key]
        return search

    def begin_pass(self) -> None:
        """Start a new record of which cached stacks are used."""
        self._used.clear()

    def forget_unused_stacks(self) -> None:
        """Drop the stacks that were not used since `begin_pass`, and their repaired copies."""
        for key in self._stacks.keys() - self._used:
            stack = self._stacks.pop(key)
            self._repaired.pop(id(stack), None)

    def _get_or_make_stack(
        self, scan: Scan, make: Callable[[], CleanStack], *masks: Bools
    ) -> CleanStack:
        """Return the cached stack for this scan, its zapped cells and `masks`; or else make it."""
        key = scan.name, *(np.packbits(mask).tobytes() for mask in (scan.weights == 0, *masks))
        self._used.add(key)
        if key not in self._stacks:
            self._stacks[key] = make()
        return self._stacks[key]
