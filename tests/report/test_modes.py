"""What a run gives for modes, whether they are found or the user's own."""

import numpy as np
import pytest

import psrnull
from tests.benchmarks.mode_draws import observe, observe_campaign

pytestmark = pytest.mark.usefixtures("without_parts")
QUICK = {"model": "gaussian", "effective_samples": 100}


def test_modes_reach_every_output_and_come_back_from_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("psrnull.report.outputs.write_figures", lambda *_: None)
    (rows,), truth = observe("equal", 12, 0, pulses=800)
    psrnull.run(rows, output=tmp_path, **QUICK)
    result = psrnull.read_result(tmp_path)
    assert [mode["name"] for mode in result.numbers["profile_modes"]] == ["A", "B"]
    commonest = np.bincount(truth[truth >= 0]).argmax()
    expected = np.where(truth < 0, "null", np.where(truth == commonest, "A", "B"))
    assert np.mean(result.pulses["state"] == expected) > 0.9
    assert set(result.profiles["state"]) == {"null", "burst", "A", "B"}
    assert len([*tmp_path.glob("states/*.ar")]) == 4
    page = (tmp_path / "report.html").read_text()
    assert "The pulsar switches between 2 modes" in page
    assert "are over 1,000 to 1. This evidence comes from one scan" in page
    assert result.numbers["mode_evidence"]["log10_odds"] > 3
    labels = result.numbers["mode_labels"]
    assert (
        f"{100 * labels['share_wrong']:.1f}% of the bursts are assigned to the wrong mode" in page
    )
    assert labels["transitions"] == result.drawings["modes"].transitions.tolist()
    # The shares leave the nulls out, so the page must not say that they are counted in.
    shares = [mode["share"] for mode in result.numbers["profile_modes"]]
    assert sum(shares) == pytest.approx(1 - result.null_fraction.value, abs=0.02)
    assert "If each null were added to the mode before it" in page
    assert [text.get_text() for text in result.plot("modes").axes[0].get_legend().texts] == [
        "A",
        "B",
    ]


def test_the_users_labels_take_the_place_of_the_search(tmp_path):
    rows = observe("jitter", 12, 0, pulses=200)[0][0]
    rows[30] = np.nan
    labels = ["quiet" if pulse // 20 % 3 else "loud" for pulse in range(180)]
    labels[100:104] = ["null"] * 4
    lines = (f"{pulse},{label}" for pulse, label in enumerate(labels))
    (path := tmp_path / "states.csv").write_text("\n".join(["pulse,state", *lines]))
    result = psrnull.run(rows, states=path, **QUICK)

    labels[30] = ""
    assert result.pulses["state"].tolist() == labels + ["burst"] * 20
    quiet, loud = result.numbers["profile_modes"]
    assert (quiet["name"], quiet["share"], loud["share"]) == (
        "quiet",
        pytest.approx(115 / 199),
        pytest.approx(60 / 199),
    )
    # The last run of the quiet mode has no end.
    assert (loud["mean_length"], quiet["mean_length"]) == (20, 119 / 2)
    transitions = result.drawings["modes"].transitions
    assert transitions.tolist() == [[110, 2, 1], [3, 57, 0], [1, 0, 3]]
    assert str(path) in result.numbers["input_sha256"]


def test_a_pulsar_with_one_mode_has_no_word_of_them():
    result = psrnull.run(observe("jitter", 12, 1, pulses=300)[0], **QUICK)
    assert (result.numbers["profile_modes"], "modes" in result.figures) == ([], False)
    assert set(result.pulses["state"]) == {"null", "burst"}
    assert "Modes" not in [section.title for section in result.outline.sections]


def test_modes_that_hang_on_one_scan_reach_no_output_and_the_scan_is_named():
    scans, truth = observe_campaign("one scan", 8, 0, n_scans=5, pulses=500)
    result = psrnull.run(scans, **QUICK)
    odd = result.numbers["scan_quality"][np.argmax(truth == 1) // 500]["name"]
    evidence = result.numbers["mode_evidence"]
    assert (evidence["claimed"], evidence["rests_on"]) == (False, odd)
    assert (result.numbers["profile_modes"], "modes" in result.figures) == ([], False)
    assert set(result.pulses["state"]) <= {"", "null", "burst"}
    assert "switches between" not in repr(result.outline)
    assert f"no modes are found without {odd}" in repr(result.outline)


def run_with_states(tmp_path, rows, labels):
    lines = (f"{pulse},{label}" for pulse, label in enumerate(labels))
    (path := tmp_path / "states.csv").write_text("\n".join(["pulse,state", *lines]))
    return psrnull.run(rows, states=path, output=tmp_path / "out", figures=False, **QUICK)


@pytest.fixture
def nuller():
    """The pulses, which of them are nulls, and labels by stretches of time."""
    (rows,), truth = observe("jitter", 30, 1, pulses=240)
    return rows, truth < 0, np.where(np.arange(240) // 40 % 2, "late", "early").astype("U8")


def test_nulls_within_labelled_stretches_stay_nulls(tmp_path, nuller):
    rows, null, stretches = nuller
    result = run_with_states(tmp_path, rows, stretches)
    assert result.pulses["state"].tolist() == np.where(null, "null", stretches).tolist()
    counts = result.numbers["state_profiles"]["n_pulses"]
    assert (counts["null"], counts["burst"]) == (null.sum(), (~null).sum())
    assert len([*tmp_path.glob("out/states/*.null.ar")]) == 1
    assert result.numbers["mode_labels"]["n_nulls_kept"] == null.sum()
    assert f"The fit finds {null.sum()} nulls among the pulses" in repr(result.outline)
    for mode in result.numbers["profile_modes"]:
        labelled = stretches == mode["name"]
        assert mode["null_share"] == pytest.approx(result.pulses["p_null"][labelled].mean())
        assert mode["null_share"] == pytest.approx(null[labelled].mean(), abs=0.03)


@pytest.mark.parametrize("label", ["null", "burst"])
def test_a_file_that_labels_nulls_itself_is_taken_at_its_word(tmp_path, nuller, label):
    rows, null, labels = nuller
    labels[null.argmax()] = label
    result = run_with_states(tmp_path, rows, labels)
    stays_null = null & (labels != "burst") & (label != "null")
    assert result.pulses["state"].tolist() == np.where(stays_null, "null", labels).tolist()
