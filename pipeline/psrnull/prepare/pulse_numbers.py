"""Say in a warning which pulses of a scan are meant.

A pulse's number is its row in the pulse table, counted from 0 through all scans. The window file
counts the rows of each scan instead, so a warning gives those too where they differ.
"""

from psrnull._common.arrays import Bools, find_stretches, format_index_ranges
from psrnull.pulses.stack import SummedStack

_LISTED = 5  # stretches that one warning lists; it only counts the others


def find_pulse_stretches(stack: SummedStack, chosen: Bools) -> tuple[tuple[int, int], ...]:
    """Give the numbers of the first and the last pulse of each stretch of a scan's chosen rows."""
    first = stack.summing.rows.start
    return tuple(
        (int(first + start), int(first + stop - 1)) for start, stop in find_stretches(chosen)
    )


def name_pulses(stack: SummedStack, chosen: Bools) -> str:
    """Name a scan's chosen rows, as in "pulses 203, 240-245 (subintegrations 3, 40-45 of b.ar)"."""
    numbers = _list_stretches(chosen, stack.summing.rows.start)
    rows = _list_stretches(chosen, 0)
    if numbers == rows:
        return f"pulses {numbers} of {stack.name}"
    return f"pulses {numbers} (subintegrations {rows} of {stack.name})"


def _list_stretches(chosen: Bools, first_number: int) -> str:
    """List the first few stretches of chosen rows as in "3, 40-45", and count the others."""
    listed = format_index_ranges(chosen, first_number)
    if len(listed) <= _LISTED:
        return ", ".join(listed)
    return f"{', '.join(listed[:_LISTED])} and {len(listed) - _LISTED} more stretches"
