import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from psrnull.windows.file import read_windows
from psrnull.windows.model import middle
from tests.support import SAMPLES, draw, saved

SAMPLE = SAMPLES / "J1234+5678_60000.ar"


def edited(path, column, value):
    with fits.open(saved(path, draw(pulses=40).profiles), "update") as hdus:
        hdus["SUBINT"].data[column] = value
    return path


def written(path, content):
    path.write_bytes(content)
    return path


REFUSALS = {
    "needs single pulses": lambda d: [edited(d / "a.ar", "TSUBINT", 10)],
    "every weight is zero": lambda d: [edited(d / "a.ar", "DAT_WTS", 0)],
    "constant or not a number": lambda d: [edited(d / "a.ar", "DAT_SCL", np.nan)],
    "truncated": lambda d: [written(d / "a.ar", SAMPLE.read_bytes()[:100_000])],
    "unknown format": lambda d: [written(d / "a.ar", b"clear skies" * 500)],
    "No such file": lambda d: [d / "a.ar"],
    "a fit needs 20": lambda d: [
        saved(d / "a.ar", draw(pulses=12, snr=30, null_fraction=0).profiles)
    ],
    "no pulsar detected,": lambda d: [saved(d / "a.ar", draw(snr=0).profiles)],
    "no pulsar detected in": lambda d: [
        saved(d / "a.ar", draw(null_fraction=1).profiles),
        *("--windows", written(d / "w", b"on: [0.26, 0.34]")),
    ],
    "different pulsars": lambda d: [SAMPLE, saved(d / "a.ar", draw().profiles, source="J0001+02")],
    "overlaps": lambda d: [
        SAMPLE,
        "--windows",
        written(d / "a.yaml", b"on: [.2, .4]\noff: [.3, .5]"),
    ],
    "holds no bin": lambda d: [SAMPLE, "--windows", written(d / "a.yaml", b"on: [.3001, .3002]")],
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_bad_input_gets_status_2_with_the_file_the_cause_and_a_cure(cli, tmp_path, cause):
    status, text = cli("run", *REFUSALS[cause](tmp_path), "-o", tmp_path / "out")
    problem, cure = text.splitlines()
    assert status == 2
    assert problem.startswith("error: ")
    assert cause in problem
    assert str(tmp_path / "a.") in problem
    assert len(cure.split()) > 3
    assert not (tmp_path / "out").exists()


def test_real_archives_that_are_not_single_pulse_are_refused(cli, shared, tmp_path):
    paths = [path for path in (shared / "real" / "archives").iterdir() if path.suffix != ".npz"]
    assert len(paths) == 6
    for path in paths:
        status, text = cli("run", path, "-o", tmp_path)
        assert (status, "needs single pulses" in text) == (2, True)


@pytest.mark.parametrize("flag", ["--model", "--components", "--backend", "--baseline-order"])
def test_a_wrong_option_is_refused(cli, tmp_path, flag):
    status, text = cli("run", SAMPLE, "-o", tmp_path, flag, "99")
    assert (status, "99" in text) == (2, True)


def test_help_loads_no_numerical_library():
    code = "import sys, psrnull.cli; print({'numpy', 'scipy', 'astropy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_info_says_whether_a_file_can_be_used(cli, tmp_path):
    status, text = cli("info", SAMPLE, edited(tmp_path / "a.ar", "TSUBINT", 9))
    assert status == 0
    assert "yes: 200 single pulses" in text
    assert "no: a.ar has 9 s subintegrations, about 10 rotations each" in text
    assert cli("info", written(tmp_path / "b.ar", b"?"))[0] == 2


def test_the_samples_are_what_simulate_writes(cli, tmp_path):
    assert cli("simulate", "-o", tmp_path)[0] == 0
    for path in tmp_path.glob("*.csv"):
        assert path.read_text() == (SAMPLES / path.name).read_text()
    np.testing.assert_allclose(
        *(fits.getdata(p, "SUBINT")["DATA"] for p in (SAMPLE, tmp_path / SAMPLE.name)), atol=2
    )


def test_automatic_windows_are_saved_and_keep_the_users_zaps(cli, tmp_path):
    path = written(
        tmp_path / "w.yaml", f"on: [0.6, 0.7]\nscans: {{{SAMPLE.name}: {{zap: 4}}}}".encode()
    )
    assert cli("windows", SAMPLE, "-o", path, "--auto")[0] == 0
    windows = read_windows(path)
    assert middle(windows.on_pulse) == pytest.approx(0.3, abs=0.01)
    assert windows.settings(SAMPLE.name).zap == {4}


def test_windows_never_replaces_another_kind_of_file(cli, tmp_path):
    path = written(tmp_path / "a.ar", SAMPLE.read_bytes())
    assert cli("windows", path, "-o", path, "--auto")[0] == 2
    assert path.read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_a_steady_pulsar_in_any_units_leads_with_its_limit(cli, tmp_path, unit):
    values = np.random.default_rng(0).normal([8, 0], [2, 1], (500, 2)) * unit
    np.savetxt(tmp_path / "t.txt", values, header="on off")
    status, text = cli("fit", tmp_path / "t.txt", "-o", tmp_path, "--model", "gaussian")
    assert (status, text.startswith("t: Nulling fraction < ")) == (0, True)
    assert not json.loads((tmp_path / "result.json").read_text())["null_fraction"]["detected"]
    assert "no nulling detected" in (tmp_path / "report.html").read_text()


def test_validate_draws_the_papers_figure(cli, tmp_path):
    assert cli("validate", "-o", tmp_path, "--trials", 1)[0] == 0
    assert Table.read(tmp_path / "validation.ecsv")["bayesian"][-1] == pytest.approx(0.5, abs=0.04)
    assert (tmp_path / "validation.png").read_bytes().startswith(b"\x89PNG")
