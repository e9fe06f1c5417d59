"""The period that the user states for data that are folded or summed already."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from psrnull.notices import Notice
from psrnull.pulses import rotations
from psrnull.pulses.scans import SAME_PERIOD
from psrnull.pulses.stack import Scan


def check_period(stated_s: float, scans: Sequence[Scan], folded_here: bool) -> list[Notice]:
    """Warn if it is of no use, and refuse rows that it shows to be many rotations each.

    It never enters a scan's timing, so it gives lengths in seconds and changes nothing else.
    """
    own_s = np.array([np.median(scan.timing.period_s) for scan in scans])
    for scan in compress(scans, np.isnan(own_s)):
        timing = replace(scan.timing, period_s=np.full(scan.nsub, stated_s))
        rotations.require_single_pulses(timing, scan.path)
    if differs := about_period(stated_s, next(filter(np.isfinite, own_s), None)):
        return differs
    return [] if folded_here or np.isnan(own_s).any() else [already_folded()]


def already_folded() -> Notice:
    text = "The input is folded already, so the options for folding were not used."
    return Notice("already_folded", text)


def about_period(stated_s: float, own_s: float | None) -> list[Notice]:
    if own_s is None or abs(stated_s / own_s - 1) <= SAME_PERIOD:
        return []
    text = (
        f"The data have a period of their own, {own_s:.6g} s, which was used in place of the "
        f"{stated_s:.6g} s of --period."
    )
    return [Notice("period_differs", text)]
