"""Read zap files (paz commands, psrsh scripts and kill files), and write psrsh scripts.

A kill file holds only numbers: the channels to zap, or a mask with a 0 or 1 for every channel.
Nothing in a zap file is ever run. Ranges and lists mean what they mean to paz and psrsh.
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

from psrnull._common.arrays import Bools, format_index_ranges
from psrnull.errors import InputError
from psrnull.formats.files import is_title, read_text
from psrnull.notices import Notice

# The comment with which a script names the scan that it is for.
_SCAN_COMMENT = re.compile(r"^# scan: (.+)$", re.MULTILINE)
# psrsh's 3, 3-9, 3:9 and 3-, with a stride as psrsh (+2) or PRESTO (:2) writes it.
_INDEX_SPAN = re.compile(r"(\d{1,12})(?:([-:])(\d{1,12})?)?(?:[+:](\d{1,12}))?", re.ASCII)
# A frequency in a range of paz.
_MHZ = r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
# A 0 or a 1, perhaps written as a float.
_MASK_VALUE = re.compile(r"[01](\.0*(e[-+]?0+)?)?", re.IGNORECASE)
# The options of paz that zap nothing, and the number of values that each takes.
_PAZ_IGNORED = {"-m": 0, "-v": 0, "-V": 0, "-q": 0, "-e": 1, "-O": 1, "-u": 1}
# A first line that resembles one of these is a command, and no title.
_COMMANDS = (
    *("zap", "paz", "delete", "weight", "edit", "dedisperse", "centre", "rotate", "extract"),
    *("fix", "state", "cal", "pac", "pam", "fscrunch", "tscrunch", "pscrunch", "bscrunch"),
)
# Words in a title which show that the numbers below it are not channels.
_NOT_CHANNELS = re.compile(r"sub-?int|\bpulses?\b|rotation|mhz|^\W*freq", re.IGNORECASE)
_USE_PSRCHIVE = "Apply it with PSRCHIVE, and give psrnull the zapped archive."
_EXAMPLE = 'Write it like `paz -z "3 4" -w "55 56"`, `zap chan 3-4 17`, or a list of channels.'
_WORDS_PER_LINE = 20  # indices or ranges in each command of a script that psrnull writes


class Span(NamedTuple):
    """A range of indices or of frequencies. `Axis` says what its two numbers mean."""

    first: float
    last: float  # an open end is infinite
    stride: int = 1  # the step between the indices that it takes


class Axis(Enum):
    """What a step zaps, and so how its spans are to be read."""

    CHANNEL = auto()  # spans of channels, which include both their ends
    SUBINT = auto()  # spans of subintegrations, which include both their ends
    CELL = auto()  # spans are (subint, channel) pairs
    FREQUENCY = auto()  # spans in MHz, which take the channels centred strictly within them
    OVERLAP = auto()  # spans in MHz, which take every channel that they touch
    EDGE = auto()  # one span, whose start is the share of the band at each edge


@dataclass(frozen=True)
class Step:
    """One operation of a zap script: the spans that it zaps along one axis."""

    axis: Axis
    spans: tuple[Span, ...]
    delete: bool = False  # renumbers what is left, for later steps
    invert: bool = False  # takes all but the spans
    subints: tuple[Span, ...] | None = None  # limits a step in channels or MHz to these
    lenient: bool = False  # skips subintegrations that the archive lacks, as paz does


@dataclass(frozen=True)
class ZapScript:
    """The steps that one paz command, psrsh script or kill file asks for, in their order."""

    path: Path
    steps: tuple[Step, ...]
    targets: tuple[str, ...] = ()  # the archives that it names, if any
    notices: tuple[Notice, ...] = ()
    whole_scan: bool = False  # the targets are scans, which may be joined from several files
    nchan: int | None = None  # the number of channels that the scan must have, if this was a mask
    like_presto: bool = False  # has ranges like PRESTO's, which counts from the lowest frequency


def read_zaps(path: Path) -> list[ZapScript]:
    """Read a zap file, which may mix paz commands, psrsh commands and bare channel numbers.

    Returns:
        A script for each paz command, then one for all the psrsh commands, and then one for all the
        bare numbers, as far as the file has such.

    Raises:
        InputError: If the file has no zaps, or a line that is not understood or is no plain mask.
    """
    content = read_text(path, "zap file")
    scripts: list[ZapScript] = []
    psrsh = _PsrshParser()
    number_lines: list[tuple[int, str]] = []
    for position, (number, line) in enumerate(_split_lines(content)):
        command = _get_command_name(line)
        with _locate_errors(path, number, line):
            if command == "paz":
                scripts.append(_parse_paz_command(line, path))
            elif command in ("zap", "delete", "load", "unload"):
                psrsh.parse_command(line.partition("#")[0].lower().split())
            elif re.match(r"""["']?[-+,;\d]""", line):
                number_lines.append((number, line))
            elif position > 0 or not is_title(line, _COMMANDS):
                cure = f"Correct it, or put # before a title. {_EXAMPLE}"
                raise InputError(f"`{line[:60]}` is not a zap that psrnull knows.", cure)
    targets = tuple(name.strip() for name in _SCAN_COMMENT.findall(content))
    if psrsh.steps or (targets and not number_lines):
        notices = tuple(_warn_of_backward_range(path, word) for word in psrsh.backwards)
        scripts.append(ZapScript(path, tuple(psrsh.steps), targets, notices, whole_scan=True))
    if number_lines:
        first_number, first_line = next(_split_lines(content))
        _require_channel_heading(path, first_number, first_line)
        scripts.append(_parse_kill_file(path, number_lines, targets))
    if not scripts:
        raise InputError(f"{path} holds no zaps.", _EXAMPLE)
    return scripts


