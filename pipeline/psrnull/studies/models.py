"""Which models were tried, and what does the best one say of its parameters?

NF is the nulling fraction, and M the number of mixture components, the null among them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import gaussian_filter

from psrnull._common.arrays import Floats, Ints
from psrnull.analysis import Analysis
from psrnull.analysis.study import Study, StudyField, StudyFigure
from psrnull.model.fitting import compare_components
from psrnull.model.priors import PAPER
from psrnull.model.results import Fit, ModelScore, summarise_parameters
from psrnull.model.search import SAME_FRACTION, WINDOW
from psrnull.presentation.figure_tables import Tables, make_table
from psrnull.presentation.file_names import SAMPLES
from psrnull.presentation.fit_words import (
    describe_best_model,
    describe_goodness_of_fit,
    describe_sampling,
    join_phrases,
)
from psrnull.presentation.numbers import format_percent
from psrnull.presentation.outline import Grid, Plot, Section, Text, make_section
from psrnull.presentation.parameter_words import (
    GENERALISED_GAMMA,
    explain_parameter,
    remove_component_number,
)
from psrnull.presentation.style import (
    BLUE,
    ORANGE,
    choose_ticks_within,
    get_user_size,
    make_blank_figure,
    make_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CORNER_PARAMETERS = 5  # the most that the corner plot shows
_CORNER_SAMPLES = 10_000  # more samples than this are thinned for it
_CORNER_BINS = 30  # of its histograms, along each parameter
# Its labels, for the parameters whose names do not serve as they stand.
_LABELS = {"null_fraction": "NF (%)", "null_mean": "null mean", "null_sigma": "null σ"}
_LABEL_GAP = 0.42  # from a panel to its axis label, as a share of the panel's size
# The share of a two-dimensional Gaussian that lies outside its 3, 2 and 1σ contours.
_OUTSIDE_CONTOURS = np.exp(-0.5 * np.array([3, 2, 1]) ** 2)


@dataclass(frozen=True)
class Comparison:
    """The scores of the models that were fitted, each at its maximum.

    Attributes:
        tried: The models that the search for the result tried.
        by_components: The best model with M = 1, 2 and so on. Empty unless the user asked.
    """

    tried: tuple[ModelScore, ...]
    by_components: tuple[ModelScore, ...]

    @property
    def lowest_criteria(self) -> tuple[float, float]:
        """The lowest AIC and the lowest BIC of all models, from which tables and figures count."""
        scores = (*self.tried, *self.by_components)
        return min(score.aic for score in scores), min(score.bic for score in scores)


@dataclass(frozen=True)
class Corner:
    """The data of the corner plot, which shows the posterior of each pair of parameters.

    Attributes:
        labels: Each parameter's axis label, with any power of ten that it was divided by.
        samples: Samples of the posterior in those units, of shape (sample, parameter).
        marks: Each parameter's value from the off-pulse data alone, or None if they give none.
    """

    labels: tuple[str, ...]
    samples: Floats
    marks: tuple[float | None, ...]

    @classmethod
    def from_samples(cls, samples: Mapping[str, Floats], off_pulse: Mapping[str, float]) -> Corner:
        """Select the first five parameters that vary, and scale and thin their samples.

        Args:
            samples: Samples of the posterior, by parameter name.
            off_pulse: The values to mark, by parameter name.
        """
        names = [name for name in samples if np.ptp(samples[name]) > 0][:_CORNER_PARAMETERS]
        columns = np.column_stack([samples[name] for name in names])
        # Ticks have no room for an exponent, so the labels carry it.
        powers = 3 * np.round(np.log10(np.abs(columns).max(axis=0)) / 3)
        powers[np.abs(powers) <= 3] = 0
        labels, marks = [], []
        for index, name in enumerate(names):
            label = _LABELS.get(name, name.replace("_", " ").replace("sigma", "σ"))
            if name == "null_fraction":
                powers[index] = -2  # percent
            elif powers[index]:
                label += f" / 1e{powers[index]:.0f}"
            labels.append(label)
            marks.append(off_pulse[name] / 10 ** powers[index] if name in off_pulse else None)
        thinned = columns[:: len(columns) // _CORNER_SAMPLES + 1] / 10**powers
        return cls(tuple(labels), thinned, tuple(marks))


@dataclass(frozen=True)
class Criteria:
    """The information criteria against the number of mixture components, for their figure.

    Attributes:
        components: Each M that was tried.
        aic: Its AIC, less the lowest of all models.
        bic: Its BIC, less the lowest of all models.
    """

    components: Ints
    aic: Floats
    bic: Floats

    @classmethod
    def from_comparison(cls, comparison: Comparison) -> Criteria | None:
        """Collect the criteria for each M. Give None unless several values of M were compared."""
        scores = comparison.by_components
        if not scores:
            return None
        excess = np.array([(score.aic, score.bic) for score in scores]) - comparison.lowest_criteria
        aic, bic = excess.T
        return cls(np.array([score.components for score in scores]), aic, bic)


def compare_models(analysis: Analysis) -> Comparison:
    """List the models that were tried. With `--components auto`, also fit each value of M."""
    by_components = None
    if analysis.options.components == "auto":
        by_components = analysis.attempt("components", compare_components, analysis.fit)
    return Comparison(analysis.fit.details.comparison, by_components or ())


def _make_section(comparison: Comparison, analysis: Analysis) -> Section:
    """Make the report's section on the models, their scores and the result's parameters."""
    fit = analysis.fit
    tried = _make_score_grid("The models that were tried", fit.details.comparison, comparison, fit)
    by_components = None
    if comparison.by_components and fit.paper:
        title = "The best model with other numbers of components"
        by_components = _make_score_grid(title, comparison.by_components, comparison, fit)
    return make_section(
        "The model",
        [describe_best_model(fit)],
        Text(describe_goodness_of_fit(fit)),
        tried,
        by_components,
        Plot(
            "corner",
            "The corner plot shows the posterior of the first few parameters, with 1, 2 and 3σ "
            "contours. Few samples lie beyond the outer contour, so its wiggles mean nothing. "
            "Orange lines mark the values that the off-pulse data alone give. The table of "
            "parameters explains each parameter.",
        ),
        Plot(
            "criteria",
            "The figure shows AIC and BIC against M, the number of components in the mixture. "
            "A model with M = 1 has no nulls.",
        ),
        _make_parameter_grid(fit),
        Text(describe_sampling(fit), "note"),
        files=(SAMPLES,),
    )


def _make_score_grid(
    title: str, scores: Sequence[ModelScore], comparison: Comparison, fit: Fit
) -> Grid:
    """Make a table with a row for each of `scores`. AIC and BIC count from the lowest of all."""
    lowest_aic, lowest_bic = comparison.lowest_criteria
    rows = tuple(
        (
            score.description,
            str(score.components),
            f"{format_percent(score.null_fraction)}%",
            f"{score.weight:.0%}" if score.weight else "",
            f"{score.aic - lowest_aic:.1f}",
            f"{score.bic - lowest_bic:.1f}",
        )
        for score in scores
    )
    best = next((index for index, score in enumerate(scores) if score.chosen), None)
    header = "Model", ">M", ">NF at its best point", ">Weight", ">ΔAIC", ">ΔBIC"
    note = (
        "M is the number of components in the mixture, including the nulls. The weight is how much "
        "a model contributes to the result, and comes from its posterior probability. Models "
        "without nulls have no weight, because they serve only to decide whether nulling is "
        "detected. "
        f"{_explain_dropped_models(fit)}"
        "AIC and BIC are given only for comparison. They are computed at the best point that was "
        "found for each model, which may fall short of the true maximum. So ΔAIC and ΔBIC can be "
        "wrong by several units. The error can be larger for a poor model whose fit was stopped "
        "early."
    )
    if fit.details.weighted:
        note += " In this table, the Gaussian mixture is also fitted to the weighted intensities."
    return Grid(title, header, rows, bold=best, folded=True, note=note)


def _explain_dropped_models(fit: Fit) -> str:
    """Say why a model with nulls may have no weight, with a space after it."""
    if fit.model == PAPER:
        return ""
    return (
        f"A model also gets no weight if another model is {WINDOW:g} times as probable. The same "
        "happens if a simpler form of the model is more probable, and gives the same NF to within "
        f"{100 * SAME_FRACTION:g} percentage points. "
    )


def list_outlying_parameters(fit: Fit) -> list[str]:
    """Name the parameters whose best value found lies outside the central 95% of their samples."""
    outlying = []
    for name, samples in fit.samples.items():
        low, high = np.quantile(samples, [0.025, 0.975])
        if low < high and not low <= fit.map[name] <= high:
            outlying.append(name)
    return outlying


def _label_parameter(name: str) -> str:
    """Give a parameter's name as the report writes it."""
    return "NF" if name == "null_fraction" else name.replace("_", " ")


