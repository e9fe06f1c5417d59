"""`psrnull windows` on a virtual display, with the X server's own mouse and keyboard."""

import ctypes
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


def click_close_button(display, window):
    """Send what a window manager would; this server has none."""
    x11 = ctypes.CDLL("libX11.so.6")
    x11.XOpenDisplay.restype = ctypes.c_void_p
    server = ctypes.c_void_p(x11.XOpenDisplay(display.encode()))
    kind, delete = (x11.XInternAtom(server, n, 0) for n in (b"WM_PROTOCOLS", b"WM_DELETE_WINDOW"))
    client_message = (ctypes.c_long * 24)(33, 0, 0, 0, window, kind, 32, delete)
    x11.XSendEvent(server, ctypes.c_ulong(window), 0, ctypes.c_long(0), client_message)
    x11.XCloseDisplay(server)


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
        xdotool("key", "q", "Escape")
        click_close_button(display["DISPLAY"], int(window))
        xdotool("key", "s")
        assert process.wait(60) == 0
    support.check_run(pulses, path, zapped=[7])
