"""The whole job, as the list of its stages. The editor and the survey call these same functions.

A stage that has something to warn of adds it to `notices`.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from psrnull import folding
from psrnull._common.cores import map_in_threads
from psrnull._common.inputfiles import InputFiles
from psrnull._common.memory import release_freed_memory
from psrnull._common.null_prior import read_null_prior
from psrnull.analysis import Analysis
from psrnull.analysis.overview import find_period_s
from psrnull.emission.detection import NoPulsarError
from psrnull.errors import InputError
from psrnull.formats.pulsetable import PulseTable
from psrnull.formats.statesfile import read_states
from psrnull.formats.zapfile import read_zaps
from psrnull.model.fitting import check_model_choice, fit_series
from psrnull.model.results import Fit
from psrnull.model.sampler import Settings
from psrnull.model.series import read_series
from psrnull.notices import Notice, list_texts, rank_notices
from psrnull.options import Options
from psrnull.prepare.cautions import list_measurement_warnings
from psrnull.prepare.exclusion import leave_out_pulses
from psrnull.prepare.inputs import Inputs, gather_inputs, read_table
from psrnull.prepare.interference import (
    clean_scans,
    protect_pulse,
    remove_ripple,
    restore_cells,
    zap_channels,
)
from psrnull.prepare.loader import Loader
from psrnull.prepare.measurement import (
    Measurement,
    add_weighted_sums,
    add_weightless_rows,
    sum_windows,
)
from psrnull.prepare.opening import (
    apply_inline_zaps,
    check_period,
    fold_raw_inputs,
    get_given_windows,
    open_scans,
    parse_stated_windows,
    set_source_name,
    warn_of_period_mismatch,
)
from psrnull.prepare.swamping import (
    leave_out_swamped_scans,
)
from psrnull.prepare.trimming import trim_to_shortest_rows
from psrnull.presentation.file_names import FOLDED
from psrnull.pulses.stack import CleanStack, Scan
from psrnull.report.folder import check_output
from psrnull.report.layout import name_fit_outputs, name_run_outputs
from psrnull.report.outputs import make_result
from psrnull.report.provenance import Provenance
from psrnull.report.result import Result
from psrnull.windows.choose import Choice, choose_windows
from psrnull.windows.definition import Windows

_log = logging.getLogger(__name__)


def run_pipeline(
    sources: Any,
    output: Path | None,
    options: Options,
    loader: Loader | None = None,
    known: Sequence[Notice] = (),
) -> Result:
    """Measure a pulsar's nulling fraction, from its data to a result.

    Args:
        sources: The data: files, folders, globs, or what `prepare.inputs` made of arrays.
        output: The folder for the outputs, or None to write none.
        options: What the user chose.
        loader: Reads the files. A survey gives one that remembers what it has read.
        known: What the caller has to warn of already. The result carries these too.

    Raises:
        InputError: For input that is refused, and for data that show no pulsar.
    """
    loader = loader or Loader(options.backend)
    notices = list(known)
    check_model_choice(options.model, options.components, options.null_prior)
    inputs = gather_inputs(sources, loader.identify)
    if output:
        _check_output(output, inputs, options, loader)
    read = InputFiles.record_with_checksums(
        [*inputs.files, *options.files], loader.compute_checksum
    )
    states = read_states(options.states) if options.states else None
    with open_workspace(output / FOLDED if output else None) as folds:
        scans, given = open_data(inputs, options, loader, folds, notices)
        with _explain_missing_pulsar(notices):
            stacks, choice = prepare_stacks(scans, given, options.rfi, loader, notices)
            measurement = measure_intensities(stacks, choice, options, notices)
        labels = states.label_rows(measurement.pulses) if states else None
        release_freed_memory(measurement.pulses.on.size)
        fit = fit_pulses(measurement.pulses, options, measurement.swamping)
        measurement = measurement.leave_out_scans(fit.details.selection.reasons)
        measurement = add_weightless_rows(measurement)
        table = replace(measurement.pulses, stated_period_s=options.period)
        analysis = Analysis(table, fit, options, measurement, loader, labels)
        return make_result(analysis, Provenance.record_run(inputs, options, read), output)


def open_data(
    inputs: Inputs, options: Options, loader: Loader, folds: Path, notices: list[Notice]
) -> tuple[list[Scan], Windows | None]:
    """Fold any raw data, open the scans, and apply the user's zaps.

    No edit of the windows changes these stages, so the editor runs them only once.

    Args:
        inputs: The data files, sorted by kind.
        options: What the user chose.
        loader: Reads the files.
        folds: The folder that raw data are folded into.
        notices: Gains the warnings of these stages.

    Returns:
        The scans in time order, and the user's windows for them if there are any.
    """
    stated = parse_stated_windows(options.on, options.off, options.inline_windows)
    scripts = [script for path in options.zap for script in read_zaps(path)]
    notices += inputs.notices
    archives = fold_raw_inputs(
        inputs, options.select_folding(), options.zaps_channels, loader, folds, notices
    )
    scans = open_scans(archives, scripts, loader, notices)
    if options.period:
        notices += check_period(options.period, scans, folded_here=bool(inputs.raw))
    scans = apply_inline_zaps(scans, options.inline_zaps)
    scans = trim_to_shortest_rows(scans, options.rfi, loader, notices)
    given = get_given_windows(stated or options.windows, options.source, scans, notices)
    return set_source_name(scans, options.source), given


def prepare_stacks(
    scans: Sequence[Scan],
    given: Windows | None,
    rfi: bool,
    loader: Loader,
    notices: list[Notice],
    to_edit: bool = False,
) -> tuple[list[CleanStack], Choice]:
    """Turn scans into stacks without bad channels or the telescope's faults, and choose windows.

    Args:
        scans: The scans, in time order.
        given: The user's windows, or None for automatic ones.
        rfi: Whether to search for interference.
        loader: Reads the profiles.
        notices: Gains the warnings of these stages.
        to_edit: True lets data that show no pulsar through, so that the editor can show them.

    Returns:
        A stack for each scan, and the windows with the emission that they were held against.
    """
    scans = zap_channels(scans, given, notices)
    stacks = map_in_threads(
        lambda stack: loader.repair(stack, rfi), clean_scans(scans, rfi, loader)
    )
    choice = choose_windows(stacks, given, to_edit=to_edit, pool=loader.pool)
    if rfi:
        stacks = protect_pulse(stacks, choice.windows, loader)
        stacks = restore_cells(stacks, choice.windows, loader)
        stacks = remove_ripple(stacks, choice, notices)
    notices += choice.notices
    return stacks, choice


def measure_intensities(
    stacks: Sequence[CleanStack], choice: Choice, options: Options, notices: Sequence[Notice]
) -> Measurement:
    """Leave out the spoiled pulses, and sum the windows of the rest into the pulse table.

    Args:
        stacks: The stacks, as `prepare_stacks` gave them.
        choice: The windows.
        options: What the user chose.
        notices: The warnings so far, which the pulse table carries on.
    """
    zapped = [leave_out_pulses(stack, choice, options.rfi) for stack in stacks]
    measurement = sum_windows(zapped, choice, options.rfi, options.baseline_order, notices)
    measurement = leave_out_swamped_scans(measurement, stacks, choice)
    return measurement if options.plain_sums else add_weighted_sums(measurement)


def fit_pulses(table: PulseTable, options: Options, swamping: Notice | None = None) -> Fit:
    """Fit the mixture of nulls and bursts to a pulse table.

    The paper's model gets the plain sums. Any other gets the weighted ones, if there are such.

    Args:
        table: The intensities.
        options: What the user chose.
        swamping: The measurement's warning about scans that interference swamps, if it has one.
    """
    settings = Settings(
        effective_samples=options.effective_samples,
        seed=options.seed,
        walkers=options.walkers,
        burn_in=options.burn_in,
        steps=options.steps,
    )
    swamped = swamping is not None and swamping.code == "swamped"
    try:
        series = plain = read_series(table.on, table.off, table.scan, table.rotation)
        if table.on_weighted is not None and table.off_weighted is not None:
            series = plain.with_intensities(table.on_weighted, table.off_weighted)
        fit = fit_series(
            series,
            plain,
            options.model,
            options.components,
            settings,
            options.scan_rule,
            null_prior=read_null_prior(options.null_prior),
            swamped=swamped,
            scan_names=table.name_scans(),
            unaligned=table.unaligned,
        )
    except InputError as error:
        raise InputError(f"{table.file[0]}: {error.problem}", error.cure) from error
    for scan in fit.details.selection.scans:
        _log.info(
            "select %s: its bursts have an S/N of %.2g; %s",
            scan.name,
            scan.snr,
            scan.reason or "used",
        )
    _log.info(
        "fit: %s; NF %.3f from %d pulses", fit.description, fit.null_fraction.value, fit.n_pulses
    )
    notices = () if swamped else fit.notices  # a swamped fit's own warnings would only mislead
    if swamping:
        notices = (swamping, *notices)
    return replace(fit, known_nuller=options.known_nuller, notices=notices)


def fit_table(path: Path, output: Path, options: Options) -> Result:
    """Do what `psrnull fit` does: read a table of intensities, fit it, and write the outputs."""
    check_model_choice(options.model, options.components, options.null_prior)
    stated_s = options.select_folding().period  # refused there if no pulsar has it
    check_output(output, name_fit_outputs(), [path], options)
    with threadpool_limits(1):
        read = InputFiles.record_with_checksums([path])
        table = read.call(read_table, path, options.columns)
        table = replace(table, source=options.source or table.source)
        if stated_s:
            notices = (
                *table.notices,
                *warn_of_period_mismatch(stated_s, find_period_s(table, None)),
            )
            table = replace(table, stated_period_s=stated_s, notices=notices)
        fit = fit_pulses(table, options)
        table = table.leave_out_scans(fit.details.selection.reasons)
        analysis = Analysis(table, fit, options)
        return make_result(
            analysis, Provenance.record_command("fit", [path], options, read), output
        )


def prepare_windows(
    sources: Any, options: Options, earlier: Windows | None = None
) -> tuple[list[CleanStack], Choice, list[Notice]]:
    """Run the stages as far as the choice of the windows.

    Args:
        sources: The data, as for `run`.
        options: What the user chose.
        earlier: Windows that the new ones are to replace. Only their zapped channels count.

    Returns:
        The stacks, the windows, and the warnings so far.
    """
    loader, notices = Loader(options.backend), list[Notice]()
    with open_workspace(None) as folds:
        scans, given = open_data(gather_inputs(sources), options, loader, folds, notices)
        scans = zap_channels(scans, earlier, notices)
        with _explain_missing_pulsar(notices):
            return *prepare_stacks(scans, given, options.rfi, loader, notices), notices


def measure_pulses(sources: Any, options: Options) -> tuple[Measurement, list[Notice]]:
    """Run the stages before the fit. Give the measurement, and its warnings by severity."""
    stacks, choice, notices = prepare_windows(sources, options)
    with threadpool_limits(1), _explain_missing_pulsar(notices):
        measurement = measure_intensities(stacks, choice, options, notices)
    if measurement.swamping:
        notices = [measurement.swamping, *notices]
    distinct = dict.fromkeys([*notices, *list_measurement_warnings(measurement)])
    return measurement, list(rank_notices(distinct))


@contextmanager
def open_workspace(folds: Path | None) -> Iterator[Path]:
    """Hold the numerical libraries to one thread, and yield a folder to fold raw data into.

    The matrices are small, so their own threads only contend. One thread also sums in one order
    always. `_common.cores` spreads larger pieces of work.

    Args:
        folds: The folder to yield, or None for a temporary one.
    """
    with threadpool_limits(1):
        if folds:
            yield folds
        else:
            with TemporaryDirectory(prefix="psrnull-") as scratch:
                yield Path(scratch)


@contextmanager
def _explain_missing_pulsar(notices: list[Notice]) -> Iterator[None]:
    """Add the first warnings to a `NoPulsarError`, since they may say why no pulsar is seen."""
    try:
        yield
    except NoPulsarError as error:
        raise NoPulsarError(
            error.problem, " ".join([error.cure, *list_texts(notices[:3])])
        ) from error


def _check_output(output: Path, inputs: Inputs, options: Options, loader: Loader) -> None:
    """Refuse the run, before any work, if its outputs or folds would replace the user's files."""
    folds = list(loader.name_folds(inputs.raw, output / FOLDED)) if inputs.raw else []
    names = name_run_outputs([*inputs.names, *folds])
    check_output(output, names, inputs.paths, options, bool(folds))
    if not options.overwrite:
        folding.refuse_to_overwrite(folds)
