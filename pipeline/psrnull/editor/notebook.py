"""The editor as a widget in a Jupyter notebook."""

import io
import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from psrnull.editor.controls import Editor
from psrnull.editor.keys import cased
from psrnull.editor.session import Session
from psrnull.errors import InputError

SIZE_INCHES = (9.6, 5.8)  # fits a cell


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
    from IPython.display import Pretty, display

    class WholeFrames(Canvas):
        """Sends no differences, because the page drops a frame when the next comes early."""

        def get_diff_image(self) -> bytes:
            png = io.BytesIO()
            Image.fromarray(np.asarray(self.buffer_rgba())).save(png, "png", compress_level=1)
            return png.getvalue()

        def handle_key_press(self, event: dict[str, Any]) -> None:
            """Keys come as "shift+kB", and matplotlib drops the Shift."""
            modifiers, _, name = event["key"].partition("k")
            key = f"{modifiers}k{cased(name, 'shift' in modifiers)}"
            super().handle_key_press({**event, "key": key})

    canvas = WholeFrames(Figure(figsize=SIZE_INCHES, dpi=100))
    FigureManager(canvas, 0)
    canvas.toolbar_visible = canvas.header_visible = canvas.footer_visible = False
    canvas.capture_scroll = True
    canvas.syncing_data_url = False

    def close() -> None:
        session.close()
        call = f"\nNext: psrnull.run(data, windows={str(session.path)!r})"
        output.update(Pretty(session.summary() + call * session.file.exists))
        canvas.close()

    editor = Editor(session, canvas.figure, close)
    canvas.mpl_connect("figure_leave_event", lambda event: editor.let_go())
    output = display(canvas, display_id=True)
    return editor
