import importlib.util
import sys

import numpy as np
import pytest

from psrnull.errors import InputError
from psrnull.formats import par, polyco, sigproc
from psrnull.formats.archive import Observation
from psrnull.formats.registry import open_archive
from psrnull.formats.sites import SITES, find_site_km
from psrnull.notices import list_texts
from tests.folding.synthetic import Sky, write_sigproc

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
    return par.make_polyco(tmp_path / "a.par", observation, 56400, 43100, 43300)


@needs_pint
def test_a_model_that_names_files_to_download_works_without_them(tmp_path):
    predictor = predict(tmp_path, MODEL + "TZRMJD 56400.5\nTZRSITE gbt\nTZRFRQ 400\n")
    at_tzr = np.array([43200.0])
    turns = predictor.predict_phase(56400, at_tzr, 400).rest[0]
    assert turns == pytest.approx(round(turns), abs=1e-6)
    assert 1e-6 < abs(predictor.predict_frequency_hz(56400, at_tzr, 400)[0] / 2.5 - 1) < 1e-4
    assert (predictor.source, predictor.dm) == ("J0000+6700", 30)


@needs_pint
def test_the_phase_keeps_step_with_tempos(shared):
    folder, seconds = shared / "real/predictors", np.linspace(8000, 9800, 20)
    parkes = Observation(telescope="Parkes", centre_mhz=1382)
    ours = par.make_polyco(folder / "vela.par", parkes, 55299, *seconds[[0, -1]])
    tempos = polyco.parse_polyco((folder / "vela.polyco").read_text(), folder)
    turns = [one.predict_phase(55299, seconds, 1382).count_turns_since(0) for one in (ours, tempos)]
    assert np.ptp(turns[0] - turns[1]) < 1e-5


ORBIT = "PB 0.5\nA1 2\nT0 56000.1\nOM 40\nECC 0.1\n"
CIRCLE = "PB 0.5\nA1 2\nTASC 56000.1\nEPS1 1e-5\nEPS2 0\n"
SPIN_DOWN = MODEL + "F1 -6.25e-14\n"
PERIOD = MODEL.replace("F0 2.5", "P0 0.4")
SAME = {
    "psrcat's P1": (PERIOD + "P1 1.0E-14 3.0e-18\nS400 *\nDIST 0.6\n", SPIN_DOWN),
    "TEMPO's P1": (PERIOD.replace("P0", "p") + "C a note\nPDOT 1.0D+01 1 0.01\n", SPIN_DOWN),
    "names and timing": (MODEL + "PSRB B2357+66\nDM 30\nJUMP -f a 1\nTNEF -f a 1\n", MODEL),
    "both positions": (MODEL + "ELONG 43.1\nELAT 57.6\n", MODEL),
    "EPHVER": (MODEL + "EPHVER 5\nBINARY BT\n" + ORBIT, MODEL + "UNITS TCB\nBINARY BT\n" + ORBIT),
    "BTX": (
        MODEL + "BINARY BTX\n" + ORBIT.replace("PB 0.5", f"FB0 {1 / 43200:.20e}"),
        MODEL + "BINARY BT\n" + ORBIT,
    ),
    "H3": (MODEL + "BINARY ELL1\nH3 1e-7\nSTIG 0.5\n" + CIRCLE, MODEL + "BINARY ELL1\n" + CIRCLE),
    "PB with FB1": (MODEL + "BINARY ELL1\nFB1 1e-30\n" + CIRCLE, MODEL + "BINARY ELL1\n" + CIRCLE),
    "a catalogue's orbit": (
        MODEL + CIRCLE + "T0 56000.2\nOM 90\n",
        MODEL + "BINARY ELL1\n" + CIRCLE,
    ),
}


