"""What a program can see of sparclink: names, parameters, commands and flags."""

import dataclasses
import enum
import importlib
import inspect
import json
import sys

import click
from pydantic import BaseModel

MODULES = [
    "blocks",
    "blocks.randomness",
    "blocks.settings",
    "flowgraphs",
    "tools.paper",
    "tools.plots",
    "tools.sweeps",
    "tools.theory",
]
DOCUMENTED = ["blocks.codec.load_code"]


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"sparclink.{module}"), name)


def plain(value):
    """A default as JSON, or its type's name where it has no such form."""
    return json.loads(json.dumps(value, default=lambda other: f"<{type(other).__name__}>"))


def signature(function):
    """Each parameter as Python writes it, with `*` before those that only a keyword can give."""
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.name != "self":
            default = "" if each.default is each.empty else f"={plain(each.default)!r}"
            stars = {each.KEYWORD_ONLY: "*, ", each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}
            found.append(stars.get(each.kind, "") + each.name + default)
    return found


def members(kind):
    """The public attributes that sparclink's own classes give to a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sparclink.")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def describe(value):
    if not callable(value):
        return {"members": sorted(value)}
    if not isinstance(value, type):
        return {"call": signature(value)}
    if issubclass(value, enum.Enum):
        return {"members": sorted(f"{each.name}={each.value}" for each in value)}
    found = {"members": members(value), "methods": {}}
    if issubclass(value, BaseModel):
        found["call"] = [
            f"*, {name}" + ("" if field.is_required() else f"={plain(field.default)!r}")
            for name, field in value.model_fields.items()
        ]
    elif not issubclass(value, Exception):
        found["call"] = signature(value)
    if dataclasses.is_dataclass(value):
        found["members"] = sorted({*found["members"], *(f.name for f in dataclasses.fields(value))})
    for name in found["members"]:
        if inspect.isfunction(method := getattr(value, name, None)) or inspect.ismethod(method):
            found["methods"][name] = signature(method)
    return found


def flags(command):
    """For each flag, and each argument by its place: its default, and what it takes."""
    found = {}
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        about = each.to_info_dict()
        facts = {
            "default": plain(about["default"]),
            "required": each.required,
            "is_flag": about.get("is_flag", False),
            "repeats": each.multiple or each.nargs < 0,
            "choices": sorted(getattr(each.type, "choices", [])),
        }
        facts = {key: fact for key, fact in facts.items() if fact or key == "default"}
        names = [f"argument {arguments.index(each)}"] if each in arguments else each.opts
        found |= dict.fromkeys([*names, *each.secondary_opts], facts)
    return found


def commands():
    cli = sys.modules[find("tools.cli.main").__module__].cli
    context = click.Context(cli)
    return {name: cli.get_command(context, name) for name in cli.list_commands(context)}


def whole():
    paths = [f"{module}.{name}" for module in MODULES for name in find(f"{module}.__all__")]
    return {
        "names": {path: describe(find(path)) for path in paths + DOCUMENTED},
        "commands": {name: flags(command) for name, command in commands().items()},
    }
