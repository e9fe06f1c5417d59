"""Tie a result's files to its result.json, so that no other run's can pass for them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from psrnull._common.ownership import hash_content
from psrnull.errors import InputError
from psrnull.presentation.file_names import PULSES, RESULT, WINDOWS
from psrnull.report.layout import is_drawn
from psrnull.report.old_releases import read_receipt_of_result

FIELD = "output_sha256"


def compute_checksums(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Give the SHA-256 of each of these outputs that must never change, by its name."""
    return {name: hash_content(folder / name) for name in names if _is_fixed(name)}


def require_own(folder: Path, record: Mapping[str, Any], names: Iterable[str]) -> None:
    """Refuse any of these files that is not as the run of this result.json wrote it.

    Args:
        folder: The folder of outputs.
        record: The fields of its result.json.
        names: The files to check. One without a recorded checksum passes.
    """
    expected = {name: [digest] for name, digest in record.get(FIELD, {}).items()}
    if FIELD not in record and (receipt := read_receipt_of_result(folder)):
        if receipt.covers(RESULT):
            expected = {n: list(digests) for n, digests in receipt.digests.items() if _is_fixed(n)}
        elif receipt.covers(PULSES):
            raise _make_foreign_file_error(folder / RESULT, "the files beside it")
    for name in names:
        if name in expected and hash_content(folder / name) not in expected[name]:
            raise _make_foreign_file_error(folder / name, f"the {RESULT} beside it")


def _is_fixed(name: str) -> bool:
    """Tell whether an output must stay as it was written, and so has a checksum.

    Figures and the page are drawn again, and the windows and masks are the user's to edit.
    """
    return not (name in (RESULT, WINDOWS) or is_drawn(name) or name.endswith(".psh"))


def _make_foreign_file_error(path: Path, others: str) -> InputError:
    """Make the error for a file that does not belong with the `others` in its folder."""
    return InputError(
        f"{path} cannot be read with {others}. It comes from another run, or it has been changed "
        "since psrnull wrote it.",
        "Restore the file as psrnull wrote it, or run the analysis again.",
    )
