import numpy as np
import pytest

from tests.benchmarks.fluctuations import (
    FEATURELESS,
    FEATURES,
    STEADY,
    N,
    burst_cycle,
    null_cycle,
    plain,
)
from tests.benchmarks.intensity_draws import markov_nulls
from tests.benchmarks.sequence_recovery import jittered_nulls
from tests.benchmarks.stack_draws import ON, PHASES, PROFILE, drifting, swing

MIDDLE = PROFILE[ON] > 0.5


@pytest.mark.parametrize("case", FEATURES)
def test_p3_and_p2_are_recovered_within_their_errors(case):
    p2, draw = FEATURES[case]
    found = draw(np.random.default_rng(0), 7.3)
    assert abs(found.p3 - 7.3) < 3 * found.p3_sigma < 0.1 * 7.3
    if p2 is None:
        assert found.p2 is None
    else:
        assert abs(found.p2 - p2) < 3 * found.p2_sigma < 0.3 * abs(p2)


def test_the_errors_are_the_scatter():
    rng = np.random.default_rng(1)
    found = [plain(rng, drifting(rng, 9, 0.06, 600, 0.1), 2) for _ in range(25)]
    pulls = [((one.p3 - 9) / one.p3_sigma, (one.p2 - 0.06) / one.p2_sigma) for one in found]
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx(1, abs=0.45)


@pytest.mark.parametrize("case", FEATURELESS)
def test_nothing_else_makes_a_feature(case):
    rng = np.random.default_rng(2)
    for found in (FEATURELESS[case](rng) for _ in range(3)):
        assert (found.p3, found.p2) == (None, None)


@pytest.mark.parametrize(
    ("case", "origin"),
    [
        ("fast interference", "interference"),
        ("periodic zaps, red noise", "gaps"),
        ("periodic nulls, S/N 2", "nulls"),
        ("coarse samples", "sampling"),
    ],
)
def test_other_peaks_are_put_down_to_their_cause(case, origin):
    assert FEATURELESS[case](np.random.default_rng(3)).others[0].origin == origin


def test_the_cycle_of_a_faint_nulling_pulsars_bursts_is_p3_and_the_nulls_period_is_not():
    rng = np.random.default_rng(9)
    found = plain(rng, swing(rng, 2.8, N, 0.7, 0.05), 3, jittered_nulls(rng, 30))
    assert found.p3 == pytest.approx(2.8, rel=0.02)


def test_components_that_take_turns_do_not_drift():
    rng = np.random.default_rng(4)
    sides = np.sign(PHASES - 0.5)
    found = plain(rng, 1 + np.outer(swing(rng, 5, N, 0.8) - 1, sides))
    assert found.p3 == pytest.approx(5, rel=0.01)
    assert found.p2 is None


def test_the_2dfs_peaks_at_the_feature():
    rng = np.random.default_rng(5)
    found = plain(rng, drifting(rng, 8, -0.05, N))
    row, column = np.unravel_index(found.two_dimensional.argmax(), found.two_dimensional.shape)
    assert found.frequency[row] == pytest.approx(1 / 8, abs=0.004)
    assert found.phase_frequency[column] == pytest.approx(-20, abs=3)


@pytest.mark.parametrize("nulling", [False, True])
def test_the_modulation_index_is_that_of_the_bursts(nulling):
    rng = np.random.default_rng(6)
    found = plain(rng, STEADY, 10, nulling and markov_nulls(rng, 10, 20))
    index, sigma = found.modulation_index[MIDDLE], found.modulation_sigma[MIDDLE]
    assert index.mean() == pytest.approx(6**-0.5, rel=0.05)
    assert np.all(np.abs(index - 6**-0.5) < 3.5 * sigma)
    variance = (index * found.profile[MIDDLE]) ** 2
    assert found.lrfs.mean(axis=0)[MIDDLE].mean() == pytest.approx(variance.mean(), rel=0.15)


def test_scintillation_between_scans_is_not_modulation():
    rng = np.random.default_rng(7)
    found = plain(rng, np.repeat(rng.exponential(1, 20), 100), 10, scan_length=100)
    assert found.modulation_index[MIDDLE].mean() == pytest.approx(6**-0.5, rel=0.08)


@pytest.mark.parametrize("kind", [burst_cycle, null_cycle])
def test_a_cycle_is_found_where_the_search_says_that_it_would_be(kind):
    rng = np.random.default_rng(10)
    assert np.mean([kind(rng, 600, 5) for _ in range(12)]) > 0.8


def test_few_bursts_or_short_scans_give_nothing():
    rng = np.random.default_rng(8)
    assert plain(rng, np.ones(40)) is None
    assert plain(rng, np.ones(500), scan_length=10) is None
