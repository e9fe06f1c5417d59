"""Input that draws each warning about files, zaps, windows and the measurement.

The others are raised beside the tests of what they concern, which are marked `notice(code)`.
"""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import psrnull
from psrnull.editor.preview import Previewer
from psrnull.formats.archive import Dispersion, Timing
from psrnull.formats.intensities import read_intensities
from psrnull.notices import list_texts
from psrnull.options import Options
from psrnull.prepare.cautions import list_measurement_warnings
from psrnull.windows.choose import choose_windows
from psrnull.windows.definition import ScanSettings, Windows
from tests.folding.synthetic import Sky, digitise, write_sigproc
from tests.support import (
    OBSERVATION,
    WINDOWS,
    clean_from,
    codes,
    draw,
    measure_with,
    measured,
    pdv_text,
    saved,
)

PULSES = draw(pulses=60, snr=20).profiles
CHANNELS = draw(pulses=60, snr=20, nchan=2).profiles
WRAPPING = Windows(((0.96, 0.04),), ((0.46, 0.54),))
WIDE = Windows(((0.1, 0.4),), ((0.6, 0.9),))
SWEPT = replace(OBSERVATION, dm=900.0)  # over three turns


def scan(folder, name="a.ar", day=60000):
    return saved(folder / name, PULSES, day)


def two_scans(folder):
    return [scan(folder), scan(folder, "b.ar", 60001)]


def text(path, content):
    path.write_text(content)
    return path


def copied_stack(folder):
    np.save(folder / "a.npy", PULSES[:, 0])
    shutil.copy(folder / "a.npy", folder / "b.npy")
    return folder


def with_auxiliary_dm(folder):
    with fits.open(scan(folder), "update") as hdus:
        table, column = hdus["SUBINT"], fits.Column("AUX_DM", "D", array=np.ones(len(PULSES)))
        hdus["SUBINT"] = fits.BinTableHDU.from_columns(table.columns + column, table.header)
    return folder / "a.ar"


def four_polarisations(folder):
    sky = Sky()
    values = np.stack([digitise(sky.power(seed)) for seed in range(4)], axis=1)
    return measured(
        write_sigproc(folder / "a.fil", sky, values, nifs=4), period=sky.period_s, dm=sky.dm
    )


ABOUT_FILES = {
    ("given_twice", "a.ar was given twice"): lambda d: measured([scan(d), d]),
    ("duplicate_scan", "b.npy was left out, because a.npy contains the same"): lambda d: measured(
        copied_stack(d)
    ),
    ("already_folded", "the options for folding were not used"): lambda d: measured(
        scan(d), period=0.9
    ),
    ("pdv_dump", "a.txt is a pdv dump"): lambda d: measured(
        text(d / "a.txt", pdv_text(PULSES[:, 0]))
    ),
    ("aux_dm", "a.ar has an AUX_DM column"): lambda d: measured(with_auxiliary_dm(d)),
    ("polarisation_guessed", "a.fil does not name its four polarisations"): four_polarisations,
    ("no_window_file", "has no window file for J1234+5678"): lambda d: measured(scan(d), windows=d),
    ("zap_target_renamed", "z was written for x.ar, and has been applied to a.ar"): lambda d: (
        measured(scan(d), zap=text(d / "z", "paz -w 3 x.ar"))
    ),
    ("zap_target_missing", "zaps x.ar, which is not among the scans"): lambda d: measured(
        two_scans(d), zap=text(d / "z", "paz -w 3 x.ar\npaz -w 4 a.ar")
    ),
    ("zap_for_all_scans", "the same subintegrations were zapped in all 2 scans"): lambda d: (
        measured(two_scans(d), zap=text(d / "z", "zap subint 3"))
    ),
    ("mowed", "z mows 2 subintegrations"): lambda d: measured(
        scan(d), zap=text(d / "z", 'paz -l "3 7"')
    ),
}


@pytest.mark.parametrize(("code", "words"), ABOUT_FILES)
def test_files_draw_their_warning_and_no_other(tmp_path, code, words):
    (notice,) = ABOUT_FILES[code, words](tmp_path).pulses.notices
    assert (notice.code, words in notice.text) == (code, True)


def warnings_of(*stacks, windows=WINDOWS, **options):
    choice = choose_windows(stacks, windows)
    measurement = measure_with(stacks, choice, Options(**options), choice.notices)
    return [*measurement.pulses.notices, *list_measurement_warnings(measurement)]


def with_dips(rows):
    profiles = draw(pulses=100, snr=20).profiles
    for row in rows:
        profiles[row, :, 110 + row] -= 9
    return clean_from(profiles)


def zapped(rows, name="scan.ar"):
    weights = np.ones((len(PULSES), 1))
    weights[rows] = 0
    return clean_from(PULSES, weights=weights, name=name)


def with_a_faint_scan():
    phases = [0.3, 0.3, 0.3, 0.3, 0.6]
    scans = [draw(seed, pulses=60, snr=20, phase=phase) for seed, phase in enumerate(phases)]
    stacks = [clean_from(scan.profiles, name=f"{i}.ar") for i, scan in enumerate(scans)]
    return warnings_of(*stacks, clean_from(draw(snr=0).profiles, name="faint.ar"))


