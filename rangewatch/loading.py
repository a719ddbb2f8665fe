"""Imports Rangewatch's packages `app` and `detector`, even if the user has modules so named.

If the names clash, Rangewatch's packages are loaded under private names such as `_rangewatch_app`,
and their imports of each other are redirected. The user's modules are neither run nor replaced.
"""

import builtins
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

_HOME = Path(__file__).resolve().parents[1]
_OURS = ("app", "detector")
_PRIVATE = "_rangewatch_"


def _is_shadowed(name: str) -> bool:
    """Return whether `import name` would fail to give Rangewatch's package of that name."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = spec.origin if (spec := find_spec(name)) else None
    return origin is None or Path(origin).resolve().parent != _HOME / name


def _import(
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] = (),
    level: int = 0,
) -> ModuleType:
    """Import as `__import__` does, but redirect `app` and `detector` to their private names."""
    if not level and name.partition(".")[0] in _OURS:
        name = _PRIVATE + name
    return builtins.__import__(name, globals, locals, fromlist, level)


class _Loader(SourceFileLoader):
    """A module loader that makes the loaded module's import statements go through `_import`."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _Finder:
    """An import hook that finds Rangewatch's modules under private names like `_rangewatch_app`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PRIVATE):
            return None
        spec = PathFinder.find_spec(name.removeprefix(_PRIVATE), path or [str(_HOME)])
        if spec and spec.origin:
            spec.name, spec.loader = name, _Loader(name, spec.origin)
        return spec


_IS_SHADOWED = any(map(_is_shadowed, _OURS))
if _IS_SHADOWED:
    sys.meta_path.insert(0, _Finder())


def load(name: str) -> ModuleType:
    """Import and return a Rangewatch module, such as "app.core.errors".

    This works even if the user has a module of their own that is called `app` or `detector`.
    """
    return import_module(_PRIVATE + name if _IS_SHADOWED else name)
