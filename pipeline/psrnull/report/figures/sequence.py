"""Figures of the order in which nulls come."""

import numpy as np
from matplotlib.figure import Figure

from psrnull.analysis.result import Analysis
from psrnull.report.figures.style import BLUE, GREY, ORANGE, RED, new_figure

_STRIPS = 5
_STRIP_PULSES = 200
_LENGTH_BINS = 30


def timeline(result: Analysis) -> Figure | None:
    """The first pulses' intensities, over their probability of a null."""
    if result.sequence is None:
        return None
    on = result.fit.distribution.on
    first = int(np.isfinite(on).argmax())
    strips = min(-(-(on.size - first) // _STRIP_PULSES), _STRIPS)
    length = min(-(-(on.size - first) // strips), _STRIP_PULSES)
    figure, axes = new_figure(
        result.source, height=1.2 + strips, nrows=strips, squeeze=False, gridspec_kw={"hspace": 0.3}
    )
    # The noise keeps the range open where few of these pulses are there.
    shown = np.append(on[first : first + strips * length], result.fit.distribution.off[:20])
    low, high = np.nanquantile(shown, [0.002, 0.99])
    for index, panel in enumerate(axes[:, 0]):
        pulses = np.arange(first, on.size)[index * length : (index + 1) * length]
        edges = np.append(pulses, pulses[-1] + 1) - 0.5
        p_null = np.nan_to_num(result.fit.p_null[pulses])
        shade = {"color": ORANGE, "alpha": 0.4, "lw": 0, "transform": panel.get_xaxis_transform()}
        panel.stairs(p_null, edges, fill=True, **shade)
        panel.plot(pulses, np.clip(on[pulses], low, high), ".-", color="black", lw=0.4, ms=2)
        panel.set(xlim=(edges[0], edges[0] + length), ylim=(low, high + 0.05 * (high - low)))
    axes[-1, 0].set_xlabel("Pulse number")
    axes[strips // 2, 0].set_ylabel("On-pulse intensity")
    return figure


def lengths(result: Analysis) -> Figure | None:
    sequence = result.sequence
    if (
        sequence is None
        or not sequence.null_lengths.length.size + sequence.burst_lengths.length.size
    ):
        return None
    figure, axes = new_figure(result.source, height=3.0, ncols=2, gridspec_kw={"wspace": 0.2})
    kinds = ("Null", sequence.null_lengths, ORANGE), ("Burst", sequence.burst_lengths, BLUE)
    for panel, (kind, found, colour) in zip(axes, kinds, strict=True):
        panel.set_xlabel(f"{kind} length (rotations)")
        if not found.length.size:
            continue
        starts = np.arange(0, found.length.size, -(-found.length.size // _LENGTH_BINS))
        edges = np.append(starts, found.length.size) + 0.5
        observed, expected = (np.add.reduceat(x, starts) for x in (found.observed, found.expected))
        panel.stairs(observed, edges, fill=True, color=colour, alpha=0.55, label="Seen")
        centres = (edges[1:] + edges[:-1]) / 2
        panel.plot(centres, expected, ".-", color="black", ms=3, lw=0.9, label="Geometric")
        panel.locator_params(integer=True, min_n_ticks=1)
        panel.legend()
    axes[0].set_ylabel("Runs")
    return figure


def spectrum(result: Analysis) -> Figure | None:
    found = result.sequence.spectrum if result.sequence else None
    if found is None:
        return None
    figure, axes = new_figure(result.source, height=3.2)
    axes.plot(found.frequency, found.power, color=GREY, lw=0.7, label="Null sequence")
    axes.plot(found.frequency, found.expected, color=BLUE, label="Markov model")
    label = f"{found.false_alarm:.0%} false alarm"
    axes.plot(found.frequency, found.threshold, "--", color=RED, label=label)
    if found.period:
        axes.axvline(1 / found.period, color=ORANGE, lw=4, alpha=0.4, zorder=0)
    axes.set(yscale="log", xlim=(0, 0.5), xlabel="Frequency (cycles per rotation)", ylabel="Power")
    axes.set_ylim(found.expected.min() / 30, 6 * max(found.threshold.max(), found.power.max()))
    axes.legend(ncols=3, loc="upper right")
    return figure
