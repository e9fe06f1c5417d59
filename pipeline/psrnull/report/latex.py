"""Rows of a LaTeX table of nulling pulsars, for one report or a whole survey."""

import re
from collections.abc import Iterable, Sequence

from psrnull.analysis.result import Analysis
from psrnull.report import words

_HEADER = (
    ("Pulsar", "$P$", "Pulses", "NF", "Long-term NF", "Null length", "Burst length"),
    ("", "(s)", "", r"(\%)", r"(\%)", "($P$)", "($P$)"),
)
_MISSING = r"$\cdots$"
_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"[": "{[}", "*": "{*}", "<": "$<$", ">": "$>$"},
}


def cells(analysis: Analysis) -> list[str]:
    """All of a pulsar's row but its name. What must not be quoted is left out."""
    fit, sequence = analysis.fit, analysis.sequence
    numbers = [""] * 4
    if fit.measurable and fit.nulling:
        numbers[0] = words.interval(fit.null_fraction)
    elif fit.verdict == "undecided":
        numbers[0] = f"({words.interval(fit.null_fraction)})"
    elif fit.measurable and fit.null_fraction.upper_limit:
        numbers[0] = words.limit(fit.null_fraction)
    if fit.measurable and sequence:
        lasting = sequence.long_term_null_fraction
        means = sequence.mean_null_length, sequence.mean_burst_length
        numbers[1:] = [
            words.share(lasting.value, lasting.sigma),
            *(words.measured(mean.value, mean.sigma) for mean in means),
        ]
    period = f"{analysis.period_s:.4g}" if analysis.period_s else _MISSING
    return [period, str(fit.n_pulses), *map(_mathematics, numbers)]


def table(rows: Iterable[tuple[str, Sequence[str]]]) -> str:
    """From each pulsar's name and `cells`."""
    header = [" & ".join(line) + r" \\" for line in _HEADER]
    body = [" & ".join([_name(name), *rest]) + r" \\" for name, rest in rows]
    note = (
        "% Errors span 68%; < marks a 95% limit, and (...) the value if an undecided pulsar nulls."
    )
    lines = note, r"\begin{tabular}{lrrcccc}", r"\hline", *header, r"\hline", *body, r"\hline"
    return "\n".join([*lines, r"\end{tabular}", ""])


def _mathematics(number: str) -> str:
    number = re.sub(r" \+(.*)/−([\d.]*)", r"^{+\1}_{-\2}", number.replace("%", ""))
    return "$" + number.replace("±", r"\pm") + "$" if number else _MISSING


def _name(source: str) -> str:
    text = "".join(_ESCAPES.get(c, c) if c.isprintable() else " " for c in source)
    return re.sub(r"(?<=\d)-(?=\d)", "$-$", text)
