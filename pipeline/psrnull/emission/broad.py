"""Find a pulse that fills much of its row: a wide profile, or any profile on a few bins.

The usual search holds each phase against its flanks and against the rest of the turn. Such a pulse
leaves it neither. Here the higher half of the mean profile is held against its lowest part instead.
"""

import numpy as np

from psrnull._common.arrays import Bools, Floats, median
from psrnull.emission.detection import CLIP
from psrnull.emission.extent import JoinedRows
from psrnull.pulses.phase import arc_mask, arcs, rebinned, resampled, smoothed, widened
from psrnull.pulses.stack import EmissionProfile

SECTORS = 32  # of the turn, to which rows are averaged. Rows with fewer bins count as coarse.
_FEWEST_PULSES = 20  # half of them show where the pulse is, and the other half test that
_FLOOR = 0.3  # of the turn: the lowest stretch, which stands for the level without the pulsar
_SIGMAS = 5.0  # by which the pulse must stand above that
_WIDTHS = (0.1, 0.55)  # turns at half maximum; the usual search finds a narrower pulse
_LEFT_BY_SLOPE = 0.25  # of the profile's variance, at least; else it is a sloping baseline
_VARIES_SIGMAS = 4.0  # by which the pulse must vary more than the baseline, which a ripple does not
_EDGE = 0.08  # of the peak, down to which the pulse counts as emission
_MOST_MASKED = 0.62  # of the turn; the rest must hold the off-pulse window and the baseline


def find_broad_pulse(rows: Floats) -> EmissionProfile | None:
    """Search `standardised` (pulse, bin) rows for one broad hump. None if there is none."""
    nbin = rows.shape[1]
    if len(rows) < _FEWEST_PULSES:
        return None
    sectors = rebinned(rows, min(nbin, SECTORS)) * np.sqrt(max(nbin / SECTORS, 1))
    # A pulse counts no more than one that is clear, and keeps its shape.
    sectors /= np.maximum(np.abs(sectors).max(axis=1, keepdims=True) / (2 * CLIP), 1)
    profile = _above_floor(sectors.mean(axis=0, dtype=float))
    if not _stands_out(sectors) or _is_slope(profile):
        return None
    if nbin >= SECTORS and not _is_wide_pulse(sectors, profile):
        return None

    for edge in np.arange(_EDGE, 1, 0.02):
        mask = _find_hump(profile, edge)
        if mask.mean() <= _MOST_MASKED:
            break
    if widened(mask, 1).mean() <= _MOST_MASKED:
        mask = widened(mask, 1)
    mask = resampled(mask, nbin)
    mean = rows.mean(axis=0, dtype=float)
    return EmissionProfile(mask, (mean - median(mean[~mask])) * np.sqrt(len(rows)))


def _find_floor(profile: Floats) -> Bools:
    width = max(round(_FLOOR * profile.size), 1)
    start = int(smoothed(profile, width).argmin()) - width // 2
    return arc_mask(start, start + width, profile.size)


def _above_floor(profile: Floats) -> Floats:
    return profile - profile[_find_floor(profile)].mean()


def _find_hump(profile: Floats, edge: float) -> Bools:
    """The bins around the peak that are above this share of it."""
    peak = int(profile.argmax())
    above = profile >= min(edge * profile[peak], profile[peak])
    humps = (arc_mask(*arc, profile.size) for arc in arcs(above))
    return next(hump for hump in humps if hump[peak])


def _contrast_weights(profile: Floats) -> Floats:
    """Weights of unit norm that give the hump's height above the floor."""
    hump = _find_hump(_above_floor(profile), 0.5)
    floor = _find_floor(profile) & ~hump
    weights = hump / hump.sum() - floor / max(floor.sum(), 1)
    return weights / np.linalg.norm(weights)


def _stands_out(sectors: Floats) -> bool:
    """Whether the hump that half of the pulses show is there in the other half."""
    first_half = np.arange(len(sectors)) % 4 < 2
    heights = np.concatenate(
        [
            sectors[~known] @ _contrast_weights(sectors[known].mean(axis=0, dtype=float))
            for known in (first_half, ~first_half)
        ]
    )
    # Noise scatters both ways and emission one way, so the lower side shows a wandering baseline.
    noise = max(np.sqrt(2 * np.mean(np.minimum(heights, 0) ** 2)), 1.0)
    heights = np.minimum(heights / noise, CLIP)
    # Each pulse both chooses and tests, which doubles the variance.
    return bool(heights.mean() > _SIGMAS * np.sqrt(2 / heights.size))


def _is_slope(profile: Floats) -> bool:
    correlation = np.corrcoef(profile, np.arange(profile.size))[0, 1]
    return bool(1 - correlation**2 < _LEFT_BY_SLOPE)


def _is_wide_pulse(sectors: Floats, profile: Floats) -> bool:
    """Whether the hump is wide, is the only one, and comes and goes as a whole."""
    hump = _find_hump(profile, 0.5)
    is_alone = profile[~widened(_find_hump(profile, 0.25), 1)].max(initial=0) < profile.max() / 2
    if not (_WIDTHS[0] < hump.mean() <= _WIDTHS[1] and is_alone):
        return False
    # The baseline wanders alike at every phase, and the pulse varies only at its own.
    turn = profile.size // 2 - int(profile.argmax())  # so that no row's end cuts the pulse
    sectors, profile = JoinedRows.by(sectors, turn).rows, np.roll(profile, turn)
    harmonic = np.fft.rfft(sectors)[:, 1] * np.exp(-1j * np.angle(np.fft.rfft(profile)[1]))
    excess = np.log(harmonic.real.var() / max(harmonic.imag.var(), 1e-30))
    return bool(excess > _VARIES_SIGMAS * 2 / np.sqrt(len(sectors)))
