"""The command line: arguments and progress. Commands import their work only when they run."""

import signal
import sys

__all__ = ["main"]

_INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    """Ctrl-C ends a command quietly at any moment, so nothing slow is imported before this."""
    pressed = []

    def interrupt(number: int, _: object) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    # A job that was started with Ctrl-C ignored keeps that, and only the main thread has a say.
    try:
        ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        ours = ours and bool(signal.signal(signal.SIGINT, interrupt))
    except ValueError:
        ours = False
    try:
        from psrnull.cli.app import run

        run(arguments)
    except (KeyboardInterrupt, Exception) as error:
        # Within an import, libraries turn an interruption into errors of their own.
        if pressed or isinstance(error, KeyboardInterrupt):
            sys.exit(_INTERRUPTED)
        raise
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
