import numpy as np
import pytest

from psrnull.validation import validate


def test_the_papers_simulation_is_reproduced():
    result = validate(trials=5)
    errors = (result.bayesian - 0.5) / result.bayesian_sigma
    assert np.abs(errors.mean(axis=1)).max() < 3 / np.sqrt(5)
    assert errors.std() == pytest.approx(1, abs=0.3)
    assert np.median(result.bayesian) == pytest.approx(0.5, abs=0.01)
    predicted = np.interp(result.burst_means, result.curve_means, result.curve)
    assert np.median(result.ritchings, axis=1) == pytest.approx(predicted, abs=0.05)
    assert np.median(result.em[0]) > 0.55


def test_no_trials_are_refused(cli, tmp_path):
    status, text = cli("validate", "-o", tmp_path, "--trials", 0)
    assert (status, "Invalid value for" in text) == (2, True)
