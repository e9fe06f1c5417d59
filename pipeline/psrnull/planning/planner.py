"""Find the pulses that a precision needs, for a pulsar that is described or for its result so far.

In the formulae, w is the nulling fraction (NF) and N is the number of pulses.
"""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from psrnull._common.arguments import PathLike, check_arguments, make_value_error
from psrnull.errors import InputError
from psrnull.model.data import NormalisedData, scale_to_scan_noise
from psrnull.model.series import MIN_PULSES, read_series
from psrnull.model.verdict import FAINTEST_BURSTS, WIDEST_SIGMA, holds_emission
from psrnull.planning import forecast
from psrnull.planning.answer import LIKELY, EarlierResult, Plan
from psrnull.simulation import Pulsar

if TYPE_CHECKING:
    from psrnull.report.result import Result

# The smallest share of nulls, or of bursts, that is planned for. The forecast's longest series
# still holds 20 such pulses.
_RAREST_SHARE = 0.001
# The widest scatter of ln E that the fit's lognormal energies allow: a modulation index of about 3.
_WIDEST_SCATTER = 1.5
_AS_A_SHARE = ", as a share: 0.02 is 2%"
# The least and the most that each argument may be, and the words for its unit.
_ARGUMENT_RANGES = {
    "snr": (FAINTEST_BURSTS, 1e6, ""),
    "null_fraction": (0.0, 1 - _RAREST_SHARE, _AS_A_SHARE),
    "null_length": (1.0, 1e6, ", in rotations"),
    "energy_scatter": (0.0, 3.0, ""),
    "precision": (1e-4, WIDEST_SIGMA, _AS_A_SHARE),
    "period": (1e-4, 1e5, ", in seconds"),
}
# Once the error is within this factor of its target, one more step is taken without a forecast.
_SIGMA_TOLERANCE = 1.12
_MOST_SEARCH_STEPS = 6  # in the search for the pulses that give a precision; each is one forecast
_DETECTION_TOLERANCE = 1.3  # the factor to within which the pulses for a detection are found


class _Errors(NamedTuple):
    """The error of NF, and its 95% upper limit, that some number of pulses would give."""

    sigma: float
    upper_limit: float


@check_arguments()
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
    """Estimate how many pulses and hours it takes to measure the nulling fraction (NF) precisely.

    Either describe the pulsar with `snr` and the other keywords, or give an earlier result. For
    example::

        psrnull.plan(snr=4, null_fraction=0.3, null_length=3, precision=0.02).pulses
        print(psrnull.plan("out", precision=0.01))

    Args:
        result: An earlier result, or its folder. psrnull takes the pulsar's properties from it, and
            counts its pulses as already observed. If another argument changes one of those
            properties, the plan is for new data alone.
        snr: The S/N of an average burst, when it is summed over the on-pulse window.
        null_fraction: The pulsar's long-term NF, from 0 to 1. The default is 0.3.
        null_length: The mean length of a run of nulls, in rotations. The default is 5.
        precision: The 1-sigma error that you want on NF. For example, 0.02 means 2 percentage
            points.
        period: The pulsar's period in seconds, which converts pulses to hours.
        energy_scatter: The standard deviation of the natural logarithm of the bursts' energies. The
            default is 0.3.

    Returns:
        A `Plan`, with the `pulses` and the `hours`. Print it to read it in words.

    Raises:
        InputError: If an argument is out of range, or if neither `result` nor `snr` is given. It is
            also raised if no amount of such data would give the right NF.
    """
    traits = _require_in_range(
        snr=snr, null_fraction=null_fraction, null_length=null_length, energy_scatter=energy_scatter
    )
    if precision is None:
        raise make_value_error("precision", precision, "Give a fraction, such as 0.02 for ±2%.")
    _require_in_range(precision=precision, period=period)
    if result is None and snr is None:
        raise InputError("A plan needs a pulsar.", "Give a result's folder, or an S/N with --snr.")

    pulsar = Pulsar()
    earlier = None
    if result is not None:
        result = _load_result(result)
        period = period or result.record.get("period_s")
        pulsar = _estimate_pulsar(result, needs_brightness=snr is None)
        if not traits:
            earlier = _summarise_result(result)
    # The matrices are small, so more threads would only spin.
    with threadpool_limits(limits=1):
        return _make_plan(replace(pulsar, **traits), float(precision), period, earlier)


