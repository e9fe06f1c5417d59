"""Line up the channels of an archive whose header was changed without them, or the reverse."""

from dataclasses import replace
from functools import partial

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.formats.archive import Read
from psrnull.pulses.alignment import CLEAR_SIGMAS, harmonics, lead_sigmas
from psrnull.pulses.dedisperse import delays_at, stored_delays
from psrnull.pulses.stack import Scan

_MAX_ROWS = 2000


def as_aligned(scan: Scan) -> Scan:
    """The scan, with its channels turned if the pulse shows one of the lags that HISTORY allows."""
    rows = np.flatnonzero(scan.weights.any(axis=1))
    if not (scan.past.possible_lags and scan.nchan > 1 and rows.size):
        return scan
    lags = [(dm, aligned) for dm, aligned in scan.past.possible_lags if _bins(scan, dm).any()]
    if not lags:
        return scan
    trials = np.array([_bins(scan, dm) for dm in (0, *(dm for dm, _ in lags))])
    turns = (trials + stored_delays(scan, 0)) / scan.nbin
    blocks = scan.blocks(rows[:: rows.size // _MAX_ROWS + 1])
    parts = [harmonics(scan.total_intensity(block), scan.weights[block], turns) for block in blocks]
    sums = np.concatenate(parts, axis=1)
    best = int(np.argmax(np.linalg.norm(sums.sum(axis=1), axis=1)))
    if best == 0 or lead_sigmas(sums[best], sums[0]) < CLEAR_SIGMAS:
        return scan
    lag_dm, aligned_dm = lags[best - 1]
    bins = (np.arange(scan.nbin) + trials[best][:, None]) % scan.nbin
    read = partial(_reordered, scan.read, bins)
    warning = (
        f"The channels of {scan.name} are not where its header puts them, but out by a DM of "
        f"{lag_dm:g}: `psredit` and `pam -d` can change one without the other. They were lined up."
    )
    past = replace(scan.past, aligned_dm=aligned_dm, possible_dms=(), possible_lags=())
    return replace(scan, read=read, past=past, warnings=(*scan.warnings, warning))


def _reordered(read: Read, bins: Ints, subints: Ints, npol: int) -> Floats:
    return np.take_along_axis(read(subints, npol), bins[None, None], axis=-1)


def _bins(scan: Scan, dm: float) -> Ints:
    return np.rint(delays_at(scan, dm, 0, scan.frequencies_mhz[0]) * scan.nbin).astype(np.int64)
