"""Sort a folder of archives into pulsars, by the source names in their headers or paths."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from psrnull._common.names import extract_pulsar_name, find_names_in, is_same_name, normalise_name
from psrnull._common.ownership import resolve_path
from psrnull.errors import InputError
from psrnull.formats.files import make_read_error
from psrnull.formats.registry import find_stated_source
from psrnull.notices import Notice
from psrnull.options import Options
from psrnull.presentation.file_names import FOLDED, RESULT, STATES
from psrnull.surveys.changes import find_installed_tools, make_key, stamp_file
from psrnull.surveys.ledger import Ledger
from psrnull.surveys.outcomes import Failure, Target
from psrnull.surveys.pools import Pool
from psrnull.surveys.tasks import read_source_name

# Outputs that an earlier run leaves beside its result.json, and that would pass for observations.
_DERIVED = {"archives", "figures", STATES, FOLDED, "gti.fits"}


def group_folder(folder: Path, options: Options, ledger: Ledger, pool: Pool) -> list[Target]:
    """Find the archives in or below a folder, and group them by pulsar.

    Args:
        folder: The folder to search.
        options: The options that every pulsar gets.
        ledger: Remembers the source names that earlier runs have read.
        pool: Reads the headers of the other files.

    Returns:
        A target for each pulsar, and then a failed target for each file or folder that cannot be
        used. If such a file seems to belong to a pulsar, that pulsar's target has a warning.

    Raises:
        InputError: If the folder holds nothing that looks like an archive.
    """
    folder = folder.absolute()
    folder_errors: list[OSError] = []
    paths = sorted(_walk_files(folder, ledger.output, folder_errors))
    sources = _read_source_names(paths, options.backend, ledger, pool)
    for path, source in sources.items():
        if isinstance(source, str) and source and not normalise_name(source):
            sources[path] = _name_by_place(path, folder)
    for error in folder_errors:
        sources[Path(error.filename)] = Failure.from_exception(
            make_read_error(error.filename, error)
        )

    groups: dict[str, list[Path]] = defaultdict(list)
    failed = []
    for path, source in sources.items():
        if isinstance(source, Failure):
            failed.append(Target(path.relative_to(folder).as_posix(), failure=source))
        elif source:
            groups[normalise_name(source)].append(path)
    if not groups and not failed:
        raise InputError(
            f"{folder} holds no archive that psrnull recognises.",
            "Give a folder of single-pulse archives, or a manifest, which is a YAML file that "
            "lists the pulsars and their files.",
        )
    # Each pulsar is named as its first file spells it.
    files_by_pulsar = {str(sources[files[0]]): files for _, files in sorted(groups.items())}
    lost_scans: dict[str, list[Notice]] = defaultdict(list)
    for target in failed:
        for name, notice in _warn_of_lost_scan(
            folder / target.name, target, files_by_pulsar
        ).items():
            lost_scans[name].append(notice)
    pulsars = [
        Target(name, tuple(files), options, notices=tuple(lost_scans[name]))
        for name, files in files_by_pulsar.items()
    ]
    return pulsars + failed


def _name_by_place(path: Path, folder: Path) -> str | Failure:
    """Find the pulsar of a file that names no source, as an array does not.

    Its name is taken from the file's, or else from the nearest folder's, up to the survey's
    `folder`. Only a B or J name counts, since a folder such as "2023" may hold many pulsars.
    """
    for place in (path, *path.parents):
        if name := extract_pulsar_name(place.name):
            return name
        if place == folder:
            break
    error = InputError(
        f"{path} names no source, so psrnull cannot tell which pulsar it belongs to.",
        "Put it in a folder with the pulsar's B or J name, or list it in a manifest.",
    )
    return Failure.from_exception(error)


def _warn_of_lost_scan(
    path: Path, target: Target, pulsars: Mapping[str, Sequence[Path]]
) -> dict[str, Notice]:
    """Warn each of the pulsars to which an unusable file may belong; give the warnings by name.

    If what is left of its header names a source, of any kind, that alone decides. Otherwise the
    first to mention any pulsar does, of its name and its folder's. Failing that, only the file's
    place speaks for the one pulsar that has files beside it, and the warning says no more.
    """
    assert target.failure
    # Opening a pipe could wait for ever, and Path's test raises where access is denied.
    stated = find_stated_source(path) if os.path.isfile(path) else ""  # noqa: PTH113
    claim = "seems to be a scan of this pulsar"
    owners: list[str] | None
    if normalise_name(stated):
        owners = [name for name in pulsars if is_same_name(name, stated)]
    else:
        owners = find_names_in(path.name, pulsars)
    if owners is None:
        claim = "is among this pulsar's scans, but does not say which pulsar it contains"
        owners = find_names_in(path.parent.name, pulsars)
    if owners is None:
        beside = [
            name for name, files in pulsars.items() if path.parent in (f.parent for f in files)
        ]
        owners = beside if len(beside) == 1 else []
    text = f"{target.name} {claim}. It could not be used, and was left out. {target.failure.reason}"
    return {name: Notice("lost_scan", text) for name in owners}


def _walk_files(folder: Path, output: Path, folder_errors: list[OSError]) -> Iterator[Path]:
    """Yield every visible file below `folder`, through links too, but none of psrnull's outputs.

    The error of each folder that cannot be listed is appended to `folder_errors`.
    """
    visited = {resolve_path(folder), resolve_path(output)}
    for parent, folders, files in os.walk(folder, onerror=folder_errors.append, followlinks=True):
        derived = _DERIVED if RESULT in files else set()
        names = sorted(folders + files)
        folders.clear()  # os.walk enters only those that are put back below
        for name in names:
            path = Path(parent, name)
            if name.startswith(".") or name in derived:
                continue
            if not os.path.isdir(path):  # noqa: PTH112 (Path's raises where access is denied)
                yield path
            elif (place := resolve_path(path)) not in visited:
                visited.add(place)
                folders.append(name)


def _read_source_names(
    paths: list[Path], backend: str, ledger: Ledger, pool: Pool
) -> dict[Path, str | Failure]:
    """Find each file's source name, from the ledger or else from its header.

    Workers read the headers, since a damaged one can crash the library that reads it. A file that
    is not data gets an empty name, and one that cannot be used gets a `Failure`.
    """
    keys = {path: make_key(stamp_file(path), backend, find_installed_tools()) for path in paths}
    sources_by_key = ledger.read_sources()
    if unread := [path for path in paths if keys[path] not in sources_by_key]:
        for index, source in pool(partial(read_source_name, backend=backend), unread):
            sources_by_key[keys[unread[index]]] = source
        with suppress(OSError):
            ledger.write_sources({key: sources_by_key[key] for key in keys.values()})
    return {path: sources_by_key[keys[path]] for path in paths}