ABOUT_MEASUREMENTS = {
    ("scans_unaligned", "so they were not shifted in phase: faint.ar"): with_a_faint_scan,
    ("unequal_windows", "The off-pulse window is 2.00 times as wide"): lambda: warnings_of(
        clean_from(PULSES), windows=replace(WINDOWS, off_pulse=((0.72, 0.88),))
    ),
    ("unknown_scans", "zaps pulses in scans that are not in the input: lost.ar"): lambda: (
        warnings_of(
            clean_from(PULSES),
            windows=WINDOWS.with_settings("lost.ar", ScanSettings(zap=frozenset({1}))),
        )
    ),
    ("heavy_interference", "the nulling fraction. Inspect the scan's pulses"): lambda: warnings_of(
        with_dips(range(0, 100, 5))
    ),
    ("heavy_interference", "the nulling fraction. The scan is probably unusable"): lambda: (
        warnings_of(with_dips(range(60)))
    ),
    ("scan_unused", "No pulse could be used in b.ar"): lambda: warnings_of(
        clean_from(PULSES), zapped(slice(None), "b.ar")
    ),
    ("many_missing", "50% of the rotations were zapped or left out"): lambda: warnings_of(
        zapped(slice(30))
    ),
    ("pulses_mixed", "In scan.ar, dispersion delayed part of each pulse"): lambda: warnings_of(
        clean_from(PULSES, observation=SWEPT, dispersion=Dispersion.ROTATED)
    ),
    ("dedispersion_unrecorded", "scan.ar does not record how it was dedispersed"): lambda: (
        warnings_of(clean_from(PULSES, observation=SWEPT, dispersion=Dispersion.UNRECORDED))
    ),
    ("zero_dm", "The DM is 0 in scan.ar"): lambda: warnings_of(
        clean_from(CHANNELS, observation=replace(OBSERVATION, dm=0.0))
    ),
    ("baseline_lowered", "polynomial was lowered from 6"): lambda: warnings_of(
        clean_from(PULSES), windows=WIDE
    ),
    ("baseline_noisy", "The baseline fit makes the on-pulse noise"): lambda: warnings_of(
        clean_from(PULSES), windows=WIDE, baseline_order=6
    ),
    ("window_wraps", "subintegrations of scan.ar cannot be joined"): lambda: warnings_of(
        clean_from(draw(phase=0.0).profiles, timing=Timing.make_unknown(200)), windows=WRAPPING
    ),
    ("no_period", "No period is recorded in scan.ar"): lambda: warnings_of(
        clean_from(PULSES, timing=Timing.make_unknown(60))
    ),
}


@pytest.mark.parametrize(("code", "words"), ABOUT_MEASUREMENTS)
def test_a_doubtful_measurement_draws_its_warning(code, words):
    notices = ABOUT_MEASUREMENTS[code, words]()
    assert any(notice.code == code and words in notice.text for notice in notices), notices


@pytest.mark.parametrize("order", [None, 6])
def test_the_polynomial_draws_a_warning_only_if_the_result_rests_on_it(tmp_path, order):
    measurement = measured(scan(tmp_path), on=WIDE.on_pulse[0], baseline_order=order)
    assert codes(list_measurement_warnings(measurement)) == [
        "baseline_noisy" if order else "baseline_lowered"
    ]
    assert list_measurement_warnings(measurement, weighted=True) == []


def test_the_data_that_those_start_from_draw_none():
    assert warnings_of(clean_from(PULSES)) == warnings_of(clean_from(CHANNELS)) == []
    assert warnings_of(clean_from(PULSES, observation=SWEPT)) == []


@pytest.mark.notice("placeholder_windows")
def test_windows_to_edit_on_noise_are_only_a_place_to_start(tmp_path):
    path = saved(tmp_path / "a.ar", draw(snr=0).profiles)
    _, choice, warnings = Previewer.open(path, Options())
    assert codes(warnings) == ["placeholder_windows"]
    choice.windows.check(256)


@pytest.mark.notice("no_header")
def test_a_table_without_a_header_says_how_it_was_read(tmp_path):
    (warning,) = list_texts(read_intensities(text(tmp_path / "t", "9 1\n8 -1\n7 0\n")).notices)
    assert "taken to be the on-pulse and the off-pulse" in warning


@pytest.mark.notice("window_sensitive")
def test_a_fraction_that_hangs_on_the_windows_edge_says_so(tmp_path, without_parts):
    """A third of the bursts light only the last bins of the window."""
    rows = draw(pulses=300, snr=0).profiles[:, 0]
    rows[0::3, 74:80] += 15
    rows[1::3, 85:87] += 45
    windows = text(tmp_path / "w.yaml", "on: [0.26, 0.34]")
    result = psrnull.run(saved(tmp_path / "a.ar", rows), windows, model="gaussian")
    assert any("NF depends on the on-pulse window" in warning for warning in result.warnings)
