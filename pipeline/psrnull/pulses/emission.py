"""Find the phases at which a pulsar shines, however seldom, with nothing known beforehand.

What marks a pulsar is that different rotations are bright at the same phase. Each phase is
tested against all the others, so red noise and stray interference raise the bar by themselves.
"""

import math
from dataclasses import dataclass

import numpy as np

from psrnull.arrays import Bools, Floats, robust_sigma
from psrnull.pulses.baseline import flatten
from psrnull.pulses.phase import Boxcars, arc_mask, rebinned, resampled, smoothed, widened

SEARCH_BINS = 512

_FALSE_ALARM = 0.005
_BASELINE_ORDER = 4
_MAX_COMPONENTS = 8
_MAX_COVER = 0.7  # of the turn: the rest must stay free, for the baseline
_MAX_WIDTH = 0.2  # of the turn, for the filter; wider pulses are grown from their brightest part
_CLIP = 6.0  # so that no single pulse or burst of interference counts as a detection
_BRIGHT = 2.0  # the threshold of the statistic for pulsars that are seldom on
_MIN_CONTRAST = 4.0  # against the rest of the turn; a ripple's crests reach about 1.4
_SAMPLE = 100_000


@dataclass(frozen=True)
class Emission:
    mask: Bools  # (bin,): all emission, out to where it meets the noise
    profile: Floats  # (bin,): a mean that favours bright pulses, in units of its own noise
    peak: int  # the bin of the most significant component

    @property
    def found(self) -> bool:
        return bool(self.mask.any())


def bin_noise(data: Floats) -> Floats:
    """Each row's noise from bin to bin, which a pulse or a baseline hardly changes."""
    steps = np.diff(data, axis=1)
    sigma = robust_sigma(steps, axis=1)
    # Coarsely quantised data can have a median step of zero.
    return np.where(sigma > 0, sigma, np.abs(steps).mean(axis=1)) / math.sqrt(2)


def standardised(data: Floats, nbin: int) -> Floats:
    """Rows on `nbin` bins, in units of their noise. One that is quieter than most gains nothing."""
    rows = rebinned(data - np.median(data, axis=1, keepdims=True), nbin)
    noise = bin_noise(rows)
    noise = np.maximum(noise, np.median(noise))
    return (rows / np.where(noise > 0, noise, np.inf)[:, None]).astype(np.float32)


def find_emission(data: Floats) -> Emission:
    """Search a (pulse, bin) array that holds no zapped pulse."""
    nbin = data.shape[1]
    mask, peak = np.zeros(min(nbin, SEARCH_BINS), bool), 0
    if len(data) < 2 or nbin < 16:
        return Emission(np.zeros(nbin, bool), np.zeros(nbin), 0)
    rows = standardised(data, mask.size)
    main = mask
    for _ in range(_MAX_COMPONENTS):
        candidate = _best_candidate(np.where(mask, 0, flatten(rows, ~mask, _BASELINE_ORDER)), mask)
        if candidate is None:
            break
        core = arc_mask(*candidate, mask.size)
        grown = _grown(rows, core, mask)
        if not mask.any():
            main, peak = core, sum(candidate) // 2 % mask.size
        elif (mask | grown).mean() > _MAX_COVER:
            break
        mask = mask | grown
    profile = bright_profile(rows, mask, main)
    phases = (np.arange(nbin) + 0.5) / nbin * mask.size - 0.5
    return Emission(
        resampled(mask, nbin),
        np.interp(phases, np.arange(mask.size), profile, period=mask.size),
        int((peak + 0.5) * nbin / mask.size),
    )


def bright_profile(rows: Floats, emission: Bools, core: Bools) -> Floats:
    """The mean profile in units of its noise, with nulls and interference given little weight."""
    if emission.all():
        return np.zeros(emission.size)
    flat = flatten(rows, ~emission, _BASELINE_ORDER)
    variance = np.mean(flat[:, ~emission].astype(float) ** 2, axis=1)
    weights = 1 / np.maximum(variance, max(np.median(variance), 1e-12))
    if core.any():
        signal = flat[:, core].sum(axis=1) * np.sqrt(weights / core.sum())
        bright = signal > 3
        # Picking pulses by their own noise sharpens the profile, so only do it where it pays.
        if 3 <= bright.sum() < len(rows) / 4:
            weights = weights * np.where(bright, 1, 0.05)
    profile = weights @ flat
    return profile / max(robust_sigma(profile[~emission]), 1e-12)


