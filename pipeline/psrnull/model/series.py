"""The caller's arrays, checked and put in time order."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from psrnull._common.arguments import described
from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.unmeasured import blank_unmeasured
from psrnull.errors import InputError
from psrnull.notices import Notice

MIN_PULSES = 20  # fewer off-pulse values leave the noise uncertain by over a sixth
_NAMED = 6  # pulses, in a warning


class Gaps(NamedTuple):
    """The rotations since the previous pulse, sorted by kind: there are few of those."""

    lengths: Ints  # of each kind, rising from 0, which starts a scan
    kind: Ints  # of each pulse
    starts: Ints  # of the scans, and the end of the last

    @classmethod
    def of(cls, gap: Ints) -> "Gaps":
        starts = np.append(np.flatnonzero(gap == 0), gap.size)
        return cls(*np.unique(gap, return_inverse=True), starts)


@dataclass(frozen=True)
class Series:
    """The pulses that were not zapped, by scan and then by rotation."""

    on: Floats
    off: Floats
    scan: Ints  # of each pulse, counted from 0
    off_scan: Ints  # of each off-pulse value
    labels: Ints  # the caller's name for each scan
    rotation: Ints
    position: Ints  # of each pulse in the input
    input_size: int
    null_scans: tuple[int, ...] = ()  # the labels of the scans that the user declares to be null

    @property
    def gap(self) -> Ints:
        """Rotations since the previous pulse, or 0 where a scan starts."""
        return np.append(0, np.diff(self.rotation) * (np.diff(self.scan) == 0))

    @property
    def starts(self) -> Ints:
        """Where each scan starts, and where the last one ends."""
        return np.searchsorted(self.scan, np.arange(self.labels.size + 1))

    def as_input(self, values: Floats) -> Floats:
        """Per-pulse values in the input's order, with NaN for the zapped pulses."""
        full = np.full((self.input_size, *values.shape[1:]), np.nan)
        full[self.position] = values
        return full

    def with_intensities(self, on: ArrayLike, off: ArrayLike) -> "Series":
        """The same pulses measured again; `on` and `off` have the input's length."""
        on, off = _intensities(on, "on")[self.position], _intensities(off, "off")[self.position]
        if not np.isnan(on + off).any():  # as is usual; the other arrays are then held once
            return _checked(replace(self, on=on, off=off, off_scan=self.scan))
        rest = read_series(on, off, self.labels[self.scan], self.rotation)
        position = self.position[rest.position]
        return replace(
            rest, position=position, input_size=self.input_size, null_scans=self.null_scans
        )

    def select_scans(self, labels: Collection[int]) -> "Series":
        """Keep only the pulses of the scans that have these labels."""
        kept = np.isin(self.labels, list(labels))
        if kept.all():
            return self
        index = np.cumsum(kept) - 1
        pulses, off_pulses = kept[self.scan], kept[self.off_scan]
        selected = replace(
            self,
            on=self.on[pulses],
            off=self.off[off_pulses],
            scan=index[self.scan[pulses]],
            off_scan=index[self.off_scan[off_pulses]],
            labels=self.labels[kept],
            rotation=self.rotation[pulses],
            position=self.position[pulses],
        )
        return _checked(selected)


def measurements(on: ArrayLike, off: ArrayLike) -> tuple[Floats, Floats, list[Notice]]:
    """A caller's intensities, with NaN and a warning for any that cannot have been measured."""

    def place(rows: Bools) -> str:
        first = ", ".join(map(str, np.flatnonzero(rows)[:_NAMED]))
        return f"At index {first}{' and more' * bool(rows.sum() > _NAMED)}"

    on, off = _intensities(on, "on").copy(), _intensities(off, "off").copy()
    return on, off, blank_unmeasured(on, off, place) if on.size == off.size else []


def read_series(
    on: ArrayLike, off: ArrayLike, scan: ArrayLike | None = None, rotation: ArrayLike | None = None
) -> Series:
    """Check the arrays, and drop the pulses whose on-pulse intensity is NaN or masked."""
    on, off = _intensities(on, "on"), _intensities(off, "off")
    if scan is not None and off.size != on.size:
        raise InputError(
            f"There are {on.size} on-pulse intensities but {off.size} off-pulse ones.",
            "With `scan`, give one of each for every pulse.",
        )
    scans = np.zeros(on.size, np.int64) if scan is None else _integers(scan, "scan", on.size)
    turns = np.arange(on.size) if rotation is None else _integers(rotation, "rotation", on.size)
    if rotation is None:
        turns[np.argsort(scans, kind="stable")] = np.arange(on.size)

    position = np.lexsort((turns, scans))
    position = position[~np.isnan(on[position])]
    labels, index = np.unique(scans[position], return_inverse=True)
    paired = off.size == on.size
    off, off_scan = (off[position], index) if paired else (off, np.zeros(off.size, np.int64))
    if (missing := np.isnan(off)).any():
        off, off_scan = off[~missing], off_scan[~missing]
    return _checked(
        Series(on[position], off, index, off_scan, labels, turns[position], position, on.size)
    )


def _checked(series: Series) -> Series:
    for name, values in (("on", series.on), ("off", series.off)):
        if values.size < MIN_PULSES:
            raise InputError(
                f"Only {values.size} {name}-pulse intensities are usable; "
                f"a fit needs {MIN_PULSES}.",
                "Add more pulses, or zap fewer.",
            )
        if values.min() == values.max():
            raise InputError(
                f"Every {name}-pulse intensity is {values[0]:g}.",
                "Check the windows and the data: measured intensities include noise.",
            )
    if np.count_nonzero(series.gap == 0) != series.labels.size:
        raise InputError(
            "Two pulses of one scan have the same rotation number.",
            "Remove the duplicate, or label the scans with `scan`.",
        )
    return series


def _intensities(values: ArrayLike, name: str) -> Floats:
    array = _numbers(values, f"{name}-pulse intensities")
    if np.asarray(values).dtype.kind == "b":
        raise InputError(
            f"The {name}-pulse intensities are True and False.",
            "Give each pulse's sum over the window: the fit tells nulls from bursts by itself.",
        )
    if np.isinf(array).any():
        raise InputError(
            f"Some {name}-pulse intensities are infinite.", "Set them to NaN to leave them out."
        )
    return array


def _integers(values: ArrayLike, name: str, size: int) -> Ints:
    array = _numbers(values, f"`{name}` values")
    if array.size != size or not np.all((np.abs(array) < 2**53) & (array == np.round(array))):
        raise InputError(
            f"`{name}` is not {size} whole numbers.",
            "Give one for every on-pulse intensity, zapped or not.",
        )
    return array.astype(np.int64)


def _numbers(values: ArrayLike, what: str) -> Floats:
    cure = "Give a one-dimensional array of real numbers, one for each pulse."
    try:
        given = np.asarray(np.ma.getdata(values))
        if given.dtype.kind in "cV" or given.ndim == 0:
            raise TypeError("no array of real numbers")
        array = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {what} are not real numbers in a row, but {described(values)}.", cure
        ) from error
    if array.ndim != 1:
        hint = " A (pulse, bin) array goes to `psrnull.run`." * (array.ndim == 2)
        raise InputError(f"The {what} have shape {array.shape}.", cure + hint)
    array[np.ma.getmaskarray(np.asanyarray(values))] = np.nan
    return array
