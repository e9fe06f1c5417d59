"""Write warnings.md from the advice that the report gives: `python docs/warnings_page.py`."""

from pathlib import Path

from psrnull.notices import kinds

OPENING = """\
# Warnings

A warning is a reason to look before you quote a number. It goes to the terminal, to `result.json`
and to the top of the report, where it has the same advice as here. To find one, search this page
for a few of its words, or for its code, which `notices` in `result.json` gives.
"""


def page() -> str:
    parts = [OPENING]
    for title, group in kinds().items():
        rows = "".join(f"| `{code}` | {k['says']} | {k['advice']} |\n" for code, k in group.items())
        parts.append(
            f"## {title}\n\n| Code | The warning says | What to do |\n|---|---|---|\n{rows}"
        )
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("warnings.md").write_text(page(), "utf-8")
