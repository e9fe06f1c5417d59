"""Automatic windows, alignment, and the checks on the user's own windows."""

from dataclasses import replace

import numpy as np
import pytest

from psrnull.emission.detection import NoPulsarError
from psrnull.notices import list_texts
from psrnull.windows.choose import choose_windows
from psrnull.windows.definition import ScanSettings, Windows
from psrnull.windows.integrate import sum_stack_windows
from tests.support import WINDOWS, clean_from, draw, measured, noise

PHASES = (np.arange(256) + 0.5) / 256


def chosen(*scans, windows=None):
    stacks = [clean_from(rows, name=f"{i}.ar") for i, rows in enumerate(scans)]
    return choose_windows(stacks, windows)


def rows(seed=0, **pulsar):
    return draw(seed, **pulsar).profiles[:, 0]


def bump(phase, sigma=0.01):
    return np.exp(-0.5 * ((PHASES - phase) / sigma) ** 2)


def ripple(pulses, cycles, seed=None):
    drift = 0 if seed is None else np.random.default_rng(seed).random((pulses, 1))
    return np.sin(2 * np.pi * (cycles * PHASES + drift)) * np.ones((pulses, 1))


def distance(first, second):
    return abs((first - second + 0.5) % 1 - 0.5)


@pytest.mark.parametrize(("phase", "duty"), [(0.3, 0.08), (0.0, 0.08), (0.9, 0.03), (0.5, 0.25)])
def test_the_window_holds_the_pulse_and_little_else(phase, duty):
    windows = chosen(rows(phase=phase, duty=duty, pulses=400)).windows
    masks = windows.make_masks(256)
    assert distance(windows.middle, phase) < duty / 6
    assert 0.55 * duty < masks.on.mean() < 1.1 * duty
    assert masks.off.sum() == masks.on.sum()


@pytest.mark.parametrize(("phase", "duty"), [(0.93, 0.03), (0.1, 0.25), (0.02, 0.15)])
@pytest.mark.parametrize("null_fraction", [0.3, 0.9])
def test_a_very_bright_pulse_near_the_rows_end_is_held_whole(phase, duty, null_fraction):
    data = rows(phase=phase, duty=duty, snr=500, null_fraction=null_fraction, pulses=300)
    windows = chosen(data).windows
    assert distance(windows.middle, phase) < duty / 6
    assert 0.6 * duty < windows.make_masks(256).on.mean() < 1.2 * duty


@pytest.mark.parametrize("seed", range(3))
def test_a_pulsar_that_is_almost_always_off_is_found(seed):
    windows = chosen(rows(seed, null_fraction=0.95, snr=5, pulses=600)).windows
    assert distance(windows.middle, 0.3) < 0.02


@pytest.mark.parametrize(("cycles", "seed"), [(2, None), (5, None), (3.3, 1)])
def test_a_pulse_is_found_on_a_rippled_baseline(cycles, seed):
    windows = chosen(rows(snr=5, pulses=400) + 0.5 * ripple(400, cycles, seed)).windows
    assert distance(windows.middle, 0.3) < 0.02
    assert windows.make_masks(256).on.mean() < 0.11


@pytest.mark.parametrize("given", [None, Windows(WINDOWS.on_pulse)])
def test_an_interpulse_is_kept_out_of_the_baseline_and_the_off_pulse_window(given):
    masks = chosen(rows() + 0.5 * bump(0.8), windows=given).windows.make_masks(256)
    interpulse = bump(0.8) > 0.2
    assert masks.exclude[interpulse].all()
    assert not (masks.on | masks.off)[interpulse].any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["white", "red", "ripple", "bursts"])
def test_noise_is_no_pulsar(kind, seed):
    data = rows(seed, snr=0, pulses=300)
    if kind == "red":
        data += 0.3 * np.cumsum(noise(300, 256, seed=seed + 9), axis=1)
    elif kind == "ripple":
        data += ripple(300, 2 + 2 * seed)
    elif kind == "bursts":
        data[::25] += [40 * bump(phase) for phase in np.random.default_rng(seed).random(12)]
    with pytest.raises(NoPulsarError, match="no pulsar detected"):
        chosen(data[:150], data[150:])


def test_a_bump_in_the_baseline_stays_out_of_a_bright_pulses_window():
    windows = chosen(rows(snr=200) + 1.5 * bump(0.47, 0.02)).windows
    assert not windows.make_masks(256).on[PHASES > 0.36].any()


def test_a_broad_low_interpulse_is_kept_out_of_the_off_pulse_window():
    scan = draw(snr=100, pulses=600)
    interpulse = bump(0.75, 0.09)
    masks = chosen(
        scan.profiles[:, 0] + 0.4 * scan.energy[:, None] * interpulse
    ).windows.make_masks(256)
    assert masks.exclude[interpulse > 0.6].all()
    assert not masks.on[interpulse > 0.1].any()


