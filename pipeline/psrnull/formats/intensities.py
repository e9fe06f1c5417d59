"""Read tables of on- and off-pulse intensities, as programs and spreadsheets save them."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, find_stretches
from psrnull._common.unmeasured import blank_unmeasured
from psrnull.errors import InputError
from psrnull.formats import penergy
from psrnull.formats.files import (
    guess_encoding,
    is_title,
    make_punctuation_plain,
    read_first_bytes,
    read_text,
    split_cells,
)
from psrnull.formats.pulsetable import PulseTable
from psrnull.notices import Notice

MAX_BYTES = 2**29  # the largest table that is read

# Words that may stand before or after "on" and "off" in a heading, as in `E_on` or `on_flux`.
_QUANTITIES = ("", "e", "energy", "energies", "i", "intensity", "fluence", "flux", "s", "sum")
# The headings of the on- and off-pulse columns, as `_normalise_headings` gives them. The first pair
# that a table has is used.
_MAIN_ON_OFF_NAMES = (("on", "off"), ("onpulse", "offpulse"), ("fluenceon", "fluenceoffsame"))
_ON_OFF_NAMES = (
    *_MAIN_ON_OFF_NAMES,
    *(
        (form.format("on" + pulse, quantity), form.format("off" + pulse, quantity))
        for quantity in _QUANTITIES
        for pulse in ("", "pulse")
        for form in ("{0}{1}", "{1}{0}")
    ),
)
# The other columns that are read, and the headings that each may have.
_OTHER_NAMES = {
    "pulse": ("pulse", "pulseindex", "pulsenumber", "pulseno", "pulsenum"),
    "zapped": ("zapped",),
    "scan": ("scan",),
    "rotation": ("rotation",),
    "file": ("file",),
    "mjd": ("mjd",),
    "nbinon": ("nbinon",),  # fitpdf's width of the on-pulse window, in bins
    "nbinoffsame": ("nbinoffsame",),  # fitpdf's width of the window of `fluence_off_same`
    "on_weighted": ("onweighted",),
    "off_weighted": ("offweighted",),
}
# What a cell may hold in place of a value, in lower case.
_MISSING = {"", "--", "-", "nan", "na", "n/a", "null", "none"}
# A spreadsheet's error codes. They count as missing values, and their # starts no comment.
_CELL_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
_COMMENT = re.compile(rf"(?:^|\s)(?!{'|'.join(map(re.escape, _CELL_ERRORS))})#.*", re.IGNORECASE)
# The spellings of true and false.
_FLAGS = {
    **dict.fromkeys(["1", "1.0", "1,0", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["", "0", "0.0", "0,0", "false", "f", "no", "n"], False),
}
_DELIMITERS = ("\t", ";", "|", ",", " ")  # tried in this order
# Without a header, `1,5 0,5` is two numbers with decimal commas.
_DELIMITERS_WITHOUT_HEADER = ("\t", ";", "|", " ", ",")
# A number such as 1,250, whose comma may mark decimals or thousands.
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MASK_SUFFIX = ".mask"  # ends the name of the column in which astropy keeps another's mask
_NO_UNIT = {"", "-"}  # what a row of units has under a column without one
_MAX_SIZE = 1e100  # of an intensity; sums of its squares are still far from overflowing
_MAX_NAMED_SPANS = 6  # runs of lines that a message lists, before it says "and more"
_MAX_PREAMBLE = 1000  # lines that are searched for the header
_MAX_SNIFFED_BYTES = 2**16  # read to tell whether a file is such a table
_CURE = "Give a row for each pulse, and name the two columns with --columns ON OFF."

Columns = tuple[str, str] | None  # the on- and off-pulse columns, by name or by number from 1


class _Layout(NamedTuple):
    """Where a table's data begin, and how its lines split into columns."""

    first: int  # the index of the first line of data
    delimiter: str
    positions: dict[str, int]  # the index of each known column, by its name here, such as "on"
    width: int  # the number of columns; 0 for a table of two columns without a header


