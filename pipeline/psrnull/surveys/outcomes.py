"""What a survey is asked about each pulsar, and what comes of it."""

from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

from psrnull.errors import InputError
from psrnull.formats.catalogue import Published
from psrnull.notices import Notice, Severity
from psrnull.options import Options


@dataclass(frozen=True)
class Failure:
    reason: str
    lasting: bool = False  # the same input would fail again, so there is no point in trying

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        if isinstance(error, InputError):
            return cls(f"{error.problem} {error.cure}", lasting=not _blames_the_machine(error))
        if isinstance(error, MemoryError):
            return cls("The memory ran out. Use fewer workers, or give each more memory.")
        if isinstance(error, OSError):
            place = f"{error.filename}: " if error.filename else ""
            return cls(f"{place}{error.strerror or error}. Check the disk's space and permissions.")
        return cls(f"Unexpected {type(error).__name__}: {error}")


@dataclass(frozen=True)
class Target:
    name: str
    inputs: tuple[Path, ...] = ()  # absolute, since a cluster's workers start in other folders
    options: Options = field(default_factory=Options)
    failure: Failure | None = None  # known before any analysis
    notices: tuple[Notice, ...] = ()  # likewise, and for its result to carry


@dataclass(frozen=True)
class Finding:
    """A pulsar's result in brief. Numbers that must not be quoted are None."""

    source: str  # as the data name it
    headline: str
    in_brief: str
    verdict: str
    measurable: bool
    detected: bool
    null_fraction: float | None
    sigma: float | None
    low: float | None
    high: float | None
    upper_limit: float | None
    period_s: float | None
    n_pulses: int
    n_scans: int
    model: str
    warnings: list[str]
    result_digest: str  # of the result.json that this describes
    long_term_null_fraction: float | None = None
    long_term_null_fraction_sigma: float | None = None
    mean_null_length: float | None = None
    mean_null_length_sigma: float | None = None
    mean_burst_length: float | None = None
    mean_burst_length_sigma: float | None = None
    latex: list[str] = field(default_factory=list)  # the cells of its row
    null_length: str = ""  # in words
    likelihood: list[float] = field(default_factory=list)  # of NF, as `trends` takes it
    severities: list[str] = field(default_factory=list)  # of the `warnings`

    def select_warnings(self, severity: Severity) -> list[str]:
        """The texts of the warnings that have this severity."""
        pairs = zip_longest(self.warnings, self.severities, fillvalue="caution")
        return [text for text, own in pairs if own == severity]

    @property
    def n_critical(self) -> int:
        return self.severities.count("critical")


Outcome = Finding | Failure


@dataclass(frozen=True)
class Listing:
    """What the catalogues say of a pulsar. No result depends on it."""

    period_s: float | None = None
    period_derivative: float | None = None
    published: Published | None = None
    absent_from: tuple[str, ...] = ()  # the catalogues' names
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Row:
    name: str
    folder: str
    outcome: Outcome
    listing: Listing | None = None  # None without a catalogue, or without a result

    @property
    def period_s(self) -> float | None:
        """The data's, or else a catalogue's."""
        own = self.outcome.period_s if isinstance(self.outcome, Finding) else None
        return own or (self.listing.period_s if self.listing else None)

    @property
    def period_derivative(self) -> float | None:
        return self.listing.period_derivative if self.listing else None

    @property
    def published(self) -> Published | None:
        return self.listing.published if self.listing else None


def _blames_the_machine(error: BaseException | None) -> bool:
    if error is None:
        return False
    # astropy reports a damaged file as an OSError too, but without a number.
    if isinstance(error, ImportError | MemoryError) or getattr(error, "errno", None):
        return True
    return _blames_the_machine(error.__cause__)
