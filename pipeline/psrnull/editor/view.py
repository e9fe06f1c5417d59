"""Draw a session. Each frame repaints only what differs from the last."""

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from psrnull.editor import style
from psrnull.editor.blitting import Blitter, Region
from psrnull.editor.chrome import Chrome
from psrnull.editor.plots import Plots
from psrnull.editor.readout import Readout
from psrnull.editor.session import Session
from psrnull.editor.viewport import Viewport


class View:
    def __init__(self, figure: Figure, session: Session) -> None:
        self._session = session
        self._shown: dict[str, object] = {}
        figure.set(facecolor=style.PAPER, layout_engine="none")
        with matplotlib.style.context(["default", style.SETTINGS]):
            self.plots = Plots(figure, session)
            self._readout = Readout(figure)
            self.chrome = Chrome(figure, session)
        plots, readout, chrome = self.plots, self._readout, self.chrome
        self._left = Region(
            figure, (0, 0.06, 0.642, 0.912), plots.artists + chrome.question, plots.axes
        )
        self._right = Region(figure, (0.722, 0.46, 1, 0.91), readout.artists, [readout.axes])
        others = [
            Region(figure, (0.643, 0.13, 0.715, 0.69), [plots.intensity]),
            Region(figure, (0.21, 0.95, 0.725, 1), chrome.heading),
            Region(figure, (0.05, 0.914, 0.725, 0.945), chrome.ranges),
            Region(figure, (0.05, 0, 1, 0.058), chrome.footer),
        ]
        self._blitter = Blitter(figure, [self._left, self._right, *others])
        self.reset()

    def reset(self) -> None:
        """Show the whole scan, from a quarter turn that cuts no window, or else not the pulse."""
        masks = self._session.windows.masks(self._session.nbin)

        def harm(left: float) -> tuple[np.bool_, np.bool_]:
            cut = round(left * self._session.nbin)
            return masks.on[[cut - 1, cut]].any(), masks.off[[cut - 1, cut]].all()

        nrow = self._session.stack.zapped.size
        self.viewport = Viewport(nrow, nrow, left=min((0.0, -0.5, -0.25, -0.75), key=harm))

    def draw(self, status: str, colour: str, *, dragging: bool, asking: bool) -> None:
        session, viewport = self._session, self.viewport
        reading = session.meter.reading
        rescaled = not dragging and self._readout.fit_axis(reading)
        # Zaps change the mean profile, which waits for the end of the drag.
        rezapped = not dragging and self._changed("scans", session.windows.scans)
        moved = self._changed("place", (session.scan, viewport))
        if moved or rezapped:
            self.plots.show_scan(viewport)
            self._left.redraw_axes()
        if rescaled:
            self._right.redraw_axes()
        if self._changed("windows", session.windows) or moved:
            self.plots.show_windows(viewport)
        if self._changed("reading", reading) or moved or rescaled:
            self._readout.show(reading, session.scan)
            values = reading.scans.get(session.scan)
            self.plots.show_intensities(None if values is None else values[0], viewport)
        self.chrome.show(status, colour, asking)
        self._blitter.paint()

    def _changed(self, name: str, value: object) -> bool:
        previous, self._shown[name] = self._shown.get(name), value
        return previous != value
