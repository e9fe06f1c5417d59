"""The DSPSR engine, which runs the program `dspsr` and then does what that program leaves out.

It applies the input's channel weights, drops partial rotations, and sums channels into subbands.
"""

import math
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from psrnull._common.arrays import Floats
from psrnull._common.atomic import PARTIAL_PREFIX
from psrnull.errors import InputError
from psrnull.folding.plan import FoldPlan, RotationStream, make_too_short_error
from psrnull.folding.recordings import RawScan
from psrnull.folding.subbands import PROBE_BINS, Subbands
from psrnull.formats import polyco, presto, psrfits
from psrnull.formats.archive import Archive
from psrnull.formats.baseband import Baseband
from psrnull.formats.psrfits_writer import Subint
from psrnull.notices import Notice

_POLYCO_NAME = "polyco.dat"  # the predictor that is written for DSPSR, in the scratch folder
_ARCHIVE_STEM = "folded"  # how the names of DSPSR's archives begin
_BASEBAND_CHANNELS = 64  # the number to aim for, unless the user asks for a number of subbands
# DSPSR keeps an output file in memory until it is complete, so these two limit the size of each.
_VALUES_PER_FILE = 2**23  # rotations times channels times bins
_MAX_ROTATIONS_PER_FILE = 4096


@dataclass(frozen=True)
class _Rotation:
    """The place of one rotation in DSPSR's output: an archive, and a subintegration of it."""

    archive: Archive
    row: int


@contextmanager
def start_fold(plan: FoldPlan, folder: Path) -> Iterator[RotationStream]:
    """Fold a scan with DSPSR, and offer its whole rotations within a `with` block.

    Args:
        plan: What to fold, and how.
        folder: DSPSR's archives lie in a hidden folder within this one, until the block ends.

    Yields:
        The rotations, in total intensity and summed into subbands.

    Raises:
        InputError: If DSPSR is missing, fails, or would fold these data wrongly, or if the scan
            holds no whole rotation.
    """
    program = _find_program(plan.scan)
    input_weights = _read_lowest_weights(plan.scan)
    _require_suitable_data(plan.scan, input_weights)
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder) as scratch:
        archives, printed = _run_dspsr(program, plan, Path(scratch))
        rotations = _select_whole_rotations(plan, archives)
        subbands = Subbands.divide_band(archives[0].nchan, plan.subbands)
        notices: list[Notice] = []
        if plan.rfi and (count := subbands.count_probe_rotations(len(rotations))):
            probe = [
                rotations[index] for index in np.linspace(0, len(rotations) - 1, count, dtype=int)
            ]
            subbands, notices = subbands.drop_noisy_channels(
                np.array(
                    [_rebin_for_probe(_read_total_intensity(plan, rotation)) for rotation in probe]
                ),
                np.array(
                    [rotation.archive.weights[rotation.row] * input_weights for rotation in probe]
                ),
            )
        if "skipped pktidx" in printed:
            notices.append(
                Notice(
                    "baseband_lost",
                    "Blocks of the baseband data were lost, and DSPSR put zeros in their place. A "
                    "rotation that is filled with zeros can look like a null.",
                )
            )
        yield RotationStream(
            subbands.average_channels(archives[0].frequencies_mhz[0]),
            len(rotations),
            (_make_subint(plan, rotation, input_weights, subbands) for rotation in rotations),
            notices,
        )


def _find_program(scan: RawScan) -> str:
    """Find `dspsr` on the PATH, or raise an InputError that says why the scan needs it."""
    program = shutil.which("dspsr")
    if program is None:
        need = "The dspsr engine needs" if scan.search_files else "Baseband data need"
        raise InputError(
            f"{scan.name} cannot be folded. {need} the program dspsr, which is not on the PATH.",
            "Install DSPSR (`conda install -c conda-forge dspsr`, or https://dspsr.sourceforge.net)"
            + (", or use --engine builtin." if scan.search_files else "."),
        )
    return str(Path(program).absolute())


