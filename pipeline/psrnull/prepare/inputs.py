"""Find the data among what a user gives: files, folders, globs, and objects in memory."""

import glob
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from psrnull._common.arguments import convert_to_path, describe_value, is_collection, is_path
from psrnull.errors import InputError
from psrnull.formats import npz, presto
from psrnull.formats.files import make_read_error
from psrnull.formats.intensities import Columns, is_table, read_intensities
from psrnull.formats.pulsetable import PulseTable
from psrnull.formats.registry import NPZ, Format, identify_format
from psrnull.notices import Notice
from psrnull.prepare.in_memory import InMemoryData, stack_rows
from psrnull.prepare.loaded import LoadedStack

# In a folder, a file named like this is data even when its content is not recognised.
DATA_SUFFIXES = {".ar", ".fits", ".sf", ".rf", ".fil", ".npy", ".npz", ".pazi", ".zap", ".rz"}
# The cure that an error gives for data of an unknown kind.
_WANTED = (
    "Give a file, a folder or a glob, a (pulse, bin) array, a dict with such an array as its "
    "`data`, what `psrnull.load` returns or a `psrchive.Archive`; or a list of these."
)


@dataclass(frozen=True)
class Inputs:
    """The data of a run, each given once, and sorted by whether they still have to be folded."""

    folded: tuple[Any, ...]  # paths, `psrchive.Archive` objects, and the scans of `in_memory`
    raw: tuple[Path, ...]  # files that have to be folded
    notices: tuple[Notice, ...]  # about data that were given twice, and files that were passed over
    in_memory: tuple[InMemoryData, ...] = ()

    @property
    def paths(self) -> list[Path]:
        """The data files to read, and those that data in memory were loaded from."""
        data_files = [item for item in (*self.folded, *self.raw) if isinstance(item, Path)]
        return data_files + [path for data in self.in_memory for path in data.origins]

    @property
    def files(self) -> list[Path]:
        """Every file that a run reads for its data, including the .inf file of a PRESTO series."""
        data_files = [item for item in (*self.folded, *self.raw) if isinstance(item, Path)]
        return data_files + [inf for inf in map(presto.find_inf_file, self.raw) if inf]

    @property
    def names(self) -> list[Path]:
        """The path that the scan of each folded input will be named after."""
        return [
            Path(item.get_filename()) if is_psrchive(item) else getattr(item, "path", item)
            for item in self.folded
        ]


def gather_inputs(
    sources: Any, format_of: Callable[[Path], Format | None] = identify_format
) -> Inputs:
    """Expand folders and globs into data files, drop repeats, and sort raw data from folded.

    Args:
        sources: The user's data, in any form that `list_sources` takes.
        format_of: Identifies a file's format, or gives None. A survey's remembers its answers.

    Raises:
        InputError: If no data are given, a name cannot be read, or a folder holds no data.
    """
    folded: list[Any] = []
    raw: list[Path] = []
    in_memory: list[InMemoryData] = []
    notices: list[Notice] = []
    file_ids = set()  # (device, inode), which is the same under any name of a file
    for source in list_sources(sources):
        if is_psrchive(source):
            folded.append(source)
        elif isinstance(source, InMemoryData):
            if any(source.is_untimed_copy_of(earlier) for earlier in in_memory):
                text = f"{source.scans[0].name} was given twice, and is used once."
                notices.append(Notice("given_twice", text))
            else:
                in_memory.append(source)
                folded += source.scans
        else:
            names = _expand_glob(source)
            paths = (file for name in names for file in _list_data_files(name, format_of, notices))
            for path in paths:
                status = path.stat()
                file_id = (status.st_dev, status.st_ino)
                if file_id not in file_ids:
                    file_ids.add(file_id)
                    file_format = format_of(path)
                    if file_format and file_format.raw:
                        raw.append(path)
                    else:
                        folded.append(path)
                elif not presto.find_inf_file(
                    path
                ):  # a glob names a PRESTO series by both its files
                    text = f"{path.name} was given twice, and is used once."
                    notices.append(Notice("given_twice", text))
    if not folded and not raw:
        raise InputError("No input was given.", "Name an archive, or a folder of them.")
    return Inputs(tuple(folded), tuple(raw), tuple(notices), tuple(in_memory))


