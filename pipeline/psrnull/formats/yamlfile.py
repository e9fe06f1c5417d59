"""Read YAML as people type it, as a tree of text in which no word is a boolean."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import yaml

from psrnull.errors import InputError
from psrnull.formats.files import is_title, plain, read_verbatim

MAX_BYTES = 2**21
MAX_VALUES = 500_000
MAX_DEPTH = 20

# A word processor's space, dash or quote where YAML's own belongs, which would pass for text.
_TYPESET_SYNTAX = re.compile(r"(?m)(^|[:,\[{]|^ *-) *[\u00a0\u202f“‘]|^ *[−–]\s")
_LOOSE_KEY = re.compile(r"(?m)^( *(?:- +)?)([A-Za-z][\w-]+) *(?:=|:(?=[^\s/\\]))")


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
        return plain(re.sub(r"#.*", "", typed)).strip()

    def text(self) -> str:
        return plain(self.name())

    def name(self) -> str:
        """A file's name, in which a typeset dash or quote is not the plain one."""
        if not self.is_scalar:
            raise self.error(f"`{self.as_typed[:60]}` is a list or a table.", "Give one value.")
        return str(self.node.value).strip()

    def bare(self) -> str:
        """A key's letters, without regard to case, spaces, dashes and underscores."""
        return _bare(self.text())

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
            bare = key.bare()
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


def read_yaml(path: Path, kind: str, keys: Collection[str]) -> Value:
    """Read a table of keys. Only a file that is not one is mended, around its known `keys`."""
    content = read_verbatim(path, kind, MAX_BYTES)
    if _TYPESET_SYNTAX.search(content):
        content = plain(content)
    for reading in _readings(content, keys):
        with suppress(yaml.YAMLError):
            if isinstance(node := _parse(reading, path), yaml.MappingNode):
                return Value(path, reading, node)
    reading = _mended(content.expandtabs(4), keys)
    try:
        node = _parse(reading, path)
    except yaml.YAMLError as error:
        raise _invalid(path, content, error) from error
    if node is None:
        raise InputError(f"{path} is empty.", f"Check that this is the {kind} you meant.")
    return Value(path, reading, node)


def _bare(key: str) -> str:
    return re.sub(r"[\s_-]", "", key.lower())


def _parse(content: str, path: Path) -> yaml.Node | None:
    _check_size(content, path)
    node: yaml.Node | None = yaml.compose(content, yaml.BaseLoader)
    return node


def _readings(content: str, keys: Collection[str]) -> Iterator[str]:
    yield content
    # How wide a tab was in the writer's editor shows only in what lines up.
    for width in (4, 2, 8) if "\t" in content else (4,):
        yield _mended(content.expandtabs(width), keys)


def _mended(content: str, keys: Collection[str]) -> str:
    """Mend slips that have one meaning: `key = value`, `key:value` and a title line."""
    content = _LOOSE_KEY.sub(
        lambda found: f"{found[1]}{found[2]}: " if _bare(found[2]) in keys else found[0], content
    )
    first = re.match(r"\s*([^:\[\n]+)\n", content)
    if first and is_title(first[1], keys):
        return f"{content[: first.start(1)]}# {content[first.start(1) :]}"
    return content


def _invalid(path: Path, content: str, error: yaml.YAMLError) -> InputError:
    problem = getattr(error, "problem", None) or "it holds control characters"
    mark = getattr(error, "problem_mark", None)
    number = mark.line + 1 if mark else None
    cure = "Check its brackets, colons and indentation. Quote text that holds : # * or [."
    # YAML takes a line without a colon for the start of a long text, and fails further on.
    first = re.match(r"(?:\s*#.*\n)*\s*([^\s#{-][^:\n]*)\n", content)
    if first:
        number = content.count("\n", 0, first.start(1)) + 1
        problem = f"`{first[1][:60]}` has no colon"
        cure = "Write it as `key: value`, or put # before it if it is a title."
    elif re.search(r"(?m)^[ -]*\t", content):
        cure = "It is indented with tabs, which YAML forbids: use spaces, and line the keys up."
    where = f"{path}, line {number}" if number else path
    return InputError(f"{where}: this is not valid YAML ({problem}).", cure)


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
