"""Average a scan's pulses in groups, and keep its channels and polarisations.

A channel's row begins at its cut (see `dedisperse`), so a rotation may lie in two rows. The cell
with the middle of the pulse gives its `main` bins, and a neighbouring cell the others.
"""

from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.progress import track
from psrnull.formats.archive import POLARISATIONS
from psrnull.pulses import rotations
from psrnull.pulses.dedisperse import can_recut, cuts_turns, delays_turns, stored_delays
from psrnull.pulses.stack import Scan

_SAME_DELAY_BINS = 0.1  # rows whose delays differ by less are added as they are


class Cells(NamedTuple):
    """What each (row, channel) cell of a scan adds to the averages."""

    group: Ints  # of the pulse whose middle it holds
    weight: Floats  # of that pulse in this channel; 0 if it is in no group
    joined: Bools  # whether the neighbouring cell gives the other bins, or this one all
    step: Ints  # (channel,): the rows from a cell to that neighbour
    main: Ints  # (channel, 2): the first stored bin, and the number of bins around the circle


class Averages(NamedTuple):
    profiles: Floats  # (group, pol, channel, bin), dedispersed
    weights: Floats  # (group, channel): the sum of the pulses' weights


def assign_cells(scan: Scan, groups: Ints, first: int, emission: Bools) -> Cells:
    """`groups` number each row's pulse from 0, or are -1. Its rotation starts `first` bins into
    the row, and has its middle half a turn later unless the `emission` lies to one side."""
    nbin, weights = scan.nbin, np.abs(scan.weights, dtype=np.float32)
    whole = ~rotations.incomplete(scan.timing, nbin)
    weights[~whole] = 0
    starts = np.full(scan.nchan, first)
    if can_recut(scan):
        starts = np.rint(cuts_turns(scan, 0) * nbin).astype(np.int64)
    # A row first holds the end of a rotation, from this bin on, and then the start of the next.
    ahead, seam = np.divmod(starts - first, nbin)
    shining = np.flatnonzero(np.roll(emission, -first))
    early = seam > shining[shining.size // 2]
    ahead, step = ahead + early, np.where(early, 1, -1) * (seam > 0)
    main = np.column_stack([np.where(early, 0, seam), np.where(early, seam, nbin - seam)])
    main[:, 0] = (main[:, 0] + first + stored_delays(scan, 0)) % nbin

    group = np.empty(weights.shape, np.int32)
    for turns in np.unique(ahead).tolist():
        rows = _rows_ahead(scan, whole, turns)
        group[:, ahead == turns] = np.where(rows >= 0, groups[rows], -1)[:, None]
    joined = np.zeros(weights.shape, bool)
    weight = weights * (group >= 0)
    # Without its neighbour, a cell stands for the whole turn if it holds all the emission.
    suffices = (seam <= shining[0]) | (seam > shining[-1])
    for side in (-1, 1):
        channels = step == side
        adjacent = _rows_ahead(scan, whole, side) == np.arange(scan.nsub) + side
        adjacent[0] &= side > 0  # where -1 means that there is none
        other = np.roll(weights[:, channels], -side, axis=0) * adjacent[:, None]
        joined[:, channels] = other > 0
        own = weight[:, channels]
        weight[:, channels] = np.where(other > 0, np.minimum(own, other), own * suffices[channels])
    return Cells(np.maximum(group, 0), weight, joined, step, main)


def _rows_ahead(scan: Scan, whole: Bools, turns: int) -> Ints:
    """For each row, the `whole` one that is so many rotations later; -1 if there is none."""
    numbers = rotations.numbers(scan.timing)
    row_of = dict(zip(numbers[whole].tolist(), np.flatnonzero(whole).tolist(), strict=True))
    return np.array([row_of.get(number, -1) for number in (numbers + turns).tolist()])


def average(scan: Scan, cells: Cells) -> Averages:
    """The weighted mean of each group, from one pass over the rows that it needs."""
    from psrnull.pulses.kernels import add_to_groups  # loads numba

    npol, count = POLARISATIONS[scan.polarisation], int(cells.group.max()) + 1
    sums = np.zeros((count, npol, scan.nchan, scan.nbin))
    weights = np.zeros((count, 2, scan.nchan))  # of the main bins, and of the others
    delays = _delays(scan, np.zeros(1, int))
    blocks = scan.blocks(np.flatnonzero(scan.weights.any(axis=1)), npol)
    for rows in track(blocks, f"Averaging {scan.path.name}", len(blocks)):
        profiles = scan.read(rows, npol)
        with np.errstate(all="ignore"):
            sound = np.isfinite(np.tensordot(profiles, np.ones(scan.nbin, np.float32), 1).sum(1))
            # Summing channels gives each row its own frequencies.
            lags = _delays(scan, rows) - delays
            if np.abs(lags).max() * scan.nbin > _SAME_DELAY_BINS:
                profiles = _turned(profiles, lags[:, None])
        add_to_groups(profiles, rows, sound, *cells, sums, weights)
    in_main = (np.arange(scan.nbin) - cells.main[:, :1]) % scan.nbin < cells.main[:, 1:]
    means = np.empty(sums.shape, np.float32)
    for group, (of_main, of_others) in enumerate(weights):
        totals = np.where(in_main, of_main[:, None], of_others[:, None])
        weights[group] *= (live := totals.all(axis=1))
        scale = live[:, None] / np.where(totals > 0, totals, 1)
        for pol in range(npol):
            means[group, pol] = _turned(sums[group, pol] * scale, delays[0])
    return Averages(means, weights[:, 0])


def _delays(scan: Scan, rows: Ints) -> Floats:
    """(row, channel): the turns by which the stored profiles lag the dedispersed ones."""
    if scan.dispersion.phases_aligned:
        return np.zeros((1, scan.nchan))
    return np.array([delays_turns(scan, row) for row in rows.tolist()])


def _turned(profiles: Floats, turns: Floats) -> Floats:
    """Earlier around the circle, by a Fourier shift as in PSRCHIVE."""
    if not turns.any():
        return profiles
    nbin, spectra = profiles.shape[-1], np.fft.rfft(profiles.astype(float))
    harmonics = np.arange(spectra.shape[-1])
    harmonics[harmonics * 2 == nbin] = 0
    spectra *= np.exp(2j * np.pi * turns[..., None] * harmonics)
    return np.fft.irfft(spectra, nbin).astype(profiles.dtype)
