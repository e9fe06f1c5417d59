"""The pulse stack: every pulse, zoomed to the phases that it lights."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from psrnull._common.arrays import Bools, Floats, Ints, stretches
from psrnull.prepare.lineup import LinedUp, masks_on
from psrnull.report.figures.profiles import shade_windows
from psrnull.report.figures.style import BLUE, GREEN, ORANGE, SCAN_LABEL, blank_figure
from psrnull.report.figures.zoom import NUMBERED_SCANS, Zoom, divide, grouped
from psrnull.studies.scans import scan_starts
from psrnull.windows.model import Masks, Windows

_WIDTH, _HEIGHT = 7.1, 8.2  # inches
_USUAL_ROWS, _MOST_ROWS, _MOST_PANELS = 400, 800, 6
_MARGIN = 0.4  # of the window's width, on either side
_BINS_IN_WINDOW = 16  # at least; wider bins let faint pulses show above the noise
_STRIP = 0.12  # of a panel's width
_ZAPPED = "#d9e8f5"
_SIGNAL = LinearSegmentedColormap.from_list("signal", ["white", "black"]).with_extremes(bad=_ZAPPED)
_NULL = LinearSegmentedColormap.from_list("null", ["white", ORANGE]).with_extremes(bad=_ZAPPED)


@dataclass(frozen=True)
class _Shown:
    lined_up: LinedUp
    masks: Masks  # on its bins
    pulses: Table
    zoom: Zoom


def pulse_stack(
    lined_up: LinedUp, windows: Windows, pulses: Table, zoom: Zoom, title: str
) -> Figure:
    found = _Shown(lined_up, masks_on(lined_up, windows), pulses, zoom)
    rows, bins = found.zoom.rows(len(found.pulses)), _bins(found)
    panels, length, group = divide(len(rows), _USUAL_ROWS, _MOST_ROWS, _MOST_PANELS)
    p_null = np.ma.filled(found.pulses["p_null"], np.nan)
    used, marked = np.isfinite(p_null), bool(np.nansum(p_null))

    figure = blank_figure(title, _WIDTH, _HEIGHT)
    figure.subplots_adjust(right=1 - 0.95 / _WIDTH)
    grid = figure.add_gridspec(2, height_ratios=[1, 5.6], hspace=0.13)
    nbin = found.masks.on.size
    limits = (found.lined_up.first + np.array([bins[0, 0], bins[-1, -1] + 1])) / nbin
    _profile(figure.add_subplot(grid[0]), found, rows, used)

    part = slice(rows.start, rows.stop)
    signal = (
        sum(found.lined_up.rows[part, offset] for offset in bins.T % nbin) / bins.shape[1] ** 0.5
    )
    signal, probability = (grouped(x, used[part], group) for x in (signal, p_null[part, None]))
    noise = group**-0.5
    lit = signal[np.isfinite(signal)]
    scale = Normalize(-noise, max(float(np.quantile(lit, 0.99)) if lit.size else 0, 4 * noise))
    starts = scan_starts(found.pulses["scan"])
    cells = grid[1].subgridspec(1, panels, wspace=0.1 * panels)
    for index in range(panels):
        shown = rows[index * length : (index + 1) * length]
        lines = slice(index * length // group, (index + 1) * length // group)
        axes = figure.add_subplot(cells[index])
        _panel(axes, limits, shown, signal[lines], probability[lines], scale)
        if not marked:
            axes.set_xlim(*limits)
        _mark_window(axes, found, limits)
        _mark_scans(axes, starts, shown)
        axes.set(ylim=(shown.start - 0.5, shown.start + length - 0.5))
        ticks = np.array(MaxNLocator(max(8 // panels, 2), steps=[1, 2, 5, 10]).tick_values(*limits))
        axes.set_xticks(ticks[(ticks >= limits[0]) & (ticks <= limits[1])])
        axes.locator_params("y", integer=True)
        axes.tick_params(right=False, top=False, direction="out", labelsize=11 - 0.6 * panels)
        if index == 0:
            axes.set_ylabel("Pulse number")
    box = grid[1].get_position(figure)
    figure.supxlabel("Pulse phase", x=(box.x0 + box.x1) / 2, size="medium")
    label = "S/N" if group == 1 else f"S/N, mean of {group} pulses"
    for mappable, bottom, height, name in (
        (ScalarMappable(scale, _SIGNAL), 0.4, 0.6, label),
        (ScalarMappable(Normalize(0, 1), _NULL), 0.0, 0.33, "Probability of a null"),
    )[: 1 + marked]:
        place = box.x1 + 0.02, box.y0 + bottom * box.height, 0.02, height * box.height
        figure.colorbar(mappable, figure.add_axes(place), label=name)
    return figure


def _bins(found: _Shown) -> Ints:
    """(column, bin): the bins that are summed into each column. They may run round the turn."""
    on, nbin = np.flatnonzero(found.masks.on), found.masks.on.size
    if phases := found.zoom.phases:
        count = max(round(((phases[1] - phases[0]) % 1 or 1) * nbin), 1)
        start = (round(phases[0] * nbin) - found.lined_up.first + count // 2) % nbin - count // 2
    else:
        margin = round(_MARGIN * on.size) + 1
        start = max(on[0] - margin, 0)
        count = min(on[-1] + 1 + margin, nbin) - start
    width = max(min(on.size, count // 2) // _BINS_IN_WINDOW, 1)
    return start + np.arange(count // width * width).reshape(-1, width)


def _profile(axes: Axes, found: _Shown, rows: range, used: Bools) -> None:
    part, phases = slice(rows.start, rows.stop), found.lined_up.phases
    mean = found.lined_up.rows[part].sum(axis=0) / max(used[part].sum(), 1)
    axes.plot(phases, mean, color="black", lw=0.9)
    axes.set(xlim=phases[[0, -1]], ylabel="Mean S/N")
    axes.legend(
        handles=shade_windows(axes, found.masks, phases),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        handlelength=0.8,
        handletextpad=0.4,
        borderaxespad=0.2,
        fontsize=9,
    )


def _panel(
    axes: Axes, limits: Floats, rows: range, signal: Floats, p_null: Floats, scale: Normalize
) -> None:
    """The pulses, and a strip beside them for their probability of being nulls."""
    left, right = limits
    edge = right + _STRIP * (right - left)
    for values, start, stop, colours, norm in (
        (signal, left, right, _SIGNAL, scale),
        (p_null, right, edge, _NULL, Normalize(0, 1)),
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
    axes.set_xlim(left, edge)


def _mark_window(axes: Axes, found: _Shown, limits: Floats) -> None:
    edges = (found.lined_up.first + np.ravel(stretches(found.masks.on))) / found.masks.on.size
    edges = limits[0] + (edges - limits[0]) % 1
    for edge in edges[edges < limits[1]]:
        axes.axvline(edge, color=BLUE, lw=0.6)


def _mark_scans(axes: Axes, starts: Ints, rows: range) -> None:
    if starts.size < 2:
        return
    inside = np.flatnonzero((starts >= rows.start) & (starts < rows.stop))
    across = axes.get_yaxis_transform()
    width = 1.2 if starts.size <= NUMBERED_SCANS else 0.4
    axes.hlines(starts[inside] - 0.5, 0, 1, transform=across, color=GREEN, lw=width)
    for index in inside if starts.size <= NUMBERED_SCANS else ():
        axes.text(0.03, starts[index], str(index + 1), transform=across, va="bottom", **SCAN_LABEL)
