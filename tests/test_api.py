"""The Python interface takes what a notebook has, and says what it wants in place of the rest."""

import json
import pydoc
import runpy
import shutil
from dataclasses import fields, replace
from importlib.resources import files

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table

import psrnull
from psrnull import InputError, edit_windows, fit, load, measure, run
from psrnull.formats.archive import Dispersion, compute_dispersion_delay_s
from psrnull.notices import list_texts
from psrnull.options import Options
from psrnull.options.keywords import RunOptions
from tests.folding.synthetic import Sky, digitise, write_search
from tests.prepare import test_mixing as mixing
from tests.support import ROOT, SAMPLES, draw, noise, saved

ON, OFF = (0.26, 0.34), (0.66, 0.74)
WINDOWS = {"on_pulse": ON, "off_pulse": OFF}
QUICK = {"model": "gaussian", "effective_samples": 100}
PULSES = draw(pulses=100, nbin=64, snr=20).profiles[:, 0]
PULSES.flags.writeable = False
OTHERS = draw(1, pulses=60, nbin=64, snr=20).profiles[:, 0]
SUMS = PULSES[:, 17:22].sum(axis=1)
SAMPLE = SAMPLES / "J1234+5678_60000.ar"
FOLDS = ROOT / "tests" / "dspsr" / "folds"


@pytest.fixture
def scan(tmp_path):
    return saved(tmp_path / "a.ar", PULSES)


def zapped(table):
    return np.flatnonzero(table["zapped"]).tolist()


def assert_same(first, second, names=None):
    for name in names or first.colnames:
        a, b = np.ma.filled(first[name]), np.ma.filled(second[name])
        if a.dtype.kind == "f":
            slack = 1e-10 if name == "mjd" else 1e-3 * first["off"].std()
            np.testing.assert_allclose(a, b, rtol=0, atol=slack, err_msg=name)
        else:
            assert a.tolist() == b.tolist(), name


def warns(table, words):
    return any(words in warning for warning in table.meta["warnings"])


def test_an_array_and_its_file_give_the_same_intensities(tmp_path):
    np.save(tmp_path / "a.npy", PULSES)
    names = "on", "off", "mjd", "pulse", "reason"
    expected = measure(tmp_path / "a.npy")
    for data in (PULSES, load(tmp_path / "a.npy"), load(PULSES), PULSES.tolist(), PULSES * u.Jy):
        assert_same(expected, measure(data), names)


def test_an_archive_its_stack_and_its_array_give_the_same_intensities(scan):
    # Rows without times are not joined, so these windows need nothing of a neighbour.
    options = {"windows": {"on": ON, "off": (0.46, 0.54)}, "baseline_order": 0}
    expected, stack = measure(scan, **options), load(scan)
    assert_same(expected, measure(stack, **options))
    bare = measure(stack.data, **options)
    assert np.ma.std(bare["on"] - expected["on"]) < 0.3 * expected["off"].std()
    assert bare["mjd"].mask.all()


@pytest.mark.parametrize("name", ["swept.ar", "phase_zero.ar", "per_pulse"])
def test_a_stack_of_a_real_fold_gives_the_table_of_its_file(name):
    expected = measure(FOLDS / name, rfi=False)
    assert_same(expected, measure(load(FOLDS / name), rfi=False))


@pytest.mark.parametrize("case", mixing.RECORDED)
def test_what_loading_put_right_is_not_put_right_twice(case, tmp_path):
    path = mixing.RECORDED[case](tmp_path)
    assert_same(measure(path, rfi=False), measure(load(path), rfi=False))


@pytest.mark.notice("loaded_may_be_mixed")
def test_a_stack_keeps_the_doubts_about_its_file(tmp_path):
    assert warns(
        measure(load(mixing.scrunched(tmp_path, height=1.5))), "nulling fraction is too low"
    )
    assert warns(measure(load(FOLDS / "swept.ar")), "but not in a loaded stack")


