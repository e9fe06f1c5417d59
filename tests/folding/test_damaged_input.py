"""Whatever is done to a header or a predictor, the answer is a fold or a refusal."""

import contextlib
import re
import struct

import numpy as np
import pytest

from psrnull.errors import InputError
from tests.folding import synthetic

SKY = synthetic.Sky(nchan=8, nsamples=1024, dm=3.0, period_s=0.1)
WORDS = ["0", "-1", "1", "3", "1e99", "1e-99", "9" * 18, "1e999999999", "nan", "inf", "x", "''", ""]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def refusals(fold, attempts):
    """The share of the attempts that are refused."""
    folded = []
    for path, options in attempts:
        folded.append(False)
        with contextlib.suppress(InputError):
            result = fold(path, sky=SKY, **options)
            assert np.isfinite(result.cube).all()
            folded[-1] = True
    return 1 - np.mean(folded)


def test_sigproc_headers(tmp_path, fold):
    path = synthetic.write_sigproc(tmp_path / "scan", SKY)
    original, size = path.read_bytes(), len(synthetic.sigproc_header(SKY))
    rng = np.random.default_rng(0)
    patches = [struct.pack("<i", value) for value in (0, -1, 2, 16, 32, 2**31 - 1)]
    patches += [struct.pack("<d", value) for value in (np.nan, np.inf, -1, 1e29, 1e-300)]
    places = [key.end() for key in re.finditer(rb"[a-z_1]{4,}", original[:size])]

    def attempts():
        for place in [*places, *rng.integers(size, size=5)]:
            for patch in (patches[index] for index in rng.choice(len(patches), 5, replace=False)):
                path.write_bytes(original[:place] + patch + original[place + len(patch) :])
                yield path, {}
        for length in range(0, size + 20, 7):
            path.write_bytes(original[:length])
            yield path, {}

    assert 0.3 < refusals(fold, attempts()) < 1


def test_psrfits_headers(tmp_path, fold):
    path = synthetic.write_search(tmp_path / "scan", SKY)
    original = path.read_bytes()
    keys = rb"(NAXIS[12]|NPOL|NCHAN|NBITS|NSBLK|TBIN|NSUBOFFS|STT_....|OBSFREQ|TFORM[2347]) *= "
    rng = np.random.default_rng(0)

    def attempts():
        for card in re.finditer(keys, original):
            for word in rng.choice(WORDS, 4, replace=False):
                value = word.rjust(20).ljust(70).encode()
                path.write_bytes(original[: card.end()] + value + original[card.end() + 70 :])
                yield path, {}
        for length in range(100, len(original) - 2880, 1500):
            path.write_bytes(original[:length])
            yield path, {}

    assert 0.3 < refusals(fold, attempts()) < 1


@pytest.mark.parametrize("text", [synthetic.polyco_text(SKY), synthetic.tempo2_text(SKY)], ids=len)
def test_predictors(tmp_path, fold, text):
    path, predictor = synthetic.write_sigproc(tmp_path / "scan", SKY), tmp_path / "predictor"
    rng = np.random.default_rng(0)

    def attempts():
        for field in re.finditer(r"\S+", text):
            for word in rng.choice(WORDS, 2, replace=False):
                predictor.write_text(text[: field.start()] + word + text[field.end() :])
                yield path, {"polyco": predictor}

    assert 0.3 < refusals(fold, attempts()) < 1


def test_presto_descriptions(tmp_path, fold):
    path = synthetic.write_presto(tmp_path / "a.dat", SKY, [(0, 399), (500, 999)])
    text, rng = path.with_suffix(".inf").read_text(), np.random.default_rng(0)

    def attempts():
        for field in re.finditer(r"(?<=[=,] ) *\d[\d.]*", text):
            for word in rng.choice(WORDS, 6, replace=False):
                damaged = text[: field.start()] + word + text[field.end() :]
                path.with_suffix(".inf").write_text(damaged)
                yield path, {}

    assert 0.3 < refusals(fold, attempts()) < 1
