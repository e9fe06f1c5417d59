"""The mean profile, a single pulse, the stack and each row's intensity, under the windows."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from psrnull._common.arrays import Bools, Floats, stretches
from psrnull.editor import style
from psrnull.editor.edits import Kind, Rows
from psrnull.editor.layout import Geometry, add_axes
from psrnull.editor.marks import Marks
from psrnull.editor.pictures import Picture, Pictures, pixel_edges
from psrnull.editor.session import Session
from psrnull.editor.viewport import Look, Viewport
from psrnull.pulses.phase import arcs

_SHADES = LinearSegmentedColormap.from_list("stack", ["white", "#10161d"])
_STRIP_BANDS = 160
_TAB = 0.022  # of the stack's width: a solid mark at its edge


class Plots:
    def __init__(self, figure: Figure, layout: Geometry, session: Session) -> None:
        self._session = session
        pulses = session.rows is Rows.PULSES
        self.profile = add_axes(figure, layout.profile, xticks=[], yticks=[], ylabel="Mean")
        self.single = add_axes(figure, layout.single, xticks=[], yticks=[])
        self.stack = add_axes(figure, layout.stack, xlabel="Phase (turns)")
        self.strip = add_axes(figure, layout.strip, xticks=[], yticks=[])
        self.stack.set_ylabel(session.rows.value.title(), labelpad=2)
        self.strip.set_xlabel("On-pulse\nintensity" if pulses else "Scatter")
        self.stack.xaxis.set_major_formatter(lambda phase, _: _in_the_turn(phase))
        self.stack.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        self.stack.ticklabel_format(axis="y", useOffset=False, style="plain")

        self._image = _StackImage()
        self.stack.add_artist(self._image)
        self._waiting = _note(self.stack, 0.5, 0.5, "Reading the channels…", ha="center")
        self._missing = _bands(self.stack, "y", facecolor=style.MISSING, linewidth=0)
        self._lacks_neighbour = _RowMarks(self.stack, style.MISSING, 0.35)
        self._automatic = _RowMarks(self.stack, style.AUTOMATIC, 0.22)
        self._zapped = _RowMarks(self.stack, style.ALARM, 0.35)
        self._kept = _RowMarks(self.stack, style.GOOD, 0.0)
        self._nulls = _RowMarks(self.stack, style.NULL, 0.13, left=1 - _TAB)
        self._misfits = _RowMarks(self.stack, style.MISFIT, 0.25, left=1 - _TAB)
        (self._own,) = self.profile.plot([], [], color=style.FAINT, lw=0.9, drawstyle="steps-mid")
        (self._overall,) = self.profile.plot([], [], color=style.INK, lw=1.1, drawstyle="steps-mid")
        exclude = style.COLOURS[Kind.EXCLUDE]
        self._added = _bands(self.profile, "x", facecolor="none", edgecolor=exclude, ls=":")
        self._spans = {
            (axes, kind): _bands(axes, "x", facecolor=to_rgba(colour, alpha), ec=colour, lw=1.2)
            for kind, colour in reversed(style.COLOURS.items())
            for axes, alpha in ((self.profile, 0.2), (self.stack, 0.0))
        }
        (self._row,) = self.single.plot([], [], color=style.INK, lw=0.7, drawstyle="steps-mid")
        backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        self._row_name = _note(self.single, 0.99, 0.94, "", ha="right", va="top", bbox=backing)
        self._look = _note(self.stack, 0.96, 0.02, "", ha="right", va="bottom", bbox=backing)
        colour = style.COLOURS[Kind.ON] if pulses else style.MUTED
        self.intensity = PolyCollection([], color=colour, linewidth=0)
        self.strip.add_collection(self.intensity, autolim=False)

        def spans(axes: Axes) -> list[Artist]:
            return [span for (place, _), span in self._spans.items() if place is axes]

        self.on_profile = [self._added, *spans(self.profile)]
        self.on_single = [self._row, self._row_name]
        self.on_stack = [self._zapped, self._kept, self._nulls, self._misfits, *spans(self.stack)]

    def show_picture(self, picture: Picture | None, viewport: Viewport, look: Look) -> None:
        """Set what stays put while a window is dragged."""
        marks = self._session.marks
        self._image.show(picture, viewport, look)
        self._look.set_text(look.in_words(self._session.rows.value))
        self._waiting.set_visible(picture is None)
        rows = np.subtract(viewport.rows, 0.5)
        self.stack.set(xlim=viewport.phases, ylim=rows)
        self.strip.set(ylim=rows)
        self._missing.set_verts(_rows(marks.missing, -1, 2))
        self._lacks_neighbour.show(marks.lacks_neighbour)
        self._automatic.show(marks.automatic)

    def show_profiles(self, pictures: Pictures, viewport: Viewport) -> None:
        own, overall = pictures.profile(self._session.scan), pictures.overall_profile()
        lowest = 0.0
        for line, profile in ((self._own, own), (self._overall, overall)):
            profile = profile / (np.abs(profile).max() or 1.0)
            _trace(line, profile, viewport)
            lowest = min(lowest, profile.min())
        self.profile.set(xlim=viewport.phases, ylim=(lowest - 0.06, 1.1))

    def show_row(
        self, picture: Picture | None, row: int | None, viewport: Viewport, bins: int
    ) -> None:
        session = self._session
        noun = session.rows.value
        if picture is None or row is None:
            self._row.set_data([], [])
            style.write(self._row_name, f"the {noun} at the pointer")
            return
        values = picture.row(row, bins)
        _trace(self._row, values, viewport)
        # One scale for all faint rows, so that a null looks like noise and no more.
        low, high = min(values.min(), -4), max(values.max(), 8)
        self.single.set(xlim=viewport.phases, ylim=(1.05 * low, 1.05 * high))
        facts = [f"{noun} {row}", session.marks.describe(row)]
        if session.rows is Rows.CHANNELS:
            if (mhz := session.stack.scan.frequencies_mhz[0, row]) > 0:
                facts.insert(1, f"{mhz:.6g} MHz")
        elif (misfits := session.misfits.rows.get(session.scan)) is not None and misfits[row]:
            facts.append("fits no state")
        elif (fitted := session.fitted) and not fitted.obstacle:
            p_null = fitted.p_null[session.scan][row]
            facts.append(f"P(null) {p_null:.2f}" if np.isfinite(p_null) else "")
        style.write(self._row_name, " · ".join(filter(None, facts)))

    def show_windows(self, viewport: Viewport) -> None:
        session = self._session
        nbin, choice = session.stack.nbin, session.preview.choice
        for (_, kind), span in self._spans.items():
            span.set_verts(_columns(kind.mask(session.windows, nbin), viewport))
        added = np.zeros(nbin, bool)
        if choice and session.preview.windows == session.windows:
            added = choice.windows.masks(nbin).exclude & ~session.windows.masks(nbin).emission
        self._added.set_verts(_columns(added, viewport))

    def show_marks(self, marks: Marks, nulls: Bools, misfits: Bools) -> None:
        self._zapped.show(marks.zapped)
        self._kept.show(marks.kept)
        self._nulls.show(nulls)
        self._misfits.show(misfits)

    def show_intensities(self, on: Floats | None, viewport: Viewport) -> None:
        """Draw the extremes of each band of rows, so that a single odd one stays in sight."""
        if on is None:
            self.intensity.set_verts([])
            return
        first, last = viewport.rows
        bands = last - first if last - first <= 2 * _STRIP_BANDS else _STRIP_BANDS
        edges = pixel_edges(first, last, bands)
        on = np.nan_to_num(on[:last])
        low = np.minimum(np.minimum.reduceat(on, edges[:-1]), 0).repeat(2)
        high = np.maximum(np.maximum.reduceat(on, edges[:-1]), 0).repeat(2)
        rows = edges.repeat(2)[1:-1] - 0.5
        self.intensity.set_verts([np.c_[np.r_[low, high[::-1]], np.r_[rows, rows[::-1]]]])
        # An extreme row runs off the side, and leaves the others their room.
        least, most = (-3, 5) if self._session.rows is Rows.PULSES else (0, 0)
        usual = max(2 * np.quantile(high, 0.9), most)
        left, right = max(min(low.min(), least), -usual / 2), min(max(high.max(), most), 2 * usual)
        self.strip.set_xlim(1.05 * left, 1.05 * right or 1)


class _StackImage(Artist):
    """The stack at the screen's own resolution; `imshow` would resample all of it each time."""

    def show(self, picture: Picture | None, viewport: Viewport, look: Look) -> None:
        self._picture, self._viewport, self._look = picture, viewport, look
        self._latest: dict[tuple[int, int], Any] = {}

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        if self._picture is None:
            return
        left, bottom, width, height = (round(value) for value in self.axes.bbox.bounds)
        size = max(width, 1), max(height, 1)
        if size not in self._latest:
            shades = self._picture.shades(self._viewport, self._look, *size)
            self._latest = {size: _SHADES(shades, bytes=True)}
        context = renderer.new_gc()
        renderer.draw_image(context, left, bottom, self._latest[size])
        context.restore()


