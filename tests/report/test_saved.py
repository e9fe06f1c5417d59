"""A result is drawn, written, read back and drawn again."""

import json
import shutil

import numpy as np
import pytest

import psrnull
from psrnull import InputError, read_result
from tests.support import ROOT, draw, noise, saved

FIRST_RELEASE = ROOT / "tests" / "stored" / "1" / "survey" / "J1234+5678"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Scans of different phases and bins, named out of time order. Their files are gone."""
    home = tmp_path_factory.mktemp("saved")
    for index, name in enumerate("dcba"):
        profiles = np.roll(draw(index, pulses=150, snr=12).profiles, 9 * index, axis=-1)
        profiles = profiles[..., :: 2 if name == "b" else 1]
        saved(home / "data" / f"{name}.ar", profiles, day=60000 + 30 * index)
    result = psrnull.run(home / "data", model="gaussian")
    shutil.rmtree(home / "data")
    result.write(home / "out")
    return result, home / "out"


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written[1], tmp_path / "out")


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def pictures(figure):
    return [image.get_array() for axes in figure.axes for image in axes.images]


def test_a_result_reads_back_whole(written):
    result, again = written[0], read_result(written[1])
    for name in ("source", "null_fraction", "warnings", "figures"):
        assert getattr(again, name) == getattr(result, name)
    assert again.numbers == result.numbers == json.loads((written[1] / "result.json").read_text())
    np.testing.assert_allclose(again.stack.data, result.stack.data, atol=0.01)
    np.testing.assert_array_equal(again.stack.phase, result.stack.phase)
    for name in ("p_null", "probabilities", "probabilities_map"):
        np.testing.assert_array_equal(getattr(again.fit, name), getattr(result.fit, name))
    assert (again.fit.map, again.fit.samples.keys()) == (result.fit.map, result.fit.samples.keys())
    assert (repr(again), again._repr_html_()) == (repr(result), result._repr_html_())


def test_a_result_shows_its_answer_in_a_notebook(written):
    result = written[0]
    answer = f"Nulling fraction {100 * result.null_fraction.value:.1f} ± "
    assert answer in repr(result) and answer.split()[2] in result._repr_html_()
    assert len(repr(result)) < 100
    assert result.plot("histogram")._repr_png_().startswith(b"\x89PNG")


def test_the_histogram_quotes_no_value_where_none_is_measurable(tmp_path, cli):
    on, off = noise(2, 400)
    np.savetxt(tmp_path / "noise.txt", np.transpose([on, off]))
    assert cli("fit", tmp_path / "noise.txt", "-o", tmp_path / "out", "--model", "gaussian")[0] == 0
    labels = read_result(tmp_path / "out").plot("histogram").axes[0].get_legend_handles_labels()[1]
    assert labels == ["Off-pulse", "On-pulse"]


def test_the_saved_stack_holds_every_pulse_as_the_run_saw_it(written):
    fresh, again = (pictures(r.plot("stack")) for r in (written[0], read_result(written[1])))
    assert sum(map(len, fresh[::2])) == len(written[0].pulses) == 600
    for before, after in zip(fresh, again, strict=True):
        np.testing.assert_allclose(after, before, atol=0.01)


def test_the_stack_zooms_to_the_phases_and_pulses_that_are_asked_for(written):
    figure = written[0].plot("stack", phases=(0.95, 0.1), pulses=(560, 9999))
    left, right, bottom, top = figure.axes[1].images[0].get_extent()
    assert (left % 1, right % 1) == pytest.approx((0.95, 0.1), abs=0.01)
    assert (bottom, top) == (559.5, 599.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["stak"], "does not exist"),
        (["criteria"], "does not apply"),
        (["stack", (30, 60)], "not a range within one turn"),
        (["stack", 0.3], "two different phases"),
        (["sequence", None, (600, 700)], "from 0 to 599"),
        (["sequence", None, (9, 2)], "the first and the last"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_explained(written, arguments, words):
    with pytest.raises(InputError, match=words):
        written[0].plot(*arguments)


def test_the_report_command_changes_only_what_is_zoomed(folder, cli):
    before = contents(folder)
    status, text = cli("report", folder, "--phases", 0.2, 0.4, "--pulses", 10, 99)
    assert (status, "warning" in text) == (0, False)
    changed = {name for name, content in contents(folder).items() if content != before[name]}
    figures = {
        f"figures/{name}.{kind}" for name in ("stack", "sequence") for kind in ("png", "pdf")
    }
    assert changed == {"report.html", *figures}


@pytest.mark.notice("figures_kept", "page_kept", "from_earlier_release")
def test_a_figure_that_was_touched_up_is_not_drawn_over(tmp_path, cli):
    folder = shutil.copytree(FIRST_RELEASE, tmp_path / "out")
    assert cli("report", folder)[0] == 0
    (folder / "figures" / "stack.pdf").write_text("mine")
    status, text = cli("report", folder, "--pulses", 0, 9)
    assert (status, "stack.pdf" in text, "--overwrite" in text) == (2, True, True)
    assert (folder / "figures" / "stack.pdf").read_text() == "mine"


def test_a_saved_result_is_written_again_unchanged(written, tmp_path):
    read_result(written[1]).write(tmp_path)
    assert contents(tmp_path) == contents(written[1])


def test_writing_spares_the_users_files(written, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for result in (written[0], read_result(written[1])):
        with pytest.raises(InputError, match="overwrite"):
            result.write(tmp_path)
    assert contents(tmp_path) == {"report.html": b"mine"}


def test_the_first_releases_folder_opens_and_says_which_figures_it_cannot_give():
    result = read_result(FIRST_RELEASE)
    assert result.numbers == json.loads((FIRST_RELEASE / "result.json").read_text())
    assert "19.2 ± 4.4%" in result._repr_html_()
    assert result.fit.paper.null_fraction.value == pytest.approx(0.1804, abs=1e-4)
    assert result.figures == ("stack", "sequence", "windows")
    assert len(pictures(result.plot("stack"))[0]) == 80
    with pytest.raises(InputError, match=r"psrnull 1\.0\.0 did not save.*psrnull run /data"):
        result.plot("histogram")


def test_without_its_archives_a_result_lacks_only_the_stack(written, folder):
    shutil.rmtree(folder / "archives")
    result = read_result(folder)
    assert {*written[0].figures} - {*result.figures} == {"stack"}
    with pytest.raises(InputError, match="needs the annotated archives"):
        result.plot("stack")


def test_another_results_archive_is_not_drawn(folder):
    shutil.copy(FIRST_RELEASE / "archives" / "scan.ar", folder / "archives" / "a.ar")
    with pytest.raises(InputError, match=r"a\.ar cannot be read with.*from another run"):
        read_result(folder).plot("stack")


def test_the_first_releases_archive_is_told_by_its_pulses(written, tmp_path):
    folder = shutil.copytree(FIRST_RELEASE, tmp_path / "first")
    shutil.copy(written[1] / "archives" / "a.ar", folder / "archives" / "scan.ar")
    with pytest.raises(InputError, match="do not contain the pulses of this result"):
        read_result(folder).plot("stack")


@pytest.mark.parametrize("name", ["result.json", "pulses.ecsv", "figures/data.npz"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_file_is_named(folder, name, kept):
    content = (folder / name).read_bytes()
    (folder / name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=f"{name} cannot be read"):
        read_result(folder)


def test_a_folder_without_a_result_is_explained(folder):
    with pytest.raises(InputError, match=r"such as .*out"):
        read_result(folder.parent)
    with pytest.raises(InputError, match="`folder` cannot be None"):
        read_result(None)
    record = json.loads((folder / "result.json").read_text())
    for change, words in (
        ({"format": 99}, "later release"),
        ({"files": ["../x"]}, "not an output"),
    ):
        (folder / "result.json").write_text(json.dumps(record | change))
        with pytest.raises(InputError, match=words):
            read_result(folder)
