"""Whether NF holds from scan to scan, and from window to window."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psrnull.analysis.result import Analysis
from psrnull.report.figures.style import BLUE, ORANGE, new_figure


def scans(result: Analysis) -> Figure | None:
    fits = result.fit.scans
    if len(fits) < 2:
        return None
    figure, (top, bottom) = new_figure(
        result.source, nrows=2, sharex=True, height_ratios=[2, 1], gridspec_kw={"hspace": 0.06}
    )
    numbers = np.arange(1, len(fits) + 1)
    values, errors = 100 * np.array([(scan.null_fraction, scan.sigma) for scan in fits]).T
    top.errorbar(numbers, values, errors, fmt="o", color="black", ms=4, lw=1)
    _headline_band(top, result)
    bottom.plot(numbers, [scan.brightness for scan in fits], "s", color=ORANGE, ms=4)
    bottom.set(xlabel="Scan, in time order", ylabel="Burst S/N")
    bottom.set_ylim(0, 1.15 * bottom.get_ylim()[1])
    bottom.locator_params("x", integer=True)
    return figure


def windows(result: Analysis) -> Figure | None:
    if len(result.variants) < 2:
        return None
    figure, (left, right) = new_figure(
        result.source, height=3.0, ncols=2, sharey=True, gridspec_kw={"wspace": 0.08}
    )
    by_width = sorted((v.width, v.null_fraction) for v in result.variants if v.shift == 0)
    by_shift = sorted((v.shift, v.null_fraction) for v in result.variants if v.width == 1)
    for axes, points in ((left, by_width), (right, by_shift)):
        axes.plot([x for x, _ in points], [100 * y for _, y in points], "o-", color="black", ms=4)
        _headline_band(axes, result)
    bottom, top = left.get_ylim()
    left.set_ylim(max(bottom - 3, -0.5), min(top + 3, 100.5))
    left.set_xlabel("Width / chosen width")
    right.set(xlabel="Shift / chosen width", ylabel="")
    return figure


def _headline_band(axes: Axes, result: Analysis) -> None:
    fraction = result.null_fraction
    axes.axhspan(100 * fraction.low, 100 * fraction.high, color=BLUE, alpha=0.2, lw=0)
    axes.axhline(100 * fraction.value, color=BLUE, lw=0.8)
    axes.set_ylabel("NF (%)")
