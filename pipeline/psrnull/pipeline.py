"""The whole job, as the list of its stages: files in, a result and its outputs out."""

import shutil
import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from threadpoolctl import threadpool_limits

from psrnull import folding
from psrnull._common.inputfiles import InputFiles
from psrnull.analysis.call import python_call
from psrnull.analysis.cautions import cautions
from psrnull.analysis.inputs import Inputs, Loader, gather, read_table
from psrnull.analysis.measure import Measurement, measure_in
from psrnull.analysis.preparation import explained_by, open_inputs, prepare, workspace
from psrnull.analysis.rehearsal import Rehearsal
from psrnull.analysis.result import Analysis, analyse, fit_measurement, fit_pulses
from psrnull.analysis.stated import flag_windows
from psrnull.analysis.swamping import without_swamped_scans
from psrnull.mixture.fitting import checked_components
from psrnull.options import Options
from psrnull.report.folder import FOLDED, check_output, outputs_of_fit, outputs_of_run
from psrnull.report.record import Provenance
from psrnull.report.result import FreshResult
from psrnull.thresholds import THRESHOLDS, Thresholds
from psrnull.windows.choose import Choice


def run_pipeline(
    sources: Any,
    output: Path | None,
    options: Options,
    loader: Loader | None = None,
    thresholds: Thresholds = THRESHOLDS,
) -> FreshResult:
    loader = loader or Loader(options.backend)
    checked_components(options.model, options.components)
    flag_windows(options)  # refuses a slip before anything is folded
    inputs = gather(sources, loader.identify)
    if output:
        _check_output(output, inputs, options, loader)
    read = InputFiles.with_checksums([*inputs.files, *options.files], loader.checksum)
    with workspace(output and output / FOLDED) as folds:
        stacks, choice, warnings = prepare(inputs, options, thresholds, loader, folds)
        measured = partial(measure_in, stacks, options, thresholds, warnings)
        with explained_by(warnings):
            measurement = without_swamped_scans(choice, measured)
        fit = fit_measurement(measurement, options)
        analysis = analyse(measurement.pulses, fit, options, measurement, loader)
        provenance = Provenance.of("run", inputs.paths, options, read)
        command = python_call(inputs, options) or provenance.command
        return _conclude(analysis, replace(provenance, command=command), output)


def prepare_editor(sources: Any, options: Options) -> tuple[Choice, list[str], Rehearsal]:
    """The windows to start from, even without a pulsar, and the means to rerun for each edit."""
    folds = Path(mkdtemp(prefix="psrnull-"))
    rehearsal = Rehearsal([], options)
    # In a notebook, the editor reads the folds long after this has returned.
    weakref.finalize(rehearsal, shutil.rmtree, folds, ignore_errors=True)
    with threadpool_limits(1):
        loader = Loader(options.backend)
        rehearsal.scans, given, warnings = open_inputs(
            gather(sources), options, THRESHOLDS, loader, folds
        )
        _, choice, about_stacks = rehearsal.prepare(given)
    return choice, [*warnings, *about_stacks], rehearsal


def measure_pulses(sources: Any, options: Options) -> tuple[Measurement, list[str]]:
    """Stop before the fit, and give all the warnings so far."""
    flag_windows(options)
    with workspace(None) as folds:
        loader = Loader(options.backend)
        stacks, choice, warnings = prepare(gather(sources), options, THRESHOLDS, loader, folds)
        measured = partial(measure_in, stacks, options, THRESHOLDS, warnings)
        with explained_by(warnings):
            measurement = without_swamped_scans(choice, measured)
        found = [measurement.swamping, *warnings, *cautions(measurement, options.baseline_order)]
        return measurement, list(dict.fromkeys(filter(None, found)))


def fit_table(path: Path, output: Path, options: Options) -> FreshResult:
    """Start from the pulse table."""
    checked_components(options.model, options.components)
    check_output(output, outputs_of_fit(), [path], options)
    with threadpool_limits(1):
        read = InputFiles.with_checksums([path])
        table = read.call(read_table, path, options.columns)
        table = replace(table, source=options.source or table.source)
        analysis = analyse(table, fit_pulses(table, options), options)
        return _conclude(analysis, Provenance.of("fit", [path], options, read), output)


def _check_output(output: Path, inputs: Inputs, options: Options, loader: Loader) -> None:
    folds = list(loader.folds(inputs.raw, output / FOLDED)) if inputs.raw else []
    names = outputs_of_run([*inputs.names, *folds])
    check_output(output, names, inputs.paths, options, bool(folds))
    if not options.overwrite:
        folding.protect(folds)


def _conclude(analysis: Analysis, provenance: Provenance, output: Path | None) -> FreshResult:
    notices = []
    if output:
        from psrnull.report.outputs import write_outputs  # loads matplotlib

        notices = write_outputs(analysis, provenance, output, provenance.options.overwrite)
    return FreshResult.of(analysis, provenance, notices)
