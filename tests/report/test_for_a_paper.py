"""What a referee needs: methods that can be repeated, a table of scans, and traceable numbers."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import psrnull
from psrnull.analysis.overview import describe_observation
from psrnull.model import search
from psrnull.model.densities import LOG_DENSITIES
from psrnull.model.parameters import Parameter
from psrnull.notices import Notice
from psrnull.prepare.exclusion import REASONS, WHOLE_SCAN_REASONS
from psrnull.presentation.fit_words import HOW_SCANS_ARE_FITTED, describe_scan_selection
from psrnull.presentation.latex import format_mathematics
from psrnull.presentation.numbers import format_exact_interval, format_interval, format_limit_value
from psrnull.presentation.outline import Grid, Plot
from psrnull.presentation.parameter_words import GENERALISED_GAMMA
from psrnull.presentation.terms import place_terms
from psrnull.report import left_out, paper
from psrnull.report.appendix import compose_appendix, format_prior
from psrnull.report.first_screen import compose_answer
from psrnull.report.paper import (
    compose_methods,
    list_references,
    make_latex_cells,
    make_latex_table,
    make_scan_table,
)
from psrnull.report.sections import compose_outline
from psrnull.studies.models import list_outlying_parameters
from psrnull.surveys.outcomes import Row
from psrnull.surveys.summary import write_index, write_latex
from psrnull.surveys.tasks import condense_result
from tests.support import change_analysis, draw, saved, tool

CRITICAL = Notice("window_misses_emission", "The window misses the pulse; see `--on`.")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Two good scans, a faint one, an empty one, and the longest, which is skipped."""
    folder = tmp_path_factory.mktemp("scans")
    scans = {
        "a_1": (130, 15),
        "b#2": (110, 12),
        "faint": (140, 0.8),
        "empty": (90, 0),
        "z": (170, 9),
    }
    for day, (name, (pulses, snr)) in enumerate(scans.items()):
        profiles = draw(day, pulses=pulses, snr=snr).profiles
        if name == "a_1":
            profiles[[20, 50, 80], 0, [20, 140, 170]] += 15  # interference
        saved(
            folder / f"{name}.ar", profiles, 60000 + day, period_s=0.90005 if name == "z" else 0.9
        )
    windows = {"on_pulse": [0.26, 0.34], "scans": {"a_1.ar": {"zap": [7]}, "z.ar": {"skip": True}}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("psrnull.studies.parts.measure_nulls_by_part", lambda *_: None)
        return psrnull.run(folder, windows, effective_samples=200)


@pytest.fixture(scope="module")
def analysis(result):
    return result.origin.analysis


def find_section(result, title):
    return next(part for part in result.outline.sections if part.title == title)


def compile_latex(table, folder):
    """The text of the PDF, without its spaces."""
    start = r"\documentclass{article}\usepackage[margin=2cm]{geometry}"
    (folder / "t.tex").write_text(f"{start}\\begin{{document}}\n{table}\n\\end{{document}}\n")
    log = tool("pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex", cwd=folder)
    assert "Overfull" not in log
    return tool("pdftotext", "-raw", "t.pdf", "-", cwd=folder).replace(" ", "")


def test_the_methods_say_what_was_left_out_and_by_what_criterion(result):
    paragraph = find_section(result, "For a paper").blocks[0].text
    n_rfi = np.count_nonzero(result.pulses["reason"][:240] == "interference")
    assert n_rfi >= 3
    for phrase in (
        f"{239 - n_rfi} single pulses",
        "Of the 5 scans observed",
        "1 scan (faint.ar) in which the pulsar was too faint",
        "1 scan (empty.ar) in which the pulsar was not detected",
        "1 scan (z.ar) by our own choice",
        "a mean S/N of at least 2.",
        f"{n_rfi + 1} further pulses as missing data",
        f"{n_rfi} with missing samples, or with RFI outside the pulse (a spike or dip of over 5.5σ",
        "1 by our own choice",
    ):
        assert phrase in paragraph


def test_every_reason_for_leaving_out_has_its_criterion():
    assert {*left_out._SCAN_CRITERIA} == {*WHOLE_SCAN_REASONS}
    assert {*left_out._PULSE_CRITERIA} == {*REASONS} - {*WHOLE_SCAN_REASONS}


def test_the_methods_give_the_model_in_the_fields_words_and_cite_what_they_list(result, analysis):
    paragraph = compose_methods(analysis, analysis.states)
    assert "hidden Markov model (Rabiner 1989)" in paragraph
    descriptions = [score["description"] for score in result.numbers["comparison"]]
    assert not re.search(r"memory|spell|clustered|[Zz]apped", " ".join([paragraph, *descriptions]))
    paragraph += compose_appendix(analysis)
    cited = {*re.findall(r"([A-Z][\w-]+)(?: et al\.| & [\w-]+)? \(?(?:19|20)\d\d", paragraph)}
    assert cited == {reference.split(",")[0] for reference in list_references(paragraph)}


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ("population", "was proportional to 1/(NF + 0.03)"),
        ("flat", "was uniform"),
        ((2.0, 5.0), "was a beta distribution with parameters 2 and 5"),
    ],
)
def test_the_methods_state_the_prior_and_so_does_the_first_screen_if_it_was_chosen(
    analysis, prior, words
):
    options = analysis.options.from_keywords(null_prior=prior)
    changed = change_analysis(
        analysis, fit=replace(analysis.fit, null_prior=prior), options=options
    )
    assert words in compose_methods(changed, changed.states)
    assert (words in " ".join(compose_answer(changed))) == (prior != "population")


