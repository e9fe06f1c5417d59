"""Does the nulling fraction (NF) change from one scan to the next, or with the date?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtr

from psrnull._common.arrays import Bools, Floats, Ints
from psrnull.analysis import Analysis
from psrnull.formats.pulsetable import PulseTable, find_scan_starts
from psrnull.model.results import Fit, NullFraction
from psrnull.presentation.figure_tables import Tables, make_table, tabulate_fractions
from psrnull.presentation.numbers import (
    MARGINAL,
    choose_sentence,
    format_percent,
    format_with_error,
)
from psrnull.presentation.panels import draw_headline
from psrnull.presentation.style import GREY, LEGEND_ABOVE, ORANGE, RED, make_figure
from psrnull.studies.sequence.markov_chain import NullSequence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAYS_PER_YEAR = 365.25  # a Julian year, which is the trend's unit of time
_FEWEST_DAYS = 4  # a trend is fitted only to scans on at least so many different days


@dataclass(frozen=True)
class Trend:
    """A straight line through the scans' nulling fractions, against date.

    Attributes:
        value: The change in NF per year.
        sigma: Its error.
        p_value: Of no change.
        mjd: The date at which the line is best known.
        null_fraction: The line's NF at that date.
    """

    value: float
    sigma: float
    p_value: float
    mjd: float
    null_fraction: float


@dataclass(frozen=True)
class ByScan:
    """The results of each scan by itself. Each array has a value for each scan that has pulses.

    Attributes:
        number: From 1, in time order, among all scans.
        mjd: Of the scan's first pulse; NaN without times.
        null_fraction: The scan's own share of nulls.
        sigma: The error of that share.
        scatter: How far that share would lie from the pulsar's long-term NF by chance.
        brightness: The mean of its bursts, over the noise.
        empty: True if no pulsar was seen in it.
        trend: None unless the pulsar nulls, and there are scans on several days.
    """

    number: Ints
    mjd: Floats
    null_fraction: Floats
    sigma: Floats
    scatter: Floats
    brightness: Floats
    empty: Bools
    trend: Trend | None

    @property
    def has_extra_scatter(self) -> bool:
        """Whether `scatter` exceeds `sigma` by enough to be drawn as a bar of its own."""
        return bool((self.scatter > 1.05 * self.sigma).any())


@dataclass(frozen=True)
class ScanPoints:
    """The data of the figure `scans`: each scan's results, and the NF of all the data."""

    scans: ByScan
    headline: NullFraction


def measure_by_scan(table: PulseTable, fit: Fit, sequence: NullSequence | None) -> ByScan | None:
    """Collect each scan's own NF from the fit, and add its chance scatter and any trend with date.

    Args:
        table: All the pulses, which give the scans' order and dates.
        fit: Holds the NF of each scan.
        sequence: The Markov model of the nulls. Without it the scatter is just each scan's own
            error, and no trend is fitted.

    Returns:
        The results, or None for a single scan.
    """
    scans = fit.details.scans
    if len(scans) < 2:
        return None
    starts = find_scan_starts(table.scan)
    index_by_label = {label: index for index, label in enumerate(table.scan[starts].tolist())}
    labels = [scan.scan for scan in scans]
    index = np.array([index_by_label[label] for label in labels])
    pulses, fractions, sigma, brightness = np.array(
        [(scan.n_pulses, scan.null_fraction, scan.sigma, scan.brightness) for scan in scans]
    ).T
    empty_labels = fit.details.empty_scans.scans if fit.details.empty_scans else ()
    mjd = table.mjd[starts[index]]

    scatter = sigma
    trend = None
    if sequence and fit.measurable:
        persistence = 1 - sequence.burst_to_null.value - sequence.null_to_burst.value
        w = sequence.long_term_null_fraction.value
        scatter = compute_chance_scatter(sigma, pulses, w, max(persistence, 0.0))
        trend = fit_trend(mjd, fractions, scatter)
    return ByScan(
        number=index + 1,
        mjd=mjd,
        null_fraction=fractions,
        sigma=sigma,
        scatter=scatter,
        brightness=brightness,
        empty=np.isin(labels, empty_labels),
        trend=trend,
    )


def compute_chance_scatter(sigma: Floats, pulses: Floats, w: float, persistence: float) -> Floats:
    """Compute how far each scan's share of nulls would lie from a constant long-term NF by chance.

    Nulls come in runs, so the scatter of a Markov model takes the place of the binomial scatter.

    Args:
        sigma: The error of each scan's own share of nulls, which includes binomial scatter.
        pulses: The number in each scan.
        w: The long-term NF.
        persistence: The correlation of nulling from one rotation to the next, from 0 to 1.

    Returns:
        A standard deviation for each scan.
    """
    rho = min(persistence, 1 - 1e-6)
    # The correlation summed over all lags, each weighted by how often it fits in the scan.
    correlation_sum = rho / (1 - rho) * (1 - (1 - rho**pulses) / (pulses * (1 - rho)))
    independent_variance = np.maximum(sigma**2, w * (1 - w) / pulses)
    return np.sqrt(independent_variance + 2 * w * (1 - w) * correlation_sum / pulses)