def test_a_stack_of_several_scans_is_taken_apart_again(tmp_path, scan):
    saved(tmp_path / "b.ar", np.roll(OTHERS, 20, axis=1), day=60030)
    expected, found = measure(tmp_path), measure(load(tmp_path))
    assert_same(expected, found)
    assert found.meta == expected.meta
    assert found.meta["windows"]["scans"]["b.ar"]["shift"] == pytest.approx(20 / 64, abs=0.02)


def test_scans_of_other_bins_and_bands_load_together_and_lose_nothing(tmp_path, scan):
    finer = draw(2, pulses=50, nbin=160, nchan=4, snr=20).profiles
    saved(tmp_path / "b.ar", finer, day=60030)
    expected, stack = measure(tmp_path, rfi=False), load(tmp_path)
    assert stack.data.shape == (150, 64)
    assert stack.data[100:].mean(axis=0).argmax() == stack.data[:100].mean(axis=0).argmax()
    assert_same(expected, measure(stack, rfi=False))
    stack.data[100:] *= 2
    changed = measure(stack, expected.meta["windows"], rfi=False)
    assert changed["on"][100:].sum() == pytest.approx(2 * expected["on"][100:].sum(), rel=0.05)


@pytest.mark.parametrize("bands", [1, 2])
@pytest.mark.parametrize("dispersion", [Dispersion.REMOVED, Dispersion.PRESENT])
def test_a_stack_of_subbands_with_unsampled_bins_gives_their_table(tmp_path, bands, dispersion):
    for band, channels in enumerate(np.split(np.arange(mixing.NCHAN), bands)):
        centre_mhz = mixing.MHZ[channels].mean()
        late = mixing.DELAYS[channels]
        if dispersion.phases_aligned:
            late = round(compute_dispersion_delay_s(mixing.SWEPT.dm, centre_mhz, 800) * mixing.NBIN)
        profiles = mixing.folded(mixing.sky()[channels], late)
        wide = np.repeat(profiles.mean(axis=2, keepdims=True), 2 * mixing.NBIN, axis=2)
        wide[..., band::2] = profiles
        observation = replace(mixing.SWEPT, centre_mhz=centre_mhz, bandwidth_mhz=-200 / bands)
        mixing.write(tmp_path, wide, dispersion, observation, f"{band}.ar")
    assert_same(measure(tmp_path, rfi=False), measure(load(tmp_path), rfi=False))


def test_changes_to_a_stack_are_used_and_its_times_are_kept(scan):
    before, stack = measure(scan, WINDOWS), load(scan)
    scan.unlink()
    stack.data *= 2
    stack.zapped |= np.arange(100) == 7
    stack.data[30] = np.nan
    after = measure(stack, WINDOWS)
    assert after["reason"][[7, 30]].tolist() == ["weights", "blank"]
    assert np.ma.allclose(after["on"], 2 * before["on"])
    assert_same(before, after, ["mjd", "file"])
    assert after.meta["source"] == "J1234+5678"
    assert np.isnan(stack.data[30]).all() and np.flatnonzero(stack.zapped).tolist() == [7]


def test_integers_are_measured_as_their_values():
    counts = np.rint(200 * PULSES).astype(np.uint16)
    assert_same(measure(counts.astype(float), WINDOWS), measure(counts, WINDOWS))


def test_masked_and_nan_rows_are_zapped_and_the_array_is_left_alone():
    data = np.ma.array(PULSES.copy())
    data[3], data[50] = np.ma.masked, np.nan
    before = data.copy()
    table = measure(data, WINDOWS)
    assert (zapped(table), table.meta["warnings"]) == ([3, 50], [])
    np.testing.assert_array_equal(data.data, before.data)
    np.testing.assert_array_equal(data.mask, before.mask)


@pytest.mark.notice("partly_masked")
def test_a_mask_that_takes_out_bright_bins_draws_a_warning():
    clipped = np.ma.masked_greater(PULSES, np.quantile(PULSES, 0.999))
    assert warns(measure(clipped, WINDOWS), "nulling fraction is too high")


