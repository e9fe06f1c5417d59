"""Does the nulling fraction (NF) move if the on-pulse window is narrowed, widened or shifted?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from psrnull._common.cores import map_in_processes
from psrnull.errors import InputError
from psrnull.model.fitting import refit_null_fraction
from psrnull.model.results import Fit, NullFraction
from psrnull.notices import Notice
from psrnull.prepare.measurement import Measurement, concatenate_sums
from psrnull.presentation.figure_tables import Tables, make_table, tabulate_fractions
from psrnull.presentation.numbers import format_percent
from psrnull.presentation.panels import draw_headline
from psrnull.presentation.style import LEGEND_ABOVE, make_figure
from psrnull.windows.definition import Ranges, measure_range_width, wrap_range

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The windows to try, as (width, shift). Both are multiples of the window's own width.
_CHANGES = (
    (0.5, 0),
    (0.75, 0),
    (1, 0),
    (1.25, 0),
    (1.5, 0),
    (1, -0.2),
    (1, -0.1),
    (1, 0.1),
    (1, 0.2),
)
# A change in NF of up to this much either way draws no warning, however small NF's error is.
_TOLERANCE = 0.05


@dataclass(frozen=True)
class Variant:
    """NF with one changed on-pulse window.

    Attributes:
        width: The new width, over that of the chosen window.
        shift: How far the window was moved to later phases, over the chosen width.
        null_fraction: That of the headline's best model, at its maximum.
    """

    width: float
    shift: float
    null_fraction: float


@dataclass(frozen=True)
class WindowPoints:
    """The data of the figure `windows`: NF with each window, and the headline's NF."""

    variants: tuple[Variant, ...]
    headline: NullFraction


def vary_windows(measurement: Measurement, fit: Fit) -> tuple[Variant, ...]:
    """Sum the pulses in narrower, wider and shifted windows, and fit the best model to each again.

    The off-pulse window is scaled alike, and shifted the opposite way. The chosen on-pulse window
    always stays out of the baseline, and an interpulse stays with the same main pulse.

    Returns:
        A variant for the chosen window, and for each change that leaves valid windows.
    """
    windows = measurement.windows

    def fit_variant(change: tuple[float, float]) -> Variant | None:
        scale, shift = change
        if change == (1, 0):
            return Variant(scale, shift, fit.best.null_fraction)
        changed = replace(
            windows,
            on_pulse=_scale_and_shift(windows.on_pulse, scale, shift),
            off_pulse=_scale_and_shift(windows.off_pulse, scale, -shift),
            exclude=(*windows.exclude, *windows.on_pulse),
        )
        try:
            sums = measurement.sum_other_windows(changed, fit.details.weighted)
            on, off = concatenate_sums(measurement.stacks, sums)
            return Variant(scale, shift, refit_null_fraction(fit, on, off))
        except InputError:
            return None

    return tuple(filter(None, map_in_processes(fit_variant, _CHANGES, "Varying the windows")))


def _scale_and_shift(ranges: Ranges, scale: float, shift: float) -> Ranges:
    """Scale each range of phase about its middle, and move it by `shift` times its old width."""
    changed = []
    for start, stop in ranges:
        old_width = measure_range_width((start, stop))
        centre = start + old_width * (0.5 + shift)
        half_width = scale * old_width / 2
        changed.append(wrap_range(centre - half_width, centre + half_width))
    return tuple(changed)


def warn_of_window_sensitivity(variants: tuple[Variant, ...], fit: Fit) -> list[Notice]:
    """Warn if small changes of the window move NF by clearly more than its error.

    A small change is up to a quarter in width, or a shift of a tenth.
    """
    fractions = [
        variant.null_fraction
        for variant in variants
        if abs(variant.width - 1) < 0.3 and abs(variant.shift) < 0.15
    ]
    if not fractions:
        return []
    low, high = min(fractions), max(fractions)
    if high - low > 2 * max(_TOLERANCE, 1.5 * fit.null_fraction.sigma):
        return [
            Notice(
                "window_sensitive",
                f"NF depends on the on-pulse window. It ranges from {low:.0%} to {high:.0%} when "
                "the window's width is changed by a quarter, or when the window is shifted by a "
                "tenth of its width.",
            )
        ]
    return []


def describe_window_dependence(variants: tuple[Variant, ...]) -> str:
    """Give the range of NF over the windows in a sentence, or "" for one window or no nulls."""
    fractions = [variant.null_fraction for variant in variants]
    if len(fractions) < 2 or not max(fractions):
        return ""
    low, high = format_percent(min(fractions)), format_percent(max(fractions))
    values = f"still {low}%" if low == high else f"between {low} and {high}%"
    return (
        f"The best-fitting NF is {values} when the on-pulse window is narrowed, widened or shifted."
    )


def draw_window_variants(points: WindowPoints, title: str) -> Figure:
    """Draw NF against the window's width, and against its shift, each over the headline's NF."""
    figure, (left, right) = make_figure(
        title, height=3.0, ncols=2, sharey=True, gridspec_kw={"wspace": 0.08}
    )
    by_width = sorted((v.width, v.null_fraction) for v in points.variants if v.shift == 0)
    by_shift = sorted((v.shift, v.null_fraction) for v in points.variants if v.width == 1)
    for axes, curve in ((left, by_width), (right, by_shift)):
        axes.plot([x for x, _ in curve], [100 * y for _, y in curve], "o-", color="black", ms=4)
        draw_headline(axes, points.headline)
    bottom, top = left.get_ylim()
    margin = min(top - bottom, 3)
    left.set_ylim(max(bottom - margin, -margin / 6), min(top + margin, 100.5))
    left.set_xlabel("Width / chosen width")
    right.set(xlabel="Shift / chosen width", ylabel="")
    right.legend(**LEGEND_ABOVE)
    return figure


def tabulate_window_variants(points: WindowPoints) -> Tables:
    """Give NF with each window, and the headline's."""
    variants = points.variants
    table = make_table(
        width=([each.width for each in variants], "the window's width, over the chosen width"),
        shift=([each.shift for each in variants], "its shift to later phases, over that width"),
        null_fraction=([100 * each.null_fraction for each in variants], "NF at the maximum", "%"),
    )
    return {"windows": table, "result": tabulate_fractions([points.headline])}


def recover_window_points(numbers: Mapping[str, Any], fit: Fit) -> WindowPoints | None:
    """Make the data of the figure `windows` from the fields of result.json, or None without any."""
    variants = tuple(
        Variant(variant["width"], variant["shift"], variant["null_fraction"])
        for variant in numbers["window_variants"]
    )
    return WindowPoints(variants, fit.null_fraction) if len(variants) > 1 else None
