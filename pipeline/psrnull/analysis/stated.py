"""What the user states in place of what the files say: the pulsar's name, and its windows."""

from collections.abc import Sequence
from dataclasses import replace

from psrnull.analysis.stages import given_windows
from psrnull.errors import InputError
from psrnull.options import Options
from psrnull.pulses.stack import Scan
from psrnull.windows.file import bears_name
from psrnull.windows.model import Windows, checked_range


def named(scans: Sequence[Scan], source: str | None) -> list[Scan]:
    if not source:
        return list(scans)
    return [replace(scan, observation=replace(scan.observation, source=source)) for scan in scans]


def stated_windows(options: Options, scans: Sequence[Scan]) -> tuple[Windows | None, list[str]]:
    """From the flags, or from a file that bears either the stated name or the data's own."""
    if windows := flag_windows(options):
        windows.check(min(scan.nbin for scan in scans))
        return windows, []
    place, source = options.windows, options.source
    by_stated_name = place and source and bears_name(place, source)
    windows, warnings = given_windows(place, named(scans, source) if by_stated_name else scans)
    return (replace(windows, source=source) if windows and source else windows), warnings


def flag_windows(options: Options) -> Windows | None:
    def error(problem: str, cure: str) -> InputError:
        return InputError(f"The window {problem}", cure)

    on = tuple(checked_range(*phases, error) for phases in options.on)
    off = (checked_range(*options.off, error),) if options.off else ()
    return Windows(on, off) if on else None