@pytest.mark.notice("given_twice")
def test_arrays_in_a_list_are_scans_and_a_copy_counts_once():
    table = measure([PULSES, OTHERS, PULSES.copy()], WINDOWS)
    assert table["scan"].tolist() == [0] * 100 + [1] * 60
    assert table["file"][[0, -1]].tolist() == ["array_0", "array_1"]
    assert warns(table, "array_2 was given twice")


@pytest.mark.notice("transposed")
def test_a_transposed_array_whose_shape_could_be_right_draws_a_warning():
    assert any(
        "(bin, pulse)" in warning for warning in list_texts(load(PULSES[:64].T).scan.notices)
    )


def test_interference_or_a_narrow_steady_pulse_is_not_taken_for_a_transposed_array():
    spoiled = PULSES[:, :60] + 5 * noise(100, 1)
    spoiled[40:42] += 300
    steady = draw(pulses=128, nbin=100, snr=20, duty=0.04, null_fraction=0).profiles[:, 0]
    assert list_texts(load(spoiled).scan.notices) == list_texts(load(steady).scan.notices) == ()


def test_a_receiver_that_starts_up_in_a_scan_without_a_pulsar_is_not_a_transposed_array():
    rows = noise(180, 600)
    rows[2:5] += 300
    rows[5, :250] += 300
    assert list_texts(load(rows).scan.notices) == ()


@pytest.mark.parametrize("snr", [5, 50, 500])
def test_a_transposed_array_of_very_narrow_pulses_is_still_noticed(snr):
    with pytest.raises(InputError, match="transpose"):
        load(draw(pulses=300, snr=snr, duty=0.01).profiles[:, 0].T)


def test_no_real_array_looks_transposed_until_it_is(shared):
    for path in sorted(shared.glob("real/census/B1[12]*/*.npy")):
        assert "transposed" not in [notice.code for notice in load(np.load(path)).scan.notices]
    turned = np.load(shared / "real/census/B1112+50/290318.npy").T
    assert "transposed" in [notice.code for notice in load(turned).scan.notices]


def test_a_level_that_would_swallow_the_noise_is_refused_in_a_file_too(tmp_path):
    np.save(tmp_path / "a.npy", PULSES.astype(float) + 1e8)
    with pytest.raises(InputError, match="single precision"):
        load(tmp_path / "a.npy")


def test_globs_generators_and_both_keywords_name_the_same_files(tmp_path, scan, monkeypatch):
    odd = saved(tmp_path / "b[1].ar", OTHERS, day=60030)
    monkeypatch.setenv("HOME", str(tmp_path))
    for data in (tmp_path / "*.ar", "~/**/*.ar", tmp_path.glob("*.ar"), np.array([scan, odd])):
        assert len(load(data).data) == 160
    assert len(load(path=odd).data) == 60
    assert_same(measure(paths=scan), measure(data=scan))


def test_the_editor_takes_globs_and_arrays(tmp_path, scan, monkeypatch):
    opened = []
    monkeypatch.setattr("psrnull.editor.open_editor", lambda *given: opened.append(given))
    edit_windows(paths=tmp_path / "*.ar", output=tmp_path / "w.yaml")
    edit_windows(PULSES, tmp_path / "w.yaml", on=ON)
    assert [previewer.scans[0].name for previewer, *_ in opened] == ["a.ar", "array"]
    assert opened[1][1].on_pulse == (ON,)


def test_the_editor_measures_with_the_callers_options(tmp_path, monkeypatch):
    sessions = []
    monkeypatch.setattr("psrnull.editor.desktop.show_editor", sessions.append)
    struck = PULSES.copy()
    struck[7, 45] += 50
    options = {"on": ON, "off": OFF, "rfi": False, "baseline_order": 1}
    edit_windows(struck, tmp_path / "w.yaml", **options)
    shown = sessions[0].preview.measurement.pulses.on
    assert np.isfinite(shown[7])
    np.testing.assert_array_equal(shown, np.ma.filled(measure(struck, **options)["on"], np.nan))


