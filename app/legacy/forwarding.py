"""Keeps release 1.1's helper that lets a moved name be imported from its old module."""

from importlib import import_module
from typing import Any


def forward(namespace: dict[str, Any], new_home: str, *names: str) -> None:
    """Make `names` importable from an old module, by looking them up in the module `new_home`.

    `namespace` is the old module's `globals()`. `new_home` is imported only when a name is used.
    """
    homes = namespace.setdefault("_NEW_HOMES", {})
    homes.update(dict.fromkeys(names, new_home))

    def look_up(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    namespace["__getattr__"] = look_up
    namespace["__dir__"] = lambda: [*namespace, *homes]
