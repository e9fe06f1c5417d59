"""Sum the windows of every pulse that is not left out, into the pulse table."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull._common.names import guess_name_from_path
from psrnull.emission.detection import NoPulsarError, is_seen_in_window
from psrnull.errors import InputError
from psrnull.formats.pulsetable import PulseTable
from psrnull.model.series import MIN_PULSES
from psrnull.notices import Notice
from psrnull.prepare.exclusion import describe_losses
from psrnull.prepare.lineup import LinedUp, line_up, line_up_every_pulse
from psrnull.prepare.mixing import find_leaks, remove_leak
from psrnull.pulses import rotations
from psrnull.pulses.processing.leak import Leak
from psrnull.pulses.scans import find_source_name
from psrnull.pulses.stack import (
    Scan,
    Stack,
    SummedStack,
    Summing,
    ZappedStack,
    list_scans,
    name_scans,
)
from psrnull.pulses.weightless import WeightlessRows, read_weightless_rows
from psrnull.windows.choose import Choice
from psrnull.windows.definition import Windows, convert_mask_to_ranges, format_ranges
from psrnull.windows.integrate import Intensities, sum_stack_windows
from psrnull.windows.weighting import Templates, compute_weighted_sums

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measurement:
    """The pulse table, and what it was made from."""

    pulses: PulseTable  # a row for each rotation of all the stacks
    stacks: tuple[SummedStack, ...]
    windows: Windows
    automatic: bool  # whether psrnull chose the windows
    rfi: bool  # whether interference was sought
    baseline_order: int | None  # as the user asked for it; None if psrnull chose it
    templates: Templates | None  # the weights of the on-pulse bins; None for plain sums alone
    swamping: Notice | None = None  # the warning about any scans that interference swamps
    weightless: tuple[WeightlessRows, ...] = ()  # for each stack, from `add_weightless_rows`

    @cached_property
    def lined_up(self) -> LinedUp:
        """All pulses on one phase axis, for what needs more than their sums."""
        return line_up(self.stacks, self.windows)

    def line_up_every_pulse(self) -> Iterator[LinedUp]:
        """Line up each stack in turn, with the pulses that were left out too. It is for showing."""
        return line_up_every_pulse(self.stacks, self.weightless, self.windows)

    def leave_out_scans(self, reasons: Mapping[int, str]) -> "Measurement":
        """Return the same measurement with all pulses of some scans zapped.

        Args:
            reasons: The reason for each such scan, by its label in the table's `scan` column.
        """
        if not reasons:
            return self
        pulses = self.pulses.leave_out_scans(reasons)
        assert pulses.reason is not None
        stacks = []
        for stack in self.stacks:
            rows = stack.summing.rows
            zapped = stack.zapped | np.isin(pulses.scan[rows], list(reasons))
            stacks.append(replace(stack, zapped=zapped, reasons=pulses.reason[rows]))
        return replace(self, pulses=pulses, stacks=tuple(stacks))

    def sum_other_windows(self, windows: Windows, weighted: bool) -> list[Intensities]:
        """Sum each stack's pulses again over other windows, with `weighted` or with plain sums."""
        if weighted:
            return compute_weighted_sums(self.stacks, windows, self.baseline_order)[0]
        return [sum_stack_windows(stack, windows, self.baseline_order) for stack in self.stacks]


