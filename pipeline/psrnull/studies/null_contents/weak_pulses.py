"""Are there single narrow pulses within the nulls? A list, and their rate against chance.

Rows are (pulse, bin), without baselines and in units of one bin's noise. Whatever is done in the
on-pulse window is done in stretches of the same size at quiet phases, which are those without
emission. These measure chance.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betainc, ndtri

from psrnull._common.arrays import Bools, Floats, Ints, estimate_robust_sigma
from psrnull.model.data import scale_to_scan_noise
from psrnull.model.posterior import compute_null_probabilities
from psrnull.model.priors import PAPER, Model
from psrnull.model.quick import find_plausible_optima
from psrnull.model.results import Fit
from psrnull.prepare.lineup import Rows, ScanRows, make_lined_up_masks, project_rows
from psrnull.prepare.measurement import Measurement, count_bins_in_row
from psrnull.presentation.figure_tables import PHASE, Tables, make_table
from psrnull.presentation.numbers import choose_sentence, format_count, format_share
from psrnull.presentation.panels import make_phase_axis, shade_profile
from psrnull.presentation.style import RED, make_figure
from psrnull.pulses.boxcars import list_trial_widths, place_boxcars
from psrnull.studies.null_contents.emission import Weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WEAK_PULSES = "weak_pulses.ecsv"  # the table that lists them

_FEWEST_NULLS = 5.0  # the sum of the pulses' probabilities, below which nothing is searched
_MOST_LISTED = 500  # of more pulses than this, only the brightest are listed
_FEWEST_BINS = 4  # in the on-pulse window, for a pulse of one bin to be narrow
_NARROW = 4  # a narrow pulse fills at most one part in this many of the window
_WIDTH_STEP = 1.3  # from one boxcar's width to the next: finer than usual, since widths are listed
_FALSE_PULSES = 0.1  # that Gaussian noise may give in all the nulls together
_NONE_FOUND = 0.05  # a count of pulses below this is printed as 0.0
_ROWS_AT_ONCE = 512  # that are searched in one step, which bounds the memory
_LEAST_P_NULL = 1e-3  # a row with a lower probability adds nothing to the count of chance


@dataclass(frozen=True)
class WeakPulse:
    """One narrow pulse within a null."""

    row: int  # of the pulse table
    phase: float  # of its middle, in turns
    width: float  # in turns
    snr: float  # of its sum
    p_null: float  # the probability that its rotation is a null, as pulses.ecsv has it


@dataclass(frozen=True)
class WeakPulses:
    """The narrow pulses within nulls, and how their number compares with chance.

    The counts are weighted by each rotation's probability of being a null.

    Attributes:
        pulses: The 500 brightest at most, in time order.
        nulls: The number of null rotations that were searched.
        count: The number of pulses that were found in them.
        by_chance: The number that noise and interference give off the pulse.
        from_bursts: The number that ordinary bursts would give by passing for nulls.
        p_value: The chance of so high a count from those two causes alone.
        rate: The pulses per null, beyond those two causes.
        rate_sigma: The error of that rate.
        least_snr: The threshold on S/N, beyond what a pulse of the usual shape would give.
        widest: The widest pulse that was sought, in turns.
        phases: Those of `profile`, around the pulse. They may run from below 0 or beyond 1.
        profile: The mean burst, with a peak of 1.
        row_bins: None, unless a row may be only part of a turn. Every "turn" above is then a row,
            of so many bins.
    """

    pulses: tuple[WeakPulse, ...] = field(repr=False)
    nulls: float
    count: float
    by_chance: float
    from_bursts: float
    p_value: float
    rate: float
    rate_sigma: float
    least_snr: float
    widest: float
    phases: Floats = field(repr=False)
    profile: Floats = field(repr=False)
    row_bins: int | None = None


@dataclass(frozen=True)
class Detections:
    """What the search found, in bins. The counts are weighted by the probability of a null."""

    least_snr: float  # the threshold
    widest: int  # the widest boxcar that was tried
    count: float  # of the rows with a pulse above the threshold
    by_chance: float  # expected from noise and interference
    from_bursts: float  # expected from ordinary bursts that were taken for nulls
    p_value: float  # of the count, from these two alone
    usual: Floats  # the sum of the bursts' profiles
    # The rest have a value for each pulse that is more probably in a null than an ordinary burst.
    rows: Ints
    first_bins: Ints
    widths: Ints
    snr: Floats


def search_nulls_for_pulses(measurement: Measurement, fit: Fit) -> WeakPulses | None:
    """Search the on-pulse window of each null for a pulse up to a quarter as wide as the window.

    Args:
        measurement: The pulses' profiles and the windows.
        fit: The fit, which says which pulses are nulls.

    Returns:
        The pulses and their rate, or None if the nulls, or the bins on or off pulse, are too few.
    """
    lined_up = measurement.lined_up
    if not (fit.measurable and fit.nulling):
        return None
    p_null = _estimate_null_probabilities(fit)
    n_nulls = float(np.nansum(p_null))
    if n_nulls < _FEWEST_NULLS:
        return None
    nbin = lined_up.phases.size
    masks = make_lined_up_masks(lined_up, measurement.windows)
    rfi_rows = _line_up_rfi_rows(measurement, nbin)
    detections = find_weak_pulses(lined_up.rows, p_null, masks.on, masks.emission, rfi_rows)
    if detections is None:
        return None

    expected = detections.by_chance + detections.from_bursts
    first, last = np.flatnonzero(masks.on)[[0, -1]]
    margin = (last - first) // 2 + 1
    around = slice(max(first - margin, 0), last + margin + 1)
    profile = detections.usual[around]
    return WeakPulses(
        pulses=_list_brightest(detections, fit.p_null, lined_up.first, nbin),
        nulls=n_nulls,
        count=detections.count,
        by_chance=detections.by_chance,
        from_bursts=detections.from_bursts,
        p_value=detections.p_value,
        rate=(detections.count - expected) / n_nulls,
        rate_sigma=float(np.sqrt(max(detections.count + expected, 1.0)) / n_nulls),
        least_snr=detections.least_snr,
        widest=detections.widest / nbin,
        phases=lined_up.phases[around],
        profile=profile / np.abs(profile).max(),
        row_bins=count_bins_in_row(measurement),
    )


def _list_brightest(
    detections: Detections, p_null: Floats, first_bin: int, nbin: int
) -> tuple[WeakPulse, ...]:
    """List the brightest detections in time order, with their phases and widths in turns.

    `p_null` is the fit's own, and a pulse that is no null by it is not listed.
    The rows that were searched have `nbin` bins, and start at bin `first_bin` of the turn.
    """
    phases = (first_bin + detections.first_bins + detections.widths / 2) / nbin % 1
    widths = detections.widths / nbin
    by_snr = np.argsort(-detections.snr)
    brightest = by_snr[p_null[detections.rows[by_snr]] > 0.5][:_MOST_LISTED]
    return tuple(
        WeakPulse(
            row=int(detections.rows[i]),
            phase=float(phases[i]),
            width=float(widths[i]),
            snr=float(detections.snr[i]),
            p_null=float(p_null[detections.rows[i]]),
        )
        for i in np.sort(brightest)
    )


def _estimate_null_probabilities(fit: Fit) -> Floats:
    """Give each pulse's probability of being a null, by a model that allows for faint bursts.

    That is the fit's own model, unless it is the paper's Gaussians. Then another is fitted here.
    """
    if fit.model != PAPER:
        return fit.p_null
    series = fit.data.series
    best = find_plausible_optima(scale_to_scan_noise(series), Model(PAPER))[0]
    return series.as_input(compute_null_probabilities(best))


def _line_up_rfi_rows(measurement: Measurement, nbin: int) -> Floats:
    """Give the pulses that were zapped for interference as (pulse, bin), lined up like the rest."""
    rows: list[Floats] = [np.empty((0, nbin), np.float32)]
    for stack in measurement.stacks:
        has_rfi = stack.reasons == "interference"
        if has_rfi.any() and stack.used.any():
            restored = replace(stack, zapped=stack.zapped & ~has_rfi)
            used = stack.used | has_rfi
            scan_rows = ScanRows(restored, used, stack.summing, measurement.windows, nbin)
            rows.append(scan_rows[np.flatnonzero(has_rfi)])
    return np.concatenate(rows)


class _NarrowPulseFilters:
    """Boxcars in the window, less what a constant and a pulse of the usual shape can account for.

    So a faint ordinary burst scores as noise does, and neither the baseline's error nor the
    window's sum, by which the nulls were chosen, sways the score.

    Attributes:
        bins: The indices of the window's bins.
        stretches: The indices of quiet bins as (stretch, bin), with as many in each stretch.
        starts: Where each boxcar starts, as an index into `bins`.
        widths: Each boxcar's width, in bins.
        filters: The weights that give each boxcar's score in σ, as (bin of the window, boxcar).
        plain: The same for the boxcars with nothing taken off, which give a pulse's S/N.
    """

    def __init__(self, on: Bools, emission: Bools, usual: Floats, sample: Floats) -> None:
        """Build the filters, and scale them to the noise.

        Args:
            on: The bins of the on-pulse window.
            emission: The bins with any emission.
            usual: The bursts' profile, at any scale.
            sample: Some rows, whose quiet bins give the noise.
        """
        self.bins = np.flatnonzero(on)
        size = self.bins.size
        quiet = np.flatnonzero(~emission)
        self.stretches = quiet[: quiet.size // size * size].reshape(-1, size)
        boxcars = [
            (start, width)
            for width in list_trial_widths(size // _NARROW, step=_WIDTH_STEP)
            for start in np.searchsorted(self.bins, place_boxcars(on, width, wrap=False))
        ]
        self.starts, self.widths = np.array(boxcars).T

        after_start = np.arange(size)[:, None] - self.starts
        plain = ((after_start >= 0) & (after_start < self.widths)) / np.sqrt(self.widths)
        ordinary = np.linalg.qr(np.column_stack([np.ones(size), usual[on]]))[0]
        filters = plain - ordinary @ (ordinary.T @ plain)
        filters /= np.maximum(np.linalg.norm(filters, axis=0), 0.1)

        # Neighbouring bins need not be independent, so each width's noise is measured.
        scores = sample[:, self.stretches].reshape(-1, size) @ filters
        for width in np.unique(self.widths):
            has_width = self.widths == width
            values = scores[:, has_width].ravel()
            noise = estimate_robust_sigma(values[:: values.size // 20_000 + 1]) or np.inf
            filters[:, has_width] /= noise
            plain[:, has_width] /= noise
        self.plain = plain
        self.filters = filters.astype(np.float32)

    def find_highest_scores(self, rows: Rows, picked: Ints, bins: Ints) -> Floats:
        """Find the highest score of any boxcar, in each of the `picked` rows.

        Args:
            rows: The pulses, as (pulse, bin).
            picked: The indices of the rows to search.
            bins: Where to search: `self.bins` or `self.stretches`.

        Returns:
            Scores in σ, of shape (picked,) for the window and (picked, stretch) for the stretches.
        """
        peaks = []
        for part in np.array_split(picked, picked.size // _ROWS_AT_ONCE + 1):
            windows = rows[part][:, bins].reshape(-1, self.bins.size)
            peaks.append((windows @ self.filters).max(axis=1))
        return np.concatenate(peaks).reshape(picked.size, *bins.shape[:-1])


def find_weak_pulses(
    rows: Rows, p_null: Floats, on: Bools, emission: Bools, rfi_rows: Floats
) -> Detections | None:
    """Find the narrow pulses in the nulls' on-pulse windows, and test their count against chance.

    Args:
        rows: The pulses, as (pulse, bin).
        p_null: Each one's probability of being a null; NaN where it is missing.
        on: The bins of the on-pulse window.
        emission: The bins with any emission, the window among them.
        rfi_rows: The pulses that were zapped for interference. A spike there is zapped off the
            pulse but would have stayed in on it, so chance must count these too.

    Returns:
        What was found, or None if the window or the quiet phases have too few bins.
    """
    if not _FEWEST_BINS <= on.sum() <= np.sum(~emission):
        return None
    usual = np.nan_to_num(1 - p_null).astype(rows.dtype) @ rows
    used = np.flatnonzero(np.isfinite(p_null))
    search = _NarrowPulseFilters(on, emission, usual, sample=rows[used[:: used.size // 300 + 1]])
    p_null = p_null[used]
    n_nulls = p_null.sum()
    n_stretches = len(search.stretches)
    threshold = float(-ndtri(_FALSE_PULSES / n_nulls / search.widths.size))
    hit = search.find_highest_scores(rows, used, search.bins) > threshold
    count = float(p_null @ hit)

    def count_quiet_hits(rows: Rows, picked: Ints) -> Ints:
        """Count the quiet stretches with a score above the threshold, in each picked row."""
        scores = search.find_highest_scores(rows, picked, search.stretches)
        return np.sum(scores > threshold, axis=1)

    may_be_null = p_null > _LEAST_P_NULL
    off_pulse = p_null[may_be_null] @ count_quiet_hits(rows, used[may_be_null])
    # With spikes at two phases or more, a row would have been zapped wherever the first one lay.
    spikes = count_quiet_hits(rfi_rows, np.arange(len(rfi_rows)))
    off_pulse += p_null.mean() * np.sum(spikes == 1)
    by_chance = float(off_pulse / n_stretches)

    rate_in_bursts = (
        Weights.from_probabilities(p_null, project_rows(rows, used, on * 1.0)).faint_burst @ hit
    )
    from_bursts = float(rate_in_bursts * p_null @ (1 - p_null))
    # Of all the spikes, the window's share is binomial. The bursts make that share larger.
    off_pulse += n_stretches * from_bursts
    p_value = float(betainc(count, off_pulse + 1, 1 / (n_stretches + 1))) if count > 0 else 1.0

    rate_in_nulls = max(count - from_bursts, _FALSE_PULSES) / n_nulls
    likelier_in_null = p_null * rate_in_nulls > (1 - p_null) * rate_in_bursts
    listed = used[hit & likelier_in_null & (p_null > 0.5)]
    windows = rows[listed][:, search.bins]
    best_boxcar = (windows @ search.filters).argmax(axis=1)
    return Detections(
        least_snr=threshold,
        widest=int(search.widths.max()),
        count=count,
        by_chance=by_chance,
        from_bursts=from_bursts,
        p_value=p_value,
        usual=usual,
        rows=listed,
        first_bins=search.bins[search.starts[best_boxcar]],
        widths=search.widths[best_boxcar],
        snr=np.einsum("pb,bp->p", windows, search.plain[:, best_boxcar]),
    )


def describe_weak_pulse_rate(weak_pulses: WeakPulses) -> str:
    """Say whether the nulls hold narrow pulses that have no other cause, and in what share."""
    rate = f"{format_share(weak_pulses.rate, weak_pulses.rate_sigma)} of the nulls"
    absent = "No narrow pulse was found within the nulls"
    if weak_pulses.count >= _NONE_FOUND:
        absent = (
            "Narrow pulses within the nulls are not established. The candidates that were found "
            "could be noise, or faint bursts that were mistaken for nulls"
        )
    return choose_sentence(
        weak_pulses.p_value,
        f"Narrow pulses occur in {rate}",
        f"Narrow pulses may occur in {rate}",
        absent,
    )


def describe_weak_pulse_counts(weak_pulses: WeakPulses) -> str:
    """Say what was sought, how many pulses were counted, and how many other causes would give."""
    widest = f"{weak_pulses.widest:.2g} turns"
    if weak_pulses.row_bins:
        widest = format_count(round(weak_pulses.widest * weak_pulses.row_bins), "bin")
    return (
        f"psrnull searched the nulls for narrow pulses, up to {widest} wide and above S/N "
        f"{weak_pulses.least_snr:.1f}. Each rotation is weighted by its probability of being a "
        "null, so the counts need not be whole numbers. The search covered "
        f"{weak_pulses.nulls:,.1f} nulls, and found {weak_pulses.count:.1f} pulses. Noise and RFI "
        f"alone would give {weak_pulses.by_chance:.1f} pulses. Faint bursts that are mistaken for "
        f"nulls would give up to {weak_pulses.from_bursts:.1f}."
    )


def draw_weak_pulses(weak_pulses: WeakPulses, title: str) -> Figure:
    """Draw each listed pulse's S/N against its phase, over the profile of the mean burst."""
    figure, axes = make_figure(title, height=3.2)
    phases, row_bins = weak_pulses.phases, weak_pulses.row_bins
    phase, width, snr = np.transpose(
        [(pulse.phase, pulse.width, pulse.snr) for pulse in weak_pulses.pulses]
    )
    x, x_label = make_phase_axis(phases, row_bins)
    middle, _ = make_phase_axis(phases[0] + (phase - phases[0]) % 1, row_bins)
    half_width = width * row_bins / 2 if row_bins else width / 2
    shade_profile(axes, x, weak_pulses.profile, "Mean burst")
    axes.errorbar(middle, snr, xerr=half_width, fmt="o", color=RED, ms=3, lw=0.7, label="In a null")
    axes.set(xlim=x[[0, -1]], ylim=(0, 1.25 * snr.max()), xlabel=x_label, ylabel="S/N")
    axes.legend(ncols=2, loc="upper right")
    return figure


def tabulate_weak_pulses(weak_pulses: WeakPulses) -> Tables:
    """Give each listed pulse, and the profile of the mean burst."""
    pulses, phases = weak_pulses.pulses, weak_pulses.phases
    middles = np.array([pulse.phase for pulse in pulses])
    return {
        "pulses": make_table(
            number=([pulse.row for pulse in pulses], "the null's row in pulses.ecsv"),
            phase=(phases[0] + (middles - phases[0]) % 1, "of the pulse, as in `profile`"),
            width=([pulse.width for pulse in pulses], "in the same units"),
            snr=([pulse.snr for pulse in pulses], "the pulse's S/N"),
        ),
        "profile": make_table(
            phase=(phases, PHASE), burst=(weak_pulses.profile, "the mean burst, with a peak of 1")
        ),
    }
