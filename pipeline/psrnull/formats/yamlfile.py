"""Read YAML as people type it, and mend slips that have only one meaning.

The result is a tree in which every value is still text, so that no word turns into a boolean.
"""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import yaml

from psrnull.errors import InputError
from psrnull.formats.files import is_title, make_punctuation_plain, read_verbatim

# The limits on a file: its size, its values once all aliases are expanded, and its nesting.
MAX_BYTES = 2**21
MAX_VALUES = 500_000
MAX_DEPTH = 20

# A word processor's space, dash or quote where YAML's own belongs, which would pass for text.
_TYPESET_SYNTAX = re.compile(r"(?m)(^|[:,\[{]|^ *-) *[\u00a0\u202f“‘]|^ *[−–]\s")
# The start of `key = value` or `key:value`. The groups are the indentation and the key.
_LOOSE_KEY = re.compile(r"(?m)^( *(?:- +)?)([A-Za-z][\w-]+) *(?:=|:(?=[^\s/\\]))")


@dataclass(frozen=True)
class Value:
    """A key, a single value, a list or a table in a YAML file, with its place for error messages.

    Attributes:
        path: The file.
        content: The text of the whole file, after any mending.
        node: The part of PyYAML's tree that this is.
    """

    path: Path
    content: str
    node: yaml.Node

    def make_error(self, problem: str, cure: str) -> InputError:
        """Make an InputError that begins with the file's name and this value's line."""
        return InputError(f"{self.path}, line {self.node.start_mark.line + 1}: {problem}", cure)

    @property
    def is_empty(self) -> bool:
        """Whether this is blank, an empty list or table, or a word for nothing such as `null`."""
        return self.node.value in ("", "~", "null", "none", "None", [])

    @property
    def is_scalar(self) -> bool:
        """Whether this is a single value, and not a list or a table."""
        return isinstance(self.node, yaml.ScalarNode)

    @property
    def as_typed(self) -> str:
        """The value's own characters, without comments."""
        typed = self.content[self.node.start_mark.index : self.node.end_mark.index]
        return make_punctuation_plain(re.sub(r"#.*", "", typed)).strip()

    def read_text(self) -> str:
        """Read a single value as text, with plain dashes and quotes. A list or table is refused."""
        return make_punctuation_plain(self.name())

    def name(self) -> str:
        """Read a single value with its characters unchanged. A list or table is refused.

        This suits a file's name, in which a typeset dash or quote differs from the plain one.
        """
        if not self.is_scalar:
            raise self.make_error(
                f"`{self.as_typed[:60]}` is a list or a table.", "Give one value."
            )
        return str(self.node.value).strip()

    def read_bare_key(self) -> str:
        """Read a key in lower case, without spaces, dashes and underscores."""
        return _normalise_key(self.read_text())

    def list_items(self) -> list["Value"]:
        """List the items of a list. An empty value has none, and anything else is a list of one."""
        if isinstance(self.node, yaml.SequenceNode):
            return [Value(self.path, self.content, node) for node in self.node.value]
        return [] if self.is_empty else [self]

    def list_pairs(self) -> list[tuple["Value", "Value"]]:
        """List the keys of a table with their values, in the file's order. Refuse anything else."""
        if not isinstance(self.node, yaml.MappingNode):
            raise self.make_error(
                f"`{self.as_typed[:60]}` is not of the form `key: value`.",
                "Put each key on its own line, followed by a colon and a space.",
            )
        return [
            (Value(self.path, self.content, key), Value(self.path, self.content, value))
            for key, value in self.node.value
        ]

    def read_fields(self, spellings: Mapping[str, str]) -> dict[str, "Value"]:
        """Read a table whose keys must all be known ones.

        Args:
            spellings: The name that each accepted key stands for. The keys are in lower case,
                without spaces, dashes and underscores.

        Returns:
            The values by name, without those that are empty.

        Raises:
            InputError: If this is not a table, or a key is unknown or given twice.
        """
        values: dict[str, Value] = {}
        for key, value in self.list_pairs():
            spelling = key.read_bare_key()
            if spelling not in spellings:
                names = ", ".join(dict.fromkeys(spellings.values()))
                close = difflib.get_close_matches(spelling[:60], spellings, 1)
                hint = f"Did you mean `{spellings[close[0]]}`? " if close else ""
                raise key.make_error(
                    f"`{key.read_text()[:60]}` is not a key.", f"{hint}The keys are {names}."
                )
            if spellings[spelling] in values:
                raise key.make_error(
                    f"`{spellings[spelling]}` is given twice.", "Give it once, as a list."
                )
            values[spellings[spelling]] = value
        return {name: value for name, value in values.items() if not value.is_empty}


