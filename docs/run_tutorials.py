"""Run the tutorials, and rewrite the output and the pictures that their pages show.

    python -m docs.run_tutorials            # all of them
    python -m docs.run_tutorials campaign   # only this one

This also generates docs/notebook.ipynb from the Python tutorial. It needs PSRCHIVE, Chromium and
ipykernel. tests/test_tutorials.py runs the pages in the same way, but only compares.

In a tutorial's page, the language of a fenced block says what is done with it:

- `sh` is run. Such a block has either only `psrnull` commands, or only other commands.
- `python` is run as a cell of a Jupyter notebook. If the cell shows a picture, that picture is
  saved as the page's next image.
- `text` shows what the last `sh` or `python` block printed.
- `latex` shows the first table in the report of the last `psrnull run`.
- Other blocks are left alone.

A quotation (`> `) repeats, in their order, the percentages with errors in the output before it.
"""

import base64
import html
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from psrnull import cli

TUTORIALS = Path(__file__).resolve().parent / "tutorials"
NOTEBOOK = TUTORIALS.parent / "notebook.ipynb"
BLOCK = re.compile(r"^```(?P<language>\w*)\n(?P<body>.*?)^```\n", re.MULTILINE | re.DOTALL)
IMAGE = re.compile(r"^!\[.*\]\(\.\./images/(?P<name>.*)\.png\)\n", re.MULTILINE)
QUOTATION = re.compile(r"(?:^> .*\n)+", re.MULTILINE)
PERCENTAGE = re.compile(r"[\d.]+ ± [\d.]+%")
LINE_WIDTH = 88  # Longer lines of output are wrapped, so that the site needs no scroll bar.


@dataclass
class Transcript:
    """What a tutorial gave when it was run.

    Attributes:
        outputs: The true content of each `text` or `latex` block, by its position in the page.
        displays: What each Python cell showed as its value, by MIME type.
        pictures: The PNG files that Python cells showed, by the name of their image in the page.
    """

    outputs: dict[int, str] = field(default_factory=dict)
    displays: list[dict[str, str]] = field(default_factory=list)
    pictures: dict[str, bytes] = field(default_factory=dict)


def read_page(name: str) -> str:
    """Read the Markdown of the tutorial with this name."""
    return (TUTORIALS / f"{name}.md").read_text("utf-8")


def run_psrnull(arguments: list[str]) -> str:
    """Run a psrnull command in this process, which saves the imports. Return what it printed."""
    # psrnull asks its output for an encoding, which a StringIO does not have.
    printed = io.BytesIO()
    stream = io.TextIOWrapper(printed, "utf-8", write_through=True)
    with redirect_stdout(stream), redirect_stderr(stream):
        try:
            cli.main(arguments)
        except SystemExit as ending:
            if ending.code:
                raise RuntimeError(f"{arguments} failed:\n{printed.getvalue().decode()}") from None
    return printed.getvalue().decode()


def split_commands(block: str) -> list[list[str]]:
    """Split a block into its commands, and each command into its words."""
    return [shlex.split(line) for line in block.replace("\\\n", " ").splitlines()]


