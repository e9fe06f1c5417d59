"""Zap files: parse paz commands, psrsh scripts and kill files, and write psrsh scripts.

Nothing in them is ever run. Ranges and lists mean what they mean to paz and psrsh.
"""

import math
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

import numpy as np

from psrnull._common.arrays import Bools, index_ranges
from psrnull.errors import InputError
from psrnull.formats.files import is_title, read_text
from psrnull.notices import Notice

_SCAN_COMMENT = re.compile(r"^# scan: (.+)$", re.MULTILINE)
# psrsh's 3, 3-9, 3:9 and 3-, with a stride as psrsh (+2) or PRESTO (:2) writes it.
_INDEX_SPAN = re.compile(r"(\d{1,12})(?:([-:])(\d{1,12})?)?(?:[+:](\d{1,12}))?", re.ASCII)
_MHZ = r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_MASK_VALUE = re.compile(r"[01](\.0*(e[-+]?0+)?)?", re.IGNORECASE)
_PAZ_IGNORED = {"-m": 0, "-v": 0, "-V": 0, "-q": 0, "-e": 1, "-O": 1, "-u": 1}
# A first line that resembles one of these is a command, and no title.
_COMMANDS = (
    *("zap", "paz", "delete", "weight", "edit", "dedisperse", "centre", "rotate", "extract"),
    *("fix", "state", "cal", "pac", "pam", "fscrunch", "tscrunch", "pscrunch", "bscrunch"),
)
_NOT_CHANNELS = re.compile(r"sub-?int|\bpulses?\b|rotation|mhz|^\W*freq", re.IGNORECASE)
_USE_PSRCHIVE = "Apply it with PSRCHIVE, and give psrnull the zapped archive."
_EXAMPLE = 'Write it like `paz -z "3 4" -w "55 56"`, `zap chan 3-4 17`, or a list of channels.'
_WORDS_PER_LINE = 20


class Span(NamedTuple):
    first: float
    last: float  # an open end is infinite
    stride: int = 1


class Axis(Enum):
    CHANNEL = auto()  # spans of indices, which include both their ends
    SUBINT = auto()
    CELL = auto()  # spans are (subint, channel) pairs
    FREQUENCY = auto()  # spans in MHz, which take the channels centred strictly within them
    OVERLAP = auto()  # spans in MHz, which take every channel that they touch
    EDGE = auto()  # one span, whose start is the share of the band at each edge


@dataclass(frozen=True)
class Step:
    axis: Axis
    spans: tuple[Span, ...]
    delete: bool = False  # renumbers what is left, for later steps
    invert: bool = False  # takes all but the spans
    subints: tuple[Span, ...] | None = None  # limits a channel or frequency step
    lenient: bool = False  # paz skips subintegrations that the archive lacks


@dataclass(frozen=True)
class ZapScript:
    path: Path
    steps: tuple[Step, ...]
    targets: tuple[str, ...] = ()  # the archives that it names, if any
    notices: tuple[Notice, ...] = ()
    whole_scan: bool = False  # the targets are scans, which may be joined from several files
    nchan: int | None = None  # a mask has a value for every channel
    like_presto: bool = False  # which counts channels from the lowest frequency


def read_zaps(path: Path) -> list[ZapScript]:
    """A script for each paz command, one for the psrsh commands, and one for bare numbers."""
    content = read_text(path, "zap file")
    scripts: list[ZapScript] = []
    psrsh = _Psrsh()
    bare: list[tuple[int, str]] = []
    for position, (number, line) in enumerate(_lines(content)):
        command = _command(line)
        with _located(path, number, line):
            if command == "paz":
                scripts.append(_paz(line, path))
            elif command in ("zap", "delete", "load", "unload"):
                psrsh.parse(line.partition("#")[0].lower().split())
            elif re.match(r"""["']?[-+,;\d]""", line):
                bare.append((number, line))
            elif position > 0 or not is_title(line, _COMMANDS):
                cure = f"Correct it, or put # before a title. {_EXAMPLE}"
                raise InputError(f"`{line[:60]}` is not a zap that psrnull knows.", cure)
    targets = tuple(name.strip() for name in _SCAN_COMMENT.findall(content))
    if psrsh.steps or (targets and not bare):
        notices = tuple(_backwards(path, word) for word in psrsh.backwards)
        scripts.append(ZapScript(path, tuple(psrsh.steps), targets, notices, whole_scan=True))
    if bare:
        _check_heading(path, *next(_lines(content)))
        scripts.append(_kill_file(path, bare, targets))
    if not scripts:
        raise InputError(f"{path} holds no zaps.", _EXAMPLE)
    return scripts