def _make_parameter_grid(fit: Fit) -> Grid:
    """Make a table of each parameter's best value found, its median and its 68% interval."""
    rows = []
    for name, summary in summarise_parameters(fit).items():
        label, factor = ("NF (%)", 100) if name == "null_fraction" else (_label_parameter(name), 1)
        best, value, low, high = (
            f"{factor * summary[key]:.4g}" for key in ("map", "value", "low", "high")
        )
        meaning = explain_parameter(name)
        rows.append((label, best, value, f"{low} to {high}", meaning))
    header = "Parameter", ">Best point found", ">Median", ">68% interval", "Meaning"
    units = (
        "units of the off-pulse σ of their scan"
        if fit.details.distribution.in_noise_units
        else "the units of the input"
    )
    note = (
        f"Intensities are in {units}. The best point is where the optimiser stopped for the best "
        "model, and it may be only a local maximum. The best point is found for all parameters "
        "together, while each interval describes one parameter alone. So the best point can lie "
        "outside an interval."
    )
    if outlying := list_outlying_parameters(fit):
        note += (
            " Here the best point lies outside the central 95% of the samples, for "
            f"{join_phrases([_label_parameter(name) for name in outlying])}. So quote the medians. "
            "Treat everything that depends on the best point as rough: ΔAIC, ΔBIC, the model's "
            "curves and each scan's NF."
        )
    if fit.best.model.remembers:
        note += (
            " The brightness varies in this model. The parameter “mean” is therefore the value for "
            "an endless observation, and can differ from the average of the bursts in these data."
        )
    if fit.best.model.remembers or "breadth" in map(remove_component_number, fit.samples):
        note += f" {GENERALISED_GAMMA}"
    if fit.best.model.modes > 1:
        note += " A number after a name says which distribution of energy it belongs to."
    return Grid("The result's parameters", header, tuple(rows), folded=True, note=note)


