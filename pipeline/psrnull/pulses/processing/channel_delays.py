"""Tell from the pulse which of two sets of channel delays is right, and line the channels up.

That is needed where the header's DM was changed without the channels, or the reverse. With the
right delays the channels add up, and each rotation is more like the earlier ones. Interference
does not return at one phase, and so favours neither set.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from psrnull._common.arrays import Floats, Ints
from psrnull.formats.archive import Read
from psrnull.notices import Notice
from psrnull.pulses.dedisperse import compute_delays_at_dm, compute_stored_delays
from psrnull.pulses.stack import Scan

CLEAR_SIGMAS = 3.0  # by which other delays must sharpen the pulse, to overrule the header
_HARMONICS = 32  # that are compared; more would suit a narrow pulse, and add noise to a wide one
_MAX_ROWS = 2000  # that are read; more would show a fainter pulse, and take longer

Harmonics = NDArray[np.complexfloating]


def sum_harmonics(profiles: Floats, used: Floats, lags_turns: Floats) -> Harmonics:
    """Sum the profiles' lowest Fourier harmonics over the band, for each trial set of delays.

    Every profile that is used counts equally, so that no noisy channel and no giant pulse decides.

    Args:
        profiles: Of shape (rotation, channel, bin).
        used: (rotation, channel) weights, of which it matters only whether they are 0.
        lags_turns: The delays to take out, of shape (trial, channel).

    Returns:
        The sums, of shape (trial, rotation, harmonic), from the first harmonic on.
    """
    with np.errstate(all="ignore"):
        spectra = np.fft.rfft(profiles.astype(float))[..., 1 : (profiles.shape[-1] + 1) // 2]
        spectra = spectra / np.linalg.norm(spectra, axis=-1, keepdims=True)
    spectra = np.where(np.isfinite(spectra) & (used != 0)[..., None], spectra, 0)[..., :_HARMONICS]
    turns = lags_turns[..., None] * np.arange(1, spectra.shape[-1] + 1)
    return np.asarray(np.einsum("rch,tch->trh", spectra, np.exp(2j * np.pi * turns)))


def measure_lead_sigmas(trial: Harmonics, rival: Harmonics) -> float:
    """Measure by how many sigmas the pulse is sharper with one set of delays than with another.

    Args:
        trial: (rotation, harmonic) sums from `sum_harmonics`, for one set of delays.
        rival: Those of the same rotations, for the other set.

    Returns:
        A significance that is positive if `trial` is the sharper.
    """
    # A baseline that wanders fills the lowest harmonics, which then count for less.
    power = np.mean(np.abs(trial) ** 2 + np.abs(rival) ** 2, axis=0)

    def correlate_with_earlier(sums: Harmonics) -> Floats:
        """Correlate each rotation with the sum of all the rotations before it."""
        earlier = np.cumsum(sums, axis=0) - sums
        return np.asarray((sums * earlier.conj()).real @ (1 / np.where(power > 0, power, 1)))

    differences = correlate_with_earlier(trial) - correlate_with_earlier(rival)
    terms = differences / np.sqrt(np.arange(1, len(trial) + 1))
    return float(terms.sum() / (np.linalg.norm(terms) or 1))


def align_channels(scan: Scan) -> Scan:
    """Line up a scan's channels, if its pulse shows them out by a DM that its HISTORY allows.

    Returns:
        A copy whose profiles are turned as they are read, with a warning among its `notices`.
        The scan itself if the pulse does not clearly overrule the header.
    """
    rows = np.flatnonzero(scan.weights.any(axis=1))
    if not (scan.past.possible_lags and scan.nchan > 1 and rows.size):
        return scan
    lags = [
        (lag_dm, aligned_dm)
        for lag_dm, aligned_dm in scan.past.possible_lags
        if _compute_delay_bins(scan, lag_dm).any()
    ]
    if not lags:
        return scan
    trial_dms = [0, *(lag_dm for lag_dm, _ in lags)]  # the first trial is the header's
    trial_bins = np.array([_compute_delay_bins(scan, dm) for dm in trial_dms])
    turns = (trial_bins + compute_stored_delays(scan, 0)) / scan.nbin
    blocks = scan.split_into_blocks(rows[:: rows.size // _MAX_ROWS + 1])
    parts = [
        sum_harmonics(scan.read_total_intensity(block), scan.weights[block], turns)
        for block in blocks
    ]
    sums = np.concatenate(parts, axis=1)
    best = int(np.argmax(np.linalg.norm(sums.sum(axis=1), axis=1)))
    if best == 0 or measure_lead_sigmas(sums[best], sums[0]) < CLEAR_SIGMAS:
        return scan
    lag_dm, aligned_dm = lags[best - 1]
    bins = (np.arange(scan.nbin) + trial_bins[best][:, None]) % scan.nbin
    read = partial(_read_reordered, scan.read, bins)
    notice = Notice(
        "channels_realigned",
        f"The delays between the channels of {scan.name} disagree with its header, by a DM of "
        f"{lag_dm:g}. `psredit` and `pam -d` can cause this, by changing only the header or only "
        "the data. psrnull lined the channels up.",
    )
    history = replace(scan.past, aligned_dm=aligned_dm, possible_dms=(), possible_lags=())
    return replace(scan, read=read, past=history, notices=(*scan.notices, notice))


def _read_reordered(read: Read, bins: Ints, subints: Ints, npol: int) -> Floats:
    """Read subintegrations, with each channel's bins in the order of its row in `bins`."""
    return np.take_along_axis(read(subints, npol), bins[None, None], axis=-1)


def _compute_delay_bins(scan: Scan, dm: float) -> Ints:
    """Compute each channel's dispersion delay at this DM, to the nearest bin."""
    delays_turns = compute_delays_at_dm(scan, dm, 0, scan.frequencies_mhz[0])
    return np.rint(delays_turns * scan.nbin).astype(np.int64)
