"""Components, subbands, the edges of nulls and narrow pulses in them, against known answers."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import psrnull
from psrnull.prepare.loader import Loader
from psrnull.simulation import Pulsar, draw_scan, write_scan
from psrnull.studies.edges import describe_edge_energies
from psrnull.studies.edges.places import measure_null_edges
from psrnull.studies.null_contents.weak_pulses import (
    describe_weak_pulse_rate,
    search_nulls_for_pulses,
)
from psrnull.studies.parts import (
    describe_components_test,
    describe_subbands_test,
    explain_higher_fractions,
)
from psrnull.studies.parts.fitting import measure_nulls_by_part
from tests.benchmarks import parts as draws
from tests.benchmarks.null_contents import WINDOW, drifting_shape
from tests.benchmarks.pulsar_draws import kinds
from tests.support import record_of

QUICK = {"model": "gamma", "effective_samples": 100}


@pytest.mark.parametrize(
    ("case", "second", "kind", "apart"),
    [
        ("together", 0.35, draws.energies, False),
        ("shines through", 0.35, draws.energies, True),
        # Where energies reach down to zero, a part's own nulls can pass for its faint pulses.
        ("nulls alone too", 0.8, draws.mild, True),
    ],
)
def test_each_component_gets_its_own_nf(case, second, kind, apart):
    rows, truths = draws.two_components(np.random.default_rng(0), case, 7, second, 600, kind)
    found = measure_nulls_by_part(*draws.analysed(rows, model="gamma"), Loader())
    for part, truth in zip(found.by_component, truths, strict=True):
        assert abs(part.null_fraction.value - truth) < 3 * part.null_fraction.sigma < 0.2
    assert ("do not always null together" in describe_components_test(found)) == apart


def test_a_subband_that_nulls_alone_is_named_and_stored(tmp_path):
    rng = np.random.default_rng(0)
    pulsar = Pulsar(pulses=400, nchan=8, snr=14)
    scan = draw_scan(pulsar, rng)
    alone = rng.random(pulsar.pulses) < 0.4
    profiles, empty = scan.profiles, draw_scan(replace(pulsar, snr=0), rng).profiles
    profiles[alone, -2:] = empty[alone, -2:]
    write_scan(tmp_path / "scan.ar", pulsar, profiles)
    result = psrnull.run(tmp_path / "scan.ar", on=[(0.26, 0.35)], rfi=False, **QUICK)
    bands = result.numbers["by_band"]
    assert [band["frequency_mhz"] for band in bands] == pytest.approx([745, 795, 845, 895], abs=5)
    truths = [np.mean(scan.null | alone), *[scan.null.mean()] * 3]
    assert [band["null_fraction"]["value"] for band in bands] == pytest.approx(truths, abs=0.05)
    assert bands[0]["null_fraction"].keys() == result.numbers["null_fraction"].keys()
    assert bands[0]["edges_mhz"] == pytest.approx([720, 770])
    test = result.numbers["parts"]["bands_together"]
    assert (test["dark"], test["p_value"] < 0.01) == (bands[0]["edges_mhz"], True)
    (table,) = [b for s in result.outline.sections for b in s.blocks if "Each part" in repr(b)]
    for row, band in zip(table.rows, bands, strict=True):
        assert (row[1], row[3]) == (str(band["n_pulses"]), f"{band['snr']:.1f}")
    assert "separately in 4 subbands (720–770 MHz, 770–820 MHz" in repr(result.outline)
    assert "during the nulls at 720–770 MHz" in describe_subbands_test(
        record_of(result.origin.analysis, "parts")
    )
    assert "only that part is too faint" in explain_higher_fractions(
        record_of(result.origin.analysis, "parts")
    )


@pytest.mark.parametrize(("last", "first"), [(1, 1), (0.5, 1.4)])
def test_the_bursts_beside_a_null_have_their_true_energy(last, first):
    on, off, truths = draws.with_edges(np.random.default_rng(1), 10, last, first, kind=draws.mild)
    found = measure_null_edges(psrnull.fit(on, off, **QUICK))
    for place, truth in zip((found.before[0], found.after[0]), truths, strict=True):
        assert abs(place.value - truth) < 3 * place.sigma < 0.4
    sentence = describe_edge_energies(found)
    dimmer = r"is 0\.\d+ ± \S+ in the last burst before a run"
    assert re.search("sudden switch" if last == 1 else dimmer, sentence)


@pytest.mark.parametrize("kind", ["uniform, MA", "lognormal, MA"])
def test_edges_are_withheld_where_dim_stretches_would_pass_for_a_slow_recovery(kind):
    def energies(rng, pulses):
        return kinds()[kind](rng, pulses)[0]

    on, off, _ = draws.with_edges(np.random.default_rng(0), 6, 1, 1, kind=energies)
    fit = psrnull.fit(on, off, model="generalised", effective_samples=100)
    assert fit.nulling
    assert measure_null_edges(fit) is None


def test_edges_are_withheld_where_a_dim_last_burst_would_pass_for_a_null():
    on, off, _ = draws.with_edges(np.random.default_rng(1), 5, 0.5, 1.4, kind=draws.mild)
    fit = psrnull.fit(on, off, **QUICK)
    assert fit.nulling
    assert measure_null_edges(fit) is None


def test_spikes_in_nulls_are_listed_at_their_phases(tmp_path):
    rows, spikes = draws.with_spikes(np.random.default_rng(0), 50, draws.broad_shape, share=0.03)
    np.save(tmp_path / "scan.npy", rows)
    result = psrnull.run(tmp_path / "scan.npy", output=tmp_path / "out", on=[WINDOW], **QUICK)
    listed = Table.read(tmp_path / "out" / "weak_pulses.ecsv")
    assert len(listed) >= 0.7 * len(spikes)
    assert list(listed["phase"]) == pytest.approx([spikes[n] for n in listed["pulse"]], abs=0.005)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Narrow pulses occur in" in page
    found = result.numbers["weak_pulses"]
    assert found["n_listed"] == len(listed)
    assert f"up to {found['widest_bins']} bins wide and above S/N {found['least_snr']:.1f}" in page
    assert f"covered {found['nulls']:,.1f} nulls, and found {found['count']:.1f} pulses" in page
    assert "turns wide" not in page
    assert {"weak_pulses", "edges", "fluctuations"} <= set(
        psrnull.read_result(tmp_path / "out").figures
    )
    assert json.loads((tmp_path / "out" / "result.json").read_text())["by_band"] == []
    assert not any("fault" in warning for warning in result.warnings)


def test_the_weak_pulses_have_the_p_null_of_the_model_that_was_asked_for(tmp_path):
    rows, _ = draws.with_spikes(np.random.default_rng(0), 12, draws.broad_shape, share=0.03)
    options = QUICK | {"model": "gaussian", "figures": False}
    result = psrnull.run(rows, output=tmp_path, on=[WINDOW], **options)
    listed = Table.read(tmp_path / "weak_pulses.ecsv")
    assert len(listed) >= 3
    assert list(listed["p_null"]) == list(result.pulses["p_null"][listed["pulse"]])
    assert "come from a model with skewed energies" in repr(result.outline)


def test_faint_drifting_subpulses_are_not_narrow_pulses_in_nulls():
    rows, _ = draws.with_spikes(np.random.default_rng(0), 6, drifting_shape)
    found = search_nulls_for_pulses(*draws.analysed(rows, WINDOW, model="gamma"))
    assert found.p_value > 0.05
    # Pulses that only misclassified bursts can explain are not put down to chance.
    beyond_noise = describe_weak_pulse_rate(replace(found, count=4.2, by_chance=0.2))
    assert "not established" in beyond_noise
    assert "faint bursts that were mistaken for nulls" in beyond_noise
    assert describe_weak_pulse_rate(replace(found, count=0.0)).startswith("No narrow pulse was")


@pytest.mark.notice("internal_fault")
def test_an_analysis_that_fails_does_not_cost_the_nulling_fraction(monkeypatch):
    monkeypatch.setattr("psrnull.studies.edges.measure_null_edges", lambda *_: 1 / 0)
    rows, _ = draws.with_spikes(np.random.default_rng(0), 15, draws.broad_shape, pulses=200)
    result = psrnull.run(rows, on=[WINDOW], model="gaussian")
    assert result.null_fraction.detected
    assert "The analysis `edges` failed (ZeroDivisionError" in " ".join(result.warnings)
