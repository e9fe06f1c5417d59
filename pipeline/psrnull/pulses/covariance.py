"""The noise's covariance along the turn, and the baseline that it predicts under a window.

A polynomial takes the same noise from every data set, however flat its baseline is. Here the
quiet bins show how far the baseline wanders, and it is followed no more closely than that.
"""

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints

_MOST_ROWS = 400  # that are enough for a variogram
_MOST_BLOCKS = 80  # into which the quiet bins are averaged
# A shape that all rows share would shift every null alike, so it counts this many times over. Its
# estimate holds 1/N of the noise, and so is counted at most N/10 times.
_STANDING, _ROWS_PER_COUNT = 25, 10


def fit_variogram(rows: Floats, quiet: Bools) -> Floats:
    """Half the mean squared difference of two bins, at each lag from 0.

    It is white noise plus rough and smooth terms of every scale, none with a negative size.
    """
    from scipy.optimize import nnls

    measured, pairs = _variogram(rows[:: len(rows) // _MOST_ROWS + 1], quiet)
    standing = _variogram(rows.mean(axis=0, dtype=float)[None], quiet)[0]
    measured += min(_STANDING, len(rows) / _ROWS_PER_COUNT) * standing
    lag = np.arange(quiet.size)[:, None]
    scales = 2 ** np.arange(0, np.log2(quiet.size) + 3, 0.5)
    terms = np.hstack(
        [lag > 0, -np.expm1(-lag / scales[::2]), -np.expm1(-0.5 * (lag / scales) ** 2)]
    )
    fitted = np.flatnonzero((pairs > 0.5) & (lag[:, 0] > 0) & (measured > 0))
    if not fitted.size:
        return terms[:, 0]
    # Relative errors are fitted, and each octave of lags counts alike.
    weight = np.sqrt(pairs[fitted] / fitted)
    design = terms[fitted] * (weight / measured[fitted])[:, None]
    norms = np.linalg.norm(design, axis=0)
    return terms @ (nnls(design / norms, weight, maxiter=100 * norms.size)[0] / norms)


def _variogram(rows: Floats, quiet: Bools) -> tuple[Floats, Floats]:
    """As measured between quiet bins, with the number of their pairs at each lag."""
    nbin = quiet.size
    rows = (rows - rows[:, quiet].mean(axis=1, keepdims=True, dtype=float)) * quiet
    mask, squares = np.fft.rfft([quiet, np.mean(rows**2, axis=0)], 2 * nbin)
    power = np.mean(np.abs(np.fft.rfft(rows, 2 * nbin)) ** 2, axis=0)
    sums, pairs = np.fft.irfft([(squares * mask.conj()).real - power, np.abs(mask) ** 2])[:, :nbin]
    return sums / np.maximum(pairs, 1), pairs


def predict_baseline(variogram: Floats, quiet: Bools, levels: Floats) -> tuple[Floats, Floats]:
    """The best linear prediction of the baseline from the `quiet` bins (universal kriging).

    `levels` is (bin, term): offsets that may have any size. The prediction for some rows is
    `rows @ means @ spread`, where `means` averages blocks of quiet bins.
    """
    from scipy.linalg import lstsq

    bins = np.flatnonzero(quiet)
    # A block spans no gap in the quiet bins, and no jump in level.
    stretch = np.cumsum(~quiet | np.diff(levels, axis=0, prepend=0).any(axis=1))[bins]
    block = np.unique(stretch + bins // (bins.size // _MOST_BLOCKS + 1), return_inverse=True)[1]
    sizes = np.bincount(block)
    means = np.zeros((quiet.size, sizes.size))
    means[bins, block] = 1 / sizes[block]
    # But for a constant, which the levels absorb, the covariance is minus the variogram.
    to_bins = -_block_means(variogram[: quiet.size] / variogram.max(), bins, sizes)
    offsets = levels.T @ means
    system = np.block([[to_bins @ means, offsets.T], [offsets, np.zeros((len(offsets),) * 2)]])
    solved = lstsq(system, np.vstack([to_bins, levels.T]), 1e-12, lapack_driver="gelsy")[0]
    return means, solved[: len(to_bins)]


def noise_of(variogram: Floats, weights: Floats) -> Floats:
    """The standard deviation of weighted sums, for (sum, bin) weights that each add up to 0."""
    by_lag = _at_signed_lags(variogram[: weights.shape[1]])
    return np.sqrt([-np.correlate(each, each, "full") @ by_lag for each in weights])


def _block_means(variogram: Floats, bins: Ints, sizes: Ints) -> Floats:
    """(block, bin): the mean variogram from a bin to a block. The blocks share out the `bins`."""
    totals = np.append(0, np.cumsum(_at_signed_lags(variogram)))
    firsts = bins[np.cumsum(sizes) - sizes]
    lowest = firsts[:, None] + np.arange(variogram.size)[::-1]
    return (totals[lowest + sizes[:, None]] - totals[lowest]) / sizes[:, None]


def _at_signed_lags(variogram: Floats) -> Floats:
    return np.concatenate([variogram[:0:-1], variogram])
