from dataclasses import replace

import numpy as np
import pytest

from psrnull.errors import InputError
from psrnull.folding import dspsr as engine
from tests.folding import synthetic
from tests.folding.synthetic import Sky, digitise, write_search, write_sigproc

SKY = Sky()
VOLTAGE_SKY = Sky(dm=0, nchan=4, bandwidth_mhz=0.2, sample_s=2e-5, nsamples=2**16)


def assert_engines_agree(fold, *paths, **options):
    ours, theirs = (fold(*paths, engine=name, **options) for name in ("builtin", "dspsr"))
    assert theirs.folded.engine == "dspsr"
    epochs_s = ours.archive.timing.epoch_s
    np.testing.assert_allclose(theirs.archive.timing.epoch_s, epochs_s, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(theirs.archive.weights, ours.archive.weights)
    # A sample that lies on the edge between two bins may fall either way.
    assert np.mean(np.abs(theirs.cube - ours.cube) > 0.01) < 0.002
    return theirs


def test_engines_agree_on_a_split_scan_with_zaps_and_odd_names(tmp_path, fold, dspsr, monkeypatch):
    monkeypatch.setattr(engine, "_MAX_ROTATIONS_PER_FILE", 7)
    values = np.stack([digitise(SKY.power(seed)) for seed in range(4)], axis=1)
    weights = np.arange(SKY.nchan) != 5
    paths = [
        write_search(tmp_path / "-J0+1 [a]*.fits", SKY, values[:4096], DAT_WTS=weights),
        write_search(tmp_path / "$(b);.fits", SKY, values[4096:], DAT_WTS=weights, first_row=16),
    ]
    assert_engines_agree(fold, *paths, subbands=8).assert_recovers(SKY)
    assert len(list(tmp_path.iterdir())) == 4


def test_engines_agree_where_each_sample_of_a_rotation_gets_a_bin(tmp_path, fold, dspsr):
    sky = replace(SKY, sample_s=SKY.period_s / 34.3, nsamples=2048)
    path = write_search(tmp_path / "scan", sky, digitise(sky.power()))
    assert assert_engines_agree(fold, path).cube.shape[-1] == 34


def test_engines_agree_on_four_bits_with_scales(tmp_path, fold, dspsr):
    options = {"primary": {"BACKEND": "Medusa"}, "header": {"ZERO_OFF": 7.5}, "DAT_SCL": 2.0}
    values = digitise(SKY.power(), 4)
    assert_engines_agree(fold, write_search(tmp_path / "scan", SKY, values, nbits=4, **options))


def test_engines_agree_on_packed_sigproc_with_a_tempo2_predictor(tmp_path, fold, dspsr):
    (tmp_path / "t2pred.dat").write_text(synthetic.tempo2_text(SKY))
    path = write_sigproc(tmp_path / "scan.fil", SKY, digitise(SKY.power(), 4), nbits=4)
    assert_engines_agree(fold, path, polyco=tmp_path / "t2pred.dat").assert_recovers(SKY)


@pytest.mark.parametrize("nfiles", [1, 2])
def test_guppi_baseband_goes_to_dspsr(tmp_path, fold, dspsr, nfiles):
    parts = np.split(synthetic.voltages(VOLTAGE_SKY), nfiles)
    paths = [
        synthetic.write_guppi_raw(tmp_path / f"{index}.raw", VOLTAGE_SKY, part, 8 * index)
        for index, part in enumerate(parts)
    ]
    result = fold(*paths[::-1], dm=1.0, nbin=64)
    assert (result.folded.engine, result.archive.nchan) == ("dspsr", 64)
    assert result.folded.n_pulses >= 4
    result.assert_recovers(VOLTAGE_SKY)


@pytest.mark.notice("baseband_lost")
def test_lost_baseband_blocks_draw_a_warning(tmp_path, fold, dspsr):
    first, last = np.split(synthetic.voltages(VOLTAGE_SKY), 2)
    parts = [
        synthetic.write_guppi_raw(tmp_path / "part", VOLTAGE_SKY, values, block).read_bytes()
        for values, block in ((first, 0), (last, 9))
    ]
    (tmp_path / "scan.raw").write_bytes(b"".join(parts))
    assert "were lost" in fold(tmp_path / "scan.raw", dm=1.0, nbin=64).warnings


def test_dada_goes_to_dspsr(tmp_path, fold, dspsr):
    sky = replace(VOLTAGE_SKY, nchan=1, bandwidth_mhz=0.05)
    path = tmp_path / "scan.dada"
    path.write_bytes(synthetic.dada_header(sky) + synthetic.voltages(sky).tobytes())
    fold(path, dm=1.0, nbin=64).assert_recovers(sky)


def test_the_real_baseband_sample_folds(shared, fold, dspsr):
    result = fold(shared / "real/search/sample_puppi.raw", period=1.0, dm=0.0)
    assert result.archive.observation.source == "J1810+1744"
    assert result.folded.n_pulses >= 14


def test_what_dspsr_would_fold_wrongly_is_refused(tmp_path, fold, dspsr):
    first = write_search(tmp_path / "first", SKY)
    third = write_search(tmp_path / "third", SKY, first_row=64)
    with pytest.raises(InputError, match="shift every later pulse"):
        fold(first, third, engine="dspsr")
    with pytest.raises(InputError, match="scan's start time"):
        fold(third, engine="dspsr")
    zapped = write_search(tmp_path / "zapped", SKY, DAT_WTS=np.arange(32)[:, None] != 9)
    with pytest.raises(InputError, match="cannot leave out that time"):
        fold(zapped, engine="dspsr")


def test_dspsrs_failure_is_passed_on(tmp_path, fold, dspsr):
    with pytest.raises(InputError, match=r"dspsr did not fold|no whole rotation"):
        fold(write_search(tmp_path / "scan", SKY), period=20.0, engine="dspsr")
    assert len(list(tmp_path.iterdir())) == 1


def test_baseband_without_dspsr_says_how_to_get_it(tmp_path, fold, monkeypatch):
    sky = replace(VOLTAGE_SKY, nsamples=4096)
    path = synthetic.write_guppi_raw(tmp_path / "scan.raw", sky, synthetic.voltages(sky))
    with pytest.raises(InputError, match="only DSPSR can fold"):
        fold(path, engine="builtin")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="Install DSPSR"):
        fold(path)
