"""Read a catalogue: an export of `psrcat`, or a list of published nulling fractions.

Five quantities are read: the period P0, its derivative P1, the spin frequency F0, its derivative
F1, and the nulling fraction NF. Other columns are passed over, with a warning if they look like
one of these.
"""

import re
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

import yaml

from psrnull.errors import InputError
from psrnull.formats import psrcat
from psrnull.formats.files import SPREADSHEET_ERROR, read_text, split_cells
from psrnull.notices import Notice

# The headings of columns of pulsars' names, as `_normalise_heading` gives them.
_NAME_HEADINGS = {
    "psrj",
    "psrb",
    "name",
    "psr",
    "pulsar",
    "jname",
    "bname",
    "psrname",
    "pulsarname",
}
# The quantity that each other known heading stands for.
_QUANTITY_HEADINGS = {
    **dict.fromkeys(("p0", "p", "period", "spinperiod"), "P0"),
    **dict.fromkeys(("p1", "pdot", "periodderivative"), "P1"),
    "f0": "F0",
    "f1": "F1",
    **dict.fromkeys(("nf", "publishednf", "nullfraction", "nullingfraction"), "NF"),
    **dict.fromkeys(("nullfrac", "nullingfrac"), "NF"),
}
# A unit that follows a heading without brackets, as in `P0_ms`, `P0/ms` or `NF in percent`.
_UNIT_SEPARATOR = re.compile(r" in |[_/ ]")
# Papers write Pdot_15 for the derivative in units of 10^-15.
_BARE_POWER = re.compile(r"-?(1\d|2[01])")
# Headings that are not known, but look like each field of a row. They are matched in lower case,
# with a space for each run of punctuation.
_LOOKALIKES = {
    "P0": re.compile(r"^(?!.*(orb|null|dot|deriv))(.*(period|spin|\b[pf]0|\bper\b)|(p|nu|ν)\b)"),
    "P1": re.compile(r"dot|deriv|\b[pf]1|\bdp ?dt"),
    "NF": re.compile(r"\b[eσδ]?nf|null.*(frac|perc|pct|%)|frac.*null|^null(s|ing)?$"),
}
_FIELD_OF_QUANTITY = {"P0": "P0", "F0": "P0", "P1": "P1", "F1": "P1", "NF": "NF"}
# Each quantity's units, without spaces or carets, and their powers of ten.
_UNITS = {
    "P0": {"s": 0, "sec": 0, "seconds": 0, "ms": -3, "msec": -3},
    "P1": {"s/s": 0, "ss-1": 0},
    "F0": {"hz": 0, "s-1": 0, "1/s": 0},
    "F1": {"s-2": 0, "hz/s": 0, "hzs-1": 0, "1/s2": 0, "/s2": 0},
    "NF": {"%": -2, "percent": -2, "pct": -2, "0-1": 0, "fraction": 0},
}
_KNOWN_UNITS = {unit for units in _UNITS.values() for unit in units}
# How an error message advises the user to head each quantity's column.
_EXAMPLE_HEADINGS = {
    "P0": "`P0 (s)` or `P0 (ms)`",
    "P1": "`P1`, or with a factor as in `P1 (1e-15)`",
    "F0": "`F0 (Hz)`",
    "F1": "`F1 (s^-2)`, or with a factor as in `F1 (1e-15)`",
    "NF": "`NF (%)` or `NF (0-1)`",
}
# No pulsar lies beyond these, so a number that does has another unit or is from another column.
_POSSIBLE_RANGES = {"P0": (1e-3, 1e5), "P1": (-1e-6, 1e-6), "F0": (1e-5, 1e3), "F1": (-1e-6, 1e-6)}
_MAX_PERIOD_WITHOUT_UNIT_S = 100  # a longer period without a unit is more likely in milliseconds
# What a cell may hold in place of a value, in lower case.
_MISSING = {"", "*", "-", "--", "---", "—", "...", "…", "nan", "na", "n/a", "#n/a", "null", "none"}
_DELIMITERS = ("\t", ";", "|", ",", " ")  # tried in this order
_MAX_PREAMBLE = 200  # lines that are searched for the header
_MAX_HEADING = 40  # characters of a heading in which a unit may begin
_MAX_LINE = 10_000  # characters that are read of each line

