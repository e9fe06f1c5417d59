"""Warnings. Each has a code, by which its advice and its entry in the manual are found."""

import logging
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import resources

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Notice:
    """A reason to look before quoting a number.

    Attributes:
        code: its kind, which stays the same from release to release.
        text: what was found, in sentences.
    """

    code: str
    text: str

    def __str__(self) -> str:
        return self.text

    @property
    def advice(self) -> str:
        """What to do about it. Empty for a code that this release does not know."""
        known = (group[self.code] for group in kinds().values() if self.code in group)
        return next((kind["advice"] for kind in known), "")


@cache
def kinds() -> dict[str, dict[str, dict[str, str]]]:
    """What each kind of notice `says`, and its `advice`, by group and then by code."""
    return tomllib.loads(resources.files(__package__).joinpath("notices.toml").read_text("utf-8"))


def texts(notices: Iterable[Notice]) -> tuple[str, ...]:
    return tuple(notice.text for notice in notices)


@contextmanager
def dispensable(failure: str, notices: list[Notice]) -> Iterator[None]:
    """For work that must not cost the nulling fraction: an exception becomes a notice that starts
    with `failure`. A disk that fails would fail the rest too, so that is not caught.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        _log.info("%s", failure, exc_info=True)
        text = (
            f"{failure} ({type(error).__name__}: {error}). "
            "That is a fault in psrnull, and does not affect the other results."
        )
        notices.append(Notice("internal_fault", text))
