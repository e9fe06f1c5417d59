"""Sentences about the sequence of nulls: their clustering, their lengths and any period.

No p-value is quoted, because none is uniform when there is nothing to find. These tests also
respond a little to any memory in the bursts' brightness.
"""

from typing import NamedTuple

import numpy as np

from psrnull.model.results import Estimate, Fit
from psrnull.presentation.numbers import (
    MARGINAL,
    choose_sentence,
    choose_time_unit,
    format_count,
    format_estimate,
    format_interval,
    format_positive_estimate,
    format_two_digits,
    has_wide_error,
)
from psrnull.studies._spectra.wording import (
    CAUSES,
    describe_absent_peak,
    describe_other_peak,
    format_period,
    mention_harmonic,
)
from psrnull.studies.sequence.markov_chain import (
    FEW_RUNS,
    Lengths,
    NullCounts,
    NullSequence,
    estimate_bursts_per_hour,
)
from psrnull.studies.sequence.periodicity import PLAIN_CYCLE_SHARE, Spectrum
from psrnull.studies.sequence.quasi_period import resolves_strict_period

# From this long-term NF upwards the pulsar is seldom on, and its bursts per hour are given too.
_SELDOM_ON_FRACTION = 0.75


class _MeanLength(NamedTuple):
    """The mean length of a null or a burst in rotations, and whether it is only a lower limit."""

    estimate: Estimate
    is_limit: bool


def describe_clustering(sequence: NullSequence) -> str:
    """Say whether nulls cluster, or alternate with bursts, by the runs test.

    Dim stretches of bursts can fail that test too. So nulls are said to cluster only if the fit
    agrees.
    """
    test = sequence.runs_test
    if test.z < 0 and test.p_value < MARGINAL and not sequence.clustered:
        return (
            "The faintest pulses tend to come in groups (Wald-Wolfowitz runs test). But the fit "
            "does not need the nulls themselves to come in runs."
        )
    kind = "come in runs" if test.z < 0 else "alternate with bursts"
    test_name = "The Wald-Wolfowitz runs test"
    how = "For this test, each pulse is classified without regard to its neighbours"
    return choose_sentence(
        test.p_value,
        f"{test_name} shows that nulls {kind}. {how}",
        f"{test_name} suggests that nulls may {kind}. {how}",
        f"{test_name} finds no sign that nulls come in runs. {how}",
    )


def describe_null_counts(counts: NullCounts) -> str:
    """Count the nulls as runs and as rotations, and say how those counts differ."""
    sentences = (
        f"The data contain {format_count(counts.n_nulls, 'run')} of nulls, with "
        f"{format_count(counts.rotations_in_nulls, 'rotation')} in total. Here a rotation is "
        "called a null if its probability of being one is over 50%."
    )
    expected = round(counts.expected_null_rotations)
    if expected == counts.rotations_in_nulls:
        return sentences
    return (
        f"{sentences} Adding up that probability over all rotations instead gives "
        f"{format_count(expected, 'null')}."
    )


def describe_few_nulls(counts: NullCounts) -> str:
    """Say that the results rest on few nulls, for under the headline. Give "" if there are more."""
    if counts.n_nulls >= FEW_RUNS:
        return ""
    if not counts.n_nulls:
        return (
            "No rotation is more likely to be a null than a burst, so the mean lengths of the runs "
            "are only rough estimates."
        )
    runs = format_count(counts.n_nulls, "run")
    return (
        f"Only {runs} of nulls can be seen, so the long-term nulling fraction and the mean lengths "
        "of the runs are only rough estimates."
    )


def describe_transitions(sequence: NullSequence) -> str:
    """Say what the Markov chain is, and give its chances per rotation that each state ends."""
    return (
        "The mean lengths of the runs come from a two-state Markov chain. In this model, a run has "
        "the same chance of ending in each rotation, however long it has already lasted. That "
        f"chance is {format_interval(sequence.burst_to_null)} for a run of bursts, and "
        f"{format_interval(sequence.null_to_burst)} for a run of nulls. The model predicts that "
        "the lengths follow a geometric distribution, which is the exponential distribution for "
        "whole numbers."
    )


def describe_length_distribution(kind: str, distribution: Lengths) -> str:
    """Say whether the lengths of one `kind` of run, "null" or "burst", are geometric."""
    if distribution.p_value is None:
        return f"Too few runs of {kind}s are seen from start to end to test that prediction."
    return choose_sentence(
        distribution.p_value,
        f"The lengths of the runs of {kind}s do not follow a geometric distribution",
        f"The lengths of the runs of {kind}s may depart from a geometric distribution",
        f"The lengths of the runs of {kind}s are consistent with a geometric distribution",
    )


