"""The part of a pulse stack that is in view."""

from dataclasses import dataclass, replace

_FEWEST = 8  # bins or pulses in view


@dataclass(frozen=True)
class Viewport:
    """Phase goes round the circle, so `left` may be any number; rows stop at the scan's ends."""

    nrow: int
    height: float  # pulses
    bottom: float = 0.0
    width: float = 1.0  # turns
    left: float = 0.0

    @property
    def phases(self) -> tuple[float, float]:
        return self.left, self.left + self.width

    @property
    def rows(self) -> tuple[int, int]:
        first = round(self.bottom)
        return first, min(first + round(self.height), self.nrow)

    def panned(self, turns: float, rows: float) -> "Viewport":
        bottom = min(max(self.bottom + rows, 0), self.nrow - self.height)
        return replace(self, left=self.left + turns, bottom=bottom)

    def zoomed_in_phase(self, factor: float, about: float, nbin: int) -> "Viewport":
        width = min(max(self.width * factor, _FEWEST / nbin), 1.0)
        return replace(self, width=width, left=about - (about - self.left) * width / self.width)

    def zoomed_in_rows(self, factor: float, about: float) -> "Viewport":
        height = min(max(self.height * factor, _FEWEST), self.nrow)
        bottom = about - (about - self.bottom) * height / self.height
        return replace(self, height=height, bottom=bottom).panned(0, 0)

    def on_scan(self, nrow: int) -> "Viewport":
        """The same phases, and all the rows of another scan."""
        return replace(self, nrow=nrow, height=nrow, bottom=0.0)
