"""For a paper: the methods that describe this very run, and LaTeX tables."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from psrnull import __version__
from psrnull.analysis import Analysis
from psrnull.analysis.overview import ScanQuality, count_scans_and_gaps, list_used_stacks
from psrnull.analysis.states import Labels, has_modes
from psrnull.analysis.study import PaperColumn
from psrnull.model.noise import DIFFERENT_NOISE
from psrnull.model.priors import PAPER
from psrnull.model.results import Fit, ScanFit
from psrnull.model.search import WINDOW
from psrnull.model.verdict import DECISIVE
from psrnull.notices import Notice, select_critical
from psrnull.prepare.exclusion import REASONS, is_left_out
from psrnull.prepare.measurement import Measurement
from psrnull.presentation.fit_words import (
    HOW_SCANS_ARE_FITTED,
    describe_best_model,
    describe_brightness_levels,
    describe_null_prior,
    describe_ritchings_bias,
    describe_scan_brightness,
    describe_weak_state,
    format_baseline_orders,
    format_ritchings,
    join_phrases,
)
from psrnull.presentation.latex import (
    MISSING_CELL,
    escape_pulsar_name,
    escape_text,
    format_mathematics,
    make_footnote,
    make_tabular,
    mark_headings,
)
from psrnull.presentation.numbers import format_count, format_exact_interval, format_share
from psrnull.presentation.outline import join_sentences
from psrnull.presentation.verdicts import Shows, choose_wording, fill_in_wording
from psrnull.pulses.stack import ZappedStack
from psrnull.report.first_screen import NOT_KNOWN, list_observation_facts
from psrnull.report.gathering import gather_sentences, gather_words
from psrnull.report.left_out import describe_left_out
from psrnull.studies import load_studies
from psrnull.windows.definition import format_ranges

_REFERENCES = {
    "Blom & Bar-Shalom 1988": "Blom, H. A. P., & Bar-Shalom, Y. 1988, IEEE Trans. Autom. Control, "
    "33, 780",
    "Cornuet et al. 2012": "Cornuet, J.-M., Marin, J.-M., Mira, A., & Robert, C. P. 2012, Scand. "
    "J. Stat., 39, 798",
    "Foreman-Mackey et al. 2013": "Foreman-Mackey, D., Hogg, D. W., Lang, D., & Goodman, J. "
    "2013, PASP, 125, 306",
    "Kaplan et al. 2018": "Kaplan, D. L., Swiggum, J. K., Fichtenbauer, T. D. J., & Vallisneri, "
    "M. 2018, ApJ, 855, 14",
    "Konar & Deka 2019": "Konar, S., & Deka, U. 2019, JApA, 40, 42",
    "Madigan & Raftery 1994": "Madigan, D., & Raftery, A. E. 1994, J. Am. Stat. Assoc., 89, 1535",
    "Rabiner 1989": "Rabiner, L. R. 1989, Proc. IEEE, 77, 257",
    "Ritchings 1976": "Ritchings, R. T. 1976, MNRAS, 176, 249",
}

_CRITICAL_MARK = r"$^\dagger$"
_CRITICAL_FOOTNOTE = make_footnote(
    f"{_CRITICAL_MARK}A critical warning applies: the marked values may be wrong."
)
# The lesser warnings that qualify NF, or the data that it rests on, and that the methods do not
# already state in their own words. A study states the caveats on its own numbers.
_CAVEATS = (
    "faint_bursts",
    "fades",
    "scans_differ",
    "models_disagree",
    "poor_fit",
    "nulls_unlike_noise",
    "noise_poorly_known",
    "unexplained_pulses",
    "unequal_windows",
    "ripple",
    "partly_masked",
    "dedispersion_unrecorded",
    "cuts_off_zero",
    "zero_dm",
    "no_period",
    "pdv_dump",
    "turns_assumed",
    "emission_trimmed",
)
# The critical warnings that only say why NF is not measurable, as the verdict's sentence does.
_SAID_BY_VERDICT = ("too_faint", "swamped")
# Why a whole scan was left out, for a column of a paper's table.
_BRIEF_REASONS = {
    "skipped": "our choice",
    "swamped": "RFI",
    "faint": "faint",
    "empty": "not detected",
}


def compose_methods(analysis: Analysis, states: Labels, notices: Sequence[Notice] = ()) -> str:
    """Write the methods, as a few paragraphs with a blank line between them.

    Args:
        analysis: The fit, and what it came from.
        states: The column `state` of pulses.ecsv.
        notices: The result's warnings, of which the methods state those that qualify the result.
    """
    fit, wording = analysis.fit, choose_wording(analysis.fit)
    scans = count_scans_and_gaps(analysis.table)[0]
    fitted = wording.shows >= Shows.MODEL
    data = [
        f"We analysed {fit.n_pulses:,} single pulses of {analysis.source}, from "
        f"{format_count(scans, 'scan')}, with psrnull {__version__}.",
        *_describe_observation(analysis),
        *describe_left_out(analysis),
    ]
    method = [
        *(_describe_preparation(analysis, analysis.measurement) if analysis.measurement else ()),
        *(_describe_fitting(analysis) if fitted else ()),
    ]
    result = [
        fill_in_wording(fit, wording.methods),
        _describe_interval(fit) if analysis.allows(Shows.FRACTION) else "",
        _state_critical_warnings(notices),
        _state_caveats(notices) if fitted else "",
        *(_describe_results(analysis, states) if fitted else ()),
    ]
    studies = gather_sentences(analysis, lambda study: study.methods) if fitted else []
    paragraphs = (join_sentences(*sentences) for sentences in (data, method, result, studies))
    return "\n\n".join(filter(None, paragraphs))


def list_references(paragraph: str) -> list[str]:
    """Give the full reference of each work that a paragraph cites, in alphabetical order."""
    known = _REFERENCES | dict(pair for study in load_studies() for pair in study.references)
    text = paragraph.replace("(", "")  # so that "Ritchings (1976)" is found too
    return sorted(reference for citation, reference in known.items() if citation in text)


def _describe_observation(analysis: Analysis) -> Iterator[str]:
    """Give what the data record of the observation, and in brackets what the author must add."""
    facts = {
        name if name.isupper() else name.lower(): value
        for name, value in list_observation_facts(analysis)
    }
    known = [f"{name} {value}" for name, value in facts.items() if value != NOT_KNOWN]
    if bins := sorted({stack.nbin for stack in list_used_stacks(analysis.measurement)}):
        known.append(f"{' or '.join(f'{count:,}' for count in bins)} phase bins")
    if known:
        yield f"The data record the following for these scans: {'; '.join(known)}."
    wanted = [f"the {name}" for name, value in facts.items() if value == NOT_KNOWN]
    wanted.append(
        "where the data come from (or how they were simulated), with any earlier processing"
    )
    yield f"[Add {join_phrases(wanted)}.]"


def _describe_repairs(stacks: Sequence[ZappedStack]) -> Iterator[str]:
    """Say what was done about the telescope's faults, a sentence for each kind that was found."""
    repairs = [stack.repairs for stack in stacks]
    if drifting := sum(repair.drift is not None for repair in repairs):
        yield (
            f"In {format_count(drifting, 'scan')} the pulse drifted in phase, and we corrected for "
            "the drift."
        )
    if any(repair.hum or repair.tick_period for repair in repairs):
        yield "We fitted and subtracted periodic interference."
    if any(repair.dips for repair in repairs):
        yield (
            "Bright pulses caused dips or wings in the off-pulse bins, which we fitted and removed."
        )