@contextmanager
def _located(path: Path, number: int, line: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        problem = getattr(error, "problem", f"`{line[:60]}` cannot be understood ({error}).")
        cure = getattr(error, "cure", _EXAMPLE)
        raise InputError(f"{path}, line {number}: {problem}", cure) from error


def _check_heading(path: Path, number: int, line: str) -> None:
    if is_title(line, _COMMANDS) and _NOT_CHANNELS.search(line) and "chan" not in line.lower():
        raise InputError(
            f"{path}, line {number}: bare numbers are channels, and these are `{line[:60]}`.",
            "Write them like `zap subint 3 7-9` or `zap freq 1400:1420`.",
        )


def _kill_file(path: Path, lines: Sequence[tuple[int, str]], targets: tuple[str, ...]) -> ZapScript:
    """Channel numbers, or a mask."""
    rows = [_listed(line) for _, line in lines]
    like_presto = any(":" in word for row in rows for word in row)
    spans: list[Span] = []
    notices = []
    if mask := _mask_in(rows):
        spans = [Span(channel, channel) for channel, kept in enumerate(mask) if not kept]
        if len(spans) > len(mask) / 2:
            notices.append(
                Notice(
                    "zap_mask_reading",
                    f"{path.name} was read as a mask in which 0 zaps a channel, and so zaps "
                    f"{len(spans)} of {len(mask)}. If 1 marks the bad channels, swap the values.",
                )
            )
    else:
        for (number, line), row in zip(lines, rows, strict=True):
            with _located(path, number, line):
                spans += _index_spans(row)
    steps = (Step(Axis.CHANNEL, tuple(spans)),)
    return ZapScript(path, steps, targets, tuple(notices), True, len(mask) or None, like_presto)


def _mask_in(rows: Sequence[Sequence[str]]) -> list[bool]:
    """Whether each channel is kept, if the rows are a mask: no list repeats 0 and 1."""
    numbered = all(len(row) == 2 and row[0] == str(index) for index, row in enumerate(rows))
    values = [word for row in rows for word in (row[1:] if numbered else row)]
    if len(values) > 2 and all(map(_MASK_VALUE.fullmatch, values)):
        return [value[0] == "1" for value in values]
    return []


def _backwards(path: Path, word: str) -> Notice:
    return Notice(
        "zap_range_backwards",
        f"The range {word} in {path.name} runs backwards, and zaps nothing, as in PSRCHIVE.",
    )


def kill_files_in(path: Path) -> list[Path]:
    """The files that a zap file's `paz -k` names, as far as it can be read."""
    found: list[Path] = []
    with suppress(ValueError):
        for _, line in _lines(read_text(path, "zap file")):
            if _command(line) == "paz":
                found += _kill_files(_paz_options(line)[0], path)
    return found


def _kill_files(options: dict[str, list[str]], path: Path) -> list[Path]:
    return [path.parent / name for name in options.get("-k", [])[-1:]]  # paz keeps the last


def _command(line: str) -> str:
    return Path(line.split()[0]).name.lower()


def _lines(content: str) -> Iterator[tuple[int, str]]:
    """Each line with content, and its number. A backslash at its end joins it to the next."""
    number = 1
    for typed in re.split(r"(?<!\\)\n", content):
        line = typed.replace("\\\n", " ").strip().removeprefix("$ ").strip()
        if line.strip(",; \t") and not line.startswith("#"):
            yield number, line
        number += typed.count("\n") + 1


def _words(text: str) -> list[str]:
    return re.sub(r"[,;]", " ", text).split()


def _listed(line: str) -> list[str]:
    """The numbers on a line of a kill file, which a spreadsheet may have quoted."""
    return _words(re.sub(r"""#.*|["']""", " ", line))


def _index_spans(words: Iterable[str]) -> tuple[Span, ...]:
    spans = []
    for word in words:
        match = _INDEX_SPAN.fullmatch(word)
        if not match or int(match[4] or 1) == 0:
            raise ValueError(f"{word[:20]!r} is not an index or a range of them")
        first = float(match[1])
        last = float(match[3] or "inf") if match[2] else first
        if last < first:
            raise ValueError(f"the range {word} runs backwards")
        spans.append(Span(first, last, int(match[4] or 1)))
    return tuple(spans)


def _number(word: str) -> float:
    value = float(word.replace(",", "."))
    if not 0 <= value < 1e9:
        raise ValueError(f"{word[:20]!r} is out of range")
    return value


def _edge(share: float) -> tuple[Span, ...]:
    if not 0 <= share < 0.5:
        raise ValueError("each edge must be less than half the band")
    return (Span(share, share),)


class _Psrsh:
    """psrsh's `zap` and `delete`, with the state that `zap subint set` leaves."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.backwards: list[str] = []
        self._subints: tuple[Span, ...] = ()

    def parse(self, words: list[str]) -> None:
        if words[0] in ("load", "unload"):
            return
        command, what, *values = words
        delete = command == "delete"
        subints = None if delete else self._subints or None
        if what == "subint" and values[:1] == ["set"] and not delete:
            self._subints = (*self._subints, *self._indices(values[1:])) if values[1:] else ()
        elif what == "subint":
            self.steps.append(Step(Axis.SUBINT, self._indices(values), delete))
        elif what == "chan":
            self.steps.append(Step(Axis.CHANNEL, self._indices(values), delete, subints=subints))
        elif what == "freq":
            spans = tuple(map(self._band, values))
            self.steps.append(Step(Axis.FREQUENCY, spans, delete, subints=subints))
        elif what == "edge":
            (share,) = values
            self.steps.append(Step(Axis.EDGE, _edge(_number(share)), delete))
        elif what == "such" and not delete:
            indices = [float(int(word)) for word in _words(" ".join(values))]
            cells = zip(indices[::2], indices[1::2], strict=True)
            self.steps.append(Step(Axis.CELL, tuple(Span(*cell) for cell in cells)))
        else:
            raise InputError(f"`{command} {what}` is not a plain mask.", _USE_PSRCHIVE)

    @staticmethod
    def _indices(values: list[str]) -> tuple[Span, ...]:
        if any(re.search(r"(^|,),+\d", value) for value in values):
            raise ValueError("to psrsh, nothing before a comma means every index")
        # A stride on its own runs over the whole axis.
        words = _words(" ".join(values))
        return _index_spans(f"0-{word}" if word[0] == "+" else word for word in words)

    def _band(self, word: str) -> Span:
        if word[0] in "<>":
            limit = _number(word[1:])
            return Span(-math.inf, limit) if word[0] == "<" else Span(limit, math.inf)
        ends = [_number(end) for end in re.split(r"(?<!e)[-:]", word, maxsplit=1)]
        if len(ends) == 1:
            return Span(math.nextafter(ends[0], -math.inf), math.nextafter(ends[0], math.inf))
        if ends[1] < ends[0]:
            self.backwards.append(word)
        return Span(ends[0], ends[1])


def _paz_options(line: str) -> tuple[dict[str, list[str]], list[str]]:
    """Each option's values, and the file names."""
    options: dict[str, list[str]] = {}
    files = []
    remaining = iter(shlex.split(line, comments=True)[1:])
    for word in remaining:
        flag, attached = word[:2], word[2:]
        if not word.startswith("-"):
            files.append(re.split(r"[/\\]", word)[-1])
        elif word == "-I" or _PAZ_IGNORED.get(word) == 0:
            options[word] = []
        elif _PAZ_IGNORED.get(flag) or re.fullmatch("-[zZwWkfFEsSxXl]", flag):
            value = attached or next(remaining, None)
            if value is None:
                raise ValueError(f"{flag} has no value")
            options.setdefault(flag, []).append(value)
        else:
            raise InputError(f"`paz {word[:20]}` is not a plain mask.", _USE_PSRCHIVE)
    return options, files


def _paz(line: str, path: Path) -> ZapScript:
    options, files = _paz_options(line)
    notices = []

    def indices(listed: str, ranged: str = "", more: Sequence[str] = ()) -> tuple[Span, ...]:
        words = [*_words(" ".join(options.get(listed, []))), *more]
        spans = list(_index_spans(words))
        if ranges := [word for word in words if not word.isdecimal()]:
            notices.append(
                Notice(
                    "zap_range_for_paz",
                    f"{path.name} has the range {ranges[0]} where paz takes only single numbers. "
                    "psrnull zapped all of it; paz would take its first number alone.",
                )
            )
        for value in options.get(ranged, []):
            first, last = _paz_range(value, r"(\d+)")
            spans.append(Span(first, last))
            if last < first:
                notices.append(_backwards(path, value))
        return tuple(spans)

    channels = indices("-z", "-Z", _paz_kill_words(options, path))
    subints, mowed = indices("-w", "-W"), indices("-l")
    singles = map(_number, _words(" ".join(options.get("-f", []))))
    ends = [(mhz, mhz) for mhz in singles] + [_paz_range(v, _MHZ) for v in options.get("-F", [])]
    bands = tuple(Span(min(pair), max(pair)) for pair in ends)
    if "-I" in options and not (subints and (channels or bands)):
        raise ValueError("-I needs both channels and subintegrations")
    only = subints if "-I" in options else None
    if mowed:
        notices.append(
            Notice(
                "mowed",
                f"{path.name} mows {len(mowed)} subintegrations (paz -l); psrnull zapped them "
                "whole.",
            )
        )
    deleted = indices("-s", "-S")
    kept = tuple(span for span in indices("-x", "-X") if span.first <= span.last)
    # In paz's order, whatever the order of the flags.
    steps = [
        Step(Axis.SUBINT, deleted, delete=True, lenient=True),
        Step(Axis.SUBINT, kept, delete=True, invert=True, lenient=True),
        Step(Axis.SUBINT, (*mowed, *(() if only else subints)), lenient=True),
        Step(Axis.CHANNEL, channels, subints=only, lenient=True),
        Step(Axis.OVERLAP, bands, subints=only, lenient=True),
        *(Step(Axis.EDGE, _edge(_number(value) / 100)) for value in options.get("-E", [])[-1:]),
    ]
    steps = [step for step in steps if step.spans]
    return ZapScript(path, tuple(steps), tuple(files), tuple(notices))


def _paz_range(value: str, number: str) -> tuple[float, float]:
    """paz takes any one character between the two ends."""
    match = re.fullmatch(rf"\s*{number}\s*[^\d.]\s*{number}\s*", value, re.ASCII | re.IGNORECASE)
    if not match:
        raise ValueError(f"{value[:20]!r} is not a start and an end")
    return _number(match[1]), _number(match[2])


def _paz_kill_words(options: dict[str, list[str]], path: Path) -> list[str]:
    words = []
    for kill_file in _kill_files(options, path):
        rows = [_listed(line) for _, line in _lines(read_text(kill_file, "kill file"))]
        if _mask_in(rows):
            raise InputError(
                f"{kill_file} is a mask of 0 and 1, and `paz -k` takes channel numbers.",
                "Give the mask itself to --zap.",
            )
        words += [word for row in rows for word in row]
    return words


def mask_script(zapped: Bools, title: str, scan: str) -> str:
    """A script that zaps the true cells of a (subint, channel) mask in the named scan."""
    subints = np.asarray(zapped.all(axis=1))
    channels = np.asarray(zapped.all(axis=0) & ~zapped.all())
    cells = zapped & ~subints[:, None] & ~channels
    name = "".join(c if c.isprintable() else "?" for c in scan)
    lines = [
        "#!/usr/bin/env psrsh",
        f"# {title}",
        f"# scan: {name}",
        *_commands("zap chan", index_ranges(channels)),
        *_commands("zap subint", index_ranges(subints)),
        *_commands("zap such", [f"{row},{channel}" for row, channel in np.argwhere(cells)]),
    ]
    return "\n".join(lines) + "\n"


def _commands(command: str, words: list[str]) -> Iterator[str]:
    for first in range(0, len(words), _WORDS_PER_LINE):
        yield " ".join([command, *words[first : first + _WORDS_PER_LINE]])
