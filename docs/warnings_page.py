"""Write warnings.md from the advice that the report gives: `python docs/warnings_page.py`."""

from pathlib import Path

from psrnull.notices import kinds

OPENING = """\
# Warnings

A warning is a reason to look before you quote a number. Here each has its code, as in
`result.json`, a few of its words, and the advice that the report gives.
"""


def page() -> str:
    parts = [OPENING]
    for title, group in kinds().items():
        items = "".join(f"- `{code}`: “{k['says']}”. {k['advice']}\n" for code, k in group.items())
        parts.append(f"## {title}\n\n{items}")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("warnings.md").write_text(page(), "utf-8")
