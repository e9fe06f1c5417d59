"""Write commands.md: `python docs/commands_page.py`.

The page has the words of each command's `--help`, so change them in `cli/` and `options/`.
"""

import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

import typer

from psrnull.cli.app import app

OPENING = """\
# Commands and options

This page lists every command of `psrnull`, with all its options, in the same words as `--help`.
The [glossary](glossary.md) explains the terms, and [Outputs](outputs.md) describes the files that
the commands write.
"""


def format_description(text: str) -> str:
    """Turn a command's help into Markdown. An indented paragraph is an example."""
    paragraphs = (
        f"```\n{textwrap.dedent(paragraph)}\n```" if paragraph.startswith(" ") else paragraph
        for paragraph in text.split("\n\n")
    )
    return "\n\n".join(paragraphs)


def format_row(parameter: Any) -> str:
    """Give the table's row for one argument or option."""
    meaning = parameter.help
    if parameter.param_type_name == "argument":
        spellings = [parameter.metavar]
    elif parameter.is_flag:
        spellings = [*parameter.opts, *parameter.secondary_opts]
    else:
        spellings = [f"{flag} {parameter.metavar}" for flag in parameter.opts]
        if parameter.required:
            meaning += " This option is required."
        elif parameter.default is not None:
            meaning += f" The default is `{parameter.default}`."
    # Within a table, Markdown would take a bare "|" for the end of the cell.
    names = ", ".join(f"`{spelling}`" for spelling in spellings).replace("|", "\\|")
    return f"| {names} | {meaning} |"


def format_tables(command: Any) -> str:
    """Give a table for each of the headings under which `--help` lists a command's options."""
    groups = defaultdict(list)
    for parameter in command.params:
        groups[parameter.rich_help_panel or "Arguments and options"].append(format_row(parameter))
    return "\n\n".join(
        "\n".join([f"| {heading} | Meaning |", "|---|---|", *rows])
        for heading, rows in groups.items()
    )


def page() -> str:
    program: Any = typer.main.get_command(app)
    overview = "".join(
        f"| [`psrnull {name}`](#psrnull-{name}) | {command.help.splitlines()[0]} |\n"
        for name, command in program.commands.items()
    )
    parts = [OPENING, f"| Command | What it does |\n|---|---|\n{overview}"]
    commands = {f"psrnull {name}": command for name, command in program.commands.items()}
    for title, command in {"psrnull": program, **commands}.items():
        description = format_description(command.help)
        parts.append(f"## {title}\n\n{description}\n\n{format_tables(command)}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("commands.md").write_text(page(), "utf-8")
