"""Find the numbers among on- and off-pulse intensities that cannot be measurements."""

from collections.abc import Callable, Iterator

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.errors import InputError
from psrnull.notices import Notice

# A placeholder is a number, such as 0 or -999, that stands for both intensities of a zapped pulse.
# Rounding also makes the two intensities equal in some rows. So such rows are placeholders only if
# they outnumber what rounding gives, with these three margins.
_CHANCE_FACTOR = 2  # a factor, since a wandering baseline makes the values agree more often
_CHANCE_SIGMAS = 5.0  # standard deviations of the count
_FEW_ROWS = 2  # further rows, since with coarse rounding that many may agree
# If more than this share of the placeholder rows may be true nulls, the data are refused.
_MOST_BY_CHANCE = 0.1
_MIN_DISTINCT = 20  # different values; fewer do not show what size is usual
# The factor by which a lone value must exceed the rest to be absurd. Even energies with a power law
# of index 1 leave such a gap below their largest only once in a hundred data sets, and then the
# loss of that pulse hardly changes NF.
_LONE_GAP = 100.0
# The factor by which a group of values must exceed the rest. It is beyond any telescope's range, so
# the group cannot be rare bursts.
_GROUP_GAP = 1e6
_LONE_VALUES = 2  # so many of the largest values count as lone ones
# A group may hold this share of the values, besides the lone ones. A larger one counts as real.
_GROUP_SHARE = 0.01


def blank_unmeasured(on: Floats, off: Floats, place: Callable[[Bools], str]) -> list[Notice]:
    """Replace placeholders and absurdly large values with NaN, in both arrays, in place.

    Args:
        on: The on-pulse intensity of each pulse.
        off: The off-pulse intensity of each pulse.
        place: Says where the rows of a mask are in the user's input, to start a message.

    Returns:
        A warning for each placeholder, and one for all absurd values.

    Raises:
        InputError: If rounding explains so many of a placeholder's rows that they may be nulls.
    """
    notices = []
    # All are found before any is blanked, since blanking changes the counts.
    for rows, by_chance in list(_find_placeholders(on, off)):
        finding = f"{place(rows)}: on and off are both exactly {on[rows][0]:g}"
        if by_chance > _MOST_BY_CHANCE * rows.sum():
            raise InputError(
                f"{finding}, in {rows.sum()} rows. They look like zapped pulses, but rounding "
                f"explains about {by_chance:.0f} of them, so zapped pulses cannot be told from "
                "nulls.",
                "Write NaN for a zapped pulse, or save the intensities with more digits.",
            )
        notices.append(
            Notice(
                "placeholder_values",
                f"{finding}. Noise does not repeat a value like that, so psrnull took these rows "
                f"for zapped pulses and left them out ({rows.sum()} of {rows.size}).",
            )
        )
        on[rows] = off[rows] = np.nan
    sizes = np.fmax(np.abs(on), np.abs(off))
    largest = _find_largest_plausible(sizes)
    if (rows := sizes > largest).any():
        notices.append(_warn_of_absurd_values(place(rows), sizes, rows, largest))
        on[rows] = off[rows] = np.nan
    return notices


def blank_unmeasured_unpaired(
    on: Floats, off: Floats, place: Callable[[Bools], str]
) -> list[Notice]:
    """Do as `blank_unmeasured` for arrays of different lengths, whose values do not form pairs.

    A value is then replaced alone. A placeholder is a number that `off` repeats too often for
    noise, and it is replaced in both arrays.

    Args:
        on: The on-pulse intensities.
        off: Any number of off-pulse intensities.
        place: Says where the values of a mask are in their array, to start a message.

    Returns:
        For each array, a warning for each placeholder in it and one for its absurd values.

    Raises:
        InputError: If rounding explains so many of a placeholder's values that they may be nulls.
    """
    notices = []
    arrays = {"on": on, "off": off}
    for value, by_chance in list(_find_repeated_values(off)):
        count = np.sum(off == value)
        if by_chance - 1 > _MOST_BY_CHANCE * count:  # a number that occurs once shows no rounding
            raise InputError(
                f"{count} off-pulse intensities are exactly {value:g}. They look like zapped "
                f"pulses, but rounding explains about {by_chance:.0f} of them, so zapped pulses "
                "cannot be told from nulls.",
                "Write NaN for a zapped pulse, or save the intensities with more digits.",
            )
        for name, values in arrays.items():
            if (rows := values == value).any():
                text = (
                    f"{place(rows)}: `{name}` is exactly {value:g}. Noise does not repeat a value "
                    "so often, so psrnull took these values for zapped pulses and left them out "
                    f"({rows.sum()} of {rows.size})."
                )
                notices.append(Notice("placeholder_values", text))
                values[rows] = np.nan
    # The arrays are laid side by side, so that a fault in both counts once, as it does in a row.
    sizes = np.zeros(max(on.size, off.size))
    for values in arrays.values():
        sizes[: values.size] = np.fmax(sizes[: values.size], np.abs(values))
    largest = _find_largest_plausible(sizes)
    for name, values in arrays.items():
        if (rows := np.abs(values) > largest).any():
            where = f"{place(rows)} of `{name}`"
            notices.append(_warn_of_absurd_values(where, np.abs(values), rows, largest))
            values[rows] = np.nan
    return notices


