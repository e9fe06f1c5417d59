"""Settings for a process that is psrnull's own, a command or a survey's worker: its threads, room
for its caches when the home folder is read-only, and a matplotlib backend that exists."""

import atexit
import gc
import os
import stat
import sys
from importlib.util import find_spec
from pathlib import Path

# A container with a read-only root may have nothing writable but /dev/shm.
_SCRATCH = ("/tmp", "/dev/shm")


def set_up_process() -> None:
    """Call this before the numerical libraries are imported."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # The libraries make a million lasting objects, which the collector would keep visiting,
    # also at the end, when that only delays the exit.
    gc.set_threshold(1_000_000, 10, 10)
    atexit.register(gc.freeze)
    redirect_unwritable_caches()
    drop_missing_backend()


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


def drop_missing_backend() -> None:
    """A notebook hands its MPLBACKEND to each program that it starts, whatever that has installed.

    matplotlib then cannot even be imported, though files are drawn without any backend.
    """
    name = os.environ.get("MPLBACKEND")
    if name and "matplotlib" not in sys.modules and not _is_installed(name):
        del os.environ["MPLBACKEND"]


def _is_installed(name: str) -> bool:
    """Found out without importing matplotlib, which is slow."""
    if name.startswith("module://"):
        package = name.removeprefix("module://").partition(".")[0]
        return package.isidentifier() and find_spec(package) is not None
    spec = find_spec("matplotlib")
    own = Path(spec.origin).with_name("backends").glob("*.py") if spec and spec.origin else ()
    if any(path.stem == f"backend_{name.lower()}" for path in own):
        return True
    from importlib.metadata import entry_points

    return name.lower() in map(str.lower, entry_points(group="matplotlib.backend").names)
