"""What `simulate` writes is what its flags say."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from psrnull.errors import InputError
from psrnull.simulation import Pulsar
from tests.support import draw, measured

SERIES = {"pulses": 40_000, "nbin": 16, "null_fraction": 0}


def correlation(values, lag):
    return np.corrcoef(values[lag:], values[:-lag])[0, 1]


def test_energies_have_their_scatter_and_memory_and_keep_their_mean():
    energy = draw(energy_scatter=0.8, memory=4, **SERIES).energy
    assert (energy.mean(), np.log(energy).std()) == pytest.approx((1, 0.8), abs=0.04)
    assert correlation(np.log(energy), 4) == pytest.approx(np.exp(-1), abs=0.03)


def test_scintillation_is_exponential_and_has_its_time_scale():
    gain = draw(scintillation=10, **SERIES).gain
    assert (gain.mean(), gain.std()) == pytest.approx((1, 1), abs=0.08)
    assert np.mean(gain < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.015)
    assert correlation(gain, 10) == pytest.approx(np.exp(-1), abs=0.06)


def test_modes_have_their_lengths():
    mode = draw(modes=3, **SERIES).mode
    runs = mode[np.flatnonzero(np.diff(mode))]
    assert np.bincount(mode) / np.bincount(runs) == pytest.approx([60, 30, 20], rel=0.15)


def test_modes_and_scintillation_leave_a_seeds_nulls_and_energies():
    plain, rich = draw(), draw(modes=2, scintillation=30, polarised=True)
    np.testing.assert_array_equal(plain.energy, rich.energy)
    np.testing.assert_array_equal(plain.profiles, draw(polarised=True).profiles[:, 0])


def test_an_archive_with_everything_matches_its_truth_and_is_read(cli, tmp_path):
    flags = "--period 0.25 --memory 3 --scintillation 50 --modes 2 --polarised --snr 100"
    assert cli("simulate", "-o", tmp_path, "--scans", 1, "--pulses", 300, *flags.split())[0] == 0
    path = tmp_path / "J1234+5678_60000.ar"
    truth = Table.read(path.with_suffix(".truth.csv"))
    rows, header = fits.getdata(path, "SUBINT", header=True)
    assert (header["POL_TYPE"], header["NPOL"], rows["PERIOD"][0]) == ("IQUV", 4, 0.25)

    scale, offset = (rows[name].reshape(300, 4, 8, 1) for name in ("DAT_SCL", "DAT_OFFS"))
    stokes = (rows["DATA"] * scale + offset).mean(axis=2)
    stokes -= stokes[..., np.r_[50:62, 92:104]].mean(axis=2, keepdims=True)
    i, q, u, v = stokes.mean(axis=0)[:, 72:83]
    across = ((np.arange(72, 83) + 0.5) / 256 - 0.3) / 0.08
    np.testing.assert_allclose(np.hypot(q, u) / i, 0.6, atol=0.02)
    np.testing.assert_allclose(v / i, 0.2, atol=0.02)
    np.testing.assert_allclose(np.arctan2(u, q) / 2, np.arctan(across / 0.2), atol=0.02)

    flux = truth["energy"] * truth["gain"]
    trailing = stokes[:, 0, 77:87].sum(axis=1) > stokes[:, 0, 67:77].sum(axis=1)
    assert set(truth["mode"][flux > 0.3]) == {"A", "B"}
    np.testing.assert_array_equal(trailing[flux > 0.3], truth["mode"][flux > 0.3] == "B")

    pulses = measured(path).pulses
    kept = np.isfinite(pulses.on)
    assert kept.mean() > 0.98
    assert np.corrcoef(pulses.on[kept], flux[kept])[0, 1] > 0.999
    np.testing.assert_allclose(pulses.mjd, truth["mjd"], rtol=0, atol=0.01 / 86400)


@pytest.mark.parametrize(
    "traits", [{"period_s": np.nan}, {"period_s": 1e4, "pulses": 300}, {"memory": np.nan}]
)
def test_impossible_pulsars_are_refused(traits):
    with pytest.raises(InputError):
        Pulsar(**traits)