def _best_candidate(flat: Floats, known: Bools) -> tuple[int, int] | None:
    """The arc of the most significant emission that is not yet known, if there is any."""
    nbin = known.size
    boxcars = Boxcars(flat)
    widths = np.unique(np.rint(1.6 ** np.arange(math.log(_MAX_WIDTH * nbin, 1.6))).astype(int))
    trials = 2 * sum(nbin / widths)
    best, best_contrast = None, _MIN_CONTRAST
    for width in widths.tolist():
        starts = np.arange(0, nbin, max(width // 3, 1))
        starts = starts[~known[(starts + width // 2) % nbin]]
        signal = _filtered(boxcars, starts, width)
        if signal is None:
            continue
        for scores in (signal, np.maximum(signal - _BRIGHT, 0)):
            spread = scores.std() * math.sqrt(len(scores))
            if spread == 0:
                continue
            sums = scores.sum(axis=0, dtype=float)
            top = int(sums.argmax())
            distance = np.abs((starts - starts[top] + nbin // 2) % nbin - nbin // 2)
            others = sums[distance > 1.5 * width + 1]
            if others.size < 4:
                continue
            noise = scores[:, distance > 1.5 * width + 1].std() * math.sqrt(len(scores))
            scatter = max(robust_sigma(others), noise, 0.1 * spread)
            contrast = (sums[top] - np.median(others)) / scatter
            if contrast > best_contrast and _chance(scores, sums[top]) * trials < _FALSE_ALARM:
                best, best_contrast = (int(starts[top]), int(starts[top]) + width), contrast
    return best


def _filtered(boxcars: Boxcars, starts: np.ndarray, width: int) -> Floats | None:
    """(pulse, start): how far each arc stands above its two flanks, in standard deviations."""
    flank = max(width // 2 + 1, 4)
    wide = boxcars(starts - flank, width + 2 * flank)
    signal = boxcars(starts, width) * np.float32(1 + width / (2 * flank))
    signal -= wide * np.float32(width / (2 * flank))
    sigma = robust_sigma(_sample(signal)) if signal.size else 0
    if sigma == 0:
        return None
    signal = np.clip(signal / np.float32(sigma), -10 * _CLIP, 10 * _CLIP)
    # Noise scatters both ways and emission one way, so the lower side shows a noisier phase.
    lower = np.sqrt(2 * np.mean(np.clip(signal, -_CLIP, 0) ** 2, axis=0))
    return np.clip(signal / np.maximum(lower, 1), -_CLIP, _CLIP)


def _sample(values: Floats) -> Floats:
    return values[:: values.size // _SAMPLE + 1].ravel()


def _chance(scores: Floats, total: float) -> float:
    """Chernoff's bound on one score drawn from each row, at random phases, adding up to this."""
    counts, edges = np.histogram(_sample(scores), 256)
    sums, _ = np.histogram(_sample(scores), edges, weights=_sample(scores))
    values = sums[counts > 0] / counts[counts > 0]
    # The sample's own mean is too noisy beside that of a very long stack.
    values += scores.mean(dtype=float) - sums.sum() / counts.sum()
    tilts = np.geomspace(1e-3, 5, 60)
    generating = np.exp(np.outer(tilts, values)) @ (counts[counts > 0] / counts.sum())
    return math.exp(min(np.min(len(scores) * np.log(generating) - tilts * total), 0))


def _grown(rows: Floats, core: Bools, known: Bools) -> Bools:
    """Extend a component on both sides, until the profile meets its noise."""
    nbin = core.size
    width = max(int(core.sum()) // 2, 3)
    extent = core
    for _ in range(12):
        masked = known | widened(extent, max(int(extent.sum()) // 3, 2))
        if masked.mean() > _MAX_COVER + 0.1:
            break
        profile = smoothed(bright_profile(rows, masked, core), width)
        floor = max(robust_sigma(profile[~masked]), 1 / math.sqrt(width))
        above = ((profile > floor) | extent) & masked
        start = stop = int(np.argmax(core))
        while above[(start - 1) % nbin]:
            start -= 1
        while above[stop % nbin]:
            stop += 1
        wider = arc_mask(start, stop, nbin)
        if wider.sum() <= extent.sum() or (wider | known).mean() > _MAX_COVER:
            break
        extent = wider
    return widened(extent, 1)
