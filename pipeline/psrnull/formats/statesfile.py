"""The user's own labels of pulses: a table with the columns pulse, state, and perhaps file."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from psrnull.errors import InputError
from psrnull.formats.files import is_title, read_text, split_cells
from psrnull.formats.pulsetable import PulseTable

MOST_STATES = 12  # each gets an archive for every scan, so more are surely another column
# Not 1.000, which may be a thousand.
_WHOLE = re.compile(r"\d{1,12}(\.0{0,2})?|\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)
_COMMENT = re.compile(r'\s#(?!\d)[^"]*$')  # not within quotes, nor in `mode #1`
_DELIMITERS = "\t;,|"
_NO_STATE = {"", "--", "nan", "na", "n/a", "#n/a"}  # as astropy, pandas, R and spreadsheets write
_EXAMPLE = (
    "Start it with the line `pulse state`, or `file pulse state`, and then one for each pulse."
)


@dataclass(frozen=True)
class StatesFile:
    path: Path
    lines: tuple[int, ...]
    files: tuple[str, ...]  # "" without that column
    pulses: tuple[int, ...]
    states: tuple[str, ...]

    def labels(self, table: PulseTable) -> NDArray[np.str_]:
        """For each row of the pulse table; "" where the file gives none."""
        places = zip(table.file.tolist(), table.pulse.tolist(), strict=True)
        rows = {place: row for row, place in enumerate(places)}
        inputs = list(dict.fromkeys(table.file.tolist()))
        meant = {name: self._input(name, inputs) for name in dict.fromkeys(self.files)}
        labels = [""] * table.on.size
        for line, name, pulse, state in zip(
            self.lines, self.files, self.pulses, self.states, strict=True
        ):
            if (row := rows.get((meant[name], pulse))) is None:
                raise InputError(
                    f"{self.path}, line {line}: {Path(meant[name]).name} has no pulse {pulse}.",
                    "Count from 0 within each file, as the column `pulse` of pulses.ecsv does.",
                )
            if labels[row] not in ("", state):
                raise InputError(
                    f"{self.path}, line {line}: pulse {pulse} has the state {labels[row]} already.",
                    "Give each pulse one state.",
                )
            labels[row] = state
        return np.array(labels)

    def _input(self, name: str, inputs: list[str]) -> str:
        """The input that a name stands for: its path, or the end of it."""
        parts = Path(name).parts
        found = [file for file in inputs if not parts or Path(file).parts[-len(parts) :] == parts]
        found = found or [file for file in inputs if Path(file).name == Path(name).name]
        if name in inputs or len(found) == 1:
            return name if name in inputs else found[0]
        problem = f"it names {name}, which is {'more than one' if found else 'none'} of the inputs"
        if not name:
            problem = f"it does not say which of the {len(inputs)} files each pulse is in"
        raise InputError(
            f"{self.path}: {problem}.",
            f"Give each pulse's file in a column `file`, as {Path(inputs[0]).name}.",
        )


def read_states(path: Path) -> StatesFile:
    """Cells are parted by commas, semicolons, tabs, bars or spaces. Other columns are ignored."""
    lines = read_text(path, "table of states").split("\n")
    first, delimiter, names = _header(path, lines)
    found = []
    for number, line in enumerate(lines[first:], first + 1):
        cells = split_cells(_COMMENT.sub("", line), delimiter)
        if _has_content(line) and [cell.lower() for cell in cells] != names:
            file, pulse, state = _row(f"{path}, line {number}", names, cells)
            if state.lower() not in _NO_STATE:
                found.append((number, file, pulse, state))
    _check_states(path, {state: number for number, *_, state in reversed(found)})
    numbers, files, pulses, states = zip(*found, strict=True)
    return StatesFile(path, numbers, files, pulses, states)


def _has_content(line: str) -> bool:
    """Whether it is more than empty cells, a rule or a comment."""
    return line.strip(f" -{_DELIMITERS}")[:1] not in ("", "#")


def _header(path: Path, lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its names.

    It follows any titles, or else is a comment above the rows, as from `numpy.savetxt`.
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


def _row(where: str, names: Sequence[str], cells: Sequence[str]) -> tuple[str, int, str]:
    """The file, the pulse and the state."""
    row = dict(zip(names, cells, strict=False))
    # Where tabs line the columns up, a state may land under no heading.
    if any(cells[len(names) :]) or (row.get("") and "state" not in row):
        raise InputError(
            f"{where}: there are {len(cells)} cells for {len(names)} columns.",
            "Give each column one cell, and put a name with spaces or commas in double quotes.",
        )
    if not _WHOLE.fullmatch(pulse := row.get("pulse", "")) or float(pulse) % 1:
        raise InputError(
            f"{where}: {pulse[:40]!r} is no pulse number.",
            "Give each pulse a line of its own, and count from 0, without thousands separators.",
        )
    state = "".join(filter(str.isprintable, unicodedata.normalize("NFC", row.get("state", ""))))
    state = _bare(state) if _bare(state) in ("null", "burst") else state
    return row.get("file", ""), int(float(pulse)), state


def _bare(state: str) -> str:
    """Without what two spellings of one state differ in: case, quotes, a period, or 1.0 for 1."""
    return re.sub(r"\.0*$", "", unicodedata.normalize("NFKC", state).casefold().strip("'"))


def _check_states(path: Path, first_lines: Mapping[str, int]) -> None:
    if not 0 < len(first_lines) <= MOST_STATES:
        raise InputError(
            f"{path} names {len(first_lines)} states.",
            f"Give the pulses from 1 to {MOST_STATES} states.",
        )
    spellings: dict[str, str] = {}
    for state in sorted(first_lines, key=first_lines.__getitem__):
        if (earlier := spellings.setdefault(_bare(state), state)) != state:
            raise InputError(
                f"{path}, line {first_lines[state]}: {state[:40]!r} may be the state "
                f"{earlier[:40]!r} of line {first_lines[earlier]}, or another.",
                "Spell one state alike throughout, and give two states different names.",
            )
