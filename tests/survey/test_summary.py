from dataclasses import replace

import pytest

import psrnull
from psrnull.surveys.outcomes import Failure, Row
from psrnull.surveys.plots import plot_null_fraction_against
from psrnull.surveys.summary import write_index, write_latex, write_table
from psrnull.surveys.tasks import condense_result
from tests.editor.support import chromium, chromium_path
from tests.support import draw
from tests.survey.support import FINDING, summary_of

MARKUP = '#1 "><script>document.title="hijacked"</script>'
NO_VALUE = dict.fromkeys(["null_fraction", "sigma", "low", "high"])
NO_VALUE |= {"detected": False, "verdict": "not detected"}
LIMIT = replace(FINDING, **NO_VALUE, upper_limit=0.04, in_brief="< 4.0%", period_s=10.0)
FAINT = replace(
    LIMIT,
    verdict="unmeasurable",
    measurable=False,
    upper_limit=None,
    in_brief="not measurable",
    period_s=None,
)
ROWS = [
    Row("faint", "faint", FAINT),
    Row(MARKUP, "nulling", replace(FINDING, period_s=2.0, warnings=[MARKUP, "two\nlines"])),
    Row("steady", "steady", LIMIT),
    Row("bad\udcff.ar", "bad_.ar", Failure(f"{MARKUP}\nis damaged.")),
]


def test_the_table_keeps_awkward_text_and_masks_what_is_not_known(tmp_path):
    write_table(tmp_path / "summary.ecsv", ROWS)
    faint, nulling, steady, bad = summary_of(tmp_path).values()
    assert (nulling["source"], nulling["null_fraction"]) == (MARKUP, 0.3)
    assert nulling["warnings"] == f"{MARKUP} | two lines"
    assert (bad["status"], bad["reason"]) == ("failed", f"{MARKUP} is damaged.")
    assert steady["upper_limit"] == 0.04
    assert faint["upper_limit"].mask
    assert all(row["null_fraction"].mask for row in (faint, steady, bad))


def test_limits_are_not_plotted_as_measurements():
    (axes,) = plot_null_fraction_against("Period", {"A": (0.9, FINDING), "B": (10.0, LIMIT)}).axes
    points = {line.get_marker(): line.get_xydata().tolist() for line in axes.lines}
    assert points == {"o": [[0.9, 30.0]], "v": [[10.0, 4.0]]}
    assert [text.get_text() for text in axes.texts] == ["A", "B"]
    assert axes.get_ylim()[1] < 50


def test_the_latex_table_has_a_row_for_each_result(tmp_path):
    write_latex(tmp_path / "t.tex", [Row("B1", "", replace(FINDING, latex=["1", "2"])), ROWS[-1]])
    assert (tmp_path / "t.tex").read_text().split("\\hline\n")[2] == "B1 & 0.9 & 2 \\\\\n"


def test_the_index_sorts_offline_and_shows_names_as_text(tmp_path):
    pytest.importorskip("playwright", reason="needs playwright")
    if not chromium_path():
        pytest.skip("needs Chromium")
    write_index(tmp_path / "index.html", tmp_path / "summary.pdf", ROWS)
    assert (tmp_path / "summary.pdf").read_bytes().startswith(b"%PDF")
    requested = []
    with chromium() as browser:
        page = browser.new_context(offline=True).new_page()
        page.on("request", lambda request: requested.append(request.url))
        page.goto((tmp_path / "index.html").as_uri())

        def sorted_by(heading):
            page.get_by_role("button", name=heading).click()
            return page.locator("#pulsars td.name").all_text_contents()

        assert sorted_by("NF") == ["steady", MARKUP, "faint"]
        assert sorted_by("NF") == [MARKUP, "steady", "faint"]
        assert sorted_by("Period") == [MARKUP, "steady", "faint"]
        assert sorted_by("Pulsar") == [MARKUP, "faint", "steady"]
        assert page.title() == "Nulling survey"
        assert page.locator("script").count() == 1
    assert all(url.startswith((tmp_path.as_uri(), "data:")) for url in requested)


@pytest.mark.usefixtures("without_parts")
def test_a_finding_has_the_reports_scans_and_its_null_length():
    scans = [draw(seed, pulses=100, null_length=25).profiles[:, 0] for seed in (0, 1)]
    windows = {"on_pulse": [0.26, 0.34], "scans": {"array_1": {"skip": True}}}
    result = psrnull.run(scans, windows, model="gaussian", effective_samples=100)
    finding = condense_result(result, "")
    assert finding.n_scans == 1
    assert "±" not in finding.null_length
    assert f"nulls lasts {finding.null_length} rotations" in result.outline.answer[-1]


def test_a_critical_warning_follows_the_number_into_every_summary(tmp_path):
    rows = []
    for name, window in (("sound", (0.26, 0.34)), ("doubtful", (0.305, 0.34))):
        pulses = draw(pulses=200, snr=20).profiles[:, 0]
        result = psrnull.run(pulses, window, model="gaussian", period=0.5)
        rows.append(Row(name, name, condense_result(result, "")))

    write_table(tmp_path / "summary.ecsv", rows)
    sound, doubtful = summary_of(tmp_path).values()
    assert sound["n_critical"] == 0 < doubtful["n_critical"]

    write_latex(tmp_path / "summary.tex", rows)
    marked = [line for line in (tmp_path / "summary.tex").open() if r"\dagger" in line]
    assert marked[0].startswith("doubtful &")
    assert "A critical warning applies" in marked[1]

    write_index(tmp_path / "index.html", None, rows)
    page = (tmp_path / "index.html").read_text()
    assert "may be wrong for doubtful." in page
    assert page.count("† critical warning") == 1
    assert "<strong>Critical:</strong> The on-pulse window misses" in page

    (axes,) = plot_null_fraction_against(
        "Period", {"A": (1.0, rows[0].outcome), "B": (2.0, rows[1].outcome)}
    ).axes
    (ring,) = (line for line in axes.lines if line.get_label() == "Critical warning")
    assert ring.get_xdata().tolist() == [2.0]
