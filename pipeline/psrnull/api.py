"""The functions of the Python interface that read files."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psrnull.analysis.inputs import Loader, gather
from psrnull.errors import InputError
from psrnull.options import Options
from psrnull.pulses.dedisperse import stack_of
from psrnull.pulses.scans import arrange, join, same_setup
from psrnull.pulses.stack import PulseStack

if TYPE_CHECKING:
    from psrnull.report.result import Result

PathLike = str | os.PathLike[str]


def load(path: Any, backend: str = Options.backend) -> PulseStack:
    """Total intensity, dedispersed and averaged over the band with the file's own weights.

    `path` is a file, a folder or a `psrchive.Archive`, or several of them. The result's `.data` is
    (pulse, bin), and `.zapped` marks the zapped and partial rotations. No baseline and no
    interference is removed.
    """
    inputs, loader = gather(path), Loader(backend)
    scans, _ = arrange([loader.open(source) for source in (*inputs.folded, *inputs.raw)])
    for scan in scans[1:]:
        if not same_setup(scans[0], scan):
            raise InputError(
                f"{scans[0].name} and {scan.name} differ in bins, band or processing.",
                "Load them one at a time; `psrnull.run` can take them together.",
            )
    return stack_of(join(scans))


def run(
    paths: Any, windows: PathLike | None = None, output: PathLike | None = None, **options: Any
) -> "Result":
    """Measure a pulsar's nulling fraction, and write the outputs if `output` names a folder.

    `paths` is as for `load`, and may be search-mode data. `windows` is a window file or a folder
    of them; without it they are chosen automatically. Each flag of `psrnull run` is a keyword,
    such as `model="gaussian"`, `zap="scan.psh"`, `on=(0.27, 0.35)` or `rfi=False`.
    """
    from psrnull.pipeline import run_pipeline

    folder = None if output is None else Path(output)
    return run_pipeline(paths, folder, Options.of(windows=windows, **options))


def edit_windows(paths: Any, output: PathLike, **options: Any) -> None:
    """Open the window editor on the file `output`, in a notebook or a desktop window.

    The keywords are those of `run` that concern reading and folding.
    """
    from psrnull.editor import open_editor
    from psrnull.pipeline import prepare_windows

    file = Path(output)
    existing = file if file.exists() else None
    stacks, choice, _ = prepare_windows(
        paths, Options.of(windows=existing, **options), to_edit=True
    )
    open_editor(stacks, choice.windows, file)
