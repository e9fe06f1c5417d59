"""Make sure that a file which is read more than once holds the same each time."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

from psrnull._common.ownership import hash_content
from psrnull._common.progress import track_progress
from psrnull.errors import InputError

T = TypeVar("T")

# A file's size, inode, modification time and change time; None if the file cannot be reached.
_State = tuple[int, int, int, int] | None


@dataclass(frozen=True)
class InputFiles:
    """The state of some files at one moment, by which a later change to them can be noticed.

    Only regular files are recorded. A pipe is not, and can be read only once anyway.
    """

    states: Mapping[Path, _State] = field(default_factory=dict)
    checksums: Mapping[str, str] = field(default_factory=dict)  # SHA-256, by the name as given

    @classmethod
    def record(cls, paths: Iterable[Path | None]) -> Self:
        """Record the present state of these files, without reading them. None is passed over."""
        files = (path for path in paths if path and os.path.isfile(path))  # noqa: PTH113
        return cls({path: _read_state(path) for path in files})

    @classmethod
    def record_with_checksums(
        cls, paths: Iterable[Path], checksum: Callable[[Path], str] = hash_content
    ) -> Self:
        """Record the present state of these files, and then take the `checksum` of each."""
        states = cls.record(paths).states
        files = track_progress(list(states), "Computing checksums", len(states))
        return cls(states, {str(path): checksum(path) for path in files})

    @property
    def sizes(self) -> dict[str, int]:
        """The recorded size of each file in bytes, by its name as given."""
        return {str(path): state[0] for path, state in self.states.items() if state}

    def check(self) -> None:
        """Raise an `InputError` if any file has changed or gone since its state was recorded."""
        for path, state in self.states.items():
            if (now := _read_state(path)) != state:
                # The cause tells a survey that the same input may succeed another time.
                raise InputError(
                    f"{path} has {'changed' if now else 'gone'} since psrnull began to read it.",
                    "Wait until no other program is writing or moving the file, and then run the "
                    "analysis again.",
                ) from OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    @contextmanager
    def require_unchanged(self) -> Iterator[None]:
        """Require that the files are unchanged, both before and after a `with` block.

        If the block fails and a file has changed, the change is reported, since it explains
        whatever went wrong.
        """
        self.check()
        try:
            yield
        except Exception:
            self.check()
            raise
        self.check()

    def call(self, read: Callable[..., T], *arguments: Any) -> T:
        """Return `read(*arguments)`, and require that the files are unchanged before and after."""
        with self.require_unchanged():
            return read(*arguments)


def _read_state(path: Path) -> _State:
    """Read a file's size, inode and times from the file system. Give None if that fails.

    The change time is included because it exposes a copy that kept the old size and date.
    """
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
