"""The editor on a plain Agg canvas, driven by matplotlib's own events."""

import io
import re
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from matplotlib.backend_bases import MouseButton

from psrnull.editor import style
from psrnull.editor.preview import Previewer
from psrnull.options import Options
from psrnull.windows.file import read_windows
from tests.editor import support
from tests.editor.support import User
from tests.support import SAMPLES, measured


@pytest.fixture
def user(pulses, path):
    data = np.load(pulses)
    data[52] = 0
    np.save(pulses, data)
    return User(support.previewer_of(pulses), read_windows(path), path)


def on_the_pulse(user):
    user.press("e", *"0.27 0.33", "enter")


def zaps(user):
    return user.editor.windows.get_settings("pulses.npy").zap


def test_a_drag_changes_the_nf_and_is_one_step_to_undo(user, screen):
    before = user.editor.windows
    user.drag(screen.profile(0.094), screen.profile(0.3))
    limit = int(re.search(r"Ritchings' value ≤ (\d+)%", user.reads())[1]) / 100
    bound = user.session.meter.reading.estimate
    assert bound.value == pytest.approx(support.NULL_FRACTION, abs=2 * bound.sigma)
    assert support.NULL_FRACTION < limit < 0.45
    user.press("ctrl+z")
    assert user.editor.windows == before
    user.press("y")
    assert user.editor.has_unsaved_edits


def test_escape_drops_a_drag_and_a_click_changes_nothing(user, screen):
    user.mouse("button_press", screen.profile(0.094), MouseButton.LEFT)
    user.mouse("motion_notify", screen.profile(0.3))
    user.press("escape")
    user.drag(screen.profile(0.5), screen.profile(0.505))
    assert not user.editor.has_unsaved_edits


def test_ranges_are_added_and_deleted_at_the_pointer(user, screen):
    user.drag(screen.profile(0.25), screen.profile(0.375))
    user.drag(screen.profile(0.5), screen.profile(0.5625), modifiers=["shift"])
    user.press("d", at=screen.profile(0.094))
    assert user.editor.windows.on_pulse == ((0.25, 0.375),)
    assert user.editor.windows.exclude == ((0.5, 0.5625),)
    user.press("d", at=screen.profile(0.53))
    user.press("x", at=screen.profile(0.95))
    assert np.mean(user.editor.windows.exclude) == pytest.approx(0.95, abs=0.01)


def test_pulses_are_zapped_and_unzapped_except_missing_ones(user, screen):
    user.drag(screen.row(50), screen.row(54), MouseButton.RIGHT)
    user.press("z", at=screen.row(51))
    user.press("z", at=screen.row(52))
    assert zaps(user) == {50, 53, 54}
    assert "Pulse 52 is missing" in user.reads()


def test_zooming_keeps_the_pulse_under_the_pointer(user, screen):
    user.mouse("scroll", screen.row(120), step=3)
    user.press("z")
    user.press("z", at=screen.row(199))
    assert min(zaps(user)) == 120
    assert max(zaps(user)) < 160


def test_refused_windows_are_shown_and_not_saved(user, screen, path):
    before = path.read_text()
    user.drag(screen.profile(0.125), screen.profile(0.99))
    assert "refused" in user.reads()
    user.press("q", "s")
    assert "Not saved" in user.reads()
    assert not user.editor.closed
    assert path.read_text() == before


def test_a_file_that_cannot_be_written_keeps_the_editor_open(previewer, path):
    user = User(previewer, read_windows(path), path / "under_a_file.yaml")
    on_the_pulse(user)
    user.press("q", "s")
    assert "cannot be written" in user.reads().replace("\n", " ")
    assert not user.editor.closed


def test_quitting_with_changes_asks_first(user, screen, path):
    before = path.read_text()
    user.press("z", "q", at=screen.row(7))
    assert "before quitting?" in user.reads()
    user.press("escape")
    assert "before quitting?" not in user.reads()
    user.press("q", "d")
    assert user.editor.closed
    assert path.read_text() == before


def test_repainting_in_parts_gives_the_picture_of_a_full_draw(pulses, path, screen, tmp_path):
    other = support.write_pulses(tmp_path / "second.npy", npulse=30, nbin=256)
    user = User(support.previewer_of(pulses, other), read_windows(path), path)
    user.drag(screen.profile(0.094), screen.profile(0.3))
    user.press("right", "z", "+", at=screen.row(100))
    assert "scan 2 of 2" in user.reads()
    user.press("+", at=screen.profile(0.5))
    for row in (110, 117, 124, 131):
        user.drag(screen.row(100, 0.9), screen.row(row, 0.8 + row / 5000))
        user.glances()
    in_parts = np.array(user.canvas.buffer_rgba())
    user.canvas.draw()
    assert np.array_equal(in_parts, user.canvas.buffer_rgba())
    saved = io.BytesIO()
    user.canvas.figure.savefig(saved, format="rgba")
    differs = np.frombuffer(saved.getvalue(), np.uint8) != in_parts.ravel()
    assert differs.mean() < 0.01


