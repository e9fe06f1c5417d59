"""Every run looks into its own nulls, and warns if they are not empty."""

import logging

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.analysis.lineup import LinedUp, masks_on
from psrnull.analysis.measure import Measurement
from psrnull.emission.in_nulls import Weights, emission_outside, share_with_subpulses
from psrnull.mixture.results import Fit
from psrnull.pulses.phase import widened
from psrnull.windows.model import Masks, in_words, ranges_of

_log = logging.getLogger(__name__)

_FEWEST_NULLS = 3.0
_OWN_PULSE = 0.25  # turns from the window; emission beyond this may go with a neighbouring pulse


def look_into_nulls(measurement: Measurement, lined_up: LinedUp, fit: Fit) -> list[str]:
    """A warning for each kind of emission that the nulls hold."""
    thresholds = measurement.thresholds
    used = np.flatnonzero(np.isfinite(fit.p_null))
    used = used[:: used.size // thresholds.emission.max_pulses + 1]
    if not fit.measurable or fit.p_null[used].sum() < _FEWEST_NULLS:
        return []
    masks = masks_on(lined_up, measurement.windows)
    rows = lined_up.rows[used]
    weights = Weights.of(fit.p_null[used], fit.distribution.on[used])
    judged = weights, masks.on, masks.emission, thresholds.nulls
    outside = emission_outside(rows, *judged)
    if outside.any():
        either_way = emission_outside(_far_bins_moved(lined_up, masks, used), *judged)
        outside &= widened(either_way, 1)
    share = share_with_subpulses(rows, *judged)
    _log.info("nulls: %d bins shine outside the window; %.0f%% inside", outside.sum(), 100 * share)

    warnings = []
    if outside.any():
        phases = in_words(ranges_of(np.roll(outside, lined_up.first)))
        warnings.append(
            f"The nulls hold emission at phases {phases}, outside the on-pulse window. NF is that "
            "of the window alone: for the whole profile's, add those phases to it."
        )
    if share:
        warnings.append(
            f"The nulls hold emission in narrow subpulses, in at least {share:.0%} of them. If "
            f"those count as bursts, NF is at most {(1 - share) * fit.null_fraction.value:.0%}."
        )
    return warnings


def _far_bins_moved(lined_up: LinedUp, masks: Masks, pulses: Ints) -> Floats:
    """These pulses, each with the far emission on its other side.

    An interpulse lies between two main pulses, and may null with either of them.
    """
    bins = np.arange(masks.on.size)
    turns = (bins + 0.5 - sum(masks.pulse_arc) / 2) / bins.size
    step = (np.sign(turns) * (np.abs(turns) > _OWN_PULSE)).astype(int)
    return lined_up.rows[(pulses[:, None] - step) % len(lined_up.rows), bins]
