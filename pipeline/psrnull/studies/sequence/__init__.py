"""In what order do nulls come? Their lengths, their clustering, and any period.

`markov_chain`, `periodicity` and `quasi_period` compute the answers. `sentences` words them,
`figures` draws them and `fields` lists them for result.json. `gti` writes the times of nulls and
bursts, which `barycentre` converts. This module joins those parts into a study. A *run* is one
whole null or burst.
"""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from psrnull.analysis import Analysis
from psrnull.analysis.study import (
    Footnote,
    PaperColumn,
    Study,
    StudyField,
    StudyFigure,
    StudyFiles,
    StudyTable,
)
from psrnull.formats.pulsetable import make_masked_column
from psrnull.notices import Notice
from psrnull.presentation.file_names import RUNS
from psrnull.presentation.links import link_to_pulses
from psrnull.presentation.numbers import (
    format_count,
    format_duration,
    format_exact_interval,
)
from psrnull.presentation.outline import Grid, Plot, Section, Text, join_sentences, make_section
from psrnull.presentation.verdicts import Shows
from psrnull.studies._spectra.wording import EXPLAIN_SIGNIFICANCE
from psrnull.studies.sequence.fields import list_sequence_fields
from psrnull.studies.sequence.figures import (
    RunLengths,
    draw_lengths,
    draw_null_spectrum,
    draw_period_track,
    tabulate_lengths,
    tabulate_null_spectrum,
    tabulate_period_track,
)
from psrnull.studies.sequence.gti import write_gti
from psrnull.studies.sequence.markov_chain import (
    FEW_RUNS,
    NullSequence,
    count_nulls,
    describe_sequence,
)
from psrnull.studies.sequence.periodicity import Spectrum
from psrnull.studies.sequence.sentences import (
    describe_clustering,
    describe_few_nulls,
    describe_length_distribution,
    describe_long_term_fraction,
    describe_mean_lengths,
    describe_null_counts,
    describe_nulling_period,
    describe_period_changes,
    describe_period_search,
    describe_transitions,
    format_mean_lengths,
)

_LONGEST_RUNS = 5  # the report's table lists so many nulls, and so many bursts

GTI = "gti.fits"  # the file of the nulls and bursts as good-time intervals

# What a paper's table must say of the long-term NF and the mean lengths, after each warning.
_FOOTNOTES = (
    Footnote("few_nulls", "a", f"Rough: the data contain fewer than {FEW_RUNS} runs of nulls."),
    Footnote(
        "lengths_not_geometric",
        "b",
        "The lengths are not geometric, so the errors are approximate.",
    ),
    Footnote("no_times", "c", "Pulses without times were taken to be consecutive rotations."),
)


def _make_section(sequence: NullSequence, analysis: Analysis) -> Section:
    """Make the report's section on the clustering, the lengths and the period of the nulls."""
    spectrum = sequence.spectrum
    about_lengths = join_sentences(
        describe_transitions(sequence),
        describe_length_distribution("null", sequence.null_lengths),
        describe_length_distribution("burst", sequence.burst_lengths),
    )
    return make_section(
        "The sequence of nulls",
        [describe_clustering(sequence), describe_nulling_period(spectrum)],
        Text(describe_null_counts(count_nulls(sequence, analysis.fit))),
        Text(about_lengths),
        Plot(
            "lengths",
            "The histograms show the lengths of the runs of nulls and of bursts. They include only "
            "runs that are seen from start to end. The points show what the Markov chain would "
            "give, with the same noise and the same missing pulses.",
        ),
        Plot("spectrum", _write_spectrum_caption(spectrum)) if spectrum else None,
        Text(describe_period_changes(spectrum)) if spectrum else None,
        Plot(
            "period",
            "The figure shows the spectrum and the nulling period in successive parts of the data.",
        ),
        _tabulate_longest_runs(sequence, analysis),
        files=(RUNS, GTI),
    )