def _describe_preparation(analysis: Analysis, measurement: Measurement) -> Iterator[str]:
    """Give the methods' sentences on the repairs, the alignment, the baseline and the windows."""
    stacks = [stack for stack in measurement.stacks if not is_left_out(stack)]
    windows = measurement.windows
    yield from _describe_repairs(stacks)
    if (row_turns := analysis.observed.row_turns) and row_turns < 1:
        yield (
            f"We used {row_turns:.3g} of each rotation, and give phases as fractions of that span."
        )
    elif row_turns is None:
        yield (
            "Phases are given as fractions of the recorded span of each pulse, which is not known "
            "to be a whole rotation."
        )
    if any(windows.get_shift(stack.name) for stack in stacks):
        yield "The scans were aligned in phase."
    if any(stack.summing.leak and stack.summing.leak.removed for stack in stacks):
        yield "Flux that had leaked into neighbouring rotations was fitted and removed."
    orders = format_baseline_orders(measurement)
    chosen = " chosen automatically" if measurement.automatic else ""
    both = (
        f"an on-pulse window{chosen} (phases {format_ranges(windows.on_pulse)}) "
        "and over an off-pulse "
        f"window ({format_ranges(windows.off_pulse)})"
    )
    if analysis.fit.details.weighted:
        yield (
            "We subtracted a baseline from each pulse, using the best linear prediction from its "
            "other phases given the covariance of the noise (kriging). We then summed each pulse "
            f"over {both}. The bins of both windows were weighted by the square root of the pulse "
            "profile."
        )
    else:
        yield (
            f"After removing a polynomial baseline of order {orders} from each pulse, we summed "
            f"it over {both}."
        )