@contextmanager
def _locate_errors(path: Path, number: int, line: str) -> Iterator[None]:
    """Raise any ValueError from the block as an InputError that names the file and the line.

    An InputError is a ValueError too, and keeps its own problem and cure.
    """
    try:
        yield
    except ValueError as error:
        problem = getattr(error, "problem", f"`{line[:60]}` cannot be understood ({error}).")
        cure = getattr(error, "cure", _EXAMPLE)
        raise InputError(f"{path}, line {number}: {problem}", cure) from error


def _require_channel_heading(path: Path, number: int, line: str) -> None:
    """Refuse a kill file whose title says that its numbers are pulses or MHz, not channels."""
    if is_title(line, _COMMANDS) and _NOT_CHANNELS.search(line) and "chan" not in line.lower():
        raise InputError(
            f"{path}, line {number}: bare numbers are read as channels, but the title "
            f"`{line[:60]}` says that these numbers are something else.",
            "Write them like `zap subint 3 7-9` or `zap freq 1400:1420`.",
        )


def _parse_kill_file(
    path: Path, lines: Sequence[tuple[int, str]], targets: tuple[str, ...]
) -> ZapScript:
    """Make a script from lines of bare numbers, which are channels to zap or else a mask.

    Each of the `lines` comes with its number. `targets` are the scans that the file names.
    """
    rows = [_split_kill_line(line) for _, line in lines]
    like_presto = any(":" in word for row in rows for word in row)
    spans: list[Span] = []
    notices = []
    if mask := _parse_mask(rows):
        spans = [Span(channel, channel) for channel, is_good in enumerate(mask) if not is_good]
        if len(spans) > len(mask) / 2:
            notices.append(
                Notice(
                    "zap_mask_reading",
                    f"{path.name} was read as a mask in which 0 marks a bad channel, so it zaps "
                    f"{len(spans)} of {len(mask)} channels. If 1 marks the bad channels in your "
                    "file, swap the 0s and the 1s.",
                )
            )
    else:
        for (number, line), row in zip(lines, rows, strict=True):
            with _locate_errors(path, number, line):
                spans += _parse_index_spans(row)
    steps = (Step(Axis.CHANNEL, tuple(spans)),)
    return ZapScript(
        path,
        steps,
        targets,
        tuple(notices),
        whole_scan=True,
        nchan=len(mask) if mask else None,
        like_presto=like_presto,
    )


