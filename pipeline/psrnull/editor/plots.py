"""The mean profile, the pulse stack and each pulse's intensity, with the windows over them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from psrnull._common.arrays import Floats, stretches
from psrnull.editor import style
from psrnull.editor.edits import Kind
from psrnull.editor.meter import user_zaps
from psrnull.editor.pictures import Pictures, pixel_edges
from psrnull.editor.session import Session
from psrnull.editor.viewport import Viewport
from psrnull.pulses.phase import arcs

_SHADES = LinearSegmentedColormap.from_list("stack", ["white", "#10161d"])
_STRIP_BANDS = 160


class Plots:
    def __init__(self, figure: Figure, session: Session) -> None:
        self._session = session
        self._pictures = Pictures(session.stacks, session.windows)
        self.profile = figure.add_axes((0.06, 0.695, 0.567, 0.215), yticks=[])
        self.stack = figure.add_axes((0.06, 0.136, 0.567, 0.55))
        self.strip = figure.add_axes((0.644, 0.136, 0.066, 0.55), xticks=[], yticks=[])
        self.profile.set(xticks=[], ylabel="Mean profile")
        self.stack.set(xlabel="Phase (turns)", ylabel="Pulse")
        self.strip.set_xlabel("On-pulse\nintensity")
        self.stack.xaxis.set_major_formatter(lambda phase, _: _in_the_turn(phase))
        self.stack.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        self.stack.ticklabel_format(axis="y", useOffset=False, style="plain")

        self._image = _StackImage(self._pictures)
        self.stack.add_artist(self._image)
        self._missing = _bands(self.stack, "y", facecolor=style.MISSING, linewidth=0)
        (self._own,) = self.profile.plot([], [], color=style.FAINT, lw=0.9, drawstyle="steps-mid")
        (self._overall,) = self.profile.plot([], [], color=style.INK, lw=1.1, drawstyle="steps-mid")
        self._spans = [
            (kind, _bands(axes, "x", facecolor=to_rgba(colour, alpha), edgecolor=colour, lw=1.2))
            for kind, colour in reversed(style.COLOURS.items())
            for axes, alpha in ((self.profile, 0.2), (self.stack, 0.0))
        ]
        red = to_rgba(style.ALARM, 0.4)
        self._zaps = _bands(self.stack, "y", facecolor=red, edgecolor=red, linewidth=0.8)
        self.intensity = PolyCollection([], color=style.COLOURS[Kind.ON], linewidth=0)
        self.strip.add_collection(self.intensity, autolim=False)
        self.axes = [self.profile, self.stack]
        self.artists: list[Artist] = [self._zaps, *(span for _, span in self._spans)]

    def show_scan(self, viewport: Viewport) -> None:
        """Set what stays put during a drag."""
        session = self._session
        self._image.scan, self._image.viewport = session.scan, viewport
        rows = np.subtract(viewport.rows, 0.5)
        self.stack.set(xlim=viewport.phases, ylim=rows)
        self.strip.set(ylim=rows)
        self._missing.set_verts(_rows(stretches(session.stack.zapped)))

        own = self._pictures.profile(session.scan, session.windows)
        overall = self._pictures.overall_profile(session.windows, session.nbin)
        lowest = 0.0
        for line, profile in ((self._own, own), (self._overall, overall)):
            profile = profile / (np.abs(profile).max() or 1.0)
            left, right = np.multiply(viewport.phases, profile.size).astype(int)
            bins = np.arange(left - 2, right + 2)
            line.set_data((bins + 0.5) / profile.size, profile[bins % profile.size])
            lowest = min(lowest, profile.min())
        self.profile.set(xlim=viewport.phases, ylim=(lowest - 0.06, 1.1))

    def show_windows(self, viewport: Viewport) -> None:
        session = self._session
        nbin, (left, right) = session.stack.nbin, viewport.phases
        for kind, span in self._spans:
            ranges = np.reshape(arcs(kind.mask(session.windows, nbin)), (-1, 2)) / nbin + left // 1
            copies = np.vstack([ranges - 1, ranges, ranges + 1])
            copies = copies[(copies[:, 1] >= left) & (copies[:, 0] <= right)]
            span.set_verts([[(a, -1), (a, 2), (b, 2), (b, -1)] for a, b in copies])
        self._zaps.set_verts(_rows(stretches(user_zaps(session.stack, session.windows))))

    def show_intensities(self, on: Floats | None, viewport: Viewport) -> None:
        """Draw the extremes of each band of rows, so that a single odd pulse stays in sight."""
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
        self.strip.set_xlim(min(low.min(), -3) * 1.05, max(high.max(), 5) * 1.05)


class _StackImage(Artist):
    """The stack at the screen's own resolution; `imshow` would resample all of it each time."""

    scan: int
    viewport: Viewport

    def __init__(self, pictures: Pictures) -> None:
        super().__init__()
        self._pictures = pictures
        self._latest: dict[tuple[int, Viewport, int, int], Any] = {}

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        left, bottom, width, height = (round(value) for value in self.axes.bbox.bounds)
        key = (self.scan, self.viewport, max(width, 1), max(height, 1))
        if key not in self._latest:
            self._latest = {key: _SHADES(self._pictures.shades(*key), bytes=True)}
        context = renderer.new_gc()
        renderer.draw_image(context, left, bottom, self._latest[key])
        context.restore()


def _in_the_turn(phase: float) -> str:
    phase = round(phase, 6)
    return f"{phase if phase == 1 else phase % 1:.6g}"


def _bands(axes: Axes, along: str, **properties: Any) -> PolyCollection:
    """Rectangles that are placed along one axis, and span the other."""
    transform = axes.get_xaxis_transform() if along == "x" else axes.get_yaxis_transform()
    bands = PolyCollection([], transform=transform, **properties)
    axes.add_collection(bands, autolim=False)
    return bands


def _rows(ranges: Iterable[tuple[int, int]]) -> list[list[tuple[float, float]]]:
    return [[(-1, a - 0.5), (2, a - 0.5), (2, b - 0.5), (-1, b - 0.5)] for a, b in ranges]