def test_a_source_name_is_not_read_as_mathematics(previewer, path):
    user = User(previewer, replace(read_windows(path), source="$\\oops{$\x1b"), path)
    assert "$\\oops{$?" in user.reads()


def test_a_window_on_noise_is_refused_as_run_refuses_it(user, path):
    before = path.read_text()
    assert "refused" in user.reads()
    assert "%" not in user.reads()
    user.press("e", *"0.5 0.55", "enter", "s")
    assert "Not saved: pulses.npy: no pulsar detected in the on-pulse window" in user.reads()
    user.press("f")
    assert "Not fitted" in user.reads()
    assert path.read_text() == before


def test_a_refusal_is_not_shown_for_windows_that_have_moved_on(user, screen):
    user.mouse("button_press", screen.profile(0.094), MouseButton.LEFT)
    user.mouse("motion_notify", screen.profile(0.3))
    assert "refused" not in user.glances()
    assert "fitted when you pause" in user.glances()


@pytest.mark.notice("window_misses_emission", "off_window_emission")
def test_the_warnings_of_a_run_are_shown_in_turn(user):
    user.press("e", *"0.3 0.36", "enter")
    user.press("off_pulse", *"0.24 0.3", "enter")
    first = user.reads()
    user.press("w")
    assert "1 of 2 (press w for the next): The off-pulse window contains emission" in first
    assert "2 of 2 (press w for the next): The on-pulse window misses" in user.reads()


def test_typed_edges_stay_as_typed(user, screen):
    user.press("e", *"0,2712 to 0.339", "backspace", "enter")
    user.drag(*[screen.label("off ")] * 2)
    user.press(*"0.6 0.63 0.8 0.83", "enter")
    assert user.editor.windows.on_pulse == ((0.2712, 0.33),)
    assert user.editor.windows.off_pulse == ((0.6, 0.63), (0.8, 0.83))


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("35 42", "looks like bins or degrees"),
        ("0.3", "needs a start and an end"),
        ("sq", "not made of plain numbers"),
        ("0.3 0.3001", "holds no bin"),
    ],
)
def test_a_slip_in_typed_edges_is_named_and_changes_nothing(user, typed, cause):
    user.press("e", *typed, "enter")
    assert cause in user.reads()
    user.press("escape")
    assert not (user.editor.has_unsaved_edits or user.editor.closed)


def test_the_pulse_at_the_pointer_is_named_with_its_fate(user, screen):
    user.press("z", at=screen.row(17))
    assert "pulse 17 · zapped" in user.reads()
    user.press("v", at=screen.row(52))
    assert "pulse 52 · missing" in user.reads()
    assert "only one channel" in user.reads()


def test_quitting_tells_what_was_saved_and_what_was_not(user, screen, path):
    assert user.editor.summary == f"{path} is unchanged."
    on_the_pulse(user)
    user.press("z", "s", at=screen.row(7))
    user.press("z", "q", "d", at=screen.row(8))
    assert re.fullmatch(
        f"Saved in {path}: on-pulse 0.270–0.330, off-pulse .*, 1 pulse zapped. "
        "The unsaved changes were discarded.",
        user.editor.summary,
    )


def test_in_the_smallest_window_no_text_is_small_cut_off_or_under_another(tmp_path, path):
    scans = [support.write_pulses(tmp_path / f"{'long_name_' * 5}{n}.npy", seed=n) for n in (0, 1)]
    user = User(support.previewer_of(*scans), read_windows(path), path, style.SMALLEST_INCHES)
    user.press("exclude", *"0.4 0.45 0.5 0.55", "enter", ".", "b", "p", "up")
    on_the_pulse(user)
    long_entry = ["exclude", "end", *"; 0.8 0.85; 0.9 0.95"]
    steps = (
        ["q"],
        ["escape"],
        ["on_pulse", *"0.2 0.3 " * 3],
        ["escape", *long_entry],
        ["escape", "?"],
    )
    for keys in steps:
        user.press(*keys)
        user.reads()
        texts, figure = user.texts(), user.canvas.figure.bbox
        assert min(text.get_size() for text in texts) >= 8.5
        boxes = [(text.get_text(), text.get_window_extent()) for text in texts]
        assert [w for w, box in boxes if not all(figure.contains(*p) for p in box.corners())] == []
        assert [(v, w) for (v, a), (w, b) in combinations(boxes, 2) if a.fully_overlaps(b)] == []


