"""All that reads the input files or searches them, which a survey or the editor may remember."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psrnull import folding
from psrnull._common.arrays import Bools
from psrnull._common.names import unique_stems
from psrnull._common.ownership import content_digest
from psrnull.formats.archive import Archive
from psrnull.formats.registry import Format, check_backend, identify, open_archive
from psrnull.options import FoldOptions, Options
from psrnull.prepare.cleaning import clean, clean_again
from psrnull.prepare.repair import repair_faults
from psrnull.pulses.averages import Averages, Cells, average
from psrnull.pulses.dedisperse import band_stacks
from psrnull.pulses.stack import Scan, Stack
from psrnull.thresholds import ChannelThresholds, Thresholds
from psrnull.windows.choose import Pooled, pooled
from psrnull.windows.model import Windows


@dataclass(frozen=True)
class Loader:
    backend: str = Options.backend

    def __post_init__(self) -> None:
        check_backend(self.backend)

    def identify(self, path: Path) -> Format | None:
        return identify(path)

    def checksum(self, path: Path) -> str:
        return content_digest(path)

    def open(self, source: Any) -> Archive:
        return source if isinstance(source, Scan) else open_archive(source, self.backend)

    def fold(
        self,
        paths: Sequence[Path],
        folder: Path,
        options: FoldOptions,
        thresholds: ChannelThresholds,
    ) -> list[folding.Folded]:
        """Fold raw files into `folder`, an archive for each scan."""
        folds = self.folds(paths, folder).items()
        return [self.fold_scan(files, output, options, thresholds) for output, files in folds]

    def folds(self, paths: Sequence[Path], folder: Path) -> dict[Path, list[Path]]:
        """Each scan's raw files, by the archive that they are folded into."""
        scans = self.group(paths)
        stems = unique_stems([files[0].name for files in scans])
        return {folder / f"{stem}.ar": files for stem, files in zip(stems, scans, strict=True)}

    def group(self, paths: Sequence[Path]) -> list[list[Path]]:
        return folding.group_scans(paths)

    def fold_scan(
        self,
        files: Sequence[Path],
        output: Path,
        options: FoldOptions,
        thresholds: ChannelThresholds,
    ) -> folding.Folded:
        return folding.fold(files, output, options, thresholds)

    def clean(self, scan: Scan, rfi: bool, thresholds: Thresholds) -> Stack:
        return clean(scan, rfi, thresholds)

    def clean_again(self, stack: Stack, pulse: Bools, thresholds: Thresholds) -> Stack:
        return clean_again(stack, pulse, thresholds)

    def repair(self, stack: Stack, rfi: bool, thresholds: Thresholds) -> Stack:
        return repair_faults(stack, rfi, thresholds)

    def sum_bands(self, scan: Scan, bands: Bools) -> Iterable[Stack]:
        return band_stacks(scan, bands)

    def average(self, scan: Scan, cells: Cells) -> Averages:
        return average(scan, cells)

    def pool(self, stacks: Sequence[Stack], windows: Windows, thresholds: Thresholds) -> Pooled:
        return pooled(stacks, windows, thresholds)
