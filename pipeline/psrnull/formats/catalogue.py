"""Read a catalogue: an export of `psrcat`, or a list of published nulling fractions."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

from psrnull.errors import InputError
from psrnull.formats.files import read_text, split_cells
from psrnull.notices import Notice

# Headings, in bare lower-case letters and digits.
_NAMES = {"psrj", "psrb", "name", "psr", "pulsar", "jname", "bname", "psrname", "pulsarname"}
_QUANTITIES = {
    **dict.fromkeys(("p0", "p", "period"), "P0"),
    **dict.fromkeys(("p1", "pdot", "periodderivative"), "P1"),
    **{"f0": "F0", "f1": "F1"},
    **dict.fromkeys(("nf", "publishednf", "nullfraction", "nullingfraction"), "NF"),
}
# Each quantity's units, without spaces or carets, and their powers of ten.
_UNITS = {
    "P0": {"s": 0, "sec": 0, "seconds": 0, "ms": -3},
    "P1": {"s/s": 0, "ss-1": 0},
    "F0": {"hz": 0, "s-1": 0, "1/s": 0},
    "F1": {"s-2": 0, "hz/s": 0, "hzs-1": 0, "1/s2": 0},
    "NF": {"%": -2, "percent": -2, "0-1": 0, "fraction": 0},
}
_USUAL = {
    "P0": "`P0 (s)` or `P0 (ms)`",
    "P1": "`P1`, or with a factor as in `P1 (1e-15)`",
    "F0": "`F0 (Hz)`",
    "F1": "`F1 (s^-2)`, or with a factor as in `F1 (1e-15)`",
    "NF": "`NF (%)` or `NF (0-1)`",
}
# No pulsar lies beyond these, so a number that does has another unit or is from another column.
_RANGES = {"P0": (1e-3, 1e5), "P1": (-1e-6, 1e-6), "F0": (1e-5, 1e3), "F1": (-1e-6, 1e-6)}
_LONGEST_BARE_S = 100  # a longer period without a unit is more likely in milliseconds
_MISSING = {"", "*", "-", "--", "---", "—", "...", "…", "nan", "na", "n/a", "#n/a", "null", "none"}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_MAX_PREAMBLE, _MAX_LINE = 200, 10_000

_DESIGNATION = re.compile(r"(?<![\d-])\d{4}[+-]\d\d(?![-/]\d)")
# Between spaces, these are still one cell: `NF (%)`, `PSR B0834+06`, `< 5`, `15 ± 2.5 %`.
_LABEL = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]]| %)?')
_WORD = re.compile(r'"[^"]*"|(?:PSR |[<>≤≥]=? ?)?\S+(?: ?(?:±|\+/?-) ?\S+|(?<=±) \S+)?(?: %)?')
_UNIT = re.compile(r"[(\[][^)\]]*[)\]]|\S+")
_FACTOR = re.compile(r"[x×]?(?:10|1e)(-\d\d?)(.*)")
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", " ^{}*")
_DIGITS = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})"
_NUMBER = re.compile(
    rf"(?P<bound>[<>]=?|[≤≥≲≳⩽⩾])? *[~≈]? *(?P<value>[-+]?{_DIGITS})(?: *\((?P<last>\d{{1,9}})\))?"
    r"(?:(?:[ed]| *[x×] *10\^?(?=-))(?P<power>[-+]?\d{1,3}))? *(?P<percent>%)?"
    rf"(?: *(?:±|\+/?-) *(?P<error>{_DIGITS}(?:e[-+]?\d{{1,3}})?)"
    rf"| *\+(?P<above>{_DIGITS}) */? *-(?P<below>{_DIGITS}))? *(?P<percent_last>%)?"
)
_LIMIT_HEADING = re.compile(r"lnf|ul|.*limit.*")


@dataclass(frozen=True)
class Published:
    """A nulling fraction from 0 to 1, or a limit on it. Errors that are not given are 0."""

    share: float
    bound: Literal["", "<", ">"] = ""
    below: float = 0.0
    above: float = 0.0


@dataclass(frozen=True)
class CatalogueRow:
    line: int
    names: tuple[str, ...]
    period_s: float | None = None
    period_derivative: float | None = None
    published: Published | None = None
    frequency_derivative: float | None = None  # Hz/s

    def with_period(self, period_s: float | None) -> "CatalogueRow":
        """With the period derivative that F1 gives, at the row's own period or else at this one."""
        period_s = self.period_s or period_s
        if self.period_derivative is None and self.frequency_derivative is not None and period_s:
            return replace(self, period_derivative=-self.frequency_derivative * period_s**2)
        return self


