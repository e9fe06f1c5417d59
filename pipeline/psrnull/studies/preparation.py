"""How were the data prepared? The windows, the baseline, and what was zapped."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from psrnull._common.arrays import Ints
from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.prepare.exclusion import FOUND_REASONS, REASONS, is_left_out
from psrnull.prepare.measurement import Measurement
from psrnull.presentation.captions import place_histogram
from psrnull.presentation.figure_tables import Tables, make_table
from psrnull.presentation.file_names import WINDOWS
from psrnull.presentation.fit_words import format_baseline_orders, list_baseline_orders
from psrnull.presentation.numbers import format_count
from psrnull.presentation.outline import Grid, Plot, Section, Text, join_sentences, make_section
from psrnull.presentation.pulse_images import ZAPPED_COLOUR
from psrnull.presentation.style import GREY, LEGEND_ABOVE, RED, make_figure
from psrnull.presentation.verdicts import Shows
from psrnull.windows.definition import format_ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MAP_CHANNELS = 500  # more channels than this are merged for the figure
_MOST_MAP_PULSES = 750  # more pulses than this are merged for the figure
# The codes of the figure's cells, where 0 is a cell that is used. The higher is the more severe.
ZAPPED = 1  # left out for any reason but the next two
INTERFERENCE = 2  # left out because psrnull found interference or a fault of the telescope
SCAN_LEFT_OUT = 3  # in a scan that was left out as a whole
_CHANNEL_REASONS = {"weights": "zapped in the file or by you", "interference": "interference"}


@dataclass(frozen=True)
class ChannelLoss:
    """What the used pulses lost of their channels, for one reason."""

    share: float  # of all their cells
    whole_channels: int  # the most that any one scan lost in all its pulses


@dataclass(frozen=True)
class ZapMap:
    """Which cells were left out, over all scans. A cell is one channel of one pulse.

    Attributes:
        codes: 0, `ZAPPED`, `INTERFERENCE` or `SCAN_LEFT_OUT`, of shape (pulse, channel). Both axes
            are resampled.
        pulses: The number of pulses before resampling.
        channels: The number of channels before resampling, or after it if the scans differ in that.
    """

    codes: Ints
    pulses: int
    channels: int

    @classmethod
    def from_measurement(cls, measurement: Measurement) -> ZapMap | None:
        """Map the zaps of all scans. Give None if under 1% is zapped and nothing was flagged."""
        channel_counts = {stack.scan.nchan for stack in measurement.stacks}
        map_channels = min(max(channel_counts), _MOST_MAP_CHANNELS)
        scan_maps = []
        for stack in measurement.stacks:
            codes: Ints = np.zeros(stack.scan.weights.shape, np.int8)
            codes[(stack.scan.weights == 0) | stack.zapped[:, None]] = ZAPPED
            faulty_pulses = np.isin(stack.reasons, FOUND_REASONS)
            codes[stack.cleaning.flagged | faulty_pulses[:, None]] = INTERFERENCE
            if is_left_out(stack):
                codes[:] = SCAN_LEFT_OUT
            scan_maps.append(_resample_codes(codes.T, map_channels).T)
        all_codes = np.concatenate(scan_maps)
        if not (all_codes == INTERFERENCE).any() and np.mean(all_codes > 0) < 0.01:
            return None
        n_pulses = len(all_codes)
        channels = channel_counts.pop() if len(channel_counts) == 1 else map_channels
        return cls(_resample_codes(all_codes, min(n_pulses, _MOST_MAP_PULSES)), n_pulses, channels)


def _resample_codes(codes: Ints, length: int) -> Ints:
    """Resample the first axis to `length`. Merged cells keep their highest code, so zaps show."""
    return np.maximum.reduceat(codes, np.arange(length) * len(codes) // length, axis=0)


def _make_section(measurement: Measurement, analysis: Analysis) -> Section:
    """Make the report's section on the windows, the baseline and what was left out."""
    windows = measurement.windows
    shows_model = analysis.allows(Shows.MODEL)
    origin = "chosen automatically" if measurement.automatic else "given as input"
    losses = _list_losses(measurement)

    sentences = _describe_sums(measurement, analysis.fit.details.weighted, shows_model)
    if not measurement.rfi:
        sentences.append("The search for RFI was switched off.")
    if not losses:
        sentences.append("Nothing was left out.")
    return make_section(
        "Windows and zaps",
        [
            f"The on-pulse window covers phases {format_ranges(windows.on_pulse)}, and the "
            f"off-pulse window covers phases {format_ranges(windows.off_pulse)}. The windows were "
            f"{origin}."
        ],
        Text(join_sentences(*sentences)),
        # Without a model, the histogram stands here, because advice on the windows refers to it.
        None if shows_model else place_histogram(analysis.fit),
        Grid("Left out, as missing data", ("What", "Why"), losses) if losses else None,
        Plot(
            "zaps",
            "The figure shows which pulses and channels were left out, with the scans one after "
            "another. The folder `masks` has the same information, as scripts for PSRCHIVE's "
            "psrsh.",
        ),
        files=(WINDOWS,),
    )


