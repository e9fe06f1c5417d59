"""Find a pulsar in the user's catalogues, under any of its names."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from psrnull._common.names import is_designation, is_same_name, normalise_name
from psrnull.formats.catalogue import Catalogue, CatalogueRow
from psrnull.notices import Notice
from psrnull.surveys.outcomes import Finding, Listing, Row

# Two periods, or two derivatives, agree within this fraction. Rounding and the Doppler shift change
# a period by less, and a wrong unit or a wrong pulsar mostly by more.
_RELATIVE_TOLERANCE = 0.05
# The fields that a `Listing` takes from a catalogue's row, and what a warning calls them.
_QUANTITIES = {"period_s": "period", "period_derivative": "period derivative", "published": "NF"}

_Match = tuple[int, CatalogueRow]  # the index of a catalogue, and a row of it
# By canonical name: each row that has this name, with the name as that row spells it.
_Index = dict[str, list[tuple[str, _Match]]]


def add_listings(rows: Sequence[Row], catalogues: Sequence[Catalogue]) -> list[Row]:
    """Return a survey's rows, each with what the catalogues say of its pulsar.

    The rows of pulsars that failed are unchanged, and so are all if there is no catalogue.
    """
    index: _Index = defaultdict(list)
    for place, catalogue in enumerate(catalogues):
        for entry in catalogue.entries:
            for name in filter(normalise_name, entry.names):
                index[normalise_name(name)].append((name, (place, entry)))
    return [
        replace(row, listing=_look_up_pulsar(row.name, row.outcome, index, catalogues))
        if catalogues and isinstance(row.outcome, Finding)
        else row
        for row in rows
    ]


def collect_catalogue_warnings(rows: Sequence[Row]) -> list[Notice]:
    """Collect the warnings from the rows' listings, and name the pulsars that a catalogue lacks."""
    listings = {row.name: row.listing for row in rows if row.listing}
    absent = defaultdict(list)
    for name, listing in listings.items():
        for catalogue in listing.absent_from:
            absent[catalogue].append(name)
    return [
        *dict.fromkeys(notice for listing in listings.values() for notice in listing.notices),
        *(
            Notice("not_in_catalogue", f"{catalogue} has no row for {', '.join(names)}.")
            for catalogue, names in absent.items()
        ),
    ]


def _look_up_pulsar(
    name: str, finding: Finding, index: _Index, catalogues: Sequence[Catalogue]
) -> Listing:
    """Combine the catalogues' rows for one pulsar, and warn of any conflict.

    A row whose period disagrees with the data's is not used, nor is a value on which rows differ.
    """
    # A row with both a B and a J name leads to the rows that have only the other.
    names = [name, finding.source]
    others = (other for _, entry in _find_matches(names, index) for other in entry.names)
    names += [other for other in others if is_designation(other)]
    matches = _find_matches(names, index)
    places = [place for place, _ in matches]
    notices = [notice for place in dict.fromkeys(places) for notice in catalogues[place].notices]

    def describe_location(match: _Match) -> str:
        place, entry = match
        return f"line {entry.line} of {catalogues[place].name}"

    entries = []
    for match in matches:
        _, entry = match
        if (
            entry.period_s
            and finding.period_s
            and not _is_same_value(entry.period_s, finding.period_s)
        ):
            text = (
                f"{name} has a period of {finding.period_s:.4g} s in the data, but of "
                f"{entry.period_s:.4g} s in {describe_location(match)}. That row of the catalogue "
                "was not used."
            )
            notices.append(Notice("catalogue_period", text))
        else:
            entries.append(entry.derive_period_derivative(finding.period_s))

    agreed, disputed = _compare_entries(entries)
    repeated_in_one_catalogue = len(set(places)) < len(places)
    if disputed or repeated_in_one_catalogue:
        outcome = (
            f"They differ in {' and '.join(disputed)}, so psrnull used none of the values that "
            "differ."
        )
        text = f"{name} matches {' and '.join(map(describe_location, matches))}."
        notices.append(Notice("several_rows", f"{text} {outcome if disputed else 'They agree.'}"))
    absent = tuple(c.name for place, c in enumerate(catalogues) if place not in places)
    return Listing(**agreed, absent_from=absent, notices=tuple(notices))


def _compare_entries(entries: Sequence[CatalogueRow]) -> tuple[dict[str, Any], list[str]]:
    """Sort the quantities into those on which the rows agree, and those on which they differ.

    Returns:
        The first value of each agreed quantity, by field; and the words for each disputed one.
    """
    agreed: dict[str, Any] = {}
    disputed = []
    for quantity, words in _QUANTITIES.items():
        values = [value for entry in entries if (value := getattr(entry, quantity)) is not None]
        if not all(_is_same_value(values[0], value) for value in values[1:]):
            disputed.append(words)
        elif values:
            agreed[quantity] = values[0]
    return agreed, disputed


def _find_matches(names: Iterable[str], index: _Index) -> list[_Match]:
    """Find the rows that have any of the names, in the order of the catalogues and their lines."""
    matches = {
        match
        for name in names
        for listed, match in index.get(normalise_name(name), ())
        if is_same_name(name, listed)
    }
    return sorted(matches, key=lambda match: (match[0], match[1].line))


def _is_same_value(first: Any, second: Any) -> bool:
    """Tell whether two values agree: floats within the tolerance, and anything else exactly."""
    if isinstance(first, float):
        return math.isclose(first, second, rel_tol=_RELATIVE_TOLERANCE)
    return bool(first == second)