class _RowMarks(Artist):
    """A tint across some rows, and a tab at their end that shows even if they are under a pixel."""

    def __init__(self, axes: Axes, colour: str, alpha: float, left: float = 0.0) -> None:
        super().__init__()
        self._left = left
        self._tint = PolyCollection([], facecolor=to_rgba(colour, alpha), linewidth=0, snap=False)
        self._tabs = PolyCollection([], color=colour, linewidth=0.4, snap=False)
        for part in (self._tint, self._tabs):
            part.set(transform=axes.get_yaxis_transform(), clip_box=axes.bbox, figure=axes.figure)
        self._rows = np.zeros(0, bool)
        axes.add_artist(self)

    def show(self, rows: Bools) -> None:
        if not np.array_equal(rows, self._rows):
            self._rows, self.stale = rows, True
            self._tint.set_verts(_rows(rows, -1, 2))
            self._tabs.set_verts(_rows(rows, self._left, self._left + _TAB))

    def draw(self, renderer: Any) -> None:
        if self._rows.any():
            self._tint.draw(renderer)
            self._tabs.draw(renderer)


def _in_the_turn(phase: float) -> str:
    phase = round(phase, 6)
    return f"{phase if phase == 1 else phase % 1:.6g}"


def _note(axes: Axes, x: float, y: float, words: str, **properties: Any) -> Any:
    return axes.text(x, y, words, color=style.MUTED, transform=axes.transAxes, **properties)