def test_the_methods_state_a_critical_warning_and_no_lesser_one(analysis):
    notices = [Notice("file_kept", "A caution."), CRITICAL]
    paragraph = compose_methods(analysis, analysis.states, notices)
    assert "1 critical warning: “The window misses the pulse; see --on.”" in paragraph
    assert "A caution" not in paragraph
    assert "critical" not in compose_methods(analysis, analysis.states, notices[:1])


def test_the_table_of_scans_has_a_row_for_each_and_compiles(result, analysis, tmp_path):
    shown = [block.text for block in find_section(result, "For a paper").blocks]
    assert make_scan_table(analysis, result.notices) in shown
    text = compile_latex(make_scan_table(analysis, [CRITICAL]), tmp_path)
    first = result.numbers["scans"][0]
    counts = f"{first['n_pulses']}{130 - first['n_pulses']}"
    assert f"{counts}{first['brightness']:.1f}{100 * first['null_fraction']:.1f}±" in text
    for row in "1.ar60000", "b#2.ar60001", "faint(S/N", "notdetected", "ourchoice", "Acritical":
        assert row in text


@pytest.mark.parametrize("log10_odds", [0.3, 4.0], ids=["undecided", "withheld"])
def test_an_undecided_pulsar_has_its_limit_in_every_table(result, analysis, tmp_path, log10_odds):
    estimate = replace(result.null_fraction, detected=False)
    fit = replace(result.fit, verdict="undecided", null_fraction=estimate, log10_odds=log10_odds)
    undecided = change_analysis(analysis, fit=fit)
    origin = replace(result.origin, analysis=undecided)
    rows = [Row("B1", "B1", condense_result(replace(result, fit=fit, origin=origin), ""))]
    limit, value = format_limit_value(estimate), format_interval(estimate)

    write_latex(tmp_path / "summary.tex", rows)
    write_index(tmp_path / "index.html", None, rows)
    table = (tmp_path / "summary.tex").read_text()
    assert format_mathematics(f"< {limit} ({format_exact_interval(estimate)})") in table
    assert f"<{limit[:-1]}({value.split()[0]}" in compile_latex(table, tmp_path)
    assert f"< {limit[:-1]}" in make_latex_table([("B1", rows[0].outcome.latex)])
    index = re.sub("<.*?>", "", (tmp_path / "index.html").read_text())
    assert f"&lt; {limit} ({value} if it nulls)" in index
    assert r"\pm" not in make_scan_table(undecided, [])


