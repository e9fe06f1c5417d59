"""Nulling cycles whose period wanders: when they are claimed, and what is said if they are not."""

import io

import numpy as np
import pytest

from psrnull.studies._spectra.cycles import select_fitted_pulses
from psrnull.studies._spectra.humps import Hump, SpectrumFitter, compute_chain_spectrum
from psrnull.studies._spectra.power import Segments, Times, measure_series_power
from psrnull.studies.sequence.fields import list_spectrum_fields
from psrnull.studies.sequence.figures import draw_null_spectrum
from psrnull.studies.sequence.periodicity import find_period
from psrnull.studies.sequence.sentences import describe_nulling_period, describe_period_search
from tests.benchmarks import quasi_periods as draws
from tests.benchmarks.fluctuations import N, plain, spectrum_of
from tests.benchmarks.intensity_draws import markov_nulls, observe
from tests.benchmarks.stack_draws import cycle, pulses_from, red, swing
from tests.support import fitted


def test_cycles_that_wander_by_30_percent_are_found_with_a_range_that_holds_them():
    rng = np.random.default_rng(0)
    found = [draws.search(rng, draws.groups_of_short_nulls(rng, 40)) for _ in range(20)]
    features = [one.quasi_period for one in found if one.quasi_period]
    assert len(features) >= 16
    assert any(one.quasi_period and one.period is None for one in found)
    assert all(feature.low < 40 < feature.high for feature in features)
    assert np.median([feature.period for feature in features]) == pytest.approx(40, rel=0.1)


def test_few_sequences_without_a_cycle_get_a_period():
    rng = np.random.default_rng(1)
    claims = [
        draws.claimed_period(draws.search(rng, *draw(rng), length))
        for draw in (draws.MARKOV | draws.OTHER_APERIODIC).values()
        for length in (None, draws.SHORT_SCAN) * 4
    ]
    assert sum(claim is not None for claim in claims) <= 0.05 * len(claims)


@pytest.mark.parametrize("scan_length", [None, draws.SHORT_SCAN])
@pytest.mark.parametrize("name", ["Markov, scintillation", "nulls of even length"])
def test_a_long_observation_does_not_turn_a_small_misfit_into_a_cycle(name, scan_length):
    rng = np.random.default_rng(2)
    parts = [(draws.MARKOV | draws.OTHER_APERIODIC)[name](rng) for _ in range(30)]
    null = np.concatenate([null for null, _ in parts])
    brightness = np.concatenate([np.broadcast_to(each, N) for _, each in parts])
    assert draws.search(rng, null, brightness, scan_length).broad is None


def test_the_fitted_chain_has_the_spectrum_of_the_true_one():
    null = markov_nulls(np.random.default_rng(3), 5, 10, 40_000)
    times = Times(np.zeros(null.size, int), np.arange(null.size))
    power = measure_series_power(Segments(times, 1024), null.astype(float))
    truth = 2 / 9 * compute_chain_spectrum(power.frequency, np.array([1 - 1 / 5 - 1 / 10]))[0]
    fitter = SpectrumFitter(power)
    assert fitter.fit_chain(1.0) == pytest.approx(truth, rel=0.12)
    assert fitter.fit_hump(Hump(0.03, 0.3)).z < 3


@pytest.mark.parametrize("scan_length", [None, draws.SHORT_SCAN])
def test_a_strict_period_is_no_quasi_period_however_short_the_scans(scan_length):
    rng = np.random.default_rng(4)
    found = draws.search(rng, np.arange(N) % 40 < 12, scan_length=scan_length)
    assert found.quasi_period is None
    kind = "periodic or quasi-periodic (" if scan_length else "periodic, with"
    assert describe_nulling_period(found).startswith(f"Nulling is {kind}")


def test_a_broad_peak_has_one_period_and_a_range():
    rng = np.random.default_rng(5)
    found = draws.search(rng, draws.one_null_per_cycle(rng, 25))
    fields = list_spectrum_fields(found)
    assert fields["quasi_period"] == pytest.approx(fields["period"])
    assert fields["quasi_period_low"] < 25 < fields["quasi_period_high"]
    assert "Nulling is quasi-periodic" in describe_nulling_period(found)


