"""What a reader should distrust about a measurement, before any fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from psrnull.analysis.measure import MeasuredScan, Measurement
from psrnull.formats.archive import Dispersion
from psrnull.pulses import baseline, rotations
from psrnull.pulses.stack import mixed_bins
from psrnull.windows.integrate import is_joinable
from psrnull.windows.layout import MAX_NOISE_GAIN

_HEAVY_INTERFERENCE = 0.15  # of a scan's pulses
_UNUSABLE = 0.5
_MANY_MISSING = 0.25
_NAMED = 4


def cautions(measurement: Measurement, order: int | None) -> list[str]:
    scans = [scan for scan in measurement.scans if (scan.reasons == "").any()]
    return [
        *_about_interference(measurement.scans),
        *_about_dispersion(measurement, scans),
        *_about_baselines(scans, order),
        *_about_times(measurement, scans),
    ]


def _names(scans: Sequence[MeasuredScan]) -> str:
    more = f" and {len(scans) - _NAMED} more" if len(scans) > _NAMED else ""
    return ", ".join(scan.stack.name for scan in scans[:_NAMED]) + more


def _about_interference(scans: Sequence[MeasuredScan]) -> Iterator[str]:
    for scan in scans:
        share = np.mean(scan.reasons == "interference")
        if share > _HEAVY_INTERFERENCE:
            verdict = "The scan is probably unusable" if share > _UNUSABLE else "Inspect the stack"
            yield (
                f"Interference spoiled {share:.0%} of the pulses in {scan.stack.name}, and more "
                f"may hide in the on-pulse window, where it cannot be judged. {verdict}."
            )
    if empty := [
        scan for scan in scans if (scan.reasons != "").all() and "user" not in scan.reasons
    ]:
        yield f"No pulse could be used in {_names(empty)}."
    missing = np.mean(np.concatenate([scan.reasons != "" for scan in scans]))
    if missing > _MANY_MISSING:
        yield f"{missing:.0%} of the rotations are missing; NF describes only the rest."


def _about_dispersion(measurement: Measurement, scans: Sequence[MeasuredScan]) -> Iterator[str]:
    windows = measurement.dataset.settled.windows
    mixed: dict[bool, list[MeasuredScan]] = {True: [], False: []}
    for scan in scans:
        archive = scan.stack.scan.archive
        if mixed_bins(archive)[windows.masks(archive.nbin, scan.stack.name).on].mean() > 0.25:
            mixed[archive.dispersion is Dispersion.UNRECORDED].append(scan)
    effect = "neighbouring pulses are added into each null and NF is too low"
    if mixed[False]:
        yield (
            f"In {_names(mixed[False])} the dispersed pulse crosses between subintegrations, "
            f"which can no longer be undone: {effect}. Fold again with `dspsr -s -K -A`."
        )
    if mixed[True]:
        yield (
            f"{_names(mixed[True])} does not record how it was dedispersed. With `dspsr -K` all "
            f"is well; with `pam -D`, {effect}."
        )
    archives = [(scan, scan.stack.scan.archive) for scan in scans]
    no_dm = [
        scan
        for scan, archive in archives
        if archive.observation.dm == 0 and archive.nchan > 1 and archive.format != "pdv text"
    ]
    if no_dm:
        yield f"The DM is 0 in {_names(no_dm)}, so the channels were summed without delays."


def _about_baselines(scans: Sequence[MeasuredScan], order: int | None) -> Iterator[str]:
    layouts = [scan.intensities.layout for scan in scans]
    lowest = min(layout.order for layout in layouts)
    if order is None and lowest < baseline.DEFAULT_ORDER:
        yield (
            f"The baseline's order was lowered from {baseline.DEFAULT_ORDER} to {lowest}: across "
            "windows this wide, a higher one would more than double the noise."
        )
    gain = max(layout.noise_gain for layout in layouts)
    if gain > MAX_NOISE_GAIN:
        yield (
            f"The baseline fit makes the on-pulse noise {gain:.1f} times larger. A lower "
            "--baseline-order or narrower windows would separate nulls better."
        )


def _about_times(measurement: Measurement, scans: Sequence[MeasuredScan]) -> Iterator[str]:
    windows = measurement.dataset.settled.windows
    cut = []
    for scan in scans:
        on = windows.masks(scan.stack.nbin, scan.stack.name).on
        if on[0] and on[-1] and not is_joinable(scan.stack):
            cut.append(scan)
    if cut:
        yield (
            f"The on-pulse window wraps, but the rows of {_names(cut)} cannot be joined. Each "
            "intensity may mix the halves of two pulses, which hides short nulls."
        )
    unchecked = [
        scan
        for scan in scans
        if np.isnan(rotations.typical_turns(scan.stack.scan.archive.timing))
        and scan.stack.scan.archive.format in ("PSRFITS", "Timer", "PSRCHIVE")
    ]
    if unchecked:
        yield f"{_names(unchecked)} gives no period; each row was taken to be one rotation."
