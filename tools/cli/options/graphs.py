"""The options of the commands that load a graph file."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import click

from sparclink.blocks.core.errors import InputError

assignments = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="BLOCK.KEY=VALUE",
    help="Set a key, such as decoder.max_iterations=50. It may be repeated.",
)
allow_python = click.option(
    "--allow-python", is_flag=True, help="Let the graph load and run your blocks."
)
web = click.option(
    "--web",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Show the running graph on a page at this port of localhost. 0 takes any free port.",
)


def settings_of(assignments: Iterable[str], given: Mapping[str, Any] = {}) -> dict[str, Any]:
    """The assignments, beside the settings that other options have `given`. None may conflict."""
    settings = dict(given)
    for written, value in map(assignment, assignments):
        key = written.strip().lower()
        if (earlier := settings.setdefault(key, value)) != value:
            raise InputError(f"{key} is given twice, as {earlier} and as {value}; give it once")
    return settings


def assignment(text: str) -> tuple[str, Any]:
    """The value is text, which a block reads as its own type, or else a TOML list or table."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text}: write it as BLOCK.KEY=VALUE, such as decoder.replicas=2")
    if not value.startswith(("[", "{", '"')):
        return key, value
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        raise InputError(f"{key}: {value[:60]} is not a TOML value") from None
    return key, parsed
