import numpy as np
import pytest

import psrnull
from psrnull.errors import InputError
from psrnull.model.series import read_series, screen_intensities

NOISE = np.random.default_rng(0).normal(size=40)


def test_nan_and_masked_pulses_are_gaps():
    on = np.ma.masked_array(NOISE.copy(), np.arange(40) == 7)
    on[3:5] = np.nan
    series = read_series(on, NOISE)
    assert series.on.size == series.off.size == 37
    assert series.gap[:7].tolist() == [0, 1, 1, 3, 1, 2, 1]
    assert np.flatnonzero(np.isnan(series.as_input(series.on))).tolist() == [3, 4, 7]


def test_shuffled_pulses_are_put_in_order_and_given_back_as_they_came():
    order = np.random.default_rng(1).permutation(40)
    scan, rotation = np.divmod(order, 20)
    series = read_series(NOISE[order], NOISE[order], scan * 5 + 2, rotation)
    assert series.on.tolist() == NOISE.tolist()
    assert series.labels.tolist() == [2, 7]
    assert np.flatnonzero(series.gap == 0).tolist() == [0, 20]
    assert series.as_input(series.on).tolist() == NOISE[order].tolist()


def test_off_pulse_values_may_be_of_another_number_without_scans():
    assert read_series(NOISE, NOISE[:25]).off.size == 25


def test_the_input_is_not_changed():
    on = np.ma.masked_array(NOISE.copy(), np.arange(40) == 7)
    read_series(on, NOISE)
    assert on.data.tolist() == NOISE.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"on": NOISE[:19]}, "Only 19 on-pulse"),
        ({"on": np.full(40, np.nan)}, "Only 0 on-pulse"),
        ({"on": []}, "Only 0 on-pulse"),
        ({"off": NOISE[:5]}, "Only 5 off-pulse"),
        ({"on": np.ones(40)}, "Every on-pulse intensity is 1"),
        ({"off": np.zeros(40)}, "Every off-pulse intensity is 0"),
        ({"on": np.append(NOISE[1:], np.inf)}, "infinite"),
        ({"on": NOISE.reshape(2, 20)}, "shape"),
        ({"on": ["a"] * 40}, "not a sequence of real numbers"),
        ({"on": NOISE * 1j}, "not a sequence of real numbers"),
        ({"scan": np.zeros(39)}, "40 whole numbers"),
        ({"rotation": np.arange(40) / 2}, "40 whole numbers"),
        ({"rotation": np.arange(40) // 2}, "same rotation"),
        ({"scan": np.zeros(40), "off": NOISE[:30]}, "30 off-pulse"),
    ],
)
def test_bad_arrays_are_refused_with_the_reason(change, message):
    with pytest.raises(InputError, match=message):
        read_series(**({"on": NOISE, "off": NOISE} | change))


@pytest.mark.parametrize("lost", [[], [7], range(30)])
def test_pulses_that_are_measured_again_keep_their_places_and_their_zaps(lost):
    on, off, again = np.random.default_rng(0).normal(size=(3, 90))
    scan, rotation = np.repeat([5, 2, 9], 30), np.arange(90)[::-1]
    on[40], again[list(lost)] = np.nan, np.nan
    remeasured = read_series(on, off, scan, rotation).with_intensities(again, 2 * off)
    expected = read_series(again + 0 * on, 2 * off, scan, rotation)
    np.testing.assert_equal(vars(remeasured), vars(expected))


def draw_unpaired(n_off, seed=0):
    """Bursts of S/N 8, of which 27% are nulls, and another number of off-pulse values."""
    rng = np.random.default_rng(seed)
    return 8 * (rng.random(300) > 0.27) + rng.normal(size=300), rng.normal(size=n_off)


def test_an_absurd_value_does_not_move_a_fit_of_unequal_arrays():
    on, off = draw_unpaired(250)
    nulls = np.mean(on < 4)
    on[7] = 1e9
    fit = psrnull.fit(on, off, model="gaussian", components=2, effective_samples=100)
    assert fit.null_fraction.value == pytest.approx(nulls, abs=0.02)
    assert any("At index 7 of `on`" in warning for warning in fit.warnings)


@pytest.mark.parametrize("n_off", [100, 900])
@pytest.mark.parametrize(
    ("value", "in_on", "in_off", "code"),
    [
        (1e9, [299], [], "absurd_values"),
        (-1e9, [], [99], "absurd_values"),
        (1e9, [3], [50], "absurd_values"),
        (0, range(30), range(40, 55), "placeholder_values"),
        (-999, range(30), range(40, 55), "placeholder_values"),
    ],
)
def test_unequal_arrays_lose_just_what_was_not_measured(n_off, value, in_on, in_off, code):
    on, off = draw_unpaired(n_off)
    on[list(in_on)] = off[list(in_off)] = value
    on, off, notices = screen_intensities(on, off)
    assert np.flatnonzero(np.isnan(on)).tolist() == list(in_on)
    assert np.flatnonzero(np.isnan(off)).tolist() == list(in_off)
    assert {notice.code for notice in notices} == {code}


@pytest.mark.parametrize("step", [0.001, 0.01, 0.1, 1, 3])
def test_rounding_makes_no_placeholder_in_unequal_arrays(step):
    for seed in range(20):
        on, off = draw_unpaired(2000, seed)
        off[:30] *= 100  # interference, which gives coarse values many different numbers
        assert not screen_intensities(np.round(on / step), np.round(off / step))[2]


def test_zeros_that_may_be_rounded_nulls_are_refused_in_unequal_arrays():
    on, off = (np.round(values, 1) for values in draw_unpaired(1000))
    off[:150] = 0
    with pytest.raises(InputError, match="cannot be told from nulls"):
        screen_intensities(on, off)
