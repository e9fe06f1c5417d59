"""The figures of a result, and the file figures/data.npz from which they are drawn again.

That file holds the report's outline and each figure's data, so their fields are a stored format.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from astropy.table import Table

from psrnull._common.records import build_record, read_records, write_records
from psrnull.analysis.study import StudyFigure
from psrnull.errors import InputError
from psrnull.prepare.lineup import LinedUp
from psrnull.presentation.figure_tables import Tables
from psrnull.presentation.outline import Outline
from psrnull.presentation.style import draw_on_axes, use_journal_style
from psrnull.presentation.zoom import Zoom
from psrnull.studies import load_studies
from psrnull.windows.definition import Windows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

FORMAT = 1


def list_study_figures() -> dict[str, StudyFigure[Any]]:
    """Give the figures of all studies, by name.

    `stack`, `sequence` and `pulse` are not among them. Those are drawn from the pulses themselves,
    which are outputs already.
    """
    return {figure.name: figure for study in load_studies() for figure in study.figures}


@dataclass(frozen=True)
class FigureSources:
    """All that a result's figures are drawn from.

    Attributes:
        title: The pulsar's name.
        drawings: The data of the studies' figures, by name.
        pulses: The table pulses.ecsv.
        read_rows: Gives the pulses' profiles and the windows, as `Origin.read_stack` does.
        row_turns: The share of a turn that a row covers, or None if that is not known.
    """

    title: str
    drawings: Mapping[str, object]
    pulses: Table
    read_rows: Callable[[bool], tuple[Iterator[LinedUp], Windows]]
    row_turns: float | None


class Drawing(NamedTuple):
    """One figure with its data, which can be drawn or given as tables."""

    draw: Callable[[], "Figure"]
    tabulate: Callable[[], Tables]


def prepare_drawing(
    name: str, sources: FigureSources, zoom: Zoom, contrast: object = None, bins: object = None
) -> Drawing:
    """Gather the data of any figure of a result.

    Args:
        name: The figure's name.
        sources: What the result's figures are drawn from.
        zoom: The pulses and phases that the figures of the pulses show.
        contrast: The user's argument, for the stack.
        bins: The user's argument, for a histogram.

    Raises:
        InputError: If an argument is wrong, or is not for this figure.
    """
    from psrnull.presentation import single_pulses, stack, timeline  # these load matplotlib

    figures = list_study_figures()
    with_bins = [each.name for each in figures.values() if each.rebin]
    for keyword, value, takers in (("contrast", contrast, ["stack"]), ("bins", bins, with_bins)):
        if value is not None and name not in takers:
            raise InputError(
                f"The figure {name!r} does not accept `{keyword}`.",
                f"Leave it out. These figures accept it: {', '.join(takers)}.",
            )

    title, pulses = sources.title, sources.pulses
    if name == "sequence":
        return Drawing(
            partial(timeline.draw_timeline, pulses, zoom, title),
            partial(timeline.tabulate_timeline, pulses, zoom),
        )
    if name == "stack":
        scale = stack.read_contrast(contrast)
        image = stack.make_stack_image(*sources.read_rows(False), pulses, zoom, sources.row_turns)
        return Drawing(
            partial(stack.draw_stack, image, title, scale), partial(stack.tabulate_stack, image)
        )
    if name == "pulse":
        rows = single_pulses.select_pulses(zoom, len(pulses))
        chosen = single_pulses.read_single_pulses(
            *sources.read_rows(True), pulses, rows, zoom, sources.row_turns
        )
        return Drawing(
            partial(single_pulses.draw_single_pulses, chosen, title),
            partial(single_pulses.tabulate_single_pulses, chosen),
        )
    figure, data = figures[name], sources.drawings[name]
    if figure.rebin and bins is not None:
        data = figure.rebin(data, bins)
    return Drawing(partial(figure.draw, data, title), partial(figure.tabulate, data))


def draw_figure(
    name: str,
    prepare: Callable[[], Drawing],
    axes: "Axes | None",
    figure: "Figure | SubFigure | None",
) -> "Figure":
    """Draw on the user's axes, or into the user's figure, or else in a new one.

    Args:
        name: The figure's name.
        prepare: Calls `prepare_drawing`. How many pulses share a line depends on the user's figure,
            so it is called only once that is known.
        axes: What the user gave as `ax`.
        figure: What the user gave as `fig`.

    Returns:
        The whole figure, also if `figure` is a part of one.
    """
    from psrnull.presentation.user_figure import draw_in_figure  # this loads matplotlib

    if figure is None:
        canvas = use_journal_style() if axes is None else draw_on_axes(axes, name)
    elif axes is None:
        canvas = draw_in_figure(figure)
    else:
        raise InputError("Both `ax` and `fig` were given.", "Give only one of them.")
    with canvas:
        return prepare().draw().figure


def write_drawings(path: Path, outline: Outline, drawings: Mapping[str, object]) -> None:
    """Save the report's outline, and the data of its figures by name."""
    write_records(path, {"format": FORMAT, "outline": outline, "figures": drawings})


def read_drawings(path: Path) -> tuple[Outline, dict[str, object]]:
    """Read back what `write_drawings` saved. A figure that this release lacks is passed over."""
    stored = read_records(path)
    if stored["format"] != FORMAT:
        raise ValueError(f"its format is {stored['format']}, from a later release")
    figures = list_study_figures()
    drawings: dict[str, object] = {
        name: build_record(figures[name].data_type, data)
        for name, data in stored["figures"].items()
        if name in figures
    }
    return build_record(Outline, stored["outline"]), drawings
