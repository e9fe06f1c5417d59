"""Follow a pulse that drifts in phase, as with a wrong period, an orbit or an old ephemeris.

The pulses are summed in blocks, and the Viterbi algorithm finds the brightest path through them. A
path can be found through any noise, so it is believed only if the path of the odd pulses also holds
the even ones, and the reverse. It must also move as a drift does: drifting subpulses keep turning
back, and a change of mode jumps without passing the phases between.
"""

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, median, robust_sigma, running_median
from psrnull.pulses.boxcars import Boxcars, ladder_of_widths
from psrnull.pulses.phase import rebinned

_BINS = 256  # at most, to which rows are averaged
_FEWEST_BINS = 16  # fewer have no room for a pulse to be seen at three phases
# A block has at least so many pulses. A scan needs the first number of blocks, and has at most the
# second.
_BLOCK_PULSES, _FEWEST_BLOCKS, _MOST_BLOCKS = 6, 8, 300
_WIDEST = 1 / 8  # turns, of the boxcars that are tried for the pulse
_FASTEST = 0.06  # turns, by which the path may move from one block to the next
_CLIP = 4.0  # times the noise, so that a path gains nothing by chasing the brightest subpulse
_MOVE_COST = 3.0  # in that same unit, for each pulse width by which the path moves
_APART = 0.75  # pulse widths, at which two phases count as different
_LIT = 2.0  # times the noise: a block with less on the path may hold only nulls
_SIGMAS = 6.0  # by which the path must be brighter than the best fixed phase
_PHASES, _PHASE_SIGMAS = 3, 3.0  # the pulse must be seen at so many different phases, so clearly
# The most of its brightness that the fixed phase keeps, once the pulse has gone.
_LEFT_BEHIND = 1 / 3
_MOST_TRAVEL = 2.2  # times the path's range; one turn of an orbit travels twice its range


