"""Read tables of on- and off-pulse intensities, as programs and spreadsheets save them."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, stretches
from psrnull._common.unmeasured import blank_unmeasured
from psrnull.errors import InputError
from psrnull.formats import penergy
from psrnull.formats.files import encoding_of, first_bytes, is_title, plain, read_text, split_cells
from psrnull.formats.pulsetable import PulseTable
from psrnull.notices import Notice

MAX_BYTES = 2**29

# Names are in bare lower-case letters. The first pair that a table has is used.
_QUANTITIES = ("", "e", "energy", "energies", "i", "intensity", "fluence", "flux", "s", "sum")
_PAIRS = (
    *(("on", "off"), ("onpulse", "offpulse"), ("fluenceon", "fluenceoffsame")),
    *(
        (form.format("on" + pulse, quantity), form.format("off" + pulse, quantity))
        for quantity in _QUANTITIES
        for pulse in ("", "pulse")
        for form in ("{0}{1}", "{1}{0}")
    ),
)
_OTHERS = {
    "pulse": ("pulse", "pulseindex", "pulsenumber", "pulseno", "pulsenum"),
    **{name: (name,) for name in ("zapped", "scan", "rotation", "file", "mjd")},
    **{name: (name,) for name in ("nbinon", "nbinoffsame")},
    **{f"{name}_weighted": (f"{name}weighted",) for name in ("on", "off")},
}
_MISSING = {"", "--", "-", "nan", "na", "n/a", "null", "none"}
_CELL_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
_COMMENT = re.compile(rf"(?:^|\s)(?!{'|'.join(map(re.escape, _CELL_ERRORS))})#.*", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(["1", "1.0", "1,0", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["", "0", "0.0", "0,0", "false", "f", "no", "n"], False),
}
_DELIMITERS = ("\t", ";", "|", ",", " ")
# Without a header, `1,5 0,5` is two numbers with decimal commas.
_DELIMITERS_WITHOUT_HEADER = ("\t", ";", "|", " ", ",")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MASK = ".mask"  # ends the name of the column in which astropy keeps another's mask
_NO_UNIT = {"", "-"}
_MAX_SIZE = 1e100  # whose squares, and their sums, are still far from overflowing
_NAMED_LINES = 6
_MAX_PREAMBLE = 1000
_MAX_SNIFFED_BYTES = 2**16
_CURE = "Give a row for each pulse, and name the two columns with --columns ON OFF."

Columns = tuple[str, str] | None  # the on- and off-pulse columns, by name or by number from 1


class _Layout(NamedTuple):
    first: int  # the index of the first line of data
    delimiter: str
    positions: dict[str, int]  # of the known columns
    width: int  # the number of columns; 0 for two that nothing names


@dataclass(frozen=True)
class _Column:
    path: Path
    name: str
    cells: list[str]
    lines: Sequence[int]

    def error(self, row: int, problem: str, cure: str) -> InputError:
        where = f"{self.path}, line {self.lines[row]}"
        return InputError(f"{where}: `{self.cells[row][:40]}` in {self.name} {problem}.", cure)

    def numbers(self) -> Floats:
        commas = [row for row, cell in enumerate(self.cells) if "," in cell]
        if commas and (
            any("." in cell for cell in self.cells)
            or all(_THOUSANDS.fullmatch(self.cells[row]) for row in commas)
        ):
            problem = "has a comma that may mark decimals or thousands"
            raise self.error(commas[0], problem, "Save the numbers without thousands separators.")
        values = np.empty(len(self.cells))
        for row, cell in enumerate(self.cells):
            missing = cell.lower() in _MISSING or cell.lower() in _CELL_ERRORS
            try:
                values[row] = np.nan if missing else float(cell.replace(",", "."))
            except ValueError:
                raise self.error(row, "is not a number", "Correct it, or remove the row.") from None
        return np.where(np.isfinite(values), values, np.nan)

    def integers(self) -> Ints:
        values = self.numbers()
        wrong = (values % 1 != 0) | (np.abs(values) > 2**53)
        if wrong.any():
            raise self.error(int(wrong.argmax()), "is not a whole number", "Correct it.")
        return values.astype(np.int64)

    def flags(self) -> Bools:
        for row, cell in enumerate(self.cells):
            if cell.lower() not in _FLAGS:
                raise self.error(row, "is neither true nor false", "Write 1 or 0.")
        return np.array([_FLAGS[cell.lower()] for cell in self.cells])

    def masked(self, mask: Bools) -> "_Column":
        pairs = zip(self.cells, mask.tolist(), strict=True)
        return replace(self, cells=["" if hidden else cell for cell, hidden in pairs])

    def place(self, rows: Bools) -> str:
        """The file, and the lines that hold these rows."""
        spans = [
            f"{self.lines[start]}" + f" to {self.lines[stop - 1]}" * (stop > start + 1)
            for start, stop in stretches(rows)
        ]
        more = " and more" * (len(spans) > _NAMED_LINES)
        return f"{self.path.name}, line{'s' * int(rows.sum() > 1)} " + (
            ", ".join(spans[:_NAMED_LINES]) + more
        )

    def labels(self) -> Ints:
        order = {cell: index for index, cell in enumerate(dict.fromkeys(self.cells))}
        return np.array([order[cell] for cell in self.cells])


def is_table(path: Path) -> bool:
    """Whether a file begins as a table of intensities does."""
    start = first_bytes(path, _MAX_SNIFFED_BYTES)
    text = plain(start.decode(encoding_of(start), "replace"))
    try:
        return "\0" not in text and bool(
            penergy.recognises(text) or _header(path, text.splitlines())
        )
    except InputError:
        return False


def read_intensities(path: Path, chosen: Columns = None) -> PulseTable:
    content = read_text(path, "table of intensities", MAX_BYTES)
    if penergy.recognises(content):
        return _from_penergy(path, content, chosen)
    columns, named = _columns(path, content, chosen)
    on, off = columns["on"].numbers(), columns["off"].numbers()
    if "nbinon" in columns and "nbinoffsame" in columns:
        # fitpdf's off-pulse window is narrower than the on-pulse one where the pulse is wide.
        with np.errstate(all="ignore"):
            off = off * np.sqrt(columns["nbinon"].numbers() / columns["nbinoffsame"].numbers())
    if "zapped" in columns:
        zapped = columns["zapped"].flags()
        on[zapped] = off[zapped] = np.nan
    notices = blank_unmeasured(on, off, columns["on"].place)
    _check_size(path, on, off)
    on_weighted = off_weighted = None
    if "on_weighted" in columns and "off_weighted" in columns and not chosen:
        on_weighted = np.where(np.isnan(on), np.nan, columns["on_weighted"].numbers())
        off_weighted = np.where(np.isnan(off), np.nan, columns["off_weighted"].numbers())
        notices += blank_unmeasured(on_weighted, off_weighted, columns["on"].place)
        on[np.isnan(on_weighted)] = np.nan
    rows = np.arange(on.size)
    if not (named or chosen):
        notices.append(_check_order(path, on, off))
    scan_names: tuple[str, ...] = ()
    if "scan" in columns:
        scan = columns["scan"].labels()
        if "file" not in columns:
            scan_names = tuple(dict.fromkeys(columns["scan"].cells))
    else:
        scan = np.zeros_like(rows)
        if "file" in columns and len(set(columns["file"].cells)) < on.size / 2:
            scan = columns["file"].labels()
    pulse = columns["pulse"].integers() if "pulse" in columns else rows
    # Gaps in the pulses' numbers show rows that were removed. Beside a column `file`, the numbers
    # count each file's subintegrations, which need not be consecutive rotations.
    counted = "file" not in columns and (np.diff(pulse) > 0).all()
    rotation = pulse - pulse[0] if counted else rows
    return PulseTable(
        on=on,
        off=off,
        scan=scan,
        rotation=columns["rotation"].integers() if "rotation" in columns else rotation,
        file=np.array(columns["file"].cells) if "file" in columns else np.full(on.size, str(path)),
        pulse=pulse,
        mjd=columns["mjd"].numbers() if "mjd" in columns else np.full(on.size, np.nan),
        source=_source(content) or path.stem,
        notices=tuple(notices),
        on_weighted=on_weighted,
        off_weighted=off_weighted,
        given_scan_names=scan_names,
    )


def _from_penergy(path: Path, content: str, chosen: Columns) -> PulseTable:
    if chosen:
        raise InputError(f"{path} comes from penergy, whose columns are known.", "Drop --columns.")
    on, off, notice = penergy.read(path, content)
    rows = np.arange(on.size)
    return PulseTable(
        on=on,
        off=off,
        scan=np.zeros_like(rows),
        rotation=rows,
        file=np.full(on.size, str(path)),
        pulse=rows,
        mjd=np.full(on.size, np.nan),
        source=penergy.source_in(content) or path.stem,
        notices=(notice,),
    )


def _check_size(path: Path, on: Floats, off: Floats) -> None:
    size = np.nan_to_num(np.abs([on, off])).max()
    if size and not 1 / _MAX_SIZE < size < _MAX_SIZE:
        raise InputError(
            f"The intensities in {path} reach {size:.3g}, which is too extreme to compute with.",
            "Scale both columns by one factor, to about 1: that does not change the result.",
        )


def _check_order(path: Path, on: Floats, off: Floats) -> Notice:
    both = np.isfinite(on - off)
    difference = (off - on)[both] / max(np.abs(on[both]).max(initial=0), 1e-300)
    if both.sum() > 1 and difference.mean() > 3 * difference.std() / np.sqrt(both.sum()):
        raise InputError(
            f"{path} has no header, and its second column is brighter than its first.",
            "Add a first line that names the columns `on` and `off`.",
        )
    return Notice(
        "no_header",
        f"{path.name} has no header; its columns were taken to be on and off, in that order.",
    )


def _source(content: str) -> str:
    """The name in the header of a pulses.ecsv."""
    match = re.search(r"^# (?:- \{|  |- )source: (.+?)\}?$", content[:20_000], re.MULTILINE)
    name = match[1] if match else ""
    try:
        return str(json.loads(name)) if name.startswith('"') else name.strip("'").replace("''", "'")
    except ValueError:
        return name


def _positions(cells: Sequence[str], chosen: Columns = None) -> dict[str, int]:
    """The known columns among a line's cells; none, unless on and off are each there once."""
    bare = _bare_names(cells)
    if chosen:
        pair = [_chosen_place(cells, name) for name in chosen]
    else:
        # fitpdf's plain off-pulse fluence is of a window of another width.
        pairs = _PAIRS[:3] if "nbinoff" in bare else _PAIRS
        names = next((pair for pair in pairs if pair[0] in bare and pair[1] in bare), ("", ""))
        pair = [bare.index(name) if name and bare.count(name) == 1 else None for name in names]
    if pair[0] is None or pair[1] is None or pair[0] == pair[1]:
        return {}
    found = {name: [s for s in spellings if s in bare] for name, spellings in _OTHERS.items()}
    if any(bare.count(spellings[0]) > 1 for spellings in found.values() if spellings):
        return {}
    if bare[pair[1]] != "fluenceoffsame":
        del found["nbinoffsame"]
    others = {name: bare.index(spellings[0]) for name, spellings in found.items() if spellings}
    places = others | {"on": pair[0], "off": pair[1]}
    lower = [cell.lower() for cell in cells]
    masks = {name + _MASK: lower[place] + _MASK for name, place in places.items()}
    return places | {name: lower.index(cell) for name, cell in masks.items() if cell in lower}


