"""The pulsars and their numbers are made up; the layouts are those of psrcat's exports."""

import numpy as np
import pytest
from astropy.table import MaskedColumn, QTable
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
    "no brackets": "psr,period_ms,Pdot_15\nB0058+09,1250,2\nJ0200-20,500,\n",
    "slashes": "psr,P/ms,P1 / 10^-15\nB0058+09,1250,2\nJ0200-20,500,\n",
    "bare factor": "psr,P0,P1\n,,1e-15\nB0058+09,1.25,2\nJ0200-20,0.5,\n",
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


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_the_units_of_an_ecsv_table_are_obeyed(tmp_path, delimiter):
    table = QTable({"NAME": ["B0058+09", "J0200-20"]}, meta={"note": "NAME P0 P1"})
    table["NF"] = MaskedColumn([0.6, 0], mask=[False, True], unit="%")
    table["P0"] = MaskedColumn([5.0, 50.0], unit="ms")
    table["F1"] = MaskedColumn([-4.0, -8.0], unit="1e-15 s-2")
    table.write(tmp_path / "a.ecsv", delimiter=delimiter)
    catalogue = read_catalogue(tmp_path / "a.ecsv")
    first, second = catalogue.entries
    assert (first.published, second.published, catalogue.notices) == (Published(0.006), None, ())
    assert (first.period_s, first.frequency_derivative) == (0.005, -4e-15)


@pytest.mark.parametrize(
    "heading", ["Null frac (%)", "NF_percent", "NF in %", "nulling_fraction_pct", "NF\n,,per cent"]
)
def test_other_ways_to_say_percent_are_obeyed(read, heading):
    catalogue = read(f"NAME,P0,{heading}\nA,1.25,0.6")
    assert (catalogue.entries[0].published, catalogue.notices) == (Published(0.006), ())


@pytest.mark.notice("catalogue_column")
@pytest.mark.parametrize(
    "heading",
    ["NF_err", "e_NF", "σNF", "Nulling percentage", "Fraction of nulls", "P1_I", "dP/dt", "F0 old"],
)
def test_a_column_that_looks_meant_for_psrnull_is_named(read, heading):
    catalogue = read(f"PSRB,PSRJ,{heading}\nB0058+09,J0100+1000,0.5")
    (notice,) = catalogue.notices
    assert f"`{heading}`" in notice.text
    assert catalogue.entries[0].published is None


def test_other_columns_are_passed_over_in_silence(read):
    others = "DM,P0_err,P1_I,P3,PB,Freq (MHz),Null length,Info,Conf,Ref"
    assert not read(f"NAME,P0,P1,NF (%),{others}\nA,1.25,2e-15,5{',1' * 10}").notices


def print_as_psrcat(form, headings, rows, numbered):
    """Set out rows of (value, error, reference) with psrcat's padding.

    A column has no errors or no references if they are None. Its width ignores derived values.
    """
    header, units, references = ["#     " * numbered], ["      " * numbered], []
    lines = [f"{number:<6}" * numbered for number in range(1, len(rows) + 1)]
    tails = [""] * len(rows)
    for column, heading in enumerate(headings):
        _, has_error, has_reference = (part is not None for part in rows[0][column])
        size = 10 if heading.startswith("PSR") else 7
        width = {
            "long": size + 1 + 6 * has_error + 12 * has_reference,
            "long_error": size + 1 + 15 * has_error + 12 * has_reference,
            "short_error": 12 + 8 * has_error,
            "publish": size + 5,
        }[form]
        header.append(heading.ljust(width))
        units.append(("(s)" if heading == "P0" else "").ljust(width))
        references += [heading] * (has_reference and form == "publish")
        for index, row in enumerate(rows):
            value, error, reference = row[column]
            if form == "publish":
                lines[index] += f"{value}({error})   " if error else f"{value}     "
                if has_reference:
                    tails[index] += "[      *] " if reference == "*" else f" {reference:>7}  "
                continue
            lines[index] += f"{value:<{size}} "
            if has_error and form == "long":
                lines[index] += f" {error:>4} "
            elif has_error:
                lines[index] += f"{error * 1e-18:.1e}  " if error else "      0 "
            if has_reference and form != "short_error":
                lines[index] += f" {reference:<10} "
    header += [heading.ljust(10) for heading in references]
    units += ["Ref.      "] * len(references)
    body = [line + tail for line, tail in zip(lines, tails, strict=True)]
    return "\n".join([RULE, "".join(header), "".join(units), RULE, *body, RULE])


