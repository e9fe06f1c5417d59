"""The findings on a whole set of scans: which numbers they quote, and whether they agree."""

import re
from dataclasses import replace

import numpy as np
import pytest

import psrnull
from psrnull.formats.pulsetable import PulseTable
from psrnull.presentation.outline import Grid, Text
from psrnull.studies.sequence.sentences import describe_clustering
from psrnull.studies.stability.scans import describe_scan_variation, measure_by_scan
from tests.support import SAMPLES, outline_for, record_of


@pytest.fixture(scope="module")
def origin():
    return psrnull.run(SAMPLES, model="gamma", effective_samples=100).origin


def test_nulls_are_said_to_cluster_only_if_the_fit_agrees_with_the_runs_test(origin):
    sequence = record_of(origin.analysis, "sequence")
    assert "shows that nulls come in runs" in describe_clustering(sequence)
    assert "does not need" in describe_clustering(replace(sequence, clustered=False))


def test_no_p_value_is_quoted(origin):
    texts = []
    for section in outline_for(origin.analysis, origin.provenance).sections:
        texts += [section.lead, *(b.text for b in section.blocks if isinstance(b, Text))]
        texts += [" ".join(row) for b in section.blocks if isinstance(b, Grid) for row in b.rows]
    text = " ".join(texts)
    assert "Kolmogorov" in text
    assert re.findall(r".{40}\bp [=<>] ", text) == []


def scans_in_words(gains, null_fraction):
    rng, scan = np.random.default_rng(1), np.repeat(np.arange(len(gains)), 130)
    on, off = rng.normal(size=(2, scan.size))
    on += (
        np.take(gains, scan)
        * rng.gamma(8, 1 / 8, scan.size)
        * (rng.random(scan.size) > null_fraction)
    )
    rows, mjd = np.arange(scan.size), np.full(scan.size, np.nan)
    table = PulseTable(on, off, scan, rows % 130, scan.astype(str), rows, mjd, "", ())
    fit = psrnull.fit(on, off, "gamma", effective_samples=100, scan=scan)
    return describe_scan_variation(fit, measure_by_scan(table, fit, None))


def test_scans_that_do_not_average_to_the_headline_are_explained():
    text = scans_in_words([1.0, 1.5, 0.8, 1.2, 0.7, 2, 0.9, 1.1], 0.0)
    assert "which differs from the headline" in text
    assert "pulls the NF of a faint or short scan towards 50%" in text


def test_scans_that_agree_with_the_headline_need_no_explanation():
    assert scans_in_words([8] * 4, 0.3) == "The scans do not differ significantly in NF."
