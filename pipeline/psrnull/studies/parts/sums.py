"""The intensities of each profile component, and of each subband."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psrnull._common.arrays import Bools, Floats, estimate_step_noise
from psrnull.emission.extent import find_distinct_components
from psrnull.errors import InputError
from psrnull.faults.ripple import find_harmful_ripple
from psrnull.prepare.loader import Loader
from psrnull.prepare.measurement import Measurement
from psrnull.prepare.mixing import find_leaks, remove_leak
from psrnull.prepare.repair import repair_subband
from psrnull.pulses import rotations
from psrnull.pulses.baseline import subtract_baseline
from psrnull.pulses.dedisperse import replace_cuts
from psrnull.pulses.phase import find_arcs, make_arc_mask, smooth_profile, widen_mask
from psrnull.pulses.stack import CleanStack, SummedStack, ZappedStack
from psrnull.thresholds import THRESHOLDS
from psrnull.windows.definition import Masks, Range, convert_mask_to_ranges, convert_ranges_to_mask
from psrnull.windows.integrate import Intensities, sum_stack_windows
from psrnull.windows.offpulse import add_off_pulse
from psrnull.windows.weighting import apply_weighting_templates

_MOST_COMPONENTS = 5  # the brightest are kept, since each costs a fit
# Values above so many times a bin's noise are compressed, so that a giant pulse does not make a
# profile component.
_COMPRESSION_KNEE = 5.0
# With less of a subband's usual weight than this, a pulse's noise is over 15% higher.
# Such a pulse is left out of that subband.
_LEAST_WEIGHT = 0.75
# The subbands that are in memory together have at most this many values in all. If a scan's
# subbands have more, its file is read several times, for a few subbands each time.
_MOST_BAND_VALUES = 12_000_000
_RIPPLE_PULSES = 1000  # are enough for the median profile in which a ripple is sought


@dataclass(frozen=True)
class PartSums:
    """The intensities of one part of the emission: a profile component or a subband.

    Attributes:
        span: The part's two ends, in turns or in MHz.
        centre: Its middle phase or its weighted mean frequency. A phase may lie outside the turn,
            so as to be near the main pulse.
        on: The on-pulse intensity for each row of the pulse table; NaN where the part is missing.
        off: The off-pulse intensity, in the same form.
    """

    span: tuple[float, float]
    centre: float
    on: Floats
    off: Floats


def find_component_ranges(measurement: Measurement) -> list[Range]:
    """Find the ranges of phase that are to be fitted as separate profile components.

    If the on-pulse window is one range, they are the peaks of the profile, up to five. If it has
    several, they are those ranges, and any peak whose emission lies apart from the window.

    Returns:
        The ranges in turns, in order of phase.
    """
    windows = measurement.windows
    used = np.flatnonzero(np.isfinite(measurement.pulses.on))
    used = used[:: used.size // THRESHOLDS.emission.max_pulses + 1]
    rows = measurement.lined_up.from_phase_zero(used)
    nbin = rows.shape[1]
    masks = windows.make_masks(nbin)
    knee = max(_COMPRESSION_KNEE, float(rows.mean(axis=0).max()))
    rows /= knee  # in place, since the rows of a long run take much memory
    np.arcsinh(rows, out=rows)
    rows *= knee

    cores = _find_brightest_cores(rows, masks.emission)
    if len(windows.on_pulse) == 1:
        return sorted(convert_mask_to_ranges(core)[0] for core in cores)
    emitting = (make_arc_mask(*arc, nbin) for arc in find_arcs(masks.emission))
    main_pulse = np.any([arc for arc in emitting if (arc & widen_mask(masks.on, 1)).any()], axis=0)
    apart = [convert_mask_to_ranges(core)[0] for core in cores if not (core & main_pulse).any()]
    return sorted([*windows.on_pulse, *apart])


def _find_brightest_cores(rows: Floats, emission: Bools) -> list[Bools]:
    """Find the central bins of each significant profile component, in (pulse, bin) `rows`.

    Returns:
        A mask of bins for each of up to five components, the brightest first.
    """
    n_pulses, nbin = rows.shape
    # The steps from bin to bin hold the noise and the jitter, but not what whole pulses share.
    steps = (rows[:, at - 1] - rows[:, (at + 1) % nbin] for at in range(nbin))
    error = np.array([step.std() for step in steps]) / np.sqrt(2 * n_pulses)
    significant = []
    for core in find_distinct_components(rows.mean(axis=0), error, emission):
        flux = rows[:, core].sum(axis=1)
        if flux.mean() > THRESHOLDS.emission.component_sigmas * flux.std() / np.sqrt(n_pulses):
            significant.append((flux.mean(), core))
    significant.sort(key=lambda flux_and_core: -flux_and_core[0])
    return [core for _, core in significant[:_MOST_COMPONENTS]]


def sum_component(measurement: Measurement, phases: Range) -> PartSums | None:
    """Sum each pulse over one profile component, and over an off-pulse window of the same size.

    Args:
        measurement: The pulses' profiles and the windows of the whole pulse.
        phases: The component's range, in turns.

    Returns:
        The intensities, or None if the range holds no bin or leaves no room for a baseline.
    """
    whole, stacks = measurement.windows, measurement.stacks
    nbin = min(stack.nbin for stack in stacks)
    windows = replace(
        whole, on_pulse=(phases,), off_pulse=(), exclude=(*whole.exclude, *whole.on_pulse)
    )
    if not convert_ranges_to_mask(windows.on_pulse, nbin).any():
        return None
    joinable = all(rotations.is_joinable(stack.scan.timing) for stack in stacks)
    windows = add_off_pulse(windows, nbin, joinable)
    main_phase = whole.middle
    turns_after = (windows.middle - main_phase + 0.5) % 1 - 0.5
    try:
        all_sums = measurement.sum_other_windows(windows, weighted=bool(measurement.templates))
    except InputError:
        return None
    all_sums = [
        _align_with_main_pulse(stack, sums, turns_after)
        for stack, sums in zip(stacks, all_sums, strict=True)
    ]
    on, off = _make_table_columns(measurement, all_sums)
    return PartSums(phases, main_phase + turns_after, on, off)


def _align_with_main_pulse(
    stack: SummedStack, sums: Intensities, turns_after: float
) -> Intensities:
    """Move a profile component's sums to the row of the main pulse that they belong to.

    The component follows its main pulse by `turns_after`, so a neighbouring row may hold it. The
    sums are NaN where that row is not the neighbouring rotation.
    """
    step = round(stack.summing.phase + turns_after - sums.phase)
    if not (step and rotations.is_joinable(stack.scan.timing)):
        return sums
    joined = np.roll(rotations.mark_contiguous_rows(stack.scan.timing), -max(step, 0))
    on, off = np.where(joined, np.roll([sums.on, sums.off], -step, axis=1), np.nan)
    return replace(sums, on=on, off=off)


def sum_subbands(measurement: Measurement, count: int, loader: Loader) -> list[PartSums]:
    """Split the band into subbands, and sum each pulse over the windows in each of them.

    Args:
        measurement: The scans and the windows.
        count: The number of subbands. There are fewer if there are fewer live channels.
        loader: Reads the scans' channels once more.

    Returns:
        The intensities of each subband, from the lowest up. Empty if the band cannot be split.
    """
    stacks = measurement.stacks
    edges = _choose_band_edges(stacks, count)
    if edges.size < 3:
        return []
    sums_by_scan: list[list[Intensities | None]] = []
    # These two sums give each subband's weighted mean frequency.
    weights = np.zeros(edges.size - 1)
    moments = np.zeros(edges.size - 1)
    for stack in stacks:
        frequencies = stack.scan.frequencies_mhz[0]
        cell_weights = _compute_cell_weights(stack)
        bands = (edges[:-1, None] <= frequencies) & (frequencies < edges[1:, None])
        if stack.scan.nchan == 1 or not (bands.any() and stack.used.any()):
            sums_by_scan.append([None] * len(bands))
            continue
        bands_at_once = max(_MOST_BAND_VALUES // stack.data.size, 1)
        scan_sums: list[Intensities | None] = []
        for first in range(0, len(bands), bands_at_once):
            some_bands = bands[first : first + bands_at_once]
            scan_sums += _sum_scan_in_bands(stack, cell_weights, some_bands, measurement, loader)
        sums_by_scan.append(scan_sums)
        channel_weights = bands * cell_weights.sum(axis=0) / cell_weights.sum() * np.sum(stack.used)
        weights = weights + channel_weights.sum(axis=1)
        moments = moments + channel_weights @ frequencies

    subbands = []
    for band, centre in enumerate(moments / weights):
        span = float(edges[band]), float(edges[band + 1])
        on, off = _make_table_columns(measurement, [sums[band] for sums in sums_by_scan])
        subbands.append(PartSums(span, float(centre), on, off))
    return subbands


def _choose_band_edges(stacks: Sequence[ZappedStack], count: int) -> Floats:
    """Choose the edges, in MHz, of up to `count` subbands with about as many live channels each.

    They divide the band in which most pulses were observed. A channel is live if most used pulses
    have it. There are no edges if no scan can be split.
    """
    usable = [stack for stack in stacks if _can_split_band(stack)]
    if not usable:
        return np.empty(0)

    def count_pulses_in_band(stack: ZappedStack) -> int:
        """Count the used pulses of all scans whose mean frequency lies in this scan's band."""
        low, high = stack.scan.frequencies_mhz[0].min(), stack.scan.frequencies_mhz[0].max()
        alike = (other for other in usable if low <= other.scan.frequencies_mhz[0].mean() <= high)
        return sum(int(np.sum(other.used)) for other in alike)

    typical = max(usable, key=lambda stack: (count_pulses_in_band(stack), stack.nsub))
    frequencies = typical.scan.frequencies_mhz[0]
    is_live = (_compute_cell_weights(typical)[typical.used] > 0).mean(axis=0) > 0.5
    live = np.unique(frequencies[is_live])
    if live.size < 2:
        return np.empty(0)
    half_channel = np.median(np.diff(np.unique(frequencies))) / 2
    groups = np.array_split(live, min(count, live.size))
    return np.array([*(group[0] - half_channel for group in groups), live[-1] + half_channel])


