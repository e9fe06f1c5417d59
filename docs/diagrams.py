"""Draw the diagrams that explain the method: `python docs/diagrams.py`.

All data are simulated here with fixed seeds. The curves of a fit come from `psrnull.fit`.
"""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy.stats import norm

import psrnull
from psrnull._common.arrays import Bools, Floats
from psrnull.model.results import Fit
from psrnull.presentation.style import BLUE, GREEN, GREY, ORANGE, use_journal_style

IMAGES = Path(__file__).parent / "images"
PALE_GREY = "#CCCCCC"
INTENSITY = "Intensity / noise"

# The text of method.md quotes these numbers, and those in the titles of the panels.
NULL_FRACTION = 0.3
FAINT_SNR = 3.0
THRESHOLD = 3.0
N_PULSES = 2000


def make_canvas(width: float, height: float) -> Figure:
    """Make an empty figure of this size in inches, which spaces its own panels."""
    return Figure((width, height), layout="constrained")


def save_diagram(name: str, figure: Figure) -> None:
    """Write a figure to docs/images, with few colours so that the file is small."""
    png = io.BytesIO()
    figure.savefig(png, dpi=125)
    image = Image.open(png).convert("RGB")
    image = image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(IMAGES / f"{name}.png", optimize=True)


def simulate_gaussian_pulsar(snr: float, scatter: float) -> tuple[Floats, Floats, Bools]:
    """Simulate on- and off-pulse intensities in units of the noise, and mark the true nulls.

    The bursts have the mean `snr`, and the standard deviation `scatter` with the noise included.
    """
    rng = np.random.default_rng(4)
    is_null = np.arange(N_PULSES) < NULL_FRACTION * N_PULSES
    on = np.where(is_null, rng.normal(size=N_PULSES), rng.normal(snr, scatter, N_PULSES))
    return on, rng.normal(size=N_PULSES), is_null


def draw_threshold() -> Figure:
    """Show that a threshold counts a bright pulsar's nulls well, and a faint pulsar's badly."""
    figure = make_canvas(7.5, 3.1)
    pulsars = (("A bright pulsar", 12.0, 2.5, 21), ("A faint pulsar", FAINT_SNR, 1.5, 9))
    for axes, (title, snr, scatter, right) in zip(figure.subplots(1, 2), pulsars, strict=True):
        on, _, is_null = simulate_gaussian_pulsar(snr, scatter)
        edges = np.arange(-4, right, 0.5)
        axes.hist(on[is_null], edges, color=ORANGE, alpha=0.75, label="Nulls")
        axes.hist(on[~is_null], edges, color=BLUE, alpha=0.6, label="Bursts")
        axes.axvline(THRESHOLD, color="black", ls="--", label="Threshold")
        below = np.mean(on < THRESHOLD)
        axes.set(xlabel=INTENSITY, ylabel="Number of pulses", ylim=(0, 220))
        axes.set_title(f"{title}: {below:.0%} are below the threshold")
        axes.legend(loc="upper right")
    return figure


def draw_windows() -> Figure:
    """Show a stack of pulses with both windows, and each pulse's two sums beside it."""
    rng = np.random.default_rng(3)
    phase = (np.arange(100) + 0.5) / 100
    is_burst = np.repeat([1, 0, 1, 0, 1, 0, 1], [8, 6, 9, 2, 7, 4, 4])
    energy = is_burst * rng.lognormal(0, 0.25, is_burst.size)
    profile = 5 * np.exp(-0.5 * ((phase - 0.3) / 0.025) ** 2)
    stack = rng.normal(size=(is_burst.size, phase.size)) + energy[:, None] * profile

    figure = make_canvas(7.5, 3.7)
    image, *panels = figure.subplots(1, 3, sharey=True, width_ratios=[2.2, 1, 1])
    extent = (0, 1, -0.5, is_burst.size - 0.5)
    image.imshow(stack, cmap="Greys", aspect="auto", origin="lower", extent=extent, vmin=-1)
    image.set(xlabel="Pulse phase (turns)", ylabel="Pulse number")
    windows = (("On-pulse", 0.3, BLUE), ("Off-pulse", 0.7, GREEN))
    for axes, (name, centre, colour) in zip(panels, windows, strict=True):
        bins = np.abs(phase - centre) < 0.07
        image.axvspan(centre - 0.07, centre + 0.07, fill=False, color=colour, lw=2)
        image.text(centre, is_burst.size, f"{name} window", ha="center", va="bottom", color=colour)
        sums = stack[:, bins].sum(axis=1) / np.sqrt(bins.sum())
        axes.barh(np.arange(sums.size), sums, color=colour)
        axes.axvline(0, color="black", lw=0.6)
        axes.set(title=f"{name} intensity", xlabel=INTENSITY, xlim=(-4, 16))
    for rotation in (10.5, 23.5, 33.5):
        panels[0].text(4, rotation, "nulls", va="center")
    return figure


