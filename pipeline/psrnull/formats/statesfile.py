"""Read the user's own labels of pulses: a table with the columns pulse, state, and perhaps file."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from psrnull.errors import InputError
from psrnull.formats.files import SPREADSHEET_ERROR, is_title, read_text, split_cells
from psrnull.formats.pulsetable import PulseTable

# Each state gets an archive for every scan, and a column with more values surely holds no states.
MAX_STATES = 12
# A pulse number, such as 12, 12.0 or 1.2e1; but not 1.000, which may mean a thousand.
_PULSE_NUMBER = re.compile(r"\d{1,12}(\.0{0,2})?|\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)
# A comment at the end of a line. A # within quotes, or in a name like `mode #1`, starts none.
_COMMENT = re.compile(r'\s#(?!\d)[^"]*$')
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mK]")  # as `grep --color=always` leaves around a word
_DELIMITERS = "\t;,|"  # tried in this order; without any of them, spaces part the cells
# A missing value, as astropy, pandas, R and spreadsheets write it.
_NO_STATE = {"", "--", "nan", "na", "n/a", "#n/a"}
_EXAMPLE = (
    "Start the file with the line `pulse state`, or `file pulse state`. Then write one line for "
    "each pulse."
)


@dataclass(frozen=True)
class StatesFile:
    """The columns of a table of states. Each has an item for every row that gives a state."""

    path: Path
    lines: tuple[int, ...]  # the line numbers, for messages
    files: tuple[str, ...]  # each is "" if the table has no column `file`
    pulses: tuple[int, ...]  # counted from 0 within each file
    states: tuple[str, ...]

    def label_rows(self, table: PulseTable) -> NDArray[np.str_]:
        """Give each row of the pulse table the state that the user gave its pulse, or else "".

        Raises:
            InputError: If a file or a pulse is not in the table, or a pulse has two states.
        """
        places = zip(table.file.tolist(), table.pulse.tolist(), strict=True)
        rows = {place: row for row, place in enumerate(places)}
        inputs = list(dict.fromkeys(table.file.tolist()))
        input_by_name = {name: self._find_input(name, inputs) for name in dict.fromkeys(self.files)}
        labels = [""] * table.on.size
        for line, name, pulse, state in zip(
            self.lines, self.files, self.pulses, self.states, strict=True
        ):
            file = input_by_name[name]
            row = rows.get((file, pulse))
            if row is None:
                raise InputError(
                    f"{self.path}, line {line}: {Path(file).name} has no pulse {pulse}.",
                    "Count from 0 within each file, as the column `pulse` of pulses.ecsv does.",
                )
            if labels[row] not in ("", state):
                raise InputError(
                    f"{self.path}, line {line}: pulse {pulse} has the state {labels[row]} already.",
                    "Give each pulse one state.",
                )
            labels[row] = state
        return np.array(labels)

    def _find_input(self, name: str, inputs: list[str]) -> str:
        """Find the one input file that a name in the table stands for, or refuse the name.

        The name may be the input's whole path or its end. Failing that, the file names alone must
        agree. An empty name matches every input.
        """
        if name in inputs:
            return name
        parts = Path(name).parts
        matches = [file for file in inputs if not parts or Path(file).parts[-len(parts) :] == parts]
        if not matches:
            matches = [file for file in inputs if Path(file).name == Path(name).name]
        if len(matches) == 1:
            return matches[0]
        if name:
            how_many = "more than one" if matches else "none"
            problem = f"it names {name}, which is {how_many} of the inputs"
        else:
            problem = f"it does not say which of the {len(inputs)} files each pulse is in"
        raise InputError(
            f"{self.path}: {problem}.",
            f"Give each pulse's file in a column `file`, as {Path(inputs[0]).name}.",
        )


def read_states(path: Path) -> StatesFile:
    """Read a table that gives pulses their states.

    Its cells are parted by commas, semicolons, tabs, bars or spaces. Columns other than `file`,
    `pulse` and `state` are ignored, and so are rows without a state.

    Raises:
        InputError: If the header or a row cannot be read, there are no states or too many, or two
            states may be spellings of one.
    """
    lines = _COLOUR_CODE.sub("", read_text(path, "table of states")).split("\n")
    first, delimiter, names = _find_header(path, lines)
    rows = []
    for number, line in enumerate(lines[first:], first + 1):
        cells = split_cells(_COMMENT.sub("", line), delimiter)
        if _has_content(line) and [cell.lower() for cell in cells] != names:
            file, pulse, state = _parse_row(f"{path}, line {number}", names, cells)
            if state.lower() not in _NO_STATE:
                rows.append((number, file, pulse, state))
    first_lines: dict[str, int] = {}
    for number, _, _, state in rows:
        first_lines.setdefault(state, number)
    _require_distinct_states(path, first_lines)
    numbers, files, pulses, states = zip(*rows, strict=True)
    return StatesFile(path, numbers, files, pulses, states)


def _has_content(line: str) -> bool:
    """Tell whether a line is more than empty cells, a rule of dashes or a comment."""
    start = line.strip(f" -{_DELIMITERS}")
    return start[:1] not in ("", "#") or bool(SPREADSHEET_ERROR.match(start))


def _find_header(path: Path, lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """Find the header, and return its line number from 1, its delimiter and its lower-case names.

    It follows any titles, or else is a comment above the rows, as `numpy.savetxt` writes it.
    """
    candidates: list[int] = []
    for index, line in enumerate(lines):
        if _has_content(line):
            candidates.append(index)
            if len(candidates) > 1 and not is_title(line, ()):
                break
    comments = range(candidates[0] if candidates else len(lines))
    for index in (*candidates, *reversed(comments)):
        line = _COMMENT.sub("", lines[index].lstrip(" #"))
        delimiter = next((mark for mark in _DELIMITERS if mark in line), " ")
        names = [cell.lower() for cell in split_cells(line, delimiter)]
        if "pulse" in names and "state" in names:
            if twice := [name for name in ("file", "pulse", "state") if names.count(name) > 1]:
                raise InputError(f"{path} has two columns `{twice[0]}`.", "Remove or rename one.")
            return index + 1, delimiter, names
    raise InputError(f"{path} lacks the columns `pulse` and `state`.", _EXAMPLE)


def _parse_row(where: str, names: Sequence[str], cells: Sequence[str]) -> tuple[str, int, str]:
    """Read the file, the pulse number and the state from one row's cells.

    `names` are the header's, and `where` names the line in errors.
    """
    row = dict(zip(names, cells, strict=False))
    # Where tabs line the columns up, a state may land under no heading.
    if any(cells[len(names) :]) or (row.get("") and "state" not in row):
        raise InputError(
            f"{where}: there are {len(cells)} cells for {len(names)} columns.",
            "Give each column one cell, and put a name with spaces or commas in double quotes.",
        )
    pulse = row.get("pulse", "")
    if not _PULSE_NUMBER.fullmatch(pulse) or float(pulse) % 1:
        raise InputError(
            f"{where}: {pulse[:40]!r} is not a pulse number.",
            "Give each pulse a line of its own, and count from 0, without thousands separators.",
        )
    state = unicodedata.normalize("NFC", row.get("state", "")).replace("\t", " ")
    state = "".join(filter(str.isprintable, state))
    if SPREADSHEET_ERROR.match(state) and state.lower() not in _NO_STATE:
        raise InputError(
            f"{where}: the state is {state[:40]}, which is a spreadsheet's error.",
            "Correct the cell's formula, or leave the cell empty.",
        )
    # psrnull's own two states get its spelling, and any other state keeps the user's.
    if _normalise_state(state) in ("null", "burst"):
        state = _normalise_state(state)
    return row.get("file", ""), int(float(pulse)), state


def _normalise_state(state: str) -> str:
    """Remove what spellings of one state may differ in: case, quotes, a last dot, or 1.0 for 1."""
    return re.sub(r"\.0*$", "", unicodedata.normalize("NFKC", state).casefold().strip("'"))


def _require_distinct_states(path: Path, first_lines: Mapping[str, int]) -> None:
    """Refuse a table with no states, too many, or two that may be spellings of the same one.

    `first_lines` has the number of the line on which each state first appears.
    """
    if not 0 < len(first_lines) <= MAX_STATES:
        raise InputError(
            f"{path} names {len(first_lines)} states.",
            f"Use from 1 to {MAX_STATES} different states.",
        )
    spellings: dict[str, str] = {}
    for state in sorted(first_lines, key=first_lines.__getitem__):
        if (earlier := spellings.setdefault(_normalise_state(state), state)) != state:
            raise InputError(
                f"{path}, line {first_lines[state]}: {state[:40]!r} may be the state "
                f"{earlier[:40]!r} of line {first_lines[earlier]}, or another.",
                "If they are the same state, spell it the same way everywhere. If they are two "
                "states, give them clearly different names.",
            )
