"""Prints what the installed release offers to programs, as a JSON list of facts.

It runs under each release and under today's code, so it imports nothing from the tests.
A fact that starts with "needs" is a demand on the caller. Any other is a promise.
"""

import dataclasses
import importlib.util
import inspect
import json

import sqlalchemy as sa
import typer

from app.cli.main import build_cli
from app.context import open_context
from app.core.settings import Settings, WebhookTarget
from app.web.application import create_app


def schema_facts(place, schema, components, sent_by_caller):
    if "$ref" in schema:
        schema = components[schema["$ref"].rpartition("/")[2]]
    if "type" in schema:
        yield f"{place}: {schema['type']}"
    yield from (f"{place} = {value}" for value in schema.get("enum", []))
    for name in schema.get("required", []):
        yield f"needs {place} > {name}" if sent_by_caller else f"{place} > {name} is always there"
    inner = [(f"{place}.{name}", part) for name, part in schema.get("properties", {}).items()]
    inner += [(place, part) for part in schema.get("anyOf", []) + schema.get("allOf", [])]
    inner += [(f"{place}[]", schema["items"])] if "items" in schema else []
    for inner_place, inner_schema in inner:
        yield from schema_facts(inner_place, inner_schema, components, sent_by_caller)


def api_facts(app):
    document = app.openapi()
    components = document["components"]["schemas"]
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            yield route
            for parameter in operation.get("parameters", []):
                place = f"{route} ?{parameter['name']}"
                yield from schema_facts(place, parameter["schema"], components, True)
                yield f"{place} defaults to {parameter['schema'].get('default')}"
                if parameter.get("required"):
                    yield f"needs {route} > {parameter['name']}"
            bodies = {"request": operation.get("requestBody", {}), **operation["responses"]}
            for part, body in bodies.items():
                for media_type, content in body.get("content", {}).items():
                    place, schema = f"{route} {part} {media_type}", content.get("schema", {})
                    yield place
                    yield from schema_facts(place, schema, components, part == "request")


def command_facts(place, command):
    yield place
    arguments = [param for param in command.params if param.param_type_name == "argument"]
    for position, argument in enumerate(arguments):
        yield f"{place} takes argument {position}"
        if argument.nargs == -1:
            yield f"{place} takes many of argument {position}"
    for parameter in command.params:
        is_argument = parameter in arguments
        names = [f"argument {arguments.index(parameter)}"] if is_argument else parameter.opts
        if not is_argument:
            yield from (f"{place} {name}" for name in [*names, *parameter.secondary_opts])
            yield f"{place} {names[0]} defaults to {parameter.default}"
        kind = getattr(parameter, "type", None) or parameter.type_descriptor  # by Typer's version
        yield from (
            f"{place} {names[0]} = {choice}" for choice in getattr(kind, "choices", None) or []
        )
        if parameter.required:
            yield f"needs {place} > {names[0]}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(f"{place} {name}", subcommand)


def signature_facts(place, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        by_position = parameter.kind != parameter.KEYWORD_ONLY
        yield f"{place}({parameter.name})" + f" at {position}" * by_position
        if parameter.default is parameter.empty:
            yield f"needs {place} > {parameter.name}"
        else:
            yield f"{place}({parameter.name}) defaults to {parameter.default!r}"


def package_facts(package_name):
    if not importlib.util.find_spec(package_name):
        return
    package = importlib.import_module(package_name)
    for name in package.__all__:
        place, thing = f"{package_name}.{name}", getattr(package, name)
        yield place
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            yield from signature_facts(place, thing)
        for member in getattr(thing, "__dict__", ()):
            if not member.startswith("_"):
                yield f"{place}.{member}"
                if inspect.isroutine(getattr(thing, member)):
                    yield from signature_facts(f"{place}.{member}", getattr(thing, member))


def view_facts(engine):
    inspector = sa.inspect(engine)
    for view in inspector.get_view_names():
        for position, column in enumerate(inspector.get_columns(view)):
            yield f"view {view}.{column['name']} at {position}, {column['type']!r}"


if __name__ == "__main__":
    context = open_context(Settings())
    facts = [
        *api_facts(create_app(context, with_scheduler=False)),
        *command_facts("rangewatch", typer.main.get_command(build_cli())),
        *package_facts("detector"),
        *package_facts("rangewatch"),
        *view_facts(context.database.engine),
        *(f"setting {name}" for name in Settings.model_fields),
        *(f"webhook setting {name}" for name in WebhookTarget.model_fields),
    ]
    print(json.dumps(facts))
