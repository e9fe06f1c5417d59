import numpy as np
import pytest

from psrnull.errors import InputError
from psrnull.formats import psrfits_search
from tests.folding.synthetic import START_S, Sky, write_search

SKY = Sky(nsamples=1024)
ROW_S = 0.256


@pytest.fixture
def read(tmp_path):
    return lambda **options: psrfits_search.read_psrfits_search(
        write_search(tmp_path / "a", SKY, **options)
    )


@pytest.mark.parametrize(
    ("offsets", "earlier", "first", "starts"),
    [
        ([0.5, 1.5, 2.5, 3.5], 0, 0, [0, 1, 2, 3]),
        ([8.5, 9.5, 12.5, 13.5], 8, 8, [0, 1, 4, 5]),
        ([10.5, 11.5, 12.5, 13.5], 8, 10, [0, 1, 2, 3]),
        ([0.5, 1.5, 2.5, 3.5], 8, 8, [0, 1, 2, 3]),
        ([8, 9, 10, 11], 8, 8, [0, 1, 2, 3]),
        ([0, 0, 0, 0], 8, 8, [0, 1, 2, 3]),
        ([8.500001, 9.505, 10.495, 11.5], 8, 8, [0, 1, 2, 3]),
    ],
    ids=["plain", "dropped", "dropped before", "restarted", "row starts", "unset", "rounded"],
)
def test_rows_are_placed_in_time(read, offsets, earlier, first, starts):
    file = read(OFFS_SUB=ROW_S * np.array(offsets)[:, None], header={"NSUBOFFS": earlier})
    assert file.start_s - START_S == pytest.approx(first * ROW_S, abs=1e-9)
    assert list(file.row_starts / 256) == starts


def test_the_padding_of_the_last_row_is_not_data(read):
    assert read(header={"NSTOT": 1000}).nsamples == 1000


def test_the_band_comes_from_the_header_when_no_frequency_is_listed(read):
    np.testing.assert_allclose(read(DAT_FREQ=0).frequencies_mhz, SKY.frequencies_mhz)


def test_a_wrong_nominal_centre_gives_way_to_the_listed_frequencies(read):
    assert read(primary={"OBSFREQ": 0.0}).observation.centre_mhz == SKY.centre_mhz


def test_a_channel_without_a_valid_scale_has_no_weight(read):
    calibration = read(DAT_SCL=np.where(np.arange(32) == 4, np.nan, 2)).read_calibration(0)
    assert list(np.flatnonzero(calibration.weights == 0)) == [4]
    assert np.isfinite(calibration.scale).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"primary": {"OBS_MODE": "PSR"}}, "not search-mode"),
        ({"header": {"NCHAN": 10**12}}, "1000000000000 channels"),
        ({"header": {"NSBLK": 10**12}}, "spectra in each row"),
        ({"header": {"TBIN": "*"}}, "no sampling time"),
        ({"OFFS_SUB": [[0.1], [0.9], [0.4], [1.2]]}, "run backwards"),
        ({"OFFS_SUB": [[0.1], [0.9], [1.4], [1e9]]}, "impossible start, length"),
    ],
)
def test_impossible_headers_are_refused_with_the_cause(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(**options)
