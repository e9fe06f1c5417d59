"""Recognise a file's format from its content, and open the file with that format's reader.

*Raw* data are not folded yet: search-mode spectra, time series or baseband voltages.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from psrnull._common.inputfiles import InputFiles
from psrnull.errors import InputError
from psrnull.formats import (
    baseband,
    intensities,
    npz,
    pdv,
    presto,
    psrchive_backend,
    sigproc,
    timer,
)
from psrnull.formats.archive import Archive, Dispersion
from psrnull.formats.files import read_first_bytes
from psrnull.formats.recording import Recording
from psrnull.formats.unrecorded import measure_sampled_share, warn_of_cuts_off_zero

# Who reads a folded file. "auto" uses psrnull's own readers, and PSRCHIVE for other formats.
BACKENDS = ("auto", "builtin", "psrchive")

_SNIFFED_BYTES = 4 * 2880  # read to recognise a format: four FITS blocks
# The first bytes of gzip, bzip2, xz and zip files.
_COMPRESSED_MAGIC = (b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ", b"PK\x03\x04")
_HEADER_BYTES = 2**14  # every format names its source within this many bytes
# How each format with a header of text names its source.
_SOURCE_PATTERNS = (
    re.compile(rb"SRC_NAME= *'([^']*)'"),  # PSRFITS and GUPPI
    re.compile(rb"source_name(?:.\0\0\0|\0\0\0.)([ -~]*)", re.DOTALL),  # SIGPROC, after its length
    re.compile(rb"(?m)^SOURCE[ \t]+(\S+)"),  # DADA
    re.compile(rb"Object being observed *=(.*)"),  # PRESTO
    re.compile(rb"\sSrc:(.*?)\sNsub:"),  # pdv
)


@dataclass(frozen=True)
class Format:
    """One file format: how to recognise it, and which module reads it."""

    module: str  # a module in `psrnull.formats`, which has a function `read_<module>(path)`
    recognises: Callable[[bytes], bool] = field(repr=False)  # tests the first bytes of a file
    raw: bool = False

    def read(self, path: Path) -> Any:
        """Read a file's headers, as a `Recording` if the format is raw and else an `Archive`."""
        # The module is imported by name, so that astropy is loaded only for a FITS file.
        module = import_module(f"psrnull.formats.{self.module}")
        return getattr(module, f"read_{self.module}")(path)


def _is_fits(start: bytes) -> bool:
    """Tell whether a file that begins with these bytes is FITS of any kind."""
    return start.startswith(b"SIMPLE  =")


def _is_search_fits(start: bytes) -> bool:
    """Tell whether a file that begins with these bytes is search-mode PSRFITS."""
    return _is_fits(start) and bool(re.search(rb"OBS_MODE= *'(SEARCH|SRCH)", start))


PSRFITS = Format("psrfits", _is_fits)
TIMER = Format("timer", timer.is_timer)
NPZ = Format("npz", npz.is_npz)
PRESTO = Format("presto", lambda start: False, raw=True)  # known only by the .inf beside it

# The first format that recognises a file reads it, so those without a magic number come last.
FORMATS = (
    Format("psrfits_search", _is_search_fits, raw=True),
    PSRFITS,
    Format("npy", lambda start: start.startswith(b"\x93NUMPY")),
    NPZ,
    Format("sigproc", sigproc.is_sigproc, raw=True),
    Format("baseband", baseband.is_baseband, raw=True),
    PRESTO,
    TIMER,
    Format("pdv", pdv.is_pdv_dump),
)


def identify_format(path: Path) -> Format | None:
    """Find a file's format from its first bytes, or from a PRESTO .inf file beside it.

    Returns:
        The format, or None if psrnull has no reader of its own for the file.

    Raises:
        InputError: If the file cannot be read.
    """
    start = read_first_bytes(path, _SNIFFED_BYTES)
    has_inf_file = presto.find_inf_file(path) is not None
    for file_format in FORMATS:
        if file_format.recognises(start) or (has_inf_file and file_format is PRESTO):
            return file_format
    return None


def find_stated_source(path: Path) -> str:
    """Find the source's name in the first bytes of a file, even one that is too damaged to open.

    Returns:
        The name as the header spells it; empty if there is none, or the file cannot be read.
    """
    try:
        start = read_first_bytes(presto.find_inf_file(path) or path, _HEADER_BYTES)
    except InputError:
        return ""
    for pattern in _SOURCE_PATTERNS:
        if match := pattern.search(start):
            return match[1].decode("latin-1").strip()
    if timer.is_timer(start):
        header = np.frombuffer(start.ljust(timer.HEADER.itemsize, b"\0"), timer.HEADER, count=1)
        return str(header["source"][0].partition(b"\0")[0].decode("latin-1").strip())
    return ""


def open_recording(path: Path) -> Recording:
    """Read the headers of a file of raw data, in whichever format it is.

    Raises:
        InputError: If the file is folded already, damaged, or in an unknown format.
    """
    file_format = identify_format(path)
    if file_format is None:
        raise InputError(
            f"{path} is not search-mode PSRFITS, SIGPROC, PRESTO, GUPPI baseband or DADA.",
            "If DSPSR reads it, fold it with `dspsr -s -K -A` and give the archive to "
            "`psrnull run`.",
        )
    if not file_format.raw:
        raise InputError(
            f"{path} is not search-mode data or baseband.",
            "If it is a folded archive, give it directly to `psrnull run`.",
        )
    recording: Recording = file_format.read(path)
    return recording


def check_backend(backend: str) -> None:
    """Raise an InputError unless `backend` is one of `BACKENDS`."""
    if backend not in BACKENDS:
        raise InputError(f"There is no backend {backend!r}.", f"Choose from {', '.join(BACKENDS)}.")


