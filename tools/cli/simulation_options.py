"""The options that the sweep, theory and paper commands share."""

import json
import math
import shlex
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from .options import Between

if TYPE_CHECKING:
    from sparclink.tools.sweeps.workers import Workers

MOST_POINTS = 10_000
FILE = click.Path(dir_okay=False, path_type=Path)


class _Typed(list[float]):
    """Values that print as they were typed."""

    def __init__(self, values: list[float], text: str) -> None:
        super().__init__(dict.fromkeys(values))
        self._text = text

    def __str__(self) -> str:
        return self._text


class Values(click.ParamType):  # type: ignore[type-arg]
    """Numbers and ranges FIRST:LAST:STEP, with commas between them."""

    name = "values"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        values: list[float] = []
        for part in value.split(","):
            try:  # in decimal, so that 0.1:0.3:0.1 ends at 0.3
                ends = [Decimal(number) for number in part.split(":")]
                first, last, step = [*ends, *ends, Decimal(1)] if len(ends) == 1 else ends
                steps = math.floor(
                    min(max((last - first) / step, Decimal(-1)), Decimal(MOST_POINTS))
                )
            except (ArithmeticError, ValueError):
                self.fail(f"{part!r} is neither a number nor FIRST:LAST:STEP, such as 10:12:0.5")
            if steps < 0:
                self.fail(f"in {part!r} the step leads away from the last value")
            if len(values) + steps >= MOST_POINTS:
                self.fail(f"at most {MOST_POINTS} values are allowed")
            values += [float(first + index * step) for index in range(steps + 1)]
        return _Typed(values, value)


def one_of(**options: Any) -> None:
    """Insist that exactly one of these options was given."""
    if sum(value is not None for value in options.values()) != 1:
        names = ", ".join(f"--{name.replace('_', '-')}" for name in options)
        raise click.UsageError(f"give exactly one of {names}")


def decibels(snr: float) -> float:
    if not snr > 0:
        raise click.UsageError(f"--snr is linear, so it must be more than 0, not {snr:g}")
    return 10 * math.log10(snr)


def one_snr(command: Callable[..., None]) -> Callable[..., None]:
    linear = click.option("--snr", type=float, help="Linear: 1 / the noise variance.")
    in_db = click.option("--snr-db", type=Between(-120, 120), help="In place of --snr.")
    return linear(in_db(command))


def linear_snr(snr: float | None, snr_db: float | None) -> float:
    one_of(snr=snr, snr_db=snr_db)
    return math.pow(10, (snr_db or 0) / 10) if snr is None else snr


def report(values: Mapping[str, Any], as_json: bool) -> None:
    """One JSON object, or a line a value."""
    if as_json:
        click.echo(json.dumps(values))
        return
    for name, value in values.items():
        text = f"{value:.5g}" if isinstance(value, float) else "none" if value is None else value
        click.echo(f"{name:{max(map(len, values))}}  {text}")


def typed_command(*left_out: str) -> str:
    """This command, without the options that have no bearing on its counts."""
    context = click.get_current_context()
    words = context.command_path.split()
    for parameter in context.command.params:
        name = str(parameter.name)
        if name in left_out or context.get_parameter_source(name) is ParameterSource.DEFAULT:
            continue
        value, flag = context.params[name], parameter.opts[:1] * isinstance(parameter, click.Option)
        for each in value if isinstance(value, tuple) else [value]:
            words += flag if each is True else [*flag, str(each)]
    return shlex.join(words)


workers = click.option(
    "--workers", type=int, help="Processes on this machine.  [default: one for each core]"
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://HOST:8786."
)


def open_workers(count: int | None, address: str | None) -> "AbstractContextManager[Workers]":
    from sparclink.tools.sweeps.workers import dask_workers, local_workers

    if address is None:
        return local_workers(count)
    one_of(workers=count, scheduler=address)
    return dask_workers(address)
