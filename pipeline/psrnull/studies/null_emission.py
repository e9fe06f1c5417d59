"""Do the pulses that a fit calls nulls hold emission that the window's sum does not see?

Pulses are weighted by their probability p of being nulls. If the fit is right, the share 1 - p of
each is a burst, and one that is fainter than most. So a score may exceed the noise's by 1 - p times
the excess of the fainter bursts, and only what is beyond that counts.

Rows are (pulse, bin), without baselines and in units of one bin's noise.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from psrnull._common.arrays import Bools, Floats, Ints, robust_sigma
from psrnull.model.results import Fit
from psrnull.notices import Notice
from psrnull.prepare.lineup import LinedUp, masks_on
from psrnull.prepare.measurement import Measurement
from psrnull.pulses.boxcars import Boxcars
from psrnull.pulses.phase import arc_mask, widened
from psrnull.thresholds import NullThresholds
from psrnull.windows.model import Masks, in_words, ranges_of

_log = logging.getLogger(__name__)

_FEWEST_NULLS = 3.0
_OWN_PULSE = 0.25  # turns from the window; emission beyond this may go with a neighbouring pulse

_CLIP = 5.0
_ROWS_AT_ONCE, _ARCS_AT_ONCE = 500, 16  # which bound the memory
_WIDEST = 0.12  # turns
_FEWEST_PLACES = 8  # in the quiet phases, to measure a scatter


def look_into_nulls(measurement: Measurement, fit: Fit) -> list[Notice]:
    """A warning for each kind of emission that the nulls hold."""
    lined_up = measurement.lined_up
    thresholds = measurement.thresholds
    used = np.flatnonzero(np.isfinite(fit.p_null))
    used = used[:: used.size // thresholds.emission.max_pulses + 1]
    if not fit.measurable or fit.p_null[used].sum() < _FEWEST_NULLS:
        return []
    masks = masks_on(lined_up, measurement.windows)
    rows = lined_up.rows[used]
    weights = Weights.of(fit.p_null[used], fit.details.distribution.on[used])
    judged = weights, masks.on, masks.emission, thresholds.nulls
    outside = emission_outside(rows, *judged)
    if outside.any():
        either_way = emission_outside(_far_bins_moved(lined_up, masks, used), *judged)
        outside &= widened(either_way, 1)
    share = share_with_subpulses(rows, *judged)
    _log.info("nulls: %d bins shine outside the window; %.0f%% inside", outside.sum(), 100 * share)

    notices = []
    if outside.any():
        phases = in_words(ranges_of(np.roll(outside, lined_up.first)))
        notices.append(
            Notice(
                "nulls_shine_outside",
                f"The nulls hold emission at phases {phases}, outside the on-pulse window. NF is "
                "that of the window alone: for the whole profile's, add those phases to it.",
            )
        )
    if share:
        notices.append(
            Notice(
                "nulls_hold_subpulses",
                f"The nulls hold emission in narrow subpulses, in at least {share:.0%} of them. If "
                "those count as bursts, NF is at most "
                f"{(1 - share) * fit.null_fraction.value:.0%}.",
            )
        )
    return notices


def _far_bins_moved(lined_up: LinedUp, masks: Masks, pulses: Ints) -> Floats:
    """These pulses, each with the far emission on its other side.

    An interpulse lies between two main pulses, and may null with either of them.
    """
    bins = np.arange(masks.on.size)
    turns = (bins + 0.5 - sum(masks.pulse_arc) / 2) / bins.size
    step = (np.sign(turns) * (np.abs(turns) > _OWN_PULSE)).astype(int)
    moved = np.empty((pulses.size, bins.size), np.float32)
    for side in (-1, 0, 1):
        rows = lined_up.rows[(pulses - side) % len(lined_up.rows)]
        moved[:, step == side] = rows[:, step == side]
    return moved


@dataclass(frozen=True)
class Weights:
    null: Floats
    faint_burst: Floats  # they sum to 1

    @classmethod
    def of(cls, p_null: Floats, on: Floats) -> "Weights":
        order, bursts = np.argsort(on), 1 - p_null + 1e-12
        fainter = np.zeros(on.size)
        fainter[order] = np.cumsum(bursts[order]) - bursts[order] < bursts.sum() / 2
        return cls(p_null, bursts * fainter / (bursts @ fainter))

    def excess(self, scores: Floats, noise_variance: float) -> tuple[Floats, Floats]:
        """The nulls' mean score beyond the bursts' part, and its error. Noise has a mean of 0."""
        null = self.null / self.null.sum()
        mistaken = null @ (1 - self.null)
        in_nulls, in_bursts = np.array([null, self.faint_burst], scores.dtype) @ scores
        variance = np.maximum(null.astype(scores.dtype) @ scores**2 - in_nulls**2, noise_variance)
        leverage = np.sum((null - mistaken * self.faint_burst) ** 2)
        return in_nulls - mistaken * np.maximum(in_bursts, 0.0), np.sqrt(variance * leverage)


def emission_outside(
    rows: Floats, weights: Weights, on: Bools, known: Bools, thresholds: NullThresholds
) -> Bools:
    """The bins outside the window `on` where nulls shine. `known` has all emission that was found.

    Known emission offers few places to look, so less is asked of it than of the rest of the turn.
    """
    nbin, quiet = on.size, ~known
    boxcars, sample = Boxcars(rows), Boxcars(rows[:: len(rows) // 200 + 1])
    counts = Boxcars(np.array([~on, known & ~on, quiet], float))
    widths = np.unique(np.rint(2 * 1.6 ** np.arange(math.log(_WIDEST * nbin / 2, 1.6))))
    # Arcs that are half a width apart count as independent trials.
    places = 2 * np.sum(1 / widths) * np.array([quiet.sum(), (known & ~on).sum()]) + 1
    blind, aimed = -ndtri(thresholds.false_alarm / 3 / places)
    found = []
    for width in widths.astype(int).tolist():
        starts = np.arange(0, nbin, max(width // 3, 1))
        outside, in_known, in_quiet = counts(starts, width)
        if np.count_nonzero(reference := in_quiet == width) < _FEWEST_PLACES:
            continue
        noise = float(robust_sigma(sample(starts[reference], width)) or np.inf)
        parts = np.array_split(starts, starts.size // _ARCS_AT_ONCE + 1)
        scores = (np.clip(boxcars(part, width) / noise, -_CLIP, _CLIP) for part in parts)
        excess, error = np.hstack([weights.excess(part, 1.0) for part in scores])
        # What is left of the baseline scatters the quiet phases, and raises the bar.
        sigmas = excess / error / max(robust_sigma((excess / error)[reference]), 1.0)
        passed = (sigmas > np.where(2 * in_known > width, aimed, blind)) & (outside == width)
        passed &= excess > thresholds.least_flux
        found += [(sigmas[i], int(starts[i]), width) for i in np.flatnonzero(passed)]
    taken = np.zeros(nbin, bool)
    for _, start, width in sorted(found, reverse=True):
        if not ((arc := arc_mask(start, start + width, nbin)) & taken).any():
            taken |= widened(arc, max(width // 4, 1))
    return taken & ~on


def share_with_subpulses(
    rows: Floats, weights: Weights, on: Bools, known: Bools, thresholds: NullThresholds
) -> float:
    """The share of nulls with a narrow pulse in the window, beyond chance; 0 if it is in doubt."""
    if not 4 <= on.sum() <= np.sum(~known):
        return 0.0
    peaks, controls = _narrow_peaks(rows, on, known)
    rate = thresholds.subpulse_rate
    bar = np.quantile(controls, 1 - rate)
    hits = peaks > bar
    excess, error = weights.excess(hits - rate, rate * (1 - rate))
    error = np.hypot(error, math.sqrt(rate / controls.size))
    if excess < max(-ndtri(thresholds.false_alarm / 3) * error, thresholds.least_share):
        return 0.0
    return float(excess / (1 - rate))


def _narrow_peaks(rows: Floats, on: Bools, known: Bools) -> tuple[Floats, Floats]:
    """Each row's best S/N of a subpulse over its flanks, which the sum hardly sways: in the window,
    and in each stretch of quiet phases that is as large."""
    size, quiet = int(on.sum()), np.flatnonzero(~known)
    stretches = np.vstack(
        [np.flatnonzero(on), quiet[: quiet.size // size * size].reshape(-1, size)]
    )
    widths = (2 ** np.arange(int(math.log2(size / 4)) + 1)).tolist()

    def contrasts(some: Floats) -> Iterator[Floats]:
        boxcars = Boxcars(some)
        for width in widths:
            starts = np.arange(on.size) - width // 2
            yield 5 * boxcars(starts, width) - boxcars(starts - 2 * width, 5 * width)

    sample = contrasts(rows[:: len(rows) // 200 + 1])
    noises = [float(robust_sigma(contrast[:, quiet]) or np.inf) for contrast in sample]
    parts = []
    for some in np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1):
        scaled = [contrast / noise for contrast, noise in zip(contrasts(some), noises, strict=True)]
        parts.append(np.max(scaled, axis=0)[:, stretches].max(axis=2))
    peaks = np.concatenate(parts)
    return peaks[:, 0], peaks[:, 1:]
