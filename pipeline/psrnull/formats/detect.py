"""Tell a file's format from its content, and open it with the reader for that format."""

import re
from dataclasses import replace
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

from psrnull.errors import InputError
from psrnull.formats import pdv, psrchive_backend, timer
from psrnull.formats.archive import Archive, Dispersion
from psrnull.formats.cuts import warnings_about_cuts
from psrnull.formats.text import unreadable

BACKENDS = ("auto", "builtin", "psrchive")

_SNIFFED_BYTES = 4 * 2880


class Kind(Enum):
    """A kind of file. A folded format's value is the module that reads it."""

    PSRFITS = "psrfits"
    TIMER = "timer"
    PDV = "pdv"
    NUMPY = "npy"
    RAW = "not folded"
    UNKNOWN = "unknown"


def identify(path: Path) -> Kind:
    try:
        with path.open("rb") as file:
            start = file.read(_SNIFFED_BYTES)
    except OSError as error:
        raise unreadable(path, error) from error
    if start.startswith(b"SIMPLE  ="):
        return Kind.RAW if re.search(rb"OBS_MODE= *'(SEARCH|SRCH)", start) else Kind.PSRFITS
    if start.startswith(b"\x93NUMPY"):
        return Kind.NUMPY
    guppi_baseband = re.match(rb"[A-Z_0-9 ]{8}= ", start) and b"BLOCSIZE=" in start
    dada = re.search(rb"^HDR_SIZE\s+\d", start, re.MULTILINE) and b"\0" in start
    if start[4:16] == b"HEADER_START" or guppi_baseband or dada:
        return Kind.RAW
    if timer.recognises(start):
        return Kind.TIMER
    return Kind.PDV if pdv.recognises(start) else Kind.UNKNOWN


def check_backend(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"There is no backend {backend!r}.", f"Choose from {', '.join(BACKENDS)}.")


def open_archive(source: Any, backend: str = "auto") -> Archive:
    """Open a folded file, or wrap a `psrchive.Archive`."""
    check_backend(backend)
    archive = _open(source, backend)
    return replace(archive, warnings=(*archive.warnings, *warnings_about_cuts(archive)))


def _open(source: Any, backend: str) -> Archive:
    if not isinstance(source, Path):
        return _with_history(psrchive_backend.wrap(source))
    kind = identify(source)
    if kind is Kind.RAW:
        raise InputError(
            f"{source} holds raw data, which have not been folded.",
            "Fold it with `psrnull fold`, or give `psrnull run` one of --polyco, --par, --period.",
        )
    if kind is Kind.UNKNOWN:
        if backend == "builtin" or (backend == "auto" and not psrchive_backend.available()):
            raise _unknown(source, "Other formats need PSRCHIVE's Python bindings.")
        try:
            return psrchive_backend.read(source)
        except InputError as error:
            raise _unknown(source, "PSRCHIVE cannot read it either.") from error
    if backend == "psrchive" and kind in (Kind.PSRFITS, Kind.TIMER):
        return _with_history(psrchive_backend.read(source))
    archive: Archive = import_module(f"psrnull.formats.{kind.value}").read(source)
    return archive


def _unknown(path: Path, remark: str) -> InputError:
    state = "empty" if path.stat().st_size == 0 else "in an unknown format"
    return InputError(
        f"{path} is {state}. {remark}",
        "Give a PSRFITS or Timer archive, a `pdv -t` dump, a (pulse, bin) .npy array, "
        "or search-mode data.",
    )


def _with_history(archive: Archive) -> Archive:
    """Add whether the file was folded with -K, which the bindings do not tell."""
    if not archive.path.is_file():
        return archive
    kind = identify(archive.path)
    if kind is Kind.PSRFITS:
        from psrnull.formats.psrfits import recorded_dispersion

        on_disk = recorded_dispersion(archive.path)
    elif kind is Kind.TIMER:
        on_disk = timer.read(archive.path).dispersion
    else:
        return archive
    if archive.dispersion.phases_aligned == on_disk.phases_aligned:
        return replace(archive, dispersion=on_disk)
    if on_disk.pulses_aligned:
        now = Dispersion.RESTORED if on_disk.phases_aligned else Dispersion.REMOVED
    else:
        now = Dispersion.PRESENT if on_disk.phases_aligned else Dispersion.ROTATED
    return replace(archive, dispersion=now)
