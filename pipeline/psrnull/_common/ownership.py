"""Record which files in a folder psrnull wrote, and notice if anyone has changed them since."""

import errno
import hashlib
import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from psrnull._common import atomic
from psrnull._common.swap import swap_files
from psrnull.errors import InputError

RECEIPT = ".psrnull-files.json"  # the file in which a folder's `Receipt` is stored
ABSENT = "absent"  # the digest of a file that cannot be read

_MAX_NAMED_FILES = 8  # in one error message; the rest are only counted
# Seconds by which a file may be newer than the one that was written last. A copy of a folder writes
# its files in any order, but within moments.
_COPYING_S = 2.0


def resolve_path(path: Path) -> Path:
    """Make a path absolute, and follow its symbolic links.

    `Path.resolve` does the same, but fails on a link that leads back to itself.
    """
    return Path(os.path.realpath(path))


def hash_content(path: Path) -> str:
    """Compute the SHA-256 digest of a file's content, or give `ABSENT` if it cannot be read.

    The content identifies a file better than its times, which change when it is copied or touched.
    """
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ABSENT


@dataclass(frozen=True)
class Receipt:
    """The list of the files that psrnull wrote in a folder, with digests of their content.

    A file is *foreign* if psrnull did not write it, or if it has been changed since.
    """

    folder: Path
    digests: Mapping[str, Sequence[str]]  # those that each file may have, by its relative name

    @classmethod
    def read(cls, folder: Path) -> "Receipt | None":
        """Read the receipt that is stored in a folder. Give None if it is missing or damaged."""
        try:
            stored = json.loads((folder / RECEIPT).read_bytes())["sha256"]
            return cls(folder, {name: list(digests) for name, digests in stored.items()})
        except (OSError, *atomic.DAMAGED_JSON):
            return None

    @classmethod
    def infer_from_dates(cls, folder: Path, names: Iterable[str], written_last: Path) -> "Receipt":
        """Make a receipt from the files' dates, for a folder of the first release, which left none.

        Args:
            folder: Where the files are.
            names: The relative names of the files that psrnull may have written.
            written_last: The file that psrnull wrote last. Only files that are no newer count as
                psrnull's. If it is missing, none does.
        """
        if not written_last.is_file():
            return cls(folder, {})
        latest = written_last.stat().st_mtime + _COPYING_S
        files = {name: folder / name for name in names if (folder / name).is_file()}
        old_files = {name: path for name, path in files.items() if path.stat().st_mtime <= latest}
        return cls(folder, {name: [hash_content(path)] for name, path in old_files.items()})

    def covers(self, name: str) -> bool:
        """Tell whether psrnull wrote the file of this relative name, and it is still as written."""
        path = self.folder / name
        return name in self.digests and path.is_file() and hash_content(path) in self.digests[name]

    def find_foreign(self, names: Iterable[str]) -> list[Path]:
        """Find the files of these relative names that exist, and are not as psrnull left them."""
        present = (name for name in names if os.path.lexists(self.folder / name))
        return [self.folder / name for name in present if not self.covers(name)]

    def move_in(
        self,
        fresh: Mapping[str, Path],
        gone: Collection[str] = (),
        to_back_up: Collection[str] = (),
    ) -> dict[Path, Path]:
        """Move new files into the folder, all or none, together with a receipt that lists them.

        The arguments and the result are those of `swap.swap_files`.
        """
        digests = {name: self.digests[name] for name in self.digests.keys() - set(gone)}
        digests |= {name: [hash_content(path)] for name, path in fresh.items()}
        text = json.dumps({"format": 1, "sha256": digests}, indent=1, sort_keys=True)
        receipt = self.folder / f"{atomic.PARTIAL_PREFIX}receipt.json"
        try:
            receipt.write_text(text + "\n")
            return swap_files(self.folder, {RECEIPT: receipt, **fresh}, gone, to_back_up)
        finally:
            with suppress(OSError):
                receipt.unlink()


def refuse_to_replace(foreign: Sequence[Path]) -> None:
    """Raise an `InputError` that names these files, unless there are none.

    Args:
        foreign: Files that would be replaced, but that psrnull did not write or that have changed.
    """
    if not foreign:
        return
    unnamed = len(foreign) - _MAX_NAMED_FILES
    more = f" and {unnamed} more" if unnamed > 0 else ""
    # The cause tells a survey that the same input may succeed another time.
    raise InputError(
        "These files would be replaced, but psrnull did not write them, or they have changed "
        f"since it did: {', '.join(map(str, foreign[:_MAX_NAMED_FILES]))}{more}.",
        "Move them, choose another place with -o, or give --overwrite to replace them.",
    ) from FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
