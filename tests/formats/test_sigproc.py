import struct

import numpy as np
import pytest

from psrnull.errors import InputError
from psrnull.formats import sigproc
from psrnull.notices import list_texts
from tests.folding.synthetic import DAY, START_S, Sky, digitise, write_sigproc

SKY = Sky(nsamples=512)


def test_the_header_describes_the_observation(tmp_path):
    file = sigproc.read_sigproc(
        write_sigproc(tmp_path / "a", SKY, src_raj=83705.6, src_dej=-1014.5)
    )
    observation = file.observation
    assert (file.day, file.start_s, file.nsamples) == (DAY, START_S, 512)
    assert (observation.ra, observation.dec) == ("08:37:05.600", "-00:10:14.500")
    assert (observation.centre_mhz, observation.bandwidth_mhz) == (400, -100)
    assert observation.telescope == "GBT"
    np.testing.assert_allclose(file.frequencies_mhz, SKY.frequencies_mhz)


def test_a_time_series_has_one_channel_whatever_its_header_kept(tmp_path):
    values = np.zeros(100, "<f4")
    file = sigproc.read_sigproc(write_sigproc(tmp_path / "a", SKY, values, nbits=32, data_type=2))
    assert (file.packing.nchan, file.nsamples) == (1, 100)


@pytest.mark.parametrize("flag", [-1, 0, 1])
def test_the_data_decide_what_the_sign_flag_means(tmp_path, flag):
    signed = np.rint(10 * SKY.power()).astype(np.int8)
    for values in (signed, digitise(SKY.power()) + np.uint8(26)):
        file = sigproc.read_sigproc(write_sigproc(tmp_path / "a", SKY, values, signed=flag))
        assert file.packing.dtype == values.dtype


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"nchans": 2**31 - 1}, "2147483647 channels"),
        ({"nbits": 7}, "7 bits"),
        ({"nchans": 3, "nbits": 2}, "whole bytes"),
        ({"tsamp": 0.0}, "sampling time"),
        ({"foff": 0.0}, "a band from"),
        ({"data_type": 3}, "data type 3"),
        ({"no key!": 1}, "no key follows"),
    ],
)
def test_impossible_headers_are_refused_with_the_cause(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        sigproc.read_sigproc(write_sigproc(tmp_path / "a", SKY, **keys))


def test_a_text_of_absurd_length_is_not_read(tmp_path):
    (tmp_path / "a").write_bytes(sigproc.MAGIC + struct.pack("<i", 2**31 - 1))
    with pytest.raises(InputError, match="2147483647 bytes"):
        sigproc.read_sigproc(tmp_path / "a")


@pytest.mark.parametrize("value", [0, 7, 1.5, "", "nchans_note", "a b"])
@pytest.mark.notice("unknown_header_keys", case="0")
def test_keys_of_an_observatorys_own_are_passed_over(tmp_path, value):
    path = write_sigproc(tmp_path / "a", SKY, colour=value, shade=value, refdm=12.5, hue=value)
    file = sigproc.read_sigproc(path)
    assert (file.nsamples, file.observation.dm) == (512, 12.5)
    assert list_texts(file.notices)[0].endswith("ignored: colour, shade, hue.")


def test_strong_interference_on_a_low_level_is_not_taken_for_a_sign(tmp_path):
    rng = np.random.default_rng(0)
    values = np.clip(10 + 3 * SKY.power(), 0, None)
    values[::20] += rng.exponential(150, values[::20].shape)
    path = write_sigproc(tmp_path / "a", SKY, np.minimum(values, 255).astype("u1"))
    assert sigproc.read_sigproc(path).packing.dtype == np.uint8
