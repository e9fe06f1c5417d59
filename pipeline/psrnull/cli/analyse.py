"""The commands that give a nulling fraction."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from psrnull.cli import flags, terminal
from psrnull.options import Options

if TYPE_CHECKING:
    from psrnull.report.result import Result


@flags.add_option_flags("run")
def run(
    inputs: flags.Inputs, output: flags.Folder, options: Options, verbose: flags.Verbose = False
) -> None:
    """Measure one pulsar's nulling fraction (NF), and write a report.

    psrnull dedisperses the pulses, removes interference, and sums each pulse over an on-pulse and
    an off-pulse window. It then fits those sums as a mixture of nulls (the pulsar is off) and
    bursts (the pulsar is on). The output folder gets the report, tables, figures and annotated
    archives. Open `report.html` first.

    This example lets psrnull choose the windows:

        psrnull run scans/*.ar -o results

    This one uses your own window, and the model of Kaplan et al. (2018):

        psrnull run scans/*.ar --on 0.27 0.35 --model gaussian -o results

    This one folds raw data first. Raw data need one of `--polyco`, `--par` and `--period`:

        psrnull run guppi_*.fits --polyco polyco.dat -o results
    """
    from psrnull import pipeline

    with terminal.show_progress(verbose):
        result = pipeline.run_pipeline(inputs, output, options)
    _print_result(result, output, verbose)


@flags.add_option_flags("fit")
def fit(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE",
            help="A text table with one line for each pulse, and the columns `on` and `off`. "
            "It may also be the `pulses.ecsv` of a run, or the output of PSRSALSA's "
            "penergy.",
        ),
    ],
    output: flags.Folder,
    *,
    columns: Annotated[tuple[str, str] | None, flags.make_flag("columns")] = None,
    period: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Give the pulsar's period, so that psrnull can also report in seconds how "
            "long the runs of nulls last.",
        ),
    ] = None,
    options: Options,
    verbose: flags.Verbose = False,
) -> None:
    """Measure the nulling fraction (NF) from a table of pulse intensities.

    Use this command if you have already summed each pulse over an on-pulse and an off-pulse window.
    The sums may be in any units, but the off-pulse sums must have the same noise as the on-pulse
    sums. The fit is the same as that of `psrnull run`. The report lacks the parts that need the
    pulses' profiles.

    This example reads the second and third columns of a text file:

        psrnull fit energies.txt --columns 2 3 -o results
    """
    from psrnull.pipeline import fit_table

    with terminal.show_progress(verbose):
        result = fit_table(table, output, options)
    _print_result(result, output, verbose)


def report(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="The folder that `psrnull run` or `psrnull fit` wrote."),
    ],
    phases: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="FROM TO",
            help="Show only this range of phases, in turns, in the figure `stack`.",
        ),
    ] = None,
    pulses: Annotated[
        tuple[int, int] | None,
        typer.Option(
            metavar="FIRST LAST",
            help="Show only this range of pulses in the figures `stack` and `sequence`. Pulses "
            "are counted from 0 through all the scans.",
        ),
    ] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Draw the figures and the report of a saved result again.

    This needs neither the data nor a new fit, and it changes no number. Use it to zoom in on some
    pulses, or after a run with `--no-figures`. The files are replaced within the result's own
    folder.

    This example makes the picture of the pulse stack show 100 pulses, in a narrow range of phase:

        psrnull report results --phases 0.25 0.35 --pulses 200 299
    """
    from psrnull.report.saved import read_result, redraw_report

    result = read_result(folder)
    with terminal.show_progress():
        terminal.print_warnings(redraw_report(result, phases, pulses, overwrite))
    terminal.print_line(f"Figures: {folder / 'figures'}")
    if result.outline:
        terminal.print_line(f"Report: {folder / 'report.html'}")


def _print_result(result: "Result", output: Path, verbose: bool) -> None:
    """Print a result's headline, its summary and its warnings, and where its report is."""
    from psrnull.report.result import compose_summary

    headline, *sentences = compose_summary(result)
    terminal.print_line(f"{result.source}: {headline}", bold=True)
    for sentence in sentences:
        terminal.print_line(sentence)
    terminal.print_warnings(result.notices, fold_notes=not verbose)
    page = output / "report.html"
    terminal.print_line(f"Report: {page}" if page.exists() else f"Outputs: {output}")
