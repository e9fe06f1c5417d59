"""A result that is read back from its folder, whichever release wrote it."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from psrnull._common import atomic, swap
from psrnull._common.arguments import PathLike, check_arguments, convert_to_path
from psrnull._common.arrays import Floats
from psrnull._common.inputfiles import InputFiles
from psrnull._common.null_prior import read_null_prior
from psrnull._common.ownership import resolve_path
from psrnull.errors import InputError
from psrnull.model.priors import PAPER, Model
from psrnull.model.results import Fit, NullFraction
from psrnull.notices import Notice, rank_notices
from psrnull.options import Options
from psrnull.prepare.lineup import LinedUp
from psrnull.presentation.file_names import DRAWINGS, PULSES, REPORT, RESULT, SAMPLES
from psrnull.presentation.zoom import Zoom
from psrnull.report import checksums, shape
from psrnull.report.archives import read_rows
from psrnull.report.drawings import read_drawings
from psrnull.report.explorer import write_explorer
from psrnull.report.folder import (
    amend_outputs,
    check_output,
    list_files,
    lock_for_reading,
    stage_outputs,
)
from psrnull.report.layout import (
    awaits_drawing,
    format_json,
    is_output,
    list_study_tables,
    remove_drawn_files,
)
from psrnull.report.old_releases import add_missing_fields, infer_verdict, recover_figure_data
from psrnull.report.outputs import write_figures
from psrnull.report.page import read_images, render_page
from psrnull.report.record import FORMAT
from psrnull.report.result import Result
from psrnull.windows.definition import Windows

# The columns of pulses.ecsv that figures are drawn from, with NumPy's kinds that each may have.
_COLUMNS = {"on": "f", "off": "f", "p_null": "f", "zapped": "b", "scan": "iu", "rotation": "iu"}


@dataclass(frozen=True)
class Folder:
    """The `Origin` of a result that was read back from its folder."""

    path: Path
    record: dict[str, Any]
    table: Table

    @property
    def has_rows(self) -> bool:
        """Whether all the annotated archives are still there."""
        names = self._archives
        return bool(names) and all((self.path / name).is_file() for name in names)

    def read_stack(self, with_left_out: bool = False) -> tuple[Iterator[LinedUp], Windows]:
        """Give each scan's lined-up pulses, read from its archive in turn, and the windows."""
        paths = [self.path / name for name in self._archives]
        files = InputFiles.record(paths)
        checksums.require_own(self.path, self.record, self._archives)
        with files.require_unchanged(), _blame_errors_on(self.path / "archives"):
            scans, windows = read_rows(paths, self.table, with_left_out)

        def read_scans() -> Iterator[LinedUp]:
            with files.require_unchanged(), _blame_errors_on(self.path / "archives"):
                yield from scans

        return read_scans(), windows

    def explain_missing_figure(self, figure: str) -> str:
        """Say which file a figure needs that is missing; "" if this result never had the figure."""
        if figure not in self.figures:
            return ""
        if figure == "stack":
            return f"needs the annotated archives, and {self.path / 'archives'} lacks some"
        version = self.record["versions"]["psrnull"]
        cause = f"needs {self.path / DRAWINGS}, which is missing"
        if DRAWINGS not in self.record["files"]:
            cause = f"needs data that psrnull {version} did not save"
        return f"{cause}. To get the figure, run the analysis again: {self.record['command']}"

    def write(self, result: Result, folder: Path, overwrite: bool) -> list[Notice]:
        """Copy the result's files into another folder, unless they have been changed."""
        with lock_for_reading(self.path):
            files = self.as_it_stands().files
            checksums.require_own(self.path, self.record, files)
            originals = InputFiles.record(self.path / name for name in files)
        if resolve_path(folder) != resolve_path(self.path):
            check_output(folder, files, [], Options(overwrite=overwrite))
            with (
                stage_outputs(folder, [], overwrite, notices=[]) as stage,
                originals.require_unchanged(),
            ):
                for name in files:
                    (stage / name).parent.mkdir(exist_ok=True)
                    shutil.copyfile(self.path / name, stage / name)
        return []

    def as_it_stands(self) -> "Folder":
        """Read result.json again, since figures may have been drawn. Another result is refused."""
        record = _read_record(self.path)
        if remove_drawn_files(record) != remove_drawn_files(self.record):
            raise InputError(
                f"The result in {self.path} has been replaced since you read it.",
                "Read the folder again.",
            )
        return replace(self, record=record)

    @property
    def files(self) -> list[str]:
        """The outputs that result.json lists and that still exist, and result.json itself."""
        return [name for name in (*self.record["files"], RESULT) if (self.path / name).is_file()]

    @property
    def figures(self) -> list[str]:
        """The figures that were drawn; before any was, those that need only the pulses."""
        drawn = [Path(name).stem for name in self.record["files"] if name.endswith(".png")]
        if drawn:
            return drawn
        return ["stack", "sequence"] if self._archives else ["sequence"]

    @property
    def _archives(self) -> list[str]:
        """The annotated archives that result.json lists."""
        return [name for name in self.record["files"] if name.startswith("archives/")]


