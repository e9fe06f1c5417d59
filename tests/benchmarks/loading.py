"""Loading a full-size GUPPI archive, beside `pam -DFp` where PSRCHIVE is installed.

Run as `python -m tests.benchmarks.loading [FOLDER]`. It writes 6 GB of scratch files there.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from psrnull.formats.archive import Dispersion, compute_channel_centres_mhz
from psrnull.formats.psrfits_writer import Subint, write_psrfits
from psrnull.simulation import Pulsar, make_observation

PULSES, NCHAN, NBIN, PERIOD_S = 132, 2048, 1024, 1.365

# Each prints its CPU time without Python's imports, and then its peak memory in kB.
JOB = """
import re, sys, time
from pathlib import Path
import psrnull, psrnull.formats.psrfits, psrnull.formats.kernels, psrnull.pulses.kernels
import psrnull.pipeline, psrnull.rfi.kernels, scipy.ndimage
from psrnull.formats.registry import open_archive
from psrnull.pulses.scans import arrange_scans
from psrnull.rfi.cleaning import clean_scan
from psrnull.rfi.pulses import find_spoiled_pulses

def read(path):
    buffer = bytearray(2**22)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass

def clean(path):
    stack = clean_scan(arrange_scans([open_archive(path)])[0][0], rfi=True)
    find_spoiled_pulses(stack.data, stack.zapped, stack.cleaning.protected)

jobs = {"read": read, "load": psrnull.load, "clean": clean, "run": psrnull.run}
start = time.process_time()
jobs[sys.argv[1]](Path(sys.argv[2]))
seconds = time.process_time() - start
print(seconds, re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""
NAMES = {
    "read": "reading the file",
    "load": "psrnull.load",
    "clean": "with interference removal",
    "run": "psrnull.run",
}


def write_archive(path, pulses, dispersion=Dispersion.PRESENT):
    observation = replace(make_observation(Pulsar()), dm=65.2)
    frequencies = compute_channel_centres_mhz(observation, NCHAN)
    delays = (frequencies**-2 - observation.centre_mhz**-2) * observation.dm / 2.41e-4 / PERIOD_S
    phases = np.arange(NBIN) / NBIN - 0.3 - delays[:, None]
    pulse = (0.05 * np.exp(-0.5 * (phases / 0.01) ** 2)).astype(np.float32)
    rng = np.random.default_rng(0)
    pool = rng.standard_normal(4 * pulse.size, np.float32) + 100

    def subints():
        for index in range(pulses):
            noise = pool[rng.integers(3 * pulse.size) :][: pulse.size].reshape(pulse.shape)
            profiles = noise + pulse * (rng.random() > 0.3) * np.float32(rng.lognormal(0, 0.2))
            yield Subint(index * PERIOD_S, PERIOD_S, PERIOD_S, np.ones(NCHAN), profiles)

    write_psrfits(
        path, observation, 60000, frequencies, subints(), command="", dispersion=dispersion
    )


def on_cores(count):
    cores = sorted(os.sched_getaffinity(0))[:count]
    environment = os.environ | dict.fromkeys(
        ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(count)
    )
    return {"preexec_fn": lambda: os.sched_setaffinity(0, cores), "env": environment}


def ours(job, path, cores):
    printed = subprocess.check_output([sys.executable, "-c", JOB, job, path], **on_cores(cores))
    return tuple(map(float, printed.split()))


def pam(path, cores):
    child = subprocess.Popen(
        ["pam", "-DFp", "-e", "F", path], stdout=subprocess.DEVNULL, **on_cores(cores)
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def report(name, runs, reference_s=None):
    seconds, peak_kb = min(runs)
    ratio = f"{reference_s / seconds:5.1f} times as fast as pam" if reference_s else ""
    print(f"  {name:<28}{seconds:6.2f} s {peak_kb / 1024:6.0f} MB  {ratio}", flush=True)
    return seconds


def main(parent):
    with tempfile.TemporaryDirectory(dir=parent) as scratch:
        path = Path(scratch, "scan.ar")
        for pulses, repeats in ((PULSES, 2), (10 * PULSES, 1)):
            write_archive(path, pulses)
            print(f"{pulses} pulses, {path.stat().st_size / 1e6:.0f} MB")
            pam_s = None
            if pulses == PULSES and shutil.which("pam"):
                pam_s = report("pam -DFp", [pam(path, 1) for _ in range(repeats)])
            for job, name in NAMES.items():
                runs = [ours(job, path, 1) for _ in range(repeats)]
                report(name, runs, pam_s if job in ("load", "clean") else None)
            write_archive(path, pulses, Dispersion.RESTORED)
            report("load, after pam --DD", [ours("load", path, 1) for _ in range(repeats)], pam_s)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