def _bare_names(cells: Sequence[str]) -> list[str]:
    """Letters only, without a unit. Beside a column `on`, `on_2` keeps its digit."""
    whole = [re.sub(r"[(\[].*|[^a-z0-9]", "", cell.lower()) for cell in cells]
    letters = [re.sub(r"\d", "", name) for name in whole]
    return [name if bare in whole else bare for name, bare in zip(whole, letters, strict=True)]


def _chosen_place(cells: Sequence[str], name: str) -> int | None:
    if name.isdecimal():
        return int(name) - 1 if 1 <= int(name) <= len(cells) else None
    whole = [cell.lower() for cell in cells]
    for names in (whole, [re.sub(r"\s*[(\[].*", "", cell) for cell in whole]):
        if names.count(name.lower()) == 1:
            return names.index(name.lower())
    return None


def _is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan", cell, re.IGNORECASE))


def _header(path: Path, lines: Sequence[str], chosen: Columns = None) -> _Layout:
    start = [line[:10_000] for line in lines[:_MAX_PREAMBLE]]
    data = [(i, line) for i, line in enumerate(start) if line.strip() and line.lstrip()[0] != "#"]
    if chosen and all(name.isdecimal() for name in chosen):
        found = _numbered(data, chosen)
    else:
        found = _named(start, chosen) or (None if chosen else _two_columns(data))
    if found:
        return found
    first = data[0][1].strip()[:80] if data else ""
    on, off = chosen or ("on", "off")
    raise InputError(f"{path} has no `{on}` and `{off}` columns; it starts with `{first}`.", _CURE)


