"""Make sure that a file which is read more than once holds the same each time."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

from psrnull._common.ownership import content_digest
from psrnull._common.progress import track
from psrnull.errors import InputError

T = TypeVar("T")

_State = tuple[int, int, int, int] | None


@dataclass(frozen=True)
class InputFiles:
    """Files as they were at one moment. A pipe is none, and can be read only once anyway."""

    states: Mapping[Path, _State] = field(default_factory=dict)
    checksums: Mapping[str, str] = field(default_factory=dict)  # SHA-256, by the name as given

    @classmethod
    def of(cls, paths: Iterable[Path | None]) -> Self:
        return cls({path: _state(path) for path in paths if path and os.path.isfile(path)})  # noqa: PTH113

    @classmethod
    def with_checksums(
        cls, paths: Iterable[Path], checksum: Callable[[Path], str] = content_digest
    ) -> Self:
        states = cls.of(paths).states
        files = track(list(states), "Taking checksums", len(states))
        return cls(states, {str(path): checksum(path) for path in files})

    @property
    def sizes(self) -> dict[str, int]:
        return {str(path): state[0] for path, state in self.states.items() if state}

    def check(self) -> None:
        for path, state in self.states.items():
            if (now := _state(path)) != state:
                # The cause tells a survey that the same input may succeed another time.
                raise InputError(
                    f"{path} has {'changed' if now else 'gone'} since psrnull began to read it.",
                    "Wait until nothing writes to it or moves it, and run the analysis again.",
                ) from OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Check before and after. A change also explains whatever went wrong in between."""
        self.check()
        try:
            yield
        except Exception:
            self.check()
            raise
        self.check()

    def call(self, read: Callable[..., T], *arguments: Any) -> T:
        with self.unchanged():
            return read(*arguments)


def _state(path: Path) -> _State:
    """The change time exposes a copy that kept its size and date."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
