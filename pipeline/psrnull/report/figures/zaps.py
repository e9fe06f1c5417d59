"""What was left out: every scan's mask, side by side."""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from psrnull._common.arrays import Ints
from psrnull.analysis.measure import Measurement
from psrnull.report.figures.style import GREY, RED, new_figure

_ROWS, _COLUMNS = 500, 750
_ZAPPED, _INTERFERENCE = 1, 2


@dataclass(frozen=True)
class ZapMap:
    codes: Ints  # (pulse, channel), resampled
    pulses: int
    channels: int

    @classmethod
    def of(cls, measurement: Measurement) -> "ZapMap | None":
        """None if there is next to nothing to show."""
        counts = {stack.nchan for stack in measurement.stacks}
        rows, parts = min(max(counts), _ROWS), []
        for stack in measurement.stacks:
            codes: Ints = np.zeros(stack.weights.shape, np.int8)
            codes[(stack.weights == 0) | stack.zapped[:, None]] = _ZAPPED
            codes[stack.flagged | (stack.reasons == "interference")[:, None]] = _INTERFERENCE
            parts.append(_most_severe(codes.T, rows).T)
        mask = np.concatenate(parts)
        if not (mask == _INTERFERENCE).any() and np.mean(mask == _ZAPPED) < 0.01:
            return None
        channels = counts.pop() if len(counts) == 1 else rows
        return cls(_most_severe(mask, min(len(mask), _COLUMNS)), len(mask), channels)


def zaps(found: ZapMap, title: str) -> Figure:
    figure, axes = new_figure(title, height=3.2)
    axes.imshow(
        found.codes.T,
        cmap=ListedColormap(["white", GREY, RED]),
        vmin=0,
        vmax=_INTERFERENCE,
        extent=(-0.5, found.pulses - 0.5, -0.5, found.channels - 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    axes.set(xlabel="Pulse number", ylabel="Channel")
    axes.locator_params(integer=True, min_n_ticks=1)
    handles = [
        Patch(color=GREY, label="Zapped before, or partial"),
        Patch(color=RED, label="Interference"),
    ]
    axes.legend(handles=handles, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def _most_severe(codes: Ints, rows: int) -> Ints:
    """Resample the first axis so that nothing zapped drops out of the picture."""
    return np.maximum.reduceat(codes, np.arange(rows) * len(codes) // rows, axis=0)
