from dataclasses import replace

import numpy as np
import pytest

from psrnull.editor import edits
from psrnull.editor.meter import Meter
from psrnull.editor.pictures import Pictures
from psrnull.editor.session import Session
from psrnull.editor.viewport import Viewport
from psrnull.errors import InputError
from psrnull.mixture import quick_null_fraction
from psrnull.windows.file import read_windows
from psrnull.windows.integrate import integrate
from psrnull.windows.model import ScanSettings, Windows
from tests.editor import support

WINDOWS = Windows(on_pulse=((0.25, 0.34375),), off_pulse=((0.65625, 0.75),))


@pytest.fixture
def unaligned(pulses, tmp_path):
    """A second scan with twice the bins, and the pulse 0.4 turns later."""
    later = support.write_pulses(tmp_path / "second.npy", nbin=256, phase=0.7, seed=1)
    stacks = support.stacks_in(pulses, later)
    return stacks, WINDOWS.with_settings(stacks[1].name, ScanSettings(shift=0.4))


def test_a_suggestion_is_unsaved_and_an_opened_file_is_not(stacks, path):
    assert Session(stacks, WINDOWS, path).unsaved
    assert not Session(stacks, read_windows(path), path).unsaved
    assert Session(stacks, read_windows(path), path.with_name("copy.yaml")).unsaved


def test_undoing_past_a_save_is_a_change(stacks, path):
    session = Session(stacks, read_windows(path), path)
    session.windows = WINDOWS
    session.commit()
    session.save()
    session.undo()
    assert session.unsaved
    session.redo()
    assert not session.unsaved
    assert read_windows(path) == WINDOWS


def test_zapping_and_unzapping_leaves_nothing_to_save(stacks, path):
    session = Session(stacks, read_windows(path), path)
    for zap in (True, False):
        session.windows = edits.with_zaps(session.windows, stacks[0].name, [5], zap)
        assert session.unsaved == zap


def test_skipping_every_scan_is_refused(stacks, path):
    session = Session(stacks, edits.with_skip_toggled(WINDOWS, stacks[0].name), path)
    with pytest.raises(InputError, match="every scan is skipped"):
        session.save()


def test_the_quick_nf_is_that_of_the_pipelines_intensities(stacks):
    sums = integrate(stacks[0], WINDOWS)
    measured = Meter(stacks, WINDOWS).reading.null_fraction
    assert measured == pytest.approx(quick_null_fraction(sums.on, sums.off), abs=1e-4)
    assert measured == pytest.approx(support.NULL_FRACTION, abs=0.02)


def test_zapped_pulses_are_not_counted_as_nulls(stacks):
    meter = Meter(stacks, WINDOWS)
    nulls = [row for row in range(200) if row % 10 < 3]
    meter.advance(edits.with_zaps(WINDOWS, stacks[0].name, nulls, True))
    assert meter.reading.pooled.shape == (2, 140)
    assert meter.reading.null_fraction < 0.01


def test_scans_are_measured_at_their_shifts_unless_skipped(unaligned):
    stacks, windows = unaligned
    meter = Meter(stacks, windows)
    assert meter.reading.pooled.shape == (2, 400)
    assert meter.reading.null_fraction == pytest.approx(support.NULL_FRACTION, abs=0.02)
    meter.advance(edits.with_skip_toggled(windows, stacks[0].name))
    assert list(meter.reading.scans) == [1]


def test_a_shifted_scan_is_drawn_under_the_windows(unaligned):
    stacks, windows = unaligned
    pictures = Pictures(stacks, windows)
    shades = pictures.shades(1, Viewport(200, 200), 500, 200)
    assert shades.mean(axis=0).argmax() / 500 == pytest.approx(0.3, abs=0.015)
    assert np.array_equal(shades[:, 145:155].mean(axis=1) < 0.35, np.arange(200) % 10 < 3)
    assert pictures.overall_profile(windows, 128).argmax() / 128 == pytest.approx(0.3, abs=0.01)


def test_a_scan_without_a_usable_pulse_has_no_nf(stacks):
    dead = [replace(stacks[0], zapped=np.ones(200, bool))]
    assert np.isnan(Meter(dead, WINDOWS).reading.null_fraction)
    assert np.isfinite(Pictures(dead, WINDOWS).shades(0, Viewport(200, 200), 50, 50)).all()