def _named(lines: Sequence[str], chosen: Columns) -> _Layout | None:
    for commented in (False, True):
        for index, line in enumerate(lines):
            if line.lstrip().startswith("#") != commented:
                continue
            for delimiter in _DELIMITERS:
                cells = split_cells(line.lstrip(" #"), delimiter)
                positions = _positions(cells, chosen)
                if positions and _starts_table(lines[index + 1 :], chosen):
                    return _Layout(index + 1, delimiter, positions, len(cells))
    return None


def _numbered(data: Sequence[tuple[int, str]], chosen: Columns) -> _Layout | None:
    """The table starts at the first line with a value, or the mark of none, in either column."""
    for position, (index, line) in enumerate(data):
        for delimiter in _DELIMITERS:
            cells = split_cells(line, delimiter)
            pair = {k: v for k, v in _positions(cells, chosen).items() if k in ("on", "off")}
            values = [cells[place].lower() for place in pair.values()]
            if any(map(_is_numeric, values)) or (values and set(values) <= _MISSING - {""}):
                # A header still tells which pulses are zapped or masked, and of which scan.
                above = [split_cells(line, delimiter) for _, line in data[:position][-3:]]
                headers = (_positions(row, chosen) for row in above if len(row) == len(cells))
                return _Layout(index, delimiter, max([pair, *headers], key=len), len(cells))
    return None