def test_the_observation_is_that_of_the_scans_that_were_used(result, analysis):
    *others, skipped = analysis.measurement.stacks
    elsewhere = replace(skipped.scan.observation, telescope="FAST", centre_mhz=1400.0, dm=99.0)
    skipped = replace(skipped, scan=replace(skipped.scan, observation=elsewhere))
    measurement = replace(analysis.measurement, stacks=(skipped, *others))
    seen = describe_observation(analysis.table, measurement)
    assert seen == analysis.observed  # with its duration, which needs the used scans' period
    assert (seen.frequency_mhz, seen.frequency_range_mhz) == (820, (820, 820))
    assert seen.duration_s == pytest.approx(240 * 0.9)


def test_the_methods_give_what_the_headers_hold_and_mark_the_rest(analysis):
    methods = compose_methods(analysis, analysis.states)
    for fact in "frequency 820 MHz", "period 0.9 s", "(MJD 60000 to 60001)", "256 phase bins":
        assert fact in methods
    assert re.search(r"\[Add [^]]*where the data come from", methods)
    from_table = compose_methods(change_analysis(analysis, measurement=None), analysis.states)
    assert "[Add the telescope, the frequency, the bandwidth, the DM, and where" in from_table
    assert "MHz" not in from_table


def test_the_search_for_rfi_is_claimed_only_of_the_scans_that_were_used(analysis):
    reasons = np.where(analysis.table.reason == "interference", "user", analysis.table.reason)
    clean = change_analysis(analysis, table=replace(analysis.table, reason=reasons))
    assert "In the 2 scans that we used, a search" in " ".join(left_out.describe_left_out(clean))
    assert "channels" not in " ".join(left_out.describe_left_out(analysis))  # these have only one


def test_what_is_called_an_interval_is_one_and_its_counting_error_is_stated(result, analysis):
    estimate = replace(result.null_fraction, value=0.018, low=0.0111, high=0.0281, sigma=0.0085)
    skewed = change_analysis(analysis, fit=replace(analysis.fit, null_fraction=estimate))
    methods = compose_methods(skewed, skewed.states)
    assert "1.8 +1.0/−0.7% (median and 68% interval)" in methods
    assert make_latex_cells(skewed, ())[2] == "$1.8^{+1.0}_{-0.7}$"
    assert "includes the counting (binomial) error" in methods
    terms = {term.name: term.meaning for term in place_terms(result.outline, ())[0]}
    assert "binomial" in terms["NF"] and "half the width" in terms["±"]
    # That is so: these pulses are all but certain, and yet the error is a binomial's.
    nf, n = result.null_fraction.value, result.fit.n_pulses
    assert result.null_fraction.sigma == pytest.approx(np.sqrt(nf * (1 - nf) / n), rel=0.25)


def test_the_comparison_with_kaplans_model_says_how_its_data_differ(result):
    grid = find_section(result, "Other estimates").blocks[0]
    name, _, why = grid.rows[1]
    assert name == "The model of Kaplan et al. (2018)"
    assert "plain sums (not the weighted sums) of 4 scans, including 2 that the headline" in why
    assert result.fit.paper.n_pulses == result.fit.n_pulses + 140 + 90
    on_our_pulses = result.numbers["comparison"][-1]
    assert on_our_pulses["model"] == "gaussian"
    assert f"an NF of {100 * on_our_pulses['null_fraction']:.1f}%" in why
    texts = [text for part in result.outline.sections for text in list_texts(result, part.title)]
    assert "the paper" not in " ".join(texts).lower()


def test_the_table_of_energies_says_that_it_is_of_pooled_snr(result, tmp_path):
    blocks = find_section(result, "For a paper").blocks
    table = next(block.text for block in blocks if "Family &" in block.text)
    text = compile_latex(table, tmp_path).replace("\n", "")
    assert "pooledoverallscans" in text and "includescintillation" in text


