"""A result that is read back from its folder, whichever release wrote it."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from psrnull._common import atomic, swap
from psrnull._common.arguments import PathLike, as_path, public
from psrnull._common.arrays import Floats
from psrnull._common.inputfiles import InputFiles
from psrnull._common.ownership import real
from psrnull.analysis.by_scan import ByScan
from psrnull.analysis.lineup import LinedUp
from psrnull.analysis.sensitivity import Variant
from psrnull.errors import InputError
from psrnull.mixture.results import NullFraction
from psrnull.mixture.verdict import Verdict
from psrnull.options import Options
from psrnull.report import checksums, shape, words
from psrnull.report.figures.zoom import Zoom
from psrnull.report.folder import (
    DRAWINGS,
    REPORT,
    RESULT,
    amended,
    at_rest,
    check_output,
    is_output,
    staged,
)
from psrnull.report.outline import Outline
from psrnull.report.record import FORMAT
from psrnull.report.restack import read_rows
from psrnull.report.result import Result
from psrnull.windows.model import Windows

if TYPE_CHECKING:
    from psrnull.report.figures.catalogue import Painter

# Those that the figures are drawn from, with their kinds of values.
_COLUMNS = {"on": "f", "off": "f", "p_null": "f", "zapped": "b", "scan": "iu", "rotation": "iu"}


@dataclass(frozen=True)
class SavedPaperFit:
    """What a folder keeps of the paper's model, where another gave the result."""

    null_fraction: NullFraction