def test_inline_windows_mean_what_a_window_file_does(tmp_path, scan):
    (file := tmp_path / "w.yaml").write_text(
        "on_pulse: [0.26, 0.34]\nexclude: [[0.9, 0.95]]\nscans:\n  a.ar: {zap: [3, 40-42]}"
    )
    zaps = {"a.ar": {"zap": np.array([3, 40, 41, 42])}}
    expected = measure(scan, file)
    assert_same(
        expected, measure(scan, {"on": np.array(ON), "exclude": (0.9, 0.95), "scans": zaps})
    )
    assert_same(expected, measure(scan, expected.meta["windows"]))
    assert_same(measure(scan, on=ON, off=OFF), measure(scan, ON, off=OFF))


@pytest.mark.parametrize(
    ("zap", "expected"),
    [
        (0, [0]),
        ([], []),
        ([0, 1], [0, 1]),
        (range(3, 6), [3, 4, 5]),
        ({9, 4}, [4, 9]),
        (np.array([7.0]), [7]),
        (np.arange(100) == 8, [8]),
        (np.where(np.arange(100) % 50 == 8), [8, 58]),
        (np.ma.array(np.arange(100) < 2, mask=np.arange(100) == 0), [1]),
        ({"pulses": [5]}, [5]),
    ],
)
def test_pulses_are_zapped_by_number_or_by_mask(zap, expected):
    assert zapped(measure(PULSES, WINDOWS, zap=zap)) == expected


def test_a_mask_runs_through_all_scans():
    assert zapped(measure([PULSES, OTHERS], WINDOWS, zap=np.arange(160) == 110)) == [110]


def test_inline_zaps_mean_what_a_zap_file_does(tmp_path):
    path = saved(tmp_path / "a.ar", draw(pulses=40, nbin=64, nchan=8, snr=20).profiles)
    (file := tmp_path / "zaps").write_text('paz -z "1 6" -w "10 11"')
    plain = {"pulses": [10, 11], "channels": [1, 6]}
    assert_same(measure(path, ON, zap=file), measure(path, ON, zap=plain))


def test_inline_channels_are_those_of_the_raw_data(tmp_path):
    sky = Sky(nchan=128, height=1.0, nsamples=8192)
    write_search(raw := tmp_path / "scan.fits", sky, digitise(sky.power()))
    (file := tmp_path / "kill").write_text("5 100")
    fold = {"period": sky.period_s, "dm": sky.dm, "engine": "builtin"}
    by_file, plain = (measure(raw, zap=zap, **fold) for zap in (file, {"channels": [5, 100]}))
    assert_same(by_file, plain, ["on", "off"])


def test_a_fit_of_the_measured_columns_reproduces_the_run(tmp_path, without_parts):
    data, options = [PULSES, OTHERS], {"zap": np.arange(160) % 40 == 3}
    table, result = measure(data, **options), run(data, **options, **QUICK)
    again = fit(table["on"], table["off"], scan=table["scan"], rotation=table["rotation"], **QUICK)
    assert again.null_fraction == result.null_fraction
    unfitted = [name for name in result.pulses.colnames if name[:2] != "p_" and name != "state"]
    assert table.colnames == unfitted
    assert_same(table, result.pulses)
    table.write(tmp_path / "t.ecsv")
    assert Table.read(tmp_path / "t.ecsv").meta == table.meta


def test_measure_leaves_out_a_swamped_scan_as_a_run_does():
    from tests.studies.test_nulls import clean_pulsar, steady_shape, with_interference

    rng = np.random.default_rng(11)
    good, bad = (clean_pulsar(rng, steady_shape, "gamma, AR", 12.0, 0.3, 300)[0] for _ in "ab")
    table = measure([good, with_interference(rng, bad, 0.85)])
    assert table.meta["warnings"][0] == (
        "array_1 is mostly interference. "
        "Nulls cannot be measured in so much RFI, so this scan was left out."
    )
    assert table["zapped"][300:].all()


