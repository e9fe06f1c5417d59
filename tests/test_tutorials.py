"""The tutorials print what their pages show, and recover the NF that was simulated."""

import json
import re
import shutil

import numpy as np
import pytest
from astropy.table import Table

import psrnull
from docs import run_tutorials as tutorials

STALE = "is out of date: run `python -m docs.run_tutorials`"
# A number that is no part of a name, with its error if it has one.
NUMBER = re.compile(r"(?<![\w.+/])([-−]?\d[\d,]*(?:\.\d+)?)(?![\w/]|\.\w)(?: ± (\d+(?:\.\d+)?))?")


def split_output(text):
    """The words of some output, and each of its numbers with the tolerance of that number."""
    # LaTeX gives an error in two parts if they differ, and a last digit can decide that.
    text = re.sub(r"\^\{\+([\d.]+)\}_\{-[\d.]+\}", r" ± \1", text).replace(r"\pm", "±")
    text = " ".join(text.split())
    numbers = []
    for digits, error in NUMBER.findall(text):
        value = float(digits.replace(",", "").replace("−", "-"))
        if error:
            numbers += [(value, float(error) / 2), (float(error), float(error) / 4)]
        else:
            last_digit = 10.0 ** -len(digits.partition(".")[2]) if "." in digits else 0
            numbers.append((value, max(0.1 * abs(value), 1.5 * last_digit)))
    return NUMBER.sub("#", text).split(), numbers


def agrees(shown, printed):
    (words, numbers), (true_words, true_numbers) = split_output(shown), split_output(printed)
    return (words, len(numbers)) == (true_words, len(true_numbers)) and all(
        abs(value - true) <= tolerance
        for (value, tolerance), (true, _) in zip(numbers, true_numbers, strict=True)
    )


def follow(name, folder):
    """Run a tutorial, and check every output that its page shows."""
    page = tutorials.read_page(name)
    transcript = tutorials.run_tutorial(page, folder)
    for position, printed in transcript.outputs.items():
        shown = tutorials.BLOCK.match(page, position)["body"]
        assert agrees(shown, printed), f"{name}.md {STALE}\n{shown}\n{printed}"
    return page, transcript


def read_numbers(folder):
    return json.loads((folder / "result.json").read_text())


def list_critical(numbers):
    return [notice["code"] for notice in numbers["notices"] if notice["severity"] == "critical"]


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("NF is 29.3 ± 2.0%\n in 4 scans of night5.ar.", True),
        ("NF is 31.0 ± 1.9% in 4 scans of night5.ar.", False),
        ("NF is 29.0 ± 3.0% in 4 scans of night5.ar.", False),
        ("NF is 29.0 ± 1.9% in 5 scans of night5.ar.", False),
        ("NF is 29.0 ± 1.9% in 4 scans of night6.ar.", False),
        ("NF was 29.0 ± 1.9% in 4 scans of night5.ar.", False),
    ],
)
def test_only_last_digits_and_line_breaks_may_differ(printed, expected):
    assert agrees("NF is 29.0 ± 1.9% in 4 scans of night5.ar.", printed) == expected


@pytest.mark.skipif(not shutil.which("paz"), reason="needs PSRCHIVE's program paz")
def test_the_paper_tutorial(tmp_path):
    page, _ = follow("paper", tmp_path)
    truth = float(re.search(r"The true nulling fraction is ([\d.]+)%", page)[1]) / 100
    paper, default = (read_numbers(tmp_path / name) for name in ("paper", "default"))
    assert paper["model"] == "gaussian" and len(paper["components"]) == 2
    assert not list_critical(paper) and not list_critical(default)
    paper_miss, default_miss = (abs(n["null_fraction"]["value"] - truth) for n in (paper, default))
    assert paper_miss < 1.5 * paper["null_fraction"]["sigma"]
    assert default_miss < min(paper_miss, 0.01)


def test_a_reader_without_psrchive_gets_the_same_zaps(tmp_path, monkeypatch):
    before, paz = re.match(r"(?s)(.*?)```sh\n(paz .*?)```", tutorials.read_page("paper")).groups()
    tutorials.run_tutorial(before, tmp_path)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "zaps.txt").write_text(paz)
    for options in ({}, {"zap": "zaps.txt", "rfi": False}):
        pulses = psrnull.measure("folded", **options)
        assert list(np.flatnonzero(pulses["zapped"])) == [99, 100, 101, 102]


def test_the_campaign_tutorial(tmp_path):
    page, _ = follow("campaign", tmp_path)
    first, final = (read_numbers(tmp_path / name) for name in ("first", "final"))
    assert len(list_critical(first)) == 1 and not list_critical(final)
    reasons = [scan["reason"] or "" for scan in final["scan_quality"]]
    assert reasons == ["", "", "faint", "", "empty", ""]

    truths = sorted(tmp_path.glob("simulated/*.truth.csv"))
    is_null = np.concatenate([Table.read(path)["null"] for path in truths])
    used = ~np.ma.getmaskarray(Table.read(tmp_path / "final" / "pulses.ecsv")["p_null"])
    nf = final["null_fraction"]
    assert nf["value"] == pytest.approx(is_null[used].mean(), abs=0.01)
    assert first["null_fraction"]["value"] == pytest.approx(nf["value"], abs=nf["sigma"])

    quotation = " ".join(re.findall(r"^> (.*)", page, re.MULTILINE))
    assert f"In {final['n_pulses']} pulses" in quotation
    assert tutorials.update_quotations(page) == page, f"The quotation {STALE}"
    quoted = [float(text.split()[0]) / 100 for text in tutorials.PERCENTAGE.findall(quotation)]
    long_term = final["sequence"]["long_term_null_fraction"]
    with_empty_scan = (nf["value"] * final["n_pulses"] + 200) / (final["n_pulses"] + 200)
    assert quoted == pytest.approx([nf["value"], long_term, with_empty_scan], abs=0.015)


def test_the_python_tutorial_runs_in_a_notebook_and_shows_its_result_and_figures(tmp_path):
    pytest.importorskip("ipykernel", reason="needs ipykernel")
    _, transcript = follow("python", tmp_path)
    assert "Nulling fraction" in transcript.displays[0]["text/html"]
    assert len(transcript.pictures) == 3
    assert (tmp_path / "column.pdf").read_bytes().startswith(b"%PDF")
    trend = Table.read(tmp_path / "epochs.ecsv")["trend"]
    assert list(trend[[0, -1]]) == pytest.approx([15, 55], abs=10), "as it was simulated"
    numbers = read_numbers(tmp_path / "study")
    assert numbers["null_fraction"]["value"] == pytest.approx(0.35, abs=0.04)
    assert numbers["trend"]["value"] == pytest.approx(0.1, abs=2 * numbers["trend"]["sigma"])
    *_, survey = transcript.outputs.values()
    assert "J1234+5678: detected" in survey
    printed = "".join(transcript.outputs.values())
    assert "Prior: flat" in printed and "'V'" in printed
    assert float(re.search(r"peaks at (.*) σ", printed)[1]) < 3.5


def test_the_notebook_is_the_python_tutorial():
    notebook = tutorials.make_notebook(tutorials.read_page("python"))
    assert tutorials.NOTEBOOK.read_text("utf-8") == notebook, f"The notebook {STALE}"
