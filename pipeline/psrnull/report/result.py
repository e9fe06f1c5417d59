"""The result that users hold, whether it is fresh from a run or read from a folder."""

import warnings
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from astropy.table import Table

from psrnull._common.arguments import PathLike, convert_to_path
from psrnull._common.arrays import Floats
from psrnull.errors import InputError
from psrnull.formats.pulsetable import copy_for_user
from psrnull.model.results import Fit, NullFraction
from psrnull.notices import Notice, list_texts, select_critical
from psrnull.prepare.lineup import LinedUp, iterate_blocks
from psrnull.presentation.file_names import PROFILES, RUNS
from psrnull.presentation.numbers import format_count
from psrnull.presentation.outline import Outline
from psrnull.presentation.verdicts import format_headline
from psrnull.presentation.zoom import Zoom
from psrnull.report.drawings import FigureSources, draw_figure, prepare_drawing
from psrnull.report.layout import list_figure_names
from psrnull.report.page import load_templates
from psrnull.windows.definition import Windows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

# The columns that these tables have even without a row.
_COLUMNS = {
    RUNS: {
        "state": str,
        "length": int,
        "censored": bool,
        "file": str,
        "pulse": int,
        "mjd": float,
        "number": int,
    },
    PROFILES: {"state": str, "phase": float, "I": float, "I_sigma": float},
}


class Origin(Protocol):
    """Where a result's bulky parts are: in the memory of its run, or in its folder."""

    @property
    def has_rows(self) -> bool:
        """Whether the pulses' profiles are at hand, so that the stack can be drawn."""

    def read_stack(self, with_left_out: bool = False) -> tuple[Iterator[LinedUp], Windows]:
        """Give the lined-up pulses in successive parts, and the windows.

        The pulses that were left out are zero, unless `with_left_out` is true.
        """

    def explain_missing_figure(self, figure: str) -> str:
        """Say why a figure that these data had cannot be drawn now; "" if they had none."""

    def write(self, result: "Result", folder: Path, overwrite: bool) -> list[Notice]:
        """Write the result's outputs into a folder, and give the warnings that writing raised."""


