"""Sentences and figure labels for the peaks of a spectrum."""

from typing import Protocol

import numpy as np

from psrnull._common.arrays import Floats
from psrnull.model.results import Estimate
from psrnull.presentation.numbers import MARGINAL, format_estimate
from psrnull.presentation.style import GREEN, GREY, ORANGE, PURPLE
from psrnull.studies._spectra.cycles import BEAT_MARGIN, Cycle

# The end of the sentence about a peak, for each value of `Cycle.origin`.
CAUSES = {
    "nulls": "comes from the nulls",
    "bursts": "comes from the bursts' brightness",
    "interference": "also appears off the pulse, so it is attributed to RFI",
    "gaps": "comes from the spacing of the zapped pulses",
    "sampling": "is formally significant, but could be an artefact of folding. The time samples "
    "beat with the phase bins, which can make a false peak. This peak has under "
    f"{BEAT_MARGIN:g} times the power that such a beat can give. The beat's own period was not "
    "checked",
    "unclear": "could come from the nulls or from the bursts' brightness. The data do not tell "
    "which",
}

FREQUENCY_LABEL = "Frequency (cycles per rotation)"
# The search's chance of a peak is an upper bound, which is reached only by white noise.
SIGNIFICANCE_LABEL = r"$-\log_{10}\,p_\mathrm{max}$"
EXPLAIN_SIGNIFICANCE = (
    "The axis calls this probability p_max, because it is an upper bound on the true probability."
)
# The label and the colour that mark a peak, for each value of `Cycle.origin`.
ORIGIN_STYLES = {
    "nulls": ("Nulls", ORANGE),
    "bursts": ("Bursts", GREEN),
    "interference": ("Interference", PURPLE),
    "gaps": ("Gaps", PURPLE),
    "sampling": ("Sampling?", PURPLE),
    "unclear": ("Nulls or bursts", GREY),
}


class SearchOutcome(Protocol):
    """What the search for a nulling period and the search for P3 both report."""

    @property
    def p_value(self) -> float:
        """The p-value of the peak that was sought, or of the best band if there is no peak."""

    @property
    def others(self) -> tuple[Cycle, ...]:
        """The significant peaks other than the one that was sought, strongest first."""

    @property
    def longest_period(self) -> float | None:
        """The period in rotations up to which a plain cycle would have shown; 0 if at none."""


def format_period(period: float, sigma: float) -> str:
    """Write a period with an error that stops at two rotations, the shortest that can be seen."""
    return format_estimate(Estimate(period, sigma, period - sigma, period + sigma), (2, np.inf))


def describe_absent_peak(what: str, plain_cycle: str, outcome: SearchOutcome) -> str:
    """Say that a search did not find the cycle that it sought, and how much that means.

    A search that could not have found even a plain cycle does not say that there is none.

    Args:
        what: The name of what was sought, such as "nulling period".
        plain_cycle: Words for the cycle that the search had to be able to find, such as "a strictly
            periodic cycle".
        outcome: What the search found.
    """
    if outcome.p_value < MARGINAL and not outcome.others:
        return f"There is a hint of a {what}, but the hint is too weak to be a detection."
    if not outcome.longest_period:
        return f"The data are too short or too noisy to tell whether there is a {what}."
    if outcome.others:
        return f"No {what} is established."
    return (
        f"No {what} is detected. At periods under about {outcome.longest_period:.0f} rotations, "
        f"the search would probably have found {plain_cycle}. This means that, for the majority "
        "of those periods, such a cycle's own peak in the spectrum would pass the threshold for a "
        "detection. A slower or weaker cycle is not ruled out, nor is a cycle whose period wanders."
    )


def describe_other_peak(cycle: Cycle) -> str:
    """Give the period and the cause of a peak that is not the one sought, in a sentence."""
    period = format_period(cycle.period, cycle.sigma)
    return f"A peak at a period of {period} rotations {CAUSES[cycle.origin]}."


def mention_harmonic(period: float, frequency: Floats, p_values: Floats, threshold: float) -> str:
    """Give the clause ", found from its harmonic" if no band near a period is itself significant.

    Args:
        period: In rotations.
        frequency: Those that were searched, in cycles per rotation.
        p_values: Of the best band at each of those frequencies.
        threshold: The p-value below which a band is significant.

    Returns:
        That clause, or "" if the period shows at its own frequency.
    """
    is_near = np.abs(frequency * period - 1) < 0.25
    return "" if np.any(p_values[is_near] < threshold) else ", found from its harmonic"


def choose_significance_limits(significance: Floats) -> Floats:
    """Choose the lower and upper limit of an axis that shows -log10 of the p-values.

    The axis starts below zero. Without a peak the curve lies at zero, where the frame would hide
    it.
    """
    return np.array([-0.2, 1.15]) * max(float(significance.max()), 4)
