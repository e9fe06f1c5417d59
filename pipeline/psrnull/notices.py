"""Warnings. Each has a code, by which its severity and its advice are found."""

import logging
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from typing import Literal, cast, get_args

_log = logging.getLogger(__name__)

# The gravest first. After a critical warning the headline may be wrong. After a caution a further
# result may be, or the headline needs a remark. A note only says what was done or assumed.
Severity = Literal["critical", "caution", "note"]


@dataclass(frozen=True)
class Notice:
    """One warning, which is a reason to look more closely before you quote a number.

    Attributes:
        code: The name of this kind of warning. It stays the same from release to release, so
            scripts can test for it.
        text: What psrnull found, in sentences.
    """

    code: str
    text: str
    # The first and the last pulse of each stretch that it is about, for the report's links. This
    # is not public, and a result that is read back lacks it.
    pulses: tuple[tuple[int, int], ...] = field(default=(), compare=False, repr=False)

    def __str__(self) -> str:
        return self.text

    @property
    def advice(self) -> str:
        """What to do about it. Empty for a code that this release does not know."""
        return _look_up_kind(self.code).get("advice", "")

    @property
    def severity(self) -> Severity:
        """How serious the warning is. It is "critical", "caution" or "note".

        After a critical warning, the nulling fraction itself may be wrong.
        """
        return cast(Severity, _look_up_kind(self.code).get("severity", "caution"))


@cache
def read_notice_kinds() -> dict[str, dict[str, dict[str, str]]]:
    """Read each notice's `severity` and `advice` from notices.toml, by group and then by code."""
    return tomllib.loads(resources.files(__package__).joinpath("notices.toml").read_text("utf-8"))


def _look_up_kind(code: str) -> dict[str, str]:
    """Give the `severity` and `advice` of a code. An unknown code has neither."""
    return next((group[code] for group in read_notice_kinds().values() if code in group), {})


def rank_notices(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Put the gravest first. Notices of one severity keep their order."""
    return tuple(sorted(notices, key=lambda notice: get_args(Severity).index(notice.severity)))


def select_critical(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Keep the notices after which the headline may be wrong."""
    return tuple(notice for notice in notices if notice.severity == "critical")


def list_texts(notices: Iterable[Notice]) -> tuple[str, ...]:
    """Give the text of each notice."""
    return tuple(notice.text for notice in notices)


@contextmanager
def warn_on_failure(failure: str, notices: list[Notice]) -> Iterator[None]:
    """Turn an exception into a warning, for work that must not cost the nulling fraction.

    An error of the disk is not caught, since it would fail the rest too.

    Args:
        failure: How the warning starts, such as "The figure `stack` could not be drawn".
        notices: Gains the warning.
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
