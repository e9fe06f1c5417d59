import logging
import os
from pathlib import Path

import pytest

from psrnull._common.startup import set_up_process

set_up_process()

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared():
    """The reference data, which are not part of the project."""
    folder = Path(os.environ.get("PSRNULL_REFERENCE_DATA", ROOT.parent / "shared"))
    if not (folder / "dspsr").is_dir():
        pytest.skip("needs the reference data in ../shared")
    return folder


@pytest.fixture(scope="session")
def psrchive():
    return pytest.importorskip("psrchive", reason="needs PSRCHIVE's Python bindings")


@pytest.fixture(autouse=True)
def _no_hidden_fault(caplog):
    """A figure or an analysis that fails is only a warning. Tests break one with 1 / 0."""
    caplog.set_level(logging.INFO, "psrnull._common.faults")
    yield
    for record in (*caplog.get_records("setup"), *caplog.get_records("call")):
        if record.name == "psrnull._common.faults" and record.exc_info[0] is not ZeroDivisionError:
            raise record.exc_info[1]


@pytest.fixture
def without_parts(monkeypatch):
    """Spares a test of the headline the fits of each component and subband."""
    monkeypatch.setattr("psrnull.analysis.result.nulls_by_part", lambda *_: None)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives its exit status and all that it printed."""
    from psrnull.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code or 0, "".join(capsys.readouterr())

    return run
