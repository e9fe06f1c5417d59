import threading
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from psrnull import pipeline
from psrnull.editor import edits
from psrnull.editor.band import sum_channels
from psrnull.editor.edits import RowKind
from psrnull.editor.layout import Layout
from psrnull.editor.meter import QuickEstimate
from psrnull.editor.pictures import Picture, PictureMaker
from psrnull.editor.preview import Previewer
from psrnull.editor.readout import Readout, convert_to_axis
from psrnull.editor.session import Session
from psrnull.editor.viewport import ImageSettings, Viewport
from psrnull.errors import InputError
from psrnull.formats.archive import Dispersion
from psrnull.model.results import NullFraction
from psrnull.notices import list_texts
from psrnull.options import Options
from psrnull.presentation.numbers import format_interval
from psrnull.pulses.dedisperse import compute_stored_delays
from psrnull.windows.definition import ScanSettings, Windows, convert_ranges_to_mask, wrap_range
from psrnull.windows.file import read_windows
from tests.editor import support
from tests.folding.synthetic import Sky, write_sigproc
from tests.support import draw, measured, noise, saved, scan_from

WINDOWS = Windows(on_pulse=((0.25, 0.34375),), off_pulse=((0.65625, 0.75),))


@pytest.fixture
def unaligned(pulses, tmp_path, path):
    """A second scan with twice the bins, and the pulse 0.4 turns later."""
    later = support.write_pulses(tmp_path / "second.npy", nbin=256, phase=0.7, seed=1)
    scans = {pulses.name: ScanSettings(shift=0.0), later.name: ScanSettings(shift=0.4)}
    return Session(support.previewer_of(pulses, later), replace(WINDOWS, scans=scans), path)


@pytest.fixture
def band(tmp_path):
    return support.write_band(tmp_path / "band.ar")


def edit(session, windows):
    session.windows = windows
    session.commit()


def rule(session, rows, chosen, zap):
    session.row_kind = rows
    arguments = session.stack.name, rows, chosen, zap, session.marks.suspect
    edit(session, edits.set_zaps(session.windows, *arguments))


def test_a_suggestion_is_unsaved_and_an_opened_file_is_not(previewer, path):
    assert Session(previewer, WINDOWS, path).has_unsaved_edits
    assert Session(previewer, WINDOWS, path).describe_outcome() == "Nothing was saved."
    assert not Session(previewer, read_windows(path), path).has_unsaved_edits
    assert Session(previewer, read_windows(path), path.with_name("copy.yaml")).has_unsaved_edits


def test_undoing_past_a_save_is_a_change(previewer, path):
    session = Session(previewer, read_windows(path), path)
    edit(session, WINDOWS)
    session.save()
    session.undo()
    assert session.has_unsaved_edits
    session.redo()
    assert not session.has_unsaved_edits
    assert read_windows(path) == WINDOWS


@pytest.mark.parametrize(
    ("rows", "row", "zap"),
    [
        (RowKind.PULSES, 5, True),
        (RowKind.PULSES, 44, False),
        (RowKind.CHANNELS, 5, True),
        (RowKind.CHANNELS, 3, False),
    ],
)
def test_ruling_one_way_and_back_leaves_nothing_to_save(band, path, rows, row, zap):
    session = Session(support.previewer_of(band), replace(WINDOWS, path=path), path)
    for step in (zap, not zap):
        rule(session, rows, [row], step)
        session.wait_until_idle()
        assert session.marks.left_out[row] == step
        assert not session.marks.missing[row]
        assert session.has_unsaved_edits == (step == zap)


def test_undo_and_redo_turn_to_the_scan_and_the_view_that_they_change(band, tmp_path, path):
    other = support.write_band(tmp_path / "other.ar", day=60001, seed=1)
    session = Session(support.previewer_of(band, other), WINDOWS, path)
    rule(session, RowKind.CHANNELS, [9], True)
    session.step_scan(1)
    rule(session, RowKind.PULSES, [9], True)
    places = []
    for step in (session.undo, session.undo, session.redo, session.redo):
        step()
        places.append((session.scan_index, session.row_kind))
    assert places == [(1, RowKind.PULSES), *[(0, RowKind.CHANNELS)] * 2, (1, RowKind.PULSES)]


