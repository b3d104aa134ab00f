"""Writes the `__init__.pyi` of each package with lazy exports, from its exports and its parameter declarations.

Type checkers and editors do not run code, so they see neither of those. `make stubs` runs this, and a test fails
while a stub is out of date.
"""

import ast
import importlib
import inspect
import json
import textwrap
import types
import typing
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gr_cqa.blocks import Block
from gr_cqa.blocks.core.interface import takes_only_parameters

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("hw_models", "blocks", "flowgraphs", "studies", "grc")
_HEAD = "# Written by `make stubs` from __init__.py and the parameter declarations. Do not edit."
_STANDARD_NAMES = {
    "Callable": "collections.abc",
    "Iterable": "collections.abc",
    "PathLike": "os",
    "Path": "pathlib",
    "Any": "typing",
    "Literal": "typing",
}


def _type_text(kind: Any) -> str:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return " | ".join(map(_type_text, arguments))
    if origin is typing.Literal:
        return f"Literal[{', '.join(map(json.dumps, arguments))}]"
    if origin is not None:
        return f"{origin.__name__}[{', '.join(map(_type_text, arguments))}]"
    if isinstance(kind, list):
        return f"[{', '.join(map(_type_text, kind))}]"
    return "None" if kind in (None, type(None)) else kind.__name__


def _argument_text(argument: inspect.Parameter, shows_default: bool) -> str:
    if argument.name == "self":
        return "self"
    default = json.dumps(argument.default) if isinstance(argument.default, str) else repr(argument.default)
    return f"{argument.name}: {_type_text(argument.annotation)} = {default if shows_default else '...'}"


def _argument_lines(text: str) -> list[str]:
    """Broken where the formatter would break it."""
    kind, bar, rest = text.rpartition(" | ")
    return [f"    {kind}", f"    | {rest},"] if bar and len(text) > 115 else [f"    {text},"]


def _docstring(text: str) -> list[str]:
    return textwrap.indent(f'"""{text}\n"""' if "\n" in text else f'"""{text}"""', "    ").splitlines()


def _function(name: str, function: Any, overrides: bool = False) -> list[str]:
    signature, arguments, previous = inspect.signature(function), [], None
    for argument in signature.parameters.values():
        if previous == argument.POSITIONAL_ONLY != argument.kind:
            arguments.append("/")
        if argument.kind == argument.KEYWORD_ONLY != previous:
            arguments.append("*")
        # A keyword that `set` is not given keeps its value, not its default.
        arguments.append(_argument_text(argument, shows_default=name != "set"))
        previous = argument.kind
    return [
        f"def {name}(" + ("  # type: ignore[override]" if overrides else ""),
        *(line for text in arguments for line in _argument_lines(text)),
        f") -> {_type_text(signature.return_annotation)}:",
        *_docstring(inspect.getdoc(function) or ""),
    ]


def _methods_with_keywords(kind: type) -> list[str]:
    if issubclass(kind, Block):
        return ["__init__", "set"] if takes_only_parameters(kind) and kind.parameters() else []
    return [name for name, member in vars(kind).items() if hasattr(member, "__signature__")]


def _class(kind: type, exported: Iterable[Any]) -> list[str]:
    """A subclass of the real class, which differs only in naming its keywords."""
    parents = [each.__name__ for each in kind.__bases__ if each in exported and _methods_with_keywords(each)]
    lines = [f"class {kind.__name__}({', '.join([f'_{kind.__name__}', *parents])}):"]
    lines += _docstring(inspect.getdoc(kind) or "")
    for name in _methods_with_keywords(kind):
        method = _function(name, getattr(kind, name), overrides=name != "__init__")
        lines += ["", *textwrap.indent("\n".join(method), "    ").splitlines()]
    return lines


def _exports(package: str) -> dict[str, str]:
    """Each exported name's module, read without importing it: that of `grc` needs GNU Radio."""
    tree = ast.parse((ROOT / package / "__init__.py").read_text())
    table = ast.literal_eval(next(node for node in ast.walk(tree) if isinstance(node, ast.Dict)))
    return {name: module for module, names in table.items() for name in names}


def stub(package: str) -> str:
    homes, module = _exports(package), importlib.import_module(f"gr_cqa.{package}")
    values = {} if package == "grc" else {name: getattr(module, name) for name in homes}
    imports, definitions = [], []
    for name, home in homes.items():
        value = values.get(name)
        if isinstance(value, type) and _methods_with_keywords(value):
            imports.append(f"from {home} import {name} as _{name}")
            definitions.append("\n".join(_class(value, values.values())))
        elif inspect.isfunction(value) and hasattr(value, "__signature__"):
            definitions.append("\n".join(_function(name, value)))
        else:
            imports.append(f"from {home} import {name} as {name}")
    used = {node.id for node in ast.walk(ast.parse("\n".join(definitions))) if isinstance(node, ast.Name)}
    standard = [f"from {home} import {name}" for name, home in _STANDARD_NAMES.items() if name in used]
    listing = "\n".join(["__all__ = [", *(f'    "{name}",' for name in sorted(homes)), "]"])
    sections = [_HEAD, "\n".join(standard), "\n".join(imports), listing, *definitions]
    return "\n\n".join(filter(None, sections)) + "\n"


if __name__ == "__main__":
    for each in PACKAGES:
        (ROOT / each / "__init__.pyi").write_text(stub(each))