def draw_two_gaussians(axes: Axes, on: Floats, fit: Fit, edges: Floats) -> None:
    """Draw a histogram of on-pulse intensities, with the paper's model fitted to it."""
    x = np.linspace(edges[0], edges[-1], 400)
    best, area = fit.map, on.size * (edges[1] - edges[0])
    nulls = area * best["null_fraction"] * norm.pdf(x, best["null_mean"], best["null_sigma"])
    bursts = area * (1 - best["null_fraction"]) * norm.pdf(x, best["mean"], best["sigma"])
    axes.hist(on, edges, color=PALE_GREY)
    axes.plot(x, nulls, color=ORANGE, lw=2, label="Fitted nulls")
    axes.plot(x, bursts, color=BLUE, lw=2, label="Fitted bursts")
    axes.plot(x, nulls + bursts, color="black", ls="--", label="Their sum")
    axes.set(xlabel=INTENSITY, ylabel="Number of pulses")
    axes.legend(loc="upper right")


def draw_mixture() -> Figure:
    """Show the off-pulse histogram, and the mixture that is fitted to the on-pulse histogram."""
    on, off, _ = simulate_gaussian_pulsar(FAINT_SNR, 1.5)
    fit = psrnull.fit(on, off, model="gaussian")
    edges = np.arange(-4, 9, 0.5)
    x = np.linspace(-4, 8.5, 400)

    figure = make_canvas(7.5, 3.1)
    left, right = figure.subplots(1, 2, width_ratios=[1, 1.4])
    left.hist(off, edges, color=PALE_GREY)
    left.plot(x, off.size * 0.5 * norm.pdf(x, off.mean(), off.std()), color=ORANGE, lw=2)
    left.set(title="Off-pulse: the shape of the nulls", xlabel=INTENSITY, ylabel="Number of pulses")
    draw_two_gaussians(right, on, fit, edges)
    estimate = fit.null_fraction
    right.set(title=f"On-pulse: NF = {100 * estimate.value:.0f} ± {estimate.sigma:.0%}")
    right.set_ylim(0, 240)
    return figure


def draw_false_nulls() -> Figure:
    """Show the paper's model finding nulls in a pulsar that scintillates and never nulls."""
    rng = np.random.default_rng(1)
    rotation = np.arange(1000)
    brightness = np.exp(0.9 * np.sin(rotation / 37) + 0.6 * np.sin(rotation / 90 + 1))
    on = 2.5 * brightness * rng.lognormal(0, 0.25, rotation.size) + rng.normal(size=rotation.size)
    off = rng.normal(size=rotation.size)
    papers_fit = psrnull.fit(on, off, model="gaussian")
    print("The default model, on the pulsar that never nulls:", psrnull.fit(on, off))

    figure = make_canvas(7.5, 3.1)
    left, right = figure.subplots(1, 2)
    left.plot(rotation, on, ".", color=BLUE, ms=2.5)
    left.axhline(0, color="black", lw=0.6)
    left.set(title="This pulsar never nulls", xlabel="Pulse number", ylabel=INTENSITY)
    draw_two_gaussians(right, on, papers_fit, np.arange(-4, 18, 0.75))
    right.set_title(f"Two Gaussians give NF = {papers_fit.null_fraction.value:.0%}")
    return figure


