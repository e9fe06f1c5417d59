"""Read YAML as people type it, as a tree of text in which no word is a boolean."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import yaml

from psrnull.errors import InputError
from psrnull.formats.files import read_text

MAX_BYTES = 2**21
MAX_VALUES = 500_000
MAX_DEPTH = 20


@dataclass(frozen=True)
class Value:
    """A place in a YAML file, which knows how to complain about itself."""

    path: Path
    content: str
    node: yaml.Node

    def error(self, problem: str, cure: str) -> InputError:
        return InputError(f"{self.path}, line {self.node.start_mark.line + 1}: {problem}", cure)

    @property
    def is_empty(self) -> bool:
        return self.node.value in ("", "~", "null", "none", "None", [])

    @property
    def is_scalar(self) -> bool:
        return isinstance(self.node, yaml.ScalarNode)

    @property
    def as_typed(self) -> str:
        """The value's own characters, without comments."""
        typed = self.content[self.node.start_mark.index : self.node.end_mark.index]
        return re.sub(r"#.*", "", typed).strip()

    def text(self) -> str:
        if not self.is_scalar:
            raise self.error(f"`{self.as_typed[:60]}` is a list or a table.", "Give one value.")
        return str(self.node.value).strip()

    def items(self) -> list["Value"]:
        """A list's items. Anything else counts as a list of one."""
        if isinstance(self.node, yaml.SequenceNode):
            return [Value(self.path, self.content, node) for node in self.node.value]
        return [] if self.is_empty else [self]

    def pairs(self) -> list[tuple["Value", "Value"]]:
        if not isinstance(self.node, yaml.MappingNode):
            raise self.error(
                f"`{self.as_typed[:60]}` is not of the form `key: value`.",
                "Put each key on its own line, followed by a colon and a space.",
            )
        return [
            (Value(self.path, self.content, key), Value(self.path, self.content, value))
            for key, value in self.node.value
        ]

    def fields(self, spellings: Mapping[str, str]) -> dict[str, "Value"]:
        """Values by name. `spellings` maps each accepted key, in bare letters, to its name."""
        found: dict[str, Value] = {}
        for key, value in self.pairs():
            bare = re.sub(r"[\s_-]", "", key.text().lower())
            if bare not in spellings:
                names = ", ".join(dict.fromkeys(spellings.values()))
                close = difflib.get_close_matches(bare[:60], spellings, 1)
                hint = f"Did you mean `{spellings[close[0]]}`? " if close else ""
                raise key.error(
                    f"`{key.text()[:60]}` is not a key.", f"{hint}The keys are {names}."
                )
            if spellings[bare] in found:
                raise key.error(f"`{spellings[bare]}` is given twice.", "Give it once, as a list.")
            found[spellings[bare]] = value
        return {name: value for name, value in found.items() if not value.is_empty}


def read_yaml(path: Path, kind: str) -> Value:
    content = _tidied(read_text(path, kind, MAX_BYTES))
    try:
        _check_size(content, path)
        node = yaml.compose(content, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: this is not valid YAML "
            f"({getattr(error, 'problem', None) or 'it holds control characters'}).",
            "Check its brackets, colons and indentation. Quote text that holds : # * or [.",
        ) from error
    if node is None:
        raise InputError(f"{path} is empty.", f"Check that this is the {kind} you meant.")
    return Value(path, content, node)


def _tidied(content: str) -> str:
    """Mend slips that have one meaning: tabs, `key = value`, `key:value` and a title line."""
    content = content.expandtabs(4)
    content = re.sub(r"(?m)^( *(?:- +)?[A-Za-z][\w-]+) *(?:=|:(?=[^\s/\\]))", r"\1: ", content)
    return re.sub(r"\A(\s*)(?=[A-Za-z][^:\[\n]*\n)", r"\1# ", content)


def _check_size(content: str, path: Path) -> None:
    """Count the values that aliases stand for, without expanding them."""
    sizes: dict[str, int] = {}
    open_since: list[tuple[str | None, int]] = []
    count = 0
    for event in yaml.parse(content, yaml.BaseLoader):
        if isinstance(event, yaml.AliasEvent):
            recursive = any(anchor == event.anchor for anchor, _ in open_since)
            count += MAX_VALUES if recursive else sizes.get(event.anchor or "", 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            open_since.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = open_since.pop()
            sizes[anchor or ""] = count - start
        count += 1
        if count > MAX_VALUES or len(open_since) > MAX_DEPTH:
            raise InputError(
                f"{path} expands to more than {MAX_VALUES:,} values or {MAX_DEPTH} levels.",
                "Write it out plainly, without nested YAML aliases.",
            )
