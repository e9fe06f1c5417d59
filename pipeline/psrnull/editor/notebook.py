"""The editor as a widget in a Jupyter notebook."""

import sys

from matplotlib.figure import Figure

from psrnull.editor import style
from psrnull.editor.controls import Editor
from psrnull.editor.session import Session
from psrnull.errors import InputError

DPI = 80  # fits a cell


def in_kernel() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def show(session: Session) -> Editor:
    """Needs no `%matplotlib widget`, and leaves the backend of the notebook's other plots alone."""
    try:
        from ipympl.backend_nbagg import Canvas, FigureManager
    except ImportError as error:
        raise InputError(
            "the editor needs ipympl in a notebook.",
            "Run `pip install ipympl` for both the kernel and Jupyter, then restart Jupyter.",
        ) from error
    from IPython.display import display

    canvas = Canvas(Figure(figsize=style.SIZE_INCHES, dpi=DPI))
    FigureManager(canvas, 0)
    canvas.toolbar_visible = canvas.header_visible = canvas.footer_visible = False
    canvas.capture_scroll = True
    editor = Editor(session, canvas.figure, close=canvas.close)
    display(canvas)
    return editor
