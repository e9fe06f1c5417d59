"""Write YAML in place of an earlier version, and carry that one's comments over.

A round-trip library would also write back the earlier values, and it reads some of those that
people type differently from `yamlfile`: `[0,26; 0,34]` as three items.
"""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import yaml

from psrnull.formats.yamlfile import Value

_COMMENT_OR_BLANK_LINE = re.compile(r"#[^\n\x85\u2028\u2029]*|^ *(?=\n)", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Entry:
    """A key and its value, or a list's item."""

    label: str  # "key:", or "-"
    value: str  # on one line; if it is empty, or a part has a comment, each part gets a line
    replaces: Callable[[Value], bool]  # whether a key or an item of the earlier version is this one
    parts: Sequence["Entry"] = ()


class Comments:
    """Each stays above or beside its entry. If that is gone, its line is commented out."""

    def __init__(self, entries: Sequence[Entry], earlier: Value | None = None) -> None:
        self._entries = entries
        self._above: dict[Entry | None, list[str]] = defaultdict(list)  # None is the file's end
        self._beside: dict[Entry, list[str]] = defaultdict(list)
        self._heading: list[str] = []
        if earlier:
            self._collect(earlier)

    def text(self, heading: Sequence[str]) -> str:
        """The entries and their comments, under `heading` if there are no comments."""
        kept = [self._heading, *self._above.values(), *self._beside.values()]
        lines = [
            *(self._heading if any(map(any, kept)) else heading),
            *self._lines(self._entries, ""),
            *self._above[None],
        ]
        return "\n".join(lines).strip("\n") + "\n"

    def _lines(self, entries: Sequence[Entry], indent: str) -> Iterator[str]:
        for entry in entries:
            yield from (comment and indent + comment for comment in self._above[entry])
            spread = not entry.value or self._has_comments(entry.parts)
            line = entry.label if spread else f"{entry.label} {entry.value}"
            yield indent + "  ".join([line, *self._beside[entry]])
            if spread:
                yield from self._lines(entry.parts, indent + "  ")

    def _has_comments(self, entries: Sequence[Entry]) -> bool:
        return any(
            self._above[e] or self._beside[e] or self._has_comments(e.parts) for e in entries
        )

    def _collect(self, earlier: Value) -> None:
        content = earlier.content
        # An alias has the place of its anchor, where the first entry to claim it stands.
        places = dict(reversed(list(_places(earlier, self._entries))))
        starts = sorted(places)
        remaining = [start for start in starts if places[start]]
        for comment in _comments(content):
            line_start = content.rfind("\n", 0, comment.start()) + 1
            before, words = content[line_start : comment.start()].strip(), comment[0].strip()
            if not starts or comment.start() < starts[0]:
                self._heading.append(words)
                continue
            if before:
                # The first key on its line, or else the one whose value runs on to that line.
                on_line, past = (
                    bisect_left(starts, line_start),
                    bisect_left(starts, comment.start()),
                )
                if entry := places[starts[min(on_line, past - 1)]]:
                    self._beside[entry].append(words)
                    continue
                words = f"# {before}  {words}"
            index = bisect_right(remaining, comment.start())
            self._above[places[remaining[index]] if index < len(remaining) else None].append(words)


def _places(value: Value, entries: Sequence[Entry]) -> Iterator[tuple[int, Entry | None]]:
    """Where each key and item starts, and the entry that replaces it."""
    if isinstance(value.node, yaml.MappingNode):
        parts = value.pairs()
    else:
        parts = [] if value.is_scalar else [(item, item) for item in value.items()]
    for name, inner in parts:
        entry = next((entry for entry in entries if entry.replaces(name)), None)
        yield name.node.start_mark.index, entry
        # Each part is held against each entry, which a long list without comments is spared.
        within = value.content[name.node.end_mark.index : inner.node.end_mark.index]
        if entry and entry.parts and "#" in within:
            yield from _places(inner, entry.parts)


def _comments(content: str) -> Iterator[re.Match[str]]:
    """They lie between the scalars, in which a # is only a character."""
    position = 0
    for token in yaml.scan(content, yaml.BaseLoader):
        if isinstance(token, yaml.ScalarToken | yaml.StreamEndToken):
            yield from _COMMENT_OR_BLANK_LINE.finditer(content, position, token.start_mark.index)
            position = token.end_mark.index
