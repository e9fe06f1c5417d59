"""The report's sentences follow from its numbers, and agree with each other."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import psrnull
from psrnull.analysis import Analysis
from psrnull.formats.pulsetable import PulseTable
from psrnull.model.priors import FAMILIES
from psrnull.model.results import Estimate
from psrnull.options import Options
from psrnull.pipeline import fit_pulses
from psrnull.presentation.fit_words import describe_ritchings_bias
from psrnull.presentation.latex import format_mathematics
from psrnull.presentation.numbers import (
    format_exact_interval,
    format_percent,
    format_positive_estimate,
)
from psrnull.presentation.outline import Grid, Text
from psrnull.presentation.timeline import draw_timeline
from psrnull.presentation.zoom import Zoom
from psrnull.report.first_screen import compose_answer
from psrnull.report.paper import make_latex_cells, make_latex_table
from psrnull.report.provenance import Provenance
from psrnull.studies import energies, preparation
from psrnull.studies.energies import _MEANINGS, make_family_table
from psrnull.studies.energies.measurement import FamilyFit
from psrnull.studies.fluctuations import describe_modulation_index
from psrnull.studies.null_contents import NullSearches, describe_null_flux
from psrnull.studies.null_contents.emission import NullContents, ProfilePeak
from psrnull.studies.null_contents.profiles import FluxRatio
from psrnull.studies.sequence.sentences import describe_length_distribution
from tests.support import SAMPLES, outline_for, record_of, tool

FAMILY_FITS = tuple(
    FamilyFit(
        family.label,
        0.0,
        dict.fromkeys([*"μστk", "skew"] * bool(family.shapes), Estimate(0.7, 0.1, 0.6, 0.8)),
    )
    for family in FAMILIES.values()
)


@pytest.fixture(scope="module")
def result():
    return psrnull.run(SAMPLES, model="gamma", components="auto")


@pytest.fixture(scope="module")
def outline(result):
    return outline_for(result.origin.analysis, result.origin.provenance)


def section(outline, title):
    return next(part for part in outline.sections if part.title == title)


def from_table(null, period_s=2.0, scans=1):
    rng, rows = np.random.default_rng(0), np.arange(null.size)
    on, off = rng.normal(size=(2, null.size))
    scan, rotation = np.divmod(rows, null.size // scans)
    table = PulseTable(
        on=on + 12 * ~null,
        off=off,
        scan=scan,
        rotation=rotation,
        file=np.full(null.size, "t.txt"),
        pulse=rows,
        mjd=60000 + 100 * scan + rotation * period_s / 86400,
        reason=None,
        source="B1_2",
        notices=(),
    )
    options = Options(model="gaussian")
    return Analysis(table, fit_pulses(table, options), options)


def test_the_report_says_what_was_observed(result, outline):
    header = psrnull.load(next(SAMPLES.glob("*.ar"))).scan.observation
    seen, shown = result.numbers["observation"], dict(outline.observed)
    assert (seen["telescope"], seen["dm"]) == (header.telescope, header.dm)
    assert (seen["frequency_mhz"], seen["bandwidth_mhz"]) == (820, 200)
    assert seen["duration_s"] == pytest.approx(600 * result.numbers["period_s"])
    assert (shown["Frequency"], shown["Dates"][:13]) == ("820 MHz", "2023-02-25 to")


def test_a_model_has_the_same_criteria_in_every_table(outline):
    grids = [b for b in section(outline, "The model").blocks if ">ΔAIC" in getattr(b, "header", ())]
    assert len(grids) > 1
    assert len({grid.rows[grid.bold] for grid in grids}) == 1


def test_the_methods_and_the_latex_row_describe_this_run(result, outline):
    paragraph, references, table, *_ = (b.text for b in section(outline, "For a paper").blocks)
    value = format_exact_interval(result.null_fraction)
    for phrase in ("600 single pulses", "chosen automatically", "gamma energies", value):
        assert phrase in paragraph
    authors = {line.split(",")[0] for line in references.splitlines()}
    assert authors >= {"Backer", "Edwards", "Foreman-Mackey", "Kaplan", "Konar", "Ritchings"}
    assert f"& 600 & {format_mathematics(value)} &" in table


def test_a_name_cannot_break_a_latex_table():
    assert r"J01$-$2\_a \& \textbackslash{}b & $1$ \\" in make_latex_table(
        [("J01-2_a & \\b", ["$1$"])]
    )


def test_the_latex_table_compiles_with_every_kind_of_cell_and_name(result, tmp_path):
    kinds = "4.6 ± 2.1%", "(0.15 +0.45/−0.14%)", "< 0.61%", "93 +109/−48", "> 51", ""
    rows = [
        ("J0026−1955", [format_mathematics(kind) for kind in kinds]),
        ("[é] 脉冲星 #$%&_{}\\~^*<|\n", make_latex_cells(result.origin.analysis, ())),
    ]
    start = r"\documentclass{article}\begin{document}"
    tables = f"{make_latex_table(rows)}\n{make_family_table(FAMILY_FITS)}"
    (tmp_path / "t.tex").write_text(f"{start}\n{tables}\\end{{document}}\n")
    tool("pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex", cwd=tmp_path)
    text = tool("pdftotext", "-raw", "t.pdf", "-", cwd=tmp_path).replace(" ", "")
    for shown in ("J0026−1955", "4.6±2.1", "<0.61", "+109", "−48", ">51", "600", "σ=0.70±0.10"):
        assert shown in text


@pytest.mark.parametrize("family", FAMILY_FITS, ids=lambda family: family.label)
def test_the_energies_explain_the_families_that_they_list_and_no_others(result, family):
    analysis = result.origin.analysis
    record = replace(record_of(analysis, "energies"), families=(family,))
    part = energies.STUDY.section(record, analysis)
    grid = part.blocks[-1]
    assert all(grid.rows[0]) and "observed S/N" in part.lead
    explained = [label for label, meaning in _MEANINGS.items() if meaning in grid.note]
    assert explained == ([family.label] if family.parameters else [])


def test_ritchings_prediction_comes_with_the_fraction_that_it_is_for(result):
    assert f"NF of {format_percent(result.null_fraction.map)}%" in describe_ritchings_bias(
        result.fit
    )


def test_the_modulation_index_lies_within_its_range_as_printed(result):
    found = record_of(result.origin.analysis, "fluctuations")
    index = np.where(found.profile == found.profile.max(), 0.307, 0.55)
    found = replace(found, modulation_index=index, modulation_sigma=np.full(index.size, 0.046))
    assert "0.307 ± 0.046 at the profile's peak. It ranges from 0.307" in describe_modulation_index(
        found
    )


def test_channels_that_the_figure_shows_as_zapped_are_listed_as_left_out(result):
    analysis = result.origin.analysis
    stacks = []
    for stack in analysis.measurement.stacks:
        weights = stack.scan.weights * (np.arange(stack.scan.nchan) > 0)
        stacks.append(replace(stack, scan=replace(stack.scan, weights=weights)))
    measurement = replace(analysis.measurement, stacks=stacks)
    text = str(preparation.STUDY.section(measurement, analysis))
    assert "up to 1 whole channel per scan" in text and "Nothing was left out" not in text


@pytest.mark.parametrize(("name", "axis"), [("spectrum", "y"), ("fluctuations", "x")])
def test_a_search_without_a_peak_is_not_hidden_under_the_frame(result, name, axis):
    axes = (getattr(panel, f"{axis}axis") for panel in result.plot(name).axes)
    (search,) = (each for each in axes if "log" in each.get_label_text())
    assert search.get_view_interval()[0] < 0


def test_the_table_of_runs_and_its_title_count_the_same_nulls(result, outline):
    blocks = section(outline, "The sequence of nulls").blocks
    (title,) = [b.title for b in blocks if isinstance(b, Grid)]
    starts = np.diff(result.fit.p_null.reshape(3, -1) > 0.5, prepend=False, axis=1)
    assert f"of {np.sum(starts & (result.fit.p_null.reshape(3, -1) > 0.5))} runs of nulls" in title


@pytest.mark.parametrize(
    ("p", "said"), [(0.005, "do not follow"), (0.012, "may depart"), (0.2, "are consistent")]
)
def test_a_test_that_nearly_fails_is_not_said_to_pass(result, p, said):
    lengths = replace(record_of(result.origin.analysis, "sequence").null_lengths, p_value=p)
    assert said in describe_length_distribution("null", lengths)


@pytest.mark.parametrize(
    ("limit", "peak_p", "said"),
    [(0.02, 0.5, "No emission is detected"), (0.27, 0.5, "cannot show"), (0.02, 1e-7, "6.0σ peak")],
)
def test_nulls_are_called_empty_only_if_their_sum_and_profile_are(result, limit, peak_p, said):
    contents = NullContents(ProfilePeak(70, 6.0, peak_p), peak_is_real=peak_p < 0.01)
    ratio = FluxRatio(0.0, limit / 1.645, limit, detected=False)
    profiles = record_of(result.origin.analysis, "null_contents").profiles
    sentence = describe_null_flux(NullSearches(ratio, profiles, contents))
    assert said in sentence
    assert ("No emission" in sentence) == (said == "No emission is detected")


@pytest.mark.parametrize("found", [{"outside": ((0.5, 0.6),)}, {"subpulse_share": 0.2}])
def test_nulls_that_draw_a_warning_are_not_called_empty(found):
    ratio = FluxRatio(0.0, 0.01, 0.02, detected=False)
    assert "No emission" not in describe_null_flux(
        NullSearches(ratio, contents=NullContents(**found))
    )


def numbers_in(sentence):
    """The ends of each interval, as a reader would work them out."""
    found = re.findall(r"([\d.]+) (?:± ([\d.]+)|\+([\d.]+)/−([\d.]+))", sentence)
    return [(float(x) - float(s or down), float(x) + float(s or up)) for x, s, up, down in found]


def test_a_pulsar_that_is_seldom_on_gets_seconds_and_bursts_per_hour():
    analysis = from_table(np.arange(3000) % 50 >= 5)
    sentence = compose_answer(analysis)[-1]
    assert analysis.period_s == pytest.approx(2.0, rel=1e-4)
    assert float(sentence.split("(")[1].split()[0]) == pytest.approx(90, rel=0.05)
    assert float(sentence.split("There are ")[1].split()[0]) == pytest.approx(36, rel=0.05)


def test_the_lengths_and_the_rate_of_an_intermittent_pulsar_stay_above_zero():
    analysis = from_table(np.arange(1200) % 600 // 60 != 4, period_s=4.0)
    null, burst = (
        record_of(analysis, "sequence").mean_null_length,
        record_of(analysis, "sequence").mean_burst_length,
    )
    assert null.sigma > 0.5 * null.value
    intervals = numbers_in(compose_answer(analysis)[-1])
    assert len(intervals) == 5 and all(low > 0 for low, _ in intervals)
    assert intervals[0] == pytest.approx((null.low, null.high), abs=1)
    assert intervals[1] == pytest.approx((null.low / 15, null.high / 15), rel=0.05)  # minutes
    assert intervals[2] == pytest.approx((burst.low, burst.high), abs=1)
    assert intervals[4][0] < 1.5 < intervals[4][1]  # two bursts in 80 minutes
    above, below = null.high - null.value, null.value - null.low
    assert "Only 3 runs of nulls can be seen" in " ".join(compose_answer(analysis))
    assert (
        make_latex_cells(analysis, ())[4] == f"${null.value:.0f}^{{+{above:.0f}}}_{{-{below:.0f}}}$"
    )


def test_a_null_that_is_never_seen_whole_gets_a_lower_limit_and_the_rate_an_upper_one():
    analysis = from_table(np.arange(600) // 10 != 30)
    sentence, low = (
        compose_answer(analysis)[-1],
        record_of(analysis, "sequence").mean_null_length.low,
    )
    assert re.search(rf"a run of nulls lasts > {low:.0f} rotations \(> [\d.]+ min\)", sentence)
    assert "(84% confidence). There are < " in sentence
    assert make_latex_cells(analysis, ())[4] == f"$> {low:.0f}$"


@pytest.mark.parametrize("low", [0.004, 0.4, 3.0, 60.0, 99.9])
def test_rounding_never_takes_an_interval_to_zero(low):
    ((printed, _),) = numbers_in(format_positive_estimate(Estimate(103, (300 - low) / 2, low, 300)))
    assert printed == pytest.approx(low, rel=0.1)


def test_a_trend_reaches_the_report_of_a_table():
    null = np.random.default_rng(1).random(2400) < np.repeat(np.linspace(0.2, 0.7, 6), 400)
    analysis = from_table(null, scans=6)
    trend = record_of(analysis, "stability").by_scan.trend
    assert trend.value == pytest.approx(0.1 * 3.6525, abs=2.5 * trend.sigma)
    outline = outline_for(analysis, Provenance.record_command("fit", [Path("t.txt")], Options()))
    assert "NF changes with date" in " ".join(outline.checks)
    assert dict(outline.observed)["Telescope"] == "not known"
    assert Text("") not in section(outline, "Are the nulls empty?").blocks


def test_the_sequence_figure_spans_a_long_observation(result):
    pulses = result.pulses[np.arange(50_001) % 600]
    strips = draw_timeline(pulses, Zoom(), "").axes
    assert strips[0].get_xlim()[0] < 0 and strips[-1].lines[0].get_xdata()[-1] > 49_990
    assert [a.get_xlim()[1] for a in strips[:-1]] == [a.get_xlim()[0] for a in strips[1:]]
