"""How do nulls begin and end? The mean energy and profile in the rotations around their edges.

`places` measures them. This module words and draws the result. A *place* is a rotation's position
at an edge, such as the last burst before a null, or the null's first rotation.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.presentation.figure_tables import PHASE, Tables, make_table
from psrnull.presentation.fit_words import join_phrases
from psrnull.presentation.numbers import (
    MARGINAL,
    SIGNIFICANT,
    choose_sentence,
    format_with_error,
)
from psrnull.presentation.outline import Plot, Section, Text, make_section
from psrnull.presentation.panels import make_phase_axis
from psrnull.presentation.style import BLUE, GREEN, GREY, ORANGE, PURPLE, make_figure
from psrnull.presentation.verdicts import Shows
from psrnull.studies.edges.places import EdgeProfiles, NullEdges, measure_null_edges

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The names of the bursts before a null and after it, starting with the nearest.
_BEFORE = ("last", "second last", "third last")
_AFTER = ("first", "second", "third")

# The label and the colour of each row of `EdgeProfiles.means`.
_PROFILE_STYLES = (
    ("Last burst", BLUE),
    ("Null's first", ORANGE),
    ("Null's last", PURPLE),
    ("First burst", GREEN),
)


def describe_edge_energies(edges: NullEdges) -> str:
    """Say whether the energies around nulls differ from a sudden switch, and name those that do.

    A sudden switch gives 1 in the bursts and 0 in the null. Every point of the figure is tested
    against that, allowing for their number.
    """
    before = {
        f"the {_BEFORE[i]} burst before a run of nulls": at for i, at in enumerate(edges.before)
    }
    after = {f"the {_AFTER[i]} burst after a run of nulls": at for i, at in enumerate(edges.after)}
    within = {"the first null of a run": edges.null_start, "the last null of a run": edges.null_end}
    places = before | within | after
    p_values = {}
    for name, place in places.items():
        if np.isfinite(place.value):
            expected = 0 if name in within else 1
            tail = ndtr(-abs(place.value - expected) / place.sigma)
            p_values[name] = min(2 * len(places) * tail, 1)
    least = min(p_values.values())
    threshold = SIGNIFICANT if least < SIGNIFICANT else MARGINAL
    departures = [
        f"{format_with_error(places[name].value, places[name].sigma)} in {name}"
        for name, p_value in p_values.items()
        if p_value < threshold
    ]
    energies = ""
    if departures:
        energies = (
            f"Relative to the mean of the nearby bursts, the energy is {join_phrases(departures)}"
        )
    return choose_sentence(
        least,
        f"The emission changes around nulls. {energies}",
        f"The emission may change around nulls. {energies}",
        "The energies around the nulls are consistent with a sudden switch between ordinary bursts "
        "and no emission",
    )


def _make_section(edges: NullEdges, analysis: Analysis) -> Section:
    """Make the report's section on how nulls begin and end."""
    caption = (
        "The points show the mean energy of the bursts just before and after a run of nulls. The "
        "two points in the shading are the first and the last null of the run. A sudden switch "
        "would give 1 outside the shading, and 0 inside it."
    )
    if edges.profiles:
        caption += (
            " The right panel shows the mean profiles on both sides of each switch, with 1σ bands."
        )
    definition = (
        "Each energy belongs to one position, such as the last burst before a run of nulls. It is "
        "the on-pulse intensity at that position, averaged over all runs of nulls. To remove slow "
        "scintillation, it is divided by the mean of the bursts in the surrounding few hundred "
        "pulses."
    )
    return make_section(
        "Around a null",
        [describe_edge_energies(edges)],
        Text(definition, "note"),
        Plot("edges", caption),
    )


def _describe_method(edges: NullEdges, analysis: Analysis) -> list[str]:
    """Give this study's sentence for the paragraph of methods."""
    return [
        "We measured the mean energy of the pulses next to each transition between null and burst, "
        "relative to nearby bursts, with a hidden Markov model in which the times of the "
        "transitions are uncertain."
    ]


def list_edge_fields(edges: NullEdges) -> dict[str, Any]:
    """List the contents of `edges` in result.json: the energy at each place, with its error."""
    return {name: getattr(edges, name) for name in ("before", "null_start", "null_end", "after")}


