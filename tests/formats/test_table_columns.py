"""Columns beside `on` and `off`, and rows that hold no measurement."""

import re

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from numpy.testing import assert_array_equal

import psrnull
from psrnull import InputError
from psrnull.formats.intensities import read_intensities
from psrnull.notices import list_texts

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


def pulsar(count=400):
    on, off = np.random.default_rng(0).normal(size=(2, count))
    return on + 7 * (np.arange(count) % 10 > 2), off


def read_values(tmp_path, on, off, form="%.6g"):
    np.savetxt(tmp_path / "t.csv", np.transpose([on, off]), form, header="on off")
    return read_intensities(tmp_path / "t.csv")


def missing(table):
    return np.flatnonzero(np.isnan(table.on)).tolist()


@pytest.mark.parametrize("columns", [None, ("on", "off"), ("1", "3")])
def test_astropys_mask_columns_mark_missing_values(tmp_path, columns):
    names = ["on", "off", "mjd"]
    values = [MaskedColumn([5.0, 6, 7], mask=np.arange(3) == row) for row in range(3)]
    Table(values, names=names).write(tmp_path / "t.ecsv", serialize_method="data_mask")
    table = read_intensities(tmp_path / "t.ecsv", columns)
    expected = np.where(np.eye(3), np.nan, [5, 6, 7])
    assert_array_equal([table.on, table.off, table.mjd], expected)


def test_a_mask_is_found_in_any_letter_case(tmp_path):
    assert missing(read(tmp_path, "On,On.Mask,Off\n7,False,1\n8,True,2\n")) == [1]


def test_columns_that_are_chosen_by_number_keep_their_zaps(tmp_path):
    assert missing(read(tmp_path, "a,b,zapped\nJy,Jy,\n7,1,0\n8,2,1\n", ("1", "2"))) == [1]


@pytest.mark.parametrize("form", ["%.6g", "%.1f"])
@pytest.mark.parametrize("mark", [0, -1, -999, 1e20])
@pytest.mark.notice("placeholder_values", case="-1-%.1f")
def test_rows_of_one_number_are_zapped_pulses_and_not_nulls(tmp_path, mark, form):
    on, off = pulsar()
    on[100:150] = off[100:150] = mark
    table = read_values(tmp_path, on, off, form)
    assert set(range(100, 150)) <= set(missing(table))
    assert len(missing(table)) <= 51
    (warning,) = list_texts(table.notices)
    assert "102 to 151" in warning and "for zapped pulses and left them out" in warning


def test_a_single_row_of_zeros_is_zapped_where_no_other_value_is_zero(tmp_path):
    on, off = pulsar()
    on[3] = off[3] = 0
    assert missing(read_values(tmp_path, on, off)) == [3]


@pytest.mark.parametrize("form", ["%.0f", "%.1f", "%.2f", "%.4f"])
def test_rows_that_rounding_made_equal_stay(tmp_path, form):
    table = read_values(tmp_path, *pulsar(20_000), form)
    assert (missing(table), list_texts(table.notices)) == ([], ())


def test_zeros_that_cannot_be_told_from_rounded_nulls_are_refused(tmp_path):
    on, off = pulsar(2000)
    on[:300] = off[:300] = 0
    with pytest.raises(InputError, match="cannot be told from nulls"):
        read_values(tmp_path, on, off, "%.0f")


@pytest.mark.parametrize(
    "values", [[1e12], [-9999], [1e4, 1e30], [9.97e36] * 30, [1e12, 2e12, 3e12, 4e12], [1e308]]
)
@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.notice("absurd_values", case="0-values0")
def test_absurd_values_are_left_out_and_named(tmp_path, values, column):
    columns = pulsar()
    columns[column][7 : 7 + len(values)] = values
    table = read_values(tmp_path, *columns)
    assert missing(table) == list(range(7, 7 + len(values)))
    (warning,) = list_texts(table.notices)
    assert re.match("t.csv, lines? 9.*far too large to be real", warning)


def test_giant_pulses_and_rare_bright_bursts_stay(tmp_path):
    on, off = pulsar()
    giants = on * (1 + np.random.default_rng(1).pareto(1, on.size))
    rare = off[::-1].copy()
    rare[:3] += [900, 1500, 4000]
    assert [missing(read_values(tmp_path, x, off)) for x in (giants, rare)] == [[], []]


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_units_that_would_overflow_are_refused(tmp_path, scale):
    with pytest.raises(InputError, match="Scale both columns"):
        read_values(tmp_path, *np.multiply(pulsar(), scale))


@pytest.mark.parametrize(
    ("rows", "on"),
    [
        ("-,-\n7,1\n", [7]),
        ("-,\n7,1\n", [7]),
        ("-,-\n7,1\n-,-\n", [np.nan, 7, np.nan]),
        ("nan,nan\n7,1\n", [np.nan, 7]),
    ],
)
def test_dashes_under_the_header_are_units_unless_they_mark_pulses_too(tmp_path, rows, on):
    assert_array_equal(read(tmp_path, "on,off\n" + rows).on, on)


@pytest.mark.parametrize(
    ("name", "used", "zapped", "fraction"),
    [
        ("data_mask.ecsv", 376, 24, 0.324),
        ("zero_rows.csv", 450, 50, 0),
        ("outlier.csv", 499, 1, 0.32),
    ],
)
def test_the_reference_tables_give_their_fractions(shared, name, used, zapped, fraction):
    table = read_intensities(shared / "troubles/text" / name)
    assert (table.on.size - len(missing(table)), len(missing(table))) == (used, zapped)
    found = psrnull.fit(table.on, table.off, model="gaussian").null_fraction
    assert found.detected == bool(fraction)
    assert found.value == pytest.approx(fraction, abs=0.01)


def test_the_reference_row_of_units_is_no_pulse(shared):
    table = read_intensities(shared / "troubles/text/units_row.csv")
    assert (table.on.size, missing(table)) == (40, [])
