"""Choose a data set's windows: check and complete the user's, or else find them automatically."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.emission.detection import NoPulsarError
from psrnull.emission.extent import select_beyond_interference
from psrnull.emission.search import find_emission, standardise_rows
from psrnull.emission.sporadic import SporadicBursts, find_sporadic_bursts, rests_on_few_pulses
from psrnull.notices import Notice
from psrnull.pulses.baseline import has_one_baseline
from psrnull.pulses.phase import choose_search_bins, resample_mask
from psrnull.pulses.rotations import is_joinable, mark_contiguous_rows
from psrnull.pulses.scans import find_source_name
from psrnull.pulses.stack import (
    CleanStack,
    EmissionProfile,
    Scan,
    Stack,
    list_scans,
    name_scans,
)
from psrnull.rfi.pulses import find_spoiled_pulses
from psrnull.thresholds import THRESHOLDS
from psrnull.windows.align import align_scans
from psrnull.windows.checks import exclude_missed_emission, warn_of_poor_windows
from psrnull.windows.definition import Ranges, Windows, convert_mask_to_ranges, format_ranges
from psrnull.windows.offpulse import add_off_pulse
from psrnull.windows.pairing import pair_interpulses
from psrnull.windows.suggest import suggest_on_pulse

_log = logging.getLogger(__name__)

# The on-pulse window that the editor starts with if no pulsar is seen. No run uses it.
_PLACE_TO_START = ((0.2, 0.3),)
# A smaller share of pulses with interference cannot sway the search for emission, which clips them.
_NEGLIGIBLE = 1e-3

# The (pulse, bin) rows of all scans together, in units of their noise, and the emission in them.
Pooled = tuple[Floats, EmissionProfile]


@dataclass(frozen=True)
class Choice:
    """The windows that a run uses, and what was found while they were chosen."""

    windows: Windows  # complete, with an off-pulse window and every shift
    emission: EmissionProfile  # of all scans together, at the phases of the windows
    automatic: bool  # whether psrnull chose the windows
    notices: tuple[Notice, ...]
    unaligned: frozenset[str] = frozenset()  # the scans of unknown phase: see `align.Alignment`

    def make_emission_mask(self, scan: Scan) -> Bools:
        """Mark the bins of a scan that hold emission, according to the windows or to the data."""
        shift = self.windows.shift_bins(scan.name, scan.nbin)
        detected = np.roll(resample_mask(self.emission.mask, scan.nbin), shift)
        return detected | self.windows.make_masks(scan.nbin, scan.name).emission


def choose_windows(
    stacks: Sequence[CleanStack],
    given: Windows | None,
    *,
    to_edit: bool = False,
    pool: Callable[[Sequence[CleanStack], Windows], Pooled] | None = None,
) -> Choice:
    """Align the scans, and then check and complete the user's windows, or find windows.

    Args:
        stacks: All scans of the pulsar.
        given: The user's windows, or None for automatic ones.
        to_edit: Whether the user will edit the windows. If so, data that show no pulsar get a
            placeholder, and are not refused.
        pool: Stands in for `pool_pulses`, which takes most of the time, and may cache its answer.

    Returns:
        The complete windows, the emission of all scans together, and the warnings.

    Raises:
        NoPulsarError: If no windows are given and the data show no pulsar.
    """
    alignment = align_scans(stacks, given or Windows(on_pulse=()))
    windows = alignment.windows
    notices = list(alignment.notices)
    if pool is None:
        pool = pool_pulses
    # A scan of unknown phase would only blur the profile.
    rows, emission = pool(stacks, windows.skip_scans(alignment.unaligned))
    if given is not None:
        suggest = partial(_suggest_ranges, rows, emission, windows)
        notices += warn_of_poor_windows(windows, emission, suggest)
        notices += _warn_of_unknown_scans(list_scans(stacks), given)
    elif emission.found:
        windows = replace(windows, on_pulse=_suggest_ranges(rows, emission, windows))
    elif to_edit:
        windows = replace(windows, on_pulse=_PLACE_TO_START)
        notices.append(
            Notice(
                "placeholder_windows",
                "No pulsar was detected, so the windows were put at an arbitrary phase for you to "
                "move.",
            )
        )
    else:
        raise NoPulsarError(
            f"{name_scans(list_scans(stacks))}: no pulsar detected, "
            "so there is no nulling fraction.",
            "Check the period and DM that the data were folded with. If the pulsar is only "
            "very faint, give its windows with --windows.",
        )
    windows = replace(windows, source=windows.source or find_source_name(list_scans(stacks)))
    windows = _complete_windows(windows, emission, stacks)
    _log.info(
        "windows: %s; emission %s, on-pulse %s, off-pulse %s; %d of %d scans shifted",
        "automatic" if given is None else f"from {given.path}",
        format_ranges(convert_mask_to_ranges(emission.mask)) or "not seen",
        format_ranges(windows.on_pulse),
        format_ranges(windows.off_pulse),
        sum(windows.get_shift(stack.name) != 0 for stack in stacks),
        len(stacks),
    )
    return Choice(
        windows,
        emission,
        automatic=given is None,
        notices=tuple(notices),
        unaligned=alignment.unaligned,
    )


def _suggest_ranges(rows: Floats, emission: EmissionProfile, windows: Windows) -> Ranges:
    """Suggest the on-pulse window, from the pooled rows and the emission that was found in them."""
    if isinstance(emission, SporadicBursts):
        return convert_mask_to_ranges(emission.mask)
    return suggest_on_pulse(rows, emission, windows).on_pulse


def _complete_windows(
    windows: Windows, emission: EmissionProfile, stacks: Sequence[Stack]
) -> Windows:
    """Exclude other emission, pair any interpulse, and add an off-pulse window if there is none."""
    nbin = min(stack.nbin for stack in stacks)
    windows = exclude_missed_emission(windows, emission, nbin)
    windows = pair_interpulses(windows, stacks)
    return add_off_pulse(windows, nbin, all(is_joinable(stack.scan.timing) for stack in stacks))


def pool_pulses(stacks: Sequence[CleanStack], windows: Windows) -> Pooled:
    """Put the pulses of all scans together at the phases of the windows, and find their emission.

    Args:
        stacks: All scans of the pulsar. Of a long data set, only evenly spaced pulses are taken.
        windows: Only each scan's shift, and whether it is skipped, are used.

    Returns:
        The (pulse, bin) rows on the bins of the search, in units of their noise, and their
        emission. Rows with interference are dropped if the emission still shows without them.
    """
    nbin = choose_search_bins(min(stack.nbin for stack in stacks))
    step = math.ceil(sum(stack.nsub for stack in stacks) / THRESHOLDS.emission.max_pulses)
    rows_by_scan = [
        _make_aligned_rows(stack, windows.shift_bins(stack.name, nbin), nbin, step)
        for stack in stacks
        if not (stack.zapped.all() or windows.get_settings(stack.name).skip)
    ]
    rows = np.concatenate(rows_by_scan) if rows_by_scan else np.empty((0, nbin), np.float32)
    first = stacks[0]
    already_searched = len(rows_by_scan) == len(stacks) == 1 and not first.cleaning.judged
    if already_searched and not windows.shift_bins(first.name, nbin):
        emission = first.cleaning.emission
    else:
        emission = find_emission(rows)
    if not emission.found:
        return rows, find_sporadic_bursts(rows) or emission
    # Of an RRAT's few bursts, the usual search may catch only an edge.
    if rests_on_few_pulses(rows, emission.mask):
        bursts = find_sporadic_bursts(rows)
        if bursts and (bursts.mask & emission.mask).any():
            return rows, bursts

    # Interference can be told from pulses only now. Where there is some, it will have widened the
    # emission, so it is sought there too. Without it, fainter emission shows.
    spoiled = _find_spoiled_rows(rows_by_scan, emission.mask)
    if spoiled.any():
        narrower = select_beyond_interference(rows, emission.mask)
        if (narrower != emission.mask).any():
            spoiled |= _find_spoiled_rows(rows_by_scan, narrower)
    if spoiled.mean() < _NEGLIGIBLE:
        return (rows[~spoiled] if spoiled.any() else rows), emission
    clean_emission = find_emission(rows[~spoiled])
    if clean_emission.found:
        return rows[~spoiled], clean_emission
    return rows, emission


def _find_spoiled_rows(rows_by_scan: Sequence[Floats], emission: Bools) -> Bools:
    """Mark the rows with interference outside the `emission` bins, judging each scan by itself."""
    return np.concatenate(
        [find_spoiled_pulses(rows, np.zeros(len(rows), bool), emission) for rows in rows_by_scan]
    )


def _make_aligned_rows(stack: Stack, shift: int, nbin: int, step: int) -> Floats:
    """Rebin every `step`th usable row to `nbin` bins, and move it `shift` of those bins earlier.

    The result is in units of its noise. The bins that wrap around come from the neighbouring row if
    they can. Otherwise a row's own two ends meet in mid-turn, where a wandering baseline makes a
    step that passes for emission.
    """
    rows = np.flatnonzero(~stack.zapped)[::step]
    data = stack.data[rows]
    # For each row but the last, whether it can be joined to the next.
    joins = mark_contiguous_rows(stack.scan.timing)[1:] & ~(stack.zapped[1:] | stack.zapped[:-1])
    if shift and joins.any() and has_one_baseline(stack.data, joins):
        cut = round(shift * stack.nbin / nbin)
        if shift > 0:  # the first bins wrap, and come from the next row
            neighbour = 1
            wrapping = slice(cut)
            joined = np.isin(rows, np.flatnonzero(joins))
        else:  # the last bins wrap, and come from the previous row
            neighbour = -1
            wrapping = slice(cut, None)
            joined = np.isin(rows, np.flatnonzero(joins) + 1)
        data[joined, wrapping] = stack.data[rows[joined] + neighbour, wrapping]
    return np.roll(standardise_rows(data, nbin), -shift, axis=1)


def _warn_of_unknown_scans(scans: Sequence[Scan], windows: Windows) -> list[Notice]:
    """Warn if the window file zaps or keeps anything in scans that are not among `scans`."""
    present = {windows.find_entry(scan.name) for scan in scans}
    absent = [(name, entry) for name, entry in windows.scans.items() if name not in present]
    names_by_action = {
        "zaps pulses": [name for name, entry in absent if entry.zap],
        "zaps channels": [name for name, entry in absent if entry.zap_channels],
        "overrules zaps": [name for name, entry in absent if entry.keep or entry.keep_channels],
    }
    return [
        Notice(
            "unknown_scans",
            f"The window file {action} in scans that are not in the input: {', '.join(names)}. "
            "Those entries had no effect.",
        )
        for action, names in names_by_action.items()
        if names
    ]
