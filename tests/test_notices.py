"""Each warning has a code, and by that its advice, its entry in the manual and a test."""

import ast
import runpy

from psrnull.cli import terminal
from psrnull.notices import Notice, read_notice_kinds
from psrnull.presentation.outline import Outline
from psrnull.report.page import render_page
from psrnull.report.record import collect_notice_fields
from tests.support import ROOT
from tests.test_warnings import ABOUT_FILES, ABOUT_MEASUREMENTS

CODES = [code for group in read_notice_kinds().values() for code in group]


def calls(folder, name):
    sources = (path.read_text() for path in (ROOT / folder).rglob("*.py"))
    trees = (ast.parse(source) for source in sources if name in source)
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [node for node in nodes if ast.unparse(node.func) == name]


def test_the_codes_with_advice_are_those_that_psrnull_gives():
    given = {
        getattr(call.args[0], "value", None) for call in calls("pipeline", "Notice") if call.args
    }
    given = {code for code in given if isinstance(code, str)}
    assert sorted(CODES) == sorted(given | {"from_earlier_release"})


def test_each_code_has_a_test_that_raises_it():
    marked = {code.value for call in calls("tests", "pytest.mark.notice") for code in call.args}
    assert set(CODES) == marked | {code for code, _ in (*ABOUT_FILES, *ABOUT_MEASUREMENTS)}


def test_the_manual_gives_the_same_advice():
    page = runpy.run_path(str(ROOT / "docs" / "warnings_page.py"))["page"]()
    assert (ROOT / "docs" / "warnings.md").read_text() == page, "run docs/warnings_page.py"


def test_the_report_finds_the_advice_by_the_code_whatever_the_words_are():
    notices = [Notice("heavy_interference", "Any words."), Notice("of_a_later_release", "Others.")]
    page = render_page("X", Outline("", (), (), ()), notices, {}, ())
    assert page.count("What to do:") == 1
    assert "Open the scan in <code>psrnull windows</code>, and" in page
    assert "Others." in page


def test_every_code_has_a_severity_and_an_unknown_one_is_a_caution():
    severities = {
        kind["severity"] for group in read_notice_kinds().values() for kind in group.values()
    }
    assert severities == {"critical", "caution", "note"}
    assert Notice("of_a_later_release", "").severity == "caution"


MIXED = [
    Notice("scans_shifted", "The note."),
    Notice("poor_fit", "The caution."),
    Notice("pulses_mixed", "The grave one."),
]


def test_the_report_puts_critical_warnings_first_and_folds_the_notes():
    page = render_page("X", Outline("", (), (), (), checks=("A check.",)), MIXED, {}, ())
    order = 'class="caution critical"', "The grave one.", "The caution.", "A check.", "<details"
    places = [page.index(words) for words in (*order, "The note.", "</details>")]
    assert places == sorted(places)


def test_the_terminal_puts_critical_warnings_first_and_folds_the_notes(capsys):
    terminal.print_warnings(MIXED, fold_notes=True)
    critical, advice, caution, notes = capsys.readouterr().err.splitlines()
    assert critical == f"CRITICAL warning: The grave one. [{MIXED[2].code}]"
    assert MIXED[2].advice in advice
    assert caution == f"warning: The caution. [{MIXED[1].code}]"
    assert notes.startswith("notes: scans_shifted")
    terminal.print_warnings(MIXED)
    assert capsys.readouterr().err.endswith("note: The note. [scans_shifted]\n")


def test_the_result_file_ranks_its_notices():
    fields = collect_notice_fields(MIXED)
    assert [notice["severity"] for notice in fields["notices"]] == ["critical", "caution", "note"]
    assert fields["warnings"] == ["The grave one.", "The caution.", "The note."]
