"""What saves time on large data gives the answer that the plain way does."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import psrnull
from psrnull.pulses.kernels import add_shifted
from psrnull.simulation import Pulsar, simulate
from psrnull.studies.parts import drawn_pulses


@pytest.mark.parametrize("nbin", [33, 4096])
def test_spectra_are_shifted_and_added_to_their_bands(nbin):
    rng = np.random.default_rng(0)
    spectra = np.fft.rfft(rng.normal(size=(2, 5, nbin)))
    turns, shares = rng.uniform(-9, 9, (2, 5)), rng.uniform(-1, 1, (2, 3, 5)).clip(0)
    total = np.ones((2, 3, nbin // 2 + 1), complex)
    add_shifted(spectra, turns, shares, nbin, total)

    harmonics = np.arange(nbin // 2 + 1)
    harmonics[2 * harmonics == nbin] = 0
    shifted = spectra * np.exp(2j * np.pi * turns[..., None] * harmonics)
    assert_allclose(total, 1 + shares @ shifted, atol=1e-7)


def test_only_a_long_run_loses_pulses_to_the_draw_and_no_short_scan_does():
    scan = np.repeat([0, 1, 2], [150_000, 50_000, 300])
    used = np.arange(scan.size) % 10 > 0
    assert drawn_pulses(used[:22_000], scan[:22_000]).all()
    assert_allclose(np.bincount(scan, used & drawn_pulses(used, scan)), [15_000, 5000, 270], 0.01)


def test_subbands_of_drawn_pulses_have_the_true_fraction_though_nulls_are_long(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("psrnull.studies.parts._MOST_PULSES", 600)
    pulsar = replace(Pulsar(), pulses=3000, nbin=64, nchan=2, snr=12, null_length=150)
    ((path, nulls),) = simulate(tmp_path, pulsar, 1, seed=0).items()
    parts = psrnull.run(path, model="gaussian").origin.analysis.parts
    assert [band.n_pulses for band in parts.by_band] == [600, 600]
    for fraction in parts.fractions:
        assert fraction.value == pytest.approx(np.mean(nulls), abs=2.5 * fraction.sigma)
    assert parts.bands_together.p_value > 0.05
