"""The functions of the Python interface that start from pulsar data."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Literal, Protocol, TypedDict, Unpack

import yaml
from numpy.typing import ArrayLike

from psrnull._common.arguments import PathLike, as_path, is_collection, public, unwanted
from psrnull.errors import InputError
from psrnull.notices import texts
from psrnull.options import Options
from psrnull.prepare.cleaning import with_dm_settled
from psrnull.prepare.inputs import as_sources, gather
from psrnull.prepare.loaded import LoadedStack, loaded
from psrnull.prepare.loader import Loader
from psrnull.pulses.scans import arrange
from psrnull.thresholds import THRESHOLDS
from psrnull.windows.file import as_yaml

if TYPE_CHECKING:
    from astropy.table import Table

    from psrnull.report.result import Result


class PsrchiveArchive(Protocol):
    """`psrchive.Archive`, which has no types of its own."""

    def get_nsubint(self) -> int: ...


Source = PathLike | ArrayLike | LoadedStack | PsrchiveArchive
Sources = Source | Iterable[Source]
WindowsLike = PathLike | Sequence[float] | Mapping[str, object]
Indices = ArrayLike | Iterable[int]


class MeasureOptions(TypedDict, total=False):
    on: ArrayLike | None
    off: ArrayLike | None
    zap: PathLike | Iterable[PathLike] | Indices | Mapping[str, Indices] | None
    source: str | None
    rfi: bool
    baseline_order: int | None
    backend: str
    polyco: PathLike | None
    par: PathLike | None
    period: float | None
    dm: float | None
    nbin: int | None
    subbands: int | None
    engine: str
    telescope: str | None
    polarisation: str | None


class RunOptions(MeasureOptions, total=False):
    model: str
    components: int | Literal["auto"] | None
    effective_samples: int
    seed: int
    walkers: int | None
    burn_in: int | None
    steps: int | None
    plain_sums: bool
    known_nuller: bool
    min_snr: float | None
    empty_scans: Literal["omit", "nulls"]
    states: PathLike | None
    overwrite: bool
    figures: bool
    full_archives: bool


class SurveyOptions(TypedDict, total=False):
    overwrite: bool
    figures: bool
    backend: str
    plain_sums: bool
    model: str
    components: int | Literal["auto"] | None
    seed: int
    min_snr: float | None
    empty_scans: Literal["omit", "nulls"]


_ALIASES = {"paths": "data"}


@public(RunOptions.__annotations__, _ALIASES)
def run(
    data: Sources,
    windows: WindowsLike | None = None,
    output: PathLike | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Measure a pulsar's nulling fraction.

    For example::

        result = psrnull.run("scans/*.ar", windows=(0.27, 0.35))
        print(result.null_fraction, result.warnings)

    Args:
        data: a file, a folder or a glob, of archives or raw data; a (pulse, bin) array, in which
            NaN or a mask zaps a pulse; what `load` returns; a `psrchive.Archive`; or a list of
            these. It is never changed. `paths` is another name for it.
        windows: the on-pulse window in turns, as (0.27, 0.35); a dict with a window file's keys,
            as {"on_pulse": [0.27, 0.35], "off_pulse": [0.6, 0.68]}; a window file, or a folder
            of them. Without it they are chosen automatically.
        output: a folder for the report, tables, figures and archives. Without it, none is written.
        **options: each flag of `psrnull run`, as follows.

    Measuring:
        zap: pulse numbers, from 0; a boolean mask, True for each pulse to zap; either of these in
            {"pulses": ..., "channels": ...}; or zap files.
        on, off: the windows as pairs, in place of `windows`. `on` may be a list of pairs.
        rfi: False turns off the search for interference.
        baseline_order: of the polynomial that is taken from each pulse.
        source: the pulsar's name, in place of the header's.
        backend: what reads archives: "auto", "builtin" or "psrchive".

    Folding raw data:
        polyco, par, period: the pulsar's phase, from one of two files or a period in seconds.
            For an array, or other data without one, `period` gives lengths in seconds.
        dm, nbin, subbands: the dispersion measure, and the bins and channels to fold into.
        engine: "auto", "builtin" or "dspsr".
        telescope, polarisation: in place of the header's.

    Fitting:
        model, components, effective_samples, seed, walkers, burn_in, steps: as for `fit`.
        min_snr, empty_scans: which scans count, as for `fit`.
        plain_sums: True fits the windows' plain sums, in place of the weighted intensities.
        known_nuller: True takes nulling as given, and describes the nulls whatever the odds are.
        states: a table of your own modes, with the columns pulse, state and perhaps file.

    Writing:
        overwrite: True replaces files in `output` that psrnull did not write.
        figures: False leaves the figures and the page for `psrnull report` to draw later.
        full_archives: True keeps every channel and polarisation in the annotated archives.

    Returns:
        A result with `null_fraction`, `pulses`, `fit`, `source` and `warnings`, which can
        `plot` its figures and `write` its outputs. Nothing is printed, so read the warnings.

    Raises:
        InputError: for input that is refused, and for data that show no pulsar.
    """
    from psrnull import pipeline

    sources = as_sources(data)
    folder = None if output is None else as_path("output", output, "a folder's name, or None")
    return pipeline.run(sources, folder, Options.of(windows=windows, **options))