def open_archive(source: Any, backend: str = "auto") -> Archive:
    """Open a folded file, or wrap a `psrchive.Archive`, and look for what its header omits.

    A few profiles are read, to find rows that do not begin at bin 0 and bins that got no sample.

    Args:
        source: A `Path`, or an archive that was loaded with PSRCHIVE's Python bindings.
        backend: "builtin" uses only psrnull's own readers. "auto" also tries PSRCHIVE on a format
            that they do not know. "psrchive" uses it for PSRFITS and Timer files too.

    Returns:
        The archive. If `source` is a path, its `read` refuses a file that has changed since.

    Raises:
        InputError: If the file is raw, compressed, damaged, or in an unknown format.
    """
    check_backend(backend)
    files = InputFiles.record([source] if isinstance(source, Path) else [])
    archive = files.call(_open_with_backend, source, backend)
    archive = replace(archive, read=partial(files.call, archive.read))
    cut_notices = () if archive.past.turned else warn_of_cuts_off_zero(archive)
    return replace(
        archive,
        notices=(*archive.notices, *cut_notices),
        past=replace(archive.past, sampled=measure_sampled_share(archive)),
    )


def _open_with_backend(source: Any, backend: str) -> Archive:
    """Open a folded file with psrnull's reader or with PSRCHIVE, or wrap a `psrchive.Archive`."""
    if not isinstance(source, Path):
        return _add_history_from_file(psrchive_backend.wrap_archive(source))
    file_format = identify_format(source)
    if file_format and file_format.raw:
        raise InputError(
            f"{source} holds raw data, which have not been folded.",
            "Fold it with `psrnull fold`, or give `psrnull run` one of --polyco, --par, --period.",
        )
    if file_format is None:
        _refuse_input_of_other_commands(source)
        # PSRCHIVE would unpack it, but then its history, and so a mixing of pulses, goes unseen.
        if read_first_bytes(source, 8).startswith(_COMPRESSED_MAGIC):
            raise InputError(
                f"{source} is compressed.",
                "You must unpack it first, and then give the unpacked file.",
            )
        if backend == "builtin" or (backend == "auto" and not psrchive_backend.has_bindings()):
            raise _make_unknown_format_error(
                source, "Other formats need PSRCHIVE's Python bindings."
            )
        try:
            return psrchive_backend.read_with_psrchive(source)
        except psrchive_backend.BindingsError:
            raise
        except InputError as error:
            raise _make_unknown_format_error(source, "PSRCHIVE cannot read it either.") from error
    if backend == "psrchive" and file_format in (PSRFITS, TIMER):
        return _add_history_from_file(psrchive_backend.read_with_psrchive(source))
    archive: Archive = file_format.read(source)
    return archive


def _refuse_input_of_other_commands(path: Path) -> None:
    """Raise an InputError that names the right command, for an intensity table or a manifest."""
    if intensities.is_table(path):
        what, command = "a table of intensities", "fit"
    elif re.search(rb"(?im)^\W*pulsars *:", read_first_bytes(path, _SNIFFED_BYTES)):
        what, command = "a survey's manifest", "survey"
    else:
        return
    raise InputError(f"{path} is {what}.", f"Give it to `psrnull {command} {path} -o DIR`.")


def _make_unknown_format_error(path: Path, remark: str) -> InputError:
    """Make the error for a file that is empty or in no known format, ending it with `remark`."""
    state = "empty" if path.stat().st_size == 0 else "in an unknown format"
    cure = (
        "Give a PSRFITS or Timer archive, a `pdv -t` dump, a .npy or .npz array, "
        "or search-mode data. A table of intensities goes to `psrnull fit`."
    )
    if path.suffix in (".dat", ".inf"):
        cure = f"A PRESTO series needs both {path.stem}.dat and {path.stem}.inf, in one folder."
    return InputError(f"{path} is {state}. {remark}", cure)


def _add_history_from_file(archive: Archive) -> Archive:
    """Complete an archive from PSRCHIVE's bindings with what psrnull's reader finds in its file.

    The bindings do not give the site, the feed's tracking mode or the processing history. The
    archive is returned unchanged if its file is gone, or is neither PSRFITS nor Timer.
    """
    if not archive.path.is_file():
        return archive
    file_format = identify_format(archive.path)
    if file_format is None or file_format not in (PSRFITS, TIMER):
        return archive
    stored = file_format.read(archive.path)
    observation = replace(
        archive.observation,
        site_m=stored.observation.site_m,
        frame=stored.observation.frame,
        astrometry=stored.observation.astrometry,
    )
    hidden = ["FD_MODE"]
    if observation.calibrated == stored.observation.calibrated:  # else it was calibrated in memory
        hidden += ["CAL_MTHD", "CAL_FILE"]
    from_file = [(key, value) for key, value in stored.observation.instrument if key in hidden]
    observation = replace(observation, instrument=(*observation.instrument, *from_file))
    return replace(
        archive,
        observation=observation,
        timing=replace(archive.timing, row_turns=stored.timing.row_turns),
        past=stored.past,
        notices=stored.notices,
        dispersion=_combine_dispersion(archive.dispersion, stored.dispersion),
    )


def _combine_dispersion(in_memory: Dispersion, on_disk: Dispersion) -> Dispersion:
    """Work out the state of an archive that may have been dedispersed, or dispersed, in memory.

    PSRCHIVE can change whether the phases line up. Only the file tells whether the pulses do.
    """
    if in_memory.phases_aligned == on_disk.phases_aligned:
        return on_disk
    if on_disk.pulses_aligned:
        return Dispersion.RESTORED if on_disk.phases_aligned else Dispersion.REMOVED
    return Dispersion.PRESENT if on_disk.phases_aligned else Dispersion.ROTATED