@dataclass(frozen=True)
class _Column:
    """The cells of one column as text, with each cell's line number for messages."""

    path: Path
    name: str
    cells: list[str]
    lines: Sequence[int]

    def make_error(self, row: int, problem: str, cure: str) -> InputError:
        """Make an error that quotes one cell. `problem` goes on from there: "is not a number"."""
        where = f"{self.path}, line {self.lines[row]}"
        return InputError(f"{where}: `{self.cells[row][:40]}` in {self.name} {problem}.", cure)

    def parse_numbers(self) -> Floats:
        """Parse the cells as floats, with NaN for a missing or infinite value.

        Decimal commas are accepted, unless they might be thousands separators.
        """
        commas = [row for row, cell in enumerate(self.cells) if "," in cell]
        if commas and (
            any("." in cell for cell in self.cells)
            or all(_THOUSANDS.fullmatch(self.cells[row]) for row in commas)
        ):
            problem = "has a comma that may mark decimals or thousands"
            raise self.make_error(
                commas[0], problem, "Save the numbers without thousands separators."
            )
        values = np.empty(len(self.cells))
        for row, cell in enumerate(self.cells):
            missing = cell.lower() in _MISSING or cell.lower() in _CELL_ERRORS
            try:
                values[row] = np.nan if missing else float(cell.replace(",", "."))
            except ValueError:
                raise self.make_error(
                    row, "is not a number", "Correct it, or remove the row."
                ) from None
        return np.where(np.isfinite(values), values, np.nan)

    def parse_integers(self) -> Ints:
        """Parse the cells as whole numbers. A missing value is refused."""
        values = self.parse_numbers()
        wrong = (values % 1 != 0) | (np.abs(values) > 2**53)
        if wrong.any():
            raise self.make_error(int(wrong.argmax()), "is not a whole number", "Correct it.")
        return values.astype(np.int64)

    def parse_flags(self) -> Bools:
        """Parse the cells as true or false. An empty cell is false."""
        for row, cell in enumerate(self.cells):
            if cell.lower() not in _FLAGS:
                raise self.make_error(row, "is neither true nor false", "Write 1 or 0.")
        return np.array([_FLAGS[cell.lower()] for cell in self.cells])

    def apply_mask(self, mask: Bools) -> "_Column":
        """Return a copy of the column whose cells are empty where `mask` is True."""
        pairs = zip(self.cells, mask.tolist(), strict=True)
        return replace(self, cells=["" if hidden else cell for cell, hidden in pairs])

    def describe_lines(self, rows: Bools) -> str:
        """Name the file and the lines of the rows in a mask, as "a.csv, lines 3 to 5, 9"."""
        spans = []
        for start, stop in find_stretches(rows):
            first, last = self.lines[start], self.lines[stop - 1]
            spans.append(f"{first} to {last}" if stop > start + 1 else f"{first}")
        noun = "lines" if rows.sum() > 1 else "line"
        more = " and more" if len(spans) > _MAX_NAMED_SPANS else ""
        return f"{self.path.name}, {noun} {', '.join(spans[:_MAX_NAMED_SPANS])}{more}"

    def number_labels(self) -> Ints:
        """Replace each distinct text by a number from 0, in order of first appearance."""
        order = {cell: index for index, cell in enumerate(dict.fromkeys(self.cells))}
        return np.array([order[cell] for cell in self.cells])


def is_table(path: Path) -> bool:
    """Tell whether a file begins as a table of intensities does."""
    start = read_first_bytes(path, _MAX_SNIFFED_BYTES)
    text = make_punctuation_plain(start.decode(guess_encoding(start), "replace"))
    try:
        return "\0" not in text and bool(
            penergy.is_penergy(text) or _find_layout(path, text.splitlines())
        )
    except InputError:
        return False


