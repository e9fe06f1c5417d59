import ast
import runpy

import pytest

from psrnull.report.advice import advice_by_group, advice_on
from psrnull.report.outline import Outline
from psrnull.report.page import as_html
from tests.support import ROOT

KEYS = [words for group in advice_by_group().values() for words in group]


@pytest.fixture(scope="module")
def texts():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "pipeline").rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree))
    return "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))


def test_all_advice_is_for_words_that_psrnull_says(texts):
    assert [part for words in KEYS for part in words.split(" … ") if part not in texts] == []


def test_no_advice_is_hidden_by_an_earlier_one():
    for group in advice_by_group().values():
        assert {words: advice_on(words) for words in group} == group


def test_the_manual_gives_the_same_advice():
    page = runpy.run_path(str(ROOT / "docs" / "warnings_page.py"))["page"]()
    assert (ROOT / "docs" / "warnings.md").read_text() == page, "run docs/warnings_page.py"


def test_the_report_says_what_to_do_about_a_warning_that_it_knows():
    warnings = ["The on-pulse window misses 40% of the emission.", "Words of another release."]
    page = as_html("X", Outline("", (), (), ()), warnings, {}, ())
    assert page.count("What to do:") == 1
    assert "Widen the window" in page
    assert warnings[1] in page


def test_a_command_in_the_advice_is_set_as_code():
    page = as_html("X", Outline("", (), (), ()), ["Interference spoiled 24% of the pulses"], {}, ())
    assert "zap it in <code>psrnull windows</code>, or" in page
