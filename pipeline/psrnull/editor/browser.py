"""A matplotlib canvas whose screen and mouse are in a web page.

matplotlib's WebAgg sends a whole image for each event, however far behind the page is, and loads
its script from routes that know no token. This sends what has changed, when the page is ready.
"""

import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.backend_bases import KeyEvent, MouseButton, MouseEvent, ResizeEvent
from matplotlib.backend_tools import Cursors
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_webagg_core import TimerAsyncio
from matplotlib.figure import Figure
from PIL import Image

from psrnull.editor import style
from psrnull.editor.keys import cased

_CURSORS = {Cursors.HAND: "pointer", Cursors.MOVE: "move", Cursors.RESIZE_HORIZONTAL: "ew-resize"}
_BUTTONS = {0: MouseButton.LEFT, 1: MouseButton.MIDDLE, 2: MouseButton.RIGHT}
_MOUSE_EVENTS: dict[str, Any] = {
    "press": "button_press_event",
    "move": "motion_notify_event",
    "release": "button_release_event",
    "scroll": "scroll_event",
}
_TILE = 16
_PIXELS = (300, 4000)
_DPI = (100, 125)


class BrowserCanvas(FigureCanvasAgg):
    """`on_change` is called when there may be something new for the page."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        super().__init__(Figure(figsize=style.SIZE_INCHES, dpi=100))
        self.cursor = "default"
        self._on_change = on_change
        self._sent = np.zeros((0, 0), np.uint32)

    def new_timer(self, interval: int | None = None, callbacks: Any = None) -> TimerAsyncio:
        return TimerAsyncio(interval, callbacks)

    def draw(self) -> None:
        super().draw()
        self._on_change()

    def blit(self, bbox: object = None) -> None:
        self._on_change()

    def set_cursor(self, cursor: Cursors) -> None:
        self.cursor = _CURSORS.get(cursor, "default")
        self._on_change()

    def receive(self, message: Mapping[str, Any]) -> None:
        """Act on an event from the page. Positions are fractions of the figure, from top left."""
        if message["type"] == "resize":
            self._resize(*(float(message[name]) for name in ("width", "height", "ratio")))
        elif message["type"] == "key":
            key = cased(str(message["key"]), bool(message.get("shift")))
            self.callbacks.process("key_press_event", KeyEvent("key_press_event", self, key))
        else:
            name = _MOUSE_EVENTS[message["type"]]
            x, y = np.clip([message["x"], 1 - message["y"]], -9, 9) * self.figure.bbox.size
            event = MouseEvent(
                name,
                self,
                x,
                y,
                _BUTTONS.get(message.get("button", -1)),
                step=float(message.get("step", 0)),
                modifiers=[name for name in ("shift", "ctrl") if message.get(name)],
            )
            self.callbacks.process(name, event)

    def frame(self) -> bytes | None:
        """The tiles that have changed since the last frame; None if none has.

        Four uint32 give the figure's width and height, the tiles' side and their number. Each
        tile's index follows, then a PNG of them all, as many to a row as in the figure.
        """
        pixels = np.asarray(self.buffer_rgba()).view(np.uint32)[..., 0]
        height, width = pixels.shape
        padded = np.pad(pixels, ((0, -height % _TILE), (0, -width % _TILE)))
        across = padded.shape[1] // _TILE
        tiles = padded.reshape(-1, _TILE, across, _TILE).swapaxes(1, 2).reshape(-1, _TILE**2)
        sent = self._sent if self._sent.shape == tiles.shape else np.zeros_like(tiles)
        changed = np.flatnonzero((tiles != sent).any(axis=1))
        if not changed.size:
            return None
        self._sent = tiles
        sheet = np.pad(tiles[changed], ((0, -changed.size % across), (0, 0)))
        sheet = sheet.reshape(-1, across, _TILE, _TILE).swapaxes(1, 2).reshape(-1, across * _TILE)
        png = io.BytesIO()
        Image.fromarray(sheet[..., None].view(np.uint8)).save(png, "png", compress_level=1)
        header = np.array([width, height, _TILE, changed.size, *changed], "<u4")
        return header.tobytes() + png.getvalue()

    def _resize(self, width: float, height: float, ratio: float) -> None:
        """Fill the page. The type grows in a large one, and shrinks only in a tiny one."""
        pixels = np.clip(np.multiply((width, height), ratio), *_PIXELS).round()
        usual = np.clip(min(pixels / style.SIZE_INCHES), *np.multiply(_DPI, max(ratio, 1)))
        dpi = int(min(usual, *(pixels / style.SMALLEST_INCHES)))
        self.figure.set_dpi(dpi)
        self.figure.set_size_inches(*((pixels + 0.01) / dpi))
        self._sent = np.zeros((0, 0), np.uint32)
        self.callbacks.process("resize_event", ResizeEvent("resize_event", self))
        self.draw()