# The position in a pulsar's name, such as 0834+06, but not a date such as 2019-05-17.
_DESIGNATION = re.compile(r"(?<![\d-])\d{4}[+-]\d\d(?![-/]\d)")
# One cell of the header, of a row of values, and of a row of units, where spaces part the columns.
# Each of these is still one cell: `NF (%)`, `PSR B0834+06`, `< 5`, `15 ± 2.5 %`, `[   *]`.
_HEADING_CELL = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]]| %)?')
_VALUE_CELL = re.compile(
    r'"[^"]*"|\[ *\*\]|(?:PSR |[<>≤≥]=? ?)?\S+(?: ?(?:±|\+/?-) ?\S+|(?<=±) \S+)?(?: %)?'
)
_UNIT_CELL = re.compile(r"[(\[][^)\]]*[)\]]|\S+")
# A power of ten before a unit, as in `1e-15 s/s`. The groups are the exponent and the unit.
_FACTOR = re.compile(r"[x×]?(?:10|1e)(-\d\d?)(.*)")
# Turns `10⁻¹⁵` and `10^{-15}` alike into `10-15`.
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", " ^{}*")
# A decimal number without a sign or an exponent.
_DIGITS = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})"
# A value as papers print it. The groups are the sign of a limit (`bound`), the `value`, an error in
# its `last` digits as in 7.1(1), a `power` of ten, and one `error` or two (`above`, `below`).
# A percent sign may stand before the errors or after them.
_NUMBER = re.compile(
    rf"(?P<bound>[<>]=?|[≤≥≲≳⩽⩾])? *[~≈]? *(?P<value>[-+]?{_DIGITS})(?: *\((?P<last>\d{{1,9}})\))?"
    r"(?:(?:[ed]| *[x×] *10\^?(?=-))(?P<power>[-+]?\d{1,3}))? *(?P<percent>%)?"
    rf"(?: *(?:±|\+/?-) *(?P<error>{_DIGITS}(?:e[-+]?\d{{1,3}})?)"
    rf"| *\+(?P<above>{_DIGITS}) */? *-(?P<below>{_DIGITS}))? *(?P<percent_last>%)?"
)
# psrcat's form for publication puts the error after the power of ten, as in 1.234E-15(5).
_ERROR_AFTER_POWER = re.compile(r"([ed][-+]?\d+)(\(\d+\))")
_REFERENCE_HEADING = "Ref."  # which that form puts under the name of a column of references
_RULE = re.compile(r"\W*?-{10}")  # a line of dashes, which psrcat draws above its header
# The heading of a column that says which fractions are limits.
_LIMIT_HEADING = re.compile(r"lnf|ul|.*limit.*")


@dataclass(frozen=True)
class Published:
    """A published nulling fraction, or a limit on it.

    Attributes:
        share: The fraction or the limit, from 0 to 1.
        bound: "<" for an upper limit, ">" for a lower limit, and "" for a measurement.
        below: The error downwards, in the units of `share`; 0 if none is given.
        above: The error upwards; 0 if none is given.
    """

    share: float
    bound: Literal["", "<", ">"] = ""
    below: float = 0.0
    above: float = 0.0


@dataclass(frozen=True)
class CatalogueRow:
    """What one line of a catalogue says of a pulsar. What it does not give is None."""

    line: int  # its number in the file, from 1
    names: tuple[str, ...]  # such as its B name and its J name
    period_s: float | None = None
    period_derivative: float | None = None  # s/s
    published: Published | None = None
    frequency_derivative: float | None = None  # Hz/s

    def derive_period_derivative(self, period_s: float | None) -> "CatalogueRow":
        """Return the row with a missing period derivative filled in as -F1 P², if it has F1.

        P is the row's own period, or else `period_s`. Without either, the row is unchanged.
        """
        period_s = self.period_s or period_s
        if self.period_derivative is None and self.frequency_derivative is not None and period_s:
            return replace(self, period_derivative=-self.frequency_derivative * period_s**2)
        return self


