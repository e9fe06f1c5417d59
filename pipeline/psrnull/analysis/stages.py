"""The stages that come before the sums, each over all of a pulsar's scans."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from psrnull._common.progress import track
from psrnull.analysis.inputs import Inputs, Loader
from psrnull.cleaning import CleanStack, cells_to_restore
from psrnull.errors import InputError
from psrnull.folding.recordings import raw_scans
from psrnull.formats.archive import MAX_CHANNELS
from psrnull.formats.zapfile import ZapScript, read_zaps
from psrnull.options import FoldOptions, Options
from psrnull.pulses import rotations
from psrnull.pulses.phase import resampled
from psrnull.pulses.sampling import as_sampled
from psrnull.pulses.scans import arrange_bands, source_of
from psrnull.pulses.stack import PulseStack, Scan, name_scans
from psrnull.pulses.subbands import combine_subbands
from psrnull.pulses.zaps import apply_zaps
from psrnull.rfi.ripple import harmful_ripple
from psrnull.thresholds import RippleThresholds, Thresholds
from psrnull.windows.choose import Choice
from psrnull.windows.file import windows_for
from psrnull.windows.model import Windows, in_words, listed, ranges_of

_log = logging.getLogger(__name__)

_SECTORS = 16
_RIPPLE_PULSES = 2000  # that are enough for a scan's median profile


def open_scans(
    inputs: Inputs, options: Options, thresholds: Thresholds, loader: Loader, fold_into: Path
) -> tuple[list[Scan], list[str]]:
    """Fold what is raw, read the headers, put the files in order, and apply the user's zaps."""
    scripts = [script for path in options.zap for script in read_zaps(path)]
    warnings = list(inputs.warnings)
    sources = list(inputs.folded)
    if inputs.raw:
        folding = _folding(inputs, options)
        for folded in loader.fold(inputs.raw, fold_into, folding, thresholds.channels):
            sources.append(folded.path)
            warnings += folded.warnings
    elif options.folding != FoldOptions(rfi=options.rfi):
        warnings.append("The input is folded already, so the options for folding were not used.")
    archives = [loader.open(source) for source in track(sources, "Opening files", len(sources))]
    for archive in archives:
        rotations.require_single_pulses(archive.timing, archive.path)
    bands, left_out = arrange_bands(archives)
    scans, about_zaps = _zapped([as_sampled(band) for band in bands], scripts)
    for scan in scans:
        _log.info(
            "open %s: %s, %s; %d rotations, %d channels, %d bins; %.1f%% zapped",
            *(scan.name, scan.format, scan.dispersion.value, scan.nsub, scan.nchan, scan.nbin),
            100 * np.mean(scan.weights == 0),
        )
    about_files = [warning for scan in scans for warning in scan.warnings]
    return scans, [*warnings, *left_out, *about_zaps, *about_files]


def _zapped(bands: Sequence[Scan], scripts: Sequence[ZapScript]) -> tuple[list[Scan], list[str]]:
    """Combine subbands. A script counts each file's own channels, unless it names the whole."""
    wholes = {scan.name for scan in combine_subbands(bands)} - {band.name for band in bands}
    later = [script for script in scripts if wholes.intersection(script.targets)]
    zapped, about_bands = apply_zaps(bands, [script for script in scripts if script not in later])
    scans, about_wholes = apply_zaps(combine_subbands(zapped), later)
    return scans, [*about_bands, *about_wholes]


def given_windows(place: Path | None, scans: Sequence[Scan]) -> tuple[Windows | None, list[str]]:
    """The user's windows for these scans, refused before any profile is read if they cannot fit."""
    if place is None:
        return None, []
    source = source_of(scans)
    if (given := windows_for(place, source)) is None:
        return None, [
            f"{place} holds no window file for {source or 'data without a source name'}, "
            "so the windows were chosen automatically."
        ]
    given.check(min(scan.nbin for scan in scans))
    return given, []


def prepare_stacks(
    scans: Sequence[Scan],
    given: Windows | None,
    rfi: bool,
    thresholds: Thresholds,
    loader: Loader,
    choose: Callable[[list[CleanStack], Windows | None, Thresholds], Choice],
) -> tuple[list[CleanStack], Choice, list[str]]:
    """The stages from scans to stacks and their windows, which the editor repeats for each edit."""
    scans, about_channels = zap_channels(scans, given)
    stacks = clean_scans(scans, rfi, thresholds, loader)
    choice = choose(stacks, given, thresholds)
    about_ripple: list[str] = []
    if rfi:
        stacks = protect_pulse(stacks, choice.windows, thresholds, loader)
        stacks = restore_cells(stacks, choice.windows, thresholds, loader)
        stacks, about_ripple = remove_ripple(stacks, choice, thresholds.ripple)
    return stacks, choice, [*about_channels, *about_ripple, *choice.warnings]


def zap_channels(scans: Sequence[Scan], windows: Windows | None) -> tuple[list[Scan], list[str]]:
    """Give no weight to the channels that the window file zaps."""
    if windows is None:
        return list(scans), []
    zapped, summed = [], []
    for scan in scans:
        settings = windows.settings(scan.name)
        # An annotated archive bears its scan's name, and was summed without those channels.
        if settings.channels and scan.nchan == 1 != settings.nchan:
            summed.append(scan.name)
        elif settings.channels:
            _require_channels(scan, windows)
            weights = scan.weights * ~listed(settings.zap_channels, scan.nchan)
            scan = replace(scan, weights=weights)
            _log.info("channels %s: %d zapped", scan.name, len(settings.zap_channels))
        zapped.append(scan)
    warning = (
        f"The band is summed already in {', '.join(summed)}, so the channels that the window "
        "file lists there were neither zapped nor kept."
    )
    return zapped, [warning] if summed else []


