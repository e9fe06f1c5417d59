"""Levels of brightness that are only different scans are called that, wherever they are named."""

import numpy as np
import pytest
from astropy.table import Table

import psrnull
from psrnull.presentation.fit_words import describe_brightness_levels
from tests.benchmarks.mode_draws import observe
from tests.model.test_verdict import draw_two_states, fit_in_noise

pytestmark = pytest.mark.usefixtures("without_parts")


def list_legend(result, figure):
    return [text.get_text() for text in result.plot(figure).axes[0].get_legend().texts]


def assert_called_scans(result, snrs):
    found = result.numbers["brightness_levels"]
    assert found["between_scans"]
    assert [level["snr"] for level in found["levels"]] == pytest.approx(snrs, rel=0.1)
    assert result.numbers["weak_state"] is None
    assert "for the fainter and the brighter scans" in result.numbers["model_description"]
    page = repr(result.outline)
    assert page.count("The scans differ in brightness") == 2  # in a section, and in the methods
    for claim in ("levels of brightness", "The mean S/N is", "lasting modes", "in a weak state"):
        assert claim not in page
    assert len(result.drawings["histogram"].components) == 2


def test_a_faint_scan_beside_a_bright_one_is_no_weak_state(cli, tmp_path):
    rng = np.random.default_rng(0)
    scan = np.repeat([0, 1], 300)
    energies = np.where(scan, 5, 25) * rng.lognormal(0, 0.15, 600) * (rng.random(600) > 0.2)
    on, off = energies + rng.normal(size=600), rng.normal(size=600)
    Table({"scan": scan, "on": on, "off": off}).write(tmp_path / "pulses.csv")
    arguments = "-o", tmp_path / "out", "--components", 3, "--effective-samples", 100
    _, printed = cli("fit", tmp_path / "pulses.csv", *arguments)
    assert "weak state" not in printed
    assert_called_scans(psrnull.read_result(tmp_path / "out"), [5, 25])


@pytest.mark.parametrize(("name", "snrs"), [("B0809+74", [4.4, 5.4]), ("J1453-6413", [6.1, 15.1])])
def test_the_two_scans_of_a_real_pulsar_are_not_two_levels(shared, name, snrs):
    result = psrnull.run(shared / "real/pulsars" / name, effective_samples=100)
    assert_called_scans(result, snrs)
    assert list_legend(result, "profiles")[:1] == ["Bursts"]


def test_a_weak_state_that_comes_and_goes_within_each_scan_is_still_one():
    rng = np.random.default_rng(2)
    energies, share = draw_two_states(rng, 0.12)
    fit = fit_in_noise(rng, energies, scan=np.arange(energies.size) // 300)
    assert not fit.details.levels.between_scans
    assert fit.details.weak_state.share == pytest.approx(share, abs=0.07)


def test_the_level_that_is_called_fainter_is_drawn_fainter():
    scans, _ = observe("weak, same shape", 12, 0, pulses=400)
    result = psrnull.run(scans, model="gaussian", components=3, effective_samples=100)
    fainter, brighter = result.numbers["brightness_levels"]["levels"]
    sentence = describe_brightness_levels(result.fit, has_modes=False)
    assert f"The mean S/N is {fainter['snr']:.1f} in " in sentence
    assert "does not show that the pulsar has separate states" in sentence
    profiles = result.drawings["profiles"]
    assert profiles.names == (fainter["name"], brighter["name"])
    assert profiles.modes[0].max() < 0.7 * profiles.modes[1].max()
    assert list_legend(result, "profiles")[:2] == ["Fainter bursts", "Brighter bursts"]
    assert {"Its nulls", "Its bursts, in 2 distributions"} < set(list_legend(result, "histogram"))
