"""Read and write window files."""

import json
import re
from pathlib import Path

import numpy as np

from psrnull._common import atomic
from psrnull._common.arrays import index_ranges
from psrnull._common.names import canonical_name
from psrnull.errors import InputError
from psrnull.formats.yamlfile import Value, read_yaml
from psrnull.windows.model import IN_TURNS, Range, Ranges, ScanSettings, Windows, checked_range

FORMAT = 1

_KEYS = {
    **dict.fromkeys(["onpulse", "on"], "on_pulse"),
    **dict.fromkeys(["offpulse", "off"], "off_pulse"),
    **{name: name for name in ("exclude", "source", "scans", "format")},
}
_SCAN_KEYS = {name: name for name in ("shift", "zap", "skip")}
_NUMBER = re.compile(r"(?:(?<![\d.])[-+])?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"(?<![\d.])0,(?=\d+(?![\d.]))")
_MAX_ROW = 10**7
_EXAMPLE = "Write it like `on_pulse: [0.27, 0.35]`, or as a list of such pairs."


def read_windows(path: Path) -> Windows:
    return windows_in(read_yaml(path, "window file", _KEYS | _SCAN_KEYS))


def windows_in(document: Value) -> Windows:
    path = document.path
    fields = document.fields(_KEYS)
    if "format" in fields and fields["format"].text() != str(FORMAT):
        raise fields["format"].error(
            f"this psrnull reads window files of format {FORMAT}.", "Upgrade psrnull."
        )
    ranges = {
        key: _ranges(fields[key]) for key in ("on_pulse", "off_pulse", "exclude") if key in fields
    }
    if not ranges.get("on_pulse"):
        raise InputError(f"{path} has no on_pulse window.", _EXAMPLE)
    scans = fields["scans"].pairs() if "scans" in fields else []
    return Windows(
        ranges["on_pulse"],
        ranges.get("off_pulse", ()),
        ranges.get("exclude", ()),
        source=fields["source"].text() if "source" in fields else "",
        scans={name.name(): _settings(value) for name, value in scans},
        path=path,
    )


def windows_for(place: Path, source: str) -> Windows | None:
    """The windows in a file, or those in a folder that bear the source's name, if there are any."""
    wanted = canonical_name(source)
    if place.is_dir():
        named = _files_named(place, wanted)
        if len(named) > 1:
            raise InputError(
                f"{named[0]} and {named[1]} are both for {source}.", "Name the one to use."
            )
        if not named:
            return None
        place = named[0]
    windows = read_windows(place)
    if wanted and canonical_name(windows.source) not in ("", wanted):
        raise windows.error(
            f"these windows are for {windows.source}, and the data are of {source}.",
            "Give this pulsar's window file, or correct or remove its `source` line.",
        )
    return windows


def bears_name(place: Path, source: str) -> bool:
    """Whether a window file, or one in a folder, is marked as this source's."""
    wanted = canonical_name(source)
    if place.is_dir():
        return bool(_files_named(place, wanted))
    return place.is_file() and canonical_name(read_windows(place).source) == wanted


def _files_named(folder: Path, wanted: str) -> list[Path]:
    files = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in (".yaml", ".yml")]
    return [path for path in files if wanted and canonical_name(path.stem) == wanted]


def write_windows(path: Path, windows: Windows) -> None:
    atomic.write_text(path, as_yaml(windows))


