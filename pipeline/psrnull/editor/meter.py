"""Measure the intensities, and a quick estimate of the nulling fraction (NF), as windows change."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.editor.edits import RowKind
from psrnull.editor.marks import Marks
from psrnull.editor.preview import FitPreview, Preview
from psrnull.errors import InputError
from psrnull.model.estimators import estimate_by_ritchings
from psrnull.model.noise import measure_paper_noise
from psrnull.model.results import ONE_SIDED_95
from psrnull.windows.checks import exclude_missed_emission
from psrnull.windows.definition import Windows
from psrnull.windows.integrate import Intensities, sum_stack_windows


@dataclass(frozen=True)
class QuickEstimate:
    """Ritchings' (1976) estimate of NF, and its error. Faint bursts tend to make it too high.

    A quick fit would be sharper, but skewed energies would bias it.
    """

    value: float = math.nan
    sigma: float = math.nan

    @classmethod
    def from_intensities(cls, intensities: Floats) -> "QuickEstimate":
        """Compute the estimate from intensities of shape (on/off, pulse), in units of the noise.

        Pulses with a NaN are left out. If fewer than two remain, the estimate is NaN.
        """
        on, off = intensities[:, np.isfinite(intensities).all(axis=0)]
        if on.size < 2:
            return cls()
        level, _ = measure_paper_noise(off)
        value, sigma = estimate_by_ritchings(on - level, off - level)
        return cls(value, sigma)

    @property
    def upper_limit(self) -> float:
        """The one-sided 95% upper limit on NF, which is at most 1."""
        return float(np.minimum(self.value + ONE_SIDED_95 * self.sigma, 1))


@dataclass(frozen=True, eq=False)
class Reading:
    """The intensities that one set of windows gives, and the quick estimate of NF from them.

    Intensities have the shape (on/off, pulse), and are in units of each scan's off-pulse noise.

    Attributes:
        windows: The windows that were measured.
        scans: The intensities of each scan in use, by its index; NaN where a pulse is left out.
        pooled: Those of all these scans together, without the pulses that are left out.
        estimate: The quick estimate from `pooled`.
        refusal: Why the windows could not be measured, if so. There are then no intensities.
    """

    windows: Windows
    scans: dict[int, Floats] = field(default_factory=dict)
    pooled: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    estimate: QuickEstimate = QuickEstimate()
    refusal: InputError | None = None

    @classmethod
    def from_scans(cls, windows: Windows, scans: dict[int, Floats]) -> "Reading":
        """Pool the intensities of the scans, and compute the quick estimate from them."""
        pooled = np.hstack([np.zeros((2, 0)), *scans.values()])
        pooled = pooled[:, np.isfinite(pooled).all(axis=0)]
        return cls(windows, scans, pooled, QuickEstimate.from_intensities(pooled))

    def select_fitted_scans(self, fit: FitPreview) -> "Reading":
        """Return the reading without the scans that the fit left out as faint or empty."""
        used = {i: sums for i, sums in self.scans.items() if np.isfinite(fit.p_null[i]).any()}
        return Reading.from_scans(self.windows, used)


class Meter:
    """Measures the pulses' intensities for windows that keep changing, as during a drag.

    The preview's own windows are read from its pulse table, as a run measured them. Other windows
    are summed with its stacks and automatic zaps, until they have a preview too. That is done one
    scan at a time, so that a long campaign does not hold up a drag.

    Args:
        preview: The latest preview that has stacks.
        baseline_order: The degree of the baseline's polynomial, as in the options of a run.

    Attributes:
        reading: The latest finished reading. At first it is for the preview's own windows.
    """

    def __init__(self, preview: Preview, baseline_order: int | None) -> None:
        self._preview = preview
        self._baseline_order = baseline_order
        self._nbin = min(stack.nbin for stack in preview.stacks)
        # Each scan's latest sums, by its index, with the ranges and the shift that they are for.
        self._cached_sums: dict[int, tuple[object, Intensities]] = {}
        self._steps = self._measure_in_steps(preview.windows)
        self.reading = next(reading for reading in self._steps if reading is not None)

    def advance(self, windows: Windows, budget_s: float = math.inf) -> None:
        """Measure scans until `reading` is for these windows, or `budget_s` seconds have passed.

        A reading that was begun for other windows is finished first. Otherwise none would ever be
        finished during a drag.
        """
        deadline = time.perf_counter() + budget_s
        while self.reading.windows != windows and time.perf_counter() < deadline:
            try:
                reading = next(self._steps)
            except StopIteration:
                self._steps = self._measure_in_steps(windows)
            else:
                if reading is not None:
                    self.reading = reading

    def _measure_in_steps(self, windows: Windows) -> Iterator[Reading | None]:
        """Measure one scan in each step. Yield None between scans, and the reading at the end."""
        scans: dict[int, Floats] = {}
        try:
            for index, stack in enumerate(self._preview.stacks):
                if not self._preview.is_left_out(stack.name, windows):
                    if scans:
                        yield None
                    scans[index] = _divide_by_noise(self._sum_scan(index, windows))
            if not scans:
                raise InputError("every scan is skipped.", "Press k to use this scan again.")
        except InputError as refusal:
            yield Reading(windows, refusal=refusal)
        else:
            yield Reading.from_scans(windows, scans)

    def _sum_scan(self, index: int, windows: Windows) -> Floats:
        """Sum one scan's pulses over both windows, as (on/off, pulse); NaN where left out."""
        stack, measurement = self._preview.stacks[index], self._preview.measurement
        if measurement and windows == self._preview.windows:
            rows = measurement.stacks[index].summing.rows
            return np.array([measurement.pulses.on[rows], measurement.pulses.off[rows]])
        # Zaps are not in the key, for they only blank sums afterwards.
        key = (replace(windows, scans={}), windows.get_shift(stack.name))
        if index not in self._cached_sums or self._cached_sums[index][0] != key:
            if measurement:  # its data are free of any leak from neighbouring pulses
                stack = replace(measurement.stacks[index], zapped=stack.zapped)
            if choice := self._preview.choice:
                windows = exclude_missed_emission(windows, choice.emission, self._nbin)
            self._cached_sums[index] = key, sum_stack_windows(stack, windows, self._baseline_order)
        _, sums = self._cached_sums[index]
        left_out = Marks.from_preview(self._preview, index, RowKind.PULSES, windows).left_out
        return np.where(left_out, np.nan, [sums.on, sums.off])


def _divide_by_noise(sums: Floats) -> Floats:
    """Divide (on/off, pulse) sums by the off-pulse noise. All become NaN if there is none."""
    off = sums[1, np.isfinite(sums[1])]
    sigma = measure_paper_noise(off)[1] if off.size > 1 else 0.0
    return sums / (sigma or np.nan)
