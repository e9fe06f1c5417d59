import re
import runpy

import pytest
import typer

from psrnull.cli.app import app
from psrnull.options import select_options
from tests.support import ROOT

COMMANDS = [(), *((name,) for name in typer.main.get_command(app).commands)]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: "".join(command) or "psrnull")
def test_help_shows_no_python_types(cli, command):
    status, text = cli(*command, "--help")
    assert (status, "Usage" in text) == (0, True)
    assert re.findall(r"<[a-zA-Z].*|\{.*\}|\b(?:TEXT|INTEGER|FLOAT|PATH|BOOLEAN)\b", text) == []


@pytest.mark.parametrize("command", ["run", "fit", "survey", "windows", "fold"])
def test_a_command_has_the_flags_that_are_declared_for_it(command):
    params = typer.main.get_command(app).commands[command].params
    flags = {flag for param in params for flag in param.opts}
    assert flags >= {option.flag for option in select_options(command).values()}


@pytest.mark.parametrize("command", COMMANDS[1:], ids="".join)
def test_help_shows_an_example(cli, command):
    _, text = cli(*command, "--help")
    assert f"psrnull {command[0]} " in text.partition("xample")[2]


def test_the_manual_has_the_current_help():
    page = runpy.run_path(str(ROOT / "docs" / "commands_page.py"))["page"]()
    assert (ROOT / "docs" / "commands.md").read_text() == page, "run docs/commands_page.py"
