"""What do the paper's model, Ritchings' method and EM give, and why do they differ?

The paper is Kaplan et al. (2018), and EM is expectation maximisation. The section gives estimates
of the nulling fraction (NF) and no limits: a second limit, by another method, could only disagree
with the first.
"""

from collections.abc import Iterator

from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyFigure
from psrnull.model.priors import PAPER
from psrnull.model.results import Fit
from psrnull.presentation.captions import explain_bins
from psrnull.presentation.fit_words import (
    describe_goodness_of_fit,
    describe_ritchings_bias,
    format_ritchings,
)
from psrnull.presentation.histogram import (
    Histogram,
    draw_histogram,
    rebin_histogram,
    tabulate_histogram,
)
from psrnull.presentation.numbers import format_count, format_interval, format_percent
from psrnull.presentation.outline import Grid, Plot, Section, join_sentences, make_section
from psrnull.presentation.verdicts import format_number_to_quote


def _make_section(fit: Fit, analysis: Analysis) -> Section:
    """Make the report's section that sets the other methods' NF beside the result."""
    paper_fit = fit.paper
    header = "Method", ">NF", "Why it can differ"
    rows = [("This result", format_number_to_quote(fit), "")]
    if paper_fit:
        rows.append(_make_paper_row(fit, paper_fit))
    bias = (
        "This method uses the same pulses and sums as the headline. It compares the numbers of "
        "on-pulse and off-pulse intensities that are below zero. So faint bursts are counted as "
        "nulls if the noise takes them below zero."
    )
    rows.append(("Ritchings (1976)", format_ritchings(fit), bias))
    em_row = (
        "EM",
        f"{format_percent(fit.details.em)}%",
        "EM fits two Gaussians to the same data as the model of Kaplan et al. (2018). But it "
        "ignores the off-pulse intensities, so its fainter Gaussian need not represent nulls.",
    )
    histogram = None
    if paper_fit and paper_fit.measurable:
        caption = (
            "The curves show the model of Kaplan et al. (2018), with the best parameters that were "
            "found. The histograms include all the scans that this model was fitted to."
        )
        histogram = Plot("histogram_paper", f"{caption} {explain_bins(paper_fit)}".strip())
    return make_section(
        "Other estimates",
        [
            f"The classical method of Ritchings (1976) gives an NF of {format_ritchings(fit)}.",
            describe_ritchings_bias(fit),
        ],
        Grid("For comparison only", header, tuple(rows), bold=0),
        histogram,
        Grid("Expectation maximisation (EM)", header, (em_row,), folded=True),
    )


def _make_paper_row(fit: Fit, paper_fit: Fit) -> tuple[str, str, str]:
    """Make the table's row for the paper's model: its name, its NF, and why that can differ."""
    value = format_interval(paper_fit.null_fraction) if paper_fit.measurable else "not measurable"
    why = join_sentences(
        *_compare_data(fit, paper_fit),
        "It assumes that the bursts are Gaussian and independent. That can bias NF if the real "
        "bursts have a skewed distribution or scintillate.",
        f"psrnull's verdict under that model is “{paper_fit.verdict}”.",
        describe_goodness_of_fit(paper_fit),
    )
    return "The model of Kaplan et al. (2018)", value, why


def _compare_data(fit: Fit, paper_fit: Fit) -> Iterator[str]:
    """Say how the data of the paper's model differ from the result's, and its NF on those."""
    ours, theirs = (
        {scan.label for scan in each.details.selection.used} for each in (fit, paper_fit)
    )
    sums = "plain sums (not the weighted sums)" if fit.details.weighted else "intensities"
    scans = format_count(len(theirs), "scan")
    if theirs - ours:
        scans += f", including {len(theirs - ours)} that the headline leaves out"
    if ours - theirs:
        scans += f", without {len(ours - theirs)} that the headline uses"
    yield f"This model fits two Gaussians to the {sums} of {scans}."
    if len(theirs) > 1:
        yield "It does not scale each scan by its own noise."
    if fit.details.weighted or ours != theirs:
        score = next(score for score in fit.details.comparison if score.name == PAPER)
        yield (
            "With the same pulses and sums as the headline, its best fit has an NF of "
            f"{format_percent(score.null_fraction)}%."
        )


def _select_papers_histogram(fit: Fit, analysis: Analysis) -> Histogram | None:
    """Give the histogram of the paper's model, or None if the result itself is that model."""
    return Histogram.from_fit(fit.paper) if fit.paper else None


STUDY = Study[Fit](
    "other_estimates",
    run=lambda analysis: analysis.fit,
    section=_make_section,
    figures=[
        StudyFigure(
            "histogram_paper",
            Histogram,
            draw_histogram,
            _select_papers_histogram,
            tabulate=tabulate_histogram,
            rebin=rebin_histogram,
        )
    ],
)