def draw_edges(edges: NullEdges, title: str) -> Figure:
    """Draw the mean energy at each place around a null, beside the profiles there if any."""
    ncols = 2 if edges.profiles else 1
    figure, (panels,) = make_figure(
        title, 1.9 + 2.6 * ncols, 3.2, ncols=ncols, squeeze=False, gridspec_kw={"wspace": 0.26}
    )
    _draw_energies(panels[0], edges)
    if edges.profiles:
        _draw_profiles(panels[1], edges.profiles)
    return figure


def tabulate_edges(edges: NullEdges) -> Tables:
    """Give the mean energy at each place around a null, and the profiles there if any."""
    labels, values, sigmas = _list_places(edges)
    tables = {
        "energies": make_table(
            place=(
                [label.replace("−", "-") for label in labels],
                "rotations before the null, its first and last, and rotations after it",
            ),
            energy=(values, "the mean there, over that of the bursts nearby"),
            sigma=(sigmas, "its error"),
        )
    }
    if profiles := edges.profiles:
        columns = {"all_bursts": (profiles.burst, "the mean burst, with a peak of 1")}
        names = "last_burst", "null_first", "null_last", "first_burst"
        for name, mean, sigma in zip(names, profiles.means, profiles.sigmas, strict=True):
            columns[name] = mean, "the mean profile there, over the mean burst's peak"
            columns[f"{name}_sigma"] = sigma, "its error"
        tables["profiles"] = make_table(phase=(profiles.phases, PHASE), **columns)
    return tables


def _list_places(edges: NullEdges) -> tuple[list[str], list[float], list[float]]:
    """Give the label, the mean energy and the error of each place, in time order."""
    places = [*edges.before[::-1], edges.null_start, edges.null_end, *edges.after]
    labels = [f"−{lag}" for lag in range(len(edges.before), 0, -1)]
    labels += ["first", "last"]
    labels += [f"+{lag + 1}" for lag in range(len(edges.after))]
    return labels, [place.value for place in places], [place.sigma for place in places]


def _draw_energies(axes: Axes, edges: NullEdges) -> None:
    """Draw the mean energy at each place in time order, and shade the two within the null."""
    n_before = len(edges.before)
    labels, values, sigmas = _list_places(edges)
    x = np.arange(len(labels))
    axes.axvspan(n_before - 0.5, n_before + 1.5, color=ORANGE, alpha=0.25, lw=0)
    for energy in (0, 1):
        axes.axhline(energy, color=GREY, lw=0.7, ls="--")
    axes.errorbar(x, values, sigmas, fmt="o", color="black", ms=4)
    axes.set_xticks(x, labels)
    axes.set(xlabel="Rotations before, in and after a null", ylabel="Energy / nearby bursts'")


def _draw_profiles(axes: Axes, profiles: EdgeProfiles) -> None:
    """Draw the mean profiles on both sides of both edges of a null, against that of all bursts."""
    x, phase_label = make_phase_axis(profiles.phases, profiles.row_bins)
    axes.plot(x, profiles.burst, "--", color="black", lw=0.9, label="All bursts", zorder=3)
    curves = zip(_PROFILE_STYLES, profiles.means, profiles.sigmas, strict=True)
    for (label, colour), mean, sigma in curves:
        axes.fill_between(x, mean - sigma, mean + sigma, color=colour, alpha=0.2, lw=0)
        axes.plot(x, mean, color=colour, lw=0.9, label=label)
    low, high = axes.get_ylim()
    axes.set(xlim=x[[0, -1]], ylim=(low, high + 0.35 * (high - low)))
    axes.set(xlabel=phase_label, ylabel="Intensity / mean burst's peak")
    axes.locator_params("x", nbins=5)
    axes.legend(ncols=2, loc="upper center", fontsize=8, handlelength=1.4, columnspacing=1)


STUDY = Study[NullEdges](
    "edges",
    run=lambda analysis: measure_null_edges(analysis.fit, analysis.measurement),
    needs=Shows.NULLS,
    section=_make_section,
    figures=[StudyFigure("edges", NullEdges, draw_edges, tabulate=tabulate_edges)],
    fields=[StudyField("edges", lambda edges, _: list_edge_fields(edges))],
    methods=_describe_method,
)
