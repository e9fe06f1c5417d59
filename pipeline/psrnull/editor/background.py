"""Work that goes on while the editor answers the mouse. Nothing here touches the figure."""

import pickle
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from psrnull._common import helper, progress

T = TypeVar("T")


class Task(Generic[T]):
    """Work on a `subject`. Once dropped, it stops where it next reports its progress."""

    def __init__(self, thread: ThreadPoolExecutor, subject: object, work: Callable[[], T]) -> None:
        self.subject = subject
        self._dropped = threading.Event()
        self.future = thread.submit(self._run, work)

    def drop(self) -> None:
        self._dropped.set()
        self.future.cancel()

    def _run(self, work: Callable[[], T]) -> T:
        with progress.shown_by(self._until_dropped):
            return work()

    def _until_dropped(self, steps: Iterable[Any], *_: object) -> Iterator[Any]:
        for step in steps:
            if self._dropped.is_set():
                raise CancelledError
            yield step


class Process:
    """Calls a function in another process.

    A fit in a thread would take turns with the mouse for the interpreter, and could not be stopped.
    The package's one helper process is not free for this: it may hold PSRCHIVE's open files.
    """

    def __init__(self) -> None:
        self._process = helper.start()
        self.stop = weakref.finalize(self, helper.end, self._process)

    def call(self, function: Callable[[], T]) -> T:
        """Waits for the answer, or until the process is stopped."""
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump((function, ()), self._process.stdin)
            self._process.stdin.flush()
            error, result = pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError) as lost:
            raise ChildProcessError("its process ended, perhaps for lack of memory") from lost
        if error:
            raise error
        answer: T = result
        return answer
