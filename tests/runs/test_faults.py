"""Each fault of the telescope: a seeded trial of its benchmark, and the reference data's case."""

import numpy as np
import pytest

import psrnull
from psrnull.emission.broad import find_broad_pulse
from psrnull.emission.search import standardise_rows
from psrnull.notices import select_critical
from tests.benchmarks.fault_draws import KINDS, observe
from tests.benchmarks.faults import run, trial
from tests.support import codes, draw, fitted, measured

# The warning that names each fault, where one is due.
NAMED_BY = {
    "ac_coupling": "dips_removed",
    "zero_dm": "dips_removed",
    "drift": "drift_followed",
    **{kind: kind for kind in ("tick", "hum", "diode", "dropout")},
}


@pytest.mark.notice("dips_removed", case="ac_coupling")
@pytest.mark.notice("drift_followed", case="drift")
@pytest.mark.notice("tick", case="tick")
@pytest.mark.notice("hum", case="hum")
@pytest.mark.notice("diode", case="diode")
@pytest.mark.notice("dropout", case="dropout")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "given"), [(0, False), (5, True)])
def test_the_nulling_fraction_is_right_in_spite_of_the_fault(kind, seed, given):
    found = trial(kind, seed, given)
    assert found.right
    assert not found.critical
    if kind in NAMED_BY:
        assert NAMED_BY[kind] in found.others
    if kind in ("clean", "half_band", "ac_coupling", "two_bit", "zero_dm", "wide", "drift"):
        assert found.used > 0.97
    if kind == "clean":
        assert not found.others


@pytest.mark.notice("step")
def test_a_step_in_the_baseline_costs_only_the_pulses_beside_it():
    drawn = draw(pulses=200, snr=15)
    rows = drawn.profiles[:, 0] + 5 * (np.arange(200) >= 80)[:, None]
    table = psrnull.measure(rows)
    assert np.flatnonzero(table["reason"] == "step").tolist() == [79, 80]
    assert any("changes suddenly at pulses 79-80" in warning for warning in table.meta["warnings"])


def test_a_long_null_is_no_dropout_unless_the_power_jumps_with_it():
    pulsar, noise = draw(snr=20, pulses=300, null_fraction=0), draw(1, snr=0, pulses=300)
    dark = np.arange(300) // 100 == 1
    rows = np.where(dark[:, None], noise.profiles[:, 0], pulsar.profiles[:, 0])
    rows -= np.median(rows, axis=1, keepdims=True)
    assert "dropout" not in measured(rows).pulses.reason
    reasons = measured(rows - 3 * dark[:, None]).pulses.reason
    assert set(reasons[dark]) == {"dropout"}
    assert np.sum(reasons[~dark] != "") <= 4


def test_the_window_file_can_keep_what_was_taken_for_a_fault():
    (archive,), _, sky = observe("diode", 0)
    rows = archive.read(np.arange(sky.pulses), 1)[:, 0, 0]
    first = int(np.argmax(measured(rows).pulses.reason == "diode"))
    windows = {"on_pulse": list(sky.window), "scans": {"array": {"keep": [first]}}}
    reasons = psrnull.measure(rows, windows)["reason"]
    assert list(reasons[first : first + 2]) == ["", "diode"]


def test_a_followed_pulse_keeps_its_true_time():
    archives, _, sky = observe("drift", 6)
    measurement, _, _ = run(archives, None)
    turns = (measurement.pulses.mjd - 60000) * 86400 / sky.period_s - sky.drift
    residual = (turns - turns[0] + 0.5) % 1 - 0.5
    assert np.ptp(sky.drift) > 0.05
    assert residual.std() < sky.fwhm / 2


@pytest.mark.parametrize("rotations", [12, 40, 90])
def test_drifting_subpulses_are_not_followed(rotations):
    phases, pulse = (np.arange(256) + 0.5) / 256, np.arange(600)[:, None]
    bands = np.cos(np.pi * (phases / 0.06 + pulse / rotations)) ** 8
    rows = 6 * bands * np.exp(-0.5 * ((phases - 0.5) / 0.03) ** 2)
    (stack,) = measured(rows + np.random.default_rng(0).normal(size=rows.shape)).stacks
    assert (stack.repairs.drift, stack.repairs.tick_period) == (None, None)