def redraw_report(
    result: Result, phases: Sequence[float] | None, pulses: Sequence[int] | None, overwrite: bool
) -> list[Notice]:
    """Draw the figures and the pages again, in the folder of a result that was read back.

    Args:
        result: What `read_result` gave.
        phases: The phases that the stack shows, in turns; None for the usual ones.
        pulses: The first and the last pulse that the stack and the sequence show; None for all.
        overwrite: Whether to replace figures that the user has changed.

    Returns:
        Warnings of what could not be drawn.
    """
    folder = result.origin
    assert isinstance(folder, Folder)
    zoom = Zoom.from_arguments(phases, pulses)
    zoom.select_rows(len(result.table))  # refuses pulses that are not there
    if awaits_drawing(folder.record) and not result.outline:
        raise InputError(
            f"{folder.path / DRAWINGS} is missing, and the figures are drawn from it.",
            "Restore the file as psrnull wrote it, or run the analysis again.",
        )
    figures = [name for name in result.figures if result.outline or name in folder.figures]
    if zoom.phases and "stack" not in figures:
        result.plot("stack")  # says why there is none
    lacking = {
        name: folder.explain_missing_figure(name) for name in folder.figures if name not in figures
    }
    notices = []
    for cause in dict.fromkeys(lacking.values()):
        kept = ", ".join(name for name in lacking if lacking[name] == cause)
        text = f"These figures were left as they were: {kept}. Each {cause}."
        notices.append(Notice("figures_kept", text))
    with amend_outputs(folder.path, overwrite) as stage:
        listed = set(folder.as_it_stands().record["files"])
        if folder.has_rows:
            folder.read_stack()  # refuses archives that are not this result's
        write_figures(result, figures, phases, pulses, stage, notices)
        if result.outline:
            write_explorer(result, stage, notices)
            images = read_images(folder.path) | read_images(stage)
            files = [*folder.files, *list_files(stage)]
            page = render_page(result.source, result.outline, result.notices, images, files)
            atomic.write_text(stage / REPORT, page)
            if new := set(list_files(stage)) - listed:
                record = folder.record | {"files": sorted(listed | new)}
                atomic.write_text(stage / RESULT, format_json(record))
        else:
            text = f"{REPORT} was left as it was, so it still shows the earlier figures."
            notices.append(Notice("page_kept", text))
    return notices


@check_arguments()
def read_result(folder: PathLike) -> Result:
    """Read a saved result. This needs neither the data nor a new fit.

    The result's `figures` lists the figures that can be drawn from the folder. If you ask `plot`
    for another figure, its error says why that one cannot be drawn.

    Args:
        folder: A folder that `psrnull run`, `psrnull fit` or `Result.write` wrote, in this release
            or an earlier one.

    Returns:
        A `Result`, like the one that `run` returns.

    Raises:
        InputError: If the folder has no result, or if one of its tables has been changed.
    """
    home = convert_to_path("folder", folder, "the name of a folder of outputs")
    home = home.parent if home.name in (RESULT, REPORT) and home.is_file() else home
    with lock_for_reading(home):
        return _read_folder(home)


def _read_folder(home: Path) -> Result:
    """Read and check the files of a folder of outputs, and make its result from them."""
    record = _read_record(home)
    listed = dict.fromkeys([PULSES, *record["files"]])
    present = [name for name in listed if (home / name).is_file()]
    checksums.require_own(home, record, (n for n in present if n.endswith((".ecsv", ".npz"))))
    with _blame_errors_on(home / PULSES) as path:
        pulses = _read_table(path)
        if len(pulses) != record["n_pulses"] + record["n_zapped"]:
            raise ValueError(f"it has {len(pulses)} rows, which do not match {RESULT}")
        for name, kinds in _COLUMNS.items():
            if pulses[name].dtype.kind not in kinds:
                raise ValueError(f"its column `{name}` has the type {pulses[name].dtype}")
        probabilities = _read_probabilities(record, pulses)
    samples = {}
    if SAMPLES in present:
        with _blame_errors_on(home / SAMPLES) as path:
            samples = {name: np.asarray(column) for name, column in _read_table(path).items()}
    with _blame_errors_on(home / RESULT):
        fit = _restore_fit(add_missing_fields(record), probabilities, samples)
        outline, drawings = None, recover_figure_data(record, fit)
    if DRAWINGS in present:
        with _blame_errors_on(home / DRAWINGS) as path:
            outline, drawings = read_drawings(path)
    tables = {}
    for name in list_study_tables():
        if name in present:
            with _blame_errors_on(home / name) as path:
                tables[name] = _read_table(path)
    origin = Folder(home.absolute(), record, pulses)
    return Result(
        record["source"], fit, fit.notices, pulses, record, outline, drawings, origin, tables
    )


