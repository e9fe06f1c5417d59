"""Find the pulses that are neither a null nor a burst, whose P(null) therefore means nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.notices import Notice
from psrnull.thresholds import THRESHOLDS

_SURE_BURST = 0.01  # the highest P(null) of a pulse that the fit takes for a burst
_MOST_NAMED = 3  # the number of pulses that the warning names; it only counts the rest


@dataclass(frozen=True, eq=False)
class Misfits:
    """The pulses that fit neither state. Each field has an item for each scan in use, by its index.

    Attributes:
        sigmas: All the scan's intensities, as (on/off, pulse). They are in units of the noise, and
            are counted from the off-pulse level.
        rows: Whether each pulse is a misfit.
    """

    sigmas: Mapping[int, Floats]
    rows: Mapping[int, Bools]

    @classmethod
    def from_fit(cls, intensities: Mapping[int, Floats], p_null: Sequence[Floats]) -> "Misfits":
        """Find the pulses whose sums neither a null nor a burst could give.

        In both states the off-pulse window holds only noise, and the on-pulse window holds no less.
        So an off-pulse sum far from the usual level is a misfit, as is an on-pulse sum far below.

        The fit may well be in doubt about a pulse between the nulls and the bursts. But if it is in
        doubt about one that outshines both, then neither state explains that pulse.

        Args:
            intensities: For each scan in use, by its index: (on/off, pulse) in units of the noise,
                with NaN where a pulse is left out.
            p_null: For every scan, the fit's probability that each pulse is a null.
        """
        threshold = THRESHOLDS.pulses.sigmas
        sigmas, rows = {}, {}
        for scan, values in intensities.items():
            used = np.isfinite(values[1])
            if not used.any():
                continue
            sigmas[scan] = values - np.median(values[1, used])
            on, off = sigmas[scan]
            bursts = on[used & (p_null[scan] <= _SURE_BURST)]
            bright = max(threshold, float(np.median(bursts))) if bursts.size else threshold
            too_bright = (on > bright) & (p_null[scan] > _SURE_BURST)
            rows[scan] = (np.abs(off) > threshold) | (on < -threshold) | too_bright
        return cls(sigmas, rows)

    def warn_of_pulses(self, scan_names: Sequence[str]) -> tuple[Notice, ...]:
        """Give one warning that counts the misfits and names the first few; none without any."""
        pulses = [(scan, row) for scan, rows in self.rows.items() for row in np.flatnonzero(rows)]
        if not pulses:
            return ()

        def describe_pulse(scan: int, row: int) -> str:
            on, off = self.sigmas[scan][:, row]
            where = f" of {scan_names[scan]}" if len(scan_names) > 1 else ""
            return f"{row}{where} ({on:.0f}σ on the pulse, {off:.0f}σ off it)"

        named = ", ".join(describe_pulse(scan, int(row)) for scan, row in pulses[:_MOST_NAMED])
        more = ", …" if len(pulses) > _MOST_NAMED else ""
        text = f"{len(pulses):,} pulses fit neither a null nor a burst: {named}{more}."
        if len(pulses) == 1:
            text = f"Pulse {named} fits neither a null nor a burst."
        return (Notice("unexplained_pulses", f"{text} Zap any that are interference."),)
