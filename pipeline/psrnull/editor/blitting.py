"""Repaint only the parts of a figure that have changed."""

from collections.abc import Sequence
from typing import Any, cast

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox, TransformedBbox


class Region:
    """A box, in inches, with axes that seldom change and artists that often do.

    The artists are repainted when matplotlib marks one as stale; the axes, when told to.
    """

    def __init__(
        self,
        figure: Figure,
        extents: tuple[float, float, float, float],
        artists: Sequence[Artist],
        axes: Sequence[Axes] = (),
    ) -> None:
        self.box = TransformedBbox(Bbox.from_extents(*extents), figure.dpi_scale_trans)
        self.artists = artists
        self.axes = axes
        self._bare: Any = None
        self._with_axes: Any = None
        for artist in (*axes, *artists):
            artist.set_animated(True)
            if artist.axes is None:
                artist.set_clip_box(self.box)

    def redraw_axes(self) -> None:
        self._with_axes = None

    def keep_background(self, canvas: FigureCanvasAgg) -> None:
        self._bare, self._with_axes = canvas.copy_from_bbox(self.box), None

    def paint(self, canvas: FigureCanvasAgg) -> bool:
        """Whether there was anything to paint."""
        if self._with_axes is None:
            canvas.restore_region(self._bare)
            _draw(self.axes, canvas.get_renderer())
            self._with_axes = canvas.copy_from_bbox(self.box)
        elif any(artist.stale for artist in self.artists):
            canvas.restore_region(self._with_axes)
        else:
            return False
        _draw(self.artists, canvas.get_renderer())
        return True


class Blitter:
    """Its regions must not overlap."""

    def __init__(self, figure: Figure, regions: Sequence[Region]) -> None:
        self._canvas = cast(FigureCanvasAgg, figure.canvas)
        self._regions = regions
        self._has_backgrounds = False
        self._connections = [
            self._canvas.mpl_connect("draw_event", self._after_full_draw),
            self._canvas.mpl_connect("resize_event", self._after_resize),
        ]

    def disconnect(self) -> None:
        for connection in self._connections:
            self._canvas.mpl_disconnect(connection)

    def paint(self) -> None:
        if not self._has_backgrounds:
            self._canvas.draw()
        elif painted := [region.box for region in self._regions if region.paint(self._canvas)]:
            self._canvas.blit(Bbox.union(painted))

    def _after_resize(self, event: object) -> None:
        self._has_backgrounds = False

    def _after_full_draw(self, event: Any) -> None:
        self._has_backgrounds = not event.canvas.is_saving()
        for region in self._regions:
            if self._has_backgrounds:
                region.keep_background(self._canvas)
                region.paint(self._canvas)
            else:
                # In a figure that is being saved, axes draw their own animated artists.
                loose = [artist for artist in region.artists if artist.axes is None]
                _draw([*region.axes, *loose], event.renderer)


def _draw(artists: Sequence[Artist], renderer: Any) -> None:
    for artist in artists:
        artist.draw(renderer)
        artist.stale = False