def _require_channels(scan: Scan, windows: Windows) -> None:
    settings = windows.settings(scan.name)
    if settings.nchan not in (0, scan.nchan):
        raise windows.error(
            f"its channels were chosen among {settings.nchan}, and {scan.name} has {scan.nchan}.",
            "Give the scan as it was then (for raw data, with the same --subbands and --zap), or "
            "take its channels out of the window file.",
        )
    if max(settings.channels) >= scan.nchan:
        raise windows.error(
            f"it lists channel {max(settings.channels)} of {scan.name}, which has {scan.nchan}.",
            "Counting starts at 0. Correct the list, or give the scan that it was made on.",
        )


def clean_scans(
    scans: Sequence[Scan], rfi: bool, thresholds: Thresholds, loader: Loader
) -> list[CleanStack]:
    stacks = []
    for scan in track(scans, "Reading scans", len(scans)):
        stacks.append(stack := loader.clean(scan, rfi, thresholds))
        emission = in_words(ranges_of(stack.emission.mask)) or "not seen"
        _log.info("clean %s: emission %s; %s", stack.name, emission, _flags_in_words(stack))
    _require_pulses(stacks)
    return stacks


def protect_pulse(
    stacks: Sequence[CleanStack], windows: Windows, thresholds: Thresholds, loader: Loader
) -> list[CleanStack]:
    """Judge a scan's cells again if some were zapped while on-pulse bins had a say.

    That is so where the scan is too faint to show its pulse. The pulse is marked in coarse
    sectors, so that a survey can reuse the stack when a window moves a little.
    """
    protected = []
    for stack in stacks:
        on = windows.masks(stack.nbin, stack.name).on
        by_cell = stack.flagged & ~stack.flagged[~stack.zapped].all(axis=0)
        if by_cell.any() and not stack.protected[on].all():
            sectors = np.zeros(_SECTORS, bool)
            sectors[((np.flatnonzero(on) + 0.5) * _SECTORS / stack.nbin).astype(int)] = True
            stack = loader.clean_again(stack, resampled(sectors, stack.nbin), thresholds)
            _log.info("protect %s: without the window, %s", stack.name, _flags_in_words(stack))
        protected.append(stack)
    return protected


def restore_cells(
    stacks: Sequence[CleanStack], windows: Windows, thresholds: Thresholds, loader: Loader
) -> list[CleanStack]:
    """Sum a scan again if the window file keeps pulses or channels that its sum lacks."""
    restored = []
    for stack in stacks:
        settings = windows.settings(stack.name)
        if stack.judged and (settings.keep or settings.keep_channels):
            kept = listed(settings.keep, stack.nsub), listed(settings.keep_channels, stack.nchan)
            if (cells := cells_to_restore(stack, *kept)).any():
                overruled = replace(stack, overruled=cells)
                stack = loader.clean_again(overruled, stack.protected, thresholds)
                _log.info("restore %s: %d cells", stack.name, cells.sum())
        restored.append(stack)
    return restored


def remove_ripple(
    stacks: Sequence[CleanStack], choice: Choice, thresholds: RippleThresholds
) -> tuple[list[CleanStack], list[str]]:
    flattened, rippled = [], []
    for stack in stacks:
        pulses = stack.data[~stack.zapped][:: stack.nsub // _RIPPLE_PULSES + 1]
        width = int(choice.windows.masks(stack.nbin).on.sum())
        emission = choice.emission_in(stack)
        ripple = harmful_ripple(pulses, emission, width, thresholds) if len(pulses) else None
        if ripple is not None:
            stack = replace(stack, data=stack.data - ripple.astype(np.float32))
            rippled.append(stack.name)
        flattened.append(stack)
    _log.info("ripple: removed from %s", ", ".join(rippled) or "no scan")
    warning = (
        f"A ripple stands still in pulse phase in {', '.join(rippled)}. It was fitted "
        "off the pulse and removed; what is left of it shifts the level of nulls."
    )
    return flattened, [warning] if rippled else []


def _folding(inputs: Inputs, options: Options) -> FoldOptions:
    """Zap files count the raw data's channels, so with them every channel is kept."""
    by_channel = options.zap or (options.plain_zaps and options.plain_zaps.channels.numbers)
    if not by_channel or options.subbands:
        return options.folding
    spectra = all(scan.search_files for scan in raw_scans(inputs.raw))
    return replace(options.folding, subbands=MAX_CHANNELS) if spectra else options.folding


def _flags_in_words(stack: CleanStack) -> str:
    if not stack.judged:
        return "channels not judged"
    return f"{stack.flagged.mean():.2%} of the cells zapped as interference"


def _require_pulses(stacks: Sequence[PulseStack]) -> None:
    if not all(stack.zapped.all() for stack in stacks):
        return
    if not any(stack.weights.any() for stack in stacks):
        cause, cure = "every weight is zero", "Give the unzapped archive, or zap less of it."
    elif all(rotations.incomplete(stack.timing, stack.nbin).all() for stack in stacks):
        cause, cure = "no subintegration lasts a whole rotation", "Fold with `dspsr -s -K -A`."
    else:
        cause, cure = "every profile is constant or not a number", "Fold the data again."
    raise InputError(f"{name_scans(stacks)}: all pulses are zapped, because {cause}.", cure)