@dataclass(frozen=True)
class Catalogue:
    """The rows of one catalogue, with its file's name and any warnings about how it was read."""

    name: str
    entries: tuple[CatalogueRow, ...]
    notices: tuple[Notice, ...] = ()


class _Cell(NamedTuple):
    """The text of one value, with its place in the file for error messages."""

    path: Path
    line: int
    quantity: str
    text: str

    def make_error(self, problem: str, cure: str) -> InputError:
        """Make an error that quotes this cell. `problem` goes on from there: "cannot be read"."""
        where = f"{self.path}, line {self.line}"
        return InputError(f"{where}: `{self.text[:40]}` under {self.quantity} {problem}.", cure)


class _Heading(NamedTuple):
    """What a column's heading says."""

    quantity: str  # a key of `_UNITS`, or "" for any other column
    unit: str


class _Header(NamedTuple):
    """The line of a catalogue that names its columns."""

    line: int  # its number, from 1
    delimiter: str
    headings: list[str]
    starts: list[int]  # where each heading begins, if spaces part them
    framed: bool  # whether it is set out as psrcat's headers are
    numbered: bool  # whether it begins with #, which in psrcat's tables heads the rows' numbers


def read_catalogue(path: Path) -> Catalogue:
    """Read the names, spin parameters and nulling fractions in a catalogue.

    Args:
        path: A text table with a header, such as any of psrcat's, CSV or ECSV.

    Returns:
        The rows, with periods in seconds and fractions from 0 to 1, whatever the file's units.

    Raises:
        InputError: If the layout, a unit or a value cannot be read, or has two readings.
    """
    lines = [line[:_MAX_LINE] for line in read_text(path, "catalogue").split("\n")]
    header = _find_header(path, lines)
    name_columns, quantity_columns = _locate_columns(path, header)
    units, row_lines = _read_body(path, lines, header, name_columns)
    rows = _split_rows(path, row_lines, header, name_columns, quantity_columns)
    ecsv_units = _read_ecsv_units(
        path, lines[: header.line - 1], [header.headings[c] for c in quantity_columns.values()]
    )
    cells = {
        quantity: [
            _Cell(path, line, quantity, row[column])
            for line, row in rows.items()
            if row[column].lower() not in _MISSING
        ]
        for quantity, column in quantity_columns.items()
    }
    powers = {
        quantity: _parse_unit_power(
            path,
            quantity,
            _parse_heading(header.headings[column]).unit,
            units[column],
            ecsv_units.get(header.headings[column], ""),
        )
        for quantity, column in quantity_columns.items()
    }

    published: dict[int, Published] = {}  # by line
    notices = _warn_of_unread_columns(path, header, quantity_columns)
    if fractions := cells.pop("NF", None):
        _require_no_limit_column(path, header, rows)
        power = powers["NF"]
        if power is None:
            power = _infer_fraction_power(fractions, notices)
        published = {cell.line: _parse_published(cell, power) for cell in fractions}

    spins: dict[int, dict[str, float]] = {line: {} for line in rows}  # by line, then by quantity
    for quantity, column_cells in cells.items():
        for cell in column_cells:
            spins[cell.line][quantity] = _parse_spin_parameter(cell, powers[quantity])

    entries = []
    for line, row in rows.items():
        names = tuple(row[column] for column in name_columns if row[column].lower() not in _MISSING)
        if not names and (spins[line] or line in published):
            raise InputError(f"{path}, line {line} names no pulsar.", "Give each row its name.")
        entries.append(_make_row(line, names, spins[line], published.get(line)))
    return Catalogue(path.name, tuple(entries), tuple(notices))


def _make_row(
    line: int, names: tuple[str, ...], spin: Mapping[str, float], published: Published | None
) -> CatalogueRow:
    """Make a row from whichever of P0, P1, F0 and F1 are in `spin`. P0 and P1 take precedence."""
    period_s = spin.get("P0")
    if not period_s and "F0" in spin:
        period_s = 1 / spin["F0"]
    row = CatalogueRow(
        line,
        names,
        period_s=period_s,
        period_derivative=spin.get("P1"),
        published=published,
        frequency_derivative=spin.get("F1"),
    )
    return row.derive_period_derivative(None)


# The layout


