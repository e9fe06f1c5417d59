"""What a run finds when it looks into its own nulls."""

import re

import numpy as np
import pytest

import psrnull
from psrnull.presentation.verdicts import format_headline
from psrnull.windows.definition import convert_ranges_to_mask
from tests.benchmarks.null_contents import (
    NBIN,
    WINDOW,
    clean_pulsar,
    drifting_shape,
    look,
    narrow_in_nulls,
    observed,
    one_of_two,
    peak,
    steady_shape,
)
from tests.support import measured

pytestmark = pytest.mark.usefixtures("without_parts")


def covers(windows, phase):
    return windows.make_masks(NBIN).on[int(phase * NBIN)]


def with_interference(rng, rows, share, width=0.02, flux=150):
    struck = rng.random((len(rows), 1)) < share
    return rows + struck * flux * peak(rng.random((len(rows), 1)), width)


@pytest.mark.parametrize("share", [0.5, 0.05])
def test_automatic_windows_hold_a_faint_component_that_is_lit_alone(share):
    rows, null = one_of_two(np.random.default_rng(0), share=share)
    attempt = look(rows)
    assert covers(attempt.measurement.windows, 0.38)
    assert attempt.fit.null_fraction.value == pytest.approx(null.mean(), abs=0.03)


def test_a_faint_component_that_nulls_with_the_rest_is_left_out(tmp_path):
    rng = np.random.default_rng(1)
    energy = 8 * rng.gamma(4, 1 / 4, (2000, 1)) * (rng.random((2000, 1)) > 0.4)
    np.save(
        tmp_path / "a.npy", observed(rng, energy * (peak(0.3, 0.004) + 0.25 * peak(0.38, 0.015)))
    )
    windows = measured(tmp_path / "a.npy").windows
    assert not covers(windows, 0.38)
    assert windows.make_masks(NBIN).exclude[int(0.38 * NBIN)]


def test_an_interpulse_that_shines_in_the_nulls_is_taken_in():
    rows, null = one_of_two(np.random.default_rng(2), apart=0.45)
    attempt = look(rows)
    assert covers(attempt.measurement.windows, 0.75)
    assert attempt.fit.null_fraction.value == pytest.approx(null.mean(), abs=0.03)
    assert not attempt.alarms


@pytest.mark.notice("nulls_shine_outside")
def test_the_users_window_is_kept_and_the_warning_has_the_phases():
    rows, _ = one_of_two(np.random.default_rng(3))
    attempt = look(rows, WINDOW)
    assert attempt.measurement.windows.on_pulse == (WINDOW,)
    assert attempt.fit.null_fraction.value > 0.45
    start, stop = re.search(r"phases (\S+)–(\S+),", attempt.alarms[0]).groups()
    assert 0.34 < float(start) < 0.38 < float(stop) < 0.43


@pytest.mark.notice("nulls_hold_subpulses")
def test_narrow_subpulses_that_the_sum_drowns_are_reported_with_the_fraction_that_is_left():
    rows, null = narrow_in_nulls(np.random.default_rng(4))
    (warning,) = look(rows).alarms
    left = re.search(r"narrow subpulses.* at most (\d+)%", warning)[1]
    assert null.mean() < float(left) / 100 < null.mean() + 0.1


def test_an_interpulse_in_the_next_row_is_no_emission_in_the_nulls(shared):
    result = psrnull.run(shared / "troubles" / "archives" / "late_interpulse.ar")
    assert result.fit.verdict == "detected"
    assert result.null_fraction.value == pytest.approx(0.305, abs=0.02)
    assert not any("nulls contain" in warning for warning in result.warnings)


@pytest.mark.parametrize("shape", [steady_shape, drifting_shape])
@pytest.mark.parametrize(("kind", "snr"), [("lognormal, AR", 3.0), ("gamma, periodic", 20.0)])
def test_empty_nulls_raise_no_alarm(shape, kind, snr):
    rows, _ = clean_pulsar(np.random.default_rng(6), shape, kind, snr, 0.3, 600)
    assert not look(rows, WINDOW).alarms


def test_interference_does_not_widen_the_automatic_window(tmp_path):
    rng = np.random.default_rng(7)
    rows, _ = clean_pulsar(rng, steady_shape, "gamma, AR", 4.0, 0.0, 800)
    np.save(tmp_path / "a.npy", with_interference(rng, rows, 0.25))
    windows = measured(tmp_path / "a.npy").windows
    assert covers(windows, 0.3)
    assert not (windows.make_masks(NBIN).on & ~convert_ranges_to_mask(((0.23, 0.42),), NBIN)).any()


@pytest.mark.notice("swamped")
def test_data_that_are_mostly_interference_are_not_measurable():
    rng = np.random.default_rng(8)
    rows, _ = clean_pulsar(rng, steady_shape, "gamma, AR", 8.0, 0.3, 400)
    fit = look(with_interference(rng, rows, 0.85), WINDOW, model="gaussian").fit
    assert not (fit.measurable or fit.null_fraction.detected)
    assert "mostly interference" in fit.warnings[0]
    assert format_headline(fit).startswith("Too much interference")


def test_interference_in_the_window_does_not_pass_for_rare_bursts():
    rng = np.random.default_rng(9)
    rows = with_interference(rng, observed(rng, np.zeros((1500, NBIN))), 0.3, 0.004, 60)
    fit = look(rows, WINDOW, model="gaussian").fit
    assert not fit.measurable
    assert "interference that looks the same" in fit.warnings[0]


@pytest.mark.notice("swamped_scans")
def test_a_swamped_scan_is_left_out_of_the_others(tmp_path):
    rng = np.random.default_rng(11)
    (good, null), (bad, _) = (
        clean_pulsar(rng, steady_shape, "gamma, AR", 12.0, 0.3, 300) for _ in "ab"
    )
    np.save(tmp_path / "good.npy", good)
    np.save(tmp_path / "bad.npy", with_interference(rng, bad, 0.85))
    result = psrnull.run(tmp_path, effective_samples=100)
    assert result.warnings[0] == (
        "bad.npy is mostly interference. "
        "Nulls cannot be measured in so much RFI, so this scan was left out."
    )
    assert result.null_fraction.value == pytest.approx(null.mean(), abs=0.04)


def test_a_clean_stretch_beside_a_jammed_one_is_measurable():
    rng = np.random.default_rng(10)
    rows, _ = clean_pulsar(rng, steady_shape, "gamma, AR", 8.0, 0.3, 500)
    rows[200:] = with_interference(rng, rows[200:], 1.0)
    assert look(rows, WINDOW, model="gaussian").fit.measurable


def test_real_scans_are_not_misread(shared):
    census = shared / "real" / "census"
    assert not psrnull.run(census / "B0950+08" / "150612.npy", model="gaussian").fit.measurable
    result = psrnull.run(census / "B1237+25" / "020612.npy", effective_samples=200)
    assert not result.null_fraction.detected
