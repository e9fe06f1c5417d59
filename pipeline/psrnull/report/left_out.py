"""The methods' sentences on what was left out, and by what criterion.

RFI is radio-frequency interference. The criteria's numbers come from the code that applies them.
"""

from collections import defaultdict
from collections.abc import Iterator

from psrnull.analysis import Analysis
from psrnull.analysis.overview import count_left_out, list_used_stacks
from psrnull.model.scans.selection import SEEN
from psrnull.prepare.exclusion import REASONS, is_left_out
from psrnull.prepare.measurement import Measurement
from psrnull.presentation.fit_words import describe_scan_selection, join_phrases
from psrnull.presentation.numbers import format_count
from psrnull.thresholds import THRESHOLDS

_MOST_NAMED = 6  # scans that are named for one reason; the table of scans names them all

# What follows "2 scans", for each reason that a whole scan can have.
_SCAN_CRITERIA = {
    "skipped": "by our own choice",
    "swamped": "in which RFI affected most pulses, or could account for most of the bright ones",
    "empty": "in which the pulsar was not detected (a hidden Markov model of nulls and bursts "
    f"raised the log-likelihood by less than {SEEN:g} over noise alone)",
    "faint": "in which the pulsar was too faint",
}
# What follows "12 pulses", for each reason that a single pulse can have.
_PULSE_CRITERIA = {
    "weights": "flagged before the analysis",
    "partial": "with less than a whole rotation",
    "blank": "with constant or invalid data",
    "user": "by our own choice",
    "interference": "with missing samples, or with RFI outside the pulse (a spike or dip of over "
    f"{THRESHOLDS.pulses.sigmas:g}σ, or a change in the noise by over a factor of "
    f"{THRESHOLDS.pulses.max_noise_ratio:g})",
    "negative": f"with an intensity more than {THRESHOLDS.pulses.sigmas:g}σ below zero, and lower "
    "than the pulsar's own flux could make it",
    "tick": "with periodic impulsive RFI in the on-pulse window",
    "diode": "with a noise diode on",
    "dropout": "during a receiver dropout",
    "step": "at a step in the baseline",
    "neighbour": "that needed data from a missing adjacent rotation",
}


def describe_left_out(analysis: Analysis) -> Iterator[str]:
    """Say which scans, channels and pulses were left out, and by what criterion."""
    yield _describe_scans(analysis)
    yield from describe_scan_selection(analysis.fit)
    if analysis.measurement:
        yield _describe_channels(analysis.measurement)
    yield _describe_pulses(analysis)


def _describe_scans(analysis: Analysis) -> str:
    """Count and name the scans that were left out for each reason; "" if none was."""
    names_by_criterion = defaultdict(list)
    for scan in analysis.scan_quality:
        if not scan.used:
            criterion = _SCAN_CRITERIA.get(scan.reason, "with no usable pulse")
            if scan.reason == "faint" and not analysis.fit.details.selection.min_snr:
                criterion += " to align in phase"
            names_by_criterion[criterion].append(scan.name)
    if not names_by_criterion:
        return ""
    clauses = []
    for criterion, names in names_by_criterion.items():
        named = ", ".join(names) if len(names) <= _MOST_NAMED else "see the table of scans"
        clauses.append(f"{format_count(len(names), 'scan')} ({named}) {criterion}")
    return (
        f"Of the {len(analysis.scan_quality)} scans observed, we excluded {join_phrases(clauses)}."
    )


def _describe_channels(measurement: Measurement) -> str:
    """Say how the channels were searched for RFI; "" if they are too few to be searched."""
    if not measurement.rfi:
        return "We made no automatic search for RFI."
    stacks = [stack for stack in measurement.stacks if not is_left_out(stack)]
    if not any(stack.cleaning.judged for stack in stacks):
        return ""
    is_found = any(stack.cleaning.flagged.any() for stack in stacks)
    return (
        "We searched for frequency channels whose off-pulse noise or kurtosis was at least "
        f"{THRESHOLDS.channels.sigmas:g}σ above that of the other channels, either in single "
        "rotations or throughout. We "
        f"{'masked such channels as RFI' if is_found else 'found none'}."
    )


def _describe_pulses(analysis: Analysis) -> str:
    """Count the pulses of the used scans that were left out for each reason."""
    counts = count_left_out(analysis.table, analysis.scan_quality).pulses
    stacks = list_used_stacks(analysis.measurement)
    criteria = dict(_PULSE_CRITERIA)
    if any(stack.cleaning.judged for stack in stacks):
        share = 100 * THRESHOLDS.channels.max_bad_cells
        criteria["interference"] += f" or in over {share:g} per cent of the channels"
    sentences = []
    if counts:
        clauses = [
            f"{number:,} {criteria.get(reason) or REASONS[reason]}"
            for reason, number in counts.items()
        ]
        sentences.append(
            f"We treated {format_count(sum(counts.values()), 'further pulse')} as missing data, "
            f"and not as nulls: {join_phrases(clauses)}."
        )
    if analysis.measurement and analysis.measurement.rfi and "interference" not in counts:
        scans = format_count(len(stacks), "scan")
        sentences.append(
            f"In the {scans} that we used, a search of the off-pulse phases found no pulse with "
            "broadband RFI."
        )
    return " ".join(sentences)