def test_skipping_every_scan_is_refused(previewer, path):
    session = Session(previewer, edits.toggle_skip(WINDOWS, "pulses.npy"), path)
    with pytest.raises(InputError, match="every scan is skipped"):
        session.save()


def test_zapping_every_channel_is_refused_and_can_be_undone(band, path):
    session = Session(support.previewer_of(band), WINDOWS, path)
    rule(session, RowKind.CHANNELS, range(16), True)
    with pytest.raises(InputError, match="all pulses are zapped"):
        session.save()
    session.undo()
    session.save()


def test_the_editor_has_the_pulses_and_intensities_of_a_run(band, path):
    session = Session(support.previewer_of(band, baseline_order=2), WINDOWS, path)
    rule(session, RowKind.CHANNELS, [9], True)
    rule(session, RowKind.CHANNELS, [3], False)
    rule(session, RowKind.PULSES, [7], True)
    session.save()
    table = measured(band, windows=path, baseline_order=2).pulses
    assert np.flatnonzero(session.marks.automatic).tolist() == [44]
    assert np.array_equal(
        session.marks.left_out | session.marks.lacks_neighbour, table.reason != ""
    )
    on = session.meter.reading.scans[0][0]
    np.testing.assert_allclose(on / on[5], table.on / table.on[5])


def test_a_pulse_that_a_run_drops_for_its_neighbour_is_marked(tmp_path, path):
    scan = saved(tmp_path / "a.ar", draw(phase=0.0).profiles, nchan=1)
    session = Session(support.previewer_of(scan), Windows(((0.96, 0.04),), ((0.46, 0.54),)), path)
    rule(session, RowKind.PULSES, [50], True)
    session.save()
    lost = measured(scan, windows=path).pulses.reason == "neighbour"
    assert lost[49:52].any()
    assert np.array_equal(session.marks.lacks_neighbour, lost)


def test_a_real_scan_shows_the_pulses_that_a_run_drops(shared, path):
    scan = shared / "real" / "pulsars" / "B0809+74" / "030816.ar"
    previewer, choice, _ = Previewer.open(scan, Options())
    session = Session(previewer, choice.windows, path)
    dropped = np.isin(measured(scan).pulses.reason, ["interference", "step"])
    assert dropped.sum() > 100
    assert np.array_equal(session.marks.automatic, dropped)
    assert session.meter.reading.estimate.upper_limit < 0.25


def test_a_scan_that_a_run_leaves_out_is_left_out(pulses, tmp_path, path):
    jammed = support.write_pulses(tmp_path / "swamped.npy", seed=1)
    data, rng = np.load(jammed), np.random.default_rng(0)
    for row in np.flatnonzero(np.arange(200) % 5 > 1):
        data[row, rng.integers(64, 128)] += 10
    np.save(jammed, data)
    session = Session(support.previewer_of(pulses, jammed), WINDOWS, path)
    assert (
        "swamped.npy is mostly interference. "
        "Nulls cannot be measured in so much RFI, so this scan was left out."
    ) in list_texts(session.notices)
    assert list(session.meter.reading.scans) == [0]
    pictures = PictureMaker(session)
    np.testing.assert_allclose(
        pictures.compute_overall_profile(), pictures.compute_scan_profile(0) * 200**0.5
    )


def test_raw_data_can_be_read_again_until_the_editor_is_gone(tmp_path, path):
    sky = Sky()
    raw = write_sigproc(tmp_path / "raw.fil", sky)
    previewer, choice, _ = Previewer.open(raw, Options(period=sky.period_s, dm=sky.dm))
    fold = previewer.scans[0].paths[0]
    settings = ScanSettings(zap_channels=frozenset({0}))
    (stack,) = previewer.preview(choice.windows.with_settings(fold.name, settings)).stacks
    assert not stack.scan.weights[:, 0].any()
    assert fold.exists()
    del previewer
    assert not fold.exists()