@contextmanager
def _blame_errors_on(path: Path) -> Iterator[Path]:
    """Turn any error while a file is read into an `InputError` that names the file."""
    try:
        yield path
    except (InputError, MemoryError):
        raise
    except Exception as error:  # astropy, YAML, zip and numpy each have their own for damage
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} cannot be read: {getattr(error, 'strerror', None) or cause}.",
            "Restore the file as psrnull wrote it, or run the analysis again.",
        ) from error


def _read_record(folder: Path) -> dict[str, Any]:
    """Read a folder's result.json, and check that it has all that reading the rest needs."""
    if not (folder / RESULT).is_file():
        if swap.is_unfinished(folder):
            raise InputError(
                f"A run was stopped while it replaced the result in {folder}.",
                "Try again with permission to write in that folder. psrnull will then restore the "
                "earlier result.",
            )
        within = sorted(path.parent for path in folder.glob(f"*/{RESULT}"))
        raise InputError(
            f"{folder} contains no {RESULT}."
            if folder.is_dir()
            else f"There is no folder {folder}.",
            f"Give one pulsar's folder, such as {within[0]}."
            if within
            else "Give the folder that `psrnull run` or `psrnull fit` wrote with -o.",
        )
    with _blame_errors_on(folder / RESULT) as path:
        record: dict[str, Any] = json.loads(path.read_bytes())
        shape.require_shape(shape.VERSION, record)
        if record["format"] > FORMAT:
            raise InputError(f"{path} was written by a later release.", "Upgrade psrnull.")
        shape.require_shape(
            shape.RECORD | {k: v for k, v in shape.LATER.items() if k in record}, record
        )
        shape.require_shape(shape.CHECKSUMS, record.get(checksums.FIELD, {}), checksums.FIELD)
        if strays := [name for name in record["files"] if not is_output(name)]:
            raise ValueError(f"it lists {strays[0]}, which is not an output of psrnull")
        return record


def _read_table(path: Path) -> Table:
    return Table.read(path, format="ascii.ecsv")


def _read_probabilities(record: dict[str, Any], pulses: Table) -> dict[str, Floats]:
    """Give a `Fit`'s three arrays of probabilities, by name, from the columns of pulses.ecsv."""

    def read_columns(*names: str) -> Floats:
        return np.column_stack([np.ma.filled(pulses[name], np.nan) for name in names])

    names = [f"p_{component['name'].replace(' ', '_')}" for component in record["components"]]
    return {
        "p_null": read_columns("p_null")[:, 0],
        "probabilities": read_columns(*names),
        "probabilities_map": read_columns(*(f"{name}_map" for name in names)),
    }


def _restore_null_fraction(stored: dict[str, Any]) -> NullFraction:
    return NullFraction(**{field.name: stored[field.name] for field in fields(NullFraction)})


def _restore_fit(
    record: dict[str, Any], probabilities: dict[str, Any], samples: dict[str, Floats]
) -> Fit:
    """Make the `Fit` of a saved result. It has no `details`, and NaN for what the folder lacks."""
    estimate = _restore_null_fraction(record["null_fraction"])
    odds = record["log10_odds"]
    fit = Fit(
        null_fraction=estimate,
        verdict=record["verdict"],
        log10_odds=np.nan if odds is None else odds,
        model=record["model"],
        description=record["model_description"],
        n_pulses=record["n_pulses"],
        effective_samples=record["effective_samples"],
        samples=samples,
        map={name: summary["map"] for name, summary in record["parameters"].items()},
        notices=rank_notices(Notice(n["code"], n["text"]) for n in record["notices"]),
        known_nuller=record["known_nuller"],
        null_prior=read_null_prior(record["null_prior"]),
        **probabilities,
    )
    if fit.model == PAPER:
        return fit
    # Of the paper's model, a folder keeps only the estimate.
    estimate = _restore_null_fraction(record["paper"]["null_fraction"])
    unknown = np.full(fit.p_null.size, np.nan)
    paper = Fit(
        null_fraction=estimate,
        verdict=infer_verdict(estimate.detected, fit.measurable),
        log10_odds=np.nan,
        model=PAPER,
        description=Model(PAPER).description,
        n_pulses=fit.n_pulses,
        effective_samples=np.nan,
        p_null=unknown,
        probabilities=np.column_stack([unknown, unknown]),
        probabilities_map=np.column_stack([unknown, unknown]),
        samples={},
        map={},
        null_prior="flat",
    )
    return replace(fit, paper=paper)
