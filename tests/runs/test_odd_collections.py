"""A whole run on any small, odd collection of scans gives a result or an InputError.

`PSRNULL_FUZZ_EXAMPLES` sets the number of collections. A study or a figure that fails counts as a
failure too: see `_no_hidden_fault` in conftest.py.
"""

import json
import os

import numpy as np
import pytest

import psrnull
from psrnull import InputError
from tests.support import codes, draw, saved

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

EXAMPLES = int(os.environ.get("PSRNULL_FUZZ_EXAMPLES", 8))


def choose(rng, *choices):
    return choices[rng.integers(len(choices))]


def draw_pulses(rng, nsub, nbin, phase):
    """Draw pulses that are sound about half the time, and else have one oddity."""
    energy = rng.gamma(3, 1 / 3, nsub) * (rng.random(nsub) > choose(rng, 0, 0.3, 0.3, 0.9))
    offsets = ((np.arange(nbin) + 0.5) / nbin - phase + 0.5) % 1 - 0.5
    profile = choose(rng, 0, 1, 10, 10, 10, 1e4) * np.exp(-0.5 * (offsets / 0.03) ** 2)
    noise = rng.normal(size=(nsub, nbin))
    data = np.outer(energy, profile) + noise
    if rng.random() < 0.5:
        return data
    some_rows = rng.random((nsub, 1)) < choose(rng, 0.1, 0.5, 0.95)
    return choose(
        rng,
        np.where(some_rows, np.nan, data),
        np.where(some_rows, 0, data),
        data + 100 * some_rows * noise,
        data - noise,
        np.ones_like(data),
        np.tile(data[0], (nsub, 1)),
        np.rint(data / 3),
        -data,
        data * 1e-12,
        data * 1e12,
    )


def draw_scan(rng, folder, index, nbin, phase):
    """Draw one scan in any form: an array, a dict, a NumPy file, an archive or a loaded stack."""
    if rng.random() < 0.2:
        nbin, phase = choose(rng, 1, 7, 16, 33, 33, 128, 128), rng.random()
    data = draw_pulses(rng, choose(rng, 1, 1, 2, 3, 8, 21, 60) if index else 60, nbin, phase)
    form = choose(rng, "array", "npy", "npy", "dict", "npz", "archive", "stack")
    if form == "array":
        return data if len(data) > 2 else {"data": data}
    if form == "npy":
        np.save(folder / f"{index}.npy", data)
        return folder / f"{index}.npy"
    if form in ("archive", "stack"):
        channels = np.repeat(np.nan_to_num(data)[:, None], choose(rng, 1, 4), axis=1)
        path = saved(folder / f"{index}.ar", channels, day=60000 + index, period_s=1.0)
        return path if form == "archive" else psrnull.load(path)
    scan = {"data": data, "period": 1.0, "mjd": 59000 + index, "turns": choose(rng, 1, 1, 0.7, 0.4)}
    for key in choose(rng, [], [], ["turns"], ["mjd"], ["mjd", "period"]):
        del scan[key]
    if rng.random() < 0.3:
        scan |= {"data": data[:, None] * [[1], [0.5], [0], [-0.1]], "polarisation": "Stokes"}
    if form == "dict":
        return scan
    np.savez(folder / f"{index}.npz", **scan)
    return folder / f"{index}.npz"


def draw_options(rng, phase):
    """Draw the options of a run. Most keep their defaults."""
    unusual = {
        "on": (phase - 0.08, phase + 0.08),
        "model": "gaussian",
        "rfi": False,
        "plain_sums": True,
        "min_snr": 0,
        "empty_scans": "nulls",
        "full_archives": True,
    }
    return {name: value for name, value in unusual.items() if rng.random() < 0.25}


def run_collection(seed, folder):
    """Run on the collection of this seed, and check what any result must satisfy."""
    rng = np.random.default_rng(seed)
    nbin, phase = choose(rng, 32, 50, 64), choose(rng, 0.3, 0.3, 0.5, 0.99)
    scans = [draw_scan(rng, folder, index, nbin, phase) for index in range(rng.integers(1, 6))]
    options = {"effective_samples": 100, "figures": False, **draw_options(rng, phase)}
    result = psrnull.run(scans, output=folder / "out", **options)
    assert "internal_fault" not in codes(result.notices)
    fraction = result.null_fraction
    assert 0 <= fraction.low <= fraction.high <= 1
    p_null = np.ma.filled(result.pulses["p_null"], np.nan)
    assert (np.isfinite(p_null) != result.pulses["zapped"]).all()
    json.loads((folder / "out/result.json").read_text(), parse_constant=pytest.fail)
    assert len(psrnull.read_result(folder / "out").pulses) == len(result.pulses)


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_any_collection_gives_a_result_or_a_refusal(seed, tmp_path):
    try:
        run_collection(seed, tmp_path)
    except InputError as error:
        assert error.problem and error.cure


SOUND = draw(pulses=60, nbin=64, snr=20).profiles[:, 0]
OTHER = draw(1, pulses=40, nbin=64, snr=20).profiles[:, 0]


@pytest.mark.usefixtures("without_parts")
def test_scans_in_vastly_different_units_give_their_common_nulling_fraction():
    usual, scaled = (
        psrnull.run([SOUND, OTHER * unit], effective_samples=100) for unit in (1, 1e12)
    )
    assert scaled.null_fraction.value == pytest.approx(usual.null_fraction.value, abs=0.03)


@pytest.mark.parametrize("count", [10, 20, 37])
def test_a_scan_without_noise_is_refused(count):
    on = np.append(SOUND[:, 17:22].sum(axis=1), np.full(count, 19.9))
    off = np.append(SOUND[:, 45:50].sum(axis=1), np.full(count, 0.1 * np.pi))
    with pytest.raises(InputError, match="do not vary"):
        psrnull.fit(on, off, scan=np.repeat([0, 1], [60, count]))


def test_a_scan_of_one_bin_is_named(tmp_path):
    np.save(tmp_path / "sums.npy", OTHER[:, :1])
    with pytest.raises(InputError, match=r"sums\.npy has too few bins"):
        psrnull.run([SOUND, tmp_path / "sums.npy"])


def test_scans_of_one_row_go_with_longer_ones(shared):
    result = psrnull.run(shared / "real/census/B0809+74", effective_samples=100)
    assert len(result.numbers["scan_quality"]) == 4
    assert result.null_fraction.value < 0.07  # the published limit is 5%
