"""Make an analysis into a result, and write all that it gives."""

import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from psrnull._common import atomic
from psrnull._common.cores import map_in_processes
from psrnull._common.memory import release_freed_memory
from psrnull.analysis import Analysis
from psrnull.notices import Notice, rank_notices, warn_on_failure
from psrnull.prepare.lineup import LinedUp
from psrnull.presentation.file_names import DRAWINGS, EXPLORER, REPORT, RESULT, WINDOWS
from psrnull.presentation.outline import Outline
from psrnull.presentation.style import render_figure, use_journal_style
from psrnull.report import checksums
from psrnull.report.archives import write_archives
from psrnull.report.drawings import write_drawings
from psrnull.report.explorer import write_explorer
from psrnull.report.folder import check_output, list_files, stage_outputs, warn_of_earlier_result
from psrnull.report.gathering import (
    gather_figure_data,
    gather_pulse_table,
    gather_tables,
    gather_warnings,
    write_study_files,
)
from psrnull.report.layout import format_json, name_figure_files, name_fit_outputs, name_run_outputs
from psrnull.report.page import read_images, render_page
from psrnull.report.provenance import Provenance
from psrnull.report.record import collect_notice_fields, collect_numbers
from psrnull.report.result import Result
from psrnull.report.sections import compose_outline
from psrnull.report.tables import write_tables
from psrnull.windows.definition import Windows
from psrnull.windows.file import write_windows

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """The `Origin` of a result that is fresh from a run, and so still has its data in memory."""

    analysis: Analysis
    provenance: Provenance
    notices: tuple[Notice, ...]  # those of the result, without any that writing it gave

    @property
    def has_rows(self) -> bool:
        """Whether there are profiles, which a fit of a table lacks."""
        return self.analysis.measurement is not None

    def read_stack(self, with_left_out: bool = False) -> tuple[Iterator[LinedUp], Windows]:
        """Give the lined-up pulses from memory, and the windows."""
        measurement = self.analysis.measurement
        assert measurement
        if with_left_out:
            return measurement.line_up_every_pulse(), measurement.windows
        return iter([measurement.lined_up]), measurement.windows

    def explain_missing_figure(self, figure: str) -> str:
        """Give "", since a fresh result has every figure that applies to its data."""
        return ""

    def write(self, result: Result, folder: Path, overwrite: bool) -> list[Notice]:
        """Write the outputs, unless they would replace the user's files. Give any new warnings."""
        names = name_fit_outputs()
        if measurement := self.analysis.measurement:
            paths = [path for stack in measurement.stacks for path in stack.scan.paths]
            names = name_run_outputs(paths)
        options = replace(self.provenance.options, overwrite=overwrite)
        check_output(folder, names, self.provenance.inputs, options)
        return _write_outputs(result, self, folder, overwrite)


def make_result(analysis: Analysis, provenance: Provenance, output: Path | None) -> Result:
    """Run the studies, and make the result.

    Args:
        analysis: The fit, and what it came from.
        provenance: How to get the same numbers again.
        output: The folder to write the outputs into, or None to write none.
    """
    notices, outline = gather_warnings(analysis), None
    pulses, tables = gather_pulse_table(analysis), gather_tables(analysis)
    drawings = gather_figure_data(analysis)
    with warn_on_failure("The report could not be drawn", analysis.failures):
        outline = compose_outline(analysis, provenance, pulses["state"], notices)
    record = collect_numbers(analysis, provenance, notices)
    notices += dict.fromkeys(analysis.failures)
    run = Run(analysis, provenance, rank_notices(notices))
    result = Result(
        analysis.source, analysis.fit, run.notices, pulses, record, outline, drawings, run, tables
    )
    if not output:
        return result
    notices += _write_outputs(result, run, output, provenance.options.overwrite)
    return replace(result, notices=rank_notices(notices))


