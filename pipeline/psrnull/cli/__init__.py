"""The command line: arguments and progress. Commands import their work only when they run."""

from psrnull.cli.app import main

__all__ = ["main"]
