"""Write a file so that it is never left half written, even if the process dies."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_PREFIX = ".psrnull-partial-"  # starts the name of a file that is still being written
# The errors that may come from reading and using a JSON file that lacks the expected structure.
DAMAGED_JSON = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


@contextmanager
def write_atomically(path: Path) -> Iterator[Path]:
    """Yield a hidden path to write to, and rename it to `path` when the `with` block ends.

    If the block raises an error, `path` stays as it was. Missing folders are made.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL_PREFIX}{secrets.token_hex(6)}{path.suffix}")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write text as UTF-8, so that the file is either replaced whole or left as it was."""
    write_pieces(path, [text])


def write_pieces(path: Path, pieces: Iterable[str]) -> None:
    """Do as `write_text`, for a text that comes in pieces."""
    with write_atomically(path) as partial, partial.open("wb") as file:
        file.writelines(piece.encode("utf-8", "backslashreplace") for piece in pieces)


def write_bytes(path: Path, content: bytes) -> None:
    """Write bytes, so that the file is either replaced whole or left as it was."""
    with write_atomically(path) as partial:
        partial.write_bytes(content)