def test_a_caveat_reaches_the_methods_and_the_tables_footnotes(result, analysis, tmp_path):
    poor_fit = Notice("poor_fit", "The fit is poor.")
    assert "1 caution: “The fit is poor.”" in compose_methods(analysis, analysis.states, [poor_fit])
    assert all(Notice(code, "").severity == "caution" for code in paper._CAVEATS)

    untimed = replace(analysis.table, mjd=np.full(analysis.table.mjd.size, np.nan))
    changed = change_analysis(analysis, table=untimed)
    assert "pulses are consecutive rotations" in compose_methods(changed, changed.states)
    assert "consecutive" not in compose_methods(analysis, analysis.states)

    notices = [Notice(code, "") for code in ("few_nulls", "lengths_not_geometric", "no_times")]
    table = make_latex_table([("B1", make_latex_cells(analysis, notices))])
    text = compile_latex(table, tmp_path)
    for words in "aRough:", "bThelengthsarenotgeometric", "cPulseswithouttimes":
        assert words in text.replace("\n", "")
    assert table.count("textsuperscript{a}") == 4  # three cells, and the footnote
    assert "textsuperscript" not in make_latex_table([("B1", make_latex_cells(analysis, ()))])


@pytest.mark.parametrize(("breadth", "skew"), [(0.4, 0.3), (0.9, 0.8), (0.5, -0.4), (0.3, -0.9)])
def test_the_printed_generalised_gamma_is_the_one_that_is_fitted(breadth, skew):
    pattern = r"/\(([\d.]+) s\)².*min\(([\d.]+)/.*c is ([\d.]+) for s > 0 and ([\d.]+) for"
    scale, widest, c_above, c_below = map(float, re.search(pattern, GENERALISED_GAMMA).groups())
    k = (1 - skew**2) / (scale * skew) ** 2
    c = c_above if skew > 0 else c_below
    p = np.sign(skew) * breadth * min(widest / np.sqrt(special.polygamma(1, k)), k / c)
    printed = stats.gengamma(k, 1 / p, scale=special.gamma(k) / special.gamma(k + p))
    energy = np.array([0.8, 1.0, 1.3])
    fitted = LOG_DENSITIES["generalised"](energy, np.array(breadth), np.array(skew))
    assert printed.logpdf(energy) == pytest.approx(fitted)
    assert printed.mean() == pytest.approx(1)


@pytest.mark.parametrize(
    ("parameter", "words"),
    [
        (Parameter("", -0.6, 0.93, 0), "uniform from −0.6 to 0.93"),
        (Parameter("", 15, 51234, 20, a=0), "log-uniform from 15 to 51,200"),
        (Parameter("", 0.03, 0.999, 0.4, b=2), "proportional to (1 − v), from 0.03 to 0.999"),
        (Parameter("", 1e-9, 1 - 1e-9, 0.4, a=0.5), "proportional to v^−0.5, from 0 to 1"),
    ],
)
def test_a_prior_in_words(parameter, words):
    assert format_prior(parameter) == words


def test_the_appendix_follows_the_code(result, analysis, monkeypatch):
    appendix = compose_appendix(analysis)
    assert find_section(result, "For a paper").blocks[-1].text == appendix
    for optimum in analysis.fit.details.posterior.weighing.tried.values():
        for parameter in optimum.likelihood.space.parameters:
            if parameter.name not in ("null_fraction", "null_mean", "null_sigma"):
                name = parameter.name.rstrip("_0123456789").replace("_", " ")
                assert re.search(rf"• {name}\b.*: {re.escape(format_prior(parameter))}", appendix)
    assert "another was 20 times as probable" in appendix
    monkeypatch.setattr(search, "WINDOW", 33.0)
    assert "another was 33 times as probable" in compose_appendix(analysis)


def outline_with(result, analysis, notices=()):
    return compose_outline(analysis, result.origin.provenance, analysis.states, notices)


