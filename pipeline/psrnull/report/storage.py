"""figures/data.npz: the report's outline and each figure's data, for drawing them again.

It is JSON, in which each array is the name of another member of the file. Nothing is pickled.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psrnull.report.figures.catalogue import CATALOGUE
from psrnull.report.outline import Outline

FORMAT = 1


def write_drawings(path: Path, outline: Outline, data: Mapping[str, object]) -> None:
    arrays: dict[str, Any] = {}

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray):
            arrays[name := str(len(arrays))] = value
            return {"$array": name}
        if is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in fields(value)}
        if isinstance(value, np.generic):
            return value.item()
        raise TypeError(f"{type(value).__name__} is not plain data")

    text = json.dumps({"format": FORMAT, "outline": outline, "figures": data}, default=plain)
    path.parent.mkdir(exist_ok=True)
    np.savez(path, json=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_drawings(path: Path) -> tuple[Outline, dict[str, object]]:
    from cattrs import Converter

    with np.load(path) as members:
        stored = json.loads(
            members["json"].tobytes(),
            object_hook=lambda item: members[item["$array"]] if "$array" in item else item,
        )
    if stored["format"] != FORMAT:
        raise ValueError(f"its format is {stored['format']}, from a later release")
    # Arrays are the only type that cattrs does not know, and they are whole already.
    converter = Converter(structure_fallback_factory=lambda _: lambda value, _: value)
    data: dict[str, object] = {
        name: converter.structure(item, CATALOGUE[name].data)
        for name, item in stored["figures"].items()
        if name in CATALOGUE
    }
    return converter.structure(stored["outline"], Outline), data
