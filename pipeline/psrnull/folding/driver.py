"""Fold one scan into a single-pulse archive."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from psrnull._common import progress
from psrnull._common.inputfiles import InputFiles
from psrnull._common.ownership import refuse_to_replace
from psrnull.errors import InputError
from psrnull.folding.drift import DriftMonitor
from psrnull.folding.plan import (
    FoldPlan,
    RotationStream,
    describe_remedy_if_aligned,
    make_plan,
    make_too_short_error,
)
from psrnull.folding.recordings import RawScan, apply_user_settings, open_raw_scans
from psrnull.formats import presto
from psrnull.formats.fitsfile import is_other_than
from psrnull.formats.psrfits_writer import Subint, write_psrfits
from psrnull.notices import Notice
from psrnull.options import Options
from psrnull.pulses.processing.channel_delays import CLEAR_SIGMAS

_log = logging.getLogger(__name__)

_COMMAND = "psrnull fold"  # recorded in the archive's HISTORY, by which an earlier fold is known


@dataclass(frozen=True)
class FoldedScan:
    """The outcome of folding one scan: the archive's path, its length and the warnings."""

    path: Path
    n_pulses: int  # whole rotations, with any that have no weight
    engine: str  # "builtin" or "dspsr"
    notices: tuple[Notice, ...]


def fold_scan(paths: Sequence[Path], output: Path, options: Options) -> FoldedScan:
    """Fold one scan into a PSRFITS archive with a dedispersed subintegration for each rotation.

    Partial rotations at the ends of the scan are left out.

    Args:
        paths: The scan's files of raw data, in any order.
        output: The archive to write. A file that is already there is replaced.
        options: Gives the predictor or period, the DM, the bins, the subbands and the engine.

    Raises:
        InputError: If the files are not one scan, change while they are read, or cannot be folded
            with these options.
    """
    inf_files = [presto.find_inf_file(path) for path in paths]
    inputs = [*paths, *inf_files, options.polyco, options.par]
    files = InputFiles.record(inputs)
    scan = apply_user_settings(_open_single_scan(paths), options)
    _require_usable_output(output, inputs)
    engine = _choose_engine(scan, options.engine)
    plan = make_plan(scan, options)
    dm_notices = _require_not_dedispersed(plan)
    with ExitStack() as stack:
        if engine == "dspsr":
            from psrnull.folding import dspsr

            stream = stack.enter_context(dspsr.start_fold(plan, output.parent))
        else:
            from psrnull.folding import builtin

            stream = builtin.start_fold(plan)
        notices = [*plan.notices, *dm_notices, *stream.notices]
        count = write_psrfits(
            output,
            plan.observation,
            scan.day,
            stream.frequencies_mhz,
            _guard_against_changes(files, _monitor_rotations(plan, stream, notices)),
            command=f"{_COMMAND} --engine {engine} --dm {plan.observation.dm:g}",
        )
    _log.info(
        "fold %s: %d rotations of %.9g s at DM %g, in %d bins and %d subbands, by the %s engine",
        scan.name,
        count,
        plan.period_s,
        plan.observation.dm,
        plan.nbin,
        len(stream.frequencies_mhz),
        engine,
    )
    return FoldedScan(output, count, engine, tuple(notices))


def refuse_to_overwrite(outputs: Sequence[Path]) -> None:
    """Raise an InputError if any of these files exists and is not an untouched earlier fold."""
    refuse_to_replace([path for path in outputs if is_other_than(path, _COMMAND)])


def _open_single_scan(paths: Sequence[Path]) -> RawScan:
    """Read the files' headers, and raise an InputError unless they form exactly one scan."""
    scans = open_raw_scans(paths)
    if not scans:
        raise InputError("There is no file to fold.", "Give the files of one scan.")
    if len(scans) > 1:
        raise InputError(
            f"{scans[0].name} and {scans[1].name} are not parts of one scan. They differ in their "
            "source, their observing set-up or their scan's start time, or they cover the same "
            "time.",
            "Fold each scan on its own, or give them all to `psrnull run`.",
        )
    return scans[0]


def _require_usable_output(output: Path, inputs: Sequence[Path | None]) -> None:
    """Refuse an output path that is a folder, or is one of the input files."""
    if output.is_dir():
        raise InputError(f"{output} is a folder.", "Name the archive to write, such as scan.ar.")
    if output.exists() and any(path and path.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output} is one of the inputs.", "Give the archive another name.")


def _choose_engine(scan: RawScan, wanted: str) -> str:
    """Choose "builtin" or "dspsr". "auto" takes DSPSR only for baseband, which needs it."""
    if wanted == "builtin" and not scan.search_files:
        raise InputError(
            f"{scan.name} holds baseband voltages, which only DSPSR can fold.",
            "Leave out --engine, or give --engine dspsr.",
        )
    if wanted == "auto":
        return "builtin" if scan.search_files else "dspsr"
    return wanted


def _require_not_dedispersed(plan: FoldPlan) -> list[Notice]:
    """Refuse to dedisperse channels that the pulse shows to be aligned already.

    The test is made only if a header suggests so, by noting a DM (SIGPROC's `refdm`).

    Returns:
        A warning if the pulse is too faint to decide, and otherwise nothing.
    """
    scan, dm = plan.scan, plan.observation.dm
    if not (dm and scan.maybe_dedispersed):
        return []
    from psrnull.folding.builtin import measure_lead_without_delays

    lead = measure_lead_without_delays(plan)
    if lead > CLEAR_SIGMAS:
        raise InputError(
            f"The channels of {scan.name} are aligned already, at the DM of "
            f"{scan.observation.dm:g} in its header (refdm). A DM of {dm:g} would smear the pulse.",
            "To sum them as they are, give --dm 0.",
        )
    if lead < -CLEAR_SIGMAS:
        return []
    text = (
        f"psrnull dedispersed {scan.name} at a DM of {dm:g}, but the file may have been "
        f"dedispersed already. {describe_remedy_if_aligned(scan)}"
    )
    return [Notice("may_be_dedispersed", text)]


def _guard_against_changes(files: InputFiles, subints: Iterator[Subint]) -> Iterator[Subint]:
    """Yield the subintegrations, and check before and after that no input file has changed."""
    with files.require_unchanged():
        yield from subints


def _monitor_rotations(
    plan: FoldPlan, stream: RotationStream, notices: list[Notice]
) -> Iterator[Subint]:
    """Yield the stream's rotations, while showing progress and watching for faults.

    After the last, warnings of rotations without weight and of a drifting pulse are appended to
    `notices`. If no rotation has any weight, an InputError is raised.
    """
    monitor = DriftMonitor(stream.count, plan.nbin)
    lost = 0
    for index, subint in enumerate(
        progress.track_progress(stream.subints, "Folding", stream.count)
    ):
        monitor.add(index, subint)
        if not subint.weights.any():
            lost += 1
        yield subint
    if lost == stream.count:
        raise make_too_short_error(plan)
    if lost:
        notices.append(
            Notice(
                "rotations_unweighted",
                f"{lost} of {stream.count} rotations have zero weight and will not be used, "
                "because part of their raw data was dropped, blank or zapped.",
            )
        )
    notices += monitor.list_warnings(plan.period_s)
