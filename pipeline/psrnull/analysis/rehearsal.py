"""What a run would do with windows that keep changing, found by its own stages."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.progress import track
from psrnull.analysis.cautions import cautions
from psrnull.analysis.inputs import Loader
from psrnull.analysis.lineup import line_up
from psrnull.analysis.measure import Measurement, Reasons, measure, measure_in, zap_pulses
from psrnull.analysis.nulls import look_into_nulls
from psrnull.analysis.result import fit_measurement
from psrnull.analysis.stages import prepare_stacks
from psrnull.analysis.swamping import swamped_scans, without_swamped_scans
from psrnull.cleaning import CleanStack
from psrnull.errors import InputError
from psrnull.mixture.results import NullFraction
from psrnull.options import Options
from psrnull.pulses.stack import Scan
from psrnull.thresholds import THRESHOLDS, Thresholds
from psrnull.windows.choose import Choice, Pooled, choose_windows, pooled
from psrnull.windows.model import Windows


@dataclass(frozen=True, eq=False)
class Outlook:
    """A run as far as its fit, or as far as its refusal. Lists have an item for each scan."""

    windows: Windows  # as they were given; those of `choice` are completed
    stacks: Sequence[CleanStack] = ()  # none if the refusal came before the zaps were known
    choice: Choice | None = None
    suspects: Sequence[Bools] = ()  # the pulses that are zapped as interference unless kept
    measurement: Measurement | None = None
    swamped: frozenset[str] = frozenset()  # the scans that are left out for their interference
    warnings: tuple[str, ...] = ()
    refusal: InputError | None = None


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the fit that follows an outlook comes to."""

    null_fraction: NullFraction
    hindrance: str  # why it is not measurable; empty if it is
    p_null: Sequence[Floats]  # for each scan
    warnings: tuple[str, ...]
    undecided: bool = False


class Rehearsal:
    """`scans` are as they were opened, before any window file had a say. Use it in one thread."""

    def __init__(self, scans: Sequence[Scan], options: Options) -> None:
        self.scans = scans
        self.options = options
        self._loader = _Remembering(options.backend)
        self._latest: tuple[Hashable, Sequence[CleanStack], Pooled] | None = None

    def prepare(self, given: Windows | None) -> tuple[list[CleanStack], Choice, list[str]]:
        """Reads a scan again only if its channels, or its protected bins, have changed."""
        self._loader.begin()
        if given:
            given.check(min(scan.nbin for scan in self.scans))
        rfi, choose = self.options.rfi, partial(choose_windows, to_edit=True, pool=self._pooled)
        prepared = prepare_stacks(self.scans, given, rfi, THRESHOLDS, self._loader, choose)
        self._loader.forget_unused()
        return prepared

    def outlook(self, windows: Windows) -> Outlook:
        outlook = Outlook(windows)
        try:
            stacks, choice, warnings = self.prepare(windows)
            reasons, suspects = zip(
                *(self._zaps(s, choice) for s in track(stacks, "Zapping pulses", len(stacks))),
                strict=True,
            )
            outlook = Outlook(windows, stacks, choice, suspects, warnings=tuple(warnings))
            # Only a fit needs the weights, and an edit should show at once.
            options = replace(self.options, plain_sums=True)
            measurement = measure(stacks, reasons, choice, options, THRESHOLDS, warnings)
        except InputError as refusal:
            return replace(outlook, refusal=refusal)
        advice = (*warnings, *cautions(measurement, options.baseline_order))
        outlook = replace(outlook, measurement=measurement, warnings=advice)
        return _with_swamping(outlook, measurement, choice)

    def fitting(self, outlook: Outlook) -> Callable[[], Verdict]:
        """The rest of the run, as a function that can be sent to another process."""
        assert outlook.choice
        stacks = [replace(stack, read=_out_of_reach) for stack in outlook.stacks]
        return partial(_verdict, stacks, outlook.choice, self.options)

    def _pooled(
        self, stacks: Sequence[CleanStack], windows: Windows, thresholds: Thresholds
    ) -> Pooled:
        key = tuple(
            (id(s), windows.settings(s.name).shift, windows.settings(s.name).skip) for s in stacks
        )
        if self._latest is None or self._latest[0] != key:
            # The stacks are held, so that no others can come to have their ids.
            self._latest = key, stacks, pooled(stacks, windows, thresholds)
        return self._latest[2]

    def _zaps(self, stack: CleanStack, choice: Choice) -> tuple[Reasons, Bools]:
        zap = partial(zap_pulses, stack, rfi=self.options.rfi, thresholds=THRESHOLDS.pulses)
        reasons = unkept = zap(choice)
        if (settings := choice.windows.settings(stack.name)).keep:
            windows = choice.windows.with_settings(stack.name, replace(settings, keep=frozenset()))
            unkept = zap(replace(choice, windows=windows))
        return reasons, (unkept == "interference") | stack.condemned()[0]


def _with_swamping(outlook: Outlook, measurement: Measurement, choice: Choice) -> Outlook:
    causes, others = swamped_scans(measurement, choice)
    fate = "a run leaves it out" if others else "the nulling fraction is not measurable"
    warnings = (*(f"{cause}, so {fate}." for cause in causes.values()), *outlook.warnings)
    return replace(outlook, swamped=frozenset(causes if others else ()), warnings=warnings)


def _verdict(stacks: Sequence[CleanStack], choice: Choice, options: Options) -> Verdict:
    measurement = without_swamped_scans(
        choice, partial(measure_in, stacks, options, THRESHOLDS, ())
    )
    fit = fit_measurement(measurement, options)
    p_null = [fit.p_null[stack.rows] for stack in measurement.stacks]
    warnings = (*look_into_nulls(measurement, line_up(measurement), fit), *fit.warnings)
    return Verdict(fit.null_fraction, fit.hindrance, p_null, warnings, fit.verdict == "undecided")


def _out_of_reach(subints: Ints, npol: int) -> Floats:
    raise RuntimeError("An open file cannot follow its stack to another process.")


@dataclass(frozen=True)
class _Remembering(Loader):
    """Keeps the stacks that the last pass used."""

    _stacks: dict[Hashable, CleanStack] = field(default_factory=dict, init=False)
    _used: set[Hashable] = field(default_factory=set, init=False)

    def clean(self, scan: Scan, rfi: bool, thresholds: Thresholds) -> CleanStack:
        return self._stack(scan, partial(super().clean, scan, rfi, thresholds))

    def clean_again(self, stack: CleanStack, pulse: Bools, thresholds: Thresholds) -> CleanStack:
        make = partial(super().clean_again, stack, pulse, thresholds)
        return self._stack(stack, make, pulse, stack.protected, stack.overruled)

    def begin(self) -> None:
        self._used.clear()

    def forget_unused(self) -> None:
        for key in self._stacks.keys() - self._used:
            del self._stacks[key]

    def _stack(self, scan: Scan, make: Callable[[], CleanStack], *masks: Bools) -> CleanStack:
        key = scan.name, *(np.packbits(mask).tobytes() for mask in (scan.weights == 0, *masks))
        self._used.add(key)
        if key not in self._stacks:
            self._stacks[key] = make()
        return self._stacks[key]
