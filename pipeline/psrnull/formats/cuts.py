"""Notice when subintegrations do not start at bin 0.

`dspsr -c` without `-cepoch start` cuts them every period from the first sample, wherever in the
profile that falls. The header does not say so, but the partial rotation at the end shows it: its
data begin at the cut, and the bins that got no sample all hold one value.
"""

import numpy as np

from psrnull._common.arrays import stretches
from psrnull.formats.archive import Archive

_SLACK_BINS = 3


def warnings_about_cuts(archive: Archive) -> tuple[str, ...]:
    missing = (1 - archive.timing.turns[-1]) * archive.nbin
    channels = np.flatnonzero(archive.weights[-1])
    if not (2 * _SLACK_BINS < missing < archive.nbin - _SLACK_BINS and channels.size):
        return ()
    profile = archive.total_intensity(archive.nsub - 1)[channels[channels.size // 2]]
    filled = stretches(np.diff(np.tile(profile, 2)) == 0)
    start, stop = max(filled, key=lambda run: run[1] - run[0], default=(0, 0))
    edges = np.array([start, stop + 1]) % archive.nbin
    at_bin_zero = np.minimum(edges, archive.nbin - edges).min() <= _SLACK_BINS
    if at_bin_zero or abs(stop - start - missing) > 2 * _SLACK_BINS:
        return ()
    return (
        f"The subintegrations of {archive.path.name} start at phase {edges[1] / archive.nbin:.2f}, "
        "as after `dspsr -c` without `-cepoch start`. If the pulse lies across that phase, each "
        "intensity mixes two pulses and NF is too low; elsewhere, times may be a rotation out.",
    )
