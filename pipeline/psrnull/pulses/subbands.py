"""Combine subbands that were recorded at the same time into one scan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.formats.archive import Archive, Past, Timing, dispersion_delay_s
from psrnull.notices import Notice
from psrnull.pulses import rotations
from psrnull.pulses.dedisperse import (
    HARMFUL_SHARE,
    cuts_turns,
    other_accounts,
    shares_apart,
    with_cuts,
)
from psrnull.pulses.stack import Scan

_SAME_PHASE_TURNS = 0.01  # for rounded epochs; a subband's row that is further out is not used
# Subbands' centres are further apart than this share of their mean width. It is under 1 because
# neighbours may share a few channels at their edges.
_APART = 0.75


def are_subbands(first: Archive, second: Archive) -> bool:
    """Whether the two cover different frequencies, and were otherwise folded alike."""
    a, b = first.observation, second.observation
    reach_mhz = (abs(a.bandwidth_mhz) + abs(b.bandwidth_mhz)) / 2
    overlap = abs(a.centre_mhz - b.centre_mhz) <= _APART * reach_mhz
    if overlap or min(a.centre_mhz, b.centre_mhz) <= 0:
        return False
    kinds = [
        (x.nbin, x.polarisation, x.dispersion.phases_aligned, x.observation.telescope)
        for x in (first, second)
    ]
    values = [
        (x.observation.dm, abs(x.observation.bandwidth_mhz) / x.nchan, x.timing.period_s[0])
        for x in (first, second)
    ]
    return kinds[0] == kinds[1] and bool(np.allclose(values[0], values[1], rtol=1e-5, atol=0))


def combine_subbands(scans: Sequence[Scan]) -> list[Scan]:
    """The scans in their order, with each set of simultaneous subbands as one."""
    sets: list[list[Scan]] = []
    for scan in scans:
        partners = [s for s in sets if any(_are_simultaneous(scan, other) for other in s)]
        if not partners:
            sets.append([scan])
            continue
        partners[0] += [scan, *(band for other in partners[1:] for band in other)]
        sets = [s for s in sets if not any(s is other for other in partners[1:])]
    return [bands[0] if len(bands) == 1 else _combined(bands) for bands in sets]


def _are_simultaneous(first: Scan, second: Scan) -> bool:
    if not (are_subbands(first, second) and first.timing.has_epochs and second.timing.has_epochs):
        return False
    a, b = (scan.timing.seconds_since(first.timing.day) for scan in (first, second))
    half_s = first.timing.period_s[0] / 2
    return bool(max(a.min(), b.min()) < min(a.max(), b.max()) + half_s)


@dataclass(frozen=True)
class _Placed:
    """A subband in the frame of the whole."""

    band: Scan
    rows: Ints  # for each row of the whole, its own; -1 if it has none
    late: float  # turns by which its bin 0 follows the whole's, once dedispersed
    roll: int  # bins by which its stored profiles must be turned


def _read_bands(placed: Sequence[_Placed], subints: Ints, npol: int) -> Floats:
    parts = [np.zeros((subints.size, npol, p.band.nchan, p.band.nbin), np.float32) for p in placed]
    for part, p in zip(parts, placed, strict=True):
        if (there := p.rows[subints] >= 0).any():
            part[there] = np.roll(p.band.read(p.rows[subints][there], npol), p.roll, axis=-1)
    return np.concatenate(parts, axis=2)


def _combined(bands: Sequence[Scan]) -> Scan:
    longest = max(bands, key=lambda band: band.nsub)
    sign = np.sign(longest.observation.bandwidth_mhz)
    bands = sorted(bands, key=lambda band: sign * band.observation.centre_mhz)
    centre_mhz = float(np.concatenate([band.frequencies_mhz[0] for band in bands]).mean())
    timing = _frame(bands, longest, centre_mhz)
    placed = [_placed(band, timing, centre_mhz) for band in bands]
    paths = (*longest.paths, *(path for b in bands if b is not longest for path in b.paths))
    whole = replace(
        longest,
        name=f"{bands[0].name}+{len(bands) - 1}",
        paths=paths,
        observation=replace(
            longest.observation,
            centre_mhz=centre_mhz,
            bandwidth_mhz=sign * sum(abs(band.observation.bandwidth_mhz) for band in bands),
        ),
        timing=timing,
        frequencies_mhz=np.hstack([p.band.frequencies_mhz[p.rows] for p in placed]),
        weights=np.hstack([p.band.weights[p.rows] * (p.rows >= 0)[:, None] for p in placed]),
        read=partial(_read_bands, placed),
        notices=(
            *dict.fromkeys(w for band in bands for w in band.notices),
            *_lost(placed),
            *_about_new_dms(bands),
        ),
        past=Past(
            folded_channel_mhz=min(band.past.folded_channel_mhz for band in bands),
            turned_by=max(band.past.turned_by for band in bands),
            mixed=any(band.past.mixed for band in bands),
            angles_mhz=tuple(np.concatenate([band.angles_mhz for band in bands]).tolist())
            if any(band.observation.derotated for band in bands)
            else (),
        ),
    )
    return with_cuts(whole, np.concatenate([cuts_turns(p.band, 0) + p.late for p in placed]))


def _delay_s(band: Scan, centre_mhz: float) -> float:
    own_mhz = np.array([band.observation.centre_mhz])
    return float(dispersion_delay_s(band.observation.dm, own_mhz, centre_mhz)[0])


def _frame(bands: Sequence[Scan], longest: Scan, centre_mhz: float) -> Timing:
    """The longest band's rows, at the whole's centre frequency.

    Bands that were folded with one predictor share their epochs, and keep them. With a predictor
    each, their epochs follow the delays, and so must the whole's for the pulse to keep its phase.
    """
    timing = longest.timing
    starts = [band.timing.seconds_since(timing.day)[:1] for band in bands]
    turns = np.array([_nearest(timing, start)[1][0] for start in starts])
    if np.abs(turns - np.rint(turns)).max() < _SAME_PHASE_TURNS:
        return timing
    return replace(timing, epoch_s=timing.epoch_s - _delay_s(longest, centre_mhz))


def _nearest(timing: Timing, times_s: Floats) -> tuple[Ints, Floats]:
    """The row whose epoch is nearest to each time, and the turns by which the time follows it."""
    order = np.argsort(timing.epoch_s, kind="stable")
    epochs_s = timing.epoch_s[order]
    rows = order[np.searchsorted((epochs_s[1:] + epochs_s[:-1]) / 2, times_s)]
    return rows, (times_s - timing.epoch_s[rows]) / timing.period_s[rows]


def _placed(band: Scan, timing: Timing, centre_mhz: float) -> _Placed:
    delay_s = _delay_s(band, centre_mhz)
    times_s = band.timing.seconds_since(timing.day) - delay_s
    # The mean on a circle, since half a turn late and half a turn early are the same.
    late = float(np.angle(np.exp(2j * np.pi * _nearest(timing, times_s)[1]).sum()) / (2 * np.pi))
    nearest, apart = _nearest(timing, times_s - late * band.timing.period_s)
    usable = (np.abs(apart) < _SAME_PHASE_TURNS) & ~rotations.incomplete(band.timing, band.nbin)
    rows = np.full(timing.epoch_s.size, -1)
    rows[nearest[usable]] = np.flatnonzero(usable)
    # Channels that are still dispersed keep their delay, now behind the whole's centre.
    kept = 0 if band.dispersion.phases_aligned else delay_s / band.timing.period_s[0]
    return _Placed(band, rows, late, round((late + kept) * band.nbin))


def _about_new_dms(bands: Sequence[Scan]) -> list[Notice]:
    """The checks of the whole cannot try each subband's own history."""
    return [
        Notice(
            "may_be_mixed",
            f"The subband {band.name} went through a change of DM, which may have moved part of "
            "each pulse into another rotation. If so, NF is too low.",
        )
        for band in bands
        if any(shares_apart(band, x, False).mean() > HARMFUL_SHARE for x in other_accounts(band))
    ]


def _lost(placed: Sequence[_Placed]) -> list[Notice]:
    return [
        Notice(
            "subbands_misaligned",
            f"Only {used} of the {p.band.nsub} rotations of {p.band.name} line up with those of "
            "the longest simultaneous subband; the others were left out.",
        )
        for p in placed
        if (used := np.sum(p.rows >= 0)) < 0.9 * p.band.nsub - 2
    ]
