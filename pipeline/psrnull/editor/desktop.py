"""The editor in a window of its own."""

import importlib.util
import os
import sys
from contextlib import closing
from typing import Any

import matplotlib

from psrnull.editor import style
from psrnull.editor.controls import Editor
from psrnull.editor.session import Session
from psrnull.errors import InputError

_BACKENDS = ("macosx", "tkagg", "qtagg", "gtk4agg", "gtk3agg", "wxagg")
_TOOLKITS = ("_tkinter", "PyQt6", "PySide6", "PyQt5", "PySide2", "wx")
_WITHOUT_A_WINDOW = "Use --web to edit in a browser, or --auto to accept the suggested windows."


def require_display() -> None:
    """Refuse unless a window can be opened, and have matplotlib use a toolkit that can."""
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not display and sys.platform not in ("darwin", "win32"):
        raise InputError("there is no display to open the editor on.", _WITHOUT_A_WINDOW)
    import matplotlib.pyplot as plt

    preferred = os.environ.get("MPLBACKEND", "").lower()
    for backend in sorted(_BACKENDS, key=lambda name: name != preferred):
        try:
            plt.switch_backend(backend)
        except ImportError:
            continue
        return
    if any(map(importlib.util.find_spec, _TOOLKITS)):
        raise InputError(
            f"no window can be opened on the display {display}.",
            f"Check it (over ssh, log in again with `ssh -X`). {_WITHOUT_A_WINDOW}",
        )
    raise InputError(
        "this Python has no toolkit to open a window with.",
        f"Install one: `pip install PyQt6`, or your system's python3-tk. {_WITHOUT_A_WINDOW}",
    )


def show(session: Session) -> Editor:
    require_display()
    with closing(session):
        editor = _run(session, ask=False)
        # Only Tk's close button can be intercepted in a few lines. Others reopen with the question.
        while editor.unsaved and not editor.closed:
            editor = _run(session, ask=True)
    return editor


def _run(session: Session, ask: bool) -> Editor:
    import matplotlib.pyplot as plt

    with matplotlib.rc_context({"toolbar": "none"}):
        figure = plt.figure(figsize=style.SIZE_INCHES, dpi=100)
    editor = Editor(session, figure, close=lambda: plt.close(figure))
    manager: Any = figure.canvas.manager
    manager.set_window_title(f"psrnull: {style.shortened(session.path.name, 60)}")
    if ask:
        editor.quit()
    try:
        manager.show()
        if figure.canvas.required_interactive_framework == "tk":
            manager.window.protocol("WM_DELETE_WINDOW", editor.quit)
            manager.window.minsize(*(round(figure.dpi * side) for side in style.SMALLEST_INCHES))
        plt.show(block=True)
    finally:
        plt.close(figure)
    return editor
