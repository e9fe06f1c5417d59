"""Do the pulses that a fit calls nulls hold emission that the window's sum does not see?

Pulses are weighted by their probability p of being nulls. If the fit is right, the share 1 - p of
each is a burst, and one that is fainter than most. So a score may exceed the noise's by 1 - p times
the excess of the fainter bursts, and only what is beyond that counts.

`NullContents` is the one answer to whether the nulls are empty. The warnings and the report's
sentence both come from it.

Rows are (pulse, bin), without baselines and in units of one bin's noise. The *quiet* bins are those
without emission. An *arc* is a stretch of neighbouring bins, and a *boxcar* the sum over one.
docs/nulls.md describes the searches.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from psrnull._common.arrays import Bools, Floats, Ints, estimate_robust_sigma
from psrnull.model.results import Fit
from psrnull.notices import Notice
from psrnull.prepare.lineup import LinedUp, make_lined_up_masks
from psrnull.prepare.measurement import Measurement
from psrnull.pulses.boxcars import Boxcars, BoxcarSearch, list_trial_widths
from psrnull.pulses.phase import make_arc_mask, widen_mask
from psrnull.thresholds import THRESHOLDS
from psrnull.windows.definition import Masks, Ranges, convert_mask_to_ranges, format_ranges

_log = logging.getLogger(__name__)

_FEWEST_NULLS = 3.0  # the sum of the pulses' probabilities, below which nothing is searched
_OWN_PULSE = 0.25  # turns from the window; emission beyond this may go with a neighbouring pulse
_CLIP = 5.0  # standard deviations, at which one pulse's boxcar is clipped before the mean is taken
_WIDEST_BOXCAR = 0.12  # turns, in the search of the mean profile
_ROWS_AT_ONCE = 1000  # that are searched in one step, which bounds the memory
_FEWEST_QUIET_BOXCARS = 8  # of one width, to measure their scatter; else that width is dropped


@dataclass(frozen=True)
class ProfilePeak:
    """The most significant boxcar of the nulls' mean profile, within the on-pulse window."""

    bin: int  # of its middle, among the lined-up rows' bins
    significance: float  # in standard deviations
    p_value: float  # allowing for the number of boxcars that were tried


@dataclass(frozen=True)
class NullContents:
    """What the pulses that the fit calls nulls hold. By default, nothing.

    Attributes:
        peak: The highest peak of their mean profile within the on-pulse window, if it was sought.
        peak_is_real: Whether that peak is significant.
        outside: The ranges of phase outside the window at which they shine.
        subpulse_share: The share of them with a narrow pulse in the window; 0 if it is in doubt.
    """

    peak: ProfilePeak | None = None
    peak_is_real: bool = False
    outside: Ranges = ()
    subpulse_share: float = 0.0

    @property
    def shows_emission(self) -> bool:
        """Whether any of the three searches has found emission."""
        return self.peak_is_real or bool(self.outside) or self.subpulse_share > 0


@dataclass(frozen=True)
class Weights:
    """The weights of the pulses in two means: that of the nulls, and that of the faint bursts.

    Attributes:
        null: Each pulse's probability of being a null.
        faint_burst: Each pulse's weight among the fainter half of the bursts. They sum to 1.
    """

    null: Floats
    faint_burst: Floats

    @classmethod
    def from_probabilities(cls, p_null: Floats, on: Floats) -> "Weights":
        """Weight the pulses, given each one's probability of a null and its on-pulse intensity."""
        order = np.argsort(on)
        p_burst = 1 - p_null + 1e-12
        in_fainter_half = np.zeros(on.size)
        in_fainter_half[order] = np.cumsum(p_burst[order]) - p_burst[order] < p_burst.sum() / 2
        return cls(p_null, p_burst * in_fainter_half / (p_burst @ in_fainter_half))

    def average_scores(self, scores: Floats, pulses: slice = slice(None)) -> Floats:
        """Compute what some pulses add to the weighted means that `measure_excess` needs.

        Args:
            scores: Of those pulses, as (pulse,) or (pulse, boxcar). Noise must score 0 on average.
            pulses: Which pulses they are.

        Returns:
            An array of shape (3,) or (3, boxcar). It has what these pulses add to the nulls' mean
            score, to the faint bursts' mean score, and to the nulls' mean squared score.
        """
        null = (self.null[pulses] / self.null.sum()).astype(scores.dtype)
        faint_burst = self.faint_burst[pulses].astype(scores.dtype)
        return np.array([null @ scores, faint_burst @ scores, null @ scores**2], float)

    def measure_excess(self, means: Floats, noise_variance: float) -> tuple[Floats, Floats]:
        """Measure the nulls' mean score, beyond what the faint bursts among them would give.

        Args:
            means: What `average_scores` gives, summed over all pulses.
            noise_variance: The variance of a score of noise. The nulls' own is used if larger.

        Returns:
            The excess and its error.
        """
        null = self.null / self.null.sum()
        mistaken = null @ (1 - self.null)  # the share of the nulls' weight that bursts hold
        in_nulls, in_bursts, square_in_nulls = means
        variance = np.maximum(square_in_nulls - in_nulls**2, noise_variance)
        leverage = np.sum((null - mistaken * self.faint_burst) ** 2)
        return in_nulls - mistaken * np.maximum(in_bursts, 0.0), np.sqrt(variance * leverage)


