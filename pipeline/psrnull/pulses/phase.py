"""Masks and sums over bins that lie on a circle."""

import numpy as np

from psrnull._common.arrays import Bools, Floats, stretches
from psrnull.pulses.boxcars import Boxcars

# With twice as many bins or more, a profile is averaged down to about so many for the search. More
# would suit the narrowest pulses, and take longer.
_SEARCH_BINS = 512


def arcs(mask: Bools) -> list[tuple[int, int]]:
    """The start and end of each stretch of true bins. One that wraps ends beyond the last bin."""
    found = stretches(mask)
    if len(found) > 1 and mask[0] and mask[-1]:
        return [*found[1:-1], (found[-1][0], found[0][1] + mask.size)]
    return found


def arc_mask(start: int, stop: int, nbin: int) -> Bools:
    return (np.arange(nbin) - start) % nbin < stop - start


def covering_arc(mask: Bools, avoiding: int | None = None) -> tuple[int, int]:
    """The shortest arc that holds every true bin, placed so that its middle is in the turn.

    It does not pass through the bin that it is `avoiding`, unless that is true.
    """
    gaps = arcs(~mask)
    if avoiding is not None:
        gaps = [gap for gap in gaps if (avoiding - gap[0]) % mask.size < gap[1] - gap[0]] or gaps
    gap_start, gap_stop = max(gaps, key=lambda gap: gap[1] - gap[0], default=(0, 0))
    start, stop = gap_stop, gap_start + mask.size
    turns = (start + stop) // (2 * mask.size)
    return start - turns * mask.size, stop - turns * mask.size


def widest_arc(mask: Bools) -> int:
    return max((stop - start for start, stop in arcs(mask)), default=0)


def widened(mask: Bools, bins: int) -> Bools:
    grown = mask.copy()
    for start, stop in arcs(mask):
        grown |= arc_mask(start - bins, stop + bins, mask.size)
    return grown


def resampled(mask: Bools, nbin: int) -> Bools:
    """The mask on another number of bins."""
    return mask[((np.arange(nbin) + 0.5) * mask.size / nbin).astype(int)]


def search_bins(nbin: int) -> int:
    """The resolution at which profiles are searched and shown."""
    return nbin // max(nbin // _SEARCH_BINS, 1)


def rebinned(data: Floats, nbin: int) -> Floats:
    """Average the last axis down to `nbin` bins."""
    if data.shape[-1] == nbin:
        return data
    if data.shape[-1] == 2 * nbin:  # the usual case, for which `reduceat` is ten times slower
        return (data[..., ::2] + data[..., 1::2]) / 2
    edges = np.rint(np.linspace(0, data.shape[-1], nbin + 1)).astype(int)
    return np.add.reduceat(data, edges[:-1], axis=-1) / np.diff(edges).astype(data.dtype)


def smoothed(profile: Floats, width: int) -> Floats:
    """A running mean, around the circle."""
    return Boxcars(profile)(np.arange(profile.size) - width // 2, width) / width
