"""A loader with a memory, so that a new scan or new windows do not reread the old scans."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np
from numpy.typing import NDArray

from psrnull import folding
from psrnull._common.arrays import Bools
from psrnull._common.inputfiles import InputFiles
from psrnull._common.ownership import ABSENT, content_digest
from psrnull.formats.archive import Archive, Dispersion, Frame, Observation, Past, Read, Timing
from psrnull.formats.registry import FORMATS, Format, identify
from psrnull.notices import Notice
from psrnull.options import FoldOptions
from psrnull.prepare.loader import Loader
from psrnull.pulses.averages import Averages, Cells
from psrnull.pulses.stack import Cleaning, EmissionProfile, Scan, Stack
from psrnull.surveys.changes import key_of, stamp
from psrnull.thresholds import ChannelThresholds, Thresholds

_PROFILES = ("data", "zapped", "thin")


@dataclass(frozen=True)
class Entry:
    facts: dict[str, Any] = field(default_factory=dict)  # as JSON holds them
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Store:
    """Arrays and plain facts on disk, by key, for one user at a time. Nothing is pickled."""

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
        facts = json.loads(arrays.pop("facts").tobytes())
        # Each member has its own checksum, but the list of them has none.
        return Entry(facts, arrays) if facts.pop("$arrays") == list(arrays) else None
    except Exception:  # zip, zlib and numpy each have errors of their own for damage
        return None


def _save(path: Path, entry: Entry) -> None:
    """In place, since an entry that is cut short counts as missing."""
    facts = json.dumps(
        entry.facts | {"$arrays": list(entry.arrays)}, default=np.generic.item
    ).encode()
    arrays: dict[str, Any] = {"facts": np.frombuffer(facts, np.uint8), **entry.arrays}
    path.parent.mkdir(parents=True, exist_ok=True)
    with ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            # Weights and masks shrink to nearly nothing. Profiles are mostly noise, and would not.
            archive.compression = ZIP_STORED if name == "data" else ZIP_DEFLATED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


@dataclass(frozen=True)
class CachingLoader(Loader):
    store: Store = field(kw_only=True)

    def identify(self, path: Path) -> Format | None:
        def make() -> Entry:
            found = identify(path)
            return Entry({"module": found and found.module})

        module = self.store.remembered(key_of("format", stamp(path)), make).facts["module"]
        return next((known for known in FORMATS if known.module == module), None)

    def checksum(self, path: Path) -> str:
        def make() -> Entry:
            return Entry({"sha256": content_digest(path)})

        def was_read(entry: Entry) -> bool:
            return bool(entry.facts["sha256"] != ABSENT)

        entry = self.store.remembered(key_of("checksum", stamp(path)), make, was_read)
        return str(entry.facts["sha256"])

    def open(self, source: Path) -> Archive:
        """The file itself is opened only if its header is new, or its profiles are asked for."""
        opened = cache(partial(InputFiles.of([source]).call, super().open, source))
        key = key_of("header", stamp(source), self.backend)
        entry = self.store.remembered(key, lambda: _header_of(opened()))
        return _archive_from(entry, source, lambda rows, npol: opened().read(rows, npol))

    def group(self, paths: Sequence[Path]) -> list[list[Path]]:
        def group() -> Entry:
            return Entry({"scans": [list(map(str, files)) for files in folding.group_scans(paths)]})

        grouped = self.store.remembered(key_of("scans", *map(stamp, paths)), group)
        return [list(map(Path, files)) for files in grouped.facts["scans"]]

    def clean(self, scan: Scan, rfi: bool, thresholds: Thresholds) -> Stack:
        make = partial(super().clean, scan, rfi, thresholds)
        return self._stack(scan, make, rfi, asdict(thresholds))

    def clean_again(self, stack: Stack, pulse: Bools, thresholds: Thresholds) -> Stack:
        make = partial(super().clean_again, stack, pulse, thresholds)
        spared = [_array_digest(stack.cleaning.overruled)] if stack.cleaning.overruled.size else []
        return self._stack(stack.scan, make, _array_digest(pulse), asdict(thresholds), *spared)

    def sum_bands(self, scan: Scan, bands: Bools) -> Iterable[Stack]:
        summed = partial(super().sum_bands, scan, bands)

        def make() -> Entry:
            stacks = list(summed())
            return Entry(arrays={n: np.array([getattr(s, n) for s in stacks]) for n in _PROFILES})

        key = self._key("bands", scan, _array_digest(bands), scan.past.offsets)
        arrays = self.store.remembered(key, make).arrays
        return [Stack(scan, *(arrays[n][i] for n in _PROFILES)) for i in range(len(bands))]

    def average(self, scan: Scan, cells: Cells) -> Averages:
        """A scan is read again if any of its pulses has changed its state."""
        make = partial(super().average, scan, cells)
        key = self._key("averages", scan, *map(_array_digest, cells))
        return Averages(**self.store.remembered(key, lambda: Entry({}, make()._asdict())).arrays)

    def fold_scan(
        self,
        files: Sequence[Path],
        output: Path,
        options: FoldOptions,
        thresholds: ChannelThresholds,
    ) -> folding.Folded:
        def make() -> Entry:
            folded = folding.fold(files, output, options, thresholds)
            return Entry(
                {
                    "folded": {k: v for k, v in asdict(folded).items() if k != "path"},
                    "stamp": stamp(output),
                }
            )

        ephemerides = [content_digest(path) for path in (options.polyco, options.par) if path]
        key = key_of("fold", *map(stamp, files), asdict(options), asdict(thresholds), ephemerides)
        entry = self.store.remembered(key, make, lambda old: old.facts["stamp"] == stamp(output))
        facts = entry.facts["folded"]
        return folding.Folded(output, **facts | {"notices": _notices(facts)})

    def _stack(self, scan: Scan, make: Callable[[], Stack], *settings: object) -> Stack:
        key = self._key("clean", scan, *settings)
        arrays = self.store.remembered(key, lambda: _findings_of(make())).arrays
        emission = EmissionProfile(arrays.pop("mask"), arrays.pop("profile"))
        profiles = [arrays.pop(name) for name in _PROFILES]
        return Stack(scan, profiles[0], profiles[1], profiles[2], Cleaning(emission, **arrays))

    def _key(self, step: str, scan: Scan, *settings: object) -> str:
        rows = map(_array_digest, (scan.file_index, scan.subint, scan.weights))
        return key_of(step, *map(stamp, scan.paths), *rows, self.backend, *settings)


def _findings_of(stack: Stack) -> Entry:
    """What cleaning added to the scan."""
    profiles = {name: getattr(stack, name) for name in _PROFILES}
    found = _without(stack.cleaning, "emission") | vars(stack.cleaning.emission)
    return Entry(arrays=profiles | found)


def _header_of(archive: Archive) -> Entry:
    facts = {
        "format": archive.format,
        "observation": asdict(archive.observation),
        "day": archive.timing.day,
        "dispersion": archive.dispersion.name,
        "nbin": archive.nbin,
        "polarisation": archive.polarisation,
        "notices": [*map(asdict, archive.notices)],
        "past": asdict(archive.past),
    }
    channels = {"frequencies_mhz": archive.frequencies_mhz, "weights": archive.weights}
    return Entry(facts, channels | _without(archive.timing, "day"))


def _archive_from(entry: Entry, path: Path, read: Read) -> Archive:
    facts, arrays = entry.facts, entry.arrays
    seen = _with_tuples(facts["observation"])
    seen["frame"] = Frame(seen["frame"])
    return Archive(
        path=path,
        format=facts["format"],
        observation=Observation(**seen),
        timing=Timing(facts["day"], arrays["epoch_s"], arrays["period_s"], arrays["duration_s"]),
        dispersion=Dispersion[facts["dispersion"]],
        nbin=facts["nbin"],
        frequencies_mhz=arrays["frequencies_mhz"],
        weights=arrays["weights"],
        read=read,
        polarisation=facts["polarisation"],
        notices=_notices(facts),
        past=Past(**_with_tuples(facts["past"])),
    )


def _notices(facts: dict[str, Any]) -> tuple[Notice, ...]:
    return tuple(Notice(**notice) for notice in facts["notices"])


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: _as_tuples(value) for name, value in fields.items()}


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value


def _without(record: object, *left_out: str) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in left_out}


def _array_digest(array: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
