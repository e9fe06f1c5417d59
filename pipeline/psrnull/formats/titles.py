"""Tell a title above a file's content from a first line with a slip in it.

A title is passed over, so a doubtful line is not one: refusing it costs the user a `#`.
"""

import difflib
import re
from collections.abc import Collection

_DATE = re.compile(r"(19|20)\d\d([-/.]\d\d?){0,2}|\d\d?[/.]\d\d?[/.](19|20)\d\d")
_VALUE = re.compile(r"[-+<>]?\.?\d[-+\d.:]*")
_PULSAR = re.compile(r"\d{4}[-+]\d\d(\d\d)?")


def is_title(line: str, keywords: Collection[str]) -> bool:
    """Whether a line is prose: it has no values or flags, and is no keyword with its argument."""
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
