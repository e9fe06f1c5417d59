"""The nulling fractions of parts of the emission, and whether the parts null together.

A part is a component of the profile or a subband. Each is fitted to its own intensities, so that
it is free to differ from the whole. Per-pulse arrays have the length of the pulse table, with NaN
where a pulse is missing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.special import gammainc, ndtr

from psrnull._common.arrays import Floats, Ints
from psrnull.mixture.data import Data
from psrnull.mixture.presence import emission_seen
from psrnull.mixture.quick import quick_fit
from psrnull.mixture.results import Fit, NullFraction
from psrnull.mixture.summary import judged

_FAINTEST = 1.0  # the S/N of the bursts, for a part to have an NF
# Where a part's bursts have less than the first S/N, it cannot tell its nulls from a fade. Above
# the second it can. Both are judged over this many pulses.
_DIM, _STRETCH = (1.5, 3.0), 101
_FEWEST_NULLS = 3.0
_CLIP, _LIT = 4.0, 3.0  # in units of the noise
# What a baseline may leave in a null: in units of the noise, and of the part's mean flux.
_OFFSET, _SPILL = 0.04, 0.02


@dataclass(frozen=True)
class PartFit:
    on: Floats  # in units of the noise
    off: Floats
    null_fraction: NullFraction | None = None  # None where the part is too faint
    brightness: float = 0.0  # the mean of the bursts, over the noise
    p_null: Floats | None = None  # without the nulls that may be a fade
    doubt: float = 0.0  # the standard deviation of the number of nulls


@dataclass(frozen=True)
class Difference:
    """The pair of parts that differs most."""

    p_value: float  # of all parts nulling together, allowing for the number of pairs
    dark: int
    shining: int


def fit_part(data: Data, whole: Fit, fades_alone: bool) -> PartFit:
    """A part that `fades_alone` may scintillate otherwise than the whole, as a subband does.

    Where the part is dim, its own fit is a guess. The truth is then taken to lie anywhere from
    that guess to the nulls of the whole.
    """
    series = data.series
    on = series.as_input(data.on)
    if not emission_seen(data):
        return PartFit(on, data.off)
    own = quick_fit(data, whole.posterior.best.optimum.model)
    brightness = float(data.on.mean() / (1 - np.median(own.draws)))
    p_whole = np.nan_to_num(whole.p_null[series.position])
    local = _local_brightness(data.on, p_whole, data.starts)
    if not fades_alone:
        shown = whole.distribution
        signal = np.nan_to_num(shown.on[series.position] - shown.off.mean()) / shown.off.std()
        gain = _local_brightness(signal, p_whole, data.starts)
        local = np.maximum(local, brightness * gain / max(np.sqrt(np.mean(gain**2)), 1e-9))
    disputed = np.interp(local, _DIM, [1.0, 0.0]) * (p_whole - own.p_null)

    # Either end of that range is likelier than its middle.
    towards_whole = np.sin(np.linspace(0, np.pi / 2, own.draws.size)) ** 2
    draws = np.clip(own.draws + towards_whole * disputed.mean(), 0.0, 1.0)
    p_null = own.p_null + np.minimum(disputed, 0.0)
    undisputed = p_null.sum() > min(own.p_null.sum() / 2, 3 * own.doubt + _FEWEST_NULLS)
    estimate, verdict = judged(draws, own.map, own.log_odds if undisputed else 0.0)
    faintest = min(brightness, data.on.mean() / (1 - estimate.value))
    if faintest < _FAINTEST or verdict == "unmeasurable":
        return PartFit(on, data.off)
    return PartFit(on, data.off, estimate, brightness, series.as_input(p_null), own.doubt)


def _local_brightness(on: Floats, p_null: Floats, starts: Ints) -> Floats:
    """The root mean square of the flux around each pulse, per burst of the whole."""
    power, bursts = local_sums(np.array([np.minimum(on**2, 100.0) - 1, 1 - p_null]), starts)
    return np.sqrt(np.maximum(power, 0.0) / np.maximum(bursts, _STRETCH / 10))


def local_sums(values: Floats, starts: Ints, width: int = _STRETCH) -> Floats:
    """Along the last axis, over the `width` pulses of its own scan that are nearest to each."""
    first, stop = (np.repeat(ends, np.diff(starts)) for ends in (starts[:-1], starts[1:]))
    low = np.maximum(np.minimum(np.arange(first.size) - width // 2, stop - width), first)
    totals = np.cumsum(np.insert(values, 0, 0.0, axis=-1), axis=-1)
    return totals[..., np.minimum(low + width, stop)] - totals[..., low]


def compare_parts(parts: Sequence[PartFit], lags: Ints | None = None) -> Difference | None:
    """Test whether any part shines in another's nulls. None if no part has nulls to look into.

    A part that lies between two pulses of another may rightly follow either. `lags[a, b]` is then
    the row of the second of these pulses of a, counted from b's own, and otherwise 0.
    """
    tests = []
    for a, b in permutations(range(len(parts)), 2):
        dark, lag = parts[a], 0 if lags is None else int(lags[a, b])
        if dark.p_null is None or not (dark.null_fraction and dark.null_fraction.detected):
            continue
        p_null = np.minimum(dark.p_null, np.roll(dark.p_null, -lag))
        if np.nansum(p_null * np.isfinite(parts[b].on)) >= _FEWEST_NULLS:
            chances = [*_shining(dark, p_null, parts[b]), _fewer_nulls(dark, parts[b])]
            tests += [(chance, a, b) for chance in chances]
    if not tests:
        return None
    chance, a, b = min(tests)
    return Difference(float(-np.expm1(len(tests) * np.log1p(-min(chance, 0.999)))), a, b)


def _shining(dark: PartFit, p_null: Floats, other: PartFit) -> tuple[float, float]:
    """The chance of so much flux, and of so many bright pulses, in the nulls of `dark`.

    Some of those are bursts that were mistaken, and in these the other part shines by right.
    """
    used = np.isfinite(p_null) & np.isfinite(other.on)
    p, on, off = p_null[used], other.on[used], other.off
    strays = p @ (1 - p) + 2 * dark.doubt
    # The bursts that look most like nulls show what the strays hold, however the energies of the
    # two parts are related. Where there are none, all bursts stand in.
    alike = (1 - p) * (p * (1 - p) + 1 / max(float(np.sum(1 - p)), 1.0))
    alike /= max(float(alike @ (1 - p)), 1e-12)

    noise = np.clip(off, -_CLIP, _CLIP)
    flux = np.clip(on, -_CLIP, _CLIP) - noise.mean()
    weights = p - strays * alike
    spread = max(np.average(flux**2, weights=p), noise.var())
    spill = _SPILL * max(float(on.mean()), 0.0)
    level = np.hypot(min(np.hypot(_OFFSET, spill), 0.5), noise.std() / np.sqrt(off.size))
    error = np.hypot(np.sqrt(spread * weights @ weights), level * p.sum())

    bar = _LIT + min(spill, 1.0)
    lit = on > bar
    by_noise = np.maximum((np.count_nonzero(off > bar) + 1) / off.size, ndtr(-bar))
    expected = by_noise * p.sum() + strays * min(float(alike @ lit + 1 / np.sqrt(strays + 1)), 1.0)
    return float(ndtr(-(weights @ flux) / error)), float(gammainc(max(p @ lit, 1e-9), expected))


def _fewer_nulls(dark: PartFit, other: PartFit) -> float:
    """The chance that NF is so much lower in the other part, if they hold the same pulses."""
    more, fewer = dark.null_fraction, other.null_fraction
    differing = np.mean(np.isfinite(dark.on) != np.isfinite(other.on))
    if more is None or fewer is None:
        return 1.0
    error = np.hypot(more.value - more.low, fewer.high - fewer.value)
    return float(ndtr(-(more.value - fewer.value - differing) / error))
