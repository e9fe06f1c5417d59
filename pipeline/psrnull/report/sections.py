"""The report's outline: the answer first, and then a section for each question."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from psrnull.analysis import Analysis
from psrnull.analysis.states import Labels
from psrnull.notices import Notice, select_critical
from psrnull.presentation.captions import place_histogram, place_stack
from psrnull.presentation.file_names import RESULT
from psrnull.presentation.numbers import format_count
from psrnull.presentation.outline import Grid, Outline, Section, Text, make_section
from psrnull.presentation.verdicts import Shows, choose_wording, fill_in_wording, format_headline
from psrnull.report.appendix import compose_appendix
from psrnull.report.first_screen import compose_answer, list_checks, list_observation_facts
from psrnull.report.paper import (
    compose_methods,
    list_references,
    make_latex_cells,
    make_latex_table,
    make_scan_table,
    make_study_tables,
    select_doubts,
)
from psrnull.report.provenance import Provenance
from psrnull.report.warning_links import find_warning_links
from psrnull.studies import load_studies

# It opens each section of results, since a reader may look at one alone.
_CRITICAL_REMINDER = Text(
    "There is a critical warning at the top of this page. The results in this section come from "
    "the same pulses and the same fit as the headline, so they may be wrong too."
)


def compose_outline(
    analysis: Analysis, provenance: Provenance, states: Labels, notices: Sequence[Notice]
) -> Outline:
    """Compose all that the report says.

    Args:
        analysis: The fit, and what it came from.
        provenance: How to get the same numbers again.
        states: The column `state` of pulses.ecsv.
        notices: The result's warnings.
    """
    fit, wording = analysis.fit, choose_wording(analysis.fit)
    sections = (
        *_gather_study_sections(analysis, notices),
        _compose_paper_section(analysis, states, notices),
        _compose_reproduction_section(provenance),
    )
    return Outline(
        headline=format_headline(fit),
        answer=compose_answer(analysis),
        observed=list_observation_facts(analysis),
        sections=sections,
        to_quote="" if select_critical(notices) else fill_in_wording(fit, wording.to_quote),
        checks=list_checks(analysis) if analysis.allows(Shows.FRACTION) else (),
        critical_title=wording.critical_title,
        warning_links=find_warning_links(analysis, notices),
        picture=place_stack(fit, analysis.table) if analysis.measurement else place_histogram(fit),
    )


def _gather_study_sections(analysis: Analysis, notices: Sequence[Notice]) -> Iterator[Section]:
    """Give the section of each study that the verdict allows, with any critical warning's mark."""
    in_doubt = bool(select_doubts(notices))
    for study in load_studies():
        section = analysis.ask_study(study, study.section) if analysis.allows(study.needs) else None
        if section and in_doubt and study.needs >= Shows.MODEL:
            yield replace(section, blocks=(_CRITICAL_REMINDER, *section.blocks))
        elif section:
            yield section


def _compose_paper_section(
    analysis: Analysis, states: Labels, notices: Sequence[Notice]
) -> Section:
    paragraph = compose_methods(analysis, states, notices)
    appendix = compose_appendix(analysis)
    references = "\n".join(list_references(f"{paragraph} {appendix}"))
    row = analysis.source, make_latex_cells(analysis, notices)
    tables = [
        make_latex_table([row]),
        make_scan_table(analysis, notices),
        *make_study_tables(analysis, notices),
    ]
    return make_section(
        "For a paper",
        [
            "This section has text that you can copy into a paper: the methods of this run, their "
            "references, tables in LaTeX, and an appendix.",
            "Square brackets mark what you must add.",
        ],
        Text(paragraph, "quote"),
        Text(references, "quote") if references else None,
        *(Text(table, "code") for table in tables if table),
        Text("For an appendix:" if appendix else ""),
        Text(appendix, "quote"),
    )


def _compose_reproduction_section(provenance: Provenance) -> Section:
    sizes = tuple((path, f"{size:,}") for path, size in provenance.sizes.items())
    versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
    return make_section(
        "To reproduce this",
        ["This section gives the command, the input files and the versions of the software."],
        Text(provenance.command, "code"),
        Grid(format_count(len(sizes), "input file"), ("File", ">Bytes"), sizes, folded=True),
        Text(
            f"The random seed was {provenance.options.seed}. The versions were {versions}.", "note"
        ),
        files=(RESULT,),
    )
