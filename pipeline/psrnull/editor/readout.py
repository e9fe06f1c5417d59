"""Show the fitted nulling fraction (NF), or a quick estimate until then, and the histogram."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from psrnull._common.arrays import Floats
from psrnull.editor import style
from psrnull.editor.edits import WindowKind
from psrnull.editor.layout import Layout, add_axes
from psrnull.editor.meter import QuickEstimate, Reading
from psrnull.editor.preview import FitPreview
from psrnull.editor.session import Session

_HEADING = "NF that a run would give"
_VALUE_POINTS = 21  # the size of the large type, unless the words need more than the column's width
_OFF_HEIGHT = 0.35  # of the off-pulse histogram, where the on-pulse one has a height of 1
_LINEAR_SIGMAS = 4.0  # the intensity, in units of the noise, beyond which the axis is logarithmic
_WIDEST_BIN = 0.6  # in units of the noise, for the histogram's bins among the nulls
# The intensities that may get a tick: 0, 3, 10, 30, 100 and so on.
_TICKS = np.array([0, 3, *(digit * 10**power for power in range(1, 7) for digit in (1, 3))])


class _Headline(NamedTuple):
    """The words above the histogram."""

    heading: str
    value: str  # in large type
    colour: str  # of the value
    details: str


class Readout:
    """The NF in large type, above a histogram of the pulses' intensities.

    The on-pulse counts point up, with a line over them for the share that is taken for nulls. The
    off-pulse counts point down.

    The axis is linear across the noise and logarithmic beyond, and heights are the roots of the
    counts. A few nulls therefore stand clear of however many bright pulses.

    Attributes:
        axes: The axes of the histogram.
        edges: The edges of its bins, as `convert_to_axis` gives them. Empty until `update_bins`.
        artists: The labels and curves, which can be repainted without drawing the axes again.
    """

    def __init__(self, figure: Figure, layout: Layout) -> None:
        on_colour = style.WINDOW_COLOURS[WindowKind.ON]
        off_colour = style.WINDOW_COLOURS[WindowKind.OFF]
        left, top = layout.column, layout.header
        self._heading = style.add_label(figure, left, top - 0.22, color=style.MUTED)
        self._value = style.add_label(figure, left, top - 0.52, size=_VALUE_POINTS, weight="bold")
        self._column_inches = layout.right - left
        self._details = style.add_label(figure, left, top - 0.76, va="top", color=style.MUTED)
        self.axes = add_axes(figure, layout.histogram, yticks=[])
        self.axes.set_ylim(-_OFF_HEIGHT - 0.04, 1.08)
        self.axes.set_xlabel("Intensity (σ); height is √count", labelpad=2)
        legend = (0.97, "on", on_colour), (0.83, "nulls", style.INK), (0.15, "off", off_colour)
        for y, label, colour in legend:
            place = {"ha": "right", "va": "top", "transform": self.axes.transAxes}
            self.axes.text(0.98, y, label, place, color=colour)
        self._on_shape = Polygon([(0, 0)], color=on_colour, alpha=0.7, lw=0)
        self._off_shape = Polygon([(0, 0)], color=off_colour, alpha=0.7, lw=0)
        self._null_shape = Polygon([(0, 0)], color=style.INK, lw=1, fill=False, closed=False)
        shapes = self._on_shape, self._off_shape, self._null_shape
        for shape in shapes:
            self.axes.add_artist(shape)
        self.edges: Floats = np.zeros(0)
        self.artists = [self._heading, self._value, self._details, *shapes]

    def update_bins(self, reading: Reading) -> bool:
        """Choose the histogram's bins and ticks anew, if the intensities no longer suit them.

        Returns:
            Whether they changed, so that the axes must be drawn again.
        """
        count = reading.pooled.shape[1]
        low, high = np.quantile(reading.pooled[0], [0.005, 0.99]) if count else (0, 0)
        low, high = convert_to_axis(np.array([min(low, -4.5), max(1.15 * high, 6.0)]))
        high += 0.15 * (high - low)  # room for the labels
        if self.edges.size:
            slack = 0.1 * (high - low)
            if not count or np.allclose(self.edges[[0, -1]], (low, high), rtol=0, atol=slack):
                return False
        fewest_bins = math.ceil((high - low) * _LINEAR_SIGMAS / _WIDEST_BIN)
        usual_bins = int(min(2 * count**0.5, 70))
        self.edges = np.linspace(low, high, max(usual_bins, fewest_bins) + 1)
        ticks = _TICKS[convert_to_axis(_TICKS) < high - 0.04 * (high - low)]
        if ticks.size >= 11:
            ticks = ticks[::4]
        elif ticks.size >= 7:
            ticks = ticks[::2]
        self.axes.set_xticks(convert_to_axis(ticks), [f"{tick:,}" for tick in ticks])
        self.axes.set_xlim(low, high)
        return True

    def show(self, session: Session) -> None:
        """Show the session's histogram and NF: the fitted NF, or else the quick estimate."""
        reading, fit = session.meter.reading, session.fit
        if fit:
            reading = reading.select_fitted_scans(fit)
        if fit and not fit.obstacle and fit.null_fraction.value:
            null_share = fit.null_fraction.value
        else:
            null_share = np.nan_to_num(reading.estimate.value)
        self._show_histograms(reading, null_share)

        headline = _make_headline(session, reading)
        style.update_label(self._heading, headline.heading)
        style.update_label(self._value, headline.value, headline.colour)
        style.update_label(self._details, headline.details)
        self._shrink_value_to_fit()

    def _shrink_value_to_fit(self) -> None:
        """Set the large type smaller if it is too wide, as it may be with two unequal errors."""
        self._value.set_fontsize(_VALUE_POINTS)
        inches = self._value.get_window_extent().width / self.axes.figure.dpi
        if inches > self._column_inches:
            self._value.set_fontsize(math.floor(_VALUE_POINTS * self._column_inches / inches))

    def _show_histograms(self, reading: Reading, null_share: float) -> None:
        """Draw the on- and off-pulse counts, and the nulls as `null_share` of the off-pulse ones.

        Intensities beyond the axis are counted in the bins at its ends.
        """
        low, high = self.edges[[0, -1]]
        on, off = (
            np.histogram(convert_to_axis(values).clip(low, high), self.edges)[0]
            for values in reading.pooled
        )
        nulls = off * null_share
        top = max(on.max(), nulls.max(), 1)
        self._set_steps(self._on_shape, on / top, scale=1)
        self._set_steps(self._off_shape, off / max(off.max(), 1), scale=-_OFF_HEIGHT)
        self._set_steps(self._null_shape, nulls / top, scale=1)

    def _set_steps(self, shape: Polygon, counts: Floats, scale: float) -> None:
        """Make a polygon the outline of a histogram, with a height of `scale` × √count in a bin."""
        heights = scale * counts.repeat(2) ** 0.5
        shape.set_xy(np.c_[self.edges.repeat(2), np.r_[0, heights, 0]])