def test_choosing_the_window_does_not_lift_the_nulls():
    lifts = []
    for seed in range(8):
        scan = draw(seed, snr=3, null_fraction=0.6, pulses=300)
        stack = clean_from(scan.profiles)
        found = sum_stack_windows(stack, choose_windows([stack], None).windows)
        lifts += list(found.on[scan.null & ~found.zapped] / np.nanstd(found.off))
    assert abs(np.mean(lifts)) < 3 / np.sqrt(len(lifts))


@pytest.mark.notice("scans_unaligned")
def test_scans_at_different_phases_are_aligned_and_one_without_a_pulse_is_named():
    phases = [0.3, 0.62, 0.99, 0.1]
    found = chosen(*(rows(i, phase=phase) for i, phase in enumerate(phases)), rows(9, snr=0))
    for index, phase in enumerate(phases):
        shift = found.windows.get_shift(f"{index}.ar")
        assert distance(found.windows.middle + shift, phase) < 0.01
    assert found.unaligned == {"4.ar"}
    assert any(
        "too faint to align" in warning and "4.ar" in warning
        for warning in list_texts(found.notices)
    )


def test_phase_connected_scans_are_left_alone_with_those_that_are_all_null():
    found = chosen(rows(0), rows(1, snr=1), rows(2, null_fraction=1), rows(3, snr=3))
    assert (found.windows.scans, list_texts(found.notices)) == ({}, ())


def test_a_new_scan_is_aligned_to_those_that_the_window_file_lists():
    given = replace(WINDOWS, scans={"0.ar": ScanSettings(shift=0.25)})
    found = chosen(rows(0, phase=0.55), rows(1, phase=0.7), windows=given).windows
    assert found.get_shift("0.ar") == 0.25
    assert found.get_shift("1.ar") == pytest.approx(0.4, abs=0.005)


@pytest.mark.parametrize("listed", [["0.ar"], ["1.ar"], ["0.ar", "1.ar"]])
def test_a_scan_that_is_listed_without_a_shift_is_aligned_and_keeps_its_zaps(listed):
    given = replace(WINDOWS, scans=dict.fromkeys(listed, ScanSettings(zap=frozenset({3}))))
    found = chosen(rows(0, phase=0.3), rows(1, phase=0.6), windows=given).windows
    assert [found.get_shift("0.ar"), found.get_shift("1.ar")] == pytest.approx([0, 0.3], abs=0.005)
    assert all(found.get_settings(name).zap == {3} for name in listed)


def test_a_shift_of_zero_pins_a_scan():
    given = replace(WINDOWS, scans=dict.fromkeys(["0.ar", "1.ar"], ScanSettings(shift=0.0)))
    found = chosen(rows(0, phase=0.3), rows(1, phase=0.6), windows=given).windows
    assert found.scans == given.scans


def test_a_zap_does_not_give_a_phase_to_a_scan_that_is_too_faint_to_align():
    zaps = replace(WINDOWS, scans={"2.ar": ScanSettings(zap=frozenset({3}))})
    scans = rows(0, phase=0.3), rows(1, phase=0.6), rows(9, snr=0)
    assert chosen(*scans, windows=zaps).unaligned == {"2.ar"}
    assert not chosen(*scans).windows.with_rejections_of(zaps).has_shift("2.ar")


def test_scans_that_inherit_an_entry_keep_its_zaps_beside_their_own_shifts():
    zaps = replace(WINDOWS, scans={"may": ScanSettings(zap=frozenset({3}))})
    shifts = {"may.1": 0.0, "may.2": 0.3}
    for windows in (zaps.with_shifts(shifts), WINDOWS.with_shifts(shifts).with_rejections_of(zaps)):
        for name, shift in shifts.items():
            assert windows.get_settings(name) == ScanSettings(shift, frozenset({3}))


def with_interpulse(seed, shift, snr=20):
    """A main pulse at phase 0.3 and an interpulse at 0.8, both `shift` later."""
    scan = draw(seed, snr=snr)
    data = scan.profiles[:, 0] + 1.5 * scan.energy[:, None] * bump(0.8)
    return np.roll(data, round(256 * shift), axis=1)


@pytest.mark.parametrize(
    "shifts",
    [(0, 0.25, -0.125), (0.25, 0, -0.125), (0, 0, 0, 0.5)],
    ids=["made on the brightest", "made on another", "a stray's main pulse lies in it"],
)
def test_a_window_on_the_interpulse_stays_on_it_in_every_scan(shifts):
    scans = [with_interpulse(i, shift, snr=30 - 3 * i) for i, shift in enumerate(shifts)]
    found = chosen(*scans, windows=Windows(((0.77, 0.83),)))
    for index, shift in enumerate(shifts):
        assert distance(found.windows.get_shift(f"{index}.ar"), shift) < 0.01
    assert any("psrnull aligned the scans" in warning for warning in list_texts(found.notices))


def test_a_window_on_a_pulses_flank_follows_the_scan_that_it_was_made_on():
    scans = rows(0, phase=0.6, snr=30), rows(1, phase=0.3, snr=20)
    found = chosen(*scans, windows=Windows(((0.305, 0.34),))).windows
    assert [found.get_shift(name) for name in ("0.ar", "1.ar")] == pytest.approx([0.3, 0], abs=0.01)