def _require_suitable_data(scan: RawScan, weights: Floats) -> None:
    """Refuse search-mode data that DSPSR cannot read, or would fold wrongly without a warning.

    `weights` holds each channel's lowest weight in the scan.
    """
    if not scan.search_files:
        return
    if scan.dropped_s:
        flaw = f"lacks {scan.dropped_s:g} s of data, and DSPSR would shift every later pulse"
    elif abs(scan.start_s - scan.files[0].scan_start_s) > scan.sample_s:
        flaw = "begins after its scan did, and DSPSR would give it the scan's start time"
    elif scan.packing.dtype.kind == "i":
        flaw = "holds signed values, which DSPSR may take for unsigned"
    elif scan.packing.nbits == 16 and scan.observation.backend != "SIGPROC":
        flaw = "holds unsigned 16-bit values, which DSPSR may take for signed"
    elif presto.find_inf_file(scan.files[0].path):
        flaw = "is a PRESTO series, which DSPSR does not read"
    elif not weights.any():
        flaw = "has every channel zapped at some time, and DSPSR cannot leave out that time"
    else:
        return
    raise InputError(f"{scan.name} {flaw}.", "Use --engine builtin.")


def _run_dspsr(program: str, plan: FoldPlan, scratch: Path) -> tuple[list[Archive], str]:
    """Run DSPSR in the scratch folder, and return its archives in order and what it printed."""
    (scratch / _POLYCO_NAME).write_text(_make_polyco_text(plan))
    finished = subprocess.run(
        [program, *_list_arguments(plan), *_link_inputs(plan.scan, scratch)],
        cwd=scratch,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
    )
    printed = " ".join(finished.stdout.decode(errors="replace").split())
    paths = sorted(
        scratch.glob(f"{_ARCHIVE_STEM}*.ar"), key=lambda path: (len(path.name), path.name)
    )
    if finished.returncode or not paths:
        raise InputError(
            f"dspsr did not fold {plan.scan.name} (exit status {finished.returncode}): "
            f"{printed[-400:]}",
            "Check that the scan is longer than one rotation plus the dispersion delay across the "
            "band. Check also that your DSPSR was built to read this format.",
        )
    return [psrfits.read_psrfits(path) for path in paths], printed


def _link_inputs(scan: RawScan, scratch: Path) -> list[str]:
    """Link the scan's files into the scratch folder, and return the names to give to DSPSR.

    The links have plain names, because DSPSR and CFITSIO read wildcards and filters into a name.
    """
    names = [f"input{index:04d}" for index in range(len(scan.files))]
    for name, file in zip(names, scan.files, strict=True):
        (scratch / name).symlink_to(file.path.resolve())
    if scan.search_files or len(names) > 1:
        return names
    # Given a lone GUPPI baseband file directly, DSPSR loses its last block, which is all of a small
    # file. So it is given a text file that lists the name.
    (scratch / "inputs").write_text(f"{names[0]}\n")
    return ["inputs"]


def _make_polyco_text(plan: FoldPlan) -> str:
    """Fit a polyco to the plan's predictor, of whatever kind that is, and return its text.

    Not every DSPSR reads TEMPO2's predictors, and `dspsr -c` with a period writes wrong epochs.
    """
    scan = plan.scan
    frequency_mhz = plan.observation.centre_mhz
    phase = partial(plan.predictor.predict_phase, scan.day, frequency_mhz=frequency_mhz)
    return polyco.fit_polyco_text(
        phase, scan.day, scan.start_s, scan.stop_s, frequency_mhz, plan.observation.dm
    )


