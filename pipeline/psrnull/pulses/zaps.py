"""Apply the user's zap scripts to the weights of scans."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.errors import InputError
from psrnull.formats.zapfile import Axis, Span, Step, ZapScript
from psrnull.notices import Notice
from psrnull.pulses.stack import Scan


def apply_zaps(
    scans: Sequence[Scan], scripts: Sequence[ZapScript]
) -> tuple[list[Scan], list[Notice]]:
    """Give zero weight to the channels, subintegrations and cells that the scripts zap.

    A script that names an archive applies to that one, and any other script to every scan. With
    one script and one scan, the script applies whatever it names.

    Returns:
        Copies of the scans with the new weights, and warnings about the scripts.

    Raises:
        InputError: If every script names an archive that is not among the scans, or a script does
            not fit its scan's numbers of channels and subintegrations.
    """
    notices = [notice for script in scripts for notice in script.notices]
    unmatched = [
        script
        for script in scripts
        if script.targets and not any(_find_target_rows(scan, script) for scan in scans)
    ]
    if unmatched and len(scripts) == len(scans) == 1:
        notices.append(
            Notice(
                "zap_target_renamed",
                f"{scripts[0].path.name} was written for {scripts[0].targets[0]}, "
                f"and has been applied to {scans[0].name}.",
            )
        )
        scripts = [replace(scripts[0], targets=())]
        unmatched = []
    for script in unmatched:
        problem = Notice(
            "zap_target_missing",
            f"{script.path} zaps {script.targets[0]}, which is not among the scans.",
        )
        if len(unmatched) == len(scripts):
            raise InputError(
                problem.text,
                "Correct the name in the zap file, or remove the name to apply the zaps to every "
                "scan.",
            )
        notices.append(problem)
    for script in scripts:
        notices.extend(_warn_of_ambiguous_script(script, scans))
    return [_zap_scan(scan, scripts) for scan in scans], notices


def _warn_of_ambiguous_script(script: ZapScript, scans: Sequence[Scan]) -> Iterator[Notice]:
    """Warn if a script may be meant for just one scan, or may count channels from the other end."""
    by_subint = any(step.axis in (Axis.SUBINT, Axis.CELL) or step.subints for step in script.steps)
    if by_subint and not script.targets and len(scans) > 1:
        yield Notice(
            "zap_for_all_scans",
            f"{script.path.name} names no archive, so the same subintegrations were zapped "
            f"in all {len(scans)} scans.",
        )
    falling = any(scan.frequencies_mhz[0, 0] > scan.frequencies_mhz[0, -1] for scan in scans)
    if script.like_presto and falling:
        yield Notice(
            "zap_channel_order",
            f"The channels in {script.path.name} were counted in the data's own order, which "
            "starts at the highest frequency. PRESTO counts from the lowest frequency. If the "
            "list comes from PRESTO, the wrong channels were zapped, and you must reverse the "
            "numbering.",
        )


def _find_target_rows(scan: Scan, script: ZapScript) -> list[Ints]:
    """Find the groups of rows that the script applies to: the whole scan, or each file it names.

    The script counts the subintegrations of each group from 0.
    """
    if not script.targets:
        return [np.arange(scan.nsub)]
    files: list[Ints] = [
        np.flatnonzero(scan.file_index == index)
        for index, path in enumerate(scan.paths)
        if path.name in script.targets or path.stem in script.targets
    ]
    # A joined scan bears its first file's name, which in a psrsh script means the whole scan.
    if scan.name in script.targets and (script.whole_scan or not files):
        return [np.arange(scan.nsub)]
    return files


def _zap_scan(scan: Scan, scripts: Sequence[ZapScript]) -> Scan:
    """Make a copy of the scan with zero weight in the cells that the scripts zap in it."""
    weights = scan.weights.copy()
    width_mhz = abs(scan.observation.bandwidth_mhz) / scan.nchan
    for script in scripts:
        for rows in _find_target_rows(scan, script):
            if script.nchan not in (None, scan.nchan):
                cause = f"it is a mask of {script.nchan} channels, and there are {scan.nchan}"
                raise _make_misfit_error(script.path, scan.name, cause)
            # Rows that were dropped as duplicates keep their numbers.
            one_file = np.ptp(scan.file_index[rows]) == 0
            subints = scan.subint[rows] if one_file else np.arange(rows.size)
            try:
                mask = _make_zap_mask(
                    script.steps, subints.max() + 1, scan.frequencies_mhz[0], width_mhz
                )
            except IndexError as error:
                raise _make_misfit_error(script.path, scan.name, error) from error
            weights[rows] *= ~mask[subints]
    return replace(scan, weights=weights)


def _make_misfit_error(path: Path, scan_name: str, cause: object) -> InputError:
    """Make the error for a zap file that does not fit a scan's channels or subintegrations."""
    return InputError(
        f"{path} does not fit {scan_name}: {cause}.",
        "Counting starts at 0. Give the archive that the zaps were made on, before any scrunching.",
    )


