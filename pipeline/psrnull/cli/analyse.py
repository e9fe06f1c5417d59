"""The commands that give a nulling fraction."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from psrnull.cli import flags, terminal
from psrnull.options import Options

if TYPE_CHECKING:
    from psrnull.report.result import Result


def options_of(context: typer.Context) -> Options:
    """The command's parameters that are fields of `Options`, which share their names."""
    fields = Options.__dataclass_fields__
    return Options.of(**{name: value for name, value in context.params.items() if name in fields})


def run(
    context: typer.Context,
    inputs: flags.Inputs,
    output: flags.Folder,
    windows: flags.WindowFile = None,
    on: flags.On = None,
    off: flags.Off = None,
    source: flags.Source = None,
    overwrite: flags.Overwrite = False,
    full_archives: flags.FullArchives = Options.full_archives,
    verbose: flags.Verbose = False,
    zap: flags.Zap = None,
    backend: flags.Backend = Options.backend,
    rfi: flags.Rfi = Options.rfi,
    baseline_order: flags.BaselineOrder = None,
    model: flags.Model = Options.model,
    components: flags.Components = None,
    seed: flags.Seed = Options.seed,
    effective_samples: flags.EffectiveSamples = Options.effective_samples,
    walkers: flags.Walkers = None,
    burn_in: flags.BurnIn = None,
    steps: flags.Steps = None,
    polyco: flags.Polyco = None,
    par: flags.Par = None,
    period: flags.Period = None,
    dm: flags.Dm = None,
    nbin: flags.Nbin = None,
    subbands: flags.Subbands = None,
    engine: flags.Engine = Options.engine,
    telescope: flags.Telescope = None,
    polarisation: flags.Polarisation = None,
) -> None:
    """Measure a pulsar's nulling fraction; write a report, tables and annotated archives."""
    from psrnull.pipeline import run_pipeline

    with terminal.showing_work(verbose):
        result = run_pipeline(inputs, output, options_of(context))
    _summarise(result, output)


def fit(
    context: typer.Context,
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="Columns on and off, a pulses.ecsv, or penergy's output."
        ),
    ],
    output: flags.Folder,
    columns: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="ON OFF", help="The two columns, by name or by number from 1."),
    ] = None,
    source: flags.Source = None,
    overwrite: flags.Overwrite = False,
    verbose: flags.Verbose = False,
    model: flags.Model = Options.model,
    components: flags.Components = None,
    seed: flags.Seed = Options.seed,
    effective_samples: flags.EffectiveSamples = Options.effective_samples,
    walkers: flags.Walkers = None,
    burn_in: flags.BurnIn = None,
    steps: flags.Steps = None,
) -> None:
    """Fit on- and off-pulse intensities that you already have, in any units."""
    from psrnull.pipeline import fit_table

    with terminal.showing_work(verbose):
        result = fit_table(table, output, options_of(context))
    _summarise(result, output)


def _summarise(result: "Result", output: Path) -> None:
    from psrnull.report import words

    terminal.say(f"{result.source}: {words.headline(result.fit)}", bold=True)
    terminal.say(words.basis(result.analysis))
    terminal.say(words.other_estimates(result.fit))
    if result.analysis.sequence:
        terminal.say(words.lengths(result.analysis.sequence))
    terminal.warn(result.warnings)
    report = output / "report.html"
    terminal.say(f"Report: {report}" if report.exists() else f"Outputs: {output}")
