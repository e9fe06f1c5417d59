"""From a pulsar, or from its result so far, to the pulses that a precision needs."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from psrnull._common.arguments import PathLike, public, unwanted
from psrnull.errors import InputError
from psrnull.model.data import Data, per_scan_data
from psrnull.model.series import MIN_PULSES, read_series
from psrnull.model.verdict import FAINTEST_BURSTS, WIDEST_SIGMA, holds_emission
from psrnull.planning import forecast
from psrnull.planning.answer import LIKELY, Plan, SoFar
from psrnull.simulation import Pulsar

if TYPE_CHECKING:
    from psrnull.report.result import Result

_RAREST = 0.001  # a share of nulls, or of bursts, of which the typical series still holds 20
_SHARE = ", as a share: 0.02 is 2%"
# The least and the most of each argument, and its unit.
_RANGES = {
    "snr": (FAINTEST_BURSTS, 1e6, ""),
    "null_fraction": (0.0, 1 - _RAREST, _SHARE),
    "null_length": (1.0, 1e6, ", in rotations"),
    "energy_scatter": (0.0, 3.0, ""),
    "precision": (1e-4, WIDEST_SIGMA, _SHARE),
    "period": (1e-4, 1e5, ", in seconds"),
}
_NEAR, _MOST_STEPS = 1.12, 6  # an error within this factor of its target is scaled as 1 / √N
_NEAR_PULSES = 1.3  # the factor to which the pulses for a detection are found


@public()
def plan(
    result: "Result | PathLike | None" = None,
    *,
    snr: float | None = None,
    null_fraction: float | None = None,
    null_length: float | None = None,
    precision: float = 0.02,
    period: float | None = None,
    energy_scatter: float | None = None,
) -> Plan:
    """How many pulses, and how many hours, a precision on the nulling fraction needs.

    For example::

        psrnull.plan(snr=4, null_fraction=0.3, null_length=3, precision=0.02).pulses
        print(psrnull.plan("out", precision=0.01))

    Args:
        result: a result, or its folder. It gives the pulsar, and the plan counts its pulses. If
            other arguments change that pulsar, the plan is for new data alone.
        snr: of a mean burst, summed over the on-pulse window, as in `psrnull simulate`.
        null_fraction: the long-term share of nulls; 0.3 by default.
        null_length: their mean length in rotations; 5 by default.
        precision: the `sigma` of `null_fraction` that is wanted, as a share.
        period: in seconds, for the hours.
        energy_scatter: the standard deviation of the bursts' ln E; 0.3 by default.
    """
    traits = _checked(
        snr=snr, null_fraction=null_fraction, null_length=null_length, energy_scatter=energy_scatter
    )
    if precision is None:
        raise unwanted("precision", precision, "Give a share, such as 0.02.")
    _checked(precision=precision, period=period)
    if result is None and snr is None:
        raise InputError("A plan needs a pulsar.", "Give a result's folder, or an S/N with --snr.")

    pulsar, so_far = Pulsar(), None
    if result is not None:
        result = _as_result(result)
        period = period or result.record.get("period_s")
        pulsar = _pulsar_of(result, needs_brightness=snr is None)
        so_far = None if traits else _so_far(result)
    # The matrices are small, so more threads would only spin.
    with threadpool_limits(limits=1):
        return _plan(replace(pulsar, **traits), float(precision), period, so_far)


def _plan(pulsar: Pulsar, precision: float, period: float | None, so_far: SoFar | None) -> Plan:
    if 0 < pulsar.null_fraction < _RAREST:
        raise InputError(
            f"A nulling fraction of {pulsar.null_fraction:g} is too small to plan for.",
            f"Give {_RAREST} or more, or 0 for the limit alone.",
        )
    expected = cache(forecast.expected_fraction)
    # A real pulsar has more to it than the forecast knows, so that is scaled to its own error.
    scale = so_far.sigma / expected(pulsar, so_far.pulses).sigma if so_far else 1.0

    def sigma(pulses: int) -> float:
        return scale * expected(pulsar, pulses).sigma

    w = pulsar.null_fraction
    if so_far:
        pulses = _pulses_for(precision, sigma, so_far.pulses)
        # The search must not contradict the error that was measured.
        enough = so_far.sigma <= precision
        pulses = min(pulses, so_far.pulses) if enough else max(pulses, so_far.pulses + 1)
    else:
        binomial = max(w * (1 - w) / precision**2, 1 / precision)
        pulses = _pulses_for(precision, sigma, max(round(binomial), MIN_PULSES))
    for_precision = pulses
    pulses = pulses if so_far else forecast.pulses_to_see(pulsar, pulses)
    clustering, in_hand = forecast.clustering_variance(pulsar), so_far.pulses if so_far else 0
    total = max(pulses, in_hand)
    error = so_far.sigma if so_far and total == in_hand else precision
    error *= math.sqrt(for_precision / pulses)
    long_term_sigma = math.sqrt(error**2 + min(clustering / total, w * (1 - w)))
    if so_far and total == in_hand:
        long_term_sigma = so_far.long_term_sigma or long_term_sigma

    chance, to_detect, limit = 1.0, None, None
    if not (so_far and so_far.verdict == "detected"):
        chance, to_detect = _detection(pulsar, in_hand, total, scale)
        if so_far and total == in_hand and so_far.verdict == "not detected":
            limit = so_far.upper_limit
        else:
            limit = min(scale * expected(replace(pulsar, null_fraction=0.0), total).upper_limit, 1)
        if so_far and so_far.verdict == "undecided":
            # The pulses that look like nulls stay in the data, and new ones only dilute them.
            limit = max(limit, so_far.upper_limit * in_hand / total)
    return Plan(
        pulses=pulses,
        long_term_pulses=max(for_precision + round(clustering / precision**2), pulses),
        long_term_sigma=long_term_sigma,
        detection_chance=chance,
        detection_pulses=to_detect,
        upper_limit=limit,
        precision=precision,
        period_s=period,
        pulsar=pulsar,
        so_far=so_far,
    )


def _pulses_for(precision: float, sigma: Callable[[int], float], pulses: int) -> int:
    """Step as if the error fell as 1 / √N, and once the answer is bracketed, interpolate."""
    tried: dict[bool, tuple[float, float]] = {}
    for _ in range(_MOST_STEPS):
        excess = math.log(sigma(pulses) / precision)
        tried[excess > 0] = excess, math.log(pulses)
        log_pulses = math.log(pulses) + 2 * excess
        if len(tried) == 2:
            excesses, logs = np.transpose([tried[False], tried[True]])
            log_pulses = float(np.interp(0.0, excesses, logs))
        before, pulses = pulses, max(math.ceil(math.exp(log_pulses)), MIN_PULSES)
        if abs(excess) < math.log(_NEAR) or pulses == before:
            break
    return pulses


def _detection(pulsar: Pulsar, in_hand: int, total: int, scale: float) -> tuple[float, int | None]:
    """The chance of one; and if that is not `LIKELY`, the pulses that make it so, by bisection.

    The pulses in hand gave none, so they do not count. Those of a pulsar whose error is `scale`
    times the forecast's count for less.
    """
    cost = max(scale, 1.0) ** 2
    new = round((total - in_hand) / cost)
    chance = forecast.detection_chance(pulsar, new) if new >= MIN_PULSES else 0.0
    if chance >= LIKELY or not pulsar.null_fraction:
        return chance, None
    low, high = max(new, MIN_PULSES), forecast.MOST_PULSES
    while high > _NEAR_PULSES * low:
        middle = min(round(math.sqrt(low * high)), 4 * low)  # long series are slow
        if forecast.detection_chance(pulsar, middle) >= LIKELY:
            high = middle
        else:
            low = middle
    return chance, in_hand + round(cost * high) if high < forecast.MOST_PULSES else None


def _checked(**arguments: Any) -> dict[str, Any]:
    """Those that were given."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for name, value in given.items():
        least, most, unit = _RANGES[name]
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and least <= value <= most):
            raise unwanted(name, value, f"Give a number from {least:g} to {most:,.10g}{unit}.")
    return {name: float(value) for name, value in given.items()}


