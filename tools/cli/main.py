"""The `sparclink` command: finds the subcommands, and turns failures into exit codes."""

import atexit
import gc
import importlib
import pkgutil
import sys
from collections import Counter
from typing import NoReturn

import click

from sparclink.blocks.core.errors import Failure, InputError

from . import commands
from .options.common import Number


class _Commands(click.Group):
    """Each module of `commands` is one, and is imported only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{name}").command
        for option in command.params:
            if isinstance(option.type, click.types.IntParamType | click.types.FloatParamType):
                option.type = Number(option.type)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            _warn_of_repeats(command, rest)
        return name, command, rest


def _warn_of_repeats(command: click.Command, words: list[str]) -> None:
    """Click keeps the last value of an option that takes one, and would not say so."""
    lenient = click.Context(command, resilient_parsing=True, ignore_unknown_options=True)
    values, _, typed = command.make_parser(lenient).parse_args(list(words))
    for option, count in Counter(typed).items():
        if count == 1 or not isinstance(option, click.Option) or option.multiple:
            continue
        if option.secondary_opts or not option.is_flag:
            flags = "/".join([option.opts[0], *option.secondary_opts])
            last = "" if option.is_flag else f", {values[str(option.name)]}"
            click.echo(f"{flags} takes one value, so only the last counts{last}.", err=True)


@click.group("sparclink", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="sparclink")
def cli() -> None:
    """A streaming transceiver for sparse superposition codes with AMP decoding."""


def _leave(message: object, status: int) -> NoReturn:
    click.echo(f"sparclink: {message}", err=True)
    sys.exit(status)


def main() -> None:
    # numba's objects live for ever, and sweeping them would take a third of a short run.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    try:
        sys.exit(cli.main(prog_name="sparclink", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort as error:
        if isinstance(error.__cause__, EOFError):  # which click mistakes for Ctrl-D at a prompt
            _leave(f"an input ended too soon: {error.__cause__}", 1)
        sys.exit(130)
    except InputError as error:
        _leave(error, 2)
    except Failure as error:
        _leave(error, 1)
    except OSError as error:
        _leave(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
    except MemoryError:
        _leave("out of memory; try a smaller code or fewer workers", 1)
