"""Draw a session. Each frame repaints only what differs from the last."""

from dataclasses import replace

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from psrnull._common.arrays import Bools, Floats
from psrnull.editor import style
from psrnull.editor.blitting import Blitter, Region
from psrnull.editor.chrome import Chrome, Question, Status
from psrnull.editor.edits import Rows
from psrnull.editor.layout import FOOTER, LEFT, Geometry, around
from psrnull.editor.pictures import Picture, Pictures
from psrnull.editor.plots import Plots
from psrnull.editor.readout import Readout
from psrnull.editor.session import Session
from psrnull.editor.viewport import Look, Viewport


class View:
    def __init__(self, figure: Figure, session: Session) -> None:
        self._figure, self._session = figure, session
        self._pictures = Pictures(session)
        self._picture: Picture | None = None
        self._all_keys = False
        self._subject = session.scan, session.rows
        self.row: int | None = None  # that is drawn by itself
        figure.set(facecolor=style.BACKGROUND, layout_engine="none")
        self._build()
        self.reset()

    def reset(self) -> None:
        """Show the whole scan, from a quarter turn that cuts no window, or else not the pulse."""
        masks = self._session.windows.masks(self._session.nbin)

        def harm(left: float) -> tuple[np.bool_, np.bool_]:
            cut = round(left * self._session.nbin)
            return masks.on[[cut - 1, cut]].any(), masks.off[[cut - 1, cut]].all()

        nrow = self._session.nrow
        self.viewport = Viewport(nrow, nrow, left=min((0.0, -0.5, -0.25, -0.75), key=harm))
        self.look = Look()

    def follow(self) -> None:
        """Keep up with a session that may have turned to another scan, or to its channels."""
        session = self._session
        if self._subject != (session.scan, session.rows):
            if self._subject[1] is not session.rows:
                self.look = replace(self.look, rows=1)
            self._subject, self.row = (session.scan, session.rows), None
            self.viewport = self.viewport.on_scan(session.nrow)

    def toggle_keys(self) -> None:
        self._all_keys = not self._all_keys

    def draw(self, status: Status, place: str, *, dragging: bool, asking: Question | None) -> None:
        self.follow()
        if self._built_for != self._arrangement():
            self._blitter.disconnect()
            self._figure.clear()
            self._build()
        self._update_plots(dragging)
        self._update_readout(dragging)
        self.chrome.show(status, place, asking)
        self._blitter.paint()

    def _arrangement(self) -> tuple[object, ...]:
        session = self._session
        return *self._figure.get_size_inches(), session.rows, session.settings.skip, self._all_keys

    def _build(self) -> None:
        figure, layout = self._figure, Geometry.of(self._figure)
        self._built_for = self._arrangement()
        self._shown: dict[str, object] = {}
        with matplotlib.style.context(["default", style.SETTINGS]):
            plots = self.plots = Plots(figure, layout, self._session)
            chrome = self.chrome = Chrome(figure, layout, self._session, self._all_keys)
            self._readout = None if self._all_keys else Readout(figure, layout)
        edge, top, header = layout.stack[2] + 0.125, layout.stack[3] + 0.025, layout.header
        column, between = layout.column - 0.1, layout.height - 0.36
        self._profile = Region(
            figure, (0, *around(layout.profile)[1:]), plots.on_profile, [plots.profile]
        )
        self._stack = Region(
            figure, (0, FOOTER, edge, top), plots.on_stack + chrome.questions, [plots.stack]
        )
        # The label of the highest row reaches above the stack.
        self._overhang = Region(figure, (0, top, LEFT - 0.04, top + 0.1), [])
        regions = [
            self._profile,
            self._overhang,
            self._stack,
            Region(figure, around(layout.single), plots.on_single),
            Region(figure, around(layout.strip), [plots.intensity]),
            Region(figure, (edge - 0.07, top + 0.01, column, header), chrome.legend),
            Region(figure, (0, between, layout.column, layout.height), chrome.heading),
            Region(figure, (0, header, layout.column, between), chrome.ranges),
            Region(figure, (column, FOOTER, layout.width, FOOTER + 0.2), chrome.corner),
            Region(figure, (0, 0, layout.width, FOOTER), chrome.footer),
        ]
        if readout := self._readout:
            box = column, layout.histogram[1] - 0.44, layout.width, header - 0.05
            self._right = Region(figure, box, readout.artists, [readout.axes])
            regions.append(self._right)
        self._blitter = Blitter(figure, regions)

    def _update_plots(self, dragging: bool) -> None:
        session, plots, viewport = self._session, self.plots, self.viewport
        preview, fitted, settings = session.preview, session.fitted, session.settings
        moved = self._changed("place", (self._subject, viewport))
        # Zaps change the picture and the mean profile, which wait for the end of their drag.
        rezapped = not dragging and self._changed("zaps", (session.windows.scans, preview))
        turned = self._changed("shift", settings.shift)
        if moved or turned or rezapped:
            plots.show_profiles(self._pictures, viewport)
            self._profile.redraw_axes()
        restyled = self._changed("look", (self.look, session.band))
        if redrawn := moved or turned or rezapped or restyled:
            self._picture = self._pictures.picture()
            plots.show_picture(self._picture, viewport, self.look)
            self._overhang.redraw_axes()
            self._stack.redraw_axes()
        if self._changed("windows", session.windows) or redrawn:
            plots.show_windows(viewport)
        if remarked := self._changed("marks", (settings, fitted, session.misfits)) or redrawn:
            marks = session.marks, *self._nulls_and_misfits()
            plots.show_marks(*marks)
            self.chrome.show_counts(*marks)
        if self._changed("row", self.row) or remarked:
            plots.show_row(self._picture, self.row, viewport, self.look.bins)
        if self._changed("intensities", session.meter.reading) or redrawn:
            plots.show_intensities(self._intensities(), viewport)

    def _update_readout(self, dragging: bool) -> None:
        session, reading = self._session, self._session.meter.reading
        if self._readout is None:
            return
        rescaled = not (dragging and self._readout.edges.size) and self._readout.fit_axis(reading)
        if rescaled:
            self._right.redraw_axes()
        state = session.settled, session.is_fitting, session.fitted, bool(session.refusal)
        if self._changed("reading", (reading, session.scan, state)) or rescaled:
            self._readout.show(session)

    def _nulls_and_misfits(self) -> tuple[Bools, Bools]:
        session, fitted = self._session, self._session.fitted
        none = np.zeros(session.nrow, bool)
        if not fitted or fitted.obstacle or session.rows is not Rows.PULSES:
            return none, none
        misfits = session.misfits.rows.get(session.scan, none)
        return (fitted.p_null[session.scan] > 0.5) & ~misfits, misfits

    def _intensities(self) -> Floats | None:
        session = self._session
        if session.rows is Rows.CHANNELS:
            return session.band.scatter if session.band else None
        values = session.meter.reading.scans.get(session.scan)
        return None if values is None else values[0]

    def _changed(self, name: str, value: object) -> bool:
        previous, self._shown[name] = self._shown.get(name), value
        return previous != value