def read_intensities(path: Path, chosen: Columns = None) -> PulseTable:
    """Read the on- and off-pulse intensities of each pulse from a text table.

    Args:
        path: A pulses.ecsv, the output of penergy or fitpdf, or any delimited text.
        chosen: The on- and off-pulse columns, by name or by number from 1. If it is None, they are
            found by their usual names, and the weighted intensities are read too.

    Returns:
        A row for each row of the file, in the file's own units. Intensities are NaN where the pulse
        is zapped or missing, and where they are placeholders or absurd.

    Raises:
        InputError: If the columns are not found, or a row or a value cannot be read for certain.
    """
    content = read_text(path, "table of intensities", MAX_BYTES)
    if penergy.is_penergy(content):
        return _read_penergy(path, content, chosen)
    columns, has_header = _read_columns(path, content, chosen)
    on, off = _parse_plain_sums(columns)
    notices = blank_unmeasured(on, off, columns["on"].describe_lines)
    _require_moderate_size(path, on, off)
    on_weighted = off_weighted = None
    if "on_weighted" in columns and "off_weighted" in columns and not chosen:
        on_weighted = np.where(np.isnan(on), np.nan, columns["on_weighted"].parse_numbers())
        off_weighted = np.where(np.isnan(off), np.nan, columns["off_weighted"].parse_numbers())
        notices += blank_unmeasured(on_weighted, off_weighted, columns["on"].describe_lines)
        on[np.isnan(on_weighted)] = np.nan
    if not (has_header or chosen):
        notices.append(_check_column_order(path, on, off))
    scan, scan_names = _label_scans(columns, on.size)
    pulse, rotation = _number_pulses(columns, on.size)
    return PulseTable(
        on=on,
        off=off,
        scan=scan,
        rotation=rotation,
        file=np.array(columns["file"].cells) if "file" in columns else np.full(on.size, str(path)),
        pulse=pulse,
        mjd=columns["mjd"].parse_numbers() if "mjd" in columns else np.full(on.size, np.nan),
        source=_read_source_name(content) or path.stem,
        notices=tuple(notices),
        on_weighted=on_weighted,
        off_weighted=off_weighted,
        given_scan_names=scan_names,
    )


def _parse_plain_sums(columns: Mapping[str, _Column]) -> tuple[Floats, Floats]:
    """Parse the on- and off-pulse columns, with NaN where the column `zapped` is true."""
    on, off = columns["on"].parse_numbers(), columns["off"].parse_numbers()
    if "nbinon" in columns and "nbinoffsame" in columns:
        # fitpdf's off-pulse window is narrower than the on-pulse one where the pulse is wide. This
        # scales its noise to the on-pulse width.
        with np.errstate(all="ignore"):
            on_bins = columns["nbinon"].parse_numbers()
            off_bins = columns["nbinoffsame"].parse_numbers()
            off = off * np.sqrt(on_bins / off_bins)
    if "zapped" in columns:
        zapped = columns["zapped"].parse_flags()
        on[zapped] = off[zapped] = np.nan
    return on, off


def _label_scans(columns: Mapping[str, _Column], n_rows: int) -> tuple[Ints, tuple[str, ...]]:
    """Give each row the label of its scan, from the column `scan` or else `file`.

    Files count as scans only if they hold more than two pulses on average. Failing both columns,
    all rows are one scan.

    Returns:
        The labels; and the scans' names by label, if there is a column `scan` but no `file`.
    """
    if "scan" in columns:
        names = () if "file" in columns else tuple(dict.fromkeys(columns["scan"].cells))
        return columns["scan"].number_labels(), names
    if "file" in columns and len(set(columns["file"].cells)) < n_rows / 2:
        return columns["file"].number_labels(), ()
    return np.zeros(n_rows, int), ()


def _number_pulses(columns: Mapping[str, _Column], n_rows: int) -> tuple[Ints, Ints]:
    """Give each row its pulse number and its rotation number, from the table if it has them."""
    rows = np.arange(n_rows)
    pulse = columns["pulse"].parse_integers() if "pulse" in columns else rows
    if "rotation" in columns:
        return pulse, columns["rotation"].parse_integers()
    # Gaps in the pulses' numbers show rows that were removed. Beside a column `file`, the numbers
    # count each file's subintegrations, which need not be consecutive rotations.
    if "file" not in columns and (np.diff(pulse) > 0).all():
        return pulse, pulse - pulse[0]
    return pulse, rows