@dataclass(frozen=True)
class SavedFit:
    """The public attributes of a fit, as far as a folder keeps them."""

    null_fraction: NullFraction
    verdict: Verdict
    log10_odds: float | None = field(repr=False)  # None in results of 1.1.0 and before
    known_nuller: bool = field(repr=False)
    measurable: bool
    model: str
    effective_samples: float = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    p_null: Floats = field(repr=False)
    probabilities: Floats = field(repr=False)
    probabilities_map: Floats = field(repr=False)
    samples: dict[str, Floats] = field(repr=False)  # thinned; empty without samples.ecsv
    map: dict[str, float] = field(repr=False)
    paper: SavedPaperFit | None = field(repr=False)
    hindrance: str = field(default="Too faint", repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class SavedResult(Result):
    """A result as its folder holds it."""

    fit: SavedFit
    folder: Path
    record: dict[str, Any]
    outline: Outline | None  # None if the folder lacks the data for drawing, as 1.0.0 left it
    drawings: dict[str, object]

    @property
    def numbers(self) -> dict[str, Any]:
        return deepcopy(self.record)

    def redraw(
        self, phases: Sequence[float] | None, pulses: Sequence[int] | None, overwrite: bool
    ) -> list[str]:
        """Replace the figures and the page in the folder. Returns what could not be done."""
        from psrnull.report.outputs import write_figures
        from psrnull.report.page import as_html, images_in

        zoom, listed = Zoom.of(phases, pulses), self._listed_figures()
        zoom.rows(len(self._pulses))  # refuses pulses that are not there
        figures = {name: paint for name, paint in self._painters.items() if name in listed}
        if zoom.phases and "stack" not in figures:
            self.plot("stack")  # says why there is none
        notices = []
        for cause in dict.fromkeys(self._lack(name) for name in listed if name not in figures):
            kept = [name for name in listed if name not in figures and self._lack(name) == cause]
            notices.append(f"Left as they were: {', '.join(kept)}. Each {cause}.")
        with amended(self.folder, overwrite) as stage:
            self._require_in_place()
            if self._rows:
                self._rows()  # refuses archives that are not this result's
            write_figures(figures, zoom, stage, notices)
            if self.outline:
                images = images_in(self.folder) | images_in(stage)
                page = as_html(self.source, self.outline, self.warnings, images, self._files())
                atomic.write_text(stage / REPORT, page)
            else:
                notices.append(f"{REPORT} was left as it was, with the earlier figures.")
        return notices

    @cached_property
    def _rows(self) -> Callable[[], tuple[LinedUp, Windows]] | None:
        names = [name for name in self.record["files"] if name.startswith("archives/")]
        paths = [self.folder / name for name in names]

        def rows() -> tuple[LinedUp, Windows]:
            with InputFiles.of(paths).unchanged():
                checksums.require_own(self.folder, self.record, names)
                with _reading(self.folder / "archives"):
                    return read_rows(paths, self._pulses)

        return cache(rows) if paths and all(path.is_file() for path in paths) else None

    @cached_property
    def _painters(self) -> "dict[str, Painter]":
        from psrnull.report.figures.catalogue import painters

        return painters(self.source, self.drawings, self._pulses, self._rows)

    def _lack(self, figure: str) -> str:
        if figure not in self._listed_figures():
            return super()._lack(figure)
        if figure == "stack":
            return f"needs the annotated archives, and {self.folder / 'archives'} lacks some"
        version = self.record["versions"]["psrnull"]
        cause = f"needs {self.folder / DRAWINGS}, which is missing"
        if DRAWINGS not in self.record["files"]:
            cause = f"needs data that psrnull {version} did not save"
        return f"{cause}; a new run gives it: {self.record['command']}"

    def _top(self) -> tuple[str, ...]:
        if self.outline:
            return self.outline.headline, *self.outline.answer
        return words.headline(self.fit), f"From {self.record['n_pulses']:,} pulses."

    def _write(self, folder: Path, overwrite: bool) -> None:
        with at_rest(self.folder):
            self._require_in_place()
            checksums.require_own(self.folder, self.record, files := self._files())
            originals = InputFiles.of(self.folder / name for name in files)
        if real(folder) == real(self.folder):
            return
        check_output(folder, files, [], Options(overwrite=overwrite))
        with staged(folder, [], overwrite, notices=[]) as stage, originals.unchanged():
            for name in files:
                (stage / name).parent.mkdir(exist_ok=True)
                shutil.copyfile(self.folder / name, stage / name)

    def _require_in_place(self) -> None:
        if _read_record(self.folder) != self.record:
            raise InputError(
                f"{self.folder} holds another result since this one was read from it.",
                "Read it again.",
            )

    def _files(self) -> list[str]:
        return [name for name in (*self.record["files"], RESULT) if (self.folder / name).is_file()]

    def _listed_figures(self) -> list[str]:
        return [Path(name).stem for name in self.record["files"] if name.endswith(".png")]


@public()
def read_result(folder: PathLike) -> SavedResult:
    """Read the folder that `run`, `fit` or `Result.write` wrote, in this or an earlier release.

    Neither the data nor a new fit is needed. `result.figures` lists what can be drawn, and
    `result.plot` says why another figure cannot.
    """
    home = as_path("folder", folder, "the name of a folder of outputs")
    home = home.parent if home.name in (RESULT, REPORT) and home.is_file() else home
    with at_rest(home):
        return _read_folder(home)


def _read_folder(home: Path) -> SavedResult:
    record = _read_record(home)
    listed = dict.fromkeys(["pulses.ecsv", *record["files"]])
    present = [name for name in listed if (home / name).is_file()]
    checksums.require_own(home, record, (n for n in present if n.endswith((".ecsv", ".npz"))))
    with _reading(home / "pulses.ecsv") as path:
        pulses = _read_table(path)
        if len(pulses) != record["n_pulses"] + record["n_zapped"]:
            raise ValueError(f"it has {len(pulses)} rows, which are not those of {RESULT}")
        for name, kinds in _COLUMNS.items():
            if pulses[name].dtype.kind not in kinds:
                raise ValueError(f"its column `{name}` holds {pulses[name].dtype}")
        probabilities = _probabilities(record, pulses)
    samples = {}
    if "samples.ecsv" in present:
        with _reading(home / "samples.ecsv") as path:
            samples = {name: np.asarray(column) for name, column in _read_table(path).items()}
    with _reading(home / RESULT):
        fit = _fit(record, probabilities, samples)
        outline, drawings = None, _drawings_from_numbers(record, fit)
    if DRAWINGS in present:
        from psrnull.report.storage import read_drawings

        with _reading(home / DRAWINGS) as path:
            outline, drawings = read_drawings(path)
    top = record["source"], fit.null_fraction, fit.warnings, fit, pulses
    return SavedResult(*top, home.absolute(), record, outline, drawings)


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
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
    if not (folder / RESULT).is_file():
        if swap.is_unfinished(folder):
            raise InputError(
                f"A run was stopped while it replaced the result in {folder}.",
                "Try again with permission to write there, which brings the earlier result back.",
            )
        within = sorted(path.parent for path in folder.glob(f"*/{RESULT}"))
        raise InputError(
            f"{folder} holds no {RESULT}." if folder.is_dir() else f"There is no folder {folder}.",
            f"Give one pulsar's folder, such as {within[0]}."
            if within
            else "Give the folder that `psrnull run` or `psrnull fit` wrote with -o.",
        )
    with _reading(folder / RESULT) as path:
        record: dict[str, Any] = json.loads(path.read_bytes())
        shape.require(shape.VERSION, record)
        if record["format"] > FORMAT:
            raise InputError(f"{path} was written by a later release.", "Upgrade psrnull.")
        shape.require(shape.RECORD | {k: v for k, v in shape.LATER.items() if k in record}, record)
        shape.require(shape.CHECKSUMS, record.get(checksums.FIELD, {}), checksums.FIELD)
        if strays := [name for name in record["files"] if not is_output(name)]:
            raise ValueError(f"it lists {strays[0]}, which is no output of psrnull")
        return record


def _read_table(path: Path) -> Table:
    return Table.read(path, format="ascii.ecsv")


def _probabilities(record: dict[str, Any], pulses: Table) -> dict[str, Floats]:
    def columns(*names: str) -> Floats:
        return np.column_stack([np.ma.filled(pulses[name], np.nan) for name in names])

    names = [f"p_{component['name'].replace(' ', '_')}" for component in record["components"]]
    return {
        "p_null": columns("p_null")[:, 0],
        "probabilities": columns(*names),
        "probabilities_map": columns(*(f"{name}_map" for name in names)),
    }


def _fit(
    record: dict[str, Any], probabilities: dict[str, Any], samples: dict[str, Floats]
) -> SavedFit:
    def fraction(stored: dict[str, Any]) -> NullFraction:
        return NullFraction(**{f.name: stored[f.name] for f in fields(NullFraction)})

    paper = SavedPaperFit(fraction(record["paper"]["null_fraction"]))
    # Up to 1.1.0 there was no verdict, and no pulsar was undecided.
    verdict = "detected" if record["null_fraction"]["detected"] else "not detected"
    return SavedFit(
        null_fraction=fraction(record["null_fraction"]),
        verdict=record.get("verdict", verdict if record["measurable"] else "unmeasurable"),
        log10_odds=record.get("log10_odds"),
        known_nuller=record.get("known_nuller", False),
        measurable=record["measurable"],
        model=record["model"],
        effective_samples=record["effective_samples"],
        warnings=tuple(record["warnings"]),
        samples=samples,
        map={name: summary["map"] for name, summary in record["parameters"].items()},
        paper=None if record["model"] == "gaussian" else paper,
        **probabilities,
    )


def _drawings_from_numbers(record: dict[str, Any], fit: SavedFit) -> dict[str, object]:
    """The figures that the public outputs suffice for."""
    from psrnull.report.figures.mixture import Corner
    from psrnull.report.figures.stability import ScanPoints, WindowPoints

    drawings: dict[str, object] = {}
    if fit.samples:
        drawings["corner"] = Corner.of(fit.samples, {})
    if len(scans := record["scans"]) > 1:
        mjd, fractions, sigma, brightness = (
            np.array([scan[key] for scan in scans], float)
            for key in ("mjd", "null_fraction", "sigma", "brightness")
        )
        numbers, empty = np.arange(1, len(scans) + 1), np.zeros(len(scans), bool)
        each = ByScan(numbers, mjd, fractions, sigma, sigma, brightness, empty, None)
        drawings["scans"] = ScanPoints(each, fit.null_fraction)
    if len(variants := record["window_variants"]) > 1:
        drawings["windows"] = WindowPoints(
            tuple(Variant(v["width"], v["shift"], v["null_fraction"]) for v in variants),
            fit.null_fraction,
        )
    return drawings
