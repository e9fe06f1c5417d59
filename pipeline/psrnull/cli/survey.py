"""The command that measures many pulsars at once."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from psrnull.cli import flags, terminal
from psrnull.options import Options


@flags.add_option_flags("survey")
def survey(
    manifest: Annotated[
        Path,
        typer.Argument(
            metavar="MANIFEST",
            help="A manifest, or a folder of archives. A manifest is a YAML file with a list "
            "called `pulsars`. Each entry has a `name` and `inputs`, and may have "
            "`windows`. The archives in a folder are grouped by the pulsar's name in "
            "their headers.",
        ),
    ],
    output: flags.Folder,
    windows: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Read window files from this folder. Each file is named after its pulsar, "
            "such as B0834+06.yaml. A pulsar without a file gets automatic windows.",
        ),
    ] = None,
    catalogue: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Look up each pulsar by name in this file, which is a psrcat table or a list "
            "of published nulling fractions. Repeat the option for more files.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="Run this many processes on this machine. The default is one for each core.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Run on the Dask cluster whose scheduler has this address, such as "
            "tcp://head:8786. Give either this option or `--workers`.",
        ),
    ] = None,
    *,
    options: Options,
) -> None:
    """Measure the nulling fractions (NF) of many pulsars.

    psrnull analyses each pulsar as `psrnull run` would, in a subfolder of its own. It also writes a
    summary table, and a page `index.html` that links to every report. A pulsar that fails does not
    stop the others, but the exit status is then 1. If you repeat the command, psrnull repeats only
    the work whose inputs or options have changed.

    This example groups a folder of archives by pulsar, and measures them all:

        psrnull survey archives -o census

    This one reads the pulsars from a manifest, and compares the results with a catalogue:

        psrnull survey survey.yaml --catalogue psrcat.txt -o census
    """
    from psrnull.surveys.driver import INDEX, run_survey
    from psrnull.surveys.matching import collect_catalogue_warnings
    from psrnull.surveys.outcomes import Failure
    from psrnull.surveys.pools import choose_pool

    options = replace(options, windows=windows.absolute() if windows else None)
    with choose_pool(workers, scheduler) as pool:
        rows = run_survey(manifest, output, options, pool, terminal.print_line, catalogue or ())
    terminal.print_warnings(collect_catalogue_warnings(rows))
    failed = [(row.name, row.outcome) for row in rows if isinstance(row.outcome, Failure)]
    for name, failure in failed:
        terminal.print_error(f"{name} failed.", failure.reason)
    terminal.print_line(f"{len(rows) - len(failed)} done, {len(failed)} failed.", bold=True)
    terminal.print_line(f"Index: {output / INDEX}")
    raise typer.Exit(1 if failed else 0)