def _as_result(result: object) -> "Result":
    from psrnull.report.result import Result  # loads much that a plan from numbers does not need
    from psrnull.report.saved import read_result

    if isinstance(result, str | os.PathLike):
        return read_result(result)
    if not isinstance(result, Result):
        cure = "Give what `psrnull.run` returns, or its folder. An S/N needs its name, as snr=4."
        raise unwanted("result", result, cure)
    return result


def _so_far(result: "Result") -> SoFar:
    fit, estimate = result.fit, result.null_fraction
    if estimate.sigma == 0:
        raise InputError(
            f"{result.source} was fitted without nulls, so its result has no error to plan from.",
            "Fit it again without --components 1.",
        )
    return SoFar(
        source=result.source,
        verdict="detected" if fit.nulling else fit.verdict,
        pulses=fit.n_pulses,
        rotations=len(result.table),
        sigma=estimate.sigma,
        upper_limit=estimate.upper_limit,
        long_term_sigma=(result.record.get("sequence") or {}).get("long_term_null_fraction_sigma"),
    )


def _pulsar_of(result: "Result", needs_brightness: bool) -> Pulsar:
    """One with the result's NF, its clustering, and the mean and variance of its intensities."""
    fit, data = result.fit, _intensities(result)
    w = min(max(fit.null_fraction.value, _RAREST), 1 - _RAREST)
    w = 0.0 if fit.verdict == "not detected" and not fit.nulling else w
    rate = 1.0  # 1 − ρ; nulls are independent unless they were found to cluster
    if (sequence := result.record.get("sequence")) and sequence["clustered"]:
        rate = sequence["burst_to_null"] + sequence["null_to_burst"]
    pulsar = Pulsar(result.source, w, max(1 / (rate * (1 - w)), 1.0))

    mean = data.typical_mean / (1 - w)
    if obstacle := _obstacle(result, data, mean):
        if not needs_brightness:
            return Pulsar()
        raise InputError(
            f"More data like those of {result.source} would not give its nulling fraction: "
            f"{obstacle}.",
            "Plan a better observation, with its S/N in --snr.",
        )
    # The variance of the energies over their squared mean is exp(scatter²) − 1.
    square = (np.mean(data.on**2) - np.mean(data.off**2)) / (1 - w) / mean**2
    scatter = min(math.sqrt(math.log(max(square, 1.0))), _RANGES["energy_scatter"][1])
    return replace(pulsar, snr=mean / forecast.weighting_gain(), energy_scatter=scatter)


def _obstacle(result: "Result", data: Data, mean: float) -> str:
    if any(notice.code == "swamped" for notice in result.notices):
        return "interference swamps them"
    if not (mean > 0 and holds_emission(data.on, data.off)):
        return "they show no pulsar"
    if not result.fit.measurable and mean < FAINTEST_BURSTS:
        return f"its bursts average under {FAINTEST_BURSTS} of the noise"
    return ""


def _intensities(result: "Result") -> Data:
    """From the table of pulses, which every release has stored."""
    table = result.table
    names = ("on_weighted", "off_weighted") if "on_weighted" in table.colnames else ("on", "off")
    on, off = (np.ma.masked_where(table["zapped"], np.ma.filled(table[n], np.nan)) for n in names)
    return per_scan_data(read_series(on, off, table["scan"], table["rotation"]))