def as_yaml(windows: Windows) -> str:
    def phases(ranges: Ranges, always_a_list: bool = False) -> str:
        pairs = [f"[{_decimal(start)}, {_decimal(stop)}]" for start, stop in ranges]
        return pairs[0] if len(pairs) == 1 and not always_a_list else f"[{', '.join(pairs)}]"

    lines = ["# Phases are in turns; a range that ends before it starts wraps through phase 0."]
    lines.append(f"format: {FORMAT}")
    if windows.source:
        lines.append(f"source: {_quoted(windows.source)}")
    lines.append(f"on_pulse: {phases(windows.on_pulse)}")
    if windows.off_pulse:
        lines.append(f"off_pulse: {phases(windows.off_pulse)}")
    if windows.exclude:
        lines.append(f"exclude: {phases(windows.exclude, always_a_list=True)}")
    if windows.scans:
        lines.append("scans:")
    for name, settings in windows.scans.items():
        # A skipped scan that was never aligned has no shift to state.
        parts = (
            [f"shift: {_decimal(settings.shift)}"] if settings.shift or not settings.skip else []
        )
        if settings.skip:
            parts.append("skip: true")
        if settings.zap:
            parts.append(f"zap: [{_row_ranges(settings.zap)}]")
        lines.append(f"  {_quoted(name)}: {{{', '.join(parts)}}}")
    return "\n".join(lines) + "\n"


def _decimal(value: float) -> str:
    """Without an exponent, which YAML 1.1 readers would take for text."""
    return np.format_float_positional(round(value, 7), trim="0")


def _quoted(text: str) -> str:
    return json.dumps(text)


def _row_ranges(rows: frozenset[int]) -> str:
    mask = np.zeros(max(rows) + 1, bool)
    mask[list(rows)] = True
    return ", ".join(index_ranges(mask))


def _numbers(value: Value) -> list[float]:
    # YAML splits 0,27 in two, so the numbers are taken from the text as it was typed.
    typed = _DECIMAL_COMMA.sub("0.", value.as_typed)
    rest = re.sub(r"""[-\s,;:\[\]()"']|\bto\b""", "", _NUMBER.sub(" ", typed))
    if rest:
        in_units = re.search(r"deg|°|bin|%", rest, re.IGNORECASE)
        problem = f"`{value.as_typed[:60]}` is not made of plain numbers."
        raise value.error(problem, IN_TURNS if in_units else _EXAMPLE)
    return [float(number) for number in _NUMBER.findall(typed)]


def _ranges(value: Value) -> Ranges:
    items = value.items()
    nested = any(not item.is_scalar for item in items)
    several = nested or (len(items) > 1 and all(len(_numbers(item)) == 2 for item in items))
    return tuple(_range(item) for item in (items if several else [value]))


def _range(value: Value) -> Range:
    numbers = _numbers(value)
    if len(numbers) != 2:
        raise value.error(f"`{value.as_typed[:60]}` is not a start and an end.", _EXAMPLE)
    return checked_range(numbers[0], numbers[1], value.error)


def _settings(value: Value) -> ScanSettings:
    fields = {} if value.is_empty else value.fields(_SCAN_KEYS)
    shift = _numbers(fields["shift"]) if "shift" in fields else [0.0]
    if len(shift) != 1 or not abs(shift[0]) <= 1:
        raise fields["shift"].error("a shift is one number between -1 and 1.", IN_TURNS)
    skip = fields["skip"].text().lower() if "skip" in fields else "false"
    if skip not in ("true", "yes", "false", "no"):
        raise fields["skip"].error(
            f"`skip: {skip[:20]}` is not understood.", "Write true or false."
        )
    zap = _rows(fields["zap"]) if "zap" in fields else frozenset()
    return ScanSettings(shift[0], zap, skip in ("true", "yes"))


def _rows(value: Value) -> frozenset[int]:
    rows: set[int] = set()
    for item in value.items():
        for word in (
            re.sub(r"\s*-\s*", "-", item.text()).replace(",", " ").replace(";", " ").split()
        ):
            match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word, re.ASCII)
            span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
            if not span or span[-1] > _MAX_ROW or len(rows) + len(span) > _MAX_ROW // 10:
                raise item.error(
                    f"`{word[:20]}` is not a pulse number.", "Write it like `zap: [3, 40-45]`."
                )
            rows.update(span)
    return frozenset(rows)
