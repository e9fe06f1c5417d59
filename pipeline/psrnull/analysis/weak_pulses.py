"""Weak, narrow pulses within the nulls: a list, and their rate against chance."""

from dataclasses import dataclass, field, replace

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.analysis.lineup import LinedUp, Placed, masks_on, rows_of
from psrnull.analysis.measure import Measurement
from psrnull.emission.weak_pulses import find_weak_pulses
from psrnull.mixture.data import per_scan_data
from psrnull.mixture.model import PAPER, Model
from psrnull.mixture.quick import plausible_optima
from psrnull.mixture.results import Fit
from psrnull.mixture.states import null_probabilities

_FEWEST_NULLS = 5.0
_MOST_LISTED = 500


@dataclass(frozen=True)
class WeakPulse:
    row: int  # of the pulse table
    phase: float  # of its middle, in turns
    width: float  # turns
    snr: float  # of its sum
    p_null: float  # of its rotation


@dataclass(frozen=True)
class WeakPulses:
    """The counts are weighted by each rotation's probability of being a null."""

    pulses: tuple[WeakPulse, ...] = field(repr=False)  # in time order; the 500 brightest at most
    nulls: float  # the rotations that were searched
    count: float
    by_chance: float  # as many as noise and interference give off the pulse
    from_bursts: float  # as many as ordinary bursts that pass for nulls would give
    p_value: float  # of the count, from these two alone
    rate: float  # per null, beyond these two
    rate_sigma: float
    least_snr: float  # beyond what a pulse of the usual shape would give
    widest: float  # turns
    phases: Floats = field(repr=False)  # around the pulse; they may run from below 0 or beyond 1
    profile: Floats = field(repr=False)  # of the mean burst, with a peak of 1


def weak_pulses(measurement: Measurement, lined_up: LinedUp, fit: Fit) -> WeakPulses | None:
    """None without nulls to search."""
    if not (fit.measurable and fit.nulling):
        return None
    p_null = _null_probabilities(fit)
    nbin = lined_up.phases.size
    if (nulls := float(np.nansum(p_null))) < _FEWEST_NULLS:
        return None
    masks = masks_on(lined_up, measurement.windows)
    struck = _struck_rows(measurement, nbin)
    found = find_weak_pulses(lined_up.rows, p_null, masks.on, masks.emission, struck)
    if found is None:
        return None
    phases = (lined_up.first + found.first_bins + found.widths / 2) / nbin % 1
    columns = phases, found.widths / nbin, found.snr, p_null[found.rows]
    pulses = tuple(
        WeakPulse(int(found.rows[i]), *(float(column[i]) for column in columns))
        for i in np.sort(np.argsort(-found.snr)[:_MOST_LISTED])
    )
    expected = found.by_chance + found.from_bursts
    first, last = np.flatnonzero(masks.on)[[0, -1]]
    margin = (last - first) // 2 + 1
    around = slice(max(first - margin, 0), last + margin + 1)
    profile = (np.nan_to_num(1 - p_null).astype(np.float32) @ lined_up.rows)[around]
    return WeakPulses(
        pulses=pulses,
        nulls=nulls,
        count=found.count,
        by_chance=found.by_chance,
        from_bursts=found.from_bursts,
        p_value=found.p_value,
        rate=(found.count - expected) / nulls,
        rate_sigma=float(np.sqrt(max(found.count + expected, 1.0)) / nulls),
        least_snr=found.least_snr,
        widest=found.widest / nbin,
        phases=lined_up.phases[around],
        profile=profile / np.abs(profile).max(),
    )


def _null_probabilities(fit: Fit) -> Floats:
    """By a model that knows faint bursts."""
    if fit.model != PAPER:
        return fit.p_null
    series = fit.posterior.best.optimum.likelihood.data.series
    best = plausible_optima(per_scan_data(series), Model(PAPER))[0]
    return series.as_input(null_probabilities(best))


def _struck_rows(measurement: Measurement, nbin: int) -> Floats:
    """The rows that were zapped for interference, lined up as the others are."""
    rows: list[Floats] = [np.empty((0, nbin), np.float32)]
    for stack in measurement.stacks:
        struck, used = stack.reasons == "interference", stack.reasons == ""
        if struck.any() and used.any():
            whole = replace(stack, zapped=stack.zapped & ~struck)
            scan = Placed(whole, used | struck, stack.baseline_order, stack.phase)
            rows.append(rows_of(scan, measurement.windows, nbin)[struck])
    return np.concatenate(rows)
