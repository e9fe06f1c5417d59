"""The pulse stack: an image of every pulse, zoomed to the phases at which the pulsar shines.

A long run is spread over several panels, side by side. If those do not suffice, each line of the
image is the mean of a group of consecutive pulses. Scans that were left out are not drawn, and each
of the others has its own grey scale, so that a bright scan does not hide a faint one.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from psrnull._common.arguments import make_value_error
from psrnull._common.arrays import Floats, Ints, find_stretches
from psrnull.prepare.lineup import LinedUp, make_lined_up_masks
from psrnull.presentation.figure_tables import PHASE, SNR, Tables, make_table, tabulate_windows
from psrnull.presentation.panels import label_phase, shade_windows
from psrnull.presentation.pulse_axis import PulseAxis
from psrnull.presentation.pulse_images import ZAPPED_COLOUR, choose_grey_scale, sum_in_lines
from psrnull.presentation.style import (
    BLUE,
    GREEN,
    ORANGE,
    SCAN_LABEL,
    choose_ticks_within,
    get_user_size,
    make_blank_figure,
)
from psrnull.presentation.zoom import (
    MOST_NUMBERED_SCANS,
    Zoom,
    average_in_groups,
    count_used_in_groups,
    divide_among_panels,
)
from psrnull.windows.definition import Masks, Windows

_WIDTH = 7.1  # of the figure, in inches
_HEIGHT = 8.2  # of the figure, in inches
_USUAL_LINES = 400  # in a panel, beyond which another panel is added
_MOST_LINES = 800  # in a panel, beyond which pulses are averaged
_MOST_PANELS = 4  # side by side; more would be too narrow to show the pulse's shape
_LEAST_PANEL_WIDTH = 2.0  # inches of the user's figure for each panel, with its share of the labels
# Bins are summed into columns, which lets faint pulses show above the noise. The on-pulse window
# keeps at least so many columns.
_COLUMNS_IN_WINDOW = 16
_STRIP_WIDTH = 0.12  # of the strip of null probabilities, as a share of the image's width
# The colour maps of the pulses and of the strip.
_SIGNAL_COLOURS = LinearSegmentedColormap.from_list("signal", ["white", "black"]).with_extremes(
    bad=ZAPPED_COLOUR
)
_NULL_COLOURS = LinearSegmentedColormap.from_list("null", ["white", ORANGE]).with_extremes(
    bad=ZAPPED_COLOUR
)


# A factor on the usual contrast, or the S/N that is white and the S/N that is black.
Contrast = float | tuple[float, float]


@dataclass(frozen=True)
class StackImage:
    """What the figure shows. The pulses themselves may be too many to hold.

    Attributes:
        axis: The pulses that are shown.
        per_panel: The pulses in each panel.
        group_size: The pulses that are averaged into each line of the image.
        first: The bin that the lined-up rows start at.
        phases: Of the bins of those rows, as shares of a row.
        row_turns: The share of a turn that a row covers, or None if that is not known.
        masks: The windows, on those bins.
        profile: The mean of the used pulses that are shown, in each of those bins.
        limits: The phases of the left and right edges of `signal`.
        signal: Of shape (line, column), in units of one pulse's noise; NaN without a used pulse.
        p_null: Of shape (line, 1): the mean probability of a null.
        has_strip: Whether any pulse of the result may be a null.
    """

    axis: PulseAxis
    per_panel: int
    group_size: int
    first: int
    phases: Floats
    row_turns: float | None
    masks: Masks
    profile: Floats
    limits: Floats
    signal: Floats
    p_null: Floats
    has_strip: bool


def read_contrast(given: Any) -> Contrast:
    """Check the user's argument `contrast`. None gives the usual contrast.

    Raises:
        InputError: Unless it is a positive number, or a pair of rising numbers.
    """
    if given is None:
        return 1.0
    with suppress(TypeError, ValueError):
        values = np.asarray_chkfinite(given, float)
        if values.shape == () and values > 0:
            return float(values)
        if values.shape == (2,) and values[0] < values[1]:
            return float(values[0]), float(values[1])
    raise make_value_error(
        "contrast",
        given,
        "Give a factor above 0, such as 3 to darken faint pulses. You can also give the two values "
        "of S/N that are drawn as white and as black, such as (-1, 10).",
    )


def make_stack_image(
    parts: Iterator[LinedUp],
    windows: Windows,
    pulses: Table,
    zoom: Zoom,
    row_turns: float | None = 1,
) -> StackImage:
    """Average the pulses in consecutive groups, and sum their bins into the image's columns.

    Args:
        parts: The pulses' profiles, in consecutive pieces that together have a row for each row
            of `pulses`. They are read once.
        windows: The windows to mark.
        pulses: The table pulses.ecsv.
        zoom: The pulses and phases to show.
        row_turns: The share of a turn that a row covers, or None if that is not known.
    """
    axis = PulseAxis.from_table(pulses, zoom)
    most_panels = _MOST_PANELS
    if size := get_user_size():
        most_panels = int(np.clip(size[0] // _LEAST_PANEL_WIDTH, 1, _MOST_PANELS))
    _, per_panel, group_size = divide_among_panels(
        len(axis), usual_points=_USUAL_LINES, most_points=_MOST_LINES, most_panels=most_panels
    )
    all_p_null = np.ma.filled(pulses["p_null"], np.nan)
    p_null = all_p_null[axis.numbers]
    used = np.isfinite(p_null)

    first_part = next(parts)
    first, phases = first_part.first, first_part.phases
    masks = make_lined_up_masks(first_part, windows)
    bins = _group_into_columns(zoom.select_bins(masks.on, first), int(masks.on.sum()))
    lines = np.arange(len(axis)) // group_size
    sums = sum_in_lines(chain([first_part], parts), axis.numbers, lines)
    columns = sums[:, bins % phases.size].sum(axis=2) / bins.shape[1] ** 0.5
    return StackImage(
        axis=axis,
        per_panel=per_panel,
        group_size=group_size,
        first=first,
        phases=phases,
        row_turns=row_turns,
        masks=masks,
        profile=sums.sum(axis=0) / max(used.sum(), 1),
        limits=(first + np.array([bins[0, 0], bins[-1, -1] + 1])) / phases.size,
        signal=columns / count_used_in_groups(used, group_size),
        p_null=average_in_groups(p_null[:, None], used, group_size),
        has_strip=bool(np.nansum(all_p_null)),
    )


def _group_into_columns(bins: Ints, n_on_pulse: int) -> Ints:
    """Group the bins that are summed into each column of the image, as (column, bin)."""
    width = max(min(n_on_pulse, bins.size // 2) // _COLUMNS_IN_WINDOW, 1)
    return bins[: bins.size // width * width].reshape(-1, width)


def tabulate_stack(image: StackImage) -> Tables:
    """Give the numbers of the figure `stack`. Its grey scales are not applied to them."""
    edges = np.linspace(image.limits[0], image.limits[1], image.signal.shape[1] + 1)
    starts = slice(None, None, image.group_size)
    snr = "mean of its used pulses at each row of `columns`, over one pulse's noise there"
    return {
        "profile": make_table(
            phase=(image.phases, PHASE),
            mean=(image.profile, f"of the used pulses that are shown, {SNR}"),
            **tabulate_windows(image.masks),
        ),
        "image": make_table(
            number=(
                image.axis.numbers[starts],
                f"the first of a line's {image.group_size} pulse(s)",
            ),
            scan=(image.axis.scans[starts], "that pulse's scan, from 1"),
            p_null=(image.p_null[:, 0], "mean probability of a null"),
            snr=(image.signal, snr),
        ),
        "columns": make_table(phase=((edges[1:] + edges[:-1]) / 2, PHASE)),
    }


def draw_stack(image: StackImage, title: str, contrast: Contrast = 1.0) -> Figure:
    """Draw the mean profile, and under it the pulses beside their probability of being nulls."""
    axis, per_panel, group_size = image.axis, image.per_panel, image.group_size
    n_panels = -(-len(axis) // per_panel)  # rounded up
    figure = make_blank_figure(title, _WIDTH, _HEIGHT)
    place_panels = _place_panels_on_grid if get_user_size() else _place_panels_by_hand
    profile_panel, panels, bars = place_panels(figure, n_panels, image)
    _draw_mean_profile(profile_panel, image)

    limits = image.limits
    signal, scale, label = _scale_image(image, contrast)
    for index, axes in enumerate(panels):
        shown = axis.places[index * per_panel : (index + 1) * per_panel]
        lines = slice(index * per_panel // group_size, (index + 1) * per_panel // group_size)
        _draw_panel(axes, limits, shown, signal[lines], image.p_null[lines], scale)
        if not image.has_strip:
            axes.set_xlim(*limits)
        _mark_window(axes, image)
        _mark_scans(axes, axis, shown)
        bottom, top = shown.start - 0.5, shown.start + per_panel - 0.5
        axis.set_ticks(axes.yaxis, shown, most_steps=10)
        axes.set(ylim=(bottom, top), xticks=choose_ticks_within(limits, max(8 // n_panels, 3)))
        axes.tick_params(right=False, top=False, direction="out", labelsize=11 - 0.6 * n_panels)
    panels[0].set_ylabel("Pulse number")

    if group_size > 1:
        label += f", mean of {group_size} pulses"
    _draw_colour_bar(bars[0], ScalarMappable(scale, _SIGNAL_COLOURS), label)
    if image.has_strip:
        colours = ScalarMappable(Normalize(0, 1), _NULL_COLOURS)
        _draw_colour_bar(bars[1], colours, "Probability of a null")
    return figure


def _place_panels_by_hand(
    figure: Figure, n_panels: int, image: StackImage
) -> tuple[Axes, list[Axes], list[Axes]]:
    """Make the axes of the profile, the pulses and the colour bars, within fixed margins."""
    figure.subplots_adjust(right=1 - 0.95 / _WIDTH)
    grid = figure.add_gridspec(2, height_ratios=[1, 5.6], hspace=0.13)
    profile_panel = figure.add_subplot(grid[0])
    places = grid[1].subgridspec(1, n_panels, wspace=0.12 * n_panels)
    panels = [figure.add_subplot(places[index]) for index in range(n_panels)]
    box = grid[1].get_position(figure)
    figure.supxlabel(label_phase(image.row_turns), x=(box.x0 + box.x1) / 2, size="medium")
    # The bottom and the height of each bar, as shares of the height of the pulses.
    shares = [(0.4, 0.6), (0.0, 0.33)] if image.has_strip else [(0.4, 0.6)]
    bars = [
        figure.add_axes((box.x1 + 0.02, box.y0 + bottom * box.height, 0.02, height * box.height))
        for bottom, height in shares
    ]
    return profile_panel, panels, bars


def _place_panels_on_grid(
    figure: Figure, n_panels: int, image: StackImage
) -> tuple[Axes, list[Axes], list[Axes]]:
    """Make the same axes on one grid, for the layout engine of the user's figure."""
    widths = [*[1 / n_panels] * n_panels, 0.04]
    grid = figure.add_gridspec(3, n_panels + 1, height_ratios=[1, 3, 2], width_ratios=widths)
    profile_panel = figure.add_subplot(grid[0, :-1])
    label = label_phase(image.row_turns)
    panels = [figure.add_subplot(grid[1:, index], xlabel=label) for index in range(n_panels)]
    places = [grid[1, -1], grid[2, -1]] if image.has_strip else [grid[1:, -1]]
    return profile_panel, panels, [figure.add_subplot(place) for place in places]


