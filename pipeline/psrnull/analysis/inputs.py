"""Find the data files among what a user names, and load them."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psrnull import folding
from psrnull._common.arrays import Bools
from psrnull._common.names import unique_stems
from psrnull.cleaning import CleanStack, clean, clean_again
from psrnull.errors import InputError
from psrnull.formats import presto
from psrnull.formats.archive import Archive
from psrnull.formats.files import unreadable
from psrnull.formats.intensities import Columns, PulseTable, is_table, read_intensities
from psrnull.formats.registry import Format, identify, open_archive
from psrnull.options import FoldOptions, Options
from psrnull.pulses.stack import Scan
from psrnull.thresholds import ChannelThresholds, Thresholds

# In a folder, a file named like this is data even when its content is not recognised.
DATA_SUFFIXES = {".ar", ".fits", ".sf", ".rf", ".fil", ".npy", ".pazi", ".zap", ".rz"}


@dataclass(frozen=True)
class Inputs:
    folded: tuple[Any, ...]  # paths, and `psrchive.Archive` objects
    raw: tuple[Path, ...]
    warnings: tuple[str, ...]

    @property
    def paths(self) -> list[Path]:
        return [item for item in (*self.folded, *self.raw) if isinstance(item, Path)]


def gather(sources: Any, format_of: Callable[[Path], Format | None] = identify) -> Inputs:
    """`sources` is a file, a folder or a `psrchive.Archive`, or several of them."""
    folded: list[Any] = []
    raw: list[Path] = []
    warnings = []
    seen = set()
    for source in _listed(sources):
        if _is_psrchive(source):
            folded.append(source)
            continue
        for path in _files(Path(source), format_of):
            status = path.stat()
            if (status.st_dev, status.st_ino) in seen:
                if not presto.inf_of(path):  # which a glob names by both its files
                    warnings.append(f"{path.name} was given twice, and is used once.")
            else:
                seen.add((status.st_dev, status.st_ino))
                found = format_of(path)
                (raw if found and found.raw else folded).append(path)
    if not folded and not raw:
        raise InputError("No input was given.", "Name an archive, or a folder of them.")
    return Inputs(tuple(folded), tuple(raw), tuple(warnings))


def _is_psrchive(source: Any) -> bool:
    return hasattr(source, "get_nsubint")


def _listed(sources: Any) -> list[Any]:
    single = isinstance(sources, str | os.PathLike) or _is_psrchive(sources)
    listed = [sources] if single or not isinstance(sources, Iterable) else list(sources)
    for source in listed:
        if not (isinstance(source, str | os.PathLike) or _is_psrchive(source)):
            raise InputError(
                f"An input of type {type(source).__name__} cannot be read.",
                "Give paths or `psrchive.Archive` objects. Save an array with `numpy.save` first.",
            )
    return listed


def _files(source: Path, format_of: Callable[[Path], Format | None]) -> list[Path]:
    try:
        source.stat()
        if source.is_file():
            series = source.with_suffix(".dat")
            return [series if source.suffix == ".inf" and series.is_file() else source]
        visible = [path for path in sorted(source.iterdir()) if not path.name.startswith(".")]
    except OSError as error:
        raise unreadable(source, error) from error
    if source / "result.json" in visible:  # the folder is an earlier run's too
        visible = [path for path in visible if path.name != "gti.fits"]
    found = _data_among(visible, format_of)
    if not found:
        raise _no_data(source, visible, format_of)
    return [file for path in found for file in _files(path, format_of)]


def _data_among(paths: Iterable[Path], format_of: Callable[[Path], Format | None]) -> list[Path]:
    return [
        path
        for path in paths
        if (not path.is_dir() and path.suffix.lower() in DATA_SUFFIXES)
        or (path.is_file() and format_of(path))
    ]


def _no_data(
    folder: Path, visible: Sequence[Path], format_of: Callable[[Path], Format | None]
) -> InputError:
    cure = "Folders inside it are not searched, nor formats that only PSRCHIVE reads: name those."
    inner = (path for path in visible if path.is_dir())
    if table := next((path for path in visible if path.is_file() and is_table(path)), None):
        cure = f"For the table in it, use `psrnull fit {table} -o DIR`."
    elif below := next((p for p in inner if _data_among(p.glob("[!.]*"), format_of)), None):
        cure = (
            f"If each folder in it is a pulsar, use `psrnull survey {folder} -o DIR`. "
            f"If they are one pulsar's, name them, as in {below}."
        )
    return InputError(f"{folder} holds no archive that psrnull recognises.", cure)


def read_table(path: Path, columns: Columns) -> PulseTable:
    """A table of intensities. Data that have yet to be measured are sent to `run`."""
    if path.is_dir() or (path.is_file() and identify(path) and not is_table(path)):
        raise InputError(
            f"{path} is {'a folder' if path.is_dir() else 'pulsar data'}, and `fit` takes a table.",
            f"Measure data with `psrnull run {path} -o DIR`; its pulses.ecsv is such a table.",
        )
    return read_intensities(path, columns)


@dataclass(frozen=True)
class Loader:
    """Everything that reads the input files, in one object that a survey can give a memory."""

    backend: str = Options.backend

    def identify(self, path: Path) -> Format | None:
        return identify(path)

    def open(self, source: Any) -> Archive:
        return open_archive(source, self.backend)

    def fold(
        self,
        paths: Sequence[Path],
        folder: Path,
        options: FoldOptions,
        thresholds: ChannelThresholds,
    ) -> list[folding.Folded]:
        """Fold raw files into `folder`, an archive for each scan."""
        folds = self.folds(paths, folder).items()
        return [self.fold_scan(files, output, options, thresholds) for output, files in folds]

    def folds(self, paths: Sequence[Path], folder: Path) -> dict[Path, list[Path]]:
        """Each scan's raw files, by the archive that they are folded into."""
        scans = self.group(paths)
        stems = unique_stems([files[0].name for files in scans])
        return {folder / f"{stem}.ar": files for stem, files in zip(stems, scans, strict=True)}

    def group(self, paths: Sequence[Path]) -> list[list[Path]]:
        return folding.group_scans(paths)

    def fold_scan(
        self,
        files: Sequence[Path],
        output: Path,
        options: FoldOptions,
        thresholds: ChannelThresholds,
    ) -> folding.Folded:
        return folding.fold(files, output, options, thresholds)

    def clean(self, scan: Scan, rfi: bool, thresholds: Thresholds) -> CleanStack:
        return clean(scan, rfi, thresholds)

    def clean_again(self, stack: CleanStack, pulse: Bools, thresholds: Thresholds) -> CleanStack:
        return clean_again(stack, pulse, thresholds)
