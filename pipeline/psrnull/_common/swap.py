"""Replace several files of a folder, all or none.

Only names change: the old files step aside, and the new ones take their places. A journal says
how to go back, so that a process which is killed halfway is undone by the next one.
"""

import json
import os
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from psrnull._common import atomic

_EARLIER = ".psrnull-earlier"
_JOURNAL = f"{_EARLIER}/journal.json"


def swap(
    folder: Path, fresh: Mapping[str, Path], gone: Collection[str] = (), kept: Collection[str] = ()
) -> dict[Path, Path]:
    """Move `fresh` files in under their relative names, and remove the `gone`.

    The last of `fresh` leaves first and arrives last, so where it stands, the set is whole. What
    is `kept`, and any folder that is in the way, is renamed; the new names are returned.
    """
    undo(folder)
    aside, renamed = {}, {}
    for number, name in enumerate([*reversed(list(fresh)), *gone]):
        if os.path.lexists(path := folder / name):
            aside[name] = f"{_EARLIER}/{number}"
            if name in kept or os.path.isdir(path):  # noqa: PTH112 (Path's raises on a long name)
                names = (f"{name}.{n}.kept" for n in count(1))
                aside[name] = next(new for new in names if not os.path.lexists(folder / new))
                renamed[path] = folder / aside[name]
    for path in fresh.values():
        with path.open("rb") as file:
            os.fsync(file.fileno())
    journal = {"aside": aside, "fresh": {name: _mark(path) for name, path in fresh.items()}}
    try:
        atomic.write_text(folder / _JOURNAL, json.dumps(journal))
        for name, place in aside.items():
            (folder / name).replace(folder / place)
        for name, path in fresh.items():
            (folder / name).parent.mkdir(exist_ok=True)
            path.replace(folder / name)
        (folder / _JOURNAL).unlink()
    except BaseException:
        with suppress(OSError):
            undo(folder)
        raise
    shutil.rmtree(folder / _EARLIER, ignore_errors=True)
    return renamed


def is_unfinished(folder: Path) -> bool:
    return os.path.lexists(folder / _JOURNAL)


def undo(folder: Path) -> None:
    """Bring back what an unfinished swap moved away. Nobody else may be swapping."""
    aside, fresh = _read_journal(folder)
    for name, mark in reversed(fresh.items()):
        vacated = name not in aside or os.path.lexists(folder / aside[name])
        if vacated and _mark(folder / name) == mark:  # and not one that the user has saved since
            (folder / name).unlink()
    for name, place in reversed(aside.items()):
        if os.path.lexists(folder / place) and not os.path.lexists(folder / name):
            (folder / place).replace(folder / name)
    shutil.rmtree(folder / _EARLIER, ignore_errors=True)


def _mark(path: Path) -> list[int]:
    """What tells a file from another, and stays when it is renamed."""
    try:
        status = path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [status.st_size, status.st_mtime_ns]


def _read_journal(folder: Path) -> tuple[dict[str, str], dict[str, list[int]]]:
    """Nothing, unless it is sound and names only files within the folder."""
    with suppress(FileNotFoundError, NotADirectoryError, *atomic.DAMAGED_JSON):
        journal = json.loads((folder / _JOURNAL).read_bytes())
        aside, fresh = dict(journal["aside"]), dict(journal["fresh"])
        paths = map(Path, [*aside, *aside.values(), *fresh])
        within = all(not p.is_absolute() and ".." not in p.parts for p in paths)
        if within and all(fresh.values()) and "".join([*aside, *fresh]).isprintable():
            return aside, fresh
    return {}, {}