def draw_psrcat_row(rng):
    def measure(value, missing):
        if rng.random() < missing:
            return "*", 0, "*"
        return value, int(rng.integers(0, 30)), rng.choice(["abc+20", "xy99", "long+21abcde"])

    digits = int(rng.integers(1, 14))
    return {
        "PSRJ": (f"J{rng.integers(1000, 2300)}-20", None, "abc+20"),
        "PSRB": (rng.choice(["*", "B0058+09"]), None, rng.choice(["*", "ab77"])),
        "P0": measure(f"{rng.uniform(0.1, 5):.{digits}f}", 0.05),
        "P1": measure(f"{rng.uniform(1, 9):.{digits % 6}f}{rng.choice([*'Ee'])}-15", 0.3),
        "DM": measure(f"{rng.uniform(3, 500):.{digits % 3}f}", 0.1),
        "DIST": (f"{rng.uniform(0.1, 9):.2f}", None, None),
        "NGLT": (rng.choice(["*", "1", "12"]), None, None),
        "BINARY": (rng.choice(["*", "ELL1"]), None, rng.choice(["*", "xy99"])),
    }


@pytest.mark.parametrize("form", ["long", "long_error", "short_error", "publish"])
@pytest.mark.parametrize("nrows", [1, 30])
def test_psrcats_tables_are_read_wherever_their_words_fall(read, form, nrows):
    """A table of one row may be refused, if its words can be read in two ways."""
    rng, refused = np.random.default_rng(0), 0
    for _ in range(40):
        rows = [draw_psrcat_row(rng) for _ in range(nrows)]
        others = rng.choice(["PSRB", "DM", "DIST", "NGLT", "BINARY"], rng.integers(4), False)
        headings = rng.permutation(["PSRJ", "P0", "P1", *others]).tolist()
        cells = [[row[heading] for heading in headings] for row in rows]
        try:
            entries = read(print_as_psrcat(form, headings, cells, rng.random() < 0.8)).entries
        except InputError:
            refused += 1
            continue
        for row, entry in zip(rows, entries, strict=True):
            spin = [None if row[key][0] == "*" else float(row[key][0]) for key in ("P0", "P1")]
            assert [entry.period_s, entry.period_derivative] == spin
            assert row["PSRJ"][0] in entry.names
    assert refused <= (6 if nrows == 1 else 0)


@pytest.mark.parametrize("name", ["long", "long_error", "short_error", "publish"])
def test_psrcats_own_output_is_read_as_its_csv_is(shared, name):
    folder = shared / "troubles/catalogue"
    entries, expected = (
        read_catalogue(folder / f"{stem}.txt").entries for stem in (name, "ok_short_csv")
    )
    for entry, other in zip(entries, expected, strict=True):
        assert entry.names == other.names
        assert entry.period_s == pytest.approx(other.period_s, rel=1e-6)
        assert entry.period_derivative == (
            other.period_derivative and pytest.approx(other.period_derivative, rel=0.005, abs=0)
        )


def test_a_blank_between_aligned_columns_is_missing(read):
    text = "NAME      P0    NF (%)  Reference\nB0058+09        7       Roe (1976)\nJ0200-20  0.5"
    first, second = read(text).entries
    assert (first.period_s, first.published) == (None, Published(0.07))
    assert (second.period_s, second.published) == (0.5, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("NAME,NF\nA,15\nB,0.25", "line 3: `0.25` under NF may be a percentage or a fraction"),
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
        ("NAME,P0\nA,1250", "impossible for a pulsar in that unit"),
        ("NAME,P0 (min)\nA,1.2", "not one of its units"),
        ("NAME,P0 (s)\n,(ms)\nA,1.2", "two units"),
        ("NAME;P0 (ms)\nA;1,250", "decimals or thousands"),
        ("NAME,P1\nA,2.0", "impossible for a pulsar in that unit"),
        ("NAME,P1 (1e-15)\nA,2e-15", "impossible for a pulsar in that unit"),
        ("NAME,P1 (s)\nA,1.25", "not one of its units"),
        ("NAME,P1\nA,<2e-15", "not a plain number"),
        ("NAME,P0,NF (%)\nA,1,25,7", "line 2: the cells"),
        ("NAME\t\tP0\tNF (%)\nA\t1.25\t7", "line 2: the cells"),
        ("NAME P0 NF (%)\nB0058+09 7", "line 2: the cells"),
        (LONG.replace("0.86 ", "0.86 +- a note"), "line 6: the cells"),
        (SHORT + SHORT.replace("P0", "F0"), "a table with other columns"),
        ("NAME,P0\n,s\nB0058+09,1.25\nNAME,P0\n,ms\nJ0200-20,5.7", "line 5 gives other units"),
        ("NAME,P0\n,min\nA,1.2", "not one of its units"),
        ("NAME  P0\n      min\nA     1.2", "not one of its units"),
        ("# %ECSV 1.0\n# datatype:\n# - {name: N, unit: '%'}\nNAME NF\nA 0.6", "ECSV table whose"),
        ("NF (%),NAME\n5,B0058+09\n#DIV/0!,J0200-20", "line 3: `#DIV/0!` under NF cannot be read"),
        ("NAME  P0\nA     5.7 ms", "cannot be read"),
        ("# %ECSV 1.0\n# datatype: [\nNAME NF\nA 0.6", "ECSV table whose header"),
        (SHORT + "NAME P1 P0\nB0058+09 2e-15 1.25", "a table with other columns"),
        ("1  B0058+09  1.25  2e-15", "no header line"),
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
