"""Give commands the flags that `Options` declares, and the arguments that they share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from psrnull.options import OPTIONS, Option, Options, select_options
from psrnull.options.declaration import Taker

Command = Callable[..., None]


def make_flag(name: str) -> Any:
    """Make Typer's description of the declared option of this name."""
    option = OPTIONS[name]
    has_negative = option.default is True
    return typer.Option(
        f"{option.flag}/{option.negative_flag}" if has_negative else option.flag,
        help=option.declaration.help,
        metavar=option.declaration.metavar,
        rich_help_panel=option.declaration.group,
        min=option.declaration.minimum,
    )


def add_option_flags(taker: Taker) -> Callable[[Command], Command]:
    """Decorate a command, so that its parameter `options` stands for all the flags of `taker`.

    The command is called with those flags gathered into `Options`. A parameter of its own that has
    an option's name goes into them as well. A command uses that to give an option another place in
    `--help`, or other words.
    """

    def decorate(command: Command) -> Command:
        """Wrap a command in a function whose signature has a parameter for each flag."""
        declared = inspect.signature(command).parameters
        parameters = []
        for name, parameter in declared.items():
            if name == "options":
                for option in select_options(taker).values():
                    if option.name not in declared:
                        parameters.append(_make_parameter(option))
            else:
                parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

        @wraps(command)
        def call_with_options(**given: Any) -> None:
            options = Options.from_keywords(
                **{name: given[name] for name in given if name in OPTIONS}
            )
            command(options=options, **{name: given[name] for name in given if name in declared})

        # Typer reads both of these to learn a command's arguments.
        call_with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        call_with_options.__annotations__ = {
            parameter.name: parameter.annotation for parameter in parameters
        }
        return call_with_options

    return decorate


def _make_parameter(option: Option) -> inspect.Parameter:
    """Make the keyword parameter from which Typer builds an option's flag."""
    parsed_type = option.declaration.flag_type or option.annotation
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None if option.default == () else option.default,
        annotation=Annotated[parsed_type, make_flag(option.name)],
    )


# The arguments and flags that several commands share.
Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...",
        help="The data of one pulsar, as files or as folders of files. psrnull reads "
        "single-pulse archives (PSRFITS, Timer or the text of `pdv -t`), NumPy arrays "
        "(.npy or .npz), and raw data (search-mode PSRFITS, SIGPROC, PRESTO .dat or "
        "baseband).",
    ),
]
Folder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="Write the outputs into this folder.")
]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="Print what each stage of the analysis decided.")
]
Overwrite = Annotated[bool, make_flag("overwrite")]
