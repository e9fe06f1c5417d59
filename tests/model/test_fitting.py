from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from psrnull.errors import InputError
from psrnull.model.checks import warn_of_problems_in_fit
from psrnull.model.fitting import MODELS, compare_components, fit, refit_null_fraction
from tests.benchmarks.intensity_draws import (
    independent,
    observe,
    two_gaussians,
    with_giants,
)
from tests.support import codes

BOTH = pytest.mark.parametrize("model", ["gaussian", "auto"])


def has_warning(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def paper():
    on, off, _ = two_gaussians(np.random.default_rng(0), 0.4, 5.0)
    on, off = 100 + 5 * on, 100 + 5 * off
    return on, off, fit(on, off, "gaussian")


def test_the_papers_parameters_come_back_in_the_inputs_units(paper):
    result = paper[2]
    truth = {"null_fraction": 0.4, "null_mean": 100, "null_sigma": 5, "mean": 125, "sigma": 10}
    assert list(result.samples) == list(truth)
    for name, value in truth.items():
        assert result.map[name] == pytest.approx(value, abs=3.5 * result.samples[name].std())
    assert result.effective_samples >= 1000
    assert result.null_fraction.detected
    assert result.details.ks.p_value > 0.05
    assert result.warnings == ()


def test_null_probabilities_are_the_papers_responsibilities(paper):
    on, _, result = paper
    w, null_mean, null_sigma, mean, sigma = result.map.values()
    null = w * stats.norm.pdf(on, null_mean, null_sigma)
    expected = null / (null + (1 - w) * stats.norm.pdf(on, mean, sigma))
    assert result.probabilities_map[:, 0] == pytest.approx(expected, abs=1e-3)
    assert result.p_null == pytest.approx(expected, abs=0.02)


def test_the_papers_walkers_burn_in_and_steps_can_be_set(paper):
    result = fit(*paper[:2], "gaussian", walkers=40, burn_in=50, steps=500)
    assert (
        result.details.posterior.sampling.walkers,
        result.details.posterior.sampling.burn_in,
    ) == (40, 50)
    assert result.samples["null_fraction"].size == 40 * 500
    assert result.details.posterior.sampling.converged


@pytest.mark.notice("too_few_steps")
def test_too_few_steps_bring_a_warning(paper):
    (notice,) = fit(*paper[:2], "gaussian", steps=5).notices
    assert notice.code == "too_few_steps"
    assert "not converged in the 5 steps" in notice.text


@pytest.mark.notice("not_converged")
def test_a_sampler_that_gives_up_does_not_blame_steps_that_were_never_given(paper, monkeypatch):
    monkeypatch.setattr("psrnull.model.sampler._MAX_SAMPLES", 100)
    (notice,) = fit(*paper[:2], "gaussian", effective_samples=20_000).notices
    assert notice.code == "not_converged"
    assert "--steps" not in notice.text + notice.advice


def test_the_components_are_compared_from_one_to_five(paper):
    scores = compare_components(paper[2])
    assert [score.components for score in scores] == [1, 2, 3, 4, 5]
    assert [score.parameters for score in scores] == [2, 3, 6, 9, 12]
    assert scores[1].chosen
    assert scores[1].bayes_ratio_bic == 1
    assert scores[2].bayes_ratio_bic == pytest.approx(np.exp((scores[2].bic - scores[1].bic) / 2))


def test_intervals_hold_the_truth_as_often_as_they_claim():
    rng, held = np.random.default_rng(1), []
    for truth in np.linspace(0.1, 0.9, 80):
        on, off, _ = two_gaussians(rng, truth, 4.0, pulses=500)
        estimate = fit(on, off, "gaussian", effective_samples=300).null_fraction
        held.append(estimate.low < truth < estimate.high)
    assert 0.56 < np.mean(held) < 0.8


def test_a_steady_pulsar_gets_a_limit_and_no_detection():
    rng = np.random.default_rng(2)
    estimates = [fit(*two_gaussians(rng, 0.0)[:2], "gaussian").null_fraction for _ in range(20)]
    assert sum(estimate.detected for estimate in estimates) <= 1
    assert all(estimate.value < estimate.upper_limit < 0.15 for estimate in estimates)


@BOTH
def test_units_do_not_change_the_answer_but_the_seed_does(model):
    on, off, _ = independent(np.random.default_rng(3), 0.3, pulses=200)
    small, large = (fit(on * unit, off * unit, model) for unit in (1e-30, 1e30))
    assert small.null_fraction == large.null_fraction
    other = fit(on, off, model, seed=1).null_fraction
    assert 0 < abs(other.value - small.null_fraction.value) < 0.2 * other.sigma


@BOTH
def test_zapped_pulses_are_not_counted_as_nulls(model):
    on, off, null = independent(np.random.default_rng(4), 0.2, 20.0, "gaussian", 300)
    on[::3] = np.nan
    result = fit(on, off, model)
    assert result.n_pulses == 200
    assert np.array_equal(np.isnan(result.p_null), np.isnan(on))
    assert result.null_fraction.value == pytest.approx(null[~np.isnan(on)].mean(), abs=0.02)


@BOTH
@pytest.mark.notice("no_emission", case="auto")
def test_pure_noise_is_not_measurable(model):
    result = fit(*np.random.default_rng(5).normal(size=(2, 1000)), model)
    assert not (result.measurable or result.null_fraction.detected)
    assert result.null_fraction.sigma > 0.3
    assert has_warning(result, "no significant emission")


@BOTH
def test_twenty_pulses_are_enough(model):
    on, off, null = independent(np.random.default_rng(6), 0.5, 30.0, "gaussian", 20)
    result = fit(on, off, model)
    assert np.array_equal(result.p_null > 0.5, null)
    binomial = np.sqrt(0.25 / 23)
    assert result.details.posterior.best.null_fraction.std() == pytest.approx(binomial, abs=0.01)
    # So few off-pulse values leave some odds on a faint mode, which widens the models' average.
    assert 0.9 * binomial < result.null_fraction.sigma < 1.4 * binomial


@BOTH
def test_a_second_mode_is_found_and_its_densities_add_up(model):
    rng = np.random.default_rng(7)
    snr = np.where(rng.random(1500) < 0.6, 8.0, 40.0)
    result = fit(*independent(rng, 0.25, snr, "gaussian", 1500)[:2], model, "auto")
    shares = [component.share for component in result.details.components]
    assert shares == pytest.approx([0.25, 0.45, 0.3], abs=0.04)
    assert [c.mean for c in result.details.components] == pytest.approx(
        [0, 8, 40], rel=0.08, abs=0.1
    )
    assert result.probabilities.mean(axis=0) == pytest.approx(shares, abs=0.005)
    areas = [
        integrate.trapezoid(c.density, result.details.distribution.grid)
        for c in result.details.components
    ]
    assert areas == pytest.approx(shares, abs=0.005)


def test_a_million_pulses_are_fitted_without_bias():
    on, off, _ = two_gaussians(np.random.default_rng(8), 0.3, pulses=1_000_000)
    estimate = fit(on, off, "gaussian").null_fraction
    assert abs(estimate.value - 0.3) < 3 * estimate.sigma < 0.004


@pytest.mark.notice("one_component")
def test_one_component_is_the_hypothesis_of_no_nulls(paper):
    result = fit(*paper[:2], "gaussian", components=1)
    assert result.null_fraction.value == result.p_null.max() == 0
    assert result.probabilities.shape == (2000, 1)
    assert has_warning(result, "by assumption")


@pytest.mark.parametrize("truth", [0.0, 0.3, 0.7])
@pytest.mark.parametrize("energy", ["gaussian", "lognormal", "gamma", "exponential"])
def test_the_default_is_right_for_every_shape_of_energies(energy, truth):
    result = fit(*independent(np.random.default_rng(9), truth, energy=energy)[:2])
    assert result.null_fraction.value == pytest.approx(truth, abs=0.05)
    assert result.null_fraction.detected == (truth > 0)


def test_two_gaussians_invent_nulls_in_skewed_emission_and_say_to_distrust_them():
    result = fit(*independent(np.random.default_rng(10), 0.0, energy="exponential")[:2])
    assert result.paper.null_fraction.value > 0.1 > result.null_fraction.upper_limit
    assert has_warning(result.paper, "Kolmogorov-Smirnov")
    assert result.details.comparison[0].chosen


@pytest.mark.parametrize("model", MODELS[2:])
def test_each_family_can_be_asked_for(model):
    on, off, null = independent(np.random.default_rng(11), 0.3, 100.0, pulses=200)
    result = fit(on, off, model, effective_samples=200)
    assert result.model == model
    assert result.null_fraction.value == pytest.approx(null.mean(), abs=0.03)


def test_the_interval_is_that_of_the_samples_which_average_the_plausible_models():
    result = fit(*independent(np.random.default_rng(12), 0.3, 2.0)[:2])
    estimate, samples = result.null_fraction, result.samples["null_fraction"]
    quoted = [estimate.low, estimate.value, estimate.high, estimate.upper_limit]
    assert np.quantile(samples, [0.158655, 0.5, 0.841345, 0.95]) == pytest.approx(quoted)
    plausible = [score for score in result.details.comparison if score.weight]
    assert np.ptp([score.null_fraction for score in plausible]) > 0.04
    assert sum(score.weight for score in plausible) == pytest.approx(1)
    assert samples.mean() == pytest.approx(
        sum(s.weight * s.null_fraction for s in plausible), abs=0.02
    )
    assert result.p_null.mean() == pytest.approx(samples.mean(), abs=0.01)
    assert all(
        np.isfinite(column).all() and column.size == samples.size
        for column in result.samples.values()
    )
    assert (result.details.comparison[0].name, result.details.comparison[0].chosen) == (
        result.model,
        True,
    )


@pytest.mark.notice("too_faint")
def test_a_very_faint_pulsar_is_not_measurable():
    result = fit(*independent(np.random.default_rng(13), 0.3, 0.35)[:2], effective_samples=200)
    assert result.details.emission_seen
    assert not result.measurable
    assert has_warning(result, "too faint")


def test_giant_pulses_and_heavy_tailed_noise_do_not_bias_the_default():
    rng = np.random.default_rng(14)
    null = rng.random(2000) < 0.3
    on, off, _ = with_giants(observe(rng, null, 8.0))
    on, off = np.array([on, off]) + (rng.random((2, 2000)) < 0.1) * rng.normal(0, 5, (2, 2000))
    assert fit(on, off).null_fraction.value == pytest.approx(null.mean(), abs=0.03)


@pytest.mark.notice("nulls_unlike_noise")
def test_nulls_of_a_bright_pulsar_may_sit_off_the_off_pulse_level():
    on, off, null = independent(np.random.default_rng(15), 0.2, 200.0, pulses=500)
    result = fit(on + 2, off)
    assert result.null_fraction.value == pytest.approx(null.mean(), abs=0.01)
    assert has_warning(result, "do not match the off-pulse noise")


def test_a_few_bright_pulses_among_nulls_are_measurable():
    on, off, _ = observe(np.random.default_rng(16), np.arange(1000) % 200 != 7, 50.0)
    result = fit(on, off)
    assert result.measurable
    assert result.null_fraction.value == pytest.approx(0.995, abs=0.003)


@pytest.mark.parametrize("truth", [0.0, 0.3])
def test_scintillation_and_units_that_differ_between_scans_do_no_harm(truth):
    rng = np.random.default_rng(17)
    scan, snr = np.arange(1000) // 100, np.geomspace(0.5, 15, 10)
    on, off, _ = independent(rng, truth, snr[scan], pulses=1000)
    unit = 10 ** rng.uniform(-20, 20, 10)[scan]
    result = fit(on * unit, off * unit, scan=scan, effective_samples=300)
    assert result.null_fraction.value == pytest.approx(truth, abs=0.04)
    assert result.null_fraction.detected == (truth > 0)
    fitted = [s.scan for s in result.details.scans]
    assert set(np.flatnonzero(snr > 3)) <= set(fitted)
    bright = [s.brightness * s.noise for s in result.details.scans] / unit[::100][fitted]
    assert bright == pytest.approx(snr[fitted], rel=0.25, abs=0.4)
    assert "scans_differ" not in codes(result.notices)


@pytest.mark.notice("scans_differ")
def test_a_nulling_fraction_that_differs_between_scans_is_reported():
    scan, truth = np.arange(1200) // 200, np.array([0.1, 0.1, 0.5, 0.1, 0.6, 0.2])
    on, off, _ = independent(np.random.default_rng(18), truth[scan], 10.0, pulses=1200)
    result = fit(on, off, "gamma", scan=scan + 3)
    assert "scans_differ" in codes(result.notices)
    assert has_warning(result, "differs between scans")
    assert [s.scan for s in result.details.scans] == [3, 4, 5, 6, 7, 8]
    assert [s.null_fraction for s in result.details.scans] == pytest.approx(truth, abs=0.1)


@BOTH
@pytest.mark.notice("empty_scans", case="auto")
def test_scans_without_a_pulsar_are_counted_and_give_two_fractions(model):
    rng, scan = np.random.default_rng(22), np.arange(1350) // 150
    empty = scan % 3 == 1
    on, off, null = observe(rng, empty | (rng.random(1350) < 0.22), 8.0, "gaussian")
    result = fit(on, off, model, scan=scan + 10, effective_samples=200)
    readings = result.details.empty_scans
    assert (readings.scans, readings.n_pulses) == ((11, 14, 17), 450)
    assert readings.as_nulls.value == pytest.approx(null.mean(), abs=0.015)
    assert readings.without.value == pytest.approx(null[~empty].mean(), abs=0.015)
    assert has_warning(result, "3 of the 9 scans show no pulsar")


def test_scans_too_short_to_show_a_faint_pulsar_are_not_called_empty():
    on, off, _ = independent(np.random.default_rng(23), 0.0, 0.5, pulses=1000)
    assert fit(on, off, "gaussian", scan=np.arange(1000) // 25).details.empty_scans is None


def test_a_drifting_brightness_is_followed_without_absorbing_a_long_null():
    turn = np.arange(1500)
    snr, null = 5 * np.exp(np.sin(turn / 120)), (turn > 800) & (turn <= 1100)
    on, off, _ = observe(np.random.default_rng(20), null, snr)
    result = fit(on, off, "gamma", effective_samples=300)
    assert "slowly varying brightness" in result.description
    assert result.null_fraction.value == pytest.approx(0.2, abs=0.02)
    assert result.details.brightness == pytest.approx(snr[~null].mean(), rel=0.05)


@BOTH
def test_the_model_can_be_refitted_to_other_intensities_of_the_same_pulses(model):
    rng = np.random.default_rng(21)
    on, off, _ = independent(rng, 0.3, 10.0, "gaussian", 400)
    on[5] = np.nan
    result = fit(on, off, model, scan=np.arange(400) // 100)
    assert refit_null_fraction(result, on, off) == pytest.approx(result.null_fraction.map, abs=1e-3)
    on, off, null = independent(rng, 0.6, 25.0, "gaussian", 400)
    assert refit_null_fraction(result, on, off) == pytest.approx(null.mean(), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cauchy"}, "no model 'cauchy'"),
        ({"components": 6}, "6 components"),
        ({"components": "many"}, "'many' components"),
        ({"effective_samples": 0}, "effective_samples"),
        ({"seed": -1}, "seed"),
        ({"steps": 2.5}, "steps"),
        ({"walkers": 6}, "too few"),
    ],
)
def test_bad_options_are_refused(paper, options, message):
    with pytest.raises(InputError, match=message):
        fit(*paper[:2], **({"model": "gaussian"} | options))


@pytest.mark.parametrize("snr", [2.5, 10.0])
def test_a_long_null_among_short_ones_is_not_taken_for_a_fade(snr):
    rng = np.random.default_rng(24)
    null = (rng.random(1500) < 0.2) | (np.arange(1500) // 300 == 2)
    result = fit(*observe(rng, null, snr)[:2], effective_samples=200)
    assert result.null_fraction.value == pytest.approx(null.mean(), abs=0.1 / snr)
    assert result.p_null[600:900].mean() > 0.95
    nulls = np.count_nonzero(np.diff(null.astype(int)) == 1)
    assert result.map["null_to_burst"] == pytest.approx(nulls / null.sum(), rel=0.4)


@pytest.mark.notice("fades")
def test_a_fade_below_the_noise_is_called_emission_and_warned_of():
    snr = 4 * np.exp(2 * np.sin(np.arange(1500) / 60))
    result = fit(
        *observe(np.random.default_rng(26), np.zeros(1500, bool), snr)[:2],
        "gamma",
        effective_samples=100,
    )
    assert not result.null_fraction.detected
    assert has_warning(result, "fade below the noise")


@pytest.mark.notice("models_disagree")
def test_plausible_models_that_disagree_are_named(paper):
    details = paper[2].details
    best = details.posterior.best
    rival = replace(best, null_fraction=best.null_fraction + 0.2)
    weighing = details.posterior.weighing
    weights = {best.optimum.model: 0.5, replace(best.optimum.model, modes=2): 0.5}
    both = replace(
        details.posterior, parts=(best, rival), weighing=replace(weighing, weights=weights)
    )
    split = replace(details, posterior=both)
    assert "models_disagree" in codes(
        warn_of_problems_in_fit(replace(paper[2], _details=split), 0.0)
    )


@pytest.mark.notice("faint_bursts")
def test_weak_bursts_are_said_to_rest_on_the_shape_of_their_energies():
    on, off, _ = two_gaussians(np.random.default_rng(27), 0.3, 1.8, 1.1)
    assert has_warning(fit(on, off, "gaussian"), "depends on the assumed distribution")


@pytest.mark.notice("negative_intensities")
def test_intensities_far_below_zero_are_warned_of():
    on, off, _ = two_gaussians(np.random.default_rng(28))
    on[:20] = -10
    assert has_warning(fit(on, off, "gaussian"), "4 times the noise below zero")


@pytest.mark.notice("noise_poorly_known")
def test_a_short_scan_with_a_noise_of_its_own_is_warned_of():
    on, off, _ = independent(np.random.default_rng(29), 0.3, pulses=306)
    gain = np.where(np.arange(306) < 300, 1, 50)
    result = fit(on * gain, off * gain, "gamma", scan=gain, effective_samples=100)
    assert has_warning(result, "there are fewer than 10 pulses")


def test_spare_components_and_few_walkers_do_not_stop_a_detection():
    on, off, _ = independent(np.random.default_rng(30), 0.3, 15.0, pulses=300)
    result = fit(on, off, components=4, effective_samples=50, walkers=12)
    assert result.null_fraction.detected
    assert len(result.details.components) == 4


@pytest.mark.notice("poor_fit")
def test_skewed_energies_are_said_not_to_follow_the_papers_model():
    on, off, _ = independent(np.random.default_rng(0), 0.3, 10.0, energy="exponential")
    assert "poor_fit" in codes(fit(on, off, "gaussian", effective_samples=100).notices)
    assert "poor_fit" not in codes(fit(on, off, "exponential", effective_samples=100).notices)
