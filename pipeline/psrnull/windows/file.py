"""Read and write window files, which are YAML. docs/windows.md describes their keys."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from psrnull._common import atomic
from psrnull._common.arrays import format_index_ranges
from psrnull._common.names import normalise_name
from psrnull.errors import InputError
from psrnull.formats.files import read_verbatim
from psrnull.formats.yamlcomments import Comments, Entry
from psrnull.formats.yamlfile import MAX_BYTES, Value, read_yaml
from psrnull.windows.definition import (
    IN_TURNS,
    Range,
    Ranges,
    ScanSettings,
    Windows,
    check_range,
    mark_listed,
    measure_range_width,
    wrap_range,
)

# Format 2 added `keep` and the channels, and format 3 `auto_exclude`. A file is written in the
# oldest format that can hold it, so that as many releases as possible open it.
FORMATS = ("1", "2", "3")

_RANGE_KEYS = ("on_pulse", "off_pulse", "exclude", "auto_exclude")  # each holds ranges of phase

# Each key of a window file, by the spellings that are accepted, in lower-case letters alone.
_KEYS = {
    **dict.fromkeys(["onpulse", "on"], "on_pulse"),
    **dict.fromkeys(["offpulse", "off"], "off_pulse"),
    "autoexclude": "auto_exclude",
    **{name: name for name in ("exclude", "source", "scans", "format")},
}
# The keys of a scan that list numbers, and what those numbers count.
_LISTS = {"zap": "pulse", "keep": "pulse", "zap_channels": "channel", "keep_channels": "channel"}
# Each key of a scan, by its letters without underscores.
_SCAN_KEYS = {name.replace("_", ""): name for name in ("shift", "skip", *_LISTS, "nchan")}
# A decimal number. A dash right after a digit, as in 0.27-0.35, is not a sign.
_NUMBER = re.compile(r"(?:(?<![\d.])[-+])?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"(?<![\d.])0,(?=\d+(?![\d.]))")  # the "0," of 0,27
_MAX_ROW = 10**7  # beyond any scan, so that a mistyped range cannot fill the memory
# The first lines of a file that has no comments of its own.
_HEADING = (
    "# Phases are shares of a row. That is one turn in an archive, and may be less in an array.",
    "# A range that ends before it starts wraps through phase 0.",
)
# The cure that an error gives for a window that cannot be read.
_EXAMPLE = "Write it like `on_pulse: [0.27, 0.35]`, or as a list of such pairs."


def read_windows(path: Path) -> Windows:
    """Read a window file.

    Raises:
        InputError: If the file cannot be read, or is not a valid window file.
    """
    return parse_windows(_read_yaml_document(path))


def _read_yaml_document(path: Path) -> Value:
    """Read a window file as YAML, without yet checking its values."""
    return read_yaml(path, "window file", _KEYS | _SCAN_KEYS)


def parse_windows(document: Value) -> Windows:
    """Convert the YAML document of a window file to `Windows`.

    Raises:
        InputError: If the format is too new, `on_pulse` is missing, or a key or a value is wrong.
    """
    fields = document.read_fields(_KEYS)
    if "format" in fields and fields["format"].read_text() not in FORMATS:
        raise fields["format"].make_error(
            f"this psrnull reads window files up to format {FORMATS[-1]}.", "Upgrade psrnull."
        )
    ranges = {key: _parse_ranges(fields[key]) for key in _RANGE_KEYS if key in fields}
    if not ranges.get("on_pulse"):
        raise InputError(f"{document.path} has no on_pulse window.", _EXAMPLE)
    scans = fields["scans"].list_pairs() if "scans" in fields else []
    windows = Windows(
        on_pulse=ranges["on_pulse"],
        off_pulse=ranges.get("off_pulse", ()),
        auto_exclude=ranges.get("auto_exclude", ()),
        source=fields["source"].read_text() if "source" in fields else "",
        scans={name.name(): _parse_scan_settings(value) for name, value in scans},
        path=document.path,
    )
    return windows.with_exclude(ranges.get("exclude", ()))


def read_pulsar_windows(place: Path, source: str) -> Windows | None:
    """Read a pulsar's windows from a file, or from the file in a folder that is named after it.

    Args:
        place: A window file, or a folder with one for each pulsar.
        source: The pulsar's name.

    Returns:
        The windows, or None if the folder has no file for this pulsar.

    Raises:
        InputError: If the folder has two such files, or the file's `source` is another pulsar.
    """
    pulsar = normalise_name(source)
    if place.is_dir():
        files = _find_files_named_after(place, pulsar)
        if len(files) > 1:
            raise InputError(
                f"{files[0]} and {files[1]} are both for {source}.", "Name the one to use."
            )
        if not files:
            return None
        place = files[0]
    windows = read_windows(place)
    if pulsar and normalise_name(windows.source) not in ("", pulsar):
        raise windows.make_error(
            f"these windows are for {windows.source}, and the data are of {source}.",
            "Give this pulsar's window file, or correct or remove its `source` line.",
        )
    return windows


def has_windows_for(place: Path, source: str) -> bool:
    """Tell whether a window file names this pulsar as its `source`.

    If `place` is a folder, tell whether it holds a window file that is named after the pulsar.
    """
    pulsar = normalise_name(source)
    if place.is_dir():
        return bool(_find_files_named_after(place, pulsar))
    return place.is_file() and normalise_name(read_windows(place).source) == pulsar


def _find_files_named_after(folder: Path, pulsar: str) -> list[Path]:
    """Find the YAML files in a folder that are named after a pulsar, given its normalised name."""
    files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".yaml", ".yml")]
    return [path for path in files if pulsar and normalise_name(path.stem) == pulsar]


def write_windows(path: Path, windows: Windows) -> None:
    """Write a window file, and keep the comments of any file that it replaces.

    Each comment stays with the key that it was about. If the old file is not a valid window file,
    its comments go at the top.
    """
    entries = _make_entries(windows)
    heading = list(_HEADING)
    try:
        earlier = _read_yaml_document(path)
        parse_windows(earlier)  # only to see whether it is valid
    except InputError:
        comments = Comments(entries)
        with suppress(InputError):  # there is no file, or it is not text
            heading = _read_comments(path) or heading
    else:
        comments = Comments(entries, earlier)
    atomic.write_text(path, comments.format_yaml(heading))


def _read_comments(path: Path) -> list[str]:
    """Read all that follows a # on each line of any text file, without unprintable characters."""
    comments = re.findall("#.*", read_verbatim(path, "window file", MAX_BYTES).expandtabs())
    return ["".join(filter(str.isprintable, comment)) for comment in comments]


