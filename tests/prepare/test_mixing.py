"""Archives whose rows mix neighbouring pulses are put right, or say that they cannot be."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import psrnull
from psrnull.errors import InputError
from psrnull.formats.archive import (
    Dispersion,
    compute_channel_centres_mhz,
    compute_dispersion_delay_s,
)
from psrnull.formats.psrfits_writer import Subint, write_psrfits
from psrnull.notices import list_texts
from psrnull.prepare.cautions import list_measurement_warnings
from psrnull.pulses.processing.doubts import was_recut
from psrnull.report.archives import write_archives
from psrnull.windows.integrate import sum_stack_windows
from tests.benchmarks import processing, seams
from tests.support import OBSERVATION, clean_from, measured, tool

pytestmark = pytest.mark.usefixtures("without_parts")

NSUB, NCHAN, NBIN = 200, 8, 64
SWEPT = replace(OBSERVATION, dm=400.0)  # 1.3 turns
MHZ = compute_channel_centres_mhz(SWEPT, NCHAN)
DELAYS = np.rint(compute_dispersion_delay_s(SWEPT.dm, MHZ, 800) * NBIN).astype(int)
_RNG = np.random.default_rng(0)
ENERGY = _RNG.gamma(8, 1 / 8, NSUB) * (_RNG.random(NSUB) > 0.4)


def sky(phase=0.3, height=8.0, energy=ENERGY):
    """(channel, bin) along the whole scan, dedispersed."""
    turns = (np.arange(NSUB * NBIN) + 0.5) / NBIN - phase
    nearest = np.rint(turns).astype(int)
    pulses = height * energy[nearest % NSUB] * np.exp(-0.5 * ((turns - nearest) / 0.02) ** 2)
    return pulses + np.random.default_rng(1).normal(50, 1, (NCHAN, turns.size))


def folded(series, late=0):
    """(subint, channel, bin), with each channel `late` by some bins."""
    moved = map(np.roll, series, np.broadcast_to(late, len(series)))
    return np.array(list(moved)).reshape(len(series), NSUB, NBIN).swapaxes(0, 1)


def turned(profiles, bins):
    """As PSRCHIVE does it: earlier, in a circle."""
    bins = np.broadcast_to(bins, profiles.shape[1])
    return np.stack([np.roll(profiles[:, c], -b, axis=1) for c, b in enumerate(bins)], axis=1)


def write(folder, profiles, dispersion=Dispersion.REMOVED, observation=SWEPT, name="a.ar", **kw):
    """Keywords give HISTORY's columns, at folding and now, or `epochs` and `duration_s`."""
    nchan, epochs = profiles.shape[1], kw.pop("epochs", np.arange(NSUB))
    duration_s = kw.pop("duration_s", 1.0)
    rows = [
        Subint(t, 1.0, duration_s, np.ones(nchan), x) for t, x in zip(epochs, profiles, strict=True)
    ]
    mhz = compute_channel_centres_mhz(observation, nchan)
    write_psrfits(folder / name, observation, 60000, mhz, rows, command="", dispersion=dispersion)
    with fits.open(folder / name, "update") as hdus:
        for column, values in kw.items():
            hdus["HISTORY"].data[column] = values
    return folder / name


def in_subbands(folder, dispersion=Dispersion.REMOVED, own_predictors=False):
    for band, channels in enumerate(np.split(np.arange(NCHAN), 2)):
        centre_mhz = MHZ[channels].mean()
        delay = round(float(compute_dispersion_delay_s(SWEPT.dm, centre_mhz, 800)) * NBIN)
        start = delay if own_predictors else 0
        late = (delay if dispersion.phases_aligned else DELAYS[channels]) - start
        observation = replace(SWEPT, centre_mhz=centre_mhz, bandwidth_mhz=-100.0)
        profiles, epochs = folded(sky()[channels], late), np.arange(NSUB) + start / NBIN
        write(folder, profiles, dispersion, observation, f"{band}.ar", epochs=epochs)
    return folder