@pytest.mark.notice("scans_shifted")
def test_a_window_on_no_pulse_does_not_turn_alignment_off():
    scans = [rows(i, phase=phase) for i, phase in enumerate([0.1, 0.3, 0.3, 0.3])]
    found = chosen(*scans, windows=Windows(((0.77, 0.83),)))
    shifts = [found.windows.get_shift(f"{index}.ar") for index in range(4)]
    assert shifts == pytest.approx([-0.2, 0, 0, 0], abs=0.01)
    assert any("misses 100%" in warning for warning in list_texts(found.notices))


def test_good_windows_raise_no_warning_and_settle_once_and_for_all():
    first = chosen(rows(snr=50), windows=WINDOWS)
    assert list_texts(first.notices) == ()
    assert chosen(rows(snr=50), windows=first.windows).windows == first.windows


@pytest.mark.parametrize(
    ("extra", "on", "warning"),
    [
        (0.5 * bump(0.8), (0.26, 0.34), "off-pulse window contains emission"),
        (0, (0.30, 0.38), "on-pulse window misses"),
        (0, (0.50, 0.58), "on-pulse window misses 100%"),
    ],
)
def test_the_users_windows_are_checked_against_the_emission(extra, on, warning):
    found = chosen(rows() + extra, windows=replace(WINDOWS, on_pulse=(on,)))
    assert any(warning in text for text in list_texts(found.notices))


def misses_emission(data, windows):
    return "window_misses_emission" in [n.code for n in chosen(data, windows=windows).notices]


@pytest.mark.parametrize("on", [(0.28, 0.32), (0.36, 0.40), (0.78, 0.82)])
def test_only_the_users_own_exclusion_says_that_a_component_is_left_out_on_purpose(on):
    data = noise(200, 256) + 6 * bump(0.3, 0.005) + 6 * bump(0.38, 0.005) + 2 * bump(0.8, 0.005)
    suggestion = chosen(data).windows
    assert len(suggestion.auto_exclude) == 2  # the main pulse, and the interpulse
    moved = replace(suggestion, on_pulse=(on,))
    assert misses_emission(data, moved)
    others = tuple(r for r in [(0.27, 0.33), (0.35, 0.41)] if not r[0] < on[0] < r[1])
    assert not misses_emission(data, moved.with_exclude(others))


def test_an_exclusion_that_an_earlier_release_saved_over_the_whole_pulse_silences_nothing():
    windows = replace(WINDOWS, on_pulse=((0.31, 0.38),))
    assert misses_emission(rows(), replace(windows, exclude=((0.234, 0.375),)))
    assert not misses_emission(rows(), replace(windows, exclude=((0.234, 0.315),)))


def test_the_suggested_window_is_not_warned_of_when_it_is_given_back():
    """A low, broad shoulder holds a third of the flux, and too little S/N to be in the window."""
    scan = draw(pulses=2000)
    profile = 1.5 * bump(0.3, 0.006) + 0.15 * bump(0.36, 0.04)
    data = noise(2000, 256, seed=3) + scan.energy[:, None] * profile
    suggestion = chosen(data).windows
    assert profile[~suggestion.make_masks(256).on].sum() > 0.3 * profile.sum()
    assert not misses_emission(data, suggestion)


def test_automatic_exclusions_do_not_pile_up_when_the_emission_moves():
    windows = chosen(rows()).windows
    for phase in (0.32, 0.34, 0.28):
        windows = chosen(rows(phase=phase), windows=windows).windows
        assert len(windows.exclude) == 1 and windows.auto_exclude == windows.exclude
        assert windows.make_masks(256).emission[distance(PHASES, phase) < 0.035].all()


@pytest.mark.parametrize(
    "baseline",
    [np.arange(200 * 256).reshape(200, 256) / 256, 20 * noise(200, 1, seed=9)],
    ids=["a steady drift", "an offset in each row"],
)
def test_aligning_scans_makes_no_emission_of_their_baseline(baseline):
    scans = [rows(i, phase=phase, snr=20) for i, phase in enumerate([0.8, 0.25, 0.9, 0.45])]
    level = chosen(*scans).emission.mask
    assert (chosen(*(scan + baseline for scan in scans)).emission.mask ^ level).mean() < 0.03


def test_only_the_aligned_pulse_of_dspsrs_unaligned_scans_is_excluded(shared):
    masks = measured(shared / "dspsr" / "unaligned").windows.make_masks(256)
    assert masks.emission.sum() < 2 * masks.on.sum()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "phases", [(0.3,) * 4, (0.06,) * 4, (0.8, 0.25, 0.95, 0.45)], ids=["middle", "end", "unaligned"]
)
def test_a_wandering_baseline_is_not_excluded_as_broad_emission(phases, seed):
    wander = np.cumsum(noise(4, 200 * 256, seed=seed + 20), axis=1).reshape(4, 200, 256) / 8
    scans = [rows(4 * seed + i, phase=at, snr=40) + wander[i] for i, at in enumerate(phases)]
    assert chosen(*scans).windows.make_masks(256).emission.mean() < 0.15
