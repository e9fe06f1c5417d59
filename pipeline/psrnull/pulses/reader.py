"""Everything that touches the input files, in one object that a survey can give a memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psrnull import folding
from psrnull.arrays import Bools
from psrnull.formats.archive import Archive
from psrnull.formats.detect import Kind, identify, open_archive
from psrnull.formats.names import unique_stems
from psrnull.pulses.channels import cleaned_stack
from psrnull.pulses.scans import Scan
from psrnull.pulses.stack import PulseStack, stack_of


@dataclass(frozen=True)
class Reader:
    backend: str = "auto"

    def identify(self, path: Path) -> Kind:
        return identify(path)

    def open(self, source: Any) -> Archive:
        return open_archive(source, self.backend)

    def fold(
        self, paths: Sequence[Path], folder: Path, options: folding.FoldOptions
    ) -> list["folding.Folded"]:
        """Fold raw files into `folder`, an archive for each scan."""
        scans = self.group(paths)
        stems = unique_stems([files[0].name for files in scans])
        return [
            self.fold_scan(files, folder / f"{stem}.ar", options)
            for files, stem in zip(scans, stems, strict=True)
        ]

    def group(self, paths: Sequence[Path]) -> list[list[Path]]:
        return folding.group_scans(paths)

    def fold_scan(
        self, files: Sequence[Path], output: Path, options: folding.FoldOptions
    ) -> "folding.Folded":
        return folding.fold(files, output, options)

    def stack(self, scan: Scan, clean: bool, protect: Bools | None = None) -> PulseStack:
        """The scan's pulses. With `clean`, bins in `protect` have no say in what is zapped."""
        return cleaned_stack(scan, protect) if clean else stack_of(scan)
