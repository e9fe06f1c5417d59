"""Put a set of outputs in their folder together, in place of an earlier set and of nothing else."""

import json
import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from psrnull._common import swap
from psrnull._common.atomic import DAMAGED_JSON, PARTIAL_PREFIX
from psrnull._common.names import normalise_name
from psrnull._common.ownership import Receipt, refuse_to_replace, resolve_path
from psrnull.errors import InputError
from psrnull.notices import Notice
from psrnull.options import Options
from psrnull.presentation.file_names import FOLDED, RESULT, WINDOWS
from psrnull.report.layout import is_output, list_archive_folders, list_top_files
from psrnull.report.old_releases import infer_receipt

_LOCK = ".psrnull.lock"


def check_writable(folder: Path) -> None:
    """Raise an `InputError` unless a folder can be written, or can be made."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.access(existing, os.F_OK):
        cause = "is a link to nothing, or to itself"
    elif not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        cause = "is not a writable folder"
    else:
        return
    raise InputError(
        f"{folder} cannot be written: {existing} {cause}.", "Choose another folder for -o."
    )


def check_output(
    folder: Path,
    names: Sequence[str],
    inputs: Sequence[Path],
    options: Options,
    folds: bool = False,
) -> None:
    """Refuse, before any work is done, a folder in which the outputs cannot or must not be written.

    Args:
        folder: The folder for the outputs.
        names: Every file that may be written, relative to the folder.
        inputs: The data files, which no output may replace even with `--overwrite`.
        options: What the user chose.
        folds: Whether raw data will be folded into the folder.

    Raises:
        InputError: If an output would replace an input, or a file that psrnull did not write.
    """
    check_writable(folder)
    home = resolve_path(folder)
    written = [home / name for name in list_archive_folders()]
    if folds:
        written.append(home / FOLDED)
    rewritten = [home / name for name in list_top_files()]
    for path in inputs:
        place = resolve_path(path)
        if place.parent in written or place in rewritten:
            raise InputError(
                f"{path} is an input, and would be replaced by the outputs in {folder}.",
                "Choose another folder for -o.",
            )
    for name in {Path(name).parent for name in names}:
        check_writable(folder / name)
    if not options.overwrite:
        kept = {resolve_path(path) for path in (*inputs, *options.files)}
        with lock_for_reading(folder):
            foreign = _read_receipt(folder).find_foreign(names)
        refuse_to_replace([path for path in foreign if resolve_path(path) not in kept])


@contextmanager
def stage_outputs(
    folder: Path,
    keep: Sequence[Path],
    overwrite: bool,
    notices: list[Notice],
    omitted: Collection[str] = (),
) -> Iterator[Path]:
    """Yield a hidden folder to write in. If that ends well, its files replace the earlier result.

    They all move into `folder`, or none does. result.json leaves first and arrives last, so
    wherever it stands, the files beside it are its own.

    Args:
        folder: The folder for the outputs.
        keep: Input files, which stay as they are.
        overwrite: Whether to replace files that psrnull did not write. If not, they are renamed.
        notices: Gains a warning for each file that was renamed.
        omitted: Names that are not written this time, but whose earlier files must go.
    """
    with _stage_in(folder) as stage:
        yield stage
        notices += _move_in(
            stage, folder, {resolve_path(path) for path in keep}, overwrite, omitted
        )


@contextmanager
def amend_outputs(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder whose files then replace their namesakes, and leave the rest alone."""
    for place in (folder, folder / "figures"):
        check_writable(place)
    with _stage_in(folder) as stage:
        yield stage
        receipt, fresh = _read_receipt(folder), _order_staged_files(stage)
        if not overwrite:
            refuse_to_replace(receipt.find_foreign(fresh))
        receipt.move_in(fresh)


@contextmanager
def lock_for_reading(folder: Path) -> Iterator[None]:
    """Wait until no run writes into a folder, and keep others out while it is read.

    A folder that cannot be locked is read as it is.
    """
    with ExitStack() as stack:
        if os.path.lexists(folder / _LOCK) or swap.is_unfinished(folder):
            with suppress(OSError, NotImplementedError):
                stack.enter_context(_lock_folder(folder))
        yield


@contextmanager
def _lock_folder(folder: Path) -> Iterator[None]:
    """Hold a folder's lock, after undoing what a killed run left half done."""
    with FileLock(folder / _LOCK):
        swap.undo_swap(folder)
        yield


@contextmanager
def _stage_in(folder: Path) -> Iterator[Path]:
    """Lock a folder and yield an empty, hidden folder within it, which is removed afterwards."""
    folder.mkdir(parents=True, exist_ok=True)
    with _lock_folder(folder):
        stage = folder / f"{PARTIAL_PREFIX}outputs"
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        try:
            yield stage
        finally:
            shutil.rmtree(stage, ignore_errors=True)


def warn_of_earlier_result(folder: Path, source: str, renamed: Sequence[Path]) -> list[Notice]:
    """Warn if the folder holds the result of another pulsar, which is about to be replaced.

    Args:
        folder: The folder for the outputs.
        source: The name of the pulsar that is being measured.
        renamed: Inputs to which the user gave that name. An earlier result of theirs is no other's.
    """
    record = _read_earlier_record(folder)
    earlier = str(record.get("source", source))
    same_data = any(str(path) in record.get("inputs", ()) for path in renamed)
    if same_data or normalise_name(earlier) == normalise_name(source):
        return []
    return [
        Notice(
            "result_replaced", f"The earlier result for {earlier} in {folder} has been replaced."
        )
    ]


def list_files(stage: Path) -> list[str]:
    """Name all files under a folder, relative to it and in alphabetical order."""
    return sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())


def _order_staged_files(stage: Path) -> dict[str, Path]:
    """Give the staged files by name, in the order to move them in: result.json comes last."""
    return {
        name: stage / name for name in sorted(list_files(stage), key=lambda name: name == RESULT)
    }


def _move_in(
    stage: Path, folder: Path, keep: set[Path], overwrite: bool, omitted: Collection[str]
) -> list[Notice]:
    """Move the staged files in, and remove the earlier result's others. See `stage_outputs`."""
    receipt = _read_receipt(folder)
    fresh = {
        name: path
        for name, path in _order_staged_files(stage).items()
        if resolve_path(folder / name) not in keep
    }
    stale = [
        name
        for name in receipt.digests.keys() - fresh.keys() - {WINDOWS}
        if is_output(name) and resolve_path(folder / name) not in keep and receipt.covers(name)
    ]
    stale += [
        name for name in omitted if name not in stale and resolve_path(folder / name) not in keep
    ]
    # A file that was saved during the run costs neither itself nor the result.
    kept = [] if overwrite else [name for name in (*fresh, *stale) if not receipt.covers(name)]
    return [
        Notice(
            "file_kept",
            f"{path} was created or changed outside psrnull, so it is kept as {renamed.name}.",
        )
        for path, renamed in receipt.move_in(fresh, stale, kept).items()
    ]


def _read_earlier_record(folder: Path) -> dict[str, Any]:
    """Read the folder's result.json. Give an empty dict unless psrnull wrote it and it is whole."""
    try:
        record = json.loads((folder / RESULT).read_bytes())
        whole = "psrnull" in record["versions"] and all(map(Path, record["files"]))
        return dict(record, inputs=list(record.get("inputs", ()))) if whole else {}
    except (OSError, *DAMAGED_JSON):
        return {}


def _read_receipt(folder: Path) -> Receipt:
    """Give the list of the files that psrnull wrote in a folder, with their checksums."""
    return Receipt.read(folder) or infer_receipt(folder, _read_earlier_record(folder))
