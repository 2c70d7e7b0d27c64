"""Options that a command takes together, as one argument."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def option_group(argument: str, options: Mapping[str, Decorator]) -> Decorator:
    """A decorator that adds click options, and passes them as the dict `argument`.

    The keys of `options` are their parameter names. One whose value is None is left out.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> Any:
            given = {name: value for name in options if (value := arguments.pop(name)) is not None}
            return command(**{argument: given}, **arguments)

        wrapped: Command = gathered
        for option in reversed(list(options.values())):
            wrapped = option(wrapped)
        return wrapped

    return decorate
