"""Find the numbers among on- and off-pulse intensities that cannot be measurements."""

from collections.abc import Callable, Iterator

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.notices import Notice

# Rows whose two values are one number are placeholders if they outnumber those that rounding gives:
# by this factor, since a wandering baseline makes the values agree more often; by so many errors;
# and by a few more, since with coarse rounding that many may agree.
_CHANCE_FACTOR, _CHANCE_SIGMAS, _FEW_ROWS = 2, 5.0, 2
_MOST_BY_CHANCE = 0.1  # of such rows; if more may be true nulls, the data are refused
_MIN_DISTINCT = 20  # values; fewer do not show what size is usual
# Even energies with a power law of index 1 leave a gap this wide below their largest only once in
# a hundred data sets, and then the loss of that pulse hardly changes NF.
_LONE_GAP = 100.0
# Beyond any telescope's range, so that not even a group of values can be rare bursts.
_GROUP_GAP = 1e6
# The first gap may part so many values from the rest, and the second this share of them more. A
# larger group is taken to be real.
_LONE_VALUES, _GROUP_SHARE = 2, 0.01


def blank_unmeasured(on: Floats, off: Floats, place: Callable[[Bools], str]) -> list[Notice]:
    """Put NaN for the numbers that are no measurements, and give a warning for each kind.

    `place` says where some rows are.
    """
    notices = []
    for rows, by_chance in list(_placeholders(on, off)):
        found = f"{place(rows)}: on and off are both exactly {on[rows][0]:g}"
        if by_chance > _MOST_BY_CHANCE * rows.sum():
            raise InputError(
                f"{found}, in {rows.sum()} rows. Rounding explains about {by_chance:.0f} of them, "
                "so zapped pulses cannot be told from nulls.",
                "Write NaN for a zapped pulse, or save the intensities with more digits.",
            )
        notices.append(
            Notice(
                "placeholder_values",
                f"{found}, which noise does not give. Such rows were taken for zapped pulses "
                f"({rows.sum()} of {rows.size}).",
            )
        )
        on[rows] = off[rows] = np.nan
    if (rows := _absurd(on, off)).any():
        sizes = np.fmax(np.abs(on), np.abs(off))
        notices.append(
            Notice(
                "absurd_values",
                f"{place(rows)}: a size of {sizes[rows].min():.3g} is out of all proportion to "
                f"the other intensities, which reach {np.nanmax(sizes[~rows]):.3g}. Such rows were "
                f"left out ({rows.sum()} of {rows.size}).",
            )
        )
        on[rows] = off[rows] = np.nan
    return notices


def _placeholders(on: Floats, off: Floats) -> Iterator[tuple[Bools, float]]:
    """Rows whose two values are one number, such as 0 or -999, more often than by chance.

    With each set of rows comes the number of them that rounding would give.
    """
    values, counts = np.unique(on[on == off], return_counts=True)
    suspects = (counts > _FEW_ROWS) | (values == 0)
    for value, count in zip(values[suspects], counts[suspects], strict=True):
        only_on, only_off = np.sum(on == value) - count, np.sum(off == value) - count
        neither = np.sum(np.isfinite(on) & np.isfinite(off)) - only_on - only_off - count
        if neither <= 0:
            continue
        chance = float(only_on * only_off / neither)
        most = _CHANCE_FACTOR * chance + _CHANCE_SIGMAS * np.sqrt(chance) + _FEW_ROWS
        if only_on + only_off == 0 or count > most:
            yield (on == value) & (off == value), chance


def _absurd(on: Floats, off: Floats) -> Bools:
    """Rows with a value whose size stands far apart from all the others."""
    sizes = np.fmax(np.abs(on), np.abs(off))
    ordered = np.unique(sizes[sizes > 0])
    while ordered.size >= _MIN_DISTINCT:
        top = ordered[::-1][: _LONE_VALUES + 1 + int(_GROUP_SHARE * ordered.size)]
        gaps = np.where(np.arange(top.size - 1) < _LONE_VALUES, _LONE_GAP, _GROUP_GAP)
        apart = np.flatnonzero(top[:-1] / gaps > top[1:])
        if not apart.size:
            break
        ordered = ordered[: -apart[0] - 1]
    return sizes > ordered.max(initial=0)
