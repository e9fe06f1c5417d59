"""However a scan's samples are stored and named, it folds into the same pulses."""

import numpy as np
import pytest
from astropy.io import fits

from psrnull import InputError, folding
from tests.folding.synthetic import (
    START_S,
    Sky,
    digitise,
    search_hdus,
    write_presto,
    write_search,
    write_sigproc,
)
from tests.support import measured

SKY = Sky(nsamples=4096)
POWER = SKY.power()


def integers(nbits, signed):
    """Noise about the middle of the range, where a wrong sign cuts it in two."""
    half = 2 ** (nbits - 1)
    values = np.clip(np.floor(POWER * max(half / 12, 1)), -half, half - 1) + (0 if signed else half)
    return values.astype(f"<{'i' if signed else 'u'}{max(nbits // 8, 1)}")


@pytest.mark.parametrize("nbits", [4, 8, 16])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("flag", [{}, {"signed": 1}, {"signed": -1}], ids=str)
def test_sigproc_samples_of_either_sign(tmp_path, fold, nbits, signed, flag):
    result = fold(write_sigproc(tmp_path / "a", SKY, integers(nbits, signed), nbits=nbits, **flag))
    result.assert_recovers(SKY)
    assert ("was read as signed" in result.warnings) == (signed and not flag)


@pytest.mark.parametrize("signed", [False, True])
def test_two_bits_under_a_flag_of_two_meanings(tmp_path, fold, signed):
    path = write_sigproc(tmp_path / "a", SKY, integers(2, signed), nbits=2, signed=1)
    fold(path).assert_recovers(SKY)


@pytest.mark.parametrize("nbits", [4, 8, 16])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.notice("sign_guessed", case="0-True-16")
def test_psrfits_samples_of_either_sign(tmp_path, fold, nbits, signed, flag):
    values = integers(nbits, signed).view("<i2" if nbits == 16 else "u1")
    cards = {"header": {"SIGNINT": flag}, "primary": {"BACKEND": "OTHER"}}
    result = fold(write_search(tmp_path / "a", SKY, values, nbits=nbits, **cards))
    result.assert_recovers(SKY)
    assert ("Its header does not say so" in result.warnings) == (flag != signed)


@pytest.mark.parametrize("order", "<>")
def test_sixteen_bits_in_a_column_of_bytes(tmp_path, fold, order):
    hdus = search_hdus(SKY, digitise(POWER), header={"NBITS": 16})
    stored = (3000 + 200 * POWER).astype(f"{order}u2").view("u1").reshape(16, -1)
    columns = [*hdus[1].columns[:-1], fits.Column("DATA", f"{stored.shape[1]}B", array=stored)]
    hdus[1] = fits.BinTableHDU.from_columns(columns, hdus[1].header)
    hdus.writeto(tmp_path / "a")
    fold(tmp_path / "a").assert_recovers(SKY)


def products(first, second):
    return digitise(np.stack([first, second, 0 * POWER, 0 * POWER], axis=1))


@pytest.mark.parametrize("engine", ["builtin", "dspsr"])
@pytest.mark.notice("polarisation_guessed", case="builtin")
def test_unnamed_polarisations_are_guessed_aloud_or_stated(tmp_path, fold, engine, request):
    if engine == "dspsr":
        request.getfixturevalue("dspsr")
    feeds = products(POWER - SKY.pulses(), POWER)
    cards = {"header": {"POL_TYPE": "*"}, "primary": {"BACKEND": "OTHER"}}
    stokes = products(POWER, -SKY.pulses())
    for path, guess, state in (
        (write_search(tmp_path / "a.sf", SKY, feeds, **cards), "IQUV", "AABBCRCI"),
        (write_sigproc(tmp_path / "a.fil", SKY, stokes, nifs=4), "AABBCRCI", "IQUV"),
    ):
        assert (
            f"assumed {guess} to form the total intensity. "
            f"If that is wrong, give --polarisation {state}"
        ) in fold(path).warnings
        stated = fold(path, polarisation=state.lower(), engine=engine)
        stated.assert_recovers(SKY)
        assert "polarisation" not in stated.warnings


def test_channels_that_may_be_aligned_already_draw_the_advice_of_dm_0(tmp_path, fold):
    path = write_sigproc(tmp_path / "a", Sky(dm=0), refdm=30.0)
    with pytest.raises(InputError, match="give --dm 0"):
        fold(path, dm=None)
    with pytest.raises(InputError, match=r"(?s)are aligned already.*give --dm 0"):
        fold(path)
    aligned = fold(path, dm=0)
    aligned.assert_recovers(SKY)
    assert not aligned.warnings


