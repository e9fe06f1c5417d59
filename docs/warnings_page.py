"""Write warnings.md: `python docs/warnings_page.py`.

Each warning's words are read from the source, where it is raised. Its severity and its advice come
from notices.toml.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psrnull
from psrnull.notices import read_notice_kinds

OPENING = """\
# Warnings

This page lists every warning that psrnull can give, and says what to do about each. To find a
warning, search the page for a few of its words, or for its code. A code is a short name such as
`faint_scans`. The terminal and the report give the code in square brackets, after the warning.

Each warning has one of three severities:

- **Critical** means that the headline may be wrong. The headline is the nulling fraction (NF), or
  its upper limit, at the top of the report. Deal with a critical warning before you quote that
  number. The terminal and the report show critical warnings first, in red. A survey marks the
  pulsar in its index, its plots and its LaTeX table.
- **Caution** means that another result may be wrong, or that you should add a remark when you
  quote the headline. In the terminal, a caution begins with `warning:`.
- **Note** only says what psrnull did or assumed. The report hides the notes until you click on
  them. After a fit, the terminal lists only their codes, unless you give `-v`.

The report gives the advice for every warning, and the terminal gives it for the critical ones.
[The glossary](glossary.md) explains the terms.

In the messages below, words in ⟨angle brackets⟩ stand for a name or a number from your data.
Square brackets enclose words that depend on the case, and a slash separates the alternatives.
"""

# What the page shows for a value that is filled in when the warning is raised. The first pattern
# that is found in the value's source code decides.
STAND_INS = {
    r"^(lowest|baseline.DEFAULT_ORDER|stream.count)$": "N",
    r"^describe_remedy": "The DM in its header, and the advice to give --dm 0",
    r"^(REPORT|renamed.name)$": "file",
    r"^(len|np\.sum)\(|\.sum\(\)|\.size$|\.nsub|nbin$": "N",
    r"^n_|^(count|first|nulls|partly_masked|sampling\.steps)$": "N",
    r"^(place\(|where$)": "file and lines",
    r"name_pulses|^named$": "list of pulses",
    r"describe_line|describe_location": "file and line",
    r"_describe_leak": "a part of each pulse has leaked into another rotation",
    r"_format_phases": "these phases",
    r"format_ranges|_format_in_full": "phase ranges",
    r"_format_rate": "frequency",
    r"in_words": "NF",
    r"\.description$": "model",
    r"\.shape$": "shape",
    r"\.source$|^earlier$": "pulsar",
    r"^(guess|other)$": "polarisation products",
    r"^(word|ranges\[0\])$": "range",
    r"^(code|site)$": "telescope",
    r"\.format$|^steps$|list_doubtful_steps": "a processing step",
    r"rejections": "statistical tests",
    r"disputed": "quantities",
    r"causes": "A scan is mostly interference, or has interference that looks like its bursts",
    r"^failure$": "A figure or an analysis failed",
    r"^type\(error": "kind of error",
    r"^(cause|error|.*\.reason)$": "reason",
    r"_report_failure": "The check of these windows failed, and the reason",
    r"^(folder|given)$": "folder",
    r"path|output|targets": "file",
    r"join\(|names": "names",
    r"name|catalogue": "name",
}
# The words of the variables whose values cannot be read from a plain assignment.
KNOWN_WORDS = {
    "action": "[zaps pulses / zaps channels / overrules zaps]",
    "how": "[as interference / in the window file]",
    "it": "them",
    "kind": "[nulls / bursts]",
    "lost": "⟨N⟩",
    "shows": "show",
    "state": "[bursts / nulls]",
}


@dataclass(frozen=True)
class Scope:
    """The function and the module in which a warning is raised."""

    function: ast.FunctionDef
    module: ast.Module

    def find_values(self, variable: ast.Name) -> list[ast.expr]:
        """Give the values that a variable was given before this use, or else a constant's value."""
        earlier = [
            node
            for node in ast.walk(self.function)
            if isinstance(node, ast.Assign) and node.end_lineno < variable.lineno
        ]
        for nodes in (sorted(earlier, key=lambda node: node.lineno), self.module.body):
            if values := [value for node in nodes for value in find_assigned(node, variable.id)]:
                return values
        return []


def find_assigned(node: ast.stmt, name: str) -> Iterator[ast.expr]:
    """Yield the value that a statement assigns to this name, if it assigns one."""
    if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == name:
        yield node.value