def is_psrchive(source: Any) -> bool:
    """Tell whether an object is a `psrchive.Archive`, without importing PSRCHIVE."""
    return hasattr(source, "get_nsubint")


def list_sources(sources: Any) -> list[Any]:
    """Convert the user's `data` argument to a list with one item for each source of data.

    Args:
        sources: A path or a glob, a (pulse, bin) array, a dict with an array and its facts, a
            `LoadedStack` or a `psrchive.Archive`; or a collection of these. A list of profiles
            counts as one array.

    Returns:
        Paths, `psrchive.Archive` objects, and `InMemoryData`. Globs and folders are not expanded.

    Raises:
        InputError: If an item is none of those, or an array has the wrong form.
    """
    if _is_data_array(sources) or is_psrchive(sources) or not is_collection(sources):
        return [_convert_source(sources, "array")]
    items = list(sources)
    if items and all(isinstance(item, Number) or _is_profile(item) for item in items):
        return [_convert_source(stack_rows(items), "array")]
    converted = [_convert_source(item, f"array_{index}") for index, item in enumerate(items)]
    _require_distinct_names(
        [data for item, data in zip(items, converted, strict=True) if isinstance(item, Mapping)]
    )
    return converted


def _require_distinct_names(dicts: Sequence[InMemoryData]) -> None:
    """Refuse dicts that give one name to several scans, which the outputs could not tell apart."""
    for name, count in Counter(data.scans[0].name for data in dicts).items():
        if count > 1:
            raise InputError(
                f"{count} scans have the `name` {name!r}.",
                "Give each scan a name of its own. To give the pulsar's name, use `source=`.",
            )


def _convert_source(source: Any, array_name: str) -> Any:
    """Convert one source to a path or `InMemoryData`. A `psrchive.Archive` stays as it is.

    An array has no name of its own, so its scan is called `array_name`.
    """
    if is_psrchive(source) or isinstance(source, InMemoryData):
        return source
    if isinstance(source, LoadedStack):
        return InMemoryData.from_stack(source)
    if isinstance(source, Mapping):
        return InMemoryData.from_dict(source, array_name)
    if _is_data_array(source):
        return InMemoryData.from_array(source, array_name)
    if not is_path(source) or source == "":
        raise InputError(f"The data cannot be {describe_value(source)}.", _WANTED)
    return convert_to_path("data", source, "a file's name")


def _is_data_array(source: Any) -> bool:
    """Tell whether an object is an array of values, from NumPy or any other library.

    A one-dimensional array of names, or of other arrays, is not: it counts as a list of sources.
    """
    if not hasattr(source, "__array__") or is_path(source) or isinstance(source, Number):
        return False
    return np.asarray(source).dtype.kind not in "OU" or np.ndim(source) != 1


def _is_profile(item: Any) -> bool:
    """Tell whether an item is one row of numbers: a list, a tuple or a one-dimensional array."""
    if isinstance(item, list | tuple):
        return bool(item) and isinstance(item[0], Number)
    return _is_data_array(item) and np.ndim(item) == 1


def _expand_glob(source: Path) -> list[Path]:
    """List the paths that a glob matches, in order, and refuse one that matches none.

    A name without wildcards stands for itself. So does one that exists, whatever brackets it holds.
    """
    pattern = str(source)
    if os.path.lexists(source) or glob.escape(pattern) == pattern:
        return [source]
    # Unlike Path.glob, this takes absolute patterns and passes over hidden files.
    if names := glob.glob(pattern, recursive=True):  # noqa: PTH207
        return sorted(map(Path, names))
    raise InputError(
        f"{source} cannot be read: no file has or matches that name.",
        f"Check the name. The working folder is {Path.cwd()}.",
    )


