import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from psrnull.options import Options
from psrnull.windows.file import read_windows
from tests.support import SAMPLES, draw, measured, saved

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
    code = "import sys, psrnull.cli.app; print({'numpy', 'scipy', 'astropy'} & set(sys.modules))"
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


@pytest.mark.notice("windows_replaced")
def test_automatic_windows_are_saved_and_keep_the_users_zaps_and_skips(cli, tmp_path):
    path = written(
        tmp_path / "w.yaml",
        f"on: [0.6, 0.7]\nscans: {{{SAMPLE.name}: {{zap: 4}}, b.ar: {{skip: yes}}}}".encode(),
    )
    status, text = cli("windows", SAMPLE, "-o", path, "--auto")
    assert (status, "were replaced. They were: on_pulse [[0.6, 0.7]]" in text) == (0, True)
    assert "replaced" not in cli("windows", SAMPLE, "-o", path, "--auto")[1]
    windows = read_windows(path)
    assert windows.middle == pytest.approx(0.3, abs=0.01)
    assert windows.get_settings(SAMPLE.name).zap == {4}
    assert windows.get_settings("b.ar").skip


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
    written(tmp_path / "validation.png", b"mine")
    assert cli("validate", "-o", tmp_path, "--trials", 1)[0] == 2
    assert cli("validate", "-o", tmp_path, "--trials", 1, "--overwrite")[0] == 0
    assert Table.read(tmp_path / "validation.ecsv")["bayesian"][-1] == pytest.approx(0.5, abs=0.04)
    assert (tmp_path / "validation.png").read_bytes().startswith(b"\x89PNG")


def test_flags_name_a_stack_and_give_its_windows(cli, tmp_path, without_parts):
    np.save(tmp_path / "160318.npy", draw(pulses=60, snr=15).profiles[:, 0])
    flags = "--on 0.26 0.34 --on -0.02 0.02 --off 0.6 0.72 --source B1133+16 --model gaussian"
    arguments = tmp_path / "160318.npy", "-o", tmp_path / "out", "--no-figures"
    status, text = cli("run", *arguments, *flags.split())
    assert (status, text.startswith("B1133+16: ")) == (0, True)
    windows = read_windows(tmp_path / "out" / "windows.yaml")
    assert (windows.on_pulse, windows.off_pulse) == (((0.26, 0.34), (0.98, 0.02)), ((0.6, 0.72),))
    assert fits.getval(tmp_path / "out/archives/160318.ar", "SRC_NAME") == "B1133+16"
    assert json.loads((tmp_path / "out" / "result.json").read_text())["command"].endswith(flags)


@pytest.mark.parametrize("name", ["B1232+57", "J1234+5678"])
def test_windows_may_bear_the_stated_name_or_the_headers(tmp_path, name):
    path = written(tmp_path / f"{name}.yaml", f"source: {name}\non: [0.25, 0.35]".encode())
    for place in (tmp_path, path):
        found = measured(SAMPLE, windows=place, source="B1232+57", rfi=False)
        assert found.windows.on_pulse == ((0.25, 0.35),)
        assert found.windows.source == found.pulses.source == "B1232+57"


def test_one_pair_of_phases_is_one_window():
    assert (
        Options.from_keywords(on=(0.2, 0.3))
        == Options.from_keywords(on=[[0.2, 0.3]])
        == Options(on=((0.2, 0.3),))
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--on 69 90", "looks like bins"),
        ("--on 0.3", "not a start and an end"),
        ("--off 0.5 0.6", "without --on"),
        ("--on 0.2 0.3 --windows w.yaml", "given twice"),
        ("--on 0.2 0.4 --off 0.3 0.5", "overlaps"),
        ("--polarisation linear", "no polarisation state"),
    ],
)
def test_a_slip_in_what_is_stated_is_refused(cli, tmp_path, flags, cause):
    status, text = cli("run", SAMPLE, "-o", tmp_path, *flags.split())
    assert (status, cause in text) == (2, True)


@pytest.mark.parametrize(
    ("command", "name", "advice"),
    [
        ("run", "tables/t.csv", "`psrnull fit "),
        ("run", "tables", "`psrnull fit "),
        ("run", "sky", "`psrnull survey "),
        ("run", "survey.yaml", "`psrnull survey "),
        ("run", "lone.dat", "needs both lone.dat and lone.inf"),
        ("run", "a.ar.gz", "unpack it"),
        ("fit", "sky/J1/a.ar", "`psrnull run "),
        ("fit", "sky/J1", "`psrnull run "),
    ],
)
def test_input_for_another_command_is_sent_there(cli, tmp_path, command, name, advice):
    saved(tmp_path / "sky/J1/a.ar", draw(pulses=3).profiles)
    (tmp_path / "tables").mkdir()
    written(tmp_path / "tables/t.csv", b"E_on,E_off\n1,2\n")
    written(tmp_path / "survey.yaml", b"pulsars:\n- {name: J1, inputs: sky/J1}\n")
    written(tmp_path / "lone.dat", bytes(400))
    written(tmp_path / "a.ar.gz", gzip.compress(b"data"))
    builtin = ["--backend", "builtin"] * (command == "run")
    status, text = cli(command, tmp_path / name, "-o", tmp_path / "out", *builtin)
    assert (status, advice in text) == (2, True)
