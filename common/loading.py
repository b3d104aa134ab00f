"""Imports a user's class from its name, `module:Class` or `folder/module.py:Class`."""

import importlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .errors import InputError

_imported_here: set[str] = set()


def class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__name__}"


class ClassName(str):
    """The name of a class, which remembers the folders to look in before Python's own path."""

    folders: tuple[Path, ...]
    _given: type | None = None

    def __new__(cls, text: str, folders: Sequence[Path] = ()) -> "ClassName":
        name = super().__new__(cls, text)
        name.folders = tuple(folder.resolve() for folder in folders)  # Python remembers what a relative one meant
        return name

    @staticmethod
    def of(kind: type) -> "ClassName":
        name = ClassName(class_name(kind))
        name._given = kind
        return name

    @property
    def is_importable(self) -> bool:
        """False for a class that was given as such: its name need not lead to it."""
        return self._given is None

    def within(self, *folders: Path) -> "ClassName":
        return self if self._given else ClassName(self, folders)

    def _parts(self) -> tuple[list[Path], str, str]:
        location, _, attribute = self.rpartition(":")
        path = Path(location.removesuffix(".py")).expanduser()
        folders = [path.parent] if path.is_absolute() else [folder / path.parent for folder in self.folders]
        return folders, path.name, attribute

    def _home(self) -> Path | None:
        """The first of our folders that holds the module."""
        folders, module, _ = self._parts()
        top = module.partition(".")[0]
        return next((folder for folder in folders if (folder / f"{top}.py").exists() or (folder / top).is_dir()), None)

    def absolute(self) -> str:
        """A name that leads to the class from any working folder."""
        _, module, attribute = self._parts()
        home, file = self._home(), getattr(sys.modules.get(module), "__file__", None)
        if home is None and file:  # it was found on Python's path, which another process may not share
            source = Path(file).resolve()
            home = (source.parent if source.stem == "__init__" else source).parents[module.count(".")]
        return f"{(home or Path()) / module}:{attribute}"

    def load(self, what: str, base: type | tuple[type, ...]) -> Any:
        """The class, which must derive from `base`. Errors call it a `what`."""
        try:
            found = self._given or self._import()
        except Exception as error:
            raise InputError(f"cannot load {what} {self!r}: {error!r}") from None
        if not (isinstance(found, type) and issubclass(found, base)):
            bases = " or ".join(each.__name__ for each in (base if isinstance(base, tuple) else [base]))
            raise InputError(f"{what} {self!r} is not a subclass of {bases}")
        return found

    def _import(self) -> Any:
        folders, module, attribute = self._parts()
        if module in _imported_here and self._is_of_another_folder(module):
            del sys.modules[module]
        if module not in sys.modules:
            entries = [str(folder) for folder in folders]
            sys.path[:0] = entries
            importlib.invalidate_caches()
            try:
                importlib.import_module(module)
            finally:
                for entry in entries:
                    sys.path.remove(entry)
            _imported_here.add(module)
        return getattr(sys.modules[module], attribute)

    def _is_of_another_folder(self, module: str) -> bool:
        """Two graphs may each have a file of the same name beside them."""
        home, loaded = self._home(), getattr(sys.modules.get(module), "__file__", None)
        if home is None or loaded is None:
            return False
        own = home / f"{module}.py"
        return own.exists() and own.resolve() != Path(loaded).resolve()