@dataclass(eq=False)
class AlignedStack:
    """The pulses of all scans, aligned in phase, as the fit saw them.

    The pulses are dedispersed and cleaned of interference, and their baselines are removed.

    Attributes:
        data: An array of shape (pulse, bin), with one row for each row of the result's `pulses`.
            Each value is a S/N, because its unit is the noise of one bin in that pulse's scan. A
            pulse that was left out is a row of NaN.
        phase: The phase at the centre of each bin, in the same units as the windows. That is in
            turns, or for an array in fractions of its row. If the pulse is near phase 0, the phases
            run below 0 or above 1, so that the pulse stays in one piece.
    """

    data: Floats
    phase: Floats


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The result for one pulsar, which `psrnull.run` and `psrnull.read_result` return.

    Only the attributes and methods that are documented here are public.

    Attributes:
        source: The pulsar's name.
        fit: The fit, as `psrnull.fit` returns it. `fit.verdict` says whether nulling was detected.
        notices: The warnings as `Notice` objects, with the most severe first. Each has a `code`, a
            `severity` and a `text`.
    """

    source: str
    fit: Fit
    notices: tuple[Notice, ...]
    table: Table  # as pulses.ecsv
    record: dict[str, Any]  # as result.json
    outline: Outline | None  # of the report; None in a folder that 1.0.0 wrote
    drawings: dict[str, object]  # the data of the figures
    origin: Origin
    tables: dict[str, Table] = field(default_factory=dict)  # others, by the names of their files

    @property
    def null_fraction(self) -> NullFraction:
        """The nulling fraction, with its 68% interval and its 95% upper limit."""
        return self.fit.null_fraction

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning. Read these before you quote a number."""
        return list_texts(self.notices)

    @cached_property
    def pulses(self) -> Table:
        """The table of pulses.ecsv, with one row for each rotation. You may change this copy."""
        pulses = copy_for_user(self.table)
        # An array that is indexed by `pulses["p_null"] < 0.1` ignores the mask. A table that was
        # read has 0 under its mask, which would select the pulses that were left out.
        for column in pulses.itercols():
            if column.dtype.kind == "f":
                np.asarray(column)[np.ma.getmaskarray(column)] = np.nan
        return pulses

    @cached_property
    def runs(self) -> Table:
        """The table of runs.ecsv, with one row for each unbroken run of nulls or of bursts.

        It is empty unless nulling was detected, or was assumed with `known_nuller`.
        """
        return self._copy_of(RUNS)

    @cached_property
    def profiles(self) -> Table:
        """The table of profiles.ecsv, with the mean profiles of the nulls, bursts and any modes.

        It is empty for a result of `psrnull fit`, and for one from version 1.1.0 or earlier.
        """
        return self._copy_of(PROFILES)

    def _copy_of(self, name: str) -> Table:
        """Copy one of the result's tables for the user. It has no rows if the run wrote none."""
        if name in self.tables:
            return copy_for_user(self.tables[name])
        if name in self.record.get("files", ()):
            raise InputError(
                f"The folder of this result lacks {name}, which its run wrote.",
                "Restore the file and read the result again, or run the analysis again.",
            )
        return Table(names=list(_COLUMNS[name]), dtype=list(_COLUMNS[name].values()))

    @cached_property
    def stack(self) -> AlignedStack:
        """The pulses that the fit saw, as an `AlignedStack`. You may change this copy.

        The pulses are read when you first ask for them. A saved result reads them from its folder
        `archives`.
        """
        if not self.origin.has_rows:
            cause = self.origin.explain_missing_figure("stack")
            if cause:
                raise InputError(f"The stack {cause}.", "Restore them, or run the analysis again.")
            raise InputError(
                "This result has no stack, since it was fitted to a table of intensities.",
                "Give `psrnull.run` the pulses' profiles.",
            )
        parts, _ = self.origin.read_stack()
        first_part = next(parts)
        data = np.empty((len(self.table), first_part.phases.size), np.float32)
        for start, rows in iterate_blocks(chain([first_part], parts)):
            data[start : start + len(rows)] = rows
        data[np.isnan(self.fit.p_null)] = np.nan
        return AlignedStack(data, first_part.phases)

    @property
    def numbers(self) -> dict[str, Any]:
        """A dict with the fields of result.json.

        The list `files` and the checksums of the outputs are filled in when the result is written.
        """
        return deepcopy(self.record)

    @property
    def figures(self) -> tuple[str, ...]:
        """The names of the figures that `plot` can draw for this result.

        If "stack" is among them, `plot` can also draw "pulse".
        """
        names = ("sequence", *self.drawings)
        return ("stack", *names) if self.origin.has_rows else names

    def plot(
        self,
        name: str = "histogram",
        phases: Sequence[float] | None = None,
        pulses: Sequence[int] | None = None,
        ax: "Axes | None" = None,
        *,
        fig: "Figure | SubFigure | None" = None,
        contrast: float | tuple[float, float] | None = None,
        bins: int | Sequence[float] | Floats | None = None,
    ) -> "Figure":
        """Draw one of the result's figures, so that you can restyle it and save it.

        Args:
            name: One of the names in `figures`, or "pulse" for single pulses drawn one above
                another.
            phases: The first and the last phase to show in "stack" or "pulse", in the same units as
                the windows.
            pulses: The first and the last pulse to show in "stack", "sequence" or "pulse". Pulses
                are numbered by their row in the table `pulses`.
            ax: Your own matplotlib Axes to draw on. This works only for a figure of one panel.
            fig: Your own empty Figure or SubFigure to draw in. This works for any figure. psrnull
                fits the text to its size, and gives your whole figure matplotlib's constrained
                layout.
            contrast: The grey scale of "stack". A number multiplies the contrast. For example, 3
                draws in black what has a third of the S/N that is usually needed. A pair gives the
                S/N of white and of black, on one linear scale for all scans.
            bins: The number of bins in a histogram of intensities, or the edges of those bins.

        Returns:
            A new matplotlib Figure. If you gave `ax` or `fig`, it is the whole Figure that contains
            it.
        """
        self._require_figure(name)
        zoom = Zoom.from_arguments(phases, pulses)
        prepare = partial(prepare_drawing, name, self._sources, zoom, contrast, bins)
        return draw_figure(name, prepare, ax, fig)

    def figure_data(
        self,
        name: str = "histogram",
        phases: Sequence[float] | None = None,
        pulses: Sequence[int] | None = None,
        *,
        bins: int | Sequence[float] | Floats | None = None,
    ) -> dict[str, Table]:
        """Return the numbers that a figure draws, as a dict of astropy Tables.

        The arguments are the same as for `plot`. Each column has a `description`. Its units are in
        its astropy `unit` if it has one, and otherwise in that description. An image is stored as a
        column that has an array in each row.
        """
        self._require_figure(name)
        zoom = Zoom.from_arguments(phases, pulses)
        return prepare_drawing(name, self._sources, zoom, bins=bins).tabulate()

    def _require_figure(self, name: str) -> None:
        """Raise an InputError that says why, unless this result can draw the figure."""
        needed = "stack" if name == "pulse" else name  # both are drawn from the profiles
        if needed not in self.figures:
            cause = "does not exist"
            if needed in list_figure_names():
                cause = self.origin.explain_missing_figure(needed) or "does not apply to these data"
            raise InputError(
                f"The figure {name!r} {cause}.", f"This result has: {', '.join(self.figures)}."
            )

    @property
    def _sources(self) -> FigureSources:
        pulses = self.table.copy(copy_data=False)
        if not self.fit.measurable:
            pulses["p_null"] = 0.0 * self.table["p_null"]  # so that no nulls are marked
        # Releases up to 1.2.0 took every row for a whole turn.
        row_turns = (self.record.get("observation") or {}).get("row_turns", 1)
        return FigureSources(self.source, self.drawings, pulses, self.origin.read_stack, row_turns)

    def write(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write the outputs into a folder. `psrnull.read_result` can read them back.

        Afterwards, `numbers` equals the result.json that was written.

        Args:
            folder: The folder to write into.
            overwrite: Whether to replace files that psrnull did not write, or that you have
                changed.
        """
        place = convert_to_path("folder", folder, "a folder's name")
        for notice in self.origin.write(self, place, overwrite):
            warnings.warn(notice.text, stacklevel=2)

    def __repr__(self) -> str:
        warned = f"; {format_count(len(self.notices), 'warning')}" if self.notices else ""
        if critical := select_critical(self.notices):
            warned += f" ({len(critical)} critical)"
        return f"<Result {self.source}: {compose_summary(self)[0]}{warned}>"

    def _repr_html_(self) -> str:
        headline, *answer = compose_summary(self)
        page = load_templates().get_template("notebook.html")
        shown = {name: getattr(self, name) for name in ("source", "notices", "figures")}
        return page.render(headline=headline, answer=answer, **shown)


def compose_summary(result: Result) -> tuple[str, ...]:
    """Give the headline, and then the sentences under it."""
    if result.outline:
        return result.outline.headline, *result.outline.answer
    return format_headline(result.fit), f"The result comes from {result.fit.n_pulses:,} pulses."
