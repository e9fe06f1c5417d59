"""The manual's examples work, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest
import typer

from psrnull.cli.app import app
from psrnull.windows.file import read_windows
from tests.support import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("[dw]*s/README.md")])
TUTORIALS = list(ROOT.glob("docs/tutorials/*.md"))  # test_tutorials.py runs these


def name_page(page):
    return str(page.relative_to(ROOT))


pages = pytest.mark.parametrize("page", PAGES, ids=name_page)


def blocks(page, language=r"\w*"):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [text for marked, text in fenced if re.fullmatch(language, marked)]


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        for command in line.split("&&"):
            if match := re.match(r"\s*(?:\S*/)?psrnull (.*)", command):
                yield shlex.split(match[1], comments=True)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for name in ("data_samples", "windows"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh|python") and p not in TUTORIALS], ids=name_page
)
def test_the_examples_run(page, clone, cli):
    for block in blocks(page, "sh"):
        for arguments in commands(block):
            # The README's run draws these same data, and drawing takes most of the time.
            later = page.name != "README.md" and arguments[0] in ("run", "fit")
            status, text = cli(*arguments, *["--no-figures"] * later)
            assert status == 0, text
    exec("\n".join(blocks(page, "python")), {})


@pages
def test_every_command_has_real_flags(page):
    group = typer.main.get_command(app)
    # A tutorial's `text` blocks are output, in which a line may begin with "psrnull".
    for block in blocks(page, "sh|" if page in TUTORIALS else r"\w*"):
        for name, *arguments in commands(block):
            if name.startswith("-"):
                assert any(name in option.opts for option in group.params), name
            else:
                assert group.commands[name].make_context(name, arguments).params


@pages
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_example_window_file_is_valid(tmp_path):
    (path := tmp_path / "w.yaml").write_text(blocks(ROOT / "docs" / "windows.md", "yaml")[0])
    assert read_windows(path).get_settings("may.ar").zap == {3, *range(40, 46)}
