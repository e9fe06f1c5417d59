"""The figure `contact_sheet`: a small picture of every scan, whether it was used or not."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, Floats, Ints, find_stretches
from psrnull.analysis import Analysis
from psrnull.analysis.overview import ScanQuality
from psrnull.formats.pulsetable import find_scan_starts
from psrnull.prepare.exclusion import REASONS
from psrnull.prepare.lineup import make_lined_up_masks
from psrnull.presentation.figure_tables import SNR, Tables, make_table
from psrnull.presentation.numbers import format_date, format_percent
from psrnull.presentation.pulse_images import ZAPPED_COLOUR, choose_grey_scale, sum_in_lines
from psrnull.presentation.style import BLUE, GREY, RED, get_user_size, make_blank_figure
from psrnull.presentation.verdicts import Shows
from psrnull.pulses.phase import rebin_phase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAPTION = (
    "Each panel shows one of the scans that you gave, on its own grey scale. All phases run from "
    "left to right, and the pulses run from the bottom up. In a long scan, each line of the image "
    "is the mean of several pulses. The scan's mean profile is drawn above the image, with the "
    "on-pulse window in blue. A thick orange frame marks a scan that was left out. All pulses of "
    "such a scan are shown, but its mean profile omits the pulses with strong RFI. In a scan that "
    "was used, a line is pale blue if all its pulses were left out. S/N is the selection S/N from "
    "the table below, and NF is the nulling fraction of that scan alone."
)

_MOST_LINES = 200  # in a panel's image; beyond that, neighbouring pulses are averaged
_MOST_COLUMNS = 96  # in a panel's image; beyond that, neighbouring bins are averaged
# A line with so many times the usual off-pulse scatter holds interference. A few such lines can
# make a peak in the profile of a scan that has no pulsar.
_NOISY_LINE = 2.0

# The layout, in inches. A panel has its words on top, then a profile and an image.
_PAGE_WIDTH = 7.1
_MARGIN = 0.1
_TITLE_HEIGHT = 0.35
_GAP = 0.1  # between panels
_LEAST_PANEL_WIDTH = 1.3  # which the longest line of words needs
_WORDS_HEIGHT = 0.56
_PROFILE_HEIGHT = 0.25
_MOST_IMAGE_HEIGHT = 2.2
_FONT_SIZE = 8  # in points
_CHARACTERS_PER_INCH = 19  # at that size
# In the user's figure. As many characters fit there, since that font may be a wider one.
_SMALL_FONT_SIZE = 6
_SMALL_LINE_HEIGHT = 0.11
_LEAST_SMALL_WIDTH = 1.0


@dataclass(frozen=True)
class ScanPanel:
    """One scan's panel.

    Attributes:
        name: The scan's name.
        date: Its first day, or "" if that is not known.
        finding: Its S/N and NF in words, or "" if neither was measured.
        reason: Why it was left out, in words, or "" if it was used.
        image: Its pulses, of shape (line, column), in units of one pixel's noise. A line without a
            pulse to show is NaN.
        profile: The mean of the pulses that are shown, in S/N per bin. In a scan that was left out,
            lines with strong interference are no part of it.
    """

    name: str
    date: str
    finding: str
    reason: str
    image: Floats
    profile: Floats


@dataclass(frozen=True)
class ContactSheet:
    """The panels of all scans, in order, and which bins of their profiles are on the pulse."""

    panels: tuple[ScanPanel, ...]
    on_pulse: Bools


def make_contact_sheet(scans: tuple[ScanQuality, ...], analysis: Analysis) -> ContactSheet | None:
    """Make a panel for each scan. A table of intensities has no profiles, and gives None."""
    measurement, table = analysis.measurement, analysis.table
    if measurement is None:
        return None
    starts = find_scan_starts(table.scan)
    sizes = np.diff(starts, append=table.scan.size)
    lines, first_lines = _assign_lines(sizes)
    # A scan that was left out is shown whole, since the picture should tell why.
    in_unused_scan = np.repeat([not scan.used for scan in scans], sizes)
    shown = np.flatnonzero(np.isfinite(table.on) | in_unused_scan)
    counts = np.bincount(lines[shown], minlength=first_lines[-1])
    sums = sum_in_lines(measurement.line_up_every_pulse(), shown, lines[shown])
    sums = np.pad(sums, ((0, counts.size - len(sums)), (0, 0)))

    masks = make_lined_up_masks(measurement.lined_up, measurement.windows)
    panels = []
    for index, (scan, start, size) in enumerate(zip(scans, starts, sizes, strict=True)):
        own_lines = slice(first_lines[index], first_lines[index + 1])
        profile_counts = counts[own_lines]
        if not scan.used:
            is_noisy = _find_noisy_lines(sums[own_lines][:, ~masks.on], profile_counts)
            profile_counts = np.where(is_noisy, 0, profile_counts)
        profile = sums[own_lines][profile_counts > 0].sum(axis=0) / max(profile_counts.sum(), 1)
        panel = ScanPanel(
            name=scan.name,
            date=format_date(scan.mjd) if scan.mjd else "",
            finding=_describe_scan(scan, slice(start, start + size), analysis),
            reason="" if scan.used else REASONS[scan.reason],
            image=_make_image(sums[own_lines], counts[own_lines]),
            profile=profile.astype("f4"),
        )
        panels.append(panel)
    return ContactSheet(tuple(panels), masks.on)


def _find_noisy_lines(off_pulse: Floats, counts: Ints) -> Bools:
    """Mark the lines with strong interference, from the (line, bin) sums of so many pulses."""
    scatter = off_pulse.std(axis=1) / np.sqrt(np.maximum(counts, 1))
    usual = np.median(scatter[scatter > 0]) if scatter.any() else 0.0
    return np.asarray(scatter > _NOISY_LINE * usual)


def _assign_lines(sizes: Ints) -> tuple[Ints, Ints]:
    """Share the pulses of scans of these sizes among the lines of their images.

    Returns:
        The line of each pulse, counted through all scans; and each scan's first line, followed by
        the number of lines.
    """
    lines, first_lines = [], [0]
    for size in sizes.tolist():
        group_size = -(-size // _MOST_LINES)  # rounded up
        lines.append(first_lines[-1] + np.arange(size) // group_size)
        first_lines.append(lines[-1][-1] + 1)
    return np.concatenate(lines), np.array(first_lines)


def _make_image(sums: Floats, counts: Ints) -> Floats:
    """Turn the (line, bin) sums of so many pulses into an image, in units of a pixel's noise."""
    nbin = sums.shape[1]
    n_columns = nbin // -(-nbin // _MOST_COLUMNS)
    means = rebin_phase(sums, n_columns) / np.where(counts, counts, np.nan)[:, None]
    noise = (counts.max(initial=1) * nbin / n_columns) ** -0.5
    return (means / noise).astype(np.float32)


