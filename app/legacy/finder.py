"""Keeps the old module paths and names that moved.py lists importable, through an import hook.

Every process loads this module, so it imports a name's new module only when the name is used.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from app.legacy.moved import MOVED

_REMOVED_MODULES = {old for old in MOVED if ":" not in old}
_PARENTS_OF_REMOVED = {old.rpartition(".")[0] for old in _REMOVED_MODULES}
_WITH_OLD_NAMES = {old.partition(":")[0] for old in MOVED} | _PARENTS_OF_REMOVED


def serve_old_names() -> None:
    """Install the import hook that keeps earlier releases' module paths and names working."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    """An import hook for the modules that have moved, or from which some names have moved."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _WITH_OLD_NAMES:
            return None
        if name in _REMOVED_MODULES:
            spec = ModuleSpec(name, None, is_package=name in _PARENTS_OF_REMOVED)
        elif (usual_spec := PathFinder.find_spec(name, path, target)) is None:
            return None
        else:
            spec = usual_spec
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    """A module loader that makes a module also answer to the names that have moved out of it.

    It wraps the module's `usual` loader, which is None if the module's file no longer exists.
    """

    def __init__(self, usual: Any) -> None:
        self._usual_loader = usual

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ModuleWithOldNames(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        if self._usual_loader:
            self._usual_loader.exec_module(module)
        else:
            new_module = import_module(MOVED[module.__name__])
            module.__doc__, module.__file__ = new_module.__doc__, new_module.__file__

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual_loader, name)


class _ModuleWithOldNames(ModuleType):
    """A module that forwards reads and writes of its moved names to their new modules.

    Writes are forwarded so that a program which patches an old name still has an effect.
    """

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [attribute for attribute in dir(self) if not attribute.startswith("_")]
        if f"{self.__name__}.{name}" in _REMOVED_MODULES:
            return import_module(f"{self.__name__}.{name}")
        if location := _new_location(self.__name__, name):
            return getattr(*location)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        if location := _new_location(self.__name__, name):
            if name not in vars(self) and hasattr(*location):
                self._replaced(name).append(getattr(*location))
            setattr(*location, value)
        if not location or name in vars(self):
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        """Delete an attribute or, for a moved name that was patched, restore its earlier value.

        `mock.patch` undoes its patch of a forwarded name by deleting the name.
        """
        location = None if name in vars(self) else _new_location(self.__name__, name)
        if location is None:
            super().__delattr__(name)
        elif replaced := self._replaced(name):
            setattr(*location, replaced.pop())
        else:
            delattr(*location)

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self.__name__,)  # Dask's pickler knows only plain modules

    def __dir__(self) -> list[str]:
        prefix = f"{self.__name__}:"
        names = {old.removeprefix(prefix) for old in MOVED if old.startswith(prefix)}
        if self.__name__ in _REMOVED_MODULES:
            moved_attributes = vars(import_module(MOVED[self.__name__]))
            names.update(
                attribute for attribute in moved_attributes if not attribute.startswith("__")
            )
        return sorted(names.union(vars(self)))

    def _replaced(self, name: str) -> list[object]:
        """Return the stack of values that a moved name had before each patch of it."""
        values: list[object] = vars(self).setdefault("_REPLACED", {}).setdefault(name, [])
        return values


def _new_location(module: str, name: str) -> tuple[ModuleType, str] | None:
    """Return the module and the name that `module.name` has moved to, or None if it has not."""
    if moved := MOVED.get(f"{module}:{name}"):
        new_module, _, new_name = moved.partition(":")
        return import_module(new_module), new_name
    if (
        module in _REMOVED_MODULES
        and not name.startswith("__")
        and f"{module}.{name}" not in _REMOVED_MODULES
    ):
        return import_module(MOVED[module]), name
    return None
