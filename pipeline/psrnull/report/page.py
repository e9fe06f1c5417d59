"""report.html: the answer, what to distrust about it, and then the detail."""

import base64
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import jinja2
import numpy as np

from psrnull.analysis.measure import REASONS, Measurement
from psrnull.analysis.result import Analysis
from psrnull.mixture.results import ModelScore
from psrnull.report import record, words
from psrnull.report.figures.pulses import stack_rows
from psrnull.report.record import Provenance
from psrnull.report.tables import runs_table
from psrnull.windows.model import in_words

_LEADING_MODELS = 4
_LONGEST_RUNS = 10


@cache
def templates() -> jinja2.Environment:
    """Every value is escaped, since names and paths come from files."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader("psrnull.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )


def as_html(result: Analysis, provenance: Provenance, figures: Path) -> str:
    images = {
        png.stem: base64.b64encode(png.read_bytes()).decode() for png in figures.glob("*.png")
    }
    measurement, sequence = result.measurement, result.sequence
    longest = []
    if sequence:
        runs = runs_table(result, sequence.runs)
        for state in ("null", "burst"):
            of_state = runs[runs["state"] == state]
            longest += list(
                of_state[np.argsort(-of_state["length"], kind="stable")[: _LONGEST_RUNS // 2]]
            )
    page = templates().get_template("report.html")
    return page.render(
        result=result,
        fit=result.fit,
        sequence=sequence,
        measurement=measurement,
        provenance=provenance,
        images=images,
        words=words,
        in_words=in_words,
        basename=lambda path: Path(path).name,
        parameters=record.parameters(result.fit),
        scans=record.scan_rows(result),
        leading_models=_leading(result.fit.comparison),
        longest=longest,
        stack_rows=stack_rows(result),
        losses=_losses(measurement) if measurement else [],
    )


def _leading(scores: Sequence[ModelScore]) -> list[ModelScore]:
    """The best few, all that are averaged, the paper's model and the best one without nulls."""
    steady = next((score for score in scores if not score.nulling), None)
    return [
        score
        for rank, score in enumerate(scores)
        if rank < _LEADING_MODELS or score.weight or score.name == "gaussian" or score is steady
    ]


def _losses(measurement: Measurement) -> list[str]:
    """What was left out, in phrases."""
    reasons = Counter(reason for stack in measurement.stacks for reason in stack.reasons.tolist())
    phrases = [
        f"{words.count(reasons[key], 'pulse')}: {meaning}"
        for key, meaning in REASONS.items()
        if reasons[key]
    ]
    flagged = [stack.flagged[~stack.zapped] for stack in measurement.stacks]
    if cells := sum(int(mask.sum()) for mask in flagged):
        channels = sum(int(mask.all(axis=0).sum()) for mask in flagged if mask.size)
        share = cells / sum(mask.size for mask in flagged)
        phrases.append(
            f"{share:.2%} of the other pulses' channels, including "
            f"{words.count(channels, 'whole channel')} over all scans: interference"
        )
    return phrases