def _parse_mask(rows: Sequence[Sequence[str]]) -> list[bool]:
    """Read rows of words as a mask that is True for each channel to keep; [] if it is no mask.

    More than two values that are all 0 or 1 are a mask, since no list of channels repeats those.
    Each value may follow its channel's number.
    """
    numbered = all(len(row) == 2 and row[0] == str(index) for index, row in enumerate(rows))
    values = [word for row in rows for word in (row[1:] if numbered else row)]
    if len(values) > 2 and all(map(_MASK_VALUE.fullmatch, values)):
        return [value[0] == "1" for value in values]
    return []


def _warn_of_backward_range(path: Path, word: str) -> Notice:
    return Notice(
        "zap_range_backwards",
        f"The range {word} in {path.name} runs backwards, so it zaps nothing, as in PSRCHIVE.",
    )


def list_kill_files(path: Path) -> list[Path]:
    """List the kill files that the `paz -k` commands in a zap file name.

    If the file has a mistake, this gives those before the mistake and raises nothing.
    """
    kill_files: list[Path] = []
    with suppress(ValueError):
        for _, line in _split_lines(read_text(path, "zap file")):
            if _get_command_name(line) == "paz":
                options, _ = _split_paz_command(line)
                kill_files += _locate_kill_files(options, path)
    return kill_files


def _locate_kill_files(options: dict[str, list[str]], path: Path) -> list[Path]:
    """List the kill file that a paz command names, if any. Its name starts from `path`'s folder.

    Like paz, this takes only the last -k.
    """
    return [path.parent / name for name in options.get("-k", [])[-1:]]


def _get_command_name(line: str) -> str:
    """Return a line's first word in lower case, without any folder before it."""
    return Path(line.split()[0]).name.lower()


