"""What a fit comes to: the one place that decides whether a pulsar nulls."""

import math
from typing import Literal

import numpy as np

from psrnull._common.arrays import Floats

Verdict = Literal["detected", "undecided", "not detected", "unmeasurable"]

DECISIVE = 10.0  # the odds on nulls that make a detection
# The odds against them that leave only a limit. They never grow large: rare nulls always fit.
ODDS_FOR_LIMIT = 5.0
CLEAR_SIGMAS = 3.0  # an estimate that is so far above zero is still quoted, whatever the odds
WIDEST_SIGMA = 0.15  # a larger error leaves most fractions open
FAINTEST_BURSTS = 0.5  # times the noise; fainter ones differ from nulls only by how they cluster
# Bursts under the noise show a null only as a stretch with a lower mean, which a fade gives too.
# The odds then rest on what the models assume about fades, so a detection needs this much.
DECISIVE_UNDER_NOISE = 1000.0

SEEN_SIGMAS = 4.0  # by which the mean intensity must exceed the noise's, to show a pulsar
SEEN_LOG_EXCESS = 3.0  # or else the sum of ln(x / the loudest noise), over the pulses above that
SEEN_PEAK = 4.0  # or else the brightest pulse, over the loudest noise
CLIP = 4.0  # times the noise, so that no one pulse decides that mean


def judge(
    log_odds: float, value: float, low: float, high: float, unfit: bool, doubted: bool = False
) -> Verdict:
    """From the log odds on nulls, and from NF and its 68% interval if the pulsar nulls.

    Data are `unfit` if they hold no emission, or it `is_too_faint`, or interference swamps it.
    A detection that is `doubted` is withheld, whatever the odds.
    """
    if unfit or (high - low) / 2 > WIDEST_SIGMA:
        return "unmeasurable"
    if is_decisive(log_odds):
        return "undecided" if doubted else "detected"
    clear = value > CLEAR_SIGMAS * min(value - low, (high - low) / 2)
    return "not detected" if log_odds <= -math.log(ODDS_FOR_LIMIT) and not clear else "undecided"


def is_decisive(log_odds: float) -> bool:
    return log_odds >= math.log(DECISIVE)


def is_too_faint(levels: Floats, shares: Floats, clustered: bool, log_odds: float) -> bool:
    """From the bursts' `levels` of brightness, and their `shares` of the bursts."""
    # Weighted by flux, so that one bright stretch among faint ones counts.
    faint = np.sum(shares * levels**2) < FAINTEST_BURSTS * np.sum(shares * levels)
    return bool(faint) and not (clustered and log_odds >= math.log(DECISIVE_UNDER_NOISE))


def needs_higher_odds(burst_snr: float, log_odds: float) -> bool:
    """Whether the bursts are under the noise, and the odds too low to detect nulls among such."""
    return burst_snr < 1 and log_odds < math.log(DECISIVE_UNDER_NOISE)


def holds_emission(on: Floats, off: Floats) -> bool:
    """Whether the on-pulse window holds more than noise. Both are in units of that noise."""
    return shows_on_average(on, off) or shows_in_bright_pulses(on, off)


def shows_on_average(on: Floats, off: Floats) -> bool:
    low, noise = np.clip(on, -CLIP, CLIP), np.clip(off, -CLIP, CLIP)
    # Noise in the on-pulse window shows below zero, and may exceed the off-pulse noise.
    variance = max(noise.var(), 2 * np.mean(np.minimum(low, 0.0) ** 2))
    error = np.sqrt(variance / on.size + noise.var() / off.size)
    return bool(low.mean() - noise.mean() > SEEN_SIGMAS * error)


def shows_in_bright_pulses(on: Floats, off: Floats) -> bool:
    loudest = max(np.abs(off).max(), -on.min())
    log_excess = np.log(on[on > loudest] / loudest).sum()
    return bool(log_excess > SEEN_LOG_EXCESS or on.max() > SEEN_PEAK * loudest)
