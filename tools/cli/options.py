"""The options that several commands share."""

import math
from typing import Any

import click

from sparclink.blocks.codec import DEFAULT_CODE


class Between(click.FloatRange):
    """click's own range lets "nan" through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


code = click.option(
    "--code",
    default=DEFAULT_CODE,
    show_default=True,
    help="A bundled code (see `sparclink codes`) or a code file.",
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
samples_per_symbol = click.option(
    "--samples-per-symbol",
    type=click.IntRange(2, 64),
    default=2,
    show_default=True,
    help="The sample rate over the symbol rate; the same at both ends.",
)
