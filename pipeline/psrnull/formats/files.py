"""Tools that the readers share, to read a file's text in any encoding, or its bytes into arrays."""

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
from psrnull.formats.archive import make_damage_error

MAX_TEXT_BYTES = 2**24  # the largest text file that is read, unless the caller allows another size

# What a spreadsheet writes in a cell whose formula failed. It begins with #, but is no comment.
SPREADSHEET_ERROR = re.compile(r"#(N/A\b|(DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC)!|NAME\?)")

# Markdown's marks around code, which users paste along with an example.
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Deletes the byte order mark, the space of zero width, and the end-of-file mark of DOS.
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")
# Undoes a word processor's replacement of the spaces, dashes and quotes that were typed.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2010\u2011−–“”‘’", "  ----\"\"''")

# A date such as 2024, 2024-03-15 or 15/03/2024.
_DATE = re.compile(r"(19|20)\d\d([-/.]\d\d?){0,2}|\d\d?[/.]\d\d?[/.](19|20)\d\d")
# A number or a range, such as 12, -0.5, 3-7 or >1400.
_NUMERIC_WORD = re.compile(r"[-+<>]?\.?\d[-+\d.:]*")
# A pulsar's name without its letter, such as 0834+06.
_PULSAR_NAME = re.compile(r"\d{4}[-+]\d\d(\d\d)?")


def guess_encoding(start: bytes) -> str:
    """Guess the encoding of a text from its first bytes, and return the name of Python's codec.

    A byte order mark decides. Without one, a zero in every second byte means UTF-16. Anything else
    is taken as UTF-8.
    """
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    if len(start) >= 4 and start[1] == start[3] == 0 and start[0] and start[2]:
        return "utf-16-le"
    if len(start) >= 4 and start[0] == start[2] == 0 and start[1] and start[3]:
        return "utf-16-be"
    return "utf-8"


def read_text(path: Path, kind: str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read a text file as `read_verbatim` does, then make its quotes, dashes and spaces ASCII.

    Args:
        path: The file.
        kind: What error messages call the file, such as "window file".
        max_bytes: The largest size that is accepted.

    Raises:
        InputError: If the file is unreadable, too large or binary.
    """
    return make_punctuation_plain(read_verbatim(path, kind, max_bytes))


def make_punctuation_plain(text: str) -> str:
    """Replace a word processor's quotes, dashes and non-breaking spaces with those of ASCII."""
    return text.translate(_TYPOGRAPHY)


def read_verbatim(path: Path, kind: str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read a text file in any common encoding, and leave its quotes and dashes as they are.

    Args:
        path: The file.
        kind: What error messages call the file, such as "window file".
        max_bytes: The largest size that is accepted.

    Returns:
        The text, with Unix line ends, and without invisible marks or Markdown's code fences.

    Raises:
        InputError: If the file is unreadable, too large or binary.
    """
    try:
        with path.open("rb") as file:
            size = path.stat().st_size or max_bytes  # a pipe reports a size of 0
            content = file.read(min(max_bytes, size) + 1)
    except OSError as error:
        raise make_read_error(path, error) from error
    if len(content) > max_bytes:
        raise InputError(
            f"{path} is larger than {max_bytes / 2**20:g} MB, the limit for a {kind}.",
            "Check that this is the file you meant.",
        )
    try:
        text = content.decode(guess_encoding(content))
    except UnicodeDecodeError:
        # Legacy code pages agree on ASCII, and only comments and titles go beyond it.
        text = content.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(
            f"{path} contains binary data, but a {kind} must be plain text.",
            "Check that this is the file you meant, or save it again as UTF-8 text.",
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").translate(_INVISIBLE)
    return _CODE_FENCE.sub("", text)


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split one line of a table into its values, obeying double quotes and stripping spaces.

    Each line is parsed alone, so that a stray quote cannot swallow the lines after it. A space as
    the delimiter stands for any run of spaces and tabs.
    """
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    values = line.split(None if delimiter == " " else delimiter)
    if '"' in line:
        with suppress(csv.Error):  # a value of absurd length, which the caller then refuses
            values = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [value.strip() for value in values]


def read_exactly(path: Path, out: NDArray[Any], offset: int) -> None:
    """Fill the contiguous array `out` with a file's bytes, starting `offset` bytes into the file.

    Raises:
        InputError: If the file ends before the array is full.
    """
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if os.preadv(descriptor, [out.reshape(-1).view(np.uint8).data], offset) != out.nbytes:
            raise make_damage_error(path, "it ended while it was being read")
    finally:
        os.close(descriptor)


def read_first_bytes(path: Path, count: int) -> bytes:
    """Read the first `count` bytes of a file, or all of it if it is shorter.

    Raises:
        InputError: If the file cannot be read.
    """
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise make_read_error(path, error) from error


def make_read_error(path: Path, error: OSError) -> InputError:
    """Make the InputError that says why the operating system could not read a file."""
    return InputError(
        f"{path} cannot be read: {error.strerror or error}.",
        "Check the name and the file's permissions.",
    )


def is_title(line: str, keywords: Collection[str]) -> bool:
    """Tell whether a line of a text file is a title in words, which a reader may skip.

    A title begins with a letter. It has no flags such as `-z`, and no numbers except dates and
    pulsar names. A doubtful line does not count as a title: skipping it would lose it silently,
    while refusing it only makes the user add a `#`.

    Args:
        line: The line to judge.
        keywords: The format's commands or keys, in lower case. A line of one or two words that
            begins with one of them, even misspelt, is a keyword with its argument and not a title.
    """
    words = re.sub(r"""[,;=()\[\]"']""", " ", line[:1000]).split()
    if not words or not words[0][0].isalpha() or any(re.match(r"-\w", word) for word in words):
        return False
    numbers = [word.rstrip(".:") for word in words if _NUMERIC_WORD.fullmatch(word)]
    if not all(_DATE.fullmatch(word) or _PULSAR_NAME.fullmatch(word) for word in numbers):
        return False
    if re.match(r"\S?\d[-+\d.:]*$", words[0]):  # a mistyped number, such as l2 for 12
        return False
    is_prose = len(words) - len(numbers) > 2
    return is_prose or not _is_like_keyword(words[0], keywords)


def _is_like_keyword(word: str, keywords: Collection[str]) -> bool:
    """Tell whether a word is one of the keywords, perhaps misspelt or with letters swapped."""
    letters = re.sub(r"[^a-z]", "", word.lower())
    has_same_letters = any(sorted(letters) == sorted(keyword) for keyword in keywords)
    return has_same_letters or bool(difflib.get_close_matches(letters, keywords, n=1, cutoff=0.75))
