"""Tell whether what a result depends on has changed, without reading the large files."""

import hashlib
import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from psrnull import __version__
from psrnull._common.names import canonical_name
from psrnull._common.ownership import content_digest
from psrnull.formats import presto, psrchive_backend
from psrnull.surveys.outcomes import Finding, Outcome, Target

_Folder = dict[str, list[str]]  # the window files' digests, by pulsar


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
    described = f" {stamp(inf)}" if (inf := presto.inf_of(path)) else ""
    return f"{path} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}{described}"


@cache
def installed_tools() -> tuple[bool, bool]:
    """Whether PSRCHIVE and DSPSR are here, without which some files are refused."""
    return psrchive_backend.available(), shutil.which("dspsr") is not None


@dataclass(frozen=True)
class Snapshot:
    """All that a pulsar's result depends on, as it was before the work began."""

    inputs: str
    window_folder: _Folder
    name: str

    def key(self, outcome: Outcome) -> str:
        """A result depends on its source's window file; a refusal, on whatever might cure it."""
        if isinstance(outcome, Finding):
            names = map(canonical_name, (self.name, outcome.source))
            return key_of(self.inputs, self.name, *map(self.window_folder.get, names))
        return key_of(self.inputs, self.window_folder, installed_tools())


def snapshots(targets: Sequence[Target]) -> list[Snapshot]:
    read_folder = cache(_window_folder)
    return [_snapshot(target, read_folder) for target in targets]


def _snapshot(target: Target, read_folder: Callable[[Path], _Folder]) -> Snapshot:
    options = target.options
    data = [stamp(file) for path in target.inputs for file in _files(path)]
    small = [content_digest(path) for path in options.files]
    folder = read_folder(options.windows) if options.windows else {}
    return Snapshot(key_of(data, small, options.flags(), target.notices), folder, target.name)


def _window_folder(place: Path) -> _Folder:
    folder: _Folder = {}
    for path in _files(place):
        if path != place and path.suffix.lower() in (".yaml", ".yml"):
            folder.setdefault(canonical_name(path.stem), []).append(content_digest(path))
    return folder


def _files(path: Path) -> Iterator[Path]:
    """The visible entries of a folder. Anything else, readable or not, stands for itself."""
    try:
        yield from sorted(p for p in path.iterdir() if not p.name.startswith("."))
    except OSError:
        yield path
