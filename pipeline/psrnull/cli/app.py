"""Gather the commands into one program, and turn their errors into messages and exit statuses."""

import sys
from typing import Annotated

import typer

from psrnull import __version__
from psrnull._common.startup import set_up_process
from psrnull.cli import analyse, plan, prepare, simulate, survey, terminal
from psrnull.cli.parsing import CommandWithPhases, PlainCommand, PlainGroup, unwrap_docstring
from psrnull.errors import InputError

app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    analyse.run,
    analyse.fit,
    analyse.report,
    prepare.windows,
    prepare.fold,
    survey.survey,
    prepare.info,
    plan.plan,
    simulate.simulate,
    simulate.validate,
):
    app.command(
        cls=CommandWithPhases if command is analyse.run else PlainCommand,
        help=unwrap_docstring(command),
    )(command)


def _show_version(asked: bool) -> None:
    """Print psrnull's version and exit, if `--version` was given."""
    if asked:
        terminal.print_line(f"psrnull {__version__}")
        raise typer.Exit


def _psrnull(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Show psrnull's version and exit."),
    ] = False,
) -> None:
    """Measure pulsar nulling from single pulses.

    A null is a rotation in which the pulsar is off, and a burst is a rotation in which it is on.
    psrnull measures the nulling fraction (NF), which is the fraction of rotations that are nulls.

    Start with `psrnull run`. For example, this analyses the archives in the folder `scans`, and
    writes `results/report.html`:

        psrnull run scans -o results

    Each command has its own help, such as `psrnull run --help`.

    The exit status is 0 after success, 2 if the input or the command line was refused, 130 after
    Ctrl-C, and 1 after any other failure.
    """


app.callback(help=unwrap_docstring(_psrnull))(_psrnull)


def run_command_line(arguments: list[str] | None = None) -> None:
    """Parse the arguments, run the command that they name, and exit.

    Refused input is printed with its cure, and gives status 2. An error of the system, such as a
    full disk or a lack of memory, is printed too, and gives status 1.
    """
    set_up_process()
    try:
        app(arguments, prog_name="psrnull")
    except InputError as error:
        terminal.print_error(error.problem, error.cure)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        cure = "Check the disk's space and permissions. Earlier outputs are still whole."
        terminal.print_error(f"{place}{error.strerror or error}.", cure)
        sys.exit(1)
    except MemoryError:
        terminal.print_error("The memory ran out.", "Give the job more memory, or fewer scans.")
        sys.exit(1)