def _make_zap_mask(
    steps: Sequence[Step], nsub: int, frequencies_mhz: Floats, width_mhz: float
) -> Bools:
    """Carry out a script's steps in order, and mark the (subint, channel) cells that they zap.

    `width_mhz` is that of one channel. A step that deletes renumbers what is left for later steps.
    """
    zapped = np.zeros((nsub, frequencies_mhz.size), bool)
    # Those that no step has deleted yet.
    rows = np.arange(nsub)
    channels = np.arange(frequencies_mhz.size)
    for step in steps:
        if step.axis is Axis.CELL:
            for row, channel, _ in step.spans:
                _check_index(row, rows.size, "subintegration")
                _check_index(channel, channels.size, "channel")
                zapped[rows[int(row)], channels[int(channel)]] = True
        elif step.axis is Axis.SUBINT:
            chosen = _select_indices(step.spans, rows.size, "subintegration", step.lenient)
            if step.invert:
                chosen = ~chosen
            zapped[rows[chosen]] = True
            if step.delete:
                rows = rows[~chosen]
        else:
            chosen = _select_channels(step, frequencies_mhz[channels], width_mhz)
            within = rows
            if step.subints is not None:
                within = rows[
                    _select_indices(step.subints, rows.size, "subintegration", step.lenient)
                ]
            zapped[np.ix_(within, channels[chosen])] = True
            if step.delete:
                channels = channels[~chosen]
    return zapped


def _select_channels(step: Step, frequencies_mhz: Floats, width_mhz: float) -> Bools:
    """Mark the channels that a step names: by number, by frequency, or as the band's edges."""
    count = frequencies_mhz.size
    if step.axis is Axis.CHANNEL:
        return _select_indices(step.spans, count, "channel", lenient=False)
    if step.axis is Axis.EDGE:
        # In single precision, as in PSRCHIVE, so that both round to the same channel.
        edge = int(np.float32(count) * np.float32(step.spans[0].first))
        return (np.arange(count) < edge) | (np.arange(count) >= count - edge)
    chosen = np.zeros(count, bool)
    for low, high, _ in step.spans:
        if step.axis is Axis.OVERLAP:
            tops_mhz = frequencies_mhz + width_mhz / 2
            bottoms_mhz = frequencies_mhz - width_mhz / 2
            chosen |= (tops_mhz > low) & (bottoms_mhz < high)
        else:
            chosen |= (frequencies_mhz > low) & (frequencies_mhz < high)
    return chosen


def _select_indices(spans: Sequence[Span], count: int, axis_name: str, lenient: bool) -> Bools:
    """Mark the indices, out of `count`, that lie in the spans. A span includes both its ends.

    A span that reaches too far raises an IndexError, unless `lenient` or its end is open.
    """
    chosen = np.zeros(count, bool)
    for first, last, stride in spans:
        if not lenient and first <= last:
            _check_index(last if np.isfinite(last) else first, count, axis_name)
        chosen[int(first) : int(min(last, count)) + 1 : stride] = True
    return chosen


def _check_index(index: float, count: int, axis_name: str) -> None:
    """Raise an IndexError, worded for the user, unless the index lies from 0 to `count` - 1."""
    if not 0 <= index < count:
        raise IndexError(f"it zaps {axis_name} {index:.0f}, and there are {count}")