def test_a_dm_that_the_header_only_notes_is_applied_despite_undispersed_bursts(tmp_path, fold):
    power = Sky().power()
    power[np.random.default_rng(0).integers(len(power), size=12)] += 15
    result = fold(write_sigproc(tmp_path / "a", Sky(), digitise(power), refdm=30.0))
    assert (result.archive.observation.dm, result.warnings) == (30, "")


def test_the_reference_filterbank_is_not_dedispersed_twice(shared):
    with pytest.raises(InputError, match="give --dm 0"):
        measured(shared / "troubles/search/dedispersed.fil", period=0.5, dm=30)


@pytest.mark.notice("may_be_dedispersed")
def test_a_refusal_for_want_of_a_pulsar_passes_on_the_advice(tmp_path):
    path = write_sigproc(tmp_path / "a", Sky(height=0), refdm=30.0)
    with pytest.raises(InputError, match=r"(?s)no pulsar detected.*give --dm 0"):
        measured(path, period=SKY.period_s, dm=30)


@pytest.mark.parametrize("own_start", [False, True], ids=["the scan's start", "older digifits"])
@pytest.mark.notice("files_missing", case="older digifits")
def test_split_files_whose_rows_are_timed_from_zero(tmp_path, fold, own_start):
    paths = []
    for index, part in enumerate(np.split(digitise(POWER), 4)):
        cards = {
            "header": {"NSUBOFFS": 4 * index},
            "primary": {"STT_OFFS": 1.024 * index * own_start},
        }
        paths.append(write_search(tmp_path / f"{index}.sf", SKY, part, **cards))
    whole = fold(write_search(tmp_path / "whole", SKY, digitise(POWER)))
    split = fold(*paths)
    np.testing.assert_allclose(split.cube, whole.cube)
    assert not split.warnings
    assert folding.group_scans(paths[1::2]) == [paths[1::2]]
    later = fold(*paths[2:])
    assert later.archive.timing.epoch_s[0] - START_S == pytest.approx(2.048, abs=0.6)
    assert "wrong for some files from digifits" in fold(paths[2]).warnings


SERIES = Sky(nchan=1, dm=0, height=20, nsamples=8192)


def test_the_padding_of_a_presto_series_is_missing_and_not_null(tmp_path, fold):
    result = fold(write_presto(tmp_path / "a.dat", SERIES, [(0, 2999), (4000, 6999)]), dm=None)
    result.assert_recovers(SERIES)
    turns = SERIES.turns(result.archive)
    assert (turns[~result.live].tolist(), turns[-1]) == ([11, 12, 13, 14, 15], 26)
    observation = result.archive.observation
    assert (observation.source, observation.dm, observation.centre_mhz) == ("B0000+67", 30, 449)
    assert result.archive.timing.compute_seconds_since(56400)[0] == pytest.approx(START_S, abs=1e-6)


@pytest.mark.parametrize("names", [["a.dat"], ["a.inf"], ["a.dat", "a.inf"], ["."]], ids=str)
def test_a_presto_series_is_named_by_either_file(tmp_path, names):
    write_presto(tmp_path / "a.dat", SERIES)
    pulses = measured([tmp_path / name for name in names], period=SERIES.period_s).pulses
    assert (pulses.on.size, pulses.notices) == (32, ())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("=  8192", "=  9000", "truncated"),
        ("=  8192", "=  8000", "more than the 8000 samples"),
        ("=  0.001", "=  fast", "gives `fast` for `Width"),
        ("Epoch of", "Time of", "lacks `Epoch"),
        ("=  8191 , 8191", "=  7000 , 7000", "do not span"),
    ],
)
def test_an_inf_that_does_not_fit_is_refused(tmp_path, fold, old, new, cause):
    inf = write_presto(tmp_path / "a.dat", SERIES, [(0, 6999)]).with_suffix(".inf")
    inf.write_text(inf.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        fold(tmp_path / "a.dat")


@pytest.mark.parametrize("keys", [{"nbits": 7}, {"tsamp": 0.0}, {"foff": 0.0}], ids=str)
def test_a_whole_file_is_not_to_be_copied_again(tmp_path, fold, keys):
    with pytest.raises(InputError) as refused:
        fold(write_sigproc(tmp_path / "a", SKY, np.zeros(4096, "u1"), **keys))
    assert "copy" not in refused.value.cure.lower()