def draw_corner_plot(corner: Corner, title: str) -> Figure:
    """Draw the posterior of each parameter and of each pair: Figure 3 of Kaplan et al. (2018)."""
    count = len(corner.labels)
    samples = corner.samples.T
    size = 1.15 * count + 1.35
    figure = make_blank_figure(title, size, size)
    if not get_user_size():
        figure.subplots_adjust(left=0.85 / size, bottom=0.85 / size, wspace=0.05, hspace=0.05)
    grid = figure.add_gridspec(count, count)
    edges = [
        _choose_bin_edges(values, mark) for values, mark in zip(samples, corner.marks, strict=False)
    ]
    ticks = [choose_ticks_within(bins[[2, -3]], 4) for bins in edges]  # clear of the next panel's
    for row in range(count):
        for column in range(row + 1):
            is_bottom, is_left = row == count - 1, column == 0
            axes = figure.add_subplot(grid[row, column], xlim=edges[column][[0, -1]])
            axes.tick_params(labelrotation=45, labelbottom=is_bottom, labelleft=is_left)
            axes.set(xticks=ticks[column], xlabel=corner.labels[column] if is_bottom else "")
            if get_user_size():  # where the panels may be small, and slanted labels too wide
                axes.tick_params("x", labelrotation=90)
                axes.tick_params("y", labelrotation=0)
            else:
                axes.xaxis.set_label_coords(0.5, -_LABEL_GAP)
                axes.yaxis.set_label_coords(-_LABEL_GAP, 0.5)
            if row == column:
                axes.stairs(*np.histogram(samples[row], edges[row]), color=BLUE, lw=1)
                axes.set_yticks([])
            else:
                _draw_contours(axes, samples[column], samples[row], edges[column], edges[row])
                label = corner.labels[row] if is_left else ""
                axes.set(ylim=edges[row][[0, -1]], yticks=ticks[row], ylabel=label)
                if (mark := corner.marks[row]) is not None:
                    axes.axhline(mark, color=ORANGE)
            if (mark := corner.marks[column]) is not None:
                axes.axvline(mark, color=ORANGE)
    if get_user_size():
        figure.align_labels()
    return figure


def tabulate_corner(corner: Corner) -> Tables:
    """Give the samples that the plot is made of, and the values that it marks."""
    samples = make_table(
        **{
            _name_column(label): (values, f"{label}; intensities are in the units of the histogram")
            for label, values in zip(corner.labels, corner.samples.T, strict=True)
        }
    )
    if "null_fraction" in samples.colnames:
        samples["null_fraction"].unit, samples["null_fraction"].description = "%", "NF"
    marks = make_table(
        parameter=(samples.colnames, "a column of `samples`"),
        value=(np.array(corner.marks, float), "from the off-pulse data alone, or NaN"),
    )
    return {"samples": samples, "marks": marks}


def _name_column(label: str) -> str:
    """Turn the label of an axis back into its parameter's name. A power of ten stays in it."""
    if label == _LABELS["null_fraction"]:
        return "null_fraction"
    return label.replace("σ", "sigma").replace(" / ", " over ").replace(" ", "_")


