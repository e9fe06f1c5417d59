"""What both folding engines hand back."""

from collections.abc import Iterator
from dataclasses import dataclass

from psrnull.arrays import Floats
from psrnull.formats.psrfits_writer import Subint


@dataclass(frozen=True)
class Stream:
    """Whole, dedispersed rotations, made as they are asked for."""

    frequencies_mhz: Floats
    count: int
    subints: Iterator[Subint]  # their epochs are since the scan's day began
    warnings: list[str]