class Arcs(NamedTuple):
    """The nulls' mean profile in boxcars of one width, beyond what faint bursts explain."""

    width: int  # in bins
    starts: Ints  # the first bin of each boxcar
    excess: Floats  # in units of one pulse's noise in such a boxcar
    sigmas: Floats  # the excess over its error

    def count_bins(self, bins: Bools) -> Floats:
        """Count how many of the marked bins each boxcar holds."""
        return Boxcars(bins.astype(float))(self.starts, self.width)


def examine_nulls(measurement: Measurement, fit: Fit) -> NullContents:
    """Search the nulls for emission: in their mean profile, and in single pulses.

    Args:
        measurement: The pulses' profiles and the windows. A long run is thinned evenly.
        fit: The fit, for each pulse's probability of being a null.

    Returns:
        What was found. It is empty if NF is not measurable, or if there are too few nulls.
    """
    lined_up = measurement.lined_up
    used = np.flatnonzero(np.isfinite(fit.p_null))
    used = used[:: used.size // THRESHOLDS.emission.max_pulses + 1]
    if not fit.measurable or fit.p_null[used].sum() < _FEWEST_NULLS:
        return NullContents()
    masks = make_lined_up_masks(lined_up, measurement.windows)
    quiet = ~masks.emission
    rows = lined_up.rows[used]
    weights = Weights.from_probabilities(fit.p_null[used], fit.details.distribution.on[used])

    arcs = measure_arcs(rows, weights, quiet)
    peak = find_peak_in_window(arcs, masks.on)
    outside = find_emission_outside(arcs, masks)
    if outside.any():
        # Far emission counts only if it shows whichever main pulse it is paired with.
        other_arcs = measure_arcs(_pair_far_bins_other_way(lined_up, masks, used), weights, quiet)
        outside &= widen_mask(find_emission_outside(other_arcs, masks), 1)
    share = _find_share_with_subpulses(rows, weights, masks)
    _log.info(
        "nulls: emission in %d bins outside the window; a subpulse in %.0f%% of the nulls",
        outside.sum(),
        100 * share,
    )
    return NullContents(
        peak=peak,
        peak_is_real=peak is not None and peak.p_value < THRESHOLDS.nulls.false_alarm,
        outside=convert_mask_to_ranges(np.roll(outside, lined_up.first)),
        subpulse_share=share,
    )


def _pair_far_bins_other_way(lined_up: LinedUp, masks: Masks, pulses: Ints) -> Floats:
    """Give the rows of these pulses, with the bins far from the window taken from its other side.

    An interpulse lies between two main pulses, and may null with either of them. So the far bins
    after the window come from the row before, and those before the window from the row after.
    """
    bins = np.arange(masks.on.size)
    turns = (bins + 0.5 - sum(masks.pulse_arc) / 2) / bins.size  # from the window's middle
    step = (np.sign(turns) * (np.abs(turns) > _OWN_PULSE)).astype(int)
    moved = np.empty((pulses.size, bins.size), np.float32)
    for side in (-1, 0, 1):
        rows = lined_up.rows[(pulses - side) % len(lined_up.rows)]
        moved[:, step == side] = rows[:, step == side]
    return moved


def measure_arcs(rows: Floats, weights: Weights, quiet: Bools) -> list[Arcs]:
    """Measure the nulls' mean excess in boxcars of many widths, all round the turn.

    Args:
        rows: The pulses, as (pulse, bin).
        weights: Their weights as nulls and as faint bursts.
        quiet: The bins without emission, which give the noise.

    Returns:
        The boxcars of each width that fits into the quiet bins often enough.
    """
    widths = list_trial_widths(_WIDEST_BOXCAR * quiet.size, narrowest=2)
    search = BoxcarSearch.measure_noise(rows, widths, quiet)
    starts_by_width: dict[int, Ints] = {}
    means_by_width: dict[int, Floats] = {}
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        block = slice(first, first + _ROWS_AT_ONCE)
        for width, starts, scores in search.try_widths(rows[block], np.ones(quiet.size, bool)):
            means = weights.average_scores(scores.clip(-_CLIP, _CLIP), block)
            means_by_width[width] = means_by_width.get(width, 0.0) + means
            starts_by_width[width] = starts

    all_arcs = []
    for width, starts in starts_by_width.items():
        excess, error = weights.measure_excess(means_by_width[width], noise_variance=1.0)
        arcs = Arcs(width, starts, excess, excess / error)
        quiet_sigmas = arcs.sigmas[arcs.count_bins(quiet) == width]
        if quiet_sigmas.size >= _FEWEST_QUIET_BOXCARS:
            # What is left of the baseline scatters the quiet phases, and lowers each significance.
            scatter = max(estimate_robust_sigma(quiet_sigmas), 1.0)
            all_arcs.append(arcs._replace(sigmas=arcs.sigmas / scatter))
    return all_arcs


def find_peak_in_window(all_arcs: list[Arcs], on: Bools) -> ProfilePeak | None:
    """Find the most significant boxcar wholly within the bins `on`. Give None if none fits."""
    peaks = [
        (float(arcs.sigmas[i]), int(arcs.starts[i] + arcs.width // 2) % on.size)
        for arcs in all_arcs
        for i in np.flatnonzero(arcs.count_bins(on) == arcs.width)
    ]
    if not peaks:
        return None
    sigmas, middle = max(peaks)
    p_value = min(_count_trials(all_arcs, on) * float(ndtr(-sigmas)), 1.0)
    return ProfilePeak(middle, sigmas, p_value)


def find_emission_outside(all_arcs: list[Arcs], masks: Masks) -> Bools:
    """Mark the bins outside the on-pulse window in which the nulls shine.

    Known emission offers few places to look, so less is asked of it than of the rest of the turn.
    """
    on = masks.on
    other_emission = masks.emission & ~masks.on
    quiet_threshold, emission_threshold = (
        -ndtri(THRESHOLDS.nulls.false_alarm / 3 / _count_trials(all_arcs, bins))
        for bins in (~masks.emission, other_emission)
    )
    candidates = []
    for arcs in all_arcs:
        mostly_in_emission = 2 * arcs.count_bins(other_emission) > arcs.width
        threshold = np.where(mostly_in_emission, emission_threshold, quiet_threshold)
        passed = (arcs.sigmas > threshold) & (arcs.excess > THRESHOLDS.nulls.least_flux)
        passed &= arcs.count_bins(on) == 0
        for i in np.flatnonzero(passed):
            candidates.append((arcs.sigmas[i], int(arcs.starts[i]), arcs.width))

    # Take the most significant first, and pass over any that overlaps what is taken.
    shining = np.zeros(on.size, bool)
    for _, start, width in sorted(candidates, reverse=True):
        arc = make_arc_mask(start, start + width, on.size)
        if not (arc & shining).any():
            shining |= widen_mask(arc, max(width // 4, 1))
    return shining & ~on


def _count_trials(all_arcs: list[Arcs], bins: Bools) -> float:
    """Estimate how many independent boxcars these bins hold: one for every half of a width."""
    return 1 + sum(2 * int(bins.sum()) / arcs.width for arcs in all_arcs)


def _find_share_with_subpulses(rows: Floats, weights: Weights, masks: Masks) -> float:
    """Find the share of nulls with a narrow pulse in the window, beyond chance; 0 if in doubt.

    A subpulse is measured above its flanks, so the window's sum hardly sways it. Chance is measured
    by the same search in each stretch of quiet bins that is as large as the window.
    """
    size = int(masks.on.sum())
    quiet = np.flatnonzero(~masks.emission)
    if not 4 <= size <= quiet.size:
        return 0.0
    widths = list_trial_widths(size / 4, step=2)
    search = BoxcarSearch.measure_noise(rows, widths, ~masks.emission, flank_widths=2)
    stretches = quiet[: quiet.size // size * size].reshape(-1, size)
    peaks = search.find_peaks_in(rows, np.vstack([np.flatnonzero(masks.on), stretches]))
    window_peaks, quiet_peaks = peaks[:, 0], peaks[:, 1:]

    chance = THRESHOLDS.nulls.subpulse_rate
    hits = window_peaks > np.quantile(quiet_peaks, 1 - chance)
    means = weights.average_scores(hits - chance)
    excess, error = weights.measure_excess(means, noise_variance=chance * (1 - chance))
    error = np.hypot(error, math.sqrt(chance / quiet_peaks.size))
    least_sigmas = -ndtri(THRESHOLDS.nulls.false_alarm / 3)
    if excess < max(least_sigmas * error, THRESHOLDS.nulls.least_share):
        return 0.0
    return float(excess / (1 - chance))


def warn_of_null_contents(contents: NullContents, fit: Fit) -> Iterator[Notice]:
    """Warn of each kind of emission in the nulls that would change NF, if it counted."""
    if contents.outside:
        yield Notice(
            "nulls_shine_outside",
            f"The nulls contain emission at phases {format_ranges(contents.outside)}, outside the "
            "on-pulse window. So NF describes only the emission inside the window. To measure NF "
            "for the whole profile, add those phases to the window.",
        )
    if share := contents.subpulse_share:
        yield Notice(
            "nulls_hold_subpulses",
            f"At least {share:.0%} of the nulls contain emission in narrow subpulses. If those "
            "rotations are counted as bursts, NF is at most "
            f"{(1 - share) * fit.null_fraction.value:.0%}.",
        )
