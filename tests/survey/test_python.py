"""`psrnull.survey`, and one real survey in which a file is cut short."""

import json
import subprocess
import sys

import pytest

import psrnull
from psrnull import InputError
from tests.survey.support import observe

CALL = "psrnull.survey('data', 'out', catalogue='data/list.txt', workers=1, model='gaussian')"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Where a script without a guard for `__main__` has run a survey."""
    home = tmp_path_factory.mktemp("python")
    _, cut = observe(home / "data", "J0100+10", scans=2)
    cut.rename(cut := cut.with_name("second.ar"))
    cut.write_bytes(cut.read_bytes()[:-20000])
    (home / "data/list.txt").write_text("NAME P1 NF (%)\nJ0100+10 2e-15 25\n")
    script = (
        f"import psrnull\ntable = {CALL}\nprint(*table['status'], table[0]['period_derivative'])"
    )
    (home / "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], cwd=home, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("done failed 2e-15\n", "")
    return home


def test_a_pulsars_own_result_and_report_name_the_scan_that_it_lost(home):
    result = json.loads((home / "out/J0100+10/result.json").read_text())
    (lost,) = (notice for notice in result["notices"] if notice["code"] == "lost_scan")
    assert lost["text"].startswith("second.ar seems to be a scan")
    assert "truncated" in lost["text"]
    assert "second.ar seems to be a scan" in (home / "out/J0100+10/report.html").read_text()


def test_a_notebook_gets_the_table(home):
    pytest.importorskip("ipykernel", reason="needs ipykernel")
    from jupyter_client.manager import run_kernel

    # A file that is new must be opened by a worker, and this one is no scan.
    (home / "data/notes.txt").write_text("cloudy")
    cell = f"import psrnull\nassert {CALL}[0]['published_null_fraction'] == 0.25"
    with run_kernel(cwd=home) as kernel:
        reply = kernel.execute_interactive(cell, timeout=600)["content"]
    assert reply["status"] == "ok", reply


def test_the_command_gives_the_catalogues_warnings(home, cli):
    (other := home / "other.csv").write_text("PSRJ,F0\nJ0200+20,2\n")
    flags = ["--catalogue", home / "data/list.txt", "--catalogue", other, "--model", "gaussian"]
    _, printed = cli("survey", home / "data", "-o", home / "out", *flags, "--no-figures")
    assert "0 of 2 to analyse" in printed
    assert "note: other.csv has no row for J0100+10." in printed


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"catalog": "x"}, "Did you mean `catalogue`"),
        ({"catalogue": {"P0": 1}}, "`catalogue` cannot be"),
        ({"catalogue": ["nowhere.csv"]}, "nowhere.csv cannot be read"),
        ({"windows": (0.2, 0.3)}, "a folder of window files"),
        ({"workers": 0}, "1 or more"),
        ({"workers": "2"}, "`workers` cannot be"),
        ({"workers": 2, "scheduler": "head"}, "only one of them"),
        ({"scheduler": 8786}, "`scheduler` cannot be"),
        ({"plain_sums": "yes"}, "True or False"),
        ({"seed": -1}, "0 or more"),
        ({"model": "gausian"}, "gausian"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cure(tmp_path, keywords, cause):
    (tmp_path / "survey.yaml").write_text("pulsars: [{name: A, inputs: survey.yaml}]")
    with pytest.raises(InputError, match=cause):
        psrnull.survey(tmp_path / "survey.yaml", tmp_path / "out", **keywords)
