"""The manual's scripts for SLURM, with the real dask-jobqueue.

`sbatch` and `scancel` only note that they were called, so that no job reaches a real cluster.
"""

import importlib.util
import os
import re
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from tests.support import ROOT, draw, saved

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("dask_jobqueue"), reason="needs dask-jobqueue"
)


def read_example(word):
    page = (ROOT / "docs/how-to/cluster-and-container.md").read_text()
    blocks = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    (block,) = [block for block in blocks if word in block]
    return block


@pytest.fixture
def on_loopback(tmp_path, monkeypatch):
    for name, action in (("sbatch", "echo Submitted batch job $$"), ("scancel", "")):
        (tmp_path / name).write_text(f"#!/bin/sh\necho {name} >> {tmp_path}/calls\n{action}\n")
        (tmp_path / name).chmod(0o755)
    folders = tmp_path, Path(sys.executable).parent, os.environ["PATH"]
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, folders)))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS", repr(options))
    monkeypatch.chdir(tmp_path)


def test_ctrl_c_fails_the_script_and_cancels_its_jobs(tmp_path, on_loopback):
    saved(tmp_path / "a.ar", draw(pulses=20).profiles)
    Path("survey.yaml").write_text("pulsars:\n  - name: A\n    inputs: a.ar\n")
    log = tmp_path / "log"
    with log.open("w") as output:
        script = subprocess.Popen(
            [sys.executable, "-c", read_example("sys.exit")],
            stdout=output,
            stderr=output,
            start_new_session=True,
            # As in a terminal, even if the tests run in the background.
            preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),
        )
    try:
        deadline = time.monotonic() + 120
        while "to analyse" not in log.read_text():
            assert script.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        os.killpg(script.pid, signal.SIGINT)
        assert script.wait(timeout=120) == -signal.SIGINT  # which a shell reports as 130
    finally:
        if script.poll() is None:
            os.killpg(script.pid, signal.SIGKILL)
    assert Path("calls").read_text().split() == ["sbatch"] * 4 + ["scancel"] * 4


def test_a_worker_in_apptainer_is_shown_the_data(on_loopback):
    # A child process, since importing dask_jobqueue changes what Ctrl-C does.
    code = f"from dask_jobqueue import SLURMCluster\n{read_example('apptainer')}"
    command = [sys.executable, "-c", f"{code}print(cluster.job_script())"]
    job = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.search(
        r"^apptainer exec --bind /data:/data:ro .*sif python -m distributed", job, re.M
    )