def _find_header(path: Path, lines: Sequence[str]) -> _Header:
    """Find the line that names the columns.

    It is the last such line before the first pulsar, since a title may be made of the same words.
    """
    last_header = None
    for number, line in enumerate(lines[:_MAX_PREAMBLE], 1):
        if header := _parse_header(lines, number):
            last_header = header
        elif last_header and _DESIGNATION.search(line) and not _is_comment(line):
            break
    if last_header is None:
        raise InputError(
            f"{path} has no header line with a column of pulsar names and a column of values.",
            "Give the names the heading PSRJ, PSRB or NAME. Give the values the heading P0, P1, "
            "F0, F1 or NF (%). From psrcat, export a table with its header.",
        )
    return last_header


def _parse_header(lines: Sequence[str], number: int) -> _Header | None:
    """Read line `number`, counted from 1, as a header; or return None if it is not one.

    A header has a column of names, and at least one more column that is known.
    """
    line = lines[number - 1]
    above = lines[number - 2] if number > 1 else ""
    below = lines[number] if number < len(lines) else ""
    framed = line.startswith(("#     ", "#;")) or bool(_RULE.match(above))
    labels = list(_HEADING_CELL.finditer(line.replace("#", " ").expandtabs()))
    for delimiter in _DELIMITERS:
        if delimiter == " ":
            headings = [label[0].strip('"') for label in labels]
            # psrcat's form for publication ends with a column of references for each value.
            n_references = below.split().count(_REFERENCE_HEADING)
            if 0 < n_references < len(headings):
                headings[-n_references:] = [_REFERENCE_HEADING] * n_references
        else:
            headings = split_cells(line, delimiter)
        n_names = sum(_normalise_heading(heading) in _NAME_HEADINGS for heading in headings)
        if n_names > 1 or (n_names and any(_parse_heading(each).quantity for each in headings)):
            starts = [label.start() for label in labels]
            return _Header(number, delimiter, headings, starts, framed, line.startswith("#"))
    return None


def _spell_heading(heading: str) -> str:
    """Put a heading in lower case, with "pdot" for a P that has a dot above it."""
    return unicodedata.normalize("NFC", heading).lower().replace("ṗ", "pdot")


