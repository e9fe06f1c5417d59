"""The sentences and figures of the fluctuations and of the nulling period."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest

import psrnull
from psrnull.studies.fluctuations import describe_modulation_index, describe_subpulse_modulation
from psrnull.studies.fluctuations.figure import draw_fluctuations
from psrnull.studies.sequence.figures import draw_null_spectrum, draw_period_track
from psrnull.studies.sequence.sentences import describe_nulling_period, describe_period_changes
from tests.benchmarks.fluctuations import STEADY, N, plain, spectrum_of
from tests.benchmarks.sequence_recovery import jittered_nulls
from tests.benchmarks.stack_draws import NBIN, drifting, stack, swing
from tests.support import record_of


@pytest.fixture(scope="module")
def drift():
    rng = np.random.default_rng(0)
    return plain(rng, drifting(rng, 11, -0.06, N, 0.1))


@pytest.fixture(scope="module")
def both():
    rng = np.random.default_rng(1)
    return spectrum_of(rng, jittered_nulls(rng, 25), 3 * swing(rng, 2.8, N, 0.8))


def test_a_drift_is_given_with_its_sense(drift):
    text = describe_subpulse_modulation(drift)
    assert "P3 = 1" in text
    assert "earlier phases, with P2 = −0.0" in text
    assert "at the profile's peak" in describe_modulation_index(drift)


def test_the_nulling_period_is_told_from_the_bursts_cycle(both):
    first, second = describe_nulling_period(both).split(" A peak at ")
    assert "mean period of 2" in first
    assert second.endswith("comes from the bursts' brightness.")


def test_a_p_value_near_the_cut_is_a_hint(drift, both):
    texts = [
        describe_subpulse_modulation(replace(drift, p3=None, others=(), p_value=0.012)),
        describe_subpulse_modulation(replace(drift, p2=None, drift_p_value=0.012)),
        describe_nulling_period(replace(both, period=None, others=(), p_value=0.012)),
        describe_period_changes(replace(both, track=replace(both.track, p_value=0.012))),
    ]
    assert all("hint" in text for text in texts)


def test_a_search_without_power_does_not_say_that_there_is_no_cycle():
    rng = np.random.default_rng(3)
    few, many = (plain(rng, rng.lognormal(0, 1, pulses)) for pulses in (100, N))
    assert "too short or too noisy" in describe_subpulse_modulation(few)
    assert "No periodic modulation of the pulses is detected" in describe_subpulse_modulation(many)
    few, many = (spectrum_of(rng, rng.random(pulses) < 0.3, 5) for pulses in (60, N))
    assert "too short or too noisy" in describe_nulling_period(few)
    assert "No nulling period is detected" in describe_nulling_period(many)


@pytest.mark.parametrize(
    ("share", "words"),
    [
        (0.03, "too few nulls"),
        (0.97, "too few bursts"),
        (0.2, "At periods under about 8 rotations"),
        (None, "At periods under about 8 rotations"),  # as in an earlier release's result
    ],
)
def test_no_period_is_ruled_out_that_the_nulls_are_too_few_to_have(share, words):
    rng = np.random.default_rng(3)
    null = rng.random(N) < 0.3
    spectrum = spectrum_of(rng, null, 5)
    assert spectrum.null_share == pytest.approx(null.mean(), abs=0.02)
    quiet = replace(spectrum, p_value=1.0, broad_p_value=1.0, excess=None, longest_period=8.0)
    assert words in describe_nulling_period(replace(quiet, null_share=share))


@pytest.mark.usefixtures("without_parts")
def test_an_array_that_holds_part_of_a_turn_has_its_p2_in_bins():
    rng = np.random.default_rng(4)
    rows = stack(rng, drifting(rng, 11, -0.06, 400), 10)[:, 16:112]
    result = psrnull.run(rows, model="gaussian", effective_samples=100)
    found = record_of(result.origin.analysis, "fluctuations")
    assert found.p2_bins == pytest.approx(-0.06 * NBIN, rel=0.05)
    assert result.numbers["fluctuations"]["p3"] == pytest.approx(11, rel=0.02)
    assert result.numbers["fluctuations"]["p2"] is None
    assert re.search(r"P2 = −7\.\d+ ± \S+ bins", describe_subpulse_modulation(found))
    labels = " ".join(axes.get_xlabel() for axes in draw_fluctuations(found, "").axes)
    assert "cycles per bin" in labels
    assert "turn" not in labels


def test_figures_are_drawn_with_and_without_a_peak(drift, both):
    rng = np.random.default_rng(2)
    aperiodic = spectrum_of(rng, rng.random(N) < 0.3, 5)
    assert aperiodic.track is None
    assert describe_period_changes(aperiodic) == ""
    for figure in (
        draw_fluctuations(drift, "drift"),
        draw_fluctuations(plain(rng, STEADY, 0.3), "faint"),
        draw_null_spectrum(both, "both"),
        draw_null_spectrum(aperiodic, "aperiodic"),
        draw_period_track(both, "both"),
    ):
        figure.savefig(image := io.BytesIO(), dpi=30)
        assert image.tell() > 1000
