"""The editor on a plain Agg canvas, driven by matplotlib's own events."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backend_bases import KeyEvent, MouseButton, MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from psrnull.editor import Editor, style
from psrnull.editor.session import Session
from psrnull.windows.file import read_windows
from tests.editor import support


class User:
    def __init__(self, stacks, windows, path):
        self.canvas = FigureCanvasAgg(Figure(figsize=style.SIZE_INCHES, dpi=100))
        self.editor = Editor(Session(stacks, windows, path), self.canvas.figure, lambda: None)

    def mouse(self, kind, point, button=None, **more):
        name = f"{kind}_event"
        event = MouseEvent(name, self.canvas, point[0], support.HEIGHT - point[1], button, **more)
        self.canvas.callbacks.process(name, event)

    def drag(self, start, stop, button=MouseButton.LEFT, **more):
        self.mouse("button_press", start, button, **more)
        self.mouse("motion_notify", np.add(start, stop) // 2)
        self.mouse("button_release", stop, button)

    def press(self, *keys, at=None):
        if at:
            self.mouse("motion_notify", at)
        for key in keys:
            event = KeyEvent("key_press_event", self.canvas, key)
            self.canvas.callbacks.process(event.name, event)

    def reads(self):
        self.editor.draw()
        return "\n".join(t.get_text() for t in self.canvas.figure.texts if t.get_visible())


@pytest.fixture
def user(stacks, path):
    stack = replace(stacks[0], zapped=np.arange(200) == 52)
    return User([stack], read_windows(path), path)


def zaps(user):
    return user.editor.windows.settings("pulses.npy").zap


def test_a_drag_changes_the_nf_and_is_one_step_to_undo(user, screen):
    before = user.editor.windows
    user.drag(screen.profile(0.094), screen.profile(0.3))
    shown = re.search(r"Quick NF\n(.*)%", user.reads())[1]
    assert float(shown) / 100 == pytest.approx(support.NULL_FRACTION, abs=0.02)
    user.press("ctrl+z")
    assert user.editor.windows == before
    user.press("y")
    assert user.editor.unsaved


def test_escape_drops_a_drag_and_a_click_changes_nothing(user, screen):
    user.mouse("button_press", screen.profile(0.094), MouseButton.LEFT)
    user.mouse("motion_notify", screen.profile(0.3))
    user.press("escape")
    user.drag(screen.profile(0.5), screen.profile(0.505))
    assert not user.editor.unsaved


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
    user.drag(screen.pulse(50), screen.pulse(54), MouseButton.RIGHT)
    user.press("z", at=screen.pulse(51))
    user.press("z", at=screen.pulse(52))
    assert zaps(user) == {50, 53, 54}
    assert "Pulse 52 is missing" in user.reads()


def test_zooming_keeps_the_pulse_under_the_pointer(user, screen):
    user.mouse("scroll", screen.pulse(120), step=3)
    user.press("z")
    user.press("z", at=screen.pulse(199))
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


def test_a_file_that_cannot_be_written_keeps_the_editor_open(stacks, path):
    user = User(stacks, read_windows(path), path / "under_a_file.yaml")
    user.press("q", "s")
    assert "cannot be written" in user.reads().replace("\n", " ")
    assert not user.editor.closed


def test_quitting_with_changes_asks_first(user, screen, path):
    before = path.read_text()
    user.press("z", "q", at=screen.pulse(7))
    assert "before quitting?" in user.reads()
    user.press("escape")
    assert "before quitting?" not in user.reads()
    user.press("q", "d")
    assert user.editor.closed
    assert path.read_text() == before


def test_repainting_in_parts_gives_the_picture_of_a_full_draw(pulses, path, screen, tmp_path):
    other = support.write_pulses(tmp_path / "second.npy", npulse=30, nbin=256)
    user = User(support.stacks_in(pulses, other), read_windows(path), path)
    user.drag(screen.profile(0.094), screen.profile(0.3))
    user.press("right", "z", "+", at=screen.pulse(100))
    assert "scan 2 of 2" in user.reads()
    in_parts = np.array(user.canvas.buffer_rgba())
    user.canvas.draw()
    assert np.array_equal(in_parts, user.canvas.buffer_rgba())
    saved = io.BytesIO()
    user.canvas.figure.savefig(saved, format="rgba")
    differs = np.frombuffer(saved.getvalue(), np.uint8) != in_parts.ravel()
    assert differs.mean() < 0.01


def test_a_source_name_is_not_read_as_mathematics(stacks, path):
    user = User(stacks, replace(read_windows(path), source="$\\oops{$\x1b"), path)
    assert "$\\oops{$?" in user.reads()