def _write_outputs(result: Result, run: Run, folder: Path, overwrite: bool) -> list[Notice]:
    """Write all outputs of a fresh result, and give the warnings that writing them raised.

    The result's record then becomes that of the result.json that was written.
    """
    analysis, provenance = run.analysis, run.provenance
    measurement, options = analysis.measurement, provenance.options
    inputs = provenance.files
    if measurement and measurement.windows.path:
        inputs.append(measurement.windows.path)
    renamed_inputs = provenance.inputs if options.source else ()
    # These concern the folder, and so are no part of the stored result.
    about_folder = warn_of_earlier_result(folder, result.source, renamed_inputs)
    failures: list[Notice] = []
    omitted = [] if options.figures else [REPORT, EXPLORER, *name_figure_files(result.figures)]
    with stage_outputs(folder, inputs, overwrite, about_folder, omitted) as stage:
        write_tables(result.table, analysis.fit, stage)
        if measurement:
            write_windows(stage / WINDOWS, measurement.windows)
            write_archives(analysis, measurement, stage, options.full_archives)
        write_study_files(analysis, result.tables, stage, failures)
        if options.figures:
            # In this order, the explorer's data are gone before matplotlib takes its memory.
            write_explorer(result, stage, failures)
            release_freed_memory(len(result.table))
            write_figures(result, result.figures, None, None, stage, failures)
        if result.outline:
            with warn_on_failure("The report could not be drawn", failures):
                write_drawings(stage / DRAWINGS, result.outline, result.drawings)
                if options.figures:
                    _write_page(result.source, result.outline, [*run.notices, *failures], stage)
        numbers = result.record | collect_notice_fields([*run.notices, *failures])
        written = _write_numbers(numbers, stage)
    result.record.update(written)
    _log.info("write: the outputs are in %s", folder)
    return [*failures, *about_folder]


def _write_page(source: str, outline: Outline, notices: Sequence[Notice], folder: Path) -> None:
    """Write report.html, with the figures and the links to the files that are in the folder."""
    page = render_page(source, outline, notices, read_images(folder), [RESULT, *list_files(folder)])
    atomic.write_text(folder / REPORT, page)


def _write_numbers(numbers: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Write result.json, with the names and checksums of the folder's files. Give its fields."""
    files = list_files(folder)
    about_files = {"files": files, checksums.FIELD: checksums.compute_checksums(folder, files)}
    text = format_json(numbers | about_files)
    atomic.write_text(folder / RESULT, text)
    return dict(json.loads(text))


def write_figures(
    result: Result,
    names: Sequence[str],
    phases: Sequence[float] | None,
    pulses: Sequence[int] | None,
    folder: Path,
    failures: list[Notice],
) -> None:
    """Draw figures, and save each as a PNG and a PDF in the subfolder `figures`.

    Args:
        result: The result to draw.
        names: The figures to draw.
        phases: The phases that the stack shows, in turns; None for the usual ones.
        pulses: The first and the last pulse that the stack and the sequence show; None for all.
        folder: The folder of outputs.
        failures: Gains a warning for each figure that cannot be drawn.
    """

    def render_files(name: str) -> tuple[dict[str, bytes], list[Notice]]:
        """Give the content of a figure's files by their suffixes, or else a warning."""
        contents: dict[str, bytes] = {}
        notices: list[Notice] = []
        with warn_on_failure(f"The figure `{name}` could not be drawn", notices):
            contents = render_figure(result.plot(name, phases, pulses))
        release_freed_memory(len(result.table))
        return contents, notices

    import psrnull.presentation.stack  # noqa: F401 (matplotlib is loaded once, for all processes)

    with use_journal_style():
        rendered = map_in_processes(render_files, names, "Drawing figures")
    for name, (contents, notices) in zip(names, rendered, strict=True):
        failures += notices
        for suffix, content in contents.items():
            atomic.write_bytes(folder / "figures" / (name + suffix), content)