def describe_nulling_period(spectrum: Spectrum | None) -> str:
    """Give the nulling period or say that none was found, and then describe any other peaks.

    `spectrum` is None if the scans are too short for a search.
    """
    if spectrum is None:
        return "The scans are too short to search for periodic nulling."
    sentences = [_describe_period_found(spectrum) or _describe_no_period(spectrum)]
    if spectrum.broad and not spectrum.quasi_period:
        broad = spectrum.broad
        sentences.append(
            "A broad feature in the spectrum, at periods of "
            f"{_format_range(broad.low, broad.high)}, {CAUSES[broad.origin]}."
        )
    return " ".join([*sentences, *map(describe_other_peak, spectrum.others)])


def _describe_period_found(spectrum: Spectrum) -> str:
    """Give the nulling period or quasi-period, with the range of a broad one; or "" without one."""
    feature, breadth = spectrum.quasi_period, ""
    if feature:
        breadth = (
            " The peak in the spectrum is broad: at half its height, it spans periods of "
            f"{_format_range(feature.low, feature.high)}."
        )
    if spectrum.period is not None and spectrum.period_sigma is not None:
        if feature:
            kind = "quasi-periodic"
        elif resolves_strict_period(spectrum.frequency, spectrum.period):
            kind = "periodic"
        else:
            kind = "periodic or quasi-periodic (the scans are too short to tell which)"
        how = mention_harmonic(
            spectrum.period, spectrum.frequency, spectrum.p_values, spectrum.false_alarm
        )
        period = format_period(spectrum.period, spectrum.period_sigma)
        return f"Nulling is {kind}, with a mean period of {period} rotations{how}.{breadth}"
    if feature:
        period = format_two_digits(feature.period)
        return f"Nulling is quasi-periodic, with a period of about {period} rotations.{breadth}"
    return ""


def _describe_no_period(spectrum: Spectrum) -> str:
    """Say that no period was found, what that leaves open, and where the power is in excess."""
    has_broad_hint = spectrum.broad_p_value is not None and spectrum.broad_p_value < MARGINAL
    if spectrum.broad:
        lead = "No nulling period is established."
    elif has_broad_hint:
        lead = (
            "The spectrum of the nulls has a hint of a broad periodic feature, but the hint is too "
            "weak to be a detection."
        )
    elif spectrum.excess and spectrum.p_value >= MARGINAL:
        lead = "No nulling period is established."
    elif spectrum.p_value >= MARGINAL and (state := _name_state_too_rare(spectrum)):
        lead = f"There are too few {state} to tell whether there is a nulling period."
    else:
        plain_cycle = (
            f"a strictly periodic cycle whose frequency carries {PLAIN_CYCLE_SHARE:.0%} of the "
            "variance in the null probabilities"
        )
        lead = describe_absent_peak("nulling period", plain_cycle, spectrum)
    if spectrum.excess is None:
        return lead
    excess = spectrum.excess
    return (
        f"{lead} At periods of {_format_range(excess.low, excess.high)}, the spectrum has "
        f"{format_two_digits(excess.ratio)} times the power that is expected if runs of nulls "
        "start and end at random (a Markov chain). These data do not tell what causes the excess. "
        "It could be a cycle, chance, or changes without a period, such as scintillation."
    )


def _name_state_too_rare(spectrum: Spectrum) -> str:
    """Give "nulls" or "bursts" if those are too rare for any period that the search could find.

    Each cycle needs a null and a burst, so a share w of either rules out all periods under 1/w by
    itself. The result is "" if the search reaches beyond that, or has no reach at all.
    """
    share, longest = spectrum.null_share, spectrum.longest_period
    if share is None or not longest or longest * min(share, 1 - share) >= 1:
        return ""
    return "nulls" if share < 0.5 else "bursts"


def _format_range(low: float, high: float) -> str:
    """Write a range of periods, such as "28 to 56 rotations"."""
    return f"{format_two_digits(low)} to {format_two_digits(high)} rotations"


def describe_period_search(spectrum: Spectrum | None) -> str:
    """Say how periods were sought and what was found, for the methods; "" if none were sought."""
    if spectrum is None:
        return ""
    sentences = [
        "We searched the power spectrum of the single-pulse null probabilities for peaks above "
        "the power at lower frequencies."
    ]
    if spectrum.broad_p_value is not None:
        sentences.append(
            "We also tested it for a broad, log-normal feature by a likelihood ratio (Whittle "
            "1953), against the spectrum of a Markov chain with white noise and aperiodic red "
            "components."
        )
    subject = "Each search" if len(sentences) > 1 else "The search"
    sentences.append(f"{subject} had a false-alarm probability of {spectrum.false_alarm:.0%}.")
    outcome = _describe_period_found(spectrum) or "No nulling period was established."
    return " ".join([*sentences, outcome])


