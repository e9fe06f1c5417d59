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
    return read_states(path).label_rows(table).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "pulse state\n0 bright\n2 NULL\n",
        "# mine\nState,Pulse,note\nbright,0,x\n,1,\nnull,2.000e+00,\n,,\n",
        'My modes\npulse;state;\n0;"bright";\n\n2;null;\n',
        "file\tpulse\tstate\na.ar\t0\tbright\n/elsewhere/a.ar\t2\tnull\n",
        "# Made by hand\n# pulse state\n0 bright\n2 null\n",
        "My modes\nSecond try\npulse  state\n-----  -----\n0  bright  # or not\n2  Null.\n",
        "pulse,state\n0,bright # or not\n1,--\n1,NaN\n1,#N/A\npulse,state\n2,'null'\n",
        "pulse,state\n0,\x1b[01;31m\x1b[Kbright\x1b[m\x1b[K\n2,null\n",
        "state,pulse\nbright,0\n#N/A,1\nnull,2\n",
        "| pulse | state |\n|---|---|\n| 0 | bright |\n| 2 | null |\n",
    ],
)
def test_the_usual_ways_to_write_a_table(tmp_path, text):
    assert labels(tmp_path, text) == ["bright", "", "null"]


def test_a_hash_within_a_name_starts_no_comment(tmp_path):
    text = 'file,pulse,state\n"a #b.ar",0,mode #1\n"a #b.ar",1,"mode #b" # odd\n'
    assert labels(tmp_path, text, ("a #b.ar",) * 2) == ["mode #1", "mode #b"]


def test_an_accent_is_the_same_however_it_is_encoded(tmp_path):
    assert labels(tmp_path, "pulse,state\n0,\u00e9\n1,e\u0301\n") == ["\u00e9", "\u00e9", ""]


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
        ("file pulse state\na.ar 0-1 A\n", "line 2: '0-1' is not a pulse number"),
        ("file pulse state\na.ar 1.000 A\n", "line 2: '1.000' is not a pulse number"),
        ("file pulse state\na.ar 0 mode A\n", "line 2: there are 4 cells for 3 columns"),
        ("file pulse state\na.ar 2 A\n", "line 2: a.ar has no pulse 2"),
        ("file pulse state\na.ar 1 A\na.ar 1 B\n", "line 3: pulse 1 has the state A already"),
        ("file pulse state\nc.ar 0 A\n", "c.ar, which is none of the inputs"),
        ("pulse,state\n0,Odd\n1,odd\n", "line 3: 'odd' may be the state 'Odd' of line 2"),
        ("pulse,state\n0,1\n1,1.0\n", "line 3: '1.0' may be the state '1'"),
        ("pulse,state\n0,A\n#DIV/0!,B\n", "line 3: '#DIV/0!' is not a pulse number"),
        ("pulse,state\n0,A\n1,#REF!\n", "line 3: the state is #REF!"),
        ("pulse,state,state\n0,A,B\n", "two columns `state`"),
        ("pulse\t\tstate\n0\t\tA\n1\tB\n", "line 3: there are 2 cells for 3 columns"),
        ("0,A\n1,B\npulse,state\n2,A\n", "lacks the columns"),
        pytest.param(f'pulse,state\n"{"0" * 2**18}",A', "is not a pulse number", id="a long cell"),
        ("pulse state\n0 A\n", "which of the 2 files"),
    ],
)
def test_a_slip_is_refused_with_its_place(tmp_path, text, problem):
    with pytest.raises(InputError, match=f"states.txt.*{problem}"):
        labels(tmp_path, text, ("a.ar", "a.ar", "b.ar"))
