"""Every figure: the data that it needs from an analysis, and the function that draws them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from astropy.table import Table
from matplotlib.figure import Figure

from psrnull.analysis.edges import NullEdges
from psrnull.analysis.lineup import LinedUp, masks_on
from psrnull.analysis.mean_profiles import Profiles
from psrnull.analysis.parts import Parts
from psrnull.analysis.result import Analysis
from psrnull.analysis.weak_pulses import WeakPulses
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
from psrnull.report.figures.mixture import Corner, Criteria, Histogram
from psrnull.report.figures.sequence import RunLengths
from psrnull.report.figures.stability import ScanPoints, WindowPoints
from psrnull.report.figures.stack import Stack, pulse_stack
from psrnull.report.figures.style import journal_style
from psrnull.report.figures.zaps import ZapMap
from psrnull.report.figures.zoom import Zoom
from psrnull.sequence.results import Fluctuations, Spectrum
from psrnull.windows.model import Windows

Painter = Callable[[Zoom], Figure]


class Drawing(NamedTuple):
    data: type  # which is stored field by field, so its fields are a format
    gather: Callable[[Analysis], Any]  # gives None where the figure does not apply
    draw: Callable[[Any, str], Figure]


def _tracked(analysis: Analysis) -> Spectrum | None:
    spectrum = analysis.sequence.spectrum if analysis.sequence else None
    return spectrum if spectrum and spectrum.track else None


# `stack` and `sequence` are not here: they are drawn from the pulses, which are outputs already.
CATALOGUE = {
    "histogram": Drawing(Histogram, lambda a: Histogram.of(a.fit), mixture.histogram),
    "histogram_paper": Drawing(
        Histogram, lambda a: a.fit.paper and Histogram.of(a.fit.paper), mixture.histogram
    ),
    "corner": Drawing(
        Corner, lambda a: Corner.of(a.fit.samples, a.fit.off_pulse), mixture.corner_plot
    ),
    "criteria": Drawing(Criteria, Criteria.of, mixture.criteria),
    "scans": Drawing(
        ScanPoints, lambda a: a.by_scan and ScanPoints(a.by_scan, a.null_fraction), stability.scans
    ),
    "windows": Drawing(
        WindowPoints,
        lambda a: WindowPoints(a.variants, a.null_fraction) if len(a.variants) > 1 else None,
        stability.windows,
    ),
    "lengths": Drawing(
        RunLengths, lambda a: a.sequence and RunLengths.of(a.sequence), sequence.lengths
    ),
    "spectrum": Drawing(
        Spectrum, lambda a: a.sequence and a.sequence.spectrum, fluctuations.null_spectrum
    ),
    "period": Drawing(Spectrum, _tracked, fluctuations.period_through_time),
    "fluctuations": Drawing(
        Fluctuations,
        lambda a: a.fluctuations if a.fluctuations and a.fluctuations.phases.size > 1 else None,
        fluctuations.fluctuation_spectra,
    ),
    "parts": Drawing(Parts, lambda a: a.parts, parts.nulls_by_part),
    "edges": Drawing(NullEdges, lambda a: a.edges, edges.null_edges),
    "weak_pulses": Drawing(
        WeakPulses,
        lambda a: a.weak_pulses if a.weak_pulses and a.weak_pulses.pulses else None,
        edges.weak_pulses,
    ),
    "profiles": Drawing(Profiles, lambda a: a.profiles, profiles.profiles),
    "zaps": Drawing(ZapMap, lambda a: a.measurement and ZapMap.of(a.measurement), zaps.zaps),
}


def painters(
    title: str,
    data: Mapping[str, object],
    pulses: Table,
    rows: Callable[[], tuple[LinedUp, Windows]] | None,
) -> dict[str, Painter]:
    """A function for each figure that can be drawn. `rows` is called only for the stack."""

    def paint(name: str, zoom: Zoom) -> Figure:
        with journal_style():
            if name == "sequence":
                return sequence.timeline(pulses, zoom, title)
            if name == "stack" and rows:
                lined_up, windows = rows()
                return pulse_stack(
                    Stack(lined_up, masks_on(lined_up, windows), pulses, zoom), title
                )
            return CATALOGUE[name].draw(data[name], title)

    return {name: partial(paint, name) for name in (*["stack"] * bool(rows), "sequence", *data)}