def test_a_feature_that_is_too_broad_for_a_peak_is_worded_and_drawn():
    rng = np.random.default_rng(6)
    spectra = (draws.search(rng, draws.groups_of_short_nulls(rng, 40)) for _ in range(20))
    found = next(one for one in spectra if one.quasi_period and one.period is None)
    feature = found.quasi_period
    said = f"about {feature.period:.0f} rotations. The peak in the spectrum is broad: "
    said += "at half its height, it spans periods of "
    said += f"{feature.low:.0f} to {feature.high:.0f} rotations"
    assert said in describe_nulling_period(found)
    assert said in describe_period_search(found)
    figure = draw_null_spectrum(found, "")
    figure.savefig(io.BytesIO(), dpi=30)
    assert {"Markov chain", "Fit with the feature"} <= set(
        figure.axes[0].get_legend_handles_labels()[1]
    )


def test_a_wandering_cycle_off_the_pulse_too_is_interference():
    rng = np.random.default_rng(7)

    def search_with_ripple():
        on, off, null = observe(rng, rng.random(N) < 0.3, 3)
        ripple = 0.9 * np.cos(2 * np.pi * cycle(rng, 40, N, 0.3))
        return find_period(pulses_from(on + ripple, off + ripple, null), np.arange(N))

    spectra = [search_with_ripple() for _ in range(8)]
    assert not any(draws.claimed_period(one) for one in spectra)
    found = next(one for one in spectra if one.broad)
    assert (found.quasi_period, found.broad.origin) == (None, "interference")
    assert "attributed to RFI" in describe_nulling_period(found)
    assert list_spectrum_fields(found)["other_feature"]["origin"] == "interference"


def test_an_excess_without_a_cycle_is_named_and_no_period_is_ruled_out():
    rng = np.random.default_rng(8)
    found = draws.search(rng, draws.random_groups(rng, 5 * N))
    text = describe_nulling_period(found)
    assert found.quasi_period is None
    assert f"{found.excess.ratio:.1f} times the power" in text
    assert "have found" not in text


def test_a_few_rare_nulls_do_not_rule_out_a_period():
    rng = np.random.default_rng(11)
    null = np.isin(np.arange(1000) // 5, [31, 77, 160])
    assert "too short or too noisy" in describe_nulling_period(draws.search(rng, null, 4))


def test_the_p_value_beside_other_peaks_is_that_of_the_best_band_outside_them():
    """A weak cycle of the nulls must move it, though the peak is the bursts'."""
    rng = np.random.default_rng(9)
    p_values = {}
    for depth in (0.0, 0.06):
        spectra = []
        for _ in range(8):
            null = rng.random(N) < 0.3 * swing(rng, 17, N, depth / 0.3)
            spectra.append(spectrum_of(rng, null, 4 * swing(rng, 2.8, N, 0.8)))
        p_values[depth] = [one.p_value for one in spectra if one.others and not one.period]
    assert np.median(p_values[0.06]) < np.median(p_values[0.0]) < 1
    assert min(p_values[0.0]) > 0.01


def test_the_fluctuations_p_value_beside_the_peak_of_the_gaps_is_measured_too():
    rng = np.random.default_rng(10)
    zapped_evenly = np.flatnonzero(np.arange(N) % 8 > 3)
    found = plain(rng, np.exp(0.5 * red(rng, N, 30)), 10, used=zapped_evenly)
    assert found.p3 is None
    assert found.others[0].origin == "gaps"
    assert 0.01 < found.p_value < 1


def test_a_few_scans_of_b1133_show_the_excess_that_backer_saw(shared):
    folders = (shared / "real" / name / "B1133+16" for name in ("census", "pulsars"))
    files = [path for folder in folders for path in sorted(folder.glob("*0318.npy"))]
    pulses = select_fitted_pulses(fitted(files, model="gamma", effective_samples=100)[1])
    spectrum = find_period(pulses, np.arange(pulses.on.size))
    span = spectrum.quasi_period or spectrum.excess
    assert span.low < 35 < span.high
    assert "is detected" not in describe_nulling_period(spectrum)
