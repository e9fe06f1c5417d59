"""A run as a Python call, for the record of one that no command line could give."""

import json
from pathlib import Path
from typing import Any

from psrnull.analysis.inputs import Inputs, is_psrchive
from psrnull.options import Options

_KEYWORDS = {"plain_windows": "windows", "plain_zaps": "zap"}


def python_call(inputs: Inputs, options: Options) -> str | None:
    """None if a command does the same. What was in memory is described, between < and >."""
    held = [f"<psrchive.Archive {a.get_filename()}>" for a in inputs.folded if is_psrchive(a)]
    held += [data.description for data in inputs.in_memory]
    if not (held or options.plain_windows or options.plain_zaps):
        return None
    files = [repr(str(item)) for item in (*inputs.folded, *inputs.raw) if isinstance(item, Path)]
    data = ", ".join([*files, *held])
    chosen = options.chosen()
    if options.plain_windows:
        chosen["plain_windows"] = json.loads(options.plain_windows)
    keywords = [f"{_KEYWORDS.get(k, k)}={_literal(value)!r}" for k, value in chosen.items()]
    arguments = [data if len(files) + len(held) == 1 else f"[{data}]", "output='DIR'", *keywords]
    return f"psrnull.run({', '.join(arguments)})"


def _literal(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_literal, value))
    return str(value) if isinstance(value, Path) else value
