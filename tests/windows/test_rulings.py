"""What a window file says of pulses and channels reaches the sums and the outputs of a run."""

import numpy as np
import pytest
from astropy.io import fits

import psrnull
from psrnull import InputError
from psrnull.notices import list_texts
from psrnull.options import Options
from psrnull.pipeline import prepare_stacks, prepare_windows
from psrnull.prepare.loader import Loader
from psrnull.pulses.scans import arrange_scans
from psrnull.report.archives import write_archives
from psrnull.surveys.cache import CachingLoader, Store
from psrnull.windows.file import read_windows
from tests.editor.support import NULL_FRACTION, write_band
from tests.support import draw, measured, saved

BRIEF_FIT = {"model": "gaussian", "effective_samples": 100}


@pytest.fixture
def band(tmp_path):
    return write_band(tmp_path / "a.ar")


def ruling(scan, words):
    path = scan.with_name("w.yaml")
    path.write_text(f"on: [0.27, 0.33]\noff: [0.7, 0.76]\nscans:\n  {scan.name}: {{{words}}}\n")
    return path


def in_nulls(pulses):
    """The mean of the nulls, in units of their noise."""
    return np.mean(pulses.on[np.arange(200) % 10 < 3]) / np.nanstd(pulses.off)


def test_a_zapped_channel_leaves_the_sums_the_masks_and_the_archives(band, tmp_path):
    assert in_nulls(measured(band, windows=ruling(band, "")).pulses) > 10
    result = psrnull.run(band, ruling(band, "zap_channels: 9, nchan: 16"), **BRIEF_FIT)
    assert result.null_fraction.value == pytest.approx(NULL_FRACTION, abs=0.02)
    write_archives(result.origin.analysis, result.origin.analysis.measurement, tmp_path, full=True)
    weights = fits.getdata(tmp_path / "archives" / "a.ar", "SUBINT")["DAT_WTS"]
    (masked,) = measured(band, zap=tmp_path / "masks" / "a.zap.psh", rfi=False).stacks
    for cells in (weights, masked.scan.weights):
        assert np.flatnonzero(~cells.any(axis=0)).tolist() == [3, 9]


def test_channels_are_zapped_also_without_the_search_for_interference(band):
    windows = ruling(band, "zap_channels: [3, 9]")
    assert abs(in_nulls(measured(band, windows=windows, rfi=False).pulses)) < 0.5


def test_a_kept_pulse_is_used_although_it_looks_like_interference(band):
    assert measured(band, windows=ruling(band, "")).pulses.reason[44] == "interference"
    assert np.isfinite(measured(band, windows=ruling(band, "keep: 44")).pulses.on).all()


def test_a_kept_channel_is_summed_but_cannot_drown_the_others(band):
    plain, kept = (measured(band, windows=ruling(band, w)) for w in ("", "keep_channels: 3"))
    assert plain.stacks[0].cleaning.flagged[:, 3].all()
    assert not kept.stacks[0].cleaning.flagged[:, 3].any()
    assert (
        1.005 < kept.stacks[0].data[:, 64:100].std() / plain.stacks[0].data[:, 64:100].std() < 1.1
    )


def test_a_pulse_that_lost_all_its_channels_can_be_kept_without_the_bad_ones(tmp_path):
    profiles = draw(nchan=16, snr=40, null_fraction=0).profiles.copy()
    rng, sigma = np.random.default_rng(0), profiles[:, :, 150:].std(axis=2).mean()
    profiles[:, 3] += 8 * sigma * rng.normal(size=(200, 256))
    profiles[50, 9:] += 3 * sigma * rng.normal(size=(7, 256))
    scan = saved(tmp_path / "a.ar", profiles, nchan=16)
    assert measured(scan, windows=ruling(scan, "")).stacks[0].cleaning.flagged[50].all()
    kept = measured(scan, windows=ruling(scan, "keep: 50"))
    assert np.flatnonzero(kept.stacks[0].cleaning.flagged[50]).tolist() == [3]
    assert 0.3 < kept.pulses.on[50] / np.nanmedian(kept.pulses.on) < 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("zap_channels: 16", "lists channel 16 of a.ar, which has 16"),
        ("keep_channels: 3, nchan: 64", "made for 64 channels, but a.ar has 16"),
        ("keep: 200", "keeps pulse 200 of a.ar, which has 200"),
    ],
)
def test_rulings_that_were_made_on_other_data_are_refused(band, words, cause):
    with pytest.raises(InputError, match=cause):
        measured(band, windows=ruling(band, words))


@pytest.mark.notice("unknown_scans", "band_summed")
def test_rulings_that_cannot_be_followed_draw_a_warning(tmp_path):
    scan = saved(tmp_path / "a.ar", draw().profiles, nchan=1)
    path = ruling(scan, "zap_channels: 9, nchan: 16}\n  b.ar: {zap_channels: 1, keep: 2")
    warnings = " ".join(list_texts(prepare_windows(scan, Options(windows=path))[2]))
    assert "The channels of a.ar are summed already" in warnings
    assert "zaps channels in scans that are not in the input: b.ar" in warnings
    assert "overrules zaps in scans that are not in the input: b.ar" in warnings


def test_a_surveys_cache_notices_each_ruling(band, tmp_path):
    scans, _ = arrange_scans([Loader().open(band)])

    def data(words, loader):
        given = read_windows(ruling(band, words))
        return prepare_stacks(scans, given, True, loader, [])[0][0].data

    cached = CachingLoader(store=Store(tmp_path / "cache"))
    rulings = ["", "zap_channels: 9", "keep_channels: 3"]
    first = [data(words, cached) for words in rulings]
    assert len({stack.tobytes() for stack in first}) == len(rulings)
    for words, stack in zip(rulings[1:], first[1:], strict=True):
        np.testing.assert_array_equal(stack, data(words, Loader()))
        np.testing.assert_array_equal(stack, data(words, cached))


def test_automatic_windows_keep_every_ruling_and_are_chosen_without_zapped_channels(tmp_path, cli):
    profiles = draw(nchan=8, snr=15).profiles.copy()
    profiles[:, 5, 180:190] += 30
    scan = saved(tmp_path / "a.ar", profiles, nchan=8)
    path = ruling(scan, "keep: 4, zap_channels: 5, keep_channels: 2, nchan: 8")
    before = read_windows(path).scans
    status, said = cli("windows", scan, "-o", path, "--auto", "--no-rfi")
    assert (status, read_windows(path).scans) == (0, before)
    assert np.mean(read_windows(path).on_pulse) == pytest.approx(0.3, abs=0.02)
    assert f"Next: psrnull run {scan} --windows {path} --no-rfi -o results" in said
