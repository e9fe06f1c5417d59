import numpy as np
import pytest

from psrnull.mixture.search import truncated_log_mean


def test_even_importance_ratios_keep_their_mean():
    ratios = np.random.default_rng(0).uniform(0.5, 1.5, 160)
    assert truncated_log_mean(np.log(ratios) - 900) == pytest.approx(np.log(ratios.mean()) - 900)


def test_one_lucky_draw_cannot_turn_even_odds_into_a_detection():
    ratios = np.append(np.ones(159), 4000.0)
    assert ratios.mean() > 20
    assert np.exp(truncated_log_mean(np.log(ratios))) == pytest.approx(3.05, abs=0.01)
