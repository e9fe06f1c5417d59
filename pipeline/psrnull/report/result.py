"""The result that users hold: it shows itself, draws its figures and is written."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from astropy.table import Table

from psrnull._common.arguments import PathLike, as_path
from psrnull.analysis.result import Analysis
from psrnull.errors import InputError
from psrnull.mixture.results import Fit, NullFraction
from psrnull.report import words
from psrnull.report.figures.zoom import Zoom
from psrnull.report.folder import FIGURES, check_output, outputs_of_fit, outputs_of_run
from psrnull.report.record import Provenance, numbers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from psrnull.report.figures.catalogue import Painter
    from psrnull.report.saved import SavedFit


@dataclass(frozen=True, repr=False, eq=False)
class Result(ABC):
    """A pulsar's nulling, from `psrnull.run` or `psrnull.read_result`.

    Attributes:
        source: the pulsar's name.
        null_fraction: the headline, with its interval and its limit.
        warnings: what to distrust, in sentences.
        fit: the mixture, as from `psrnull.fit`.
    """

    source: str
    null_fraction: NullFraction
    warnings: tuple[str, ...]
    fit: "Fit | SavedFit"
    _pulses: Table

    @cached_property
    def pulses(self) -> Table:
        """A row for each rotation, with the columns of pulses.ecsv. It is yours to change."""
        return self._pulses.copy()

    @property
    @abstractmethod
    def numbers(self) -> dict[str, Any]:
        """The fields of result.json."""

    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `plot` can draw for this result."""
        return tuple(self._painters)

    def plot(
        self,
        name: str = "histogram",
        phases: Sequence[float] | None = None,
        pulses: Sequence[int] | None = None,
    ) -> "Figure":
        """Draw a figure afresh, to restyle and save. Names are those in the folder `figures`.

        `phases`, from and to in turns, zoom the stack. `pulses`, the first and the last row of the
        pulse table, zoom the stack and the sequence.
        """
        if name not in self.figures:
            cause = self._lack(name) if name in FIGURES else "does not exist"
            raise InputError(
                f"The figure {name!r} {cause}.", f"This result has: {', '.join(self.figures)}."
            )
        return self._painters[name](Zoom.of(phases, pulses))

    def write(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write the outputs into a folder, from which `psrnull.read_result` reads them back.

        Only files that psrnull wrote are replaced, unless `overwrite` is true.
        """
        self._write(as_path("folder", folder, "a folder's name"), overwrite)

    def __getstate__(self) -> dict[str, Any]:
        """Without the means of drawing, which are made again when they are needed."""
        return {k: v for k, v in vars(self).items() if k not in ("_painters", "_rows")}

    def __repr__(self) -> str:
        warnings = f"; {words.count(len(self.warnings), 'warning')}" * bool(self.warnings)
        return f"<Result {self.source}: {self._top()[0]}{warnings}>"

    def _repr_html_(self) -> str:
        from psrnull.report.page import templates

        headline, *answer = self._top()
        page = templates().get_template("notebook.html")
        shown = {name: getattr(self, name) for name in ("source", "warnings", "figures")}
        return page.render(headline=headline, answer=answer, **shown)

    def _lack(self, figure: str) -> str:
        return "does not apply to these data"

    @property
    @abstractmethod
    def _painters(self) -> "dict[str, Painter]": ...

    @abstractmethod
    def _top(self) -> tuple[str, ...]:
        """The headline, and the sentences under it."""

    @abstractmethod
    def _write(self, folder: Path, overwrite: bool) -> None: ...


@dataclass(frozen=True, repr=False, eq=False)
class FreshResult(Result):
    """A result that still has its data."""

    fit: Fit
    analysis: Analysis
    provenance: Provenance

    @classmethod
    def of(cls, analysis: Analysis, provenance: Provenance, notices: Sequence[str]) -> Self:
        """`notices` are the warnings that writing it gave."""
        top = analysis.source, analysis.null_fraction, (*analysis.warnings, *notices)
        return cls(*top, analysis.fit, analysis.pulses, analysis, provenance)

    @property
    def numbers(self) -> dict[str, Any]:
        return numbers_of(self.analysis, self.provenance, self.warnings, files=[])

    @cached_property
    def _painters(self) -> "dict[str, Painter]":
        from psrnull.report.outputs import painters_of  # loads matplotlib

        return painters_of(self.analysis, failures=[])[0]

    def _top(self) -> tuple[str, ...]:
        return words.headline(self.fit), *words.answer(self.analysis)

    def _write(self, folder: Path, overwrite: bool) -> None:
        from psrnull.report.outputs import write_outputs

        names = outputs_of_fit()
        if measurement := self.analysis.measurement:
            names = outputs_of_run([path for stack in measurement.stacks for path in stack.paths])
        options = replace(self.provenance.options, overwrite=overwrite)
        check_output(folder, names, self.provenance.inputs, options)
        for notice in write_outputs(self.analysis, self.provenance, folder, overwrite):
            warnings.warn(notice, stacklevel=3)
