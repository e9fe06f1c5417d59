"""The histogram of the intensities beside the model: Figure 2 of Kaplan et al. (2018).

The bins are evenly spaced in arcsinh(intensity / knee). So they have one width below the knee, and
widen above it. That shows the nulls and the brightest bursts on one axis.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from psrnull._common.arguments import make_value_error
from psrnull._common.arrays import Floats, Ints, estimate_robust_sigma
from psrnull.errors import InputError
from psrnull.model.results import Fit
from psrnull.presentation.figure_tables import Tables, make_table
from psrnull.presentation.numbers import format_percent
from psrnull.presentation.style import BLUE, GREEN, ORANGE, RED, make_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Intensities that span more than so many noise σ get an axis that turns logarithmic.
_LINEAR_RANGE = 40.0
_KNEE = 4.0  # noise σ, at which such an axis turns
_LINEAR_KNEE = 1e3  # a knee at so many times the range of the data leaves the axis linear
_MOST_BINS = 10_000  # that the user may ask for, which is more than a printed figure has dots


@dataclass(frozen=True)
class Histogram:
    """The counts and the model's curves for the figure, in pulses per bin of the histogram.

    Attributes:
        model: The model's name in the legend.
        units: The units of the intensities, for the axis label.
        knee: The intensity at which the bins start to widen. It lies far beyond the data if the
            axis is linear.
        edges: The edges of the histogram's bins.
        on: The counts of the on-pulse intensities.
        off: The counts of the off-pulse intensities, scaled to as many pulses.
        null_fraction: NF at the posterior's maximum, or None if it is not measurable.
        x: The intensities at which the curves are given.
        components: The curve of each mixture component, of shape (component, x). Levels of
            brightness that are only different scans share one curve.
        noise: The curve of the model's noise, which should match `off`.
        has_nulls: Whether the first of `components` is the nulls'. Results of releases up to 1.2.0
            lack it.
        quantity: Which sums the intensities are, for the axis label. Those results lack it too.
        on_values: The on-pulse intensities, for counting in other bins. Those results lack them.
        off_values: Likewise, the off-pulse intensities.
    """

    model: str
    units: str
    knee: float
    edges: Floats
    on: Ints
    off: Floats
    null_fraction: float | None
    x: Floats
    components: Floats
    noise: Floats
    has_nulls: bool | None = None
    quantity: str = "Intensity"
    on_values: Floats | None = None
    off_values: Floats | None = None

    @property
    def has_widening_bins(self) -> bool:
        """Whether the axis turns logarithmic within the range that is drawn."""
        return bool(self.knee < np.ptp(self.edges))

    @classmethod
    def from_fit(cls, fit: Fit) -> Histogram:
        """Bin the intensities that were fitted, and scale the model's densities to those bins."""
        data = fit.details.distribution
        on = data.on[np.isfinite(data.on)]
        off = data.off
        noise = estimate_robust_sigma(off) or off.std()

        low, high = np.quantile(np.concatenate([on, off]), [0.0005, 0.999])
        low = max(low - noise / 2, np.median(off) - 8 * noise)
        high = high + noise / 2
        knee = _KNEE * noise if high - low > _LINEAR_RANGE * noise else _LINEAR_KNEE * (high - low)
        span = np.arcsinh(np.array([low, high]) / knee)

        bins_for_pulses = 2 * on.size**0.4
        bins_to_resolve_noise = np.ptp(span) * knee / noise * 1.3
        n_bins = int(np.clip(max(bins_for_pulses, bins_to_resolve_noise), 15, 90))
        edges = knee * np.sinh(np.linspace(span[0], span[1], n_bins + 1))
        x = knee * np.sinh(np.linspace(span[0], span[1], 600))
        # The number of pulses, times the width of a bin at each x.
        per_bin = on.size * np.hypot(x, knee) * np.ptp(span) / n_bins

        def convert_to_counts(density: Floats) -> Floats:
            """Turn a density on the fit's grid into the pulses per bin that it predicts at `x`."""
            return per_bin * np.interp(x, data.grid, density, left=0, right=0)

        components = fit.details.components
        curves = [convert_to_counts(component.density) for component in components]
        n_null_curves = int(components[0].name == "null")
        if fit.details.levels and fit.details.levels.between_scans:
            curves = [*curves[:n_null_curves], np.sum(curves[n_null_curves:], axis=0)]

        return cls(
            model="Best model" if fit.paper else "Model",
            units="off-pulse σ of its scan" if data.in_noise_units else "input units",
            quantity="Weighted sum" if fit.details.weighted else "Plain sum",
            knee=knee,
            edges=edges,
            on=np.histogram(on, edges)[0],
            off=np.histogram(off, edges)[0] * on.size / off.size,
            null_fraction=fit.null_fraction.map if fit.measurable else None,
            x=x,
            components=np.array(curves),
            noise=convert_to_counts(data.noise),
            has_nulls=bool(n_null_curves),
            on_values=on,
            off_values=off,
        )