def _choose_bin_edges(samples: Floats, mark: float | None) -> Floats:
    """Choose histogram bins that span one parameter's samples and its `mark`, with a margin."""
    ends = np.append(np.quantile(samples, [0.0005, 0.9995]), [] if mark is None else mark)
    # The smoothed contours reach beyond the samples, but must not reach to a negative NF.
    margin = 0.2 * np.ptp(ends) or 1.0
    least = 0 if min(samples.min(), ends.min()) >= 0 else -np.inf
    return np.linspace(max(ends.min() - margin, least), ends.max() + margin, _CORNER_BINS + 1)


def _draw_contours(axes: Axes, x: Floats, y: Floats, x_edges: Floats, y_edges: Floats) -> None:
    """Fill the 1, 2 and 3σ contours of the smoothed histogram of two parameters' samples."""
    from matplotlib.colors import to_rgba

    density = gaussian_filter(np.histogram2d(y, x, (y_edges, x_edges))[0], 1.0)
    x_centres, y_centres = ((edges[1:] + edges[:-1]) / 2 for edges in (x_edges, y_edges))
    rising = np.sort(density, axis=None)
    share_below = np.cumsum(rising) / rising.sum()
    heights = rising[np.searchsorted(share_below, _OUTSIDE_CONTOURS)]
    # Matplotlib refuses contours that coincide, so each is raised a little over the last.
    heights = heights * (1 + 1e-4 * np.arange(_OUTSIDE_CONTOURS.size))
    colours = [to_rgba(BLUE, alpha) for alpha in (0.25, 0.5, 1)]
    filled = axes.contourf(
        x_centres, y_centres, density, [*heights, 2 * rising[-1]], colors=colours
    )
    filled.set(edgecolor=BLUE, linewidth=1, antialiased=True)


def draw_criteria(criteria: Criteria, title: str) -> Figure:
    """Draw AIC and BIC against M, as in Figure 4 of Kaplan et al. (2018)."""
    figure, axes = make_figure(title, height=3.4)
    axes.plot(criteria.components, criteria.aic, marker="o", color=BLUE, label="ΔAIC")
    axes.plot(criteria.components, criteria.bic, marker="s", color=ORANGE, label="ΔBIC")
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xticks=criteria.components, xlabel="Components, M", ylabel="Excess over the lowest")
    axes.set_ylim(bottom=-1)
    axes.legend()
    return figure


def tabulate_criteria(criteria: Criteria) -> Tables:
    """Give AIC and BIC against M."""
    table = make_table(
        components=(criteria.components, "M, the number of the mixture's components"),
        delta_aic=(criteria.aic, "AIC, less the lowest of all models"),
        delta_bic=(criteria.bic, "BIC, less the lowest of all models"),
    )
    return {"criteria": table}


def _list_scores(scores: Sequence[ModelScore], comparison: Comparison) -> list[dict[str, Any]]:
    """Give each model's entry for result.json. Its Δs are those of the report's tables."""
    lowest_aic, lowest_bic = comparison.lowest_criteria
    kept = ("description", "components", "aic", "bic", "bayes_ratio_aic", "bayes_ratio_bic")
    return [
        {
            "model": score.name,
            **{name: getattr(score, name) for name in (*kept, "null_fraction", "weight", "chosen")},
            "delta_aic": score.aic - lowest_aic,
            "delta_bic": score.bic - lowest_bic,
        }
        for score in scores
    ]


def _describe_chain(comparison: Comparison, analysis: Analysis) -> dict[str, int]:
    """Give the field `sampling` of result.json: how emcee ran for the best model."""
    chain = analysis.fit.details.posterior.sampling
    return {"walkers": chain.walkers, "burn_in": chain.burn_in, "steps": chain.steps}


def _select_corner(comparison: Comparison, analysis: Analysis) -> Corner:
    """Give the corner plot's data, from the samples of the fit."""
    return Corner.from_samples(analysis.fit.samples, analysis.fit.details.off_pulse)


def _recover_corner(numbers: Mapping[str, Any], fit: Fit) -> Corner | None:
    """Rebuild the corner plot's data from a saved fit's samples, without the off-pulse marks."""
    return Corner.from_samples(fit.samples, {}) if fit.samples else None


STUDY = Study[Comparison](
    "models",
    run=compare_models,
    section=_make_section,
    fields=[
        StudyField("comparison", lambda record, _: _list_scores(record.tried, record), absent=[]),
        StudyField(
            "comparison_by_components",
            lambda record, _: _list_scores(record.by_components, record),
            absent=[],
        ),
        StudyField("sampling", _describe_chain),
    ],
    figures=[
        StudyFigure(
            "corner",
            Corner,
            draw_corner_plot,
            _select_corner,
            recover=_recover_corner,
            tabulate=tabulate_corner,
        ),
        StudyFigure(
            "criteria",
            Criteria,
            draw_criteria,
            select=lambda comparison, _: Criteria.from_comparison(comparison),
            tabulate=tabulate_criteria,
        ),
    ],
)
