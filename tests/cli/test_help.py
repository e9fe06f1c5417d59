import re

import pytest
import typer

from psrnull.cli.app import app

COMMANDS = [(), *((name,) for name in typer.main.get_command(app).commands)]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: "".join(command) or "psrnull")
def test_help_shows_no_python_types(cli, command):
    status, text = cli(*command, "--help")
    assert (status, "Usage" in text) == (0, True)
    assert re.findall(r"<[a-zA-Z].*|\{.*\}|\b(?:TEXT|INTEGER|FLOAT|PATH|BOOLEAN)\b", text) == []
