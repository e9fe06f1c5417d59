"""The page in a real browser: on a desk, on a phone and on paper, after its folder was moved."""

import io
import re
import shutil
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest
from matplotlib.image import imsave

from psrnull.notices import Notice
from psrnull.presentation.outline import Grid, Outline, Plot, Section, Text
from psrnull.report.page import mark_up_prose, render_page
from tests.editor.support import chromium, chromium_path
from tests.support import noise, tool

NAME = "guppi_56330_J0000+6700_0001_0002_0003_0004_0005_0006.ar"
HEADER = "Scan", "File", ">MJD", ">Pulses", ">NF", ">Burst S/N"
ROW = "1", NAME, "56330.123", "1,234", "39.7 +1.9/−1.2%", "lastcell"
FILES = "pulses.ecsv", "figures/stack.pdf"
METHODS = "In a spell, NF is 39.7 +1.9/−1.2% & not < 2%.\nSecond line."
OUTLINE = Outline(
    headline="Undecided: the pulsar has a nulling fraction of 4.6 ± 2.1% if it nulls "
    "(odds 2.6 to 1)",
    answer=("From 148 pulses in 1 scan.",),
    observed=(("Telescope", "GBT"),),
    sections=(
        Section("First", "", (Plot("histogram", "Has no PDF."),), ("pulses.ecsv", "runs.ecsv")),
        Section(
            "Second",
            "",
            (
                Grid("Each scan", HEADER, (ROW,), folded=True),
                Text(f"{NAME} " * 200 + "lastword", "code"),
                Text(METHODS, "quote"),
            ),
        ),
    ),
    checks=("Bursts average 97 times the noise.",),
    picture=Plot("stack", "The stack."),
)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    pytest.importorskip("playwright", reason="needs playwright")
    if not chromium_path():
        pytest.skip("needs Chromium")
    folder, png = tmp_path_factory.mktemp("report"), io.BytesIO()
    imsave(png, noise(820, 710))  # as large as the stack
    images = dict.fromkeys(("stack", "histogram"), png.getvalue())
    notices = [Notice("scan_unused", f"No pulse could be used in {NAME}; see `--zap`.")]
    (folder / "figures").mkdir()
    for name in FILES:
        (folder / name).touch()
    (folder / "report.html").write_text(render_page("B0834+06", OUTLINE, notices, images, FILES))
    moved = Path(shutil.move(folder, tmp_path_factory.mktemp("else") / "a #1 é"))
    with chromium() as browser:
        tab = browser.new_context(offline=True).new_page()
        tab.goto((moved / "report.html").as_uri())
        yield tab


def test_the_first_screen_holds_the_verdict_the_checks_and_the_stack(page):
    page.set_viewport_size({"width": 1280, "height": 800})
    for part in (".answer", ".checks", ".caution", ".stack img"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] <= 800, part


def test_every_link_is_alive(page):
    links = [urlsplit(url) for url in page.evaluate("[...document.links].map(a => a.href)")]
    assert len(links) == len(FILES) + len(OUTLINE.sections)
    for link in links:
        assert Path(url2pathname(link.path)).is_file()
        assert not link.fragment or page.locator(f"#{link.fragment}").count()


def test_folded_parts_are_printed_and_stay_folded(page, tmp_path):
    page.reload()
    page.pdf(path=tmp_path / "report.pdf")
    text = re.sub(r"\s", "", tool("pdftotext", "-raw", tmp_path / "report.pdf", "-"))
    assert "lastcell" in text and "lastword" in text
    assert page.locator("details[open]").count() == 1


def test_nothing_lies_beyond_the_edge_of_a_phone(page):
    page.set_viewport_size({"width": 320, "height": 640})
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    beyond = """[...document.querySelectorAll("body, body *")]
        .filter(e => e.getBoundingClientRect().right > 320 || e.scrollWidth > e.clientWidth + 1)
        .map(e => e.tagName)"""
    assert page.evaluate(beyond) == []
    label = "cell => getComputedStyle(cell, '::before').content"
    assert "Burst S/N" in page.get_by_text("lastcell").evaluate(label)


def test_the_headline_breaks_at_no_width_inside_its_number(page):
    number = page.locator(".answer span")
    assert number.text_content() == "4.6 ± 2.1%"
    for width in range(320, 1000, 40):
        page.set_viewport_size({"width": width, "height": 640})
        assert number.evaluate("span => span.getClientRects().length") == 1


def test_backticks_become_code_and_other_marks_are_escaped(page):
    assert "`" not in "".join(page.locator("body > :not(script)").all_text_contents())
    assert "--zap" in page.locator("code").all_text_contents()
    assert mark_up_prose("`<b>` & a`b") == "<code>&lt;b&gt;</code> &amp; a`b"


def test_a_link_to_a_section_opens_it(page):
    address, section = page.url.partition("#")[0], page.locator("#part2 > details")
    page.goto("about:blank")
    page.goto(f"{address}#part2")  # from elsewhere
    assert section.evaluate("part => part.open")

    section.evaluate("part => part.open = false")
    page.locator("nav a").last.click()  # to the address that is already shown
    assert section.evaluate("part => part.open")

    page.goto("about:blank")
    page.goto(address)
    assert not section.evaluate("part => part.open")
    page.evaluate("location.hash = '#part2'")  # typed, or by the button for going back
    page.wait_for_function("document.querySelector('#part2 > details').open")


@pytest.mark.parametrize("has_clipboard_api", [True, False])
def test_each_button_copies_its_text_from_a_page_on_disk(page, has_clipboard_api):
    page.reload()
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    if not has_clipboard_api:
        page.evaluate("Object.defineProperty(navigator, 'clipboard', {value: undefined})")
    page.evaluate("document.body.append(document.createElement('textarea'))")
    texts = [block.text for block in OUTLINE.sections[1].blocks[1:]]
    for button, text in zip(page.locator("button.copy").all(), texts, strict=True):
        button.click()
        page.get_by_text("Copied").wait_for()
        page.fill("textarea", "")
        page.press("textarea", "Control+V")
        assert page.input_value("textarea") == text


def test_terms_are_defined_where_they_are_used(page):
    on_first_screen = page.locator("body > .terms dfn").all_text_contents()
    assert {"Scan", "Odds", "Null, burst", "The noise"} <= {*on_first_screen}
    assert page.locator("#part1 dfn").count() == 0
    assert page.locator("#part2 dfn").all_text_contents() == [
        "NF",
        "Spell, or episode of more frequent nulling",
    ]
