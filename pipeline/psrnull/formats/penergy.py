"""Read the pulse energies that PSRSALSA's `penergy` writes.

Its off-pulse energy cannot stand for a null. It sums all the bins outside the on-pulse window,
however many they are, and `pmod -debase` has fitted most of its noise away. So the noise of a null
is taken from the off-pulse rms instead.
"""

import re
from pathlib import Path

import numpy as np

from psrnull._common.arrays import Floats, estimate_robust_sigma
from psrnull.errors import InputError
from psrnull.notices import Notice

# Either of the two lines by which penergy's output is known.
_HEADER_LINE = re.compile(
    r"^\W*(File: penergy\s|#POLN FREQ SUBINT Peak)", re.MULTILINE | re.IGNORECASE
)
# Columns 0 to 2 number the polarisation, channel and pulse. Columns 5 and 6 hold the on- and
# off-pulse energies, 8 the off-pulse rms, and 9 the S/N.
_COLUMNS = 10
_CURE = "Give `psrnull run` the pulse stack itself."


def is_penergy(text: str) -> bool:
    """Tell whether a text has one of penergy's header lines near its start or its end."""
    return bool(_HEADER_LINE.search(text[:2000]) or _HEADER_LINE.search(text[-2000:]))


def read_source_name(text: str) -> str:
    """Give the source's name from penergy's header, or "" if it names none."""
    match = re.search(r"Src: (.*?) Nsub:", text[:2000], re.IGNORECASE)
    return match[1].strip() if match else ""


def read_penergy(path: Path, text: str) -> tuple[Floats, Floats, Notice]:
    """Read penergy's on-pulse energies, and make up off-pulse ones with the noise of a null.

    Args:
        path: The file, for messages.
        text: Its content.

    Returns:
        The on-pulse energy of each pulse; an off-pulse value for each, which is white noise at that
        pulse's rms; and a warning that says so. Both arrays are NaN for zapped pulses.

    Raises:
        InputError: If the rows are damaged, out of order or for several channels, if no pulse has
            an rms, or if the baseline was not removed.
    """
    rows = _parse_rows(path, text)
    rows = rows[rows[:, 0] == 0]  # total intensity
    if rows[:, 1].any() or not np.array_equal(rows[:, 2], np.arange(len(rows))):
        raise InputError(
            f"{path} does not have one row for each pulse, in order and for one channel.",
            "Run penergy on a dedispersed stack that is summed over frequency.",
        )
    on, off, rms, snr = rows[:, [5, 6, 8, 9]].T
    with np.errstate(all="ignore"):
        noise = on / snr  # the rms, times the square root of the number of on-pulse bins
        used = np.isfinite(noise) & (noise > 0) & (rms > 0)  # zapped pulses are all zeros
        if not used.any():
            raise InputError(f"{path} has no pulse with an off-pulse rms.", _CURE)
        on_bins = float(np.median((noise / rms)[used])) ** 2
        _require_no_baseline(path, (off / rms)[used], on_bins)
    notice = Notice(
        "penergy_noise",
        f"{path.name} comes from penergy, whose off-pulse energies do not show how noisy a null "
        "is. psrnull assumed white noise with each pulse's off-pulse rms instead. If the baseline "
        "wanders, the real noise is larger, and the nulling fraction is too low.",
    )
    stand_ins = np.full(on.size, np.nan)
    stand_ins[used] = noise[used] * _make_normal_scores(int(used.sum()))
    return np.where(used, on, np.nan), stand_ins, notice


def _parse_rows(path: Path, text: str) -> Floats:
    """Parse the lines of numbers as an array of shape (row, 10), skipping headers and comments."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words or _HEADER_LINE.match(line):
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
    """Refuse off-pulse energies whose median is far from zero, since nulls would then be too.

    `off_in_rms` is each pulse's off-pulse energy divided by its rms, and `on_bins` is the number of
    on-pulse bins. The median must stand out of both the energies' scatter and the noise of a null.
    """
    baseline = abs(float(np.median(off_in_rms)))
    allowed_by_scatter = max(0.5, 4 / np.sqrt(off_in_rms.size)) * estimate_robust_sigma(off_in_rms)
    if baseline > max(allowed_by_scatter, np.sqrt(on_bins) / 2):
        raise InputError(
            f"The off-pulse energies in {path} are far from zero, so the baseline was not removed.",
            "Run `pmod -debase` before penergy, or give `psrnull run` the pulse stack itself.",
        )


def _make_normal_scores(count: int) -> Floats:
    """Make `count` evenly spaced quantiles of the standard normal, in a fixed shuffled order.

    They are as Gaussian as a sample of that size can be.
    """
    from scipy.special import ndtri

    return np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
