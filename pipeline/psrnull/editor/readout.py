"""The quick NF, and the histograms that it comes from."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from psrnull._common.arrays import Floats
from psrnull.editor import style
from psrnull.editor.edits import Kind
from psrnull.editor.meter import Reading
from psrnull.mixture import quick_null_fraction

LEFT = 0.735
_OFF_HEIGHT = 0.35


class Readout:
    """On-pulse counts point up, under the share that is taken for nulls; off-pulse ones down."""

    def __init__(self, figure: Figure) -> None:
        on, off = style.COLOURS[Kind.ON], style.COLOURS[Kind.OFF]
        style.label(figure, LEFT, 0.895, "Quick NF", color=style.MUTED)
        self._value = style.label(figure, LEFT, 0.85, size=24, weight="bold")
        self._details = style.label(figure, 0.985, 0.86, ha="right", color=style.MUTED)
        self.axes = figure.add_axes((LEFT, 0.535, 0.25, 0.27), yticks=[])
        self.axes.set(xlabel="Intensity (off-pulse σ)", ylim=(-_OFF_HEIGHT - 0.04, 1.08))
        self.axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        for y, words, colour in ((0.9, "on", on), (0.81, "nulls", style.INK), (0.05, "off", off)):
            self.axes.text(0.97, y, words, ha="right", color=colour, transform=self.axes.transAxes)
        self._shapes = [
            Polygon([(0, 0)], color=on, alpha=0.7, lw=0),
            Polygon([(0, 0)], color=off, alpha=0.7, lw=0),
            Polygon([(0, 0)], color=style.INK, lw=1, fill=False, closed=False),
        ]
        for shape in self._shapes:
            self.axes.add_artist(shape)
        self._edges: Floats = np.zeros(0)
        self.artists = [self._value, self._details, *self._shapes]

    def fit_axis(self, reading: Reading) -> bool:
        """Choose new bins if the intensities have left the old ones, and say whether they had."""
        count = reading.pooled.shape[1]
        low, high = np.quantile(reading.pooled[0], [0.005, 0.99]) if count else (0, 0)
        low, high = min(low, -4.5), max(1.15 * high, 6.0)
        if self._edges.size:
            slack = 0.15 * (high - low)
            if not count or np.allclose(self._edges[[0, -1]], (low, high), rtol=0, atol=slack):
                return False
        self._edges = np.linspace(low, high, int(np.clip(2 * count**0.5, 20, 70)))
        self.axes.set_xlim(low, high)
        return True

    def show(self, reading: Reading, scan: int) -> None:
        on, off = (
            np.histogram(values.clip(*self._edges[[0, -1]]), self._edges)[0]
            for values in reading.pooled
        )
        nulls = off * np.nan_to_num(reading.null_fraction)
        top = max(on.max(), nulls.max(), 1)
        heights = on / top, -_OFF_HEIGHT * off / max(off.max(), 1), nulls / top
        for shape, height in zip(self._shapes, heights, strict=True):
            shape.set_xy(np.c_[self._edges.repeat(2), np.r_[0, height.repeat(2), 0]])

        details = [f"{reading.pooled.shape[1]:,} pulses"]
        if len(reading.scans) > 1 and scan in reading.scans:
            details.append(f"this scan {_percent(quick_null_fraction(*reading.scans[scan]))}")
        if reading.refusal:
            style.write(self._value, "refused", style.ALARM)
        else:
            style.write(self._value, _percent(reading.null_fraction), style.INK)
        style.write(self._details, "" if reading.refusal else "\n".join(details))


def _percent(fraction: float) -> str:
    return f"{fraction:.1%}" if np.isfinite(fraction) else "–"
