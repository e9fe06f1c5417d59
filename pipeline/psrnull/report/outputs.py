"""Write everything that a result gives."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from psrnull._common import atomic
from psrnull._common.progress import track
from psrnull.analysis.result import Result
from psrnull.report.archives import write_archives
from psrnull.report.figures import mixture, pulses, sequence, stability
from psrnull.report.figures.style import journal_style, save
from psrnull.report.folder import RESULT, files_in, staged
from psrnull.report.page import as_html
from psrnull.report.record import Provenance, as_json
from psrnull.report.tables import write_tables
from psrnull.windows.file import write_windows

_log = logging.getLogger(__name__)


def write_outputs(result: Result, folder: Path, provenance: Provenance) -> None:
    keep = provenance.files
    if result.measurement and (window_file := result.measurement.windows.path):
        keep.append(window_file)
    with staged(folder, keep) as stage:
        write_tables(result, stage)
        if measurement := result.measurement:
            write_windows(stage / "windows.yaml", measurement.windows)
            write_archives(result, measurement, stage, provenance.options.full_archives)
        _write_figures(result, stage / "figures")
        atomic.write_text(stage / "report.html", as_html(result, provenance, stage / "figures"))
        atomic.write_text(stage / RESULT, as_json(result, provenance, files_in(stage)))
    _log.info("write: the outputs are in %s", folder)


def _write_figures(result: Result, folder: Path) -> None:
    figures: dict[str, Callable[[Result], Figure | None]] = {
        "histogram": partial(mixture.histogram, fit=result.fit),
        "corner": mixture.corner_plot,
        "criteria": mixture.criteria,
        "scans": stability.scans,
        "windows": stability.windows,
        "sequence": sequence.timeline,
        "lengths": sequence.lengths,
        "spectrum": sequence.spectrum,
    }
    if paper := result.fit.paper:
        figures["histogram_paper"] = partial(mixture.histogram, fit=paper)
    if measurement := result.measurement:
        lined_up = pulses.line_up(measurement)
        figures["stack"] = partial(pulses.pulse_stack, measurement=measurement, lined_up=lined_up)
        figures["profiles"] = partial(pulses.profiles, measurement=measurement, lined_up=lined_up)
        figures["zaps"] = partial(pulses.zaps, measurement=measurement)
    with journal_style():
        for name, draw in track(figures.items(), "Drawing figures", len(figures)):
            if (figure := draw(result)) is not None:
                save(figure, folder / name)