def rebin_histogram(histogram: Histogram, bins: Any) -> Histogram:
    """Count the intensities in the user's bins, and scale the model's curves to those.

    Args:
        histogram: With the usual bins.
        bins: The number of bins over the usual range, or their edges. Evenly spaced edges get a
            linear axis.

    Raises:
        InputError: If `bins` is neither, or the result was saved without its intensities.
    """
    on, off = histogram.on_values, histogram.off_values
    if on is None or off is None:
        raise InputError(
            "This result was saved with only the histogram's counts, so the bins cannot be "
            "changed.",
            "Run the analysis again, or leave `bins` out.",
        )
    knee = histogram.knee
    span = np.arcsinh(histogram.edges[[0, -1]] / knee)
    old_widths = np.hypot(histogram.x, knee) * np.ptp(span) / histogram.on.size
    if isinstance(bins, Integral) and not isinstance(bins, bool) and 0 < int(bins) <= _MOST_BINS:
        edges: Floats = knee * np.sinh(np.linspace(span[0], span[1], int(bins) + 1))
        widths = old_widths * histogram.on.size / int(bins)
    else:
        edges = _read_edges(bins)
        steps = np.diff(edges)
        widths = np.interp(histogram.x, edges[:-1] + steps / 2, steps)
        if np.allclose(steps, steps[0], atol=0):
            knee = _LINEAR_KNEE * float(np.ptp(edges))
    shown = (histogram.x >= edges[0]) & (histogram.x <= edges[-1])
    factors = (widths / old_widths)[shown]
    return replace(
        histogram,
        knee=knee,
        edges=edges,
        on=np.histogram(on, edges)[0],
        off=np.histogram(off, edges)[0] * on.size / off.size,
        x=histogram.x[shown],
        components=histogram.components[:, shown] * factors,
        noise=histogram.noise[shown] * factors,
    )


def _read_edges(bins: Any) -> Floats:
    """Convert the user's edges of bins to an array, or raise an InputError unless they rise."""
    with suppress(TypeError, ValueError):
        edges = np.asarray_chkfinite(bins, float)
        if edges.ndim == 1 and edges.size > 1 and np.all(np.diff(edges) > 0):
            return edges
    cure = f"Give a whole number from 1 to {_MOST_BINS}, or rising edges such as `range(-4, 21)`."
    raise make_value_error("bins", bins, cure)


