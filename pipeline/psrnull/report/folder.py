"""Put a set of outputs in their folder together, in place of an earlier set."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from psrnull._common.atomic import PARTIAL_PREFIX
from psrnull.errors import InputError

RESULT = "result.json"
FOLDED = "folded"

_SUBFOLDERS = ("archives", "figures", "masks")
_REWRITTEN = ("pulses.ecsv", "samples.ecsv", "runs.ecsv", "gti.fits", "report.html", RESULT)


def check_output(folder: Path | None, inputs: Sequence[Path], folds: bool = False) -> None:
    """Refuse, before any work is done, a folder that cannot or must not be written."""
    if folder is None:
        return
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"{folder} cannot be written: {existing} is not a writable folder.",
            "Choose another folder for -o.",
        )
    home = folder.resolve()
    written = [home / "archives", *[home / FOLDED] * folds]
    for path in inputs:
        place = path.resolve()
        if place.parent in written or place in (home / name for name in _REWRITTEN):
            raise InputError(
                f"{path} is an input, and would be replaced by the outputs in {folder}.",
                "Choose another folder for -o.",
            )


@contextmanager
def staged(folder: Path, keep: Sequence[Path]) -> Iterator[Path]:
    """Yield a hidden folder to write in. If that ends well, its files move into `folder`.

    result.json leaves first and arrives last, so where it stands, the files beside it are its
    own. Files in `keep` are inputs, and stay as they are.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".psrnull.lock"):
        stage = folder / f"{PARTIAL_PREFIX}outputs"
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        try:
            yield stage
            _move_in(stage, folder, {path.resolve() for path in keep})
        finally:
            shutil.rmtree(stage, ignore_errors=True)


def files_in(stage: Path) -> list[str]:
    return sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())


def _move_in(stage: Path, folder: Path, keep: set[Path]) -> None:
    fresh = files_in(stage)
    for name in fresh:
        with (stage / name).open("rb") as file:
            os.fsync(file.fileno())
    stale = set(_listed_outputs(folder)) - set(fresh)
    (folder / RESULT).unlink(missing_ok=True)
    for name in stale:
        if (folder / name).resolve() not in keep:
            (folder / name).unlink(missing_ok=True)
    for name in sorted(fresh, key=lambda name: name == RESULT):
        if (folder / name).resolve() not in keep:
            (folder / name).parent.mkdir(exist_ok=True)
            (stage / name).replace(folder / name)


def _listed_outputs(folder: Path) -> list[str]:
    """What an earlier run says that it wrote, as far as that lies where psrnull writes."""
    try:
        names = [Path(name) for name in json.loads((folder / RESULT).read_bytes())["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [
        name.as_posix()
        for name in names
        if name.as_posix() in _REWRITTEN
        or (name.parent.as_posix() in _SUBFOLDERS and (folder / name).is_file())
    ]
