"""Columns beside `on` and `off`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from psrnull.formats.intensities import read_intensities

WEIGHTED = """on_weighted,off_weighted,on,off,zapped
1.5,0.5,1,-1,0
2.5,0.6,2,-2,1
3.5,0.7,,-3,0
4.5,0.8,4,,0
"""


def read(tmp_path, text, columns=None):
    (tmp_path / "t.csv").write_text(text)
    return read_intensities(tmp_path / "t.csv", columns)


def test_weighted_intensities_are_missing_wherever_the_plain_ones_are(tmp_path):
    table = read(tmp_path, WEIGHTED)
    assert_array_equal(table.on, [1, np.nan, np.nan, 4])
    assert_array_equal(table.on_weighted, [1.5, np.nan, np.nan, 4.5])
    assert_array_equal(table.off_weighted, [0.5, np.nan, 0.7, np.nan])


@pytest.mark.parametrize(
    ("text", "columns"), [(WEIGHTED, ("on", "off")), ("on,off,on_weighted\n1,2,3\n", None)]
)
def test_weighted_intensities_need_both_columns_and_no_others_named(tmp_path, text, columns):
    table = read(tmp_path, text, columns)
    assert table.on_weighted is None
    assert table.off_weighted is None


def test_other_columns_of_any_name_and_content_are_passed_over(tmp_path):
    table = read(
        tmp_path, "state,on_2,on,off,off_sigma,scan2,scan\nnull,9,1,2,x,7,0\nA,9,3,4,,8,0\n"
    )
    assert_array_equal([table.on, table.off, table.scan], [[1, 3], [2, 4], [0, 0]])
