"""Print all that the commands say: lines, warnings, errors and progress.

If the output is not a terminal, there are no bars and no colour, as suits a log.
"""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import typer

from psrnull._common import progress
from psrnull.notices import Notice, rank_notices

_BAR_DELAY_S = 0.5  # work that is quicker than this gets no progress bar
_BAR_REFRESH_S = 0.1  # the least time between two updates of a bar


def print_line(text: str, bold: bool = False) -> None:
    """Print text on standard output, with "?" for any character that cannot be printed."""
    typer.secho(_make_printable(text), bold=bold)


def print_warnings(notices: Iterable[Notice], fold_notes: bool = False) -> None:
    """Print warnings on standard error, the gravest first. A critical one comes with its advice.

    Args:
        notices: The warnings, of any severity.
        fold_notes: Whether those that are mere notes share one line, which gives only their codes.
    """
    note_codes = []
    for notice in rank_notices(notices):
        # The manual lists the warnings by their codes.
        text = f"{_make_printable(notice.text)} [{notice.code}]"
        if notice.severity == "critical":
            typer.secho(f"CRITICAL warning: {text}", fg="red", bold=True, err=True)
            typer.echo(f"  What to do: {_make_printable(notice.advice)}", err=True)
        elif notice.severity == "caution":
            typer.secho(f"warning: {text}", fg="yellow", err=True)
        elif fold_notes:
            note_codes.append(notice.code)
        else:
            typer.secho(f"note: {text}", dim=True, err=True)
    if note_codes:
        codes = ", ".join(dict.fromkeys(note_codes))
        typer.secho(
            f"notes: {codes} (to read them, run with -v or see the report or result.json)",
            dim=True,
            err=True,
        )


def print_error(problem: str, cure: str) -> None:
    """Print a problem, and what to do about it, on standard error. This does not exit."""
    typer.secho(f"error: {_make_printable(problem)}", fg="red", err=True)
    typer.echo(f"       {_make_printable(cure)}", err=True)


def _make_printable(text: str) -> str:
    """Put "?" for control characters other than newline, and for those the output cannot encode.

    Names from files may hold escape sequences, and a log's encoding may be plain ASCII.
    """
    printable = "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
    encoding = sys.stdout.encoding or "ascii"
    return printable.encode(encoding, "replace").decode(encoding)


def show_progress(verbose: bool = False) -> AbstractContextManager[None]:
    """Return a context in which work shows progress bars, or if `verbose` each stage's log."""
    return _show_stage_log() if verbose else _show_progress_bars()


class _LogPrinter(logging.Handler):
    """A logging handler that prints to the terminal."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print one message of the log, dimmed, on standard error."""
        typer.secho(_make_printable(record.getMessage()), dim=True, err=True)


@contextmanager
def _show_stage_log() -> Iterator[None]:
    """Within this context, print what psrnull's stages log, from the level INFO up."""
    logger = logging.getLogger("psrnull")
    handler = _LogPrinter()
    earlier_level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(earlier_level)
        logger.removeHandler(handler)


@contextmanager
def _show_progress_bars() -> Iterator[None]:
    """Within this context, give each slow loop a progress bar, if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    def track_steps(steps: Iterable[Any], description: str, total: int | None) -> Iterator[Any]:
        """Pass on a loop's steps, and show a bar for them once they have taken a while."""
        task = bars.add_task(escape(_make_printable(description)), total=total, visible=False)
        next_update = time.monotonic() + _BAR_DELAY_S
        try:
            for done, step in enumerate(steps):
                if (now := time.monotonic()) > next_update:
                    bars.update(task, completed=done, visible=True, refresh=True)
                    next_update = now + _BAR_REFRESH_S
                yield step
        finally:
            bars.remove_task(task)
            bars.refresh()

    # A thread to refresh the bars would keep the run from using a second core.
    console = Console(stderr=True)
    bars = Progress(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    with bars, progress.send_progress_to(track_steps):
        yield