@dataclass(frozen=True)
class Catalogue:
    name: str
    entries: tuple[CatalogueRow, ...]
    notices: tuple[Notice, ...] = ()


class _Cell(NamedTuple):
    path: Path
    line: int
    quantity: str
    text: str

    def error(self, problem: str, cure: str) -> InputError:
        where = f"{self.path}, line {self.line}"
        return InputError(f"{where}: `{self.text[:40]}` under {self.quantity} {problem}.", cure)


class _Header(NamedTuple):
    line: int  # its number, from 1
    delimiter: str
    headings: list[str]
    starts: list[int]  # where each heading begins, if spaces part them


def read_catalogue(path: Path) -> Catalogue:
    lines = [line[:_MAX_LINE] for line in read_text(path, "catalogue").split("\n")]
    header = _find_header(path, lines)
    names, places = _columns(path, header)
    units, rows = _body(path, lines, header, max(*names, *places.values(), 0) + 1)
    cells = {
        quantity: [
            _Cell(path, line, quantity, row[place])
            for line, row in rows.items()
            if row[place].lower() not in _MISSING
        ]
        for quantity, place in places.items()
    }
    powers = {
        quantity: _power(path, quantity, _unit_in(header.headings[place]), units[place])
        for quantity, place in places.items()
    }
    published, notices = dict[int, Published](), list[Notice]()
    if fractions := cells.pop("NF", None):
        _refuse_limits_apart(path, header, rows)
        power = powers["NF"] if powers["NF"] is not None else _evident_power(fractions, notices)
        published = {cell.line: _published(cell, power) for cell in fractions}
    spins = {q: {cell.line: _spin(cell, powers[q]) for cell in cells[q]} for q in cells}
    entries = []
    for line, row in rows.items():
        known = tuple(row[place] for place in names if row[place].lower() not in _MISSING)
        spin = {quantity: values[line] for quantity, values in spins.items() if line in values}
        if not known and (spin or line in published):
            raise InputError(f"{path}, line {line} names no pulsar.", "Give each row its name.")
        period_s = spin.get("P0") or (1 / spin["F0"] if "F0" in spin else None)
        entry = CatalogueRow(
            line, known, period_s, spin.get("P1"), published.get(line), spin.get("F1")
        )
        entries.append(entry.with_period(None))
    return Catalogue(path.name, tuple(entries), tuple(notices))


# The layout


def _find_header(path: Path, lines: Sequence[str]) -> _Header:
    """The last before the first pulsar, since a title may be made of the same words."""
    found = None
    for number, line in enumerate(lines[:_MAX_PREAMBLE], 1):
        if header := _as_header(number, line):
            found = header
        elif found and _DESIGNATION.search(line) and not _is_comment(line):
            break
    if found is None:
        raise InputError(
            f"{path} has no line that heads a column of names and one of values.",
            "Head the names PSRJ, PSRB or NAME, and the values P0, P1, F0, F1 or NF (%). "
            "From psrcat, export a table with its header.",
        )
    return found


def _as_header(number: int, line: str) -> _Header | None:
    for delimiter in _DELIMITERS:
        labels = list(_LABEL.finditer(line.replace("#", " ").expandtabs()))
        headings = (
            [m[0].strip('"') for m in labels] if delimiter == " " else split_cells(line, delimiter)
        )
        keys = [_key(heading) for heading in headings]
        if _NAMES.intersection(keys) and sum(k in _NAMES or k in _QUANTITIES for k in keys) > 1:
            return _Header(number, delimiter, headings, [label.start() for label in labels])
    return None


def _key(heading: str) -> str:
    return re.sub(r"[(\[].*|[^a-z0-9]", "", heading.lower().replace("ṗ", "pdot"))


def _unit_in(heading: str) -> str:
    """All from its first bracket on, so that nothing in a heading is passed over."""
    found = re.search(r"[(\[%].*", heading)
    return found[0] if found else ""


def _is_comment(line: str) -> bool:
    # psrcat warns of a name that it lacks among the rows.
    return line.lstrip(' "').startswith(("#", "WARNING"))


def _columns(path: Path, header: _Header) -> tuple[list[int], dict[str, int]]:
    """The places of the names, and of each quantity."""
    keys, places = [_key(heading) for heading in header.headings], dict[str, int]()
    for place, key in enumerate(keys):
        if key in _QUANTITIES and places.setdefault(_QUANTITIES[key], place) != place:
            raise InputError(
                f"{path} has two columns for {_QUANTITIES[key]}.", "Remove or rename one."
            )
    names = [place for place, key in enumerate(keys) if key in _NAMES]
    # psrcat heads the pulsar's type with PSR, and with TYPE in the row of units.
    return [place for place in names if keys[place] != "psr" or place == names[0]], places


