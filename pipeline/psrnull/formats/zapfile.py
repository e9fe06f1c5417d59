"""Zap files: parse paz commands, psrsh scripts and kill files, and write psrsh scripts.

Nothing in them is ever run.
"""

import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Bools, index_ranges
from psrnull.errors import InputError
from psrnull.formats.files import read_text

Span = tuple[float, float]  # inclusive; an open end is infinite

_SCAN_COMMENT = re.compile(r"^# scan: (.+)$", re.MULTILINE)
_INDEX_SPAN = re.compile(r"(\d{1,12})(?:(-)(\d{1,12})?)?", re.ASCII)
_PAZ_IGNORED = {"-m": 0, "-v": 0, "-V": 0, "-q": 0, "-e": 1, "-O": 1}
_USE_PSRCHIVE = "Apply it with PSRCHIVE, and give psrnull the zapped archive."
_EXAMPLE = 'Write it like `paz -z "3 4" -w "55 56"`, `zap chan 3-4 17`, or a list of channels.'
_WORDS_PER_LINE = 20


class Axis(Enum):
    CHANNEL = auto()
    SUBINT = auto()
    CELL = auto()  # spans are (subint, channel) pairs
    FREQUENCY = auto()  # spans in MHz, which take the channels whose centres they hold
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
    warnings: tuple[str, ...] = ()
    whole_scan: bool = False  # the targets are scans, which may be joined from several files


def read_zaps(path: Path) -> list[ZapScript]:
    """One script for a psrsh or kill file, and one for each command in a file of paz commands."""
    content = read_text(path, "zap file")
    scripts: list[ZapScript] = []
    channels: list[Span] = []
    psrsh = _Psrsh()
    for position, (number, line) in enumerate(_lines(content)):
        try:
            command = _command(line)
            if command == "paz":
                scripts.append(_paz(line, path))
            elif command in ("zap", "delete", "load", "unload"):
                psrsh.parse(line.partition("#")[0].lower().split())
            elif re.match(r"[-+,;\d]", line):
                channels += _listed_channels(line)
            elif position > 0 or not _is_title(line):
                raise InputError(f"`{line[:60]}` is not a zap that psrnull knows.", _USE_PSRCHIVE)
        except ValueError as error:
            problem = getattr(error, "problem", f"`{line[:60]}` cannot be understood ({error}).")
            cure = getattr(error, "cure", _EXAMPLE)
            raise InputError(f"{path}, line {number}: {problem}", cure) from error
    steps = [*psrsh.steps, *([Step(Axis.CHANNEL, tuple(channels))] if channels else [])]
    targets = tuple(name.strip() for name in _SCAN_COMMENT.findall(content))
    if steps or targets:
        scripts.append(ZapScript(path, tuple(steps), targets, whole_scan=True))
    if not scripts:
        raise InputError(f"{path} holds no zaps.", _EXAMPLE)
    return scripts


def kill_files_in(path: Path) -> list[Path]:
    """The files that a zap file's `paz -k` names, as far as it can be read."""
    found: list[Path] = []
    with suppress(ValueError):
        for _, line in _lines(read_text(path, "zap file")):
            if _command(line) == "paz":
                found += _kill_files(_paz_options(line)[0], path)
    return found


def _kill_files(options: dict[str, list[str]], path: Path) -> list[Path]:
    return [path.parent / name for name in options.get("-k", [])]


def _command(line: str) -> str:
    return Path(line.split()[0]).name.lower()


