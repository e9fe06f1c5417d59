"""A run finds the nulls that are there, and its outputs say how sure it is."""

import json

import numpy as np
import pytest
from astropy.table import Table

import psrnull
from tests.benchmarks.faint_nullers import kinds, trial
from tests.support import fitted, measured, saved

pytestmark = pytest.mark.usefixtures("without_parts")

WINDOW = (0.26, 0.34)


@pytest.mark.parametrize("real", [False, True], ids=["made", "real"])
def test_faint_nullers_are_found_and_steady_pulsars_are_not(request, real):
    """A small version of the benchmark `faint_nullers`."""
    root = request.getfixturevalue("shared") if real else None
    names = list(kinds(root))[-3:]
    nulling, steady = (
        [trial(kind, side, 0, root, pulses=900) for kind in names] for side in (True, False)
    )
    assert sum(t.verdict == "detected" for t in nulling) >= (1 if real else 3)
    assert not any(t.verdict == "not detected" for t in nulling)
    assert not any(t.verdict == "detected" for t in steady)
    found = [t for t in nulling if t.verdict == "detected"]
    assert all(abs(t.error) < 2.5 * t.sigma for t in found)
    # In the benchmark the real kinds average 22% and the made ones 12%; one stack scatters by 3.
    assert np.mean([t.misclassified for t in nulling]) < (0.26 if real else 0.14)


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("B0834+06", 0.03, 0.08),
        ("B1839-04", 0.01, 0.025),
        ("B0809+74/150616.ar", 0.02, 0.05),
        ("J1559-5545", 0.025, 0.12),
    ],
)
def test_nulls_that_show_in_a_real_stack_are_not_dismissed(shared, name, low, high):
    _, fit = fitted(shared / "real" / "pulsars" / name, effective_samples=100)
    assert fit.verdict in ("detected", "undecided")
    assert low < fit.null_fraction.value < high


def test_the_odds_do_not_hang_on_which_side_finds_the_better_modes(shared):
    # The models with nulls find those first. Unless the others try them, the odds are 10,000 to 1.
    # The modes are hard to find only beside one pulse with a huge spike, so that pulse is kept.
    windows = {
        "on_pulse": (0.327, 0.449),
        "off_pulse": (0.591, 0.713),
        "scans": {"030816.ar": {"keep": [194]}},
    }
    folder = shared / "real" / "pulsars" / "B0809+74"
    _, fit = fitted(folder, effective_samples=100, windows=windows)
    assert fit.verdict == "detected"
    assert 2 < fit.log10_odds < 3.5


def test_the_limit_with_an_empty_scan_does_not_hang_on_the_window(shared):
    folder = shared / "dspsr" / "scintillating_steady"
    for windows in (None, folder / "windows.yaml"):
        _, fit = fitted(folder, windows=windows, effective_samples=100)
        assert fit.verdict != "detected"
        assert fit.null_fraction.upper_limit < 0.015
        assert fit.details.empty_scans.as_nulls.value == pytest.approx(1 / 13, abs=0.01)


@pytest.fixture(scope="module")
def borderline(tmp_path_factory):
    """Five nulls in a short scan, among bursts that come near zero."""
    rng = np.random.default_rng(0)
    energy = rng.gamma(1.6, 1 / 1.6, (120, 1)) * (np.arange(120)[:, None] % 24 != 5)
    shape = np.exp(-0.5 * (((np.arange(256) + 0.5) / 256 - 0.3) / 0.012) ** 2)
    rows = 6 * energy * shape + rng.normal(size=(120, 256))
    return saved(tmp_path_factory.mktemp("borderline") / "a.ar", rows)


def test_an_undecided_pulsar_has_its_number_and_a_known_nuller_its_runs(cli, borderline, tmp_path):
    quick = "--effective-samples", 100
    status, said = cli("run", borderline, "--on", *WINDOW, "-o", tmp_path / "run", *quick)
    record = json.loads((tmp_path / "run" / "result.json").read_text())
    assert (status, record["verdict"], record["sequence"]) == (0, "undecided", None)
    assert abs(record["log10_odds"]) < 1
    assert 12 < record["single_pulse_snr"] < 18
    assert "if it nulls (odds" in said
    assert psrnull.read_result(tmp_path / "run").fit.verdict == "undecided"

    table = tmp_path / "run" / "pulses.ecsv"
    status, said = cli(
        "fit", table, "--known-nuller", "--no-figures", "-o", tmp_path / "known", *quick
    )
    known = json.loads((tmp_path / "known" / "result.json").read_text())
    assert (status, known["verdict"], known["known_nuller"]) == (0, "undecided", True)
    assert known["null_fraction"] == record["null_fraction"]
    assert known["paper"] == record["paper"]
    assert "with nulling taken as given" in said
    assert "null" in Table.read(tmp_path / "known" / "runs.ecsv")["state"]


def test_a_known_nuller_that_shows_no_null_is_one_burst(tmp_path):
    rng = np.random.default_rng(1)
    shape = np.exp(-0.5 * (((np.arange(128) + 0.5) / 128 - 0.3) / 0.012) ** 2)
    path = saved(tmp_path / "a.ar", 12 * shape + rng.normal(size=(100, 128)))
    psrnull.run(path, WINDOW, tmp_path / "out", known_nuller=True, effective_samples=100)
    assert list(Table.read(tmp_path / "out" / "runs.ecsv")["state"]) == ["burst"]
    assert (tmp_path / "out" / "gti.fits").exists()


def test_the_papers_value_and_plain_sums_are_untouched_by_the_weights(borderline):
    table = measured(borderline, on=WINDOW).pulses
    quick = {"effective_samples": 100}
    paper = psrnull.fit(table.on, table.off, "gaussian").null_fraction
    assert fitted(borderline, on=WINDOW, **quick)[1].paper.null_fraction == paper
    assert fitted(borderline, on=WINDOW, model="gaussian")[1].null_fraction == paper
    measurement, plain = fitted(borderline, on=WINDOW, plain_sums=True, **quick)
    assert plain.null_fraction == psrnull.fit(table.on, table.off, **quick).null_fraction
    assert measurement.pulses.on_weighted is None
