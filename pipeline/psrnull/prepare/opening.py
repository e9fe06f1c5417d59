"""Open the inputs as scans, and apply what the user states: zaps, windows, a name, a period."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any, cast

import numpy as np
import yaml

from psrnull._common.names import normalise_name
from psrnull._common.progress import track_progress
from psrnull.errors import InputError
from psrnull.folding.recordings import open_raw_scans
from psrnull.formats.archive import MAX_CHANNELS, Archive
from psrnull.formats.inline_zaps import InlineZaps
from psrnull.formats.yamlfile import Value
from psrnull.formats.zapfile import ZapScript
from psrnull.notices import Notice
from psrnull.options import MIN_BINS, Options, Phases
from psrnull.prepare.inputs import Inputs
from psrnull.prepare.loader import Loader
from psrnull.pulses import rotations
from psrnull.pulses.processing.sampling import reduce_to_sampled_bins
from psrnull.pulses.scans import SAME_PERIOD, arrange_bands, find_source_name
from psrnull.pulses.stack import Scan
from psrnull.pulses.subbands import combine_subbands
from psrnull.pulses.zaps import apply_zaps
from psrnull.windows.definition import Windows, check_range
from psrnull.windows.file import has_windows_for, parse_windows, read_pulsar_windows

_log = logging.getLogger(__name__)


def fold_raw_inputs(
    inputs: Inputs,
    folding: Options,
    zaps_channels: bool,
    loader: Loader,
    folder: Path,
    notices: list[Notice],
) -> list[Any]:
    """Fold the raw inputs, if there are any, into single-pulse archives.

    Args:
        inputs: The data of the run.
        folding: The options for folding, with all others at their defaults.
        zaps_channels: Whether the user may zap channels, which must then not be summed.
        loader: Does the folding, or remembers it.
        folder: Where the new archives go.
        notices: Gains the warnings of folding, or one that its options were not used.

    Returns:
        The inputs that were folded already, and then the paths of the new archives.
    """
    if not inputs.raw:
        # A period may yet be of use, which only the headers can show.
        if folding != Options(rfi=folding.rfi, period=folding.period):
            notices.append(warn_of_folded_input())
        return list(inputs.folded)
    # Zaps count the raw data's channels, so with them every channel is kept.
    if zaps_channels and not folding.subbands:
        is_search_mode = all(scan.search_files for scan in open_raw_scans(inputs.raw))
        if is_search_mode:
            folding = replace(folding, subbands=MAX_CHANNELS)
    folds = loader.fold(inputs.raw, folder, folding)
    notices += [notice for folded in folds for notice in folded.notices]
    return [*inputs.folded, *(folded.path for folded in folds)]


def open_scans(
    sources: Sequence[Any], scripts: Sequence[ZapScript], loader: Loader, notices: list[Notice]
) -> list[Scan]:
    """Read the headers, put the files in order with each rotation once, and apply the zap files.

    Args:
        sources: The folded inputs, from `fold_raw_inputs`.
        scripts: The content of the user's zap files.
        loader: Opens each file, or remembers its header.
        notices: Gains the warnings about the files and the zaps.

    Returns:
        The scans in time order, with simultaneous subbands combined.

    Raises:
        InputError: If the rows are not single pulses, or the files are not of one pulsar.
    """
    archives = [
        loader.open(source) for source in track_progress(sources, "Opening files", len(sources))
    ]
    for archive in archives:
        rotations.require_single_pulses(archive.timing, archive.path)
        _require_enough_bins(archive)
    bands, file_notices = arrange_bands(archives)
    scans, zap_notices = _zap_and_combine_subbands(
        [reduce_to_sampled_bins(band) for band in bands], scripts
    )
    for scan in scans:
        _log.info(
            "open %s: %s, %s; %d rotations, %d channels, %d bins; %.1f%% zapped",
            scan.name,
            scan.format,
            scan.dispersion.value,
            scan.nsub,
            scan.nchan,
            scan.nbin,
            100 * np.mean(scan.weights == 0),
        )
    notices += [*file_notices, *zap_notices, *(notice for scan in scans for notice in scan.notices)]
    return scans


def _require_enough_bins(archive: Archive) -> None:
    """Refuse an archive with too few bins to hold a pulse and the baseline beside it."""
    if archive.nbin < MIN_BINS:
        raise InputError(
            f"{archive.path} has too few bins for a pulse and a baseline: {archive.nbin}.",
            "Give profiles with more bins. A table of intensities goes to `psrnull fit`.",
        )


def _zap_and_combine_subbands(
    bands: Sequence[Scan], scripts: Sequence[ZapScript]
) -> tuple[list[Scan], list[Notice]]:
    """Apply the zap scripts, and combine simultaneous subbands into scans.

    A script counts each file's own channels, and so is applied first. If it names a combined scan,
    it counts the channels of that, and is applied afterwards.
    """
    combined_names = {scan.name for scan in combine_subbands(bands)} - {band.name for band in bands}
    later = [script for script in scripts if combined_names.intersection(script.targets)]
    earlier = [script for script in scripts if script not in later]
    zapped_bands, band_notices = apply_zaps(bands, earlier)
    scans, scan_notices = apply_zaps(combine_subbands(zapped_bands), later)
    return scans, [*band_notices, *scan_notices]


def apply_inline_zaps(scans: Sequence[Scan], zaps: InlineZaps | None) -> list[Scan]:
    """Give no weight to the pulses and channels that the `zap` argument from Python names.

    Pulses are counted through all scans, as the pulse table's rows are. Channels are counted within
    each scan.

    Raises:
        InputError: If pulses are given by number for several files or arrays, which is ambiguous.
    """
    if zaps is None:
        return list(scans)
    subints = np.concatenate([scan.subint for scan in scans])
    by_number = zaps.pulses.numbers and zaps.pulses.size is None
    if by_number and (subints != np.arange(subints.size)).any():
        raise InputError(
            "The data are several files or arrays, so it is unclear whether the pulse numbers in "
            "`zap` start again in each, or run through all of them.",
            f"Give a boolean mask of all {subints.size} rows of `psrnull.measure`; or numbers for "
            f"each scan in the windows, as 'scans': {{{scans[0].name!r}: {{'zap': [3, 4]}}}}.",
        )
    edges = np.cumsum([scan.nsub for scan in scans])[:-1]
    pulses = np.split(zaps.pulses.mask(subints.size, "the data"), edges)
    zapped_scans = []
    for scan, rows in zip(scans, pulses, strict=True):
        cells = rows[:, None] | zaps.channels.mask(scan.nchan, scan.name)
        zapped_scans.append(replace(scan, weights=scan.weights * ~cells))
    return zapped_scans


def set_source_name(scans: Sequence[Scan], source: str | None) -> list[Scan]:
    """Give every scan this name for its pulsar. Without a name, each keeps its own."""
    if not source:
        return list(scans)
    return [replace(scan, observation=replace(scan.observation, source=source)) for scan in scans]


def parse_stated_windows(
    on: Sequence[Phases], off: Phases | None, content: str | None
) -> Windows | None:
    """Parse the windows that the user gave without a file.

    Args:
        on: The on-pulse ranges, each a start and an end in turns.
        off: The off-pulse range, if one was given.
        content: The text of a window file, as made from a dict in Python. It overrules the ranges.

    Returns:
        The windows, or None if neither `on` nor `content` was given.

    Raises:
        InputError: If the phases or the content are not valid.
    """
    if content:
        return _parse_inline_windows(content)
    if not on:
        return None

    def make_window_error(problem: str, cure: str) -> InputError:
        return InputError(f"The window {problem}", cure)

    on_pulse = tuple(check_range(*phases, make_window_error) for phases in on)
    off_pulse = (check_range(*off, make_window_error),) if off else ()
    return Windows(on_pulse, off_pulse)


def get_given_windows(
    given: Windows | Path | None, source: str | None, scans: Sequence[Scan], notices: list[Notice]
) -> Windows | None:
    """Get the user's windows for these scans, and check them before any profile is read.

    Args:
        given: The windows themselves, a window file, a folder of such files, or None.
        source: The pulsar's name, if the user states one. The windows may bear this name, or the
            data's own.
        scans: All scans of the pulsar.
        notices: Gains a warning if the folder has no file for this pulsar.

    Returns:
        The windows, or None if they must be chosen automatically.

    Raises:
        InputError: If the windows are another pulsar's, or cannot work on the scans' bins.
    """
    if given is None:
        return None
    if isinstance(given, Windows):
        _require_matching_source(given, source, find_source_name(scans))
        windows: Windows | None = given
    else:
        name = source if source and has_windows_for(given, source) else find_source_name(scans)
        windows = read_pulsar_windows(given, name)
    if windows is None:
        text = (
            f"{given} has no window file for {name or 'data without a source name'}, so the "
            "windows were chosen automatically."
        )
        notices.append(Notice("no_window_file", text))
        return None
    windows.check(min(scan.nbin for scan in scans))
    return replace(windows, source=source or windows.source)


def _parse_inline_windows(content: str) -> Windows:
    """Parse the text that was made from the user's dict of windows.

    The window file's parser is used, so that a dict has the same keys and checks as a file. Its
    errors lose their line number, which would mean nothing to the user.
    """
    try:
        node = cast(yaml.Node, yaml.compose(content, yaml.BaseLoader))
        return replace(parse_windows(Value(Path("`windows`"), content, node)), path=None)
    except yaml.YAMLError:
        raise InputError("`windows` holds text that is not printable.", "Remove it.") from None
    except InputError as error:
        raise InputError(re.sub(r", line \d+", "", error.problem, count=1), error.cure) from None


def _require_matching_source(windows: Windows, stated: str | None, in_data: str) -> None:
    """Refuse windows that name a pulsar other than the one that the user or the data name.

    If the data name none, any windows are accepted.
    """
    allowed = ("", normalise_name(in_data), normalise_name(stated or ""))
    if normalise_name(in_data) and normalise_name(windows.source) not in allowed:
        raise windows.make_error(
            f"they are for {windows.source}, and the data are of {in_data}.",
            "Correct or remove their `source`.",
        )


def check_period(stated_s: float, scans: Sequence[Scan], folded_here: bool) -> list[Notice]:
    """Check the period of `--period` against the scans, and warn if it is of no use.

    That period never enters a scan's timing. It gives lengths in seconds, and changes nothing else.

    Args:
        stated_s: The user's period, in seconds.
        scans: All scans of the pulsar.
        folded_here: Whether this run folded raw data, for which the period may have been needed.

    Returns:
        At most one warning: that the data's own period differs, or that they needed none.

    Raises:
        InputError: If a scan has no period, and the stated one shows its rows to be many rotations.
    """
    periods_s = np.array([np.median(scan.timing.period_s) for scan in scans])
    for scan in compress(scans, np.isnan(periods_s)):
        timing = replace(scan.timing, period_s=np.full(scan.nsub, stated_s))
        rotations.require_single_pulses(timing, scan.path)
    first_period_s = next(filter(np.isfinite, periods_s), None)
    if mismatch := warn_of_period_mismatch(stated_s, first_period_s):
        return mismatch
    if folded_here or np.isnan(periods_s).any():
        return []
    return [warn_of_folded_input()]


def warn_of_folded_input() -> Notice:
    """Warn that the options for folding were not used, since the input is folded already."""
    text = "The input is folded already, so the options for folding were not used."
    return Notice("already_folded", text)


def warn_of_period_mismatch(stated_s: float, data_period_s: float | None) -> list[Notice]:
    """Warn if the period of `--period` differs from the data's own, which is used in its place.

    Both are in seconds. There is no warning if they agree, or if the data have no period.
    """
    if data_period_s is None or abs(stated_s / data_period_s - 1) <= SAME_PERIOD:
        return []
    text = (
        f"The data have a period of their own, {data_period_s:.6g} s. psrnull used that period, "
        f"and not the {stated_s:.6g} s that you gave with --period."
    )
    return [Notice("period_differs", text)]