@pytest.mark.parametrize("null_fraction", [0, 0.3])
def test_the_quick_bound_holds_for_energies_that_mislead_two_gaussians(null_fraction):
    rng = np.random.default_rng(0)
    limits = []
    for _ in range(200):
        on = 2 * rng.pareto(1.5, 400) * (np.arange(400) >= 400 * null_fraction)
        limits.append(
            QuickEstimate.from_intensities(
                rng.normal(size=(2, 400)) + np.outer([1, 0], on)
            ).upper_limit
        )
    assert np.mean(np.array(limits) >= null_fraction) >= 0.95


def test_zapped_pulses_are_not_counted_as_nulls_even_during_the_drag(previewer, path):
    session = Session(previewer, WINDOWS, path)
    rule(session, RowKind.PULSES, [row for row in range(200) if row % 10 < 3], True)
    session.meter.advance(session.windows)
    assert session.meter.reading.pooled.shape == (2, 140)
    assert session.meter.reading.estimate.upper_limit < 0.05


def test_scans_are_measured_at_their_shifts_unless_skipped(unaligned):
    meter = unaligned.meter
    assert meter.reading.pooled.shape == (2, 400)
    assert meter.reading.estimate.value == pytest.approx(support.NULL_FRACTION, abs=0.06)
    meter.advance(edits.toggle_skip(unaligned.windows, "pulses.npy"))
    assert list(meter.reading.scans) == [1]


def test_shifting_one_scan_leaves_the_others_where_they_are_in_a_run(pulses, tmp_path, path):
    other = support.write_pulses(tmp_path / "second.npy", seed=1)
    session = Session(support.previewer_of(pulses, other), WINDOWS, path)
    edit(session, edits.shift_scan(WINDOWS, session.placed_scans, other.name, 128, 2))
    session.save()
    used = measured([pulses, other], windows=path).windows
    assert [used.get_settings(name).shift for name in session.scan_names] == [0, -2 / 128]


def test_a_scan_that_is_unskipped_is_aligned_on_the_screen_and_in_the_file(pulses, tmp_path, path):
    later = support.write_pulses(tmp_path / "second.npy", phase=0.6, seed=1)
    skipped = edits.toggle_skip(WINDOWS, later.name)
    session = Session(support.previewer_of(pulses, later), skipped, path)
    assert session.placed_scans == [pulses.name]
    edit(session, edits.toggle_skip(skipped, later.name))
    session.save()
    assert session.is_checked
    assert read_windows(path).scans == session.windows.scans
    assert session.windows.get_shift(later.name) == pytest.approx(0.3, abs=0.01)
    session.undo()
    assert session.windows == skipped


def test_shifting_a_scan_does_not_pin_one_that_is_too_faint_to_align(pulses, tmp_path, path):
    later = support.write_pulses(tmp_path / "second.npy", phase=0.6, seed=1)
    np.save(empty := tmp_path / "third.npy", np.random.default_rng(2).normal(size=(200, 128)))
    session = Session(support.previewer_of(pulses, later, empty), WINDOWS, path)
    shifted = edits.shift_scan(WINDOWS, session.placed_scans, later.name, 128, 2)
    assert list(shifted.scans) == [pulses.name, later.name]


def test_a_shift_that_a_run_adds_to_an_entry_is_no_change_of_the_file(pulses, tmp_path, path):
    later = support.write_pulses(tmp_path / "second.npy", phase=0.6, seed=1)
    path.write_text("on: [0.25, 0.35]\nscans: {second.npy: {zap: 3}}")
    previewer, choice, _ = Previewer.open([pulses, later], Options(windows=path))
    session = Session(previewer, choice.windows, path)
    assert session.windows.get_shift(later.name) == pytest.approx(0.3, abs=0.01)
    assert not (session.file.is_changed_elsewhere or session.has_unsaved_edits)