def _describe_fitting(analysis: Analysis) -> Iterator[str]:
    """Give the methods' sentences on the model that was fitted, and on its sampling."""
    fit = analysis.fit
    if choose_wording(fit).shows < Shows.FRACTION:
        yield f"We fitted the on-pulse intensities with a single component: {fit.description}."
    elif fit.model == PAPER:
        yield (
            f"We fitted the on-pulse intensities with a mixture of {len(fit.details.components)} "
            "Gaussians (Kaplan et al. 2018), with the off-pulse intensities as the prior on the "
            "nulls."
        )
    else:
        yield (
            "We fitted the on-pulse intensities, in units of each scan's off-pulse noise, with a "
            "mixture of nulls and bursts (after Kaplan et al. 2018). A burst is a pulse with "
            "emission. "
            "The nulls' mean and width were fitted too, with priors from the off-pulse intensities."
        )
        if fit.data.series.labels.size > 1:
            yield (
                "The off-pulse mean and noise were pooled over the scans, unless a scan's own mean "
                "or noise differed from the typical value at a significance level of "
                f"{DIFFERENT_NOISE:.1%}."
            )
        yield _describe_compared_models(fit)
        yield describe_best_model(fit)
    if analysis.allows(Shows.FRACTION):
        yield describe_null_prior(fit)
        yield _describe_odds(fit)
    yield "The posterior was sampled with emcee (Foreman-Mackey et al. 2013)."
    yield "The appendix gives the likelihood, the other priors and the sampler's rules."


def _describe_compared_models(fit: Fit) -> str:
    """Say in what the models differ, and how they were weighted, with the source of each method."""
    n_tried = sum(score.name != PAPER for score in fit.details.comparison)
    choices = [] if fit.best.model.named else ["the distribution of the pulse energies"]
    if fit.data.has_neighbours:
        choices += [
            "whether the brightness varies as an autoregressive process (to describe scintillation "
            "and correlations between pulses)",
            "whether nulls are independent or come in runs, as in a hidden Markov model "
            "(Rabiner 1989)",
        ]
    differences = join_phrases(
        [f"in {choice}" for choice in choices or ["whether there are nulls"]]
    )
    return (
        f"We compared {n_tried} such models, which differ {differences}. We dropped the models "
        f"with under 1/{WINDOW:g} of the highest posterior probability, and those that a simpler "
        "model can replace (Occam's window; Madigan & Raftery 1994)."
    )


def _describe_odds(fit: Fit) -> str:
    """Say what the odds on nulling are, and what they must reach for a detection."""
    how = (
        "from the Bayesian information criterion"
        if fit.model == PAPER
        else ("with the prior conditioned on at least one null in the data")
    )
    return (
        "We define the odds on nulling as the Bayes factor between models with and without nulls "
        f"({how}). We required odds of {DECISIVE:.0f} to 1 for a detection."
    )


