"""A dict or a .npz file gives an array its dates, period, frequency and polarisations."""

import shutil
import zipfile

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time

from psrnull import InputError, load, measure, read_result, run
from psrnull.report.paper import compose_methods
from psrnull.simulation import CIRCULAR_SHARE, LINEAR_SHARE
from tests.support import codes, draw, saved, tool
from tests.test_api import OTHERS, PULSES, QUICK, WINDOWS, assert_same, warns

FACTS = {"mjd": 58200.25, "period": 1.5, "turns": 0.5, "frequency": 112.0}
SCAN = {"data": PULSES, **FACTS}
STOKES = draw(pulses=150, nbin=64, snr=40, polarised=True).profiles[:, :, 0]
MEASURED = ["on", "off", "on_weighted", "mjd", "pulse", "reason", "rotation"]


def test_facts_give_times_and_change_no_intensity():
    table = measure(SCAN, WINDOWS)
    # The window's middle is at 0.3 of a row, which covers half a turn.
    seconds = (np.arange(100) + 0.3 * 0.5) * 1.5
    np.testing.assert_allclose((table["mjd"] - 58200.25) * 86400, seconds, atol=1e-5)
    assert_same(measure(PULSES, WINDOWS), table, ["on", "off", "on_weighted", "reason"])
    assert_same(measure(PULSES), measure({"data": PULSES, "mjd": None}))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_npz_file_means_what_its_dict_does(tmp_path, save):
    save(tmp_path / "a.npz", **SCAN)
    save(tmp_path / "lone.npz", PULSES)
    expected = measure(SCAN)
    with np.load(tmp_path / "a.npz") as opened:
        for data in (tmp_path / "a.npz", opened, load(tmp_path / "a.npz"), load(SCAN)):
            assert_same(expected, measure(data), MEASURED)
    assert_same(measure(PULSES), measure(tmp_path / "lone.npz"), MEASURED)


def test_an_array_of_whole_turns_is_measured_as_its_archive_is(tmp_path):
    across_rows = np.roll(PULSES.ravel(), -19).reshape(PULSES.shape)
    archive = load(saved(tmp_path / "a.ar", across_rows))
    timing = archive.scan.timing
    scan = {"data": archive.data, "mjd": timing.mjd[0], "period": timing.period_s[0]}
    assert_same(measure(archive), measure({**scan, "turns": 0.998}), MEASURED)
    # Rows that may leave a gap are never joined.
    assert warns(measure(scan), "cannot be joined")
    assert warns(measure({**scan, "turns": 0.9}), "cannot be joined")


def test_quantities_and_times_are_converted():
    with_units = {
        "data": PULSES * u.mJy,
        "mjd": Time("2018-03-23T06:00:00"),
        "period": 1500 * u.ms,
        "turns": 180 * u.deg,
        "frequency": 0.112 * u.GHz,
    }
    assert_same(measure(SCAN), measure(with_units))
    assert load(with_units).scan.observation.centre_mhz == pytest.approx(112)
    assert load({**SCAN, "turns": 50 * u.percent}).scan.timing.row_turns == 0.5
    assert load({**SCAN, "period": 7 * u.min}).scan.timing.period_s[0] == 420


def test_a_name_is_the_scans_unless_it_is_a_pulsars():
    scans = [{**SCAN, "name": "late", "mjd": 58300}, {**SCAN, "data": OTHERS, "name": "B1112+50"}]
    table = measure(scans, WINDOWS)
    assert table["file"][[0, -1]].tolist() == ["array_1", "late"]
    assert table.meta["source"] == "B1112+50"


@pytest.mark.notice("part_of_turn")
def test_a_campaign_of_arrays_gets_dates_a_trend_and_seconds(tmp_path, without_parts):
    scans = [
        {**SCAN, "data": draw(n, pulses=150, nbin=64, snr=20, null_fraction=nf).profiles[:, 0]}
        | {"mjd": 58200.25 + 100 * n}
        for n, nf in enumerate([0.1, 0.25, 0.4, 0.55, 0.7])
    ]
    result = run(scans[::-1], WINDOWS, tmp_path, figures=False)
    numbers = result.numbers
    observed = numbers["observation"]
    assert (observed["frequency_mhz"], observed["row_turns"]) == (112, 0.5)
    assert (numbers["period_s"], observed["duration_s"]) == (1.5, 750 * 1.5)
    assert observed["first_mjd"] == pytest.approx(58200.25, abs=1e-4)
    assert numbers["trend"]["value"] > 3 * numbers["trend"]["sigma"]
    assert "'mjd': 58600.25, 'period': 1.5, 'turns': 0.5" in numbers["command"]
    assert "no_times" not in codes(result.notices)
    nulls = fits.getdata(tmp_path / "gti.fits", "NULLS")
    np.testing.assert_allclose(nulls["STOP"] - nulls["START"], 1.5 * nulls["NPULSES"], atol=1e-5)
    assert read_result(tmp_path).numbers["observation"] == observed
    analysis = result.origin.analysis
    assert "We used 0.5 of each rotation" in compose_methods(analysis, analysis.states)
    # The annotated archives remember that their rows are half turns.
    again = measure(tmp_path / "archives", tmp_path / "windows.yaml")
    assert_same(result.pulses, again, ["on", "off", "mjd", "reason"])


