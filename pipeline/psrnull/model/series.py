"""The caller's arrays of intensities, checked and put in time order."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from psrnull._common.arguments import describe_value
from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.unmeasured import blank_unmeasured, blank_unmeasured_unpaired
from psrnull.errors import InputError
from psrnull.notices import Notice

MIN_PULSES = 20  # fewer off-pulse values leave the noise uncertain by over a sixth
_MOST_NAMED = 6  # pulses whose indices one warning lists


class Gaps(NamedTuple):
    """The rotations from the previous pulse to each one.

    Gaps of one length are one *kind*. There are few kinds, so the Markov model's transitions are
    computed only once for each.
    """

    lengths: Ints  # of each kind, rising from 0, which starts a scan
    kind: Ints  # of each pulse's gap, as an index into `lengths`
    starts: Ints  # the index of each scan's first pulse, and then the number of all pulses

    @classmethod
    def sort_into_kinds(cls, gap: Ints) -> "Gaps":
        """Sort into kinds each pulse's gap from the last, which is 0 where a scan starts."""
        lengths, kind = np.unique(gap, return_inverse=True)
        return cls(lengths, kind, starts=np.append(np.flatnonzero(gap == 0), gap.size))


@dataclass(frozen=True)
class Series:
    """The intensities of the pulses that were not zapped, by scan and then by rotation."""

    on: Floats
    off: Floats  # there need not be one for each pulse
    scan: Ints  # of each pulse, counted from 0
    off_scan: Ints  # of each off-pulse value
    labels: Ints  # the caller's name for each scan
    rotation: Ints  # of each pulse
    position: Ints  # of each pulse in the input
    input_size: int  # the number of pulses in the input, zapped or not
    null_scans: tuple[int, ...] = ()  # the labels of the scans that the user declares to be null

    @property
    def gap(self) -> Ints:
        """For each pulse, the rotations since the previous one, or 0 where a scan starts."""
        return np.append(0, np.diff(self.rotation) * (np.diff(self.scan) == 0))

    @property
    def starts(self) -> Ints:
        """The index of each scan's first pulse, and then the number of all pulses."""
        return np.searchsorted(self.scan, np.arange(self.labels.size + 1))

    def as_input(self, values: Floats) -> Floats:
        """Put a value or a row for each pulse back in the input's order, with NaN where zapped."""
        full = np.full((self.input_size, *values.shape[1:]), np.nan)
        full[self.position] = values
        return full

    def with_intensities(self, on: ArrayLike, off: ArrayLike) -> "Series":
        """Make a series of the same pulses, from another measurement of them.

        `on` and `off` have the input's length and order. A pulse whose new `on` is NaN is dropped.

        Raises:
            InputError: If the new intensities cannot be fitted.
        """
        on = _parse_intensities(on, "on")[self.position]
        off = _parse_intensities(off, "off")[self.position]
        if not np.isnan(on + off).any():
            # This is usual, and the two series then share their other arrays.
            return _require_fittable(replace(self, on=on, off=off, off_scan=self.scan))
        remaining = read_series(on, off, self.labels[self.scan], self.rotation)
        return replace(
            remaining,
            position=self.position[remaining.position],
            input_size=self.input_size,
            null_scans=self.null_scans,
        )

    def select_scans(self, labels: Collection[int]) -> "Series":
        """Keep only the pulses of the scans that have these labels.

        Raises:
            InputError: If those pulses cannot be fitted.
        """
        is_selected = np.isin(self.labels, list(labels))
        if is_selected.all():
            return self
        new_index = np.cumsum(is_selected) - 1
        pulses, off_pulses = is_selected[self.scan], is_selected[self.off_scan]
        selected = replace(
            self,
            on=self.on[pulses],
            off=self.off[off_pulses],
            scan=new_index[self.scan[pulses]],
            off_scan=new_index[self.off_scan[off_pulses]],
            labels=self.labels[is_selected],
            rotation=self.rotation[pulses],
            position=self.position[pulses],
        )
        return _require_fittable(selected)


def screen_intensities(on: ArrayLike, off: ArrayLike) -> tuple[Floats, Floats, list[Notice]]:
    """Copy a caller's intensities, with NaN for any that cannot have been measured.

    Those are placeholders and absurd values.

    Returns:
        The two copies, and a warning for each kind of value that was replaced.

    Raises:
        InputError: If either is not a one-dimensional array of real numbers.
    """

    def describe_rows(rows: Bools) -> str:
        """Say where the marked rows are, as the start of a sentence."""
        indices = ", ".join(str(index) for index in np.flatnonzero(rows)[:_MOST_NAMED])
        if rows.sum() > _MOST_NAMED:
            return f"At index {indices} and more"
        return f"At index {indices}"

    on, off = _parse_intensities(on, "on").copy(), _parse_intensities(off, "off").copy()
    blank = blank_unmeasured if on.size == off.size else blank_unmeasured_unpaired
    return on, off, blank(on, off, describe_rows)