def run_commands(block: str) -> str:
    """Run an `sh` block in the current folder, and return what it printed."""
    if block.startswith("psrnull "):
        return "".join(run_psrnull(words[1:]) for words in split_commands(block))
    script = re.sub(r"^python\b", lambda _: shlex.quote(sys.executable), block, flags=re.MULTILINE)
    done = subprocess.run(
        ["sh", "-ec", script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{block}failed:\n{done.stdout}")
    return done.stdout


def run_cell(kernel: Any, code: str) -> tuple[str, dict[str, str]]:
    """Run a `python` block. Return the text that it showed, and its value by MIME type."""
    messages: list[dict[str, Any]] = []
    reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=600)["content"]
    if reply["status"] != "ok":
        raise RuntimeError(f"{code}failed:\n" + "\n".join(reply["traceback"]))
    printed = "".join(m["content"]["text"] for m in messages if m["msg_type"] == "stream")
    values = [m["content"]["data"] for m in messages if m["msg_type"] == "execute_result"]
    value = values[0] if values else {}
    if value and "image/png" not in value:
        printed += value["text/plain"]
    return printed, value


def read_latex_table(run_block: str) -> str:
    """Read the first LaTeX table in the report that a `psrnull run` block wrote."""
    words = split_commands(run_block)[-1]
    report = Path(words[words.index("-o") + 1], "report.html").read_text("utf-8")
    return html.unescape(re.search(r"\\begin\{tabular\}.*?\\end\{tabular\}", report, re.DOTALL)[0])


def wrap_lines(printed: str) -> str:
    """Break the long lines of some output between words."""
    wrapper = textwrap.TextWrapper(LINE_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(wrapper.fill(line) for line in printed.splitlines())


def run_tutorial(page: str, folder: Path) -> Transcript:
    """Do in an empty folder what a page tells its reader to do."""
    for script in re.findall(r"\]\((\w+\.py)\)", page):
        shutil.copy(TUTORIALS / script, folder)
    transcript = Transcript()
    not_shown = last_run = ""
    with chdir(folder), ExitStack() as stack:
        if "```python" in page:
            from jupyter_client.manager import run_kernel

            kernel = stack.enter_context(run_kernel(cwd=folder))
        for block in BLOCK.finditer(page):
            language, body = block["language"], block["body"]
            if language in ("sh", "python") and not_shown:
                break
            if language == "sh":
                not_shown = run_commands(body)
                last_run = body if body.startswith("psrnull run") else last_run
            elif language == "python":
                not_shown, value = run_cell(kernel, body)
                transcript.displays += [value] if value else []
                if "image/png" in value:
                    name = IMAGE.search(page, block.end())["name"]
                    transcript.pictures[name] = base64.b64decode(value["image/png"])
            elif language == "text":
                transcript.outputs[block.start()] = wrap_lines(not_shown)
                not_shown = ""
            elif language == "latex":
                transcript.outputs[block.start()] = read_latex_table(last_run)
    if not_shown:
        raise RuntimeError(f"The page needs a `text` block for this output:\n{not_shown}")
    return transcript


def insert_outputs(page: str, transcript: Transcript) -> str:
    """Return the page with the true output in each block that shows output."""

    def rewrite(block: re.Match[str]) -> str:
        if block.start() not in transcript.outputs:
            return block[0]
        return f"```{block['language']}\n{transcript.outputs[block.start()]}\n```\n"

    return update_quotations(BLOCK.sub(rewrite, page))


def update_quotations(page: str) -> str:
    """Return the page with each quotation's percentages taken from the last output before it."""

    def rewrite(quotation: re.Match[str]) -> str:
        *_, output = BLOCK.finditer(page, 0, quotation.start())
        printed = iter(PERCENTAGE.findall(" ".join(output["body"].split())))
        return PERCENTAGE.sub(lambda _: next(printed), quotation[0])

    return QUOTATION.sub(rewrite, page)


def split_cells(page: str) -> Iterator[tuple[str, str]]:
    """Yield the type and the source of each cell of a page's notebook.

    The page's output and pictures are dropped, because the notebook makes its own. Links become
    plain words, because a downloaded notebook has no manual beside it.
    """
    page = BLOCK.sub(lambda block: "" if block["language"] == "text" else block[0], page)
    parts = re.split(r"(?ms)^```python\n(.*?)^```\n", IMAGE.sub("", page))
    for index, part in enumerate(parts):
        if index % 2:
            yield "code", part.strip()
        elif part.strip():
            prose = re.sub(r"\[([^\]]*)\]\([^)]*\)", r"\1", part)
            yield "markdown", re.sub(r"\n{3,}", "\n\n", prose).strip()


def make_notebook(page: str) -> str:
    """Return the JSON of the notebook that has a page's text and code."""
    cells = []
    for index, (kind, source) in enumerate(split_cells(page)):
        cell = {"cell_type": kind, "id": f"cell-{index}", "metadata": {}}
        not_run = {"execution_count": None, "outputs": []} if kind == "code" else {}
        cells.append(cell | not_run | {"source": source.splitlines(keepends=True)})
    metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    notebook = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


def main(names: list[str]) -> None:
    """Run these tutorials, and rewrite their pages and their pictures."""
    from docs import pictures  # It needs Playwright, which the tests of the tutorials do not.

    NOTEBOOK.write_text(make_notebook(read_page("python")), "utf-8")
    for name in names:
        page = read_page(name)
        with TemporaryDirectory() as temporary:
            folder = Path(temporary)
            transcript = run_tutorial(page, folder)
            (TUTORIALS / f"{name}.md").write_text(insert_outputs(page, transcript), "utf-8")
            for image, png in transcript.pictures.items():
                pictures.save_images(image, io.BytesIO(png))
            if name == "paper":
                pictures.draw_paper_tutorial(folder)
            elif name == "campaign":
                pictures.draw_campaign_tutorial(folder)
        print(f"Rewrote {name}.md and its pictures. Check that its text still fits them.")


if __name__ == "__main__":
    main(sys.argv[1:] or ["paper", "campaign", "python"])
