"""Run tasks on this machine or on a Dask cluster. Either way, each runs in a child process."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any

from psrnull._common.cores import count_usable_cores
from psrnull.errors import InputError
from psrnull.surveys.isolation import Workers
from psrnull.surveys.outcomes import Failure

_log = logging.getLogger(__name__)

Task = Callable[[Any], Any]
# A pool is a function that starts the task once for each argument. As each call ends, it yields the
# argument's index, and the answer or a `Failure`.
Pool = Callable[[Task, Sequence[Any]], Iterator[tuple[int, Any]]]

# Each Dask worker hands its tasks to these child processes, and so survives a task that crashes.
_CLUSTER_WORKERS = Workers()
# How long to wait for an answer before checking that the cluster has workers. A batch job that need
# not queue starts its workers within this time.
_WORKER_CHECK_S = 60.0


def choose_pool(workers: int | None, scheduler: str | None) -> AbstractContextManager[Pool]:
    """Choose the pool that the options ask for, to be used in a `with` statement.

    Args:
        workers: The number of local processes. None means one for each usable core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.

    Raises:
        InputError: If both are given.
    """
    if workers and scheduler:
        raise InputError(
            "--workers starts processes on this machine, but --scheduler uses a cluster.",
            "Give only one of them.",
        )
    return (
        open_dask_pool(scheduler) if scheduler else open_local_pool(workers or count_usable_cores())
    )


@contextmanager
def open_local_pool(size: int) -> Iterator[Pool]:
    """Provide a pool of up to `size` processes on this machine, and end them afterwards."""
    workers = Workers()
    threads = ThreadPoolExecutor(size)

    def run_tasks(task: Task, arguments: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        futures = {
            threads.submit(workers.call, task, argument): index
            for index, argument in enumerate(arguments)
        }
        return ((futures[future], future.result()) for future in as_completed(futures))

    try:
        yield run_tasks
    finally:
        workers.close()
        threads.shutdown(cancel_futures=True)


@contextmanager
def open_dask_pool(address: str) -> Iterator[Pool]:
    """Provide a pool that runs its tasks on the Dask cluster whose scheduler is at `address`.

    It connects only once there is work. Dask itself repeats the tasks of a worker that it loses.

    Raises:
        InputError: If Dask is not installed, or no scheduler answers when the pool is first used.
    """
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed.",
            "Install psrnull with its extra `cluster`, here and on the workers.",
        ) from error

    @cache
    def connect_client() -> Any:
        try:
            return stack.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}: {error}.",
                "Give the address that the scheduler prints, such as tcp://head:8786.",
            ) from error

    def run_tasks(task: Task, arguments: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        futures = {
            connect_client().submit(_run_on_cluster, task, argument, pure=False): index
            for index, argument in enumerate(arguments)
        }
        return (
            (futures[future], _collect_answer(future))
            for future in _wait_for_futures(connect_client(), list(futures))
        )

    with ExitStack() as stack:
        yield run_tasks


def _wait_for_futures(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Yield each Dask future as it finishes.

    If the cluster has no workers, log a warning but go on waiting, since Dask cannot tell whether
    batch jobs are queued.
    """
    done: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    n_left = len(futures)
    warned = False
    while n_left:
        try:
            future = done.get(timeout=_WORKER_CHECK_S)
        except Empty:
            if not warned and _lacks_workers(client):
                warned = True
                _log.warning(
                    "Waiting for workers: the cluster has none, with %d of %d tasks left. If its "
                    "jobs have ended, start more, or stop the survey and run it again.",
                    n_left,
                    len(futures),
                )
        else:
            n_left -= 1
            warned = False
            yield future


def _lacks_workers(client: Any) -> bool:
    """Tell whether the scheduler answers, and has no workers."""
    # A lost scheduler needs no warning here, since Dask then cancels the tasks.
    with suppress(OSError):
        return not client.nthreads()
    return False


def _run_on_cluster(task: Task, argument: Any) -> Any:
    """Run a task in a child process of the Dask worker that calls this."""
    return _CLUSTER_WORKERS.call(task, argument)


def _collect_answer(future: Any) -> Any:
    """Take a finished future's answer, or a `Failure` if the cluster lost it, and release it."""
    try:
        return future.result()
    except Exception as error:
        return Failure(f"The cluster lost this task ({type(error).__name__}: {error})")
    finally:
        # An answer that is still held would be computed again if its worker were lost.
        future.release()
