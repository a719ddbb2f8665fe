"""Serves the old modules and names in moved.py, and imports a new home only when it is asked for.

Every process loads this, so it stays light.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from app.legacy.moved import MOVED

_GONE = {old for old in MOVED if ":" not in old}
_PARENTS_OF_GONE = {old.rpartition(".")[0] for old in _GONE}
_WITH_OLD_NAMES = {old.partition(":")[0] for old in MOVED} | _PARENTS_OF_GONE


def serve_old_names() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _WITH_OLD_NAMES:
            return None
        if name in _GONE:
            spec = ModuleSpec(name, None, is_package=name in _PARENTS_OF_GONE)
        elif (found := PathFinder.find_spec(name, path, target)) is None:
            return None
        else:
            spec = found
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    """Loads as `usual` does, into a module that knows its old names. One that is gone has none."""

    def __init__(self, usual: Any) -> None:
        self._usual = usual

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ModuleWithOldNames(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        if self._usual:
            self._usual.exec_module(module)
        else:
            home = import_module(MOVED[module.__name__])
            module.__doc__, module.__file__ = home.__doc__, home.__file__

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)


class _ModuleWithOldNames(ModuleType):
    """Reads and writes go to the new home, so that a program that patches a name still does."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [one for one in dir(self) if not one.startswith("_")]
        if f"{self.__name__}.{name}" in _GONE:
            return import_module(f"{self.__name__}.{name}")
        if home := _home(self.__name__, name):
            return getattr(*home)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        if home := _home(self.__name__, name):
            if name not in vars(self) and hasattr(*home):
                self._replaced(name).append(getattr(*home))
            setattr(*home, value)
        if not home or name in vars(self):
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        """mock.patch ends by deleting a name that was not the module's own."""
        home = None if name in vars(self) else _home(self.__name__, name)
        if home is None:
            super().__delattr__(name)
        elif replaced := self._replaced(name):
            setattr(*home, replaced.pop())
        else:
            delattr(*home)

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self.__name__,)  # Dask's pickler knows only plain modules

    def __dir__(self) -> list[str]:
        prefix = f"{self.__name__}:"
        names = {old.removeprefix(prefix) for old in MOVED if old.startswith(prefix)}
        if self.__name__ in _GONE:
            at_home = vars(import_module(MOVED[self.__name__]))
            names.update(one for one in at_home if not one.startswith("__"))
        return sorted(names.union(vars(self)))

    def _replaced(self, name: str) -> list[object]:
        values: list[object] = vars(self).setdefault("_REPLACED", {}).setdefault(name, [])
        return values


def _home(module: str, name: str) -> tuple[ModuleType, str] | None:
    """The module that has an old name now, and what it is called there."""
    if moved := MOVED.get(f"{module}:{name}"):
        new_module, _, new_name = moved.partition(":")
        return import_module(new_module), new_name
    if module in _GONE and not name.startswith("__") and f"{module}.{name}" not in _GONE:
        return import_module(MOVED[module]), name
    return None
