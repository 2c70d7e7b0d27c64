"""The options that the sweep, theory and paper commands share."""

import json
import math
import shlex
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.numbers import parse_fraction, unit_in_name

if TYPE_CHECKING:
    from sparclink.tools.sweeps.workers import Workers

MAX_POINTS = 10_000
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
        unit = unit_in_name(param.name or "") if param else ""
        try:
            numbers = [number for part in value.split(",") for number in _range(part, unit)]
        except ValueError as error:
            self.fail(str(error))
        return _Typed([float(number) for number in numbers], value)


def values(flag: str, help: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """An option of `Values`. If it is repeated, they are joined."""

    def joined(context: click.Context, parameter: click.Parameter, given: tuple[Any, ...]) -> Any:
        numbers = [number for each in given for number in each]
        return _Typed(numbers, ",".join(map(str, given))) if given else None

    return click.option(flag, type=Values(), multiple=True, callback=joined, help=help)


def varied(text: str) -> tuple[str, list[Any]]:
    """The key and the values of `--vary`. A block reads text as its own type."""
    key, _, listed = (part.strip() for part in text.partition("="))
    if not key or not listed:
        raise InputError(
            f"--vary {text}: write it as BLOCK.KEY=VALUES, such as fading.coherence=1,8"
        )
    found: list[Any] = []
    for part in listed.split(","):
        try:
            ranged = ":" in part and not part.strip()[0].isalpha()
            numbers = _range(part, unit_in_name(key.lower())) if ranged else []
        except ValueError as error:
            raise InputError(f"--vary {key}: {error}") from None
        found += [int(n) if n.denominator == 1 else float(n) for n in numbers] or [part.strip()]
    return key.lower(), list(dict.fromkeys(found))


def _range(text: str, unit: str) -> list[Fraction]:
    """Exact, so that 0.1:0.3:0.1 ends at 0.3."""
    numbers = [parse_fraction(number, unit) for number in text.split(":")]
    if len(numbers) == 1:
        return numbers
    if len(numbers) != 3 or not numbers[2]:
        raise ValueError(f"{text!r} is neither a number nor FIRST:LAST:STEP, such as 10:12:0.5")
    first, last, step = numbers
    steps = (last - first) / step
    start, middle, end = text.split(":")
    # As MATLAB reads it, the middle number is the step.
    swapped = (step - first) / last if last else Fraction(0)
    advice = f"; the step comes last, so did you mean {start}:{end}:{middle}?"
    if swapped < 1:
        advice = ""
    if steps < 0:
        raise ValueError(f"in {text!r} the step leads away from the last value{advice}")
    if steps >= MAX_POINTS:
        raise ValueError(f"at most {MAX_POINTS} values are allowed")
    if 0 < steps < 1 or (steps == 0 and swapped > 1 and swapped.denominator == 1):
        raise ValueError(f"{text!r} has one value, since its step passes the last{advice}")
    if steps.denominator > 1 and swapped.denominator == 1 and advice:
        warn(f"{text} stops short of {middle}{advice}")
    return [first + index * step for index in range(math.floor(steps) + 1)]


def warn(message: str) -> None:
    click.echo(message, err=True)


def was_typed(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


def warn_unused(when: str, *names: str) -> None:
    """Say so if one of these options was typed."""
    for parameter in click.get_current_context().command.params:
        if parameter.name in names and was_typed(parameter.name):
            warn(f"{parameter.opts[0]} has no effect {when}.")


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
    linear = click.option("--snr", type=float, help="The linear SNR: 1 / the noise variance.")
    in_db = click.option(
        "--snr-db", type=click.FloatRange(-120, 120), help="The SNR in dB, in place of --snr."
    )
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
        if name in left_out or not was_typed(name):
            continue
        value = context.params[name]
        flag = parameter.opts[:1] if isinstance(parameter, click.Option) else []
        for each in value if isinstance(value, tuple) else [value]:
            words += flag if each is True else [*flag, str(each)]
    return shlex.join(words)


workers = click.option(
    "--workers", type=int, help="Use so many processes.  [default: one for each core]"
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler, such as tcp://HOST:8786."
)


def open_workers(count: int | None, address: str | None) -> "AbstractContextManager[Workers]":
    from sparclink.tools.sweeps.workers import dask_workers, local_workers

    if address is None:
        return local_workers(count)
    if count is not None:
        raise click.UsageError("give either --workers or --scheduler")
    return dask_workers(address)