def _can_split_band(stack: ZappedStack) -> bool:
    """Tell whether a scan has used pulses, and channels at several positive frequencies."""
    if not (stack.scan.nchan > 1 and stack.used.any()):
        return False
    frequencies = stack.scan.frequencies_mhz[0]
    return bool(frequencies.min() > 0 and np.ptp(frequencies))


def _compute_cell_weights(stack: CleanStack) -> Floats:
    """Compute the (pulse, channel) weights with which to sum a subband; 0 for interference.

    They are the file's weights. If the search for interference has measured the channels' noise,
    each channel's are scaled so that its largest is the inverse of its noise.
    """
    weights = np.abs(stack.scan.weights) * ~stack.cleaning.flagged
    if not stack.cleaning.judged:
        return weights
    scatter = np.ma.masked_invalid(stack.cleaning.scatter[:: stack.nsub // 200 + 1])
    noise = np.ma.median(scatter, axis=0).filled(0)
    unit = weights.max(axis=0) * noise
    return np.divide(weights, unit, out=np.zeros(weights.shape, np.float32), where=unit > 0)


def _sum_scan_in_bands(
    stack: SummedStack,
    cell_weights: Floats,
    bands: Bools,
    measurement: Measurement,
    loader: Loader,
) -> Iterator[Intensities | None]:
    """Yield one scan's intensities in each subband, after the same steps as the whole band had.

    `cell_weights` are (pulse, channel), and `bands` marks the channels as (subband, channel). A
    subband gives None if all its pulses are zapped, or if a leak between pulses cannot be removed.
    """
    windows, order = measurement.windows, measurement.baseline_order
    masks = windows.make_masks(stack.nbin, stack.name)
    scan = replace(replace_cuts(stack.scan, stack.cleaning.cuts), weights=cell_weights)
    for channels, summed in zip(bands, loader.sum_bands(scan, bands), strict=True):
        weight = cell_weights @ channels
        usual_weight = np.median(weight[~stack.zapped])
        zapped = stack.zapped | summed.zapped | (weight < _LEAST_WEIGHT * usual_weight)
        if zapped.all():
            yield None
            continue
        band = replace(stack, data=summed.data, zapped=zapped, thin=summed.thin)
        band = repair_subband(band, masks.emission)
        if measurement.rfi:
            band = _remove_ripple(band, masks)
        if stack.summing.leak:
            sums = sum_stack_windows(band, windows, order)
            # A leak changes with frequency, so a band that cannot show its own is of no use.
            (leak,) = find_leaks([band], [sums], windows)
            if not (leak and leak.removed):
                yield None
                continue
            band = remove_leak(band, sums, leak)
        if measurement.templates:
            yield apply_weighting_templates(measurement.templates, band, windows, order)
        else:
            yield sum_stack_windows(band, windows, order)


def _remove_ripple(band: SummedStack, masks: Masks) -> SummedStack:
    """Subtract a baseline ripple from a subband's pulses, if it has one that would do harm."""
    pulses = band.data[~band.zapped][:: band.nsub // _RIPPLE_PULSES + 1]
    width = int(masks.on.sum())
    quiet = ~masks.emission
    # Fitting waves costs more than all else here, and most bands are plainly flat.
    mean = subtract_baseline(pulses.mean(axis=0, dtype=float)[None], quiet, 1)[0]
    unevenness = (
        smooth_profile(mean[quiet], width).var()
        * width
        / (estimate_step_noise(pulses[:50]) ** 2 or 1)
    )
    if unevenness < 2 / len(pulses) + (THRESHOLDS.ripple.negligible / 2) ** 2:
        return band
    ripple = find_harmful_ripple(pulses, masks.emission, width)
    return band if ripple is None else replace(band, data=band.data - ripple.astype(np.float32))


def _make_table_columns(measurement: Measurement, sums: Sequence[Intensities | None]) -> Floats:
    """Join each scan's sums into an on- and an off-pulse column, of shape (2, row of the table).

    All are scaled to the first scan's number of bins. They are NaN for a scan without sums, and
    for each pulse that the result does not use.
    """
    columns = np.full((2, measurement.pulses.on.size), np.nan)
    for stack, scan_sums in zip(measurement.stacks, sums, strict=True):
        if scan_sums is not None:
            scale = measurement.stacks[0].nbin / stack.nbin
            columns[:, stack.summing.rows] = scale * scan_sums.on, scale * scan_sums.off
    return np.where(np.isfinite(measurement.pulses.on), columns, np.nan)
