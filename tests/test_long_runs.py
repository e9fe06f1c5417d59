"""What saves time on large data gives the answer that the plain way does."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import psrnull
from psrnull.formats.archive import Timing
from psrnull.model.data import scale_to_scan_noise
from psrnull.model.likelihood import Likelihood
from psrnull.model.optimise import find_maximum_by_scoring
from psrnull.model.priors import Model
from psrnull.model.series import read_series
from psrnull.options import Options
from psrnull.pipeline import measure_pulses
from psrnull.prepare.lineup import line_up, make_lined_up_masks, project_rows
from psrnull.prepare.loader import Loader
from psrnull.prepare.measurement import record_sums
from psrnull.pulses.kernels import add_shifted
from psrnull.simulation import Pulsar, simulate
from psrnull.studies.edges.places import measure_null_edges
from psrnull.studies.parts.fitting import choose_random_pulses
from psrnull.studies.parts.sums import sum_subbands
from psrnull.windows.definition import Windows, wrap_range
from psrnull.windows.integrate import sum_stack_windows
from tests.support import draw, noise, record_of, stack_from, timing, with_reasons


@pytest.mark.parametrize("nbin", [33, 4096])
def test_spectra_are_shifted_and_added_to_their_bands(nbin):
    rng = np.random.default_rng(0)
    spectra = np.fft.rfft(rng.normal(size=(2, 5, nbin)))
    turns, shares = rng.uniform(-9, 9, (2, 5)), rng.uniform(-1, 1, (2, 3, 5)).clip(0)
    total = np.ones((2, 3, nbin // 2 + 1), complex)
    add_shifted(spectra, turns, shares, nbin, total)

    harmonics = np.arange(nbin // 2 + 1)
    harmonics[2 * harmonics == nbin] = 0
    shifted = spectra * np.exp(2j * np.pi * turns[..., None] * harmonics)
    assert_allclose(total, 1 + shares @ shifted, atol=1e-7)


def test_only_a_long_run_loses_pulses_to_the_draw_and_no_short_scan_does():
    scan = np.repeat([0, 1, 2], [150_000, 50_000, 300])
    used = np.arange(scan.size) % 10 > 0
    assert choose_random_pulses(used[:22_000], scan[:22_000]).all()
    assert_allclose(
        np.bincount(scan, used & choose_random_pulses(used, scan)), [15_000, 5000, 270], 0.01
    )


def test_subbands_of_drawn_pulses_have_the_true_fraction_though_nulls_are_long(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("psrnull.studies.parts.fitting._MOST_PULSES", 600)
    pulsar = replace(Pulsar(), pulses=3000, nbin=64, nchan=2, snr=12, null_length=150)
    ((path, nulls),) = simulate(tmp_path, pulsar, 1, seed=0).items()
    parts = record_of(psrnull.run(path, model="gaussian").origin.analysis, "parts")
    assert [band.n_pulses for band in parts.by_band] == [600, 600]
    for fraction in parts.fractions:
        assert fraction.value == pytest.approx(np.mean(nulls), abs=2.5 * fraction.sigma)
    assert parts.bands_together.p_value > 0.05


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("phase", [0.0, 0.3, 0.99])
def test_rows_that_are_not_held_are_each_pulse_without_its_baseline(phase, timed, monkeypatch):
    monkeypatch.setattr("psrnull.prepare.lineup._MOST_HELD", 0)
    monkeypatch.setattr("psrnull.prepare.lineup._BLOCK_SAMPLES", 7000)
    scan = draw(phase=phase, snr=100)
    times = timing(200) if timed else Timing.make_unknown(200)
    stack = stack_from(scan.profiles + 50 * noise(200, 1, seed=1), timing=times)
    windows = Windows((wrap_range(phase - 0.06, phase + 0.06),), ((0.5, 0.62),))
    stack = with_reasons(stack, np.where(np.arange(200) == 7, "user", ""))
    stack = record_sums(stack, sum_stack_windows(stack, windows), 0, None)
    lined_up = line_up([stack, stack], windows)
    rows, on = lined_up.rows[:], make_lined_up_masks(lined_up, windows).on
    assert not isinstance(lined_up.rows, np.ndarray)
    assert not rows[[7, 207]].any()
    if timed or phase == 0.3:
        sound = np.setdiff1d(np.arange(1, 199), [6, 7, 8])
        assert np.corrcoef(rows[200 + sound] @ on, scan.energy[sound])[0, 1] > 0.99
    some, weights = np.array([399, 0, 7, 200, 199, 0]), noise(2, 400)
    assert_allclose(lined_up.rows[some], rows[some], atol=1e-3)
    assert_allclose(weights @ lined_up.rows, weights @ rows, atol=0.02)
    assert_allclose(project_rows(lined_up.rows, some, on * 1.0), rows[some] @ on, atol=0.01)


def test_a_run_that_holds_its_pulses_once_writes_the_same(tmp_path, monkeypatch, without_parts):
    pulsar = replace(Pulsar(), pulses=400, nbin=64, nchan=1, snr=15, modes=2)
    paths = [*simulate(tmp_path / "data", pulsar, 2, seed=0)]
    runs = [psrnull.run(paths, model="gaussian")]
    monkeypatch.setattr("psrnull.prepare.lineup._MOST_HELD", 0)
    runs.append(psrnull.run(paths, model="gaussian"))
    held, once = runs
    assert list(once.pulses["state"]) == list(held.pulses["state"])
    assert once.notices == held.notices
    for name in ("modes.profiles", "profiles.modes", "fluctuations.lrfs", "widths.energy"):
        figure, field = name.split(".")
        assert_allclose(
            *(getattr(run.drawings[figure], field) for run in runs), rtol=1e-3, atol=1e-3
        )
    pictures = [[im.get_array() for ax in r.plot("stack").axes for im in ax.images] for r in runs]
    assert_allclose(pictures[0][0], pictures[1][0], atol=1e-3)


def test_clear_nulls_stay_detected_however_many_pulses_there_are():
    """Any error in the densities grows with the pulses, and the priors do not."""
    rng, size = np.random.default_rng(0), 400_000
    null = np.repeat(np.arange(6000) % 2 == 1, rng.geometric(np.tile([1 / 117, 1 / 50], 3000)))
    on, off = rng.normal(size=(2, size))
    on += 8 * rng.lognormal(0, 0.3, size) * ~null[:size]
    data = scale_to_scan_noise(read_series(on, off))
    nulls = {"null_fraction": 0.3, "null_switching": 0.02, "mean": 8.4, "modulation": 0.3}
    modes = {"null_mean": -0.29, "mean": 6.2, "split_1": 0.3, "ratio_1": 29, "mode_switching": 0.03}
    modes |= {"modulation_1": 0.3, "modulation_2": 0.3}
    nulling, steady = (
        find_maximum_by_scoring(
            Likelihood(Model("lognormal", **choices), data), [start]
        ).log_evidence
        for choices, start in (
            ({"clustered": True}, nulls),
            ({"nulls": False, "modes": 2, "lasting": True}, modes),
        )
    )
    assert nulling - steady > np.log(1000)


def test_the_edges_of_the_first_nulls_stand_for_those_of_a_long_run(monkeypatch):
    rng = np.random.default_rng(0)
    null = np.repeat(np.arange(1600) % 2 == 1, rng.geometric(1 / 6, 1600))
    energy = ~null * rng.gamma(16, 1 / 16, null.size) * np.where(np.roll(null, -1), 0.6, 1.0)
    on, off = rng.normal(size=(2, null.size))
    fit = psrnull.fit(on + 30 * energy, off, "gamma", scan=np.arange(null.size) // 2000)
    whole = measure_null_edges(fit)
    monkeypatch.setattr("psrnull.studies.edges.places._ENOUGH_NULLS", 200)
    last, true = measure_null_edges(fit).before[0], 0.6 / energy[~null].mean()
    assert last.value == pytest.approx(true, abs=2.5 * last.sigma)
    assert 1.4 < last.sigma / whole.before[0].sigma < 2.4


def test_subbands_that_are_read_one_at_a_time_have_the_same_intensities(tmp_path, monkeypatch):
    pulsar = replace(Pulsar(), pulses=60, nbin=64, nchan=4)
    measurement, _ = measure_pulses([*simulate(tmp_path, pulsar, 1, seed=0)], Options())
    together = sum_subbands(measurement, 4, Loader())
    monkeypatch.setattr("psrnull.studies.parts.sums._MOST_BAND_VALUES", 1)
    in_turn = sum_subbands(measurement, 4, Loader())
    assert len(in_turn) == 4
    for first, second in zip(together, in_turn, strict=True):
        assert_allclose([second.on, second.off], [first.on, first.off], atol=1e-4)
