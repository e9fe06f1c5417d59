"""Write everything that an analysis gives."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from psrnull._common import atomic
from psrnull._common.cores import meanwhile
from psrnull._common.faults import dispensable
from psrnull._common.progress import track
from psrnull.analysis.result import Analysis
from psrnull.report import checksums
from psrnull.report.archives import write_archives
from psrnull.report.figures.catalogue import CATALOGUE, Painter, painters
from psrnull.report.figures.style import journal_style, rendered
from psrnull.report.figures.zoom import Zoom
from psrnull.report.folder import (
    DRAWINGS,
    REPORT,
    RESULT,
    WINDOWS,
    about_earlier_result,
    files_in,
    staged,
)
from psrnull.report.page import as_html, images_in
from psrnull.report.record import Provenance, as_json, numbers_of
from psrnull.report.sections import outline_of
from psrnull.report.storage import write_drawings
from psrnull.report.tables import write_tables
from psrnull.windows.file import write_windows

_log = logging.getLogger(__name__)


def write_outputs(
    analysis: Analysis, provenance: Provenance, folder: Path, overwrite: bool
) -> list[str]:
    """Returns the warnings that writing gave."""
    keep = provenance.files
    if analysis.measurement and (window_file := analysis.measurement.windows.path):
        keep.append(window_file)
    failures: list[str] = []
    # These concern the folder, and so are no part of the stored result.
    renamed = provenance.inputs if provenance.options.source else ()
    notices = about_earlier_result(folder, analysis.source, renamed)
    with staged(folder, keep, overwrite, notices) as stage:
        write_tables(analysis, stage)
        if measurement := analysis.measurement:
            write_windows(stage / WINDOWS, measurement.windows)
            write_archives(analysis, measurement, stage, provenance.options.full_archives)
        figures, data = painters_of(analysis, failures)
        write_figures(figures, Zoom(), stage, failures)
        with dispensable("The report could not be drawn", failures):
            outline = outline_of(analysis, provenance)
            write_drawings(stage / DRAWINGS, outline, data)
            warnings, files = [*analysis.warnings, *failures], [RESULT, *files_in(stage)]
            page = as_html(analysis.source, outline, warnings, images_in(stage), files)
            atomic.write_text(stage / REPORT, page)
        numbers = numbers_of(analysis, provenance, [*analysis.warnings, *failures], files_in(stage))
        numbers[checksums.FIELD] = checksums.checksums_of(stage, numbers["files"])
        atomic.write_text(stage / RESULT, as_json(numbers))
    _log.info("write: the outputs are in %s", folder)
    return [*failures, *notices]


def painters_of(
    analysis: Analysis, failures: list[str]
) -> tuple[dict[str, Painter], dict[str, object]]:
    """The figures that apply, and the data of those that are in the catalogue."""
    data = {}
    for name, entry in CATALOGUE.items():
        with dispensable(f"The figure `{name}` could not be drawn", failures):
            if (found := entry.gather(analysis)) is not None:
                data[name] = found
    lined_up, measurement = analysis.lined_up, analysis.measurement
    rows = (lambda: (lined_up, measurement.windows)) if lined_up and measurement else None
    return painters(analysis.source, data, analysis.pulses, rows), data


def write_figures(
    figures: Mapping[str, Painter], zoom: Zoom, folder: Path, failures: list[str]
) -> None:
    def draw(names: Sequence[str]) -> tuple[dict[str, bytes], list[str]]:
        files: dict[str, bytes] = {}
        failed: list[str] = []
        with journal_style():
            for name in track(names, "Drawing figures", len(names)):
                with dispensable(f"The figure `{name}` could not be drawn", failed):
                    forms = rendered(figures[name](zoom))
                    files |= {name + suffix: content for suffix, content in forms.items()}
        return files, failed

    with meanwhile(partial(draw, [*figures][1::2])) as others:
        drawn = draw([*figures][::2]), others()
    for files, failed in drawn:
        failures += failed
        for name, content in files.items():
            atomic.write_bytes(folder / "figures" / name, content)
