"""The outputs of `psrnull validate`: the paper's Figure 7, and its numbers."""

from pathlib import Path

import numpy as np
from astropy.table import Table

from psrnull._common import atomic
from psrnull.report.figures.style import BLUE, GREEN, ORANGE, journal_style, new_figure, save
from psrnull.validation import Validation

_ESTIMATORS = {
    "ritchings": ("Ritchings (1976)", "D", GREEN, -0.25),
    "em": ("EM", "s", ORANGE, 0.0),
    "bayesian": ("Bayesian", "o", BLUE, 0.25),
}


def write_validation(validation: Validation, folder: Path) -> Table:
    """Returns each estimator's median and scatter over the trials."""
    table = Table({"burst_mean": validation.burst_means}, meta={"format": 1})
    with journal_style():
        figure, axes = new_figure(f"Simulated pulsars, {validation.em.shape[1]} trials a point")
        for name, (label, marker, colour, nudge) in _ESTIMATORS.items():
            trials = getattr(validation, name)
            table[name], table[f"{name}_scatter"] = np.median(trials, axis=1), trials.std(axis=1)
            x, y, error = table["burst_mean"] + nudge, table[name], table[f"{name}_scatter"]
            axes.errorbar(x, y, error, fmt=marker, color=colour, ms=5, label=label)
        axes.plot(
            validation.curve_means, validation.curve, color=GREEN, label="Ritchings, expected"
        )
        axes.axhline(validation.true_null_fraction, color="black", lw=0.8, label="Truth")
        axes.set(xlabel="Mean of the bursts, $\\mu_2$", ylabel="Nulling fraction")
        axes.legend()
        save(figure, folder / "validation")
    with atomic.replacing(folder / "validation.ecsv") as partial:
        table.write(partial)
    return table