def _lines(content: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(content.replace("\\\n", " ").split("\n"), 1):
        line = line.strip().removeprefix("$ ").strip()
        if line.strip(",; \t") and not line.startswith("#"):
            yield number, line


def _is_title(line: str) -> bool:
    """Whether a first line reads as a heading, and not as a psrsh command that changes the data."""
    commands = "scrunch|weight|edit|dedisperse|centre|rotate|mask|extract|fix|state|cal|pac|pam"
    return not re.match(rf"\w?({commands})\b|\w*scrunch\b", line, re.IGNORECASE) and not re.search(
        r"(^|\s)-[a-zA-Z]\b|^\w+(\s+\w+)?(\s+\d+)+$", line
    )


def _words(text: str) -> list[str]:
    return re.sub(r"[,;]", " ", text).split()


def _index_spans(words: Iterable[str]) -> tuple[Span, ...]:
    spans = []
    for word in words:
        match = _INDEX_SPAN.fullmatch(word)
        if not match:
            raise ValueError(f"{word[:20]!r} is not an index or a range of them")
        first = float(match[1])
        last = float(match[3] or "inf") if match[2] else first
        if last < first:
            raise ValueError(f"the range {word} runs backwards")
        spans.append((first, last))
    return tuple(spans)


def _listed_channels(line: str) -> tuple[Span, ...]:
    return _index_spans(_words(line.partition("#")[0]))


def _mhz(word: str) -> float:
    value = float(word.replace(",", "."))
    if not 0 <= value < 1e9:
        raise ValueError(f"{word[:20]!r} is out of range")
    return value


def _edge(share: float) -> tuple[Span, ...]:
    if not 0 <= share < 0.5:
        raise ValueError("each edge must be less than half the band")
    return ((share, share),)


class _Psrsh:
    """psrsh's `zap` and `delete`, with the state that `zap subint set` leaves."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._subints: tuple[Span, ...] | None = None

    def parse(self, words: list[str]) -> None:
        if words[0] in ("load", "unload"):
            return
        command, what, *values = words
        delete = command == "delete"
        subints = None if delete else self._subints
        listed = _words(" ".join(values))
        if what == "subint" and values[:1] == ["set"]:
            self._subints = _index_spans(listed[1:]) or None
        elif what == "subint":
            self.steps.append(Step(Axis.SUBINT, _index_spans(listed), delete))
        elif what == "chan":
            self.steps.append(Step(Axis.CHANNEL, _index_spans(listed), delete, subints=subints))
        elif what == "freq":
            spans = tuple(map(self._band, values))
            self.steps.append(Step(Axis.FREQUENCY, spans, delete, subints=subints))
        elif what == "edge":
            (share,) = values
            self.steps.append(Step(Axis.EDGE, _edge(_mhz(share)), delete))
        elif what == "such" and not delete:
            indices = [float(int(word)) for word in listed]
            self.steps.append(Step(Axis.CELL, tuple(zip(indices[::2], indices[1::2], strict=True))))
        else:
            raise InputError(f"`{command} {what}` is not a plain mask.", _USE_PSRCHIVE)

    @staticmethod
    def _band(word: str) -> Span:
        if word[0] in "<>":
            return (0.0, _mhz(word[1:])) if word[0] == "<" else (_mhz(word[1:]), float("inf"))
        low, high = sorted(map(_mhz, word.split(":")))
        return low, high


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

    def indices(listed: str, ranged: str = "") -> tuple[Span, ...]:
        ranges = ["-".join(_words(value)) for value in options.get(ranged, [])]
        return _index_spans(_words(" ".join(options.get(listed, []))) + ranges)

    channels, subints, mowed = indices("-z", "-Z"), indices("-w", "-W"), indices("-l")
    for kill_file in _kill_files(options, path):
        for _, listed in _lines(read_text(kill_file, "kill file")):
            channels += _listed_channels(listed)
    bands = [(_mhz(f), _mhz(f)) for value in options.get("-f", []) for f in value.split()]
    for value in options.get("-F", []):
        low, high = sorted(map(_mhz, value.split()))
        bands.append((low, high))

    steps = [Step(Axis.SUBINT, mowed, lenient=True)]
    deleted, kept = indices("-s", "-S"), indices("-x", "-X")
    if deleted and kept:
        raise ValueError("it both deletes and extracts subintegrations")
    steps.append(Step(Axis.SUBINT, deleted or kept, delete=True, invert=bool(kept), lenient=True))
    only = subints if "-I" in options else None
    if only is None:
        steps.append(Step(Axis.SUBINT, subints, lenient=True))
    elif not (subints and (channels or bands)):
        raise ValueError("-I needs both channels and subintegrations")
    steps.append(Step(Axis.CHANNEL, channels, subints=only, lenient=True))
    steps.append(Step(Axis.OVERLAP, tuple(bands), subints=only, lenient=True))
    steps += [Step(Axis.EDGE, _edge(_mhz(value) / 100)) for value in options.get("-E", [])]
    mowing = f"{path.name} mows {len(mowed)} subintegrations (paz -l); psrnull zapped them whole."
    return ZapScript(
        path, tuple(step for step in steps if step.spans), tuple(files), (mowing,) if mowed else ()
    )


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