def test_data_in_memory_write_a_whole_folder_and_claim_no_file(tmp_path, scan):
    folder = tmp_path / "out"
    mask = np.arange(160) == 5
    result = run([load(scan), OTHERS], WINDOWS, folder, zap=mask, full_archives=True, **QUICK)
    record = json.loads((folder / "result.json").read_text())
    assert record["command"] == (
        "psrnull.run([<stack in memory, loaded from a.ar>, <array of shape (60, 64)>], "
        "output='DIR', full_archives=True, model='gaussian', effective_samples=100, "
        "windows={'on_pulse': [0.26, 0.34], 'off_pulse': [0.66, 0.74]}, "
        "zap={'pulses': numpy.isin(range(160), [5])})"
    )
    assert list(record["inputs"]) == [str(scan)]
    assert {"pulses.ecsv", "windows.yaml", "report.html", "figures/stack.png"} <= set(
        record["files"]
    )
    assert not any("could not be drawn" in warning for warning in result.warnings)
    np.testing.assert_allclose(load(folder / "archives" / "array_1.ar").data, OTHERS, atol=1e-2)


def test_the_file_that_a_stack_came_from_is_never_replaced(tmp_path, scan):
    (tmp_path / "archives").mkdir()
    stack = load(shutil.copy(scan, tmp_path / "archives"))
    with pytest.raises(InputError, match="is an input"):
        run(stack, output=tmp_path, overwrite=True)


