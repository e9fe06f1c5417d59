"""Write each scan's annotated archive, and psrsh scripts for its mask, its nulls and its bursts.

A saved result reads its pulses back from those archives, to draw the stack again.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import starmap
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from psrnull._common import atomic
from psrnull._common.arrays import Bools, Floats
from psrnull._common.names import make_unique_stems
from psrnull._common.progress import track_progress
from psrnull.analysis import Analysis
from psrnull.errors import InputError
from psrnull.formats.archive import POLARISATIONS, Dispersion, ProcessingHistory
from psrnull.formats.psrfits_writer import Cards, Columns, Subint, Subints, write_psrfits
from psrnull.formats.registry import open_archive
from psrnull.formats.zapfile import make_mask_script
from psrnull.prepare.lineup import LinedUp, ScanRows
from psrnull.prepare.measurement import Measurement
from psrnull.prepare.mixing import find_doubt_about_mixing
from psrnull.presentation.archive_headers import (
    VERSION_CARDS,
    fill_unknown_timing,
    make_history_command,
    make_row_cards,
)
from psrnull.pulses.dedisperse import compute_cuts_turns, dedisperse_scan
from psrnull.pulses.phase import choose_search_bins
from psrnull.pulses.scans import arrange_scans
from psrnull.pulses.stack import CleanStack, SummedStack, Summing
from psrnull.pulses.weightless import WeightlessRows, read_weightless_rows
from psrnull.windows.definition import Ranges, ScanSettings, Windows
from psrnull.windows.integrate import sum_stack_windows


def write_archives(analysis: Analysis, measurement: Measurement, folder: Path, full: bool) -> None:
    """Write each scan's annotated archive into `archives`, and its psrsh scripts into `masks`.

    There are three scripts. One zaps what psrnull left out, one keeps only the nulls, and one keeps
    only the bursts.

    Args:
        analysis: The fit, whose numbers annotate the archives.
        measurement: The stacks and the windows.
        folder: The folder of outputs.
        full: Whether to keep every channel and polarisation.
    """
    stems = make_unique_stems(stack.name for stack in measurement.stacks)
    scans = list(zip(measurement.stacks, measurement.weightless, stems, strict=True))
    for stack, weightless, stem in track_progress(scans, "Writing archives", len(scans)):
        path = folder / "archives" / f"{stem}.ar"
        _write_archive(analysis, measurement, stack, weightless, path, full)
        p_null = analysis.fit.p_null[stack.summing.rows]
        scripts = {
            "zap": (_mark_left_out(stack), "Everything that psrnull left out."),
            "nulls": (~(p_null > 0.5)[:, None], "Keeps only the nulls."),
            "bursts": (~(p_null <= 0.5)[:, None], "Keeps only the bursts."),
        }
        for kind, (zapped, title) in scripts.items():
            script = make_mask_script(zapped, title, stack.name)
            atomic.write_text(folder / "masks" / f"{stem}.{kind}.psh", script)


def _mark_left_out(stack: CleanStack) -> Bools:
    """Mark each (subintegration, channel) that was left out.

    A pulse that only lacks a neighbour is sound, and is not marked.
    """
    return (stack.scan.weights == 0) | stack.cleaning.flagged | stack.zapped[:, None]


def _write_archive(
    analysis: Analysis,
    measurement: Measurement,
    stack: SummedStack,
    weightless: WeightlessRows,
    path: Path,
    full: bool,
) -> None:
    """Write one scan as PSRFITS, with zero weight where it was zapped and a table of its nulls."""
    timing = fill_unknown_timing(stack.scan.timing)
    times = timing.epoch_s, timing.period_s, timing.duration_s
    weights = np.where(_mark_left_out(stack), 0, stack.scan.weights)
    subints: Iterable[Subint] | Subints
    if full:
        npol = POLARISATIONS[stack.scan.polarisation]
        profiles = (
            subint
            for rows in stack.scan.split_into_blocks(np.arange(stack.nsub), npol)
            for subint in np.nan_to_num(stack.scan.read(rows, npol), posinf=0, neginf=0)
        )
        subints = map(Subint, *times, weights, profiles)
        frequencies = stack.scan.frequencies_mhz
    else:
        masks = measurement.windows.make_masks(stack.nbin, stack.name)
        # Once the band is summed, nothing but its weight can say that a pulse lacked part of it.
        thin = stack.thin[:, masks.on | masks.off].any(axis=1)
        data = weightless.put_into(stack).data
        subints = Subints(*times, (weights.sum(axis=1) * ~thin)[:, None], data[:, None])
        frequencies = np.array([stack.scan.observation.centre_mhz])

    write_psrfits(
        path,
        stack.scan.observation,
        timing.day,
        frequencies,
        subints,
        command=make_history_command(_is_mixed(stack, measurement, full)),
        dispersion=stack.scan.dispersion if full else Dispersion.REMOVED,
        polarisation=stack.scan.polarisation if full else "Intensity",
        cards=_make_header_cards(analysis, measurement, stack),
        tables={"NULLING": _make_pulse_columns(analysis.pulses, stack.summing.rows)},
    )


def _is_mixed(stack: SummedStack, measurement: Measurement, full: bool) -> bool:
    """Tell whether the rows of the written archive may hold flux of neighbouring pulses.

    A `full` archive has the input's profiles, without the repairs and without their history.
    """
    if find_doubt_about_mixing(stack, measurement.windows):
        return True
    as_written = compute_cuts_turns(replace(stack.scan, past=ProcessingHistory()), 0)
    moved = np.abs(stack.cleaning.cuts - as_written).max() * stack.nbin >= 0.5
    return full and bool(moved or stack.summing.leak)


def _make_header_cards(analysis: Analysis, measurement: Measurement, stack: SummedStack) -> Cards:
    """Give the primary header's cards for the nulling fraction, the windows and the baseline."""

    def format_ranges(ranges: Ranges) -> str:
        return " ".join(f"{start:g}:{stop:g}" for start, stop in ranges)

    windows, fraction = measurement.windows, analysis.fit.null_fraction
    return {
        **VERSION_CARDS,
        **make_row_cards(stack.scan.timing),
        "NULLMOD": (analysis.fit.model, "model"),
        "NF": (round(fraction.value, 6), "nulling fraction of all scans"),
        "NF_LOW": (round(fraction.low, 6), "its 68% interval"),
        "NF_HIGH": (round(fraction.high, 6), "its 68% interval"),
        "NF_UPLIM": (round(fraction.upper_limit, 6), "its 95% upper limit"),
        "NF_DET": (bool(fraction.detected), "nulling is detected"),
        "NF_MEAS": (bool(analysis.fit.measurable), "the pulsar is bright enough to tell"),
        "VERDICT": (analysis.fit.verdict, "on nulling"),
        "ONPULSE": format_ranges(windows.on_pulse),
        "OFFPULSE": format_ranges(windows.off_pulse),
        "EXCLUDE": format_ranges(windows.exclude),
        "WINSHIFT": (windows.get_shift(stack.name), "[turns] added to the windows here"),
        "BLORDER": (stack.summing.baseline_order, "order of the baseline"),
    }


