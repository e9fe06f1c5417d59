"""What a run gives for modes, whether they are found or the user's own."""

import numpy as np
import pytest

import psrnull
from tests.benchmarks.mode_draws import observe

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