def _normalise_heading(heading: str) -> str:
    """Reduce a heading to lower-case letters and digits, without its unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", _spell_heading(heading))


def _parse_heading(heading: str) -> _Heading:
    """Find which quantity a heading names, and in which unit.

    The unit is all from the first bracket or percent sign on, so that no part of a heading is
    silently ignored. Without brackets, only a known unit is taken for one, as in `P0_ms`.
    """
    if quantity := _QUANTITY_HEADINGS.get(_normalise_heading(heading)):
        unit = re.search(r"[(\[%].*", heading)
        return _Heading(quantity, unit[0] if unit else "")
    for separator in _UNIT_SEPARATOR.finditer(heading[:_MAX_HEADING]):
        name, rest = heading[: separator.start()], heading[separator.end() :]
        quantity = _QUANTITY_HEADINGS.get(_normalise_heading(name), "")
        if quantity in ("P1", "F1") and (power := _BARE_POWER.fullmatch(rest)):
            return _Heading(quantity, f"1e-{power[1]}")
        if quantity and _convert_unit_to_power(quantity, rest) is not None:
            return _Heading(quantity, rest)
    return _Heading("", "")


def _is_comment(line: str) -> bool:
    # psrcat prints a WARNING among the rows for each name that it does not know.
    start = line.lstrip(' "')
    return start.startswith(("#", "WARNING")) and not SPREADSHEET_ERROR.match(start)


def _locate_columns(path: Path, header: _Header) -> tuple[list[int], dict[str, int]]:
    """Find the indices of the columns of names, and the index of the column of each quantity."""
    keys = [_normalise_heading(heading) for heading in header.headings]
    columns = defaultdict(list)
    for column, heading in enumerate(header.headings):
        if quantity := _parse_heading(heading).quantity:
            columns[quantity].append(column)
    quantity_columns = {}
    for quantity, found in columns.items():
        # `P0` is read in preference to `period_ms`.
        preferred = [column for column in found if keys[column] in _QUANTITY_HEADINGS] or found
        if len(preferred) > 1:
            raise InputError(f"{path} has two columns for {quantity}.", "Remove or rename one.")
        quantity_columns[quantity] = preferred[0]
    candidates = [column for column, key in enumerate(keys) if key in _NAME_HEADINGS]
    # psrcat heads the pulsar's type with PSR, and with TYPE in the row of units. So PSR is taken
    # for a name only if it is the first such column.
    name_columns = [c for c in candidates if keys[c] != "psr" or c == candidates[0]]
    return name_columns, quantity_columns


def _warn_of_unread_columns(
    path: Path, header: _Header, quantity_columns: Mapping[str, int]
) -> list[Notice]:
    """Warn of the columns that are not read, but look like an NF or like a spin that is lacking.

    A further column of NF always counts, since it may hold the errors.
    """
    has_spin = {_FIELD_OF_QUANTITY[quantity] for quantity in quantity_columns} - {"NF"}
    patterns = [pattern for field, pattern in _LOOKALIKES.items() if field not in has_spin]
    unread = []
    for column, heading in enumerate(header.headings):
        words = re.sub(r"([^\w%]|_)+", " ", _spell_heading(heading)).strip()
        if column not in quantity_columns.values() and any(p.search(words) for p in patterns):
            unread.append(f"`{heading[:_MAX_HEADING]}`")
    if not unread:
        return []
    text = (
        f"These columns of {path.name} look like a period, its derivative or a nulling fraction, "
        f"but were not read: {', '.join(unread)}."
    )
    return [Notice("catalogue_column", text)]


def _read_ecsv_units(
    path: Path, preamble: Sequence[str], headings: Sequence[str]
) -> dict[str, str]:
    """Read the unit of each of these headings from the lines above an ECSV table's header.

    Any other table gives none. A heading that those lines do not list must have its own unit.
    """
    start = next((index for index, line in enumerate(preamble) if "%ECSV" in line), None)
    if start is None:
        return {}
    # A line with ## is a comment, and the others are YAML.
    content = [line.strip()[1:] for line in preamble[start + 1 :] if re.match(" *#(?!#)", line)]
    try:
        # This loader gives only texts, lists and mappings, and passes over astropy's tags.
        columns = yaml.load(textwrap.dedent("\n".join(content)), yaml.BaseLoader)["datatype"]
        units = {heading: "" for heading in headings if _parse_heading(heading).unit}
        units |= {column["name"]: str(column.get("unit", "")) for column in columns}
        return {heading: units[heading] for heading in headings}
    except (yaml.YAMLError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path} is an ECSV table whose header, with the columns' units, cannot be read.",
            "Write it again with astropy, or delete the lines that begin with # and put each unit "
            "in its heading, as in `NF (%)`.",
        ) from error


def _read_body(
    path: Path, lines: Sequence[str], header: _Header, name_columns: Sequence[int]
) -> tuple[list[str], dict[int, str]]:
    """Sort the lines below the header into units and rows, and skip comments and repeated headers.

    Returns:
        The unit that stands under each heading, or "", and each row's text by its line number.
    """
    units = [""] * len(header.headings)
    rows: dict[int, str] = {}
    last_header = header.line
    for number, line in enumerate(lines[header.line :], header.line + 1):
        unit_row = _parse_unit_row(line, header, name_columns)
        follows_header = number == last_header + 1
        if unit_row and not rows:
            units = [old + new for old, new in zip(units, unit_row, strict=True)]
        elif _DESIGNATION.search(line) is None and (other := _parse_header(lines, number)):
            last_header = number
            # psrcat's header begins with #, but is no comment.
            if other.headings != header.headings and (other.framed or not _is_comment(line)):
                raise InputError(
                    f"{path}, line {number} starts a table with other columns.",
                    "Save each table in a file of its own, and give --catalogue for each.",
                )
        elif unit_row and follows_header and unit_row != units:
            raise InputError(
                f"{path}, line {number} gives other units than those under the header.",
                "Save each table in a file of its own, and give --catalogue for each.",
            )
        elif re.search(r"\d", line) and not _is_comment(line) and not unit_row:
            rows[number] = line
    if not rows:
        raise InputError(f"{path} has a header, but no rows.", "Give a row for each pulsar.")
    return units, rows


def _parse_unit_row(line: str, header: _Header, name_columns: Sequence[int]) -> list[str] | None:
    """Read a line as a row of units, one for each heading, or return None if it is not one.

    A row of units has no pulsar's name, and no number but for those in brackets or like `1e-15`.
    It has a known unit or one in brackets, or else nothing under the names.
    """
    is_comment = _is_comment(line)
    line = line.replace("#", " ", 1)
    width = len(header.headings)
    if header.delimiter == " ":
        words = list(_UNIT_CELL.finditer(line.expandtabs()))
        cells = [word[0] for word in words]
        unnamed = {word.start() for word in words} <= {
            start for column, start in enumerate(header.starts) if column not in name_columns
        }
    else:
        cells = split_cells(line, header.delimiter)
        unnamed = all(cell.lower() in _MISSING for c in name_columns for cell in cells[c : c + 1])
    has_unit = any(cell[:1] in ("(", "[") or cell.lower() in _KNOWN_UNITS for cell in cells)
    has_text = not is_comment and any(map(str.isalnum, line))
    if not (has_unit or (unnamed and has_text)):
        return None
    if _DESIGNATION.search(line) or any(_NUMBER.fullmatch(c) for c in cells if "1e-" not in c):
        return None
    if header.delimiter != " " or len(cells) == width:
        return (cells + [""] * width)[:width]
    if not line[:1].isspace() and cells[0][:1].isalpha() and cells[0].lower() not in _KNOWN_UNITS:
        return None  # prose
    # A unit belongs to the heading that it starts or ends with, or else lies nearest to.
    units = [""] * width
    for word in words:
        distances = [
            min(abs(word.start() - start), abs(word.end() - start - len(heading)))
            for start, heading in zip(header.starts, header.headings, strict=True)
        ]
        if word[0] != _REFERENCE_HEADING:
            units[distances.index(min(distances))] += word[0]
    return units


def _split_rows(
    path: Path,
    lines: Mapping[int, str],
    header: _Header,
    name_columns: Sequence[int],
    quantity_columns: Mapping[str, int],
) -> dict[int, list[str]]:
    """Split each row, given by its line number, into one cell for each heading.

    Raises:
        InputError: If it is not certain which of a row's cells are its names and quantities.
    """
    n_needed = max(*name_columns, *quantity_columns.values(), 0) + 1
    rows = {number: _split_row(line, header, n_needed) for number, line in lines.items()}
    if header.framed and header.delimiter == " " and "NF" not in quantity_columns:
        wanted = dict.fromkeys(name_columns, psrcat.NAME)
        for quantity, column in quantity_columns.items():
            wanted[column] = psrcat.SPIN if quantity in ("P0", "F0") else psrcat.DERIVATIVE
        by_form = psrcat.read_rows(lines, len(header.headings), wanted, header.numbered)
        for number, readings in by_form.items():
            by_place = rows[number]
            if len(readings) == 1:
                rows[number] = list(readings.pop())
            elif by_place and not any(
                all(cells[column] == by_place[column] for column in wanted) for cells in readings
            ):
                # The words' places may choose among several readings, but not give another.
                rows[number] = None
    certain = {number: cells for number, cells in rows.items() if cells is not None}
    if uncertain := rows.keys() - certain.keys():
        number = min(uncertain)
        raise InputError(
            f"{path}, line {number}: the cells of `{lines[number].strip()[:60]}` do not match "
            f"the headings in line {header.line}.",
            "Write * for a missing value and # before a note, or separate the columns with "
            "semicolons, as `psrcat -o short_csv` does.",
        )
    return certain


def _split_row(line: str, header: _Header, n_needed: int) -> list[str] | None:
    """Split a row into one cell for each heading, by its delimiters or the places of its words.

    Returns None if it is not certain which cells belong to the first `n_needed` headings.
    """
    width = len(header.headings)
    if header.delimiter != " ":
        cells = split_cells(line, header.delimiter)
        n_headed = max(place for place, heading in enumerate(header.headings) if heading) + 1
        fits = len(cells) >= n_headed and not any(cells[width:])
        return (cells + [""] * width)[:width] if fits else None
    line = re.sub(r"\s#.*", "", line.expandtabs())
    words = list(_VALUE_CELL.finditer(line))
    if (
        words
        and words[0][0].isdecimal()
        and _normalise_heading(header.headings[0]) in _NAME_HEADINGS
    ):
        del words[0]  # psrcat's row number, which has no heading here
    cells = list(_split_aligned_row(line, words, header))
    has_gap = any(after and not before for before, after in pairwise(cells))
    if len(words) == width and not has_gap:
        return [word[0].strip('"') for word in words]
    return cells + [""] * (width - len(cells)) if len(cells) >= n_needed else None


def _split_aligned_row(line: str, words: Sequence[re.Match[str]], header: _Header) -> Iterator[str]:
    """Yield the value under each heading, in a row whose columns are lined up with spaces.

    In psrcat's long tables a value starts where its heading does, and its error and its reference
    follow without a heading. This stops at the first column where that is not so.
    """
    stops = [*header.starts[1:], len(line) + _MAX_LINE]
    for heading, start, stop in zip(header.headings, header.starts, stops, strict=True):
        under = [word for word in words if word.end() > start and word.start() < stop]
        if under and (under[0].start() != start or under[-1].end() > stop):
            return
        # psrcat has no NF, so the words that follow an NF are part of it, and not a reference.
        # Nor is a unit that would change the value, as in `5.7 ms`.
        quantity = _parse_heading(heading).quantity
        has_unit = quantity and any(_convert_unit_to_power(quantity, w[0]) for w in under[1:2])
        yield " ".join(word[0] for word in (under if quantity == "NF" or has_unit else under[:1]))


def _require_no_limit_column(path: Path, header: _Header, rows: Mapping[int, list[str]]) -> None:
    """Refuse a table that marks its limits in a separate column, where they would be missed."""
    for heading, *cells in zip(header.headings, *rows.values(), strict=True):
        has_lone_sign = any(cell in ("<", "<=", "≤", ">", ">=", "≥") for cell in cells)
        if _LIMIT_HEADING.fullmatch(_normalise_heading(heading)) or has_lone_sign:
            raise InputError(
                f"{path} marks limits in a column of their own, `{heading}`.",
                "Write them under NF, as in <5, and remove that column.",
            )


# The values


def _parse_unit_power(path: Path, quantity: str, *stated: str) -> int | None:
    """Find the power of ten that converts a column's values, such as -3 for ms or -2 for %.

    `stated` has the units from the heading, the row of units and an ECSV header, which must agree.
    Returns None if there is none.
    """
    powers = set()
    for text in stated:
        if _normalise_unit(text) in _MISSING:
            continue
        if (power := _convert_unit_to_power(quantity, text)) is None:
            raise InputError(
                f"{path} gives {quantity} in `{text[:40]}`, which is not one of its units.",
                f"Give the column the heading {_EXAMPLE_HEADINGS[quantity]}.",
            )
        powers.add(power)
    if len(powers) > 1:
        raise InputError(f"{path} gives {quantity} two units.", "Remove the one that is wrong.")
    return powers.pop() if powers else None


def _normalise_unit(text: str) -> str:
    """Put a unit in lower case, without brackets, spaces or superscripts."""
    return re.sub(r"[()\[\]]", "", text.lower().translate(_SUPERSCRIPTS))


def _convert_unit_to_power(quantity: str, text: str) -> int | None:
    """Give the power of ten of one of a quantity's units, or None if `text` is none of them."""
    unit = _normalise_unit(text)
    if quantity in ("P1", "F1") and (scaled := _FACTOR.fullmatch(unit)):
        known = not scaled[2] or scaled[2] in _UNITS[quantity]
        return int(scaled[1]) if known else None
    return _UNITS[quantity].get(unit)