def _make_plan(
    pulsar: Pulsar, precision: float, period: float | None, earlier: EarlierResult | None
) -> Plan:
    """Make the plan for a pulsar, counting the pulses of an `earlier` result if there is one."""
    if 0 < pulsar.null_fraction < _RAREST_SHARE:
        raise InputError(
            f"A nulling fraction of {pulsar.null_fraction:g} is too small to plan for.",
            f"Give {_RAREST_SHARE} or more. To plan for an upper limit only, give 0.",
        )
    predict_once = cache(forecast.predict_null_fraction)

    def predict(pulsar: Pulsar, pulses: int) -> _Errors:
        count = min(pulses, forecast.MOST_PULSES)
        estimate = predict_once(pulsar, count)
        narrowing = math.sqrt(count / pulses)
        return _Errors(narrowing * estimate.sigma, narrowing * estimate.upper_limit)

    # A real pulsar has more to it than the forecast knows, so that is scaled to the measured error.
    scale = earlier.sigma / predict(pulsar, earlier.pulses).sigma if earlier else 1.0

    def predict_sigma(pulses: int) -> float:
        return scale * predict(pulsar, pulses).sigma

    def predict_limit_without_nulls(pulses: int) -> float:
        return min(scale * predict(replace(pulsar, null_fraction=0.0), pulses).upper_limit, 1)

    if earlier:
        pulses = for_precision = _find_total_pulses(precision, predict_sigma, earlier)
    else:
        pulses, for_precision = _find_new_pulses(pulsar, precision, predict_sigma)
    in_hand = earlier.pulses if earlier else 0
    total = max(pulses, in_hand)

    # The error of NF in all those data, and then that of the long-term NF.
    w = pulsar.null_fraction
    clustering = forecast.compute_clustering_variance(pulsar)
    sigma = earlier.sigma if earlier and total == in_hand else precision
    sigma *= math.sqrt(for_precision / pulses)
    long_term_sigma = math.sqrt(sigma**2 + min(clustering / total, w * (1 - w)))
    if earlier and total == in_hand and earlier.long_term_sigma:
        long_term_sigma = earlier.long_term_sigma

    if earlier and earlier.verdict == "detected":
        chance, detection_pulses, upper_limit = 1.0, None, None
    else:
        chance, detection_pulses = _plan_detection(pulsar, in_hand, total, scale)
        upper_limit = _choose_upper_limit(predict_limit_without_nulls, total, earlier)
    return Plan(
        pulses=pulses,
        long_term_pulses=max(for_precision + round(clustering / precision**2), pulses),
        long_term_sigma=long_term_sigma,
        detection_chance=chance,
        detection_pulses=detection_pulses,
        upper_limit=upper_limit,
        precision=precision,
        period_s=period,
        pulsar=pulsar,
        so_far=earlier,
    )


def _find_new_pulses(
    pulsar: Pulsar, precision: float, predict_sigma: Callable[[int], float]
) -> tuple[int, int]:
    """Find the pulses that a new observation needs, and those that `precision` alone would need.

    The first number is the larger where fewer pulses would not show the pulsar. No fewer are
    forecast, because their error comes from the priors, and does not fall as 1 / √N.

    Raises:
        InputError: If a run would not show the pulsar, or would take its faint bursts for nulls.
    """
    fewest = forecast.find_pulses_to_see_pulsar(pulsar)
    if fewest is None:
        raise InputError(
            f"Even {forecast.MOST_PULSES:,} pulses would not show this pulsar above the noise, so "
            "they would give no nulling fraction.",
            "Plan for a higher --snr.",
        )
    w = pulsar.null_fraction
    for_counting = round(max(w * (1 - w) / precision**2, 1 / precision))
    first_guess = max(for_counting, fewest)
    _require_bursts_apart_from_nulls(pulsar, precision, first_guess)
    for_precision = _search_for_pulses(precision, predict_sigma, first_guess, fewest)
    return max(for_precision, fewest), for_precision


def _require_bursts_apart_from_nulls(pulsar: Pulsar, precision: float, pulses: int) -> None:
    """Refuse a pulsar whose faint bursts would raise a run's NF by more than `precision`.

    That can happen if its energies scatter more widely than the fit allows. More pulses then
    narrow the error around a wrong value, if they narrow it at all.
    """
    if pulsar.energy_scatter <= _WIDEST_SCATTER:
        return
    fitted = forecast.predict_best_null_fraction(pulsar, pulses)
    if fitted - pulsar.null_fraction > precision:
        raise InputError(
            f"With an energy scatter of {pulsar.energy_scatter:g} at S/N {pulsar.snr:g}, faint "
            f"bursts would be mistaken for nulls. A run on {pulses:,} pulses would find an NF "
            f"near {100 * fitted:.3g}% in place of {100 * pulsar.null_fraction:.3g}%.",
            f"Plan for a higher --snr, or for an --energy-scatter of at most {_WIDEST_SCATTER:g}, "
            "which is the widest that the fit allows.",
        )


