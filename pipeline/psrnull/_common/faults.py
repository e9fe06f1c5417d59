"""Work whose failure must not cost the nulling fraction."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)


@contextmanager
def dispensable(failure: str, warnings: list[str]) -> Iterator[None]:
    """Turn an exception into a warning that starts with `failure`.

    A disk that fails would fail the rest too, so that is not caught.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        _log.info("%s", failure, exc_info=True)
        warnings.append(
            f"{failure} ({type(error).__name__}: {error}). "
            "That is a fault in psrnull, and does not affect the other results."
        )