def _list_data_files(
    source: Path, format_of: Callable[[Path], Format | None], notices: list[Notice]
) -> list[Path]:
    """List the data files that a path stands for: the file itself, or those directly in a folder.

    The .inf file of a PRESTO series stands for its .dat file. A folder without data is refused.
    `notices` gains a warning if a folder has .npz files that are not scans.
    """
    try:
        source.stat()
        if source.is_file():
            series = source.with_suffix(".dat")
            return [series if source.suffix == ".inf" and series.is_file() else source]
        visible = [path for path in sorted(source.iterdir()) if not path.name.startswith(".")]
    except OSError as error:
        raise make_read_error(source, error) from error
    if source / "result.json" in visible:  # the folder also holds the outputs of an earlier run
        visible = [path for path in visible if path.name != "gti.fits"]
    data_files = _select_data_files(visible, format_of)
    if not data_files:
        raise _make_no_data_error(source, visible, format_of)
    others = [
        p for p in data_files if p.is_file() and format_of(p) == NPZ and npz.holds_other_arrays(p)
    ]
    # If the folder holds nothing else, they are opened, and the error then says what they lack.
    if others and others != data_files:
        data_files = [path for path in data_files if path not in others]
        # Among arrays, such a file may be a scan that was saved under the wrong key.
        if any(path.suffix in (".npy", ".npz") for path in data_files):
            names = ", ".join(path.name for path in others)
            text = (
                "These files were not read, because each has several arrays and none is named "
                f"`data`: {names}."
            )
            notices.append(Notice("npz_passed_over", text))
    return [file for path in data_files for file in _list_data_files(path, format_of, notices)]


def _select_data_files(
    paths: Iterable[Path], format_of: Callable[[Path], Format | None]
) -> list[Path]:
    """Select the files that are pulsar data, by their extension or by their content."""
    return [
        path
        for path in paths
        if (not path.is_dir() and path.suffix.lower() in DATA_SUFFIXES)
        or (path.is_file() and format_of(path))
    ]


def _make_no_data_error(
    folder: Path, visible: Sequence[Path], format_of: Callable[[Path], Format | None]
) -> InputError:
    """Make the error for a folder without data, with a cure that suits its `visible` content."""
    problem = f"{folder} holds no archive that psrnull recognises."
    for path in visible:
        if path.is_file() and is_table(path):
            return InputError(problem, f"For the table in it, use `psrnull fit {path} -o DIR`.")
    for path in visible:
        if path.is_dir() and _select_data_files(path.glob("[!.]*"), format_of):
            return InputError(
                problem,
                f"If each folder in it is a different pulsar, use `psrnull survey {folder} -o "
                f"DIR`. If the folders all belong to one pulsar, name them, as in {path}.",
            )
    cure = (
        "psrnull does not search subfolders, or look for formats that only PSRCHIVE reads. Name "
        "such folders or files directly."
    )
    return InputError(problem, cure)


def read_table(path: Path, columns: Columns) -> PulseTable:
    """Read a table of intensities, for `psrnull fit`.

    Args:
        path: The table's file.
        columns: The on- and off-pulse columns, or None to find them.

    Raises:
        InputError: If the table cannot be read. If the path is a folder or pulsar data, the error
            sends the user to `psrnull run`.
    """
    if path.is_dir() or (path.is_file() and identify_format(path) and not is_table(path)):
        raise InputError(
            f"{path} is {'a folder' if path.is_dir() else 'pulsar data'}, and `fit` takes a table.",
            f"To analyse such data, use `psrnull run {path} -o DIR`. That also writes "
            "pulses.ecsv, which is a table that `fit` can read.",
        )
    return read_intensities(path, columns)
