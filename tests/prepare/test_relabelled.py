"""A step that changes a header may or may not move the samples. The pulse tells which."""

from dataclasses import replace

import numpy as np
import pytest

import psrnull
from psrnull.formats.archive import Dispersion
from psrnull.formats.registry import open_archive
from psrnull.pulses.dedisperse import compute_cuts_turns
from psrnull.pulses.processing.channel_delays import measure_lead_sigmas, sum_harmonics
from tests.prepare.test_mixing import (
    DELAYS,
    NBIN,
    STEADY,
    SWEPT,
    assert_nulls_are_empty,
    folded,
    sky,
    turned,
    warnings_of,
    write,
)
from tests.support import measured, noise, tool

ALIGNED, DISPERSED = folded(sky()), folded(sky(), DELAYS)
MOVED = turned(DISPERSED, DELAYS)
AT_ZERO = replace(SWEPT, dm=0.0)


def new_dm(folder, profiles, command, **changes):
    """Folded with `-K` at a DM of 0, which is now 400."""
    return write(folder, profiles, PROC_CMD=["dspsr", command], DM=[0, 400], **changes)


# --update_dm leaves only the program's name, and psrsh not even that.
COMMANDS = ["psredit -m -c dm=400", "pam -d 400", "pam", "UNKNOWN"]


@pytest.mark.parametrize("command", COMMANDS)
def test_aligned_channels_under_a_new_label_stay_as_they_are(tmp_path, command):
    measurement = measured(new_dm(tmp_path, ALIGNED, command))
    assert_nulls_are_empty(measurement)
    assert warnings_of(measurement) == []


@pytest.mark.parametrize("command", COMMANDS[1:])
def test_channels_that_a_new_dm_moved_are_moved_back(tmp_path, command):
    measurement = measured(new_dm(tmp_path, MOVED, command))
    assert_nulls_are_empty(measurement)
    assert warnings_of(measurement) == []


MISALIGNED = {
    "the right DM as a label": lambda d: new_dm(d, DISPERSED, "pam -d 400"),
    "moved to a wrong DM": lambda d: new_dm(d, turned(ALIGNED, DELAYS), "pam -w 1 -d 400"),
    "marked as dedispersed": lambda d: write(
        d, DISPERSED, Dispersion.ROTATED, PROC_CMD=["dspsr", "psredit -c dmc=1"]
    ),
    "marked as dispersed": lambda d: write(
        d, ALIGNED, Dispersion.RESTORED, PROC_CMD=["dspsr", "psredit -c dmc=0"]
    ),
}


@pytest.mark.parametrize("case", MISALIGNED)
@pytest.mark.notice("channels_realigned")
def test_channels_that_are_not_where_the_header_says_are_lined_up(tmp_path, case):
    measurement = measured(MISALIGNED[case](tmp_path))
    assert_nulls_are_empty(measurement)
    (warning,) = warnings_of(measurement)
    assert "psrnull lined the channels up" in warning


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("command", COMMANDS[:2])
def test_a_move_that_the_data_cannot_show_is_not_undone_but_told(tmp_path, command, summed):
    profiles = ALIGNED.mean(axis=1, keepdims=True) if summed else STEADY
    measurement = measured(new_dm(tmp_path, profiles, command))
    assert not measurement.stacks[0].cleaning.cuts.any()
    told = ["went through a change of DM" in warning for warning in warnings_of(measurement)]
    assert told == ([] if command.startswith("psredit") else [True])


def test_a_loaded_stack_keeps_the_doubt_that_its_pulse_cannot_settle(tmp_path):
    table = psrnull.measure(psrnull.load(new_dm(tmp_path, STEADY, "pam -d 400")))
    assert any("may contain parts of neighbouring" in text for text in table.meta["warnings"])