def test_p2_is_in_turns_once_the_share_of_the_turn_is_known(without_parts):
    rng = np.random.default_rng(0)
    pulse, bins = np.ogrid[:256, :128]
    bands = 1 + np.cos(2 * np.pi * (bins / 10 - pulse / 8))  # P2 is 10 bins
    data = 3 * bands * np.exp(-0.5 * ((bins - 50) / 8) ** 2) + rng.normal(size=bands.shape)
    numbers = run({"data": data, "turns": 0.25}, **QUICK).numbers["fluctuations"]
    assert numbers["p2"] == pytest.approx(10 / 128 * 0.25, rel=0.1)


def as_coherence(stokes):
    i, q, u, v = np.moveaxis(stokes, 1, 0)
    return np.stack([i + q, i - q, u, v], axis=1) / 2


def test_a_polarised_array_gives_the_states_stokes_profiles(tmp_path, without_parts):
    scan = {**SCAN, "data": STOKES, "polarisation": "IQUV"}
    np.savez(tmp_path / "a.npz", data=as_coherence(STOKES), polarisation="coherence")
    result = run(scan, WINDOWS, tmp_path / "out", figures=False, **QUICK)
    burst = result.profiles[result.profiles["state"] == "burst"]
    mean = STOKES[result.pulses["state"] == "burst"].mean(axis=0)
    for name, expected in zip("IQUV", mean, strict=True):
        assert np.ptp(burst[name] - expected) < 1e-3  # they differ by the baseline alone
    peak = burst[burst["I"].argmax()]
    assert peak["L"] / peak["I"] == pytest.approx(LINEAR_SHARE, abs=0.05)
    assert peak["V"] / peak["I"] == pytest.approx(CIRCULAR_SHARE, abs=0.05)
    assert "polarisation" in result.figures
    assert result.profiles.meta["calibrated"] is None
    from_file = run(tmp_path / "a.npz", WINDOWS, **QUICK).profiles
    for name in "IQUV":
        np.testing.assert_allclose(from_file[name], result.profiles[name], atol=1e-3)
    assert tool("psredit", "-Qqc", "npol", tmp_path / "out/states/array.burst.ar").split() == ["4"]


def test_two_feeds_are_summed_and_a_mask_zaps_their_pulse():
    feeds = np.ma.array(as_coherence(STOKES)[:, :2])
    feeds[7] = np.ma.masked
    total = np.ma.array(STOKES[:, 0], mask=feeds.mask[:, 0])
    expected = measure(total, WINDOWS)
    assert expected["zapped"][7]
    assert_same(expected, measure({"data": feeds, "polarisation": "PPQQ"}, WINDOWS))


def test_an_array_that_was_saved_again_with_its_facts_counts_once(tmp_path):
    np.save(tmp_path / "a.npy", PULSES)
    np.savez(tmp_path / "a.npz", **SCAN)
    shutil.copy(tmp_path / "a.npz", tmp_path / "b.npz")
    table = measure(tmp_path, WINDOWS)
    assert table["file"].tolist() == [str(tmp_path / "a.npz")] * 100
    assert warns(table, "a.npy was left out") and warns(table, "b.npz was left out")


@pytest.mark.notice("npz_passed_over")
def test_another_programs_npz_does_not_stop_a_folder(tmp_path):
    np.savez(tmp_path / "model.npz", stack=PULSES, weights=np.ones(100))
    with pytest.raises(InputError, match=r"unknown key `stack`.\nPut the pulses under `data`"):
        measure(tmp_path)
    np.save(tmp_path / "a.npy", PULSES)
    assert warns(measure(tmp_path, WINDOWS), "none is named `data`: model.npz")
    (tmp_path / "a.npy").unlink()
    saved(tmp_path / "a.ar", PULSES)
    assert not warns(measure(tmp_path, WINDOWS), "were not read")