def read_series(
    on: ArrayLike, off: ArrayLike, scan: ArrayLike | None = None, rotation: ArrayLike | None = None
) -> Series:
    """Check a caller's arrays, drop the zapped pulses, and put the others in time order.

    Args:
        on: Each pulse's on-pulse intensity, in any units. NaN or a mask marks a zapped pulse.
        off: Off-pulse intensities in the same units. With `scan`, there is one for each pulse.
        scan: A whole number that labels each pulse's scan. Without it there is one scan.
        rotation: Each pulse's number within its scan. Without it, pulses are consecutive.

    Raises:
        InputError: If the arrays are malformed, or leave too little to fit.
    """
    on, off = _parse_intensities(on, "on"), _parse_intensities(off, "off")
    if scan is not None and off.size != on.size:
        raise InputError(
            f"There are {on.size} on-pulse intensities but {off.size} off-pulse ones.",
            "With `scan`, give one of each for every pulse.",
        )
    scans = np.zeros(on.size, np.int64) if scan is None else _parse_integers(scan, "scan", on.size)
    if rotation is None:
        rotations: Ints = np.arange(on.size)
        rotations[np.argsort(scans, kind="stable")] = np.arange(on.size)
    else:
        rotations = _parse_integers(rotation, "rotation", on.size)

    position = np.lexsort((rotations, scans))
    position = position[~np.isnan(on[position])]
    labels, scan_index = np.unique(scans[position], return_inverse=True)
    if off.size == on.size:
        off = off[position]
        off_scan = scan_index
    else:
        off_scan = np.zeros(off.size, np.int64)
    missing = np.isnan(off)
    if missing.any():
        off, off_scan = off[~missing], off_scan[~missing]
    series = Series(
        on=on[position],
        off=off,
        scan=scan_index,
        off_scan=off_scan,
        labels=labels,
        rotation=rotations[position],
        position=position,
        input_size=on.size,
    )
    return _require_fittable(series)


def _require_fittable(series: Series) -> Series:
    """Give back the series, unless it is too short, is constant, or repeats a rotation."""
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


def _parse_intensities(values: ArrayLike, name: str) -> Floats:
    """Convert the "on" or "off" intensities to floats, and refuse booleans and infinities."""
    array = _parse_numbers(values, f"{name}-pulse intensities")
    if np.asarray(values).dtype.kind == "b":
        raise InputError(
            f"The {name}-pulse intensities are True and False.",
            "Give each pulse's intensity, which is its sum over the window. The fit decides for "
            "itself which pulses are nulls.",
        )
    if np.isinf(array).any():
        raise InputError(
            f"Some {name}-pulse intensities are infinite.", "Set them to NaN to leave them out."
        )
    return array


def _parse_integers(values: ArrayLike, name: str, size: int) -> Ints:
    """Convert the argument called `name` to integers, and require exactly `size` whole numbers."""
    array = _parse_numbers(values, f"`{name}` values")
    if array.size != size or not np.all((np.abs(array) < 2**53) & (array == np.round(array))):
        raise InputError(
            f"`{name}` is not {size} whole numbers.",
            "Give one for every on-pulse intensity, zapped or not.",
        )
    return array.astype(np.int64)


def _parse_numbers(values: ArrayLike, what: str) -> Floats:
    """Copy real numbers to a one-dimensional array of floats, with NaN where they are masked.

    Anything else raises an InputError, which calls the values `what`.
    """
    cure = "Give a one-dimensional array of real numbers, one for each pulse."
    try:
        unmasked = np.asarray(np.ma.getdata(values))
        if unmasked.dtype.kind in "cV" or unmasked.ndim == 0:
            raise TypeError("no array of real numbers")
        array = np.array(unmasked, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {what} are not a sequence of real numbers, but {describe_value(values)}.",
            cure,
        ) from error
    if array.ndim != 1:
        if array.ndim == 2:
            cure += " A (pulse, bin) array goes to `psrnull.run`."
        raise InputError(f"The {what} have shape {array.shape}.", cure)
    array[np.ma.getmaskarray(np.asanyarray(values))] = np.nan
    return array
