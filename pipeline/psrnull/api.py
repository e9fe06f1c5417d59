"""The functions of the Python interface that start from pulsar data."""

from __future__ import annotations

import inspect
import logging
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Protocol, Required, TypedDict, TypeVar, Unpack

import yaml
from numpy.typing import ArrayLike

from psrnull._common.arguments import (
    PathLike,
    check_arguments,
    convert_to_path,
    is_collection,
    make_value_error,
)
from psrnull.errors import InputError
from psrnull.notices import list_texts
from psrnull.options import Options, select_options
from psrnull.options.keywords import MeasureOptions, RunOptions, SurveyOptions
from psrnull.prepare.inputs import gather_inputs, list_sources
from psrnull.prepare.loaded import LoadedStack, load_stack
from psrnull.prepare.loader import Loader
from psrnull.windows.file import format_window_file

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.time import Time
    from astropy.units import Quantity

    from psrnull.report.result import Result


class PsrchiveArchive(Protocol):
    """`psrchive.Archive`, which has no types of its own."""

    def get_nsubint(self) -> int: ...


class ArrayWithFacts(TypedDict, total=False):
    """One scan as an array of pulses, with the facts that an archive's header would give.

    Give it as a dict, or as a .npz file with the same keys. Only `data` is required.

    Attributes:
        data: The dedispersed total intensity, of shape (pulse, bin), with one row for each
            rotation. If you give `polarisation`, the shape is (pulse, polarisation, bin). A pulse
            with a NaN or a masked bin is left out.
        mjd: The time at which the first row starts, in UTC at the telescope. If you give it, you
            must give `period` too.
        period: The period in seconds, as seen at the telescope.
        turns: The fraction of a rotation that each row covers. Give 1 for a whole rotation.
        frequency: The centre frequency, in MHz.
        polarisation: What the polarisation axis contains: "Stokes", "Coherence" or "PPQQ".
        name: The scan's name. A B or J name, such as "B1112+50", is used as the pulsar's name.
    """

    data: Required[ArrayLike]
    mjd: float | Time | None
    period: float | Quantity | None
    turns: float | Quantity | None
    frequency: float | Quantity | None
    polarisation: str | None
    name: str | None


# A checker takes a dict in a variable for a plain Mapping, so that is allowed too.
Source = (
    PathLike | ArrayLike | ArrayWithFacts | Mapping[str, object] | LoadedStack | PsrchiveArchive
)
Sources = Source | Iterable[Source]
WindowsLike = PathLike | Sequence[float] | Mapping[str, object]

_ALIASES = {"paths": "data"}
# `windows` is a parameter of its own, since it may be given by position.
_RUN_KEYWORDS = {
    name: option for name, option in select_options("run").items() if name != "windows"
}

F = TypeVar("F", bound=Callable[..., object])


def _document_options(function: F) -> F:
    """Put each of a run's keywords, with its help, in place of {options} in a docstring."""
    paragraphs = (
        textwrap.fill(
            f"{name}: {option.declaration.python_help or option.declaration.help}",
            width=100,
            initial_indent=" " * 8,
            subsequent_indent=" " * 12,
        )
        for name, option in _RUN_KEYWORDS.items()
    )
    # From Python 3.13, a docstring has lost its common indentation already.
    text = textwrap.indent(inspect.getdoc(function) or "", " " * 4).lstrip()
    function.__doc__ = text.replace("{options}", "\n".join(paragraphs).lstrip())
    return function


