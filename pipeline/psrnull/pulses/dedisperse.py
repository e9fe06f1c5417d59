"""Average an archive over its band, so that every row holds one rotation and no other.

PSRCHIVE turns each channel within its own subintegration. Unless the data were folded with
`dspsr -K`, that adds neighbouring pulses into each null. Here consecutive subintegrations form
one series, and each channel moves along it by a whole number of bins.
"""

from collections.abc import Callable

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.progress import track
from psrnull.errors import InputError
from psrnull.formats.archive import Archive, Dispersion, dispersion_delay_s
from psrnull.pulses import rotations
from psrnull.pulses.stack import PulseStack, Scan

_MAX_SWEEP_TURNS = 10_000
# With less of the band than this, a bin's noise is over 10% higher than elsewhere in the scan.
_MIN_COVERAGE = 0.8

Reweigh = Callable[[int, Floats], Floats]  # (subint, its profiles) -> its weights


def delays_turns(archive: Archive, subint: int, band_mhz: Floats | None = None) -> Floats:
    """Each channel's dispersion delay behind the centre frequency; 0 where that is unknown."""
    observation = archive.observation
    frequencies = archive.frequencies_mhz[subint] if band_mhz is None else band_mhz
    if not (observation.dm and observation.centre_mhz > 0 and (frequencies > 0).all()):
        return np.zeros(frequencies.size)
    with np.errstate(all="ignore"):
        delays_s = dispersion_delay_s(observation.dm, frequencies, observation.centre_mhz)
        turns = delays_s / archive.timing.period_s[subint]
    if (np.abs(turns) < _MAX_SWEEP_TURNS).all():
        return turns
    if archive.dispersion.phases_aligned or archive.nchan == 1:
        return np.zeros(frequencies.size)
    raise InputError(
        f"{archive.path} cannot be dedispersed: its period is missing, or its DM "
        f"({observation.dm:g}) or frequencies are impossible.",
        "Check them with `psredit`, or fold the data again with `dspsr -s -K -A`.",
    )


def _shifts_along_series(archive: Archive) -> bool:
    """Whether channels must move between subintegrations, and the times allow it."""
    timing = archive.timing
    joinable = rotations.is_timed(timing) and rotations.is_single_pulse(timing)
    return joinable and archive.nsub > 1 and not archive.dispersion.pulses_aligned


def mixed_bins(archive: Archive) -> Bools:
    """The bins where over a tenth of the band may belong to a neighbouring rotation."""
    doubtful = archive.dispersion is Dispersion.UNRECORDED or not archive.dispersion.pulses_aligned
    if not doubtful or (_shifts_along_series(archive) and archive.nchan > 1):
        return np.zeros(archive.nbin, bool)
    observation = archive.observation
    # Spread over the whole band, since its channels may have been summed since.
    band = observation.centre_mhz + observation.bandwidth_mhz * np.linspace(-0.49, 0.49, 50)
    turns = delays_turns(archive, 0, band)
    phases = (np.arange(archive.nbin) + 0.5) / archive.nbin
    return np.mean(np.floor(phases[:, None] + turns) != 0, axis=1) > 0.1


def stack_of(scan: Scan, reweigh: Reweigh | None = None) -> PulseStack:
    """The weighted mean of the channels, read one subintegration at a time."""
    unusable = rotations.incomplete(scan.timing, scan.nbin)
    series = _RunningSums(scan) if _shifts_along_series(scan) else None
    data = np.zeros((scan.nsub, scan.nbin), np.float32)
    for subint in track(range(scan.nsub), f"Reading {scan.path.name}", scan.nsub):
        if not scan.weights[subint].any():
            unusable[subint] = True
            continue
        profiles = scan.total_intensity(subint)
        weights = scan.weights[subint] if reweigh is None else reweigh(subint, profiles)
        with np.errstate(all="ignore"):
            means = profiles @ np.full(scan.nbin, 1 / scan.nbin, np.float32)
        broken = ~np.isfinite(means)
        profiles[broken] = means[broken] = 0
        weights = np.where(broken, 0, np.abs(weights)).astype(float)
        unusable[subint] |= not any(np.ptp(profiles[c]) for c in np.flatnonzero(weights))
        if not weights.any():
            continue
        if series is None or unusable[subint]:
            data[subint] = _circular_mean(scan, subint, profiles, weights / weights.sum())
        else:
            series.add(subint, profiles, weights, means)
    thin = np.zeros(data.shape, bool) if series is None else series.finish(data, unusable)
    return PulseStack.of(scan, data=data, zapped=unusable, thin=thin)


def _circular_mean(archive: Archive, subint: int, profiles: Floats, shares: Floats) -> Floats:
    """Dedisperse within the subintegration, by Fourier shifts as PSRCHIVE does."""
    turns = np.zeros(1) if archive.dispersion.phases_aligned else delays_turns(archive, subint)
    if not turns.any():
        return shares.astype(np.float32) @ profiles
    spectra = np.fft.rfft(profiles.astype(float))
    harmonics = np.arange(spectra.shape[1])
    harmonics[harmonics * 2 == archive.nbin] = 0
    spectra *= np.exp(2j * np.pi * np.outer(turns, harmonics))
    return np.fft.irfft(shares @ spectra, archive.nbin)


class _RunningSums:
    """Running sums over the joined subintegrations of a scan."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._rotation = rotations.numbers(archive.timing)
        whole = np.flatnonzero(~rotations.incomplete(archive.timing, archive.nbin))
        self._row_of = dict(zip(self._rotation[whole].tolist(), whole.tolist(), strict=True))
        self._total = np.zeros((archive.nsub, archive.nbin))
        self._weight = np.zeros((archive.nsub, archive.nbin))
        self._own_weight = np.zeros(archive.nsub)
        self._own_level = np.zeros(archive.nsub)
        # Channels are summed about their own levels, so that a missing one leaves no step.
        self._levels = np.full(archive.nchan, np.nan, np.float32)

    def add(self, subint: int, profiles: Floats, weights: Floats, means: Floats) -> None:
        from psrnull.pulses.kernels import add_delayed

        nbin = self._archive.nbin
        new = np.isnan(self._levels) & (weights > 0)
        self._levels[new] = means[new]
        self._own_weight[subint] = weights.sum()
        self._own_level[subint] = weights @ np.nan_to_num(self._levels) / weights.sum()

        starts: Ints = -np.rint(delays_turns(self._archive, subint) * nbin).astype(np.int64)
        first_turn = starts.min() // nbin
        starts -= first_turn * nbin
        total = np.zeros((starts.max() // nbin + 2, nbin))
        steps = np.zeros(total.shape)
        rotated = self._archive.dispersion is Dispersion.ROTATED
        add_delayed(profiles, weights, self._levels, starts, rotated, total.ravel(), steps.ravel())
        weight = steps.cumsum().reshape(total.shape)
        for turn in range(len(total)):
            row = self._row_of.get(self._rotation[subint] + first_turn + turn)
            if row is not None:
                self._total[row] += total[turn]
                self._weight[row] += weight[turn]

    def finish(self, data: Floats, unusable: Bools) -> Bools:
        """Fill in the usable rows of `data`, and give the bins that lack much of the band."""
        covered = self._weight > 1e-6 * self._own_weight[:, None]
        mean = np.divide(self._total, self._weight, out=np.zeros(data.shape), where=covered)
        data[~unusable] = (mean + self._own_level[:, None])[~unusable]
        return self._weight < _MIN_COVERAGE * self._own_weight[:, None]
