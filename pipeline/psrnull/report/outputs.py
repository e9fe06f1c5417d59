"""Write everything that a result gives."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from matplotlib.figure import Figure

from psrnull._common import atomic
from psrnull._common.progress import track
from psrnull.analysis.lineup import line_up
from psrnull.analysis.result import Analysis
from psrnull.report.archives import write_archives
from psrnull.report.figures import mixture, pulses, sequence, stability
from psrnull.report.figures.style import journal_style, save
from psrnull.report.folder import REPORT, RESULT, WINDOWS, about_earlier_result, files_in, staged
from psrnull.report.page import as_html
from psrnull.report.record import Provenance, as_json
from psrnull.report.result import Result
from psrnull.report.tables import write_tables
from psrnull.windows.file import write_windows

_log = logging.getLogger(__name__)


def write_outputs(result: Result, folder: Path, overwrite: bool) -> Result:
    return Result.of(_write(result.analysis, folder, result.provenance), result.provenance)


def _write(result: Analysis, folder: Path, provenance: Provenance) -> Analysis:
    """Returns the result with the warnings that writing it gave."""
    keep = provenance.files
    if result.measurement and (window_file := result.measurement.windows.path):
        keep.append(window_file)
    failures: list[str] = []
    # These concern the folder, and so are no part of the stored result.
    renamed = provenance.inputs if provenance.options.source else ()
    notices = about_earlier_result(folder, result.source, renamed)
    with staged(folder, keep, provenance.options.overwrite, notices) as stage:
        write_tables(result, stage)
        if measurement := result.measurement:
            write_windows(stage / WINDOWS, measurement.windows)
            write_archives(result, measurement, stage, provenance.options.full_archives)
        _write_figures(result, stage / "figures", failures)
        with _dispensable("The report", failures):
            page = as_html(_warned(result, failures), provenance, stage / "figures")
            atomic.write_text(stage / REPORT, page)
        result = _warned(result, failures)
        atomic.write_text(stage / RESULT, as_json(result, provenance, files_in(stage)))
    _log.info("write: the outputs are in %s", folder)
    return _warned(result, notices)


def _warned(result: Analysis, warnings: list[str]) -> Analysis:
    return replace(result, warnings=(*result.warnings, *warnings))


@contextmanager
def _dispensable(what: str, failures: list[str]) -> Iterator[None]:
    """A picture that fails does not cost the numbers. A disk that fails would fail them too."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        _log.info("write: %s failed", what, exc_info=True)
        failures.append(
            f"{what} could not be drawn ({type(error).__name__}: {error}). "
            "That is a fault in psrnull, and does not affect the numbers."
        )


def _write_figures(result: Analysis, folder: Path, failures: list[str]) -> None:
    figures: dict[str, Callable[[Analysis], Figure | None]] = {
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
        lined_up = cache(partial(line_up, measurement))
        figures["stack"] = lambda result: pulses.pulse_stack(result, measurement, lined_up())
        figures["profiles"] = lambda result: pulses.profiles(result, measurement, lined_up())
        figures["zaps"] = partial(pulses.zaps, measurement=measurement)
    with journal_style():
        for name, draw in track(figures.items(), "Drawing figures", len(figures)):
            with _dispensable(f"The figure `{name}`", failures):
                if (figure := draw(result)) is not None:
                    save(figure, folder / name)
