"""Ordinary variability is not nulling: a small version of the benchmark `real_variability`."""

import numpy as np
import pytest

import psrnull
from tests.benchmarks.pulsar_draws import REAL, kinds
from tests.benchmarks.real_variability import SIGNAL_TO_NOISE, trial

pytestmark = pytest.mark.usefixtures("without_parts")

# Every shape and every memory at least once, and the kinds that have neither.
KINDS = (
    *("lognormal, AR", "gamma, MA", "Weibull, periodic", "power law, MA", "bounded, AR"),
    *(kind for kind in kinds() if "," not in kind),
)
PULSES = 1000


def test_pulsars_that_never_null_are_not_said_to():
    trials = [
        trial(kind, SIGNAL_TO_NOISE[(i + shift) % 4], 0.0, 0, pulses=PULSES)
        for i, kind in enumerate(KINDS)
        for shift in (0, 2)
    ]
    assert sum(t.detected for t in trials) <= 1


@pytest.mark.parametrize(("snr", "tolerance"), [(2.5, 0.05), (5.0, 0.03)])
def test_nulls_that_are_put_in_come_back_within_their_errors(snr, tolerance):
    fractions = np.linspace(0.1, 0.7, len(KINDS))
    trials = [
        trial(kind, snr, nf, 1, pulses=PULSES) for kind, nf in zip(KINDS, fractions, strict=True)
    ]
    assert abs(np.mean([t.error for t in trials])) < tolerance / 2
    assert np.mean([t.held for t in trials]) >= 0.5
    assert not any(t.missed for t in trials)
    assert np.mean([t.sigma for t in trials]) < 1.3 * tolerance


@pytest.mark.parametrize("pulsar", REAL)
def test_real_energies_in_noise_give_the_nulls_that_were_put_in(shared, pulsar):
    assert not trial(pulsar, 2.5, 0.0, 0, shared).detected
    nulling = trial(pulsar, 5.0, 0.3, 1, shared)
    assert nulling.detected
    assert not nulling.missed


@pytest.mark.parametrize("name", ["170717", "240617"])
def test_dim_stretches_of_a_real_steady_pulsar_are_not_nulls(shared, name):
    path = shared / "real" / "census" / "B0950+08" / f"{name}.npy"
    assert not psrnull.run(path, effective_samples=200).null_fraction.detected


@pytest.mark.parametrize("name", ["B1112+50/160218", "B1133+16/011015", "B1133+16/220318"])
def test_real_nullers_are_detected(shared, name):
    path = shared / "real" / "census" / f"{name}.npy"
    assert psrnull.run(path, effective_samples=200).null_fraction.detected
