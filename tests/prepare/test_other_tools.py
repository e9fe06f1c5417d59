"""Real files from other programs, in the reference data, run as they are."""

import numpy as np
import pytest

from psrnull.formats.intensities import read_intensities
from tests.support import measured


def test_a_presto_series_of_a_pulsar_that_hardly_nulls(shared):
    (path,) = (shared / "real/other_tools").glob("*.dat")
    pulses = measured(path, period=1.337302).pulses
    assert pulses.on.size == int(68543 * 0.00262144 / 1.337302)  # without the padding
    assert np.nanmedian(pulses.on) > 5 * np.nanstd(pulses.off)


@pytest.mark.parametrize(
    ("name", "first"),
    [("J1136+1551_20100106_hi.csv", 0.866090514), ("b1839.debase.gg.en", 4213.879)],
)
def test_tables(shared, name, first):
    table = read_intensities(shared / "real/other_tools" / name)
    assert table.on[0] == pytest.approx(first)
    assert np.isfinite(table.off).all()
