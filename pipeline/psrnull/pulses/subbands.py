"""Combine subbands that were recorded at the same time into one scan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.formats.archive import Archive, ProcessingHistory, Timing, compute_dispersion_delay_s
from psrnull.notices import Notice
from psrnull.pulses import rotations
from psrnull.pulses.dedisperse import (
    HARMFUL_SHARE,
    compute_cuts_turns,
    compute_disputed_share,
    list_alternative_dm_histories,
    replace_cuts,
)
from psrnull.pulses.stack import Scan

_SAME_PHASE_TURNS = 0.01  # for rounded epochs; a subband's row that is further out is not used
# Subbands' centres are further apart than this share of their mean width. It is under 1 because
# neighbours may share a few channels at their edges.
_MIN_SEPARATION = 0.75


def are_subbands(first: Archive, second: Archive) -> bool:
    """Tell whether two archives cover different frequencies, and were otherwise folded alike.

    Their times are not compared. Arrays state no bandwidth, and are never subbands.
    """
    a, b = first.observation, second.observation
    mean_width_mhz = (abs(a.bandwidth_mhz) + abs(b.bandwidth_mhz)) / 2
    overlap = abs(a.centre_mhz - b.centre_mhz) <= _MIN_SEPARATION * mean_width_mhz
    if overlap or mean_width_mhz == 0 or min(a.centre_mhz, b.centre_mhz) <= 0:
        return False
    kinds = [
        (band.nbin, band.polarisation, band.dispersion.phases_aligned, band.observation.telescope)
        for band in (first, second)
    ]
    values = [
        (
            band.observation.dm,
            abs(band.observation.bandwidth_mhz) / band.nchan,
            band.timing.period_s[0],
        )
        for band in (first, second)
    ]
    return kinds[0] == kinds[1] and bool(np.allclose(values[0], values[1], rtol=1e-5, atol=0))


def combine_subbands(scans: Sequence[Scan]) -> list[Scan]:
    """Merge each set of simultaneous subbands into one scan, and keep the order of the scans."""
    groups: list[list[Scan]] = []
    for scan in scans:
        partners = [
            group
            for group in groups
            if any(_are_simultaneous_subbands(scan, other) for other in group)
        ]
        if not partners:
            groups.append([scan])
            continue
        # A scan that overlaps several groups in time makes one group of them.
        first, *absorbed = partners
        first.append(scan)
        for group in absorbed:
            first.extend(group)
        groups = [group for group in groups if not any(group is other for other in absorbed)]
    return [bands[0] if len(bands) == 1 else _merge_bands(bands) for bands in groups]


def _are_simultaneous_subbands(first: Scan, second: Scan) -> bool:
    """Tell whether two scans are subbands whose times overlap."""
    if not (are_subbands(first, second) and first.timing.has_epochs and second.timing.has_epochs):
        return False
    first_s = first.timing.compute_seconds_since(first.timing.day)
    second_s = second.timing.compute_seconds_since(first.timing.day)
    later_start_s = max(first_s.min(), second_s.min())
    earlier_end_s = min(first_s.max(), second_s.max())
    half_period_s = first.timing.period_s[0] / 2
    return bool(later_start_s < earlier_end_s + half_period_s)


@dataclass(frozen=True)
class _PlacedBand:
    """A subband, and how its rows and bins line up with those of the merged scan."""

    band: Scan
    rows: Ints  # for each row of the merged scan, the subband's row; -1 if it has none
    late: float  # turns by which its bin 0 follows the merged scan's, once dedispersed
    roll: int  # bins by which its stored profiles must be turned


def _read_bands(placements: Sequence[_PlacedBand], subints: Ints, npol: int) -> Floats:
    """Read subintegrations of the merged scan, with zeros where a subband lacks the row."""
    parts = [
        np.zeros((subints.size, npol, placed.band.nchan, placed.band.nbin), np.float32)
        for placed in placements
    ]
    for part, placed in zip(parts, placements, strict=True):
        rows = placed.rows[subints]
        present = rows >= 0
        if present.any():
            part[present] = np.roll(placed.band.read(rows[present], npol), placed.roll, axis=-1)
    return np.concatenate(parts, axis=2)


def _merge_bands(bands: Sequence[Scan]) -> Scan:
    """Make one scan with the channels of all these subbands, and the rows of the longest."""
    longest = max(bands, key=lambda band: band.nsub)
    sign = np.sign(longest.observation.bandwidth_mhz)
    bands = sorted(bands, key=lambda band: sign * band.observation.centre_mhz)
    centre_mhz = float(np.concatenate([band.frequencies_mhz[0] for band in bands]).mean())
    timing = _choose_merged_timing(bands, longest, centre_mhz)
    placements = [_place_band(band, timing, centre_mhz) for band in bands]
    other_paths = [path for band in bands if band is not longest for path in band.paths]
    angles_mhz: tuple[float, ...] = ()
    if any(band.observation.derotated for band in bands):
        angles_mhz = tuple(np.concatenate([band.derotated_mhz for band in bands]).tolist())
    merged = replace(
        longest,
        name=f"{bands[0].name}+{len(bands) - 1}",
        paths=(*longest.paths, *other_paths),
        observation=replace(
            longest.observation,
            centre_mhz=centre_mhz,
            bandwidth_mhz=sign * sum(abs(band.observation.bandwidth_mhz) for band in bands),
        ),
        timing=timing,
        frequencies_mhz=np.hstack(
            [placed.band.frequencies_mhz[placed.rows] for placed in placements]
        ),
        weights=np.hstack(
            [
                placed.band.weights[placed.rows] * (placed.rows >= 0)[:, None]
                for placed in placements
            ]
        ),
        read=partial(_read_bands, placements),
        notices=(
            *dict.fromkeys(notice for band in bands for notice in band.notices),
            *_warn_of_lost_rows(placements),
            *_warn_of_dm_changes(bands),
        ),
        past=ProcessingHistory(
            folded_channel_mhz=min(band.past.folded_channel_mhz for band in bands),
            turned_by=max(band.past.turned_by for band in bands),
            mixed=any(band.past.mixed for band in bands),
            angles_mhz=angles_mhz,
        ),
    )
    cuts = [compute_cuts_turns(placed.band, 0) + placed.late for placed in placements]
    return replace_cuts(merged, np.concatenate(cuts))


def _compute_band_delay_s(band: Scan, centre_mhz: float) -> float:
    """Compute the dispersion delay of the subband's centre frequency behind `centre_mhz`."""
    band_mhz = np.array([band.observation.centre_mhz])
    return float(compute_dispersion_delay_s(band.observation.dm, band_mhz, centre_mhz)[0])