def _read_penergy(path: Path, content: str, chosen: Columns) -> PulseTable:
    """Read the output of PSRSALSA's penergy as one unbroken scan. `chosen` is refused."""
    if chosen:
        raise InputError(
            f"{path} comes from penergy, whose columns are known, so --columns does not apply.",
            "Leave out --columns.",
        )
    on, off, notice = penergy.read_penergy(path, content)
    rows = np.arange(on.size)
    return PulseTable(
        on=on,
        off=off,
        scan=np.zeros_like(rows),
        rotation=rows,
        file=np.full(on.size, str(path)),
        pulse=rows,
        mjd=np.full(on.size, np.nan),
        source=penergy.read_source_name(content) or path.stem,
        notices=(notice,),
    )


def _require_moderate_size(path: Path, on: Floats, off: Floats) -> None:
    """Refuse intensities whose largest size is too huge or too tiny to compute with."""
    size = np.nan_to_num(np.abs([on, off])).max()
    if size and not 1 / _MAX_SIZE < size < _MAX_SIZE:
        raise InputError(
            f"The intensities in {path} reach {size:.3g}, which is too extreme to compute with.",
            "Scale both columns by one factor, to about 1: that does not change the result.",
        )


def _check_column_order(path: Path, on: Floats, off: Floats) -> Notice:
    """Warn that a table without a header was read as on and off, in that order.

    Raises:
        InputError: If the second column is the brighter on average, by over three standard errors.
    """
    both = np.isfinite(on - off)
    difference = (off - on)[both] / max(np.abs(on[both]).max(initial=0), 1e-300)
    if both.sum() > 1 and difference.mean() > 3 * difference.std() / np.sqrt(both.sum()):
        raise InputError(
            f"{path} has no header, and its second column is brighter than its first. Without a "
            "header, the on-pulse intensities must come first.",
            "Add a first line that names the columns `on` and `off`.",
        )
    return Notice(
        "no_header",
        f"{path.name} has no header, so its columns were taken to be the on-pulse and the "
        "off-pulse intensities, in that order.",
    )


def _read_source_name(content: str) -> str:
    """Read the pulsar's name from the header of a pulses.ecsv. It is "" for any other table."""
    match = re.search(r"^# (?:- \{|  |- )source: (.+?)\}?$", content[:20_000], re.MULTILINE)
    name = match[1] if match else ""
    try:
        return str(json.loads(name)) if name.startswith('"') else name.strip("'").replace("''", "'")
    except ValueError:
        return name


def _locate_columns(cells: Sequence[str], chosen: Columns = None) -> dict[str, int]:
    """Find the index of each known column, if a line's cells are taken for headings.

    Returns:
        The indices by name: "on", "off", any of `_OTHER_NAMES`, and masks such as "on.mask". It is
        empty if on or off is missing, or if a known heading appears twice.
    """
    headings = _normalise_headings(cells)
    if chosen:
        on, off = (_locate_chosen_column(cells, name) for name in chosen)
    else:
        on, off = _locate_usual_columns(headings)
    if on is None or off is None or on == off:
        return {}
    positions = {}
    for name, spellings in _OTHER_NAMES.items():
        present = [spelling for spelling in spellings if spelling in headings]
        if present:
            if headings.count(present[0]) > 1:
                return {}
            positions[name] = headings.index(present[0])
    if headings[off] != "fluenceoffsame":
        positions.pop("nbinoffsame", None)  # that is the width of no other off-pulse column
    positions |= {"on": on, "off": off}
    lower = [cell.lower() for cell in cells]
    masks = {name + _MASK_SUFFIX: lower[index] + _MASK_SUFFIX for name, index in positions.items()}
    return positions | {name: lower.index(cell) for name, cell in masks.items() if cell in lower}


def _locate_usual_columns(headings: Sequence[str]) -> tuple[int | None, int | None]:
    """Find the indices of the on- and off-pulse columns by their usual names; None if in doubt."""
    # `nbinoff` marks a table of fitpdf, whose plain off-pulse fluence is over another width.
    pairs = _MAIN_ON_OFF_NAMES if "nbinoff" in headings else _ON_OFF_NAMES
    for on, off in pairs:
        if on in headings and off in headings:
            if headings.count(on) == headings.count(off) == 1:
                return headings.index(on), headings.index(off)
            break
    return None, None


