"""Names that came out of files: pulsars' made comparable, and files' made safe to write."""

import re
from collections.abc import Iterable
from pathlib import Path

_SUFFIXES = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,4})+$")
_PULSAR = re.compile(r"(PSR[ _]?)?[BJ]\d{4}[+-]\d{2}(\d{2})?[A-Za-z]{0,2}")
_EPOCH = re.compile(r"\s*(?:psr)?[\s_]*([bj])\d")
_MAX_LENGTH = 120
_NO_NAME = {"", "unknown", "unset", "none"}


def canonical_name(source: str) -> str:
    """A pulsar's name without its prefixes; empty if it has none."""
    name = re.sub(r"^(psr)?[\s_]*[bj]?(?=\d)", "", source.strip().lower())
    return "" if name in _NO_NAME else name


def is_designation(name: str) -> bool:
    """Whether it is made of a position, and so is one pulsar's only."""
    return bool(re.match(r"\d{4}[+-]\d\d", canonical_name(name)))


def same_name(first: str, second: str) -> bool:
    """B1839-04 and J1839-04 would be two pulsars, and 1839-04 may be either."""
    epochs = {found[1] for name in (first, second) if (found := _EPOCH.match(name.lower()))}
    return canonical_name(first) == canonical_name(second) != "" and len(epochs) < 2


def names_in(text: str, sources: Iterable[str]) -> list[str] | None:
    """Those of `sources` that a text mentions; None if it mentions no pulsar at all."""
    lower = text.lower()

    def mentioned(name: str) -> bool:
        before = r"\d" if name[0].isdigit() else r"[a-z\d]"
        return bool(re.search(rf"(?<!{before}){re.escape(name)}(?![a-z\d])", lower))

    found = [source for source in sources if mentioned(canonical_name(source))]
    return found if found or _PULSAR.search(text) else None


def name_from_path(path: Path) -> str:
    """For data that name no pulsar: their folder's name if it is a pulsar's, or the file's."""
    folder = path.absolute().parent.name
    return folder if _PULSAR.fullmatch(folder) and not _PULSAR.search(path.stem) else path.stem


def one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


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
