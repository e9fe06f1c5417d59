"""Unfolded data and a predictor in, a single-pulse archive out."""

from psrnull.folding.driver import Folded, fold, protect
from psrnull.folding.recordings import group_scans

__all__ = ["Folded", "fold", "group_scans", "protect"]
