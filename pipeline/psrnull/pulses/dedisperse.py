"""Average an archive over its band, so that every row holds one rotation and no other.

Each channel of a subintegration holds one period of the sky, which starts at some phase: its cut.
PSRCHIVE turns profiles in a circle, which moves the cuts away from phase 0, and leaves bins of two
rotations in one row. Here consecutive subintegrations form one series, and each channel is laid
into it from its cut on, to the nearest bin.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull._common.progress import track
from psrnull.errors import InputError
from psrnull.formats.archive import Archive, dispersion_delay_s
from psrnull.pulses import rotations
from psrnull.pulses.stack import Scan, Stack

HARMFUL_SHARE = 0.02  # of a pulse's flux in another rotation; at S/N 50, it lifts a null by 1σ

_MAX_SWEEP_TURNS = 10_000  # a longer one comes from a wrong DM, frequency or period
# With less of the band than this, a bin's noise is over 10% higher than elsewhere in the scan.
_MIN_COVERAGE = 0.8
_BAND_SAMPLES = 32  # frequencies within a channel, and channels, that stand for the whole band

_CHANNELS_AT_ONCE = 128  # whose spectra stay in the processor's cache

_A = TypeVar("_A", bound=Archive)
Reweigh = Callable[[Ints, Floats], Floats]  # (subints, their profiles) -> their weights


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


def delays_at(archive: Archive, dm: float, subint: int, band_mhz: Floats) -> Floats:
    """The same at another DM than the header's."""
    if dm != archive.observation.dm:
        archive = replace(archive, observation=replace(archive.observation, dm=dm))
    return delays_turns(archive, subint, band_mhz)


def stored_delays(archive: Archive, subint: int) -> Ints:
    """The bins by which each channel's stored profile lags the dedispersed one."""
    if archive.dispersion.phases_aligned:
        return np.zeros(archive.nchan, np.int64)
    return np.rint(delays_turns(archive, subint) * archive.nbin).astype(np.int64)


def cuts_turns(archive: Archive, subint: int, band_mhz: Floats | None = None) -> Floats:
    """The dedispersed phase at which each channel's data begin, by the archive's own account.

    `band_mhz` asks instead for frequencies that may since have been summed into wider channels.
    """
    past, observation = archive.past, archive.observation
    frequencies = archive.frequencies_mhz[subint] if band_mhz is None else band_mhz
    cuts = np.full(frequencies.size, -past.turned, float)
    if past.offsets:
        cuts += np.array(past.offsets)[_channels_of(archive, band_mhz)]
    dm = archive.aligned_dm
    if not archive.dispersion.pulses_aligned:
        return cuts - delays_at(archive, dm, subint, frequencies)
    # `dspsr -K` starts each channel when the centre frequency's signal arrives in it.
    centres = np.full(frequencies.size, past.folded_mhz or observation.centre_mhz, float)
    if past.subband_mhz:
        centres += np.rint((frequencies - centres) / past.subband_mhz) * past.subband_mhz
    cuts -= delays_at(archive, dm, subint, centres)
    if past.folded_dm is not None:
        error = past.folded_dm - dm
        cuts += delays_at(archive, error, subint, frequencies)
        cuts -= delays_at(archive, error, subint, centres)
    return cuts


def other_accounts(archive: _A) -> list[_A]:
    """The archive as it would be, had each doubtful change of DM moved its channels."""
    pasts = (replace(archive.past, aligned_dm=dm) for dm in archive.past.possible_dms)
    return [replace(archive, past=past) for past in pasts]


def shares_apart(archive: Archive, other: Archive, summed: bool) -> Floats:
    """For each bin, the share of the band that two accounts put in different rotations."""
    band_mhz = _fine_band_mhz(archive) if summed else None
    cuts, other_cuts = (cuts_turns(account, 0, band_mhz) for account in (archive, other))
    return _shares_apart(cuts, other_cuts, archive.nbin)


def with_cuts(scan: Scan, cuts: Floats) -> Scan:
    """The scan, with these cuts in place of its own."""
    offsets = cuts - cuts_turns(scan, 0) + (scan.past.offsets or 0)
    return replace(scan, past=replace(scan.past, offsets=tuple(offsets.tolist())))


