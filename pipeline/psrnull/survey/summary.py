"""A survey's table and its index page."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from psrnull import __version__
from psrnull._common import atomic
from psrnull.report.figures.style import BLUE, GREY, journal_style, new_figure
from psrnull.report.page import templates
from psrnull.survey.outcomes import Failure, Finding, Row

FORMAT = 1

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


def write_index(path: Path, rows: Sequence[Row]) -> None:
    done = [row for row in rows if isinstance(row.outcome, Finding)]
    failed = [row for row in rows if isinstance(row.outcome, Failure)]
    plot = _plot([row.outcome for row in rows if isinstance(row.outcome, Finding)])
    page = templates().get_template("index.html")
    atomic.write_text(path, page.render(done=done, failed=failed, plot=plot, version=__version__))


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _column(values: list[Any], kind: type, description: str) -> MaskedColumn:
    filled = [kind() if value is None else value for value in values]
    return MaskedColumn(filled, mask=[value is None for value in values], description=description)


def _plot(findings: Sequence[Finding]) -> str | None:
    """A PNG in base 64, if any pulsar has both a period and a number."""
    shown = [f for f in findings if f.period_s and f.upper_limit is not None]
    if not shown:
        return None
    png = io.BytesIO()
    with journal_style():
        against_period(shown).savefig(png, format="png")
    return base64.b64encode(png.getvalue()).decode()


def against_period(findings: Sequence[Finding]) -> Figure:
    figure, axes = new_figure("", width=8, height=3.6)
    if detected := [(f.period_s, f.low, f.null_fraction, f.high) for f in findings if f.detected]:
        period_s, low, value, high = np.array(detected).T * [[1], [100], [100], [100]]
        errors = [value - low, high - value]
        axes.errorbar(period_s, value, errors, fmt="o", ms=4, lw=1, c=BLUE, label="Nulling (68%)")
    if limits := [(f.period_s, f.upper_limit) for f in findings if not f.detected]:
        period_s, limit = np.array(limits).T
        axes.plot(period_s, 100 * limit, "v", c=GREY, clip_on=False, label="Upper limit (95%)")
    periods_s = np.array([f.period_s for f in findings])
    axes.set(xscale="log", xlim=(periods_s.min() / 2, periods_s.max() * 2), ylim=(0, 100))
    axes.set(xlabel="Period (s)", ylabel="Nulling fraction (%)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)
    return figure
