"""The options that several commands share."""

from typing import Any

import click

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.numbers import parse_number, unit_in_name
from sparclink.blocks.sparc.catalogue import DEFAULT_CODE

from .groups import Decorator


class Number(click.ParamType):  # type: ignore[type-arg]  # it is generic only in later clicks
    """One of click's number types, which also takes `1/2`, `1e2` or `10dB`, and never "nan".

    `main` puts it around the type of every numeric option. An option needs to name it only for a
    unit that its name does not imply. The range is left out of the help, and given in the error.
    """

    def __init__(self, plain: "click.ParamType[Any]", unit: str = "") -> None:
        self.plain = plain
        self.unit = unit
        self.name = "integer" if isinstance(plain, click.types.IntParamType) else "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, str):
            flag = param.opts[0] if param else ""
            try:
                number = parse_number(value, self.unit or unit_in_name(flag.replace("-", "_")))
            except ValueError as error:
                raise InputError(f"{flag}: {error}") from None
            if self.name == "integer" and not isinstance(number, int):
                raise InputError(f"{flag}: {value!r} is not a whole number")
            value = number
        return self.plain.convert(value, param, ctx)


def quantity(flag: str, unit: str, help: str, **more: Any) -> Decorator:
    """An option for a number that may end in its unit, as `2.4MHz` does."""
    metavar = "SECONDS" if unit == "s" else unit.upper()
    return click.option(flag, type=Number(click.FLOAT, unit), metavar=metavar, help=help, **more)


code = click.option(
    "--code",
    default=DEFAULT_CODE,
    show_default=True,
    help="A bundled code (see `sparclink codes`), dense:BITS:RATE or a code file.",
)
seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    show_default=True,
    help="Fixes the messages and the noise.",
)
runner = click.option(
    "--runner",
    type=click.Choice(["threads", "processes"], case_sensitive=False),
    default="threads",
    show_default=True,
    help="What each block runs in.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
force = click.option("--force", is_flag=True, help="Replace the output if it exists.")
