"""The outputs of `psrnull validate`: the paper's Figure 7, and its numbers."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.table import Table

from psrnull._common import swap
from psrnull._common.atomic import PARTIAL_PREFIX, replacing
from psrnull._common.ownership import Receipt, refuse_to_replace
from psrnull.report.figures.style import BLUE, GREEN, ORANGE, journal_style, new_figure, save
from psrnull.validation import Validation

_TABLE = "validation.ecsv"
_FILES = ("validation.png", "validation.pdf", _TABLE)
_ESTIMATORS = {
    "ritchings": ("Ritchings (1976)", "D", GREEN, -0.25),
    "em": ("EM", "s", ORANGE, 0.0),
    "bayesian": ("Bayesian", "o", BLUE, 0.25),
}


def protect(folder: Path) -> None:
    swap.undo(folder)
    refuse_to_replace(_receipt(folder).strangers(_FILES))


def write_validation(validation: Validation, folder: Path) -> Table:
    """Returns each estimator's median and scatter over the trials."""
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder) as stage:
        table = _write(validation, Path(stage))
        _receipt(folder).move_in({name: Path(stage, name) for name in _FILES})
    return table


def _receipt(folder: Path) -> Receipt:
    table = folder / _TABLE
    ours = table.is_file() and b"ritchings_scatter" in table.read_bytes()
    return Receipt.read(folder) or Receipt.by_date(folder, _FILES if ours else (), table)


def _write(validation: Validation, folder: Path) -> Table:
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
    with replacing(folder / _TABLE) as partial:
        table.write(partial)
    return table
