"""Which scans does the result rest on, and why were the others left out?"""

from psrnull.analysis import Analysis
from psrnull.analysis.overview import ScanQuality
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.prepare.exclusion import REASONS
from psrnull.presentation.fit_words import describe_scan_selection
from psrnull.presentation.links import link_to_scan
from psrnull.presentation.outline import Grid, Plot, Section, Text, make_section
from psrnull.presentation.verdicts import Shows
from psrnull.studies.scan_quality.contact_sheet import (
    CAPTION,
    ContactSheet,
    draw_contact_sheet,
    make_contact_sheet,
    tabulate_contact_sheet,
)


def _make_section(scans: tuple[ScanQuality, ...], analysis: Analysis) -> Section | None:
    """Make the report's section that lists each scan's S/N and use, with the contact sheet.

    A table of intensities with a single scan gets none.
    """
    if len(scans) == 1 and not analysis.measurement:
        return None
    lead = f"The result uses {sum(scan.used for scan in scans)} of the {len(scans)} scans."
    if len(scans) == 1:
        lead = "The result comes from one scan."
    rows = tuple(
        (
            str(number),
            scan.name,
            f"{scan.snr:.1f}" if scan.snr > 0 else "",
            "yes" if scan.used else f"no: {REASONS[scan.reason]}",
        )
        for number, scan in enumerate(scans, start=1)
    )
    note = (
        "The selection S/N decides which scans are used. It is a first estimate of the mean S/N of "
        "a scan's bursts. It is made before the main fit, with a simple model that sets aside "
        "nulls and stray RFI. So it can differ from the burst S/N in the other tables, which comes "
        "from the main fit. The cell is blank if the scan shows no pulsar, or if the scan was left "
        "out before its S/N was measured."
    )
    header = "Scan", "Name", ">Selection S/N", "Used"
    links = tuple(link_to_scan(number) for number in range(1, len(scans) + 1))
    return make_section(
        "Which scans were used",
        [lead],
        Text(" ".join(describe_scan_selection(analysis.fit))),
        Plot("contact_sheet", CAPTION),
        Grid("Every scan", header, rows, note=note, links=links),
    )


STUDY = Study(
    "scan_quality",
    run=lambda analysis: analysis.scan_quality,
    needs=Shows.DATA,
    section=_make_section,
    figures=[
        StudyFigure(
            "contact_sheet",
            ContactSheet,
            draw_contact_sheet,
            select=make_contact_sheet,
            needs=Shows.DATA,
            from_profiles=True,
            tabulate=tabulate_contact_sheet,
        )
    ],
    fields=[StudyField("scan_quality", absent=[])],
)
