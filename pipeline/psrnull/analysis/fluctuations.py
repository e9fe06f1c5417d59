"""The fluctuations of a data set's bursts, from its lined-up pulses and its fit."""

import numpy as np

from psrnull._common.arrays import Floats, stretches
from psrnull.analysis.lineup import LinedUp, masks_on
from psrnull.analysis.measure import Measurement
from psrnull.mixture.results import Fit
from psrnull.pulses.baseline import flatten
from psrnull.pulses.phase import resampled
from psrnull.sequence.fluctuations import Window, measure_fluctuations
from psrnull.sequence.origins import pulses_of
from psrnull.sequence.results import Fluctuations


def find_fluctuations(measurement: Measurement, lined_up: LinedUp, fit: Fit) -> Fluctuations | None:
    """Of the brightest pulse, without any interpulse. None where the data cannot support it."""
    rows, masks = lined_up.rows, masks_on(lined_up, measurement.windows)
    on, emission = masks.on, masks.emission
    if not (fit.emission_seen and on.any()) or emission.all():
        return None
    flux = rows.sum(axis=0) * on
    parts = [slice(*ends) for ends in stretches(emission) if on[slice(*ends)].any()]
    brightest = max(parts, key=lambda part: flux[part].sum())
    inside = brightest.start + np.flatnonzero(on[brightest])
    position = fit.posterior.best.optimum.likelihood.data.series.position
    window = Window(
        rows=rows,
        position=position,
        phases=lined_up.phases,
        bins=slice(int(inside[0]), int(inside[-1]) + 1),
        quiet=~emission,
        noise=_noise(measurement, lined_up),
    )
    p_burst: Floats = np.ones(position.size)
    share_error = 0.0
    if fit.nulling:
        p_burst, nulls = 1 - fit.p_null[position], fit.null_fraction
        # NF's error includes binomial scatter, which the count of these very bursts lacks.
        binomial = nulls.value * (1 - nulls.value) / position.size
        share_error = float(np.sqrt(max(nulls.sigma**2 - binomial, 0)) / p_burst.mean())
    return measure_fluctuations(window, pulses_of(fit), p_burst, share_error)


def _noise(measurement: Measurement, lined_up: LinedUp) -> Floats:
    """Each bin's variance for unit white noise, to which the baseline adds under the pulse."""
    windows, nbin = measurement.windows, lined_up.rows.shape[1]
    stack = max(measurement.stacks, key=lambda stack: np.count_nonzero(stack.reasons == ""))
    quiet = ~resampled(windows.masks(stack.nbin, stack.name).emission, nbin)
    if not quiet.any():
        return np.ones(nbin)
    variance = np.sum(flatten(np.eye(nbin), quiet, stack.baseline_order) ** 2, axis=0)
    return np.roll(variance, -lined_up.first - windows.shift_bins(stack.name, nbin))
