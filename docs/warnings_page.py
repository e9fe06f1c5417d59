"""Write warnings.md from the advice that the report gives: `python docs/warnings_page.py`."""

from pathlib import Path

from psrnull.notices import kinds

OPENING = """\
# Warnings

A warning is a reason to look before you quote a number. Each has a severity:

- **Critical:** the headline may be wrong. A clean run has no such warning. These come first, in
  red, and a survey marks the number in its index, its plots and its LaTeX table.
- **Caution:** a further result may be wrong, or the headline needs a remark.
- **Note:** it only says what was done or assumed. The report folds notes away, and the terminal
  prints them with `-v`.

Below, each warning has its code as in `result.json`, its severity, a few of its words, and the
advice that the report gives.
"""


def page() -> str:
    parts = [OPENING]
    for title, group in kinds().items():
        items = "".join(
            f"- `{code}` ({kind['severity']}): “{kind['says']}”. {kind['advice']}\n"
            for code, kind in group.items()
        )
        parts.append(f"## {title}\n\n{items}")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("warnings.md").write_text(page(), "utf-8")
