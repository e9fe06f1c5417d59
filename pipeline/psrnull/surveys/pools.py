"""Where tasks run: on this machine, or on a Dask cluster. Either way, in isolated processes."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any

from psrnull.errors import InputError
from psrnull.surveys.isolation import Workers
from psrnull.surveys.outcomes import Failure

_log = logging.getLogger(__name__)

Task = Callable[[Any], Any]
# Starts a task for each argument. As each ends, gives its index and its answer or a Failure.
Pool = Callable[[Task, Sequence[Any]], Iterator[tuple[int, Any]]]

# Lives in each Dask worker, which therefore survives whatever becomes of a task.
_CLUSTER_WORKERS = Workers()
# Long enough for a job that need not queue to start its workers.
_WORKER_CHECK_S = 60.0


def pool_of(workers: int | None, scheduler: str | None) -> AbstractContextManager[Pool]:
    if workers and scheduler:
        raise InputError(
            "--workers starts local processes, and --scheduler uses a cluster's.",
            "Give only one of them.",
        )
    return dask_pool(scheduler) if scheduler else local_pool(workers or usable_cores())


def usable_cores() -> int:
    """Those that a batch system has left to this job."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_pool(size: int) -> Iterator[Pool]:
    workers, threads = Workers(), ThreadPoolExecutor(size)

    def run(task: Task, arguments: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        futures = {threads.submit(workers.call, task, x): i for i, x in enumerate(arguments)}
        return ((futures[future], future.result()) for future in as_completed(futures))

    try:
        yield run
    finally:
        workers.close()
        threads.shutdown(cancel_futures=True)


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    """Connects once there is work. Dask itself repeats the tasks of a worker that it loses."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed.",
            "Install psrnull with its extra `cluster`, here and on the workers.",
        ) from error

    @cache
    def client() -> Any:
        try:
            return stack.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}: {error}.",
                "Give the address that the scheduler prints, such as tcp://head:8786.",
            ) from error

    def run(task: Task, arguments: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        futures = {
            client().submit(_on_cluster, task, argument, pure=False): index
            for index, argument in enumerate(arguments)
        }
        return ((futures[future], _collect(future)) for future in _as_done(client(), list(futures)))

    with ExitStack() as stack:
        yield run


def _as_done(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Say so when the cluster has no workers, but wait: Dask cannot tell if jobs are queued."""
    done: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left, warned = len(futures), False
    while left:
        try:
            future = done.get(timeout=_WORKER_CHECK_S)
        except Empty:
            if not warned and _lacks_workers(client):
                warned = True
                _log.warning(
                    "Waiting for workers: the cluster has none, with %d of %d tasks left. If its "
                    "jobs have ended, start more, or stop the survey and run it again.",
                    *(left, len(futures)),
                )
        else:
            left, warned = left - 1, False
            yield future


def _lacks_workers(client: Any) -> bool:
    # Without its scheduler, Dask cancels the tasks.
    with suppress(OSError):
        return not client.nthreads()
    return False


def _on_cluster(task: Task, argument: Any) -> Any:
    return _CLUSTER_WORKERS.call(task, argument)


def _collect(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        return Failure(f"The cluster lost this task ({type(error).__name__}: {error})")
    finally:
        # An answer that is still held would be computed again if its worker were lost.
        future.release()
