"""Mean profiles of nulls and of bursts, and whether a null is truly empty.

Summing the pulses below a threshold picks downward noise, and biases a null's flux low. Weighting
every pulse by its probability of being a null does not: over the whole mixture, the faint bursts
that get in make up exactly for the high nulls that are left out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d
from scipy.special import stdtr

from psrnull._common.arrays import Bools, Floats
from psrnull.mixture.summary import ONE_SIDED_95

# From 0 for nulls that look like bursts to 1. Below this, the weights only echo the model.
_MIN_SEPARATION = 0.4
_MIN_NULLS = 3.0
_DETECTION = 3.0  # standard deviations


@dataclass(frozen=True)
class FluxRatio:
    """The mean flux of nulls over that of bursts."""

    value: float
    sigma: float
    upper_limit: float  # 95%
    detected: bool  # nulls hold emission: they are a weak mode


@dataclass(frozen=True)
class ProfilePeak:
    bin: int  # of its middle
    significance: float  # in standard deviations
    p_value: float  # allowing for the search


def mean_profiles(rows: Floats, probabilities: Floats) -> Floats:
    """(state, bin), from (pulse, bin) rows and (pulse, state) probabilities that may be NaN."""
    weights = np.nan_to_num(probabilities).astype(rows.dtype)
    return weights.T @ rows / np.maximum(weights.sum(axis=0), 1e-9)[:, None]


def without_ghost(null: Floats, burst: Floats, window: Bools, on: Floats, p_null: Floats) -> Floats:
    """The nulls' profile, corrected in shape. `on` is in units of its noise.

    The faint bursts that get in have the pulse's shape, and the noise that is left out is flat
    across the window. They cancel in the sum, but would leave a ghost of the pulse in the profile.
    """
    used = np.isfinite(on) & np.isfinite(p_null)
    flux, p = on[used], p_null[used]
    if min(p.sum(), (1 - p).sum()) < 1 or (mean := np.average(flux, weights=1 - p)) <= 0:
        return null
    spread = max(np.average((flux - mean) ** 2, weights=1 - p) - 1, 0)
    energy = np.maximum((spread * flux + mean) / (spread + 1), 0)
    swapped = np.sum(p * (1 - p) * energy)
    leak = swapped / p.sum() / max(mean - swapped / (1 - p).sum(), mean / 2)
    return null - leak * (burst - window * burst[window].mean())


def highest_peak(profile: Floats, window: Bools, quiet: Bools, white: float) -> ProfilePeak:
    """Search the window with boxcars. The noise is the `quiet` bins', or at least `white`."""
    peaks, trials = [], 0.0
    for width in 2 ** np.arange(int(np.log2(max(window.sum(), 1))) + 1):
        means = uniform_filter1d(profile, width, mode="wrap")
        clear = means[minimum_filter1d(quiet, width, mode="wrap")]
        noise = max(white / np.sqrt(width), np.sqrt(np.sum(clear**2) / max(clear.size, 1)))
        top = int(np.argmax(np.where(window, means, -np.inf)))
        height = float(means[top] / noise)
        # Student's t, since few independent boxcars measure the noise.
        peaks.append((stdtr(max(clear.size / width, 1), -height), top, height))
        trials += window.sum() / np.sqrt(width)
    tail, place, height = min(peaks)
    return ProfilePeak(place, height, float(min(trials * tail, 1.0)))


def null_flux_ratio(on: Floats, off: Floats, p_null: Floats) -> FluxRatio | None:
    """None where nulls and bursts overlap too much for the ratio to be measured."""
    used = np.isfinite(on) & np.isfinite(p_null)
    off = off[np.isfinite(off)]
    flux, p = on[used] - off.mean(), p_null[used]
    if min(p.sum(), (1 - p).sum()) < _MIN_NULLS:
        return None
    null, burst = np.average(flux, weights=p), np.average(flux, weights=1 - p)
    # The weights assume empty nulls, so the weighted mean shows only this share of a true flux.
    squares = (flux - null) ** 2
    response = np.sum(p * p * squares) / np.sum(p * squares)
    if not ((response - p.mean()) / (1 - p.mean()) > _MIN_SEPARATION and burst > 0):
        return None
    scatter = np.sqrt(np.sum(p * p * squares) / p.sum() ** 2 + off.var() / off.size)
    value, sigma = float(null / response / burst), float(scatter / response**2 / burst)
    return FluxRatio(value, sigma, max(value, 0) + ONE_SIDED_95 * sigma, value > _DETECTION * sigma)
