"""What the off-pulse intensities say about a null: its level, its width and its tails."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, ndtr

from psrnull._common.arrays import Floats, Ints
from psrnull.model.binning import bin_values

_IQR_PER_SIGMA = 1.3489795003921634  # a Gaussian's interquartile range
_CLIP = 4.0  # sigmas; off-pulse values beyond are outliers, which would move the level
_CLIPPED_SIGMA = 0.99946  # of a unit Gaussian cut at _CLIP

# Fewer values than this cannot show which of them are outliers.
_FEW = 20
_FEWEST = 4  # off-pulse values; fewer cannot give a scan its own level, which is then taken as 0
# A scan keeps the common noise level unless its own differs at this significance.
_DIFFERENT = 1e-3

# The noise is a sum of Gaussians that are so many times as wide as its core. Few and fixed, they
# leave only their weights to fit.
_TAIL_WIDTHS = np.array([1.0, 2.0, 5.0, 20.0])
_BIN_WIDTH = 0.02  # sigmas; the weights are fitted on bins, for speed
_TAIL_EVIDENCE = 6.0  # the gain in log likelihood at which tails are believed
_LEAST_IN_TAIL = 0.1  # values that a Gaussian must be expected to give, or it is dropped


@dataclass(frozen=True)
class NoiseShape:
    """Noise as a sum of centred Gaussians, the narrowest of unit width."""

    widths: Floats
    weights: Floats

    def density(self, x: Floats) -> Floats:
        total = np.zeros_like(x)
        for width, weight in zip(self.widths, self.weights, strict=True):
            total += weight / width * np.exp(-0.5 * np.minimum((x / width) ** 2, 400.0))
        return total / np.sqrt(2 * np.pi)

    def cdf(self, x: Floats) -> Floats:
        return ndtr(x[..., None] / self.widths) @ self.weights


GAUSSIAN_NOISE = NoiseShape(np.ones(1), np.ones(1))


def paper_level(off: Floats) -> tuple[float, float]:
    """The mean, without outliers, and the width from the interquartile range."""
    low, median, high = np.quantile(off, [0.25, 0.5, 0.75])
    sigma = (high - low) / _IQR_PER_SIGMA
    core = off[np.abs(off - median) <= _CLIP * sigma]
    return float(core.mean() if core.size else median), float(sigma)


def clipped_level(off: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, without outliers."""
    if off.size < _FEW:
        return float(off.mean()), float(off.std(ddof=1))
    centre, sigma = paper_level(off)
    for _ in range(2):
        core = off[np.abs(off - centre) <= _CLIP * sigma]
        centre, sigma = float(core.mean()), float(core.std(ddof=1)) / _CLIPPED_SIGMA
    return centre, sigma


def scan_levels(off: Floats, scan: Ints, n_scans: int) -> tuple[Floats, Floats, Floats]:
    """Each scan's level and noise, and the off-pulse values in those units.

    Scans that agree with the typical one are pooled, which matters when they are short.
    """
    order = np.argsort(scan, kind="stable")
    groups = np.split(off[order], np.searchsorted(scan[order], np.arange(1, n_scans)))
    typical = _typical_level(groups)
    alike = [_agrees(group, *typical) for group in groups]
    pooled = off[np.array(alike)[scan]]
    common = clipped_level(pooled) if pooled.size >= _FEW else typical
    parts = [
        (*common, (group - common[0]) / common[1]) if same else _own_level(group)
        for group, same in zip(groups, alike, strict=True)
    ]
    centres, scales, scaled = zip(*parts, strict=True)
    return np.array(centres), np.array(scales), np.concatenate(scaled)


def _typical_level(groups: list[Floats]) -> tuple[float, float]:
    """The level of the scan of median noise, or of all of them if short scans dominate."""
    everything = np.concatenate(groups)
    long = [group for group in groups if group.size >= _FEW]
    if 2 * sum(group.size for group in long) < everything.size:
        return clipped_level(everything)
    levels = sorted((clipped_level(group) for group in long), key=lambda level: level[1])
    return levels[len(levels) // 2]


def _agrees(off: Floats, centre: float, sigma: float) -> bool:
    if off.size == 0:
        return True
    if sigma == 0:
        return False
    if off.size == 1:
        return bool(_DIFFERENT < abs(off[0] - centre) / sigma < 2 * _CLIP)
    own_centre, own_sigma = clipped_level(off)
    level = 2 * ndtr(-abs(own_centre - centre) / sigma * np.sqrt(off.size))
    width = chdtr(off.size - 1, (off.size - 1) * (own_sigma / sigma) ** 2)
    return bool(min(level, 2 * width, 2 * (1 - width)) > _DIFFERENT)


def _own_level(off: Floats) -> tuple[float, float, Floats]:
    """A scan's own level and noise, and its values scattered as its nulls will be about them."""
    if off.size < _FEWEST:
        return 0.0, float(np.sqrt(np.mean(off**2))), np.empty(0)
    centre, sigma = clipped_level(off)
    if sigma == 0:
        return centre, sigma, np.empty(0)
    z, n = (off - centre) / sigma, off.size
    if n < _FEW:
        # Each value against the level and noise of the others, as a null's would be.
        others = np.maximum((n - 1 - z**2 * n / (n - 1)) / (n - 2), 1e-6)
        z = z * n / (n - 1) / np.sqrt(others)
    return centre, sigma, z


def noise_shape(off: Floats) -> tuple[float, NoiseShape]:
    """The width of the noise's core, and its tails if it has any, by EM on centred values."""
    clipped = np.minimum(np.abs(off), 3 * _TAIL_WIDTHS[-1])
    bins = bin_values(clipped, _BIN_WIDTH)
    squares = np.bincount(bins.index, clipped**2) / bins.count
    gaussian = -0.5 * off.size * (np.log(np.mean(clipped**2)) + 1)
    variance, weights = 1.0, np.array([0.85, 0.1, 0.04, 0.01])
    scaled = squares / _TAIL_WIDTHS[:, None] ** 2
    for _ in range(60):
        parts = (weights / _TAIL_WIDTHS)[:, None] * np.exp(scaled * (-0.5 / variance)) + 1e-300
        total = parts.sum(axis=0)
        tailed = np.log(total) @ bins.count - 0.5 * off.size * np.log(variance)
        parts *= bins.count / (total * off.size)
        weights, variance = parts.sum(axis=1), float(np.vdot(parts, scaled))
    if tailed - gaussian < _TAIL_EVIDENCE:
        return float(np.sqrt(np.mean(off**2))), GAUSSIAN_NOISE
    kept = weights > _LEAST_IN_TAIL / off.size
    return variance**0.5, NoiseShape(_TAIL_WIDTHS[kept], weights[kept] / weights[kept].sum())
