"""Dedisperse and fold a run of consecutive rotations."""

from dataclasses import dataclass

import numpy as np

from psrnull.arrays import Bools, Floats, Ints
from psrnull.folding import kernels
from psrnull.folding.scans import Scan
from psrnull.folding.spectra import Reader, Row, rows_between
from psrnull.folding.subbands import Subbands


@dataclass(frozen=True)
class Rotations:
    weights: Floats  # (rotation, subband)
    profiles: Floats  # (rotation, subband, bin)


def bin_edges(scan: Scan, starts_s: Floats, nbin: int) -> Ints:
    """The first sample of every bin between the first start and the last, and one more.

    A sample belongs to the bin that holds its middle, as in DSPSR.
    """
    starts = (starts_s - scan.start_s) / scan.sample_s
    edges = starts[:-1, None] + np.diff(starts)[:, None] * (np.arange(nbin) / nbin)
    return np.ceil(np.append(edges, starts[-1]) - 0.5).astype(np.int64)


def fold_rotations(
    scan: Scan, starts_s: Floats, nbin: int, delays: Ints, subbands: Subbands
) -> Rotations:
    """Fold between consecutive starts, taking each channel `delays` samples later."""
    edges = bin_edges(scan, starts_s, nbin)
    borders = edges[::nbin]
    rows = rows_between(scan, edges[0] + delays.min(), edges[-1] + delays.max())
    weights, gaps = _channel_weights(rows, borders, delays)
    weights *= subbands.used
    totals, blanks = _accumulate(scan, rows, edges, delays, subbands.of_channel, weights)
    weights[_touching(borders, delays, gaps + blanks)] = 0

    summed = subbands.add(weights.T).T
    counts = np.diff(edges).reshape(-1, 1, nbin)
    profiles = totals.reshape(subbands.count, -1, nbin).transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        profiles /= counts
        profiles /= summed[:, :, None]
        # Archives hold single precision, in which differences must stay finite too.
        usable = (profiles.max(axis=2) < 1e37) & (profiles.min(axis=2) > -1e37)
    profiles[~usable] = 0
    return Rotations(np.where(usable, summed / subbands.width, 0), profiles)


def _channel_weights(
    rows: list[Row], borders: Ints, delays: Ints
) -> tuple[Floats, list[tuple[int, int]]]:
    """The (rotation, channel) weights, and the stretches of samples that have no usable row.

    A channel keeps one weight for a whole rotation, the lowest of its rows: a change part of
    the way through would leave a step in its subband, which could pass for a pulse.
    """
    weights = np.full((len(borders) - 1, len(delays)), np.inf, np.float32)
    gaps, reached = [], borders[0] + delays.min()
    for row in rows:
        given = row.file.calibration(row.index).weights
        if not given.any():
            continue
        gaps.append((reached, row.start))
        reached = row.stop
        near = _near(borders, delays, row.start, row.stop)
        starts, stops = borders[:-1][near, None], borders[1:][near, None]
        overlap = (starts < row.stop - delays) & (stops > row.start - delays)
        np.minimum(weights[near], given, out=weights[near], where=overlap)
    gaps.append((reached, borders[-1] + delays.max()))
    weights[np.isinf(weights)] = 0
    return weights, [(start, stop) for start, stop in gaps if start < stop]


def _near(borders: Ints, delays: Ints, start: int, stop: int) -> slice:
    """The rotations that take a sample between `start` and `stop` in some part of the band."""
    first = np.searchsorted(borders[1:], start - delays.max(), side="right")
    return slice(first, np.searchsorted(borders[:-1], stop - delays.min()))


def _touching(borders: Ints, delays: Ints, stretches: list[tuple[int, int]]) -> Bools:
    touching = np.zeros(len(borders) - 1, bool)
    for start, stop in stretches:
        touching[_near(borders, delays, start, stop)] = True
    return touching


def _accumulate(
    scan: Scan, rows: list[Row], edges: Ints, delays: Ints, of_channel: Ints, weights: Floats
) -> tuple[Floats, list[tuple[int, int]]]:
    """The weighted (subband, bin) sums of the samples, and the stretches that were blank."""
    layout = scan.search_files[0].layout
    reader = Reader(layout)
    delays, subbands = np.tile(delays, layout.summed), np.tile(of_channel, layout.summed)
    weights = np.ascontiguousarray(np.tile(weights, layout.summed).T)
    totals = np.zeros((subbands.max() + 1, len(edges) - 1))
    cursors = np.zeros(len(delays), np.int64)
    sums = np.zeros(kernels.SUMS_SHAPE, reader.sum_type)
    blanks = []
    for row in rows:
        calibration = row.file.calibration(row.index)
        scale = calibration.scale.ravel()
        offset = calibration.offset.ravel() - reader.bias * scale
        for start, values, blank in reader.blocks(row):
            kernels.accumulate(
                values,
                start - delays,
                scale,
                offset,
                subbands,
                weights,
                edges,
                cursors,
                sums,
                totals,
            )
            runs = np.split(blank, np.flatnonzero(np.diff(blank) > 1) + 1) if len(blank) else []
            blanks += [(run[0], run[-1] + 1) for run in runs]
    return totals, blanks
