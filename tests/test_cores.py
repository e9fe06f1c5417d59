"""A second core changes nothing but the time."""

import os
import subprocess
import sys

import pytest

from tests.support import SAMPLES

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores on Linux"
)

BOTH = """
import contextlib, os, sys
from psrnull.cli import main

cores = sorted(os.sched_getaffinity(0))
for count in (1, 2):
    os.sched_setaffinity(0, cores[:count])
    with contextlib.suppress(SystemExit):
        main(["run", sys.argv[1], "--model", "gaussian", "-o", str(count)])
"""
SCRIPT = """
import os
from psrnull._common.cores import meanwhile, second_core

parent = os.getpid()
with meanwhile(os.getpid) as result:
    assert result() == parent
with second_core():
    with meanwhile(os.getpid) as result:
        assert result() != parent
    with meanwhile(lambda: "here" if os.getpid() == parent else os._exit(9)) as result:
        assert result() == "here"
    with meanwhile(lambda: 1 / 0) as result:
        result()
"""


def test_work_moves_only_where_allowed_and_comes_back_if_it_fails():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.stderr.count("Traceback") == 1
    assert done.stderr.endswith("ZeroDivisionError: division by zero\n")


def test_one_core_and_two_write_the_same_files(tmp_path):
    scan = next(SAMPLES.glob("*.ar"))
    subprocess.run([sys.executable, "-c", BOTH, scan], cwd=tmp_path, check=True)
    for name in ("result.json", "report.html", "pulses.ecsv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
