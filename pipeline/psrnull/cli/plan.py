"""The command that says how much data a measurement needs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from psrnull.cli import terminal


def plan(
    folder: Annotated[
        Path | None,
        Argument(
            metavar="[DIR]",
            help="The folder of an earlier result. psrnull takes the pulsar's properties from "
            "it, in place of the defaults below.",
        ),
    ] = None,
    snr: Annotated[
        float | None,
        Option(
            metavar="S/N",
            help="Assume that an average burst has this S/N, when it is summed over the "
            "on-pulse window.",
        ),
    ] = None,
    null_fraction: Annotated[
        float | None,
        Option(
            metavar="FRACTION", help="Assume this long-term NF, from 0 to 1. The default is 0.3."
        ),
    ] = None,
    null_length: Annotated[
        float | None,
        Option(
            metavar="N",
            help="Assume that a run of nulls lasts this many rotations on average. The default "
            "is 5.",
        ),
    ] = None,
    precision: Annotated[
        float,
        Option(
            metavar="FRACTION",
            help="Aim for this 1-sigma error on NF. For example, 0.02 means 2 percentage points.",
        ),
    ] = 0.02,
    period: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="Give the pulsar's period, so that pulses can be converted to hours.",
        ),
    ] = None,
    energy_scatter: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Assume that the natural logarithm of the bursts' energies has this standard "
            "deviation. The default is 0.3.",
        ),
    ] = None,
) -> None:
    """Estimate how much observing time a measurement needs.

    psrnull forecasts how many pulses, and how many hours, will give the nulling fraction (NF) to
    the precision that you ask for. Either describe the pulsar with `--snr` and the other options,
    or give the folder of an earlier result.

    This example plans a first observation:

        psrnull plan --snr 4 --null-fraction 0.3 --period 0.9

    This one asks how much more data would bring the error of an earlier result down to 0.01:

        psrnull plan results --precision 0.01
    """
    from psrnull.planning import planner

    answer = planner.plan(
        folder,
        snr=snr,
        null_fraction=null_fraction,
        null_length=null_length,
        precision=precision,
        period=period,
        energy_scatter=energy_scatter,
    )
    headline, *lines = str(answer).splitlines()
    terminal.print_line(headline, bold=True)
    for line in lines:
        terminal.print_line(line)