@public(MeasureOptions.__annotations__, _ALIASES)
def measure(
    data: Sources, windows: WindowsLike | None = None, **options: Unpack[MeasureOptions]
) -> Table:
    """Each pulse's on- and off-pulse intensity, without a fit.

    For example::

        t = psrnull.measure("scan.ar", windows=(0.27, 0.35))
        on, off = t["on_weighted"], t["off_weighted"]
        fit = psrnull.fit(on, off, scan=t["scan"], rotation=t["rotation"])

    The arguments are those of `run`, less those for fitting and writing. So are the intensities.

    Returns:
        An astropy Table with a row for each rotation. Its columns are `file`, `pulse`, `mjd`,
        the plain sums `on` and `off`, `zapped`, `on_weighted` and `off_weighted`, which `run`
        fits, `scan`, `rotation` and `reason`. Its `meta` has the `source`, the `warnings`, and
        the `windows` that were used, as a dict that `run` takes.
    """
    from psrnull.formats.pulsetable import pulse_columns, users_copy
    from psrnull.pipeline import measure_pulses

    measurement, notices = measure_pulses(as_sources(data), Options.of(windows=windows, **options))
    table = users_copy(pulse_columns(measurement.pulses))
    table.meta.update(
        warnings=list(texts(notices)), windows=yaml.safe_load(as_yaml(measurement.windows))
    )
    return table


@public(aliases={"data": "path"})
def load(path: Sources, backend: str = Options.backend) -> LoadedStack:
    """Read single pulses as total intensity, dedispersed and averaged with the file's weights.

    No baseline and no interference is removed.

    Args:
        path: as `data` for `run`, but not raw data. Several scans are joined in time order.
        backend: what reads archives: "auto", "builtin" or "psrchive".

    Returns:
        A stack whose `data` is (pulse, bin), and whose `zapped` marks the rotations that are
        zapped, partial or blank. Both may be changed before it is given to `run` or `measure`.
    """
    inputs, loader = gather(path), Loader(Options.of(backend=backend).backend)
    scans, left_out = arrange([loader.open(source) for source in (*inputs.folded, *inputs.raw)])
    scans[0] = replace(scans[0], notices=(*scans[0].notices, *inputs.notices, *left_out))
    return loaded([with_dm_settled(scan, THRESHOLDS) for scan in scans])


@public(RunOptions.__annotations__, _ALIASES)
def edit_windows(data: Sources, output: PathLike, **options: Unpack[MeasureOptions]) -> None:
    """Open the window editor, in a notebook or a desktop window.

    Args:
        data: as for `run`.
        output: the window file to save. If it exists, the editor starts from it.
        **options: as for `measure`. For a new file, `on` and `off` are where to start.
    """
    from psrnull.editor import open_editor
    from psrnull.editor.preview import Previewer

    sources = as_sources(data)
    file = as_path("output", output, "the name of the window file to save")
    if file.is_dir():
        raise InputError(f"{file} is a folder.", f"Name the window file, as {file / 'NAME.yaml'}.")
    existing = file if file.exists() else None
    previewer, choice, _ = Previewer.open(sources, Options.of(windows=existing, **options))
    open_editor(previewer, choice.windows, file)


@public(SurveyOptions.__annotations__)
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
    """Measure many pulsars, as `psrnull survey` does. A second call does only what changed.

    For example::

        table = psrnull.survey("survey.yaml", "census", catalogue="psrcat.txt")
        print(table["source", "verdict", "null_fraction", "period_derivative"])

    Args:
        manifest_or_folder: a manifest, or a folder of archives, which are grouped by source name.
        output: the folder for the index, the summaries and each pulsar's outputs.
        catalogue: a psrcat table or a list of published fractions; or a list of such files.
        windows: a folder of window files, named by pulsar.
        workers: the number of local processes. By default there is one for each core.
        scheduler: the address of a Dask scheduler, to run there instead.
        **options: `model`, `components`, `seed`, `plain_sums`, `min_snr`, `empty_scans`,
            `backend`, `overwrite` and `figures`, as for `run`.

    Returns:
        summary.ecsv, as an astropy Table. A pulsar that fails raises nothing: its `status` is
        "failed", with a `reason`. `meta["warnings"]` has what did not match in the catalogues.

    Raises:
        InputError: for a manifest, a catalogue or an option that is refused.
    """
    from astropy.table import Table

    from psrnull.surveys.driver import SUMMARY, run_survey
    from psrnull.surveys.pools import pool_of

    source = as_path("manifest_or_folder", manifest_or_folder, "a manifest's or a folder's name")
    folder = as_path("output", output, "a folder's name")
    given = () if catalogue is None else catalogue
    files = given if isinstance(given, Iterable) and is_collection(given) else [given]
    catalogues = [as_path("catalogue", file, "a file's name, or a list of them") for file in files]
    if windows is not None:
        windows = as_path("windows", windows, "a folder of window files").absolute()
    whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and not (whole and workers >= 1):
        raise unwanted("workers", workers, "Give a whole number of 1 or more.")
    if not isinstance(scheduler, str | None):
        raise unwanted("scheduler", scheduler, "Give its address, such as 'tcp://head:8786'.")
    chosen = Options.of(windows=windows, **options)
    with pool_of(workers, scheduler) as pool:
        run_survey(source, folder, chosen, pool, logging.getLogger(__name__).info, catalogues)
    return Table.read(folder / SUMMARY, format="ascii.ecsv")