def _split_lines(content: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is not blank or a comment.

    A backslash at the end of a line joins it to the next, and a shell's prompt `$ ` is removed.
    """
    number = 1
    for typed in re.split(r"(?<!\\)\n", content):
        line = typed.replace("\\\n", " ").strip().removeprefix("$ ").strip()
        if line.strip(",; \t") and not line.startswith("#"):
            yield number, line
        number += typed.count("\n") + 1


def _split_words(text: str) -> list[str]:
    """Split a text at its spaces, commas and semicolons."""
    return re.sub(r"[,;]", " ", text).split()


def _split_kill_line(line: str) -> list[str]:
    """Split a line of a kill file into words, without its comment or a spreadsheet's quotes."""
    return _split_words(re.sub(r"""#.*|["']""", " ", line))


def _parse_index_spans(words: Iterable[str]) -> tuple[Span, ...]:
    """Parse words such as 3, 3-9, 3- and 0:15:4 into spans, or raise a ValueError."""
    spans = []
    for word in words:
        match = _INDEX_SPAN.fullmatch(word)
        if not match or int(match[4] or 1) == 0:
            raise ValueError(f"{word[:20]!r} is not an index or a range of them")
        start, separator, end, stride = match.groups()
        first = float(start)
        if not separator:
            last = first
        elif end:
            last = float(end)
        else:
            last = math.inf
        if last < first:
            raise ValueError(f"the range {word} runs backwards")
        spans.append(Span(first, last, int(stride or 1)))
    return tuple(spans)


def _parse_number(word: str) -> float:
    """Parse a number from 0 to under 1e9, perhaps with a decimal comma, or raise a ValueError."""
    value = float(word.replace(",", "."))
    if not 0 <= value < 1e9:
        raise ValueError(f"{word[:20]!r} is out of range")
    return value


def _make_edge_spans(share: float) -> tuple[Span, ...]:
    """Make the spans of an `Axis.EDGE` step, which zaps this share of the band at each edge."""
    if not 0 <= share < 0.5:
        raise ValueError("each edge must be less than half the band")
    return (Span(share, share),)


class _PsrshParser:
    """Collects the steps of psrsh's `zap` and `delete` commands, one line after another.

    Attributes:
        steps: The steps so far.
        backwards: The ranges of frequency that run backwards, as they were typed.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.backwards: list[str] = []
        self._subints: tuple[Span, ...] = ()  # `zap subint set` limits later zaps to these

    def parse_command(self, words: list[str]) -> None:
        """Add the step of one command, given as lower-case words. Ignore `load` and `unload`."""
        if words[0] in ("load", "unload"):
            return
        command, what, *values = words
        delete = command == "delete"
        subints = self._subints if self._subints and not delete else None
        if what == "subint" and values[:1] == ["set"] and not delete:
            if values[1:]:
                self._subints += self._parse_indices(values[1:])
            else:
                self._subints = ()
        elif what == "subint":
            self.steps.append(Step(Axis.SUBINT, self._parse_indices(values), delete))
        elif what == "chan":
            self.steps.append(
                Step(Axis.CHANNEL, self._parse_indices(values), delete, subints=subints)
            )
        elif what == "freq":
            spans = tuple(map(self._parse_band, values))
            self.steps.append(Step(Axis.FREQUENCY, spans, delete, subints=subints))
        elif what == "edge":
            (share,) = values
            self.steps.append(Step(Axis.EDGE, _make_edge_spans(_parse_number(share)), delete))
        elif what == "such" and not delete:
            indices = [float(int(word)) for word in _split_words(" ".join(values))]
            cells = zip(indices[::2], indices[1::2], strict=True)
            self.steps.append(Step(Axis.CELL, tuple(Span(*cell) for cell in cells)))
        else:
            raise InputError(
                f"`{command} {what}` is not a plain list of channels or subintegrations, so "
                "psrnull cannot apply it.",
                _USE_PSRCHIVE,
            )

    @staticmethod
    def _parse_indices(values: list[str]) -> tuple[Span, ...]:
        """Parse psrsh's list of channels or subintegrations into spans."""
        if any(re.search(r"(^|,),+\d", value) for value in values):
            raise ValueError("psrsh would read an empty place before a comma as every index")
        # A stride on its own runs over the whole axis.
        words = _split_words(" ".join(values))
        return _parse_index_spans(f"0-{word}" if word[0] == "+" else word for word in words)

    def _parse_band(self, word: str) -> Span:
        """Parse one value of `zap freq`, such as 320:340, >340 or 330, into a span in MHz."""
        if word[0] in "<>":
            limit = _parse_number(word[1:])
            return Span(-math.inf, limit) if word[0] == "<" else Span(limit, math.inf)
        ends = [_parse_number(end) for end in re.split(r"(?<!e)[-:]", word, maxsplit=1)]
        if len(ends) == 1:
            # A span excludes its ends, so this one takes just the channel that is centred there.
            return Span(math.nextafter(ends[0], -math.inf), math.nextafter(ends[0], math.inf))
        if ends[1] < ends[0]:
            self.backwards.append(word)
        return Span(ends[0], ends[1])


def _split_paz_command(line: str) -> tuple[dict[str, list[str]], list[str]]:
    """Split a paz command into the values of each option, and the names of its archives.

    An option that is not a plain mask, such as -r, is refused.
    """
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
            raise InputError(
                f"`paz {word[:20]}` is not a plain list of channels or subintegrations, so "
                "psrnull cannot apply it.",
                _USE_PSRCHIVE,
            )
    return options, files


def _parse_paz_command(line: str, path: Path) -> ZapScript:
    """Convert one paz command, from the zap file `path`, into the steps that paz would take."""
    options, files = _split_paz_command(line)
    notices = []

    def collect_spans(
        list_flag: str, range_flag: str = "", extra_words: Sequence[str] = ()
    ) -> tuple[Span, ...]:
        """Collect the indices from a flag for lists, like -z, and one for ranges, like -Z."""
        words = [*_split_words(" ".join(options.get(list_flag, []))), *extra_words]
        spans = list(_parse_index_spans(words))
        if ranges := [word for word in words if not word.isdecimal()]:
            notices.append(
                Notice(
                    "zap_range_for_paz",
                    f"{path.name} has the range {ranges[0]} where paz takes only single numbers. "
                    "psrnull zapped the whole range, but paz would zap only its first number.",
                )
            )
        for value in options.get(range_flag, []):
            first, last = _parse_paz_range(value, r"(\d+)")
            spans.append(Span(first, last))
            if last < first:
                notices.append(_warn_of_backward_range(path, value))
        return tuple(spans)

    channels = collect_spans("-z", "-Z", _read_paz_kill_file(options, path))
    subints = collect_spans("-w", "-W")
    mowed = collect_spans("-l")
    bands = _parse_paz_bands(options)
    if "-I" in options and not (subints and (channels or bands)):
        raise ValueError("-I needs both channels and subintegrations")
    # With -I, the channels are zapped only in the subintegrations, and those are not zapped whole.
    limited_to = subints if "-I" in options else None
    zapped_whole = mowed if limited_to else mowed + subints
    if mowed:
        notices.append(
            Notice(
                "mowed",
                f"{path.name} mows {len(mowed)} subintegrations with `paz -l`, which replaces "
                "their spikes with noise. psrnull zapped those subintegrations completely instead.",
            )
        )
    deleted = collect_spans("-s", "-S")
    extracted = tuple(span for span in collect_spans("-x", "-X") if span.first <= span.last)
    # In paz's order, whatever the order of the flags.
    steps = [
        Step(Axis.SUBINT, deleted, delete=True, lenient=True),
        Step(Axis.SUBINT, extracted, delete=True, invert=True, lenient=True),
        Step(Axis.SUBINT, zapped_whole, lenient=True),
        Step(Axis.CHANNEL, channels, subints=limited_to, lenient=True),
        Step(Axis.OVERLAP, bands, subints=limited_to, lenient=True),
    ]
    if "-E" in options:
        share = _parse_number(options["-E"][-1]) / 100
        steps.append(Step(Axis.EDGE, _make_edge_spans(share)))
    steps = [step for step in steps if step.spans]
    return ZapScript(path, tuple(steps), tuple(files), tuple(notices))


def _parse_paz_bands(options: dict[str, list[str]]) -> tuple[Span, ...]:
    """Parse the single frequencies of -f and the ranges of -F into spans in MHz."""
    singles = [_parse_number(word) for word in _split_words(" ".join(options.get("-f", [])))]
    ends = [(mhz, mhz) for mhz in singles]
    ends += [_parse_paz_range(value, _MHZ) for value in options.get("-F", [])]
    return tuple(Span(min(pair), max(pair)) for pair in ends)


def _parse_paz_range(value: str, number: str) -> tuple[float, float]:
    """Parse the two ends of a range, between which paz takes any one character.

    `number` is a regular expression for one end, with one group.
    """
    match = re.fullmatch(rf"\s*{number}\s*[^\d.]\s*{number}\s*", value, re.ASCII | re.IGNORECASE)
    if not match:
        raise ValueError(f"{value[:20]!r} is not a start and an end")
    return _parse_number(match[1]), _parse_number(match[2])


def _read_paz_kill_file(options: dict[str, list[str]], path: Path) -> list[str]:
    """Read the words of the kill file that `paz -k` names, if any. A mask is refused."""
    words = []
    for kill_file in _locate_kill_files(options, path):
        rows = [
            _split_kill_line(line) for _, line in _split_lines(read_text(kill_file, "kill file"))
        ]
        if _parse_mask(rows):
            raise InputError(
                f"{kill_file} is a mask of 0 and 1, but `paz -k` takes channel numbers.",
                "Give the mask itself to --zap.",
            )
        words += [word for row in rows for word in row]
    return words


def make_mask_script(zapped: Bools, title: str, scan: str) -> str:
    """Make the text of a psrsh script that zaps the cells of a mask.

    Args:
        zapped: True for each cell to zap, of shape (subintegration, channel).
        title: A comment for the top of the script.
        scan: The scan's name. `read_zaps` makes it the script's only target.
    """
    subints = np.asarray(zapped.all(axis=1))
    channels = np.asarray(zapped.all(axis=0) & ~zapped.all())
    cells = zapped & ~subints[:, None] & ~channels
    name = "".join(c if c.isprintable() else "?" for c in scan)
    lines = [
        "#!/usr/bin/env psrsh",
        f"# {title}",
        f"# scan: {name}",
        *_wrap_command("zap chan", format_index_ranges(channels)),
        *_wrap_command("zap subint", format_index_ranges(subints)),
        *_wrap_command("zap such", [f"{row},{channel}" for row, channel in np.argwhere(cells)]),
    ]
    return "\n".join(lines) + "\n"


def _wrap_command(command: str, words: list[str]) -> Iterator[str]:
    """Yield as many lines of a psrsh command as are needed to hold all its `words`."""
    for first in range(0, len(words), _WORDS_PER_LINE):
        yield " ".join([command, *words[first : first + _WORDS_PER_LINE]])
