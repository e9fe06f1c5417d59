"""Time `psrnull fold` beside DSPSR on generated full-resolution GUPPI data.

Run as `python -m tests.benchmarks.folding`. It needs Linux, and 3 GB in the temporary folder.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.folding import synthetic

SKY = synthetic.Sky(
    period_s=1.3652,
    dm=65.2,
    nchan=2048,
    centre_mhz=820.0,
    bandwidth_mhz=-200.0,
    sample_s=40.96e-6,
    height=0.3,
)
ROW_SAMPLES = 2048
ROW_S = ROW_SAMPLES * SKY.sample_s
FILE_ROWS = 240
LONG_FACTOR = 10

# A child's peak memory starts at its parent's, so the command is run from a small process.
MEASURE = """
import os, subprocess, sys, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-int(sys.argv[1]):])
start = time.perf_counter()
child = subprocess.Popen(sys.argv[2:], stdout=sys.stderr)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""


def write_scan(folder, seconds):
    """A scan in files of 1 GB. To be quick, noise is used again and the pulse is a box."""
    noise = synthetic.digitise(np.random.default_rng(0).normal(size=4 * ROW_SAMPLES * SKY.nchan))
    shifts = np.random.default_rng(1)
    delays_s = SKY.dm / 2.41e-4 * (SKY.frequencies_mhz**-2 - SKY.centre_mhz**-2)
    template = synthetic.search_hdus(
        SKY, np.zeros((ROW_SAMPLES, SKY.nchan), np.uint8), row_samples=ROW_SAMPLES
    )
    record = np.array(template[1].data).astype(template[1].data.dtype.newbyteorder(">"))
    total = round(seconds / ROW_S)
    paths = []
    for first in range(0, total, FILE_ROWS):
        rows = range(first, min(first + FILE_ROWS, total))
        header = template[1].header.copy()
        header.update(NAXIS2=len(rows), NSUBOFFS=first)
        paths.append(folder / f"guppi_{len(paths) + 1:04d}.fits")
        with paths[-1].open("wb") as file:
            file.write((template[0].header.tostring() + header.tostring()).encode())
            for row in rows:
                times_s = (row + np.arange(0, 1, 1 / 64))[:, None] * ROW_S - delays_s
                turn, phase = np.divmod(times_s / SKY.period_s, 1)
                on = (turn % 3 != 0) & (np.abs(phase - synthetic.PULSE_PHASE) < 0.02)
                values = noise[shifts.integers(len(noise) // 2) :][: ROW_SAMPLES * SKY.nchan]
                record["DATA"] = (values.reshape(64, -1, SKY.nchan) + on[:, None]).ravel()
                record["OFFS_SUB"] = (row + 0.5) * ROW_S
                file.write(record.tobytes())
            file.write(bytes(-file.tell() % 2880))
    (folder / "polyco.dat").write_text(synthetic.polyco_text(SKY))
    return paths


def measure(label, command, folder, cores=1, repeats=1):
    """Print and return the wall and CPU seconds of the quickest run."""
    runs = []
    for _ in range(repeats):
        done = subprocess.run(
            [sys.executable, "-c", MEASURE, str(cores), *map(str, command)],
            cwd=folder,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            sys.exit(f"{label} failed:\n{done.stderr[-2000:]}")
        runs.append([float(word) for word in done.stdout.split()])
    wall_s, cpu_s, peak_mb = min(runs)
    print(f"{label:34} {wall_s:7.2f} s {cpu_s:7.2f} s CPU {peak_mb:6.0f} MB", flush=True)
    return wall_s, cpu_s


def read_through(paths):
    start, buffer = time.perf_counter(), bytearray(2**20)
    for path in paths:
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    return time.perf_counter() - start


def psrnull_command(paths):
    program = Path(sys.executable).with_name("psrnull")
    return [program, "fold", *paths, "-o", "psrnull.ar", "--polyco", "polyco.dat", "--nbin", 1024]


def compare(folder, seconds):
    paths = write_scan(folder, seconds)
    os.sync()
    read_through(paths)
    print(f"{seconds:g} s of data, {sum(path.stat().st_size for path in paths) / 1e9:.2f} GB")
    print(f"{'reading alone':34} {read_through(paths):7.2f} s")
    command = psrnull_command(paths)
    measure("psrnull fold, first run", ["env", f"NUMBA_CACHE_DIR={folder}", *command], folder)
    ours = measure("psrnull fold, one core", command, folder, repeats=3)
    measure("psrnull fold, two cores", command, folder, cores=2, repeats=3)
    if not shutil.which("dspsr"):
        print("dspsr is not on the PATH")
        return
    dspsr = ["dspsr", "-s", "-K", "-A", "-b", 1024, "-cont", "-P", "polyco.dat", "-D", SKY.dm]
    theirs = measure("dspsr -s -K -A -b 1024, one core", [*dspsr, "-O", "dspsr", *paths], folder)
    print(f"speed-up: {theirs[0] / ours[0]:.1f} in wall time, {theirs[1] / ours[1]:.1f} in CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="length of the scan")
    parser.add_argument("--long", action="store_true", help="also fold ten times that (30 GB)")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        compare(Path(folder), arguments.seconds)
    if arguments.long:
        with TemporaryDirectory() as folder:
            paths = write_scan(Path(folder), LONG_FACTOR * arguments.seconds)
            os.sync()
            measure("psrnull fold, ten times as long", psrnull_command(paths), folder)
            print(f"{'reading that alone':34} {read_through(paths):7.2f} s")


if __name__ == "__main__":
    main()