def test_noise_and_interference_favour_no_delays():
    leads = []
    for seed in range(100):
        profiles = noise(50, 8, NBIN, seed=seed)
        rng = np.random.default_rng(seed)
        profiles[np.arange(50), :, rng.integers(NBIN, size=50)] += rng.pareto(1, (50, 1))
        lags = np.array([0 * DELAYS, DELAYS]) / NBIN
        leads.append(measure_lead_sigmas(*sum_harmonics(profiles, np.ones((50, 8)), lags)))
    assert (np.mean(leads), np.std(leads)) == pytest.approx((0, 1), abs=0.25)


@pytest.mark.parametrize(
    ("command", "turns", "step"),
    [
        *((f"pam -r {angle}", 0.35, "") for angle in ("3.5E-1", "+.35", "0.35.1", "0.1 -r 35e-2")),
        ("pam -R 0.35 --ephver tempo2", 0, ""),
        ("pam -E --ephver tempo2", 0, "`pam -E`"),
        ("psradd -E new.par -o a.ar", 0, "`psradd -E`"),
        ("psradd -RP -o a.ar", 0, "`psradd -P`"),
        *((f"paz -m {job}", 0, "a psrsh job") for job in ("-j r 0.2", "-jrotate 0.2", "-j pC")),
        ("paz -mj zap chan 3,centre", 0, "a psrsh job"),
        ("paz -j zap chan 3,R,D -e r", 0, ""),
    ],
)
def test_commands_are_read_as_psrchive_reads_them(tmp_path, command, turns, step):
    past = open_archive(write(tmp_path, ALIGNED[:, :1], PROC_CMD=["dspsr", command])).past
    assert (past.turned, past.turned_by) == (pytest.approx(turns), step)


def test_stray_bytes_in_one_command_do_not_hide_the_others(tmp_path):
    path = write(tmp_path, ALIGNED[:, :1], PROC_CMD=["stray", "pam -r 0.35"])
    path.write_bytes(path.read_bytes().replace(b"stray", b"P\x1b\xb7\xf0\xff"))
    assert open_archive(path).past.turned == 0.35


@pytest.mark.parametrize(
    "arguments",
    [
        ("pam", "-r", "3.5E-1"),
        ("pam", "-D", "-o", 850),
        ("psredit", "-c", "freq = 850"),
        ("psredit", "-c", "dm=500"),
        ("pam", "-d", 500),
    ],
    ids=str,
)
def test_the_cuts_are_where_the_real_program_put_them(tmp_path, arguments):
    path = write(tmp_path, STEADY)
    tool(*arguments, "-m", path)
    archive = open_archive(path)
    peaks = archive.read_total_intensity(np.arange(50)).mean(axis=0).argmax(axis=1)
    moved = (peaks + 0.5) / NBIN - 0.3
    np.testing.assert_allclose(
        (compute_cuts_turns(archive, 0) - moved + 0.5) % 1, 0.5, atol=1.5 / NBIN
    )


@pytest.mark.parametrize("profiles", [ALIGNED, DISPERSED], ids=["aligned", "dispersed"])
@pytest.mark.parametrize(
    "arguments",
    [("psredit", "-c", "dm=400"), ("pam", "-d", 400), ("pam", "--mult", 2, "-d", 400)],
    ids=str,
)
def test_a_dm_that_the_real_programs_set_leaves_the_nulls_empty(tmp_path, arguments, profiles):
    path = write(tmp_path, profiles, observation=AT_ZERO)
    tool(*arguments, "-m", path)
    measurement = measured(path)
    assert_nulls_are_empty(measurement)
    assert not any("too low" in warning for warning in warnings_of(measurement))


@pytest.mark.parametrize("name", ["relabelled.ar", "relabelled_summed.ar"])
def test_the_relabelled_reference_archives_give_what_they_gave_before(shared, name):
    before, after = (measured(shared / "troubles/archives" / n) for n in ("aligned.ar", name))
    assert np.corrcoef(before.pulses.on, after.pulses.on)[0, 1] > 0.99
    assert warnings_of(after) == []