def _describe_sums(measurement: Measurement, weighted: bool, shows_model: bool) -> list[str]:
    """Say how the windows were summed, and how the baseline was removed.

    `weighted` tells whether the fit used intensities that are weighted by the profile, and
    `shows_model` whether the verdict lets the report speak of the fit.
    """
    sentences = []
    if weighted:
        sentences.append(
            "For the weighted sums, the baseline under each window is predicted from the other "
            "phases of the same pulse. This is the best linear prediction, given the covariance of "
            "the noise (a method called kriging)."
        )
    orders = format_baseline_orders(measurement)
    sentences.append(f"For the plain sums, the baseline is a polynomial of order {orders}.")
    if weighted and shows_model:
        sentences.append(
            "The headline comes from the weighted sums. The model of Kaplan et al. (2018), which "
            "is given for comparison, uses the plain sums."
        )
    if excluded := measurement.windows.exclude:
        sentences.append(
            f"Phases {format_ranges(excluded)} may contain emission, so they are not used to fit "
            "the baseline. The figures mark them “Excluded”."
        )
    return sentences


def _list_losses(measurement: Measurement) -> tuple[tuple[str, str], ...]:
    """List what was left out, as rows of (what, why): whole scans, then pulses, then cells."""
    stacks = measurement.stacks
    rows = [
        (f"{stack.name}, with {format_count(stack.nsub, 'pulse')}", REASONS[stack.reasons[0]])
        for stack in stacks
        if is_left_out(stack)
    ]

    pulse_counts: Counter[str] = Counter()
    for stack in stacks:
        if not is_left_out(stack):
            pulse_counts.update(stack.reasons[~stack.used].tolist())
    for reason, why in REASONS.items():
        if pulse_counts[reason]:
            rows.append((format_count(pulse_counts[reason], "pulse"), why))

    for why, loss in _measure_channel_losses(measurement).items():
        what = f"{loss.share:.2%} of the channels in the remaining pulses"
        if loss.whole_channels:
            what += (
                f", including up to {format_count(loss.whole_channels, 'whole channel')} per scan"
            )
        rows.append((what, _CHANNEL_REASONS[why]))
    return tuple(rows)


def _measure_channel_losses(measurement: Measurement) -> dict[str, ChannelLoss]:
    """Measure what the used pulses lost of their channels, for each of `_CHANNEL_REASONS`.

    A reason for which they lost nothing is left out.
    """
    stacks = measurement.stacks
    masks_by_reason = {
        "weights": [stack.scan.weights[~stack.zapped] == 0 for stack in stacks],
        "interference": [stack.cleaning.flagged[~stack.zapped] for stack in stacks],
    }
    losses = {}
    for reason, masks in masks_by_reason.items():
        if n_cells := sum(int(mask.sum()) for mask in masks):
            losses[reason] = ChannelLoss(
                share=n_cells / sum(mask.size for mask in masks),
                whole_channels=max(int(mask.all(axis=0).sum()) for mask in masks if mask.size),
            )
    return losses


def _describe_preparation(measurement: Measurement, analysis: Analysis) -> dict[str, Any]:
    """Give the field `preparation` of result.json, which has the numbers of the section."""
    windows = measurement.windows
    return {
        "automatic_windows": measurement.automatic,
        "on_pulse": windows.on_pulse,
        "off_pulse": windows.off_pulse,
        "exclude": windows.exclude,
        "baseline_orders": list_baseline_orders(measurement),
        "weighted": analysis.fit.details.weighted,
        "channels_left_out": _measure_channel_losses(measurement),
    }


def draw_zaps(zap_map: ZapMap, title: str) -> Figure:
    """Draw the cells that were left out, by pulse and channel, with interference in red."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    figure, axes = make_figure(title, height=3.2)
    axes.imshow(
        zap_map.codes.T,
        cmap=ListedColormap(["white", GREY, RED, ZAPPED_COLOUR]),
        vmin=0,
        vmax=SCAN_LEFT_OUT,
        extent=(-0.5, zap_map.pulses - 0.5, -0.5, zap_map.channels - 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    axes.set(xlabel="Pulse number", ylabel="Channel")
    axes.locator_params(integer=True, min_n_ticks=1)
    if zap_map.channels == 1:
        axes.set(yticks=[], ylabel="")
    kinds = {
        ZAPPED: (GREY, "Zapped, or partial"),
        INTERFERENCE: (RED, "Interference, or a fault"),
        SCAN_LEFT_OUT: (ZAPPED_COLOUR, "Scan left out"),
    }
    handles = [
        Patch(color=colour, label=label)
        for code, (colour, label) in kinds.items()
        if (zap_map.codes == code).any()
    ]
    axes.legend(handles=handles, ncols=2, **LEGEND_ABOVE)
    return figure


def tabulate_zaps(zap_map: ZapMap) -> Tables:
    """Give the map of the cells that were left out. Merged cells keep the highest code."""
    n_lines, n_columns = zap_map.codes.shape
    meaning = (
        f"at each row of `channels`: 0 is used, {ZAPPED} zapped, {INTERFERENCE} interference, "
        f"{SCAN_LEFT_OUT} in a scan that was left out"
    )
    pulses = np.arange(n_lines) * zap_map.pulses // n_lines
    channels = np.arange(n_columns) * zap_map.channels // n_columns
    return {
        "image": make_table(number=(pulses, "the first pulse here"), code=(zap_map.codes, meaning)),
        "channels": make_table(channel=(channels, "the first channel here")),
    }


STUDY = Study[Measurement](
    "preparation",
    run=lambda analysis: analysis.measurement,
    needs=Shows.DATA,
    section=_make_section,
    fields=[StudyField("preparation", _describe_preparation)],
    figures=[
        StudyFigure(
            "zaps",
            ZapMap,
            draw_zaps,
            select=lambda measurement, _: ZapMap.from_measurement(measurement),
            needs=Shows.DATA,
            from_profiles=True,
            tabulate=tabulate_zaps,
        )
    ],
)
