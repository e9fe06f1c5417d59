"""Find room for the font and compiled-code caches when the home folder is read-only."""

import os
import stat
from pathlib import Path

# A container with a read-only root may have nothing writable but /dev/shm.
_SCRATCH = ("/tmp", "/dev/shm")


def redirect_unwritable_caches() -> None:
    """Call this before matplotlib or numba is imported. Settings that work are left alone."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises for a user without one)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    config = Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config")
    if not _can_write(cache):
        if (private := _private_folder()) is None:
            return
        cache = private
        os.environ["XDG_CACHE_HOME"] = str(cache)
    if not _can_write(Path(os.environ.get("MPLCONFIGDIR") or config / "matplotlib")):
        os.environ["MPLCONFIGDIR"] = str(cache / "matplotlib")


def _can_write(folder: Path) -> bool:
    existing = (path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    return folder.is_absolute() and os.access(next(existing), os.W_OK | os.X_OK)


def _private_folder() -> Path | None:
    """numba runs what it finds in its cache, so nobody else may be able to write there."""
    for scratch in filter(None, (os.environ.get("TMPDIR"), *_SCRATCH)):
        folder = Path(scratch, f"psrnull-{os.getuid()}").absolute()
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
        except OSError:
            continue
        private = status.st_uid == os.getuid() and not status.st_mode & 0o077
        if private and stat.S_ISDIR(status.st_mode) and _can_write(folder):
            return folder
    return None
