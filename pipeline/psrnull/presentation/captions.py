"""The captions of the figures that show the pulses themselves."""

import numpy as np

from psrnull.formats.pulsetable import PulseTable
from psrnull.model.results import Fit
from psrnull.presentation.histogram import Histogram
from psrnull.presentation.outline import Plot, join_sentences
from psrnull.presentation.verdicts import Shows, choose_wording

_HISTOGRAMS = "The histograms show the on-pulse and the off-pulse intensities"


def place_stack(fit: Fit, table: PulseTable) -> Plot:
    """Give the figure `stack` its place on the page, with a caption that suits the data."""
    has_gaps = not np.isfinite(table.on).all()
    caption = join_sentences(
        "The top panel shows the mean profile, with the on- and off-pulse windows. Any phases "
        "marked “Excluded” are not used to fit the baseline. The image below shows the pulses, and "
        "its blue lines mark the on-pulse window.",
        explain_null_probability(fit, "The orange strip"),
        "Pulses that were left out are pale blue." if has_gaps else "",
        explain_scan_marks(table),
        "Each scan has its own grey scale." if np.unique(table.scan).size > 1 else "",
    )
    return Plot("stack", caption)


def place_histogram(fit: Fit) -> Plot:
    """Give the figure `histogram` its place on the page, with a caption that suits the verdict."""
    wording = choose_wording(fit)
    if wording.shows < Shows.MODEL:
        return Plot("histogram", join_sentences(f"{_HISTOGRAMS}.", explain_bins(fit)))
    caption = (
        f"{_HISTOGRAMS}. The curves show the best model{wording.proviso}. They are drawn with the "
        "best-fitting parameters, whose NF can differ from the headline (a median). The model's "
        "noise should match the off-pulse histogram."
    )
    if fit.null_fraction.map:
        caption += (
            " The green line is the on-pulse histogram minus NF times the off-pulse histogram. If "
            "NF is right, this subtraction removes the nulls and leaves only the bursts."
        )
    if fit.best.model.short_memory or fit.best.model.long_memory:
        caption += (
            " The pulsar's brightness varies in this model. The curve is an average over the "
            "bright and the faint stretches of these data, so it can have several humps."
        )
    return Plot("histogram", join_sentences(caption, explain_bins(fit)))


def explain_bins(fit: Fit) -> str:
    """Say that the axis of a fit's histogram turns logarithmic. Give "" if it is linear."""
    if not Histogram.from_fit(fit).has_widening_bins:
        return ""
    return (
        "The horizontal axis is linear near zero and logarithmic beyond the noise (an arcsinh "
        "scale). The bins therefore get wider to the right, which can make a long tail look like a "
        "hump."
    )


def explain_null_probability(fit: Fit, mark: str) -> str:
    """Say which part of a figure shows each pulse's probability of being a null.

    Args:
        fit: The fit, whose verdict decides the words.
        mark: The subject of the sentence, such as "The orange strip".

    Returns:
        One sentence, or "" if the verdict gives neither a nulling fraction nor a limit.
    """
    wording = choose_wording(fit)
    if wording.shows < Shows.FRACTION:
        return ""
    return f"{mark} shows the probability that each pulse is a null{wording.proviso}."


def explain_scan_marks(table: PulseTable) -> str:
    """Say that the green lines mark the starts of the scans. Give "" for a single scan."""
    n_scans = np.unique(table.scan).size
    if n_scans == 1:
        return ""
    if np.unique(table.scan[np.isfinite(table.on)]).size < n_scans:
        return (
            "A green line marks the start of each scan. Scans that were left out are not drawn, so "
            "the pulse numbers jump there."
        )
    return "A green line marks the start of each scan."
