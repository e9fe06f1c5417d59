"""The lined-up pulses of a saved result, from its annotated archives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from psrnull._common.arrays import Floats
from psrnull.analysis.lineup import LinedUp, Placed, line_up_scans
from psrnull.errors import InputError
from psrnull.formats.registry import open_archive
from psrnull.pulses.dedisperse import stack_of
from psrnull.pulses.scans import arrange
from psrnull.windows.integrate import integrate
from psrnull.windows.model import Ranges, ScanSettings, Windows


def read_rows(paths: Sequence[Path], pulses: Table) -> tuple[LinedUp, Windows]:
    """The windows are those in the headers: windows.yaml may have been edited since."""
    scans, windows = [], Windows(())
    for path, on in _in_order(paths, pulses):
        header = fits.getheader(path)
        (scan,), _ = arrange([open_archive(path, "builtin")])
        stack, order = stack_of(scan), header["BLORDER"]
        ranges = (_ranges(header[card]) for card in ("ONPULSE", "OFFPULSE", "EXCLUDE"))
        windows = replace(Windows(*ranges), scans=windows.scans)  # type: ignore[arg-type]
        windows = windows.with_settings(stack.name, ScanSettings(shift=header["WINSHIFT"]))
        scans.append(Placed(stack, np.isfinite(on), order, integrate(stack, windows, order).phase))
    return line_up_scans(scans, windows), windows


def _in_order(paths: Sequence[Path], pulses: Table) -> Iterator[tuple[Path, Floats]]:
    """Each archive with its intensities, by which it is found in the pulse table."""
    waiting = {path: _intensities(path) for path in paths}
    rest = np.ma.filled(pulses["on"], np.nan)
    while waiting or rest.size:
        matches = [p for p, on in waiting.items() if np.array_equal(on, rest[: on.size], True)]
        if not matches:
            raise InputError(
                f"The archives in {paths[0].parent} do not hold the pulses of this result.",
                "Restore them as psrnull wrote them, or run the analysis again.",
            )
        yield matches[0], (on := waiting.pop(matches[0]))
        rest = rest[on.size :]


def _intensities(path: Path) -> Floats:
    open_archive(path, "builtin")  # refuses a damaged file in the usual words
    with fits.open(path) as hdus:
        return np.array(hdus["NULLING"].data["ON"] if "NULLING" in hdus else [np.inf], float)


def _ranges(card: str) -> Ranges:
    pairs = (word.split(":") for word in card.split())
    return tuple((float(start), float(stop)) for start, stop in pairs)