def fit_trend(mjd: Floats, fractions: Floats, scatter: Floats) -> Trend | None:
    """Fit a straight line to the scans' NF against date, by weighted least squares.

    Where scans scatter about the line by more than chance, its error grows to match.

    Args:
        mjd: Each scan's date. A scan with NaN is left out.
        fractions: Each scan's share of nulls.
        scatter: The standard deviation of that share by chance.

    Returns:
        The line, or None unless there are scans on at least four days.
    """
    is_dated = np.isfinite(mjd)
    mjd, fractions = mjd[is_dated], fractions[is_dated]
    weights = scatter[is_dated] ** -2.0
    if np.count_nonzero(np.diff(np.sort(mjd)) > 0.5) < _FEWEST_DAYS - 1:
        return None
    mean_mjd = float(np.average(mjd, weights=weights))
    mean_fraction = float(np.average(fractions, weights=weights))
    years = (mjd - mean_mjd) / DAYS_PER_YEAR
    leverage = np.sum(weights * years**2)
    slope = float(np.sum(weights * years * fractions) / leverage)
    freedom = mjd.size - 2
    reduced_chi2 = np.sum(weights * (fractions - mean_fraction - slope * years) ** 2) / freedom
    sigma = float(np.sqrt(max(reduced_chi2, 1.0) / leverage))
    p_value = float(2 * stdtr(freedom, -abs(slope) / sigma))
    return Trend(slope, sigma, p_value, mjd=mean_mjd, null_fraction=mean_fraction)


def list_scans(analysis: Analysis) -> list[dict[str, Any]]:
    """List each scan's own fit, as `scans` in result.json has it.

    Returns:
        For each scan, the fields of its `ScanFit`, the "name" of its first file, and the "mjd" of
        its first pulse or None. The list is empty for a single scan.
    """
    labels = np.asarray(analysis.pulses["scan"])
    rows = []
    for scan in analysis.fit.details.scans:
        first_pulse = analysis.pulses[int(np.argmax(labels == scan.scan))]
        mjd = None if np.ma.is_masked(first_pulse["mjd"]) else float(first_pulse["mjd"])
        rows.append({"name": Path(first_pulse["file"]).name, "mjd": mjd, **asdict(scan)})
    return rows


def describe_scan_variation(fit: Fit, scans: ByScan) -> str:
    """Say whether NF differs between the scans, and whether they average to the headline.

    The result is "" if there is nothing to say.
    """
    p_value = fit.details.scans_p_value
    if p_value is None:
        return ""
    sentences = []
    if fit.nulling:
        sentences.append(_describe_differences(p_value, scans))
    mismatch = _describe_mismatch_with_headline(fit)
    if mismatch:
        sentences.append(mismatch)
    return " ".join(sentences)


def _describe_differences(p_value: float, scans: ByScan) -> str:
    """Say whether one NF fits all scans, by that test's `p_value`, and give any trend with date."""
    differences = choose_sentence(
        p_value,
        "The scans differ in NF by more than chance allows",
        "The scans may differ in NF by more than chance allows",
        "The scans do not differ significantly in NF",
    )
    trend = scans.trend
    if trend is None:
        return differences
    change = f"{format_with_error(100 * trend.value, 100 * trend.sigma)} percentage points a year"
    about_trend = choose_sentence(
        trend.p_value,
        f"NF changes with date, by {change}",
        f"NF may change with date, by {change}",
        f"The trend with date is not significant ({change})",
    )
    return f"{differences} {about_trend}"


def explain_scan_test(fit: Fit) -> str:
    """Say how `describe_scan_variation` tests whether the scans differ. Give "" if it does not."""
    if fit.details.scans_p_value is None or not fit.nulling:
        return ""
    return (
        "psrnull tests whether the scans differ in NF with a likelihood-ratio test, at the "
        f"{MARGINAL:.0%} level. The test compares a single NF for all scans with a spread of NFs. "
        "It allows for any runs of nulls in the best model. The outcome is at the top of this page."
    )


def _describe_mismatch_with_headline(fit: Fit) -> str:
    """Explain why the scans' own shares do not average to the headline. Give "" if they do."""
    mean = average_scan_fractions(fit)
    if mean is None or fit.null_fraction.low <= mean <= fit.null_fraction.high:
        return ""
    return (
        f"The NFs of the separate scans average {format_percent(mean)}%, which differs from the "
        "headline. Each scan is fitted with a flat prior, which pulls the NF of a faint or short "
        "scan towards 50%."
    )