class LeavesTrace:
    """An object that makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("key", ["data", "mjd"])
def test_nothing_is_unpickled(tmp_path, key):
    objects = np.array([LeavesTrace(tmp_path / "trace")])
    np.savez(tmp_path / "a.npz", **{**SCAN, key: objects})
    np.save(tmp_path / "a.npy", objects)
    with pytest.raises(InputError, match=f"`{key}` of .* never unpickles"):
        load(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as opened:
        for data in (tmp_path / "a.npy", opened):
            with pytest.raises(InputError):
                load(data)
    assert not (tmp_path / "trace").exists()


def test_a_damaged_npz_is_refused_or_read_rightly(tmp_path):
    np.savez_compressed(path := tmp_path / "a.npz", **{**SCAN, "data": PULSES[:4, :8]})
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    refused = 0
    for trial in range(200):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] ^= rng.integers(1, 256)
        path.write_bytes(damaged if trial % 4 else whole[: rng.integers(len(whole))])
        try:
            np.testing.assert_array_equal(load(path, "builtin").data, PULSES[:4, :8])
        except InputError:
            refused += 1
    assert refused > 100


def test_any_other_zip_file_must_still_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as file:
        file.writestr("a.ar", "")
    with pytest.raises(InputError, match="unpack it first"):
        load(tmp_path / "a.zip")


PLAIN_MISTAKES = [
    ({"polarization": "Stokes"}, "Did you mean `polarisation`"),
    ({"freq": 112}, "Did you mean `frequency`"),
    ({"MJD": 58200}, "Did you mean `mjd`"),
    ({"mjd": 2458200.75}, "Julian date.\nSubtract 2400000.5"),
    ({"mjd": 1.5e9}, "not the MJD of an observation"),
    ({"mjd": "2018-03-23"}, "the text '2018-03-23'"),
    ({"mjd": np.datetime64("2018-03-23")}, "the first row starts"),
    ({"mjd": 58200 + np.arange(100)}, r"shape \(100,\).\nGive one number"),
    ({"mjd": np.nan}, "cannot be nan"),
    ({"period": 1190}, "milliseconds.\nGive it in seconds, as 1.19"),
    ({"period": 0}, "no pulsar has"),
    ({"period": True}, "cannot be True"),
    ({"frequency": 1.4}, "GHz.\nGive it in MHz, as 1400"),
    ({"frequency": 1.12e8}, "like Hz.\nGive it in MHz, as 112"),
    ({"frequency": -1}, "no radio telescope"),
    ({"turns": 42}, "a percentage by 100"),
    ({"turns": 0}, "above 0 and up to 1"),
    ({"name": 7}, "a short name"),
    ({"name": "../a"}, "without a slash"),
    ({"polarisation": "XY"}, '"Stokes"'),
    ({"polarisation": "Stokes"}, "For total intensity alone, leave `polarisation` out"),
    ({"data": STOKES}, "with `polarisation`"),
    ({"data": STOKES, "polarisation": "PPQQ"}, r"\(pulse, 2, bin\)"),
    ({"data": STOKES.swapaxes(0, 1), "polarisation": "Stokes"}, r"moveaxis\(data, 0, 1\)"),
    ({"data": STOKES[:, :, None], "polarisation": "Stokes"}, r"\(pulse, bin\)"),
    ({"data": PULSES[0]}, r"\(pulse, bin\)"),
    ({"data": "a.npy"}, r"\(pulse, bin\)"),
]


@pytest.mark.parametrize(("change", "message"), PLAIN_MISTAKES, ids=range(len(PLAIN_MISTAKES)))
def test_a_wrong_key_shape_or_unit_is_told_its_cure(tmp_path, change, message):
    np.savez(tmp_path / "a.npz", **SCAN | change)
    with pytest.raises(InputError, match=message):
        load(SCAN | change)
    with pytest.raises(InputError, match=f"(?s)a.npz.*{message}"):
        load(tmp_path / "a.npz")


OTHER_MISTAKES = [
    (FACTS, "no key `data`"),
    ({"data": PULSES, "mjd": 58200}, "Add `period`"),
    (SCAN | {"period": 2 * u.Hz}, "unit 'Hz'.\n.*seconds"),
    (SCAN | {"frequency": 112 * u.Hz}, "0.000112 MHz"),
    (SCAN | {"mjd": Time(58200, format="mjd", scale="tdb")}, "in TDB"),
    (SCAN | {"mjd": Time([58200, 58201], format="mjd")}, "Give one number"),
    ([SCAN, SCAN | {"data": OTHERS}], "overlap in time, but hold different pulses"),
    ([SCAN, SCAN | {"data": OTHERS, "frequency": 400}], "bands of one observation"),
    ([SCAN, SCAN | {"mjd": 58300, "period": 3}], "different pulsars"),
    ([SCAN | {"name": "a"}, {"data": OTHERS, "name": "a"}], "a name of its own"),
]


@pytest.mark.parametrize(("data", "message"), OTHER_MISTAKES, ids=range(len(OTHER_MISTAKES)))
def test_facts_that_cannot_be_true_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        measure(data)
