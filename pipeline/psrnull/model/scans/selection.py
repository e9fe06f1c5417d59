"""Which scans count towards the nulling fraction.

A scan counts if its bursts average at least twice the noise, or at least a third as much as those
of the brightest scan. In a fainter scan a null cannot be told from a burst, and a fit would take
its fades for nulls. The second clause keeps the scans of a pulsar that is faint in all of them.

A scan that shows no pulsar at all is *empty*. It may be one long null, a deep fade or a failed
observation, and no data can say which. It is left out too, unless the user counts it as nulls.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np

from psrnull._common.scan_rule import ScanRule
from psrnull.errors import InputError
from psrnull.model.data import NormalisedData
from psrnull.model.scans.brightness import measure_scan_brightness
from psrnull.model.series import MIN_PULSES
from psrnull.notices import Notice

LEAST_SNR = 2.0  # a scan counts if its bursts have this S/N
LEAST_SHARE_OF_BEST = 1 / 3  # it also counts if they have this share of the best scan's S/N
# A scan shows the pulsar if bursts raise its log likelihood by this much. For a steady pulsar that
# is a mean 3σ above the off-pulse mean, which is as uncertain as the on-pulse one.
SEEN = 9.0
# This is enough where the pulsar is faint in all scans. To ask more would drop those of its scans
# that have many nulls.
_GLIMPSED = 3.0
# A scan is judged only if bursts at the threshold would lift its mean by so many standard errors.
_JUDGED_SIGMAS = 5.0
_MOST_NAMED = 6  # scans whose names one warning lists


@dataclass(frozen=True)
class JudgedScan:
    """One scan, and whether it counts."""

    label: int
    name: str  # what a sentence calls it
    n_pulses: int  # that are not zapped
    snr: float  # the mean of its bursts over its noise; 0 if it shows no pulsar, NaN if unknown
    empty: bool = False  # it shows no pulsar, though it is long enough to
    reason: Literal["", "faint", "empty"] = ""  # why it is left out

    @property
    def used(self) -> bool:
        """Whether the scan is fitted."""
        return not self.reason


@dataclass(frozen=True)
class ScanSelection:
    """The scans that have pulses, in the order of their labels."""

    scans: tuple[JudgedScan, ...]
    min_snr: float = 0.0  # the threshold that was applied
    empty_as_nulls: bool = False  # whether the fit is told that the empty scans are nulls

    @property
    def used(self) -> tuple[JudgedScan, ...]:
        """The scans that are fitted."""
        return tuple(scan for scan in self.scans if scan.used)

    @property
    def empty(self) -> tuple[JudgedScan, ...]:
        """The scans that show no pulsar, whether they are fitted or not."""
        return tuple(scan for scan in self.scans if scan.empty)

    @property
    def faint(self) -> tuple[JudgedScan, ...]:
        """The scans that are left out as too faint."""
        return tuple(scan for scan in self.scans if scan.reason == "faint")

    @property
    def reasons(self) -> dict[int, str]:
        """The reason for each scan that is left out, by its label."""
        return {scan.label: scan.reason for scan in self.scans if not scan.used}


def judge_scans(data: NormalisedData, names: Sequence[str]) -> tuple[JudgedScan, ...]:
    """Measure the S/N of each scan's bursts, and find the empty scans. None is left out yet.

    A scan that shows no pulsar gets an S/N of 0. It is empty only if it is also long enough to
    have shown one.

    Args:
        data: The intensities of all scans, each in units of its own noise.
        names: A name for each of `data.series.labels`.
    """
    evidence, snr = measure_scan_brightness(data)
    labels, sizes = data.series.labels.tolist(), np.diff(data.starts).tolist()
    rows = zip(labels, names, sizes, snr.tolist(), strict=True)
    scans = [
        JudgedScan(label, name, n_pulses, scan_snr) for label, name, n_pulses, scan_snr in rows
    ]
    shows_pulsar = evidence > SEEN
    threshold = _find_default_threshold(list(compress(scans, shows_pulsar)))
    shows_pulsar |= (
        (evidence > _GLIMPSED) & (threshold <= snr) & (snr < LEAST_SNR) & (threshold > 0)
    )
    return tuple(
        scan if is_lit else replace(scan, snr=0.0, empty=_is_long_enough(scan, threshold))
        for scan, is_lit in zip(scans, shows_pulsar, strict=True)
    )


def select_scans(scans: Sequence[JudgedScan], rule: ScanRule) -> ScanSelection:
    """Choose the scans that the default model fits, by the rule or by the user's own threshold.

    Raises:
        InputError: If the scans that are left have too few pulses.
    """
    threshold = _find_default_threshold(scans) if rule.min_snr is None else rule.min_snr
    empty_as_nulls = rule.empty_scans == "nulls"

    def is_counted(scan: JudgedScan) -> bool:
        if scan.empty and empty_as_nulls:
            return True
        # A short scan is often all nulls by chance. To drop those would bias NF.
        if rule.min_snr is None and not _is_long_enough(scan, threshold):
            return True
        return not scan.snr < threshold

    selected = tuple(scan if is_counted(scan) else _leave_out(scan) for scan in scans)
    return _require_pulses(ScanSelection(selected, threshold, empty_as_nulls))


def select_scans_for_paper(
    scans: Sequence[JudgedScan], rule: ScanRule, unaligned: Collection[int]
) -> ScanSelection:
    """Choose the scans for the paper's model: all that could be aligned.

    If the user sets a threshold, that chooses them instead.

    Args:
        scans: All scans.
        rule: The user's choices about faint and empty scans.
        unaligned: The labels of the scans in which the phase of the pulse is not known.

    Raises:
        InputError: If the scans that are left have too few pulses.
    """
    if rule.min_snr is not None:
        return replace(select_scans(scans, rule), empty_as_nulls=False)

    def is_counted(scan: JudgedScan) -> bool:
        return scan.label not in unaligned or (scan.empty and rule.empty_scans == "nulls")

    selected = tuple(scan if is_counted(scan) else _leave_out(scan) for scan in scans)
    return _require_pulses(ScanSelection(selected))


def warn_of_faint_scans(selection: ScanSelection) -> Iterator[Notice]:
    """Say which scans were left out as too faint, if any was."""
    faint = selection.faint
    if not faint:
        return
    cause = "the pulse is too faint to align with the other scans"
    if selection.min_snr:
        cause = f"the bursts average under {selection.min_snr:.2g} times the noise"
    yield Notice(
        "faint_scans",
        f"psrnull left out {len(faint)} of the {len(selection.scans)} scans as too faint: "
        f"{list_names(faint)}. In such a scan, {cause}.",
    )


def list_names(scans: Sequence[JudgedScan]) -> str:
    """Join the names of the first few scans for a sentence, and say how many more there are."""
    names = ", ".join(scan.name for scan in scans[:_MOST_NAMED])
    return f"{names} and {len(scans) - _MOST_NAMED} more" if len(scans) > _MOST_NAMED else names


def _find_default_threshold(scans: Sequence[JudgedScan]) -> float:
    """Find the S/N that a scan's bursts need by the rule. It is 0 if no scan shows the pulsar."""
    measured = (scan.snr for scan in scans if scan.n_pulses >= MIN_PULSES and scan.snr > 0)
    return min(LEAST_SNR, LEAST_SHARE_OF_BEST * max(measured, default=0.0))


def _is_long_enough(scan: JudgedScan, threshold: float) -> bool:
    """Whether the scan has enough pulses to tell bursts with an S/N of `threshold` from none."""
    return scan.n_pulses >= MIN_PULSES and threshold * scan.n_pulses**0.5 >= _JUDGED_SIGMAS


def _leave_out(scan: JudgedScan) -> JudgedScan:
    """Mark a scan as not fitted, with "empty" or "faint" for the reason."""
    return replace(scan, reason="empty" if scan.empty else "faint")


def _require_pulses(selection: ScanSelection) -> ScanSelection:
    """Give back the selection, unless it drops scans and leaves too few pulses with a pulsar."""
    if sum(scan.n_pulses for scan in selection.used if scan.snr != 0) >= MIN_PULSES:
        return selection
    if len(selection.used) == len(selection.scans):
        return selection
    best = max(scan.snr for scan in selection.scans)
    raise InputError(
        f"Too few pulses are left in scans whose bursts have an S/N of {selection.min_snr:g} or "
        f"more. The brightest scan has {best:.3g}.",
        "Give a lower --min-snr, or leave that option out.",
    )
