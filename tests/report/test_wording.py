"""The verdict decides what the report shows, and all its parts say the same."""

import re
from dataclasses import replace

import numpy as np
import pytest

import psrnull
from psrnull.options import Options
from psrnull.pipeline import measure_pulses
from psrnull.prepare.inputs import list_sources
from psrnull.presentation.numbers import format_interval, format_upper_limit
from psrnull.presentation.outline import Grid
from psrnull.presentation.verdicts import format_number_to_quote
from psrnull.report.page import render_page
from psrnull.report.paper import compose_methods, make_latex_cells
from tests.support import change_analysis, codes, draw, outline_for, saved

pytestmark = pytest.mark.usefixtures("without_parts")

WINDOW = (0.26, 0.34)
ABOUT_NULLS = {"The sequence of nulls", "Around a null"}
ALWAYS = ["Windows and zaps", "For a paper", "To reproduce this"]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Three scans, of which the window file skips the last and zaps a pulse in the first."""
    folder = tmp_path_factory.mktemp("scans")
    for day, name in enumerate("abc"):
        saved(folder / f"{name}.ar", draw(day, pulses=100, snr=15).profiles, 60000 + day)
    windows = tmp_path_factory.mktemp("windows") / "w.yaml"
    windows.write_text("on: [0.26, 0.34]\nscans: {a.ar: {zap: [7]}, c.ar: {skip: true}}")
    return psrnull.run(folder, windows, model="gaussian")


def judged_as(result, verdict, known_nuller=False):
    """The same analysis, with all its studies, under another verdict."""
    analysis = result.origin.analysis
    estimate = replace(analysis.fit.null_fraction, detected=verdict == "detected")
    fit = replace(analysis.fit, verdict=verdict, null_fraction=estimate, known_nuller=known_nuller)
    return change_analysis(analysis, fit=replace(fit, paper=fit))


def text_of(outline, notices=()):
    page = render_page("X", outline, notices, {}, ())
    return re.sub(r"(?s)<(style|script)>.*?</\1>|<.*?>", " ", page).replace("&lt;", "<")


@pytest.mark.parametrize(
    ("verdict", "known_nuller", "quoted", "nulls"),
    [
        ("detected", False, "{value}", True),
        ("undecided", False, "{value} if it nulls", False),
        ("undecided", True, "{value}", True),
        ("not detected", False, "{limit}", False),
        ("not detected", True, "{value}", True),
    ],
)
def test_the_verdict_chooses_the_sections_and_one_number_for_all(
    result, verdict, known_nuller, quoted, nulls
):
    analysis = judged_as(result, verdict, known_nuller)
    outline = outline_for(analysis, result.origin.provenance)
    value, limit = (
        format_interval(analysis.fit.null_fraction),
        format_upper_limit(analysis.fit.null_fraction),
    )
    quoted = quoted.format(value=value, limit=limit)
    assert format_number_to_quote(analysis.fit) == quoted and quoted in outline.headline
    number = re.search(r"[\d.]+", quoted)[0]
    assert (
        number in compose_methods(analysis, analysis.states)
        and number in make_latex_cells(analysis, ())[2]
    )
    assert {part.title for part in outline.sections} & ABOUT_NULLS == (
        ABOUT_NULLS if nulls else set()
    )
    assert ("if the pulsar nulls at all" in outline.picture.caption) != nulls


@pytest.mark.parametrize("verdict", ["undecided", "not detected"])
def test_there_is_one_limit_and_ritchings_value_is_an_estimate(result, verdict):
    analysis = judged_as(result, verdict)
    text = text_of(outline_for(analysis, result.origin.provenance))
    limits = re.findall(r"(?:NF is|fraction(?: is)?|  ) ?(?:<|under) ([\d.]+%)", text)
    assert len(limits) > 1 and {*limits} == {format_upper_limit(analysis.fit.null_fraction)[2:]}
    assert "bias that estimate high" in text and "bound" not in text


def test_em_and_the_models_are_folded_and_the_first_screen_has_the_checks(result):
    outline = result.outline
    grids = [b for part in outline.sections for b in part.blocks if isinstance(b, Grid)]
    hidden = [grid for grid in grids if grid.header[0] == "Model" or grid.rows[-1][0] == "EM"]
    assert len(hidden) == 2 and all(grid.folded for grid in hidden)
    assert outline.picture.figure == "stack"
    assert "times the noise" in outline.checks[0] and "window" in " ".join(outline.checks)


def test_an_unmeasurable_pulsar_has_no_fraction_anywhere(cli, tmp_path):
    scan = draw(pulses=120, snr=1.0, null_fraction=0.0)
    path = saved(tmp_path / "a.ar", scan.profiles)
    status, said = cli("run", path, "--on", *WINDOW, "--model", "gaussian", "-o", tmp_path / "out")
    result = psrnull.read_result(tmp_path / "out")
    assert (status, result.fit.verdict, codes(result.notices)) == (0, "unmeasurable", ["too_faint"])
    assert [part.title for part in result.outline.sections] == ["Which scans were used", *ALWAYS]
    page = re.sub(r"% Errors span.*", "", text_of(result.outline, result.notices))
    assert not re.search(r"\d ?%|\\pm|odds|best model", said + page)
    assert "What to do" in page and "whether more scans would help" in said
    assert result.figures == ("stack", "sequence", "histogram", "contact_sheet")
    legend = result.plot("histogram").axes[0].get_legend()
    assert [label.get_text() for label in legend.texts] == ["Off-pulse", "On-pulse"]
    assert "Probability of a null" not in [a.get_ylabel() for a in result.plot("stack").axes]


def test_a_skipped_scan_is_not_counted_and_its_pulses_say_why(result):
    reasons = result.pulses["reason"]
    assert (reasons[7], set(reasons[200:])) == ("user", {"skipped"})
    text = text_of(result.outline)
    assert "from 199 pulses in 2 scans. In those scans, 1 more pulse was left out as zapped" in text
    assert "from 2 scans" in text and "from 3 scans" not in text
    assert "uses 2 of the 3 scans" in text
    assert "c.ar, with 100 pulses" in text
    assert dict(result.outline.observed)["Dates"].endswith("(MJD 60000 to 60001)")
    assert "many_missing" not in codes(result.notices)


def test_a_swamped_scan_has_a_reason_of_its_own(tmp_path):
    rng = np.random.default_rng(0)
    good, bad = (draw(seed, pulses=150, snr=15).profiles[:, 0] for seed in (1, 2))
    for row in np.flatnonzero(rng.random(150) < 0.85):
        bad[row, (rng.integers(256) + np.arange(6)) % 256] += 12
    paths = saved(tmp_path / "good.ar", good), saved(tmp_path / "bad.ar", bad, 60001)
    measurement, notices = measure_pulses(list_sources(paths), Options.from_keywords(on=WINDOW))
    assert codes(notices) == ["swamped_scans"]
    assert set(measurement.pulses.reason[150:]) == {"swamped"}