def _describe_interval(fit: Fit) -> str:
    """Say which quantity NF is, and what its error or its limit includes."""
    error = "interval" if fit.nulling or fit.verdict == "undecided" else "limit"
    return (
        f"This is the fraction of nulls among the pulses that we analysed. Its {error} includes "
        "the counting (binomial) error for the same number of independent pulses."
    )


def _quote_notices(notices: Iterable[Notice]) -> str:
    """Put each warning's text in quotation marks, as plain text."""
    return " ".join(f"“{notice.text.replace('`', '')}”" for notice in notices)


def _state_caveats(notices: Sequence[Notice]) -> str:
    """State each lesser warning that qualifies the result; "" if there is none."""
    caveats = [notice for notice in notices if notice.code in _CAVEATS]
    if not caveats:
        return ""
    return f"psrnull gave {format_count(len(caveats), 'caution')}: {_quote_notices(caveats)}"


def select_doubts(notices: Sequence[Notice]) -> list[Notice]:
    """Keep the critical warnings, apart from those that only say why NF is not measurable."""
    return [each for each in select_critical(notices) if each.code not in _SAID_BY_VERDICT]


def _state_critical_warnings(notices: Sequence[Notice]) -> str:
    """State each warning after which the result may be wrong; "" if there is none."""
    critical = select_doubts(notices)
    if not critical:
        return ""
    count = format_count(len(critical), "critical warning")
    return (
        f"This result may be wrong, since psrnull gave {count}: {_quote_notices(critical)} Every "
        "further result comes from the same pulses and the same fit, and so may be affected too."
    )


def _describe_results(analysis: Analysis, states: Labels) -> Iterator[str]:
    """Give the methods' sentences on what was found beside NF, by the fit and by the studies."""
    fit = analysis.fit
    yield describe_scan_brightness(fit)
    yield describe_brightness_levels(fit, has_modes(states))
    yield describe_weak_state(fit)
    yield f"On the same intensities, the method of Ritchings (1976) gives {format_ritchings(fit)}."
    yield describe_ritchings_bias(fit)


def make_latex_cells(analysis: Analysis, notices: Sequence[Notice]) -> list[str]:
    """Give all of a pulsar's LaTeX row but its name. What must not be quoted is left out."""
    fit = analysis.fit
    period = f"{analysis.period_s:.4g}" if analysis.period_s else MISSING_CELL
    headline = format_mathematics(fill_in_wording(fit, choose_wording(fit).cell))
    if select_critical(notices):
        headline += _CRITICAL_MARK
    of_studies = [
        _format_study_cell(analysis.ask_study(study, column.format_cell) or "", column, notices)
        for study in load_studies()
        for column in study.paper_columns
    ]
    return [period, str(fit.n_pulses), headline, *of_studies]


def _format_study_cell(number: str, column: PaperColumn[Any], notices: Sequence[Notice]) -> str:
    """Write a study's number in LaTeX, with the mark of each footnote that applies to it."""
    codes = {notice.code for notice in notices}
    marks = [note.mark for note in column.footnotes if number and note.code in codes]
    critical = _CRITICAL_MARK if number and select_critical(notices) else ""
    return format_mathematics(number) + critical + "".join(map(_format_mark, marks))


def _format_mark(letter: str) -> str:
    """Write a footnote's letter as a superscript."""
    return rf"\,\textsuperscript{{{letter}}}"