def read_yaml(path: Path, kind: str, keys: Collection[str]) -> Value:
    """Read a YAML file that should hold a table of keys.

    A valid table is read as it stands. Any other file is first mended for tabs, `key = value`,
    `key:value` and a title line. A word processor's characters are made plain throughout, if one
    stands where YAML's own belongs.

    Args:
        path: The file.
        kind: What messages call it, such as "window file".
        keys: The known keys, in lower case and without spaces, dashes and underscores. Only lines
            with these keys are mended.

    Returns:
        The top of the tree. If mending did not make it a table, its `read_fields` will refuse it.

    Raises:
        InputError: If the file is unreadable, empty, too large, or not YAML even after mending.
    """
    content = read_verbatim(path, kind, MAX_BYTES)
    if _TYPESET_SYNTAX.search(content):
        content = make_punctuation_plain(content)
    for reading in _list_readings(content, keys):
        with suppress(yaml.YAMLError):
            if isinstance(node := _parse_tree(reading, path), yaml.MappingNode):
                return Value(path, reading, node)
    reading = _mend_slips(content.expandtabs(4), keys)
    try:
        node = _parse_tree(reading, path)
    except yaml.YAMLError as error:
        raise _make_syntax_error(path, content, error) from error
    if node is None:
        raise InputError(f"{path} is empty.", f"Check that this is the {kind} you meant.")
    return Value(path, reading, node)


def _normalise_key(key: str) -> str:
    """Put a key in lower case, and remove its spaces, dashes and underscores."""
    return re.sub(r"[\s_-]", "", key.lower())


def _parse_tree(content: str, path: Path) -> yaml.Node | None:
    """Parse YAML text into a tree of text, once its size is checked. None if it is empty."""
    _require_moderate_size(content, path)
    node: yaml.Node | None = yaml.compose(content, yaml.BaseLoader)
    return node


def _list_readings(content: str, keys: Collection[str]) -> Iterator[str]:
    """Yield the texts to try: the file as it is, and then mended for each likely width of a tab."""
    yield content
    # How wide a tab was in the writer's editor shows only in what lines up.
    for width in (4, 2, 8) if "\t" in content else (4,):
        yield _mend_slips(content.expandtabs(width), keys)


def _mend_slips(content: str, keys: Collection[str]) -> str:
    """Mend slips that have only one meaning.

    For the known `keys`, `key = value` and `key:value` become `key: value`. A title in the first
    line becomes a comment.
    """

    def mend_key(match: re.Match[str]) -> str:
        indent, key = match.groups()
        return f"{indent}{key}: " if _normalise_key(key) in keys else match[0]

    content = _LOOSE_KEY.sub(mend_key, content)
    first = re.match(r"\s*([^:\[\n]+)\n", content)
    if first and is_title(first[1], keys):
        return f"{content[: first.start(1)]}# {content[first.start(1) :]}"
    return content


def _make_syntax_error(path: Path, content: str, error: yaml.YAMLError) -> InputError:
    """Turn PyYAML's error into an InputError, with the likely line and a cure."""
    problem = getattr(error, "problem", None) or "it holds control characters"
    mark = getattr(error, "problem_mark", None)
    number = mark.line + 1 if mark else None
    cure = (
        "Check its brackets, colons and indentation. Put quotes around text that contains any of "
        ": # * ["
    )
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


def _require_moderate_size(content: str, path: Path) -> None:
    """Refuse YAML that has too many values or is nested too deeply.

    The values that aliases stand for are counted, without expanding them.
    """
    sizes: dict[str, int] = {}  # the number of values under each anchor
    # For each list or table that has not ended yet: its anchor, and the count at its start.
    unclosed: list[tuple[str | None, int]] = []
    count = 0
    for event in yaml.parse(content, yaml.BaseLoader):
        if isinstance(event, yaml.AliasEvent):
            recursive = any(anchor == event.anchor for anchor, _ in unclosed)
            count += MAX_VALUES if recursive else sizes.get(event.anchor or "", 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = unclosed.pop()
            sizes[anchor or ""] = count - start
        count += 1
        if count > MAX_VALUES or len(unclosed) > MAX_DEPTH:
            raise InputError(
                f"{path} expands to more than {MAX_VALUES:,} values or {MAX_DEPTH} levels.",
                "Write it out plainly, without nested YAML aliases.",
            )
