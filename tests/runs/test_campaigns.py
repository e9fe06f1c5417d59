"""Whole runs on folders of good and bad nights."""

import json

import numpy as np
import pytest
from astropy.table import Table

import psrnull
from psrnull.editor.preview import Previewer
from psrnull.notices import select_critical
from psrnull.options import Options
from tests.benchmarks.campaigns import trial
from tests.support import codes, draw, saved

pytestmark = pytest.mark.usefixtures("without_parts")

SNRS = {"a.ar": 20, "b.ar": 0, "c.ar": 0.9, "d.ar": 6}


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Two good nights, an empty one and a faint one, of a pulsar with an NF of about 0.3."""
    folder = tmp_path_factory.mktemp("nights")
    for day, (name, snr) in enumerate(SNRS.items()):
        profiles = draw(day, snr=snr, pulses=200, nbin=64, null_length=2).profiles
        saved(folder / name, profiles, 60000 + day, nchan=1, nbin=64)
    return folder


def read_reasons(folder):
    numbers = json.loads((folder / "result.json").read_text())
    return [scan["reason"] for scan in numbers["scan_quality"]]


def test_a_run_names_every_scan_with_its_reason(nights, cli, tmp_path):
    status, printed = cli("run", nights, "-o", tmp_path)
    assert status == 0
    assert "from 400 pulses in 2 scans" in printed
    numbers = json.loads((tmp_path / "result.json").read_text())
    assert [(scan["name"], scan["used"], scan["reason"]) for scan in numbers["scan_quality"]] == [
        ("a.ar", True, ""),
        ("b.ar", False, "empty"),
        ("c.ar", False, "faint"),
        ("d.ar", True, ""),
    ]
    assert [set(other) for other in numbers["robustness"]] == 3 * [
        {"test", "null_fraction", "sigma", "n_scans_dropped"}
    ]
    pulses = Table.read(tmp_path / "pulses.ecsv")
    assert set(pulses["reason"][200:400]) == {"empty"}
    assert set(pulses["reason"][400:600]) == {"faint"}
    assert pulses["p_null"].mask[200:600].all()
    assert set(Table.read(tmp_path / "runs.ecsv")["file"]) == set(pulses["file"][[0, -1]])
    assert "Which scans were used" in (tmp_path / "report.html").read_text()

    again = psrnull.run(nights, tmp_path / "windows.yaml")
    assert again.null_fraction.value == numbers["null_fraction"]["value"]


def test_the_options_hold_in_a_run_a_fit_and_a_survey(nights, cli, tmp_path):
    table = tmp_path / "intensities.ecsv"
    psrnull.measure(nights).write(table)
    flags = ["--min-snr", 12, "--empty-scans", "nulls", "--no-figures", "--model", "gamma"]
    for command, source in (("run", nights), ("fit", table), ("survey", nights)):
        workers = ["--workers", 1] if command == "survey" else []
        assert cli(command, source, "-o", tmp_path / command, *flags, *workers)[0] == 0
        (result,) = (tmp_path / command).rglob("result.json")
        assert read_reasons(result.parent) == ["", "", "faint", "faint"]


def test_the_editor_fits_the_scans_that_a_run_would(nights):
    previewer, choice, _ = Previewer.open(nights, Options())
    fitted = previewer.prepare_fit(previewer.preview(choice.windows))()
    assert [np.isfinite(p_null).any() for p_null in fitted.p_null] == [True, False, False, True]
    assert fitted.null_fraction == psrnull.run(nights).null_fraction


@pytest.mark.parametrize("kind", ["scattered", "double"])
def test_a_steady_pulsar_keeps_the_limit_of_its_bright_scans(kind):
    found = trial(kind, 0.0, "short", seed=0, most_scans=12)
    assert found.verdict == "not detected"
    assert found.limit < 2 * found.limit_of_bright


@pytest.mark.parametrize(
    ("null_fraction", "nulls"), [(0.05, "short"), (0.3, "long"), (0.9, "short")]
)
def test_a_nulling_pulsar_gets_its_fraction(null_fraction, nulls):
    found = trial("drifting", null_fraction, nulls, seed=0, most_scans=12)
    assert found.verdict == "detected"
    assert abs(found.error) < 2.5 * found.sigma


def test_real_faint_nights_of_a_steady_pulsar_give_no_nulls(shared, cli, tmp_path):
    cli("fit", shared / "troubles/nights/B0950+08.csv", "-o", tmp_path, "--no-figures")
    result = psrnull.read_result(tmp_path)
    assert result.fit.verdict == "not detected"
    assert result.null_fraction.upper_limit < 0.012


def test_a_real_scan_whose_bursts_are_under_the_noise_is_not_detected(shared):
    result = psrnull.run(shared / "real/census/B0950+08/230117.npy")
    assert result.fit.verdict != "detected"
    assert codes(select_critical(result.notices)) == ["bursts_under_noise"]


def test_real_empty_scans_are_not_counted_as_nulls(shared):
    result = psrnull.run(shared / "real/census/B1112+50")
    assert result.null_fraction.value == pytest.approx(0.62, abs=0.02)
    assert [scan["reason"] for scan in result.numbers["scan_quality"]].count("empty") == 2
    assert result.numbers["profile_modes"] == []


def test_a_real_empty_scan_gives_no_burst_and_scans_of_one_row_do_no_harm(shared):
    result = psrnull.run(shared / "real/census/B0809+74")
    assert result.null_fraction.value == pytest.approx(0.03, abs=0.015)
    assert not any("100816" in file for file in result.runs["file"])
