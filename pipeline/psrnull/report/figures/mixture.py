"""Figures of the fit: the histograms, the posterior, and the choice of model."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psrnull._common.arrays import Floats, Ints, robust_sigma
from psrnull.analysis.result import Analysis
from psrnull.mixture.results import Fit
from psrnull.report import words
from psrnull.report.figures.style import BLUE, GREEN, ORANGE, RED, blank_figure, new_figure

CORNER_PARAMETERS = 5

_LINEAR_RANGE = 40.0  # noise widths; brighter pulsars get an axis that turns logarithmic
_KNEE = 4.0  # noise widths
_CORNER_SAMPLES = 10_000
_LABELS = {"null_fraction": "NF (%)", "null_mean": "null mean", "null_sigma": "null σ"}


@dataclass(frozen=True)
class Histogram:
    """Counts and curves, in pulses per bin."""

    model: str
    units: str
    knee: float  # the intensity at which the bins start to widen
    edges: Floats
    on: Ints
    off: Floats  # scaled to as many pulses
    null_fraction: float | None  # None if it is not measurable
    x: Floats
    components: Floats  # (component, x)
    noise: Floats

    @classmethod
    def of(cls, fit: Fit) -> "Histogram":
        data = fit.distribution
        on, off = data.on[np.isfinite(data.on)], data.off
        noise = robust_sigma(off) or off.std()
        low, high = np.quantile(np.concatenate([on, off]), [0.0005, 0.999])
        low, high = max(low - noise / 2, np.median(off) - 8 * noise), high + noise / 2
        knee = _KNEE * noise if high - low > _LINEAR_RANGE * noise else 1e3 * (high - low)
        span = np.arcsinh(np.array([low, high]) / knee)
        count = int(np.clip(max(2 * on.size**0.4, np.ptp(span) * knee / noise * 1.3), 15, 90))
        edges = knee * np.sinh(np.linspace(span[0], span[1], count + 1))
        x = knee * np.sinh(np.linspace(span[0], span[1], 600))
        per_bin = on.size * np.hypot(x, knee) * np.ptp(span) / count

        def curve(density: Floats) -> Floats:
            return per_bin * np.interp(x, data.grid, density, left=0, right=0)

        return cls(
            model="Best model" if fit.paper else "Model",
            units="off-pulse σ" if data.in_noise_units else "input units",
            knee=knee,
            edges=edges,
            on=np.histogram(on, edges)[0],
            off=np.histogram(off, edges)[0] * on.size / off.size,
            null_fraction=fit.null_fraction.map if fit.measurable else None,
            x=x,
            components=np.array([curve(component.density) for component in fit.components]),
            noise=curve(data.noise),
        )


def histogram(found: Histogram, title: str) -> Figure:
    """The paper's Figure 2."""
    figure, axes = new_figure(title)
    edges, x = found.edges, found.x
    axes.stairs(found.off, edges, fill=True, color=ORANGE, alpha=0.35, label="Off-pulse")
    axes.stairs(found.on, edges, fill=True, color=BLUE, alpha=0.45, label="On-pulse")
    share = found.null_fraction
    value = "not measurable" if share is None else f"{words.percent(share)}%"
    axes.plot(x, found.components.sum(axis=0), color="black", label=f"{found.model} (NF {value})")
    for index, component in enumerate(found.components if len(found.components) > 1 else ()):
        axes.plot(x, component, "--", color="black", lw=0.9, label=None if index else "Components")
    axes.plot(x, found.noise, ":", color=RED, label="Noise in the model")
    if share:
        difference = found.on - share * found.off
        axes.stairs(difference, edges, color=GREEN, ls="--", label="On − NF × off")
    axes.axhline(0, color="black", lw=0.5)
    if found.knee < np.ptp(edges):
        _bend_axis(axes, found.knee, edges[-1])
    axes.set(xlim=edges[[0, -1]], xlabel=f"Intensity ({found.units})", ylabel="Pulses per bin")
    axes.legend(loc="upper right")
    return figure


def _bend_axis(axes: Axes, knee: float, high: float) -> None:
    axes.set_xscale("asinh", linear_width=knee)
    decades = 10.0 ** np.arange(np.floor(np.log10(knee)) - 1, np.log10(high) + 1)
    ticks = np.outer(decades, [1, 3] if high < 1e3 * knee else [1]).ravel()
    ticks = np.concatenate([[0], ticks[ticks > knee / 2]])
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()


@dataclass(frozen=True)
class Corner:
    labels: tuple[str, ...]
    samples: Floats  # (sample, parameter)
    marks: tuple[float | None, ...]  # what the off-pulse data alone give

    @classmethod
    def of(cls, samples: Mapping[str, Floats], off_pulse: Mapping[str, float]) -> "Corner":
        names = [name for name in samples if np.ptp(samples[name]) > 0][:CORNER_PARAMETERS]
        columns = np.column_stack([samples[name] for name in names])
        # Ticks have no room for an exponent, so the labels carry it.
        powers = 3 * np.round(np.log10(np.abs(columns).max(axis=0)) / 3)
        powers[np.abs(powers) <= 3] = 0
        labels, marks = [], []
        for index, name in enumerate(names):
            label = _LABELS.get(name, name.replace("_", " ").replace("sigma", "σ"))
            if name == "null_fraction":
                powers[index] = -2
            elif powers[index]:
                label += f" / 1e{powers[index]:.0f}"
            labels.append(label)
            marks.append(off_pulse[name] / 10 ** powers[index] if name in off_pulse else None)
        thinned = columns[:: len(columns) // _CORNER_SAMPLES + 1] / 10**powers
        return cls(tuple(labels), thinned, tuple(marks))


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


@dataclass(frozen=True)
class Criteria:
    components: Ints
    aic: Floats  # above the lowest of all models
    bic: Floats

    @classmethod
    def of(cls, analysis: Analysis) -> "Criteria | None":
        if not (scores := analysis.by_components):
            return None
        excess = np.array([(s.aic, s.bic) for s in scores]) - analysis.lowest_criteria
        return cls(np.array([score.components for score in scores]), *excess.T)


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
