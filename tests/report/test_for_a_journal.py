"""A result can be taken apart: its stack, the numbers of its figures, and figures for a column."""

import json
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.figure import Figure

import psrnull
from psrnull import InputError
from psrnull.analysis.study import StudyFigure
from psrnull.report.layout import list_figure_names
from tests.report.legibility import list_faults
from tests.support import ROOT, draw

STORED = ROOT / "tests" / "stored"
NAMES = [*list_figure_names(), "pulse"]
ROWS = 400  # in each of three scans
IS_NULL = np.arange(3 * ROWS) % 20 >= 14
LOST = np.isin(np.arange(3 * ROWS) % ROWS, range(17, 23))
SPIKE_BIN = 36


def make_scan(index):
    """Two polarised modes, periodic nulls with a few narrow pulses, and some rows without data."""
    pulsar = {"pulses": ROWS, "nbin": 128, "duty": 0.16, "modes": 2, "polarised": True}
    data, quiet = (draw(index, snr=snr, null_fraction=0, **pulsar).profiles for snr in (25, 0))
    data[IS_NULL[:ROWS]] = quiet[IS_NULL[:ROWS]]
    data[np.flatnonzero(IS_NULL[:ROWS])[::12], 0, 0, SPIKE_BIN] += 8
    data[LOST[:ROWS]] = np.nan
    facts = {"polarisation": "Stokes", "mjd": 58200.3 + 200 * index, "period": 1.19, "turns": 0.59}
    return {"data": (1 + 9 * index) * data[:, :, 0], **facts}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("journal") / "out"


@pytest.fixture(scope="module")
def fresh(folder):
    scans = map(make_scan, range(3))
    return psrnull.run(
        scans, components="auto", effective_samples=100, output=folder, figures=False
    )


@pytest.fixture(scope="module")
def saved(fresh, folder):
    return psrnull.read_result(folder)


@pytest.fixture(scope="module")
def earlier():
    return psrnull.read_result(STORED / "3" / "result")


@pytest.fixture(params=["fresh", "saved"])
def result(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=NAMES)
def case(request, fresh, earlier):
    """Each figure that psrnull can draw, with a result that has it and the arguments it needs."""
    name = request.param
    if name == "pulse":
        return fresh, name, {"pulses": (12, 19)}
    return fresh if name in fresh.figures else earlier, name, {}


def test_the_numbers_of_a_run_are_its_result_json(fresh, folder):
    assert fresh.numbers == json.loads((folder / "result.json").read_text())
    assert "pulses.ecsv" in fresh.numbers["files"] and fresh.numbers["output_sha256"]


def test_the_stack_gives_the_profiles_of_nulls_and_bursts_in_units_of_the_noise(result):
    stack, p_null = result.stack, result.pulses["p_null"]
    assert stack.data.shape == (len(result.pulses), stack.phase.size) == (3 * ROWS, 128)
    np.testing.assert_array_equal(np.isnan(stack.data).any(axis=1), LOST)
    nulls, bursts = stack.data[p_null > 0.9].mean(0), stack.data[p_null < 0.1].mean(0)
    assert nulls.argmax() == SPIKE_BIN and np.abs(np.delete(nulls, SPIKE_BIN)).max() < 0.25
    np.testing.assert_allclose(bursts, stack.data[~IS_NULL & ~LOST].mean(0), atol=0.05)
    assert np.average(stack.phase, weights=bursts.clip(0) ** 2) == pytest.approx(0.3, abs=0.01)
    noise = np.nanstd(stack.data[:, stack.phase > 0.5].reshape(3, -1), axis=1)
    assert noise == pytest.approx([1, 1, 1], abs=0.05)


def test_changing_the_stack_changes_no_figure(fresh):
    result = replace(fresh)
    before = result.figure_data("stack")["profile"]["mean"]
    result.stack.data *= 0
    np.testing.assert_array_equal(result.figure_data("stack")["profile"]["mean"], before)


def test_a_saved_stack_is_read_only_when_it_is_asked_for(fresh, folder, tmp_path):
    result = psrnull.read_result(shutil.copytree(folder, tmp_path / "out"))
    shutil.rmtree(tmp_path / "out" / "archives")
    for ask in (lambda: result.stack, lambda: result.plot("pulse", pulses=(1, 2))):
        with pytest.raises(InputError, match="needs the annotated archives"):
            ask()