def _scale_image(image: StackImage, contrast: Contrast) -> tuple[Floats, Normalize, str]:
    """Give the values to draw, their grey scale and its label.

    Several scans are each put on their own scale, of 0 to 1, unless the user has given the scale.
    """
    signal, scans = image.signal, image.axis.scans
    if isinstance(contrast, tuple):
        return signal, Normalize(*contrast), "S/N"

    def choose_scale(values: Floats) -> Normalize:
        scale = choose_grey_scale(values, noise=image.group_size**-0.5)
        assert scale.vmax
        scale.vmax /= contrast
        return scale

    if scans[0] == scans[-1]:
        return signal, choose_scale(signal), "S/N"
    scaled = np.empty_like(signal)
    scan_of_line = scans[:: image.group_size]
    for scan in np.unique(scan_of_line):
        lines = scan_of_line == scan
        scaled[lines] = np.ma.filled(choose_scale(signal[lines])(signal[lines]), np.nan)
    return scaled, Normalize(0, 1), "Brightness, on each scan's own scale"


def _draw_mean_profile(axes: Axes, image: StackImage) -> None:
    """Draw the mean of the pulses over the whole row, with the windows shaded."""
    phases = image.phases
    axes.plot(phases, image.profile, color="black", lw=0.9)
    axes.set(xlim=phases[[0, -1]], ylabel="Mean S/N")
    axes.legend(
        handles=shade_windows(axes, image.masks, phases),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        handlelength=0.8,
        handletextpad=0.4,
        borderaxespad=0.2,
        fontsize=9,
    )


