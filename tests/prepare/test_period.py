"""`--period` for data that have none: lengths in seconds, and no times."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import psrnull
from psrnull import InputError
from psrnull.options import Options
from psrnull.surveys.manifest import read_manifest
from psrnull.surveys.tasks import Job, analyse_pulsar
from tests.support import codes, draw, measured, noise, saved

PULSES = draw(pulses=100, snr=20, nbin=64).profiles[:, 0]

pytestmark = pytest.mark.usefixtures("without_parts")


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("psrnull.report.outputs.write_figures", lambda *_: None)


def check_folder(folder, period_s):
    record = json.loads((folder / "result.json").read_text())
    assert record["period_s"] == period_s
    assert record["observation"]["duration_s"] == pytest.approx(100 * period_s)
    assert record["observation"]["first_mjd"] is None
    assert not any("fold" in warning for warning in record["warnings"])
    assert Table.read(folder / "pulses.ecsv")["mjd"].mask.all()
    assert (folder / "runs.ecsv").exists() and not (folder / "gti.fits").exists()


def table(tmp_path, **more):
    on, off = noise(2, 100)
    on += 20 * (np.arange(100) % 10 > 2)
    Table({"on": on, "off": off, **more}).write(tmp_path / "a.csv")
    return tmp_path / "a.csv"


def test_an_array_gets_seconds_and_nothing_else_changes(tmp_path):
    result = psrnull.run(PULSES, output=tmp_path, period=2.5, model="gaussian")
    check_folder(tmp_path, 2.5)
    np.testing.assert_array_equal(result.pulses["on"], psrnull.measure(PULSES)["on"])
    # Its archive must have a period, and that placeholder is none.
    (archive,) = (tmp_path / "archives").iterdir()
    assert np.isnan(psrnull.load(archive).scan.timing.period_s).all()


def test_a_manifest_gives_the_period_of_a_npy_file(tmp_path):
    np.save(tmp_path / "a.npy", PULSES)
    manifest = tmp_path / "survey.yaml"
    for period_s in (2.5, 0.25):  # the second time, from the cache
        manifest.write_text(f"pulsars:\n- {{name: B0000+00, inputs: [a.npy], period: {period_s}}}")
        (target,) = read_manifest(manifest, Options(model="gaussian"))
        assert analyse_pulsar(Job(target, tmp_path / "out", tmp_path / "c")).period_s == period_s
        check_folder(tmp_path / "out", period_s)


def test_fit_gives_lengths_in_seconds(cli, tmp_path):
    status, printed = cli("fit", table(tmp_path), "-o", tmp_path / "out", "--period", 2.5)
    assert status == 0
    check_folder(tmp_path / "out", 2.5)
    assert " s)" in printed


@pytest.mark.parametrize("period", ["0", "-1", "nan", "1e6"])
def test_fit_refuses_an_impossible_period(cli, tmp_path, period):
    status, printed = cli("fit", table(tmp_path), "-o", tmp_path / "out", "--period", period)
    assert status != 0
    assert "No pulsar has a period" in printed


@pytest.mark.notice("period_differs")
def test_the_times_in_a_table_overrule_it(cli, tmp_path):
    path = table(tmp_path, mjd=60000 + np.arange(100) * 0.5 / 86400)
    cli("fit", path, "-o", tmp_path / "out", "--period", 2.5, "--model", "gaussian")
    record = json.loads((tmp_path / "out" / "result.json").read_text())
    assert record["period_s"] == pytest.approx(0.5, rel=1e-5)
    assert any("and not the 2.5 s" in warning for warning in record["warnings"])


@pytest.mark.parametrize(
    ("period_s", "with_array", "expected"),
    [
        (0.901, False, ["already_folded"]),
        (0.901, True, []),
        (1.8, False, ["period_differs"]),
        (1.8, True, ["period_differs"]),
    ],
)
def test_an_archive_keeps_its_own(tmp_path, period_s, with_array, expected):
    data = [saved(tmp_path / "a.ar", PULSES, period_s=0.9), *[PULSES] * with_array]
    measurement = measured(data, period=period_s)
    assert codes(measurement.pulses.notices) == expected
    assert (measurement.stacks[0].scan.timing.period_s == 0.9).all()


def test_the_other_options_for_folding_are_still_of_no_use():
    assert codes(measured(PULSES, period=1, dm=3).pulses.notices) == ["already_folded"]


def test_an_archive_without_a_period_gains_no_times_and_must_hold_single_pulses(tmp_path):
    path = saved(tmp_path / "a.ar", PULSES, period_s=0.9)
    with fits.open(path, "update") as hdus:
        hdus["SUBINT"].data["PERIOD"] = 0
    assert np.isnan(measured(path, period=0.9).pulses.mjd).all()
    with pytest.raises(InputError, match="about 9 rotations each"):
        measured(path, period=0.1)
