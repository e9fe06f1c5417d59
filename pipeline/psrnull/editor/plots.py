"""Draw the mean profile, a single row, the stack and each row's intensity, under the windows.

A row is a pulse, or in the frequency view a channel.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from psrnull._common.arrays import Bools, Floats, find_stretches
from psrnull.editor import style
from psrnull.editor.edits import RowKind, WindowKind
from psrnull.editor.layout import Layout, add_axes
from psrnull.editor.marks import Marks
from psrnull.editor.pictures import Picture, PictureMaker, find_pixel_edges
from psrnull.editor.session import Session
from psrnull.editor.viewport import ImageSettings, Viewport
from psrnull.pulses.phase import find_arcs

Corners = list[tuple[float, float]]  # the (x, y) of each corner of a rectangle

_COLOUR_MAP = LinearSegmentedColormap.from_list("stack", ["white", "#10161d"])
_STRIP_GROUPS = 160  # into which the strip gathers its rows, if over twice as many are in view
_TAB_WIDTH = 0.022  # of the solid mark at the end of a row, as a share of the stack's width


class Plots:
    """The editor's four plots of one scan.

    Attributes:
        profile: The axes of the mean profile.
        single: The axes of the single row at the pointer.
        stack: The axes of the image of all rows.
        strip: The axes beside the stack, of each pulse's intensity or each channel's scatter.
        strip_shape: The filled curve in the strip.
        profile_artists, single_artists, stack_artists: What can be repainted in each of those
            plots without drawing its axes again.
    """

    def __init__(self, figure: Figure, layout: Layout, session: Session) -> None:
        self._session = session
        self._add_axes(figure, layout)
        self._add_image_and_marks()
        self._add_profiles_and_windows()

        (self._row_line,) = self.single.plot([], [], color=style.INK, lw=0.7, drawstyle="steps-mid")
        backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        self._row_note = _add_note(self.single, 0.99, 0.94, "", ha="right", va="top", bbox=backing)
        self._settings_note = _add_note(
            self.stack, 0.96, 0.02, "", ha="right", va="bottom", bbox=backing
        )
        shows_pulses = session.row_kind is RowKind.PULSES
        colour = style.WINDOW_COLOURS[WindowKind.ON] if shows_pulses else style.MUTED
        self.strip_shape = PolyCollection([], color=colour, linewidth=0)
        self.strip.add_collection(self.strip_shape, autolim=False)

        self.profile_artists = [self._automatic_exclusions, *self._list_window_bands(self.profile)]
        self.single_artists = [self._row_line, self._row_note]
        marks = [self._nulls, self._misfits, self._zapped, self._kept]  # the user's are on top
        self.stack_artists = [*marks, *self._list_window_bands(self.stack)]

    def show_picture(
        self, picture: Picture | None, viewport: Viewport, settings: ImageSettings
    ) -> None:
        """Set the stack's image, its limits, and the marks that stay put during a drag.

        Those mark the rows that are missing, lack a neighbour, or are zapped as interference.
        Without a `picture`, a note says that the channels are being read.
        """
        marks = self._session.marks
        self._image.set_picture(picture, viewport, settings)
        self._settings_note.set_text(settings.describe(self._session.row_kind.value))
        self._waiting_note.set_visible(picture is None)
        row_limits = np.subtract(viewport.rows, 0.5)
        self.stack.set(xlim=viewport.phases, ylim=row_limits)
        self.strip.set(ylim=row_limits)
        self._missing.set_verts(_outline_rows(marks.missing, left=-1, right=2))
        self._lacks_neighbour.set_rows(marks.lacks_neighbour)
        self._automatic.set_rows(marks.automatic)

    def show_profiles(self, pictures: PictureMaker, viewport: Viewport) -> None:
        """Plot the mean profile of this scan and that of all scans, each scaled to a peak of 1."""
        this_scan = pictures.compute_scan_profile(self._session.scan_index)
        all_scans = pictures.compute_overall_profile()
        lowest = 0.0
        for line, profile in ((self._scan_line, this_scan), (self._overall_line, all_scans)):
            profile = profile / (np.abs(profile).max() or 1.0)
            _trace_profile(line, profile, viewport)
            lowest = min(lowest, profile.min())
        self.profile.set(xlim=viewport.phases, ylim=(lowest - 0.06, 1.1))

    def show_row(
        self, picture: Picture | None, row: int | None, viewport: Viewport, bins: int
    ) -> None:
        """Plot one pulse or channel by itself, averaged over groups of `bins`, and name its state.

        Without a picture or a row, the plot only says what it is for.
        """
        if picture is None or row is None:
            self._row_line.set_data([], [])
            noun = self._session.row_kind.value
            style.update_label(self._row_note, f"the {noun} at the pointer")
            return
        values = picture.compute_row_profile(row, bins)
        _trace_profile(self._row_line, values, viewport)
        # One scale for all faint rows, so that a null looks like noise and no more.
        low, high = min(values.min(), -4), max(values.max(), 8)
        self.single.set(xlim=viewport.phases, ylim=(1.05 * low, 1.05 * high))
        style.update_label(self._row_note, _describe_row(self._session, row))

    def show_windows(self, viewport: Viewport) -> None:
        """Draw the windows over the profile and the stack.

        Dotted lines on the profile show any further ranges that a run would exclude by itself.
        """
        session = self._session
        nbin, choice = session.stack.nbin, session.preview.choice
        for (_, kind), bands in self._window_bands.items():
            bands.set_verts(_outline_bins(kind.make_mask(session.windows, nbin), viewport))
        added = np.zeros(nbin, bool)
        if choice and session.preview.windows == session.windows:
            added = (
                choice.windows.make_masks(nbin).exclude & ~session.windows.make_masks(nbin).emission
            )
        self._automatic_exclusions.set_verts(_outline_bins(added, viewport))

    def show_marks(self, marks: Marks, nulls: Bools, misfits: Bools) -> None:
        """Mark the rows that the user zapped or kept, the nulls, and those that fit no state."""
        self._zapped.set_rows(marks.zapped)
        self._kept.set_rows(marks.kept)
        self._nulls.set_rows(nulls)
        self._misfits.set_rows(misfits)

    def show_strip(self, values: Floats | None, viewport: Viewport) -> None:
        """Plot a value for each row in the strip beside the stack; None leaves the strip empty.

        Where many rows are in view, each group of them is drawn by its lowest and highest values,
        so that a single odd row stays in sight.
        """
        if values is None:
            self.strip_shape.set_verts([])
            return
        first, stop = viewport.rows
        groups = stop - first if stop - first <= 2 * _STRIP_GROUPS else _STRIP_GROUPS
        edges = find_pixel_edges(first, stop, groups)
        values = np.nan_to_num(values[:stop])
        # Each group gives two corners on either side. The outline goes up the left side, and down
        # the right.
        low = np.minimum(np.minimum.reduceat(values, edges[:-1]), 0).repeat(2)
        high = np.maximum(np.maximum.reduceat(values, edges[:-1]), 0).repeat(2)
        rows = edges.repeat(2)[1:-1] - 0.5
        outline = np.c_[np.r_[low, high[::-1]], np.r_[rows, rows[::-1]]]
        self.strip_shape.set_verts([outline])

        # An extreme row runs off the side, and leaves the others their room.
        least, most = (-3, 5) if self._session.row_kind is RowKind.PULSES else (0, 0)
        usual = max(2 * np.quantile(high, 0.9), most)
        left = max(min(low.min(), least), -usual / 2)
        right = min(max(high.max(), most), 2 * usual)
        self.strip.set_xlim(1.05 * left, 1.05 * right if right else 1)

    def _add_axes(self, figure: Figure, layout: Layout) -> None:
        """Add the axes of the four plots, with their labels and ticks."""
        row_kind = self._session.row_kind
        self.profile = add_axes(figure, layout.profile, xticks=[], yticks=[], ylabel="Mean")
        self.single = add_axes(figure, layout.single, xticks=[], yticks=[])
        self.stack = add_axes(figure, layout.stack, xlabel="Phase (turns)")
        self.strip = add_axes(figure, layout.strip, xticks=[], yticks=[])
        self.stack.set_ylabel(row_kind.value.title(), labelpad=2)
        self.strip.set_xlabel("On-pulse\nintensity" if row_kind is RowKind.PULSES else "Scatter")
        self.stack.xaxis.set_major_formatter(lambda phase, _: _format_phase(phase))
        self.stack.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        self.stack.ticklabel_format(axis="y", useOffset=False, style="plain")

    def _add_image_and_marks(self) -> None:
        """Add the stack's image, and the coloured marks of its rows, all still empty."""
        stack = self.stack
        self._image = _StackImage()
        stack.add_artist(self._image)
        self._waiting_note = _add_note(stack, 0.5, 0.5, "Reading the channels…", ha="center")
        self._missing = _add_bands(stack, "y", facecolor=style.MISSING, linewidth=0)
        self._lacks_neighbour = _RowMarks(stack, style.MISSING, alpha=0.35)
        self._automatic = _RowMarks(stack, style.AUTOMATIC, alpha=0.22)
        self._zapped = _RowMarks(stack, style.ALARM, alpha=0.35)
        self._kept = _RowMarks(stack, style.GOOD, alpha=0.0)
        self._nulls = _RowMarks(stack, style.NULL, alpha=0.13, tab_left=1 - _TAB_WIDTH)
        self._misfits = _RowMarks(stack, style.MISFIT, alpha=0.25, tab_left=1 - _TAB_WIDTH)

    def _add_profiles_and_windows(self) -> None:
        """Add the lines of the mean profiles, and the bands of the windows, all still empty."""
        profile = self.profile
        (self._scan_line,) = profile.plot([], [], color=style.FAINT, lw=0.9, drawstyle="steps-mid")
        (self._overall_line,) = profile.plot([], [], color=style.INK, lw=1.1, drawstyle="steps-mid")
        exclude_colour = style.WINDOW_COLOURS[WindowKind.EXCLUDE]
        self._automatic_exclusions = _add_bands(
            profile, "x", facecolor="none", edgecolor=exclude_colour, ls=":"
        )
        self._window_bands = {
            (axes, kind): _add_bands(axes, "x", facecolor=to_rgba(colour, alpha), ec=colour, lw=1.2)
            for kind, colour in reversed(style.WINDOW_COLOURS.items())
            for axes, alpha in ((profile, 0.2), (self.stack, 0.0))
        }

    def _list_window_bands(self, axes: Axes) -> list[Artist]:
        """List the artists that draw the three windows in one plot."""
        return [bands for (owner, _), bands in self._window_bands.items() if owner is axes]