def _body(
    path: Path, lines: Sequence[str], header: _Header, needed: int
) -> tuple[list[str], dict[int, list[str]]]:
    """The unit under each heading, and the cells under them by line."""
    units, rows = [""] * len(header.headings), dict[int, list[str]]()
    for number, line in enumerate(lines[header.line :], header.line + 1):
        if not rows and (found := _as_units(line, header)):
            units = [old + new for old, new in zip(units, found, strict=True)]
        elif _DESIGNATION.search(line) is None and (other := _as_header(number, line)):
            if other.headings != header.headings and not _is_comment(line):
                raise InputError(
                    f"{path}, line {number} starts a table with other columns.",
                    "Save each table in a file of its own, and give --catalogue for each.",
                )
        elif re.search(r"\d", line) and not _is_comment(line) and not _as_units(line, header):
            if (cells := _cells(line, header, needed)) is None:
                raise InputError(
                    f"{path}, line {number}: the cells of `{line.strip()[:60]}` do not match "
                    f"the headings in line {header.line}.",
                    "Write * for a missing value and # before a note, or part the columns with "
                    "semicolons, as psrcat's CSV does.",
                )
            rows[number] = cells
    if not rows:
        raise InputError(f"{path} has a header, but no rows.", "Give a row for each pulsar.")
    return units, rows


def _as_units(line: str, header: _Header) -> list[str] | None:
    """A row of units has no name and no number, but for those in brackets."""
    line, width = line.replace("#", " ", 1), len(header.headings)
    if header.delimiter == " ":
        words = list(_UNIT.finditer(line.expandtabs()))
        cells = [word[0] for word in words]
    else:
        cells = split_cells(line, header.delimiter)
    known = {unit for units in _UNITS.values() for unit in units}
    if not any(cell[:1] in ("(", "[") or cell.lower() in known for cell in cells):
        return None
    if _DESIGNATION.search(line) or any(_NUMBER.fullmatch(c) for c in cells if "1e-" not in c):
        return None
    if header.delimiter != " " or len(cells) == width:
        return (cells + [""] * width)[:width]
    if not line[:1].isspace() and cells[0][:1].isalpha() and cells[0].lower() not in known:
        return None  # prose
    # A unit belongs to the heading that it starts or ends with, or else lies nearest to.
    units = [""] * width
    for word in words:
        distances = [
            min(abs(word.start() - start), abs(word.end() - start - len(heading)))
            for start, heading in zip(header.starts, header.headings, strict=True)
        ]
        units[distances.index(min(distances))] += word[0]
    return units


def _cells(line: str, header: _Header, needed: int) -> list[str] | None:
    """One for each heading; or None, if the first `needed` are not certain."""
    width = len(header.headings)
    if header.delimiter != " ":
        cells = split_cells(line, header.delimiter)
        headed = max(place for place, heading in enumerate(header.headings) if heading) + 1
        fits = len(cells) >= headed and not any(cells[width:])
        return (cells + [""] * width)[:width] if fits else None
    line = re.sub(r"\s#.*", "", line.expandtabs())
    words = list(_WORD.finditer(line))
    if words and words[0][0].isdecimal() and _key(header.headings[0]) in _NAMES:
        del words[0]  # psrcat's index
    cells = list(_aligned(line, words, header))
    has_gap = any(after and not before for before, after in pairwise(cells))
    if len(words) == width and not has_gap:
        return [word[0].strip('"') for word in words]
    return cells + [""] * (width - len(cells)) if len(cells) >= needed else None


def _aligned(line: str, words: Sequence[re.Match[str]], header: _Header) -> Iterator[str]:
    """In psrcat's long tables a value starts under its heading, and its error and its reference
    follow without one. This ends at the first column where that is not so.
    """
    stops = [*header.starts[1:], len(line) + _MAX_LINE]
    for heading, start, stop in zip(header.headings, header.starts, stops, strict=True):
        under = [word for word in words if word.end() > start and word.start() < stop]
        if under and (under[0].start() != start or under[-1].end() > stop):
            return
        # psrcat has no NF, so what follows one is a part of it.
        whole = _QUANTITIES.get(_key(heading)) == "NF"
        yield " ".join(word[0] for word in (under if whole else under[:1]))


