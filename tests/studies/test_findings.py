"""The findings on a whole set of scans: which numbers they quote, and whether they agree."""

import re

import numpy as np
from scipy import stats

import psrnull
from psrnull.formats.pulsetable import PulseTable
from psrnull.report import findings
from psrnull.report.outline import Grid, Text
from psrnull.report.sections import outline_of
from psrnull.studies.scans import by_scan
from psrnull.studies.sequence import compare_lengths, find_runs, runs_test
from tests.benchmarks.intensity_draws import markov_nulls
from tests.support import SAMPLES


def test_the_p_values_that_are_quoted_are_uniform():
    rng, gap = np.random.default_rng(0), np.minimum(np.arange(1500) % 500, 1)

    def runs():
        return find_runs(markov_nulls(rng, 4, 8, gap.size), gap, gap)

    others = [runs() for _ in range(100)]
    lengths = [compare_lengths(runs(), others, null=True).p_value for _ in range(100)]
    order = [runs_test(rng.random(gap.size) < 0.3, gap).p_value for _ in range(300)]
    for p_values in (lengths, order):
        assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_no_other_p_value_is_quoted():
    origin = psrnull.run(SAMPLES, model="gamma", effective_samples=100).origin
    texts = []
    for section in outline_of(origin.analysis, origin.provenance).sections:
        texts += [section.lead, *(b.text for b in section.blocks if isinstance(b, Text))]
        texts += [" ".join(row) for b in section.blocks if isinstance(b, Grid) for row in b.rows]
    sentences = [sentence for text in texts for sentence in text.split(". ")]
    quoting = [sentence for sentence in sentences if re.search(r"\bp [=<>] ", sentence)]
    assert quoting
    assert [one for one in quoting if "runs test" not in one and "geometric" not in one] == []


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
    return findings.scan_variation(fit, by_scan(table, fit, None))


def test_scans_that_do_not_average_to_the_headline_are_explained():
    text = scans_in_words([4, 12, 1, 0, 6, 2, 20, 3], 0.0)
    assert "which is not the result" in text
    assert "Scan 4 shows no pulsar: the result puts that down to fading" in text


def test_scans_that_agree_with_the_headline_need_no_explanation():
    assert scans_in_words([8] * 4, 0.3) == "One long-term NF fits all scans."