def spell_text(expression: ast.expr, scope: Scope) -> str:
    """Give the words of a text, with a stand-in for each part that varies."""
    match expression:
        case ast.Constant(value=str(text)):
            return text.replace("{}", "⟨names⟩")
        case ast.Constant(value=int(number)):
            return str(number)
        case ast.JoinedStr(values=parts):
            return "".join(spell_text(part, scope) for part in parts)
        case ast.FormattedValue(format_spec=ast.JoinedStr() as spec):
            return "⟨N⟩%" if "%" in ast.unparse(spec) else "⟨N⟩"
        case ast.FormattedValue(value=value):
            return spell_text(value, scope)
        case ast.IfExp(body=first, orelse=second):
            return spell_alternatives([first, second], scope)
        case ast.Name(id=name) if name in KNOWN_WORDS:
            return KNOWN_WORDS[name]
        case ast.Name(id=name) if values := scope.find_values(expression):
            if name == "text":  # a function may use this name for several warnings in turn
                return spell_text(values[-1], scope)
            if all(isinstance(v, ast.Constant | ast.JoinedStr | ast.IfExp) for v in values):
                return spell_alternatives(values, scope)
            return choose_stand_in(expression, values[-1])
    return choose_stand_in(expression)


def spell_alternatives(expressions: list[ast.expr], scope: Scope) -> str:
    """Spell texts of which the warning has only one, as in "[high / low]"."""
    texts = list(dict.fromkeys(spell_text(expression, scope) for expression in expressions))
    if len(texts) == 1:
        return texts[0]
    words = " / ".join(text.strip() for text in texts if text)
    before = " " if any(text.startswith(" ") for text in texts) else ""
    after = " " if any(text.endswith(" ") for text in texts) else ""
    return f"{before}[{words}]{after}"


def choose_stand_in(*expressions: ast.expr) -> str:
    """Say what kind of value is filled in, from the first expression that shows it."""
    for expression in expressions:
        for pattern, stand_in in STAND_INS.items():
            if re.search(pattern, ast.unparse(expression)):
                return f"⟨{stand_in}⟩"
    return "⟨…⟩"


def find_wordings() -> dict[str, list[str]]:
    """Give the words of every `Notice(code, text)` in the package, by code."""
    wordings = defaultdict(list)
    for path in sorted(Path(psrnull.__file__).parent.rglob("*.py")):
        source = path.read_text("utf-8")
        if "Notice(" not in source:
            continue
        module = ast.parse(source)
        for function in (node for node in ast.walk(module) if isinstance(node, ast.FunctionDef)):
            for call in ast.walk(function):
                if isinstance(call, ast.Call) and ast.unparse(call.func) == "Notice" and call.args:
                    code, text = call.args[:2]
                    for name in list_codes(code):
                        wordings[name].append(spell_text(text, Scope(function, module)))
    return wordings


def list_codes(expression: ast.expr) -> list[str]:
    """Give the codes that the first argument of a `Notice` can be."""
    if isinstance(expression, ast.IfExp):
        return list_codes(expression.body) + list_codes(expression.orelse)
    return [expression.value] if isinstance(expression, ast.Constant) else []


def format_entry(code: str, kind: dict[str, str], wordings: list[str]) -> str:
    """Give one warning's heading, severity, messages and advice."""
    quotes = "\n\nor\n\n".join(f"> {text}" for text in dict.fromkeys(wordings))
    parts = (
        f"### `{code}`",
        f"Severity: **{kind['severity']}**",
        quotes,
        f"**What to do:** {kind['advice']}",
    )
    return "\n\n".join(part for part in parts if part) + "\n"


def format_index(groups: dict[str, dict[str, dict[str, str]]]) -> str:
    """Give a table of links to all the warnings, by subject, with the critical ones apart."""
    lines = ["| Subject | Critical warnings | Cautions and notes |", "|---|---|---|"]
    for title, group in groups.items():
        links = {code: f"[`{code}`](#{code})" for code in group}
        critical = [links.pop(code) for code in group if group[code]["severity"] == "critical"]
        lines.append(f"| {title} | {', '.join(critical)} | {', '.join(links.values())} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    """Give the whole text of warnings.md."""
    groups, wordings = read_notice_kinds(), find_wordings()
    parts = [OPENING, format_index(groups)]
    for title, group in groups.items():
        parts.append(f"## {title}\n")
        parts += [format_entry(code, kind, wordings[code]) for code, kind in group.items()]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("warnings.md").write_text(page(), "utf-8")
