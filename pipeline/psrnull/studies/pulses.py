"""What do the pulses' intensities look like, beside the model?"""

from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyFigure
from psrnull.model.results import Fit
from psrnull.presentation.captions import (
    explain_null_probability,
    explain_scan_marks,
    place_histogram,
)
from psrnull.presentation.file_names import PROFILES, PULSES
from psrnull.presentation.histogram import (
    Histogram,
    draw_histogram,
    rebin_histogram,
    tabulate_histogram,
)
from psrnull.presentation.outline import Plot, Section, join_sentences, make_section
from psrnull.presentation.verdicts import Shows


def _make_section(fit: Fit, analysis: Analysis) -> Section:
    """Make the report's section with the intensities' histogram and their sequence in time."""
    values = "plain sums" if fit.details.weighted else "intensities"
    caption = join_sentences(
        f"The figure shows the {values} of the pulses in time order. The most extreme values are "
        "cut off.",
        explain_null_probability(fit, "The height of the shading, from 0 to 1 in each panel,"),
        explain_scan_marks(analysis.table),
    )
    return make_section(
        "The pulses",
        ["This section shows the intensities of the pulses, and how the model describes them."],
        # Without a stack, the histogram is on the first screen.
        place_histogram(fit) if analysis.measurement else None,
        Plot("sequence", caption),
        files=(PULSES, PROFILES),
    )


STUDY = Study[Fit](
    "pulses",
    run=lambda analysis: analysis.fit,
    section=_make_section,
    figures=[
        StudyFigure(
            "histogram",
            Histogram,
            draw_histogram,
            select=lambda fit, _: Histogram.from_fit(fit),
            needs=Shows.DATA,
            tabulate=tabulate_histogram,
            rebin=rebin_histogram,
        )
    ],
)