def _write_spectrum_caption(spectrum: Spectrum) -> str:
    """Write the caption of the figure `spectrum`, for the parts that it has."""
    sentences = [
        "The top panel shows the power spectrum of the pulses' null probabilities, averaged over "
        "neighbouring frequencies. Two models are drawn with it. One is the best-fitting Markov "
        "chain. The other is the best fit without a cycle, which may add slower changes to the "
        "chain. The second panel shows the probability p that a spectrum without a cycle would "
        "have such a peak at any frequency.",
        EXPLAIN_SIGNIFICANCE,
        "In both panels, a peak above the dashed line is significant. The line in the top panel "
        "stops where there are too few frequencies on one side to compare a peak with.",
    ]
    if spectrum.broad:
        sentences.append("The shading spans the broad feature at half its height.")
    if spectrum.broad and not spectrum.period:
        sentences.append("That feature has its own test. The bar in the second panel shows its p.")
    if spectrum.excess:
        sentences.append(
            "The shading marks where the power most clearly exceeds the Markov chain's."
        )
    if spectrum.period or spectrum.others or spectrum.broad:
        sentences.append(
            "The bottom panel separates two causes of the power: changes in the number of nulls, "
            "and changes in the bursts' brightness. Each curve is divided by its own median."
        )
    return " ".join(sentences)


def _tabulate_longest_runs(sequence: NullSequence, analysis: Analysis) -> Grid:
    """Make the report's table of the longest nulls and bursts, with where each one starts."""
    runs, period_s = sequence.runs, analysis.period_s
    longest_first = np.argsort(-runs.length, kind="stable")
    rows, links = [], []
    for state, null in (("null", True), ("burst", False)):
        of_this_state = longest_first[runs.null[longest_first] == null]
        for run in of_this_state[:_LONGEST_RUNS]:
            length = runs.length[run]
            at_least = "≥ " if runs.censored[run] else ""
            time = at_least + format_duration(length * period_s) if period_s else ""
            first = int(runs.first[run])
            file_name = Path(analysis.table.file[first]).name
            rows.append((state, f"{at_least}{length}", time, file_name, str(first)))
            links.append(link_to_pulses(first, int(runs.last[run])))
    nulls, bursts = int(runs.null.sum()), int((~runs.null).sum())
    return Grid(
        f"The longest runs, out of {format_count(nulls, 'run')} of nulls and "
        f"{format_count(bursts, 'run')} of bursts",
        ("State", ">Rotations", ">Time", "File", ">First pulse"),
        tuple(rows),
        folded=True,
        note="A gap in the data, or the end of a scan, cuts a run in two. The sign ≥ marks a run "
        "that was cut, so its true length may be greater.",
        links=tuple(links),
    )


def _has_untimed_pulses(analysis: Analysis) -> bool:
    """Tell whether any pulse lacks an MJD."""
    return not np.isfinite(analysis.table.mjd).all()


def _list_warnings(sequence: NullSequence, analysis: Analysis) -> list[Notice]:
    """List the Markov model's warnings, and add one if some pulses have no times."""
    notices = list(sequence.notices)
    if _has_untimed_pulses(analysis):
        notices.append(
            Notice(
                "no_times",
                "Some pulses have no times. The lengths of the runs of nulls and bursts therefore "
                "assume that those pulses are consecutive rotations.",
            )
        )
    return notices


def _list_summary_sentences(sequence: NullSequence, analysis: Analysis) -> list[str]:
    """Give the long-term NF and the mean lengths, as sentences for under the headline."""
    return [
        describe_few_nulls(count_nulls(sequence, analysis.fit)),
        describe_long_term_fraction(analysis.fit, sequence),
        describe_mean_lengths(sequence, analysis.period_s),
    ]


