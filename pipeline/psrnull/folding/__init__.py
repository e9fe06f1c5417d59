"""Unfolded data and a predictor in, a single-pulse archive out.

Only the options are imported at once, so that the command line can start without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from psrnull.folding.options import FoldOptions

if TYPE_CHECKING:
    from psrnull.folding.driver import Folded, fold
    from psrnull.folding.scans import group_scans

__all__ = ["FoldOptions", "Folded", "fold", "group_scans"]

_MODULES = {"Folded": "driver", "fold": "driver", "group_scans": "scans"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
