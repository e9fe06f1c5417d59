"""`psrnull.run` on search-mode data."""

import numpy as np
import pytest

import psrnull
from tests.folding.synthetic import Sky, digitise, write_search

SKY = Sky(nchan=128, height=1.0, nsamples=16384)
FOLD = {"period": SKY.period_s, "dm": SKY.dm, "model": "gaussian"}


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    power = SKY.power()
    power[:, 100] *= 5
    path = tmp_path_factory.mktemp("raw") / "scan.fits"
    write_search(path, SKY, digitise(power))
    return path


def test_a_zap_files_channels_are_those_of_the_raw_data(raw, tmp_path):
    (kill := tmp_path / "kill").write_text("5 100")
    result = psrnull.run(raw, zap=kill, **FOLD)
    weights = result.origin.analysis.measurement.stacks[0].scan.weights
    assert np.flatnonzero(~weights.any(axis=0)).tolist() == [5, 100]
    assert result.null_fraction.value == pytest.approx(1 / 3, abs=0.03)


@pytest.mark.parametrize("rfi", [True, False])
def test_the_fold_leaves_out_noisy_channels_unless_told_not_to(raw, rfi):
    warnings = psrnull.run(raw, rfi=rfi, **FOLD).warnings
    assert any("noisier than their neighbours: 100" in warning for warning in warnings) == rfi


def test_the_fold_command_writes_an_archive_and_refuses_a_folded_one(raw, cli, tmp_path):
    flags = "--period", SKY.period_s, "--dm", SKY.dm
    assert cli("fold", raw, "-o", tmp_path / "a.ar", *flags)[0] == 0
    assert len(psrnull.load(tmp_path / "a.ar").data) > 55
    assert "search mode, 8 bits" in cli("info", raw)[1]
    status, text = cli("fold", tmp_path / "a.ar", "-o", tmp_path / "b.ar", *flags)
    assert (status, "holds no raw data" in text) == (2, True)
