"""Apply the user's zap scripts to the weights of scans."""

from collections.abc import Sequence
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
    """A script that names an archive applies to that one, and any other to every scan."""
    notices = [notice for script in scripts for notice in script.notices]
    unmatched = [s for s in scripts if s.targets and not any(_rows(scan, s) for scan in scans)]
    if unmatched and len(scripts) == len(scans) == 1:
        notices.append(
            Notice(
                "zap_target_renamed",
                f"{scripts[0].path.name} was written for {scripts[0].targets[0]}, "
                f"and has been applied to {scans[0].name}.",
            )
        )
        scripts, unmatched = [replace(scripts[0], targets=())], []
    for script in unmatched:
        problem = Notice(
            "zap_target_missing",
            f"{script.path} zaps {script.targets[0]}, which is not among the scans.",
        )
        if len(unmatched) == len(scripts):
            raise InputError(
                problem.text, "Correct the name in it, or remove the name to zap them all."
            )
        notices.append(problem)
    for script in scripts:
        by_subint = any(s.axis in (Axis.SUBINT, Axis.CELL) or s.subints for s in script.steps)
        if by_subint and not script.targets and len(scans) > 1:
            notices.append(
                Notice(
                    "zap_for_all_scans",
                    f"{script.path.name} names no archive, so the same subintegrations were zapped "
                    f"in all {len(scans)} scans.",
                )
            )
        falling = any(scan.frequencies_mhz[0, 0] > scan.frequencies_mhz[0, -1] for scan in scans)
        if script.like_presto and falling:
            notices.append(
                Notice(
                    "zap_channel_order",
                    f"The channels in {script.path.name} were counted as the data store them, from "
                    "the highest frequency. PRESTO counts from the lowest: if the list is its, "
                    "reverse it.",
                )
            )
    return [_zapped(scan, scripts) for scan in scans], notices


def _rows(scan: Scan, script: ZapScript) -> list[Ints]:
    """The groups of rows that the script applies to, each numbered from 0."""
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


def _zapped(scan: Scan, scripts: Sequence[ZapScript]) -> Scan:
    weights = scan.weights.copy()
    width_mhz = abs(scan.observation.bandwidth_mhz) / scan.nchan
    for script in scripts:
        for rows in _rows(scan, script):
            if script.nchan not in (None, scan.nchan):
                cause = f"it is a mask of {script.nchan} channels, and there are {scan.nchan}"
                raise _out_of_range(script.path, scan.name, cause)
            # Rows that were dropped as duplicates keep their numbers.
            one_file = np.ptp(scan.file_index[rows]) == 0
            numbers = scan.subint[rows] if one_file else np.arange(rows.size)
            try:
                mask = _mask(script.steps, numbers.max() + 1, scan.frequencies_mhz[0], width_mhz)
            except IndexError as error:
                raise _out_of_range(script.path, scan.name, error) from error
            weights[rows] *= ~mask[numbers]
    return replace(scan, weights=weights)


def _out_of_range(path: Path, scan: str, cause: object) -> InputError:
    return InputError(
        f"{path} does not fit {scan}: {cause}.",
        "Counting starts at 0. Give the archive that the zaps were made on, before any scrunching.",
    )


def _mask(steps: Sequence[Step], nsub: int, frequencies_mhz: Floats, width_mhz: float) -> Bools:
    zapped = np.zeros((nsub, frequencies_mhz.size), bool)
    rows, channels = np.arange(nsub), np.arange(frequencies_mhz.size)
    for step in steps:
        if step.axis is Axis.CELL:
            for row, channel, _ in step.spans:
                _check(row, rows.size, "subintegration")
                _check(channel, channels.size, "channel")
                zapped[rows[int(row)], channels[int(channel)]] = True
        elif step.axis is Axis.SUBINT:
            chosen = _indexed(step.spans, rows.size, "subintegration", step.lenient) ^ step.invert
            zapped[rows[chosen]] = True
            rows = rows[~chosen] if step.delete else rows
        else:
            chosen = _channels(step, frequencies_mhz[channels], width_mhz)
            within = rows
            if step.subints is not None:
                within = rows[_indexed(step.subints, rows.size, "subintegration", step.lenient)]
            zapped[np.ix_(within, channels[chosen])] = True
            channels = channels[~chosen] if step.delete else channels
    return zapped


def _channels(step: Step, frequencies_mhz: Floats, width_mhz: float) -> Bools:
    count = frequencies_mhz.size
    if step.axis is Axis.CHANNEL:
        return _indexed(step.spans, count, "channel", lenient=False)
    if step.axis is Axis.EDGE:
        # In single precision, as in PSRCHIVE, so that both round to the same channel.
        edge = int(np.float32(count) * np.float32(step.spans[0].first))
        return (np.arange(count) < edge) | (np.arange(count) >= count - edge)
    chosen = np.zeros(count, bool)
    for low, high, _ in step.spans:
        if step.axis is Axis.OVERLAP:
            chosen |= (frequencies_mhz + width_mhz / 2 > low) & (
                frequencies_mhz - width_mhz / 2 < high
            )
        else:
            chosen |= (frequencies_mhz > low) & (frequencies_mhz < high)
    return chosen


def _indexed(spans: Sequence[Span], count: int, what: str, lenient: bool) -> Bools:
    chosen = np.zeros(count, bool)
    for first, last, stride in spans:
        if not lenient and first <= last:
            _check(last if np.isfinite(last) else first, count, what)
        chosen[int(first) : int(min(last, count)) + 1 : stride] = True
    return chosen


def _check(index: float, count: int, what: str) -> None:
    if not 0 <= index < count:
        raise IndexError(f"it zaps {what} {index:.0f}, and there are {count}")
