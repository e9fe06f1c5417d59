import struct

import numpy as np
import pytest

from psrnull.errors import InputError
from psrnull.formats import sigproc
from tests.folding.synthetic import DAY, START_S, Sky, digitise, write_sigproc

SKY = Sky(nsamples=512)


def test_the_header_describes_the_observation(tmp_path):
    file = sigproc.read(write_sigproc(tmp_path / "a", SKY, src_raj=83705.6, src_dej=-1014.5))
    observation = file.observation
    assert (file.day, file.start_s, file.nsamples) == (DAY, START_S, 512)
    assert (observation.ra, observation.dec) == ("08:37:05.600", "-00:10:14.500")
    assert (observation.centre_mhz, observation.bandwidth_mhz) == (400, -100)
    assert observation.telescope == "GBT"
    np.testing.assert_allclose(file.frequencies_mhz, SKY.frequencies_mhz)


def test_a_time_series_has_one_channel_whatever_its_header_kept(tmp_path):
    values = np.zeros(100, "<f4")
    file = sigproc.read(write_sigproc(tmp_path / "a", SKY, values, nbits=32, data_type=2))
    assert (file.packing.nchan, file.nsamples) == (1, 100)


@pytest.mark.parametrize("flag", [-1, 0, 1])
def test_the_data_decide_what_the_sign_flag_means(tmp_path, flag):
    signed = np.rint(10 * SKY.power()).astype(np.int8)
    for values in (signed, digitise(SKY.power()) + np.uint8(26)):
        file = sigproc.read(write_sigproc(tmp_path / "a", SKY, values, signed=flag))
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
        ({"colour": 1}, "'colour' is unknown"),
    ],
)
def test_impossible_headers_are_refused_with_the_cause(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        sigproc.read(write_sigproc(tmp_path / "a", SKY, **keys))


def test_a_text_of_absurd_length_is_not_read(tmp_path):
    (tmp_path / "a").write_bytes(sigproc.MAGIC + struct.pack("<i", 2**31 - 1))
    with pytest.raises(InputError, match="2147483647 bytes"):
        sigproc.read(tmp_path / "a")
