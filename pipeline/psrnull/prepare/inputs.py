"""Find the data files among what a user names, and load them."""

import glob
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from psrnull._common.arguments import as_path, described, is_collection, is_path
from psrnull.errors import InputError
from psrnull.formats import presto
from psrnull.formats.files import unreadable
from psrnull.formats.intensities import Columns, is_table, read_intensities
from psrnull.formats.pulsetable import PulseTable
from psrnull.formats.registry import Format, identify
from psrnull.notices import Notice
from psrnull.prepare.in_memory import InMemory
from psrnull.prepare.loaded import LoadedStack

# In a folder, a file named like this is data even when its content is not recognised.
DATA_SUFFIXES = {".ar", ".fits", ".sf", ".rf", ".fil", ".npy", ".pazi", ".zap", ".rz"}
_WANTED = (
    "Give a file, a folder or a glob, a (pulse, bin) array, what `psrnull.load` returns or a "
    "`psrchive.Archive`; or a list of these."
)


@dataclass(frozen=True)
class Inputs:
    folded: tuple[Any, ...]  # paths, `psrchive.Archive` objects, and the scans of `in_memory`
    raw: tuple[Path, ...]
    notices: tuple[Notice, ...]
    in_memory: tuple[InMemory, ...] = ()

    @property
    def paths(self) -> list[Path]:
        """The files to read, and those that data in memory were loaded from."""
        named = [item for item in (*self.folded, *self.raw) if isinstance(item, Path)]
        return named + [path for held in self.in_memory for path in held.origins]

    @property
    def files(self) -> list[Path]:
        """Every file that a run reads for its data."""
        named = [item for item in (*self.folded, *self.raw) if isinstance(item, Path)]
        return named + [inf for inf in map(presto.inf_of, self.raw) if inf]

    @property
    def names(self) -> list[Path]:
        """What the scans of the folded inputs will be named after."""
        return [
            Path(item.get_filename()) if is_psrchive(item) else getattr(item, "path", item)
            for item in self.folded
        ]


def gather(sources: Any, format_of: Callable[[Path], Format | None] = identify) -> Inputs:
    """`sources` is anything that `as_sources` takes."""
    folded: list[Any] = []
    raw: list[Path] = []
    in_memory: list[InMemory] = []
    notices = []
    seen = set()
    for source in as_sources(sources):
        if is_psrchive(source):
            folded.append(source)
        elif not isinstance(source, InMemory):
            for path in (file for name in _matches(source) for file in _files(name, format_of)):
                status = path.stat()
                if (status.st_dev, status.st_ino) not in seen:
                    seen.add((status.st_dev, status.st_ino))
                    found = format_of(path)
                    (raw if found and found.raw else folded).append(path)
                elif not presto.inf_of(path):  # which a glob names by both its files
                    notices.append(
                        Notice("given_twice", f"{path.name} was given twice, and is used once.")
                    )
        elif any(map(source.repeats, in_memory)):
            notices.append(
                Notice("given_twice", f"{source.scans[0].name} was given twice, and is used once.")
            )
        else:
            in_memory.append(source)
            folded += source.scans
    if not folded and not raw:
        raise InputError("No input was given.", "Name an archive, or a folder of them.")
    return Inputs(tuple(folded), tuple(raw), tuple(notices), tuple(in_memory))


def is_psrchive(source: Any) -> bool:
    return hasattr(source, "get_nsubint")


def as_sources(sources: Any) -> list[Any]:
    """One source or several, as a list of paths, `psrchive.Archive` objects and `InMemory` data."""
    if _is_array(sources) or is_psrchive(sources) or not is_collection(sources):
        return [_source(sources, "array")]
    items = list(sources)
    if items and all(isinstance(item, Number) or _is_profile(item) for item in items):
        return [_source(_stacked(items), "array")]
    return [_source(item, f"array_{index}") for index, item in enumerate(items)]


def _source(source: Any, name: str) -> Any:
    """`name` is for an array, which has none."""
    if is_psrchive(source) or isinstance(source, InMemory):
        return source
    if isinstance(source, LoadedStack):
        return InMemory.of_stack(source)
    if _is_array(source):
        return InMemory.of_array(source, name)
    if not is_path(source) or source == "":
        raise InputError(f"The data cannot be {described(source)}.", _WANTED)
    return as_path("data", source, "a file's name")


def _is_array(source: Any) -> bool:
    """Of any library. An array of names, or of other arrays, is a list."""
    if not hasattr(source, "__array__") or is_path(source) or isinstance(source, Number):
        return False
    return np.asarray(source).dtype.kind not in "OU" or np.ndim(source) != 1


def _is_profile(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and isinstance(item[0], Number)
    return _is_array(item) and np.ndim(item) == 1


def _stacked(rows: list[Any]) -> Any:
    try:
        return np.ma.array(rows)
    except (TypeError, ValueError):
        raise InputError(
            "The data are a list of rows that differ in length or kind.",
            "Give every pulse the same bins, or make a (pulse, bin) array of each scan.",
        ) from None


def _matches(source: Path) -> list[Path]:
    """A name that exists stands for itself, whatever brackets it holds."""
    pattern = str(source)
    if os.path.lexists(source) or glob.escape(pattern) == pattern:
        return [source]
    # Unlike Path.glob, this takes absolute patterns and passes over hidden files.
    if names := glob.glob(pattern, recursive=True):  # noqa: PTH207
        return sorted(map(Path, names))
    raise InputError(
        f"{source} cannot be read: no file has or matches that name.",
        f"Check it; the working folder is {Path.cwd()}.",
    )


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