def tabulate_histogram(histogram: Histogram) -> Tables:
    """Give the counts, and the model's curves if the figure draws them."""
    quantity = f"{histogram.quantity.lower()} ({histogram.units})"
    fraction = histogram.null_fraction
    difference = histogram.on - fraction * histogram.off if fraction else None
    counts = make_table(
        low=(histogram.edges[:-1], f"the bin's lower edge, in the {quantity}"),
        high=(histogram.edges[1:], "its upper edge"),
        on=(histogram.on, "on-pulse intensities in the bin"),
        off=(histogram.off, "off-pulse intensities in the bin, scaled to as many pulses"),
        difference=(difference, "on, less NF times off"),
    )
    if fraction is None:
        return {"counts": counts}
    curves = histogram.components
    if histogram.has_nulls is None:  # an earlier release did not say which curve is which
        parts = {"components": (curves.T, "the share of each of the mixture's components")}
    else:
        bursts = curves[int(histogram.has_nulls) :]
        parts = {
            "nulls": (curves[0] * histogram.has_nulls, "the nulls' share of the total"),
            "bursts": (bursts.sum(axis=0), "the bursts' share of the total"),
        }
        if len(bursts) > 1:
            parts["levels"] = bursts.T, "the share of each of the bursts' distributions"
    model = make_table(
        intensity=(histogram.x, quantity),
        total=(curves.sum(axis=0), "the model at its maximum, in pulses per bin"),
        **parts,
        noise=(histogram.noise, "the model's noise, which should match the off-pulse counts"),
    )
    return {"counts": counts, "model": model}


def draw_histogram(histogram: Histogram, title: str) -> Figure:
    """Draw the on- and off-pulse histograms, with the model over them if NF is measurable."""
    figure, axes = make_figure(title)
    edges = histogram.edges
    axes.stairs(histogram.off, edges, fill=True, color=ORANGE, alpha=0.35, label="Off-pulse")
    axes.stairs(histogram.on, edges, fill=True, color=BLUE, alpha=0.45, label="On-pulse")
    if histogram.null_fraction is not None:
        _draw_model(axes, histogram, histogram.null_fraction)
    axes.axhline(0, color="black", lw=0.5)
    if histogram.has_widening_bins:
        _set_asinh_scale(axes, histogram.knee, edges[0], edges[-1])
    axes.set(
        xlim=edges[[0, -1]],
        xlabel=f"{histogram.quantity} ({histogram.units})",
        ylabel="Pulses per bin",
    )
    axes.legend(loc="upper right")
    return figure


def _draw_model(axes: Axes, histogram: Histogram, null_fraction: float) -> None:
    """Draw the mixture, its components and its noise, and the counts less NF times off-pulse."""
    x = histogram.x
    model_label = f"{histogram.model} (NF {format_percent(null_fraction)}%)"
    axes.plot(x, histogram.components.sum(axis=0), color="black", label=model_label)
    if len(histogram.components) > 1:
        _draw_components(axes, histogram)
    axes.plot(x, histogram.noise, ":", color=RED, label="Noise in the model")
    if null_fraction:
        difference = histogram.on - null_fraction * histogram.off
        axes.stairs(difference, histogram.edges, color=GREEN, ls="--", label="On − NF × off")


def _draw_components(axes: Axes, histogram: Histogram) -> None:
    """Draw the curve of the model's nulls, and that of each level of its bursts."""
    curves = list(histogram.components)
    if histogram.has_nulls:
        axes.plot(histogram.x, curves.pop(0), "-.", label="Its nulls", color="black", lw=0.9)
    if histogram.has_nulls is None:
        label = "Its nulls and bursts"
    elif len(curves) == 1:
        label = "Its bursts"
    else:
        label = f"Its bursts, in {len(curves)} distributions"
    lines = axes.plot(histogram.x, np.transpose(curves), "--", color="black", lw=0.9)
    lines[0].set_label(label)


def _set_asinh_scale(axes: Axes, knee: float, low: float, high: float) -> None:
    """Make the x axis linear below `knee` and logarithmic above, with round ticks in its range."""
    axes.set_xscale("asinh", linear_width=knee)
    decades = 10.0 ** np.arange(np.floor(np.log10(knee)) - 1, np.log10(high) + 1)
    ticks = np.outer(decades, [1, 3] if high < 1e3 * knee else [1]).ravel()
    ticks = ticks[ticks > knee / 2]
    ticks = np.concatenate([-ticks[-ticks >= low][:1], [0], ticks])
    axes.set_xticks(ticks, [f"{tick:g}".replace("-", "−", int(tick < 0)) for tick in ticks])
    axes.minorticks_off()
