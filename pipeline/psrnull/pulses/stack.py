"""The record of a scan. Each stage adds what it found to the fields that it was given."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.formats.archive import Archive


@dataclass(frozen=True, kw_only=True, repr=False)
class Scan(Archive):
    """One unbroken observation: a file, or files that follow each other."""

    name: str
    paths: tuple[Path, ...]
    file_index: Ints  # for each row, into `paths`
    subint: Ints  # for each row, within its file
    in_memory: bool = False  # the profiles came from Python, whatever `paths` may hold
    thin_before: Bools | None = None  # `thin` of the stack that they came from

    @classmethod
    def of(cls, earlier: Archive, **found: Any) -> Self:
        """The record of an earlier stage, with the fields that this one adds or changes."""
        known = {f.name: getattr(earlier, f.name) for f in fields(cls) if hasattr(earlier, f.name)}
        return cls(**known | found)

    @property
    def files(self) -> NDArray[np.str_]:
        """The file that each row came from."""
        # In a table, a row that starts with # would be a comment.
        names = [f"./{path}" if str(path)[0] == "#" else str(path) for path in self.paths]
        return np.array(names)[self.file_index]

    @property
    def known_thin(self) -> Bools:
        """(pulse, bin): what lacked much of the band before the channels were summed."""
        if self.thin_before is None:
            return np.broadcast_to(False, (self.nsub, self.nbin))
        starts = np.arange(self.nbin) * self.thin_before.shape[1] // self.nbin
        return np.logical_or.reduceat(self.thin_before, starts, axis=1)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self.nsub} rotations of {self.nbin} bins>"


@dataclass(frozen=True, kw_only=True, repr=False)
class PulseStack(Scan):
    """A dedispersed, band-averaged profile for each rotation."""

    data: Floats  # (pulse, bin)
    zapped: Bools  # (pulse,): zapped, partial or constant
    thin: Bools  # (pulse, bin): much of the band fell in a subintegration that is missing


def name_scans(scans: Sequence[Scan]) -> str:
    """For the start of an error that concerns them all."""
    others = f" and {len(scans) - 1} more" if len(scans) > 1 else ""
    return f"{scans[0].paths[0]}{others}"