def convert_to_axis(sigmas: Floats) -> Floats:
    """Convert intensities, in units of the noise, to places on the histogram's arcsinh axis."""
    return np.arcsinh(sigmas / _LINEAR_SIGMAS)


def _make_headline(session: Session, reading: Reading) -> _Headline:
    """Word the refusal of a run if there is one, or else the fitted NF, or why there is none yet.

    Only the fit gives a number in large type, so that nothing else can be taken for the answer.
    """
    if session.refusal:
        return _Headline("A run would be", "refused", style.ALARM, "")
    pulses = f"{reading.pooled.shape[1]:,} pulses"
    if fit := session.fit:
        return _make_fit_headline(fit, pulses)
    details = f"{pulses}\n{_describe_quick_estimates(session, reading)}"
    if session.is_fitting:
        return _Headline(_HEADING, "fitting…", style.MUTED, details)
    if session.has_fit_failed:
        return _Headline("The fit failed. Click Fit to retry.", "no NF", style.CAUTION, details)
    return _Headline("NF is fitted when you pause", "…", style.MUTED, details)


def _make_fit_headline(fit: FitPreview, pulses: str) -> _Headline:
    """Word the fitted NF, its upper limit, or why it is not measurable. `pulses` is their count."""
    if fit.obstacle:
        return _Headline(_HEADING, fit.quote, style.CAUTION, fit.obstacle)
    notes = {
        "undecided": "\nnulling is undecided",
        "not detected": "\n95% limit: no nulling detected",
    }
    return _Headline(_HEADING, fit.quote, style.NULL, pulses + notes.get(fit.verdict, ""))


def _describe_quick_estimates(session: Session, reading: Reading) -> str:
    """Word the quick estimate of NF, and that of the scan that is shown if there are several."""
    words = f"Ritchings' value {_format_limit(reading.estimate)}"
    if len(reading.scans) > 1 and session.scan_index in reading.scans:
        scan_estimate = QuickEstimate.from_intensities(reading.scans[session.scan_index])
        words += f"; scan {_format_limit(scan_estimate)}"
    return words


def _format_limit(estimate: QuickEstimate) -> str:
    """Format the 95% upper limit, rounded up to a whole per cent; a dash if there is none."""
    return f"≤ {math.ceil(100 * estimate.upper_limit)}%" if math.isfinite(estimate.value) else "–"
