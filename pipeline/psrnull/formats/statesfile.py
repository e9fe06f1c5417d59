"""The user's own labels of pulses: a table with the columns pulse, state, and perhaps file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from psrnull.errors import InputError
from psrnull.formats.files import read_text, split_cells
from psrnull.formats.pulsetable import PulseTable

MOST_STATES = 12  # each gets an archive for every scan, so more are surely another column
# Not 1.000, which may be a thousand.
_WHOLE = re.compile(r"\d{1,12}(\.0{0,2})?|\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)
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
    """Cells are parted by commas, semicolons, tabs or spaces. Other columns are passed over."""
    numbered = enumerate(read_text(path, "table of states").splitlines(), 1)
    lines = [(n, line.strip(" ")) for n, line in numbered if line.strip(" \t,;")[:1] not in "#"]
    for start, (_, heading) in enumerate(lines[:2]):  # the first may be a title
        delimiter = next((mark for mark in "\t;," if mark in heading), " ")
        names = [cell.lower() for cell in split_cells(heading, delimiter)]
        if "pulse" in names and "state" in names:
            lines = lines[start + 1 :]
            break
    else:
        raise InputError(f"{path} lacks the columns `pulse` and `state`.", _EXAMPLE)
    found = []
    for number, line in lines:
        cells = split_cells(line, delimiter)
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number}: there are {len(cells)} cells for {len(names)} columns.",
                "Put a name that holds spaces or commas in double quotes.",
            )
        row = dict(zip(names, cells, strict=False))
        if not _WHOLE.fullmatch(pulse := row.get("pulse", "")) or float(pulse) % 1:
            raise InputError(
                f"{path}, line {number}: {pulse[:40]!r} is no pulse number.",
                "Give each pulse a line of its own, and count from 0.",
            )
        if state := "".join(filter(str.isprintable, row.get("state", ""))):
            state = state.lower() if state.lower() in ("null", "burst") else state
            found.append((number, row.get("file", ""), int(float(pulse)), state))
    if not 0 < (count := len({state for *_, state in found})) <= MOST_STATES:
        raise InputError(
            f"{path} names {count} states.", f"Give the pulses from 1 to {MOST_STATES} states."
        )
    numbers, files, pulses, states = zip(*found, strict=True)
    return StatesFile(path, numbers, files, pulses, states)