@pytest.mark.notice("zaps_prefer_a_state", case="chosen")
@pytest.mark.parametrize("zaps", ["chosen bursts", "chosen nulls", "at random", "one stretch"])
def test_zaps_that_prefer_a_state_are_critical(zaps):
    drawn = draw(pulses=400, snr=12, null_fraction=0.4, null_length=3)
    candidates = {
        "chosen bursts": np.flatnonzero(~drawn.null),
        "chosen nulls": np.flatnonzero(drawn.null),
        "at random": np.arange(400),
        "one stretch": np.arange(100, 160),
    }[zaps]
    zapped = np.random.default_rng(0).choice(candidates, 60, replace=False).tolist()
    windows = {"on_pulse": [0.26, 0.34], "scans": {"array": {"zap": zapped}}}
    warnings = psrnull.measure(drawn.profiles[:, 0], windows).meta["warnings"]
    said = [warning for warning in warnings if "than the other pulses" in warning]
    assert len(said) == zaps.startswith("chosen")
    assert all(f"more often {zaps.split()[1]}" in warning for warning in said)


@pytest.mark.notice("lone_burst")
def test_one_burst_gives_a_fraction_and_a_critical_warning():
    found = trial("rrat", 7, given=False)
    assert found.right
    assert "lone_burst" in found.critical


def test_spikes_at_scattered_phases_are_no_rrat():
    rows = np.random.default_rng(0).normal(size=(1000, 256))
    rows[[100, 300, 500, 900], [20, 90, 150, 230]] += 40
    with pytest.raises(psrnull.InputError, match="no pulsar detected"):
        psrnull.measure(rows)


@pytest.mark.parametrize("nbin", [8, 12, 64])
def test_noise_on_a_sloping_baseline_is_no_broad_pulse(nbin):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        walk = np.cumsum(rng.normal(0.02 * (seed % 2), 0.2, 300 * nbin))
        rows = (walk + rng.normal(size=walk.size)).reshape(300, nbin)
        assert find_broad_pulse(standardise_rows(rows, nbin)) is None


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("dip.ar", 0.845),
        ("walks_off.ar", 0),
        ("tick.ar", 0.542),
        ("hum.ar", 0.365),
        ("diode.ar", 0.627),
        ("dropout.ar", 0),
        ("wide.ar", 0.308),
        ("wider.ar", 0.308),
        ("three_bursts.ar", 0.9985),
        ("twelve_bins.npy", 0.268),
        ("half_band.fits", 0.35),
    ],
)
def test_the_reference_cases_are_right(shared, name, truth):
    _, fit = fitted(shared / "troubles/telescope" / name, effective_samples=200)
    assert fit.verdict == ("detected" if truth else "not detected")
    assert fit.null_fraction.value == pytest.approx(truth, abs=1.5 * fit.null_fraction.sigma)
    assert not select_critical(fit.notices)


@pytest.mark.usefixtures("without_parts")
@pytest.mark.parametrize(
    ("name", "period_s", "nbin"),
    [("B0329+54_59488", 0.71445141, 33), ("B0950+08_59503", 0.25304374, 12)],
)
def test_real_series_with_few_samples_a_turn_show_no_nulls(shared, name, period_s, nbin):
    result = psrnull.run(shared / f"real/coarse/{name}.dat", period=period_s)
    assert result.fit.verdict in ("not detected", "undecided")
    assert result.origin.analysis.measurement.stacks[0].nbin >= nbin - 1
    assert ("step" in codes(result.notices)) == name.startswith("B0329")


def test_a_real_scan_with_another_profile_keeps_its_flux_in_the_window(shared):
    names = ("020512", "130512", "260712", "140512")
    measurement = measured([shared / f"real/census/B1237+25/{name}.npy" for name in names])
    stack = next(stack for stack in measurement.stacks if stack.name == "140512.npy")
    masks = measurement.windows.make_masks(stack.nbin, stack.name)
    profile = stack.data[stack.used].mean(axis=0)
    profile -= np.median(profile)
    own = stack.cleaning.emission.mask
    assert profile[masks.on & own].sum() > 0.8 * profile[own].sum()


def test_real_drifting_subpulses_are_not_followed(shared):
    (stack,) = measured(shared / "real/pulsars/J0026-1955").stacks
    assert stack.repairs.drift is None


def test_a_wandering_baseline_is_not_taken_for_a_dip(shared):
    stacks = measured(shared / "dspsr/campaign").stacks
    assert not any(stack.repairs.dips for stack in stacks)