def _describe_scan(scan: ScanQuality, rows: slice, analysis: Analysis) -> str:
    """Give a scan's S/N and its own NF, as far as they were measured and may be quoted."""
    words = [f"S/N {scan.snr:.1f}"] if scan.snr > 0 else []
    if scan.used and analysis.allows(Shows.FRACTION):
        label = analysis.table.scan[rows.start]
        own_fit = next((each for each in analysis.fit.details.scans if each.scan == label), None)
        # A lone scan has no fit of its own, and nor has any if the best model lacks nulls.
        share = own_fit.null_fraction if own_fit else np.nanmean(analysis.fit.p_null[rows])
        words.append(f"NF {format_percent(float(share))}%")
    return ", ".join(words)


class _Layout(NamedTuple):
    """The sizes of the sheet and of the parts of one panel, in inches."""

    n_across: int
    page_width: float
    page_height: float
    title_height: float
    width: float
    words_height: float
    profile_height: float
    image_height: float
    font_size: float = _FONT_SIZE  # in points
    gap: float = _GAP
    numbers_only: bool = False  # whether a panel has no room for more words than its number


def draw_contact_sheet(sheet: ContactSheet, title: str) -> Figure:
    """Draw the panels in rows. The figure grows with their number, so that they stay legible."""
    size = get_user_size()
    layout = _fit_layout(len(sheet.panels), *size) if size else _choose_layout(len(sheet.panels))
    height = layout.words_height + layout.profile_height + layout.image_height

    # All panels share one Axes, whose unit is the inch. An Axes for each would be much slower.
    figure = make_blank_figure(title, layout.page_width, layout.page_height)
    axes = figure.add_subplot() if size else figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    for index, panel in enumerate(sheet.panels):
        row, column = divmod(index, layout.n_across)
        left = _MARGIN + column * (layout.width + layout.gap)
        bottom = layout.page_height - layout.title_height - row * (height + layout.gap) - height
        profile_bottom = bottom + layout.image_height
        _draw_image(axes, panel, (left, left + layout.width, bottom, profile_bottom))
        _draw_profile(axes, panel.profile, sheet.on_pulse, left, profile_bottom, layout)
        _write_words(axes, index + 1, panel, left, profile_bottom + layout.profile_height, layout)
    axes.set(xlim=(0, layout.page_width), ylim=(0, layout.page_height))
    return figure


def tabulate_contact_sheet(sheet: ContactSheet) -> Tables:
    """Give each scan's words and profile, and its image as a table of its own."""
    panels = sheet.panels
    tables = {
        "scans": make_table(
            name=([panel.name for panel in panels], "the scan's name"),
            date=([panel.date for panel in panels], "its first day, if that is known"),
            finding=([panel.finding for panel in panels], "its S/N and its own NF"),
            reason=([panel.reason for panel in panels], "why it was left out, if it was"),
            profile=([panel.profile for panel in panels], f"its mean at each row of `bins`, {SNR}"),
        ),
        "bins": make_table(on_pulse=(sheet.on_pulse, "whether the bin is in the on-pulse window")),
    }
    meaning = "one line of the image, over a whole row of phases, in units of a pixel's noise"
    for number, panel in enumerate(panels, 1):
        tables[f"image_{number}"] = make_table(snr=(panel.image, meaning))
    return tables


