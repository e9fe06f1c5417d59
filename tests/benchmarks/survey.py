"""A survey's time and memory against its size and its workers. It needs two idle cores.

python -m tests.benchmarks.survey [FEW MANY]

It also times version 1.1.0, which needs git and the package `corner`.
"""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from psrnull.simulation import Pulsar, simulate
from tests.benchmarks.commands import unpack_baseline

FEW, MANY = 20, 100
SCANS, PULSES, CHANNELS, BINS = 2, 200, 8, 128

# The command line, followed by its own peak memory and its largest worker's.
COMMAND = """
import resource, sys
from psrnull.cli import main
try:
    main(sys.argv[1:])
finally:
    print([resource.getrusage(who).ru_maxrss / 1024
           for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)])
"""


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    driver_mb: float
    worker_mb: float


def write_pulsars(folder, count, kinds):
    """The same `kinds` of pulsar over and over, with fresh noise, so that sizes compare."""
    for index in range(count):
        rng = np.random.default_rng(index % kinds)
        pulsar = Pulsar(
            source=f"J{index:04d}+00",
            null_fraction=max(rng.uniform(-0.2, 0.8), 0),
            snr=rng.uniform(5, 15),
            period_s=10 ** rng.uniform(-0.7, 0.6),
            pulses=PULSES,
            nchan=CHANNELS,
            nbin=BINS,
        )
        simulate(folder / pulsar.source, pulsar, SCANS, seed=index)
    return folder


def survey(data, output, workers, *flags, source=None):
    arguments = ["survey", str(data), "-o", str(output), "--workers", str(workers), *flags]
    before, start = os.times(), time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, *arguments],
        env=os.environ | ({"PYTHONPATH": str(source)} if source else {}),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    wall_s, after = time.perf_counter() - start, os.times()
    cpu_s = sum(after[2:4]) - sum(before[2:4])
    return Cost(wall_s, cpu_s, *json.loads(done.stdout.splitlines()[-1]))


def measure(data, count, workers):
    """The first run, and the share of its time that an unchanged rerun takes."""
    output = data.with_name(f"{data.name}-{workers}")
    first, rerun = survey(data, output, workers), survey(data, output, workers)
    disk_mb = sum(path.stat().st_size for path in output.rglob("*") if path.is_file()) / 2**20
    print(
        f"{count:7} {workers:8} {first.wall_s:7.1f} {first.cpu_s:7.1f} {first.driver_mb:10.0f} "
        f"{first.worker_mb:10.0f} {disk_mb:8.0f} {rerun.wall_s:8.2f}",
        flush=True,
    )
    return first, rerun.wall_s / first.wall_s


def main(few=FEW, many=MANY):
    with TemporaryDirectory() as scratch:
        small, large = (write_pulsars(Path(scratch, str(n)), n, few) for n in (few, many))
        survey(small / "J0000+00", Path(scratch, "warm-up"), 1)
        baseline = unpack_baseline(Path(scratch))
        survey(small / "J0000+00", Path(scratch, "warm-up-1.1.0"), 1, source=baseline)
        print("pulsars  workers  wall s   CPU s  driver MB  worker MB  disk MB  rerun s")
        full, rerun_full = measure(large, many, 2)
        one, rerun_one = measure(small, few, 1)
        two, rerun_two = measure(small, few, 2)
        plain = survey(small, Path(scratch, "no-figures"), 1, "--no-figures")
        before = survey(small, Path(scratch, "1.1.0"), 1, source=baseline)
    growth = f"{many} against {few} pulsars"
    print(f"Time per pulsar, {growth}: {full.wall_s / many / (two.wall_s / few):.2f} (target 1)")
    print(f"A worker's peak memory, {growth}: {full.worker_mb / two.worker_mb:.2f} (target 1)")
    print(f"Two workers against one: {one.wall_s / two.wall_s:.2f} (target 1.7 or more)")
    print(f"Slowest rerun: {max(rerun_one, rerun_two, rerun_full):.1%} (target under 5%)")
    for name, cost in {"now": one, "with --no-figures": plain, "1.1.0": before}.items():
        print(f"A pulsar, {name}: {cost.cpu_s / few:.2f} CPU s; the worker {cost.worker_mb:.0f} MB")
    print(f"Each further pulsar: {(full.cpu_s - two.cpu_s) / (many - few):.2f} CPU s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