def _two_columns(data: Sequence[tuple[int, str]]) -> _Layout | None:
    for position, (index, line) in enumerate(data[:2]):
        for delimiter in _DELIMITERS_WITHOUT_HEADER:
            cells = split_cells(line, delimiter)
            # A first line in two parts is a header with other names, and not a title.
            above = split_cells(data[0][1], delimiter)
            titled = position == 0 or (len(above) != 2 and is_title(data[0][1], ()))
            if titled and len(cells) == 2 and all(map(_is_numeric, cells)):
                return _Layout(index, delimiter, {"on": 0, "off": 1}, 0)
    return None


def _starts_table(lines: Sequence[str], chosen: Columns) -> bool:
    """Whether a row of data comes next. A title such as "On and off pulse" is no header."""
    following = [line for line in lines if line.strip(" \t;,|") and line.lstrip()[0] != "#"][:1]
    return not any(
        _positions(split_cells(line, d), chosen) for line in following for d in _DELIMITERS
    )


def _rows_of_units(path: Path, rows: Sequence[Sequence[str]], positions: dict[str, int]) -> int:
    """How many rows under the header hold units, or a rule, and no value."""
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
            raise InputError(f"{path} has on in {units[0]}, off in {units[1]}.", "Use one unit.")
        count += 1
    return count


def _columns(path: Path, content: str, chosen: Columns) -> tuple[dict[str, _Column], bool]:
    """The known columns, and whether a header named them."""
    lines = content.split("\n")
    first, delimiter, positions, width = _header(path, lines, chosen)
    # Within a file's name, a # starts no comment.
    find_comment = _COMMENT.match if "file" in positions else _COMMENT.search
    numbered = []
    for number, line in enumerate(lines[first:], first + 1):
        comment = find_comment(line.strip(" ")) if "#" in line else None
        line = line.strip(" ")[: comment.start()] if comment else line
        if line.strip(" \t;,|"):
            numbered.append((number, line))
    rows = [split_cells(line, delimiter) for _, line in numbered]
    skipped = _rows_of_units(path, rows, positions) if width and first else 0
    rows, numbered = rows[skipped:], numbered[skipped:]
    if not rows:
        raise InputError(f"{path} has a header, but no rows.", _CURE)
    numbers = [number for number, _ in numbered]
    count = width or 2
    for number, row in zip(numbers, rows, strict=True):
        if any(row[count:]) or (
            len(row) < count and (delimiter == " " or len(row) <= max(positions.values()))
        ):
            raise InputError(
                f"{path}, line {number}: there are {len(row)} values for {count} columns.",
                "Write NaN for a missing value. With decimal commas, use semicolons between.",
            )
    columns = {
        name: _Column(path, name, [row[position] for row in rows], numbers)
        for name, position in positions.items()
    }
    for name in [name for name in columns if name + _MASK in columns]:
        columns[name] = columns[name].masked(columns[name + _MASK].flags())
    return columns, bool(width)
