"""What was observed, in the numbers that a paper gives."""

from dataclasses import dataclass

import numpy as np

from psrnull.analysis.measure import Measurement
from psrnull.formats.archive import SECONDS_PER_DAY, Observation
from psrnull.formats.intensities import PulseTable


@dataclass(frozen=True)
class Observed:
    """None is unknown. Where scans differ, the set-up is that of the longest."""

    telescope: str | None
    frequency_mhz: float | None
    bandwidth_mhz: float | None
    dm: float | None
    duration_s: float | None  # of all rotations, used or not, without the pauses between scans
    first_mjd: float | None
    last_mjd: float | None


def describe_observation(table: PulseTable, measurement: Measurement | None) -> Observed:
    setup = Observation()
    if measurement:
        setup = max(measurement.stacks, key=lambda stack: stack.nsub).observation
    mjd, period = table.mjd[np.isfinite(table.mjd)], period_s(table, measurement)
    return Observed(
        telescope=None if setup.telescope.lower() in ("", "unknown") else setup.telescope,
        frequency_mhz=max(setup.centre_mhz, 0) or None,
        bandwidth_mhz=abs(setup.bandwidth_mhz) or None,
        dm=setup.dm or None,
        duration_s=period and period * table.on.size,
        first_mjd=float(mjd.min()) if mjd.size else None,
        last_mjd=float(mjd.max()) if mjd.size else None,
    )


def period_s(table: PulseTable, measurement: Measurement | None) -> float | None:
    """From the headers, or else from the times of neighbouring pulses."""
    for stack in measurement.stacks if measurement else ():
        if np.isfinite(period := np.median(stack.timing.period_s)):
            return float(period)
    neighbours = (np.diff(table.rotation) == 1) & (np.diff(table.scan) == 0)
    steps_s = np.diff(table.mjd)[neighbours] * SECONDS_PER_DAY
    steps_s = steps_s[np.isfinite(steps_s)]
    if not steps_s.size:
        return None
    low, period, high = np.quantile(steps_s, [0.1, 0.5, 0.9])
    # Times that were rounded, or rows that are not rotations, give no period.
    return float(period) if period > 0 and high - low < 0.01 * period else None
