"""Which of the source's messages each command can come to, and which flags they name. It errs towards too many.

A function or a constant is reached when reached code uses its name. A method is reached when its class is, and reached
code uses an attribute of that name. Whatever can make a graph reaches every block that a graph's file can name.
"""

import argparse
import ast
import functools
import importlib
import re
from typing import NamedTuple

from gr_cqa import blocks
from gr_cqa.cli.flags import flags_of
from gr_cqa.cli.main import COMMANDS
from gr_cqa.common.advice import FLAG
from support import ROOT

FOLDERS = ("common", "hw_models", "blocks", "flowgraphs", "studies", "grc", "cli")
MAKES_GRAPHS = "flowgraphs.graph_file"
_COMMAND_LINE = re.compile(r"`cqa (\w+)[^`]*`|\bcqa (\w+) --(?:(?![.;] )[^\n\"])*")
_BUILDS_A_LINE = re.compile(r"\['cqa', '(\w+)'")  # word by word, as in ["cqa", "run", "--channel", path]
HOW_TO_MEND = (
    "Name the setting by its Parameter's .label, or put that part of the message in if_offered(...) of "
    "common/advice.py, or name the command that has the flag, in backticks, as in `cqa run --channel`."
)


def flags_in(text):
    """Each flag, with the other command in whose line it stands, as in `cqa run --channel`, or else None."""
    lines = list(_COMMAND_LINE.finditer(text))
    for flag in FLAG.finditer(text):
        line = next((each for each in lines if each.start() <= flag.start() < each.end()), None)
        yield flag[0], line and (line[1] or line[2])


@functools.cache
def parser_of(command):
    importlib.import_module(f"gr_cqa.cli.{command}").add_arguments(parser := argparse.ArgumentParser())
    return parser


def has_flag(command, flag):
    return command in COMMANDS and flag in flags_of(parser_of(command))


def assert_own_flags(words, printed):
    """What a command line printed names no flag that the command lacks, unless it quotes one that was typed."""
    typed = FLAG.findall(" ".join(words))
    for line in printed.splitlines():
        lacking = [
            flag for flag, other in flags_in(line) if flag not in typed and not has_flag(other or words[0], flag)
        ]
        assert not lacking, f"cqa {words[0]} has no {lacking[0]}, but says: {line}\n{HOW_TO_MEND}"


class Mention(NamedTuple):
    flag: str
    command: str | None
    place: str  # the function
    line: str
    is_checked: bool  # the message leaves it out for a command that lacks it


class Source:
    def __init__(self, texts):
        """`texts` holds the source of each module, by its path."""
        self.parts, self._imports, self._paths = {}, {}, {}
        for path, text in texts.items():
            module, tree = path.removesuffix(".py").replace("/", ".").removesuffix(".__init__"), ast.parse(text)
            self._paths[module], self.parts[module, ""] = path, []
            for node in tree.body:
                self._add(module, node)
            for node in ast.walk(tree):
                if isinstance(node, ast.ImportFrom) and node.level:
                    origin = ".".join([*path.split("/")[: -node.level], *filter(None, [node.module])])
                    self._imports |= {(module, each.asname or each.name): (origin, each.name) for each in node.names}

    def _add(self, module, node):
        if isinstance(node, ast.ClassDef):
            methods = [each for each in node.body if isinstance(each, ast.FunctionDef)]
            self.parts[module, node.name] = [*node.bases, *(each for each in node.body if each not in methods)]
            for method in methods:
                self.parts.setdefault((module, f"{node.name}.{method.name}"), []).append(method)
            return
        targets = getattr(node, "targets", [getattr(node, "target", None)])
        names = [each.id for target in targets if target for each in ast.walk(target) if isinstance(each, ast.Name)]
        for name in [node.name] if isinstance(node, ast.FunctionDef) else names or [""]:
            self.parts.setdefault((module, name), []).append(node)

    def _resolve(self, module, name):
        """A part, or a module as (its name, "")."""
        if (module, name) in self.parts:
            return module, name
        if (module, name) in self._imports and self._imports[module, name] != (module, name):
            origin, own = self._imports[module, name]
            return (f"{origin}.{own}", "") if (f"{origin}.{own}", "") in self.parts else self._resolve(origin, own)
        return None

    @functools.cache  # noqa: B019
    def _uses(self, part):
        found, attributes = {(part[0], "")}, set()
        for node in (each for top in self.parts[part] for each in _without_annotations(top)):
            if isinstance(node, ast.Name):
                found.add(self._resolve(part[0], node.id))
            elif isinstance(node, ast.Attribute):
                attributes.add(node.attr)
                if isinstance(node.value, ast.Name) and (owner := self._resolve(part[0], node.value.id)):
                    found.add(None if owner[1] else self._resolve(owner[0], node.attr))
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):  # as for getattr
                attributes.add(node.value)
        return found - {None}, attributes

    def reached_from(self, roots, in_graphs=()):
        reached, attributes, waiting = set(), set(), set(roots)
        methods = [(part, *part[1].split(".")) for part in self.parts if "." in part[1]]
        while waiting:
            while waiting:
                reached.add(part := waiting.pop())
                found, used = self._uses(part)
                waiting |= (found | set(in_graphs if part[0] == MAKES_GRAPHS else ())) - reached
                attributes |= used
            waiting = {
                part
                for part, owner, name in methods
                if (part[0], owner) in reached and (name in attributes or name.startswith("__"))
            } - reached
        return reached

    @functools.cache  # noqa: B019
    def mentions(self, part):
        found = []
        for top in self.parts[part]:
            built = _BUILDS_A_LINE.search(ast.unparse(top)) if isinstance(top, ast.FunctionDef) else None
            for text, node, is_checked in _texts(top):
                text = f"cqa {built[1]} {text}" if built and FLAG.fullmatch(text) else text
                place = ":".join(part), f"{self._paths[part[0]]}:{node.lineno}"
                found += [Mention(*each, *place, is_checked) for each in flags_in(text)]
        return found


def _without_annotations(node):
    yield node
    for name, value in ast.iter_fields(node):
        for child in (value if isinstance(value, list) else [value]) if name not in ("annotation", "returns") else ():
            if isinstance(child, ast.AST):
                yield from _without_annotations(child)


def _texts(node, is_checked=False):
    """All but docstrings. `X.flag` counts as the flag of the setting X."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value, node, is_checked
    elif isinstance(node, ast.JoinedStr):
        yield "".join(each.value if isinstance(each, ast.Constant) else "{}" for each in node.values), node, is_checked
        for each in node.values:
            yield from () if isinstance(each, ast.Constant) else _texts(each, is_checked)
    elif (
        isinstance(node, ast.Attribute)
        and node.attr == "flag"
        and (name := ast.unparse(node.value).split(".")[-1]).isupper()
    ):
        yield "--" + name.strip("_").lower().replace("_", "-"), node, is_checked
    else:
        is_checked |= isinstance(node, ast.Call) and ast.unparse(node.func) == "if_offered"
        for child in ast.iter_child_nodes(node):
            yield from _texts(child, is_checked)


@functools.cache
def product():
    paths = (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
    return Source({path.relative_to(ROOT).as_posix(): path.read_text() for path in paths})


def mentions_of(command, source=None):
    source, kinds = source or product(), [getattr(blocks, name) for name in blocks.__all__]
    in_graphs = [(each.__module__.removeprefix("gr_cqa."), each.__name__) for each in kinds if isinstance(each, type)]
    reached = source.reached_from([(f"cli.{command}", "main")], [each for each in in_graphs if each in source.parts])
    return [mention for part in sorted(reached) for mention in source.mentions(part)]
