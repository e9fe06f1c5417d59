"""The function that draws each figure."""

from collections.abc import Callable, Mapping
from typing import Any

from astropy.table import Table
from matplotlib.figure import Figure

from psrnull.prepare.lineup import LinedUp
from psrnull.report.figures import (
    edges,
    fluctuations,
    mixture,
    parts,
    profiles,
    sequence,
    stability,
    zaps,
)
from psrnull.report.figures.stack import pulse_stack
from psrnull.report.figures.style import journal_style
from psrnull.report.figures.zoom import Zoom
from psrnull.windows.model import Windows

_FROM_DRAWINGS: dict[str, Callable[[Any, str], Figure]] = {
    "histogram": mixture.histogram,
    "histogram_paper": mixture.histogram,
    "corner": mixture.corner_plot,
    "criteria": mixture.criteria,
    "scans": stability.scans,
    "windows": stability.windows,
    "lengths": sequence.lengths,
    "spectrum": fluctuations.null_spectrum,
    "period": fluctuations.period_through_time,
    "fluctuations": fluctuations.fluctuation_spectra,
    "parts": parts.nulls_by_part,
    "edges": edges.null_edges,
    "weak_pulses": edges.weak_pulses,
    "profiles": profiles.profiles,
    "zaps": zaps.zaps,
}


def draw(
    name: str,
    title: str,
    drawings: Mapping[str, object],
    pulses: Table,
    rows: Callable[[], tuple[LinedUp, Windows]],
    zoom: Zoom,
) -> Figure:
    """`rows` is called only for the stack."""
    with journal_style():
        if name == "sequence":
            return sequence.timeline(pulses, zoom, title)
        if name == "stack":
            return pulse_stack(*rows(), pulses, zoom, title)
        return _FROM_DRAWINGS[name](drawings[name], title)
