"""What users stored with an earlier release still opens. Never regenerate these files."""

import json
import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import psrnull
from psrnull.formats.intensities import read_intensities
from psrnull.report.page import mark_up_prose
from psrnull.windows.file import read_windows
from tests.support import ROOT

STORED = ROOT / "tests" / "stored"
INPUTS = STORED / "1"  # of every stored survey
EVERY_FIGURE = STORED / "2" / "result"


@pytest.fixture(params=["1", "2", "3", "4"])
def run(request):
    return STORED / request.param / "survey" / "J1234+5678"


def record_in(folder):
    return json.loads((folder / "result.json").read_text())


def keys(record, prefix=""):
    """Every field's path, through tables and the first row of each list."""
    if isinstance(record, list):
        return keys(record[0], prefix) if record else set()
    by_name = "inputs.", "input_sha256.", "parameters.", "constants."
    if not isinstance(record, dict) or prefix in by_name:
        return set()
    return {prefix + key for key in record}.union(
        *(keys(v, f"{prefix}{k}.") for k, v in record.items())
    )


def test_a_window_file_keeps_its_meaning():
    windows = read_windows(INPUTS / "windows.yaml")
    assert (windows.source, windows.on_pulse) == ("J1234+5678", ((0.26, 0.34),))
    assert (windows.off_pulse, windows.exclude) == (((0.76, 0.84),), ((0.95, 0.05),))
    assert windows.get_settings("scan.ar").zap == {3, 10, 11, 12}
    assert windows.get_settings("may.ar").shift == 0.25
    assert windows.get_settings("june.ar").skip


def test_a_pulse_table_fits_again(run):
    table, record = read_intensities(run / "pulses.ecsv"), record_in(run)
    fit = psrnull.fit(table.on, table.off, scan=table.scan, rotation=table.rotation)
    assert (table.source, fit.n_pulses) == (record["source"], record["n_pulses"])
    assert fit.null_fraction.value == pytest.approx(record["null_fraction"]["value"], abs=0.02)


def test_an_annotated_archive_runs_with_its_windows_and_scripts(run):
    archive = run / "archives" / "scan.ar"
    result = psrnull.run(archive, run / "windows.yaml", zap=run / "masks" / "scan.zap.psh")
    assert result.null_fraction.value == pytest.approx(fits.getval(archive, "NF"), abs=0.02)
    np.testing.assert_array_equal(
        result.pulses["zapped"], fits.getdata(archive, "NULLING")["ZAPPED"]
    )


def test_a_survey_goes_on_in_its_folder_and_keeps_every_field_and_column(run, cli, tmp_path):
    survey, record = shutil.copytree(run.parent, tmp_path / "survey"), record_in(run)
    flags = ["--workers", 1, *["--no-figures"] * (run.parents[1].name in ("2", "4"))]
    assert cli("survey", INPUTS / "manifest.yaml", "-o", survey, *flags)[0] == 0
    fresh = survey / run.name
    assert keys(record) <= keys(record_in(fresh))
    for name in ("../summary.ecsv", "pulses.ecsv", "runs.ecsv"):
        assert set(Table.read(run / name).colnames) <= set(Table.read(fresh / name).colnames)
    states = [path.relative_to(run) for path in run.glob("states/*.ar")]
    for name in ("gti.fits", "archives/scan.ar", *states):
        with fits.open(run / name) as before, fits.open(fresh / name) as after:
            for hdu in before:
                assert set(hdu.header) <= set(after[hdu.name].header)
    row = Table.read(survey / "summary.ecsv")[0]
    assert row["null_fraction"] == pytest.approx(record["null_fraction"]["value"], abs=0.02)
    length = record["sequence"]["mean_null_length"]
    assert row["mean_null_length"] == pytest.approx(length, rel=0.2)


def test_a_result_gives_its_report_and_every_figure_again(cli, tmp_path):
    folder = shutil.copytree(EVERY_FIGURE, tmp_path / "out")
    assert cli("report", folder)[0] == 0
    assert mark_up_prose("Nulling fraction 42.7 ± 2.0%") in (folder / "report.html").read_text()
    listed = {name for name in record_in(folder)["files"] if name.endswith(".png")}
    drawn = {path.relative_to(folder).as_posix() for path in folder.rglob("*.png")}
    assert len(drawn) == 16
    assert listed - drawn == {"figures/stack.png"}  # whose archives are not stored


def test_a_result_with_modes_and_polarisation_opens_whole():
    result = psrnull.read_result(STORED / "3" / "result")
    assert result.fit.verdict == "detected"
    assert result.null_fraction.value == pytest.approx(0.291, abs=0.001)
    assert [mode["name"] for mode in result.numbers["profile_modes"]] == ["A", "B"]
    assert set(result.pulses["state"]) == {"null", "A", "B"}
    assert sum(result.runs["length"]) == len(result.pulses) == 500
    assert set(result.profiles["state"]) == {"null", "burst", "A", "B"}
    assert {"Q", "U", "V", "L", "PA"} <= set(result.profiles.colnames)
    assert {"modes", "polarisation", "energies", "widths"} <= set(result.figures)
    for name in result.figures:
        assert any(axes.has_data() for axes in result.plot(name).axes)
    assert "2 modes" in result._repr_html_()


def test_a_window_file_with_automatic_exclusions_keeps_its_meaning():
    windows = read_windows(STORED / "4" / "result" / "windows.yaml")
    assert (windows.on_pulse, windows.off_pulse) == (((0.344, 0.469),), ((0.797, 0.922),))
    assert windows.exclude == windows.auto_exclude == ((0.297, 0.531),)


def test_a_campaign_with_bad_nights_opens_whole(cli, tmp_path):
    folder = shutil.copytree(STORED / "4" / "result", tmp_path / "out")
    result = psrnull.read_result(folder)
    assert result.null_fraction.value == pytest.approx(0.225, abs=0.001)
    assert result.numbers["null_prior"] == "flat"
    assert result.numbers["observation"]["row_turns"] == 0.5
    reasons = [scan["reason"] or "" for scan in result.numbers["scan_quality"]]
    assert reasons == ["", "faint", "empty", ""]
    assert [notice.code for notice in result.notices if notice.severity != "note"] == [
        "empty_scans"
    ]
    assert result.stack.data.shape == (400, 64)
    assert len(result.figure_data("scans")["scans"]) == 2

    assert cli("report", folder)[0] == 0
    assert mark_up_prose("Nulling fraction 22.5 ± 3.0%") in (folder / "report.html").read_text()
    assert "night3.npz" in (folder / "pulses.html").read_text()
    drawn = {path.stem for path in folder.glob("figures/*.png")}
    assert {"contact_sheet", "stack", "histogram"} <= drawn == set(result.figures)