def describe_period_changes(spectrum: Spectrum) -> str:
    """Say whether the nulling period changes from epoch to epoch. Give "" without a period."""
    track = spectrum.track
    if track is None:
        if spectrum.period:
            return "The data contain too few cycles to show whether the period changes with time."
        return ""
    periods = track.period[np.isfinite(track.period)]
    lead = (
        f"The data were divided into {track.period.size} successive parts, and the period is "
        f"significant in {periods.size} of them."
    )
    if track.p_value is None:
        return f"{lead} That is too few to test whether the period changes."
    change = choose_sentence(
        track.p_value,
        "The period changes with time",
        "This hints at a change, but does not establish one",
        "No change is detected",
    )
    return f"{lead} It ranges from {periods.min():.1f} to {periods.max():.1f} rotations. {change}"


def describe_long_term_fraction(fit: Fit, sequence: NullSequence) -> str:
    """Give the pulsar's long-term NF in a sentence.

    The result is "" if both its value and its error are like those of the share of nulls in these
    data.
    """
    in_data, long_term = fit.null_fraction, sequence.long_term_null_fraction
    has_like_error = long_term.sigma < 1.25 * in_data.sigma
    if has_like_error and abs(long_term.value - in_data.value) < in_data.sigma:
        return ""
    return (
        "The nulling fraction above describes only these pulses. The long-term nulling fraction, "
        f"which an endless observation would give, is {format_interval(long_term)}."
    )


def describe_mean_lengths(sequence: NullSequence, period_s: float | None) -> str:
    """Say how long a null and a burst last on average, in rotations.

    If the pulsar's period is known, the lengths are also given as times. A pulsar that is seldom on
    then gets its rate of bursts too.
    """
    means = _list_mean_lengths(sequence)
    if not means:
        return (
            "The pulsar is never seen to switch between nulls and bursts, so the lengths of their "
            "runs are not known."
        )
    null, burst = means
    sentences = [
        f"On average, a run of nulls lasts {_format_length_and_time(null, period_s)}, "
        f"and a run of bursts lasts {_format_length_and_time(burst, period_s)}."
    ]
    has_limit = null.is_limit or burst.is_limit
    if has_limit:
        sentences.append(
            "Where no run is seen from start to end, the length is only a lower limit (84% "
            "confidence)."
        )
    if period_s and sequence.long_term_null_fraction.value >= _SELDOM_ON_FRACTION:
        rate = estimate_bursts_per_hour(sequence, period_s)
        if has_limit:
            number = f"< {format_two_digits(rate.high)}"
        else:
            number = format_positive_estimate(rate)
        sentences.append(f"There are {number} runs of bursts per hour.")
    return " ".join(sentences)


def format_mean_lengths(sequence: NullSequence) -> tuple[str, str]:
    """Give the mean lengths of a null and of a burst, in rotations. Both are empty if unknown."""
    means = _list_mean_lengths(sequence)
    if not means:
        return "", ""
    null, burst = means
    return _format_length(null), _format_length(burst)


def _list_mean_lengths(sequence: NullSequence) -> list[_MeanLength]:
    """List the mean length of a null and then of a burst, or nothing unless both kinds were seen.

    If no run is seen from start to end, only the prior closes the interval from above. A length
    with a wide error is then only a lower limit.
    """
    if np.unique(sequence.runs.null).size < 2:
        return []
    return [
        _MeanLength(mean, is_limit=has_wide_error(mean) and not whole_runs.observed.any())
        for mean, whole_runs in (
            (sequence.mean_null_length, sequence.null_lengths),
            (sequence.mean_burst_length, sequence.burst_lengths),
        )
    ]


def _format_length(length: _MeanLength, unit: float = 1.0) -> str:
    """Format a mean length with its error, or as a lower limit, in units of so many rotations."""
    if length.is_limit:
        return f"> {format_two_digits(length.estimate.low / unit)}"
    if unit == 1 and not has_wide_error(length.estimate):
        return format_estimate(length.estimate, bounds=(1, np.inf))  # no run is shorter
    return format_positive_estimate(length.estimate, unit)


def _format_length_and_time(length: _MeanLength, period_s: float | None) -> str:
    """Format a mean length in rotations, and in brackets as a time if the period is known."""
    rotations = f"{_format_length(length)} rotations"
    if not period_s:
        return rotations
    quoted = length.estimate.low if length.is_limit else length.estimate.value
    unit, unit_s = choose_time_unit(period_s * quoted)
    return f"{rotations} ({_format_length(length, unit_s / period_s)} {unit})"
