import os
import shutil
import struct

import numpy as np
import pytest

import psrnull
from psrnull.errors import InputError
from psrnull.options import Options
from psrnull.surveys.changes import take_snapshots
from psrnull.surveys.driver import run_survey
from psrnull.surveys.grouping import group_folder
from psrnull.surveys.isolation import attempt_task
from psrnull.surveys.ledger import Ledger
from tests.support import draw, noise, timer_bytes
from tests.survey.support import observe


@pytest.fixture
def group(tmp_path):
    """Groups the folder, which holds the output too. `read` lists the files that were opened."""

    def pool(task, paths):
        group.read += paths
        return enumerate(attempt_task(task, path) for path in paths)

    def group():
        group.read = []
        targets = group_folder(tmp_path, Options(), Ledger(tmp_path / "out"), pool)
        return {target.name: target for target in targets}

    return group


def test_archives_are_grouped_by_source_wherever_they_lie(group, tmp_path):
    (first,) = observe(tmp_path / "2023", "J0100+10")
    (second,) = observe(tmp_path / "2024" / "may", "PSR 0100+10")
    (other,) = observe(tmp_path / "2023", "J0200+20")
    (tmp_path / "2024" / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    inputs = {name: target.inputs for name, target in group().items()}
    assert inputs == {"J0100+10": (first, second), "J0200+20": (other,)}


@pytest.mark.usefixtures("without_parts")
def test_earlier_outputs_are_not_taken_for_observations(group, tmp_path):
    (scan,) = observe(tmp_path, "J0100+10")
    psrnull.run(scan, output=tmp_path / "by_hand", model="gaussian", figures=False)
    for folder in ("out/J0100+10", "by_hand/folded", ".hidden"):
        (tmp_path / folder).mkdir(parents=True)
        shutil.copy(scan, tmp_path / folder)
    assert {name: target.inputs for name, target in group().items()} == {"J0100+10": (scan,)}


def test_files_that_cannot_be_placed_fail_alone(group, tmp_path):
    (scan,) = observe(tmp_path, "J0100+10")
    (tmp_path / "cut.ar").write_bytes(scan.read_bytes()[:20000])
    (tmp_path / "moved.ar").symlink_to("nowhere")
    np.save(tmp_path / "stack.npy", np.ones((30, 64)))
    targets = group()
    assert targets["J0100+10"].inputs == (scan,)
    assert "damaged" in targets["cut.ar"].failure.reason
    assert "link to a file that does not exist" in targets["moved.ar"].failure.reason
    assert "names no source" in targets["stack.npy"].failure.reason


@pytest.mark.notice("lost_scan")
def test_a_file_that_fails_is_reported_to_its_own_pulsar_only(group, tmp_path):
    (first,) = observe(tmp_path / "one", "J0100+10")
    observe(tmp_path / "two", "J0200+20")
    start = first.read_bytes()[:20000]
    (tmp_path / "two/header.ar").write_bytes(start)
    (tmp_path / "two/stranger.ar").write_bytes(start.replace(b"J0100+10", b"J0300+30"))
    for empty in ("J0200+20_name.ar", "two/folder.ar", "nobodys.ar"):
        (tmp_path / empty).touch()
    lost = {name: [n.text.split()[0] for n in t.notices] for name, t in group().items() if t.inputs}
    assert lost == {
        "J0100+10": ["two/header.ar"],
        "J0200+20": ["J0200+20_name.ar", "two/folder.ar"],
    }


def test_another_sources_file_is_not_reported_to_the_pulsar_beside_it(group, tmp_path):
    (scan,) = observe(home := tmp_path / "J0100+10", "J0100+10")
    start = scan.read_bytes()[:20000]
    (home / "calibrator.ar").write_bytes(start.replace(b"J0100+10", b"3C286   "))
    (home / "J0100+10.cf").write_bytes(start.replace(b"'J0100+10'  ", b"'J0100+10_R'"))
    timer = timer_bytes(noise(3, 1, 1, 32)).replace(b"J1234+5678", b"HydraA\0\0\0\0")
    (home / "timer.ar").write_bytes(timer[:-50])
    words = b"HEADER_START", b"source_name", b"FRB121102"
    (home / "burst.fil").write_bytes(b"".join(struct.pack("<i", len(w)) + w for w in words))
    (home / "empty.ar").touch()
    targets = group()
    assert len([target for target in targets.values() if target.failure]) == 5
    (notice,) = targets["J0100+10"].notices
    assert notice.text.startswith("J0100+10/empty.ar is among this pulsar's scans, but does not")


def test_arrays_are_grouped_by_the_pulsars_name_in_their_path(group, tmp_path):
    places = {
        "B0809+74": ["B0809+74/2016/a.npy", "B0809+74/b.npz"],
        "B1112+50": ["B0809+74/B1112+50_misfiled.npy", "B1112+50/a.npy", "named.npz"],
    }
    for place in [*places["B0809+74"], *places["B1112+50"], "2016/nobodys.npy"]:
        (path := tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".npy":
            np.save(path, noise(30, 64))
        else:
            np.savez(path, data=noise(30, 64), name="B1112+50" if "named" in place else "b")
    targets = group()
    assert "names no source" in targets.pop("2016/nobodys.npy").failure.reason
    assert {name: target.inputs for name, target in targets.items()} == {
        name: tuple(tmp_path / place for place in files) for name, files in places.items()
    }


def test_a_survey_measures_arrays_as_a_run_does(tmp_path, without_parts):
    (folder := tmp_path / "census/B1112+50").mkdir(parents=True)
    np.save(folder / "a.npy", draw(0, pulses=60, nbin=64, snr=20).profiles[:, 0])
    np.savez(folder / "b.npz", data=draw(1, pulses=60, nbin=64, snr=20).profiles[:, 0], period=1.5)
    quick = {"model": "gaussian", "effective_samples": 100, "figures": False}

    def pool(task, items):
        return enumerate(attempt_task(task, item) for item in items)

    run_survey(folder.parent, tmp_path / "out", Options(**quick), pool, lambda line: None, [])
    result = psrnull.read_result(tmp_path / "out/B1112+50")
    assert (result.source, result.numbers["period_s"]) == ("B1112+50", 1.5)
    assert result.null_fraction.value == psrnull.run(folder, **quick).null_fraction.value


def test_a_lost_scan_that_is_removed_has_its_pulsar_done_again(group, tmp_path):
    observe(tmp_path, "J0100+10")
    before = take_snapshots([group()["J0100+10"]])
    (tmp_path / "cut.ar").touch()
    assert take_snapshots([group()["J0100+10"]]) != before
    (tmp_path / "cut.ar").unlink()
    assert take_snapshots([group()["J0100+10"]]) == before


def test_only_new_headers_are_read(group, tmp_path):
    old, new = observe(tmp_path, "J0100+10", scans=2)
    new.rename(tmp_path / ".arriving")
    group()
    (tmp_path / ".arriving").rename(new)
    assert group()["J0100+10"].inputs == (old, new)
    assert group.read == [new]


def test_a_folder_without_archives_is_refused(group, tmp_path):
    (tmp_path / "notes.txt").write_text("nothing yet")
    with pytest.raises(InputError, match="holds no archive"):
        group()
