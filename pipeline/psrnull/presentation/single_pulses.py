"""The figure `pulse`: the profiles of a few single pulses, one above another."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from psrnull._common.arrays import Bools, Floats, Ints, find_stretches
from psrnull.errors import InputError
from psrnull.prepare.lineup import LinedUp, make_lined_up_masks
from psrnull.presentation.figure_tables import PHASE, SNR, Tables, make_table
from psrnull.presentation.panels import label_phase
from psrnull.presentation.style import (
    BLUE,
    GREY,
    LEGEND_ABOVE,
    ORANGE,
    choose_ticks_within,
    make_figure,
)
from psrnull.presentation.zoom import Zoom
from psrnull.windows.definition import Windows

_MOST_PULSES = 100  # more curves than this cannot be told apart, and the stack shows them better
_MOST_TICKS = 12  # pulses whose numbers the axis gives
_LEAST_STEP = 6.0  # between two pulses' baselines, in noise σ, so that two nulls do not touch


@dataclass(frozen=True)
class SinglePulses:
    """Some consecutive pulses, at the phases to show.

    Attributes:
        numbers: Each pulse's row in pulses.ecsv.
        p_null: Its probability of being a null; NaN if it was left out.
        phases: The centres of the bins, as shares of a row.
        on_pulse: Which of those bins are in the on-pulse window.
        profiles: Of shape (pulse, bin), in units of the scan's noise per bin; NaN without data.
        nbin: The number of bins in a whole row.
        row_turns: The share of a turn that a row covers, or None if that is not known.
    """

    numbers: Ints
    p_null: Floats
    phases: Floats
    on_pulse: Bools
    profiles: Floats
    nbin: int
    row_turns: float | None


def select_pulses(zoom: Zoom, count: int) -> range:
    """Select the pulses to draw, from a pulse table of `count` rows.

    Raises:
        InputError: If the zoom names none, or too many.
    """
    if zoom.pulses is None:
        raise InputError(
            "The figure 'pulse' needs to know which pulses to show.",
            "Give the first and the last pulse, as in `pulses=(41, 43)`.",
        )
    rows = zoom.select_rows(count)
    if len(rows) > _MOST_PULSES:
        raise InputError(
            f"The figure 'pulse' cannot show {len(rows)} pulses.",
            f"Give at most {_MOST_PULSES}, or draw the figure 'stack'.",
        )
    return rows


def read_single_pulses(
    parts: Iterator[LinedUp],
    windows: Windows,
    pulses: Table,
    rows: range,
    zoom: Zoom,
    row_turns: float | None,
) -> SinglePulses:
    """Read the pulses in `rows`, and no part that comes after them.

    Args:
        parts: The profiles of all pulses, in consecutive pieces, with those that were left out.
        windows: The windows, which decide the phases unless the zoom does.
        pulses: The table pulses.ecsv.
        rows: What `select_pulses` gave.
        zoom: The phases to show.
        row_turns: The share of a turn that a row covers, or None if that is not known.
    """
    first_part = next(parts)
    on_pulse = make_lined_up_masks(first_part, windows).on
    bins = zoom.select_bins(on_pulse, first_part.first)
    nbin = on_pulse.size
    numbers = np.array(rows)
    blocks, offset = [], 0
    for part in chain([first_part], parts):
        end = offset + len(part.rows)
        blocks.append(part.rows[numbers[(numbers >= offset) & (numbers < end)] - offset])
        offset = end
        if offset >= rows.stop:
            break
    profiles = np.concatenate(blocks)
    profiles[~profiles.any(axis=1)] = np.nan
    p_null = np.ma.filled(pulses["p_null"], np.nan)[numbers]
    phases = (first_part.first + bins + 0.5) / nbin
    return SinglePulses(
        numbers, p_null, phases, on_pulse[bins % nbin], profiles[:, bins % nbin], nbin, row_turns
    )


def draw_single_pulses(pulses: SinglePulses, title: str) -> Figure:
    """Draw the pulses on one scale, each at the height of its number. A lone one is in S/N."""
    count = pulses.numbers.size
    figure, axes = make_figure(title, height=min(2.6 + 0.4 * count, 8.2))
    if count == 1:
        curves = pulses.profiles
        axes.set_ylabel(f"S/N per bin, pulse {pulses.numbers[0]}")
    else:
        step = float(f"{np.nanmax(pulses.profiles, initial=_LEAST_STEP):.2g}")
        curves = pulses.numbers[:, None] + pulses.profiles / step
        axes.set_ylabel(f"Pulse number (a step is S/N {step:g})")
        axes.set_ylim(pulses.numbers[0] - 0.6, pulses.numbers[-1] + 1.1)
        ticks = choose_ticks_within(
            pulses.numbers[[0, -1]].astype(float), min(count - 1, _MOST_TICKS)
        )
        axes.set_yticks(ticks, [f"{tick:.0f}" for tick in ticks])

    half_bin = 0.5 / pulses.nbin
    for index, (start, stop) in enumerate(find_stretches(pulses.on_pulse)):
        edges = pulses.phases[start] - half_bin, pulses.phases[stop - 1] + half_bin
        axes.axvspan(*edges, color=BLUE, alpha=0.12, lw=0, label="" if index else "On-pulse")
    for chosen, colour, label in (
        (pulses.p_null <= 0.5, "black", "Pulse"),
        (pulses.p_null > 0.5, ORANGE, "Null"),
        (np.isnan(pulses.p_null), GREY, "Left out"),
    ):
        if chosen.any():
            lines = axes.plot(pulses.phases, curves[chosen].T, color=colour, lw=0.8)
            lines[0].set_label(label)
    limits = pulses.phases[0] - half_bin, pulses.phases[-1] + half_bin
    axes.set(xlim=limits, xlabel=label_phase(pulses.row_turns))
    axes.legend(ncols=4, columnspacing=1, handlelength=1.2, **LEGEND_ABOVE)
    return figure


def tabulate_single_pulses(pulses: SinglePulses) -> Tables:
    """Give the numbers of the figure `pulse`."""
    return {
        "pulses": make_table(
            number=(pulses.numbers, "the pulse's row in pulses.ecsv"),
            p_null=(pulses.p_null, "probability of a null; NaN if the pulse was left out"),
            profile=(pulses.profiles, f"at each row of `bins`, {SNR}"),
        ),
        "bins": make_table(
            phase=(pulses.phases, PHASE),
            on_pulse=(pulses.on_pulse, "whether the bin is in the on-pulse window"),
        ),
    }