def test_a_shifted_scan_is_drawn_under_the_windows(unaligned):
    unaligned.step_scan(1)
    pictures = PictureMaker(unaligned)
    shades = pictures.make_picture().compute_shades(Viewport(200, 200), ImageSettings(), 500, 200)
    assert shades.mean(axis=0).argmax() / 500 == pytest.approx(0.3, abs=0.015)
    assert np.array_equal(shades[:, 145:155].mean(axis=1) < 0.35, np.arange(200) % 10 < 3)
    assert pictures.compute_overall_profile().argmax() / 128 == pytest.approx(0.3, abs=0.01)
    assert pictures.make_picture().compute_row_profile(5, 1).argmax() / 256 == pytest.approx(
        0.3, abs=0.015
    )


@pytest.mark.parametrize("look", [ImageSettings(), ImageSettings(3, bins=8, rows=4)])
def test_a_zapped_pulse_does_not_hide_those_that_share_its_pixel(look):
    flat, left_out = noise(203, 100), np.arange(203) == 50
    view = Viewport(203, 203, left=-0.25), look, 300, 40
    clean = Picture(flat, left_out, 7).compute_shades(*view)
    assert np.array_equal(
        Picture(flat + 1e3 * left_out[:, None], left_out, 7).compute_shades(*view) > 0.5,
        clean > 0.5,
    )


def test_a_scan_without_a_usable_pulse_has_no_bound(pulses, tmp_path, path):
    np.save(dead := tmp_path / "dead.npy", np.zeros((30, 128)))
    session = Session(support.previewer_of(dead, pulses), WINDOWS, path)
    assert np.isnan(QuickEstimate.from_intensities(session.meter.reading.scans[0]).value)
    assert np.isfinite(
        PictureMaker(session)
        .make_picture()
        .compute_shades(Viewport(30, 30), ImageSettings(), 50, 50)
    ).all()


def test_the_channels_are_dedispersed_and_follow_the_zaps_without_a_new_sum():
    scan = scan_from(profiles := noise(30, 8, 64), dispersion=Dispersion.PRESENT)
    profiles[:, np.arange(8), (20 + compute_stored_delays(scan, 0)) % 64] += 5
    assert np.ptp(compute_stored_delays(scan, 0)) > 4
    cells, read = np.ones((30, 8), bool), []
    whole = sum_channels(scan, cells, None)
    assert (whole.profiles.argmax(axis=1) == 20).all()
    fewer = cells & (np.arange(30) != 4)[:, None]
    watched = replace(scan, read=lambda rows, npol: read.extend(rows) or scan.read(rows, npol))
    np.testing.assert_allclose(
        sum_channels(watched, fewer, whole).total, sum_channels(scan, fewer, None).total
    )
    assert read == [4]


def test_the_histogram_resolves_the_nulls_of_a_bright_pulsar(previewer, path):
    figure = Figure((12, 7))
    FigureCanvasAgg(figure)
    readout, reading = (
        Readout(figure, Layout.from_figure(figure)),
        Session(previewer, WINDOWS, path).meter.reading,
    )
    readout.update_bins(replace(reading, pooled=np.array([[0, 0, *[2000] * 100], [0] * 102])))
    low, high, bursts = np.searchsorted(readout.edges, convert_to_axis(np.array([-2, 2, 2000])))
    assert high - low >= 6
    assert bursts < readout.edges.size


def test_a_check_that_ends_after_the_next_edit_is_not_taken_for_its(previewer, path, monkeypatch):
    session = Session(previewer, WINDOWS, path)
    begun, released, preview = threading.Event(), threading.Event(), previewer.preview

    def slow(windows):
        answer = preview(windows)
        begun.set()
        assert released.wait(60)
        return answer

    monkeypatch.setattr(previewer, "preview", slow)
    edit(session, replace(WINDOWS, on_pulse=((0.1, 0.19),)))
    session.poll()
    assert begun.wait(60)
    edit(session, replace(WINDOWS, on_pulse=((0.26, 0.35),)))
    session.poll()
    assert not session.is_checked
    released.set()
    session.wait_until_idle()
    assert (session.preview.windows, session.refusal) == (session.windows, None)


