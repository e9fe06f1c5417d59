import numpy as np
import pytest

from psrnull import InputError
from psrnull.formats.intensities import read_intensities

ON, OFF = [10.5, np.nan, 7.25], [0.5, np.nan, -1.5]


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return read_intensities(path)


@pytest.mark.parametrize(
    "text",
    [
        "on,off\n10.5,0.5\nNaN,NaN\n7.25,-1.5\n",
        "OFF;On\r\n0,5;10,5\r\nnan;nan\r\n;\r\n-1,5;7,25\r\n",
        'On and off pulse energies\n\non,off,\n"10,5","0,5",\n--,--,\n"7,25","-1,5",\n',
        "# on off\n10.5   0.5  # bright\nnan nan\n\n7.25\t−1.5\n",
        "on-pulse (Jy)\toff-pulse (Jy)\n10.5\t0.5\n#DIV/0!\t#N/A\n7.25\t-1.5",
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
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_file_column_marks_scans_unless_each_pulse_has_its_own(tmp_path):
    rows = "".join(f"{name},1,0\n" for name in "bbbaaa")
    assert read(tmp_path, "file,on,off\n" + rows).scan.tolist() == [0, 0, 0, 1, 1, 1]
    assert read(tmp_path, "file,on,off\na,1,0\nb,1,0\n").scan.tolist() == [0, 0]
