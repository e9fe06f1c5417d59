"""Arrays and plain facts on disk, by key. Nothing in it is pickled."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psrnull import atomic


@dataclass(frozen=True)
class Entry:
    facts: dict[str, Any] = field(default_factory=dict)  # as JSON holds them
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Store:
    """One user at a time."""

    folder: Path
    _used: set[Path] = field(default_factory=set, init=False)

    def remembered(
        self, key: str, make: Callable[[], Entry], holds: Callable[[Entry], bool] = bool
    ) -> Entry:
        """The stored entry, or a new one if that is missing, damaged or no longer `holds`."""
        path = self.folder / f"{key}.npz"
        self._used.add(path)
        entry = _load(path)
        if entry is None or not holds(entry):
            entry = make()
            _save(path, entry)
        return entry

    def drop_unused(self) -> None:
        for path in set(self.folder.glob("*.npz")) - self._used:
            path.unlink()


def _load(path: Path) -> Entry | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        return Entry(json.loads(arrays.pop("facts").tobytes()), arrays)
    except Exception:  # zip, zlib and numpy each have errors of their own for damage
        return None


def _save(path: Path, entry: Entry) -> None:
    facts = json.dumps(entry.facts, default=np.generic.item).encode()
    arrays: dict[str, Any] = {"facts": np.frombuffer(facts, np.uint8), **entry.arrays}
    with atomic.replacing(path) as partial:
        np.savez_compressed(partial, **arrays)
