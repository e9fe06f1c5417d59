"""Everything that touches the input files, in one object that a survey can give a memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psrnull import folding
from psrnull.arrays import Bools
from psrnull.cleaning import CleanStack, clean, clean_again
from psrnull.formats.archive import Archive
from psrnull.formats.registry import Format, identify, open_archive
from psrnull.names import unique_stems
from psrnull.options import FoldOptions, Options
from psrnull.pulses.stack import Scan
from psrnull.thresholds import ChannelThresholds, Thresholds


@dataclass(frozen=True)
class Loader:
    backend: str = Options.backend

    def identify(self, path: Path) -> Format | None:
        return identify(path)

    def open(self, source: Any) -> Archive:
        return open_archive(source, self.backend)

    def fold(
        self,
        paths: Sequence[Path],
        folder: Path,
        options: FoldOptions,
        thresholds: ChannelThresholds,
    ) -> list[folding.Folded]:
        """Fold raw files into `folder`, an archive for each scan."""
        scans = self.group(paths)
        stems = unique_stems([files[0].name for files in scans])
        return [
            self.fold_scan(files, folder / f"{stem}.ar", options, thresholds)
            for files, stem in zip(scans, stems, strict=True)
        ]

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

    def clean(self, scan: Scan, rfi: bool, thresholds: Thresholds) -> CleanStack:
        return clean(scan, rfi, thresholds)

    def clean_again(self, stack: CleanStack, pulse: Bools, thresholds: Thresholds) -> CleanStack:
        return clean_again(stack, pulse, thresholds)
