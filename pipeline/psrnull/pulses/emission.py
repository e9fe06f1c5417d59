"""Find the phases at which a pulsar shines, however seldom, with nothing known beforehand."""

import math
from dataclasses import dataclass

import numpy as np

from psrnull.arrays import Bools, Floats, robust_sigma
from psrnull.pulses.coincidence import CLIP, best_candidate
from psrnull.pulses.extent import Recut, bright_profile, grown, is_real, with_broad_emission
from psrnull.pulses.phase import covering_arc, rebinned, resampled, widened
from psrnull.pulses.ripple import is_emission, standing_ripple

_SEARCH_BINS = 512
_MAX_COMPONENTS = 8
# Each step widens a component by up to two thirds. A lesser one may only be a bump in the
# baseline, which must not grow across the turn.
_STEPS, _SMALL_STEPS = 12, 2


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
    if len(data) < 2 or nbin < 16:
        return Emission(np.zeros(nbin, bool), np.zeros(nbin))
    rows = standardised(data, search_bins(nbin))
    mask = np.zeros(rows.shape[1], bool)
    ripple = standing_ripple(np.clip(rows, -CLIP, CLIP).mean(axis=0), mask).astype(np.float32)
    core = best_candidate(rows - ripple, mask)
    if core is None or not is_emission(ripple, rows, widened(core, int(core.sum()))):
        rows -= ripple
    if core is None:
        profile = bright_profile(Recut(rows, ()), mask, mask)
    else:
        mask, profile = _all_components(rows, core)
    phases = (np.arange(nbin) + 0.5) / nbin * mask.size - 0.5
    return Emission(
        resampled(mask, nbin), np.interp(phases, np.arange(mask.size), profile, period=mask.size)
    )


def _all_components(rows: Floats, first: Bools) -> tuple[Bools, Floats]:
    """The mask of all emission and its profile, given the core of one component."""
    turn = (first.size - sum(covering_arc(first))) // 2
    centred = Recut.by(rows, turn)
    cores = [np.roll(first, turn)]
    extents = [grown(centred, cores[0], np.zeros_like(first), _STEPS)]
    while len(cores) < _MAX_COMPONENTS:
        known = np.roll(np.any(extents, axis=0), -turn)
        core = best_candidate(rows, known)
        if core is None:
            break
        cores.append(np.roll(core, turn))
        trial = [*extents, cores[-1]]
        # Until a component is known it bends the baseline, so the earlier ones are grown afresh.
        for index in reversed(range(len(cores))):
            others = np.any([*trial[:index], *trial[index + 1 :]], axis=0)
            trial[index] = grown(centred, cores[index], others, _SMALL_STEPS if index else _STEPS)
        if not is_real(centred, cores[-1], np.any(trial, axis=0)):
            break
        extents = trial
    mask = np.roll(with_broad_emission(rows, first, np.roll(np.any(extents, axis=0), -turn)), turn)
    return np.roll(mask, -turn), np.roll(bright_profile(centred, mask, cores[0]), -turn)
