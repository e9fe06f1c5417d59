"""Find interference in channels and in channel-pulse cells, from off-pulse bins alone.

Each cell is judged beside the other channels of its pulse and the other pulses of its channel.
What the whole band shares is left to `pulses.outliers`, which knows the windows.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from psrnull.arrays import Bools, Floats, robust_sigma
from psrnull.formats.archive import Archive
from psrnull.progress import track
from psrnull.pulses import rotations
from psrnull.pulses.dedisperse import delays_turns
from psrnull.pulses.emission import find_emission
from psrnull.pulses.phase import arcs, widened
from psrnull.pulses.scans import Scan
from psrnull.pulses.stack import PulseStack, stack_of

_MIN_CHANNELS = 4
_MIN_OFF_BINS = 16
_THRESHOLD = 5.0  # standard deviations
_MIN_CHANNEL_EXCESS = 1.5  # below this, a noisy channel only loses weight
_GIANT = 10.0  # a cell's scatter with the pulse, over that without it
_DEAD = 0.05  # of the band's typical noise
_MAX_BAD_CELLS = 0.3  # of a channel or a pulse, before it is zapped whole


@dataclass(frozen=True)
class _Cells:
    """(pulse, channel) statistics; NaN where the cell is already zapped."""

    noise: Floats
    slow_noise: Floats
    kurtosis: Floats


def cleaned_stack(scan: Scan, protect: Bools | None = None) -> PulseStack:
    """The scan without its bad channels and cells, and weighted by the channels' noise.

    Bins where the scan shows emission, and those in `protect`, have no say in that.
    """
    archive = scan.archive
    if archive.nchan < _MIN_CHANNELS or archive.nbin < 2 * _MIN_OFF_BINS:
        return stack_of(scan)
    protected, power = _first_look(scan)
    if protect is not None:
        protected = protected | protect if (protected | protect).mean() < 0.85 else protect
    if (~protected).sum() < _MIN_OFF_BINS:
        return stack_of(scan)
    flagged, channel_weights = _judge(_measure(archive, ~protected), power)
    flagged &= archive.weights != 0
    # The file's weights keep their say within a channel; between channels the noise decides.
    own = np.abs(archive.weights)
    relative = own / np.maximum(own.max(axis=0), np.finfo(np.float32).tiny)
    weights = (relative * channel_weights * ~flagged).astype(np.float32)
    stack = stack_of(replace(scan, archive=replace(archive, weights=weights)))
    return replace(stack, scan=scan, flagged=flagged, protected=protected)


def _statistics(archive: Archive, subint: int, profiles: Floats, off_pulse: Bools) -> Floats:
    from psrnull.pulses.kernels import off_pulse_statistics

    starts = np.zeros(archive.nchan, np.int64)
    if not archive.dispersion.phases_aligned:
        starts = -np.rint(delays_turns(archive, subint) * archive.nbin).astype(np.int64)
    out = np.empty((3, archive.nchan))
    off_twice = np.tile(off_pulse, 2).astype(np.float32)
    off_pulse_statistics(profiles, off_twice, starts % archive.nbin, out)
    return out


def _first_look(scan: Scan) -> tuple[Bools, Floats]:
    """Where the pulsar is, with a margin, and each cell's scatter over all its bins.

    The pulsar is sought in a sum in which noisy cells count little.
    """
    archive = scan.archive
    everywhere = np.ones(archive.nbin, bool)
    power = np.full(archive.weights.shape, np.nan, np.float32)

    def quieten(subint: int, profiles: Floats) -> Floats:
        noise = power[subint] = np.hypot(*_statistics(archive, subint, profiles, everywhere)[:2])
        usable = (archive.weights[subint] != 0) & (noise > 0)
        if not usable.any():
            return np.zeros(archive.nchan)
        typical = np.median(noise[usable])
        return np.where(usable, (typical / np.fmax(noise, typical)) ** 2, 0)

    first = stack_of(scan, quieten)
    mask = find_emission(first.data[~first.zapped]).mask
    margin = max((stop - start for start, stop in arcs(mask)), default=0) // 3
    padded = widened(mask, max(margin, archive.nbin // 32))
    return padded if padded.mean() < 0.8 else mask, power


def _measure(archive: Archive, off_pulse: Bools) -> _Cells:
    values = np.full((3, *archive.weights.shape), np.nan, np.float32)
    whole = ~rotations.incomplete(archive.timing, archive.nbin) & archive.weights.any(axis=1)
    for subint in track(np.flatnonzero(whole).tolist(), "Finding interference", int(whole.sum())):
        measured = _statistics(archive, subint, archive.total_intensity(subint), off_pulse)
        # A cell that cannot be measured is dead, like one without noise.
        measured[0, ~np.isfinite(measured[0])] = 0
        values[:, subint] = np.where(archive.weights[subint] != 0, measured, np.nan)
    return _Cells(*values)


def _median(values: Floats, axis: int | None = None) -> Floats:
    """The median of the finite values. Sorting is much faster than `nanmedian` along an axis."""
    ordered = np.sort(values if axis is not None else values.ravel(), axis=axis or 0)
    count = np.sum(~np.isnan(ordered), axis=axis or 0, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, np.maximum(index, 0), axis or 0)
        for index in ((count - 1) // 2, count // 2)
    )
    return (low + high) / 2


def _judge(cells: _Cells, power: Floats) -> tuple[Bools, Floats]:
    """The cells to zap, and each channel's weight."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        measured = ~np.isnan(cells.noise)
        noise = _median(cells.noise, 0)[0].astype(float)
        live = noise > _DEAD * _median(np.where(noise > 0, noise, np.nan))
        if not live.any():
            return measured, np.zeros(noise.size)
        bandpass = _bandpass(noise, live)
        bad_channels = ~live | _stands_out(noise / bandpass, live)
        for statistic in (cells.slow_noise / cells.noise, cells.kurtosis):
            bad_channels |= _stands_out(_median(statistic, 0)[0], live)

        judged = measured & ~bad_channels
        bad = (
            (np.abs(_scores(cells.noise, judged)) > _THRESHOLD)
            | (_scores(cells.slow_noise, judged) > _THRESHOLD)
            # Kurtosis has a long tail even in Gaussian noise.
            | (_scores(cells.kurtosis, judged) > 2 * _THRESHOLD)
            | (judged & (cells.noise == 0))
        )
        # A giant pulse may fill only a few channels, and its tail may reach the off-pulse bins.
        bad &= ~(
            power > _GIANT * np.fmax(np.hypot(cells.noise, cells.slow_noise), _median(power, 0))
        )
        bad_pulses = bad.sum(axis=1) > np.maximum(_MAX_BAD_CELLS * judged.sum(axis=1), 1)
        bad[bad_pulses] = False
        bad_channels |= bad.sum(axis=0) > np.maximum(_MAX_BAD_CELLS * judged.sum(axis=0), 1)
        # The signal follows the bandpass, so only noise beyond that counts twice.
        weights = np.minimum(bandpass / noise, 1) * np.median(noise[live]) / noise
    bad_channels &= measured.any(axis=0)
    return bad | bad_channels | bad_pulses[:, None], np.where(live, weights, 0)


