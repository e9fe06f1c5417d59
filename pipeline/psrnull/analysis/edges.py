"""The mean energy and profile just before and after a null, and at its own two ends."""

from dataclasses import dataclass, field

import numpy as np

from psrnull._common.arrays import Floats, Ints
from psrnull.analysis.lineup import LinedUp, masks_on
from psrnull.analysis.measure import Measurement
from psrnull.mixture.data import per_scan_data
from psrnull.mixture.model import PAPER
from psrnull.mixture.quick import plausible_optima
from psrnull.mixture.results import Fit
from psrnull.pulses.phase import rebinned
from psrnull.sequence.edges import REACH, EdgeFit, edge_profiles, fit_edges

_PROFILE_BINS = 24  # at least, across the on-pulse window, if the data have them


@dataclass(frozen=True)
class EdgeEnergy:
    """The mean energy at one place, over that of all the bursts nearby."""

    value: float
    sigma: float


@dataclass(frozen=True)
class EdgeProfiles:
    """In units of the mean burst's peak."""

    phases: Floats  # they may run from below 0 or beyond 1
    burst: Floats
    # (4, bin): the last burst, the null's first and last rotations, and the first burst.
    means: Floats
    sigmas: Floats


@dataclass(frozen=True)
class NullEdges:
    """`before` and `after` start beside the null, and end early where bursts are too short."""

    before: tuple[EdgeEnergy, ...]
    null_start: EdgeEnergy
    null_end: EdgeEnergy
    after: tuple[EdgeEnergy, ...]
    profiles: EdgeProfiles | None = field(repr=False)  # None for a table


def null_edges(
    fit: Fit, measurement: Measurement | None = None, lined_up: LinedUp | None = None
) -> NullEdges | None:
    """None unless nulls are detected, and enough of their edges can be placed."""
    optimum = fit.posterior.best.optimum
    series = optimum.likelihood.data.series
    if not (fit.measurable and fit.nulling and (series.gap == 1).any()):
        return None
    if fit.model == PAPER:
        # Gaussians misjudge the faint bursts, on which it all turns.
        optimum = plausible_optima(per_scan_data(series), optimum.model)[0]
    if (found := fit_edges(optimum)) is None:
        return None
    places = [
        EdgeEnergy(*map(float, place)) for place in zip(found.energy, found.sigma, strict=True)
    ]
    before, after = (
        tuple(place for place in side if np.isfinite(place.value))
        for side in (places[REACH - 1 :: -1], places[-REACH:])
    )
    profiles = None
    if measurement and lined_up:
        profiles = _profiles(found, series.position, measurement, lined_up)
    return NullEdges(before, places[REACH], places[REACH + 1], after, profiles)


def _profiles(
    found: EdgeFit, position: Ints, measurement: Measurement, lined_up: LinedUp
) -> EdgeProfiles:
    nbin = lined_up.phases.size
    masks = masks_on(lined_up, measurement.windows)
    on, (start, stop) = masks.on, masks.pulse_arc
    margin, merged = (stop - start) // 2 + 1, max(int(on.sum()) // _PROFILE_BINS, 1)
    start, stop = max(start - margin, 0), min(stop + margin, nbin)
    count = (stop - start) // merged
    rows, window, phases = (
        rebinned(values[..., start : start + count * merged], count)
        for values in (lined_up.rows, on.astype(float), lined_up.phases)
    )
    places = np.arange(REACH - 1, REACH + 3)
    burst, means, sigmas = edge_profiles(rows[position], window, found, places)
    peak = np.abs(burst).max()
    return EdgeProfiles(phases, burst / peak, means / peak, sigmas / peak)