def average_scan_fractions(fit: Fit) -> float | None:
    """Average the scans' own NF, weighted by their pulses. Give None for a single scan."""
    scans = fit.details.scans
    if not scans:
        return None
    pulses = [scan.n_pulses for scan in scans]
    return float(np.average([scan.null_fraction for scan in scans], weights=pulses))


def draw_scans(points: ScanPoints, title: str) -> Figure:
    """Draw each scan's NF against the headline's, above its brightness.

    The scans are placed by date if a trend was fitted, and otherwise in order.
    """
    scans, trend = points.scans, points.scans.trend
    figure, (top, bottom) = make_figure(
        title, nrows=2, sharex=True, height_ratios=[2, 1], gridspec_kw={"hspace": 0.06}
    )
    x = scans.mjd if trend else scans.number
    percent = 100 * scans.null_fraction
    draw_headline(top, points.headline)
    if scans.has_extra_scatter:
        bar_style = {"fmt": "none", "color": GREY, "lw": 0.7, "capsize": 2}
        scatter = _bound_errors(percent, 100 * scans.scatter)
        top.errorbar(x, percent, scatter, label="Expected scatter", **bar_style)
    errors = _bound_errors(percent, 100 * scans.sigma)
    top.errorbar(x, percent, errors, fmt="o", color="black", ms=3.5, lw=1.4)
    if scans.empty.any():
        empty_style = {"color": "black", "mfc": "white", "ms": 5, "zorder": 3}
        top.plot(x[scans.empty], percent[scans.empty], "o", label="No pulsar seen", **empty_style)
    if trend:
        ends = np.array([np.nanmin(x), np.nanmax(x)])
        line = trend.null_fraction + trend.value * (ends - trend.mjd) / DAYS_PER_YEAR
        top.plot(ends, 100 * line, "--", color=RED, label="Trend")
    low, high = top.get_ylim()
    top.set_ylim(max(low, -2), min(high, 102))
    top.legend(ncols=4, fontsize=8, columnspacing=1, **LEGEND_ABOVE)

    bottom.plot(x, scans.brightness, "s", color=ORANGE, ms=4)
    bottom.set(xlabel="MJD" if trend else "Scan", ylabel="Burst S/N")
    bottom.set_ylim(0, 1.15 * bottom.get_ylim()[1])
    bottom.locator_params("x", integer=True, nbins=5 if trend else 7)  # an MJD has five digits
    return figure


def tabulate_scans(points: ScanPoints) -> Tables:
    """Give each scan's NF and brightness, any trend at its date, and the headline's NF."""
    scans, trend = points.scans, points.scans.trend
    line = None
    if trend:
        line = 100 * (trend.null_fraction + trend.value * (scans.mjd - trend.mjd) / DAYS_PER_YEAR)
    table = make_table(
        scan=(scans.number, "from 1, in time order"),
        mjd=(scans.mjd, "of its first pulse; NaN without times", "d"),
        null_fraction=(100 * scans.null_fraction, "its own NF", "%"),
        sigma=(100 * scans.sigma, "the error of that NF", "%"),
        scatter=(100 * scans.scatter, "its expected distance from the long-term NF", "%"),
        trend=(line, "the straight line through the scans, at this date", "%"),
        brightness=(scans.brightness, "the S/N of its mean burst"),
        empty=(scans.empty, "whether no pulsar was seen in it"),
    )
    return {"scans": table, "result": tabulate_fractions([points.headline])}


def _bound_errors(percent: Floats, errors: Floats) -> Floats:
    """Give the errors below and above each percentage as (2, scan), cut short at 0 and 100."""
    return np.clip(errors, 0, np.maximum([percent, 100 - percent], 0))


def recover_scan_points(numbers: Mapping[str, Any], fit: Fit) -> ScanPoints | None:
    """Make the data of the figure `scans` from the fields of result.json, or None for one scan.

    The figure then lacks the chance scatter, the marks on empty scans and the trend.
    """
    scans = numbers["scans"]
    if len(scans) < 2:
        return None
    mjd, fractions, sigma, brightness = (
        np.array([scan[key] for scan in scans], float)
        for key in ("mjd", "null_fraction", "sigma", "brightness")
    )
    by_scan = ByScan(
        number=np.arange(1, len(scans) + 1),
        mjd=mjd,
        null_fraction=fractions,
        sigma=sigma,
        scatter=sigma,
        brightness=brightness,
        empty=np.zeros(len(scans), bool),
        trend=None,
    )
    return ScanPoints(by_scan, fit.null_fraction)
