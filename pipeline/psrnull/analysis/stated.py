"""What the user states in place of what the files say: the pulsar's name, windows and zaps."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import yaml

from psrnull._common.names import canonical_name
from psrnull.analysis.stages import given_windows
from psrnull.errors import InputError
from psrnull.formats.plain_zaps import PlainZaps
from psrnull.formats.yamlfile import Value
from psrnull.options import Options
from psrnull.pulses.scans import source_of
from psrnull.pulses.stack import Scan
from psrnull.windows.file import bears_name, windows_in
from psrnull.windows.model import Windows, checked_range


def named(scans: Sequence[Scan], source: str | None) -> list[Scan]:
    if not source:
        return list(scans)
    return [replace(scan, observation=replace(scan.observation, source=source)) for scan in scans]


def stated_windows(options: Options, scans: Sequence[Scan]) -> tuple[Windows | None, list[str]]:
    """From the options or a file. Either may bear the stated name or the data's own."""
    if windows := flag_windows(options):
        _check_source(windows, options.source, source_of(scans))
        windows.check(min(scan.nbin for scan in scans))
        return replace(windows, source=options.source or windows.source), []
    place, source = options.windows, options.source
    by_stated_name = place and source and bears_name(place, source)
    windows, warnings = given_windows(place, named(scans, source) if by_stated_name else scans)
    return (replace(windows, source=source) if windows and source else windows), warnings


def flag_windows(options: Options) -> Windows | None:
    """The windows that were given without a file."""
    if options.plain_windows:
        return _plain_windows(options.plain_windows)

    def error(problem: str, cure: str) -> InputError:
        return InputError(f"The window {problem}", cure)

    on = tuple(checked_range(*phases, error) for phases in options.on)
    off = (checked_range(*options.off, error),) if options.off else ()
    return Windows(on, off) if on else None


def _plain_windows(content: str) -> Windows:
    """By the window file's reader, so that a dict has a file's keys and its checks."""
    try:
        node = cast(yaml.Node, yaml.compose(content, yaml.BaseLoader))
        return replace(windows_in(Value(Path("`windows`"), content, node)), path=None)
    except yaml.YAMLError:
        raise InputError("`windows` holds text that is not printable.", "Remove it.") from None
    except InputError as error:
        raise InputError(re.sub(r", line \d+", "", error.problem, count=1), error.cure) from None


def _check_source(windows: Windows, stated: str | None, own: str) -> None:
    allowed = "", canonical_name(own), canonical_name(stated or "")
    if canonical_name(own) and canonical_name(windows.source) not in allowed:
        raise windows.error(
            f"they are for {windows.source}, and the data are of {own}.",
            "Correct or remove their `source`.",
        )


def with_plain_zaps(scans: Sequence[Scan], zaps: PlainZaps | None) -> list[Scan]:
    """Pulses count through all scans, as the pulse table's rows do. Channels count in each."""
    if zaps is None:
        return list(scans)
    subints = np.concatenate([scan.subint for scan in scans])
    by_number = zaps.pulses.numbers and zaps.pulses.size is None
    if by_number and (subints != np.arange(subints.size)).any():
        raise InputError(
            "The data are several files or arrays, so the pulse numbers in `zap` might count "
            "within each, or through all.",
            f"Give a boolean mask of all {subints.size} rows of `psrnull.measure`; or numbers for "
            f"each scan in the windows, as 'scans': {{{scans[0].name!r}: {{'zap': [3, 4]}}}}.",
        )
    edges = np.cumsum([scan.nsub for scan in scans])[:-1]
    pulses = np.split(zaps.pulses.mask(subints.size, "the data"), edges)
    zapped = (
        rows[:, None] | zaps.channels.mask(scan.nchan, scan.name)
        for scan, rows in zip(scans, pulses, strict=True)
    )
    return [replace(s, weights=s.weights * ~cells) for s, cells in zip(scans, zapped, strict=True)]
