"""Remove what a bright pulse leaves in the bins outside its emission.

AC coupling, two-bit sampling and a zero-DM filter each put a negative dip beside a pulse, and a
wide pulse has wings all round the turn. Left in, these pass for interference in the bursts alone,
and they spoil the off-pulse window. Whatever stays at one phase and scales with the pulse is the
pulsar's own, so it is found by regressing the quiet bins on the pulse.

The *causes* of that regression are a few numbers that describe each bright pulse and its two
neighbours. A faint pulse counts as zero, so a null keeps its noise.
"""

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, median, robust_sigma, step_noise
from psrnull.pulses.baseline import flatten
from psrnull.pulses.phase import rebinned, smoothed, widened, widest_arc

_SECTORS = 64  # of the turn, at most, in which the pulse's shape is described
_FEWEST_PULSES, _MOST_PULSES = 40, 4000  # from which the dips are learnt
_FEWEST_BRIGHT = 8  # pulses, that can show a dip to recur
# Bright pulses must be this many times as common as rows that peak at another phase or are
# negative.
_OVER_ELSEWHERE = 2
_BRIGHT = 5.0  # the S/N of a pulse that may leave a dip
# A dip in the mean profile is at least so many times its noise, and this share of its peak. The
# pulse is then what stands above a share of that depth.
_DIP_SIGMAS, _DIP_DEPTH, _OVER_DIP = 6.0, 0.02, 0.25
_WIDE = 0.45  # turns of emission, from which its wings reach the off-pulse window
# The pulse's shape is described by at most so many principal components, each of which varies by so
# many times the noise.
_MOST_SHAPES, _SHAPE_SIGMAS = 4, 3.0
_OUTLIER = 3.0  # times the usual residual power: such a pulse holds interference, and is not fitted
# Dips are removed if those of the brighter pulses reach this S/N, and recur with this significance.
_HARMFUL, _SIGMAS = 0.5, 5.0


