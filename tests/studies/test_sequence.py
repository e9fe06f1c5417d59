import numpy as np
import pytest

from psrnull import fit
from psrnull.model.posterior import average_states_over_posterior
from psrnull.notices import list_texts
from psrnull.studies.sequence.markov_chain import describe_sequence
from tests.benchmarks.intensity_draws import independent, markov_nulls, observe
from tests.benchmarks.sequence_recovery import periodic_nulls
from tests.support import codes


@pytest.fixture(scope="module")
def faint():
    rng = np.random.default_rng(0)
    draw = observe(rng, markov_nulls(rng, 20, 30, 5000), snr=1.5)
    draw.on[1000:1010] = np.nan
    result = fit(draw.on, draw.off)
    return draw, result, describe_sequence(result)


def test_long_nulls_of_a_faint_pulsar_are_recovered(faint):
    draw, result, sequence = faint
    assert result.best.model.clustered
    assert sequence.clustered
    assert sequence.mean_null_length.value == pytest.approx(20, rel=0.2)
    assert sequence.mean_burst_length.value == pytest.approx(30, rel=0.2)
    assert np.mean((sequence.p_null > 0.5) != draw.null) < 0.1
    assert sequence.runs_test.z < -5
    assert sequence.spectrum.period is None


def test_the_long_term_fraction_is_less_certain_than_the_share_seen(faint):
    draw, result, sequence = faint
    assert result.null_fraction.value == pytest.approx(draw.null.mean(), abs=0.03)
    expected = 2 * 0.4 * 0.6 / np.sqrt(np.count_nonzero(np.diff(draw.null)))
    assert sequence.long_term_null_fraction.sigma == pytest.approx(expected, rel=0.25)
    assert result.null_fraction.sigma < expected / 2


def test_zapped_pulses_belong_to_no_run(faint):
    runs = faint[2].runs
    assert runs.length.sum() == 4990
    assert runs.censored[(runs.last == 999) | (runs.first == 1010)].tolist() == [True, True]


def test_nulls_picked_by_their_neighbours_have_unbiased_noise(faint):
    draw, result, _ = faint
    used = np.isfinite(draw.on)
    picked = draw.null[used] & (
        average_states_over_posterior(result.details.posterior.best).from_neighbours > 0.8
    )
    assert picked.sum() > 1000
    assert abs(draw.on[used][picked].mean()) < 3 / np.sqrt(picked.sum())


@pytest.mark.parametrize("model", ["gaussian", "auto"])
def test_the_runs_hold_exactly_the_pulses_that_the_fit_calls_nulls(model):
    rng = np.random.default_rng(5)
    result = fit(
        *observe(rng, markov_nulls(rng, 10, 20, 800), 3.0)[:2], model, effective_samples=200
    )
    runs = describe_sequence(result).runs
    assert np.array_equal(np.repeat(runs.null, runs.length), result.p_null > 0.5)


def test_there_is_no_sequence_without_a_detection_however_the_nulls_cluster():
    rng = np.random.default_rng(6)
    result = fit(*observe(rng, markov_nulls(rng, 30, 60, 1000), 1.0, "gaussian")[:2], "gaussian")
    assert not result.null_fraction.detected
    assert describe_sequence(result) is None


def test_the_papers_model_also_gives_a_sequence_and_its_period():
    rng = np.random.default_rng(1)
    on, off, _ = observe(rng, periodic_nulls(rng, 23.0), energy="gaussian")
    sequence = describe_sequence(fit(on, off, "gaussian"))
    assert sequence.spectrum.period == pytest.approx(23, rel=0.03)


def test_independent_nulls_are_not_called_clustered():
    on, off, _ = independent(np.random.default_rng(2), 0.3, energy="gaussian", pulses=1000)
    sequence = describe_sequence(fit(on, off, "gaussian"))
    assert not sequence.clustered
    assert sequence.mean_null_length.value == pytest.approx(1 / 0.7, abs=0.15)


@pytest.mark.parametrize("truth", [0.0, 1.0])
def test_a_pulsar_that_is_always_on_or_always_off_has_no_sequence(truth):
    on, off, _ = independent(np.random.default_rng(3), truth, energy="gaussian", pulses=500)
    assert describe_sequence(fit(on, off, "gaussian")) is None


@pytest.mark.notice("few_nulls")
def test_a_single_null_is_called_too_few():
    on, off, _ = observe(np.random.default_rng(4), np.arange(300) // 100 == 1, 10.0, "gaussian")
    assert "few runs of nulls (1)" in list_texts(describe_sequence(fit(on, off)).notices)[0]


@pytest.mark.notice("misclassified")
def test_misclassified_pulses_are_warned_of(faint):
    assert "misclassified" in codes(describe_sequence(faint[1]).notices)


@pytest.mark.notice("too_few_steps", "lengths_not_geometric")
def test_even_lengths_and_a_short_chain_are_warned_of():
    on, off, _ = observe(np.random.default_rng(7), np.arange(1000) % 20 < 8, 10.0, "gaussian")
    notices = describe_sequence(fit(on, off, "normal", steps=2)).notices
    assert "too_few_steps" in codes(notices)
    warnings = " ".join(list_texts(notices))
    assert "a run of nulls has the same chance of ending" in warnings
    assert "has not converged" in warnings