def _match_number(cell: _Cell) -> re.Match[str]:
    """Split a cell's number into the named groups of `_NUMBER`, or refuse the cell."""
    text = _ERROR_AFTER_POWER.sub(r"\2\1", cell.text.lower().replace(",", "."))
    if number := _NUMBER.fullmatch(text):
        return number
    example = "15, 15±2.5 or <5" if cell.quantity == "NF" else "a number"
    raise cell.make_error("cannot be read", f"Write {example}, or * if there is none.")


def _scale_decimal(digits: str | Decimal, power: int) -> float:
    """Multiply by 10^power in decimal arithmetic, so that 7.1% is 0.071 to the last digit."""
    return float(Decimal(digits).scaleb(power))


def _parse_spin_parameter(cell: _Cell, power: int | None) -> float:
    """Read a cell of P0, P1, F0 or F1 in SI units, and refuse a value that no pulsar has.

    `power` is the power of ten of the column's unit, or None if the column states no unit.
    """
    number = _match_number(cell)
    if number["bound"] or _has_percent(number):
        raise cell.make_error("is not a plain number", "Write * in its place.")
    if power == -3 and re.fullmatch(r"\d+,\d{3}", cell.text):
        raise cell.make_error(
            "has a comma that may mark decimals or thousands", "Use a decimal point."
        )
    exponent = int(number["power"] or 0)
    value = _scale_decimal(number["value"], exponent + (power or 0))
    low, high = _POSSIBLE_RANGES[cell.quantity]
    if cell.quantity == "P0" and power is None:
        high = _MAX_PERIOD_WITHOUT_UNIT_S
    # If both the heading and the number have a factor such as 1e-15, it would be applied twice.
    scaled_twice = bool(power) and abs(exponent) > 9
    if not low <= value <= high or scaled_twice:
        raise cell.make_error(
            "is impossible for a pulsar in that unit",
            f"Give the column the heading {_EXAMPLE_HEADINGS[cell.quantity]}.",
        )
    return value


