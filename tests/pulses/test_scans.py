import shutil
from dataclasses import replace

import numpy as np
import pytest

import psrnull
from psrnull import InputError
from psrnull.formats.archive import Timing
from psrnull.notices import list_texts
from psrnull.prepare.inputs import gather_inputs
from psrnull.pulses import rotations
from psrnull.pulses.scans import arrange_scans
from tests.support import OBSERVATION, archive_of, noise, saved, timing


def piece(name, nsub, start_s=0, period_s=1.0, source="J1234+5678"):
    times = timing(nsub, start_s, period_s)
    return archive_of(noise(nsub, 16), name, replace(OBSERVATION, source=source), timing=times)


def test_one_file_a_pulse_makes_one_scan_in_time_order():
    scans, _ = arrange_scans([piece(f"pulse_{n}.ar", 1, n) for n in (10, 9, 13, 11)])
    assert [path.name for path in scans[0].paths] == [f"pulse_{n}.ar" for n in (9, 10, 11, 13)]
    assert rotations.number_rotations(scans[0].timing).tolist() == [0, 1, 2, 4]


def test_scans_months_apart_stay_apart_and_get_their_own_names():
    scans, _ = arrange_scans([piece("may/x.ar", 5, 3e6), piece("april/x.ar", 5)])
    assert [scan.name for scan in scans] == ["april_x.ar", "may_x.ar"]


@pytest.mark.parametrize("name", ["x.ar.pazi", "x.pazi", "x.zap"])
@pytest.mark.notice("duplicate_scan", case="x.ar.pazi")
def test_the_zapped_copy_is_taken_even_if_it_lost_rows(name):
    scans, warnings = arrange_scans([piece("x.ar", 10), piece(name, 6, 2)])
    assert [(scan.name, scan.nsub) for scan in scans] == [(name, 6)]
    assert list_texts(warnings) == (
        f"x.ar was left out, because the zapped {name} contains the same rotations.",
    )


@pytest.mark.notice("overlapping_files")
def test_rotations_that_two_files_share_are_counted_once():
    scans, warnings = arrange_scans([piece("a.ar", 10), piece("b.ar", 8, 6)])
    assert rotations.number_rotations(scans[0].timing).tolist() == list(range(14))
    assert scans[0].subint[-4:].tolist() == [4, 5, 6, 7]
    assert "4 rotations of b.ar" in warnings[0].text


def test_a_rotation_repeated_within_a_file_is_used_once():
    times = replace(timing(5), epoch_s=np.array([0.0, 1, 2, 1, 3]))
    assert rotations.mark_incomplete_rows(times, 256).tolist() == [False, False, False, True, False]


def test_rows_without_times_are_never_dropped_or_joined():
    stacks = [archive_of(noise(5, 16), f"{n}.npy", timing=Timing.make_unknown(5)) for n in (10, 9)]
    scans, warnings = arrange_scans(stacks)
    assert ([scan.name for scan in scans], warnings) == (["9.npy", "10.npy"], [])


def test_the_same_file_twice_or_a_copy_of_it_is_used_once(tmp_path):
    np.save(tmp_path / "a.npy", noise(5, 16))
    shutil.copy(tmp_path / "a.npy", tmp_path / "copy.npy")
    assert len(psrnull.load([tmp_path, tmp_path / "a.npy"]).data) == 5


@pytest.mark.parametrize(
    "other",
    [
        {"source": "J0001+0002"},
        {"source": "", "period_s": 1.5},
        {"source": "B1232+56", "period_s": 1.005},
    ],
)
def test_two_pulsars_in_one_call_are_refused(other):
    with pytest.raises(InputError, match="different pulsars"):
        arrange_scans([piece("a.ar", 5), piece("b.ar", 5, 1e6, **other)])


@pytest.mark.notice("names_differ")
def test_a_pulsars_b_and_j_names_are_one_pulsar():
    scans, warnings = arrange_scans([piece("a.ar", 5), piece("b.ar", 5, 1e6, source="B1232+56")])
    assert len(scans) == 2
    assert "treated them as one pulsar" in warnings[0].text


def test_a_folder_gives_its_data_files_and_does_not_hide_broken_ones(tmp_path):
    saved(tmp_path / "no extension", noise(3, 16))
    (tmp_path / "notes.txt").write_text("clear skies")
    (tmp_path / "broken.ar").touch()
    assert [path.name for path in gather_inputs(tmp_path).paths] == ["broken.ar", "no extension"]
