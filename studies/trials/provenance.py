"""What a stored result depends on beside its settings: our own code, the user's, and the input files."""

import ast
import hashlib
import secrets
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ...blocks.core.block import Block
from ...blocks.core.declarations import is_shipped
from ...blocks.parameters.kinds import file_names
from ...common.loading import ClassName
from ...flowgraphs.graph_file import SHIPPED
from ...flowgraphs.recording import input_files
from ...hw_models.profile import SHIPPED as PROFILES
from .study import Study

_COMPUTING = ("common", "hw_models", "blocks", "flowgraphs", "studies")


@cache
def code_version() -> str:
    """The release, and a digest of the code that computes results: a clone changes between releases."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(path for folder in _COMPUTING for path in (root / folder).rglob("*")):
        if path.suffix in (".py", ".toml"):
            digest.update(path.read_bytes())
    try:
        release = version("gr-cqa")
    except PackageNotFoundError:
        release = "unknown"
    return f"{release}+{digest.hexdigest()[:12]}"


def _imported_files(path: Path, root: Path) -> Iterator[Path]:
    """The files under `root` that a source file imports, inside its functions too."""
    try:
        nodes = ast.walk(ast.parse(path.read_bytes()))
    except (SyntaxError, ValueError):  # a compiled module
        return
    for node in nodes:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level, package = getattr(node, "level", 0), getattr(node, "module", None) or ""
        for alias in node.names:
            place = path.joinpath(*[".."] * level).resolve() if level else root
            for part in filter(None, f"{package}.{alias.name}".split(".")):
                place /= part
                yield from (file for file in (place.with_suffix(".py"), place / "__init__.py") if file.is_file())


def has_source(kind: type) -> bool:
    """False for a class of a notebook or a prompt, where nothing shows that it was changed."""
    is_of_the_program = any(base.__module__ == "__main__" for base in kind.__mro__)
    return not is_of_the_program or Path(getattr(sys.modules["__main__"], "__file__", None) or "").is_file()


def source_files(kind: type) -> list[str]:
    """The files that define a user's class and its bases, and all that they import from their own folder."""
    found: dict[Path, None] = {}
    for base in kind.__mro__:
        file = getattr(sys.modules.get(base.__module__), "__file__", None)
        if (
            not (file and Path(file).is_file())
            or is_shipped(base)
            or base.__module__.partition(".")[0] in sys.stdlib_module_names
        ):
            continue
        path = Path(file).resolve()
        root = (path.parent if path.stem == "__init__" else path).parents[base.__module__.count(".")]
        # Among installed packages, only the class's own counts.
        own = root / base.__module__.partition(".")[0] if root.name.endswith("-packages") else root
        waiting = [path]
        while waiting:
            if (path := waiting.pop()) not in found:
                found[path] = None
                waiting += [each for each in _imported_files(path, root) if each.is_relative_to(own)]
    return list(map(str, found))


def graph_path(study: Study) -> str | None:
    return None if study.graph in SHIPPED or isinstance(study.graph, ClassName) else study.graph


def _input_files(study: Study, values: dict[str, Any], blocks: list[Block], kinds: list[type]) -> list[str]:
    """The data, the profile, the graph, and the source of the user's own classes."""
    files = [*(values.get("channel") or ()), *file_names(values.get("symbols"))]
    files += [None if values.get("profile") in PROFILES else values.get("profile")]
    files += [graph_path(study)]
    others = [path for block in blocks for path in input_files(block) if path not in files]
    files += dict.fromkeys(others)
    files += [path for kind in kinds for path in source_files(kind)]
    return [path for path in files if path]


def file_digest(path: str) -> str:
    data = Path(path).with_suffix(".sigmf-data") if path.endswith(".sigmf-meta") else Path(path)
    with open(data if data.exists() else path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_digest(study: Study, values: dict[str, Any], blocks: list[Block], digest: Callable[[str], str]) -> str:
    """Of a point's input files and the user's code; empty if it has neither. `digest` is a cached `file_digest`."""
    named = [value for block in blocks for value in block.values.values() if isinstance(value, ClassName)]
    kinds = [*map(type, blocks), *(name.load("class", object) for name in named)]
    unknowable = "" if all(map(has_source, kinds)) else secrets.token_hex()  # so that such a result is never reused
    digests = "".join(map(digest, _input_files(study, values, blocks, kinds))) + unknowable
    return digests and "sha256:" + hashlib.sha256(digests.encode()).hexdigest()[:16]
