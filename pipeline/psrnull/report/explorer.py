"""Write pulses.html, the page on which the user can look at every pulse.

The page holds its own data and script, so it opens from any copy of the folder without a network.
Its script is in `templates/explorer`, where `pulses.js` reads what this module packs.
"""

import base64
import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from importlib import resources
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from psrnull._common import atomic
from psrnull._common.arrays import Bools, Floats, Ints, find_stretches
from psrnull.formats.pulsetable import find_scan_starts
from psrnull.model.priors import PAPER
from psrnull.notices import Notice, warn_on_failure
from psrnull.prepare.exclusion import REASONS
from psrnull.prepare.lineup import LinedUp, iterate_blocks, make_lined_up_masks
from psrnull.presentation.file_names import EXPLORER, REPORT
from psrnull.presentation.intensities import scale_to_noise
from psrnull.presentation.verdicts import choose_wording
from psrnull.pulses.phase import rebin_phase
from psrnull.report.page import load_templates
from psrnull.report.result import Result, compose_summary

# The page holds one byte for each bin of each pulse. Bins are averaged to stay under this count,
# which keeps the page of 200,000 pulses under 30 MB.
_MOST_VALUES = 14_000_000
_PULSES_IN_PIECE = 3000  # a multiple of 3, so that base 64 needs no padding between two pieces
_FEWEST_BINS = 32  # a longer run still keeps so many, and its page grows

# The S/N that each byte stands for. The steps are a tenth of the noise near zero, and 5% of the
# value for bright bins. The byte 0 is kept for a pulse without data.
_SOFTENING = 2.0  # the S/N at which the steps change from even to proportional
_STRETCHED_LOWEST = math.asinh(-100 / _SOFTENING)
_STRETCHED_STEP = (math.asinh(4000 / _SOFTENING) - _STRETCHED_LOWEST) / 254
_LEVELS = np.append(0, _SOFTENING * np.sinh(_STRETCHED_LOWEST + _STRETCHED_STEP * np.arange(255)))

_PULSES_FOR_SCALE = 2000  # of a scan; so many suffice to choose its grey scale
_BRIGHT_QUANTILE = 0.99  # of a scan's on-pulse bins, which is drawn in black


def write_explorer(result: Result, folder: Path, failures: list[Notice]) -> None:
    """Write pulses.html, if the result has the pulses' profiles.

    Args:
        result: A fresh or a saved result.
        folder: The folder of outputs.
        failures: Gains a warning if the page cannot be made.
    """
    if result.origin.has_rows:
        with warn_on_failure(f"The page {EXPLORER} could not be made", failures):
            atomic.write_pieces(folder / EXPLORER, render_explorer(result))


def render_explorer(result: Result) -> Iterator[str]:
    """Make the HTML of pulses.html, in pieces, so that a long page is never whole in memory."""
    table = result.table
    parts, windows = result.origin.read_stack(with_left_out=True)
    first_part = next(parts)
    masks = make_lined_up_masks(first_part, windows)
    full_bins = masks.on.size
    n_bins = choose_bin_count(len(table), full_bins)
    codes = _encode_profiles(chain([first_part], parts), len(table), n_bins)
    used = np.isfinite(np.ma.filled(table["on"], np.nan))
    on_pulse = rebin_phase(masks.on.astype(float), n_bins) > 0
    first_phase = first_part.first / full_bins
    is_weighted = result.fit.model != PAPER and "on_weighted" in table.colnames

    facts = {
        "count": len(table),
        "nBins": n_bins,
        "firstPhase": first_phase,
        "levels": _LEVELS.round(4).tolist(),
        "onWindow": _list_phase_ranges(masks.on, first_phase),
        "offWindow": _list_phase_ranges(masks.off, first_phase),
        "intensityName": "Weighted sum" if is_weighted else "Plain sum",
        "scans": list(_describe_scans(result, codes, used, on_pulse)),
        **_pack_columns(table, result.fit.measurable, is_weighted),
    }
    page = load_templates().get_template("explorer.html")
    return page.generate(
        source=result.source,
        headline=compose_summary(result)[0],
        proviso=choose_wording(result.fit).proviso,
        report=REPORT,
        facts=facts,
        full_bins=full_bins,
        codes=_pack_in_pieces(codes),
        modules=_list_script_modules(),
    )