def _choose_merged_timing(bands: Sequence[Scan], longest: Scan, centre_mhz: float) -> Timing:
    """Choose the merged scan's times: the longest band's rows, at the frequency `centre_mhz`.

    Bands that were folded with one predictor share their epochs, and keep them. With a predictor
    each, their epochs follow the dispersion delays. So must those of the merged scan, for the
    pulse to keep its phase.
    """
    timing = longest.timing
    starts = [band.timing.compute_seconds_since(timing.day)[:1] for band in bands]
    turns = np.array([_find_nearest_rows(timing, start)[1][0] for start in starts])
    if np.abs(turns - np.rint(turns)).max() < _SAME_PHASE_TURNS:
        return timing
    return replace(timing, epoch_s=timing.epoch_s - _compute_band_delay_s(longest, centre_mhz))


def _find_nearest_rows(timing: Timing, times_s: Floats) -> tuple[Ints, Floats]:
    """Find the row whose epoch is nearest to each time, and the turns from that epoch to it."""
    order = np.argsort(timing.epoch_s, kind="stable")
    epochs_s = timing.epoch_s[order]
    rows = order[np.searchsorted((epochs_s[1:] + epochs_s[:-1]) / 2, times_s)]
    return rows, (times_s - timing.epoch_s[rows]) / timing.period_s[rows]


def _place_band(band: Scan, timing: Timing, centre_mhz: float) -> _PlacedBand:
    """Line a subband's rows and bins up with a merged scan of this timing and centre frequency."""
    delay_s = _compute_band_delay_s(band, centre_mhz)
    times_s = band.timing.compute_seconds_since(timing.day) - delay_s
    _, turns_late = _find_nearest_rows(timing, times_s)
    # The mean on a circle, since half a turn late and half a turn early are the same.
    late = float(np.angle(np.exp(2j * np.pi * turns_late).sum()) / (2 * np.pi))
    nearest, turns_apart = _find_nearest_rows(timing, times_s - late * band.timing.period_s)
    in_phase = np.abs(turns_apart) < _SAME_PHASE_TURNS
    usable = in_phase & ~rotations.mark_incomplete_rows(band.timing, band.nbin)
    rows = np.full(timing.epoch_s.size, -1)
    rows[nearest[usable]] = np.flatnonzero(usable)
    # Channels that are still dispersed keep their delay, now behind the merged scan's centre.
    delay_turns = 0 if band.dispersion.phases_aligned else delay_s / band.timing.period_s[0]
    return _PlacedBand(band, rows, late, roll=round((late + delay_turns) * band.nbin))


def _warn_of_dm_changes(bands: Sequence[Scan]) -> list[Notice]:
    """Warn of each subband in which a change of DM may have mixed neighbouring pulses.

    The later checks of the merged scan cannot try each subband's own history.
    """
    return [
        Notice(
            "may_be_mixed",
            f"The subband {band.name} went through a change of DM, which may have moved part of "
            "each pulse into another rotation. If it did, the nulling fraction is too low.",
        )
        for band in bands
        if any(
            compute_disputed_share(band, other, summed=False).mean() > HARMFUL_SHARE
            for other in list_alternative_dm_histories(band)
        )
    ]


def _warn_of_lost_rows(placements: Sequence[_PlacedBand]) -> list[Notice]:
    """Warn of each subband with many rows that line up with none of the merged scan."""
    notices = []
    for placed in placements:
        band = placed.band
        n_used = np.sum(placed.rows >= 0)
        if n_used < 0.9 * band.nsub - 2:
            notices.append(
                Notice(
                    "subbands_misaligned",
                    f"Only {n_used} of the {band.nsub} rotations of {band.name} line up in time "
                    "with those of the longest subband of the same observation. Its other "
                    "rotations were left out.",
                )
            )
    return notices
