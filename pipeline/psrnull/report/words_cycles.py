"""The bursts' fluctuations and the nulling period, in sentences that their figures bear out."""

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.report.words import MARGINAL, count, measured, probability
from psrnull.sequence.fluctuations import DRIFT_FALSE_ALARM
from psrnull.sequence.results import Cycle, Fluctuations, Spectrum

_LOOSE = 0.2  # a peak's width over its frequency
_CAUSES = {
    "nulls": "comes from the nulls",
    "bursts": "comes from the bursts' brightness",
    "interference": "shows off the pulse too, so it is taken for interference",
    "gaps": "comes from the spacing of the zapped pulses",
    "unclear": "could come from the nulls or from the bursts' brightness: the data do not tell",
}


def subpulse_modulation(found: Fluctuations) -> str:
    """P3 and P2, and any other peaks."""
    subject = "The bursts" if found.bursts_only else "The pulses"
    if found.p3 is None or found.p3_sigma is None:
        lead = _no_peak(f"periodic modulation of {subject.lower()}", found.p_value, found.others)
        return " ".join([lead, *map(_other, found.others)])
    chance = _chance(found.p3, found.p_value, found.searched, found.p_values, found.false_alarm)
    lead = (
        f"{subject} are modulated with P3 = {measured(found.p3, found.p3_sigma)} rotations "
        f"({chance})."
    )
    return " ".join([lead, _drift(found), *map(_other, found.others)])


def modulation_depth(found: Fluctuations) -> str:
    index, sigma = found.modulation_index, found.modulation_sigma
    subject = "the bursts" if found.bursts_only else "all pulses"
    seen = np.flatnonzero(np.isfinite(index))
    if not seen.size:
        return f"The modulation index of {subject} is too uncertain to give at any phase."
    best = seen[found.profile[seen].argmax()]
    where = f"phase {found.phases[best]:.3f}"
    if best == found.profile.argmax():
        where = "the profile's peak"
    lead = f"The modulation index of {subject} is {measured(index[best], sigma[best])} at {where}"
    if seen.size == 1:
        return f"{lead}, the only phase where it is measured."
    low, high = index[seen].min(), index[seen].max()
    return f"{lead}, and runs from {low:.2f} to {high:.2f} where it is measured."


def nulling_period(found: Spectrum | None) -> str:
    if found is None:
        return "The scans are too short to search for periodic nulling."
    if found.period is None or found.period_sigma is None:
        lead = _no_peak("nulling period", found.p_value, found.others)
    else:
        kind = "quasi-periodic" if found.bandwidth * found.period > _LOOSE else "periodic"
        chance = _chance(
            found.period, found.p_value, found.frequency, found.p_values, found.false_alarm
        )
        lead = (
            f"Nulling is {kind}, with a mean period of "
            f"{measured(found.period, found.period_sigma)} rotations ({chance})."
        )
    return " ".join([lead, *map(_other, found.others)])


def period_changes(found: Spectrum) -> str:
    """Empty without a period."""
    track = found.track
    if track is None:
        return "The data hold too few cycles to follow the period in time." if found.period else ""
    seen, p = track.period[np.isfinite(track.period)], track.p_value
    lead = f"The period is significant in {seen.size} of {count(track.period.size, 'epoch')}"
    if p is None:
        return f"{lead}, too few to test whether it changes."
    if p < found.false_alarm:
        verdict = "It changes"
    elif p < MARGINAL:
        verdict = "That hints at a change, but does not establish one"
    else:
        verdict = "No change is detected"
    return (
        f"{lead}, where it runs from {seen.min():.1f} to {seen.max():.1f} rotations. "
        f"{verdict} ({probability(p)})."
    )


def _drift(found: Fluctuations) -> str:
    p = found.drift_p_value
    if found.p2 is not None and found.p2_sigma is not None:
        return (
            f"Subpulses drift to {'later' if found.p2 > 0 else 'earlier'} phases, with "
            f"P2 = {measured(found.p2, found.p2_sigma)} turns; aliasing could reverse that."
        )
    if p is None:
        return "The data are too few to test for a drift."
    if p < MARGINAL:
        return (
            f"There is a hint of a drift ({probability(p)}), short of the {DRIFT_FALSE_ALARM} "
            "that P2 needs."
        )
    return f"No drift is detected ({probability(p)})."


def _no_peak(what: str, p: float, others: tuple[Cycle, ...]) -> str:
    if others:
        return f"No {what} is established."
    if p < MARGINAL:
        return f"There is a hint of a {what} ({probability(p)}), short of a detection."
    return f"No {what} is detected ({probability(p)})."


def _other(cycle: Cycle) -> str:
    return (
        f"A peak at {measured(cycle.period, cycle.sigma)} rotations "
        f"({probability(cycle.p_value)}) {_CAUSES[cycle.origin]}."
    )


def _chance(period: float, p: float, frequency: Floats, p_values: Floats, cut: float) -> str:
    near = np.abs(frequency * period - 1) < 0.25
    return probability(p) + ("" if np.any(p_values[near] < cut) else ", from its harmonic")
