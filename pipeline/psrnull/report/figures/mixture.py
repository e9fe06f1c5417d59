"""Figures of the fit: the histograms, the posterior, and the choice of model."""

import logging

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psrnull.report import words
from psrnull.report.drawings import Corner, Criteria, Histogram
from psrnull.report.figures.style import BLUE, GREEN, ORANGE, RED, blank_figure, new_figure


def histogram(found: Histogram, title: str) -> Figure:
    """The paper's Figure 2."""
    figure, axes = new_figure(title)
    edges = found.edges
    axes.stairs(found.off, edges, fill=True, color=ORANGE, alpha=0.35, label="Off-pulse")
    axes.stairs(found.on, edges, fill=True, color=BLUE, alpha=0.45, label="On-pulse")
    if found.null_fraction is not None:
        _draw_model(axes, found, found.null_fraction)
    axes.axhline(0, color="black", lw=0.5)
    if found.knee < np.ptp(edges):
        _bend_axis(axes, found.knee, edges[-1])
    axes.set(xlim=edges[[0, -1]], xlabel=f"Intensity ({found.units})", ylabel="Pulses per bin")
    axes.legend(loc="upper right")
    return figure


def _draw_model(axes: Axes, found: Histogram, share: float) -> None:
    x, value = found.x, f"{words.percent(share)}%"
    axes.plot(x, found.components.sum(axis=0), color="black", label=f"{found.model} (NF {value})")
    for index, component in enumerate(found.components if len(found.components) > 1 else ()):
        axes.plot(x, component, "--", color="black", lw=0.9, label=None if index else "Components")
    axes.plot(x, found.noise, ":", color=RED, label="Noise in the model")
    if share:
        difference = found.on - share * found.off
        axes.stairs(difference, found.edges, color=GREEN, ls="--", label="On − NF × off")


def _bend_axis(axes: Axes, knee: float, high: float) -> None:
    axes.set_xscale("asinh", linear_width=knee)
    decades = 10.0 ** np.arange(np.floor(np.log10(knee)) - 1, np.log10(high) + 1)
    ticks = np.outer(decades, [1, 3] if high < 1e3 * knee else [1]).ravel()
    ticks = np.concatenate([[0], ticks[ticks > knee / 2]])
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()


def corner_plot(found: Corner, title: str) -> Figure:
    """The paper's Figure 3."""
    import corner

    ranges = []
    for column, mark in zip(found.samples.T, found.marks, strict=True):
        ends = np.quantile(column, [0.0005, 0.9995])
        ends = np.append(ends, [] if mark is None else mark)
        # The smoothed contours reach beyond the samples.
        margin = 0.2 * np.ptp(ends) or 1.0
        ranges.append((ends.min() - margin, ends.max() + margin))
    size = 1.15 * len(found.labels) + 1.35
    figure = blank_figure(title, size, size)
    # corner complains to the root logger when a contour holds few points.
    logging.disable(logging.WARNING)
    try:
        corner.corner(
            found.samples,
            fig=figure,
            labels=found.labels,
            truths=found.marks,
            truth_color=ORANGE,
            range=ranges,
            bins=30,
            levels=1 - np.exp(-0.5 * np.array([1, 2, 3]) ** 2),
            smooth=1.0,
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            color=BLUE,
            max_n_ticks=3,
            labelpad=0.2,
        )
    finally:
        logging.disable(logging.NOTSET)
    figure.subplots_adjust(1.0 / size, 1.0 / size, 1 - 0.2 / size, 1 - 0.35 / size)
    return figure


def criteria(found: Criteria, title: str) -> Figure:
    """The paper's Figure 4: AIC and BIC against the number of components."""
    figure, axes = new_figure(title, height=3.4)
    axes.plot(found.components, found.aic, marker="o", color=BLUE, label="ΔAIC")
    axes.plot(found.components, found.bic, marker="s", color=ORANGE, label="ΔBIC")
    axes.set_yscale("symlog", linthresh=10)
    axes.set(xticks=found.components, xlabel="Components, M", ylabel="Excess over the lowest")
    axes.set_ylim(bottom=-1)
    axes.legend()
    return figure
