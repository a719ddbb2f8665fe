"""Prints the signatures of modules, functions, classes, methods and constants, as JSON by name.

With no argument, those are all the public ones that the installed release defines. Given a file
that an earlier release printed, they are those of its names that can still be found.
"""

import ast
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import app
import detector


def defined_names():
    for package in (app, detector):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not found.name.endswith("__main__"):
                source = Path(found.module_finder.find_spec(found.name).origin).read_text()
                yield found.name
                yield from public_names(f"{found.name}:", ast.parse(source).body)


def public_names(prefix, statements):
    for statement in statements:
        targets = statement.targets if isinstance(statement, ast.Assign) else []
        if isinstance(statement, ast.AnnAssign) and prefix.endswith(":"):  # not a record's field
            targets = [statement.target]
        names = [
            node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)
        ]
        if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names = [statement.name]
        for name in names:
            if not name.startswith("_"):
                yield prefix + name
                if isinstance(statement, ast.ClassDef):
                    yield from public_names(f"{prefix}{name}.", statement.body)


def parameters(thing):
    """Each as its name, whether it may go by position, and whether it is required."""
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        (
            parameter.name,
            parameter.kind != parameter.KEYWORD_ONLY,
            parameter.default is parameter.empty,
        )
        for parameter in found
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]


if __name__ == "__main__":
    names = json.loads(Path(sys.argv[1]).read_text()) if sys.argv[1:] else defined_names()
    signatures = {}
    for name in names:
        try:
            signatures[name] = parameters(pkgutil.resolve_name(name))
        except (ImportError, AttributeError):
            continue
    print(json.dumps(signatures))
