"""The pulse energies that PSRSALSA's `penergy` writes.

Its off-pulse energy sums all the other bins, however many, and `pmod -debase` has fitted most of
its noise away. So a null's noise is taken from the off-pulse rms instead.
"""

import re
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Floats, robust_sigma
from psrnull.errors import InputError
from psrnull.notices import Notice

_MARK = re.compile(r"^\W*(File: penergy\s|#POLN FREQ SUBINT Peak)", re.MULTILINE | re.IGNORECASE)
_COLUMNS = 10
_BETTER = "Give `psrnull run` the pulse stack itself."


def recognises(text: str) -> bool:
    return bool(_MARK.search(text[:2000]) or _MARK.search(text[-2000:]))


def source_in(text: str) -> str:
    found = re.search(r"Src: (.*?) Nsub:", text[:2000], re.IGNORECASE)
    return found[1].strip() if found else ""


def read(path: Path, text: str) -> tuple[Floats, Floats, Notice]:
    """The on-pulse energies, stand-ins for the off-pulse ones, and a warning that says so."""
    rows = _rows(path, text)
    rows = rows[rows[:, 0] == 0]  # total intensity
    if rows[:, 1].any() or not np.array_equal(rows[:, 2], np.arange(len(rows))):
        raise InputError(
            f"{path} does not hold one row for each pulse, in order and for one channel.",
            "Run penergy on a dedispersed stack that is summed over frequency.",
        )
    on, off, rms, snr = rows[:, [5, 6, 8, 9]].T
    with np.errstate(all="ignore"):
        noise = on / snr  # rms times the square root of the on-pulse bins' number
        used = np.isfinite(noise) & (noise > 0) & (rms > 0)  # zapped pulses are all zeros
        if not used.any():
            raise InputError(f"{path} has no pulse with an off-pulse rms.", _BETTER)
        _require_no_baseline(path, (off / rms)[used], float(np.median((noise / rms)[used])) ** 2)
    notice = Notice(
        "penergy_noise",
        f"{path.name} comes from penergy, whose off-pulse energy is no stand-in for a null. Nulls "
        "were given white noise at each pulse's off-pulse rms. A baseline that wanders makes "
        f"their real noise larger, and NF too low. {_BETTER}",
    )
    stand_ins = np.full(on.size, np.nan)
    stand_ins[used] = noise[used] * _normal_scores(int(used.sum()))
    return np.where(used, on, np.nan), stand_ins, notice


def _rows(path: Path, text: str) -> Floats:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words or _MARK.match(line):
            continue
        try:
            rows.append(np.array(words, float).reshape(_COLUMNS))
        except ValueError:
            raise InputError(
                f"{path}, line {number}: `{line[:40]}` is not a row of penergy's ten numbers.",
                "Give the file as penergy wrote it.",
            ) from None
    return np.reshape(rows, (-1, _COLUMNS))


def _require_no_baseline(path: Path, off_in_rms: Floats, on_bins: float) -> None:
    """A level that stands out of the off-pulse sums' scatter would lift nulls off zero too."""
    level = abs(float(np.median(off_in_rms)))
    chance = max(0.5, 4 / np.sqrt(off_in_rms.size)) * robust_sigma(off_in_rms)
    if level > max(chance, np.sqrt(on_bins) / 2):
        raise InputError(
            f"The off-pulse energies in {path} are far from zero: it still has its baseline.",
            "Run `pmod -debase` before penergy, or give `psrnull run` the pulse stack itself.",
        )


def _normal_scores(count: int) -> Floats:
    """A sample that is as Gaussian as one can be, in a fixed, shuffled order."""
    from scipy.special import ndtri

    return np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