def _list_arguments(plan: FoldPlan) -> list[str]:
    """List DSPSR's options for folding dedispersed single pulses into PSRFITS archives."""
    first_file = plan.scan.files[0]
    if isinstance(first_file, Baseband):
        nchan = _choose_baseband_channels(plan, first_file)
        input_options = ["-d", "1"]  # detect total intensity
        if nchan > first_file.nchan:
            input_options += ["-F", f"{nchan}:D"]  # split the channels, and dedisperse coherently
    else:
        nchan = plan.scan.packing.nchan
        # DSPSR ignores NSUBOFFS, so -cont must tell it that the files follow one another.
        input_options = ["-cont", "-scloffs"]
    per_file = min(max(_VALUES_PER_FILE // (nchan * plan.nbin), 2), _MAX_ROTATIONS_PER_FILE)

    arguments = ["-q", "-s"]
    # A time series has no delays to remove, and -K refuses it for lacking a bandwidth.
    if nchan > 1:
        arguments.append("-K")
    arguments += ["-b", str(plan.nbin)]
    arguments += ["-P", _POLYCO_NAME, "-D", repr(float(plan.observation.dm))]
    arguments += ["-a", "psrfits", "-nsub", str(per_file), "-O", _ARCHIVE_STEM]
    return arguments + input_options


def _choose_baseband_channels(plan: FoldPlan, file: Baseband) -> int:
    """Choose the number of channels that DSPSR makes of baseband: the file's, times a power of 2.

    There should be enough to zap, but narrower channels have longer samples, and a sample must
    still fit in a bin.
    """
    wanted_factor = math.ceil((plan.subbands or _BASEBAND_CHANNELS) / file.nchan)
    # Real-valued data lose another factor of two.
    max_factor = plan.period_s / plan.nbin / file.sample_s / 2.4
    return file.nchan * 2 ** int(math.log2(max(min(wanted_factor, max_factor), 1)))


def _select_whole_rotations(plan: FoldPlan, archives: list[Archive]) -> list[_Rotation]:
    """List the subintegrations of DSPSR's archives that last a whole rotation.

    DSPSR also writes partial ones, and fills their empty bins so that they look like nulls.
    """
    slack_s = max(1.01 * plan.scan.sample_s, 0.9 * plan.period_s / plan.nbin)
    rotations = [
        _Rotation(archive, int(row))
        for archive in archives
        for row in np.flatnonzero(archive.timing.duration_s > archive.timing.period_s - slack_s)
    ]
    if not rotations:
        raise make_too_short_error(plan)
    return rotations


def _read_lowest_weights(scan: RawScan) -> Floats:
    """Read each channel's lowest weight in any row of the input; a single 1 for baseband.

    DSPSR does not read these weights, so they are applied to its output.
    """
    lowest = np.array(np.inf if scan.search_files else 1.0)
    for file in scan.search_files:
        for row in range(len(file.row_starts)):
            lowest = np.minimum(lowest, file.read_calibration(row).weights)
    return lowest


def _read_total_intensity(plan: FoldPlan, rotation: _Rotation) -> Floats:
    """Read one rotation from DSPSR's output as total intensity, of shape (channel, bin).

    DSPSR passes the polarisations of search-mode data on unchanged, but only guesses their names.
    So the input's packing says which of them to sum.
    """
    if not plan.scan.search_files:
        return rotation.archive.read_total_intensity(rotation.row)
    products = rotation.archive.read(np.array([rotation.row]), plan.scan.packing.summed)[0]
    return np.asarray(products.sum(axis=0))


def _rebin_for_probe(profiles: Floats) -> Floats:
    """Average (channel, bin) profiles down to about `PROBE_BINS` bins, dropping any left over."""
    factor = max(profiles.shape[1] // PROBE_BINS, 1)
    trimmed = profiles[:, : profiles.shape[1] // factor * factor]
    return np.asarray(trimmed.reshape(len(trimmed), -1, factor).mean(axis=2))


def _make_subint(
    plan: FoldPlan, rotation: _Rotation, input_weights: Floats, subbands: Subbands
) -> Subint:
    """Read one rotation, and average its channels into subbands with their weights."""
    archive, row = rotation.archive, rotation.row
    weights = archive.weights[row] * input_weights * subbands.used
    subband_weights = subbands.sum_channels(weights)
    profiles = subbands.sum_channels(
        np.nan_to_num(_read_total_intensity(plan, rotation)) * weights[:, None]
    )
    profiles /= np.where(subband_weights > 0, subband_weights, 1)[:, None]
    period_s = archive.timing.period_s[row]
    return Subint(
        epoch_s=archive.timing.compute_seconds_since(plan.scan.day)[row],
        period_s=period_s,
        duration_s=period_s,
        weights=subband_weights / subbands.width,
        profiles=profiles,
    )
