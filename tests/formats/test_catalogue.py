"""The pulsars and their numbers are made up; the layouts are those of psrcat's exports."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psrnull.errors import InputError
from psrnull.formats.catalogue import Published, read_catalogue

RULE = "-" * 70
SHORT = f"""{RULE}
#     PSRB          PSRJ                P0          DM         P1
                                       (s)  (cm^-3 pc)
{RULE}
1     B0058+09      J0100+1000    1.250000       26.76   2.00e-15
WARNING: PSR J0300+30 not in catalogue

2     *             J0200-20      0.500000        2.97          *
{RULE}
"""
LONG = f"""<pre>
{RULE}
#     NAME                PSRJ                P0                        DIST   P1                      PSR
                                              (s)                       (kpc)                          TYPE
{RULE}
1     B0058+09    abc+78  J0100+1000  abc+78  1.25000000   14  def95    0.86   2.0E-15      12  def95  HE[gh+18]
2     J0200-20    ij+16   J0200-20    ij+16   0.5           0  ij+16    *      *             0  *      *
</pre>
"""  # noqa: E501
ERRORS = """#     NAME        P0                   P1
                  (s)
1     B0058+09    1.25000     1.4e-10  2.0E-15    1.2e-17
2     J0200-20    0.5               0  *                0
"""
CSV = """#;NAME;;PSRJ;;F0;;;F1;;;ASSOC;PSR;;
;;;;;(Hz);;;(s^-2);;;;TYPE;;
1;B0058+09;abc+78;J0100+1000;abc+78;0.8;3.0e-10;def95;-1.28E-15;3.0e-17;def95;GC:M1,XRS:[k+06];*;*;
2;J0200-20;ij+16;J0200-20;ij+16;2.0;0;ij+16;*;0;*;*;HE;*;
"""
SPIN = {
    "short": SHORT,
    "long": LONG,
    "with errors": ERRORS,
    "csv": CSV,
    "twice": SHORT + SHORT[: SHORT.index("1  ")],
    "scaled": "Name,P (ms),Ṗ (10⁻¹⁵ s/s)\nB0058+09,1250.0(3),2.0\nJ0200-20,500,\n",
    "units row": "PSR\tP0\tP1\n\tms\t1e-15\nB0058+09\t1250\t2\nJ0200-20\t500\t-\n",
    "typed": "Pulsar period and NF\n# name p0 p1\nPSR B0058+09 1.25 2×10^-15 # ok\nJ0200-20 .5 *",
    "from a PDF": "NAME P0 P1\nB0058+09 1.25 2e\u201015\nJ0200\u201120 0.5 *",
    "commas": "NAME;P0;P1\r\nB0058+09;1,25;2,0E−15\r\n;;\r\nJ0200–20;0,5;\r\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "list.txt").write_text(text, "utf-8")
        return read_catalogue(tmp_path / "list.txt")

    return read


@pytest.mark.parametrize("form", SPIN)
def test_each_form_gives_the_same_spin(read, form):
    first, second = read(SPIN[form]).entries
    assert first.names[0].endswith("B0058+09")
    assert (first.period_s, first.period_derivative) == pytest.approx((1.25, 2e-15), abs=0)
    assert (second.names[-1], second.period_s, second.period_derivative) == ("J0200-20", 0.5, None)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("15", Published(0.15)),
        ("15±2.5", Published(0.15, "", 0.025, 0.025)),
        ("15 ± 2.5 %", Published(0.15, "", 0.025, 0.025)),
        ("15 +/- 2.5", Published(0.15, "", 0.025, 0.025)),
        ("15+3/-2", Published(0.15, "", 0.02, 0.03)),
        ("7.1(1)", Published(0.071, "", 0.001, 0.001)),
        ("≤5", Published(0.05, "<")),
        ("< 0.25", Published(0.0025, "<")),
        (">=95", Published(0.95, ">")),
        ("*", None),
    ],
)
@pytest.mark.parametrize("between", [",", "  "])
def test_a_published_fraction_keeps_its_errors_and_its_sign(read, cell, expected, between):
    (entry,) = read(f"NAME{between}NF (%){between}P0\nB0058+09{between}{cell}{between}1.25").entries
    assert (entry.published, entry.period_s) == (expected, 1.25)


@pytest.mark.notice("catalogue_unit")
def test_a_fraction_without_a_unit_is_read_where_the_column_shows_it(read):
    percent, shares = (read(f"NAME,NF\nA,{a}\nB,{b}") for a, b in (("15", "≤5"), (".15", "<.05")))
    assert percent.entries == shares.entries
    assert percent.entries[0].published.share == 0.15
    assert [len(catalogue.notices) for catalogue in (percent, shares)] == [0, 1]


def test_a_blank_between_aligned_columns_is_missing(read):
    text = "NAME      P0    NF (%)  Reference\nB0058+09        7       Roe (1976)\nJ0200-20  0.5"
    first, second = read(text).entries
    assert (first.period_s, first.published) == (None, Published(0.07))
    assert (second.period_s, second.published) == (0.5, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("NAME,NF\nA,15\nB,0.25", "line 3: `0.25` under NF may be a percentage or a share"),
        ("NAME,NF\nA,≤0.25\nB,≤0.5", "may be a percentage"),
        ("NAME,NF\nA,15%\nB,0.5", "may be a percentage"),
        ("NAME,NF (%)\nA,150", "not from 0 to 100%"),
        ("NAME,NF (%)\nA,10-20", "cannot be read"),
        ("NAME,NF (%)\nA,?5", "cannot be read"),
        ("NAME  NF (%)\nA     10 to 20", "cannot be read"),
        ("NAME,l_NF,NF (%)\nA,,5", "limits in a column of their own"),
        ("NAME,,NF (%)\nA,<,5", "limits in a column of their own"),
        ("NAME,NF (%),NF (%)\nA,5,6", "two columns for NF"),
        ("NAME,NF (%)\n,5", "line 2 names no pulsar"),
        ("NAME,P0\nA,1250", "no pulsar's in that unit"),
        ("NAME,P0 (min)\nA,1.2", "not one of its units"),
        ("NAME,P0 (s)\n,(ms)\nA,1.2", "two units"),
        ("NAME;P0 (ms)\nA;1,250", "decimals or thousands"),
        ("NAME,P1\nA,2.0", "no pulsar's in that unit"),
        ("NAME,P1 (1e-15)\nA,2e-15", "no pulsar's in that unit"),
        ("NAME,P1 (s)\nA,1.25", "not one of its units"),
        ("NAME,P1\nA,<2e-15", "not a plain number"),
        ("NAME,P0,NF (%)\nA,1,25,7", "line 2: the cells"),
        ("NAME\t\tP0\tNF (%)\nA\t1.25\t7", "line 2: the cells"),
        ("NAME P0 NF (%)\nB0058+09 7", "line 2: the cells"),
        (LONG.replace("0.86 ", "0.86:a_long_cell"), "line 6: the cells"),
        (SHORT + "NAME P1 P0\nB0058+09 2e-15 1.25", "a table with other columns"),
        ("1  B0058+09  1.25  2e-15", "no line that heads"),
        ("NAME,P0\n", "no rows"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.sampled_from([*SPIN.values(), "NAME,NF\nA,15±2\nB,<5"]), st.data())
def test_a_damaged_catalogue_is_read_or_refused(tmp_path_factory, text, data):
    start = data.draw(st.integers(0, len(text)))
    typed = data.draw(st.text('0129.,;e-+()[]"<±% \t\n#*', max_size=6))
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text(text[:start] + typed + text[start + data.draw(st.integers(0, 6)) :], "utf-8")
    try:
        entries = read_catalogue(path).entries
    except InputError as error:
        assert str(path) in error.problem
    else:
        assert all(entry.period_s is None or entry.period_s > 0 for entry in entries)
