"""Measure pulsar nulling, with the method of Kaplan, Swiggum, Fichtenbauer & Vallisneri (2018).

A null is a rotation in which the pulsar is off. The nulling fraction (NF) is the fraction of
rotations that are nulls. Start with `run`::

    result = psrnull.run("scan.ar")      # Measure NF from pulsar data.
    table = psrnull.measure("scan.ar")   # Measure each pulse's intensity, without a fit.
    fit = psrnull.fit(on, off)           # Measure NF from intensities that you already have.
    stack = psrnull.load("scan.ar")      # Read the pulses into a (pulse, bin) array.
    result = psrnull.read_result("out")  # Read a saved result.
    plan = psrnull.plan(snr=4)           # Estimate how many pulses a measurement needs.
    table = psrnull.survey("in", "out")  # Measure many pulsars.

The names in `__all__` are the public interface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from psrnull.errors import InputError

if TYPE_CHECKING:
    from psrnull.api import edit_windows, load, measure, run, survey
    from psrnull.model.fitting import fit
    from psrnull.planning.planner import plan
    from psrnull.report.saved import read_result

__version__ = "1.3.0"
__all__ = [
    "InputError",
    "edit_windows",
    "fit",
    "load",
    "measure",
    "plan",
    "read_result",
    "run",
    "survey",
]

# Imported on first use, so that `psrnull --help` does not wait for numpy.
_MODULES = {
    "edit_windows": "api",
    "fit": "model.fitting",
    "load": "api",
    "measure": "api",
    "plan": "planning.planner",
    "read_result": "report.saved",
    "run": "api",
    "survey": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module(f"{__name__}._common.startup").drop_missing_backend()
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
