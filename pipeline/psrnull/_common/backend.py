"""Keep matplotlib from failing on a backend that another environment has chosen for it."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path


def drop_missing_backend() -> None:
    """A notebook hands its MPLBACKEND to each program that it starts, whatever that has installed.

    matplotlib then cannot even be imported, though files are drawn without any backend.
    """
    name = os.environ.get("MPLBACKEND")
    if name and "matplotlib" not in sys.modules and not _is_installed(name):
        del os.environ["MPLBACKEND"]


def _is_installed(name: str) -> bool:
    """Found out without importing matplotlib, which is slow."""
    if name.startswith("module://"):
        package = name.removeprefix("module://").partition(".")[0]
        return package.isidentifier() and find_spec(package) is not None
    spec = find_spec("matplotlib")
    own = Path(spec.origin).with_name("backends").glob("*.py") if spec and spec.origin else ()
    if any(path.stem == f"backend_{name.lower()}" for path in own):
        return True
    from importlib.metadata import entry_points

    return name.lower() in map(str.lower, entry_points(group="matplotlib.backend").names)
