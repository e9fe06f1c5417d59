"""Where psrnull's commands differ from Typer's: in their help, and in the flag `--on`."""

import inspect
from itertools import islice
from typing import Any

from typer.core import TyperCommand, TyperGroup


class PlainGroup(TyperGroup):
    """The command `psrnull` itself, whose help shows no Python types."""

    def get_params(self, ctx: Any) -> Any:
        """List the arguments and flags, with their Python types hidden from the help."""
        return _hide_python_types(super().get_params(ctx))


class PlainCommand(TyperCommand):
    """A command whose help shows what to type for each argument, and no Python types."""

    def get_params(self, ctx: Any) -> Any:
        """List the arguments and flags, with their Python types hidden from the help."""
        return _hide_python_types(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """List the words of the usage line: "[OPTIONS]", and then each argument's placeholder."""
        arguments = [param for param in self.get_params(ctx) if param.param_type_name == "argument"]
        return ["[OPTIONS]", *(argument.metavar for argument in arguments)]


class CommandWithPhases(PlainCommand):
    """A command that takes `--on FROM TO` any number of times."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Join each `--on FROM TO` into one word, and then parse the arguments as usual.

        That is needed because Typer has no option that takes two values and can be repeated.
        """
        words = iter(args)
        joined = []
        for word in words:
            if word == "--on":
                joined.append(f"--on={' '.join(islice(words, 2))}")
            else:
                joined.append(word)
        return super().parse_args(ctx, joined)


def unwrap_docstring(command: object) -> str:
    """Give a command's docstring with each paragraph on one line, for the terminal to wrap.

    An indented paragraph is an example, and keeps its lines.
    """
    paragraphs = (inspect.getdoc(command) or "").split("\n\n")
    return "\n\n".join(
        text if text.startswith(" ") else text.replace("\n", " ") for text in paragraphs
    )


def _hide_python_types(params: Any) -> Any:
    """Keep the help from showing a type for arguments and for on/off flags, and return `params`.

    Typer has no setting for this, so one of its methods is replaced. A release of Typer that lacks
    that method never calls it.
    """
    for param in params:
        if param.param_type_name == "argument" or param.is_flag:
            param.display_type_rich = lambda ctx: None
    return params