def _describe_method(sequence: NullSequence, analysis: Analysis) -> list[str]:
    """Give this study's sentences for the paragraph of methods, with their caveats."""
    caveats = [footnote.code for footnote in _FOOTNOTES]
    return [
        "We modelled the order of nulls and bursts as a two-state Markov chain that is seen "
        "through noise (a hidden Markov model), with missing pulses as gaps. The mean length of "
        "a run in each state is the reciprocal of the probability per rotation that it ends.",
        "The long-term nulling fraction, which is the chain's stationary probability of a null, is "
        f"{format_exact_interval(sequence.long_term_null_fraction)}. Its interval allows for the "
        "runs.",
        describe_mean_lengths(sequence, analysis.period_s),
        *(notice.text for notice in _list_warnings(sequence, analysis) if notice.code in caveats),
        describe_period_search(sequence.spectrum),
    ]


def _list_fields(sequence: NullSequence, analysis: Analysis) -> dict[str, Any]:
    """List the contents of `sequence` in result.json."""
    fields = list_sequence_fields(sequence, analysis.fit, analysis.period_s)
    return fields | {"assumed_consecutive": _has_untimed_pulses(analysis)}


def _make_pulse_columns(sequence: NullSequence, analysis: Analysis) -> dict[str, Any]:
    """Make the column of pulses.ecsv that has the Markov model's null probabilities."""
    description = "the same, under a Markov model of the nulls"
    return {"p_null_sequence": make_masked_column(sequence.p_null, description)}


def _build_runs_table(sequence: NullSequence, analysis: Analysis) -> Table:
    """Build runs.ecsv, which has a row for each null and burst."""
    runs = sequence.runs
    columns = {
        "state": np.where(runs.null, "null", "burst"),
        "length": runs.length,
        "censored": runs.censored,
        **analysis.locate_pulses(runs.first),
    }
    return Table(columns, meta={"format": 1, "source": analysis.source}, copy=False)


def _write_gti_file(sequence: NullSequence, analysis: Analysis, folder: Path) -> None:
    """Write gti.fits into the folder of outputs, unless the input was only a table of sums."""
    if analysis.measurement:
        write_gti(folder / GTI, analysis.source, analysis.measurement, sequence.runs)


def _select_tracked_spectrum(sequence: NullSequence, analysis: Analysis) -> Spectrum | None:
    """Give the spectrum if its period was followed from epoch to epoch, and otherwise None."""
    spectrum = sequence.spectrum
    return spectrum if spectrum and spectrum.track else None


STUDY = Study[NullSequence](
    "sequence",
    run=lambda analysis: describe_sequence(analysis.fit, analysis.options.seed),
    needs=Shows.NULLS,
    section=_make_section,
    figures=[
        StudyFigure(
            "lengths",
            RunLengths,
            draw_lengths,
            lambda sequence, _: RunLengths.from_sequence(sequence),
            tabulate=tabulate_lengths,
        ),
        StudyFigure(
            "spectrum",
            Spectrum,
            draw_null_spectrum,
            lambda sequence, _: sequence.spectrum,
            tabulate=tabulate_null_spectrum,
        ),
        StudyFigure(
            "period",
            Spectrum,
            draw_period_track,
            _select_tracked_spectrum,
            tabulate=tabulate_period_track,
        ),
    ],
    fields=[StudyField("sequence", _list_fields)],
    warnings=_list_warnings,
    summary=_list_summary_sentences,
    methods=_describe_method,
    references=[("Whittle 1953", "Whittle, P. 1953, Arkiv för Matematik, 2, 423")],
    pulse_columns=_make_pulse_columns,
    tables=[StudyTable(RUNS, _build_runs_table)],
    files=[StudyFiles((GTI,), _write_gti_file)],
    paper_columns=[
        PaperColumn(
            "Long-term NF",
            r"(\%)",
            lambda sequence, _: format_exact_interval(sequence.long_term_null_fraction),
            _FOOTNOTES,
        ),
        PaperColumn(
            "Null length", "($P$)", lambda sequence, _: format_mean_lengths(sequence)[0], _FOOTNOTES
        ),
        PaperColumn(
            "Burst length",
            "($P$)",
            lambda sequence, _: format_mean_lengths(sequence)[1],
            _FOOTNOTES,
        ),
    ],
)
