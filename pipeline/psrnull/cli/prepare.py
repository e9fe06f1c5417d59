"""The commands that come before a run: look at files, fold them, choose windows."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from psrnull.cli import flags, terminal
from psrnull.errors import InputError
from psrnull.notices import Notice
from psrnull.options import Options

if TYPE_CHECKING:
    from psrnull.windows.definition import Windows

_LOOPBACK = "127.0.0.1"  # the address that only this machine can reach
_MOST_NAMED_INPUTS = 20  # in the command that is printed to run next; more become "INPUT..."


@flags.add_option_flags("windows")
def windows(
    inputs: flags.Inputs,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Save the windows in this YAML file. If the file exists, the editor starts "
            "from it.",
        ),
    ],
    auto: Annotated[
        bool,
        typer.Option(
            "--auto", help="Save the windows that psrnull chooses, and do not open the editor."
        ),
    ] = False,
    web: Annotated[
        bool,
        typer.Option(
            "--web",
            help="Open the editor in a web browser. Use this if the machine has no display, "
            "such as over ssh.",
        ),
    ] = False,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="With `--web`, listen on this address. Only this machine can reach the "
            "default address.",
        ),
    ] = _LOOPBACK,
    port: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            max=65535,
            help="With `--web`, listen on this port. 0 chooses any free port.",
        ),
    ] = 0,
    verbose: flags.Verbose = False,
    *,
    options: Options,
) -> None:
    """Choose the on- and off-pulse windows, and save them in a file.

    The on-pulse window is the range of phase that contains the pulse. The off-pulse window contains
    only noise. This command opens an editor in which you can drag the windows and zap pulses or
    channels. Afterwards, give the saved file to `psrnull run` with `--windows`.

    This example opens the editor on your desktop:

        psrnull windows scans/*.ar -o B0834+06.yaml

    This one saves psrnull's own choice, and opens no editor:

        psrnull windows scans/*.ar -o B0834+06.yaml --auto
    """
    if auto and web:
        raise InputError("--auto opens no editor, and --web opens one.", "Give only one of them.")
    from psrnull.pipeline import prepare_windows
    from psrnull.report.folder import check_writable
    from psrnull.windows.definition import format_ranges
    from psrnull.windows.file import read_windows, write_windows

    if not auto:
        from psrnull import editor
        from psrnull.editor.preview import Previewer

        if not web:
            editor.require_display()
    check_writable(output.parent)
    # Reading what is there first also keeps a slip of -o from replacing another kind of file.
    earlier = read_windows(output) if output.exists() else None
    options = replace(options, windows=output if earlier and not auto else None)
    if auto:
        with terminal.show_progress(verbose):
            _, choice, notices = prepare_windows(inputs, options, earlier=earlier)
        terminal.print_warnings(notices)
        chosen = choice.windows.with_rejections_of(earlier) if earlier else choice.windows
        write_windows(output, chosen)
        if earlier and _format_in_full(earlier) != _format_in_full(chosen):
            text = f"The windows in {output} were replaced. They were: {_format_in_full(earlier)}."
            terminal.print_warnings([Notice("windows_replaced", text)])
        terminal.print_line(
            f"On-pulse {format_ranges(chosen.on_pulse)}, "
            f"off-pulse {format_ranges(chosen.off_pulse)}."
        )
        terminal.print_line(f"Saved in {output}")
    else:
        with terminal.show_progress(verbose):
            previewer, choice, notices = Previewer.open(inputs, options)
        terminal.print_warnings(notices)
        if web:
            closed_editor = editor.serve_editor(
                previewer, choice.windows, output, host=host, port=port, announce=_print_url
            )
        else:
            closed_editor = editor.open_editor(previewer, choice.windows, output)
        terminal.print_line(closed_editor.summary)
    if output.exists():
        terminal.print_line(
            f"Next: {_format_run_command(inputs, replace(options, windows=output))}"
        )


def _format_run_command(inputs: Sequence[Path], options: Options) -> str:
    """Write the shell command for a `psrnull run` that sees these data as the editor did."""
    names = [str(path) for path in inputs] if len(inputs) <= _MOST_NAMED_INPUTS else ["INPUT..."]
    return shlex.join(["psrnull", "run", *names, *options.list_flags(), "-o", "results"])


def _format_in_full(windows: "Windows") -> str:
    """Format the ranges and the scans' shifts, which are all that `--auto` replaces.

    They have every digit, so that the user can type them in again.
    """
    parts = []
    for key in ("on_pulse", "off_pulse", "exclude"):
        if ranges := getattr(windows, key):
            parts.append(f"{key} {[list(pair) for pair in ranges]}")
    for name in sorted(windows.scans):
        if shift := windows.scans[name].shift:
            parts.append(f"shift {round(shift, 7)} in {name}")
    return "; ".join(parts)


def _print_url(url: str) -> None:
    """Tell the user the address at which a browser can open the editor."""
    terminal.print_line(f"Open this in a browser; Ctrl-C ends it.\n{url}")


@flags.add_option_flags("fold")
def fold(
    search: Annotated[
        list[Path],
        typer.Argument(
            metavar="SEARCH...",
            help="The files of one scan of raw data, in search-mode PSRFITS, SIGPROC, PRESTO "
            ".dat or a baseband format.",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="ARCHIVE", help="Write the archive to this file."),
    ],
    options: Options,
    rfi: Annotated[
        bool,
        typer.Option(
            "--rfi/--no-rfi",
            help="Leave out channels with strong radio-frequency interference (RFI) before "
            "they are averaged into subbands. `--no-rfi` keeps them.",
        ),
    ] = Options.rfi,
    verbose: flags.Verbose = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Fold one scan of raw data into a single-pulse archive.

    The archive is a PSRFITS file with one rotation in each subintegration, like one from `dspsr -s
    -K -A`. To tell psrnull the pulsar's phase, give one of `--polyco`, `--par` and `--period`.
    `psrnull run` can fold raw data itself, so you need this command only if you want the archive
    first.

    This example folds with a polyco:

        psrnull fold guppi_*_0001_*.fits --polyco polyco.dat -o scan.ar

    This one folds at a constant period, and so needs the DM too:

        psrnull fold scan.fil --period 1.27377 --dm 12.86 -o scan.ar
    """
    from psrnull import folding
    from psrnull._common.ownership import resolve_path
    from psrnull.prepare.inputs import gather_inputs
    from psrnull.report.folder import check_writable

    options = options.select_folding()
    inputs = gather_inputs(search)
    # A folder may hold archives beside its raw data, but a file that is named must be raw.
    not_raw = [path for path in inputs.folded if path in search]
    if not_raw or not inputs.raw:
        culprit = not_raw[0] if not_raw else search[0]
        raise InputError(
            f"{culprit} holds no raw data that psrnull can fold.",
            "Give search-mode PSRFITS, SIGPROC, PRESTO or baseband; archives go to `psrnull run`.",
        )
    check_writable(output.parent)
    if not overwrite and resolve_path(output) not in (resolve_path(path) for path in inputs.raw):
        folding.refuse_to_overwrite([output])
    with terminal.show_progress(verbose):
        folded = folding.fold_scan(inputs.raw, output, options)
    terminal.print_warnings(folded.notices)
    terminal.print_line(f"Folded {folded.n_pulses:,} pulses into {folded.path}")


def info(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="The files to describe, or folders of them."),
    ],
    backend: Annotated[str, flags.make_flag("backend")] = Options.backend,
) -> None:
    """Describe data files, and say whether psrnull can use them.

    This command prints the format of each file and the main facts in its header. It writes nothing.
    For example:

        psrnull info scans/*.ar
    """
    from psrnull.prepare.describe import describe_file
    from psrnull.prepare.inputs import gather_inputs

    status = 0
    for path in gather_inputs(inputs).paths:
        try:
            facts = describe_file(path, backend)
        except InputError as error:
            terminal.print_error(error.problem, error.cure)
            status = 2
            continue
        terminal.print_line(str(path), bold=True)
        for name, value in facts.items():
            terminal.print_line(f"  {name:<16}{value}")
    raise typer.Exit(status)
