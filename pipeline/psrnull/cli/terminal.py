"""All that reaches the terminal. Without one there are no bars and no colour, as suits a log."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import typer

from psrnull._common import progress
from psrnull.notices import Notice, rank_notices

_QUICK_S, _REFRESH_S = 0.5, 0.1


def say(text: str, bold: bool = False) -> None:
    typer.secho(_printable(text), bold=bold)


def warn(notices: Iterable[Notice], fold_notes: bool = False) -> None:
    """Print the notices, the gravest first. With `fold_notes`, the notes are only named."""
    folded = []
    for notice in rank_notices(notices):
        text = _printable(notice.text)
        if notice.severity == "critical":
            typer.secho(f"CRITICAL warning: {text}", fg="red", bold=True, err=True)
            typer.echo(f"  What to do: {_printable(notice.advice)}", err=True)
        elif notice.severity == "caution":
            typer.secho(f"warning: {text}", fg="yellow", err=True)
        elif fold_notes:
            folded.append(notice.code)
        else:
            typer.secho(f"note: {text}", dim=True, err=True)
    if folded:
        codes = ", ".join(dict.fromkeys(folded))
        typer.secho(f"notes: {codes} (in the outputs, or printed with -v)", dim=True, err=True)


def fail(problem: str, cure: str) -> None:
    typer.secho(f"error: {_printable(problem)}", fg="red", err=True)
    typer.echo(f"       {_printable(cure)}", err=True)


def _printable(text: str) -> str:
    """Names from files may hold escape sequences, and a log's encoding may be plain ASCII."""
    shown = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    encoding = sys.stdout.encoding or "ascii"
    return shown.encode(encoding, "replace").decode(encoding)


def showing_work(verbose: bool = False) -> AbstractContextManager[None]:
    return _stage_log() if verbose else _progress_bars()


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        typer.secho(_printable(record.getMessage()), dim=True, err=True)


@contextmanager
def _stage_log() -> Iterator[None]:
    logger, handler = logging.getLogger("psrnull"), _LogLines()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)


@contextmanager
def _progress_bars() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    def display(steps: Iterable[Any], description: str, total: int | None) -> Iterator[Any]:
        task = bars.add_task(escape(_printable(description)), total=total, visible=False)
        due = time.monotonic() + _QUICK_S
        try:
            for done, step in enumerate(steps):
                if (now := time.monotonic()) > due:
                    bars.update(task, completed=done, visible=True, refresh=True)
                    due = now + _REFRESH_S
                yield step
        finally:
            bars.remove_task(task)
            bars.refresh()

    # A thread to refresh the bars would keep the run from using a second core.
    console = Console(stderr=True)
    bars = Progress(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    with bars, progress.shown_by(display):
        yield
