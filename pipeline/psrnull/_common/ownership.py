"""Know which files in a folder psrnull wrote, and whether anyone has changed them since."""

import errno
import hashlib
import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from psrnull._common import atomic
from psrnull._common.swap import swap
from psrnull.errors import InputError

RECEIPT = ".psrnull-files.json"
ABSENT = "absent"  # the digest of a file that cannot be read

_NAMED = 8
# A copy of a folder writes its files in any order, but within moments.
_COPYING_S = 2.0


def real(path: Path) -> Path:
    """As `Path.resolve`, which fails on a link that leads back to itself."""
    return Path(os.path.realpath(path))


def content_digest(path: Path) -> str:
    """What a file holds. Its times would change when it is copied, or merely touched."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ABSENT


@dataclass(frozen=True)
class Receipt:
    """The digests that each of psrnull's files in a folder may have, by relative name."""

    folder: Path
    digests: Mapping[str, Sequence[str]]

    @classmethod
    def read(cls, folder: Path) -> "Receipt | None":
        try:
            listed = json.loads((folder / RECEIPT).read_bytes())["sha256"]
            return cls(folder, {name: list(digests) for name, digests in listed.items()})
        except (OSError, *atomic.DAMAGED_JSON):
            return None

    @classmethod
    def by_date(cls, folder: Path, names: Iterable[str], written_last: Path) -> "Receipt":
        """For the first release, which left none: the files that are no newer than its last."""
        if not written_last.is_file():
            return cls(folder, {})
        limit = written_last.stat().st_mtime + _COPYING_S
        files = {name: folder / name for name in names if (folder / name).is_file()}
        old = {name: path for name, path in files.items() if path.stat().st_mtime <= limit}
        return cls(folder, {name: [content_digest(path)] for name, path in old.items()})

    def covers(self, name: str) -> bool:
        path = self.folder / name
        return (
            name in self.digests and path.is_file() and content_digest(path) in self.digests[name]
        )

    def foreign(self, names: Iterable[str]) -> list[Path]:
        """Of these files, those that exist and are not as psrnull left them."""
        present = (name for name in names if os.path.lexists(self.folder / name))
        return [self.folder / name for name in present if not self.covers(name)]

    def move_in(
        self, fresh: Mapping[str, Path], gone: Collection[str] = (), kept: Collection[str] = ()
    ) -> dict[Path, Path]:
        """As `swap`, with the receipt for the new files among them."""
        digests = {name: self.digests[name] for name in self.digests.keys() - set(gone)}
        digests |= {name: [content_digest(path)] for name, path in fresh.items()}
        text = json.dumps({"format": 1, "sha256": digests}, indent=1, sort_keys=True)
        receipt = self.folder / f"{atomic.PARTIAL_PREFIX}receipt.json"
        try:
            receipt.write_text(text + "\n")
            return swap(self.folder, {RECEIPT: receipt, **fresh}, gone, kept)
        finally:
            with suppress(OSError):
                receipt.unlink()


def refuse_to_replace(foreign: Sequence[Path]) -> None:
    if not foreign:
        return
    more = f" and {len(foreign) - _NAMED} more" if len(foreign) > _NAMED else ""
    # The cause tells a survey that the same input may succeed another time.
    raise InputError(
        "These would be replaced, and psrnull did not write them or they have changed since: "
        f"{', '.join(map(str, foreign[:_NAMED]))}{more}.",
        "Move them, choose another place with -o, or give --overwrite to replace them.",
    ) from FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