def format_window_file(windows: Windows, heading: Sequence[str] = _HEADING) -> str:
    """Format windows as the text of a new window file, with these lines of comment at its top."""
    return Comments(_make_entries(windows)).format_yaml(list(heading))


def _make_entries(windows: Windows) -> list[Entry]:
    """Make the top-level YAML entries of a window file, in the oldest format that can hold them."""
    entries = [_make_key_entry("format", _choose_format(windows))]
    if windows.source:
        entries.append(_make_key_entry("source", _quote_text(windows.source)))
    for key in _RANGE_KEYS:
        items = [_make_phase_range_item(phases) for phases in getattr(windows, key)]
        if items or key == "on_pulse":
            is_plain_pair = len(items) == 1 and key in ("on_pulse", "off_pulse")
            value = items[0].value if is_plain_pair else _format_list(items)
            entries.append(_make_key_entry(key, value, items))
    if windows.scans:
        scans = [_make_scan_entry(name, settings) for name, settings in windows.scans.items()]
        entries.append(_make_key_entry("scans", "", scans))
    return entries


def _choose_format(windows: Windows) -> str:
    """Choose the oldest of the `FORMATS` that can hold these windows."""
    if windows.auto_exclude:
        return "3"
    if any(scan.keep or scan.channels for scan in windows.scans.values()):
        return "2"
    return "1"


