"""Check the arguments of the Python interface, and tell the user what is wrong with one."""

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


def describe_value(value: object) -> str:
    """Describe any value in a short phrase, for an error message.

    Examples are "the text '3'" and "an array of shape (4, 5)".
    """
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


def make_value_error(name: str, value: object, cure: str) -> InputError:
    """Make the error which says that an argument cannot have some value. The caller raises it.

    Args:
        name: The argument's name, as the user writes it.
        value: What the user gave.
        cure: A sentence that says what to give instead.
    """
    return InputError(f"`{name}` cannot be {describe_value(value)}.", cure)


def is_path(value: object) -> bool:
    """Tell whether a value has a type that can name a file. The file need not exist."""
    return isinstance(value, str | os.PathLike)


def is_collection(value: object) -> bool:
    """Tell whether a value stands for several items, as a list, an array or a generator does.

    Text, a dict, a table and an open file can be iterated too, but each counts as one item.
    """
    if isinstance(value, str | bytes | Mapping | io.IOBase) or hasattr(value, "columns"):
        return False
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def convert_to_path(name: str, value: Any, wanted: str) -> Path:
    """Convert an argument to a path. A leading `~` is expanded, since no shell has seen it.

    Args:
        name: The argument's name, as the user writes it.
        value: What the user gave.
        wanted: What the error asks for, such as "a file's name".

    Raises:
        InputError: If the value is not a path, is empty, or holds a null character.
    """
    if not is_path(value) or value == "" or "\0" in str(value):
        raise make_value_error(name, value, f"Give {wanted}.")
    path = Path(value)
    # Path.expanduser raises for an unknown user, and a file's name may start with ~.
    return path if os.path.lexists(path) else Path(os.path.expanduser(path))  # noqa: PTH111


def suggest_name(word: str, valid_names: Collection[str]) -> str:
    """Suggest the valid name that a mistyped word may stand for.

    Returns:
        A question that ends in a space, such as "Did you mean `model`? ", so that another sentence
        can follow it. The text is empty if no name is similar.
    """
    word = word.lower()
    similar = difflib.get_close_matches(word, valid_names, 1, cutoff=0.7)
    if not similar:
        similar = [
            name for name in valid_names if name in word.split("_") or name.startswith(word[:3])
        ]
    return f"Did you mean `{similar[0]}`? " if similar else ""


def check_arguments(
    keywords: Collection[str] = (), aliases: Mapping[str, str] | None = None
) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Make a decorator that checks each call of a public function against its signature.

    A call that does not fit raises an `InputError`, which shows how to call the function.

    Args:
        keywords: All the keywords that the function's `**options` accepts.
        aliases: Other names for its parameters, as {alias: parameter}.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        signature = inspect.signature(function)
        title = f"`psrnull.{function.__name__}`"
        parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        valid_names = [*(p.name for p in parameters), *keywords]
        required = ", ".join(p.name for p in parameters if p.default is p.empty)
        usage = (
            f"Call it as `psrnull.{function.__name__}({required}, ...)`: "
            f"see `help(psrnull.{function.__name__})`."
        )

        @wraps(function)
        def check_and_call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            for alias, name in (aliases or {}).items():
                if alias in kwargs:
                    if name in kwargs:
                        raise InputError(
                            f"`{alias}` is another name of `{name}`.", "Give only one of the two."
                        )
                    kwargs[name] = kwargs.pop(alias)
            if unknown := [name for name in kwargs if name not in valid_names]:
                hint = suggest_name(unknown[0], [*valid_names, *(aliases or ())])
                raise InputError(
                    f"{title} has no keyword `{unknown[0]}`.",
                    f"{hint}It takes {', '.join(valid_names)}.",
                )
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                raise InputError(f"{title}: {error}.", usage) from None
            return function(*args, **kwargs)

        return check_and_call

    return decorate