def _trace(line: Line2D, profile: Floats, viewport: Viewport) -> None:
    left, right = np.multiply(viewport.phases, profile.size).astype(int)
    bins = np.arange(left - 2, right + 2)
    line.set_data((bins + 0.5) / profile.size, profile[bins % profile.size])


def _bands(axes: Axes, along: str, **properties: Any) -> PolyCollection:
    """Rectangles that are placed along one axis, and span the other."""
    transform = axes.get_xaxis_transform() if along == "x" else axes.get_yaxis_transform()
    bands = PolyCollection([], transform=transform, **properties)
    axes.add_collection(bands, autolim=False)
    return bands


def _columns(bins: Bools, viewport: Viewport) -> list[list[tuple[float, float]]]:
    left, right = viewport.phases
    ranges = np.reshape(arcs(bins), (-1, 2)) / bins.size + left // 1
    copies = np.vstack([ranges - 1, ranges, ranges + 1])
    copies = copies[(copies[:, 1] >= left) & (copies[:, 0] <= right)]
    return [[(a, -1), (a, 2), (b, 2), (b, -1)] for a, b in copies]


def _rows(rows: Bools, left: float, right: float) -> list[list[tuple[float, float]]]:
    edges = ((a - 0.5, b - 0.5) for a, b in stretches(rows))
    return [[(left, a), (right, a), (right, b), (left, b)] for a, b in edges]