def _make_pulse_columns(pulses: Table, rows: slice) -> Columns:
    """Give the columns of an archive's table NULLING, from its rows of the pulse table."""
    names = "mjd", "on", "off", "p_null", "zapped"
    return {name.upper(): np.ma.filled(pulses[name].data[rows], np.nan) for name in names}


def read_rows(
    paths: Sequence[Path], pulses: Table, with_left_out: bool
) -> tuple[Iterator[LinedUp], Windows]:
    """Read a saved result's pulses back from its annotated archives.

    Args:
        paths: The archives, in any order.
        pulses: The table pulses.ecsv, which gives their order.
        with_left_out: Whether the pulses that were left out keep their profiles, or are zero.

    Returns:
        Each scan's lined-up pulses, which are read only in their turn, and the windows. These come
        from the headers, since windows.yaml may have been edited.
    """
    nbin = choose_search_bins(min(open_archive(path, "builtin").nbin for path in paths))
    scans = []
    for path, on in _order_archives(paths, pulses):
        header = fits.getheader(path)
        scans.append((path, np.isfinite(on), header["BLORDER"], header["WINSHIFT"]))
    windows = Windows(
        _parse_ranges(header["ONPULSE"]),
        _parse_ranges(header["OFFPULSE"]),
        _parse_ranges(header["EXCLUDE"]),
    )

    def line_up_scan(path: Path, used: Bools, order: int, shift: float) -> LinedUp:
        (scan,), _ = arrange_scans([open_archive(path, "builtin")])
        stack = dedisperse_scan(scan)
        shifted = windows.with_settings(stack.name, ScanSettings(shift=shift))
        phase = sum_stack_windows(stack, shifted, order).phase
        summing = Summing(slice(stack.nsub), phase, order, noise_gain=np.nan, leak=None)
        weightless = read_weightless_rows(scan, scan.weights) if with_left_out else None
        rows = ScanRows(stack, used, summing, shifted, nbin, weightless)
        return LinedUp.from_scans([rows], shifted)

    return starmap(line_up_scan, scans), windows


def _order_archives(paths: Sequence[Path], pulses: Table) -> Iterator[tuple[Path, Floats]]:
    """Yield each archive with its on-pulse intensities, in the order of the pulse table."""
    waiting = {path: _read_intensities(path) for path in paths}
    rest = np.ma.filled(pulses["on"], np.nan)
    while waiting or rest.size:
        matches = [p for p, on in waiting.items() if np.array_equal(on, rest[: on.size], True)]
        if not matches:
            raise InputError(
                f"The archives in {paths[0].parent} do not contain the pulses of this result.",
                "Restore them as psrnull wrote them, or run the analysis again.",
            )
        yield matches[0], (on := waiting.pop(matches[0]))
        rest = rest[on.size :]


def _read_intensities(path: Path) -> Floats:
    """Read the on-pulse intensities of an annotated archive. Any other matches no pulse table."""
    with fits.open(path) as hdus:
        return np.array(hdus["NULLING"].data["ON"] if "NULLING" in hdus else [np.inf], float)


def _parse_ranges(card: str) -> Ranges:
    """Parse a header card such as "0.27:0.35 0.8:0.85" into pairs of phases."""
    pairs = (word.split(":") for word in card.split())
    return tuple((float(start), float(stop)) for start, stop in pairs)
