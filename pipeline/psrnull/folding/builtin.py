"""The built-in engine, which dedisperses and folds search-mode data in batches of rotations.

Throughout, `delays` are the whole samples by which each channel lags the centre frequency, and the
*sweep* is their range across the band. `starts_s` holds the start of each rotation and then the end
of the last. `borders` holds the same as samples of the scan, at the centre frequency.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numba
import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.errors import InputError
from psrnull.folding import kernels
from psrnull.folding.plan import FoldPlan, RotationStream, make_too_short_error
from psrnull.folding.recordings import RawScan
from psrnull.folding.spectra import RowPart, Unpacker, list_rows_between
from psrnull.folding.subbands import PROBE_BINS, Subbands
from psrnull.formats.archive import compute_dispersion_delay_s
from psrnull.formats.psrfits_writer import Subint
from psrnull.notices import Notice
from psrnull.pulses.processing import channel_delays as alignment

MAX_VALUES_PER_ROTATION = 2**24  # the most subbands times bins; a rotation is held in memory whole

_BATCH_CELLS = 2**22  # the most values that the arrays of one batch may hold
_BATCH_BYTES = 2**26  # a batch covers at least this much raw data, if its arrays allow
_MAX_THREADS = 4  # the most batches that are folded at the same time
# The test for channels that are aligned already folds this many rotations at a time.
_TRIED_AT_ONCE = 128
_MAX_TRIED = 4096  # rotations, after which that test stops even without a clear answer


@dataclass(frozen=True)
class _Batch:
    """Consecutive rotations that were folded together, with the weight of each subband."""

    weights: Floats  # (rotation, subband)
    profiles: Floats  # (rotation, subband, bin)


def start_fold(plan: FoldPlan) -> RotationStream:
    """Prepare to dedisperse and fold a search-mode scan, and leave out its noisy channels.

    Returns:
        The whole rotations, which are folded as the stream is consumed.

    Raises:
        InputError: If a rotation would have too many values, or the scan holds no whole rotation.
    """
    file = plan.scan.search_files[0]
    subbands = Subbands.divide_band(file.packing.nchan, plan.subbands)
    if subbands.count * plan.nbin > MAX_VALUES_PER_ROTATION:
        raise InputError(
            f"{subbands.count} subbands of {plan.nbin} bins are more than the "
            f"{MAX_VALUES_PER_ROTATION:,} values that a rotation may have.",
            "Ask for fewer bins with --nbin, or fewer subbands with --subbands.",
        )
    delays = _compute_delays(plan)
    starts_s = _find_whole_rotations(plan, delays)
    notices: list[Notice] = []
    if plan.rfi and (count := subbands.count_probe_rotations(len(starts_s) - 1)):
        subbands, notices = _drop_noisy_channels(plan, starts_s, delays, subbands, count)
    subints = _generate_subints(plan, starts_s, delays, subbands)
    return RotationStream(
        subbands.average_channels(file.frequencies_mhz), len(starts_s) - 1, subints, notices
    )


def measure_lead_without_delays(plan: FoldPlan) -> float:
    """Measure how much sharper the pulse is without dedispersion than at the plan's DM.

    The first rotations are folded both ways, until the answer is clear.

    Returns:
        The difference in sigmas. It is positive if the channels are better as they are, which means
        that they were aligned already.
    """
    delays = _compute_delays(plan)
    starts_s = _find_whole_rotations(plan, delays)[: _MAX_TRIED + 1]
    subbands = Subbands.divide_band(len(delays), None)
    no_lags = np.zeros((1, subbands.count))
    undelayed: list[alignment.Harmonics] = []
    delayed: list[alignment.Harmonics] = []
    for first in range(0, len(starts_s) - 1, _TRIED_AT_ONCE):
        batch_s = starts_s[first : first + _TRIED_AT_ONCE + 1]
        for trial_sums, trial_delays in ((undelayed, np.zeros_like(delays)), (delayed, delays)):
            batch = _fold_rotations(plan.scan, batch_s, min(plan.nbin, 128), trial_delays, subbands)
            trial_sums.append(alignment.sum_harmonics(batch.profiles, batch.weights, no_lags)[0])
        lead = alignment.measure_lead_sigmas(np.concatenate(undelayed), np.concatenate(delayed))
        if abs(lead) > 2 * alignment.CLEAR_SIGMAS:
            break
    return lead


def _compute_delays(plan: FoldPlan) -> Ints:
    """Compute how many samples each channel lags the centre frequency, rounded as by `dspsr -K`."""
    frequencies_mhz = plan.scan.search_files[0].frequencies_mhz
    observation = plan.observation
    if len(frequencies_mhz) == 1:
        return np.zeros(1, np.int64)
    delays_s = compute_dispersion_delay_s(observation.dm, frequencies_mhz, observation.centre_mhz)
    if np.abs(delays_s).max() > plan.scan.stop_s - plan.scan.start_s:
        raise make_too_short_error(plan)
    return np.floor(delays_s / plan.scan.sample_s + 0.5).astype(np.int64)


def _find_whole_rotations(plan: FoldPlan, delays: Ints) -> Floats:
    """Find the start time of each rotation that every channel holds in full.

    The end of the last rotation is included, so there is one time more than there are rotations.
    """
    starts_s = plan.find_rotation_starts_s()
    if len(starts_s) > 1:
        borders = _compute_bin_edges(plan.scan, starts_s, 1)
        inside = (borders + delays.min() >= 0) & (borders + delays.max() <= plan.scan.nsamples)
        starts_s = starts_s[inside]
    if len(starts_s) < 2:
        raise make_too_short_error(plan)
    return starts_s


def _compute_sweep_turns(plan: FoldPlan, delays: Ints) -> float:
    """Compute the dispersion delay across the whole band, in rotations."""
    return float(np.ptp(delays)) * plan.scan.sample_s / plan.period_s


def _drop_noisy_channels(
    plan: FoldPlan, starts_s: Floats, delays: Ints, subbands: Subbands, count: int
) -> tuple[Subbands, list[Notice]]:
    """Fold up to `count` rotations from all through the scan, and find the noisy channels.

    Returns:
        The subbands without those channels, and a notice that names them if there are any.
    """
    total = len(starts_s) - 1
    # Each stretch reads a dispersion sweep more than it folds.
    n_stretches = int(np.clip(total / (4 * _compute_sweep_turns(plan, delays) + 1), 1, count))
    length = count // n_stretches
    firsts = np.linspace(0, total - length, n_stretches).astype(int)
    single_channels = replace(subbands, count=len(delays))
    fold_one = partial(
        _fold_rotations,
        plan.scan,
        nbin=min(plan.nbin, PROBE_BINS),
        delays=delays,
        subbands=single_channels,
    )
    folded = list(
        _map_in_threads(fold_one, (starts_s[first : first + length + 1] for first in firsts))
    )
    weights = np.concatenate([part.weights for part in folded])
    profiles = np.concatenate([part.profiles for part in folded])
    subbands, notices = subbands.drop_noisy_channels(profiles, weights)
    if plan.scan.packing.dtype.kind == "f" and weights.any():
        # A channel that is always NaN would make its whole subband unusable.
        subbands = replace(subbands, used=subbands.used & weights.any(axis=0))
    return subbands, notices


def _generate_subints(
    plan: FoldPlan, starts_s: Floats, delays: Ints, subbands: Subbands
) -> Iterator[Subint]:
    """Fold the scan batch by batch, and yield one subintegration for each rotation, in order."""
    size = _choose_batch_size(plan, delays, subbands)
    batches = [starts_s[first : first + size + 1] for first in range(0, len(starts_s) - 1, size)]
    fold_one = partial(_fold_rotations, plan.scan, nbin=plan.nbin, delays=delays, subbands=subbands)
    for batch_s, folded in zip(batches, _map_in_threads(fold_one, batches), strict=True):
        for index, period_s in enumerate(np.diff(batch_s)):
            profiles = folded.profiles[index].copy()
            yield Subint(
                epoch_s=batch_s[index],
                period_s=period_s,
                duration_s=period_s,
                weights=folded.weights[index],
                profiles=profiles,
            )


def _choose_batch_size(plan: FoldPlan, delays: Ints, subbands: Subbands) -> int:
    """Choose how many rotations to fold at once, within the limit on memory.

    Neighbouring batches both read the sweep between them, so a batch should be far longer than it.
    """
    packing = plan.scan.packing
    rotation_bytes = plan.period_s / plan.scan.sample_s * packing.nbytes
    wanted = math.ceil(max(32 * _compute_sweep_turns(plan, delays), _BATCH_BYTES / rotation_bytes))
    values_per_rotation = (subbands.count + 4) * plan.nbin + 2 * packing.summed * packing.nchan
    return max(1, min(wanted, _BATCH_CELLS // values_per_rotation))


def _map_in_threads(
    work: Callable[[Floats], _Batch], batches: Iterable[Floats]
) -> Iterator[_Batch]:
    """Apply `work` to each batch in threads, and yield the results in order.

    The threads never run far ahead of the caller, so that memory use does not grow with the scan.
    """
    # Numba counts the cores that this process may use, unless a survey or the user has set fewer.
    threads = min(numba.config.NUMBA_NUM_THREADS, _MAX_THREADS)
    pending: deque[Future[_Batch]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for batch in batches:
            pending.append(pool.submit(work, batch))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _compute_bin_edges(scan: RawScan, starts_s: Floats, nbin: int) -> Ints:
    """Compute the first sample of each bin of each rotation, and then the sample after the last.

    A sample belongs to the bin that holds its middle, as in DSPSR.
    """
    starts = (starts_s - scan.start_s) / scan.sample_s
    edges = starts[:-1, None] + np.diff(starts)[:, None] * (np.arange(nbin) / nbin)
    return np.ceil(np.append(edges, starts[-1]) - 0.5).astype(np.int64)


def _fold_rotations(
    scan: RawScan, starts_s: Floats, nbin: int, delays: Ints, subbands: Subbands
) -> _Batch:
    """Fold the rotations between consecutive starts, taking each channel `delays` samples later.

    Each bin is the weighted mean of its samples and channels. A rotation that needs a missing or
    blank sample gets zero weight, and so does a subband whose values are NaN or too large.
    """
    edges = _compute_bin_edges(scan, starts_s, nbin)
    borders = edges[::nbin]
    rows = list_rows_between(scan, edges[0] + delays.min(), edges[-1] + delays.max())
    weights, gaps = _find_channel_weights(rows, borders, delays)
    weights *= subbands.used
    totals, blanks = _sum_samples_into_bins(scan, rows, edges, delays, subbands.of_channel, weights)
    weights[_flag_rotations_using(borders, delays, gaps + blanks)] = 0

    subband_weights = subbands.sum_channels(weights.T).T
    samples_per_bin = np.diff(edges).reshape(-1, 1, nbin)
    profiles = totals.reshape(subbands.count, -1, nbin).transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        profiles /= samples_per_bin
        profiles /= subband_weights[:, :, None]
        # Archives hold single precision, in which differences must stay finite too.
        usable = (profiles.max(axis=2) < 1e37) & (profiles.min(axis=2) > -1e37)
    profiles[~usable] = 0
    return _Batch(np.where(usable, subband_weights / subbands.width, 0), profiles)


def _find_channel_weights(
    rows: list[RowPart], borders: Ints, delays: Ints
) -> tuple[Floats, list[tuple[int, int]]]:
    """Find each channel's weight in each rotation, and the samples that have no usable row.

    A channel keeps one weight for a whole rotation, the lowest of its rows. A change part of the
    way through would leave a step in its subband, which could pass for a pulse.

    Returns:
        The (rotation, channel) weights, and the (start, stop) samples of each stretch whose rows
        are missing or wholly zapped.
    """
    weights = np.full((len(borders) - 1, len(delays)), np.inf, np.float32)
    gaps = []
    covered_until = borders[0] + delays.min()
    for row in rows:
        row_weights = row.file.read_calibration(row.index).weights
        if not row_weights.any():
            continue
        gaps.append((covered_until, row.start))
        covered_until = row.stop
        rotations = _find_rotations_using(borders, delays, row.start, row.stop)
        starts, stops = borders[:-1][rotations, None], borders[1:][rotations, None]
        overlap = (starts < row.stop - delays) & (stops > row.start - delays)
        np.minimum(weights[rotations], row_weights, out=weights[rotations], where=overlap)
    gaps.append((covered_until, borders[-1] + delays.max()))
    weights[np.isinf(weights)] = 0
    return weights, [(start, stop) for start, stop in gaps if start < stop]


def _find_rotations_using(borders: Ints, delays: Ints, start: int, stop: int) -> slice:
    """Find the rotations that take a sample between `start` and `stop` in some part of the band."""
    first = np.searchsorted(borders[1:], start - delays.max(), side="right")
    return slice(first, np.searchsorted(borders[:-1], stop - delays.min()))


def _flag_rotations_using(borders: Ints, delays: Ints, stretches: list[tuple[int, int]]) -> Bools:
    """Mark each rotation that takes a sample from any of these (start, stop) stretches."""
    flagged = np.zeros(len(borders) - 1, bool)
    for start, stop in stretches:
        flagged[_find_rotations_using(borders, delays, start, stop)] = True
    return flagged


def _sum_samples_into_bins(
    scan: RawScan,
    rows: list[RowPart],
    edges: Ints,
    delays: Ints,
    subband_of_channel: Ints,
    weights: Floats,
) -> tuple[Floats, list[tuple[int, int]]]:
    """Read the rows, and add each calibrated and weighted sample to its subband and bin.

    Args:
        scan: The scan that the rows belong to.
        rows: The parts of rows to read, in order of time.
        edges: The first sample of each bin of each rotation, and then the sample after the last.
        delays: The samples by which each channel lags.
        subband_of_channel: The index of each channel's subband.
        weights: Of shape (rotation, channel).

    Returns:
        The sums, of shape (subband, rotation * bin), and the (start, stop) samples of each stretch
        of blank spectra, which are all zeros.
    """
    packing = scan.packing
    unpacker = Unpacker(packing)
    # The kernel works on columns. A column is one channel of one polarisation.
    delays = np.tile(delays, packing.summed)
    subband_of_column = np.tile(subband_of_channel, packing.summed)
    weights = np.ascontiguousarray(np.tile(weights, packing.summed).T)
    totals = np.zeros((subband_of_column.max() + 1, len(edges) - 1))
    cursors = np.zeros(len(delays), np.int64)
    sums = np.zeros(kernels.SUMS_SHAPE, unpacker.sum_type)
    blanks = []
    for row in rows:
        calibration = row.file.read_calibration(row.index)
        scale = calibration.scale.ravel()
        offset = calibration.offset.ravel() - unpacker.bias * scale
        for start, values, blank in unpacker.read_blocks(row):
            kernels.accumulate_samples(
                values,
                start - delays,
                scale,
                offset,
                subband_of_column,
                weights,
                edges,
                cursors,
                sums,
                totals,
            )
            if len(blank):
                runs = np.split(blank, np.flatnonzero(np.diff(blank) > 1) + 1)
                blanks += [(run[0], run[-1] + 1) for run in runs]
    return totals, blanks