def _bandpass(noise: Floats, live: Bools) -> Floats:
    """The running median of the channels' noise, in which narrow interference does not show."""
    half = min(max(4, noise.size // 32), int(live.sum()) - 1)
    padded = np.pad(noise[live], half, mode="reflect")
    running = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1), axis=1)
    return np.interp(np.arange(noise.size), np.flatnonzero(live), running)


def _stands_out(statistic: Floats, live: Bools) -> Bools:
    logs = np.log(statistic)
    usable = logs[live & np.isfinite(logs)]
    if not usable.size:
        return np.zeros(live.size, bool)
    limit = max(_THRESHOLD * robust_sigma(usable), np.log(_MIN_CHANNEL_EXCESS))
    return logs - np.median(usable) > limit


def _scores(statistic: Floats, judged: Bools) -> Floats:
    """How many standard deviations each cell lies from what its channel and its pulse share."""
    ratio = np.where(judged, statistic, np.float32(np.nan))
    ratio /= _median(ratio, 0)
    spread_alone = _spread(ratio)
    ratio /= _median(ratio, 1)
    # Among few channels the median cell of each pulse is exact, which narrows the scatter.
    spread = _spread(ratio)
    few = judged.any(axis=0).sum() < 32 or judged.any(axis=1).sum() < 32
    return (ratio ** np.float32(2 / 3) - 1) / (min(spread_alone, 1.5 * spread) if few else spread)


def _spread(ratio: Floats) -> float:
    """The scatter of the cube root of a variance, which is close to Gaussian."""
    sample = ratio[:: ratio.size // 200_000 + 1]
    sample = sample[np.isfinite(sample)]
    return max(float(robust_sigma(sample ** (2 / 3))), 1e-3) if sample.size else np.inf