class _StackImage(Artist):
    """The stack's image, at the screen's resolution. `imshow` would resample it all each time."""

    def set_picture(
        self, picture: Picture | None, viewport: Viewport, settings: ImageSettings
    ) -> None:
        """Choose what the next `draw` shows, and forget the pixels of the last."""
        self._picture = picture
        self._viewport = viewport
        self._settings = settings
        self._pixels_by_size: dict[tuple[int, int], Any] = {}  # holds only the latest size

    def draw(self, renderer: Any) -> None:
        """Fill the axes with the picture. Its pixels are computed anew if their size changed."""
        assert self.axes is not None
        if self._picture is None:
            return
        left, bottom, width, height = (round(value) for value in self.axes.bbox.bounds)
        size = max(width, 1), max(height, 1)
        if size not in self._pixels_by_size:
            shades = self._picture.compute_shades(self._viewport, self._settings, *size)
            self._pixels_by_size = {size: _COLOUR_MAP(shades, bytes=True)}
        context = renderer.new_gc()
        renderer.draw_image(context, left, bottom, self._pixels_by_size[size])
        context.restore()


class _RowMarks(Artist):
    """A tint across some rows, and a solid tab that shows even if they are thinner than a pixel.

    `alpha` is the opacity of the tint. `tab_left` is where the tab starts, as a share of the width.
    """

    def __init__(self, axes: Axes, colour: str, alpha: float, tab_left: float = 0.0) -> None:
        super().__init__()
        self._tab_left = tab_left
        self._tint = PolyCollection([], facecolor=to_rgba(colour, alpha), linewidth=0, snap=False)
        self._tabs = PolyCollection([], color=colour, linewidth=0.4, snap=False)
        for part in (self._tint, self._tabs):
            part.set(transform=axes.get_yaxis_transform(), clip_box=axes.bbox, figure=axes.figure)
        self._rows = np.zeros(0, bool)
        axes.add_artist(self)

    def set_rows(self, rows: Bools) -> None:
        """Choose the rows to mark. They are repainted only if they differ from the last ones."""
        if not np.array_equal(rows, self._rows):
            self._rows = rows
            self.stale = True
            self._tint.set_verts(_outline_rows(rows, left=-1, right=2))
            self._tabs.set_verts(_outline_rows(rows, self._tab_left, self._tab_left + _TAB_WIDTH))

    def draw(self, renderer: Any) -> None:
        """Draw the tint and the tabs of the marked rows."""
        if self._rows.any():
            self._tint.draw(renderer)
            self._tabs.draw(renderer)


