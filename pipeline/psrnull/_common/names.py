"""Names that came out of files: pulsars' made comparable, and files' made safe to write."""

import re
from collections.abc import Iterable
from pathlib import Path

_SUFFIXES = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,4})+$")
_PULSAR = re.compile(r"(PSR[ _]?)?[BJ]\d{4}[+-]\d{2}(\d{2})?[A-Za-z]{0,2}")
_MAX_LENGTH = 120
_NO_NAME = {"", "unknown", "unset", "none"}


def canonical_name(source: str) -> str:
    """A pulsar's name without its prefixes; empty if it has none."""
    name = re.sub(r"^(psr)?[\s_]*[bj]?(?=\d)", "", source.strip().lower())
    return "" if name in _NO_NAME else name


def name_from_path(path: Path) -> str:
    """For data that name no pulsar: their folder's name if it is a pulsar's, or the file's."""
    folder = path.absolute().parent.name
    return folder if _PULSAR.fullmatch(folder) and not _PULSAR.search(path.stem) else path.stem


def safe_name(text: str) -> str:
    """One visible path component, made of characters that no shell or file system minds."""
    return re.sub(r"[^A-Za-z0-9+._-]", "_", text).lstrip(".-")[:_MAX_LENGTH] or "unnamed"


def unique_stems(names: Iterable[str]) -> list[str]:
    """Safe names without their extensions, which differ even where letter case does not count."""
    stems: list[str] = []
    taken = set()
    for name in names:
        stem = base = safe_name(_SUFFIXES.sub("", name))
        count = 1
        while stem.lower() in taken:
            count += 1
            stem = f"{base}_{count}"
        taken.add(stem.lower())
        stems.append(stem)
    return stems
