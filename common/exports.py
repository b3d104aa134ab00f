"""Package exports that load on first use, so that `cqa --help` never imports numba.

Type checkers and editors cannot follow this, so each such package also has a generated `__init__.pyi`.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from types import ModuleType
from typing import Any


def lazy_exports(
    package: str, modules: dict[str, list[str]]
) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """Return `__all__`, `__getattr__` and `__dir__` for a package, from the names that each relative module gives."""
    homes = {name: module for module, names in modules.items() for name in names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    def listing() -> list[str]:
        return sorted([*homes, *(name for name in vars(sys.modules[package]) if name.startswith("__"))])

    return sorted(homes), load, listing


class _MovedModules:
    """A finder and loader for Python's import system."""

    def __init__(self) -> None:
        self.homes: dict[str, str | None] = {}  # None for a folder that is gone

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, _MOVED, is_package=self.homes[name] is None) if name in self.homes else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if home := self.homes[module.__name__]:
            sys.modules[module.__name__] = import_module(home)


_MOVED: Any = _MovedModules()


def keep_importable(package: str, moves: dict[str, str]) -> None:
    """Users' code may import an exported name from a module that it has left. `moves` maps those to its home."""
    if _MOVED not in sys.meta_path:
        sys.meta_path.append(_MOVED)  # last, so that a folder which is still there is found as usual
    for old, new in moves.items():
        _MOVED.homes[f"{package}.{old}"] = resolve_name(f".{new}", package)
        if folder := old.rpartition(".")[0]:
            _MOVED.homes[f"{package}.{folder}"] = None
