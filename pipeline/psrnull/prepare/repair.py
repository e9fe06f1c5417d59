"""The stage that takes the telescope's faults out of each stack, and the warnings about them.

The package `faults` has the methods, and docs/faults.md explains each fault. The stage comes before
the windows are chosen, since a fault would be taken for part of the pulsar. Steps and dropouts need
the windows: see `prepare.exclusion`.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.faults.diode import find_diode
from psrnull.faults.dips import remove_dips
from psrnull.faults.drift import find_drift, shift_rows
from psrnull.faults.hum import find_hum, remove_hum
from psrnull.faults.tick import find_tick
from psrnull.notices import Notice
from psrnull.prepare.pulse_numbers import find_pulse_stretches, name_pulses
from psrnull.pulses import rotations
from psrnull.pulses.baseline import has_one_baseline
from psrnull.pulses.phase import resample_mask
from psrnull.pulses.stack import CleanStack, SummedStack
from psrnull.rfi.cleaning import find_emission_in

_log = logging.getLogger(__name__)

# The warning of a drift names the pulses that were moved by more than this share of its range.
_MOVED = 0.1


def repair_faults(stack: CleanStack, rfi: bool) -> CleanStack:
    """Follow a drifting pulse, and remove its dips. With `rfi`, remove a diode, tick or hum too.

    Returns:
        The repaired stack, whose `repairs` say what was done. Its emission is sought again after
        each repair. A stack without faults is returned as it is.
    """
    if rfi:
        steps = [_zap_diode, _follow_drift, _remove_tick, _remove_hum, _remove_dips]
    else:
        steps = [_follow_drift, _remove_dips]
    for step in steps:
        repaired = step(stack)
        if repaired is not None:
            # The log shows the name of the step's function, as in "follow drift".
            _log.info("repair %s: %s", stack.name, step.__name__.replace("_", " ").strip())
            emission = find_emission_in(repaired)
            stack = replace(repaired, cleaning=replace(stack.cleaning, emission=emission))
    return stack


def repair_subband(band: SummedStack, emission: Bools) -> SummedStack:
    """Take the drift, the hum and the dips out of a subband, as was done for the whole band.

    Args:
        band: A stack whose `data` are the subband's, and whose `repairs` are the whole band's.
        emission: The mask of the bins that hold emission.
    """
    data = band.data
    if band.repairs.drift is not None:
        data = _shift_stack(band, band.repairs.drift)
    data = remove_hum(data, band.repairs.hum, emission)
    without_dips = remove_dips(data, ~band.zapped, emission) if band.repairs.dips else None
    return replace(band, data=data if without_dips is None else without_dips)


def _zap_diode(stack: CleanStack) -> CleanStack | None:
    """Zap the rows that hold a noise diode's square wave. Give None if there are none."""
    diode = np.zeros(stack.nsub, bool)
    diode[~stack.zapped] = find_diode(stack.data[~stack.zapped])
    if not diode.any():
        return None
    return replace(stack, zapped=stack.zapped | diode, repairs=replace(stack.repairs, diode=diode))


def _follow_drift(stack: CleanStack) -> CleanStack | None:
    """Move the rows so that a drifting pulse stays at one phase. Give None if it does not drift."""
    drift = find_drift(stack.data, np.flatnonzero(~stack.zapped))
    if drift is None:
        return None
    data = _shift_stack(stack, drift)
    return replace(stack, data=data, repairs=replace(stack.repairs, drift=drift))


def _shift_stack(stack: CleanStack, drift: Floats) -> Floats:
    """Give the stack's data with each row moved earlier by its `drift`, in turns.

    Bins pass between neighbouring rows only if those follow each other and share a baseline.
    """
    joins = rotations.mark_contiguous_rows(stack.scan.timing) & ~stack.zapped
    joins &= ~np.roll(stack.zapped, 1)
    if joins.any() and not has_one_baseline(stack.data, joins[1:]):
        joins[:] = False
    return shift_rows(stack.data, drift, joins)


def _remove_dips(stack: CleanStack) -> CleanStack | None:
    """Subtract the dips or wings that bright pulses leave in other bins. Give None if none do."""
    emission = resample_mask(stack.cleaning.emission.mask, stack.nbin)
    data = remove_dips(stack.data, ~stack.zapped, emission)
    if data is None:
        return None
    return replace(stack, data=data, repairs=replace(stack.repairs, dips=True))