def _choose_layout(n_panels: int) -> _Layout:
    """Choose a page that is large enough for so many panels, with all their words."""
    n_across = _choose_panels_across(n_panels)
    n_down = -(-n_panels // n_across)  # rounded up
    width = max((_PAGE_WIDTH - 2 * _MARGIN + _GAP) / n_across - _GAP, _LEAST_PANEL_WIDTH)
    heights = _WORDS_HEIGHT, _PROFILE_HEIGHT, min(0.85 * width, _MOST_IMAGE_HEIGHT)
    page_width = n_across * (width + _GAP) - _GAP + 2 * _MARGIN
    page_height = n_down * (sum(heights) + _GAP) + _TITLE_HEIGHT
    return _Layout(n_across, page_width, page_height, _TITLE_HEIGHT, width, *heights)


def _fit_layout(n_panels: int, page_width: float, page_height: float) -> _Layout:
    """Fit so many panels to the user's figure. If their words have no room, they get numbers."""

    def lay_out(n_across: int, numbers_only: bool) -> _Layout:
        n_down = -(-n_panels // n_across)  # rounded up
        gap = min(_GAP / 2, page_width / n_across / 10)
        width = (page_width - 2 * _MARGIN + gap) / n_across - gap
        words = _SMALL_LINE_HEIGHT * (1 if numbers_only else 4)
        rest = page_height / n_down - gap - words
        heights = words, rest / 4, 3 * rest / 4
        page = page_width, page_height, 0.0
        return _Layout(n_across, *page, width, *heights, _SMALL_FONT_SIZE, gap, numbers_only)

    counts = range(1, n_panels + 1)
    with_words = [
        layout
        for layout in (lay_out(count, numbers_only=False) for count in counts)
        if layout.width >= _LEAST_SMALL_WIDTH and layout.image_height >= layout.words_height / 2
    ]
    layouts = with_words or [lay_out(count, numbers_only=True) for count in counts]
    return max(layouts, key=lambda layout: min(layout.width, layout.image_height))


def _choose_panels_across(n_panels: int) -> int:
    """Choose how many panels stand side by side. Beyond 60, the sheet grows wider too."""
    if n_panels <= 4:
        return n_panels
    if n_panels <= 16:
        return 3 if n_panels in (5, 6, 9) else 4
    return max(5, round((n_panels / 2.4) ** 0.5))


def _draw_image(axes: Axes, panel: ScanPanel, extent: tuple[float, float, float, float]) -> None:
    """Draw a scan's pulses between (left, right, bottom, top), in a frame that shows its use."""
    from matplotlib import colormaps
    from matplotlib.patches import Rectangle

    axes.imshow(
        panel.image,
        colormaps["gray_r"].with_extremes(bad=ZAPPED_COLOUR),
        choose_grey_scale(panel.image, noise=1),
        extent=extent,
        origin="lower",
        aspect="auto",
        interpolation="none",
    )
    left, right, bottom, top = extent
    colour, thickness = (RED, 2.0) if panel.reason else (GREY, 0.5)
    frame = Rectangle((left, bottom), right - left, top - bottom, fill=False)
    frame.set(edgecolor=colour, linewidth=thickness)
    axes.add_artist(frame)


def _draw_profile(
    axes: Axes, profile: Floats, on_pulse: Bools, left: float, bottom: float, layout: _Layout
) -> None:
    """Draw a mean profile at full height, over the shaded on-pulse window."""
    from matplotlib.patches import Rectangle

    bin_width, height = layout.width / profile.size, layout.profile_height
    for start, stop in find_stretches(on_pulse):
        corner = left + start * bin_width, bottom
        shade = Rectangle(corner, (stop - start) * bin_width, height)
        shade.set(color=BLUE, alpha=0.25, linewidth=0)
        axes.add_artist(shade)
    shares = (profile - profile.min()) / (np.ptp(profile) or 1)
    x = left + (np.arange(profile.size) + 0.5) * bin_width
    axes.plot(x, bottom + height * (0.1 + 0.85 * shares), color="black", lw=0.6)


def _write_words(
    axes: Axes, number: int, panel: ScanPanel, left: float, bottom: float, layout: _Layout
) -> None:
    """Write a scan's number, name, date and findings above its profile, in up to four lines."""
    most_characters = int(layout.width * _CHARACTERS_PER_INCH)
    name = "".join(character for character in panel.name if character.isprintable())
    room = most_characters - len(f"{number}. ")
    if len(name) > room:  # scans' names mostly differ at their ends
        name = "…" + name[-(room - 1) :]
    lines = [f"{number}. {name}"]
    if layout.numbers_only:
        lines = [str(number)]
    elif panel.reason:
        lines.append(", ".join(filter(None, [panel.date, panel.finding])))
        lines += textwrap.wrap(f"Left out: {panel.reason}", most_characters + 3, max_lines=2)
    else:
        lines += [panel.date, panel.finding]
    axes.text(
        left,
        bottom + 0.02,
        "\n".join(filter(None, lines)),
        size=layout.font_size,
        color=RED if panel.reason else "black",
        va="bottom",
        linespacing=1.1,
        parse_math=False,  # the name comes from a file
    )