def _warn_of_absurd_values(where: str, sizes: Floats, rows: Bools, largest: float) -> Notice:
    """Warn that the `rows` of these absolute values are far above the `largest` plausible one."""
    return Notice(
        "absurd_values",
        f"{where}: an absolute value of {sizes[rows].min():.3g} is far too large to be real, "
        f"since the other intensities reach only {largest:.3g}. Such rows were left out "
        f"({rows.sum()} of {rows.size}).",
    )


def _compute_most_by_chance(by_chance: float) -> float:
    """Compute the largest count that rounding can explain, if it gives `by_chance` on average."""
    return float(_CHANCE_FACTOR * by_chance + _CHANCE_SIGMAS * np.sqrt(by_chance) + _FEW_ROWS)


def _find_repeated_values(off: Floats) -> Iterator[tuple[float, float]]:
    """Find each number that noise repeats far more often than the numbers next to it.

    Yields:
        The number, and how often rounding would give it. Nothing is found in noise that is rounded
        so coarsely that its true zeros would stand out too.
    """
    values, counts = np.unique(off[np.isfinite(off)], return_counts=True)
    if values.size < _MIN_DISTINCT:
        return
    padded = np.pad(counts, 1)
    by_chance = np.maximum(padded[:-2], padded[2:])
    for index in np.flatnonzero(counts > _CHANCE_FACTOR * by_chance + _FEW_ROWS):
        if counts[index] <= _compute_most_by_chance(by_chance[index]):
            continue
        low, high = np.nanpercentile(off[off != values[index]], [25, 75])
        if np.sum((values >= low) & (values <= high)) >= _MIN_DISTINCT / 2:
            yield float(values[index]), float(by_chance[index])


def _find_placeholders(on: Floats, off: Floats) -> Iterator[tuple[Bools, float]]:
    """Find each number, such as 0 or -999, that fills both `on` and `off` too often for chance.

    Yields:
        The mask of the rows that hold the number twice, and how many such rows rounding would give.
    """
    values, counts = np.unique(on[on == off], return_counts=True)
    suspects = (counts > _FEW_ROWS) | (values == 0)
    for value, count in zip(values[suspects], counts[suspects], strict=True):
        only_on = np.sum(on == value) - count
        only_off = np.sum(off == value) - count
        neither = np.sum(np.isfinite(on) & np.isfinite(off)) - only_on - only_off - count
        if neither <= 0:
            continue
        by_chance = float(only_on * only_off / neither)  # if `on` and `off` are independent
        if only_on + only_off == 0 or count > _compute_most_by_chance(by_chance):
            yield (on == value) & (off == value), by_chance


def _find_largest_plausible(sizes: Floats) -> float:
    """Find the largest of some absolute values, leaving out any that are far above all others."""
    plausible = np.unique(sizes[sizes > 0])  # in rising order
    while plausible.size >= _MIN_DISTINCT:
        largest = plausible[::-1][: _LONE_VALUES + 1 + int(_GROUP_SHARE * plausible.size)]
        factors = np.where(np.arange(largest.size - 1) < _LONE_VALUES, _LONE_GAP, _GROUP_GAP)
        gaps = np.flatnonzero(largest[:-1] / factors > largest[1:])
        if not gaps.size:
            break
        plausible = plausible[: -gaps[0] - 1]
    return float(plausible.max(initial=0))