REFUSALS = [
    (lambda: run(), "missing.*'data'"),
    (lambda: run(None), r"cannot be None.\nGive a file"),
    (lambda: run(3), "cannot be 3"),
    (lambda: run({"a": PULSES}), "unknown key `a`.\nPut the pulses under `data`"),
    (lambda: run([PULSES, None]), "cannot be None"),
    (lambda: run(SUMS, SUMS), r"shape \(100,\).\n.*psrnull.fit"),
    (lambda: run([SUMS, SUMS]), "psrnull.fit"),
    (lambda: run(Table({"on": SUMS})), "a table"),
    (lambda: run(PULSES[:, None]), r"\(100, 1, 64\).*\n.*`polarisation`.*average over"),
    (lambda: measure(PULSES.T), r"looks like \(bin, pulse\)"),
    (lambda: run(PULSES + 0j), "complex"),
    (lambda: run([PULSES[0], PULSES[1, :9]]), "differ in length"),
    (lambda: run(PULSES.astype(float) + 1e8), "Subtract their mean level"),
    (lambda: run(np.where(np.arange(64) == 5, np.nan, PULSES)), "`exclude`"),
    (lambda: setattr(load(PULSES), "data", PULSES[:50]), r"shape \(100, 64\)"),
    (lambda: run("nowhere/*.ar"), "no file has or matches"),
    (lambda: run(data=PULSES, paths=PULSES), "another name"),
    (lambda: run(PULSES, window=ON), "Did you mean `windows`"),
    (lambda: run(PULSES, outdir="x"), "Did you mean `output`"),
    (lambda: run(PULSES, output=True), "a folder's name"),
    (lambda: run(PULSES, (17, 22)), "bins or degrees"),
    (lambda: run(PULSES, [ON, OFF]), "'off_pulse'"),
    (lambda: run(PULSES, ON, on=ON), "twice"),
    (lambda: run(PULSES, WINDOWS, on=ON), "twice"),
    (lambda: run(PULSES, {}), "no on_pulse"),
    (lambda: run(PULSES, {"onpuls": ON}), "^`windows`: .*\nDid you mean `on_pulse`"),
    (lambda: run(PULSES, {"on": ON * u.deg}), "plain numbers"),
    (lambda: run(SAMPLE, {"on": ON, "source": "B0834+06"}), "are for B0834"),
    (lambda: run(PULSES, on=0.3), "a start and an end"),
    (lambda: run(PULSES, zap=True), "pulse numbers such as"),
    (lambda: run(PULSES, zap=[(1, 2), (5, 9)]), "pulse numbers such as"),
    (lambda: run(PULSES, zap=[-1]), "negative"),
    (lambda: run(PULSES, zap=[100]), "the last in the data is 99"),
    (lambda: run(PULSES, zap=np.zeros(100, int)), "zeros and ones"),
    (lambda: run(PULSES, zap=np.zeros(64, bool)), "mask of 64 pulses"),
    (lambda: run(PULSES, zap={"chans": [1]}), "Did you mean `channels`"),
    (lambda: run(PULSES, zap={"channels": [1]}), "no channels left"),
    (lambda: run([PULSES, OTHERS], zap=[3]), "mask of all 160 rows"),
    (lambda: run(PULSES, rfi="no"), "True or False"),
    (lambda: run(PULSES, period="1.2"), "the text '1.2'.\n.*seconds"),
    (lambda: run(PULSES, period=1200 * u.ms), "plain number"),
    (lambda: run(PULSES, baseline_order=2.5), "whole number"),
    (lambda: run(PULSES, seed=None), "whole number"),
    (lambda: run(PULSES, model="gauss"), "Did you mean `gaussian`"),
    (lambda: measure(PULSES, output="x"), "no keyword `output`"),
    (lambda: load(SAMPLE, backend=None), "as text"),
    (lambda: load(PULSES, "psrchiv"), "no backend"),
    (lambda: setattr(load(PULSES), "zapped", [1, 2]), "booleans"),
    (lambda: edit_windows(PULSES, None), "window file to save"),
    (lambda: edit_windows(PULSES, SAMPLES), "is a folder"),
    (lambda: fit(SUMS), r"psrnull.fit\(on, off"),
    (lambda: fit(SUMS, None), "but None"),
    (lambda: fit(PULSES, PULSES), "goes to `psrnull.run`"),
    (lambda: fit(SUMS > 500, SUMS), "True and False"),
    (lambda: fit(SUMS, SUMS, np.zeros(100)), "`model` cannot be an array"),
    (lambda: fit(SUMS, SUMS, components=np.arange(2)), "from 1 to 5"),
    (lambda: fit(SUMS, SUMS, seed="1"), "whole number"),
    (lambda: fit(SUMS, SUMS, scans=SUMS), "Did you mean `scan`"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[words for _, words in REFUSALS])
def test_a_wrong_argument_is_told_what_is_wanted(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_numpy_scalars_serve_as_options():
    given = Options.from_keywords(seed=np.int64(3), period=np.float32(0.5), dm=12, rfi=np.False_)
    assert given.list_flags() == ["--no-rfi", "--seed", "3", "--period", "0.5", "--dm", "12.0"]


def test_every_option_of_a_run_is_a_typed_keyword_that_help_explains():
    apart = {"windows", "columns", "inline_windows", "inline_zaps"}
    assert set(RunOptions.__annotations__) == {field.name for field in fields(Options)} - apart
    words = pydoc.render_doc(run).replace(",", " ").replace(":", " ").split()
    assert set(RunOptions.__annotations__) <= set(words)
    assert files(psrnull).joinpath("py.typed").is_file()


def test_the_typed_keywords_are_those_that_are_declared():
    script = runpy.run_path(str(ROOT / "docs" / "keyword_types.py"))
    assert script["TARGET"].read_text() == script["make_source"](), "run docs/keyword_types.py"


def test_the_public_classes_show_themselves_in_a_line(scan):
    assert repr(load(scan)) == "<LoadedStack J1234+5678, a.ar: 100 pulses of 64 bins, 0 zapped>"
    found = fit(SUMS, PULSES[:, 45:50].sum(axis=1), **QUICK)
    words = f"{100 * found.null_fraction.value:.1f} ± {100 * found.null_fraction.sigma:.1f}%"
    assert repr(found.null_fraction) == f"<NullFraction {words}>"
    assert repr(found).startswith(f"<Fit of 100 pulses: NF {words}; ")
    assert "NF not measurable" in repr(replace(found, verdict="unmeasurable"))
