"""Measure every pulse of a data set: its intensities, or the reason why it has none."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Floats, Ints
from psrnull._common.names import name_from_path
from psrnull.analysis.mixing import find_leaks, without_leak
from psrnull.cleaning import CleanStack
from psrnull.emission.detection import NoPulsarError, seen_in_window
from psrnull.errors import InputError
from psrnull.formats.intensities import PulseTable
from psrnull.options import Options
from psrnull.pulses import rotations
from psrnull.pulses.leak import Leak
from psrnull.pulses.scans import source_of
from psrnull.pulses.stack import PulseStack, Scan, name_scans
from psrnull.rfi.pulses import spoiled_pulses
from psrnull.thresholds import DetectionThresholds, PulseThresholds, Thresholds
from psrnull.windows.choose import Choice
from psrnull.windows.integrate import Intensities, integrate
from psrnull.windows.model import Windows, in_words, listed, ranges_of
from psrnull.windows.weighting import Templates, weigh

_log = logging.getLogger(__name__)

# Why a pulse is missing: the values of the pulse table's `reason` column, and their meaning.
REASONS = {
    "weights": "zapped in the file or by --zap",
    "partial": "not a whole rotation",
    "blank": "constant or not a number",
    "user": "zapped or skipped in the window file",
    "interference": "interference",
    "neighbour": "needs a neighbouring rotation that is missing",
}
Reasons = NDArray[np.str_]  # for each pulse, a key of REASONS, or "" if it is used

_MIN_PULSES = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class MeasuredStack(CleanStack):
    """`zapped` now has every zap, but not the sound pulses that only lack a neighbour."""

    reasons: Reasons
    rows: slice  # its place in the pulse table
    phase: float  # of the middle of the on-pulse window, in turns after each row's epoch
    baseline_order: int
    noise_gain: float  # by which the baseline raises the noise of an intensity
    leak: Leak | None  # flux in neighbouring rotations; once `removed`, `data` lack it


@dataclass(frozen=True)
class Measurement:
    """The pulse table, and what it was made from."""

    pulses: PulseTable
    stacks: tuple[MeasuredStack, ...]
    windows: Windows
    automatic: bool  # whether psrnull chose the windows
    thresholds: Thresholds
    templates: Templates | None  # the weights of the on-pulse bins; None for plain sums alone
    swamping: str = ""  # a warning of the scans that interference swamps
    swamped: bool = False  # whether those had to stay, for lack of others


def measure_in(
    stacks: Sequence[CleanStack],
    options: Options,
    thresholds: Thresholds,
    warnings: Sequence[str],
    choice: Choice,
) -> Measurement:
    """The stages from the windows to the sums, which are repeated without any swamped scan."""
    reasons = [zap_pulses(stack, choice, options.rfi, thresholds.pulses) for stack in stacks]
    return measure(stacks, reasons, choice, options, thresholds, warnings)


def zap_pulses(
    stack: CleanStack, choice: Choice, rfi: bool, thresholds: PulseThresholds
) -> Reasons:
    """Which pulses to leave out. With `rfi`, these include any with broadband interference,
    unless the window file keeps them.
    """
    settings = choice.windows.settings(stack.name)
    for key, rows in (("zap", settings.zap), ("keep", settings.keep)):
        if max(rows, default=0) >= stack.nsub:
            raise choice.windows.error(
                f"it {key}s pulse {max(rows)} of {stack.name}, which has {stack.nsub}.",
                f"Counting starts at 0. Correct the `{key}` list, or give the scan that it was "
                "made on.",
            )
    reasons = np.full(stack.nsub, "", f"U{max(map(len, REASONS))}")
    reasons[listed(settings.zap, stack.nsub) | settings.skip] = "user"
    reasons[stack.zapped] = "blank"
    reasons[(stack.flagged | (stack.weights == 0)).all(axis=1)] = "interference"
    reasons[rotations.incomplete(stack.timing, stack.nbin)] = "partial"
    reasons[~stack.weights.any(axis=1)] = "weights"
    if rfi:
        spoiled = spoiled_pulses(stack.data, reasons != "", choice.emission_in(stack), thresholds)
        reasons[spoiled & ~listed(settings.keep, stack.nsub)] = "interference"
    _log.info("zap %s: %s", stack.name, _losses(reasons) or "none")
    return reasons


def measure(
    stacks: Sequence[CleanStack],
    reasons: Sequence[Reasons],
    choice: Choice,
    options: Options,
    thresholds: Thresholds,
    warnings: Sequence[str],
) -> Measurement:
    """Sum each pulse that has no reason to be missing. The table carries `warnings` on."""
    stacks = [replace(s, zapped=missing != "") for s, missing in zip(stacks, reasons, strict=True)]
    order = options.baseline_order
    sums = [integrate(stack, choice.windows, order) for stack in stacks]
    measured: list[MeasuredStack] = []
    for index, leak in enumerate(find_leaks(stacks, sums, choice.windows)):
        stack = stacks[index]
        if leak and leak.removed:
            stack = without_leak(stack, sums[index], leak)
            sums[index] = integrate(stack, choice.windows, order)
        elif isinstance(stack, MeasuredStack) and stack.leak and stack.leak.removed:
            leak = stack.leak
        first = measured[-1].rows.stop if measured else 0
        measured.append(_measured(stack, reasons[index], sums[index], first, leak))
    on, off = concatenated(stacks, sums)
    pulses = PulseTable(
        on=on,
        off=off,
        scan=_scan_labels(stacks),
        rotation=np.concatenate([_rotations(stack) for stack in stacks]),
        file=np.concatenate([stack.files for stack in stacks]),
        pulse=np.concatenate([stack.subint for stack in stacks]),
        mjd=np.concatenate([intensities.mjd for intensities in sums]),
        reason=np.concatenate([stack.reasons for stack in measured]),
        source=source_of(stacks) or choice.windows.source or name_from_path(stacks[0].paths[0]),
        warnings=tuple(warnings),
    )
    _require_pulses(measured)
    _require_signal(pulses, measured, choice, thresholds.detection)
    templates = None
    if not options.plain_sums:
        weighted, templates = weigh(measured, sums, choice.windows)
        on, off = concatenated(stacks, weighted)
        pulses = replace(pulses, on_weighted=on, off_weighted=off)
    return Measurement(
        pulses, tuple(measured), choice.windows, choice.automatic, thresholds, templates
    )


def concatenated(
    stacks: Sequence[PulseStack], sums: Sequence[Intensities]
) -> tuple[Floats, Floats]:
    """All on- and off-pulse sums, as if each scan had the first one's number of bins."""
    scaled = [
        np.array([scan.on, scan.off]) * stacks[0].nbin / stack.nbin
        for stack, scan in zip(stacks, sums, strict=True)
    ]
    on, off = np.concatenate(scaled, axis=1)
    return on, off


