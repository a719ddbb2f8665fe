"""Imports our packages `app` and `detector`, also where the user has modules of those names.

Then ours are loaded under private names, with their imports of each other redirected, and the
user's are neither run nor replaced.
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
    is_ours = not level and name.partition(".")[0] in _OURS
    return builtins.__import__(_PRIVATE * is_ours + name, globals, locals, fromlist, level)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _Finder:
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
    return import_module(_PRIVATE * _IS_SHADOWED + name)