def _remove_tick(stack: CleanStack) -> CleanStack | None:
    """Subtract a tick, which is a regular train of narrow spikes. Give None if there is none."""
    rotation = rotations.number_rotations(stack.scan.timing)
    tick = find_tick(stack.data, np.flatnonzero(~stack.zapped), rotation)
    if tick is None:
        return None
    data = stack.data.copy()
    data.flat[tick.samples] -= tick.heights
    repairs = replace(stack.repairs, tick_period=tick.period, tick_samples=tick.samples)
    return replace(stack, data=data, repairs=repairs)


def _remove_hum(stack: CleanStack) -> CleanStack | None:
    """Subtract a hum, which is a wave of steady frequency. Give None if there is none."""
    emission = resample_mask(stack.cleaning.emission.mask, stack.nbin)
    frequencies = find_hum(stack.data[~stack.zapped], emission)
    if not frequencies:
        return None
    data = remove_hum(stack.data, frequencies, emission)
    return replace(stack, data=data, repairs=replace(stack.repairs, hum=frequencies))


def warn_of_faults(stacks: Sequence[SummedStack]) -> Iterator[Notice]:
    """Warn of each fault of the telescope in these scans: where it is, and what was done."""
    for stack in stacks:
        yield from _warn_of_repairs(stack)
        yield from _warn_of_lost_stretches(stack)
    if dipped := [stack.name for stack in stacks if stack.repairs.dips]:
        yield Notice(
            "dips_removed",
            f"In {', '.join(dipped)}, bright pulses have a negative dip or broad wings beside "
            "them, which could be mistaken for RFI. psrnull fitted that shape and subtracted it "
            "from the bins outside the pulse.",
        )


def _warn_of_repairs(stack: SummedStack) -> Iterator[Notice]:
    """Warn of a drift that was followed in this scan, and of a tick or hum that was subtracted."""
    repairs = stack.repairs
    if repairs.drift is not None:
        extent = float(np.ptp(repairs.drift))
        turns = extent * (stack.scan.timing.row_turns or 1)
        moved = np.abs(repairs.drift) > _MOVED * extent
        yield Notice(
            "drift_followed",
            f"The pulse drifts in phase by {turns:.2f} turns in {name_pulses(stack, moved)}. "
            "Pulses that leave the on-pulse window would look like nulls, so psrnull moved each "
            "pulse back to the phase that it had at the start of the scan.",
            find_pulse_stretches(stack, moved),
        )
    if repairs.tick_period is not None:
        yield Notice(
            "tick",
            f"{stack.name} has RFI in the form of narrow spikes that repeat at "
            f"{_format_rate(1 / repairs.tick_period, stack)}. psrnull subtracted the spikes. It "
            f"also left out the {np.sum(stack.reasons == 'tick'):,} pulses that had a spike in "
            "their on-pulse window, where it could look like a burst.",
        )
    if repairs.hum:
        yield Notice(
            "hum",
            f"{stack.name} has RFI in the form of a steady wave at "
            f"{_format_rate(repairs.hum[0], stack)}. psrnull fitted the wave to the off-pulse "
            "bins of each rotation, and subtracted it.",
        )


def _warn_of_lost_stretches(stack: SummedStack) -> Iterator[Notice]:
    """Warn of the pulses of this scan that were left out for a noise diode, a dropout or a step."""
    if (diode := stack.reasons == "diode").any():
        yield Notice(
            "diode",
            f"A square wave, as from a noise diode, appears in {name_pulses(stack, diode)}. It "
            "could look like bursts, so those pulses were left out.",
            find_pulse_stretches(stack, diode),
        )
    if (dropout := stack.reasons == "dropout").any():
        yield Notice(
            "dropout",
            f"The receiver seems to have lost the signal in {name_pulses(stack, dropout)}, "
            "because the total power or the noise changes suddenly there. Those pulses would look "
            "like nulls, so they were left out as a receiver dropout.",
            find_pulse_stretches(stack, dropout),
        )
    if (step := stack.reasons == "step").any():
        yield Notice(
            "step",
            f"The baseline or the noise changes suddenly at {name_pulses(stack, step)}. Those "
            "pulses were left out.",
            find_pulse_stretches(stack, step),
        )


def _format_rate(cycles_per_turn: float, stack: CleanStack) -> str:
    """Format a frequency in Hz, or in cycles per row if a row is not a turn of known period."""
    period_s = float(np.median(stack.scan.timing.period_s))
    if np.isfinite(period_s) and stack.scan.timing.row_turns == 1:
        return f"{cycles_per_turn / period_s:.3g} Hz"
    return f"{cycles_per_turn:.3g} cycles per row"
