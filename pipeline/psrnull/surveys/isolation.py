"""Run tasks in child processes, so that a crash costs one task and nothing else.

The standard process pool fails all its tasks when one crashes, and cannot be started from a
Dask worker.
"""

import faulthandler
import gc
import logging
import signal
import threading
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from psrnull._common.child_process import ChildEndedError, ChildProcess
from psrnull._common.cores import use_one_core
from psrnull._common.startup import set_up_process
from psrnull.errors import InputError
from psrnull.surveys.outcomes import Failure

A = TypeVar("A")  # a task's argument
R = TypeVar("R")  # a task's answer

# The environment that holds each numerical library in a worker to one thread.
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")
}


class Workers:
    """A set of child processes, each of which runs one task after another.

    There are as many as there are threads that use `call` at once.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[ChildProcess] = []
        self._busy: set[ChildProcess] = set()
        self._closed = False

    def call(self, task: Callable[[A], R], argument: A) -> R | Failure:
        """Run a task in an idle process, and give its answer or the reason why there is none."""
        worker = self._take_worker()
        try:
            return worker.call(_run_in_worker, task, argument)
        except ChildEndedError as error:
            return Failure(_describe_worker_death(error))
        finally:
            with self._lock:
                self._busy.remove(worker)
                self._idle.append(worker)

    def close(self) -> None:
        """End every process, idle or not."""
        with self._lock:
            self._closed = True
            for worker in (*self._idle, *self._busy):
                worker.stop()

    def _take_worker(self) -> ChildProcess:
        """Mark an idle process as busy and return it. Start a new one if none is idle."""
        with self._lock:
            if self._closed:
                raise RuntimeError("the workers have been closed")
            self._idle = [worker for worker in self._idle if worker.is_alive]
            worker = self._idle.pop() if self._idle else ChildProcess(_ONE_THREAD)
            self._busy.add(worker)
            return worker


def _run_in_worker(task: Callable[[A], R], argument: A) -> R | Failure:
    """Run one task inside the child process, and then free the memory that it used."""
    _set_up_worker()
    answer = attempt_task(task, argument)
    gc.collect()  # figures hold large arrays in reference cycles
    gc.freeze()  # what is left belongs to the libraries, and would slow each later collection
    return answer


def attempt_task(task: Callable[[A], R], argument: A) -> R | Failure:
    """Run a task in this process. An exception becomes a `Failure`."""
    try:
        return task(argument)
    except (InputError, OSError, MemoryError) as error:
        return Failure.from_exception(error)
    except Exception as error:
        logging.getLogger("psrnull").exception("This is a bug in psrnull:")
        return Failure.from_exception(error)


@cache
def _set_up_worker() -> None:
    """Prepare a child process, once, and have it print a traceback if it crashes."""
    faulthandler.enable()
    set_up_process()
    use_one_core()


def _describe_worker_death(error: ChildEndedError) -> str:
    if error.status in (-signal.SIGKILL, -signal.SIGTERM):
        return (
            "Its worker process was killed, perhaps because the memory ran out. If you run the "
            "survey again, it tries this pulsar again."
        )
    return (
        f"Its worker process crashed ({error.strerror}). A file may be damaged. Try `psrnull "
        "info` on each file, or choose another --backend."
    )
