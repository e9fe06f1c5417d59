"""Figures of the fit: the histograms, the posterior, and the choice of model."""

import logging

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psrnull._common.arrays import Floats, robust_sigma
from psrnull.analysis.result import Analysis
from psrnull.mixture.results import Fit
from psrnull.report import words
from psrnull.report.figures.style import BLUE, GREEN, ORANGE, RED, new_figure

_LINEAR_RANGE = 40.0  # noise widths; brighter pulsars get an axis that turns logarithmic
_KNEE = 4.0  # noise widths
_MAX_CORNER = 5
_LABELS = {"null_fraction": "NF", "null_mean": "null mean", "null_sigma": "null σ"}


def histogram(result: Analysis, fit: Fit) -> Figure:
    """The paper's Figure 2, in pulses per bin."""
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

    figure, axes = new_figure(f"{result.source}: {words.headline(fit).lower()}")
    on_counts = np.histogram(on, edges)[0]
    off_counts = np.histogram(off, edges)[0] * on.size / off.size
    axes.stairs(off_counts, edges, fill=True, color=ORANGE, alpha=0.35, label="Off-pulse")
    axes.stairs(on_counts, edges, fill=True, color=BLUE, alpha=0.45, label="On-pulse")
    total = sum(component.density for component in fit.components)
    axes.plot(x, curve(np.asarray(total)), color="black", label="Model")
    for index, component in enumerate(fit.components if len(fit.components) > 1 else ()):
        label = None if index else "Components"
        axes.plot(x, curve(component.density), "--", color="black", lw=0.9, label=label)
    axes.plot(x, curve(data.noise), ":", color=RED, label="Null component / NF")
    difference = on_counts - fit.null_fraction.map * off_counts
    axes.stairs(difference, edges, color=GREEN, ls="--", label="On − NF × off")
    axes.axhline(0, color="black", lw=0.5)
    if knee < high - low:
        _bend_axis(axes, knee, high)
    units = "off-pulse σ" if data.in_noise_units else "input units"
    axes.set(xlim=(low, high), xlabel=f"Intensity ({units})", ylabel="Pulses per bin")
    axes.legend(loc="upper right")
    return figure


def _bend_axis(axes: Axes, knee: float, high: float) -> None:
    axes.set_xscale("asinh", linear_width=knee)
    decades = 10.0 ** np.arange(np.floor(np.log10(knee)) - 1, np.log10(high) + 1)
    ticks = np.outer(decades, [1, 3] if high < 1e3 * knee else [1]).ravel()
    ticks = np.concatenate([[0], ticks[ticks > knee / 2]])
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()


def corner_plot(result: Analysis) -> Figure:
    """The paper's Figure 3: the posterior, with the off-pulse values marked."""
    import corner

    fit = result.fit
    names = [name for name, values in fit.samples.items() if np.ptp(values) > 0][:_MAX_CORNER]
    columns = np.column_stack([fit.samples[name] for name in names])
    # Ticks have no room for an exponent, so the labels carry it.
    powers = 3 * np.round(np.log10(np.abs(columns).max(axis=0)) / 3)
    powers[np.abs(powers) <= 3] = 0
    labels = [
        _LABELS.get(name, name.replace("_", " ").replace("sigma", "σ"))
        + (f" / 1e{power:.0f}" if power else "")
        for name, power in zip(names, powers, strict=True)
    ]
    marks = [
        fit.off_pulse[name] / 10**power if name in fit.off_pulse else None
        for name, power in zip(names, powers, strict=True)
    ]
    size = 1.25 * len(names) + 1
    figure = Figure((size, size))
    # corner complains to the root logger when a contour holds few points.
    logging.disable(logging.WARNING)
    try:
        corner.corner(
            columns / 10**powers,
            fig=figure,
            labels=labels,
            truths=marks,
            truth_color=ORANGE,
            range=[0.998] * len(names),
            levels=1 - np.exp(-0.5 * np.array([1, 2, 3]) ** 2),
            smooth=1.0,
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            color=BLUE,
            max_n_ticks=3,
            labelpad=0.12,
        )
    finally:
        logging.disable(logging.NOTSET)
    figure.subplots_adjust(0.9 / size, 0.9 / size, 0.98, 0.98)
    return figure


def criteria(result: Analysis) -> Figure | None:
    """The paper's Figure 4: AIC and BIC against the number of components."""
    scores = result.by_components
    if not scores:
        return None
    figure, axes = new_figure(result.source, height=3.4)
    counts = [score.components for score in scores]
    for name, marker, colour in (("aic", "o", BLUE), ("bic", "s", ORANGE)):
        values = np.array([getattr(score, name) for score in scores])
        axes.plot(counts, values - values.min(), marker=marker, color=colour, label=name.upper())
    axes.set_yscale("symlog", linthresh=10)
    axes.set(xticks=counts, xlabel="Components, M", ylabel="Excess over the lowest")
    axes.set_ylim(bottom=-1)
    axes.legend()
    return figure