def joined(folder, late, circle):
    return write(
        folder,
        turned(folded(sky(0.7), late), circle),
        CTR_FREQ=[850, 800],
        NCHAN=[NCHAN // 2, NCHAN],
    )


def scrunched(folder, height=8.0, **history):
    profiles = turned(folded(sky(0.5, height), DELAYS), DELAYS).mean(axis=1, keepdims=True)
    return write(
        folder, profiles, Dispersion.ROTATED, CHAN_BW=[-25, -200], NCHAN=[NCHAN, 1], **history
    )


def spliced(folder, height=8.0, **history):
    return write(folder, turned(folded(sky(0, height)), NBIN // 2), **history)


def with_filled_bins(folder):
    profiles = folded(sky())
    wide = np.repeat(profiles.mean(axis=2, keepdims=True), 2 * NBIN, axis=2)
    for row in range(NSUB):
        wide[row, :, row % 2 :: 2] = profiles[row]
    return write(folder, wide)


SUBBAND_DELAYS = np.repeat(
    np.rint(compute_dispersion_delay_s(400, np.array([850, 750.0]), 800) * NBIN), 4
).astype(int)
RECORDED = {
    "pam -r": lambda d: spliced(d, PROC_CMD=["UNKNOWN", "pam -r 0.5"]),
    "pam -d": lambda d: write(
        d, turned(folded(sky(), DELAYS), DELAYS), PROC_CMD=["", "pam -d 400"], DM=[0, 400]
    ),
    "a new centre": lambda d: write(
        d, turned(folded(sky(0.0), SUBBAND_DELAYS[0]), SUBBAND_DELAYS[0]), CTR_FREQ=[850, 800]
    ),
    "psradd -R": lambda d: joined(d, SUBBAND_DELAYS, SUBBAND_DELAYS),
    "subbands": in_subbands,
    "subbands without -K": lambda d: in_subbands(d, Dispersion.PRESENT),
    "subbands with a predictor each": lambda d: in_subbands(d, own_predictors=True),
    "filled bins": with_filled_bins,
}
UNRECORDED = {
    "pam -D": lambda d: write(d, turned(folded(sky(), DELAYS), DELAYS)),
    "pam --DD": lambda d: write(d, turned(folded(sky()), -DELAYS), Dispersion.PRESENT),
    "psradd -R with a predictor each": lambda d: joined(d, np.repeat([0, 2 * NBIN], 4), 0),
    "a pulse that was cut": spliced,
    "a whole pulse turned to phase 0": lambda d: write(d, turned(folded(sky(0.5)), NBIN // 2)),
}


def assert_nulls_are_empty(measurement, lags=(0,)):
    pulses = measurement.pulses
    used = np.flatnonzero(np.isfinite(pulses.on))[2:-2]
    on = pulses.on[used] / np.nanstd(pulses.off)
    assert used.size > NSUB - 12
    truth = max((np.roll(ENERGY, lag)[used] for lag in lags), key=lambda energy: energy @ on)
    assert np.sqrt(np.mean(on[truth == 0] ** 2)) < 1.25
    assert np.corrcoef(on, truth)[0, 1] > 0.99


def warnings_of(measurement):
    return [*list_texts([*measurement.pulses.notices, *list_measurement_warnings(measurement)])]


@pytest.mark.parametrize("step", RECORDED)
def test_what_the_header_records_is_undone_without_a_warning(tmp_path, step):
    measurement = measured(RECORDED[step](tmp_path))
    assert_nulls_are_empty(measurement, (-1, 0, 1))
    assert warnings_of(measurement) == []


@pytest.mark.parametrize("step", UNRECORDED)
@pytest.mark.notice("recut", case="a pulse that was")
def test_what_only_the_data_show_is_undone_and_reported(tmp_path, step):
    measurement = measured(UNRECORDED[step](tmp_path))
    assert_nulls_are_empty(measurement, range(-2, 3))
    (warning,) = warnings_of(measurement)
    assert "psrnull moved them back" in warning


def test_pulses_keep_their_times_after_pam_r(tmp_path):
    pulses = measured(RECORDED["pam -r"](tmp_path)).pulses
    used = np.flatnonzero(np.isfinite(pulses.on))[:-1]
    turns = (pulses.mjd[used] - 60000) * 86400
    np.testing.assert_allclose(turns, np.rint(turns), atol=0.02)
    assert np.corrcoef(pulses.on[used], ENERGY[np.rint(turns).astype(int)])[0, 1] > 0.99


def test_subbands_keep_the_pulses_phase_and_take_their_own_zaps(tmp_path):
    (folder := tmp_path / "bands").mkdir()
    in_subbands(folder, own_predictors=True)
    (tmp_path / "z.paz").write_text("paz -z 1 1.ar")
    (tmp_path / "z.psh").write_text("paz -z 2 0.ar+1")
    (stack,) = measured(folder, zap=[tmp_path / "z.paz", tmp_path / "z.psh"]).stacks
    assert stack.summing.phase == pytest.approx(0.3, abs=0.02)
    np.testing.assert_allclose(stack.scan.frequencies_mhz[0], MHZ)
    assert np.flatnonzero(~stack.scan.weights.any(axis=0)).tolist() == [2, 5]


@pytest.mark.notice("subbands_misaligned")
def test_a_subband_that_only_partly_overlaps_says_what_was_lost(tmp_path):
    for name, centre_mhz, start in (("0.ar", 850, 0), ("1.ar", 750, 50)):
        band = replace(OBSERVATION, centre_mhz=centre_mhz, bandwidth_mhz=-100.0, dm=0.0)
        write(
            tmp_path, folded(sky()[:4]), observation=band, name=name, epochs=start + np.arange(NSUB)
        )
    (warning,) = list_texts(psrnull.load(tmp_path).scan.notices)
    assert "Only 150 of the 200 rotations of 1.ar" in warning


@pytest.mark.notice("leak_removed")
def test_a_leak_is_taken_out_of_the_stack_itself(tmp_path):
    measurement = measured(scrunched(tmp_path))
    assert_nulls_are_empty(measurement)
    (warning,) = warnings_of(measurement)
    assert "fitted the leak and removed it" in warning
    again = sum_stack_windows(measurement.stacks[0], measurement.windows)
    np.testing.assert_array_equal(again.on, measurement.pulses.on)


def faintly_leaking(folder):
    """Scans that show their leak only together."""
    for day in range(8):
        rng = np.random.default_rng(day)
        energy = rng.permutation(ENERGY)
        series = sky(energy=0.75 * energy + 0.25 * np.roll(energy, 1), height=9.0)[[day]]
        write(folder, folded(series), name=f"{day}.ar", epochs=np.arange(NSUB) + 86400 * day)
    return folder


STEADY = folded(sky(energy=np.ones(NSUB)))
DOUBTS = {
    "cannot move that part back, because the channels have been summed": lambda d: scrunched(
        d, 0.7
    ),
    "the faintest pulses are brighter when their neighbours are bright": faintly_leaking,
    "went through `pam -E`": lambda d: write(d, STEADY, PROC_CMD=["", "pam -E"]),
    "went through `psradd -P`": lambda d: write(d, STEADY, PROC_CMD=["", "psradd -P -o a.ar"]),
    "went through `psradd -R`": lambda d: write(d, STEADY, CTR_FREQ=[850, 800], NCHAN=[4, 8]),
    "does not record how it was dedispersed": lambda d: write(
        d, STEADY[:, :1], PROC_CMD=["UNKNOWN"] * 2
    ),
    "do not last exactly one rotation": lambda d: write(d, STEADY, duration_s=1.003),
}


@pytest.mark.parametrize("words", DOUBTS)
@pytest.mark.notice("leak_suspected", case="the faintest pulses are brighter")
@pytest.mark.notice("may_be_mixed", case="went through `pam -E`")
@pytest.mark.notice("dedispersion_unrecorded", case="does not record how")
@pytest.mark.notice("drifting_cuts", case="do not last exactly")
def test_what_cannot_be_undone_draws_a_warning(tmp_path, words):
    (warning,) = warnings_of(measured(DOUBTS[words](tmp_path)))
    assert words in warning


def test_a_doubt_that_the_data_dispel_draws_none(tmp_path):
    assert warnings_of(measured(write(tmp_path, folded(sky()), PROC_CMD=["", "pam -E"]))) == []


@pytest.mark.parametrize(("full", "height"), [(False, 0.7), (True, 8.0)])
@pytest.mark.notice("written_from_mixed", case="False-0.7")
def test_psrnulls_own_archives_carry_the_warning(tmp_path, full, height):
    result = psrnull.run(scrunched(tmp_path, height), model="gaussian")
    write_archives(result.origin.analysis, result.origin.analysis.measurement, tmp_path, full)
    (stack,) = (again := measured(tmp_path / "archives")).stacks
    assert stack.scan.past.mixed
    assert (
        full
        or "from data in which neighbouring pulses may have been mixed" in warnings_of(again)[0]
    )


def test_a_gated_archive_is_refused(tmp_path):
    with pytest.raises(InputError, match="cover only 25% of a rotation"):
        measured(write(tmp_path, STEADY, NBIN_PRD=[4 * NBIN] * 2))


@pytest.mark.parametrize("turns", [0.992, 1.04])
def test_subintegrations_cut_by_the_clock_are_refused(tmp_path, turns):
    epochs = np.floor((np.arange(NSUB) + 0.5) * turns)
    with pytest.raises(InputError, match="dspsr -L"):
        measured(write(tmp_path, STEADY, epochs=epochs, duration_s=turns))


def test_epochs_at_either_end_of_their_rows_lose_no_pulse(tmp_path):
    epochs = np.arange(NSUB) + (np.arange(NSUB) % 5 == 2)
    assert_nulls_are_empty(measured(write(tmp_path, folded(sky()), epochs=epochs)))


@pytest.mark.parametrize("shape", seams.SHAPES)
def test_subpulses_that_move_are_not_taken_for_a_seam(shape):
    rng = np.random.default_rng(0)
    for phase in (0.0, 0.3, 0.6):
        rows = seams.draw_rows(rng, shape, phase, 40, 200)
        assert not was_recut(clean_from(rows, rfi=False, observation=SWEPT))


@pytest.mark.parametrize(
    "step", ["pam -r", "psrsh centre", "pam -D, converted", "psradd -R, own polycos"]
)
def test_the_real_programs_steps_are_undone(tmp_path, step):
    tool("dspsr", "--version")
    case = processing.Case(sweep=1.3, phase=0.99, snr=40, pulses=150)
    truth = case.write(tmp_path)
    pulses = measured(case.process(tmp_path, step)).pulses
    on = pulses.on[np.isfinite(pulses.on)] / np.nanstd(pulses.off)
    assert np.mean(on < 3) == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize(
    "name",
    [
        *("clean.ar", "scrunched.ar", "converted.ar", "undone.ar", "joined.ar"),
        *("split.ar", "turned.ar", "many_bins.ar", "subbands"),
    ],
)
def test_the_reference_scan_survives_each_step(shared, name):
    result = psrnull.run(shared / "processed" / name, model="gaussian")
    assert result.null_fraction.value == pytest.approx(0.41, abs=0.04)
    reported = any("usual causes" in warning for warning in result.warnings)
    assert reported == (name in ("scrunched.ar", "converted.ar", "undone.ar"))
    assert not any("too low" in warning for warning in result.warnings)
