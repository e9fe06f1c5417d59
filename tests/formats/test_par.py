import importlib.util
import sys

import numpy as np
import pytest

from psrnull.errors import InputError
from psrnull.formats import par, polyco
from psrnull.formats.archive import Observation

MODEL = """\
PSRJ J0000+6700
RAJ 00:00:00
DECJ 67:00:00
F0 2.5
PEPOCH 56000
DM 30
EPHEM DE440
CLK TT(BIPM2019)
"""
GBT = Observation(telescope="GBT", centre_mhz=400)

needs_pint = pytest.mark.skipif(not importlib.util.find_spec("pint"), reason="needs PINT")


def predict(tmp_path, text, observation=GBT):
    (tmp_path / "a.par").write_text(text, "utf-8-sig")
    return par.predict(tmp_path / "a.par", observation, 56400, 43100, 43300)


@needs_pint
def test_a_model_that_names_files_to_download_works_without_them(tmp_path):
    predictor = predict(tmp_path, MODEL + "TZRMJD 56400.5\nTZRSITE gbt\nTZRFRQ 400\n")
    at_tzr = np.array([43200.0])
    turns = predictor.phase(56400, at_tzr, 400).rest[0]
    assert turns == pytest.approx(round(turns), abs=1e-6)
    assert 1e-6 < abs(predictor.frequency_hz(56400, at_tzr, 400)[0] / 2.5 - 1) < 1e-4
    assert (predictor.source, predictor.dm) == ("J0000+6700", 30)


@needs_pint
def test_the_phase_keeps_step_with_tempos(shared):
    folder, seconds = shared / "real/predictors", np.linspace(8000, 9800, 20)
    parkes = Observation(telescope="Parkes", centre_mhz=1382)
    ours = par.predict(folder / "vela.par", parkes, 55299, *seconds[[0, -1]])
    tempos = polyco.parse((folder / "vela.polyco").read_text(), folder)
    turns = [one.phase(55299, seconds, 1382).since(0) for one in (ours, tempos)]
    assert np.ptp(turns[0] - turns[1]) < 1e-5


@needs_pint
def test_a_bad_model_or_an_unknown_telescope_is_refused(tmp_path):
    with pytest.raises(InputError, match="PINT cannot predict"):
        predict(tmp_path, MODEL.replace("F0 2.5", "F0 fast"))
    with pytest.raises(InputError, match="PINT cannot predict"):
        predict(tmp_path, "")
    with pytest.raises(InputError, match="where the telescope"):
        predict(tmp_path, MODEL, Observation(telescope="Backyard"))
    with pytest.raises(InputError, match="where the telescope"):
        predict(tmp_path, MODEL, Observation())


def test_without_pint_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pint.pulsar_mjd", None)
    with pytest.raises(InputError, match="pip install pint-pulsar"):
        predict(tmp_path, MODEL)