def _find_total_pulses(
    precision: float, predict_sigma: Callable[[int], float], earlier: EarlierResult
) -> int:
    """Find the pulses that `precision` needs in all, with those of an `earlier` result."""
    pulses = _search_for_pulses(precision, predict_sigma, earlier.pulses, MIN_PULSES)
    # The search must not contradict the error that was measured.
    if earlier.sigma <= precision:
        return min(pulses, earlier.pulses)
    return max(pulses, earlier.pulses + 1)


def _search_for_pulses(
    precision: float, predict_sigma: Callable[[int], float], first_guess: int, fewest: int
) -> int:
    """Solve `predict_sigma(N) = precision` for the number of pulses N, in a few steps.

    Each step assumes that the error falls as 1 / √N. Once there are tries on both sides of the
    answer, it interpolates between those instead. A step to under `fewest` pulses is the last.
    """
    pulses = first_guess
    # The latest try with too few pulses, and that with enough, as (ln(σ / precision), ln N).
    too_few = enough = None
    for _ in range(_MOST_SEARCH_STEPS):
        excess = math.log(predict_sigma(pulses) / precision)
        if excess > 0:
            too_few = excess, math.log(pulses)
        else:
            enough = excess, math.log(pulses)
        log_pulses = math.log(pulses) + 2 * excess
        if too_few and enough:
            excesses, logs = np.transpose([enough, too_few])
            log_pulses = float(np.interp(0.0, excesses, logs))
        previous = pulses
        pulses = max(math.ceil(math.exp(log_pulses)), MIN_PULSES)
        if abs(excess) < math.log(_SIGMA_TOLERANCE) or pulses == previous or pulses < fewest:
            break
    return pulses


def _plan_detection(
    pulsar: Pulsar, in_hand: int, total: int, scale: float
) -> tuple[float, int | None]:
    """Find the chance to detect nulling, and by bisection the pulses that make it `LIKELY`.

    Args:
        pulsar: The pulsar that is assumed.
        in_hand: The pulses of an earlier result. They gave no detection, so they do not count.
        total: The pulses that are planned, with those in hand.
        scale: The measured error over the forecast's. Above 1, each pulse counts for less.

    Returns:
        The chance with `total` pulses; and the pulses in all that make it likely. Those are None if
        it is likely already, if the pulsar has no nulls, or if too many would be needed.
    """
    cost = max(scale, 1.0) ** 2  # the real pulses that are worth one of the forecast's
    new_pulses = round((total - in_hand) / cost)
    chance = (
        forecast.predict_detection_chance(pulsar, new_pulses) if new_pulses >= MIN_PULSES else 0.0
    )
    if chance >= LIKELY or not pulsar.null_fraction:
        return chance, None
    low, high = max(new_pulses, MIN_PULSES), forecast.MOST_PULSES
    if low >= high or forecast.predict_detection_chance(pulsar, high) < LIKELY:
        return chance, None
    while high > _DETECTION_TOLERANCE * low:
        middle = min(round(math.sqrt(low * high)), 4 * low)  # long series are slow
        if forecast.predict_detection_chance(pulsar, middle) >= LIKELY:
            high = middle
        else:
            low = middle
    return chance, in_hand + round(cost * high)


def _choose_upper_limit(
    predict_limit: Callable[[int], float], total: int, earlier: EarlierResult | None
) -> float:
    """Give the 95% limit on NF from `total` pulses, if the pulsar turns out to have no nulls.

    It is the predicted limit, unless the pulses of an `earlier` result say otherwise.
    """
    if earlier and earlier.verdict == "not detected" and total == earlier.pulses:
        return earlier.upper_limit
    limit = predict_limit(total)
    if earlier and earlier.verdict == "undecided":
        # The pulses that look like nulls stay in the data, and new ones only dilute them.
        return max(limit, earlier.upper_limit * earlier.pulses / total)
    return limit