def _make_scan_entry(name: str, settings: ScanSettings) -> Entry:
    """Make the YAML entry of one scan, such as `"may.ar": {shift: 0.42, zap: [3, 40-45]}`."""
    parts = []
    if settings.shift is not None:
        parts.append(_make_key_entry("shift", _format_decimal(settings.shift)))
    if settings.skip:
        parts.append(_make_key_entry("skip", "true"))
    for key in _LISTS:
        if numbers := getattr(settings, key):
            spans = format_index_ranges(mark_listed(numbers, max(numbers) + 1))
            items = [_make_index_range_item(span) for span in spans]
            parts.append(_make_key_entry(key, _format_list(items), items))
    if settings.channels and settings.nchan:
        parts.append(_make_key_entry("nchan", str(settings.nchan)))
    value = ", ".join(f"{part.label} {part.value}" for part in parts)
    return Entry(f"{_quote_text(name)}:", f"{{{value}}}", lambda key: key.name() == name, parts)


def _make_key_entry(name: str, value: str, parts: Sequence[Entry] = ()) -> Entry:
    """Make the YAML entry `name: value`. It inherits the comments of that key in any spelling."""
    return Entry(
        f"{name}:", value, lambda key: (_KEYS | _SCAN_KEYS)[key.read_bare_key()] == name, parts
    )


def _make_phase_range_item(phases: Range) -> Entry:
    """Make the list item `[start, end]`. It inherits the comments of overlapping old ranges."""

    def is_overlapping(old_item: Value) -> bool:
        numbers = _parse_numbers(old_item)
        if len(numbers) != 2:
            return True  # the item is one end of a window's only range
        old_phases = wrap_range(*numbers)
        return _has_start_within(phases, old_phases) or _has_start_within(old_phases, phases)

    text = f"[{_format_decimal(phases[0])}, {_format_decimal(phases[1])}]"
    return Entry("-", text, is_overlapping)


def _has_start_within(phases: Range, other: Range) -> bool:
    """Tell whether the range `phases` starts inside the `other` range."""
    return (phases[0] - other[0]) % 1 < measure_range_width(other)


def _make_index_range_item(span: str) -> Entry:
    """Make a list item such as `40-45`. It inherits the comments of old items that it overlaps."""

    def is_overlapping(old_item: Value) -> bool:
        new = [int(number) for number in re.findall(r"\d+", span)]
        old = [int(number) for number in re.findall(r"\d+", old_item.read_text())]
        return bool(old) and min(old) <= max(new) and min(new) <= max(old)

    return Entry("-", span, is_overlapping)


def _format_list(items: Sequence[Entry]) -> str:
    """Format the items' values as a YAML list on one line, in square brackets."""
    return f"[{', '.join(item.value for item in items)}]"


def _format_decimal(value: float) -> str:
    """Format a number to seven decimals at most, with no exponent: YAML 1.1 takes that for text."""
    return np.format_float_positional(round(value, 7), trim="0")


def _quote_text(text: str) -> str:
    """Put text in double quotes, with JSON's escapes, which YAML reads too."""
    return json.dumps(text)


def parse_phases(text: str, error: Callable[[str, str], InputError], example: str) -> list[float]:
    """Parse phases as people type them, such as "[0.27, 0.35]", "0.27-0.35" or "0,27 to 0,35".

    Args:
        text: What was typed.
        error: Makes the error from a problem and its cure, and adds where the text was given.
        example: The cure to give, unless the text names a unit such as degrees.

    Returns:
        The numbers in their order. Neither their count nor their values are checked.

    Raises:
        InputError: If the text holds anything but numbers and what may separate them.
    """
    typed = _DECIMAL_COMMA.sub("0.", text)
    rest = re.sub(r"""[-\s,;:\[\]()"']|\bto\b""", "", _NUMBER.sub(" ", typed))
    if rest:
        has_unit = re.search(r"deg|°|bin|%", rest, re.IGNORECASE)
        problem = f"`{text[:60]}` is not made of plain numbers."
        raise error(problem, IN_TURNS if has_unit else example)
    return [float(number) for number in _NUMBER.findall(typed)]