@check_arguments(_RUN_KEYWORDS, _ALIASES)
@_document_options
def run(
    data: Sources,
    windows: WindowsLike | None = None,
    output: PathLike | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Measure a pulsar's nulling fraction (NF), as the command `psrnull run` does.

    NF is the fraction of rotations in which the pulsar is off. This function prints nothing, so
    always read the result's `warnings`. For example::

        result = psrnull.run("scans/*.ar", windows=(0.27, 0.35))
        print(result.fit.verdict, result.null_fraction, result.warnings)

    Args:
        data: The pulses, which psrnull never changes. Give a file, a folder or a glob pattern, of
            archives or of raw data. For data in memory, give an array of shape (pulse, bin), a dict
            as described in `ArrayWithFacts`, a stack from `load`, or a `psrchive.Archive`. For
            several scans, give a list of any of these. This argument may also be called `paths`.
        windows: The on- and off-pulse windows. By default, psrnull chooses them. Give the on-pulse
            window alone as a pair of phases, such as (0.27, 0.35). Give both windows as a dict,
            such as {"on_pulse": [0.27, 0.35], "off_pulse": [0.6, 0.68]}. You may also give a window
            file, or a folder of them. Phases are in turns. If an array's rows cover only part of a
            rotation, phases are fractions of a row.
        output: The folder in which to write the report, tables, figures and archives. By default,
            nothing is written.
        **options: The options of `psrnull run`, as the keywords below.

    Keyword Args:
        {options}

    Returns:
        A `Result`. It has the `null_fraction`, a table of the `pulses`, and the `warnings`. It can
        also `plot` its figures and `write` its outputs.

    Raises:
        InputError: If an argument or a file cannot be used, or if psrnull finds no pulsar.
    """
    from psrnull import pipeline

    sources = list_sources(data)
    folder = (
        None if output is None else convert_to_path("output", output, "a folder's name, or None")
    )
    return pipeline.run_pipeline(sources, folder, Options.from_keywords(windows=windows, **options))


@check_arguments(select_options("measure"), _ALIASES)
def measure(
    data: Sources, windows: WindowsLike | None = None, **options: Unpack[MeasureOptions]
) -> Table:
    """Measure each pulse's on- and off-pulse intensity, without fitting them.

    The intensities are the same as those that `run` would measure. Faint and empty scans are kept,
    because it is the fit that leaves them out. For example::

        t = psrnull.measure("scan.ar", windows=(0.27, 0.35))
        on, off = t["on_weighted"], t["off_weighted"]
        fit = psrnull.fit(on, off, scan=t["scan"], rotation=t["rotation"])

    Args:
        data: The pulses, as for `run`.
        windows: The windows, as for `run`.
        **options: The keywords of `run`, except those for fitting and for writing outputs.

    Returns:
        An astropy Table with one row for each rotation. The columns `on` and `off` are the plain
        sums over the windows. The columns `on_weighted` and `off_weighted` are the weighted sums,
        which `run` fits by default. The other columns are `number`, `file`, `pulse`, `mjd`, `scan`,
        `rotation`, `zapped` and `reason`, as in pulses.ecsv. The table's `meta` has the pulsar's
        name (`source`), the `warnings`, and the `windows` as a dict that `run` accepts.
    """
    from psrnull.formats.pulsetable import copy_for_user, tabulate_pulses
    from psrnull.pipeline import measure_pulses

    measurement, notices = measure_pulses(
        list_sources(data), Options.from_keywords(windows=windows, **options)
    )
    table = copy_for_user(tabulate_pulses(measurement.pulses))
    table.meta.update(
        warnings=list(list_texts(notices)),
        windows=yaml.safe_load(format_window_file(measurement.windows)),
    )
    return table


@check_arguments(aliases={"data": "path"})
def load(path: Sources, backend: str = Options.backend) -> LoadedStack:
    """Read single pulses into an array, to inspect or change them before a run.

    The pulses are dedispersed, and their total intensity is averaged over the band with the file's
    own weights. Their baselines and any interference are not removed.

    Args:
        path: The pulses, as for the argument `data` of `run`. Raw data are not accepted. Several
            scans are joined in time order. If they differ in their number of phase bins, they are
            all averaged down to the smallest number.
        backend: The code that reads archives: "auto", "builtin" or "psrchive".

    Returns:
        A `LoadedStack`. Its `data` has the shape (pulse, bin), and its `zapped` is True for each
        pulse that cannot be used. You may change both, and then give the stack to `run` or
        `measure`.
    """
    inputs, loader = gather_inputs(path), Loader(Options.from_keywords(backend=backend).backend)
    archives = [loader.open(source) for source in (*inputs.folded, *inputs.raw)]
    return load_stack(archives, inputs.notices)


@check_arguments(_RUN_KEYWORDS, _ALIASES)
def edit_windows(data: Sources, output: PathLike, **options: Unpack[MeasureOptions]) -> None:
    """Open the editor for the on- and off-pulse windows, in a notebook or on the desktop.

    Args:
        data: The pulses, as for `run`.
        output: The window file to save. If it exists, the editor starts from it.
        **options: The keywords of `measure`. If the file does not exist yet, `on` and `off` give
            the windows that the editor starts from.
    """
    from psrnull.editor import open_editor
    from psrnull.editor.preview import Previewer

    sources = list_sources(data)
    file = convert_to_path("output", output, "the name of the window file to save")
    if file.is_dir():
        raise InputError(f"{file} is a folder.", f"Name the window file, as {file / 'NAME.yaml'}.")
    existing = file if file.exists() else None
    previewer, choice, _ = Previewer.open(
        sources, Options.from_keywords(windows=existing, **options)
    )
    open_editor(previewer, choice.windows, file)


@check_arguments(select_options("survey"))
def survey(
    manifest_or_folder: PathLike,
    output: PathLike,
    *,
    catalogue: PathLike | Iterable[PathLike] | None = None,
    windows: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[SurveyOptions],
) -> Table:
    """Measure many pulsars, as the command `psrnull survey` does.

    If you call it again, psrnull repeats only the work whose inputs or options have changed. For
    example::

        table = psrnull.survey("survey.yaml", "census", catalogue="psrcat.txt")
        print(table["source", "verdict", "null_fraction", "period_derivative"])

    Args:
        manifest_or_folder: A manifest, which is a YAML file that lists the pulsars and their files.
            You may also give a folder of archives, which are grouped by the pulsar's name in their
            headers. Arrays have no header, so their file or subfolder must have the pulsar's name
            in its own name.
        output: The folder for the index page, the summary tables and each pulsar's outputs.
        catalogue: A psrcat table or a list of published nulling fractions, in which to look up each
            pulsar by name. You may give a list of such files.
        windows: A folder of window files, each named after its pulsar.
        workers: The number of processes to run on this machine. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster. Give either this or
            `workers`.
        **options: The other options of `psrnull survey`, as keywords like those of `run`.

    Returns:
        The summary table, summary.ecsv, as an astropy Table. A pulsar that fails does not raise an
        error. Its row has the `status` "failed" and a `reason`. Problems in matching the catalogues
        are listed in `meta["warnings"]`.

    Raises:
        InputError: If the manifest, a catalogue or an option cannot be used.
    """
    from astropy.table import Table

    from psrnull.surveys.driver import SUMMARY, run_survey
    from psrnull.surveys.pools import choose_pool

    source = convert_to_path(
        "manifest_or_folder", manifest_or_folder, "a manifest's or a folder's name"
    )
    folder = convert_to_path("output", output, "a folder's name")
    given = () if catalogue is None else catalogue
    files = given if isinstance(given, Iterable) and is_collection(given) else [given]
    catalogues = [
        convert_to_path("catalogue", file, "a file's name, or a list of them") for file in files
    ]
    if windows is not None:
        windows = convert_to_path("windows", windows, "a folder of window files").absolute()
    is_whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and not (is_whole and workers >= 1):
        raise make_value_error("workers", workers, "Give a whole number of 1 or more.")
    if not isinstance(scheduler, str | None):
        raise make_value_error(
            "scheduler", scheduler, "Give its address, such as 'tcp://head:8786'."
        )
    chosen = Options.from_keywords(windows=windows, **options)
    with choose_pool(workers, scheduler) as pool:
        run_survey(source, folder, chosen, pool, logging.getLogger(__name__).info, catalogues)
    return Table.read(folder / SUMMARY, format="ascii.ecsv")
