"""Read a pulsar's files into pulse stacks, and settle their windows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from psrnull.arrays import robust_sigma
from psrnull.errors import InputError
from psrnull.folding import FoldOptions
from psrnull.folding.scans import open_scans
from psrnull.formats.archive import MAX_CHANNELS
from psrnull.formats.zapfile import read_zaps
from psrnull.options import Options
from psrnull.progress import track
from psrnull.pulses import rotations
from psrnull.pulses.inputs import Inputs
from psrnull.pulses.masks import apply_zaps
from psrnull.pulses.phase import resampled, smoothed
from psrnull.pulses.reader import Reader
from psrnull.pulses.ripple import is_emission, standing_ripple
from psrnull.pulses.scans import Scan, arrange, canonical_name
from psrnull.pulses.stack import PulseStack
from psrnull.windows.file import windows_for
from psrnull.windows.model import Windows
from psrnull.windows.settle import NoPulsarError, Settled, name_scans, settle

_SECTORS = 16
_NEGLIGIBLE_RIPPLE = 0.3  # of the on-pulse noise


@dataclass(frozen=True)
class Dataset:
    source: str
    stacks: tuple[PulseStack, ...]
    settled: Settled
    warnings: tuple[str, ...]


def read_dataset(
    inputs: Inputs, options: Options, reader: Reader, fold_into: Path, *, to_edit: bool = False
) -> Dataset:
    """Data that show no pulsar are refused, unless the user is about `to_edit` their windows."""
    scans, warnings = _scans(inputs, options, reader, fold_into)
    names = [scan.archive.observation.source for scan in scans]
    source = next(filter(canonical_name, names), "")
    given = windows_for(options.windows, source) if options.windows else None
    if given is not None:
        given.check(min(scan.archive.nbin for scan in scans))
    elif options.windows:
        warnings.append(
            f"{options.windows} holds no window file for {source or 'data without a source name'}, "
            "so the windows were chosen automatically."
        )
    stacks = [reader.stack(scan, options.rfi) for scan in track(scans, "Reading scans", len(scans))]
    _require_pulses(stacks)
    try:
        settled = settle(stacks, given, source)
    except NoPulsarError:
        if not to_edit:
            raise
        warnings.append("No pulsar detected: the windows are only a place to start.")
        settled = settle(stacks, Windows(on_pulse=((0.2, 0.3),)), source)
    stacks = [_with_pulse_protected(stack, settled, reader) for stack in stacks]
    if options.rfi:
        flattened = [_without_ripple(stack, settled) for stack in stacks]
        rippled = [a.name for a, b in zip(stacks, flattened, strict=True) if a is not b]
        if rippled:
            warnings.append(
                f"A ripple stands still in pulse phase in {', '.join(rippled)}. It was fitted "
                "off the pulse and removed; what is left of it shifts the level of nulls."
            )
        stacks = flattened
    source = source or settled.windows.source or scans[0].paths[0].stem
    return Dataset(source, tuple(stacks), settled, (*warnings, *settled.warnings))


def _scans(
    inputs: Inputs, options: Options, reader: Reader, fold_into: Path
) -> tuple[list[Scan], list[str]]:
    scripts = [script for path in options.zap for script in read_zaps(path)]
    warnings = list(inputs.warnings)
    sources = list(inputs.folded)
    if inputs.raw:
        for folded in reader.fold(inputs.raw, fold_into, _folding(inputs, options)):
            sources.append(folded.path)
            warnings += folded.warnings
    elif options.folding != Options(rfi=options.rfi).folding:
        warnings.append("The input is folded already, so the options for folding were not used.")
    archives = [reader.open(source) for source in track(sources, "Opening files", len(sources))]
    for archive in archives:
        rotations.require_single_pulses(archive.timing, archive.path)
    scans, left_out = arrange(archives)
    scans, about_zaps = apply_zaps(scans, scripts)
    about_files = [warning for scan in scans for warning in scan.archive.warnings]
    return scans, [*warnings, *left_out, *about_zaps, *about_files]


def _folding(inputs: Inputs, options: Options) -> FoldOptions:
    """Zap files count the raw data's channels, so with them every channel is kept."""
    if not options.zap or options.subbands:
        return options.folding
    spectra = all(scan.search_files for scan in open_scans(inputs.raw))
    return replace(options.folding, subbands=MAX_CHANNELS) if spectra else options.folding


def _require_pulses(stacks: Sequence[PulseStack]) -> None:
    if not all(stack.zapped.all() for stack in stacks):
        return
    archives = [stack.scan.archive for stack in stacks]
    if not any(archive.weights.any() for archive in archives):
        cause, cure = "every weight is zero", "Give the unzapped archive, or zap less of it."
    elif all(rotations.incomplete(archive.timing, archive.nbin).all() for archive in archives):
        cause, cure = "no subintegration lasts a whole rotation", "Fold with `dspsr -s -K -A`."
    else:
        cause, cure = "every profile is constant or not a number", "Fold the data again."
    raise InputError(f"{name_scans(stacks)}: all pulses are zapped, because {cause}.", cure)


def _without_ripple(stack: PulseStack, settled: Settled) -> PulseStack:
    """The stack itself, unless a standing ripple would matter beside a pulse's noise."""
    if stack.zapped.all():
        return stack
    rows = stack.data[~stack.zapped][:: len(stack.data) // 2000 + 1].astype(float)
    rows -= np.median(rows, axis=1, keepdims=True)
    emission = settled.emission_in(stack)
    ripple = standing_ripple(np.median(rows, axis=0), emission)
    width = int(settled.windows.masks(stack.nbin).on.sum())
    noise = robust_sigma(np.diff(rows[:200])) / np.sqrt(2 * width)
    negligible = np.abs(smoothed(ripple, width)).max() <= _NEGLIGIBLE_RIPPLE * noise
    if negligible or is_emission(ripple, rows, emission):
        return stack
    return replace(stack, data=stack.data - ripple.astype(np.float32))


def _with_pulse_protected(stack: PulseStack, settled: Settled, reader: Reader) -> PulseStack:
    """Judge a scan's cells again if it was too faint to show where its pulse is.

    The pulse is marked in coarse sectors, so that a survey can reuse the stack when a window
    moves a little.
    """
    on = settled.windows.masks(stack.nbin, stack.name).on
    by_cell = stack.flagged & ~stack.flagged[~stack.zapped].all(axis=0)
    if not by_cell.any() or stack.protected[on].all():
        return stack
    sectors = np.zeros(_SECTORS, bool)
    sectors[((np.flatnonzero(on) + 0.5) * _SECTORS / stack.nbin).astype(int)] = True
    return reader.stack(stack.scan, clean=True, protect=resampled(sectors, stack.nbin))
