"""Nothing of the user's is replaced, and no result is lost."""

import json
import os
import shutil

import numpy as np
import pytest

import psrnull
from psrnull import InputError, pipeline
from psrnull._common.ownership import RECEIPT
from psrnull.options import Options
from psrnull.report import outputs
from psrnull.report.folder import check_output, stage_outputs, warn_of_earlier_result
from psrnull.report.layout import name_run_outputs
from tests.folding.synthetic import Sky, write_sigproc
from tests.support import ROOT, draw, saved, tool

FOLD = ("--period", Sky.period_s, "--dm", Sky.dm)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(folder, names, text="mine"):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write(folder, names, source="B0834+06", keep=(), overwrite=False):
    notices = []
    with stage_outputs(folder, keep, overwrite, notices) as stage:
        put(stage, names, "psrnull's")
        record = {"source": source, "versions": {"psrnull": "1"}, "files": names}
        put(stage, ["result.json"], json.dumps(record))
    return notices


def check(folder, **options):
    scan = folder.parent / "scan.ar"
    check_output(folder, name_run_outputs([scan]), [scan], Options.from_keywords(**options))


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(outputs, "write_figures", lambda *_: None)


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2))
    values[:, 0] += 10 * (np.arange(300) % 10 > 2)
    np.savetxt(tmp_path / "t.txt", np.vstack([np.full((1100, 2), np.nan), values]), header="on off")
    return tmp_path / "t.txt"


def test_a_run_in_the_data_folder_spares_the_users_files(cli, tmp_path, monkeypatch, no_figures):
    saved(tmp_path / "scan.ar", draw(pulses=60, snr=15).profiles)
    put(tmp_path, names := ["windows.yaml", "report.html", "archives/scan.ar"])
    put(tmp_path, ["archives/other.ar", "figures/mine.png"])
    before, command = contents(tmp_path), ("run", ".", "-o", ".", "--model", "gaussian")
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patched:
        patched.delattr(pipeline, "prepare_stacks")  # no work is begun
        status, text = cli(*command)
    assert (status, contents(tmp_path)) == (2, before)
    assert all(word in text for word in (*names, "--overwrite"))

    assert cli(*command, "--overwrite")[0] == 0
    spared = {path.name for path, old in before.items() if path.read_bytes() == old}
    assert spared == {"scan.ar", "other.ar", "mine.png"}
    assert "overwrite" not in json.loads((tmp_path / "result.json").read_text())["command"]
    assert (tmp_path / "gti.fits").exists()
    assert cli(*command)[0] == 0


def test_an_output_is_the_users_once_it_is_changed_and_not_when_it_is_copied(tmp_path):
    write(tmp_path / "first", ["windows.yaml", "report.html"])
    folder = shutil.copytree(tmp_path / "first", tmp_path / "out", copy_function=shutil.copy)
    check(folder)
    put(folder, ["windows.yaml"], "psrnull'S")
    with pytest.raises(InputError, match=r"since it did: \S*windows.yaml\.\n"):
        check(folder)
    check(folder, windows=folder / "windows.yaml")
    write(folder, ["windows.yaml"], keep=[folder / "windows.yaml"])
    assert (folder / "windows.yaml").read_text() == "psrnull'S"
    with pytest.raises(InputError, match=r"windows\.yaml"):
        check(folder)


def test_old_outputs_leave_unless_they_were_changed(tmp_path):
    write(tmp_path, ["figures/old.png", "figures/touched_up.png"])
    put(tmp_path, ["figures/touched_up.png", "figures/mine.png"])
    assert write(tmp_path, ["report.html"]) == []
    assert {p.name for p in tmp_path.glob("figures/*")} == {"touched_up.png", "mine.png"}


def test_a_listed_name_outside_the_outputs_is_not_removed(tmp_path):
    put(tmp_path, ["outside", "out/figures/old.png"])
    names = ["../outside", "figures/../../outside", "figures/old.png"]
    put(tmp_path, ["out/result.json"], json.dumps({"versions": {"psrnull": "1"}, "files": names}))
    write(tmp_path / "out", [])
    assert [(tmp_path / "out" / name).exists() for name in names] == [True, True, False]


@pytest.mark.notice("file_kept")
def test_a_file_that_is_saved_during_the_run_is_set_aside(tmp_path):
    put(tmp_path, ["windows.yaml"])
    (notice,) = write(tmp_path, ["windows.yaml"])
    assert "is kept as windows.yaml.1.kept" in notice.text
    assert (tmp_path / "windows.yaml.1.kept").read_text() == "mine"


