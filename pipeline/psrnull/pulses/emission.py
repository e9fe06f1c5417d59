"""Find the phases at which a pulsar shines, however seldom, with nothing known beforehand.

What marks a pulsar is that different rotations are bright at the same phase. Each phase is
tested against all the others, so red noise and stray interference raise the bar by themselves.
"""

import math
from dataclasses import dataclass

import numpy as np

from psrnull.arrays import Bools, Floats, Ints, robust_sigma
from psrnull.pulses.baseline import flatten
from psrnull.pulses.phase import Boxcars, arc_mask, rebinned, resampled, smoothed, widened
from psrnull.pulses.ripple import standing_ripple

_SEARCH_BINS = 512
_FALSE_ALARM = 0.005
_BASELINE_ORDER = 4
_MAX_COMPONENTS = 8
_MAX_COVER = 0.7  # of the turn: the rest must stay free, for the baseline
_MAX_WIDTH = 0.2  # of the turn, for the filter; wider pulses are grown from their brightest part
_CLIP = 6.0  # so that no single pulse or burst of interference counts as a detection
_BRIGHT = 2.0  # the threshold of the statistic for pulsars that are seldom on
_MIN_CONTRAST = 4.0  # against the rest of the turn; a ripple's crests reach about 1.4
_MAX_PEAK = 3.0  # times the median burst's
_SAMPLE = 20_000


@dataclass(frozen=True)
class Emission:
    mask: Bools  # (bin,): all emission, out to where it meets the noise
    profile: Floats  # (bin,): a mean that favours bright pulses, in units of its own noise

    @property
    def found(self) -> bool:
        return bool(self.mask.any())


def search_bins(nbin: int) -> int:
    """The resolution at which profiles are searched and shown."""
    return nbin // max(nbin // _SEARCH_BINS, 1)


def _bin_noise(data: Floats) -> Floats:
    """Each row's noise from bin to bin, which a pulse or a baseline hardly changes."""
    steps = np.diff(data, axis=1)
    sigma = robust_sigma(steps, axis=1)
    # Coarsely quantised data can have a median step of zero.
    return np.where(sigma > 0, sigma, np.abs(steps).mean(axis=1)) / math.sqrt(2)


def standardised(data: Floats, nbin: int) -> Floats:
    """Rows on `nbin` bins, in units of their noise. One that is quieter than most gains nothing."""
    rows = rebinned(data - np.median(data, axis=1, keepdims=True), nbin)
    noise = _bin_noise(rows)
    noise = np.maximum(noise, np.median(noise))
    return (rows / np.where(noise > 0, noise, np.inf)[:, None]).astype(np.float32)


def find_emission(data: Floats) -> Emission:
    """Search a (pulse, bin) array that holds no zapped pulse."""
    nbin = data.shape[1]
    mask = np.zeros(search_bins(nbin), bool)
    if len(data) < 2 or nbin < 16:
        return Emission(np.zeros(nbin, bool), np.zeros(nbin))
    rows = standardised(data, mask.size)
    rows -= standing_ripple(np.clip(rows, -_CLIP, _CLIP).mean(axis=0), mask)
    cores: list[Bools] = []
    extents: list[Bools] = []
    for _ in range(_MAX_COMPONENTS):
        candidate = _best_candidate(np.where(mask, 0, flatten(rows, ~mask, _BASELINE_ORDER)), mask)
        if candidate is None:
            break
        cores.append(arc_mask(*candidate, mask.size))
        extents.append(cores[-1])
        # Until a component is known it bends the baseline, so the earlier ones are grown afresh.
        for index in reversed(range(len(cores))):
            others = np.any([np.zeros_like(mask), *extents[:index], *extents[index + 1 :]], axis=0)
            extents[index] = _grown(rows, cores[index], others)
        if mask.any() and np.any(extents, axis=0).mean() > _MAX_COVER:
            break
        mask = np.any(extents, axis=0)
    profile = _bright_profile(rows, mask, cores[0] if cores else mask)
    phases = (np.arange(nbin) + 0.5) / nbin * mask.size - 0.5
    return Emission(
        resampled(mask, nbin),
        np.interp(phases, np.arange(mask.size), profile, period=mask.size),
    )


def _bright_profile(rows: Floats, emission: Bools, core: Bools) -> Floats:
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
        if bright.sum() >= 3:
            # The profile is that of usual bursts, which a few huge ones must not outvote.
            peaks = np.maximum(flat[:, emission].max(axis=1), 1)
            weights = weights * np.minimum(_MAX_PEAK * np.median(peaks[bright]) / peaks, 1) ** 2
    profile = weights @ flat
    return profile / max(robust_sigma(profile[~emission]), 1e-12)


def _best_candidate(flat: Floats, known: Bools) -> tuple[int, int] | None:
    """The arc of the most significant emission that is not yet known, if there is any."""
    nbin = known.size
    boxcars = Boxcars(flat)
    widths = np.unique(np.rint(1.6 ** np.arange(math.log(_MAX_WIDTH * nbin, 1.6))).astype(int))
    trials = 2 * sum(nbin / widths)
    candidates = []
    for width in widths.tolist():
        starts = np.arange(0, nbin, max(width // 3, 1))
        starts = starts[~known[(starts + width // 2) % nbin]]
        signal = _filtered(boxcars, starts, width)
        if signal is None:
            continue
        for scores in (signal, np.maximum(signal - _BRIGHT, 0)):
            sums = scores.sum(axis=0, dtype=float)
            squares = np.einsum("ps,ps->s", scores, scores)
            top = int(sums.argmax())
            far = np.abs((starts - starts[top] + nbin // 2) % nbin - nbin // 2) > 1.5 * width + 1
            others = sums[far]
            if others.size < 4 or squares[top] == 0:
                continue
            variance = squares[far].mean() - others.mean() ** 2 / len(scores)
            scatter = max(robust_sigma(others), math.sqrt(max(variance, 1)))
            contrast = (sums[top] - np.median(others)) / scatter
            if contrast > _MIN_CONTRAST:
                candidates.append((contrast, int(starts[top]), width, scores, sums[top]))
    for _, start, width, scores, total in sorted(candidates, key=lambda found: -found[0]):
        if _chance(scores, total) * trials < _FALSE_ALARM:
            return start, start + width
    return None


def _filtered(boxcars: Boxcars, starts: Ints, width: int) -> Floats | None:
    """(pulse, start): how far each arc stands above its two flanks, in standard deviations."""
    flank = max(width // 2 + 1, 4)
    wide = boxcars(starts - flank, width + 2 * flank)
    signal = boxcars(starts, width) * np.float32(1 + width / (2 * flank))
    signal -= wide * np.float32(width / (2 * flank))
    sigma = robust_sigma(signal.ravel()[:: signal.size // _SAMPLE + 1]) if signal.size else 0
    if sigma == 0:
        return None
    signal /= np.float32(sigma)
    negative = np.clip(signal, -_CLIP, 0)
    # Noise scatters both ways and emission one way, so the lower side shows a noisier phase.
    lower = np.sqrt(2 / len(signal) * np.einsum("ps,ps->s", negative, negative))
    return np.clip(signal / np.maximum(lower, 1), -_CLIP, _CLIP)


def _chance(scores: Floats, total: float) -> float:
    """Chernoff's bound on one score drawn from each row, at random phases, adding up to this."""
    levels = ((scores.ravel() + _CLIP) * 20).astype(np.intp)
    counts, sums = np.bincount(levels), np.bincount(levels, scores.ravel())
    values = sums[counts > 0] / counts[counts > 0]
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
        profile = smoothed(_bright_profile(rows, masked, core), width)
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
