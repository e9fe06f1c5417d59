"""Compile the few hot loops. Import this module lazily: numba takes a while to load."""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)


def compiled(function: F) -> F:
    """Compile on first use, and keep the machine code if any cache folder is writable."""
    kernel = numba.njit(**_OPTIONS)(function)
    # Another numba may lay its cache out otherwise, which must cost only the time to compile.
    with suppress(RuntimeError, OSError, AttributeError):
        kernel._cache = _Cache(function)
    return cast(F, kernel)


class _Cache(FunctionCache):
    """numba's own fails on a damaged file, and notices a change only in the kernel's own module.

    Yet the machine code also holds the functions and constants that come from others.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        own = self._cache_file._source_stamp
        sources = _sources_digest(Path(inspect.getfile(function)), function.__module__)
        self._cache_file._source_stamp = own, sources

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # pickle raises nearly anything for damage
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, code)


@cache
def _sources_digest(path: Path, module: str) -> str:
    """Of a module, and all that it imports from its package, directly or through others."""
    package = module.partition(".")[0]
    root = Path(sys.modules[package].__file__ or path).parents[1]
    texts, waiting = {}, [path]
    while waiting:
        if (source := waiting.pop()) not in texts and source.is_file():
            texts[source] = source.read_text("utf-8")
            for name in _imported(texts[source]):
                if name.partition(".")[0] == package:
                    place = root.joinpath(*name.split("."))
                    waiting += [place.with_suffix(".py"), place / "__init__.py"]
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()


def _imported(text: str) -> Iterator[str]:
    """Every name that may be a module which this source imports."""
    for parent, names in _IMPORT.findall(text):
        yield parent
        yield from (f"{parent}.{name}".lstrip(".") for name in re.findall(r"\w[\w.]*", names))
