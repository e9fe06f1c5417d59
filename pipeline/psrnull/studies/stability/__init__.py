"""Does the nulling fraction hold from scan to scan, and with other windows?

`scans` and `windows` each answer one half of the question, and word and draw their answer. This
module joins them into a study. NF is the nulling fraction.
"""

from dataclasses import dataclass, replace

from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.model.results import Fit, NullFraction
from psrnull.presentation.fit_words import (
    HOW_SCANS_ARE_FITTED,
    describe_scan_brightness,
    explain_dropped_scans,
)
from psrnull.presentation.links import link_to_scan
from psrnull.presentation.numbers import MARGINAL, format_share
from psrnull.presentation.outline import Grid, Plot, Section, Text, make_section
from psrnull.presentation.verdicts import Shows, choose_wording
from psrnull.studies import sequence
from psrnull.studies.stability.scans import (
    ByScan,
    ScanPoints,
    average_scan_fractions,
    describe_scan_variation,
    draw_scans,
    explain_scan_test,
    list_scans,
    measure_by_scan,
    recover_scan_points,
    tabulate_scans,
)
from psrnull.studies.stability.windows import (
    Variant,
    WindowPoints,
    describe_window_dependence,
    draw_window_variants,
    recover_window_points,
    tabulate_window_variants,
    vary_windows,
    warn_of_window_sensitivity,
)


@dataclass(frozen=True)
class Stability:
    """NF in each scan, and with other windows. A part whose analysis failed is None or empty.

    Attributes:
        by_scan: None for a single scan.
        variants: NF with each other window; empty without profiles, or if NF is not measurable.
    """

    by_scan: ByScan | None
    variants: tuple[Variant, ...]


def measure_stability(analysis: Analysis) -> Stability:
    """Collect NF in each scan, and fit it again in narrower, wider and shifted windows."""
    fit, measurement = analysis.fit, analysis.measurement
    null_sequence = analysis.run_study(sequence.STUDY)
    by_scan = analysis.attempt("scans", measure_by_scan, analysis.table, fit, null_sequence)
    variants = None
    if measurement and fit.measurable:
        variants = analysis.attempt("windows", vary_windows, measurement, fit)
    return Stability(by_scan, variants or ())


def _make_section(stability: Stability, analysis: Analysis) -> Section | None:
    """Make the report's section, or give None if there is only one scan and one window."""
    by_scan = stability.by_scan
    proviso = choose_wording(analysis.fit).proviso
    cases = []
    if by_scan:
        cases.append("in each scan")
    if len(stability.variants) > 1:
        cases.append("with other on-pulse windows")
    if not cases:
        return None
    return make_section(
        "Is the result stable?",
        [
            f"This section shows NF {' and '.join(cases)}{proviso}.",
            describe_scan_brightness(analysis.fit),
        ],
        Plot("scans", _make_scans_caption(by_scan, proviso) if by_scan else ""),
        Plot(
            "windows",
            "Each point is NF with a narrower, wider or shifted on-pulse window. It is the "
            "best-fitting value in the best model, so it can differ a little from the headline (a "
            "median).",
        ),
        _tabulate_scans(by_scan, analysis) if by_scan else None,
        Text(explain_scan_test(analysis.fit), "note") if by_scan else None,
        Text(explain_dropped_scans(analysis.fit), "note") if by_scan else None,
    )


def _make_scans_caption(by_scan: ByScan, proviso: str) -> str:
    """Make the caption of the figure `scans`. `proviso` is the verdict's qualifying clause."""
    caption = (
        f"The upper panel shows the NF of each scan{proviso}. The lower panel shows the mean S/N "
        "of the scan's bursts."
    )
    if by_scan.has_extra_scatter:
        caption += (
            " A black bar is the error of that scan's NF, which includes the counting error of "
            "independent pulses. But nulls come in runs, so a scan can differ from the long-term "
            "NF by more than that. A grey bar shows the difference that is expected by chance. Use "
            "the grey bars to judge whether the scans agree."
        )
    return caption