def sum_windows(
    stacks: Sequence[ZappedStack],
    choice: Choice,
    rfi: bool,
    order: int | None,
    notices: Sequence[Notice],
) -> Measurement:
    """Sum each pulse of all stacks over both windows, and make the pulse table of these plain sums.

    Flux that has leaked between rotations is taken out first, where that can be done soundly.

    Args:
        stacks: All scans, with a reason for each pulse that is left out.
        choice: The windows.
        rfi: Whether interference was sought. This is only recorded.
        order: The degree of the polynomial baseline, or None to have it chosen.
        notices: The warnings so far, which the table keeps.

    Returns:
        The table and the stacks. The intensities are in each scan's own units, scaled to the first
        scan's number of bins, and NaN where zapped.

    Raises:
        InputError: If the windows are not usable, or too few pulses are left for a fit.
        NoPulsarError: If the on-pulse window holds only noise.
    """
    sums = [sum_stack_windows(stack, choice.windows, order) for stack in stacks]
    summed: list[SummedStack] = []
    for index, leak in enumerate(find_leaks(stacks, sums, choice.windows)):
        stack = stacks[index]
        if leak and leak.removed:
            stack = remove_leak(stack, sums[index], leak)
            sums[index] = sum_stack_windows(stack, choice.windows, order)
        first_row = summed[-1].summing.rows.stop if summed else 0
        summed.append(record_sums(stack, sums[index], first_row, leak))
    scans = list_scans(stacks)
    on, off = concatenate_sums(stacks, sums)
    labels = _label_scans(scans)
    unaligned_labels = []
    for stack in summed:
        if stack.name in choice.unaligned:
            unaligned_labels += np.unique(labels[stack.summing.rows]).tolist()
    times = [stack.scan.timing.compute_mjd_at(stack.find_pulse_phases()) for stack in summed]
    pulses = PulseTable(
        on=on,
        off=off,
        scan=labels,
        rotation=np.concatenate([_number_rotations(scan) for scan in scans]),
        file=np.concatenate([scan.files for scan in scans]),
        pulse=np.concatenate([scan.subint for scan in scans]),
        mjd=np.concatenate(times),
        reason=np.concatenate([stack.reasons for stack in summed]),
        source=find_source_name(scans)
        or choice.windows.source
        or guess_name_from_path(scans[0].paths[0]),
        notices=tuple(notices),
        unaligned=tuple(unaligned_labels),
    )
    _require_enough_pulses(summed)
    _require_signal(pulses, summed, choice)
    return Measurement(
        pulses,
        tuple(summed),
        choice.windows,
        automatic=choice.automatic,
        rfi=rfi,
        baseline_order=order,
        templates=None,
    )


def add_weighted_sums(measurement: Measurement) -> Measurement:
    """Add the weighted intensities to the pulse table. The default model fits these.

    In them, each bin of a window counts by how bright the pulsar is there: see `windows.weighting`.
    """
    stacks = measurement.stacks
    weighted, templates = compute_weighted_sums(
        stacks, measurement.windows, measurement.baseline_order
    )
    on, off = concatenate_sums(stacks, weighted)
    pulses = replace(measurement.pulses, on_weighted=on, off_weighted=off)
    return replace(measurement, pulses=pulses, templates=templates)


def add_weightless_rows(measurement: Measurement) -> Measurement:
    """Read the rows in which every channel was zapped, so that the outputs can show them."""
    weightless = tuple(
        read_weightless_rows(stack.scan, stack.scan.weights * ~stack.cleaning.flagged)
        for stack in measurement.stacks
    )
    return replace(measurement, weightless=weightless)


def concatenate_sums(stacks: Sequence[Stack], sums: Sequence[Intensities]) -> tuple[Floats, Floats]:
    """Join the sums of all stacks, scaled as if each stack had the first one's number of bins.

    Returns:
        The on- and the off-pulse intensities, each with a value for every row of the pulse table.
    """
    scaled = [
        np.array([stack_sums.on, stack_sums.off]) * stacks[0].nbin / stack.nbin
        for stack, stack_sums in zip(stacks, sums, strict=True)
    ]
    on, off = np.concatenate(scaled, axis=1)
    return on, off


