"""The result that users hold."""

from dataclasses import dataclass

from astropy.table import Table

from psrnull.analysis.result import Analysis
from psrnull.mixture.results import Fit, NullFraction
from psrnull.report.record import Provenance


@dataclass(frozen=True)
class Result:
    source: str
    null_fraction: NullFraction
    warnings: tuple[str, ...]
    pulses: Table
    fit: Fit
    analysis: Analysis
    provenance: Provenance

    @classmethod
    def of(cls, analysis: Analysis, provenance: Provenance) -> "Result":
        a = analysis
        return cls(a.source, a.null_fraction, a.warnings, a.pulses, a.fit, a, provenance)
