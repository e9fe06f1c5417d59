"""Tell from the pulse which of two sets of channel delays is the right one.

With the right delays the channels add up, and each rotation is more like the earlier ones.
Interference does not return at one phase, and so favours neither.
"""

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Floats

CLEAR_SIGMAS = 3.0

_HARMONICS = 32

Harmonics = NDArray[np.complexfloating]


def harmonics(profiles: Floats, used: Floats, lags_turns: Floats) -> Harmonics:
    """(trial, rotation, harmonic): (rotation, channel, bin) profiles, summed over the band.

    `lags_turns` are (trial, channel). Every profile that has a weight in `used` counts equally,
    so that no noisy channel and no giant pulse decides.
    """
    with np.errstate(all="ignore"):
        spectra = np.fft.rfft(profiles.astype(float))[..., 1 : (profiles.shape[-1] + 1) // 2]
        spectra = spectra / np.linalg.norm(spectra, axis=-1, keepdims=True)
    spectra = np.where(np.isfinite(spectra) & (used != 0)[..., None], spectra, 0)[..., :_HARMONICS]
    turns = lags_turns[..., None] * np.arange(1, spectra.shape[-1] + 1)
    return np.asarray(np.einsum("rch,tch->trh", spectra, np.exp(2j * np.pi * turns)))


def lead_sigmas(trial: Harmonics, rival: Harmonics) -> float:
    """By how much the pulse is sharper in one set of (rotation, harmonic) sums than in another."""
    # A baseline that wanders fills the lowest harmonics, which then count for less.
    power = np.mean(np.abs(trial) ** 2 + np.abs(rival) ** 2, axis=0)

    def likeness(sums: Harmonics) -> Floats:
        earlier = np.cumsum(sums, axis=0) - sums
        return np.asarray((sums * earlier.conj()).real @ (1 / np.where(power > 0, power, 1)))

    terms = (likeness(trial) - likeness(rival)) / np.sqrt(np.arange(1, len(trial) + 1))
    return float(terms.sum() / (np.linalg.norm(terms) or 1))