def _measured(
    stack: CleanStack, reasons: Reasons, intensities: Intensities, first_row: int, leak: Leak | None
) -> MeasuredStack:
    layout = intensities.layout
    _log.info(
        "measure %s: %d pulses; a baseline of order %d, which makes the noise %.2f times larger",
        *(stack.name, np.sum(~intensities.zapped), layout.order, layout.noise_gain),
    )
    return MeasuredStack.of(
        stack,
        reasons=np.where(intensities.zapped & ~stack.zapped, "neighbour", reasons),
        rows=slice(first_row, first_row + stack.nsub),
        phase=intensities.phase,
        baseline_order=layout.order,
        noise_gain=layout.noise_gain,
        leak=leak,
    )


def _scan_labels(scans: Sequence[Scan]) -> Ints:
    """A label for each unbroken observation, of which one file may hold several."""
    labels: list[Ints] = []
    for scan in scans:
        labels.append(rotations.segments(scan.timing) + (labels[-1][-1] + 1 if labels else 0))
    return np.concatenate(labels)


def _rotations(scan: Scan) -> Ints:
    """Each row's rotation, made to rise even where a file's rows are out of order."""
    return np.cumsum(np.maximum(np.diff(rotations.numbers(scan.timing), prepend=-1), 1)) - 1


def _losses(reasons: Reasons) -> str:
    counts = Counter(reasons.tolist())
    return "; ".join(f"{counts[key]} {words}" for key, words in REASONS.items() if counts[key])


def _require_pulses(stacks: Sequence[MeasuredStack]) -> None:
    reasons = np.concatenate([stack.reasons for stack in stacks])
    if (used := np.sum(reasons == "")) >= _MIN_PULSES:
        return
    lost = _losses(reasons)
    raise InputError(
        f"{name_scans(stacks)}: only {used} of {reasons.size} pulses can be "
        f"used{f' ({lost})' if lost else ''}, and a fit needs {_MIN_PULSES}.",
        "Give all the pulsar's scans in one run, or zap less.",
    )


def _require_signal(
    pulses: PulseTable,
    stacks: Sequence[MeasuredStack],
    choice: Choice,
    thresholds: DetectionThresholds,
) -> None:
    """Refuse windows that hold only noise, where any nulling fraction fits as well as another."""
    emission = choice.emission.mask
    if (emission & choice.windows.masks(emission.size).on).any():
        return
    used = [stack.rows.start + np.flatnonzero(stack.reasons == "") for stack in stacks]
    if seen_in_window([(pulses.on[rows], pulses.off[rows]) for rows in used], thresholds):
        return
    raise NoPulsarError(
        f"{name_scans(stacks)}: no pulsar detected in the on-pulse window "
        f"({in_words(choice.windows.on_pulse)}), so there is no nulling fraction.",
        f"There is emission at phases {in_words(ranges_of(emission))}: move the window there."
        if emission.any()
        else "The pulsar is off throughout or too faint, or the period or DM is wrong.",
    )
