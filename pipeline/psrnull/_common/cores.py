"""Work that a second core may do meanwhile. The answer is the same where there is none."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

T = TypeVar("T")

_allowed = ContextVar("allowed", default=False)


@contextmanager
def second_core() -> Iterator[None]:
    """Allow its use. A command does; a survey has its own workers, and a caller's process is not
    ours to fork."""
    token = _allowed.set(True)
    try:
        yield
    finally:
        _allowed.reset(token)


@contextmanager
def meanwhile(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Yield a function that gives the result of `work`, which must change nothing.

    If the other process fails in any way, the work is done here, and raises its own error.
    """
    if not _can_fork():
        yield work
        return
    import multiprocessing

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send, args=(work, sender, receiver))

    def result() -> T:
        with suppress(EOFError, OSError):
            answer: T = receiver.recv()
            return answer
        return work()

    with receiver:
        with sender, suppress(OSError):
            process.start()
        try:
            yield result
        finally:
            if process.pid:
                process.kill()
                process.join()


def _can_fork() -> bool:
    # A fork copies only its own thread, so a lock that another holds would never be released.
    alone = threading.active_count() == 1
    return _allowed.get() and alone and sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def _send(work: Callable[[], Any], sender: "Connection", receiver: "Connection") -> None:
    receiver.close()  # so that sending fails, and this process ends, if its parent has gone
    with suppress(BaseException):
        sender.send(Context().run(work))  # a new context has no progress display