def test_every_figure_is_legible_in_one_column(case):
    result, name, arguments = case
    figure = Figure(figsize=(6.8, 2.6))
    own, column = figure.subfigures(1, 2)
    own.subplots().set_xlabel("Mine")
    assert result.plot(name, fig=column, **arguments) is figure
    assert any(axes.has_data() for axes in column.axes) and len(own.axes) == 1
    assert list_faults(column) == []


@pytest.mark.parametrize("name", ["contact_sheet", "stack", "sequence"])
def test_forty_scans_are_legible_in_one_column(fresh, name):
    table, sheet = fresh.table.copy(), fresh.drawings["contact_sheet"]
    table["scan"] = np.arange(len(table)) // 30
    sheet = replace(sheet, panels=(sheet.panels * 14)[:40])
    figure = Figure(figsize=(3.4, 3))
    replace(fresh, table=table, drawings={"contact_sheet": sheet}).plot(name, fig=figure)
    assert list_faults(figure) == []


def list_drawn_values(figure, name):
    """Give the heights of each curve and the values of each image, where those are the data."""
    for axes in figure.axes:
        yield from (np.ma.filled(image.get_array(), np.nan) for image in axes.images)
        if name not in ("contact_sheet", "pulse"):  # these shift and scale their curves
            lines = (line for line in axes.lines if line.get_marker() != "_")  # caps of error bars
            yield from (np.array(line.get_ydata(), float) for line in lines)


def test_every_figure_gives_what_it_draws_in_tables_that_can_be_written(case, tmp_path):
    result, name, arguments = case
    tables = result.figure_data(name, **arguments)
    given = []
    for table in tables.values():
        assert all(column.description for column in table.itercols())
        table[:2].write(tmp_path / "table.ecsv", overwrite=True)
        assert Table.read(tmp_path / "table.ecsv").colnames == table.colnames
        given += [np.ravel(column) for column in table.itercols() if column.dtype.kind in "fi"]
        if "p_value" in table.colnames:
            given.append(-np.log10(table["p_value"]))
        if "nulls_sigma" in table.colnames:
            given += [3 * table["nulls_sigma"], -3 * table["nulls_sigma"]]
    assert given
    if name == "stack":
        arguments = {"contrast": (0, 1)}  # or each scan is put on its own scale
    for drawn in list_drawn_values(result.plot(name, **arguments), name):
        # The least and the greatest value may be where the figure cuts its data off.
        values = np.unique(drawn[np.isfinite(drawn)])[1:-1]
        assert np.isin(values, np.concatenate(given)).all()


def test_an_earlier_release_gives_the_tables_of_all_its_figures():
    result = psrnull.read_result(STORED / "2" / "result")
    assert all(result.figure_data(name) for name in result.figures)
    with pytest.raises(InputError, match="only the histogram's counts"):
        result.plot("histogram", bins=20)


def test_the_tables_are_copies(fresh):
    fresh.figure_data("histogram")["counts"]["on"][:] = 0
    assert fresh.figure_data("histogram")["counts"]["on"].sum() > 1000


def test_a_figure_that_declares_no_tables_gives_its_arrays():
    @dataclass
    class Brightest:
        row: int
        intensities: np.ndarray

    figure = StudyFigure("brightest", Brightest, lambda *_: Figure())
    (table,) = figure.tabulate(Brightest(1, np.array([2.0, 5.0]))).values()
    assert table["intensities"].tolist() == [2, 5]


@pytest.mark.parametrize("bins", [25, np.arange(-5, 61), np.sinh(np.linspace(-2, 5, 40))])
def test_the_histogram_takes_its_bins_and_the_model_follows_them(result, bins):
    counts, model = result.figure_data("histogram", bins=bins).values()
    assert len(counts) == (bins if np.isscalar(bins) else len(bins) - 1)
    assert counts["on"].sum() == pytest.approx(result.fit.n_pulses, abs=5)
    middles = (counts["low"] + counts["high"]) / 2
    expected = np.interp(middles, model["intensity"], model["total"], left=0, right=0)
    assert expected.sum() == pytest.approx(counts["on"].sum(), rel=0.03)
    assert model["nulls"] + model["bursts"] == pytest.approx(model["total"])


