"""The intensities and the quick NF that go with the windows being edited."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.mixture import quick_null_fraction
from psrnull.mixture.noise import paper_level
from psrnull.pulses.stack import PulseStack
from psrnull.windows.integrate import Intensities, integrate
from psrnull.windows.model import Windows


@dataclass(frozen=True, eq=False)
class Reading:
    """Intensities are (on/off, pulse), in units of each scan's off-pulse noise."""

    windows: Windows
    scans: dict[int, Floats] = field(default_factory=dict)  # those in use; NaN where zapped
    pooled: Floats = field(default_factory=lambda: np.zeros((2, 0)))  # without zapped pulses
    null_fraction: float = math.nan
    refusal: InputError | None = None


def user_zaps(stack: PulseStack, windows: Windows) -> Bools:
    zapped = np.zeros(stack.zapped.size, bool)
    rows = np.fromiter(windows.settings(stack.name).zap, int)
    zapped[rows[rows < zapped.size]] = True
    return zapped


class Meter:
    """Measures a scan at a time, so that a long campaign does not hold up a drag."""

    def __init__(self, stacks: Sequence[PulseStack], windows: Windows) -> None:
        self._stacks = list(stacks)
        self._latest: dict[int, tuple[object, Intensities]] = {}
        self._work = self._measure(windows)
        self.reading = next(filter(None, self._work))

    def advance(self, windows: Windows, budget_s: float = math.inf) -> None:
        """Work towards a reading of these windows.

        A reading that was begun is finished first: otherwise none would be during a drag.
        """
        deadline = time.perf_counter() + budget_s
        while self.reading.windows != windows and time.perf_counter() < deadline:
            try:
                self.reading = next(self._work) or self.reading
            except StopIteration:
                self._work = self._measure(windows)

    def _measure(self, windows: Windows) -> Iterator[Reading | None]:
        """Yields None between scans, and the reading at the end."""
        scans: dict[int, Floats] = {}
        try:
            for index, stack in enumerate(self._stacks):
                if not windows.settings(stack.name).skip:
                    if scans:
                        yield None
                    sums = self._integrate(index, windows)
                    scans[index] = _in_sigmas(sums, user_zaps(stack, windows))
            if not scans:
                raise InputError("every scan is skipped.", "Take one back with k.")
        except InputError as refusal:
            yield Reading(windows, refusal=refusal)
        else:
            pooled = np.hstack(list(scans.values()))
            pooled = pooled[:, np.isfinite(pooled).all(axis=0)]
            yield Reading(windows, scans, pooled, quick_null_fraction(*pooled))

    def _integrate(self, index: int, windows: Windows) -> Intensities:
        stack = self._stacks[index]
        key = (replace(windows, scans={}), windows.settings(stack.name).shift)
        if index not in self._latest or self._latest[index][0] != key:
            self._latest[index] = key, integrate(stack, windows)
        return self._latest[index][1]


def _in_sigmas(sums: Intensities, zapped: Bools) -> Floats:
    values = np.where(zapped, np.nan, [sums.on, sums.off])
    off = values[1, np.isfinite(values[1])]
    sigma = paper_level(off)[1] if off.size > 1 else 0.0
    return values / (sigma or np.nan)
