"""What it takes to get the same numbers again."""

import platform
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from psrnull import __version__
from psrnull.options import Options

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "emcee", "numba", "astropy", "matplotlib")


@dataclass(frozen=True)
class Provenance:
    command: str
    inputs: tuple[Path, ...]
    options: Options

    @classmethod
    def of(cls, verb: str, inputs: Sequence[Path], options: Options) -> "Provenance":
        words = ["psrnull", verb, *map(str, inputs), "-o", "DIR", *options.flags()]
        return cls(shlex.join(words), tuple(inputs), options)

    @property
    def files(self) -> list[Path]:
        """Every file that was read, which no output may replace."""
        return [*self.inputs, *self.options.files]

    @property
    def sizes(self) -> dict[str, int]:
        return {str(path): path.stat().st_size for path in self.files if path.is_file()}

    @property
    def versions(self) -> dict[str, str]:
        libraries = {name: version(name) for name in _LIBRARIES}
        return {"psrnull": __version__, "python": platform.python_version(), **libraries}
