"""What to do about a warning. The report and the manual both take it from `advice.toml`."""

import re
import tomllib
from functools import cache
from importlib import resources


@cache
def advice_by_group() -> dict[str, dict[str, str]]:
    return tomllib.loads(resources.files(__package__).joinpath("advice.toml").read_text("utf-8"))


def advice_on(warning: str) -> str:
    """Empty for a warning that this release does not know."""
    for group in advice_by_group().values():
        for words, advice in group.items():
            if re.search(".*".join(map(re.escape, words.split(" … "))), warning):
                return advice
    return ""