def choose_bin_count(n_pulses: int, nbin: int) -> int:
    """Choose how many phase bins the page keeps of each pulse, whose profile has `nbin`."""
    affordable = max(_MOST_VALUES // n_pulses, _FEWEST_BINS)
    bins_averaged = -(-nbin // affordable)  # rounded up
    return nbin // bins_averaged


def _encode_profiles(parts: Iterable[LinedUp], n_pulses: int, n_bins: int) -> NDArray[np.uint8]:
    """Give each bin of each pulse as an index into `_LEVELS`, in an array of shape (pulse, bin)."""
    codes = np.zeros((n_pulses, n_bins), np.uint8)
    for first, rows in iterate_blocks(parts):
        noise_gain = (rows.shape[1] / n_bins) ** 0.5  # so that the wider bins have a noise of 1
        stretched = np.arcsinh(np.nan_to_num(rebin_phase(rows, n_bins)) * (noise_gain / _SOFTENING))
        steps = np.rint((stretched - _STRETCHED_LOWEST) / _STRETCHED_STEP)
        has_data = rows.any(axis=1, keepdims=True)
        codes[first : first + len(rows)] = np.where(has_data, 1 + steps.clip(0, 254), 0)
    return codes


def _list_phase_ranges(mask: Bools, first_phase: float) -> list[list[float]]:
    """Give the phases at which each stretch of a lined-up mask starts and ends."""
    return [
        [first_phase + start / mask.size, first_phase + stop / mask.size]
        for start, stop in find_stretches(mask)
    ]


def _describe_scans(
    result: Result, codes: NDArray[np.uint8], used: Bools, on_pulse: Bools
) -> Iterator[dict[str, Any]]:
    """Give each scan's name, its pulses, why it was left out, and what sets its grey scale."""
    table = result.table
    starts = find_scan_starts(table["scan"]).tolist()
    # Earlier releases recorded no names of scans.
    names = [scan["name"] for scan in result.record.get("scan_quality", ())]
    names = names or [Path(table["file"][start]).name for start in starts]
    reasons = _explain_left_out_pulses(table)
    for name, start, stop in zip(names, starts, [*starts[1:], len(table)], strict=True):
        is_used = used[start:stop].any()
        shown = start + np.flatnonzero(used[start:stop] if is_used else codes[start:stop, 0])
        sample = _LEVELS[codes[shown[:: shown.size // _PULSES_FOR_SCALE + 1]][:, on_pulse]]
        yield {
            "name": name,
            "start": start,
            "stop": stop,
            "reason": "" if is_used else Counter(reasons[start:stop]).most_common(1)[0][0],
            "meanPeak": float(sample.mean(axis=0).max()) if sample.size else 0,
            "brightPeak": float(np.quantile(sample, _BRIGHT_QUANTILE)) if sample.size else 0,
        }


def _explain_left_out_pulses(table: Table) -> list[str]:
    """Say for each pulse why it was left out; "" if it was used."""
    keys = _read_words(table, "reason")
    return [
        REASONS.get(key, "zapped") if is_zapped else ""
        for key, is_zapped in zip(keys, table["zapped"].tolist(), strict=True)
    ]


def _read_words(table: Table, name: str) -> list[str]:
    """Read a column of words. A masked cell is "", as are all if an earlier release lacked it."""
    if name not in table.colnames:
        return [""] * len(table)
    # Equal words become one object, which matters for the file's name in a long run.
    return [sys.intern(str(word)) for word in np.ma.filled(table[name], "")]


def _pack_columns(table: Table, measurable: bool, is_weighted: bool) -> Mapping[str, Any]:
    """Pack what the page says of each pulse. A column of words becomes a list and indices into it.

    If NF is not `measurable`, no pulse gets a probability of being a null.
    """
    p_null = np.ma.filled(table["p_null"], np.nan) if measurable else np.full(len(table), np.nan)
    follows = np.append(False, (np.diff(table["scan"]) == 0) & (np.diff(table["rotation"]) == 1))
    packed: dict[str, Any] = {
        "pNull": _pack(p_null, "<f4"),
        "intensity": _pack(scale_to_noise(table, is_weighted), "<f4"),
        "mjd": _pack(np.ma.filled(table["mjd"], np.nan), "<f8"),
        "subint": _pack(np.asarray(table["pulse"]), "<u4"),
        "follows": _pack(follows, "u1"),
    }
    for name, words, index_type in (
        ("file", _read_words(table, "file"), "<u4"),
        ("state", _read_words(table, "state"), "<u2"),
        ("reason", _explain_left_out_pulses(table), "u1"),
    ):
        index_of = {word: index for index, word in enumerate(dict.fromkeys(words))}
        indices = np.array([index_of[word] for word in words])
        packed[name] = {"words": list(index_of), "indices": _pack(indices, index_type)}
    return packed


def _pack(values: Floats | Ints | NDArray[Any], dtype: str) -> str:
    """Give an array's bytes as base 64, in a type that JavaScript has a typed array for."""
    return base64.b64encode(np.ascontiguousarray(values, dtype).data).decode()


def _pack_in_pieces(codes: NDArray[np.uint8]) -> Iterator[str]:
    """Give the bytes of (pulse, bin) codes as base 64, in pieces that only need to be joined."""
    for first in range(0, len(codes), _PULSES_IN_PIECE):
        yield _pack(codes[first : first + _PULSES_IN_PIECE], "u1")


def _list_script_modules() -> dict[str, str]:
    """Give each module of the page's script as a data URL, by the name under which it is imported.

    A browser refuses to import a module from a file, but it takes one from such a URL.
    """
    folder = resources.files("psrnull.report") / "templates" / "explorer"
    scripts = sorted((file for file in folder.iterdir() if file.name.endswith(".js")), key=str)
    return {
        f"explorer/{file.name}": "data:text/javascript;base64,"
        + base64.b64encode(file.read_bytes()).decode()
        for file in scripts
    }
