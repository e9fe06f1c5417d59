"""The part of a pulse stack that is in view, and how it is drawn."""

from dataclasses import dataclass, replace

_FEWEST = 8  # bins or rows in view
_STEPS = 10  # of contrast, either way


@dataclass(frozen=True)
class Viewport:
    """Phase goes round the circle, so `left` may be any number; rows stop at the scan's ends."""

    nrow: int
    height: float  # rows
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
        """The same phases, and all the rows of another scan, or all its channels."""
        return replace(self, nrow=nrow, height=nrow, bottom=0.0)


@dataclass(frozen=True)
class Look:
    """How the picture is drawn, which has no bearing on what is measured."""

    contrast: int = 0  # steps of a factor √2
    bins: int = 1  # that are averaged
    rows: int = 1

    def in_words(self, row: str) -> str:
        parts = [f"contrast {self.contrast:+d}"] if self.contrast else []
        counts = (self.bins, "bin"), (self.rows, row)
        return ", ".join([*parts, *(f"by {n} {noun}s" for n, noun in counts if n > 1)])

    def with_contrast(self, steps: int) -> "Look":
        return replace(self, contrast=min(max(self.contrast + steps, -_STEPS), _STEPS))

    def binned_in_phase(self, factor: float, nbin: int) -> "Look":
        return replace(self, bins=_binning(self.bins, factor, nbin))

    def binned_in_rows(self, factor: float, nrow: int) -> "Look":
        return replace(self, rows=_binning(self.rows, factor, nrow))


def _binning(now: int, factor: float, count: int) -> int:
    return now if factor > 1 and now * factor > count / _FEWEST else max(int(now * factor), 1)
