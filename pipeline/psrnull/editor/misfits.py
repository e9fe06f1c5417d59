"""The pulses that are neither a null nor a burst, whose P(null) therefore means nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from psrnull._common.arrays import Bools, Floats
from psrnull.notices import Notice
from psrnull.thresholds import THRESHOLDS

_SURE_BURST = 0.01  # the highest P(null) of a pulse that the fit takes for a burst
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Misfits:
    """Each field has an item for each scan in use."""

    sigmas: Mapping[int, Floats]  # (on/off, pulse), from the off-pulse level
    rows: Mapping[int, Bools]

    @classmethod
    def of(cls, intensities: Mapping[int, Floats], p_null: Sequence[Floats]) -> "Misfits":
        """In either state the off-pulse window holds only noise, and the on-pulse one no less.

        The fit may well doubt a pulse between the nulls and the bursts. If it doubts one that
        outshines both, then neither state explains it.
        """
        limit, sigmas, rows = THRESHOLDS.pulses.sigmas, {}, {}
        for scan, values in intensities.items():
            if (used := np.isfinite(values[1])).any():
                on, off = sigmas[scan] = values - np.median(values[1, used])
                bursts = on[used & (p_null[scan] <= _SURE_BURST)]
                bright = max(limit, float(np.median(bursts))) if bursts.size else limit
                too_bright = (on > bright) & (p_null[scan] > _SURE_BURST)
                rows[scan] = (np.abs(off) > limit) | (on < -limit) | too_bright
        return cls(sigmas, rows)

    def notices(self, names: Sequence[str]) -> tuple[Notice, ...]:
        found = [(scan, row) for scan, rows in self.rows.items() for row in np.flatnonzero(rows)]
        if not found:
            return ()

        def describe(scan: int, row: int) -> str:
            on, off = self.sigmas[scan][:, row]
            where = f" of {names[scan]}" if len(names) > 1 else ""
            return f"{row}{where} ({on:.0f}σ on the pulse, {off:.0f}σ off it)"

        named = ", ".join(describe(scan, int(row)) for scan, row in found[:_MOST_NAMED])
        more = ", …" * (len(found) > _MOST_NAMED)
        text = f"{len(found):,} pulses fit neither a null nor a burst: {named}{more}."
        if len(found) == 1:
            text = f"Pulse {named} fits neither a null nor a burst."
        return (Notice("unexplained_pulses", f"{text} Zap what is interference."),)