def _normalise_headings(cells: Sequence[str]) -> list[str]:
    """Reduce each heading to lower-case letters, without its unit in brackets.

    A heading keeps its digits if it would otherwise equal another: `on_2` beside `on` is "on2".
    """
    with_digits = [re.sub(r"[(\[].*|[^a-z0-9]", "", cell.lower()) for cell in cells]
    names = []
    for name in with_digits:
        letters = re.sub(r"\d", "", name)
        names.append(name if letters in with_digits else letters)
    return names


def _locate_chosen_column(cells: Sequence[str], name: str) -> int | None:
    """Find the index of a column that the user gave by its number from 1, or by its heading.

    The heading's unit may be left out. Returns None unless exactly one column matches.
    """
    if name.isdecimal():
        return int(name) - 1 if 1 <= int(name) <= len(cells) else None
    with_units = [cell.lower() for cell in cells]
    without_units = [re.sub(r"\s*[(\[].*", "", cell) for cell in with_units]
    for names in (with_units, without_units):
        if names.count(name.lower()) == 1:
            return names.index(name.lower())
    return None


def _is_numeric(cell: str) -> bool:
    """Tell whether a cell is a number, with a decimal point or comma, or is NaN."""
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan", cell, re.IGNORECASE))


def _find_layout(path: Path, lines: Sequence[str], chosen: Columns = None) -> _Layout:
    """Find a table's first line of data, its delimiter and its columns, or refuse the table."""
    start = [line[:10_000] for line in lines[:_MAX_PREAMBLE]]
    data = [(i, line) for i, line in enumerate(start) if line.strip() and line.lstrip()[0] != "#"]
    if chosen and all(name.isdecimal() for name in chosen):
        layout = _find_layout_by_numbers(data, chosen)
    else:
        layout = _find_layout_by_names(start, chosen)
        if layout is None and not chosen:
            layout = _find_layout_without_header(data)
    if layout:
        return layout
    first = data[0][1].strip()[:80] if data else ""
    on, off = chosen or ("on", "off")
    raise InputError(f"{path} has no `{on}` and `{off}` columns; it starts with `{first}`.", _CURE)


def _find_layout_by_names(lines: Sequence[str], chosen: Columns) -> _Layout | None:
    """Find the layout from a header that names both columns. Failing that, it may be a comment."""
    for commented in (False, True):
        for index, line in enumerate(lines):
            if line.lstrip().startswith("#") != commented:
                continue
            for delimiter in _DELIMITERS:
                cells = split_cells(line.lstrip(" #"), delimiter)
                positions = _locate_columns(cells, chosen)
                if positions and _is_followed_by_data(lines[index + 1 :], chosen):
                    return _Layout(index + 1, delimiter, positions, len(cells))
    return None


def _find_layout_by_numbers(data: Sequence[tuple[int, str]], chosen: Columns) -> _Layout | None:
    """Find the layout of a table whose two columns the user has chosen by number.

    The table starts at the first line with a number in either column, or the mark of a missing
    value in both. `data` has the index and the text of each line that is not blank or a comment.
    """
    for position, (index, line) in enumerate(data):
        for delimiter in _DELIMITERS:
            cells = split_cells(line, delimiter)
            positions = _locate_columns(cells, chosen)
            pair = {name: place for name, place in positions.items() if name in ("on", "off")}
            values = [cells[place].lower() for place in pair.values()]
            if any(map(_is_numeric, values)) or (values and set(values) <= _MISSING - {""}):
                # A header still tells which pulses are zapped or masked, and of which scan.
                above = [split_cells(line, delimiter) for _, line in data[:position][-3:]]
                headers = (_locate_columns(row, chosen) for row in above if len(row) == len(cells))
                return _Layout(index, delimiter, max([pair, *headers], key=len), len(cells))
    return None


