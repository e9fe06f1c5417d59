"""Each scan's nulling fraction against its date."""

from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.formats.intensities import PulseTable
from psrnull.mixture.results import Fit
from psrnull.sequence.results import NullSequence
from psrnull.sequence.trend import Trend, chance_scatter, fit_trend


@dataclass(frozen=True)
class ByScan:
    """A value for each scan that has pulses."""

    number: Ints  # from 1, in time order, among all scans
    mjd: Floats  # NaN without times
    null_fraction: Floats
    sigma: Floats  # of the scan's own share of nulls
    scatter: Floats  # with which that samples the pulsar's long-term NF
    brightness: Floats
    empty: Bools  # no pulsar was seen
    trend: Trend | None


def scan_starts(labels: Ints) -> Ints:
    """The first row of each scan, in the order of the table."""
    return np.sort(np.unique(labels, return_index=True)[1])


def by_scan(table: PulseTable, fit: Fit, sequence: NullSequence | None) -> ByScan | None:
    if len(fit.scans) < 2:
        return None
    starts = scan_starts(table.scan)
    place = {label: index for index, label in enumerate(table.scan[starts].tolist())}
    index = np.array([place[scan.scan] for scan in fit.scans])
    pulses, fractions, sigma, brightness = np.array(
        [(s.n_pulses, s.null_fraction, s.sigma, s.brightness) for s in fit.scans]
    ).T
    empty = np.isin([s.scan for s in fit.scans], fit.empty_scans.scans if fit.empty_scans else ())
    mjd, scatter, trend = table.mjd[starts[index]], sigma, None
    if sequence and fit.measurable:
        persistence = 1 - sequence.burst_to_null.value - sequence.null_to_burst.value
        w = sequence.long_term_null_fraction.value
        scatter = chance_scatter(sigma, pulses, w, max(persistence, 0.0))
        trend = fit_trend(mjd, fractions, scatter)
    return ByScan(index + 1, mjd, fractions, sigma, scatter, brightness, empty, trend)
