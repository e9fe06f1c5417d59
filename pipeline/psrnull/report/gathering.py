"""Gather what the studies add to a result. Nothing here knows any one study.

A part of a study that fails is left out, and adds a warning to `analysis.failures`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from astropy.table import Table

from psrnull._common.records import convert_to_json_types, encode_records
from psrnull.analysis import Analysis
from psrnull.analysis.study import Part, Study, StudyField
from psrnull.notices import Notice, warn_on_failure
from psrnull.prepare.cautions import list_measurement_warnings
from psrnull.prepare.measurement import Measurement
from psrnull.report.tables import write_ecsv
from psrnull.studies import load_studies

T = TypeVar("T")


def gather_words(
    analysis: Analysis, choose_part: Callable[[Study[Any]], Part[Any, T | None] | None]
) -> list[T]:
    """Ask each study that the verdict allows for the same part, such as its section.

    Returns:
        The answers that are not empty, in the order of the studies.
    """
    answers = (
        analysis.ask_study(study, choose_part(study))
        for study in load_studies()
        if analysis.allows(study.needs)
    )
    return [answer for answer in answers if answer]


def gather_sentences(
    analysis: Analysis, choose_part: Callable[[Study[Any]], Part[Any, Sequence[str]] | None]
) -> list[str]:
    """Do as `gather_words`, for a part that gives several sentences. They come in one list."""
    return [sentence for sentences in gather_words(analysis, choose_part) for sentence in sentences]


def gather_warnings(analysis: Analysis) -> list[Notice]:
    """Give the warnings of the fit, the measurement and the studies, each once."""
    fit = analysis.fit
    notices = [*fit.notices, *analysis.table.notices]
    if analysis.measurement:
        notices = [_doubt_shifts_of_empty_scans(each, analysis.measurement) for each in notices]
        notices += list_measurement_warnings(analysis.measurement, fit.details.weighted)
    for study in load_studies():
        notices += analysis.ask_study(study, study.warnings) or ()
    return list(dict.fromkeys(notices))


def _doubt_shifts_of_empty_scans(notice: Notice, measurement: Measurement) -> Notice:
    """Add to the note on shifted scans which of them proved to show no pulsar.

    Scans are aligned before they are judged, so a few spikes can give a shift to an empty one.
    Any other notice is returned as it is.
    """
    if notice.code != "scans_shifted":
        return notice
    names = [
        stack.name
        for stack in measurement.stacks
        if measurement.windows.get_shift(stack.name) and (stack.reasons == "empty").all()
    ]
    if not names:
        return notice
    doubt = (
        f"But the fit saw no pulsar in {', '.join(names)}, so the peak there may be noise or "
        "RFI. Such a scan is left out, and its shift has no effect."
    )
    return replace(notice, text=f"{notice.text} {doubt}")


def gather_fields(analysis: Analysis) -> dict[str, Any]:
    """Give the studies' fields of result.json, by name."""
    values = {}
    for study in load_studies():
        for field in study.fields:
            value = analysis.ask_study(study, partial(_compute_field, field))
            values[field.name] = field.absent if value is None else value
    return values


def _compute_field(field: StudyField[Any], record: Any, analysis: Analysis) -> Any:
    return convert_to_json_types(field.select(record, analysis))


def gather_pulse_table(analysis: Analysis) -> Table:
    """Give the table pulses.ecsv, with the studies' columns."""
    pulses = analysis.pulses.copy(copy_data=False)
    place = pulses.index_column("p_null") + 1
    for study in load_studies():
        columns = analysis.ask_study(study, study.pulse_columns) or {}
        for name, column in columns.items():
            if name in pulses.colnames:
                analysis.attempt(study.name, pulses.replace_column, name, column)
            else:
                analysis.attempt(study.name, pulses.add_column, column, place, name)
                place += 1
    return pulses


def gather_tables(analysis: Analysis) -> dict[str, Table]:
    """Give the studies' own tables, by the names of their files."""
    tables = {}
    for study in load_studies():
        for declared in study.tables:
            table = analysis.ask_study(study, declared.build)
            if table is not None:
                tables[declared.name] = table
    return tables


def gather_figure_data(analysis: Analysis) -> dict[str, object]:
    """Give the data of each figure that applies, by the figure's name."""
    gathered = {}
    for study in load_studies():
        record = analysis.run_study(study)
        for figure in study.figures:
            if record is None or not analysis.allows(figure.needs):
                continue
            with warn_on_failure(
                f"The figure `{figure.name}` could not be drawn", analysis.failures
            ):
                data = figure.select(record, analysis)
                if data is not None:
                    encode_records(data)  # data that cannot be saved would cost every figure
                    gathered[figure.name] = data
    return gathered


def write_study_files(
    analysis: Analysis, tables: Mapping[str, Table], folder: Path, failures: list[Notice]
) -> None:
    """Write the studies' tables and other files.

    Args:
        analysis: The analysis, whose studies have been run.
        tables: What `gather_tables` gave.
        folder: The folder of outputs, while it is being filled.
        failures: Gains a warning for each file that cannot be written.
    """
    for study in load_studies():
        record = analysis.run_study(study)
        writers: list[Callable[[], None]] = [
            partial(write_ecsv, tables[each.name], folder / each.name)
            for each in study.tables
            if each.name in tables
        ]
        if record is not None:
            writers += [partial(each.write, record, analysis, folder) for each in study.files]
        for write in writers:
            with warn_on_failure(f"The analysis `{study.name}` failed", failures):
                _write_or_undo(write, folder)


def _write_or_undo(write: Callable[[], None], folder: Path) -> None:
    """If the writer fails, remove the files that it has begun."""
    earlier = set(folder.rglob("*"))
    try:
        write()
    except Exception:
        for path in filter(Path.is_file, set(folder.rglob("*")) - earlier):
            path.unlink()
        raise
