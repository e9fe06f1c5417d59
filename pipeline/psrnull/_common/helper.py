"""Call functions in a helper process, which a library in C can crash without ending this one.

multiprocessing would run the user's script again in the helper, or fork beside running threads.
"""

import atexit
import errno
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_lock = threading.Lock()
_helpers: dict[int, subprocess.Popen[bytes]] = {}  # by the process that started them


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return or raise what the function does. A crash raises ChildProcessError."""
    with _lock:
        process = _helpers[os.getpid()] = _helpers.get(os.getpid()) or start()
        assert process.stdin and process.stdout
        try:
            process.stdin.write(pickle.dumps((function, arguments)))
            process.stdin.flush()
            error, result = pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            status = process.wait()
            stop()
            cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise ChildProcessError(errno.ECHILD, cause) from None
        except BaseException:  # an answer that was left unread would be taken for the next
            stop()
            raise
    if error:
        raise error from result
    return result


@atexit.register
def stop() -> None:
    if process := _helpers.pop(os.getpid(), None):
        end(process)


def start() -> subprocess.Popen[bytes]:
    """A process that answers each pickled (function, arguments) with a pickled (error, result)."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )


def end(process: subprocess.Popen[bytes]) -> None:
    with suppress(BrokenPipeError), process:
        process.kill()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints is no answer
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            answer: tuple[Exception | None, Any]
            try:
                answer = None, function(*arguments)
            except Exception as error:
                answer = error, error.__cause__
            answers.write(pickle.dumps(answer))
            answers.flush()


if __name__ == "__main__":
    _serve()
