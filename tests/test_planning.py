"""Plans against runs and closed forms, and what they say of each kind of result."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

import psrnull
from psrnull.model.posterior import sample_average
from psrnull.model.results import NullFraction
from psrnull.model.sampler import Settings
from psrnull.model.search import ModelWeights, sample_evidence
from psrnull.notices import Notice
from psrnull.planning import forecast
from psrnull.simulation import Pulsar, simulate
from tests.support import ROOT, fitted

STORED = ROOT / "tests" / "stored"
PULSAR = "J1234+5678"


def test_runs_on_the_planned_pulses_have_the_precision(tmp_path):
    plan = psrnull.plan(snr=2.5, null_fraction=0.3, null_length=3, precision=0.025, period=2)
    assert type(plan.pulses) is int
    assert plan.hours == pytest.approx(plan.pulses / 1800)
    pulsar = Pulsar(null_fraction=0.3, null_length=3, snr=2.5, pulses=plan.pulses)
    # One run's error scatters by a fifth about the usual one.
    fits = [fitted([*simulate(tmp_path / str(seed), pulsar, 1, seed)])[1] for seed in range(5)]
    assert 1 / 1.3 < np.sqrt(np.mean([fit.null_fraction.sigma**2 for fit in fits])) / 0.025 < 1.3
    assert ({fit.verdict for fit in fits}, plan.detection_chance > 0.9) == ({"detected"}, True)


def test_a_bright_pulsar_is_a_matter_of_counting():
    steady, rare = Pulsar(null_fraction=0, snr=20), Pulsar("", 0.03, 50, snr=20)
    assert forecast.predict_null_fraction(steady, 1000).upper_limit == pytest.approx(3e-3, rel=0.15)
    any_null = 1 - 0.97 * (1 - 0.03 / 0.97 / 50) ** 999
    assert forecast.predict_detection_chance(rare, 1000) == pytest.approx(any_null, abs=0.04)


@pytest.fixture
def counting(monkeypatch):
    """A forecast of binomial errors alone, for tests of what is made of it."""

    def expected(pulsar, pulses):
        w = pulsar.null_fraction
        return NullFraction(w, w, np.sqrt(w * (1 - w) / pulses) or 1 / pulses, 0, 0, 3 / pulses, 0)

    monkeypatch.setattr(forecast, "predict_null_fraction", expected)
    monkeypatch.setattr(
        forecast, "predict_detection_chance", lambda _, pulses: min(pulses / 5000, 1)
    )


@pytest.fixture(scope="module")
def result():
    return psrnull.read_result(STORED / "2" / "result")


def judged(result, verdict, **estimate):
    fraction = replace(result.null_fraction, detected=False, **estimate)
    fit = replace(result.fit, verdict=verdict, null_fraction=fraction)
    return replace(result, fit=fit, record=result.record | {"sequence": None})


def test_the_long_term_error_is_the_scatter_of_markov_chains(counting):
    plan = psrnull.plan(snr=20, null_fraction=0.2, null_length=10, precision=0.01)
    rng = np.random.default_rng(0)
    null, count = rng.random(2000) < 0.2, 0
    for _ in range(plan.pulses):
        null = rng.random(2000) < np.where(null, 0.9, 0.025)
        count += null
    assert plan.long_term_sigma == pytest.approx(np.std(count / plan.pulses), rel=0.05)
    assert plan.long_term_pulses == pytest.approx(15 * 1600, rel=0.01)


def test_a_plan_has_enough_pulses_to_show_the_pulsar(counting):
    """Counting needs 178, whose mean would be only 4σ above the noise's, where a run refuses."""
    plan = psrnull.plan(snr=2, null_fraction=0.8, precision=0.03)
    assert 0.2 * 2 * np.sqrt(plan.pulses / 2) > 5


def test_rare_bursts_are_forecast_only_where_they_would_show(monkeypatch):
    """With fewer pulses the error is the prior's, and a search from there took six forecasts."""
    asked, predict = [], forecast.predict_null_fraction

    def record(pulsar, pulses):
        asked.append((pulsar.null_fraction, pulses))
        return predict(pulsar, pulses)

    monkeypatch.setattr(forecast, "predict_null_fraction", record)
    plan = psrnull.plan(snr=4, null_fraction=0.999, null_length=1000)
    assert asked == [(0.999, plan.pulses), (0, plan.pulses)]
    assert 10 < 0.001 * plan.pulses < 100  # bursts
    assert plan.detection_chance > 0.9


def test_a_pulsar_that_no_run_would_show_is_refused():
    with pytest.raises(psrnull.InputError, match="would not show this pulsar"):
        psrnull.plan(snr=0.5, null_fraction=0.999)


def test_a_scatter_whose_faint_bursts_pass_for_nulls_is_refused_as_a_fit_shows():
    with pytest.raises(psrnull.InputError, match="mistaken for nulls") as refusal:
        psrnull.plan(snr=4, energy_scatter=3)
    rng = np.random.default_rng(0)
    bursts = 4 * rng.lognormal(-4.5, 3, 525) * (rng.random(525) > 0.3)
    fit = psrnull.fit(bursts + rng.normal(size=525), rng.normal(size=525), effective_samples=50)
    assert fit.null_fraction.value > 0.6
    assert 60 < float(re.search(r"NF near ([\d.]+)%", str(refusal.value))[1]) < 100


