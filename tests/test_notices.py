"""Each warning has a code, and by that its advice, its entry in the manual and a test."""

import ast
import runpy

from psrnull.notices import Notice, kinds
from psrnull.report.outline import Outline
from psrnull.report.page import as_html
from tests.support import ROOT
from tests.test_warnings import ABOUT_FILES, ABOUT_MEASUREMENTS

CODES = [code for group in kinds().values() for code in group]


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
    page = as_html("X", Outline("", (), (), ()), notices, {}, ())
    assert page.count("What to do:") == 1
    assert "zap it in <code>psrnull windows</code>, or" in page
    assert "Others." in page