def _draw_panel(
    axes: Axes, limits: Floats, rows: range, signal: Floats, p_null: Floats, scale: Normalize
) -> None:
    """Draw the pulses between the phases `limits`, and beside them a strip of their `p_null`."""
    left, right = limits
    strip_edge = right + _STRIP_WIDTH * (right - left)
    for values, start, stop, colours, norm in (
        (signal, left, right, _SIGNAL_COLOURS, scale),
        (p_null, right, strip_edge, _NULL_COLOURS, Normalize(0, 1)),
    ):
        extent = start, stop, rows.start - 0.5, rows.stop - 0.5
        axes.imshow(
            values,
            colours,
            norm,
            extent=extent,
            origin="lower",
            aspect="auto",
            interpolation="none",
        )
    axes.axvline(right, color="black", lw=0.5)
    axes.set_xlim(left, strip_edge)


def _mark_window(axes: Axes, image: StackImage) -> None:
    """Draw a blue line at each edge of the on-pulse window that lies within the image."""
    limits = image.limits
    edges = (image.first + np.ravel(find_stretches(image.masks.on))) / image.masks.on.size
    edges = limits[0] + (edges - limits[0]) % 1
    for edge in edges[edges < limits[1]]:
        axes.axvline(edge, color=BLUE, lw=0.6)


def _mark_scans(axes: Axes, axis: PulseAxis, places: range) -> None:
    """Draw a green line where a scan starts. The lines are numbered unless they are too many."""
    marks = axis.find_scan_marks(places)
    across = axes.get_yaxis_transform()
    numbered = np.unique(axis.scans).size <= MOST_NUMBERED_SCANS
    heights = [place - 0.5 for place, _ in marks]
    axes.hlines(heights, 0, 1, transform=across, color=GREEN, lw=1.2 if numbered else 0.4)
    if numbered:
        for place, scan in marks:
            axes.text(0.03, place, str(scan), transform=across, va="bottom", **SCAN_LABEL)


def _draw_colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> None:
    """Fill a narrow panel with a colour bar."""
    ticks = choose_ticks_within(np.array(colours.get_clim()), 4)
    # The asinh scale would label only the powers of ten.
    axes.figure.colorbar(colours, axes, label=label, ticks=ticks, format="{x:g}")
