"""Draw a session. Each frame repaints only what differs from the last."""

from dataclasses import replace

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from psrnull._common.arrays import Bools, Floats
from psrnull.editor import style
from psrnull.editor.blitting import Blitter, Region
from psrnull.editor.chrome import LabelsAndButtons, Question, Status
from psrnull.editor.edits import RowKind
from psrnull.editor.entry import EdgeEntry
from psrnull.editor.layout import FOOTER_HEIGHT, PLOTS_LEFT, Layout, pad_box
from psrnull.editor.pictures import Picture, PictureMaker
from psrnull.editor.plots import Plots
from psrnull.editor.readout import Readout
from psrnull.editor.session import Session
from psrnull.editor.viewport import ImageSettings, Viewport


class View:
    """All that the editor's figure shows of a session.

    Attributes:
        plots: The mean profile, the single row, the stack and the strip beside it.
        labels: The labels and buttons around them.
        viewport: The phases and rows that are in view.
        image_settings: The contrast and the binning of the stack.
        single_row: The pulse or channel that is plotted by itself, if any.
    """

    def __init__(self, figure: Figure, session: Session) -> None:
        self._figure = figure
        self._session = session
        self._pictures = PictureMaker(session)
        self._picture: Picture | None = None
        self._shows_all_keys = False
        self._scan_index = session.scan_index
        self._row_kind = session.row_kind
        self.single_row: int | None = None
        figure.set(facecolor=style.BACKGROUND, layout_engine="none")
        self._build_figure()
        self.reset()

    def reset(self) -> None:
        """Show all rows and one whole turn, with the default contrast and no binning.

        The view starts at a quarter turn that splits no window, if there is one. Failing that, it
        starts at one that spares the on-pulse window.
        """
        nbin, nrow = self._session.nbin, self._session.nrow
        masks = self._session.windows.make_masks(nbin)

        def rank_left_edge(phase: float) -> tuple[np.bool_, np.bool_]:
            """Tell whether an edge here touches the on-pulse window, and splits the off-pulse."""
            cut = round(phase * nbin)
            return masks.on[[cut - 1, cut]].any(), masks.off[[cut - 1, cut]].all()

        left = min((0.0, -0.5, -0.25, -0.75), key=rank_left_edge)
        self.viewport = Viewport(nrow, height=nrow, left=left)
        self.image_settings = ImageSettings()

    def follow_session(self) -> None:
        """Show all the new rows, if the session has turned to another scan or kind of rows."""
        session = self._session
        if (self._scan_index, self._row_kind) == (session.scan_index, session.row_kind):
            return
        if self._row_kind is not session.row_kind:
            self.image_settings = replace(self.image_settings, rows=1)
        self._scan_index = session.scan_index
        self._row_kind = session.row_kind
        self.single_row = None
        self.viewport = self.viewport.reset_rows(session.nrow)

    def toggle_key_help(self) -> None:
        """Show the list of all keys in place of the NF and its histogram, or change back."""
        self._shows_all_keys = not self._shows_all_keys

    def draw(
        self,
        status: Status,
        phase_text: str,
        *,
        dragging: bool,
        question: Question | None,
        entry: EdgeEntry | None = None,
    ) -> None:
        """Bring the figure up to date with the session, and repaint what has changed.

        Args:
            status: What the status line says.
            phase_text: The phase at the pointer, in words; empty if there is none.
            dragging: Whether a drag is going on. Some slow updates wait for its end.
            question: The question to show, if any.
            entry: The edges that are being typed, if any.
        """
        self.follow_session()
        if self._built_arrangement != self._arrangement:
            self._blitter.disconnect()
            self._figure.clear()
            self._build_figure()
        self._update_plots(dragging)
        self._update_readout(dragging)
        self.labels.update(status, phase_text, question, entry)
        self._blitter.paint()

    @property
    def _arrangement(self) -> tuple[object, ...]:
        """All that decides which artists the figure has, and where. A change rebuilds it."""
        session = self._session
        width, height = self._figure.get_size_inches()
        return width, height, session.row_kind, session.settings.skip, self._shows_all_keys

    def _build_figure(self) -> None:
        """Add all plots, labels and buttons to the empty figure, still without their data."""
        figure, session = self._figure, self._session
        layout = Layout.from_figure(figure)
        self._built_arrangement = self._arrangement
        self._last_drawn: dict[str, object] = {}
        with matplotlib.style.context(["default", style.MATPLOTLIB_SETTINGS]):
            self.plots = Plots(figure, layout, session)
            self.labels = LabelsAndButtons(figure, layout, session, self._shows_all_keys)
            self._readout = None if self._shows_all_keys else Readout(figure, layout)
        self._blitter = Blitter(figure, self._make_regions(layout))

    def _make_regions(self, layout: Layout) -> list[Region]:
        """Divide the figure into the regions that are repainted separately."""
        figure, plots, labels = self._figure, self.plots, self.labels
        # These are edges of regions, in inches.
        stack_right, stack_top = layout.stack[2] + 0.125, layout.stack[3] + 0.025
        column_left = layout.column - 0.1
        header, header_middle = layout.header, layout.height - 0.36
        footer = FOOTER_HEIGHT

        profile_box = (0, *pad_box(layout.profile)[1:])
        self._profile_region = Region(figure, profile_box, plots.profile_artists, [plots.profile])
        stack_box = 0, footer, stack_right, stack_top
        stack_artists = plots.stack_artists + labels.questions
        self._stack_region = Region(figure, stack_box, stack_artists, [plots.stack])
        # The label of the highest row reaches above the stack.
        overhang_box = 0, stack_top, PLOTS_LEFT - 0.04, stack_top + 0.1
        self._overhang_region = Region(figure, overhang_box, [])
        legend_box = stack_right - 0.07, stack_top + 0.01, column_left, header
        regions = [
            self._profile_region,
            self._overhang_region,
            self._stack_region,
            Region(figure, pad_box(layout.single), plots.single_artists),
            Region(figure, pad_box(layout.strip), [plots.strip_shape]),
            Region(figure, legend_box, labels.legend),
            Region(figure, (0, header_middle, layout.column, layout.height), labels.heading),
            Region(figure, (0, header, layout.column, header_middle), labels.ranges),
            Region(figure, (column_left, footer, layout.width, footer + 0.2), labels.corner),
            Region(figure, (0, 0, layout.width, footer), labels.footer),
        ]
        if readout := self._readout:
            box = column_left, layout.histogram[1] - 0.44, layout.width, header - 0.05
            self._readout_region = Region(figure, box, readout.artists, [readout.axes])
            regions.append(self._readout_region)
        return regions

    def _update_plots(self, dragging: bool) -> None:
        """Update those parts of the four plots whose data have changed since the last frame."""
        session, plots, viewport = self._session, self.plots, self.viewport
        moved = self._note_change("place", (self._scan_index, self._row_kind, viewport))
        # Zaps change the picture and the mean profile, which wait for the end of their drag.
        zaps_changed = False
        if not dragging:
            zaps_changed = self._note_change("zaps", (session.windows.scans, session.preview))
        shifted = self._note_change("shift", session.windows.get_shift(session.stack.name))
        profiles_changed = moved or shifted or zaps_changed
        if profiles_changed:
            plots.show_profiles(self._pictures, viewport)
            self._profile_region.mark_axes_stale()

        restyled = self._note_change("look", (self.image_settings, session.channel_sums))
        picture_changed = profiles_changed or restyled
        if picture_changed:
            self._picture = self._pictures.make_picture()
            plots.show_picture(self._picture, viewport, self.image_settings)
            self._overhang_region.mark_axes_stale()
            self._stack_region.mark_axes_stale()

        if self._note_change("windows", session.windows) or picture_changed:
            plots.show_windows(viewport)
        marks_state = session.settings, session.fit, session.misfits
        marks_changed = self._note_change("marks", marks_state) or picture_changed
        if marks_changed:
            marks = session.marks
            nulls, misfits = self._find_nulls_and_misfits()
            plots.show_marks(marks, nulls, misfits)
            self.labels.update_legend(marks, nulls, misfits)
        if self._note_change("row", self.single_row) or marks_changed:
            plots.show_row(self._picture, self.single_row, viewport, self.image_settings.bins)
        if self._note_change("intensities", session.meter.reading) or picture_changed:
            plots.show_strip(self._get_strip_values(), viewport)

    def _update_readout(self, dragging: bool) -> None:
        """Update the NF and the histogram if they have changed. Its bins stay put during a drag."""
        session, reading = self._session, self._session.meter.reading
        if self._readout is None:
            return
        rescaled = False
        if not (dragging and self._readout.edges.size):
            rescaled = self._readout.update_bins(reading)
        if rescaled:
            self._readout_region.mark_axes_stale()
        fit_state = session.is_fitting, session.has_fit_failed, session.fit
        state = *fit_state, bool(session.refusal)
        if self._note_change("reading", (reading, session.scan_index, state)) or rescaled:
            self._readout.show(session)

    def _find_nulls_and_misfits(self) -> tuple[Bools, Bools]:
        """Find the pulses to mark as nulls, with P(null) over a half, and those that fit no state.

        No row is marked without a fit that measured NF, or while channels are shown.
        """
        session, fit = self._session, self._session.fit
        no_rows = np.zeros(session.nrow, bool)
        if not fit or fit.obstacle or session.row_kind is not RowKind.PULSES:
            return no_rows, no_rows
        misfits = session.misfits.rows.get(session.scan_index, no_rows)
        return (fit.p_null[session.scan_index] > 0.5) & ~misfits, misfits

    def _get_strip_values(self) -> Floats | None:
        """Return each pulse's on-pulse intensity, or each channel's scatter; None if unmeasured."""
        session = self._session
        if session.row_kind is RowKind.CHANNELS:
            return session.channel_sums.scatter if session.channel_sums else None
        intensities = session.meter.reading.scans.get(session.scan_index)
        return None if intensities is None else intensities[0]

    def _note_change(self, name: str, value: object) -> bool:
        """Remember a value under a name, and return whether it differs from the one before."""
        previous = self._last_drawn.get(name)
        self._last_drawn[name] = value
        return previous != value
