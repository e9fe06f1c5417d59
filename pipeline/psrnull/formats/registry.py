"""The list of formats, folded and raw: tell a file's from its content, and open it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from psrnull._common.inputfiles import InputFiles
from psrnull.errors import InputError
from psrnull.formats import baseband, intensities, pdv, presto, psrchive_backend, sigproc, timer
from psrnull.formats.archive import Archive, Dispersion
from psrnull.formats.files import first_bytes
from psrnull.formats.recording import Recording
from psrnull.formats.unrecorded import notices_about_cuts, sampled_share

BACKENDS = ("auto", "builtin", "psrchive")

_SNIFFED_BYTES = 4 * 2880
_COMPRESSED = (b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ", b"PK\x03\x04")


@dataclass(frozen=True)
class Format:
    module: str  # its `read` gives a `Recording` if the format is raw, and else an `Archive`
    recognises: Callable[[bytes], bool] = field(repr=False)  # from the start of a file
    raw: bool = False

    def read(self, path: Path) -> Any:
        # By name, so that astropy is loaded only for a FITS file.
        return import_module(f"psrnull.formats.{self.module}").read(path)


def _is_fits(start: bytes) -> bool:
    return start.startswith(b"SIMPLE  =")


def _is_search_fits(start: bytes) -> bool:
    return _is_fits(start) and bool(re.search(rb"OBS_MODE= *'(SEARCH|SRCH)", start))


PSRFITS = Format("psrfits", _is_fits)
TIMER = Format("timer", timer.recognises)
PRESTO = Format("presto", lambda start: False, raw=True)  # told by the .inf beside it

# The first that recognises a file reads it, so those without a magic number come last.
FORMATS = (
    Format("psrfits_search", _is_search_fits, raw=True),
    PSRFITS,
    Format("npy", lambda start: start.startswith(b"\x93NUMPY")),
    Format("sigproc", sigproc.recognises, raw=True),
    Format("baseband", baseband.recognises, raw=True),
    PRESTO,
    TIMER,
    Format("pdv", pdv.recognises),
)


def identify(path: Path) -> Format | None:
    start = first_bytes(path, _SNIFFED_BYTES)
    series = presto.inf_of(path) is not None
    return next((f for f in FORMATS if f.recognises(start) or (series and f is PRESTO)), None)


def open_recording(path: Path) -> Recording:
    found = identify(path)
    if found is None:
        raise InputError(
            f"{path} is not search-mode PSRFITS, SIGPROC, PRESTO, GUPPI baseband or DADA.",
            "If DSPSR reads it, fold it with `dspsr -s -K -A` and give the archive to "
            "`psrnull run`.",
        )
    if not found.raw:
        raise InputError(
            f"{path} is not search-mode data or baseband.",
            "An archive that is already folded goes straight to `psrnull run`.",
        )
    recording: Recording = found.read(path)
    return recording


def check_backend(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"There is no backend {backend!r}.", f"Choose from {', '.join(BACKENDS)}.")


def open_archive(source: Any, backend: str = "auto") -> Archive:
    """Open a folded file, or wrap a `psrchive.Archive`."""
    check_backend(backend)
    files = InputFiles.of([source] if isinstance(source, Path) else [])
    archive = files.call(_open, source, backend)
    archive = replace(archive, read=partial(files.call, archive.read))
    about_cuts = () if archive.past.turned else notices_about_cuts(archive)
    return replace(
        archive,
        notices=(*archive.notices, *about_cuts),
        past=replace(archive.past, sampled=sampled_share(archive)),
    )


def _open(source: Any, backend: str) -> Archive:
    if not isinstance(source, Path):
        return _with_history(psrchive_backend.wrap(source))
    found = identify(source)
    if found and found.raw:
        raise InputError(
            f"{source} holds raw data, which have not been folded.",
            "Fold it with `psrnull fold`, or give `psrnull run` one of --polyco, --par, --period.",
        )
    if found is None:
        _redirect(source)
        # PSRCHIVE would unpack it, but then its history, and so a mixing of pulses, goes unseen.
        if first_bytes(source, 8).startswith(_COMPRESSED):
            raise InputError(
                f"{source} is compressed.", "Give the file that it holds: unpack it first."
            )
        if backend == "builtin" or (backend == "auto" and not psrchive_backend.available()):
            raise _unknown(source, "Other formats need PSRCHIVE's Python bindings.")
        try:
            return psrchive_backend.read(source)
        except psrchive_backend.BindingsError:
            raise
        except InputError as error:
            raise _unknown(source, "PSRCHIVE cannot read it either.") from error
    if backend == "psrchive" and found in (PSRFITS, TIMER):
        return _with_history(psrchive_backend.read(source))
    archive: Archive = found.read(source)
    return archive


def _redirect(path: Path) -> None:
    """Send the input of another command to that command."""
    if intensities.is_table(path):
        what, command = "a table of intensities", "fit"
    elif re.search(rb"(?im)^\W*pulsars *:", first_bytes(path, _SNIFFED_BYTES)):
        what, command = "a survey's manifest", "survey"
    else:
        return
    raise InputError(f"{path} is {what}.", f"Give it to `psrnull {command} {path} -o DIR`.")


def _unknown(path: Path, remark: str) -> InputError:
    state = "empty" if path.stat().st_size == 0 else "in an unknown format"
    cure = (
        "Give a PSRFITS or Timer archive, a `pdv -t` dump, a (pulse, bin) .npy array, "
        "or search-mode data. A table of intensities goes to `psrnull fit`."
    )
    if path.suffix in (".dat", ".inf"):
        cure = f"A PRESTO series needs both {path.stem}.dat and {path.stem}.inf, in one folder."
    return InputError(f"{path} is {state}. {remark}", cure)


def _with_history(archive: Archive) -> Archive:
    """Add what the bindings do not tell: the site, the receiver, and what was done to the file."""
    if not archive.path.is_file():
        return archive
    found = identify(archive.path)
    if found is None or found not in (PSRFITS, TIMER):
        return archive
    stored = found.read(archive.path)
    own = stored.observation
    observation = replace(archive.observation, site_m=own.site_m, frame=own.frame)
    if observation.calibrated == own.calibrated:  # else it was calibrated in memory
        observation = replace(observation, instrument=own.instrument)
    archive = replace(archive, observation=observation, past=stored.past, notices=stored.notices)
    on_disk = stored.dispersion
    if archive.dispersion.phases_aligned == on_disk.phases_aligned:
        return replace(archive, dispersion=on_disk)
    if on_disk.pulses_aligned:
        now = Dispersion.RESTORED if on_disk.phases_aligned else Dispersion.REMOVED
    else:
        now = Dispersion.PRESENT if on_disk.phases_aligned else Dispersion.ROTATED
    return replace(archive, dispersion=now)