def test_typing_changes_only_the_range_at_the_pointer(user, screen):
    user.press("e", *"0.2712 0.33 0.5 0.56", "enter")
    user.press("e", at=screen.profile(0.53))
    assert "\n0.5 0.56 " in user.glances()
    user.press("shift", *"0.45 0.52", "enter")
    assert user.editor.windows.on_pulse == ((0.2712, 0.33), (0.45, 0.52))
    user.press(
        "e",
        "home",
        *["right"] * 3,
        "delete",
        "6",
        "end",
        "backspace",
        "3",
        "enter",
        at=screen.profile(0.49),
    )
    assert user.editor.windows.on_pulse == ((0.2712, 0.33), (0.46, 0.53))
    user.drag(screen.profile(0.49), screen.profile(0.55))
    assert user.editor.windows.on_pulse[0] == (0.2712, 0.33)


def test_typing_for_a_whole_window_starts_with_all_its_ranges(user):
    user.press("e", *"0.27 0.33 0.5 0.56", "enter", "off_pulse", *"0.7 0.75", "enter")
    before = user.editor.windows
    user.press("on_pulse")
    assert "\n0.27 0.33; 0.5 0.56\n" in user.glances()
    user.press("enter")
    assert user.editor.windows == before


def test_only_a_key_that_the_question_shows_discards(user, screen):
    user.press("z", "q", at=screen.row(7))
    user.press("backspace", "delete", "enter", "q", "ctrl+w", "ctrl+d", " ", "y", "n")
    assert not user.editor.closed
    user.press("D")
    assert user.editor.closed


def test_a_drag_zaps_wherever_it_begins_and_ctrl_takes_back(tmp_path, path, screen):
    band = support.previewer_of(support.write_band(tmp_path / "band.ar"))
    user = User(band, replace(read_windows(path), on_pulse=((0.27, 0.33),)), path)

    def left_out():
        return np.flatnonzero(user.session.marks.left_out).tolist()

    assert left_out() == [44]
    user.drag(screen.row(44, 0.5), screen.row(44, 0.6), MouseButton.RIGHT)
    assert left_out() == [44]
    user.drag(screen.row(44), screen.row(46), MouseButton.RIGHT)
    user.drag(screen.row(46), screen.row(48), MouseButton.RIGHT)
    assert left_out() == [44, 45, 46, 47, 48]
    user.drag(screen.row(40), screen.row(46), MouseButton.RIGHT, modifiers=["ctrl"])
    user.drag(screen.row(48), screen.row(48), MouseButton.RIGHT)
    assert left_out() == [47]


def test_a_drag_over_an_exclusion_adds_a_range_and_shift_moves_it(user, screen):
    user.press("exclude", *"0.5 0.625", "enter")
    before = user.editor.windows
    for start in (0.5, 0.53125):  # on its edge, and inside it
        user.drag(screen.profile(start), screen.profile(0.59375))
        assert user.editor.windows.on_pulse[1] == pytest.approx((start, 0.59375), abs=1e-3)
        assert user.editor.windows.exclude == before.exclude
        user.press("u")
    user.drag(screen.profile(0.5625), screen.profile(0.4375), modifiers=["shift"])
    assert user.editor.windows == replace(before, exclude=((0.375, 0.5),))


def test_buttons_skip_a_scan_and_show_the_next_warning(pulses, path, tmp_path):
    other = support.write_pulses(tmp_path / "second.npy", seed=1)
    windows = replace(read_windows(path), on_pulse=((0.3, 0.36),), off_pulse=((0.24, 0.3),))
    user = User(support.previewer_of(pulses, other), windows, path)
    user.click("Next warning")
    assert "2 of 2" in user.reads()
    user.click("Skip")
    assert user.editor.windows.get_settings(pulses.name).skip
    user.click("Unskip")
    assert not user.editor.windows.get_settings(pulses.name).skip