def turns_ahead(cuts: Floats, phases: Floats) -> Ints:
    """(phase, channel): how many rotations after its own row each bin belongs."""
    return np.ceil(cuts - phases[:, None]).astype(np.int64)


def _channels_of(archive: Archive, band_mhz: Floats | None) -> Ints:
    if band_mhz is None:
        return np.arange(archive.nchan)
    return np.abs(band_mhz[:, None] - archive.frequencies_mhz[0]).argmin(axis=1)


def can_recut(archive: Archive) -> bool:
    """Whether the times allow bins to move between subintegrations."""
    timing = archive.timing
    return rotations.is_timed(timing) and rotations.is_single_pulse(timing) and archive.nsub > 1


def _shifts_along_series(archive: Archive) -> bool:
    if not can_recut(archive):
        return False
    moved = np.abs(cuts_turns(archive, 0)).max() * archive.nbin >= 0.5
    return bool(moved) or not archive.dispersion.pulses_aligned


def mixed_share(archive: Archive, summed: bool) -> Floats:
    """For each bin, the share of the band that `stack_of` leaves in a neighbouring rotation.

    `summed` is whether each channel is a sum of narrower ones, which had cuts of their own.
    """
    band_mhz = _fine_band_mhz(archive) if summed else None
    true = cuts_turns(archive, 0, band_mhz)
    used = cuts_turns(archive, 0)[_channels_of(archive, band_mhz)] * can_recut(archive)
    return _shares_apart(true, used, archive.nbin)


def _fine_band_mhz(archive: Archive) -> Floats:
    width_mhz = abs(archive.observation.bandwidth_mhz) / archive.nchan
    within = np.linspace(-0.49, 0.49, _BAND_SAMPLES) * width_mhz
    step = archive.nchan // _BAND_SAMPLES + 1
    return (archive.frequencies_mhz[0, ::step, None] + within).ravel()


def _shares_apart(cuts: Floats, other: Floats, nbin: int) -> Floats:
    phases = (np.arange(nbin) + 0.5) / nbin
    return np.mean(turns_ahead(cuts, phases) != turns_ahead(other, phases), axis=1)


def stack_of(scan: Scan, reweigh: Reweigh | None = None) -> Stack:
    """The weighted mean of the channels, read a few subintegrations at a time."""
    return next(band_stacks(scan, np.ones((1, scan.nchan), bool), reweigh))


def band_stacks(scan: Scan, bands: Bools, reweigh: Reweigh | None = None) -> Iterator[Stack]:
    """The same for each of some (band, channel) sets of channels, from one pass over the file."""
    unusable = np.tile(rotations.incomplete(scan.timing, scan.nbin), (len(bands), 1))
    series = _RunningSums(scan, len(bands)) if _shifts_along_series(scan) else None
    data = np.zeros((len(bands), scan.nsub, scan.nbin), np.float32)
    live = scan.weights.any(axis=1)
    unusable |= ~live
    blocks = scan.blocks(np.flatnonzero(live))
    for subints in track(blocks, f"Reading {scan.path.name}", len(blocks)):
        profiles = scan.total_intensity(subints)
        own = scan.weights[subints] if reweigh is None else reweigh(subints, profiles)
        with np.errstate(all="ignore"):
            means = np.tensordot(profiles, np.full(scan.nbin, 1 / scan.nbin, np.float32), 1)
        broken = ~np.isfinite(means)
        profiles[broken] = means[broken] = 0
        weights = np.where(broken, 0, np.abs(own)).astype(float)[:, None] * bands
        unusable[:, subints] |= ~((weights > 0) & _varies(profiles)[:, None]).any(axis=2).T
        if series is None:
            data[:, subints] = _circular_means(scan, subints, profiles, weights)
            continue
        lost = unusable[:, subints].T
        if (some := lost.any(axis=1)).any():
            data[:, subints[some]] = _circular_means(
                scan, subints[some], profiles[some], weights[some]
            )
        for i in np.flatnonzero(~lost.all(axis=1)):
            series.add(subints[i], profiles[i], weights[i] * ~lost[i, :, None], means[i])
    for band, (rows, zapped) in enumerate(zip(data, unusable, strict=True)):
        thin = scan.known_thin
        if series is not None:
            thin = thin | series.finish(band, rows, zapped)
        yield Stack(scan, data=rows, zapped=zapped, thin=thin)