def _describe_row(session: Session, row: int) -> str:
    """Name a row and its state, with a channel's frequency or a fitted pulse's P(null)."""
    facts = [f"{session.row_kind.value} {row}", session.marks.describe_row(row)]
    if session.row_kind is RowKind.CHANNELS:
        mhz = session.stack.scan.frequencies_mhz[0, row]
        if mhz > 0:
            facts.insert(1, f"{mhz:.6g} MHz")
    else:
        misfits, fit = session.misfits.rows.get(session.scan_index), session.fit
        if misfits is not None and misfits[row]:
            facts.append("neither null nor burst")
        elif fit and not fit.obstacle:
            p_null = fit.p_null[session.scan_index][row]
            if np.isfinite(p_null):
                facts.append(f"P(null) {p_null:.2f}")
    return " · ".join(fact for fact in facts if fact)


def _format_phase(phase: float) -> str:
    """Format a tick's phase, wrapped into one turn. A phase of exactly 1 stays 1."""
    phase = round(phase, 6)
    return f"{phase if phase == 1 else phase % 1:.6g}"


def _add_note(axes: Axes, x: float, y: float, words: str, **properties: Any) -> Any:
    """Add grey text to a plot, at a place that is given in shares of its width and height."""
    return axes.text(x, y, words, color=style.MUTED, transform=axes.transAxes, **properties)


