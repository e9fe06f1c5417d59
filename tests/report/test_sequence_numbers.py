"""Each number in the sections on the sequence, the edges and the fluctuations is in result.json."""

import re
from dataclasses import replace

import numpy as np
import pytest

import psrnull
from psrnull.model.results import Estimate
from psrnull.presentation.outline import Text
from psrnull.studies import edges, fluctuations, sequence
from psrnull.studies.sequence.markov_chain import NullCounts
from psrnull.studies.sequence.sentences import describe_mean_lengths, describe_null_counts
from tests.benchmarks.quasi_periods import one_null_per_cycle
from tests.benchmarks.stack_draws import drifting, stack
from tests.support import record_of

PULSES = 1200


@pytest.fixture(scope="module")
def result():
    """Quasi-periodic nulls, a dim last burst before each, and drifting subpulses."""
    rng = np.random.default_rng(0)
    null = one_null_per_cycle(rng, 18, PULSES)
    pattern = drifting(rng, 7, -0.06, PULSES) * np.where(np.roll(null, -1), 0.6, 1)[:, None]
    return psrnull.run(stack(rng, pattern, 20, null), model="gamma", effective_samples=100)


def list_values(field):
    """Each number in a field, with the errors of each interval and the length of each list."""
    if isinstance(field, dict):
        for name, value in field.items():
            yield from list_values(value)
            for end in (field.get(f"{name}_low"), field.get(f"{name}_high")):
                if end is not None:
                    yield abs(end - value)
    elif isinstance(field, list):
        yield len(field)
        yield sum(all(value is not None for value in item.values()) for item in field)
        for item in field:
            yield from list_values(item)
    elif isinstance(field, int | float) and not isinstance(field, bool):
        yield abs(field)


@pytest.mark.parametrize("study", [sequence.STUDY, edges.STUDY, fluctuations.STUDY])
def test_every_number_in_the_sentences_is_in_the_field(result, study):
    analysis = result.origin.analysis
    section = analysis.ask_study(study, study.section)
    texts = [section.lead, *(block.text for block in section.blocks if isinstance(block, Text))]
    texts += analysis.ask_study(study, study.summary) or []
    values = list(list_values(result.numbers[study.name]))
    quoted = re.findall(r"(?<![\w.])\d+(?:\.\d+)?", " ".join(texts).replace(",", ""))
    assert len(quoted) >= 2
    for number in quoted:
        decimals = len(number.partition(".")[2])
        printed = {f"{scale * value:.{decimals}f}" for value in values for scale in (1, 100)}
        assert number in printed


def test_nulls_are_counted_as_runs_and_as_rotations(result):
    numbers, is_null = result.numbers["sequence"], result.fit.p_null > 0.5
    assert numbers["n_nulls"] == np.sum(is_null & np.diff(is_null, prepend=False))
    assert numbers["rotations_in_nulls"] == is_null.sum()
    searched = record_of(result.origin.analysis, "null_contents").weak_pulses.nulls
    assert numbers["expected_null_rotations"] == pytest.approx(searched)


def test_two_nulls_are_plainly_not_nineteen_null_rotations():
    text = describe_null_counts(NullCounts(2, 4, 9, 18.7))
    assert "2 runs of nulls, with 9 rotations in total" in text
    assert text.endswith("probability over all rotations instead gives 19 nulls.")


def test_a_mean_length_as_printed_is_never_under_one_rotation(result):
    short = Estimate(1.05, 0.06, 1.001, 1.121)
    found = replace(record_of(result.origin.analysis, "sequence"), mean_null_length=short)
    assert "nulls lasts 1.050 +0.071/−0.049 rotations" in describe_mean_lengths(found, None)
