"""1.1's way to keep a moved name importable."""

from importlib import import_module
from typing import Any


def forward(namespace: dict[str, Any], new_home: str, *names: str) -> None:
    """Looks `names` up in the module `new_home` when they are asked of the module `namespace`."""
    homes = namespace.setdefault("_NEW_HOMES", {})
    homes.update(dict.fromkeys(names, new_home))

    def look_up(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    namespace["__getattr__"] = look_up
    namespace["__dir__"] = lambda: [*namespace, *homes]