def test_the_suggested_window_dragged_off_the_pulse_is_warned_of_here_and_in_the_run(tmp_path):
    previewer, choice, _ = Previewer.open(SAMPLES, Options())
    path = tmp_path / "windows.yaml"
    user = User(previewer, choice.windows, path)
    screen = support.Screen(previewer, choice.windows, path)
    assert user.editor.windows.exclude and "misses" not in user.reads()
    user.drag(screen.profile(choice.windows.middle), screen.profile(0.35))
    assert user.editor.windows.on_pulse[0] == pytest.approx((0.316, 0.383), abs=0.005)
    assert re.search(r"window misses (7|8)\d% of the emission", user.reads())
    user.press("s")

    def is_warned_in_a_run():
        notices = measured(SAMPLES, windows=path).pulses.notices
        return "window_misses_emission" in [notice.code for notice in notices]

    assert is_warned_in_a_run()
    # The user now draws the excluded range around what the window is meant to leave out.
    end = choice.windows.exclude[0][1]
    user.drag(screen.profile(end), screen.profile(0.316), modifiers=["shift"])
    assert "misses" not in user.reads()
    user.press("s")
    assert not is_warned_in_a_run()


@pytest.mark.parametrize("ending", ["Save", "Quit", "ctrl+s", "close button", "closed window"])
def test_typed_edges_are_set_without_enter(user, path, ending):
    user.click("on ")
    user.press(*"0.27 0.33")
    assert user.editor.has_unsaved_edits
    if ending == "closed window":
        user.editor.detach()
        user.session.save()
    elif ending == "close button":
        user.editor.quit()
    elif ending == "ctrl+s":
        user.press(ending)
    else:
        user.click(ending)
    if ending in ("Quit", "close button"):
        user.click("Save and quit")
    assert read_windows(path).on_pulse == ((0.27, 0.33),)


@pytest.mark.parametrize("button", ["Save", "Quit"])
def test_half_typed_edges_stop_saving_and_quitting(user, path, button):
    on_the_pulse(user)
    before = path.read_text()
    user.press("e", *"0.28")
    user.click(button)
    assert "These edges cannot be used: Each range needs a start and an end." in user.reads()
    assert (path.read_text(), user.editor.closed) == (before, False)
    user.press(*" 0.34", "enter")
    assert user.editor.windows.on_pulse == ((0.28, 0.34),)


@pytest.mark.parametrize("name", ["on", "off", "exclude"])
def test_the_field_is_beside_the_label_that_was_clicked(user, name):
    user.click(f"{name} ")
    user.press(*"0.4 0.45")
    user.click("0.4 0.45")  # a click in the field goes on with the typing
    user.reads()
    boxes = {text.get_text().strip(): text.get_window_extent() for text in user.texts()[::-1]}
    label, field = boxes[name], boxes["0.4 0.45▏"]
    assert 0 < field.x0 - label.x1 < 20
    assert field.y0 < label.y1 and label.y0 < field.y1


def test_a_click_that_slips_adds_no_range(user, screen):
    x, y = screen.profile(0.5)
    for pixels, modifiers in product([8, -8, 14], [[], ["shift"]]):
        user.drag((x, y), (x + pixels, y), modifiers=modifiers)
        assert not user.editor.has_unsaved_edits


def test_a_narrow_range_is_drawn_by_going_further_and_back(user, screen):
    user.mouse("button_press", screen.profile(0.5), MouseButton.LEFT)
    user.mouse("motion_notify", screen.profile(0.55))
    user.mouse("button_release", screen.profile(0.5 + 2 / 128), MouseButton.LEFT)
    assert user.editor.windows.on_pulse[1] == pytest.approx((0.5, 0.5 + 2 / 128), abs=1e-3)


def test_a_right_click_on_the_profile_deletes_a_range(user, screen):
    user.press("e", *"0.27 0.33 0.5 0.56", "enter", "exclude", *"0.9 0.95", "enter")
    user.mouse("motion_notify", screen.profile(0.53))
    assert "Right-click on the profile to delete it" in user.reads()
    for phase in (0.53, 0.92, 0.3):
        user.drag(*[screen.profile(phase)] * 2, MouseButton.RIGHT)
    assert (user.editor.windows.on_pulse, user.editor.windows.exclude) == (((0.27, 0.33),), ())
    assert "A window's only range cannot be deleted" in user.reads()


def test_buttons_change_the_contrast_and_reset_the_view(user, screen):
    def look_at_stack():
        user.reads()
        left, top, right, bottom = screen.box("stack")
        return np.array(user.canvas.buffer_rgba())[top:bottom, left:right]

    plain = look_at_stack()
    user.click("+")
    assert look_at_stack().mean() < plain.mean() - 1
    user.click("−")
    user.click("−")
    assert look_at_stack().mean() > plain.mean() + 1
    user.mouse("scroll", screen.row(120), step=3)
    user.click("Reset view")
    assert np.array_equal(look_at_stack(), plain)