def test_the_printed_method_gives_the_nulls_flux_its_error_and_its_limit(result, analysis):
    section = " ".join(list_texts(result, "Are the nulls empty?"))
    for text in section, compose_methods(analysis, analysis.states):
        for words in (
            "on-pulse weighted sums",
            "R = Σp²d²/Σpd²",
            "divided by R²",
            "plus 1.645 errors",
        ):
            assert words in text
    assert "not the area under their curve" in section and "is also a plain sum" in section

    used, data = np.isfinite(result.fit.p_null), result.fit.details.distribution
    flux, p = data.on[used] - data.off.mean(), result.fit.p_null[used]
    nulls, bursts = np.average(flux, weights=p), np.average(flux, weights=1 - p)
    d = flux - nulls
    r = np.sum(p**2 * d**2) / np.sum(p * d**2)
    errors = np.linalg.norm(p * d) / p.sum(), data.off.std() / np.sqrt(data.off.size)
    value, sigma = nulls / bursts / r, np.hypot(*errors) / (r**2 * bursts)
    quoted = [result.numbers["null_flux_ratio"][key] for key in ("value", "sigma", "upper_limit")]
    assert quoted == pytest.approx([value, sigma, max(value, 0) + 1.645 * sigma], rel=1e-3)


def test_each_nf_of_some_scans_comes_with_its_method(result, analysis):
    assert HOW_SCANS_ARE_FITTED in " ".join(list_texts(result, "Is the result stable?"))
    assert HOW_SCANS_ARE_FITTED in make_scan_table(analysis, ())
    assert "the scan that changes NF most" in result.outline.checks[2]
    stability = " ".join(list_texts(result, "Is the result stable?"))
    assert "the same prior as the headline and with all parameters free" in stability


def test_nf_with_empty_scans_as_nulls_says_whose_error_it_has(result):
    (warning,) = [notice.text for notice in result.notices if notice.code == "empty_scans"]
    for text in warning, " ".join(describe_scan_selection(result.fit)):
        assert "% (with the uncertainty of the other scans only)" in text
    readings, n = result.fit.details.empty_scans, result.fit.n_pulses
    assert readings.as_nulls.sigma == pytest.approx(readings.without.sigma * n / (n + 90), rel=0.02)


def test_a_critical_warning_reaches_every_result(result, analysis, tmp_path):
    sections = {each.title: each for each in outline_with(result, analysis, [CRITICAL]).sections}
    marked = {title for title, each in sections.items() if "critical" in repr(each.blocks[0])}
    assert {"Pulse energies", "Fluctuations", "The sequence of nulls"} <= marked
    assert "Windows and zaps" not in marked
    methods, *blocks = sections["For a paper"].blocks
    assert "Every further result comes from the same pulses" in methods.text
    tables = [block.text for block in blocks if block.style == "code"]
    # Each count includes the footnote's: NF and three of the sequence; S/N and NF; two of energies.
    assert [table.count(r"\dagger") for table in tables] == [5, 3, 3]
    for table in tables:
        assert "Acriticalwarningapplies" in compile_latex(table, tmp_path)
    assert not re.search("dagger|critical warning", repr(outline_with(result, analysis).sections))


def test_the_page_says_what_to_quote_unless_a_warning_is_critical(result, analysis):
    assert format_interval(result.null_fraction) in outline_with(result, analysis).to_quote
    assert outline_with(result, analysis, [CRITICAL]).to_quote == ""


def test_a_best_point_far_from_the_samples_is_pointed_out(result, analysis):
    medians = {name: np.median(samples) for name, samples in result.fit.samples.items()}
    central = replace(result.fit, map=medians)
    stray = replace(central, map=medians | {"mean": np.quantile(central.samples["mean"], 0.01)})
    assert (list_outlying_parameters(central), list_outlying_parameters(stray)) == ([], ["mean"])
    for fit in central, stray:
        text = repr(outline_with(result, change_analysis(analysis, fit=fit)))
        assert ("outside the central 95% of the samples, for mean." in text) == (fit is stray)
        assert "Best point found" in text


def test_the_appendix_defines_the_variogram(analysis):
    assert re.search(r"variogram[^.(]*\(half the mean squared", compose_appendix(analysis))


