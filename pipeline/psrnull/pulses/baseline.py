"""Polynomial baselines, as linear functions of a pulse's bins, and the room that they need."""

from enum import Enum
from functools import lru_cache

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.pulses.phase import widened

DEFAULT_ORDER = 6  # the paper's; a higher one follows more of the baseline, and adds more noise

_BINS_PER_TERM = 2  # at least; with one, the baseline would pass through the noise of every bin


class Room(Enum):
    """Is too much of the turn masked? The share that may be, by what is asked of the rest."""

    FOR_RIPPLE = 0.45  # to fit waves that run on under the mask
    FOR_SEARCH = 0.7  # to tell further emission from the baseline
    FOR_OUTLIERS = 0.75  # to keep clear of the pulse's wings when whole pulses are judged
    FOR_MARGIN = 0.8  # to mask more than is needed, as a precaution
    FOR_OFF_PULSE = 0.9  # to place an off-pulse window, which counts as masked
    FOR_BASELINE = 0.92  # to fit any baseline at all

    def is_left_by(self, masked: Bools) -> bool:
        return bool(masked.mean() <= self.value)


def with_margin(emission: Bools, bins: int, room: Room) -> Bools:
    """The mask widened on both sides, if that leaves the `room`."""
    wider = widened(emission, bins)
    return wider if room.is_left_by(wider) else emission


def terms(length: int, order: int, steps: tuple[int, ...] = ()) -> Floats:
    """(bin, term): Legendre polynomials, and a jump at each of the bins in `steps`."""
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), order)
    return np.column_stack([polynomials, *(np.arange(length) >= step for step in steps)])


def highest_order(fitted: Bools) -> int:
    """The highest order that these bins can support; -1 if there are too few for any."""
    return int(fitted.sum()) // _BINS_PER_TERM - 1


def flatten(
    data: Floats, fitted: Bools, order: int = DEFAULT_ORDER, steps: tuple[int, ...] = ()
) -> Floats:
    """Subtract from each row the polynomial that fits its `fitted` bins.

    The order is lowered until the baseline is nowhere noisier than a single bin.
    """
    centred = data - (data @ (fitted / fitted.sum()).astype(data.dtype))[:, None]
    if fit := _least_squares(fitted.tobytes(), order, steps):
        solve, design = (matrix.astype(data.dtype) for matrix in fit)
        centred -= (centred @ solve) @ design.T
    return centred


@lru_cache(maxsize=64)  # scans, and the blocks of a long one, mostly share their quiet bins
def _least_squares(bins: bytes, order: int, steps: tuple[int, ...]) -> tuple[Floats, Floats] | None:
    """(bin, term): what gives a row's coefficients, and the terms. None for a level alone."""
    fitted = np.frombuffer(bins, bool)
    for lower in range(min(order, highest_order(fitted)), 0, -1):
        design = terms(fitted.size, lower, steps)
        solve = np.zeros(design.shape)
        solve[fitted] = np.linalg.pinv(design[fitted], rcond=1e-12).T
        if np.einsum("bi,ij,bj->b", design, solve.T @ solve, design).max() <= 1:
            return solve, design
    return None


def window_sums(windows: Bools, fitted: Bools, design: Floats) -> Floats:
    """(window, bin) weights that sum a row over each window, with the baseline taken out.

    The norm of a window's weights is its noise, in units of one bin's white noise.
    """
    weights = windows.astype(float)
    weights[:, fitted] -= (weights @ design) @ np.linalg.pinv(design[fitted], rcond=1e-12)
    return weights


def has_one_baseline(data: Floats, joins: Bools) -> bool:
    """Whether rows end nearer to the next one's start than to their own; offsets spoil that."""
    edge = max(data.shape[1] // 16, 1)
    starts, ends = data[:, :edge].mean(axis=1), data[:-1, -edge:].mean(axis=1)
    to_next, to_own = (np.abs(start - ends)[joins].mean() for start in (starts[1:], starts[:-1]))
    return bool(to_next < to_own)
