"""Where everything goes, in inches from the bottom left. Only the plots change in size."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psrnull.editor import style

Box = tuple[float, float, float, float]  # left, bottom, right, top

LINE = 0.19  # from one line of text to the next
LEFT = 0.62  # of the plots
FOOTER = 0.54

_COLUMN = 2.6
_STRIP = 1.05
_GAP = 0.06


@dataclass(frozen=True)
class Geometry:
    width: float
    height: float

    @classmethod
    def of(cls, figure: Figure) -> "Geometry":
        """A figure that is too small cuts the editor off, which beats folding it over itself."""
        return cls(*map(max, figure.get_size_inches().tolist(), style.SMALLEST_INCHES))

    @property
    def column(self) -> float:
        """The left edge of the readout and the keys."""
        return self.width - _COLUMN - 0.02 * self.width

    @property
    def right(self) -> float:
        return self.width - 0.14

    @property
    def header(self) -> float:
        return self.height - 0.62

    @property
    def profile(self) -> Box:
        return self._across(self._at(0.77), self.header - _GAP / 2)

    @property
    def single(self) -> Box:
        return self._across(self._at(0.63) + _GAP, self._at(0.77) - _GAP)

    @property
    def stack(self) -> Box:
        return self._across(self._at(0), self._at(0.63))

    @property
    def strip(self) -> Box:
        _, bottom, right, top = self.stack
        return right + 0.16, bottom, self.column - 0.18, top

    @property
    def histogram(self) -> Box:
        top = self.header - 1.2
        return self.column, top - min(max(0.23 * self.height, 1.1), 2.2), self.right, top

    def characters(self, inches: float) -> int:
        """About as many as fit."""
        return max(int(inches / 0.07), 8)

    def _at(self, share: float) -> float:
        bottom = FOOTER + 0.42
        return bottom + share * (self.header - bottom)

    def _across(self, bottom: float, top: float) -> Box:
        return LEFT, bottom, self.column - 0.14 - _STRIP, top


def add_axes(figure: Figure, box: Box, **settings: Any) -> Axes:
    left, bottom, right, top = box
    width, height = figure.get_size_inches()
    shares = left / width, bottom / height, (right - left) / width, (top - bottom) / height
    return figure.add_axes(shares, **settings)


def around(box: Box) -> Box:
    """With room for the frame of a plot."""
    return box[0] - 0.03, box[1] - 0.025, box[2] + 0.04, box[3] + 0.025
