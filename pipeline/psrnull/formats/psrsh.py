"""Write masks as psrsh scripts, which PSRCHIVE and `--zap` both accept."""

from collections.abc import Iterator

import numpy as np

from psrnull.arrays import Bools, stretches

_WORDS_PER_LINE = 20


def mask_script(zapped: Bools, title: str, scan: str) -> str:
    """A script that zaps the true cells of a (subint, channel) mask in the named scan."""
    subints = np.asarray(zapped.all(axis=1))
    channels = np.asarray(zapped.all(axis=0) & ~zapped.all())
    cells = zapped & ~subints[:, None] & ~channels
    name = "".join(c if c.isprintable() else "?" for c in scan)
    lines = [
        "#!/usr/bin/env psrsh",
        f"# {title}",
        f"# scan: {name}",
        *_commands("zap chan", index_ranges(channels)),
        *_commands("zap subint", index_ranges(subints)),
        *_commands("zap such", [f"{row},{channel}" for row, channel in np.argwhere(cells)]),
    ]
    return "\n".join(lines) + "\n"


def index_ranges(mask: Bools) -> list[str]:
    """The true places as psrsh writes them, such as `3` and `40-45`."""
    return [f"{a}-{b - 1}" if b > a + 1 else str(a) for a, b in stretches(mask)]


def _commands(command: str, words: list[str]) -> Iterator[str]:
    for first in range(0, len(words), _WORDS_PER_LINE):
        yield " ".join([command, *words[first : first + _WORDS_PER_LINE]])