def _require_in_range(**arguments: Any) -> dict[str, Any]:
    """Refuse any argument that is not a number in its range. Return those not None, as floats."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for name, value in given.items():
        least, most, unit = _ARGUMENT_RANGES[name]
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and least <= value <= most):
            raise make_value_error(
                name, value, f"Give a number from {least:g} to {most:,.10g}{unit}."
            )
    return {name: float(value) for name, value in given.items()}


def _load_result(result: object) -> "Result":
    """Read a result from its folder, or return one that is given as it is. Refuse anything else."""
    from psrnull.report.result import Result  # loads much that a plan from numbers does not need
    from psrnull.report.saved import read_result

    if isinstance(result, str | os.PathLike):
        return read_result(result)
    if not isinstance(result, Result):
        cure = (
            "Give what `psrnull.run` returns, or its output folder. To give an S/N, use the "
            "keyword, as in snr=4."
        )
        raise make_value_error("result", result, cure)
    return result


def _summarise_result(result: "Result") -> EarlierResult:
    """Take a result's verdict, pulses and errors. Refuse one that was fitted without nulls."""
    fit, estimate = result.fit, result.null_fraction
    if estimate.sigma == 0:
        raise InputError(
            f"{result.source} was fitted without nulls, so its result has no error to plan from.",
            "Fit it again without --components 1.",
        )
    sequence = result.record.get("sequence") or {}
    return EarlierResult(
        source=result.source,
        verdict="detected" if fit.nulling else fit.verdict,
        pulses=fit.n_pulses,
        rotations=len(result.table),
        sigma=estimate.sigma,
        upper_limit=estimate.upper_limit,
        long_term_sigma=sequence.get("long_term_null_fraction_sigma"),
    )


def _estimate_pulsar(result: "Result", needs_brightness: bool) -> Pulsar:
    """Make a pulsar with a result's NF, its clustering, and its intensities' mean and variance.

    If more data like these would not give an NF, the result is refused when it `needs_brightness`,
    since the user gave no S/N. Otherwise the default pulsar is returned.
    """
    fit = result.fit
    data = _read_intensities(result)
    if fit.verdict == "not detected" and not fit.nulling:
        w = 0.0
    else:
        w = min(max(fit.null_fraction.value, _RAREST_SHARE), 1 - _RAREST_SHARE)
    # This is 1 − ρ, where ρ is the correlation of nulling from one rotation to the next. Nulls are
    # independent, unless they were found to cluster.
    switching_rate = 1.0
    sequence = result.record.get("sequence")
    if sequence and sequence["clustered"]:
        switching_rate = sequence["burst_to_null"] + sequence["null_to_burst"]
    null_length = max(1 / (switching_rate * (1 - w)), 1.0)
    pulsar = Pulsar(result.source, null_fraction=w, null_length=null_length)

    burst_mean = data.typical_mean / (1 - w)
    if obstacle := _describe_obstacle(result, data, burst_mean):
        if not needs_brightness:
            return Pulsar()
        raise InputError(
            f"More data like those of {result.source} would not give its nulling fraction: "
            f"{obstacle}.",
            "Plan a better observation, with its S/N in --snr.",
        )
    # For lognormal energies, their mean square over their squared mean is exp(scatter²).
    square_ratio = (np.mean(data.on**2) - np.mean(data.off**2)) / (1 - w) / burst_mean**2
    # A few giant pulses can raise that ratio beyond any scatter that the fit allows.
    scatter = min(math.sqrt(math.log(max(square_ratio, 1.0))), _WIDEST_SCATTER)
    return replace(
        pulsar, snr=burst_mean / forecast.compute_weighting_gain(), energy_scatter=scatter
    )


def _describe_obstacle(result: "Result", data: NormalisedData, burst_mean: float) -> str:
    """Say why more data like a result's would not give an NF; empty if they would.

    `burst_mean` is in units of the noise.
    """
    if any(notice.code == "swamped" for notice in result.notices):
        return "they have too much interference"
    if not (burst_mean > 0 and holds_emission(data.on, data.off)):
        return "they show no pulsar"
    if not result.fit.measurable and burst_mean < FAINTEST_BURSTS:
        return f"its bursts average under {FAINTEST_BURSTS} of the noise"
    return ""


def _read_intensities(result: "Result") -> NormalisedData:
    """Read the intensities of a result's unzapped pulses: the weighted sums, if it has those.

    They come from its table of pulses, since every release has stored that.
    """
    table = result.table
    names = ("on_weighted", "off_weighted") if "on_weighted" in table.colnames else ("on", "off")
    on, off = (
        np.ma.masked_where(table["zapped"], np.ma.filled(table[name], np.nan)) for name in names
    )
    return scale_to_scan_noise(read_series(on, off, table["scan"], table["rotation"]))
