"""Find a pulsar in the user's catalogues, under any of its names."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from psrnull._common.names import canonical_name, is_designation, same_name
from psrnull.formats.catalogue import Catalogue, CatalogueRow
from psrnull.notices import Notice
from psrnull.surveys.outcomes import Finding, Listing, Row

# Rounding and the Doppler shift part two periods by less; a wrong unit or pulsar mostly by more.
_SAME_SPIN = 0.05
_QUANTITIES = {"period_s": "period", "period_derivative": "period derivative", "published": "NF"}

_Match = tuple[int, CatalogueRow]  # with its catalogue's place among them
_Index = dict[str, list[tuple[str, _Match]]]


def with_listings(rows: Sequence[Row], catalogues: Sequence[Catalogue]) -> list[Row]:
    index: _Index = defaultdict(list)
    for place, catalogue in enumerate(catalogues):
        for entry in catalogue.entries:
            for name in filter(canonical_name, entry.names):
                index[canonical_name(name)].append((name, (place, entry)))
    return [
        replace(row, listing=_listing(row.name, row.outcome, index, catalogues))
        if catalogues and isinstance(row.outcome, Finding)
        else row
        for row in rows
    ]


def catalogue_notices(rows: Sequence[Row]) -> list[Notice]:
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


def _listing(
    name: str, finding: Finding, index: _Index, catalogues: Sequence[Catalogue]
) -> Listing:
    # A row with both a B and a J name leads to the rows that have only the other.
    names = [name, finding.source]
    others = (other for _, entry in _matches(names, index) for other in entry.names)
    names += [other for other in others if is_designation(other)]
    matches = _matches(names, index)
    places = [place for place, _ in matches]
    notices = [notice for place in dict.fromkeys(places) for notice in catalogues[place].notices]

    def where(match: _Match) -> str:
        return f"line {match[1].line} of {catalogues[match[0]].name}"

    entries = []
    for match in matches:
        entry = match[1]
        if entry.period_s and finding.period_s and not _agree(entry.period_s, finding.period_s):
            text = (
                f"{name} has a period of {finding.period_s:.4g} s in the data, and of "
                f"{entry.period_s:.4g} s in {where(match)}, which was not used."
            )
            notices.append(Notice("catalogue_period", text))
        else:
            entries.append(entry.with_period(finding.period_s))

    agreed: dict[str, Any] = {}
    disputed = []
    for quantity, words in _QUANTITIES.items():
        values = [value for entry in entries if (value := getattr(entry, quantity)) is not None]
        if not all(_agree(values[0], value) for value in values[1:]):
            disputed.append(words)
        elif values:
            agreed[quantity] = values[0]
    if disputed or len(set(places)) < len(places):
        outcome = f"They differ in {' and '.join(disputed)}, so none was used."
        text = f"{name} matches {' and '.join(map(where, matches))}."
        notices.append(Notice("several_rows", f"{text} {outcome if disputed else 'They agree.'}"))
    absent = tuple(c.name for place, c in enumerate(catalogues) if place not in places)
    return Listing(**agreed, absent_from=absent, notices=tuple(notices))


def _matches(names: Iterable[str], index: _Index) -> list[_Match]:
    found = {
        match
        for name in names
        for listed, match in index.get(canonical_name(name), ())
        if same_name(name, listed)
    }
    return sorted(found, key=lambda match: (match[0], match[1].line))


def _agree(first: Any, second: Any) -> bool:
    if isinstance(first, float):
        return math.isclose(first, second, rel_tol=_SAME_SPIN)
    return bool(first == second)
