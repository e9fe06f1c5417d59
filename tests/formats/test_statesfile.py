"""The user's own labels, as people type and save them."""

from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table

from psrnull import InputError
from psrnull.formats.statesfile import read_states


def labels(tmp_path, text, files=("data/a.ar",) * 3):
    (path := tmp_path / "states.txt").write_text(text)
    pulse = [files[:row].count(file) for row, file in enumerate(files)]
    table = SimpleNamespace(file=np.array(files), pulse=np.array(pulse), on=np.zeros(len(files)))
    return read_states(path).labels(table).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "pulse state\n0 bright\n2 NULL\n",
        "# mine\nState,Pulse,note\nbright,0,x\n,1,\nnull,2.000e+00,\n,,\n",
        'My modes\npulse;state;\n0;"bright";\n\n2;null;\n',
        "file\tpulse\tstate\na.ar\t0\tbright\n/elsewhere/a.ar\t2\tnull\n",
    ],
)
def test_the_usual_ways_to_write_a_table(tmp_path, text):
    assert labels(tmp_path, text) == ["bright", "", "null"]


def test_pulses_count_within_their_files_as_in_an_edited_pulse_table(tmp_path):
    files = ("x/my a.ar", "x/my a.ar", "y/my a.ar")
    table = Table({"file": files, "pulse": [0, 1, 0], "state": ["", "mode 1", "B"]})
    table.write(tmp_path / "pulses.ecsv")
    assert labels(tmp_path, (tmp_path / "pulses.ecsv").read_text(), files) == ["", "mode 1", "B"]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("0 A\n1 B\n", "lacks the columns"),
        ("pulse state\n", "names 0 states"),
        ("file pulse state\na.ar 0-1 A\n", "line 2: '0-1' is no pulse number"),
        ("file pulse state\na.ar 1.000 A\n", "line 2: '1.000' is no pulse number"),
        ("file pulse state\na.ar 0 mode A\n", "line 2: there are 4 cells for 3 columns"),
        ("file pulse state\na.ar 2 A\n", "line 2: a.ar has no pulse 2"),
        ("file pulse state\na.ar 1 A\na.ar 1 B\n", "line 3: pulse 1 has the state A already"),
        ("file pulse state\nc.ar 0 A\n", "c.ar, which is none of the inputs"),
        ("pulse state\n0 A\n", "which of the 2 files"),
    ],
)
def test_a_slip_is_refused_with_its_place(tmp_path, text, problem):
    with pytest.raises(InputError, match=f"states.txt.*{problem}"):
        labels(tmp_path, text, ("a.ar", "a.ar", "b.ar"))
