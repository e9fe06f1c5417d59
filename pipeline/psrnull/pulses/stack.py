"""The pulse stack: one dedispersed, band-averaged profile for each rotation of a scan."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from psrnull.arrays import Bools, Floats
from psrnull.formats.archive import Archive, Dispersion
from psrnull.pulses.dedisperse import Reweigh, average_band, delays_turns, shifts_along_series
from psrnull.pulses.scans import Scan


@dataclass(frozen=True)
class PulseStack:
    """`data` and `zapped` are public; the rest serves the later stages."""

    data: Floats = field(repr=False)  # (pulse, bin)
    zapped: Bools = field(repr=False)  # (pulse,): zapped, partial or otherwise missing
    scan: Scan = field(repr=False)
    thin: Bools = field(repr=False)  # (pulse, bin): much of the band is missing
    flagged: Bools = field(repr=False)  # (pulse, channel): found to be interference
    protected: Bools = field(repr=False)  # (bin,): had no say in which channels were flagged

    @property
    def nbin(self) -> int:
        return self.data.shape[1]

    @property
    def name(self) -> str:
        return self.scan.name

    @property
    def files(self) -> NDArray[np.str_]:
        """The file that each pulse came from."""
        # In a table, a row that starts with # would be a comment.
        names = [f"./{path}" if str(path)[0] == "#" else str(path) for path in self.scan.paths]
        return np.array(names)[self.scan.file_index]


def stack_of(scan: Scan, reweigh: Reweigh | None = None) -> PulseStack:
    """The scan as its own weights give it, with no interference removed."""
    average = average_band(scan.archive, reweigh)
    return PulseStack(
        data=average.data,
        zapped=average.unusable,
        scan=scan,
        thin=average.thin,
        flagged=np.zeros(scan.archive.weights.shape, bool),
        protected=np.ones(scan.archive.nbin, bool),
    )


def mixed_bins(archive: Archive) -> Bools:
    """The bins where over a tenth of the band may belong to a neighbouring rotation."""
    doubtful = archive.dispersion is Dispersion.UNRECORDED or not archive.dispersion.pulses_aligned
    if not doubtful or (shifts_along_series(archive) and archive.nchan > 1):
        return np.zeros(archive.nbin, bool)
    observation = archive.observation
    # Spread over the whole band, since its channels may have been summed since.
    band = observation.centre_mhz + observation.bandwidth_mhz * np.linspace(-0.49, 0.49, 50)
    turns = delays_turns(archive, 0, band)
    phases = (np.arange(archive.nbin) + 0.5) / archive.nbin
    return np.mean(np.floor(phases[:, None] + turns) != 0, axis=1) > 0.1
