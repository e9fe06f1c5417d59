"""The stages that turn scans into stacks, without their bad channels and their ripple.

A *cell* is one channel of one subintegration.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from psrnull._common.arrays import Bools
from psrnull._common.cores import map_in_threads
from psrnull._common.progress import track_progress
from psrnull.errors import InputError
from psrnull.faults.ripple import find_harmful_ripple
from psrnull.notices import Notice
from psrnull.prepare.loader import Loader
from psrnull.pulses import rotations
from psrnull.pulses.phase import resample_mask
from psrnull.pulses.stack import (
    CleanStack,
    Scan,
    list_scans,
    name_scans,
)
from psrnull.rfi.cleaning import select_cells_to_restore
from psrnull.windows.choose import Choice
from psrnull.windows.definition import Windows, convert_mask_to_ranges, format_ranges, mark_listed

_log = logging.getLogger(__name__)

# `protect_pulse` marks the on-pulse window in whole sectors, of which a turn has this many. With
# more sectors, fewer bins would be kept from the search for interference.
_SECTORS = 16
# So many pulses are enough for the median profile in which a ripple is sought.
_RIPPLE_PULSES = 2000


def zap_channels(
    scans: Sequence[Scan], windows: Windows | None, notices: list[Notice]
) -> list[Scan]:
    """Give no weight to the channels that the window file zaps.

    Args:
        scans: All scans of the pulsar.
        windows: The user's windows, or None if there are none.
        notices: Gains a warning if channels are listed for a scan whose band is summed already.

    Raises:
        InputError: If the listed channels do not fit a scan's number of channels.
    """
    if windows is None:
        return list(scans)
    zapped_scans = []
    summed_names = []
    for scan in scans:
        settings = windows.get_settings(scan.name)
        # An annotated archive bears its scan's name, and was summed without those channels.
        if settings.channels and scan.nchan == 1 and settings.nchan != 1:
            summed_names.append(scan.name)
        elif settings.channels:
            _require_matching_channels(scan, windows)
            weights = scan.weights * ~mark_listed(settings.zap_channels, scan.nchan)
            scan = replace(scan, weights=weights)
            _log.info(
                "channels %s: %d zapped by the window file", scan.name, len(settings.zap_channels)
            )
        zapped_scans.append(scan)
    if summed_names:
        notices.append(
            Notice(
                "band_summed",
                f"The channels of {', '.join(summed_names)} are summed already, so psrnull could "
                "not zap or keep the channels that the window file lists.",
            )
        )
    return zapped_scans


def _require_matching_channels(scan: Scan, windows: Windows) -> None:
    """Refuse a window file whose channels do not exist in this scan, or were counted in another."""
    settings = windows.get_settings(scan.name)
    if settings.nchan not in (0, scan.nchan):
        raise windows.make_error(
            f"its list of channels was made for {settings.nchan} channels, but {scan.name} has "
            f"{scan.nchan}.",
            "Give the scan with the channels that it had when the list was made. For raw data, "
            "use the same --subbands and --zap. Or remove the scan's channels from the window "
            "file.",
        )
    if max(settings.channels) >= scan.nchan:
        raise windows.make_error(
            f"it lists channel {max(settings.channels)} of {scan.name}, which has {scan.nchan}.",
            "Counting starts at 0. Correct the list, or give the scan for which that list was "
            "made.",
        )


def clean_scans(scans: Sequence[Scan], rfi: bool, loader: Loader) -> list[CleanStack]:
    """Read and dedisperse each scan, find its emission, and sum its channels into a stack.

    Args:
        scans: All scans of the pulsar.
        rfi: Whether to zap the cells with interference, and weight the channels by their noise.
        loader: Does the work for each scan, or remembers it.

    Raises:
        InputError: If every pulse of every scan is zapped.
    """
    clean = partial(loader.clean, rfi=rfi)
    # PSRCHIVE holds one file at a time, and would load each again at every turn.
    if any(scan.format == "PSRCHIVE" for scan in scans):
        stacks = [clean(scan) for scan in track_progress(scans, "Reading scans", len(scans))]
    else:
        stacks = map_in_threads(clean, scans, "Reading scans")
    for stack in stacks:
        emission = format_ranges(convert_mask_to_ranges(stack.cleaning.emission.mask)) or "not seen"
        _log.info("clean %s: emission %s; %s", stack.name, emission, _describe_flagged_cells(stack))
    _require_unzapped_pulses(stacks)
    return stacks


def protect_pulse(
    stacks: Sequence[CleanStack], windows: Windows, loader: Loader
) -> list[CleanStack]:
    """Search a scan for interference again, if the first search used bins of the on-pulse window.

    That happens where the scan is too faint to show its pulse by itself. The search is repeated
    only if it zapped more than whole channels. The window is marked in coarse sectors, so that a
    survey can reuse the stack when the window moves a little.

    Returns:
        All the stacks, of which those are summed afresh from their files.
    """
    protected_stacks = []
    for stack in stacks:
        on = windows.make_masks(stack.nbin, stack.name).on
        flagged = stack.cleaning.flagged
        bad_channels = flagged[~stack.zapped].all(axis=0)
        if (flagged & ~bad_channels).any() and not stack.cleaning.protected[on].all():
            sectors = np.zeros(_SECTORS, bool)
            sectors[((np.flatnonzero(on) + 0.5) * _SECTORS / stack.nbin).astype(int)] = True
            stack = _clean_and_repair_again(stack, resample_mask(sectors, stack.nbin), loader)
            _log.info(
                "protect %s: searched for RFI again, ignoring the on-pulse window; %s",
                stack.name,
                _describe_flagged_cells(stack),
            )
        protected_stacks.append(stack)
    return protected_stacks


def restore_cells(
    stacks: Sequence[CleanStack], windows: Windows, loader: Loader
) -> list[CleanStack]:
    """Bring back the cells that were zapped as interference, but that the window file keeps.

    Returns:
        All the stacks, of which those with such cells are summed afresh from their files.
    """
    restored = []
    for stack in stacks:
        settings = windows.get_settings(stack.name)
        if stack.cleaning.judged and (settings.keep or settings.keep_channels):
            pulses = mark_listed(settings.keep, stack.nsub)
            channels = mark_listed(settings.keep_channels, stack.scan.nchan)
            cells = select_cells_to_restore(stack, pulses, channels)
            if cells.any():
                overruled = replace(stack, cleaning=replace(stack.cleaning, overruled=cells))
                stack = _clean_and_repair_again(overruled, stack.cleaning.protected, loader)
                _log.info(
                    "restore %s: %d zapped profiles are used again, because the window file keeps "
                    "them",
                    stack.name,
                    cells.sum(),
                )
        restored.append(stack)
    return restored


def _clean_and_repair_again(stack: CleanStack, pulse: Bools, loader: Loader) -> CleanStack:
    """Judge a scan's cells again without the `pulse` bins, sum its channels, and repair its faults.

    The new sum comes from the file, so it has all the scan's faults again.
    """
    rfi = True  # a scan is cleaned again only when interference is sought
    return loader.repair(loader.clean_again(stack, pulse), rfi)


def remove_ripple(
    stacks: Sequence[CleanStack], choice: Choice, notices: list[Notice]
) -> list[CleanStack]:
    """Subtract from each stack any ripple that stands still in phase and would shift its sums.

    Args:
        stacks: All scans of the pulsar.
        choice: The windows. The ripple is fitted outside their emission.
        notices: Gains a warning that names the scans from which a ripple was removed.
    """
    flattened = []
    rippled = []
    for stack in stacks:
        pulses = stack.data[~stack.zapped][:: stack.nsub // _RIPPLE_PULSES + 1]
        width = int(choice.windows.make_masks(stack.nbin).on.sum())
        emission = choice.make_emission_mask(stack.scan)
        ripple = find_harmful_ripple(pulses, emission, width) if len(pulses) else None
        if ripple is not None:
            stack = replace(stack, data=stack.data - ripple.astype(np.float32))
            rippled.append(stack.name)
        flattened.append(stack)
    _log.info("ripple: removed from %s", ", ".join(rippled) or "no scan")
    if rippled:
        notices.append(
            Notice(
                "ripple",
                f"The baseline of {', '.join(rippled)} has a ripple that stays at the same phase "
                "in every rotation. psrnull fitted the ripple outside the pulse and subtracted "
                "it. Any part that remains shifts all intensities by the same amount.",
            )
        )
    return flattened


def _describe_flagged_cells(stack: CleanStack) -> str:
    """Say, for the log, what share of a scan's cells was zapped as interference."""
    if not stack.cleaning.judged:
        return "channels not searched for RFI"
    return f"{stack.cleaning.flagged.mean():.2%} of the single-channel profiles zapped as RFI"


def _require_unzapped_pulses(stacks: Sequence[CleanStack]) -> None:
    """Refuse data in which every pulse of every scan is zapped, and say why that is so."""
    if not all(stack.zapped.all() for stack in stacks):
        return
    if not any(stack.scan.weights.any() for stack in stacks):
        cause = "every weight is zero"
        cure = "Give the unzapped archive, or zap less of it."
    elif all(
        rotations.mark_incomplete_rows(stack.scan.timing, stack.nbin).all() for stack in stacks
    ):
        cause = "no subintegration lasts a whole rotation"
        cure = "Fold with `dspsr -s -K -A`."
    else:
        cause = "every profile is constant or not a number"
        cure = "Fold the data again."
    raise InputError(
        f"{name_scans(list_scans(stacks))}: all pulses are zapped, because {cause}.", cure
    )
