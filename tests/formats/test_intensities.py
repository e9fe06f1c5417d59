import numpy as np
import pytest

import psrnull
from psrnull import InputError
from psrnull.formats.intensities import read_intensities
from psrnull.notices import list_texts
from tests.support import noise, penergy_text

ON, OFF = [10.5, np.nan, 7.25], [0.5, np.nan, -1.5]


def read(tmp_path, text, encoding="utf-8", columns=None):
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return read_intensities(path, columns)


@pytest.mark.parametrize(
    "text",
    [
        "on,off\n10.5,0.5\nNaN,NaN\n7.25,-1.5\n",
        "OFF;On\r\n0,5;10,5\r\nnan;nan\r\n;\r\n-1,5;7,25\r\n",
        'On and off pulse energies\n\non,off,\n"10,5","0,5",\n--,--,\n"7,25","-1,5",\n',
        "# on off\n10.5   0.5  # bright\nnan nan\n\n7.25\t−1.5\n",
        "on-pulse (Jy)\toff-pulse (Jy)\n10.5\t0.5\n#DIV/0!\t#N/A\n7.25\t-1.5",
        "pulse_index,on_energy,off_energy\n1,10.5,0.5\n2,,\n3,7.25,-1.5\n",
        "E_off;E_on\nJy ms;Jy ms\n0.5;10.5\n-;-\n-1.5;7.25\n",
        "n  I_on   I_off\n   (mJy)  (mJy)\n--- ---- ----\n0 10.5 0.5\n1 nan nan\n2 7.25 -1.5\n",
        "10.5 0.5\nnan nan\n7.25 -1.5\n",
        "My own measurements\n10,5;0,5\nnan;nan\n7,25;-1,5\n",
        "rotation,zapped,fluence_on,nbin_on,fluence_off,nbin_off,fluence_off_same,nbin_off_same\n"
        "0,0,10.5,64,9,500,0.25,16\n1,1,0,64,0,500,0,16\n2,False,7.25,64,9,500,-0.75,16\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_tables_as_people_save_them_give_the_same_values(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    np.testing.assert_array_equal([table.on, table.off], [ON, OFF])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("on,off\n10,5,0,5\n", "line 2: there are 4 values for 2 columns"),
        ("on;off\n1,250;3\n980;2\n", "decimals or thousands"),
        ("on;off\n1,250.5;3\n", "decimals or thousands"),
        ("on,off\n1,2\n3,x\n", "line 3: `x` in off is not a number"),
        ("on,off,zapped\n1,2,maybe\n", "neither true nor false"),
        ("a,b\n1,2\n", "no `on` and `off` columns"),
        ("1 2 3\n4 5 6\n", "no `on` and `off` columns"),
        ("0 10\n1 11\n0 12\n", "second column is brighter"),
        ("on,off\n", "no rows"),
        ("on,off\n1O.5,O.5\n7,1\n", "line 2: `1O.5` in on is not a number"),
        ("10.5\n7 1\n8 0\n", "no `on` and `off` columns"),
        ("on,off\nJy,mJy\n7,1\n", "on in Jy, off in mJy"),
        ("on_energy,off_flux\n7,1\n", "--columns ON OFF"),
        ("fluence_on,fluence_off,nbin_on,nbin_off\n7,1,10,500\n", "--columns ON OFF"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_file_column_marks_scans_unless_each_pulse_has_its_own(tmp_path):
    rows = "".join(f"{name},1,0\n" for name in "bbbaaa")
    assert read(tmp_path, "file,on,off\n" + rows).scan.tolist() == [0, 0, 0, 1, 1, 1]
    assert read(tmp_path, "file,on,off\na,1,0\nb,1,0\n").scan.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("header", "columns"),
    [("n,S2 (Jy),S1 (Jy)\n", ("s1", "S2")), ("n,on,off\n", ("3", "2")), ("", ("3", "2"))],
)
def test_columns_are_chosen_by_name_or_number(tmp_path, header, columns):
    table = read(tmp_path, header + "0,0.5,10.5\n1,nan,nan\n2,-1.5,7.25\n", columns=columns)
    np.testing.assert_array_equal([table.on, table.off], [ON, OFF])
    assert not list_texts(table.notices)


@pytest.mark.parametrize("header", ["", "a,b\n"])
def test_missing_pulses_at_the_start_of_numbered_columns_are_kept(tmp_path, header):
    assert read(tmp_path, header + "--,--\n7,1\n", columns=("1", "2")).on.size == 2


def test_the_pulses_numbers_show_rows_that_were_removed(tmp_path):
    table = read(tmp_path, "pulse_number,on,off\n1,7,0\n2,7,0\n9,7,0\n")
    assert table.rotation.tolist() == [0, 1, 8]


def debased_stack():
    stack, null = noise(1000, 64), np.arange(1000) % 10 < 3
    stack[~null, :9] += 2
    stack -= stack[:, 9:].mean(axis=1, keepdims=True)
    stack[5] = 0
    return stack


@pytest.mark.notice("penergy_noise")
def test_penergy_gives_nulls_the_noise_of_its_rms(tmp_path):
    table = read(tmp_path, penergy_text(debased_stack(), 9))
    assert (table.source, np.flatnonzero(np.isnan(table.on)).tolist()) == ("J1234+5678", [5])
    assert np.nanstd(table.off) == pytest.approx(3, rel=0.03)
    assert "psrnull assumed white noise" in list_texts(table.notices)[0]
    fit = psrnull.fit(table.on, table.off, model="gaussian")
    assert fit.null_fraction.value == pytest.approx(0.3, abs=0.015)


def test_penergy_with_a_baseline_or_many_channels_is_refused(tmp_path):
    with pytest.raises(InputError, match="pmod -debase"):
        read(tmp_path, penergy_text(debased_stack() + 0.5, 9))
    with pytest.raises(InputError, match="for one channel"):
        read(tmp_path, penergy_text(debased_stack(), 9).replace("\n0 0 7 ", "\n0 1 7 "))
