"""A worker process: it runs the tasks that arrive on a connection, until its parent is gone."""

import faulthandler
import fcntl
import gc
import logging
import os
import select
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from psrnull._common.startup import set_up_process
from psrnull.errors import InputError
from psrnull.surveys.outcomes import Failure


def serve(connection: Connection) -> None:
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(attempt(*connection.recv()))
            gc.collect()  # figures hold large arrays in reference cycles
            gc.freeze()  # what is left is the libraries', and slow to search again


def attempt(task: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return task(argument)
    except (InputError, OSError, MemoryError) as error:
        return Failure.of(error)
    except Exception as error:
        logging.getLogger("psrnull").exception("This is a bug in psrnull:")
        return Failure.of(error)


def _die_with_parent() -> None:
    """Have the kernel end this process group when the parent's end of standard input closes.

    A watching thread would not run while a C library holds the interpreter. Outside Linux the
    signal is ignored, and the worker ends after its task.
    """
    signal.signal(signal.SIGIO, signal.SIG_DFL)
    fcntl.fcntl(sys.stdin, fcntl.F_SETOWN, -os.getpid())
    fcntl.fcntl(sys.stdin, fcntl.F_SETFL, os.O_ASYNC)
    already_closed, _, _ = select.select([sys.stdin], [], [], 0)
    if already_closed:
        sys.exit()


if __name__ == "__main__":
    _die_with_parent()
    faulthandler.enable()
    set_up_process()
    serve(Connection(int(sys.argv[1])))
