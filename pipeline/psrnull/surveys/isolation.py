"""Run tasks in child processes, so that a crash costs one task and nothing else.

The standard process pool fails all its tasks when one crashes, and cannot be started from a
Dask worker.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from typing import TypeVar

from psrnull.surveys.outcomes import Failure

A = TypeVar("A")
R = TypeVar("R")

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")
}


class Workers:
    """As many processes as there are threads calling at once. Each serves task after task."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def call(self, task: Callable[[A], R], argument: A) -> R | Failure:
        worker = self._take()
        try:
            return worker.call(task, argument)
        finally:
            with self._lock:
                self._busy.remove(worker)
                self._idle.append(worker)

    def close(self) -> None:
        """End every process, idle or not."""
        with self._lock:
            self._closed = True
            for worker in (*self._idle, *self._busy):
                worker.end()

    def _take(self) -> "_Worker":
        with self._lock:
            if self._closed:
                raise RuntimeError("the workers have been closed")
            self._idle = [worker for worker in self._idle if worker.alive]
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
            return worker


class _Worker:
    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "psrnull.surveys.worker", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,
            )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, task: Callable[[A], R], argument: A) -> R | Failure:
        with suppress(EOFError, OSError):
            self._connection.send((task, argument))
            return self._connection.recv()
        self._process.wait()
        self.end()
        return Failure(_cause_of_death(self._process.returncode))

    def end(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()
        self._process.kill()
        self._process.wait()


def _cause_of_death(status: int) -> str:
    if status in (-signal.SIGKILL, -signal.SIGTERM):
        return "Its worker was killed, perhaps for want of memory. The next run tries again."
    how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return (
        f"Its worker crashed ({how}). A file may be damaged: try `psrnull info` on each, "
        "or another --backend."
    )
