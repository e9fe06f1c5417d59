"""Tell whether files have changed, without reading the large ones."""

import hashlib
import json
import shutil
from functools import cache
from pathlib import Path

from psrnull import __version__
from psrnull.formats import psrchive_backend


def key_of(*facts: object) -> str:
    """A name for these facts, which another version of psrnull does not share."""
    return hashlib.sha256(json.dumps([__version__, *facts], default=str).encode()).hexdigest()


def stamp(path: Path) -> str:
    """The change time exposes a copy that kept its size and date.

    Device and inode numbers are left out, because they differ between the nodes of a cluster.
    """
    try:
        status = path.stat()
    except OSError:
        return f"{path} absent"
    return f"{path} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def content_digest(path: Path) -> str:
    """For small files, which editors and version control touch without changing them."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "absent"


@cache
def installed_tools() -> tuple[bool, bool]:
    """Whether PSRCHIVE and DSPSR are here, without which some files are refused."""
    return psrchive_backend.available(), shutil.which("dspsr") is not None
