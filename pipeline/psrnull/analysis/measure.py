"""Measure every pulse of a data set: its intensities, or the reason why it has none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from psrnull.analysis.dataset import Dataset
from psrnull.arrays import Floats, Ints, robust_sigma
from psrnull.errors import InputError
from psrnull.pulses import rotations
from psrnull.pulses.outliers import spoiled_pulses
from psrnull.pulses.stack import PulseStack
from psrnull.windows.checks import in_words
from psrnull.windows.integrate import Intensities, integrate
from psrnull.windows.model import ranges_of
from psrnull.windows.settle import NoPulsarError, Settled, name_scans

# Why a pulse is missing: the values of the pulse table's `reason` column, and their meaning.
REASONS = {
    "weights": "zapped in the file or by --zap",
    "partial": "not a whole rotation",
    "blank": "constant or not a number",
    "user": "zapped or skipped in the window file",
    "interference": "interference",
    "neighbour": "needs a neighbouring rotation that is missing",
}

_MIN_PULSES = 20


@dataclass(frozen=True)
class MeasuredScan:
    stack: PulseStack  # with every zap applied
    intensities: Intensities
    reasons: NDArray[np.str_]  # a key of REASONS, or "" for a pulse that is used
    rows: slice  # its place among the pulses of all scans


@dataclass(frozen=True)
class Measurement:
    dataset: Dataset
    scans: tuple[MeasuredScan, ...]
    on: Floats  # NaN where zapped
    off: Floats
    scan: Ints  # a label for each unbroken observation
    rotation: Ints  # counted within it


def measure(dataset: Dataset, rfi: bool, order: int | None) -> Measurement:
    scans: list[MeasuredScan] = []
    labels, numbers = [], []
    first_row = first_label = 0
    for stack in dataset.stacks:
        reasons = _reasons(stack, dataset.settled, rfi)
        masked = replace(stack, zapped=reasons != "")
        intensities = integrate(masked, dataset.settled.windows, order)
        reasons[intensities.zapped & ~masked.zapped] = "neighbour"
        rows = slice(first_row, first_row + reasons.size)
        scans.append(MeasuredScan(masked, intensities, reasons, rows))

        timing = stack.scan.archive.timing
        labels.append(first_label + rotations.segments(timing))
        numbers.append(np.cumsum(np.maximum(np.diff(rotations.numbers(timing), prepend=-1), 1)) - 1)
        first_row, first_label = rows.stop, labels[-1][-1] + 1
    on, off = concatenated(dataset.stacks, [scan.intensities for scan in scans])
    measurement = Measurement(
        dataset, tuple(scans), on, off, np.concatenate(labels), np.concatenate(numbers)
    )
    _require_pulses(measurement)
    _require_signal(measurement)
    return measurement


def concatenated(
    stacks: Sequence[PulseStack], scans: Sequence[Intensities]
) -> tuple[Floats, Floats]:
    """All on- and off-pulse sums, as if each scan had the first one's number of bins."""
    sums = [
        np.array([scan.on, scan.off]) * stacks[0].nbin / stack.nbin
        for stack, scan in zip(stacks, scans, strict=True)
    ]
    on, off = np.concatenate(sums, axis=1)
    return on, off


def _reasons(stack: PulseStack, settled: Settled, rfi: bool) -> NDArray[np.str_]:
    archive, settings = stack.scan.archive, settled.windows.settings(stack.name)
    if max(settings.zap, default=0) >= archive.nsub:
        raise settled.windows.error(
            f"it zaps pulse {max(settings.zap)} of {stack.name}, which has {archive.nsub}.",
            "Counting starts at 0. Correct the `zap` list, or give the scan that it was made on.",
        )
    by_user = np.isin(np.arange(archive.nsub), list(settings.zap)) | settings.skip
    reasons = np.full(archive.nsub, "", f"U{max(map(len, REASONS))}")
    reasons[by_user] = "user"
    reasons[stack.zapped] = "blank"
    reasons[(stack.flagged | (archive.weights == 0)).all(axis=1)] = "interference"
    reasons[rotations.incomplete(archive.timing, archive.nbin)] = "partial"
    reasons[~archive.weights.any(axis=1)] = "weights"
    if rfi:
        emission = settled.emission_in(stack)
        reasons[spoiled_pulses(stack.data, reasons != "", emission)] = "interference"
    return reasons


def _require_pulses(measurement: Measurement) -> None:
    used = int(np.isfinite(measurement.on).sum())
    if used >= _MIN_PULSES:
        return
    reasons = np.concatenate([scan.reasons for scan in measurement.scans])
    lost = [
        f"{count} {words}" for key, words in REASONS.items() if (count := np.sum(reasons == key))
    ]
    raise InputError(
        f"{name_scans(measurement.dataset.stacks)}: only {used} of {reasons.size} pulses can be "
        f"used{' (' + '; '.join(lost) + ')' if lost else ''}, and a fit needs {_MIN_PULSES}.",
        "Give all the pulsar's scans in one run, or zap less.",
    )


def _require_signal(measurement: Measurement) -> None:
    """Refuse windows that hold only noise, where any nulling fraction fits as well as another."""
    settled = measurement.dataset.settled
    emission = settled.emission.mask
    if (emission & settled.windows.masks(emission.size).on).any():
        return
    signals = []
    for scan in measurement.scans:
        on, off = (x[scan.rows][scan.reasons == ""] for x in (measurement.on, measurement.off))
        if on.size > 1 and (noise := max(robust_sigma(off), off.std())) > 0:
            signals.append((on - off.mean()) / noise)
    signal = np.concatenate(signals) if signals else np.zeros(1)
    # The off-pulse mean is as uncertain as the on-pulse one.
    if signal.mean() > 3 * np.sqrt(2 / signal.size) or signal.max() > 7:
        return
    raise NoPulsarError(
        f"{name_scans(measurement.dataset.stacks)}: no pulsar detected in the on-pulse window "
        f"({in_words(settled.windows.on_pulse)}), so there is no nulling fraction.",
        f"There is emission at phases {in_words(ranges_of(emission))}: move the window there."
        if emission.any()
        else "The pulsar is off throughout or too faint, or the period or DM is wrong.",
    )