def test_one_label_means_one_quantity(result):
    def label(figure):
        return result.plot(figure).axes[0].get_xlabel()

    assert label("histogram") == "Weighted sum (off-pulse σ of its scan)"
    assert label("histogram_paper") == "Plain sum (input units)"
    assert label("energies") == "Energy / mean (weighted sums)"
    assert result.plot("widths").axes[0].get_ylabel() == "Boxcar sum / mean plain sum"

    brightest = result.numbers["energies"]["brightest"]
    assert brightest["energy"] == result.drawings["energies"].on_above[0].max()
    in_file = result.pulses[result.pulses["file"] == brightest["file"]]
    assert in_file["pulse"][np.ma.argmax(in_file["on_weighted"])] == brightest["pulse"]


# The fields of result.json that hold each part's numbers. A number is sought only in those, since
# among all fields it would soon be found by chance.
FIELDS = {
    "first screen": (
        "observation null_fraction n_pulses n_scans left_out single_pulse_snr robustness period_s"
    ),
    "Which scans were used": "scan_quality n_scans min_snr empty_scans",
    "Pulse energies": "energies",
    "Other estimates": "paper null_fraction ritchings ritchings_sigma ritchings_expected em "
    "comparison left_out",
    "The model": "comparison parameters sampling effective_samples",
    "Windows and zaps": "preparation left_out scan_quality",
}
# Numbers that are no results: names, citations, dates by the calendar, and conventions.
NO_RESULTS = (
    r"\S+\.ar|\(\d{4}\)|\d{4}-\d\d-\d\d|(68|95)%|plus 1\.645 errors|"
    r"1, 2 and 3σ|M = 1|over 1,000 to 1|mean of 1|under 1\.|"
    r"20 times as probable|1\.5 percentage points|cm⁻³"
)
# From result.json's units to the page's: the same, percent, and seconds to minutes.
FACTORS = (1, 100, 1 / 60)


def list_values(field):
    """Each number in a field, the length of each list, and both sides of each interval."""
    if isinstance(field, dict):
        sides = (
            [field["high"] - field["value"], field["value"] - field["low"]]
            if "low" in field
            else []
        )
        return [*sides, *(value for item in field.values() for value in list_values(item))]
    if isinstance(field, list):
        return [len(field), *(value for item in field for value in list_values(item))]
    if isinstance(field, str):
        return [int(number) for number in re.findall(r"\b\d\b", field)]  # in a model's description
    return [] if field is None or isinstance(field, bool) else [field]


def list_texts(result, part):
    if part == "first screen":
        outline = result.outline
        own = [text for text in outline.answer if re.match("The result|Nulling is", text)]
        facts = [value for _, value in outline.observed]
        return [outline.headline, *own, *outline.checks[:3], *facts]
    section = find_section(result, part)
    texts = [section.lead]
    for block in section.blocks:
        if isinstance(block, Grid):
            first = 1 if block.header[0] == "Scan" else 0  # which only numbers the rows
            note = block.note.replace(GENERALISED_GAMMA, "")  # a definition, and no result
            texts += [block.title, note, *(" ".join(row[first:]) for row in block.rows)]
        else:
            texts.append(block.caption if isinstance(block, Plot) else block.text)
    return texts


def find_unrecorded(texts, fields):
    """The quoted numbers that no value of the fields gives, to the digits that are shown."""
    values = np.abs(np.outer([np.nan, *list_values(fields)[1:]], FACTORS)).ravel()
    unrecorded = []
    for number in re.findall(
        r"\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?", re.sub(NO_RESULTS, "", " ".join(texts))
    ):
        digits, _, exponent = number.replace(",", "").partition("e")
        last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        if not np.any(np.abs(values - float(number.replace(",", ""))) <= 0.5001 * last_place):
            unrecorded.append(number)
    return unrecorded


@pytest.mark.parametrize("part", FIELDS)
def test_every_number_on_the_page_is_in_result_json(result, part):
    texts, fields = (
        list_texts(result, part),
        [result.numbers[name] for name in FIELDS[part].split()],
    )
    assert find_unrecorded(texts, fields) == []
    # The search can fail: it misses numbers without the first field, and finds no made-up one.
    assert find_unrecorded(texts, fields[1:])
    assert find_unrecorded(["7,654 and 0.98765"], fields) == ["7,654", "0.98765"]
