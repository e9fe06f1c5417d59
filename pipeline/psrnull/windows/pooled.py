"""The emission of all scans together, at the phases of the window file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psrnull.arrays import Bools, Floats
from psrnull.pulses.emission import Emission, find_emission, search_bins, standardised
from psrnull.pulses.outliers import spoiled_pulses
from psrnull.pulses.stack import PulseStack
from psrnull.windows.model import Windows

# More pulses than this add time and memory, and nothing to where the windows go.
_MAX_PULSES = 30_000


@dataclass(frozen=True)
class Pooled:
    rows: Floats  # (pulse, bin), in units of each pulse's noise
    emission: Emission

    @property
    def nbin(self) -> int:
        return self.rows.shape[1]


def pool(stacks: Sequence[PulseStack], windows: Windows) -> Pooled:
    nbin = search_bins(min(stack.nbin for stack in stacks))
    step = math.ceil(sum(len(stack.data) for stack in stacks) / _MAX_PULSES)
    scans = [
        np.roll(
            standardised(stack.data[~stack.zapped][::step], nbin),
            -round(windows.settings(stack.name).shift * nbin),
            axis=1,
        )
        for stack in stacks
        if not (stack.zapped.all() or windows.settings(stack.name).skip)
    ]
    rows = np.concatenate(scans) if scans else np.empty((0, nbin), np.float32)
    emission = find_emission(rows)
    if emission.found:
        # Interference can be told from pulses only now, and without it fainter emission shows.
        clean = np.concatenate([~_spoiled(scan, emission.mask) for scan in scans])
        if not clean.all() and (again := find_emission(rows[clean])).found:
            return Pooled(rows[clean], again)
    return Pooled(rows, emission)


def _spoiled(rows: Floats, emission: Bools) -> Bools:
    return spoiled_pulses(rows, np.zeros(len(rows), bool), emission)