def _refuse_limits_apart(path: Path, header: _Header, rows: Mapping[int, list[str]]) -> None:
    for heading, *cells in zip(header.headings, *rows.values(), strict=True):
        if _LIMIT_HEADING.fullmatch(_key(heading)) or {"<", "<=", "≤", ">", ">=", "≥"} & {*cells}:
            raise InputError(
                f"{path} marks limits in a column of their own, `{heading}`.",
                "Write them under NF, as in <5, and remove that column.",
            )


# The values


def _power(path: Path, quantity: str, *stated: str) -> int | None:
    """The power of ten in a column's unit; None if it states none."""
    powers = set()
    for text in stated:
        unit, factor = re.sub(r"[()\[\]]", "", text.lower().translate(_SUPERSCRIPTS)), 0
        if unit in _MISSING:
            continue
        if quantity in ("P1", "F1") and (scaled := _FACTOR.fullmatch(unit)):
            factor, unit = int(scaled[1]), scaled[2]
        if unit and unit not in _UNITS[quantity]:
            raise InputError(
                f"{path} gives {quantity} in `{text[:40]}`, which is not one of its units.",
                f"Head the column {_USUAL[quantity]}.",
            )
        powers.add(factor + _UNITS[quantity].get(unit, 0))
    if len(powers) > 1:
        raise InputError(f"{path} gives {quantity} two units.", "Remove the one that is wrong.")
    return powers.pop() if powers else None


def _parsed(cell: _Cell) -> re.Match[str]:
    if found := _NUMBER.fullmatch(cell.text.lower().replace(",", ".")):
        return found
    example = "15, 15±2.5 or <5" if cell.quantity == "NF" else "a number"
    raise cell.error("cannot be read", f"Write {example}, or * if there is none.")


def _scaled(digits: str | Decimal, power: int) -> float:
    """In decimals, so that 7.1% is 0.071 to the last digit."""
    return float(Decimal(digits).scaleb(power))


def _spin(cell: _Cell, power: int | None) -> float:
    number = _parsed(cell)
    if number["bound"] or _has_percent(number):
        raise cell.error("is not a plain number", "Write * in its place.")
    if power == -3 and re.fullmatch(r"\d+,\d{3}", cell.text):
        raise cell.error("has a comma that may mark decimals or thousands", "Use a decimal point.")
    value = _scaled(number["value"], int(number["power"] or 0) + (power or 0))
    low, high = _RANGES[cell.quantity]
    high = _LONGEST_BARE_S if cell.quantity == "P0" and power is None else high
    # A factor in the heading of numbers that have their own would be applied twice.
    if not low <= value <= high or (power and abs(int(number["power"] or 0)) > 9):
        raise cell.error("is no pulsar's in that unit", f"Head the column {_USUAL[cell.quantity]}.")
    return value


def _has_percent(number: re.Match[str]) -> bool:
    return bool(number["percent"] or number["percent_last"])


def _evident_power(cells: Sequence[_Cell], notices: list[Notice]) -> int:
    """For NF without a unit: percent if none can be a share, and shares if all look like them."""
    numbers = {cell: _parsed(cell) for cell in cells}
    bare = {
        cell: _scaled(number["value"], int(number["power"] or 0))
        for cell, number in numbers.items()
        if not _has_percent(number)
    }
    small = [cell for cell, value in bare.items() if 0 < value <= 1]
    if not small:
        return -2
    # Limits under 1% are common, so limits alone do not show that these are shares.
    measured = any(bare[cell] < 1 and not numbers[cell]["bound"] for cell in small)
    if len(bare) < len(cells) or max(bare.values()) > 1 or not measured:
        raise small[0].error("may be a percentage or a share", f"Head the column {_USUAL['NF']}.")
    text = f"{cells[0].path.name} gives NF no unit, and it was taken for a share from 0 to 1."
    notices.append(Notice("catalogue_unit", text))
    return 0


def _published(cell: _Cell, power: int) -> Published:
    number = _parsed(cell)
    power = -2 if _has_percent(number) else power
    own = power + int(number["power"] or 0)
    share = _scaled(number["value"], own)
    if not 0 <= share <= 1:
        raise cell.error("is not from 0 to 100%", f"Correct it, or head it {_USUAL['NF']}.")
    if number["bound"]:
        return Published(share, "<" if number["bound"][0] in "<≤≲⩽" else ">")
    if number["last"]:  # 7.1(1) is 7.1 ± 0.1
        error = _scaled(number["last"], own - len(number["value"].partition(".")[2]))
        return Published(share, "", error, error)
    below, above = (number[side] or number["error"] or "0" for side in ("below", "above"))
    return Published(share, "", _scaled(below, power), _scaled(above, power))
