"""The stages as far as the windows. They need nothing of the fit, which is slow to import."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from psrnull.analysis.inputs import Inputs, Loader, gather
from psrnull.analysis.stages import open_scans, prepare_stacks, zap_channels
from psrnull.analysis.stated import named, stated_windows, with_plain_zaps
from psrnull.cleaning import CleanStack
from psrnull.emission.detection import NoPulsarError
from psrnull.options import Options
from psrnull.pulses.stack import Scan
from psrnull.thresholds import THRESHOLDS, Thresholds
from psrnull.windows.choose import Choice, choose_windows
from psrnull.windows.model import Windows


def prepare(
    inputs: Inputs,
    options: Options,
    thresholds: Thresholds,
    loader: Loader,
    folds: Path,
    earlier: Windows | None = None,
) -> tuple[list[CleanStack], Choice, list[str]]:
    scans, given, warnings = open_inputs(inputs, options, thresholds, loader, folds)
    scans, about_channels = zap_channels(scans, earlier)
    with explained_by(warnings):
        stacks, choice, about_stacks = prepare_stacks(
            scans, given, options.rfi, thresholds, loader, choose_windows
        )
    return stacks, choice, [*warnings, *about_channels, *about_stacks]


def open_inputs(
    inputs: Inputs, options: Options, thresholds: Thresholds, loader: Loader, folds: Path
) -> tuple[list[Scan], Windows | None, list[str]]:
    """The stages that no edit of the windows changes."""
    scans, about_files = open_scans(inputs, options, thresholds, loader, folds)
    scans = with_plain_zaps(scans, options.plain_zaps)
    given, about_given = stated_windows(options, scans)
    return named(scans, options.source), given, [*about_files, *about_given]


def prepare_windows(
    sources: Any, options: Options, earlier: Windows | None = None
) -> tuple[list[CleanStack], Choice, list[str]]:
    """Stop once the windows are chosen.

    Of `earlier` windows, which these are to replace, only the zapped channels count.
    """
    with workspace(None) as folds:
        loader = Loader(options.backend)
        return prepare(gather(sources), options, THRESHOLDS, loader, folds, earlier)


@contextmanager
def explained_by(warnings: list[str]) -> Iterator[None]:
    """A refusal shows no warnings, yet they may say why there is no pulsar to be seen."""
    try:
        yield
    except NoPulsarError as error:
        raise NoPulsarError(error.problem, " ".join([error.cure, *warnings[:3]])) from error


@contextmanager
def workspace(folds: Path | None) -> Iterator[Path]:
    """Yield that folder for folds or a temporary one, and hold the libraries to one thread.

    The matrices are small, so threads only contend; and one thread always sums in one order.
    """
    with threadpool_limits(1):
        if folds:
            yield folds
        else:
            with TemporaryDirectory(prefix="psrnull-") as scratch:
                yield Path(scratch)