def make_latex_table(rows: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Make the LaTeX table of nulling fractions.

    Args:
        rows: For each pulsar, its name and what `make_latex_cells` gave for it.
    """
    note = (
        "% Errors span 68%; < marks a 95% limit, and > an 84% limit.\n"
        "% The +- of a length is half the width of its interval.\n"
        "% NF is the fraction of nulls in the data, with the counting error of independent "
        "pulses.\n"
        "% The long-term NF is a Markov chain's stationary value, whose error allows for runs.\n"
        "% An undecided pulsar has its upper limit, followed in brackets by its NF if it nulls."
    )
    lines = [[escape_pulsar_name(name), *cells] for name, cells in rows]
    columns = [column for study in load_studies() for column in study.paper_columns]
    header = (
        ("Pulsar", "$P$", "Pulses", "NF", *(column.heading for column in columns)),
        ("", "(s)", "", r"(\%)", *(column.unit for column in columns)),
    )
    table = make_tabular(note, "lrrc" + "c" * len(columns), header, lines)
    if any(cell.endswith(_CRITICAL_MARK) for line in lines for cell in line):
        table += _CRITICAL_FOOTNOTE
    for footnote in dict.fromkeys(each for column in columns for each in column.footnotes):
        mark = _format_mark(footnote.mark)
        if any(mark in cell for line in lines for cell in line):
            table += make_footnote(mark + footnote.text)
    return table


def make_study_tables(analysis: Analysis, notices: Sequence[Notice]) -> list[str]:
    """Make the studies' own LaTeX tables. After a critical warning, their columns are marked."""
    tables = gather_words(analysis, lambda study: study.latex_table)
    if not select_critical(notices):
        return tables
    return [mark_headings(table, _CRITICAL_MARK) + _CRITICAL_FOOTNOTE for table in tables]


def make_scan_table(analysis: Analysis, notices: Sequence[Notice]) -> str:
    """Make the LaTeX table with a row for each scan, used or not. A single scan gets none.

    The scans' own nulling fractions are given only if nulling is detected, or taken as given.
    """
    if len(analysis.scan_quality) < 2:
        return ""
    fits = {scan.scan: scan for scan in analysis.fit.details.scans}
    rows = [
        _make_scan_row(scan, fits.get(label), analysis)
        for label, scan in zip(analysis.table.name_scans(), analysis.scan_quality, strict=True)
    ]
    mark = _CRITICAL_MARK if select_critical(notices) and analysis.allows(Shows.MODEL) else ""
    header = (
        ("Scan", "MJD", "Pulses", "Pulses", f"S/N{mark}", f"NF{mark}", "Why it was"),
        ("", "", "used", "left out", "", r"(\%)", "left out"),
    )
    note = (
        "% S/N is the mean of a scan's pulses, apart from nulls, divided by the off-pulse noise.\n"
        "% NF is the fraction of nulls in that scan; its error includes counting noise."
    )
    table = make_tabular(note, "lrrrrcl", header, rows)
    if fits and analysis.allows(Shows.NULLS):
        table += make_footnote(HOW_SCANS_ARE_FITTED)
    return table + _CRITICAL_FOOTNOTE if mark else table


def _make_scan_row(scan: ScanQuality, fitted: ScanFit | None, analysis: Analysis) -> list[str]:
    """Give the cells of one scan's row. `fitted` is None if the scan has no fit of its own."""
    fit = analysis.fit
    snr = fraction = why = ""
    if fitted:
        snr, fraction = f"{fitted.brightness:.1f}", format_share(fitted.null_fraction, fitted.sigma)
    elif scan.n_pulses == fit.n_pulses:  # the result rests on this scan alone
        snr, fraction = f"{fit.details.brightness:.1f}", format_exact_interval(fit.null_fraction)
    if not scan.used:
        why = _BRIEF_REASONS.get(scan.reason) or REASONS[scan.reason]
    if scan.reason == "faint" and scan.snr > 0:
        why += f" (S/N {scan.snr:.1f})"
    return [
        escape_text(scan.name),
        f"{scan.mjd:.3f}" if scan.mjd else MISSING_CELL,
        str(scan.n_pulses),
        str(scan.n_zapped),
        format_mathematics(snr if analysis.allows(Shows.MODEL) else ""),
        format_mathematics(fraction if analysis.allows(Shows.NULLS) else ""),
        escape_text(why),
    ]