def test_a_wide_scatter_is_planned_for_if_the_bursts_stand_clear_of_the_noise():
    plan = psrnull.plan(snr=1000, energy_scatter=2)
    assert plan.pulses == pytest.approx(0.3 * 0.7 / 0.02**2, rel=0.3)


@pytest.mark.parametrize(("snr", "w", "length", "pulses"), [(2, 0.8, 1, 1000), (2, 0.02, 50, 6000)])
def test_the_forecast_has_the_error_that_a_runs_sampler_finds(snr, w, length, pulses):
    pulsar = Pulsar(null_fraction=w, null_length=length, snr=snr)
    optima = [sample_evidence(fit, 0.1) for fit in forecast._fit_plausible_models(pulsar, pulses)]
    tried = {optimum.model: optimum for optimum in optima}
    shares = softmax([optimum.log_evidence for optimum in optima])
    weights = ModelWeights(dict(zip(tried, shares, strict=True)), tried, np.inf)
    low, high = np.quantile(sample_average(weights, Settings(2000)).null_fraction, [0.159, 0.841])
    sigma = forecast.predict_null_fraction(pulsar, pulses).sigma
    assert sigma == pytest.approx((high - low) / 2, rel=0.12)


def test_a_plan_that_spans_few_nulls_says_so(counting):
    plan = psrnull.plan(snr=8, null_fraction=0.5, null_length=50, precision=0.025)
    assert "only 4 separate runs of nulls" in str(plan)


@pytest.mark.parametrize("folder", [f"1/survey/{PULSAR}", f"2/survey/{PULSAR}", "2/result"])
def test_half_the_error_of_a_stored_result_needs_four_times_its_pulses(counting, folder):
    result = psrnull.read_result(STORED / folder)
    plan = psrnull.plan(STORED / folder, precision=result.null_fraction.sigma / 2)
    assert plan.pulses == pytest.approx(4 * result.fit.n_pulses, abs=1)
    assert plan.more_pulses == plan.pulses - result.fit.n_pulses
    assert plan.hours == pytest.approx(4 * len(result.pulses) * 0.9 / 3600, rel=0.01)
    assert plan.pulsar.energy_scatter == pytest.approx(0.3, abs=0.06)
    brightness = plan.pulsar.snr * forecast.compute_weighting_gain()
    assert brightness == pytest.approx(result.fit.map["mean"], rel=0.05)


def test_the_command_says_whether_a_result_needs_more(cli):
    status, text = cli("plan", STORED / "2" / "result", "--precision", 0.025)
    assert (status, f"{PULSAR} needs no more data for ±2.5%" in text) == (0, True)
    assert "long-term NF is known to ±3.4%" in text  # as the run itself gave


def test_an_undecided_result_needs_more_whatever_its_error(counting, result):
    plan = psrnull.plan(judged(result, "undecided"), precision=0.05)
    assert plan.more_pulses == 0
    assert 4500 <= plan.detection_pulses - 618 <= 1.3 * 4500
    assert "needs more data to decide" in str(plan)


def test_a_few_more_pulses_hardly_lower_an_undecided_results_limit(counting, result):
    undecided = judged(result, "undecided", value=0.05, sigma=0.021, upper_limit=0.09)
    plan = psrnull.plan(undecided, precision=0.02)
    assert plan.upper_limit == pytest.approx(0.09 * 618 / plan.pulses)


def test_a_short_observation_is_given_in_seconds(counting):
    assert "(2.6 s)" in repr(psrnull.plan(snr=8, period=0.005))


def test_a_limit_falls_from_the_results_own(counting, result):
    steady = judged(result, "not detected", value=0.003, sigma=0.004, upper_limit=0.012)
    assert psrnull.plan(steady).upper_limit == 0.012
    plan = psrnull.plan(steady, precision=0.001)
    assert (plan.pulses, plan.upper_limit) == pytest.approx((4 * 618, 0.003), rel=0.1)


def test_another_pulsar_is_planned_from_new_data_alone(counting, result):
    plan = psrnull.plan(result, null_fraction=0.1, precision=0.01)
    assert plan.more_pulses == plan.pulses == pytest.approx(900, abs=2)
    assert plan.hours == pytest.approx(0.225, rel=0.01)


def test_more_of_the_same_is_not_advised_where_it_cannot_help(counting, result):
    result = judged(result, "unmeasurable", value=0.5, sigma=0.34)
    with pytest.raises(psrnull.InputError, match="interference"):
        psrnull.plan(replace(result, notices=(Notice("swamped", ""),)))
    noise = result.table.copy()
    noise["on"] = noise["off"][::-1]
    with pytest.raises(psrnull.InputError, match="show no pulsar"):
        psrnull.plan(replace(result, table=noise))
    assert psrnull.plan(replace(result, table=noise), snr=8).pulses == pytest.approx(525, abs=2)
    assert "rough" in str(psrnull.plan(result))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "--snr"),
        ({"result": 4}, "snr=4"),
        ({"snr": "4"}, "`snr`"),
        ({"snr": np.nan}, "`snr`"),
        ({"snr": 4, "null_fraction": 30}, "0.02 is 2%"),
        ({"snr": 4, "null_fraction": 1e-5}, "too small"),
        ({"snr": 4, "precision": 2}, "0.02 is 2%"),
        ({"snr": 4, "precision": None}, "`precision`"),
        ({"snr": 4, "period": 0}, "`period`"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(psrnull.InputError, match=words):
        psrnull.plan(**arguments)