def draw_look_alikes() -> Figure:
    """Show the intensities of one scan for nulls, and for each thing that resembles them."""
    rng = np.random.default_rng(2)
    rotation = np.arange(300)
    never = np.zeros(rotation.size, bool)
    middle = (rotation >= 100) & (rotation < 200)
    usual_nulls = np.isin(rotation, np.r_[28:34, 70:72, 118:128, 171, 215:222, 262:266])
    spell_nulls = usual_nulls | (middle & ~np.isin(rotation, np.r_[112:115, 148:151, 180:182]))
    fading = 10 * (1 - 0.96 * np.exp(-(((rotation - 150) / 80) ** 4)))
    spikes = (rng.random(rotation.size) < 0.9) * rng.exponential(7, rotation.size)
    # The title, the true nulls, the bursts' mean S/N, and the RFI.
    cases = (
        ("Nulls", usual_nulls, 10, 0),
        ("A spell", spell_nulls, 10, 0),
        ("A fade", never, fading, 0),
        ("A weak state", never, np.where(middle, 2, 10), 0),
        ("A faint scan", usual_nulls, 1, 0),
        ("An empty scan", never, 0, 0),
        ("A swamped scan", usual_nulls, 10, spikes),
    )

    figure = make_canvas(7.5, 7.2)
    *panels, key = figure.subplots(4, 2, sharey=True).ravel()
    for axes, (title, is_null, snr, rfi) in zip(panels, cases, strict=True):
        energy = ~is_null * snr * rng.lognormal(0, 0.2, rotation.size)
        on = energy + rfi + rng.normal(size=rotation.size)
        colours = np.where(is_null, ORANGE, BLUE) if np.any(snr) else GREY
        axes.axhspan(-2, 2, color=PALE_GREY, alpha=0.5, lw=0)
        axes.scatter(rotation, on, s=7, c=colours, lw=0)
        axes.set(xlim=(0, 300), ylim=(-4, 24))
        axes.set_title(title, loc="left", weight="bold")
    for axes in panels[-2:]:
        axes.set_xlabel("Pulse number")
    figure.supylabel(INTENSITY, size="medium")
    for colour, label in ((BLUE, "A true burst"), (ORANGE, "A true null"), (GREY, "Unknown")):
        key.scatter([], [], s=25, color=colour, label=label)
    key.fill_between([], [], color=PALE_GREY, alpha=0.5, lw=0, label="Zero ± twice the noise")
    key.legend(loc="center", fontsize=11)
    key.set_axis_off()
    return figure


def draw_baseline() -> Figure:
    """Show baselines fitted to pure noise, without the on-pulse window and without both windows."""
    phase = (np.arange(256) + 0.5) / 256
    on, off = np.abs(phase - 0.28) < 0.07, np.abs(phase - 0.72) < 0.07
    noise = np.random.default_rng(0).normal(size=(phase.size, 4000))
    terms = np.polynomial.legendre.legvander(2 * phase - 1, 6)
    titles = "The fit includes the off-pulse window", "psrnull's fit leaves out both windows"

    figure = make_canvas(7.5, 3.1)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, fitted, title in zip(panels, (~on, ~on & ~off), titles, strict=True):
        baselines = terms @ np.linalg.lstsq(terms[fitted], noise[fitted], rcond=None)[0]
        axes.plot(phase, baselines[:, :40], color=GREY, lw=0.5)
        for bins, colour, name in ((on, BLUE, "On-pulse"), (off, GREEN, "Off-pulse")):
            scatter = (noise - baselines)[bins].sum(axis=0).std() / np.sqrt(bins.sum())
            axes.axvspan(*phase[bins][[0, -1]], color=colour, alpha=0.2, lw=0)
            axes.text(phase[bins].mean(), 0.85, f"{name}\nnoise × {scatter:.1f}", ha="center")
        axes.set(title=title, xlabel="Pulse phase (turns)", xlim=(0, 1), ylim=(-0.9, 1.3))
    panels[0].set_ylabel("Baseline / noise of one bin")
    panels[1].axvline(0.5, color="black", ls="--", lw=0.8)
    return figure


DIAGRAMS = {
    "threshold": draw_threshold,
    "two-windows": draw_windows,
    "mixture": draw_mixture,
    "false-nulls": draw_false_nulls,
    "look-alikes": draw_look_alikes,
    "baseline": draw_baseline,
}

if __name__ == "__main__":
    with use_journal_style():
        for name, draw in DIAGRAMS.items():
            save_diagram(name, draw())