def _varies(profiles: Floats) -> Bools:
    # Two bins nearly always settle it, at a fraction of the cost of all.
    varies = profiles[..., 0] != profiles[..., -1]
    varies[~varies] = np.ptp(profiles[~varies], axis=-1) > 0
    return np.asarray(varies)


def _circular_means(archive: Archive, subints: Ints, profiles: Floats, weights: Floats) -> Floats:
    """Dedisperse within each subintegration, by Fourier shifts as PSRCHIVE does.

    `weights` are (subint, band, channel), and the result is (band, subint, bin).
    """
    totals = weights.sum(axis=2, keepdims=True)
    shares = weights / np.where(totals > 0, totals, 1)
    aligned = archive.dispersion.phases_aligned
    turns = np.array([] if aligned else [delays_turns(archive, subint) for subint in subints])
    if not turns.any():
        return (shares.astype(np.float32) @ profiles).swapaxes(0, 1)
    from scipy import fft  # which transforms several channels at once

    from psrnull.pulses.kernels import add_shifted

    total = np.zeros((*shares.shape[:2], archive.nbin // 2 + 1), complex)
    for first in range(0, archive.nchan, _CHANNELS_AT_ONCE):
        some = slice(first, first + _CHANNELS_AT_ONCE)
        spectra = fft.rfft(profiles[:, some])
        add_shifted(spectra, turns[:, some].copy(), shares[..., some].copy(), archive.nbin, total)
    return fft.irfft(total, archive.nbin).swapaxes(0, 1)


class _RunningSums:
    """Running sums over the joined subintegrations of a scan, for each of its bands."""

    def __init__(self, archive: Archive, bands: int) -> None:
        self._archive = archive
        self._rotation = rotations.numbers(archive.timing)
        whole = np.flatnonzero(~rotations.incomplete(archive.timing, archive.nbin))
        self._row_of = dict(zip(self._rotation[whole].tolist(), whole.tolist(), strict=True))
        self._total = np.zeros((bands, archive.nsub, archive.nbin))
        self._weight = np.zeros((bands, archive.nsub, archive.nbin))
        self._own_weight = np.zeros((bands, archive.nsub))
        self._own_level = np.zeros((bands, archive.nsub))
        # Channels are summed about their own levels, so that a missing one leaves no step.
        self._levels = np.full(archive.nchan, np.nan, np.float32)

    def add(self, subint: int, profiles: Floats, weights: Floats, means: Floats) -> None:
        """`weights` are (band, channel)."""
        from psrnull.pulses.kernels import add_delayed

        nbin = self._archive.nbin
        new = np.isnan(self._levels) & weights.any(axis=0)
        self._levels[new] = means[new]
        own = self._own_weight[:, subint] = weights.sum(axis=1)
        levels = weights @ np.nan_to_num(self._levels)
        self._own_level[:, subint] = levels / np.where(own > 0, own, 1)

        starts: Ints = np.rint(cuts_turns(self._archive, subint) * nbin).astype(np.int64)
        stored_cuts = (starts + stored_delays(self._archive, subint)) % nbin
        first_turn = starts.min() // nbin
        starts -= first_turn * nbin
        turns = starts.max() // nbin + 2
        total, steps = np.zeros((2, len(weights), turns * nbin))
        for band, its_total, its_steps in zip(weights, total, steps, strict=True):
            add_delayed(profiles, band, self._levels, starts, stored_cuts, its_total, its_steps)
        weight = steps.cumsum(axis=1)
        for turn in range(turns):
            row = self._row_of.get(self._rotation[subint] + first_turn + turn)
            if row is not None:
                self._total[:, row] += total[:, turn * nbin : (turn + 1) * nbin]
                self._weight[:, row] += weight[:, turn * nbin : (turn + 1) * nbin]

    def finish(self, band: int, data: Floats, unusable: Bools) -> Bools:
        """Fill in the usable rows of `data`, and give the bins that lack much of the band."""
        weight, own_weight = self._weight[band], self._own_weight[band, :, None]
        covered = weight > 1e-6 * own_weight
        mean = np.divide(self._total[band], weight, out=np.zeros(data.shape), where=covered)
        data[~unusable] = (mean + self._own_level[band, :, None])[~unusable]
        return weight < _MIN_COVERAGE * own_weight