def test_the_histogram_draws_even_bins_on_a_linear_axis(fresh):
    (axes,) = fresh.plot("histogram", bins=range(-5, 61)).axes
    assert (axes.get_xscale(), axes.get_xlim()) == ("linear", (-5, 60))
    assert axes.patches[1].get_data().edges.tolist() == list(range(-5, 61))


def test_the_stack_takes_its_contrast(fresh):
    def get_limits(**arguments):
        return fresh.plot("stack", **arguments).axes[1].images[0].get_clim()

    white, black = get_limits(pulses=(0, 99))
    assert get_limits(pulses=(0, 99), contrast=4) == pytest.approx((white, black / 4))
    assert get_limits(contrast=(-2, 7)) == (-2, 7)


def test_the_grey_scale_of_one_scan_has_a_number_at_each_tick(fresh):
    bar = fresh.plot("stack", pulses=(0, 99)).axes[2]
    labels = [float(label.get_text().replace("−", "-")) for label in bar.get_yticklabels()]
    assert len(labels) > 1 and labels == bar.get_yticks().tolist()


def test_single_pulses_are_the_rows_of_the_stack_one_above_another(result):
    zoom = {"pulses": (ROWS - 2, ROWS + 1), "phases": (0.25, 0.5)}  # across the end of a scan
    rows = result.stack.data[ROWS - 2 : ROWS + 2, 32:64]
    tables = result.figure_data("pulse", **zoom)
    np.testing.assert_allclose(tables["pulses"]["profile"], rows, atol=1e-4)
    np.testing.assert_array_equal(tables["bins"]["phase"], result.stack.phase[32:64])
    (axes,) = result.plot("pulse", **zoom).axes
    step = float(axes.get_ylabel().split()[-1].rstrip(")"))
    curves = sorted((line.get_ydata() for line in axes.lines), key=np.min)
    np.testing.assert_allclose(
        (curves - np.arange(ROWS - 2, ROWS + 2)[:, None]) * step, rows, atol=1e-3
    )


def test_a_lone_pulse_is_drawn_in_snr_and_fits_the_users_axes(fresh):
    axes = Figure().subplots()
    fresh.plot("pulse", pulses=(3, 3), phases=(0, 1), ax=axes)
    np.testing.assert_allclose(axes.lines[0].get_ydata(), fresh.stack.data[3], atol=1e-4)


def test_phases_are_labelled_as_shares_of_a_row_that_is_part_of_a_turn(result):
    assert "0.59 of a turn" in result.plot("stack").get_supxlabel()
    assert "0.59 of a turn" in result.plot("pulse", pulses=(0, 1)).axes[0].get_xlabel()


def make_full_figure():
    figure = Figure()
    figure.subplots()
    return figure


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("pulse", {}, "which pulses"),
        ("pulse", {"pulses": (0, 500)}, "cannot show 501"),
        ("pulse", {"pulses": (5000, 5001)}, "no pulse 5000"),
        ("stack", {"contrast": 0}, "`contrast` cannot be 0"),
        ("stack", {"contrast": (5, 1)}, "`contrast` cannot be"),
        ("stack", {"contrast": "high"}, "`contrast` cannot be"),
        ("stack", {"bins": 10}, "does not accept `bins`"),
        ("histogram", {"contrast": 2}, "does not accept `contrast`"),
        ("histogram", {"bins": 0}, "`bins` cannot be 0"),
        ("histogram", {"bins": 2.5}, "`bins` cannot be 2.5"),
        ("histogram", {"bins": [3, 1]}, "`bins` cannot be"),
        ("histogram", {"fig": make_full_figure().axes[0]}, "not a matplotlib Figure"),
        ("histogram", {"fig": make_full_figure()}, "has panels already"),
        ("histogram", {"fig": Figure(), "ax": make_full_figure().axes[0]}, "Both"),
    ],
)
def test_a_wrong_argument_is_explained(fresh, name, arguments, words):
    with pytest.raises(InputError, match=words):
        fresh.plot(name, **arguments)


def test_a_figure_whose_layout_cannot_be_changed_is_refused(fresh):
    own, column = Figure().subfigures(2)
    own.colorbar(own.subplots().imshow([[0, 1]]))
    with pytest.raises(InputError, match="constrained layout"):
        fresh.plot("histogram", fig=column)