@needs_pint
@pytest.mark.parametrize("spelling", SAME)
def test_other_programs_spellings_give_the_same_phase(tmp_path, spelling):
    seconds = np.linspace(43100, 43300, 5)
    ours, plain = (
        predict(tmp_path, text).predict_phase(56400, seconds, 400) for text in SAME[spelling]
    )
    assert (
        np.abs((ours.count_turns_since(0) - plain.count_turns_since(0) + 0.5) % 1 - 0.5).max()
        < 1e-4
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MODEL.replace("F0 2.5", "F0 fast"), "line 4: `F0 fast` gives no number"),
        (MODEL.replace("F0 2.5", "P0 0"), "line 4: `P0 0` is impossible for a pulsar"),
        ("", "neither F0 nor P0"),
        (MODEL.replace("DECJ", "#"), "gives no position"),
        (SPIN_DOWN.replace("PEPOCH", "#"), "no PEPOCH"),
        (MODEL + "UNITS UTC", "line 9: `UNITS UTC`"),
        (MODEL + "BINARY BT\nPB 1\nA1 2", "lacks T0 or TASC"),
        (MODEL + ORBIT + "PB_2 300", "line 14: `PB_2 300` is a second orbit"),
    ],
)
def test_a_bad_model_is_refused_with_the_line_at_fault(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        predict(tmp_path, text)


@needs_pint
def test_what_pint_refuses_is_traced_to_its_line(tmp_path):
    with pytest.raises(InputError, match=r"PINT cannot predict.*line 14: `ECC 1\.5`"):
        predict(tmp_path, MODEL + "BINARY BT\n" + ORBIT.replace("ECC 0.1", "ECC 1.5"))


@pytest.fixture
def no_lookup(monkeypatch):
    """astropy's list of sites is a download."""
    monkeypatch.setattr("astropy.coordinates.EarthLocation.of_site", pytest.fail)


@needs_pint
@pytest.mark.notice("unknown_tzrsite")
def test_an_unknown_site_is_not_looked_up(tmp_path, no_lookup):
    for telescope in ("Backyard", "", "y"):
        with pytest.raises(InputError, match=r"(?s)no known site.*--telescope"):
            predict(tmp_path, MODEL, Observation(telescope=telescope))
    (warning,) = list_texts(predict(tmp_path, MODEL + "TZRMJD 56400.5\nTZRSITE mydish\n").notices)
    assert "line 10: `TZRSITE mydish` is an unknown site" in warning


@needs_pint
def test_pint_is_given_every_site_and_sigproc_telescope(no_lookup):
    from pint.observatory import get_observatory

    for telescope in (*SITES, *sigproc._TELESCOPES.values(), "Green Bank", "7", "NenuFAR"):
        observation = Observation(telescope=telescope)
        place = get_observatory(par._find_pint_site(observation)).earth_location_itrf()
        site_km = [axis.to_value("km") for axis in place.geocentric]
        assert site_km == pytest.approx(find_site_km(observation))
    assert par._find_pint_site(Observation(telescope="@")) == "barycenter"


@needs_pint
def test_a_site_that_pint_lacks_folds_like_its_neighbour(tmp_path, no_lookup):
    """NenuFAR, which PINT 1.1 lacks, lies beside FR606. No PINT has IE613, or "my dish"."""
    birr_m = 3801692.284, -528984.335, 5076957.630
    sites = [Observation(telescope=name) for name in ("NenuFAR", "FR606", "IE613")]
    predictors = [predict(tmp_path, MODEL, site) for site in (*sites, Observation(site_m=birr_m))]
    turns = [one.predict_phase(56400, np.array([43200.0]), 0).rest[0] % 1 for one in predictors]
    assert turns[::2] == pytest.approx(turns[1::2], abs=1e-5)
    assert abs(turns[0] - turns[2]) > 1e-4


@needs_pint
@pytest.mark.parametrize(("version", "site"), [("2", "vla"), ("5", "tid43")])
def test_the_reference_sites_code_is_that_of_the_models_program(tmp_path, version, site):
    text = MODEL + f"EPHVER {version}\nTZRMJD 56400.5\nTZRFRQ 400\nTZRSITE "
    by_code, by_name = (predict(tmp_path, text + name).blocks[0] for name in ("6", site))
    np.testing.assert_array_equal(by_code.polynomial, by_name.polynomial)


@needs_pint
@pytest.mark.notice("telescope_guessed")
def test_the_telescope_may_be_stated(cli, tmp_path, no_lookup):
    (tmp_path / "a.par").write_text(MODEL)

    def fold(number, *flags):
        path = write_sigproc(tmp_path / "a.fil", Sky(nsamples=2048), telescope_id=number)
        return cli("fold", path, "-o", tmp_path / "a.ar", "--par", tmp_path / "a.par", *flags)

    assert fold(999)[0] == 2
    assert "read as the ATA" in fold(9)[1]
    assert "TEMPO's code for hobart" in " ".join(fold(999, "--telescope", "4")[1].split())
    assert fold(999, "--telescope", "MWA")[0] == 0
    assert open_archive(tmp_path / "a.ar").observation.telescope == "MWA"


def test_without_pint_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pint.pulsar_mjd", None)
    with pytest.raises(InputError, match="pip install pint-pulsar"):
        predict(tmp_path, MODEL)