def find_drift(data: Floats, used: Ints) -> Floats | None:
    """Measure how far the pulse has moved from its phase at the start of the scan.

    Args:
        data: A scan's pulses, of shape (pulse, bin).
        used: The numbers of the rows that are not zapped.

    Returns:
        The offset of each row of `data`, in turns. None if the pulse stays at one phase.
    """
    n_blocks = min(used.size // _BLOCK_PULSES, _MOST_BLOCKS)
    if n_blocks < _FEWEST_BLOCKS or data.shape[1] < _FEWEST_BINS:
        return None
    blocks = np.array_split(used, n_blocks)
    halves = np.array([[data[block[i::2]].mean(axis=0) for block in blocks] for i in (0, 1)], float)
    halves = rebinned(halves, min(data.shape[1], _BINS))
    halves -= median(halves, axis=2, keepdims=True)
    width, scores = _filter_at_best_width(halves)
    # Bright pulses are scaled down, so that the path can still tell their peak from their wings.
    scale = max(np.quantile(scores.max(axis=2), 0.9) / (1.5 * _CLIP), 1)
    scores = np.clip(scores / scale, -_CLIP, _CLIP)
    if not _is_drift(scores, width, noise=1 / scale):
        return None
    path = _find_path(scores.sum(axis=0), width)
    bins = _refine_path(halves.sum(axis=0), path, width)
    offsets = np.interp(np.arange(len(data)), [block.mean() for block in blocks], bins - bins[0])
    return offsets / halves.shape[2]


def _filter_at_best_width(halves: Floats) -> tuple[int, Floats]:
    """The width at which the two halves agree best, and their S/N as (half, block, bin)."""
    nbin = halves.shape[2]
    boxcars, filtered = Boxcars(halves.reshape(-1, nbin)), {}
    for width in ladder_of_widths(_WIDEST * nbin):
        sums = boxcars.above_flanks(np.arange(nbin) - width // 2, width, flank=2 * width)
        filtered[width] = sums.reshape(halves.shape) / (robust_sigma(sums[::4]) or np.inf)
    best = max(filtered, key=lambda width: np.sum(filtered[width].prod(axis=0)) / width)
    return best, filtered[best]


def _is_drift(scores: Floats, width: int, noise: float) -> bool:
    """Test each half's path on the other half. `scores` are (half, block, bin), with this noise."""
    nbin = scores.shape[2]
    # The median takes out the path's short excursions after single subpulses.
    smooth = [running_median(_find_path(half, width).astype(float), 2) for half in scores]
    paths = np.array(smooth).astype(np.int64)
    along = np.take_along_axis(scores, paths[..., None] % nbin, axis=2)[..., 0]
    lit = along > _LIT * noise  # the other blocks are nulls, and say nothing
    if np.count_nonzero(lit[0] & lit[1]) < _PHASES:
        return False
    on_path = np.take_along_axis(scores[::-1], paths[..., None] % nbin, axis=2)[..., 0][lit]
    fixed = int(scores.sum(axis=(0, 1)).argmax())
    at_fixed = scores[::-1, :, fixed][lit]
    offsets = ((paths - fixed + nbin // 2) % nbin - nbin // 2)[lit] / (_APART * width)
    away = np.abs(offsets) > 1
    gain = np.sum((on_path - at_fixed)[away])
    if away.all() or gain <= _SIGMAS * noise * np.sqrt(2 * away.sum()):
        return False
    places = np.rint(offsets)
    seen_at = sum(
        on_path[places == place].sum() > _PHASE_SIGMAS * noise * np.sqrt(np.sum(places == place))
        for place in np.unique(places)
    )
    # A pulsar that stays put while something else sweeps past it does not drift.
    has_left = at_fixed[away].mean() < _LEFT_BEHIND * at_fixed[~away].mean()
    keeps_going = np.abs(np.diff(paths)).sum() <= _MOST_TRAVEL * np.ptp(paths, axis=1).sum()
    return bool(seen_at >= _PHASES and has_left and keeps_going)


def _find_path(scores: Floats, width: int) -> Ints:
    """The bin in each block that gives the highest total score, less the cost of its moves.

    The path is not wrapped: it goes on beyond the last bin, or below the first.
    """
    n_blocks, nbin = scores.shape
    reach = max(int(_FASTEST * nbin), 1)
    moves = np.arange(-reach, reach + 1)
    origins, costs = (np.arange(nbin)[:, None] - moves) % nbin, _MOVE_COST * np.abs(moves) / width
    total, best_move = scores[0], np.zeros((n_blocks, nbin), int)
    for block in range(1, n_blocks):
        options = total[origins] - costs
        best_move[block] = moves[options.argmax(axis=1)]
        total = options.max(axis=1) + scores[block]
    path = np.full(n_blocks, total.argmax())
    for block in range(n_blocks - 1, 0, -1):
        path[block - 1] = path[block] - best_move[block, path[block] % nbin]
    return path


def _refine_path(blocks: Floats, path: Ints, width: int) -> Floats:
    """Find the path again with the pulse's own profile, which a boxcar only roughly matches."""
    nbin = blocks.shape[1]
    bins = np.arange(nbin)
    profile = np.take_along_axis(blocks, (bins + path[:, None]) % nbin, axis=1).mean(axis=0)
    profile = np.where(profile > 0.1 * profile.max(), profile, 0.0)
    match = np.fft.irfft(np.fft.rfft(blocks) * np.fft.rfft(profile - profile.mean()).conj(), nbin)
    match = (match - np.median(match)) / robust_sigma(match)
    refined = _find_path(_CLIP * np.arcsinh(match / _CLIP), width).astype(float)
    refined[1:-1] = np.convolve(refined, [0.25, 0.5, 0.25], "valid")
    return refined


def shift_rows(data: Floats, offsets: Floats, follows_previous: Bools) -> Floats:
    """Move each of the (pulse, bin) rows earlier by its offset in turns, to the nearest bin.

    The bins that it then lacks come from the neighbouring row where `follows_previous` says that
    the two can be joined. Elsewhere they come from its own other end.
    """
    nbin = data.shape[1]
    shifts = np.rint(((offsets + 0.5) % 1 - 0.5) * nbin).astype(int)
    precedes_next = np.append(follows_previous[1:], False)
    shifted = data.copy()
    for row in np.flatnonzero(shifts).tolist():
        shift = shifts[row]
        shifted[row] = np.roll(data[row], -shift)
        if shift > 0 and precedes_next[row]:
            shifted[row, -shift:] = data[row + 1, :shift]
        elif shift < 0 and follows_previous[row]:
            shifted[row, :-shift] = data[row - 1, shift:]
    return shifted
