"""The built-in engine, for search-mode data."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numba
import numpy as np

from psrnull.arrays import Floats, Ints
from psrnull.errors import InputError
from psrnull.folding.engine import Stream
from psrnull.folding.plan import Plan, too_short
from psrnull.folding.rotations import Rotations, bin_edges, fold_rotations
from psrnull.folding.subbands import SURVEY_BINS, Subbands
from psrnull.formats.archive import dispersion_delay_s
from psrnull.formats.psrfits_writer import Subint

MAX_CELLS_PER_ROTATION = 2**24

_BATCH_CELLS = 2**22
_BATCH_BYTES = 2**26
_MAX_THREADS = 4


def fold(plan: Plan) -> Stream:
    file = plan.scan.search_files[0]
    subbands = Subbands.of(file.layout.nchan, plan.subbands)
    if subbands.count * plan.nbin > MAX_CELLS_PER_ROTATION:
        raise InputError(
            f"{subbands.count} subbands of {plan.nbin} bins are more than the "
            f"{MAX_CELLS_PER_ROTATION:,} values that a rotation may have.",
            "Ask for fewer bins or subbands.",
        )
    delays = _delays(plan)
    starts_s = _whole_rotations(plan, delays)
    warnings: list[str] = []
    if plan.rfi and (count := subbands.survey_size(len(starts_s) - 1)):
        subbands, warnings = _survey(plan, starts_s, delays, subbands, count)
    subints = _subints(plan, starts_s, delays, subbands)
    return Stream(subbands.mean(file.frequencies_mhz), len(starts_s) - 1, subints, warnings)


def _delays(plan: Plan) -> Ints:
    """How many samples each channel lags the centre frequency, rounded as by `dspsr -K`."""
    frequencies_mhz, observation = plan.scan.search_files[0].frequencies_mhz, plan.observation
    if len(frequencies_mhz) == 1:
        return np.zeros(1, np.int64)
    delays_s = dispersion_delay_s(observation.dm, frequencies_mhz, observation.centre_mhz)
    if np.abs(delays_s).max() > plan.scan.stop_s - plan.scan.start_s:
        raise too_short(plan)
    return np.floor(delays_s / plan.scan.sample_s + 0.5).astype(np.int64)


def _whole_rotations(plan: Plan, delays: Ints) -> Floats:
    """The starts of the rotations that every channel holds in full, and the end of the last."""
    starts_s = plan.rotation_starts_s()
    if len(starts_s) > 1:
        borders = bin_edges(plan.scan, starts_s, 1)
        inside = (borders + delays.min() >= 0) & (borders + delays.max() <= plan.scan.nsamples)
        starts_s = starts_s[inside]
    if len(starts_s) < 2:
        raise too_short(plan)
    return starts_s


def _sweep_turns(plan: Plan, delays: Ints) -> float:
    return float(np.ptp(delays)) * plan.scan.sample_s / plan.period_s


def _survey(
    plan: Plan, starts_s: Floats, delays: Ints, subbands: Subbands, count: int
) -> tuple[Subbands, list[str]]:
    """Fold some rotations from all through the scan in every channel, and judge the channels."""
    total = len(starts_s) - 1
    # Each stretch reads a dispersion sweep more than it folds.
    stretches = int(np.clip(total / (4 * _sweep_turns(plan, delays) + 1), 1, count))
    length = count // stretches
    firsts = np.linspace(0, total - length, stretches).astype(int)
    every = replace(subbands, count=len(delays))
    fold_one = partial(
        fold_rotations, plan.scan, nbin=min(plan.nbin, SURVEY_BINS), delays=delays, subbands=every
    )
    folded = list(_in_threads(fold_one, (starts_s[at : at + length + 1] for at in firsts)))
    weights = np.concatenate([part.weights for part in folded])
    profiles = np.concatenate([part.profiles for part in folded])
    subbands, warnings = subbands.without_noisy(profiles, weights)
    if plan.scan.search_files[0].layout.dtype.kind == "f" and weights.any():
        # A channel that is never a number would cost its whole subband.
        subbands = replace(subbands, used=subbands.used & weights.any(axis=0))
    return subbands, warnings


def _subints(plan: Plan, starts_s: Floats, delays: Ints, subbands: Subbands) -> Iterator[Subint]:
    size = _batch_size(plan, delays, subbands)
    batches = [starts_s[at : at + size + 1] for at in range(0, len(starts_s) - 1, size)]
    fold_one = partial(fold_rotations, plan.scan, nbin=plan.nbin, delays=delays, subbands=subbands)
    for batch_s, folded in zip(batches, _in_threads(fold_one, batches), strict=True):
        for index, period_s in enumerate(np.diff(batch_s)):
            profiles = folded.profiles[index].copy()
            yield Subint(batch_s[index], period_s, period_s, folded.weights[index], profiles)


def _batch_size(plan: Plan, delays: Ints, subbands: Subbands) -> int:
    """Enough rotations that the sweep, which two batches both read, costs little."""
    layout = plan.scan.search_files[0].layout
    rotation_bytes = plan.period_s / plan.scan.sample_s * layout.nbytes
    wanted = math.ceil(max(32 * _sweep_turns(plan, delays), _BATCH_BYTES / rotation_bytes))
    cells = (subbands.count + 4) * plan.nbin + 2 * layout.summed * layout.nchan
    return max(1, min(wanted, _BATCH_CELLS // cells))


def _in_threads(
    work: Callable[[Floats], Rotations], batches: Iterable[Floats]
) -> Iterator[Rotations]:
    """Map in order, never far ahead of the caller, so that memory stays flat."""
    # The cores that this process may use, unless a survey or the user has set fewer.
    threads = min(numba.config.NUMBA_NUM_THREADS, _MAX_THREADS)
    pending: deque[Future[Rotations]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for batch in batches:
            pending.append(pool.submit(work, batch))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
