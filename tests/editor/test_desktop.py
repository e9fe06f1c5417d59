"""`psrnull windows` on a virtual display, with the X server's own mouse and keyboard."""

import shutil
import subprocess
import sys

import pytest

from psrnull.editor import require_display
from psrnull.errors import InputError
from tests.editor import support


@pytest.fixture
def display():
    pytest.importorskip("tkinter", reason="needs Tk")
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    with support.virtual_display() as environment:
        yield environment


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_the_user_is_told_what_to_do(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    with pytest.raises(InputError, match=r"--web.*--auto"):
        require_display()


def test_windows_dragged_and_saved_on_the_desktop_are_used_by_run(
    display, command, screen, pulses, path
):
    def xdotool(*words):
        arguments = ["xdotool", *map(str, words)]
        return subprocess.run(arguments, env=display, capture_output=True, text=True).stdout

    with support.running(*command, env=display) as process:
        window = support.wait_for(lambda: xdotool("search", "--onlyvisible", "--name", "psrnull:"))
        move = ("mousemove", "--window", window.strip())
        xdotool("windowfocus", "--sync", window.strip())
        xdotool(*move, *screen.profile(0.094), "mousedown", 1)
        xdotool(*move, *screen.profile(0.2), *move, *screen.profile(0.3), "mouseup", 1)
        xdotool(*move, *screen.pulse(7), "click", 3)
        # By default matplotlib closes on q, and opens a file dialog on s.
        xdotool("key", "q", "s")
        assert process.wait(60) == 0
    support.check_run(pulses, path, zapped=[7])