def _tabulate_scans(by_scan: ByScan, analysis: Analysis) -> Grid:
    """Make the report's table of each scan's date, pulses, NF and brightness."""
    rows = []
    scans = zip(by_scan.number, by_scan.empty, list_scans(analysis), strict=True)
    for number, is_empty, scan in scans:
        row = (
            str(number),
            f"{scan['name']} (no pulsar seen)" if is_empty else scan["name"],
            f"{scan['mjd']:.3f}" if scan["mjd"] else "",
            f"{scan['n_pulses']:,}",
            format_share(scan["null_fraction"], scan["sigma"]),
            f"{scan['brightness']:.1f}",
        )
        rows.append(row)
    header = "Scan", "File", ">MJD", ">Pulses", ">NF", ">Burst S/N"
    links = tuple(link_to_scan(number) for number in by_scan.number)
    note = (
        f"{HOW_SCANS_ARE_FITTED} Burst S/N is the mean intensity of a scan's bursts, divided by "
        "its noise."
    )
    return Grid("Each scan", header, tuple(rows), folded=True, note=note, links=links)


def _list_checks(stability: Stability, analysis: Analysis) -> list[str]:
    """Say how NF varies with the window and between scans, for "How far to trust it"."""
    checks = {"Window": describe_window_dependence(stability.variants)}
    if stability.by_scan:
        checks["Scans"] = describe_scan_variation(analysis.fit, stability.by_scan)
    return [f"{label}: {text}" for label, text in checks.items() if text]


def _select_headline(fit: Fit) -> NullFraction:
    """Give the NF of all the data, as the figures should draw it.

    A known nuller's NF is drawn as a value and not as a limit, as its headline gives it.
    """
    return replace(fit.null_fraction, detected=fit.nulling)


def _select_scan_points(stability: Stability, analysis: Analysis) -> ScanPoints | None:
    """Give the data of the figure `scans`, or None for a single scan."""
    if stability.by_scan is None:
        return None
    return ScanPoints(stability.by_scan, _select_headline(analysis.fit))


def _select_window_points(stability: Stability, analysis: Analysis) -> WindowPoints | None:
    """Give the data of the figure `windows`, or None if no other window was fitted."""
    if len(stability.variants) < 2:
        return None
    return WindowPoints(stability.variants, _select_headline(analysis.fit))


def _select_trend(stability: Stability, analysis: Analysis) -> dict[str, float] | None:
    """Give `trend` for result.json: NF's change per year, or None if it was not fitted."""
    trend = stability.by_scan.trend if stability.by_scan else None
    if trend is None:
        return None
    return {"value": trend.value, "sigma": trend.sigma, "p_value": trend.p_value}


STUDY = Study[Stability](
    "stability",
    run=measure_stability,
    needs=Shows.FRACTION,
    section=_make_section,
    figures=[
        StudyFigure(
            "scans",
            ScanPoints,
            draw_scans,
            _select_scan_points,
            recover=recover_scan_points,
            tabulate=tabulate_scans,
        ),
        StudyFigure(
            "windows",
            WindowPoints,
            draw_window_variants,
            _select_window_points,
            from_profiles=True,
            recover=recover_window_points,
            tabulate=tabulate_window_variants,
        ),
    ],
    fields=[
        StudyField("scans", lambda _, analysis: list_scans(analysis), absent=[]),
        StudyField("scans_p_value", lambda _, analysis: analysis.fit.details.scans_p_value),
        StudyField("scans_test_level", lambda *_: MARGINAL),
        StudyField("scans_mean", lambda _, analysis: average_scan_fractions(analysis.fit)),
        StudyField("trend", _select_trend),
        StudyField("window_variants", lambda stability, _: stability.variants, absent=[]),
    ],
    warnings=lambda record, analysis: warn_of_window_sensitivity(record.variants, analysis.fit),
    checks=_list_checks,
)
