"""A survey's tables, its plot and its index page."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import Bbox

from psrnull import __version__
from psrnull._common import atomic
from psrnull._common.arrays import Floats
from psrnull.report import paper, words
from psrnull.report.figures.style import BLUE, GREY, journal_style, new_figure, rendered
from psrnull.report.page import templates
from psrnull.surveys.outcomes import Failure, Finding, Row

FORMAT = 1

_LABELLED = 40  # pulsars at most; more names would hide the points

# Fields of a Finding: their type, and their description.
_COLUMNS: dict[str, tuple[type, str]] = {
    "null_fraction": (float, "posterior median; empty unless nulling is detected"),
    "sigma": (float, "half the 68% interval"),
    "low": (float, "68% interval"),
    "high": (float, "68% interval"),
    "upper_limit": (float, "95%; the number to quote where nulling is not detected"),
    "detected": (bool, "the data prefer nulls to none"),
    "measurable": (bool, "the pulsar is bright enough to tell"),
    "period_s": (float, "apparent period"),
    "n_pulses": (int, "pulses used"),
    "n_scans": (int, "unbroken observations"),
    "model": (str, "the model that was fitted"),
    "long_term_null_fraction": (float, "its error allows for the few independent runs"),
    "long_term_null_fraction_sigma": (float, "half the 68% interval"),
    "mean_null_length": (float, "rotations"),
    "mean_null_length_sigma": (float, "half the 68% interval"),
    "mean_burst_length": (float, "rotations"),
    "mean_burst_length_sigma": (float, "half the 68% interval"),
    "verdict": (str, "detected, undecided, not detected or unmeasurable"),
}


def write_table(path: Path, rows: Sequence[Row]) -> None:
    table = Table(meta={"format": FORMAT, "psrnull": __version__})
    findings = [row.outcome if isinstance(row.outcome, Finding) else None for row in rows]
    # The status leads, because a line that began with a name like "#1" would be a comment.
    table["status"] = ["done" if finding else "failed" for finding in findings]
    table["source"] = [_one_line(row.name) for row in rows]
    for name, (kind, description) in _COLUMNS.items():
        values = [finding and getattr(finding, name) for finding in findings]
        table[name] = _column(values, kind, description)
    table["folder"] = [row.folder if f else "" for row, f in zip(rows, findings, strict=True)]
    table["warnings"] = [_one_line(" | ".join(f.warnings)) if f else "" for f in findings]
    table["reason"] = [
        _one_line(row.outcome.reason) if isinstance(row.outcome, Failure) else "" for row in rows
    ]
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    atomic.write_text(path, text.getvalue())


def write_latex(path: Path, rows: Sequence[Row]) -> None:
    atomic.write_text(
        path, paper.latex_table((name, f.latex) for name, f in _findings(rows).items())
    )


def write_index(path: Path, pdf: Path, rows: Sequence[Row]) -> None:
    """The plot is drawn if any pulsar has both a period and a number."""
    done = [row for row in rows if isinstance(row.outcome, Finding)]
    failed = [row for row in rows if isinstance(row.outcome, Failure)]
    png = b""
    if shown := {n: f for n, f in _findings(rows).items() if f.period_s and f.upper_limit}:
        with journal_style():
            plot = rendered(against_period(shown))
        png = plot[".png"]
        atomic.write_bytes(pdf, plot[".pdf"])
    page = templates().get_template("index.html")
    content = {"done": done, "failed": failed, "plot": png, "measured": words.measured}
    atomic.write_text(path, page.render(**content, version=__version__))


def _findings(rows: Sequence[Row]) -> dict[str, Finding]:
    return {row.name: row.outcome for row in rows if isinstance(row.outcome, Finding)}


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _column(values: list[Any], kind: type, description: str) -> MaskedColumn:
    filled = [kind() if value is None else value for value in values]
    return MaskedColumn(filled, mask=[value is None for value in values], description=description)


def against_period(named: Mapping[str, Finding]) -> Figure:
    findings = list(named.values())
    figure, axes = new_figure("", width=7.1, height=4)
    if detected := [(f.period_s, f.low, f.null_fraction, f.high) for f in findings if f.detected]:
        period_s, low, value, high = np.array(detected).T * [[1], [100], [100], [100]]
        errors = [value - low, high - value]
        axes.errorbar(period_s, value, errors, fmt="o", ms=4, lw=1, c=BLUE, label="Nulling (68%)")
    if limits := [(f.period_s, f.upper_limit) for f in findings if not f.detected]:
        period_s, limit = np.array(limits).T
        axes.plot(period_s, 100 * limit, "v", c=GREY, clip_on=False, label="Upper limit (95%)")
    points = np.array([(f.period_s, f.null_fraction or f.upper_limit) for f in findings]) * [1, 100]
    shortest, longest = points[:, 0].min(), points[:, 0].max()
    margin = max((longest / shortest) ** 0.15, 1.2)
    highest = 100 * max(f.high or f.upper_limit or 0 for f in findings)
    axes.set(xscale="log", xlim=(shortest / margin, longest * margin))
    axes.set(ylim=(0, min(1.15 * highest, 105)), xlabel="Period (s)", ylabel="Nulling fraction (%)")
    wide = longest / shortest > 4
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(6))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)
    if len(named) <= _LABELLED:
        _label(axes, list(named), points)
    return figure


def _label(axes: Axes, names: Sequence[str], points: Floats) -> None:
    """Put each name on the side of its point where it covers least."""
    places = axes.transData.transform(points)
    taken = [Bbox([place - 4, place + 4]) for place in places]
    sides = np.array([(dx, dy) for dy in (0, 8, -8, 16, -16) for dx in (5, -5)])
    for name, point, place in zip(names, points, places, strict=True):
        text = axes.annotate(
            _one_line(name)[:24], point, (0, 0), textcoords="offset points", size=8, va="center"
        )
        text.set_parse_math(False)
        size = text.get_window_extent().size
        corners = (
            place
            + sides * axes.figure.dpi / 72
            - size * np.where(sides[:, :1] < 0, [1, 0.5], [0, 0.5])
        )
        boxes = [Bbox([corner, corner + size]) for corner in corners]
        best = int(
            np.argmin([box.count_overlaps(taken) + (box.x1 > axes.bbox.x1) for box in boxes])
        )
        text.set(position=sides[best], ha="left" if sides[best, 0] > 0 else "right")
        taken.append(boxes[best])
