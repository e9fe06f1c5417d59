"""Measure pulsar nulling, after Kaplan, Swiggum, Fichtenbauer & Vallisneri (2018).

    result = psrnull.run("scan.ar")      # data -> nulling fraction
    table = psrnull.measure("scan.ar")   # data -> each pulse's intensities
    fit = psrnull.fit(on, off)           # intensities -> nulling fraction
    stack = psrnull.load("scan.ar")      # files -> a (pulse, bin) array
    result = psrnull.read_result("out")  # a folder of outputs -> the result
    plan = psrnull.plan(snr=4)           # a pulsar or a result -> the pulses that it needs
    table = psrnull.survey("in", "out")  # many pulsars -> a summary

The names in `__all__` are the public interface. The modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from psrnull.errors import InputError

if TYPE_CHECKING:
    from psrnull.api import edit_windows, load, measure, run, survey
    from psrnull.model.fitting import fit
    from psrnull.planning.planner import plan
    from psrnull.report.saved import read_result

__version__ = "1.3.0.dev0"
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
