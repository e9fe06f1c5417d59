"""Read a NumPy .npz file, which holds an array of pulses and perhaps the facts about it."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from psrnull.errors import InputError
from psrnull.formats import npy
from psrnull.formats.archive import Archive, make_damage_error
from psrnull.formats.array_facts import KEYS, read_facts, require_known_keys

_NAME_START = 30  # the byte of a zip file at which the name of its first member starts
_NAME_LENGTH = slice(26, 28)  # the bytes that give the length of that name


def is_npz(start: bytes) -> bool:
    """Tell whether a file that begins with these bytes is a zip file of NumPy arrays."""
    length = int.from_bytes(start[_NAME_LENGTH], "little")
    first_member = start[_NAME_START : _NAME_START + length]
    return start.startswith(b"PK\x03\x04") and first_member.endswith(b".npy")


def holds_other_arrays(path: Path) -> bool:
    """Tell whether a sound .npz file has several arrays and no `data`, as other programs' have."""
    try:
        with _open_members(path) as members:
            return len(members.files) > 1 and "data" not in members.files
    except InputError:
        return False


def read_npz(path: Path) -> Archive:
    """Read a .npz file with the keys of `array_facts.KEYS`, or with one array under any key.

    Nothing is unpickled. The pulses stay in memory, since the file may be compressed.

    Raises:
        InputError: If the file is damaged, holds Python objects, or has a wrong key, shape or unit.
    """
    with _open_members(path) as members:
        keys = list(members.files)
        if len(keys) == 1 and keys[0] not in KEYS:
            content = {"data": _read_member(members, keys[0], path)}
        else:
            require_known_keys(keys, str(path))
            content = {key: _read_member(members, key, path) for key in keys}
    values = content["data"]
    npy.require_pulse_array(values, path)
    facts = read_facts(content, values.shape, str(path))
    npy.check_precision(values, str(path))
    with np.errstate(over="ignore"):
        return npy.wrap_as_archive(np.ascontiguousarray(values, np.float32), path, facts)


@contextmanager
def _open_members(path: Path) -> Iterator[Any]:
    """Open a .npz file, whose arrays are read when they are asked for."""
    with path.open("rb") as file:
        try:
            members = np.load(file, allow_pickle=False)
        except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError) as error:
            raise make_damage_error(path, error) from error
        with members:
            yield members


def _read_member(members: Any, key: str, path: Path) -> np.ndarray[Any, Any]:
    """Read one array of an open .npz file."""
    try:
        return np.asarray(members[key])
    except Exception as error:  # zip, zlib and NumPy each have errors of their own for damage
        if "allow_pickle" not in str(error):
            raise make_damage_error(path, error) from error
        raise InputError(
            f"`{key}` of {path} holds Python objects, which psrnull never unpickles, since that "
            "can run any code.",
            "Save only plain arrays, numbers and text, as with `numpy.savez(file, **scan)`. Save "
            "a Time as its `.mjd`, and leave out any key whose value is None.",
        ) from error