def _trace_profile(line: Line2D, profile: Floats, viewport: Viewport) -> None:
    """Make a line show a profile over the phases in view, wrapping round the turn if need be."""
    left, right = np.multiply(viewport.phases, profile.size).astype(int)
    bins = np.arange(left - 2, right + 2)
    line.set_data((bins + 0.5) / profile.size, profile[bins % profile.size])


def _add_bands(axes: Axes, along: str, **properties: Any) -> PolyCollection:
    """Add an empty set of rectangles that are placed along the axis "x" or "y", and span the other.

    Their corners are in data units along that axis, and in shares of the plot along the other.
    """
    transform = axes.get_xaxis_transform() if along == "x" else axes.get_yaxis_transform()
    bands = PolyCollection([], transform=transform, **properties)
    axes.add_collection(bands, autolim=False)
    return bands


def _outline_bins(bins: Bools, viewport: Viewport) -> list[Corners]:
    """Make a rectangle over each stretch of marked bins, in every turn in which it is in view.

    x is in turns. y is in shares of the plot's height, and reaches beyond its bottom and top.
    """
    left, right = viewport.phases
    ranges = np.reshape(find_arcs(bins), (-1, 2)) / bins.size + left // 1
    copies = np.vstack([ranges - 1, ranges, ranges + 1])
    copies = copies[(copies[:, 1] >= left) & (copies[:, 0] <= right)]
    return [[(start, -1), (start, 2), (stop, 2), (stop, -1)] for start, stop in copies]


def _outline_rows(rows: Bools, left: float, right: float) -> list[Corners]:
    """Make a rectangle over each stretch of marked rows.

    y is in rows. x runs from `left` to `right`, which are shares of the plot's width.
    """
    edges = ((start - 0.5, stop - 0.5) for start, stop in find_stretches(rows))
    return [[(left, low), (right, low), (right, high), (left, high)] for low, high in edges]
