import numpy as np
import pytest

from psrnull.sequence.spectrum import Periodogram, find_period
from tests.benchmarks.intensity_draws import markov_nulls
from tests.benchmarks.sequence_recovery import jittered_nulls, periodic_nulls

PULSES = 1500


def spectrum_of(null, rng, scan_length=PULSES):
    """Against the Markov chain of the same mean lengths, with a tenth of the pulses zapped."""
    starts = np.count_nonzero(np.diff(null)) / 2
    lengths = null.sum() / starts, (~null).sum() / starts
    kept = np.flatnonzero(rng.random(PULSES) > 0.1)
    others = (markov_nulls(rng, *lengths, PULSES)[kept] * 1.0 for _ in range(150))
    return find_period(Periodogram(*np.divmod(kept, scan_length)), null[kept] * 1.0, others)


@pytest.mark.parametrize("scan_length", [PULSES, 150])
@pytest.mark.parametrize("nulls", [periodic_nulls, jittered_nulls])
def test_an_injected_period_is_found(nulls, scan_length):
    rng = np.random.default_rng(0)
    spectrum = spectrum_of(nulls(rng, 31.0, PULSES), rng, scan_length)
    assert spectrum.period == pytest.approx(31, rel=0.06)
    assert np.any(spectrum.power > spectrum.threshold)


def test_a_square_wave_gives_its_period_and_not_a_harmonic():
    spectrum = spectrum_of(np.arange(PULSES) % 60 < 20, np.random.default_rng(1))
    assert spectrum.period == pytest.approx(60, rel=0.03)


def test_the_red_spectrum_of_clustered_nulls_is_not_called_periodic():
    rng = np.random.default_rng(2)
    spectra = [spectrum_of(markov_nulls(rng, 20, 30, PULSES), rng) for _ in range(40)]
    assert sum(spectrum.period is not None for spectrum in spectra) <= 2
