"""What the sections on states, scans, parts and the nulls' contents quote is in result.json."""

import numpy as np
import pytest

import psrnull
from tests.benchmarks.mode_draws import observe
from tests.report.test_for_a_paper import find_unrecorded, list_texts

FIELDS = {
    "Modes": "profile_modes mode_evidence mode_labels",
    "Is the result stable?": "scans scans_test_level scans_mean brightness_levels",
    "Components and subbands": "by_component by_band parts",
    "Are the nulls empty?": "weak_pulses null_flux_ratio null_emission brightness_levels",
}


@pytest.fixture(scope="module")
def result():
    (rows,), _ = observe("equal", 14, 0, pulses=1200)
    return psrnull.run(np.split(rows, [1000]), model="gaussian", effective_samples=100)


@pytest.mark.parametrize("section", FIELDS)
def test_every_number_of_a_section_is_recorded(result, section):
    texts = list_texts(result, section)
    fields = [result.numbers[name] for name in FIELDS[section].split()]
    assert find_unrecorded(texts, fields) == []
    assert find_unrecorded(texts, fields[1:])