def record_sums(
    stack: ZappedStack, sums: Intensities, first_row: int, leak: Leak | None
) -> SummedStack:
    """Record in a stack how its windows were summed.

    Args:
        stack: The scan's pulses.
        sums: Its intensities. A pulse that is zapped only in these gets the reason "neighbour".
        first_row: The row of the pulse table at which this stack's pulses begin.
        leak: The flux that was found to leak between its rotations, if any.
    """
    order = sums.layout.order
    gain = sums.layout.noise_gain
    _log.info(
        "measure %s: %d pulses; a baseline of order %d, which makes the noise %.2f times larger",
        stack.name,
        np.sum(~sums.zapped),
        order,
        gain,
    )
    reasons = np.where(sums.zapped & ~stack.zapped, "neighbour", stack.reasons)
    rows = slice(first_row, first_row + stack.nsub)
    summing = Summing(rows, phase=sums.phase, baseline_order=order, noise_gain=gain, leak=leak)
    return SummedStack.from_zapped(replace(stack, reasons=reasons), summing)


def _label_scans(scans: Sequence[Scan]) -> Ints:
    """Give each row the number of its unbroken observation. One file may hold several of those."""
    labels: list[Ints] = []
    for scan in scans:
        first_label = labels[-1][-1] + 1 if labels else 0
        labels.append(rotations.label_segments(scan.timing) + first_label)
    return np.concatenate(labels)


def _number_rotations(scan: Scan) -> Ints:
    """Number each row's rotation from 0. The numbers rise even where rows are out of order."""
    steps = np.diff(rotations.number_rotations(scan.timing), prepend=-1)
    return np.cumsum(np.maximum(steps, 1)) - 1


def _require_enough_pulses(stacks: Sequence[ZappedStack]) -> None:
    """Refuse data with too few usable pulses for a fit, and say why the others were left out."""
    reasons = np.concatenate([stack.reasons for stack in stacks])
    used = np.sum(reasons == "")
    if used >= MIN_PULSES:
        return
    losses = describe_losses(reasons)
    explanation = f" ({losses})" if losses else ""
    raise InputError(
        f"{name_scans(list_scans(stacks))}: only {used} of {reasons.size} pulses can be "
        f"used{explanation}, and a fit needs {MIN_PULSES}.",
        "Give all the pulsar's scans in one run, or zap less.",
    )


def _require_signal(pulses: PulseTable, stacks: Sequence[SummedStack], choice: Choice) -> None:
    """Refuse windows that hold only noise, where any nulling fraction fits as well as another."""
    emission = choice.emission.mask
    if (emission & choice.windows.make_masks(emission.size).on).any():
        return
    used = [stack.summing.rows.start + np.flatnonzero(stack.used) for stack in stacks]
    if is_seen_in_window([(pulses.on[rows], pulses.off[rows]) for rows in used]):
        return
    if emission.any():
        phases = format_ranges(convert_mask_to_ranges(emission))
        cure = (
            f"There is emission at phases {phases}: move the window there, with `psrnull windows` "
            "or --on."
        )
    else:
        cure = (
            "The pulsar may be off all the time, or too faint. Check the period and DM that the "
            "data were folded with."
        )
    raise NoPulsarError(
        f"{name_scans(list_scans(stacks))}: no pulsar detected in the on-pulse window "
        f"({format_ranges(choice.windows.on_pulse)}), so there is no nulling fraction.",
        cure,
    )


def count_bins_in_row(measurement: Measurement) -> int | None:
    """Count the bins in a row of the coarsest scan, if a row may not be one whole turn.

    The row of an array may be part of a turn, and its phases are then shares of that row. The
    result is None if the rows of all scans are known to be one turn.
    """
    if find_row_turns(measurement) == 1:
        return None
    return min(stack.nbin for stack in measurement.stacks)


def find_row_turns(measurement: Measurement) -> float | None:
    """Find the share of a turn that the rows of all scans cover; None if an array does not say.

    A phase or a width, times this share, is in turns.
    """
    shares = [stack.scan.timing.row_turns for stack in measurement.stacks]
    stated = [share for share in shares if share is not None]
    return min(stated) if len(stated) == len(shares) else None
