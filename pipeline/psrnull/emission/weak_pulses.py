"""Single narrow pulses in the rotations that a fit calls nulls.

Rows are (pulse, bin), without baselines and in units of one bin's noise. Whatever is done in the
on-pulse window is done in stretches of quiet phases of the same size, which measure chance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, ndtri

from psrnull._common.arrays import Bools, Floats, Ints, robust_sigma
from psrnull.emission.in_nulls import Weights

_FEWEST_BINS = 4
_NARROW = 4  # such a pulse fills at most one part in this many of the window
_BY_NOISE = 0.1  # pulses that Gaussian noise may give in all the nulls together
_ROWS_AT_ONCE = 512
_RELEVANT = 1e-3  # a probability of being a null, below which a row adds nothing


@dataclass(frozen=True)
class Found:
    """Counts are weighted by the probability of a null."""

    least_snr: float
    widest: int  # bins
    count: float
    by_chance: float  # expected from noise and interference
    from_bursts: float  # expected from ordinary bursts that were taken for nulls
    p_value: float
    # Of those that are more probably in a null than an ordinary burst:
    rows: Ints
    first_bins: Ints
    widths: Ints
    snr: Floats


class _Search:
    """Boxcars, less whatever a level and a pulse of the usual shape can account for.

    So a faint ordinary burst scores as noise does, and neither the baseline's error nor the
    window's sum, by which the nulls were chosen, sways the score.
    """

    def __init__(self, on: Bools, known: Bools, usual: Floats, sample: Floats) -> None:
        self.bins, quiet = np.flatnonzero(on), np.flatnonzero(~known)
        size = self.bins.size
        self.stretches = quiet[: quiet.size // size * size].reshape(-1, size)
        widths = np.unique(np.rint(np.geomspace(1, size // _NARROW, int(2 * np.log2(size)))))
        boxes = [
            (start, width)
            for width in widths.astype(int).tolist()
            for start in range(0, size - width + 1, max(width // 3, 1))
            if self.bins[start + width - 1] - self.bins[start] < width
        ]
        self.starts, self.widths = np.array(boxes).T
        along = np.arange(size)[:, None] - self.starts
        plain = ((along >= 0) & (along < self.widths)) / np.sqrt(self.widths)
        ordinary = np.linalg.qr(np.column_stack([np.ones(size), usual[on]]))[0]
        filters = plain - ordinary @ (ordinary.T @ plain)
        filters /= np.maximum(np.linalg.norm(filters, axis=0), 0.1)
        # Neighbouring bins need not be independent, so each width's noise is measured.
        scores = sample[:, self.stretches].reshape(-1, size) @ filters
        for width in np.unique(self.widths):
            same = self.widths == width
            values = scores[:, same].ravel()
            noise = robust_sigma(values[:: values.size // 20_000 + 1]) or np.inf
            filters[:, same] /= noise
            plain[:, same] /= noise
        self.plain, self.filters = plain, filters.astype(np.float32)

    def best(self, rows: Floats, picked: Ints, bins: Ints) -> Floats:
        """The highest score in each picked row, for each of the leading axes of `bins`."""
        parts = (rows[part] for part in np.array_split(picked, picked.size // _ROWS_AT_ONCE + 1))
        peaks = [(p[:, bins].reshape(-1, self.bins.size) @ self.filters).max(axis=1) for p in parts]
        return np.concatenate(peaks).reshape(picked.size, *bins.shape[:-1])


def find_weak_pulses(
    rows: Floats, p_null: Floats, on: Bools, known: Bools, struck: Floats
) -> Found | None:
    """None if the window or the quiet phases have too few bins.

    `p_null` is NaN where a pulse is missing, and `known` has all emission.
    `struck` are the rows that were zapped for interference. A spike there is zapped off the pulse
    but would have stayed in on it, so chance must count these too.
    """
    if not _FEWEST_BINS <= on.sum() <= np.sum(~known):
        return None
    usual = np.nan_to_num(1 - p_null).astype(rows.dtype) @ rows
    used = np.flatnonzero(np.isfinite(p_null))
    search = _Search(on, known, usual, rows[used[:: used.size // 300 + 1]])
    p_null = p_null[used]
    nulls, stand_ins = p_null.sum(), len(search.stretches)
    bar = float(-ndtri(_BY_NOISE / nulls / search.widths.size))
    hit = search.best(rows, used, search.bins) > bar

    relevant = p_null > _RELEVANT
    off_pulse = p_null[relevant] @ np.sum(
        search.best(rows, used[relevant], search.stretches) > bar, 1
    )
    # With spikes at two phases or more, a row would have been zapped wherever the first one lay.
    spikes = np.sum(search.best(struck, np.arange(len(struck)), search.stretches) > bar, 1)
    off_pulse += p_null.mean() * np.sum(spikes == 1)
    in_bursts = Weights.of(p_null, (rows @ on.astype(rows.dtype))[used]).faint_burst @ hit
    count, by_chance = float(p_null @ hit), float(off_pulse / stand_ins)
    from_bursts = float(in_bursts * p_null @ (1 - p_null))
    # Of all the spikes, the window's share is binomial. The bursts make that share larger.
    off_pulse += stand_ins * from_bursts
    p_value = float(betainc(count, off_pulse + 1, 1 / (stand_ins + 1))) if count > 0 else 1.0

    in_nulls = max(count - from_bursts, _BY_NOISE) / nulls
    listed = used[hit & (p_null * in_nulls > (1 - p_null) * in_bursts) & (p_null > 0.5)]
    windows = rows[listed][:, search.bins]
    box = (windows @ search.filters).argmax(axis=1)
    snr = np.einsum("pb,bp->p", windows, search.plain[:, box])
    first_bins, widths = search.bins[search.starts[box]], search.widths[box]
    counts = count, by_chance, from_bursts, p_value
    return Found(bar, int(search.widths.max()), *counts, listed, first_bins, widths, snr)
