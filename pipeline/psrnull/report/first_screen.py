"""The top of the report: the sentences under the headline, the checks, and the observation."""

from psrnull.analysis import Analysis
from psrnull.analysis.overview import count_left_out, count_scans_and_gaps, list_used_stacks
from psrnull.prepare.exclusion import REASONS
from psrnull.presentation.fit_words import (
    describe_null_prior,
    describe_robustness,
    describe_weak_state,
    join_phrases,
    summarise_goodness_of_fit,
)
from psrnull.presentation.numbers import (
    format_count,
    format_date,
    format_duration,
    format_two_digits,
)
from psrnull.presentation.verdicts import Shows, choose_wording, fill_in_wording
from psrnull.report.gathering import gather_sentences

NOT_KNOWN = "not known"  # stands for a fact that the data do not record

# The name of a scan that is left out for each reason, and what that name means.
_KINDS_OF_SCAN = {
    "faint": ("faint scan", "bursts too weak to tell from nulls"),
    "empty": ("empty scan", "no pulsar seen"),
    "swamped": ("swamped scan", "too much RFI"),
}


def compose_answer(analysis: Analysis) -> tuple[str, ...]:
    """Give the sentences that stand under the headline, in the report and in the terminal."""
    fit, wording = analysis.fit, choose_wording(analysis.fit)
    scans, missing, _ = count_scans_and_gaps(analysis.table)
    extent = f"The result comes from {fit.n_pulses:,} pulses in {format_count(scans, 'scan')}."
    if missing:
        more = "more pulse was" if missing == 1 else "more pulses were"
        extent += f" In those scans, {missing:,} {more} left out as zapped or incomplete."
    chose_prior = analysis.options.null_prior != "population" and analysis.allows(Shows.FRACTION)
    sentences = [
        fill_in_wording(fit, wording.support),
        extent,
        _count_scans_left_out(analysis),
        describe_null_prior(fit) if chose_prior else "",
        describe_weak_state(fit),
        *gather_sentences(analysis, lambda study: study.summary),
    ]
    return tuple(filter(None, sentences))


def _count_scans_left_out(analysis: Analysis) -> str:
    """Say how many scans were left out for each reason; "" if none was."""
    left_out = count_left_out(analysis.table, analysis.scan_quality)
    if not left_out.scans:
        return ""
    kinds = []
    for reason, number in left_out.scans.items():
        noun, meaning = _KINDS_OF_SCAN.get(reason, ("scan", REASONS[reason]))
        kinds.append(f"{format_count(number, noun)} ({meaning})")
    return f"The result leaves out {join_phrases(kinds)}."


def list_observation_facts(analysis: Analysis) -> tuple[tuple[str, str], ...]:
    """Give the name and value of each fact about the observation, such as its frequency.

    Where the scans differ, the value is their range.
    """
    observed = analysis.observed
    setups = [stack.scan.observation for stack in list_used_stacks(analysis.measurement)]
    telescopes = sorted({setup.telescope for setup in setups} - {""}) if observed.telescope else ()
    facts = {
        "Telescope": ", ".join(telescopes),
        "Frequency": _format_range(observed.frequency_range_mhz, "MHz"),
        "Bandwidth": _format_range(observed.bandwidth_range_mhz, "MHz"),
        "Period": f"{analysis.period_s:.6g} s" if analysis.period_s else "",
        "DM": _format_range(observed.dm_range, "pc cm⁻³"),
        "Dates": _format_dates(observed.first_mjd, observed.last_mjd),
        "Duration": format_duration(observed.duration_s) if observed.duration_s else "",
    }
    return tuple((name, value or NOT_KNOWN) for name, value in facts.items())


def _format_range(extremes: tuple[float, float] | None, unit: str) -> str:
    """Give the least and the greatest value, or one if they agree; "" if they are not known."""
    if extremes is None:
        return ""
    ends = dict.fromkeys(f"{value:.5g}" for value in extremes)
    return f"{' to '.join(ends)} {unit}"


def _format_dates(first_mjd: float | None, last_mjd: float | None) -> str:
    """Give the first and the last day, by the calendar and as MJD; "" if they are not credible."""
    if not (first_mjd and last_mjd and format_date(first_mjd) and format_date(last_mjd)):
        return ""
    days = dict.fromkeys([int(first_mjd), int(last_mjd)])
    calendar = " to ".join(format_date(day) for day in days)
    return f"{calendar} (MJD {' to '.join(map(str, days))})"


def list_checks(analysis: Analysis) -> tuple[str, ...]:
    """Give the sentences under "How far to trust it": the fit's own checks, then the studies'."""
    fit = analysis.fit
    robustness = describe_robustness(fit)
    checks = (
        "Signal: In the best model, the bursts average "
        f"{format_two_digits(fit.details.brightness)} times the noise.",
        f"Fit: {summarise_goodness_of_fit(fit)}",
        f"Other analyses: {robustness}" if robustness else "",
        *gather_sentences(analysis, lambda study: study.checks),
    )
    return tuple(filter(None, checks))
