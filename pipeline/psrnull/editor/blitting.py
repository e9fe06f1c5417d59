"""Repaint only the parts of a figure that have changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox, TransformedBbox


@dataclass(frozen=True)
class Region:
    """Artists that change often, lowest first, and a box that holds them and no others."""

    extents: tuple[float, float, float, float]  # left, bottom, right, top, as figure fractions
    artists: Sequence[Artist]


class Blitter:
    def __init__(self, figure: Figure, regions: Sequence[Region]) -> None:
        self._figure = figure
        self._regions = [
            (TransformedBbox(Bbox.from_extents(*r.extents), figure.transFigure), r.artists)
            for r in regions
        ]
        self._backgrounds: list[Any] = []
        for box, artists in self._regions:
            for artist in artists:
                artist.set_animated(True)
                if artist.axes is None:
                    artist.set_clip_box(box)
        figure.canvas.mpl_connect("draw_event", self._after_full_draw)
        figure.canvas.mpl_connect("resize_event", self.invalidate)

    def invalidate(self, event: object = None) -> None:
        """Have the next paint draw the whole figure."""
        self._backgrounds = []

    def paint(self) -> None:
        canvas = cast(FigureCanvasAgg, self._figure.canvas)
        if not self._backgrounds:
            canvas.draw()
            return
        painted = []
        for (box, artists), background in zip(self._regions, self._backgrounds, strict=True):
            if any(artist.stale for artist in artists):
                canvas.restore_region(background)
                _draw(artists, canvas.get_renderer())
                painted.append(box)
        if painted:
            canvas.blit(Bbox.union(painted))

    def _after_full_draw(self, event: Any) -> None:
        saving = event.canvas.is_saving()
        self._backgrounds = [
            event.canvas.copy_from_bbox(box) for box, _ in self._regions if not saving
        ]
        for _, artists in self._regions:
            # In a saved figure, axes draw their animated artists themselves.
            _draw([a for a in artists if not (saving and a.axes)], event.renderer)


def _draw(artists: Sequence[Artist], renderer: Any) -> None:
    for artist in artists:
        artist.draw(renderer)
        artist.stale = False
