"""Pictures of the pulses themselves: the stack, mean profiles, and what was zapped."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from psrnull._common.arrays import Bools, Ints, robust_sigma, stretches
from psrnull.analysis.lineup import LinedUp
from psrnull.analysis.measure import Measurement
from psrnull.analysis.result import Analysis
from psrnull.pulses.phase import rebinned, resampled
from psrnull.report.figures.style import BLUE, GREY, MODES, ORANGE, RED, new_figure
from psrnull.sequence.profiles import mean_profiles, without_leak
from psrnull.windows.model import Windows, mask_of

STACK_ROWS = 400

_ZAPPED = "#f6d5c3"
_MASK_PIXELS = 1500


def stack_rows(result: Analysis) -> slice:
    """As many pulses as can be told apart, from where bursts and nulls are both most in view."""
    p_null = result.fit.p_null
    starts = range(0, max(p_null.size - STACK_ROWS, 0) + 1, STACK_ROWS // 2)

    def variety(start: int) -> float:
        part = p_null[start : start + STACK_ROWS]
        return float(np.sqrt(np.nansum(part) + 1) * np.nansum(1 - part))

    enough = 0.7 * max(map(variety, starts))
    first = next(start for start in starts if variety(start) >= enough)
    return slice(first, min(first + STACK_ROWS, p_null.size))


def pulse_stack(result: Analysis, measurement: Measurement, lined_up: LinedUp) -> Figure:
    grid = {"width_ratios": [5, 1.2], "height_ratios": [1, 4.5], "hspace": 0.03, "wspace": 0.04}
    figure, ((top, corner), (image, side)) = new_figure(
        result.source, 6.4, 7.6, nrows=2, ncols=2, sharex="col", sharey="row", gridspec_kw=grid
    )
    corner.axis("off")
    windows = measurement.windows
    used = np.isfinite(result.fit.p_null)
    top.plot(lined_up.phases, lined_up.rows.sum(axis=0) / used.sum(), color="black", lw=0.9)
    top.set_ylabel("Mean S/N per bin")
    corner.legend(
        handles=_shade_windows(top, windows, lined_up),
        loc="center left",
        handlelength=1,
        borderaxespad=0,
        fontsize=9,
    )

    rows = stack_rows(result)
    half_bin = 0.5 / lined_up.phases.size
    limits = lined_up.phases[0] - half_bin, lined_up.phases[-1] + half_bin
    # Wider bins let faint pulses show above the noise.
    on = _bins(windows, "on_pulse", lined_up)
    shown = rebinned(lined_up.rows[rows], on.size // max(int(on.sum()) // 12, 1))
    noise = np.sqrt(shown.shape[1] / on.size)
    brightest = max(np.quantile(shown[:, resampled(on, shown.shape[1])], 0.95), 4 * noise)
    image.imshow(
        np.ma.masked_array(shown, np.broadcast_to(~used[rows, None], shown.shape)),
        cmap=ListedColormap(np.linspace([1, 1, 1], [0, 0, 0], 256)).with_extremes(bad=_ZAPPED),
        vmin=-noise,
        vmax=brightest,
        extent=(*limits, rows.start - 0.5, rows.stop - 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    for name, colour in (("on_pulse", BLUE), ("off_pulse", ORANGE)):
        for edge in np.ravel(stretches(_bins(windows, name, lined_up))):
            image.axvline(limits[0] + 2 * half_bin * edge, color=colour, lw=0.8)
    for boundary in np.flatnonzero(np.diff(measurement.pulses.scan[rows]))[:40]:
        image.axhline(rows.start + boundary + 0.5, color="black", lw=0.6, ls=":")
    image.set(xlim=limits, xlabel="Pulse phase (turns)", ylabel="Pulse number")
    edges = np.arange(rows.start, rows.stop + 1) - 0.5
    p_null = np.nan_to_num(result.fit.p_null[rows])
    side.stairs(p_null, edges, orientation="horizontal", fill=True, color="#444444", lw=0)
    side.set(xlim=(0, 1), xticks=[0.5, 1], xticklabels=["0.5", "1"], xlabel="P(null)")
    side.set_ylim(edges[0], edges[-1])
    return figure


def profiles(result: Analysis, measurement: Measurement, lined_up: LinedUp) -> Figure | None:
    """Bursts or modes above, and nulls below on their own scale."""
    fit = result.fit
    nulling = fit.null_fraction.detected
    modes = [(i, c) for i, c in enumerate(fit.components) if c.name != "null"]
    if not nulling and len(modes) < 2:
        return None
    figure, axes = new_figure(
        result.source, nrows=1 + nulling, sharex=True, squeeze=False, gridspec_kw={"hspace": 0.06}
    )
    means = mean_profiles(lined_up.rows, fit.probabilities)
    for (index, mode), colour in zip(modes, MODES, strict=False):
        label = f"{'Bursts' if len(modes) == 1 else mode.name.capitalize()} ({mode.share:.0%})"
        axes[0, 0].plot(lined_up.phases, means[index], color=colour, label=label)
    if nulling:
        label = f"Nulls ({fit.components[0].share:.0%})"
        burst = mean_profiles(lined_up.rows, 1 - fit.p_null[:, None])[0]
        on = _bins(measurement.windows, "on_pulse", lined_up)
        data = fit.distribution
        signal = (data.on - np.median(data.off)) / (robust_sigma(data.off) or 1)
        null = without_leak(means[0], burst, on, signal, fit.p_null)
        axes[1, 0].plot(lined_up.phases, null, color="black", lw=0.8, label=label)
    for panel in axes[:, 0]:
        _shade_windows(panel, measurement.windows, lined_up)
        panel.axhline(0, color=GREY, lw=0.5)
        panel.set(ylabel="S/N per bin", xlim=lined_up.phases[[0, -1]])
        panel.margins(y=0.15)
        panel.legend(loc="best")
    axes[-1, 0].set_xlabel("Pulse phase (turns)")
    return figure


def zaps(result: Analysis, measurement: Measurement) -> Figure | None:
    """Every scan's mask, side by side."""
    nchan = min(max(stack.nchan for stack in measurement.stacks), _MASK_PIXELS // 3)
    parts = []
    for stack in measurement.stacks:
        codes: Ints = np.zeros(stack.weights.shape, np.int8)
        codes[(stack.weights == 0) | stack.zapped[:, None]] = 1
        codes[stack.flagged | (stack.reasons == "interference")[:, None]] = 2
        parts.append(_most_severe(codes.T, nchan).T)
    mask = np.concatenate(parts)
    if not (mask == 2).any() and np.mean(mask == 1) < 0.01:
        return None
    figure, axes = new_figure(result.source, height=3.2)
    channels = {stack.nchan for stack in measurement.stacks}
    top = channels.pop() if len(channels) == 1 else nchan
    axes.imshow(
        _most_severe(mask, min(len(mask), _MASK_PIXELS // 2)).T,
        cmap=ListedColormap(["white", GREY, RED]),
        vmin=0,
        vmax=2,
        extent=(-0.5, len(mask) - 0.5, -0.5, top - 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    axes.set(xlabel="Pulse number", ylabel="Channel")
    axes.locator_params(integer=True, min_n_ticks=1)
    handles = [
        Patch(color=GREY, label="Zapped before, or partial"),
        Patch(color=RED, label="Interference"),
    ]
    axes.legend(handles=handles, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def _most_severe(codes: Ints, rows: int) -> Ints:
    """Resample the first axis so that nothing zapped drops out of the picture."""
    return np.maximum.reduceat(codes, np.arange(rows) * len(codes) // rows, axis=0)


def _bins(windows: Windows, name: str, lined_up: LinedUp) -> Bools:
    nbin = lined_up.phases.size
    return np.roll(mask_of(getattr(windows, name), nbin), -int(np.floor(lined_up.phases[0] * nbin)))


def _shade_windows(axes: Axes, windows: Windows, lined_up: LinedUp) -> list[Patch]:
    on, off, exclude = (_bins(windows, n, lined_up) for n in ("on_pulse", "off_pulse", "exclude"))
    handles = []
    for bins, colour, label in (
        (on, BLUE, "On"),
        (off, ORANGE, "Off"),
        (exclude & ~on, GREY, "Excluded"),
    ):
        for start, stop in stretches(bins):
            edges = lined_up.phases[0] + (np.array([start, stop]) - 0.5) / bins.size
            axes.axvspan(*edges, color=colour, alpha=0.2, lw=0)
        if bins.any():
            handles.append(Patch(color=colour, alpha=0.3, lw=0, label=label))
    return handles