def remove_dips(data: Floats, usable: Bools, emission: Bools) -> Floats | None:
    """Subtract from the quiet bins whatever follows from the pulse, if that matters.

    Args:
        data: A scan's pulses, of shape (pulse, bin).
        usable: The rows that are not zapped.
        emission: The bins in which the pulsar seems to shine. Those that hold the pulse itself are
            not changed.

    Returns:
        The corrected pulses. None if the pulse leaves nothing of note outside its emission.
    """
    if usable.sum() < _FEWEST_PULSES or emission.all() or not emission.any():
        return None
    sample = np.flatnonzero(usable)[:: usable.sum() // _MOST_PULSES + 1]
    trimmed = _trim_to_dip(data[sample].mean(axis=0, dtype=float), emission)
    # Beside a narrow pulse without a dip, whatever scales with it is a weak component, and stays.
    if trimmed is None and widest_arc(emission) < _WIDE * emission.size:
        return None
    emission = emission if trimmed is None else trimmed
    n_sectors = min(emission.size, _SECTORS)
    lit = rebinned(emission.astype(float), n_sectors) > 0
    if np.sum(~lit) < 3 or not lit.any():
        return None
    sectors = rebinned(data, n_sectors).astype(float)
    sectors -= median(sectors[:, ~lit], axis=1, keepdims=True)
    sectors /= np.median(robust_sigma(sectors[sample][:, ~lit], axis=0)) or np.inf
    # A wandering baseline under the pulse predicts the baseline beside it. To subtract a fitted
    # baseline cures that, but carries the quiet bins' own noise into the pulse. A true dip shows
    # both ways.
    if _find_causes(flatten(sectors, ~lit)[:, lit], sectors, lit, usable, sample) is None:
        return None
    if (found := _find_causes(sectors[:, lit], sectors, lit, usable, sample)) is None:
        return None
    causes, sound = found
    bins = data[sound][:, ~emission].astype(float)
    dips = _regress(causes[sound], bins - bins.mean(axis=1, keepdims=True))
    corrected = data.copy()
    corrected[:, ~emission] -= causes.astype(data.dtype) @ dips.astype(data.dtype)
    return corrected


def _find_causes(
    pulses: Floats, sectors: Floats, lit: Bools, usable: Bools, sample: Ints
) -> tuple[Floats, Ints] | None:
    """Describe the bright `pulses`, if the quiet sectors follow from them.

    `pulses` are the `lit` part of the `sectors`, both in units of the noise. The result is each
    pulse's causes, and those rows of the `sample` that hold no interference.
    """
    shape = np.maximum(pulses[sample].mean(axis=0), 1e-9)
    snr = pulses @ shape / np.linalg.norm(shape)
    # Broad interference is as often brightest at another phase, and a wandering baseline as often
    # negative.
    elsewhere = sectors[:, ~lit].max(axis=1) > np.maximum(sectors[:, lit].max(axis=1), _BRIGHT)
    elsewhere |= snr < -_BRIGHT
    bright = usable & (snr > _BRIGHT) & ~elsewhere
    if bright[sample].sum() < max(_FEWEST_BRIGHT, _OVER_ELSEWHERE * elsewhere[sample].sum()):
        return None
    causes = _describe_pulses(pulses * bright[:, None], sample)
    quiet = sectors[sample][:, ~lit]
    quiet -= quiet.mean(axis=1, keepdims=True)
    sound = _find_sound_pulses(causes[sample], quiet)
    return (causes, sample[sound]) if _recurs(causes[sample[sound]], quiet[sound]) else None


def _trim_to_dip(profile: Floats, emission: Bools) -> Bools | None:
    """The pulse's own bins, if the mean profile has a dip; None if it has none.

    A dip bends the baseline of the search for emission, which then finds far too much.
    """
    width = max(profile.size // _SECTORS // 2, 1)
    smooth = smoothed(profile - np.median(profile[~emission]), width)
    depth, noise = -smooth.min(), step_noise(profile) / np.sqrt(width)
    if depth < max(_DIP_SIGMAS * noise, _DIP_DEPTH * smooth.max()):
        return None
    pulse = widened(smooth > max(_OVER_DIP * depth, 3 * noise), width)
    return emission & pulse & (profile > np.median(profile[~emission]) - _OVER_DIP * depth)


def _describe_pulses(pulses: Floats, sample: Ints) -> Floats:
    """(pulse, cause): each pulse's main shapes, and the strength of the pulses on either side.

    A dip may lie across the end of a row from its pulse.
    """
    _, sizes, shapes = np.linalg.svd(pulses[sample], full_matrices=False)
    count = np.clip(np.sum(sizes > _SHAPE_SIGMAS * np.sqrt(sample.size)), 1, _MOST_SHAPES)
    own = pulses @ shapes[:count].T
    strength = np.pad(own[:, 0], 1)
    return np.column_stack([own, strength[:-2], strength[2:]])


def _regress(causes: Floats, effects: Floats) -> Floats:
    """(cause, bin): what a unit of each cause adds. What all pulses share is no part of that."""
    return np.linalg.pinv(causes - causes.mean(axis=0)) @ (effects - effects.mean(axis=0))


def _find_sound_pulses(causes: Floats, quiet: Floats) -> Bools:
    sound = np.ones(len(quiet), bool)
    for _ in range(3):
        residual = quiet - causes @ _regress(causes[sound], quiet[sound])
        power = np.mean((residual - median(residual, axis=0)) ** 2, axis=1)
        sound = power <= _OUTLIER * np.median(power)
    return sound


def _recurs(causes: Floats, quiet: Floats) -> bool:
    """Whether the dips that half of the pulses predict are there in the other half."""
    causes, quiet = causes - median(causes, axis=0), quiet - median(quiet, axis=0)
    first_half = np.arange(len(quiet)) % 4 < 2
    predicted = np.zeros(quiet.shape)
    for known in (first_half, ~first_half):
        predicted[~known] = causes[~known] @ _regress(causes[known], quiet[known])
    size = np.linalg.norm(predicted, axis=1)
    largest = np.argsort(size)[-max(int(np.count_nonzero(causes[:, 0])) // 5, _FEWEST_BRIGHT) :]
    found = np.sum(quiet * predicted, axis=1)[largest] / np.maximum(size[largest], 1e-12)
    error = 1.25 * max(robust_sigma(found - size[largest]), 1.0) / np.sqrt(largest.size)
    return bool(np.median(found) > max(_HARMFUL, _SIGMAS * error))
