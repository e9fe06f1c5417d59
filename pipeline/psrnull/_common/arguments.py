"""Tell a caller from Python what is wrong with an argument, and what is wanted."""

import difflib
import inspect
import io
import os
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from psrnull.errors import InputError

PathLike = str | os.PathLike[str]

_P = ParamSpec("_P")
_R = TypeVar("_R")


def described(value: object) -> str:
    """A short phrase for any value, such as "the text '3'" or "an array of shape (4, 5)"."""
    if isinstance(value, str):
        return f"the text {reprlib.repr(str(value))}"
    if hasattr(value, "columns"):
        return "a table"
    if shape := getattr(value, "shape", None):
        return f"an array of shape {shape}"
    if value is None or hasattr(value, "real"):
        return str(value)
    if isinstance(value, list | tuple | dict | set | range | slice | bytes):
        return reprlib.repr(value)
    return f"an object of type {type(value).__name__}"


def unwanted(name: str, value: object, cure: str) -> InputError:
    return InputError(f"`{name}` cannot be {described(value)}.", cure)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_collection(value: object) -> bool:
    """Whether a value is a number of items, as text, a dict, a table and an open file are not."""
    single = isinstance(value, str | bytes | Mapping | io.IOBase) or hasattr(value, "columns")
    return isinstance(value, Iterable) and not single and getattr(value, "ndim", 1) > 0


def as_path(name: str, value: Any, wanted: str) -> Path:
    """With `~` expanded, since no shell has seen it."""
    if not is_path(value) or value == "" or "\0" in str(value):
        raise unwanted(name, value, f"Give {wanted}.")
    path = Path(value)
    # Path.expanduser raises for an unknown user, and a file's name may start with ~.
    return path if os.path.lexists(path) else Path(os.path.expanduser(path))  # noqa: PTH111


def suggestion(word: str, known: Collection[str]) -> str:
    """A question that names what a mistyped word may stand for, and a space; or nothing."""
    word = word.lower()
    close = difflib.get_close_matches(word, known, 1, cutoff=0.7) or [
        name for name in known if name in word.split("_") or name.startswith(word[:3])
    ]
    return f"Did you mean `{close[0]}`? " if close else ""


def public(
    keywords: Collection[str] = (), aliases: Mapping[str, str] | None = None
) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Make a call that does not fit the function an `InputError`, which shows how to call it.

    `keywords` are all that its `**options` takes. `aliases` are other names of its parameters.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        signature, title = inspect.signature(function), f"`psrnull.{function.__name__}`"
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        known = [*(p.name for p in own), *keywords]
        required = ", ".join(p.name for p in own if p.default is p.empty)
        usage = (
            f"Call it as `psrnull.{function.__name__}({required}, ...)`: "
            f"see `help(psrnull.{function.__name__})`."
        )

        @wraps(function)
        def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            for alias, name in (aliases or {}).items():
                if alias in kwargs:
                    if name in kwargs:
                        raise InputError(f"`{alias}` is another name of `{name}`.", "Give one.")
                    kwargs[name] = kwargs.pop(alias)
            if unknown := [name for name in kwargs if name not in known]:
                hint = suggestion(unknown[0], [*known, *(aliases or ())])
                raise InputError(
                    f"{title} has no keyword `{unknown[0]}`.",
                    f"{hint}It takes {', '.join(known)}.",
                )
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                raise InputError(f"{title}: {error}.", usage) from None
            return function(*args, **kwargs)

        return checked

    return decorate