@pytest.mark.parametrize("change", [None, "later", "by hand"])
def test_a_folder_of_the_first_release_is_known_without_a_receipt(tmp_path, change):
    folder = shutil.copytree(ROOT / "tests/stored/1/survey/J1234+5678", tmp_path / "out")
    assert not (folder / RECEIPT).exists()
    if change == "by hand":
        put(folder, ["windows.yaml"], "on: [0.1, 0.2]")
    for path in folder.rglob("*"):
        seconds = 1e9 + 60 * (change == "later" and path.name == "windows.yaml")
        os.utime(path, (seconds, seconds))
    if change:
        with pytest.raises(InputError, match=r"since it did: \S*windows.yaml\.\n"):
            check(folder)
    else:
        check(folder)


@pytest.mark.notice("result_replaced")
def test_replacing_another_pulsars_result_is_told_and_not_stored(cli, table, tmp_path, no_figures):
    write(folder := tmp_path / "out", [], source="PSR 0834+06")
    assert warn_of_earlier_result(folder, "B0834+06", ()) == []
    status, text = cli("fit", table, "-o", folder, "--model", "gaussian", "--source", "B1133+16")
    assert (status, text.startswith("B1133+16: ")) == (0, True)
    assert "The earlier result for PSR 0834+06 in" in text and "has been replaced" in text
    assert "0834+06" not in (folder / "result.json").read_text()
    assert warn_of_earlier_result(folder, "J1136+1551", renamed=[table]) == []


def test_a_long_gap_at_the_start_is_drawn(cli, table, tmp_path):
    status, text = cli("fit", table, "-o", tmp_path / "out", "--model", "gaussian")
    assert (status, "could not be drawn" in text) == (0, False)
    assert (tmp_path / "out/figures/sequence.png").exists()


@pytest.mark.parametrize(
    "broken", [(outputs, "render_figure"), (outputs, "render_page")], ids=["figure", "page"]
)
def test_a_fit_outlives_a_picture_that_fails(cli, table, tmp_path, monkeypatch, broken):
    monkeypatch.setattr("psrnull.report.result.draw_figure", lambda *_: None)
    monkeypatch.setattr(outputs, "render_figure", lambda _: {})
    monkeypatch.setattr(*broken, lambda *_: 1 / 0)
    status, text = cli("fit", table, "-o", tmp_path / "out", "--model", "gaussian")
    record = json.loads((tmp_path / "out/result.json").read_text())
    assert (status, "could not be drawn (ZeroDivisionError" in text) == (0, True)
    assert any("could not be drawn" in warning for warning in record["warnings"])
    assert record["null_fraction"]["value"] == pytest.approx(0.3, abs=0.02)
    assert (tmp_path / "out/report.html").exists() == ("render_figure" in broken)


def test_a_fold_replaces_only_a_fold(cli, tmp_path):
    raw, archive = write_sigproc(tmp_path / "scan.fil", Sky()), tmp_path / "folded" / "scan.ar"
    before = saved(archive, draw(pulses=5).profiles).read_bytes()
    assert cli("fold", raw, "-o", archive, *FOLD)[0] == 2
    with pytest.raises(InputError, match="--overwrite"):
        psrnull.run(raw, output=tmp_path, period=Sky.period_s, dm=Sky.dm)
    assert archive.read_bytes() == before
    assert cli("fold", raw, "-o", archive, *FOLD, "--overwrite")[0] == 0
    assert cli("fold", raw, "-o", archive, *FOLD)[0] == 0


def test_a_fold_that_paz_has_zapped_is_the_users(cli, tmp_path):
    command = ("fold", write_sigproc(tmp_path / "a.fil", Sky()), "-o", tmp_path / "a.ar", *FOLD)
    assert cli(*command)[0] == 0
    tool("paz", "-m", "-z", "3", tmp_path / "a.ar")
    assert cli(*command)[0] == 2


def test_a_simulation_replaces_only_a_simulation(cli, tmp_path):
    command = ("simulate", "-o", tmp_path, "--scans", 1, "--pulses", 5)
    assert [cli(*command)[0], cli(*command)[0]] == [0, 0]
    put(tmp_path, ["J1234+5678_60000.ar"])
    assert [cli(*command)[0], cli(*command, "--overwrite")[0]] == [2, 0]
