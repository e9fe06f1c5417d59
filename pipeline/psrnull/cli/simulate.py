"""The commands that work on simulated pulsars."""

from pathlib import Path
from typing import Annotated

from typer import Option

from psrnull.cli import flags, terminal


def simulate(
    output: flags.Folder,
    null_fraction: Annotated[
        float,
        Option(
            metavar="FRACTION", min=0, max=1, help="Give the pulsar this long-term NF, from 0 to 1."
        ),
    ] = 0.3,
    null_length: Annotated[
        float,
        Option(
            metavar="N",
            min=1,
            help="Make a run of nulls last this many rotations on average. The runs are made "
            "longer if the NF needs it.",
        ),
    ] = 5.0,
    snr: Annotated[
        float,
        Option(
            metavar="S/N",
            min=0,
            max=10**6,
            help="Give an average burst this S/N, when it is summed over the on-pulse window.",
        ),
    ] = 8.0,
    scans: Annotated[
        int,
        Option(
            metavar="N",
            min=1,
            max=1000,
            help="Write this many scans, 30 days apart. Each scan is one file.",
        ),
    ] = 3,
    pulses: Annotated[
        int, Option(metavar="N", min=1, max=100_000, help="Put this many pulses in each scan.")
    ] = 200,
    source: Annotated[
        str, Option(metavar="NAME", help="Give the pulsar this name.")
    ] = "J1234+5678",
    seed: Annotated[
        int,
        Option(
            metavar="N",
            min=0,
            help="Start the random numbers from this seed. The same seed gives the same files.",
        ),
    ] = 0,
    period: Annotated[
        float, Option(metavar="SECONDS", min=0.001, max=10**4, help="Give the pulsar this period.")
    ] = 0.9,
    energy_scatter: Annotated[
        float,
        Option(
            metavar="X",
            min=0,
            max=3,
            help="Give the natural logarithm of the bursts' energies this standard deviation. "
            "A value of 1 gives many faint bursts and a few very bright ones.",
        ),
    ] = 0.3,
    memory: Annotated[
        float,
        Option(
            metavar="N",
            min=0,
            help="Make the energies of neighbouring bursts similar, over about this many "
            "rotations. With 0, the energies are independent.",
        ),
    ] = 0.0,
    scintillation: Annotated[
        float,
        Option(
            metavar="N",
            min=0,
            help="Add scintillation with this time scale, in rotations. With 0, there is none.",
        ),
    ] = 0.0,
    modes: Annotated[
        int,
        Option(
            metavar="N",
            min=1,
            max=3,
            help="Make the pulsar switch between this many modes, each with its own profile.",
        ),
    ] = 1,
    polarised: Annotated[
        bool,
        Option(
            "--polarised",
            help="Write Stokes I, Q, U and V, with a position angle that swings across the pulse.",
        ),
    ] = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Simulate single-pulse archives of a pulsar whose nulls are known.

    Use these archives to practise, or to test whether psrnull recovers the nulling fraction (NF) of
    a pulsar like yours. Beside each archive, a `.truth.csv` file says which pulses are nulls.

    This example simulates a faint pulsar, and then measures it:

        psrnull simulate --null-fraction 0.2 --snr 4 -o trial
        psrnull run trial -o results
    """
    from psrnull import simulation
    from psrnull.report.folder import check_writable

    check_writable(output)
    pulsar = simulation.Pulsar(
        source=source,
        null_fraction=null_fraction,
        null_length=null_length,
        snr=snr,
        period_s=period,
        pulses=pulses,
        energy_scatter=energy_scatter,
        memory=memory,
        scintillation=scintillation,
        modes=modes,
        polarised=polarised,
    )
    if not overwrite:
        simulation.require_replaceable(output, pulsar, scans)
    nulls = simulation.simulate(output, pulsar, scans, seed)
    share = sum(null.mean() for null in nulls.values()) / scans
    plural = "s" if scans > 1 else ""
    terminal.print_line(
        f"Wrote {scans} scan{plural} to {output}; {share:.1%} of the pulses are nulls."
    )
    start, stop = pulsar.on_pulse
    terminal.print_line(f"The pulse lies at phases {start:.2f} to {stop:.2f}.")


def validate(
    output: flags.Folder = Path("validation"),
    trials: Annotated[
        int, Option(metavar="N", min=1, help="Simulate this many pulsars at each brightness.")
    ] = 30,
    seed: Annotated[
        int,
        Option(
            metavar="N",
            min=0,
            help="Start the random numbers from this seed. The same seed gives the same results.",
        ),
    ] = 0,
    overwrite: flags.Overwrite = False,
) -> None:
    """Repeat the simulation of Kaplan et al. (2018), and draw its figure.

    The simulated pulsars range from faint to bright, and all have a nulling fraction of 0.5.
    psrnull measures each of them in three ways: with the paper's Bayesian fit, by expectation
    maximisation (EM), and by the method of Ritchings (1976). It prints a table of the results, and
    draws the paper's Figure 7 in `validation.png`.

    This example is quicker than the default, because it simulates fewer pulsars:

        psrnull validate --trials 5 -o validation
    """
    from psrnull import validation
    from psrnull.report.folder import check_writable

    check_writable(output)
    if not overwrite:
        validation.require_replaceable(output)
    with terminal.show_progress():
        table = validation.write_validation(validation.validate(trials, seed), output)
    terminal.print_line(f"Median NF and its scatter, for a true {validation.NULL_FRACTION}:")
    terminal.print_line("burst mean        Bayesian              EM       Ritchings", bold=True)
    for row in table:
        estimators = "bayesian", "em", "ritchings"
        cells = [f"{row[name]:8.3f} ± {row[name + '_scatter']:.3f}" for name in estimators]
        terminal.print_line(f"{row['burst_mean']:10.1f}{''.join(cells)}")
    terminal.print_line(f"Figure: {output / 'validation.png'}")