@pytest.mark.notice("check_failed")
def test_a_file_that_has_gone_is_reported_and_costs_no_edits(band, path, monkeypatch):
    def gone(row, npol):
        raise OSError("Stale file handle")

    previewer = support.previewer_of(band)
    session = Session(previewer, WINDOWS, path)
    previewer.scans = [replace(previewer.scans[0], read=gone)]
    rule(session, RowKind.CHANNELS, [9], True)
    session.wait_until_idle()
    assert session.failure == "Reading the channels failed: Stale file handle"
    assert list_texts(session.notices) == ("The check of these windows failed: Stale file handle",)
    session.save()
    assert read_windows(path).get_settings("band.ar").zap_channels == {9}


def test_the_fit_is_a_runs_and_is_shown_only_for_its_own_windows(pulses, screen, path):
    options = Options(model="gaussian", effective_samples=100)
    previewer = Previewer(support.previewer_of(pulses).scans, options)
    user = support.User(previewer, WINDOWS, path)

    def read_large_type():
        user.glances()
        return max(user.texts(), key=lambda text: text.get_size()).get_text()

    assert read_large_type() == "…"  # and not the bound, which would be taken for the answer
    user.press("f")
    assert read_large_type() == "fitting…"
    user.press("z", at=screen.row(7))
    user.reads()
    assert read_large_type() == "…"

    user.press("s")
    user.pauses()
    fitted = pipeline.run_pipeline(pulses, None, replace(options, windows=path)).null_fraction
    assert f"NF that a run would give\n{format_interval(fitted)}" in user.reads()
    assert "■ 60 null" in user.reads()
    user.mouse("button_press", screen.profile(0.3), support.MouseButton.LEFT)
    user.mouse("motion_notify", screen.profile(0.31))
    user.pauses()
    assert read_large_type() == "…"
    assert "60" not in user.glances().split()
    user.press("escape")
    assert read_large_type() == format_interval(fitted)
    user.press("q")


@pytest.fixture(scope="module")
def fit_to_reword(tmp_path_factory):
    pulses = support.write_pulses(tmp_path_factory.mktemp("fit") / "pulses.npy")
    table = measured(pulses, on=WINDOWS.on_pulse).pulses
    return pipeline.fit_pulses(table, Options(model="gaussian", effective_samples=100))


@pytest.mark.parametrize(
    ("verdict", "high", "shown"),
    [
        ("detected", 3e-4, "0.020 ± 0.010%\n200 pulses\n"),
        ("detected", 6e-4, "0.020 +0.040/−0.010%\n200 pulses\n"),
        ("undecided", 3e-4, "0.020 ± 0.010% if it nulls\n200 pulses\nnulling is undecided"),
        ("not detected", 3e-4, "< 0.040%\n200 pulses\n95% limit"),
    ],
)
def test_the_result_has_a_runs_words_and_errors_and_fits_its_column(
    previewer, path, fit_to_reword, monkeypatch, verdict, high, shown
):
    fraction = NullFraction(2e-4, 2e-4, 1e-4, 1e-4, high, 4e-4, verdict == "detected")
    fit = replace(fit_to_reword, null_fraction=fraction, verdict=verdict)
    monkeypatch.setattr(pipeline, "fit_pulses", lambda *arguments: fit)
    user = support.User(previewer, WINDOWS, path)
    user.session._fits.append((WINDOWS, previewer.prepare_fit(user.session.preview)()))
    assert shown in user.reads()
    assert max(text.get_window_extent().x1 for text in user.texts()) < support.WIDTH


def test_a_fit_whose_process_dies_is_reported(previewer, path):
    user = support.User(previewer, WINDOWS, path)
    user.press("f")
    user.glances()
    user.session._fit_process.stop()
    assert "The fit failed: its process ended" in user.reads()
    user.pauses()
    assert not user.session.is_fitting  # it would only fail again
    assert "Click Fit to retry" in user.reads()