def _parse_numbers(value: Value) -> list[float]:
    """Parse the numbers in a YAML value from its text as typed, since YAML splits 0,27 in two."""
    return parse_phases(value.as_typed, value.make_error, _EXAMPLE)


def _parse_ranges(value: Value) -> Ranges:
    """Parse a window, which is either one pair of phases or a list of such pairs."""
    items = value.list_items()
    is_nested = any(not item.is_scalar for item in items)
    if is_nested or (len(items) > 1 and all(len(_parse_numbers(item)) == 2 for item in items)):
        return tuple(_parse_range(item) for item in items)
    return (_parse_range(value),)


def _parse_range(value: Value) -> Range:
    """Parse and check one pair of phases: a start and an end."""
    numbers = _parse_numbers(value)
    if len(numbers) != 2:
        raise value.make_error(f"`{value.as_typed[:60]}` is not a start and an end.", _EXAMPLE)
    return check_range(numbers[0], numbers[1], value.make_error)


def _parse_scan_settings(value: Value) -> ScanSettings:
    """Parse and check the entry of one scan under `scans`."""
    fields = {} if value.is_empty else value.read_fields(_SCAN_KEYS)
    shift = _parse_shift(fields["shift"]) if "shift" in fields else None
    skip = fields["skip"].read_text().lower() if "skip" in fields else "false"
    if skip not in ("true", "yes", "false", "no"):
        raise fields["skip"].make_error(
            f"`skip: {skip[:20]}` is not understood.", "Write true or false."
        )
    lists = {key: _parse_indices(fields[key], key) for key in _LISTS if key in fields}
    for zap, keep in (("zap", "keep"), ("zap_channels", "keep_channels")):
        if both := lists.get(zap, frozenset()) & lists.get(keep, frozenset()):
            raise fields[keep].make_error(
                f"{_LISTS[zap]} {min(both)} is in both `{zap}` and `{keep}`.", "Take it out of one."
            )
    nchan = fields["nchan"].read_text() if "nchan" in fields else "0"
    if not re.fullmatch(r"\d{1,9}", nchan, re.ASCII):
        raise fields["nchan"].make_error(
            f"`{nchan[:20]}` is not a number of channels.", "Write it like `nchan: 32`."
        )
    return ScanSettings(shift, skip=skip in ("true", "yes"), nchan=int(nchan), **lists)


def _parse_shift(value: Value) -> float:
    """Parse and check a scan's shift, in turns."""
    numbers = _parse_numbers(value)
    if len(numbers) != 1 or not abs(numbers[0]) <= 1:
        raise value.make_error("a shift is one number between -1 and 1, in turns.", IN_TURNS)
    return numbers[0]


def _parse_indices(value: Value, key: str) -> frozenset[int]:
    """Parse a list of pulses or channels, such as `[3, 40-45]`. Errors name the list's `key`."""
    indices: set[int] = set()
    for item in value.list_items():
        text = re.sub(r"\s*-\s*", "-", item.read_text())
        for word in text.replace(",", " ").replace(";", " ").split():
            match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word, re.ASCII)
            span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
            if not span or span[-1] > _MAX_ROW or len(indices) + len(span) > _MAX_ROW // 10:
                raise item.make_error(
                    f"`{word[:20]}` is not a {_LISTS[key]} number.",
                    f"Write it like `{key}: [3, 40-45]`.",
                )
            indices.update(span)
    return frozenset(indices)