def _find_layout_without_header(data: Sequence[tuple[int, str]]) -> _Layout | None:
    """Find the layout of a table that has just two columns of numbers, perhaps under a title.

    `data` has the index and the text of each line that is not blank or a comment.
    """
    for position, (index, line) in enumerate(data[:2]):
        for delimiter in _DELIMITERS_WITHOUT_HEADER:
            cells = split_cells(line, delimiter)
            # A first line in two parts is a header with other names, and not a title.
            above = split_cells(data[0][1], delimiter)
            titled = position == 0 or (len(above) != 2 and is_title(data[0][1], ()))
            if titled and len(cells) == 2 and all(map(_is_numeric, cells)):
                return _Layout(index, delimiter, {"on": 0, "off": 1}, 0)
    return None


def _is_followed_by_data(lines: Sequence[str], chosen: Columns) -> bool:
    """Tell whether a supposed header is not followed by another one, in the `lines` below it.

    If it is, then it was only a title, such as "On and off pulse".
    """
    following = [line for line in lines if line.strip(" \t;,|") and line.lstrip()[0] != "#"][:1]
    return not any(
        _locate_columns(split_cells(line, delimiter), chosen)
        for line in following
        for delimiter in _DELIMITERS
    )


def _count_unit_rows(path: Path, rows: Sequence[Sequence[str]], positions: dict[str, int]) -> int:
    """Count the rows under the header, at most two, that hold units or a rule and no value.

    Raises:
        InputError: If on and off are in different multiples of the jansky.
    """
    count = 0
    on, off = positions["on"], positions["off"]
    for row in rows[:2]:
        cells = [cell.lower() for cell in row]
        missing = all(cell in _MISSING or cell in _CELL_ERRORS for cell in cells)
        if set(cells) <= _NO_UNIT:
            # A dash means no unit, unless the table has it for missing pulses.
            missing = any(later[on : on + 1] == ["-"] for later in rows[count + 1 :])
        if missing or any(re.match(r"[-+]?[.,]?\d(?!/)", cell) for cell in cells):
            break
        units = [row[place] for place in (on, off) if place < len(row) and "jy" in cells[place]]
        if len(set(units)) > 1:
            raise InputError(
                f"{path} has on in {units[0]}, off in {units[1]}, but the two columns must have "
                "the same unit.",
                "Convert one of the two columns.",
            )
        count += 1
    return count


def _read_columns(path: Path, content: str, chosen: Columns) -> tuple[dict[str, _Column], bool]:
    """Split a table into its known columns, and blank the cells that astropy's masks hide.

    Returns:
        The columns by name, and False if the table is two columns that nothing names.
    """
    lines = content.split("\n")
    first, delimiter, positions, width = _find_layout(path, lines, chosen)
    # Within a file's name, a # starts no comment.
    find_comment = _COMMENT.match if "file" in positions else _COMMENT.search
    numbered = []
    for number, line in enumerate(lines[first:], first + 1):
        if "#" in line and (comment := find_comment(line.strip(" "))):
            line = line.strip(" ")[: comment.start()]
        if line.strip(" \t;,|"):
            numbered.append((number, line))
    rows = [split_cells(line, delimiter) for _, line in numbered]
    skipped = _count_unit_rows(path, rows, positions) if width and first else 0
    rows, numbered = rows[skipped:], numbered[skipped:]
    if not rows:
        raise InputError(f"{path} has a header, but no rows.", _CURE)
    numbers = [number for number, _ in numbered]
    count = width or 2
    for number, row in zip(numbers, rows, strict=True):
        too_long = any(row[count:])
        # A row may lack columns after the known ones. But where spaces part the cells, nothing
        # shows which one is missing.
        too_short = len(row) < count and (delimiter == " " or len(row) <= max(positions.values()))
        if too_long or too_short:
            raise InputError(
                f"{path}, line {number}: there are {len(row)} values for {count} columns.",
                "Write NaN for a missing value. If the numbers have decimal commas, separate the "
                "columns with semicolons.",
            )
    columns = {
        name: _Column(path, name, [row[position] for row in rows], numbers)
        for name, position in positions.items()
    }
    for name in [name for name in columns if name + _MASK_SUFFIX in columns]:
        columns[name] = columns[name].apply_mask(columns[name + _MASK_SUFFIX].parse_flags())
    return columns, bool(width)