@pytest.mark.parametrize(("phase", "shift"), [(0.99, 0), (0.01, 0), (0.3, 0.7), (0.3, -0.31)])
def test_a_pulse_that_is_cut_in_two_is_drawn_whole_in_the_row_of_its_sum(
    tmp_path, path, phase, shift
):
    times = (np.arange(200 * 256) + 0.5) / 256 - (phase + shift)  # in turns after a peak
    is_burst = np.round(times) % 2 == 0
    series = 30 * is_burst * np.exp(-0.5 * ((times - np.round(times)) / 0.015) ** 2)
    scan = saved(tmp_path / "a.ar", series.reshape(200, 1, 256) + noise(200, 1, 256), nchan=1)
    on, off = (wrap_range(middle - 0.05, middle + 0.05) for middle in (phase, phase + 0.5))
    windows = Windows((on,), (off,), scans={scan.name: ScanSettings(shift)})
    session = Session(support.previewer_of(scan), windows, path)
    picture, sums = PictureMaker(session).make_picture(), session.meter.reading.scans[0][0]
    used = np.flatnonzero(np.isfinite(sums))
    drawn = np.array([picture.compute_row_profile(row, 1) for row in used])
    is_null = sums[used] < sums[used].max() / 2
    assert 95 < is_null.sum() < 105
    assert drawn[is_null].max() < 6 < drawn[~is_null].max(axis=1).min()


def test_no_null_of_dspsrs_pulse_at_phase_zero_is_drawn_with_half_a_burst(shared, path):
    folder = shared / "dspsr" / "phase_zero"
    windows = read_windows(folder / "windows.yaml")
    session = Session(support.previewer_of(folder / "phase_zero.ar"), windows, path)
    picture, sums = PictureMaker(session).make_picture(), session.meter.reading.scans[0][0]
    used = np.isfinite(sums)
    drawn = picture.flat[:, windows.make_masks(session.nbin).on].sum(axis=1)
    # The picture's baselines are not quite the sums'. Rows that are not joined give 0.57.
    assert np.corrcoef(drawn[used], sums[used])[0, 1] > 0.95
    assert sums[37] < 2 and picture.compute_row_profile(37, 4).max() < 4


def test_a_shifted_scan_reopens_as_it_was_saved(shared, tmp_path):
    scans, path = shared / "dspsr" / "unaligned", tmp_path / "windows.yaml"
    previewer, choice, _ = Previewer.open(scans, Options())
    session = Session(previewer, choice.windows, path)
    for bins in (6, 6):
        name, names = session.stack.name, session.scan_names
        edit(session, edits.shift_scan(session.windows, names, name, session.nbin, bins))
        session.save()
        text, windows = path.read_text(), session.windows
        in_a_run = session.preview.choice.windows
        assert in_a_run.exclude != windows.exclude  # the emission has moved
        masks = [convert_ranges_to_mask((phases,), 256) for phases in in_a_run.exclude]
        assert np.sum(masks, axis=0).max() == 1

        previewer, choice, _ = Previewer.open(scans, Options(windows=path))
        session = Session(previewer, choice.windows, path)
        assert session.windows == windows and session.file.has_windows(windows)
        session.save()
        assert path.read_text() == text


def test_the_command_folds_with_its_subbands_and_engine(cli, tmp_path, monkeypatch):
    sky, path = Sky(), tmp_path / "w.yaml"
    raw = write_sigproc(tmp_path / "raw.fil", sky)
    command = "windows", raw, "--period", sky.period_s, "--dm", sky.dm, "-o", path, "--auto"
    path.write_text("on: [0.2, 0.4]\nscans: {raw.ar: {zap_channels: [1], nchan: 4}}")
    status, said = cli(*command, "--subbands", 8)
    assert status == 2 and "4 channels, but raw.ar has 8" in said and "same --subbands" in said
    status, said = cli(*command, "--subbands", 4, "--engine", "builtin")
    assert status == 0 and "--subbands 4 --engine builtin" in said

    monkeypatch.setenv("PATH", str(tmp_path))  # where there is no DSPSR
    status, said = cli(*command, "--subbands", 4, "--engine", "dspsr")
    assert status == 2 and "dspsr" in said.lower()
