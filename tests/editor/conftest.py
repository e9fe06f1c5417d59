import sys

import pytest

from psrnull.windows.file import read_windows, write_windows
from psrnull.windows.model import Windows
from tests.editor import support


@pytest.fixture
def pulses(tmp_path):
    return support.write_pulses(tmp_path / "pulses.npy")


@pytest.fixture
def stacks(pulses):
    return support.stacks_in(pulses)


@pytest.fixture
def path(tmp_path):
    """A window file whose on-pulse window misses the pulse, which is at phase 0.3."""
    path = tmp_path / "windows.yaml"
    write_windows(path, Windows(on_pulse=((0.0625, 0.125),), off_pulse=((0.6875, 0.75),)))
    return path


@pytest.fixture
def screen(stacks, path):
    return support.Screen(stacks, read_windows(path), path)


@pytest.fixture
def command(pulses, path):
    return [sys.executable, "-u", "-m", "psrnull", "windows", str(pulses), "-o", str(path)]
