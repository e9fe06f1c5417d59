"""What a fit comes to: the one place that decides whether a pulsar nulls."""

import math
from typing import Literal

Verdict = Literal["detected", "undecided", "not detected", "unmeasurable"]

DECISIVE = 10.0  # the odds on nulls that make a detection
# The odds against them that leave only a limit. They never grow large: rare nulls always fit.
DISMISSIVE = 5.0
CLEAR_SIGMAS = 3.0  # an estimate that is so far above zero is not dismissed, whatever the odds
WIDEST_SIGMA = 0.15  # a larger error leaves most fractions open


def judge(log_odds: float, value: float, low: float, high: float, hindered: bool) -> Verdict:
    """From the log odds on nulls, and from NF and its 68% interval if the pulsar nulls.

    Data are `hindered` if they cannot give NF, whatever the fit says.
    """
    if hindered or (high - low) / 2 > WIDEST_SIGMA:
        return "unmeasurable"
    if log_odds >= math.log(DECISIVE):
        return "detected"
    clear = value > CLEAR_SIGMAS * min(value - low, (high - low) / 2)
    return "not detected" if log_odds <= -math.log(DISMISSIVE) and not clear else "undecided"
