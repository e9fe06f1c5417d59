"""What every reader needs of a file: its text however it was saved, or its bytes in an array."""

import codecs
import csv
import difflib
import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull.errors import InputError
from psrnull.formats.archive import damaged

MAX_TEXT_BYTES = 2**24

_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # pasted along with an example
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")
# What word processors put in place of the characters that were typed.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2010\u2011−–“”‘’", "  ----\"\"''")

_DATE = re.compile(r"(19|20)\d\d([-/.]\d\d?){0,2}|\d\d?[/.]\d\d?[/.](19|20)\d\d")
_VALUE = re.compile(r"[-+<>]?\.?\d[-+\d.:]*")
_PULSAR = re.compile(r"\d{4}[-+]\d\d(\d\d)?")


def encoding_of(start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if len(start) >= 4 and start[1] == start[3] == 0 and start[0] and start[2]:
        return "utf-16-le"
    if len(start) >= 4 and start[0] == start[2] == 0 and start[1] and start[3]:
        return "utf-16-be"
    return "utf-8"


def read_text(path: Path, kind: str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a `kind` of file (such as "window file"), with plain quotes and dashes."""
    return plain(read_verbatim(path, kind, max_bytes))


def plain(text: str) -> str:
    return text.translate(_TYPOGRAPHY)


def read_verbatim(path: Path, kind: str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The same with its characters as they are, but for line ends and invisible marks."""
    try:
        with path.open("rb") as file:
            content = file.read(min(max_bytes, path.stat().st_size or max_bytes) + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    if len(content) > max_bytes:
        raise InputError(
            f"{path} is larger than {max_bytes / 2**20:g} MB, the limit for a {kind}.",
            "Check that this is the file you meant.",
        )
    try:
        text = content.decode(encoding_of(content))
    except UnicodeDecodeError:
        # Legacy code pages agree on ASCII, and only comments and titles go beyond it.
        text = content.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(
            f"{path} holds binary data, and a {kind} is plain text.",
            "Check that this is the file you meant, or save it again as UTF-8 text.",
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").translate(_INVISIBLE)
    return _CODE_FENCE.sub("", text)


def split_cells(line: str, delimiter: str) -> list[str]:
    """One line of a table, so that a stray quote cannot swallow the lines after it.

    A space as the delimiter stands for any run of spaces and tabs.
    """
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    cells = line.split(None if delimiter == " " else delimiter)
    if '"' in line:
        with suppress(csv.Error):  # a cell of absurd length, which the caller then refuses
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def read_exactly(path: Path, out: NDArray[Any], offset: int) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if os.preadv(descriptor, [out.reshape(-1).view(np.uint8).data], offset) != out.nbytes:
            raise damaged(path, "it ended while it was being read")
    finally:
        os.close(descriptor)


def first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise unreadable(path, error) from error


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path} cannot be read: {error.strerror or error}.",
        "Check the name and the file's permissions.",
    )


def is_title(line: str, keywords: Collection[str]) -> bool:
    """Whether a line is prose: it has no values or flags, and is no keyword with its argument.

    A title is passed over, so a doubtful line is not one: refusing it costs the user a `#`.
    """
    words = re.sub(r"""[,;=()\[\]"']""", " ", line[:1000]).split()
    if not words or not words[0][0].isalpha() or any(re.match(r"-\w", word) for word in words):
        return False
    numbers = [word.rstrip(".:") for word in words if _VALUE.fullmatch(word)]
    if not all(_DATE.fullmatch(word) or _PULSAR.fullmatch(word) for word in numbers):
        return False
    if re.match(r"\S?\d[-+\d.:]*$", words[0]):  # such as l2 for 12
        return False
    prose = len(words) - len(numbers) > 2
    return prose or not _resembles(words[0], keywords)


def _resembles(word: str, keywords: Collection[str]) -> bool:
    letters = re.sub(r"[^a-z]", "", word.lower())
    swapped = any(sorted(letters) == sorted(keyword) for keyword in keywords)
    return swapped or bool(difflib.get_close_matches(letters, keywords, 1, cutoff=0.75))