def _has_percent(number: re.Match[str]) -> bool:
    return bool(number["percent"] or number["percent_last"])


def _infer_fraction_power(cells: Sequence[_Cell], notices: list[Notice]) -> int:
    """Decide whether a column of NF without a unit is in percent, or runs from 0 to 1.

    Returns:
        -2, for percent, if no value can be a share from 0 to 1. 0 if all look like shares; a
        warning is then appended to `notices`.

    Raises:
        InputError: If the values allow both readings.
    """
    numbers = {cell: _match_number(cell) for cell in cells}
    unitless = {
        cell: _scale_decimal(number["value"], int(number["power"] or 0))
        for cell, number in numbers.items()
        if not _has_percent(number)
    }
    small = [cell for cell, value in unitless.items() if 0 < value <= 1]
    if not small:
        return -2
    # Limits under 1% are common, so limits alone do not show that these are shares.
    measured = any(unitless[cell] < 1 and not numbers[cell]["bound"] for cell in small)
    if len(unitless) < len(cells) or max(unitless.values()) > 1 or not measured:
        raise small[0].make_error(
            "may be a percentage or a fraction from 0 to 1",
            f"Give the column the heading {_EXAMPLE_HEADINGS['NF']}.",
        )
    text = (
        f"{cells[0].path.name} gives NF no unit. Its values were read as fractions from 0 to 1, "
        "and not as percentages."
    )
    notices.append(Notice("catalogue_unit", text))
    return 0


def _parse_published(cell: _Cell, power: int) -> Published:
    """Read a cell of NF, with its errors or its sign of a limit.

    `power` is the power of ten of the column's unit. A percent sign in the cell overrules it.
    """
    number = _match_number(cell)
    power = -2 if _has_percent(number) else power
    value_power = power + int(number["power"] or 0)
    share = _scale_decimal(number["value"], value_power)
    if not 0 <= share <= 1:
        raise cell.make_error(
            "is not from 0 to 100%",
            f"Correct it, or give the column the heading {_EXAMPLE_HEADINGS['NF']}.",
        )
    if number["bound"]:
        return Published(share, "<" if number["bound"][0] in "<≤≲⩽" else ">")
    if number["last"]:  # 7.1(1) is 7.1 ± 0.1
        n_decimals = len(number["value"].partition(".")[2])
        error = _scale_decimal(number["last"], value_power - n_decimals)
        return Published(share, below=error, above=error)
    below, above = (number[side] or number["error"] or "0" for side in ("below", "above"))
    return Published(share, below=_scale_decimal(below, power), above=_scale_decimal(above, power))
